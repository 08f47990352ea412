"""pmle and bayes against quadrature, finite differences and the MLE."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from mcstudy import fit
from mcstudy.estimators._core.prior import Beta, Flat, LogNormalSize
from mcstudy.estimators.methods import bayes
from mcstudy.laws import CTS, TSS, Stable
from tests.laws.cases import make

WEAK, PLAIN = make(CTS, 1.5, 1, 1, 1, 1, 0), make(TSS, 0.5, 1, 1)


@given(st.sampled_from([Beta(0, 2, 1.5, 3), LogNormalSize(0.3, 0.7), Flat()]), st.floats(0.1, 1.9))
def test_a_penalty_is_minus_the_log_density_with_its_derivatives(marginal, c):
    def minus_log(c):
        return -marginal.log_density(marginal.free(np.array(c)))

    value, slope, curvature = marginal.penalty(c)
    assert value - marginal.penalty(1.0)[0] == pytest.approx(
        minus_log(c) - minus_log(1.0), abs=1e-9
    )
    below, at, above = (minus_log(c + step) for step in (-1e-4, 0, 1e-4))
    assert slope == pytest.approx((above - below) / 2e-4, rel=1e-4, abs=1e-6)
    assert curvature == pytest.approx((above - 2 * at + below) / 1e-8, rel=1e-3, abs=1e-5)
    assert marginal.bound(marginal.free(np.array(c))) == pytest.approx(c)


def test_the_mode_and_the_posterior_of_one_parameter_are_those_of_quadrature():
    x, held = PLAIN.rvs(8, rng=3), {"delta": 1, "lam": 1}
    options = {"fixed": held, "alpha_prior": (2, 4)}

    def log_posterior(alpha):
        return TSS(alpha=alpha, **held).logpdf(x).sum() + stats.beta(2, 4).logpdf(alpha)

    def on_the_logit_scale(alpha):
        return -log_posterior(alpha) - np.log(alpha * (1 - alpha))

    mode = optimize.minimize_scalar(on_the_logit_scale, bounds=(0.05, 0.8), options={"xatol": 1e-7})
    assert fit(x, TSS, "pmle", **options).params["alpha"] == pytest.approx(mode.x, abs=2e-4)

    grid = np.linspace(0.002, 0.8, 400)
    weights = special.softmax([log_posterior(alpha) for alpha in grid])
    low, median, high = np.interp([0.1, 0.5, 0.9], weights.cumsum() - weights / 2, grid)
    sd = np.sqrt(weights @ (grid - weights @ grid) ** 2)
    found = fit(x, TSS, "bayes", effective_draws=3000, **options)
    error = 3.5 * sd / np.sqrt(3000)  # times 1.25 for a median, and about 2 further out
    assert found.params["alpha"] == pytest.approx(median, abs=1.25 * error)
    assert found.stderr == pytest.approx({"alpha": sd, "delta": 0, "lam": 0}, abs=error)
    assert found.conf_int(0.8)["alpha"] == pytest.approx((low, high), abs=2.5 * error)
    assert found.draws["alpha"].median() == pytest.approx(median, abs=2 * error)
    assert found.prior_share == pytest.approx({"alpha": sd**2 / stats.beta(2, 4).var()}, rel=0.12)


@pytest.mark.parametrize("method", ["pmle", "bayes"])
def test_the_prior_fades_where_the_data_speak(method):
    x = PLAIN.rvs(3000, rng=1)
    mle, found = fit(x, TSS), fit(x, TSS, method)
    for name, error in mle.stderr.items():
        assert found.params[name] == pytest.approx(mle.params[name], abs=0.3 * error)
        assert found.stderr[name] == pytest.approx(error, rel=0.15)
    assert max(found.prior_share.values()) < 0.05 and "mostly" not in found.summary()


@pytest.mark.parametrize("method", ["pmle", "bayes"])
def test_a_weak_fit_stays_inside_says_so_and_knows_no_unit(method):
    x = WEAK.rvs(1000, rng=1)
    found, scaled = fit(x, CTS, method), fit(1e4 * x + 7, CTS, method)
    assert fit(x, CTS).status == "boundary" and found.status == "ok"
    assert found.prior_share["alpha"] > 0.6 and found.prior_share["mu"] < 0.01
    assert "as the data say little: alpha" in found.summary()
    assert found.loglik > fit(x, CTS).loglik - 3
    assert scaled.params["alpha"] == pytest.approx(found.params["alpha"], rel=1e-3)
    assert 1e4 * scaled.params["lam_plus"] == pytest.approx(found.params["lam_plus"], rel=1e-3)
    assert all(found.conf_int()[name][0] > 0 for name in CTS.domains if name != "mu")
    assert fit(x, CTS, method, alpha_prior=(2, 20)).params["alpha"] < 0.4


def test_too_few_effective_draws_are_told(monkeypatch):
    monkeypatch.setattr(bayes, "_PATIENCE", 0)
    found = fit(WEAK.rvs(1000, rng=1), CTS, "bayes")
    assert found.status == "not_converged" and "effective sample size is only" in found.message


def test_posterior_summaries_follow_a_convention():
    found = fit(WEAK.rvs(300, rng=2), CTS, "bayes")
    theirs = found.conf_int(convention="nzokem")
    assert found.conf_int()["lam_plus"] == pytest.approx(theirs["lambda_plus"])


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda x: fit(x, TSS, "pmle", jump_prior=(0, 0)), r"jump_prior\[1\] must be a positive"),
        (lambda x: fit(x, TSS, "bayes", alpha_prior=1), "two numbers"),
        (lambda x: fit(x, Stable, "pmle"), "standard deviations"),
        (lambda x: fit(x, TSS).prior_share, "only pmle and bayes"),
        (lambda x: fit(x, TSS, "pmle").draws, "only bayes"),
        (lambda x: fit(x, TSS).conf_int(method="posterior"), "need a fit by bayes"),
        (lambda x: PLAIN.sample_size(beta=1), "one of alpha, delta, lam"),
    ],
)
def test_what_does_not_apply_says_why(call, said):
    with pytest.raises(ValueError, match=said):
        call(PLAIN.rvs(50, rng=0))


def test_transformed_intervals_are_walds_on_the_log_and_logit_scale():
    found = fit(PLAIN.rvs(60, rng=5), TSS)
    (alpha, delta, _), (s, t, _) = found.params.values(), found.stderr.values()
    ends, z = found.conf_int(0.9, "transformed"), stats.norm.ppf([0.05, 0.95])
    assert ends["delta"] == pytest.approx(delta * np.exp(z * t / delta))
    logits = special.logit(alpha) + z * s / (alpha * (1 - alpha))
    assert ends["alpha"] == pytest.approx(special.expit(logits))


def test_the_sample_size_is_the_least_that_meets_every_bound():
    n = WEAK.sample_size(alpha=0.1, mu=0.1)
    assert WEAK.cramer_rao(n)["alpha"] <= 0.1 < WEAK.cramer_rao(n - 1)["alpha"]
    assert n == pytest.approx(1000 * (2.114 / 0.1) ** 2, rel=1e-3)
