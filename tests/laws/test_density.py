"""Laws derived from a log density, against closed forms."""

import pickle
import subprocess
import sys

import cloudpickle
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import inf
from numpy.testing import assert_allclose
from scipy import special, stats

import mcstudy
from mcstudy.laws import from_logpdf
from mcstudy.laws.scipy_family import from_scipy
from tests.laws import test_conformance as conformance

LINE, POSITIVE = (-inf, inf), (0, inf)


def normal(x, mu, s):
    return -(((x - mu) / s) ** 2) / 2 - np.log(s) - np.log(2 * np.pi) / 2


def laplace(x, mu, s):
    return -abs(x - mu) / s - np.log(2 * s)


def gamma(x, a, mu):
    return (a - 1) * np.log(x - mu) - (x - mu) - special.gammaln(a)


def student(x, nu):
    return -special.betaln(nu / 2, 0.5) - np.log(nu) / 2 - (nu + 1) / 2 * np.log1p(x * x / nu)


def beta(x, a, b):
    return (a - 1) * np.log(x) + (b - 1) * np.log1p(-x) - special.betaln(a, b)


def uniform(x, mu, s):
    return np.where((x >= mu) & (x <= mu + s), -np.log(s), -inf)


def mixture(x, mu, s):
    return np.logaddexp(np.log(0.9) + normal(x, 0, 1), np.log(0.1) + normal(x, mu, s))


def underflowing(x, mu, s):
    return np.log(np.exp(normal(x, mu, s)))


def start(x):
    return {"mu": np.median(x), "s": np.std(x)}


def located(logpdf, **options):
    return from_logpdf(logpdf, {"mu": LINE, "s": POSITIVE}, start, **options)


Normal, Laplace, Uniform, Mixture = map(located, (normal, laplace, uniform, mixture))
Gamma = from_logpdf(gamma, {"a": POSITIVE, "mu": LINE}, start)
Student = from_logpdf(student, {"nu": POSITIVE}, start)
Beta = from_logpdf(beta, {"a": POSITIVE, "b": POSITIVE}, start)

PAIRS = [
    (Normal(mu=1, s=2), stats.norm(1, 2)),
    (Normal(mu=0, s=1e-60), stats.norm(0, 1e-60)),
    (Normal(mu=3e70, s=1e70), stats.norm(3e70, 1e70)),
    (located(lambda x, mu, s: normal(x, 1234.5, s))(mu=0, s=0.1), stats.norm(1234.5, 0.1)),
    (located(underflowing)(mu=100, s=1), stats.norm(100)),
    (Laplace(mu=2, s=3), stats.laplace(2, 3)),
    *((Gamma(a=a, mu=0), stats.gamma(a)) for a in (0.3, 1, 5000)),
    (Gamma(a=80, mu=3), stats.gamma(80, 3)),
    *((Student(nu=nu), stats.t(nu)) for nu in (0.5, 4.01, 30)),
    (Beta(a=0.6, b=12), stats.beta(0.6, 12)),
]


@pytest.mark.parametrize(("law", "peer"), PAIRS, ids=lambda value: str(value)[:30].split("<")[0])
def test_support_tails_and_quantiles(law, peer):
    assert law.support() == peer.support()
    p = np.array([1e-40, 1e-17, 1e-15, 1e-8, 1e-3, 0.2, 0.5])
    lower, upper = peer.ppf(p), peer.isf(p)
    assert_allclose(law.cdf(lower), peer.cdf(lower), rtol=1e-10)
    assert_allclose(law.sf(upper), peer.sf(upper), rtol=1e-10)
    unit = 1e-11 * (upper[-2] - lower[-2]) * np.isinf(law.support()[0])
    assert_allclose(law.ppf(p), lower, rtol=1e-10, atol=unit)
    assert_allclose(law.isf(p), upper, rtol=1e-10, atol=unit)
    if np.isfinite(kurtosis := peer.stats("k")):
        assert law.mean() == pytest.approx(peer.mean(), rel=1e-11, abs=unit)
        assert law.var() == pytest.approx(peer.var(), rel=1e-10, abs=0)
        assert law.cumulant(4) / law.var() ** 2 == pytest.approx(kurtosis, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("law", [Mixture(mu=5, s=0.7), from_scipy(stats.t)(df=9, loc=0, scale=1)])
@pytest.mark.parametrize(
    "name",
    [
        "mass_is_one_and_cdf_is_its_integral",
        "moments_match_the_cumulants",
        "expected_shortfall_is_the_tail_mean",
        "quantiles_invert_the_tails",
        "many_points_agree_with_single_ones",
        "score_matches_differences",
        "arguments_behave_as_in_scipy",
        "is_an_immutable_validated_value",
    ],
)
def test_conforms(law, name):
    getattr(conformance, f"test_{name}")(law)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(-1e3, 1e3), st.floats(-40, 40))
def test_any_unit_and_offset(offset, log_unit):
    s = 10.0**log_unit
    law, z = Laplace(mu=offset * s, s=s), np.array([-50, -3, 0.1, 9])
    assert_allclose(law.cdf((offset + z) * s), stats.laplace.cdf(z), rtol=1e-10)
    assert_allclose(law.score((offset + z) * s) * s, np.c_[np.sign(z), abs(z) - 1], atol=1e-7)


def test_log_odds_go_on_where_the_tail_underflows():
    x = np.array([9, 40, 1e3, 1e6, 1e12])
    assert_allclose(Normal(mu=0, s=1).logcdf(-x), special.log_ndtr(-x), rtol=1e-13)
    assert Student(nu=1).sf(1e200) == pytest.approx(1e-200 / np.pi, rel=1e-11, abs=0)


def test_a_tail_where_scipy_is_itself_inexact():
    a = 10**7
    x = a - 5 * a**0.5
    with mpmath.workdps(30):
        lead = mpmath.exp(a * mpmath.log(x) - x - mpmath.loggamma(a + 1))
        exact = float(lead * mpmath.hyp1f1(1, a + 1, x, maxterms=10**6))
    assert Gamma(a=a, mu=0).cdf(x) == pytest.approx(exact, rel=1e-6, abs=0)


@pytest.mark.parametrize(("mu", "s"), [(50, 0.01), (1e4, 1), (3, 1e-4)])
def test_a_second_mode_is_found(mu, s):
    law, x = Mixture(mu=mu, s=s), np.array([-3, 0, mu / 2, mu - s, mu])
    assert_allclose(law.cdf(x), 0.9 * special.ndtr(x) + 0.1 * special.ndtr((x - mu) / s), 1e-11)
    assert law.mean() == pytest.approx(mu / 10, rel=1e-11)


def test_poles_at_ends_that_floats_cannot_approach():
    x = np.array([1e-30, 0.3, 1 - 1e-6, 1 - 1e-14])
    assert_allclose(Beta(a=0.2, b=0.3).sf(x), stats.beta.sf(x, 0.2, 0.3), rtol=1e-7)
    assert Gamma(a=0.5, mu=10).var() == pytest.approx(0.5, rel=1e-10)
    assert Gamma(a=0.01, mu=0).mean() == pytest.approx(0.01, rel=1e-11)


def test_an_end_is_found_though_the_density_underflows_before_it():
    def levy(x, mu, s):
        return np.log(np.sqrt(s / 2 / np.pi) * np.exp(-s / 2 / (x - mu)) / (x - mu) ** 1.5)

    law = located(levy)(mu=1, s=2)
    assert law.support() == (1, inf)
    assert_allclose(law.cdf([1.01, 3]), stats.levy.cdf([1.01, 3], 1, 2), rtol=1e-10)


def test_moments_that_do_not_exist():
    assert np.isnan(Student(nu=1).mean())
    assert Student(nu=1).var() == Student(nu=2).moment(2) == Student(nu=4).moment(4) == inf
    assert np.isnan(Student(nu=3).moment(3))
    assert Student(nu=2.05).var() == pytest.approx(41, rel=1e-10)
    assert from_scipy(stats.levy_l)(loc=0, scale=1).mean() == -inf
    assert Student(nu=1).expected_shortfall(0.1) == -inf


def test_expected_shortfall():
    p = np.array([1e-100, 1e-9, 0.025, 0.9])
    z, t = stats.norm.ppf(p), stats.t.ppf(p, 1.05)
    assert_allclose(Normal(mu=0, s=1).expected_shortfall(p), -stats.norm.pdf(z) / p, rtol=1e-11)
    exact = -(1.05 + t * t) / 0.05 * stats.t.pdf(t, 1.05) / p
    assert_allclose(Student(nu=1.05).expected_shortfall(p), exact, rtol=1e-11)
    exact = 0.4 * stats.gamma.cdf(stats.gamma.ppf(p[1:], 0.4), 1.4) / p[1:]
    assert_allclose(Gamma(a=0.4, mu=0).expected_shortfall(p[1:]), exact, rtol=1e-11)


def test_cf_at_any_frequency():
    t = np.outer([-1, 1], np.geomspace(1e-6, 1e5, 30))
    for law, exact in [
        (Student(nu=1), np.exp(-abs(t))),
        (Laplace(mu=2, s=1), np.exp(2j * t) / (1 + t * t)),
        (Gamma(a=0.3, mu=0), (1 - 1j * t) ** -0.3),
        (Uniform(mu=-1, s=2), np.sin(t) / t),
    ]:
        assert_allclose(law.cf(t), exact, rtol=0, atol=1e-12)


def test_derived_values_are_smooth_enough_to_difference():
    up, down = Gamma(a=2 + 1e-5, mu=0), Gamma(a=2 - 1e-5, mu=0)
    assert (up.cumulant(3) - down.cumulant(3)) / 2e-5 == pytest.approx(2, rel=1e-7)
    slope = -np.log(1 - 1j) * (1 - 1j) ** -2
    assert (up.cf(1) - down.cf(1)) / 2e-5 == pytest.approx(slope, rel=1e-7)


def test_the_sampler_inverts_the_generators_uniforms():
    for size in (5, 5000):
        exact = stats.gamma.ppf(np.random.default_rng(3).random(size), 0.7)
        assert_allclose(Gamma(a=0.7, mu=0).rvs(size, rng=3), exact, rtol=1e-10)


def test_information():
    assert_allclose(Normal(mu=5, s=2).fisher_information(), np.diag([0.25, 0.5]), atol=1e-10)
    assert_allclose(Laplace(mu=2, s=3).fisher_information(), np.eye(2) / 9, atol=1e-8)
    fading = [[special.polygamma(1, 8), 1 / 7], [1 / 7, 1 / 6]]
    assert_allclose(Gamma(a=8, mu=3).fisher_information(), fading, rtol=1e-7)


def test_a_moving_support_has_a_bound_only_when_it_is_fixed():
    for law in (Uniform(mu=1, s=2), Gamma(a=0.5, mu=10)):
        with pytest.raises(ValueError, match="support moves with mu"):
            law.fisher_information()
    bound = Gamma(a=0.5, mu=10).cramer_rao(1, fixed=["mu"])["a"]
    assert bound == pytest.approx(special.polygamma(1, 0.5) ** -0.5, rel=1e-7)


def test_an_inner_pole_has_no_information():
    with pytest.raises(ValueError, match="infinite"):
        from_scipy(stats.dgamma)(a=0.7, loc=0, scale=1).fisher_information()


def test_logpdf_checks_the_mass_once_and_then_evaluates_only_its_points():
    sizes = []
    law = located(lambda x, mu, s: sizes.append(x.size) or normal(x, mu, s))(mu=0, s=1)
    law.logpdf(0)
    sizes.clear()
    assert_allclose(law.pdf([0, 1, 2]), stats.norm.pdf([0, 1, 2]))
    assert sizes == [3]


def test_a_stated_support_masks_the_formula():
    family = located(lambda x, mu, s: (mu - x) / s - np.log(s), support=lambda mu, s: (mu, inf))
    law = family(mu=1, s=2)
    assert (law.logpdf(0.5), law.pdf(1), law.mean()) == (-inf, 0.5, pytest.approx(3))


def test_what_does_not_apply_says_why():
    law = Normal(mu=0, s=1)
    with pytest.raises(ValueError, match="Lévy process"):
        law.paths([0.5, 1])
    with pytest.raises(ValueError, match="exponent"):
        law.pdf(0, method="fft")
    with pytest.raises(ValueError, match="These do: auto, inversion"):
        law.rvs(method="ridout")


@pytest.mark.parametrize(
    ("logpdf", "message"),
    [
        (lambda x, mu, s: -x * x / 2, r"mass of 2\.5066"),
        (lambda x, mu, s: 0 * x, "infinite mass"),
        (lambda x, mu, s: x, "not a law"),
        (lambda x, mu, s: x * np.nan, "finite at no point"),
        (lambda x, mu, s: np.where(abs(x) < 0.1, np.nan, normal(x, mu, s)), "NaN at x"),
        (lambda x, mu, s: np.where(abs(x - 3) < 0.1, np.nan, normal(x, mu, s)), "NaN at x"),
        (lambda x, mu, s: normal(x, mu, s).sum(), "a real number for each point"),
        (lambda x, mu, s: normal(x, mu, s) + 0j, "a real number for each point"),
        (lambda x, mu, s: 0 if x > 0 else -inf, "must take arrays"),
    ],
)
def test_a_function_that_is_no_log_density(logpdf, message):
    with pytest.raises(ValueError, match=message):
        located(logpdf)(mu=0, s=1).cdf(0.5)


@pytest.mark.parametrize(
    ("domains", "message"),
    [
        ({}, "each parameter its range"),
        ({"mu": (1, 0)}, "low < high"),
        ({"mu": (0, np.nan)}, "low < high"),
        ({"mu": 3}, "two numbers"),
        ({"mean": LINE}, "every law has a `mean`"),
        ({"lambda": LINE}, "plain Python name"),
        ({"mu": LINE}, "cannot be called as"),
    ],
)
def test_bad_domains(domains, message):
    with pytest.raises((ValueError, TypeError), match=message):
        from_logpdf(normal, domains, start)


def test_a_fit_refuses_a_density_without_its_constant():
    x = np.random.default_rng(1).normal(size=50)
    assert mcstudy.fit(x, Normal).law.params == pytest.approx({"mu": x.mean(), "s": x.std()}, 1e-4)
    with pytest.raises(ValueError, match="not a law"):
        mcstudy.fit(x, located(lambda x, mu, s: normal(x, mu, s) + 1))


@pytest.mark.parametrize("module", [pickle, cloudpickle])
def test_a_family_is_itself_after_a_round_trip(module):
    for law in (Normal(mu=1, s=2), from_scipy(stats.gamma)(a=2, loc=0, scale=1)):
        assert module.loads(module.dumps(type(law))) is type(law)
        assert module.loads(module.dumps(law)) == law


def test_a_family_comes_back_from_another_process():
    law = from_logpdf(
        lambda x, mu, s: -abs(x - mu) / s - np.log(2 * s), Laplace.domains, lambda x: {}
    )(mu=1, s=2)
    code = (
        "import sys, cloudpickle as c; law = c.load(sys.stdin.buffer); "
        "c.dump((type(law)(mu=1, s=2), law.var()), sys.stdout.buffer)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], input=cloudpickle.dumps(law), capture_output=True, check=True
    )
    assert pickle.loads(done.stdout) == (law, pytest.approx(8))


@pytest.mark.parametrize(
    ("name", "shapes"),
    [("weibull_min", [1.8]), ("genextreme", [-0.1]), ("johnsonsu", [1, 2]), ("lognorm", [0.9])],
)
def test_scipy_families(name, shapes):
    dist = getattr(stats, name)
    family, peer = from_scipy(dist), dist(*shapes, 7, 200)
    assert from_scipy(peer.dist) is family
    law, p = family(**dict(zip(family.domains, [*shapes, 7, 200], strict=True))), [1e-9, 0.3]
    assert_allclose(law.isf(p), peer.isf(p), rtol=1e-9)
    assert law.var() == pytest.approx(peer.var(), rel=1e-10)
    x = peer.rvs(300, random_state=1)
    peers_best = dist.logpdf(x, *dist.fit(x)).sum()
    assert mcstudy.fit(x, family).law.logpdf(x).sum() > peers_best - 1e-6


def test_a_users_subclass_of_rv_continuous():
    class Power(stats.rv_continuous):
        def _pdf(self, x, c):
            return c * x ** (c - 1)

    law = from_scipy(Power(a=0, b=1, name="power"))(c=3, loc=0, scale=2)
    assert law.cdf(1) == pytest.approx(1 / 8, rel=1e-11)
    assert cloudpickle.loads(cloudpickle.dumps(law)) == law


def test_what_scipy_family_cannot_be():
    for given_, message in [
        (stats.poisson, "discrete"),
        (stats.norm(), "frozen"),
        (stats.vonmises, "periodic"),
        ("norm", "continuous distribution"),
    ]:
        with pytest.raises(TypeError, match=message):
            from_scipy(given_)
    with pytest.raises(ValueError, match="together"):
        from_scipy(stats.truncnorm)(a=2, b=1, loc=0, scale=1)
    with pytest.raises(ValueError, match="whole number"):
        from_scipy(stats.erlang)(a=2.5, loc=0, scale=1)
