import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import optimize, stats

from mcstudy import fit
from mcstudy.estimators._core.likelihood_surface import Surface
from mcstudy.estimators._core.problem import Problem
from mcstudy.laws import CTS, FAMILIES, NTS, TSS, BilateralGamma, Stable, VarianceGamma
from mcstudy.numerics.jets import unpack_hessian

RIDGE = CTS(alpha=1.5, delta_plus=1, delta_minus=1, lam_plus=1, lam_minus=1, mu=0)


def test_inverse_gaussian_has_its_closed_form():
    x = stats.invgauss(0.7, scale=3).rvs(800, random_state=1)
    shape = 1 / np.mean(1 / x - 1 / x.mean())
    result = fit(x, TSS, fixed={"alpha": 0.5})
    assert result.params["delta"] == pytest.approx(np.sqrt(shape / (2 * np.pi)), rel=1e-4)
    assert result.params["lam"] == pytest.approx(shape / (2 * x.mean() ** 2), rel=1e-4)
    expected = stats.invgauss(x.mean() / shape, scale=shape).logpdf(x).sum()
    assert result.loglik == pytest.approx(expected, abs=1e-6)
    assert result.objective == pytest.approx(-expected, abs=1e-6)
    assert (result.aic, result.stderr["alpha"]) == (pytest.approx(4 - 2 * expected), 0)
    assert result.bic == pytest.approx(2 * np.log(800) - 2 * expected)


def test_normal_inverse_gaussian_matches_scipy():
    x = stats.norminvgauss(1.2, 0.4, loc=3, scale=2).rvs(600, random_state=2)
    best = optimize.minimize(
        lambda p: -stats.norminvgauss(*p).logpdf(x).sum(),
        [1.2, 0.4, 3, 2],
        method="Nelder-Mead",
        options={"fatol": 1e-9},
    )
    assert fit(x, NTS, fixed={"alpha": 0.5}).loglik == pytest.approx(-best.fun, abs=1e-5)


@pytest.mark.parametrize("family", [f for f in FAMILIES.values() if f._has_exponent])
def test_gradient_and_hessian_match_differences(family):
    x = np.sort(stats.invgauss(0.1, scale=10).rvs(300, random_state=3))
    x = x if "mu" in family.domains or family._chart.positive else x - x.mean()
    problem = Problem(x, family, {}, {})
    surface, size = Surface(problem), len(problem.free)
    point = np.clip(problem.starts()[0], problem.lower + 0.05, problem.upper - 0.05)
    jet, steps = surface(point), 1e-5 * np.eye(size)
    slopes = np.array([(surface(point + h) - surface(point - h)) / 2e-5 for h in steps])
    scale = np.abs(jet[1:]).max()
    np.testing.assert_allclose(jet[1 : 1 + size], slopes[:, 0], atol=2e-6 * scale)
    np.testing.assert_allclose(
        unpack_hessian(jet, size), slopes[:, 1 : 1 + size], atol=2e-6 * scale
    )


def test_a_ten_start_search_rarely_does_better_on_the_flat_ridge():
    beaten = 0
    for seed in range(100):
        x, rng = RIDGE.rvs(1000, rng=seed), np.random.default_rng(seed)
        default = fit(x, CTS)
        assert default.status.converged
        starts = [
            {"alpha": alpha, "lam_plus": rng.uniform(0.3, 6), "lam_minus": rng.uniform(0.3, 6)}
            for alpha in np.linspace(0.05, 1.9, 10)
        ]
        best = min(fit(x, CTS, start=start, starts=1).objective for start in starts)
        if default.objective - best > 0.05:
            beaten += 1
    assert beaten <= 3


@pytest.mark.parametrize(("alpha", "beta"), [(0.12, 0.4), (0.15, 0.5), (0.18, -0.8), (0.22, 1)])
def test_a_stable_spike_is_found(alpha, beta):
    law = Stable(alpha=alpha, beta=beta, sigma=2, mu=1)
    x = law.rvs(1000, rng=1)
    result = fit(x, Stable)
    assert result.status == ("boundary" if beta == 1 else "ok")
    assert result.loglik > law.logpdf(x).sum()
    assert result.objective == pytest.approx(-result.loglik, abs=1e-3)
    assert fit(-0.005 * x, Stable).params["beta"] == pytest.approx(-result.params["beta"], abs=1e-3)


def test_a_maximum_on_the_edge_is_called_so():
    result = fit(np.random.default_rng(4).weibull(2, 2000), TSS)
    assert (result.status, result.params["alpha"]) == ("boundary", 0)
    assert "alpha is at 0" in result.message


def test_a_pole_is_reported_as_an_unbounded_likelihood():
    rng = np.random.default_rng(5)
    result = fit(rng.gamma(0.3, size=200) - rng.gamma(0.3, size=200), CTS, starts=1)
    assert result.status == "unbounded"
    assert "pole" in result.message


def test_a_law_with_a_pole_is_still_estimated():
    law = VarianceGamma(delta=0.2, lam_plus=0.3, lam_minus=2, mu=0)
    fits = [fit(law.rvs(1000, rng=seed), VarianceGamma) for seed in range(12)]
    assert {result.status for result in fits} == {"unbounded"}
    errors = np.array([list(result.params.values()) for result in fits]) - list(law.params.values())
    assert (np.abs(errors.mean(axis=0)) < 4 * stats.sem(errors)).all()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "law",
    [
        VarianceGamma(delta=0.6, lam_plus=2.5, lam_minus=0.1, mu=0),
        BilateralGamma(delta_plus=0.64, delta_minus=0.45, lam_plus=0.23, lam_minus=0.24, mu=0),
    ],
)
def test_a_sharp_cusp_is_found(law, seed):
    x = law.rvs(1000, rng=seed)
    assert fit(x, type(law)).loglik > law.logpdf(x).sum() - 2


@given(
    st.sampled_from(list(FAMILIES.values())),
    st.floats(0.05, 3),
    st.sampled_from([1, -1]),
    st.sampled_from([{}, {"alpha": 0.15}]),
)
@example(VarianceGamma, 1.5, 1, {})
@example(BilateralGamma, 1.5, -1, {})
@example(CTS, 1.5, 1, {"alpha": 0.15})
def test_every_start_is_a_law_however_skewed_the_sample(family, sigma, side, fixed):
    x = np.random.default_rng(0).lognormal(0, sigma, 500)
    x = x if family._chart.positive else side * (x - x.mean())
    fixed = {name: value for name, value in fixed.items() if name in family.domains}
    problem = Problem(np.sort(x), family, fixed, {})
    assert all(isinstance(problem.law(start), family) for start in problem.starts())


def test_a_cusp_gives_the_laplace_maximum_or_better():
    x = np.random.default_rng(8).laplace(size=301)
    result = fit(x, NTS, fixed={"alpha": 0.0, "beta": 0.0, "delta": 1.0})
    assert result.status.converged
    assert result.params["mu"] == pytest.approx(np.median(x), abs=1e-8)
    assert result.loglik == pytest.approx(stats.laplace(*stats.laplace.fit(x)).logpdf(x).sum())
