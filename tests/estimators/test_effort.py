"""Likelihoods without an exponent that once stalled: what is found, and after how much work."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import mcstudy
from mcstudy.estimators._core import numerical_surface
from mcstudy.laws import GH, RDTS, VarianceGamma
from mcstudy.numerics.effort import effort


def counted_fit(x, family, **options):
    before = effort.spent
    return mcstudy.fit(x, family, **options), effort.spent - before


def test_both_ends_of_a_truncated_law_go_to_the_data():
    x = stats.truncnorm(-1, 2).rvs(500, random_state=0)
    ends = np.array([x.min(), x.max()])

    def negative_loglik(theta):
        law = stats.norm(theta[0], math.exp(theta[1]))
        return x.size * math.log(np.ptp(law.cdf(ends))) - law.logpdf(x).sum()

    fit, spent = counted_fit(x, stats.truncnorm)
    assert fit.status == "boundary"
    assert fit.law.support() == pytest.approx(ends, abs=1e-9)
    assert fit.loglik == pytest.approx(-optimize.minimize(negative_loglik, [0, 0]).fun, abs=1e-6)
    assert spent < numerical_surface._EFFORT / 2


def test_the_drift_walks_to_the_cusp_that_the_variance_gamma_search_finds():
    rng = np.random.default_rng(6)
    x = rng.normal(size=250) * rng.gamma(0.8, size=250) ** 0.5
    fit, spent = counted_fit(x, GH)
    assert fit.status == "boundary"
    assert np.abs(x - fit.params["mu"]).min() < 1e-6
    assert fit.loglik == pytest.approx(mcstudy.fit(x, VarianceGamma).loglik, abs=1e-3)
    assert spent < numerical_surface._EFFORT / 10


def test_a_search_that_runs_out_of_evaluations_says_so_at_a_repeatable_point(monkeypatch):
    x = stats.truncnorm(-1, 2).rvs(500, random_state=0)
    monkeypatch.setattr(numerical_surface, "_EFFORT", 3e5)
    mcstudy.fit(x, stats.truncnorm)  # the starts' laws are cached
    (first, spent), (second, _) = (counted_fit(x, stats.truncnorm) for _ in range(2))
    assert first.status == "not_converged"
    assert first.params == second.params
    assert spent < 1e6


def test_a_maximum_says_if_another_search_was_cut_short(monkeypatch):
    x = stats.truncnorm(-1, 2).rvs(500, random_state=0)
    whole, spent = counted_fit(x, stats.truncnorm)
    monkeypatch.setattr(numerical_surface, "_EFFORT", 0.8 * spent)
    fit = mcstudy.fit(x, stats.truncnorm)
    assert fit.loglik == pytest.approx(whole.loglik, abs=1e-6)
    assert "ran out of evaluations" in fit.message
    assert "ran out" not in whole.message


def test_a_nearly_normal_rdts_law_reaches_an_outlier_by_one_jump():
    """Its exponent soars well within the saddle's width, and a contour must keep clear of that."""
    law = RDTS(alpha=1.9998, delta=1.028e-4, lam_plus=4.819e-4, lam_minus=3.105e-3, mu=0)
    x = np.append(np.linspace(-3, 3, 50), 50)
    levy_density = law.delta * math.exp(-((law.lam_plus * 50) ** 2) / 2) / 50 ** (1 + law.alpha)
    assert law.logpdf(x)[-1] == pytest.approx(math.log(levy_density), abs=0.01)
