"""StudentT, SkewT, NIG and GH against SciPy, arch and mpmath."""

import itertools
import math

import mpmath as mp
import numpy as np
import pytest
from arch.univariate import SkewStudent
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mcstudy
from mcstudy.laws import GH, NIG, SkewT, StudentT
from mcstudy.laws._core.chart import Scaling
from mcstudy.numerics import gig, student
from mcstudy.protocols import Status


def make(family, *values):
    return family(**dict(zip(family.domains, values, strict=True)))


T, SKEW = make(StudentT, 6.5, 0.3, 1.5), make(SkewT, 6.5, -0.3, 0.3, 1.5)
INVERSE, HYPERBOLIC = make(NIG, 2, 0.5, 0.75, 0.1), make(GH, 1.3, 2, -0.5, 0.75, 0.1)
LAWS = [T, SKEW, INVERSE, HYPERBOLIC]
X, P = np.linspace(-6, 6, 13), np.array([1e-6, 0.02, 0.4, 0.5, 0.7, 0.999])
each_law = pytest.mark.parametrize("law", LAWS, ids=lambda law: type(law).__name__)
quick = settings(max_examples=25, deadline=None, derandomize=True)


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(50):
        yield


def exact_gh(x, *values):
    x, lam, alpha, beta, delta, mu = map(mp.mpf, (x, *values))
    gamma, q = mp.sqrt(alpha**2 - beta**2), mp.hypot(delta, x - mu)
    bessels = mp.besselk(lam - 0.5, alpha * q) / mp.besselk(lam, delta * gamma)
    powers = (gamma / delta) ** lam * (q / alpha) ** (lam - 0.5)
    return float(mp.log(bessels * powers / mp.sqrt(2 * mp.pi)) + beta * (x - mu))


@pytest.mark.parametrize(
    ("law", "peer"),
    [
        (T, stats.t(6.5, 0.3, 1.5)),
        (INVERSE, stats.norminvgauss(1.5, 0.375, 0.1, 0.75)),
        (HYPERBOLIC, stats.genhyperbolic(1.3, 1.5, -0.375, 0.1, 0.75)),
    ],
)
def test_agrees_with_scipy(law, peer):
    np.testing.assert_allclose(law.logpdf(X), peer.logpdf(X), rtol=1e-12)
    np.testing.assert_allclose(law.cdf(X[3:9]), peer.cdf(X[3:9]), rtol=1e-6)
    for order in range(1, 5):
        assert law.moment(order) == pytest.approx(peer.moment(order), rel=1e-11)


def test_skew_t_agrees_with_arch():
    peer, shape, z = SkewStudent(), [6.5, -0.3], (X - 0.3) / 1.5
    heights = peer.loglikelihood(shape, X - 0.3, np.full(X.size, 1.5**2), individual=True)
    np.testing.assert_allclose(SKEW.logpdf(X), heights, rtol=1e-13)
    np.testing.assert_allclose(SKEW.cdf(X), peer.cdf(z, shape), rtol=1e-11)
    np.testing.assert_allclose(SKEW.ppf(P), 0.3 + 1.5 * peer.ppf(P, shape), rtol=1e-8)
    for order in range(1, 7):
        standard = make(SkewT, *shape, 0, 1).moment(order)
        assert standard == pytest.approx(peer.moment(order, shape), rel=1e-11, abs=1e-14)


@pytest.mark.parametrize("nu", [0.05, 1, 7.3, 33, 1e4, 1e15])
def test_t_density_in_extremes(nu):
    x, n = [0, 1e-3, 2, 50, 1e300], mp.mpf(nu)
    level = mp.loggamma((n + 1) / 2) - mp.loggamma(n / 2) - mp.log(n * mp.pi) / 2
    exact = [float(level - (n + 1) / 2 * mp.log1p(mp.mpf(z) ** 2 / n)) for z in x]
    np.testing.assert_allclose(make(StudentT, nu, 0, 1).logpdf(x), exact, rtol=5e-15)


@pytest.mark.parametrize("nu", [0.3, 4, 300])
def test_t_tail_where_it_underflows(nu):
    z = np.array([1, 34.9, 35.1, 1e3, 1e200])
    exact = [
        float(mp.log(mp.betainc(nu / 2, 0.5, 0, nu / (nu + mp.mpf(v) ** 2), regularized=True) / 2))
        for v in z
    ]
    np.testing.assert_allclose(student.log_tail(z, nu), exact, rtol=1e-13)


@quick
@given(st.floats(0.01, 12), st.floats(-0.99, 0.99))
def test_quantiles_invert_the_far_tails(digits, lam):
    p = np.array([1e-300, 1e-120, 1e-30, 1e-3, 0.3, 0.4999, 0.5])
    for law in (make(StudentT, 10**digits, 0, 2), make(SkewT, 1 + 10**digits, lam, 0, 2)):
        np.testing.assert_allclose(law.cdf(law.ppf(p)), p, rtol=1e-10)
        np.testing.assert_allclose(law.sf(law.isf(p)), p, rtol=1e-10)


def test_t_near_the_normal_and_without_moments():
    law = make(StudentT, 1e12, 0, 1)
    assert law.cumulant(4) == pytest.approx(6e-12, rel=1e-9, abs=0)
    np.testing.assert_allclose(law.cf(X), np.exp(-(X**2) / 2), rtol=1e-8)
    cauchy = make(StudentT, 1, 0, 2)
    np.testing.assert_allclose(cauchy.cf(X), np.exp(-2 * np.abs(X)), rtol=1e-13)
    assert math.isnan(cauchy.mean())
    assert cauchy.var() == -cauchy.expected_shortfall(0.1) == math.inf
    assert make(SkewT, 2.5, 0.2, 0, 1).moment(4) == math.inf


@pytest.mark.parametrize(
    "values",
    [
        (-0.5, 1e6, 3e5, 1e6, -314485.0),  # nearly normal
        (-0.5, 310, 0, 310, 0),  # where Debye's expansion takes over
        (-0.5, 1e-9, 0, 1, 0),  # nearly Cauchy
        (-2.2, 0.3 + 1e-14, 0.3, 2, 0),  # skew t
        (0.8, 1.5, -0.2, 1e-12, 0),  # variance gamma
        (0.0, 1e-60, 0, 1e-60, 0),
        (0.5, 1, 0.2, 1e-5, 0),
        (-400.3, 0.01, 0.005, 28, 0),  # the Bessel function overflows
        (400.3, 28, 1, 0.01, 0),
    ],
)
def test_hyperbolic_density_in_extremes(values):
    x = [-1e12, -3, 0, 1e-7, 0.7, 1e8, 1e200]
    exact = [exact_gh(value, *values) for value in x]
    tolerance = 1e-9 if values[1] == 1e6 else 1e-12  # there, x − mu is itself rounded by 3e-11
    np.testing.assert_allclose(make(GH, *values).logpdf(x), exact, rtol=tolerance)


@quick
@given(st.floats(-30, 30), st.floats(-15, 15))
def test_mass_is_the_bessel_function(order, log_z):
    z = mp.exp(log_z)
    exact = mp.log(2 * mp.besselk(order, z)) + mp.hypot(order, z) - order * mp.asinh(order / z)
    assert gig.log_mass(order, log_z) == pytest.approx(float(exact), abs=2e-14)


def test_the_likelihood_is_smooth_in_the_one_sided_normal_corner():
    x, scaling = stats.norm.ppf(np.linspace(0.01, 0.99, 50)) + 0.1, Scaling(0.0, 1.0)
    points = [{"alpha": 0.005 + k * 1e-9, "beta": 1 - 1e-6, "delta": 0, "mu": 0} for k in range(9)]
    heights = [NIG(**NIG._chart.parameters(p, {}, scaling)).logpdf(x).sum() for p in points]
    assert np.abs(np.diff(heights, 2)).max() < 5e-9


def test_gh_contains_its_limits():
    same = make(GH, -0.5, *INVERSE.params.values())
    for k in range(1, 9):
        assert same.cumulant(k) == pytest.approx(INVERSE.cumulant(k), rel=1e-11)
    np.testing.assert_allclose(same.cf(X), INVERSE.cf(X), rtol=1e-12)
    for nu in (6.5, 900, 1e9):
        law, t = make(GH, -nu / 2, 1e-9, 0, math.sqrt(nu), 0), make(StudentT, nu, 0, 1)
        np.testing.assert_allclose(law.logpdf(X), t.logpdf(X), rtol=1e-12)
        np.testing.assert_allclose(law.cf(X), t.cf(X), atol=1e-9)
        assert law.var() == pytest.approx(t.var(), rel=1e-11)


@pytest.mark.parametrize("law", [T, INVERSE, make(NIG, 1e-3, 0, 1e-3, 0)], ids=str)
def test_exact_samplers(law):
    assert stats.kstest(law.rvs(20_000, rng=1, method="subordination"), law.cdf).pvalue > 1e-3


@each_law
def test_affine_maps_stay_in_the_family(law):
    for a in (-2.5, 0.4):
        image = a * law + 1
        assert type(image) is type(law)
        np.testing.assert_allclose(image.pdf(a * X + 1) * abs(a), law.pdf(X), rtol=1e-12)


def test_beta_must_be_below_alpha():
    for family, lam in ((NIG, ()), (GH, (1,))):
        with pytest.raises(ValueError, match=r"\|beta\| must be less than alpha = 1.0, not 1.0"):
            make(family, *lam, 1, -1, 1, 0)
        with pytest.raises(ValueError, match=r"\|beta\| must be less than alpha"):
            mcstudy.fit(X, family, fixed={"alpha": 1, "beta": 2})


def subsets(law):
    names = list(law.params)
    chosen = (part for k in range(len(names)) for part in itertools.combinations(names, k))
    return [{name: law.params[name] for name in part} for part in chosen]


@each_law
def test_charts_are_invertible_with_anything_fixed(law):
    chart, scaling = law._chart, Scaling(0.2, 1.7)
    for fixed in subsets(law):
        back = chart.guess(chart.point(law.params, fixed, scaling), fixed, scaling)
        assert back == pytest.approx(law.params, rel=1e-12)


@each_law
def test_fits_beat_the_truth_with_anything_fixed(law):
    x = law.rvs(400, rng=2)
    for fixed in subsets(law):
        fit = mcstudy.fit(x, type(law), fixed=fixed, starts=1)
        assert fit.status in (Status.OK, Status.BOUNDARY)
        assert fit.loglik >= law.logpdf(x).sum()


@each_law
def test_fits_are_unit_free(law):
    x = law.rvs(1000, rng=3)
    fit, small = (mcstudy.fit(values, type(law)) for values in (x, 5e-8 - 1e-8 * x))
    assert small.loglik + x.size * math.log(1e-8) == pytest.approx(fit.loglik, abs=1e-5)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("nu", [3, 1e9])
def test_fits_reach_scipy_and_their_sub_families(nu, seed):
    x = np.random.default_rng(seed).standard_t(nu, 250)
    t, skew, nig, gh = (mcstudy.fit(x, type(law)).loglik for law in LAWS)
    assert t > stats.t.logpdf(x, *stats.t.fit(x)).sum() - 1e-5
    assert nig > stats.norminvgauss.logpdf(x, *stats.norminvgauss.fit(x)).sum() - 1e-5
    assert skew > t - 1e-5
    assert gh > max(t, nig) - 1e-5


@pytest.mark.parametrize(
    ("family", "shape", "limit"),
    [
        (StudentT, stats.uniform(), "normal limit"),
        (NIG, stats.uniform(), "normal limit"),
        (SkewT, stats.cauchy(), "infinite variance"),
        (NIG, stats.gamma(9), "one-sided limit"),
        (GH, stats.triang(0.5), "normal limit"),
    ],
)
def test_a_limit_is_named(family, shape, limit):
    fit = mcstudy.fit(shape.ppf((np.arange(300) + 0.5) / 300), family)
    assert fit.status == Status.BOUNDARY
    assert limit in fit.message
