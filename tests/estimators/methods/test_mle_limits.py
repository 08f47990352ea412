"""The MLE at the ends of a family: its sub-families, the untempered limit, poles, tiny samples."""

import numpy as np
import pytest
from numpy.random import default_rng
from scipy.optimize import minimize
from scipy.special import gammaln, kve

from mcstudy import fit
from mcstudy.laws import CGMY, CTS, FAMILIES, GTS, NTS, BilateralGamma, CentredTSS, VarianceGamma

OUTLIER = np.r_[default_rng(0).normal(size=999), 50]
STUDENT = default_rng(4).standard_t(3, 250)
NESTED = [
    (GTS, CTS),
    (CTS, CGMY),
    (CTS, BilateralGamma),
    (CGMY, VarianceGamma),
    (BilateralGamma, VarianceGamma),
    (NTS, VarianceGamma),
]


@pytest.mark.parametrize(("wide", "narrow"), NESTED)
def test_a_sub_familys_law_is_the_same_in_the_wider_family(wide, narrow):
    law = narrow(**dict(zip(narrow.domains, (0.7, 1.2, 0.9, 1.6, 2.1, 0.3), strict=False)))
    x = np.linspace(-2, 5, 8)
    same = wide(**wide._sub_families(())[narrow](law.params))
    assert same.logpdf(x) == pytest.approx(law.logpdf(x), abs=1e-8)


@pytest.mark.parametrize(("x", "least"), [(OUTLIER, -1407.46), (STUDENT, -447.55)])
def test_no_family_ends_below_its_sub_family(x, least):
    fits = {family: fit(x, family) for family in {family for pair in NESTED for family in pair}}
    assert fits[CTS].law.logpdf(x).sum() > least
    assert (fits[CTS].status, fits[CTS].params["alpha"]) == ("boundary", 0)
    for wide, narrow in NESTED:
        assert fits[wide].loglik > fits[narrow].loglik - 1e-3


def test_a_sub_family_keeps_what_is_fixed():
    wide, narrow = (fit(OUTLIER, family, fixed={"mu": 0}) for family in (CTS, BilateralGamma))
    assert wide.params["mu"] == 0
    assert wide.loglik > narrow.loglik - 1e-3


@pytest.mark.parametrize("family", [NTS, CGMY])
def test_the_untempered_limit_is_a_boundary(family):
    result = fit(OUTLIER, family)
    assert result.status == "boundary"
    assert "tends to 0 (the untempered limit)" in result.message


def test_a_pole_at_the_end_of_the_support_is_unbounded():
    x = CentredTSS(alpha=0.22, delta=0.55, lam=0.69).rvs(100, rng=0)
    result = fit(x, CentredTSS)
    assert result.status == "unbounded"
    assert result.law.support()[0] == pytest.approx(x.min(), abs=1e-5)


@pytest.mark.parametrize(
    ("family", "method"),
    [
        (family, method)
        for family in FAMILIES.values()
        for method in ("mle", "pmle", "bayes")
        if family._has_exponent and (method == "mle" or family._chart.finite_variance)
    ],
)
def test_a_tiny_sample_gives_a_fit(family, method):
    x = default_rng(1).lognormal(size=8)
    if family is CentredTSS:
        x -= x.mean()
    result = fit(x, family, method, rng=0)
    assert np.isfinite([*result.params.values(), result.loglik]).all()
    assert result.status == "ok" or result.message


def test_a_sub_familys_shallow_cusps_stay_below_the_fit():
    sp500 = (0.383, 0.0692, 0.7398, 0.5485, 1.2266, 0.9481, 0.0449)
    x = GTS(**dict(zip(GTS.domains, sp500, strict=True))).rvs(800, rng=2)
    assert fit(x, CTS).loglik > fit(x, BilateralGamma).loglik


def variance_gamma_loglik(x, delta, lam_plus, lam_minus, drift):
    """By the closed form with Bessel's K, which is finite at the drift for delta > 1/2."""
    u, order, rate = x - drift, delta - 0.5, (lam_plus + lam_minus) / 2
    z = np.maximum(rate * np.abs(u), 1e-100)
    shape = order * np.log(z / (2 * rate**2)) + np.log(kve(order, z)) - z
    scale = delta * np.log(lam_plus * lam_minus) - gammaln(delta) - np.log(np.pi) / 2
    return (shape + scale + (lam_minus - lam_plus) * u / 2).sum()


@pytest.mark.parametrize("seed", [0, 1])
def test_the_fit_is_the_best_of_the_cusps(seed):
    rng = default_rng(seed)
    x = rng.gamma(0.8, 1.0, 500) - rng.gamma(0.8, 0.7, 500)

    start = np.log([0.8, 1.0, 1.4])

    def top(drift):
        def height(logs):
            return -variance_gamma_loglik(x, *np.exp(logs), drift)

        return -minimize(height, start, bounds=[(-0.6, 1)] * 3, tol=1e-13).fun

    best = max(map(top, x[np.argsort(np.abs(x))[:50]]))
    result = fit(x, VarianceGamma)
    assert "cusp" in result.message
    assert result.loglik == pytest.approx(best, abs=1e-5)


def test_the_returns_of_the_sp500_reach_their_best_cusp():
    prices = pytest.importorskip("arch.data.sp500").load()["Adj Close"]
    result = fit(100 * np.diff(np.log(prices.to_numpy())), BilateralGamma)
    assert result.loglik > -7422.55121  # from a search at each cusp in turn


@pytest.mark.parametrize(("case", "floor"), [(65, -219.3065), (73, -223.3275), (93, -232.5804)])
def test_deep_cusps_are_not_left_to_forecasts(case, floor):
    """The floors are from searches that evaluate every cusp on their way."""
    rng = default_rng(77)
    for k in range(case + 1):
        w, share, n = rng.uniform(0.8, 2.3), rng.uniform(0.2, 0.8), [60, 150, 400, 1000][k % 4]
        x = rng.gamma(w * share, 1, n) - rng.gamma(w * (1 - share), rng.uniform(0.5, 1.5), n)
    result = fit(x, BilateralGamma)
    assert result.status == "ok"
    assert result.loglik > floor
