"""Intervals, estimands, tests between fits, and the tables of a fit."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy import optimize, stats

from mcstudy import fit
from mcstudy.estimators import likelihood_ratio
from mcstudy.laws import CGMY, CTS, GTS, NTS, TSS, BilateralGamma, Normal, VarianceGamma
from tests.laws.cases import make

RIDGE = make(CTS, 1.5, 1, 1, 1, 1, 0)
X = np.random.default_rng(1).normal(3, 2, 50)


def test_normal_profile_intervals_have_closed_forms():
    found, chi2, n = fit(X, Normal).conf_int(0.9, "profile"), stats.chi2(1).ppf(0.9), X.size
    half = X.std() * np.sqrt(np.expm1(chi2 / n))
    assert found["mu"] == pytest.approx((X.mean() - half, X.mean() + half), abs=1e-3)

    def deviance(sigma):
        return n * (2 * np.log(sigma / X.std()) + X.var() / sigma**2 - 1) - chi2

    ends = [optimize.brentq(deviance, X.std(), limit) for limit in (0.1, 20)]
    assert found["sigma"] == pytest.approx(ends, abs=1e-3)
    profile = fit(X, Normal).profile("mu")
    exact = -n / 2 * (np.log(2 * np.pi * (X.var() + (profile.index - X.mean()) ** 2)) + 1)
    np.testing.assert_allclose(profile, exact, atol=1e-6)


def test_profile_intervals_cover_alpha_on_the_flat_ridge():
    ends = [
        fit(RIDGE.rvs(1000, rng=seed), CTS).conf_int(method="profile", params=["alpha"])["alpha"]
        for seed in range(60)
    ]
    assert np.mean([low <= 1.5 <= high for low, high in ends]) >= 0.92
    assert all(0 <= low < high <= 2 for low, high in ends)
    assert any(high < 2 for _, high in ends)


def test_the_bootstrap_matches_the_normal_theory():
    found = fit(X, Normal).conf_int(0.9, "bootstrap", replications=999, rng=1)
    error = X.std() / np.sqrt(X.size)
    mcse = error * np.sqrt(0.05 * 0.95 / 999) / stats.norm.pdf(1.645)
    assert found["mu"] == pytest.approx(X.mean() + error * np.array([-1.645, 1.645]), abs=4 * mcse)


def test_estimands_have_their_delta_method_errors():
    result, z = fit(X, Normal), stats.norm.ppf(0.01)
    error = X.std() * np.sqrt((1 + z**2 / 2) / X.size)
    expected = pytest.approx((X.mean() + z * X.std(), error), rel=1e-4)
    assert result.estimand("quantile_0.01") == expected
    assert result.estimand(lambda law: law.ppf(0.01)) == expected
    assert result.estimand("variance") == pytest.approx(X.var() * np.array([1, 0.2]), rel=1e-4)
    with pytest.raises(ValueError, match="unknown estimand 'quantile_5'"):
        result.estimand("quantile_5")


def test_the_trace_climbs_to_a_maximum_with_the_exact_hessian():
    law = make(GTS, 0.5, 0.7, 0.6, 0.5, 1, 1.2, 0)
    x = law.rvs(50_000, rng=2)
    result = fit(x, GTS)
    trace = result.trace()
    assert trace["loglik"].is_monotonic_increasing
    assert trace["loglik"].iloc[-1] == pytest.approx(result.law.logpdf(x).sum(), abs=1e-5)
    assert trace["largest_eigenvalue"].iloc[-1] < 0
    assert trace["gradient_norm"].iloc[-1] < 1e-4 * trace["gradient_norm"].iloc[0]
    for row, (name, value) in zip(result.hessian(), result.params.items(), strict=True):
        up, down = (dataclasses.replace(result.law, **{name: value + h}) for h in (1e-5, -1e-5))
        np.testing.assert_allclose(row, (up.score(x) - down.score(x)).sum(0) / 2e-5, 1e-4, 0.1)
    np.testing.assert_allclose(np.linalg.inv(-result.hessian()), result.cov, rtol=0.02, atol=1e-6)


def test_summary_and_moments():
    x = make(BilateralGamma, 2, 1.5, 1, 1.2, 0).rvs(2000, rng=3)
    result = pickle.loads(pickle.dumps(fit(x, BilateralGamma, fixed={"lam_plus": 1})))
    lines = result.summary("nzokem").splitlines()
    p = result.params
    drift = p["mu"] - p["delta_plus"] + p["delta_minus"] / p["lam_minus"]
    assert float(lines[2].split()[1]) == pytest.approx(drift, rel=1e-5)
    assert lines[5].split() == ["lambda_plus", "1", "fixed"]
    table = result.moments()
    assert table.loc["kurtosis", "sample"] == pytest.approx(stats.kurtosis(x))
    assert table.loc["moment_3", "fitted"] == result.law.moment(3)


@pytest.mark.parametrize(
    ("restricted", "general", "df", "ties"),
    [(BilateralGamma, CTS, 1, 0.5), (VarianceGamma, BilateralGamma, 1, 0)],
)
def test_likelihood_ratios_follow_their_null_law(restricted, general, df, ties):
    law, count = make(VarianceGamma, 2.5, 1, 1.5, 0), 60
    tests = []
    for seed in range(count):
        x = law.rvs(50_000, rng=seed)
        tests.append(likelihood_ratio(fit(x, restricted, starts=1), fit(x, general, starts=1)))
    p = np.array([test.pvalue for test in tests])
    assert {test.df for test in tests} == {df}
    assert abs(np.mean(p == 1) - ties) <= 3.5 * np.sqrt(0.25 / count)
    assert stats.kstest(p[p < 1] / (1 - ties), "uniform").pvalue > 1e-3


def test_two_edges_mix_three_laws_and_non_nested_fits_are_refused():
    x = make(VarianceGamma, 2.5, 1, 1.5, 0).rvs(3000, rng=4)
    fits = {family: fit(x, family) for family in (VarianceGamma, BilateralGamma, CGMY, GTS, NTS)}
    weights = likelihood_ratio(fits[VarianceGamma], fits[GTS]).weights
    assert (list(weights), weights[2], sum(weights.values())) == ([1, 2, 3], 0.5, pytest.approx(1))
    assert likelihood_ratio(fits[VarianceGamma], fits[NTS]).weights == {0: 0.5, 1: 0.5}
    assert likelihood_ratio(fit(x, CGMY, fixed={"mu": 0}), fits[GTS]).weights == {3: 1}
    for pair in ((BilateralGamma, CGMY), (GTS, CGMY), (CGMY, NTS)):
        with pytest.raises(ValueError, match="not a regular restriction"):
            likelihood_ratio(*(fits[family] for family in pair))
    with pytest.raises(ValueError, match="different samples"):
        likelihood_ratio(fit(x[1:], CGMY), fits[GTS])


def test_simulated_quantiles_cost_their_factor():
    law = make(TSS, 0.5, 1, 1)
    x = law.rvs(20_000, rng=5)
    for method in ("msq_soq", "msq_foq"):
        exact = fit(x, TSS, method)
        simulated = [fit(x, TSS, method, paths=2, rng=seed) for seed in range(60)]
        error = exact.stderr["alpha"]
        assert simulated[0].stderr["alpha"] == pytest.approx(error * np.sqrt(1.5), rel=0.05)
        spread = np.std([result.params["alpha"] for result in simulated], ddof=1)
        assert spread == pytest.approx(error / np.sqrt(2), rel=4 / np.sqrt(120))
        assert fit(x, TSS, method, paths=2, rng=0).params == simulated[0].params
