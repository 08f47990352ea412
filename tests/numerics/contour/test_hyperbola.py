"""Densities from two contours, and the likelihood on panels that follow the law."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from mcstudy import fit
from mcstudy.laws import CGMY, CTS, NTS, VarianceGamma
from mcstudy.laws.base import exponent_jets
from mcstudy.numerics.contour.hyperbola import densities
from mcstudy.numerics.contour.integral import invert
from mcstudy.numerics.contour.integrand import DENSITY
from mcstudy.numerics.contour.likelihood import Likelihood


def jets_of(law, order=2):
    return exponent_jets(type(law))(np.array(list(law.params.values())), order)


def cts(alpha, lam_plus, lam_minus, delta_minus=1):
    sides = {"delta_minus": delta_minus, "lam_plus": lam_plus, "lam_minus": lam_minus}
    return CTS(alpha=alpha, delta_plus=1, mu=0, **sides)


@pytest.mark.parametrize("error", [1e-6, 1e-11])
def test_the_normal_inverse_gaussian_has_scipys_density_far_into_the_tails(error):
    law = NTS(alpha=0.5, beta=0.3, delta=(2 * np.pi) ** -0.5, lam=0.455, mu=0)
    x = np.sinh(np.linspace(-7, 7, 200))
    expected = stats.norminvgauss(1, 0.3).logpdf(x[np.abs(x) < 300])
    found = densities(jets_of(law, 0), 0, x, error)[np.abs(x) < 300, 0]
    assert found == pytest.approx(expected, abs=10 * error)


powers = st.floats(-2, 1).map(lambda x: 10**x)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.floats(0, 1.99), powers, powers, st.sampled_from([1e-8, 1e-2, 1, 30]))
def test_any_law_agrees_with_the_paths_of_descent(alpha, lam_plus, lam_minus, delta_minus):
    law = cts(alpha, lam_plus, lam_minus, delta_minus)
    jets, x = jets_of(law), law.std() * np.sinh(np.linspace(-6, 6, 60)) / 10
    found, expected = densities(jets, 6, x, 1e-11), invert(jets, 6, x, DENSITY)
    assert found[:, 0] == pytest.approx(expected[:, 0], rel=1e-11, abs=1e-9)
    assert (np.abs(found - expected) <= 1e-5 * np.abs(expected).max(axis=0)).all()


def test_the_likelihood_follows_a_moving_cusp():
    x = np.sort(VarianceGamma(delta=0.7, lam_plus=1, lam_minus=1, mu=0).rvs(3000, rng=1))
    likelihood = Likelihood(x, positive=False)
    for mu in (0, 1e-4, 0.3, x[1500] + 1e-9, -2):
        gap = np.abs(x - mu)
        exact = 0.2 * np.log(gap / 2) + np.log(special.kv(0.2, gap) / special.gamma(0.7))
        jets = jets_of(VarianceGamma(delta=0.7, lam_plus=1, lam_minus=1, mu=mu), 0)
        expected = exact.sum() - x.size * np.log(np.pi) / 2
        assert -likelihood.negative_log(jets, 0)[0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("truth", [(0.25, 0.02, 0.1), (0.9, 6, 0.02), (0.6, 0.03, 2), (1.3, 1, 1)])
def test_a_fit_is_exact_though_its_search_was_rough(truth):
    x = cts(*truth).rvs(1000, rng=2)
    result = fit(x, CTS)
    assert result.status.converged
    assert result.loglik == pytest.approx(result.law.logpdf(x).sum(), abs=1e-5)
    again = fit(x, CTS, start=result.params, starts=1)
    assert again.loglik < result.loglik + 1e-5


def test_a_fit_that_has_spent_its_evaluations_says_so(monkeypatch):
    x = cts(0.9, 6, 0.02).rvs(1000, rng=2)
    assert "left out" not in fit(x, CTS).message
    monkeypatch.setattr("mcstudy.estimators.methods.mle._EVALUATIONS", 5)
    assert "left out" in fit(x, CTS).message
    assert "left out" not in fit(x, CTS, starts=7).message


@pytest.mark.parametrize("seed", range(6))
def test_a_sub_family_with_a_lucky_cusp_does_not_end_higher(seed):
    x = np.subtract(*np.random.default_rng(seed).gamma(0.65, [[4], [1]], (2, 600)))
    wide, narrow = fit(x, CGMY), fit(x, VarianceGamma)
    assert (
        wide.status == "unbounded"
        or narrow.status == "unbounded"
        or wide.loglik > narrow.loglik - 0.02
    )


@pytest.mark.parametrize("delta", [0.502, 0.51, 0.55, 0.7, 1.5])
def test_the_density_on_a_cusp_and_its_derivatives_in_delta(delta):
    """There it is Γ(delta − ½)/(2√π·Γ(delta)), for lam = 1."""
    law = VarianceGamma(delta=delta, lam_plus=1, lam_minus=1, mu=0)
    (row,) = invert(jets_of(law), 4, np.zeros(1), DENSITY)
    first, second = (
        special.polygamma(k, delta - 0.5) - special.polygamma(k, delta) for k in (0, 1)
    )
    exact = special.gammaln(delta - 0.5) - special.gammaln(delta) - np.log(4 * np.pi) / 2
    assert row[0] == pytest.approx(exact, abs=1e-10)
    if delta >= 0.51:  # nearer to the pole, floats do not reach far enough
        assert row[[1, 5]] == pytest.approx([first, second + first**2], rel=1e-8)
