"""Families without an exponent, against closed forms and SciPy."""

import pickle
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from mcstudy import fit
from mcstudy.estimators import likelihood_ratio
from mcstudy.laws import StudentT
from mcstudy.laws._core.chart import Axis, DomainChart
from mcstudy.laws._core.model import POSITIVE, REAL, Interval
from mcstudy.laws.density import DensityLaw
from mcstudy.numerics.differences import Stencil
from mcstudy.numerics.sample_sum import SampleSum

DOMAINS = {"m": REAL, "s": POSITIVE}


@dataclass(frozen=True, kw_only=True)
class Gauss(DensityLaw):
    m: float
    s: float
    domains: ClassVar = DOMAINS
    _chart: ClassVar = DomainChart(DOMAINS, lambda x: {"m": x[x.size // 4], "s": np.ptp(x)})

    @classmethod
    def _logpdf(cls, x, /, m, s):
        return -(((x - m) / s) ** 2) / 2 - np.log(s * np.sqrt(2 * np.pi))


def normal(n, seed=0):
    return np.random.default_rng(seed).standard_normal(n)


@pytest.mark.parametrize("point", [[0.2, 0.5], [0.0, 1.0]], ids=["inside", "in a corner"])
def test_differences_match_the_derivatives(point):
    stencil = Stencil(np.array(point), np.array([1e-4, 2e-4]), np.zeros(2), np.ones(2), 2)
    assert ((stencil.points >= 0) & (stencil.points <= 1)).all()
    jet = stencil.jets(np.exp(stencil.points @ [[2.0], [-1.0]]))[0] / np.exp(
        2 * point[0] - point[1]
    )
    np.testing.assert_allclose(jet[:3], [1, 2, -1], rtol=1e-6)
    np.testing.assert_allclose(jet[3:], [4, -2, 1], rtol=1e-3)


@pytest.mark.parametrize("dist", [stats.cauchy, stats.laplace, stats.expon], ids=lambda x: x.name)
def test_a_sum_over_nodes_is_the_sum_over_the_data(dist):
    x, sizes = np.sort(dist.rvs(size=50_000, random_state=1)), []

    def densities(x, rows):
        sizes.append(x.size)
        return dist.logpdf(x, rows[:, :1])

    total = SampleSum(densities, x, False)
    for loc in (-0.3, (x[0] + x[1]) / 2, 0.01):
        assert total(np.array([[loc]]))[0] == pytest.approx(dist.logpdf(x, loc).sum(), rel=1e-10)
    assert max(sizes) < 1000


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.sampled_from([-np.inf, -2.0, 0.0]),
    st.sampled_from([1.0, np.inf]),
    st.booleans(),
    st.booleans(),
    st.floats(0.01, 0.99),
)
def test_a_coordinate_inverts_and_its_box_stays_in_the_range(low, high, left, right, value):
    domain = Interval(low, high, left and low > -np.inf, right and high < np.inf)
    axis = Axis(domain, 0.4, 3.0)
    assert axis.value(axis.position(value)) == pytest.approx(value)
    ends = [domain.checked("it", axis.value(u)) for u in axis.coordinate("it")[:2]]
    assert (low in ends, high in ends) == domain[2:]


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-6, 0), (1e6, 0), (1, 1e6), (1e-6, 1)])
def test_the_normal_law_in_any_unit(scale, shift):
    x = scale * normal(400) + shift
    result, s = fit(x, Gauss), x.std()
    assert result.status == "ok"
    assert result.params == pytest.approx({"m": x.mean(), "s": s}, abs=1e-4 * scale, rel=0)
    assert result.stderr == pytest.approx({"m": s / 20, "s": s / 800**0.5}, rel=1e-3, abs=0)
    np.testing.assert_allclose(result.hessian() * s**2 / 400, np.diag([-1, -2]), atol=1e-2)


def test_all_of_a_fit_against_the_normal_laws_closed_forms():
    x = normal(200)
    result, m, s = pickle.loads(pickle.dumps(fit(x, Gauss))), x.mean(), x.std()
    half = s * np.sqrt(np.expm1(stats.chi2.ppf(0.95, 1) / 200))
    profile = result.conf_int(method="profile")
    assert profile["m"] == pytest.approx((m - half, m + half), abs=2e-4)
    for end in profile["s"]:
        drop = result.loglik - stats.norm.logpdf(x, m, end).sum()
        assert 2 * drop == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.02)
    assert result.profile("s").max() == pytest.approx(result.loglik, abs=0.01)
    assert result.conf_int(method="transformed")["s"] == pytest.approx(
        s * np.exp(np.array([-1.96, 1.96]) / 20), rel=1e-4
    )
    low, high = result.conf_int(0.8, "bootstrap", replications=39)["m"]
    assert low < m < high and high - low == pytest.approx(2 * 1.28 * s / 200**0.5, rel=0.5)
    z = special.ndtri(0.01)
    expected = m + z * s, s * np.sqrt((1 + z * z / 2) / 200)
    assert result.estimand("quantile_0.01") == pytest.approx(expected, rel=1e-3)
    assert result.trace().loglik.iloc[-1] == pytest.approx(result.loglik)
    assert result.moments().fitted["std"] == pytest.approx(s, rel=1e-4)
    assert "Gauss by mle" in result.summary()
    test = likelihood_ratio(fit(x, Gauss, fixed={"m": 0}), result)
    assert test.statistic == pytest.approx(200 * np.log1p((m / s) ** 2), abs=1e-5)


@pytest.mark.parametrize(
    ("dist", "status", "without_error"),
    [
        (stats.laplace(), "ok", []),
        (stats.uniform(), "boundary", ["loc", "scale"]),
        (stats.expon(), "boundary", ["loc"]),
        (stats.weibull_min(3), "ok", []),
        (stats.gamma(1.5), "ok", ["loc"]),
        (stats.lognorm(0.5), "ok", []),
        (stats.genextreme(-0.2), "ok", []),
        (stats.genextreme(0.7), "ok", ["c", "loc", "scale"]),
        (stats.genpareto(0.3), "boundary", ["loc"]),
    ],
    ids=lambda value: getattr(getattr(value, "dist", None), "name", ""),
)
def test_irregular_likelihoods_reach_scipys(dist, status, without_error):
    x = 3 + 2 * dist.rvs(400, random_state=4)
    result = fit(x, dist.dist)
    assert result.loglik == pytest.approx(dist.dist.logpdf(x, **result.params).sum(), abs=1e-6)
    assert result.loglik > dist.dist.logpdf(x, *dist.dist.fit(x)).sum() - 1e-6
    assert result.status == status
    assert [name for name, error in result.stderr.items() if np.isnan(error)] == without_error
    if without_error:
        with pytest.raises(ValueError, match="no χ² law"):
            result.conf_int(method="profile")


@pytest.mark.parametrize("n", [1000, 1001], ids=["a flat top", "a point"])
def test_laplace_has_its_fisher_errors_and_no_hessian(n):
    result = fit(stats.laplace.rvs(size=n, random_state=2), stats.laplace)
    assert result.stderr["loc"] == pytest.approx(result.params["scale"] / n**0.5, rel=0.02)
    with pytest.raises(ValueError, match="kink"):
        result.hessian()


@pytest.mark.filterwarnings("ignore:heavy ties")
def test_a_likelihood_that_runs_off_is_unbounded():
    ties = np.append(np.zeros(150), normal(50))
    pole = stats.gamma.rvs(0.5, size=200, random_state=0)
    for result in (fit(ties, StudentT), fit(ties, stats.cauchy), fit(pole, stats.gamma)):
        assert result.status == "unbounded"
        assert np.isnan(list(result.stderr.values())).all()
    assert fit(pole, stats.gamma, fixed={"loc": 0}).status == "ok"


def test_a_limit_of_the_family_is_a_boundary():
    result = fit(np.random.default_rng(0).random(200), stats.t)
    assert result.status == "boundary" and "df grows without bound" in result.message


@pytest.mark.parametrize("method", ["mle", "cgmm"])
def test_data_outside_the_support(method):
    with pytest.raises(ValueError, match="outside the support"):
        fit([-1, 1, 2, 3, 4], stats.weibull_min, method, fixed={"loc": 0})


def test_a_start_that_leaves_data_outside_is_moved():
    x = stats.gamma.rvs(4, size=200, random_state=0)
    moved = fit(x, stats.gamma, start={"loc": 2})
    assert moved.loglik == pytest.approx(fit(x, stats.gamma).loglik, abs=1e-5)


@pytest.mark.parametrize(
    ("guess", "message"),
    [
        (lambda x: 1 / 0, "failed on this sample with ZeroDivisionError"),
        (lambda x: (0, 1), "must return a dict of m, s"),
        (lambda x: [], "must return a dict of m, s"),
        (lambda x: {"m": 0}, "must give m, s, not m"),
        (lambda x: {"m": 0, "s": -1}, r"the s that guess\(x\) gives must lie in"),
        (lambda x: {"m": np.nan, "s": 1}, r"the m that guess\(x\) gives must lie in"),
    ],
)
def test_a_faulty_guess(guess, message, monkeypatch):
    monkeypatch.setattr(Gauss, "_chart", DomainChart(DOMAINS, guess))
    with pytest.raises(ValueError, match=message):
        fit(normal(20), Gauss)
    assert fit(normal(20), Gauss, start={"m": 0, "s": 1}).status == "ok"


def test_a_method_that_does_not_apply_says_why():
    with pytest.raises(ValueError, match="prior is on stability indices"):
        fit(normal(50), Gauss, "pmle")
    with pytest.raises(ValueError, match="needs 4 finite moments"):
        fit(normal(50), stats.cauchy, "gmc4")
    result = fit(stats.t.rvs(5, size=5000, random_state=0), StudentT, "gmc4")
    assert np.isnan(result.stderr["nu"]) and "lacks moments of order 8" in result.message


def test_wald_intervals_cover():
    truth, count = {"c": 1.5, "scale": 2.0}, 100
    samples = stats.weibull_min.rvs(size=(count, 300), random_state=0, **truth)
    intervals = [fit(x, stats.weibull_min, fixed={"loc": 0}).conf_int(0.8) for x in samples]
    for name, value in truth.items():
        covered = np.mean([ends[name][0] < value < ends[name][1] for ends in intervals])
        assert abs(covered - 0.8) < 3 * np.sqrt(0.8 * 0.2 / count)
