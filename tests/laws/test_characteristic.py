"""Laws from a characteristic function, against SciPy's closed forms."""

import math
import pickle
from dataclasses import dataclass
from typing import ClassVar

import cloudpickle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mcstudy
from mcstudy.laws import CTS, from_cf
from mcstudy.laws._core.hellinger import Hellinger
from mcstudy.laws._core.model import POSITIVE, REAL
from mcstudy.laws.characteristic import CharacteristicLaw

ROOT3 = math.sqrt(3)
CASES = {
    "logistic": (lambda t: np.pi * t / np.sinh(np.pi * t), stats.logistic()),
    "laplace": (lambda t: 1 / (1 + t * t), stats.laplace()),
    "gamma": (lambda t: (1 - 1j * t) ** -2.5, stats.gamma(2.5)),
    "real_normal": (lambda t: np.exp(-(abs(t) ** 2) / 2), stats.norm()),
    "cauchy": (lambda t: np.exp(-abs(t)), stats.cauchy()),
    "student": (lambda t: (1 + ROOT3 * abs(t)) * np.exp(-ROOT3 * abs(t)), stats.t(3)),
}


def made(standard):
    return from_cf(
        lambda t, mu, s: np.exp(1j * mu * t) * standard(s * t),
        domains={"mu": (-np.inf, np.inf), "s": (0, np.inf)},
        start=lambda x: {"mu": np.median(x), "s": stats.iqr(x) / 2},
    )


FAMILIES = {name: made(cf) for name, (cf, _) in CASES.items()}


@dataclass(frozen=True, kw_only=True)
class Hyperbolic(CharacteristicLaw):
    """The normal inverse Gaussian law with alpha = 2."""

    beta: float
    delta: float
    mu: float
    domains: ClassVar = {"beta": REAL, "delta": POSITIVE, "mu": REAL}
    _analytic_off_axis: ClassVar = True

    @classmethod
    def _log_cf(cls, t, /, beta, delta, mu):
        return 1j * mu * t + delta * (np.sqrt(4 - beta**2) - np.sqrt(4 - (beta + 1j * t) ** 2))

    @classmethod
    def _strip(cls, beta, delta, mu):
        return -2 - beta, 2 - beta


def scipys(beta, delta, mu):
    return stats.norminvgauss(2 * delta, beta * delta, mu, delta)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(-1.8, 1.8), st.floats(-4, 4), st.floats(-3, 3))
def test_a_strip_gives_relative_accuracy_and_cumulants(beta, log_delta, mu):
    law = Hyperbolic(beta=beta, delta=math.exp(log_delta), mu=mu)
    exact = scipys(**law.params)
    x = exact.mean() + exact.std() * np.linspace(-20, 20, 41)
    np.testing.assert_allclose(law.logpdf(x), exact.logpdf(x), rtol=0, atol=1e-10)
    assert law.var() == pytest.approx(exact.var(), rel=1e-10)
    assert law.cumulant(4) / law.var() ** 2 == pytest.approx(exact.stats("k"), rel=1e-8)


@dataclass(frozen=True, kw_only=True)
class Classical(CharacteristicLaw):
    """CTS(alpha, delta, delta, 1, 1, 0), whose cf decays slowly at a small alpha."""

    alpha: float
    delta: float
    domains: ClassVar = {"alpha": POSITIVE, "delta": POSITIVE}
    _analytic_off_axis: ClassVar = True

    @classmethod
    def _log_cf(cls, t, /, alpha, delta):
        return delta * math.gamma(-alpha) * ((1 - 1j * t) ** alpha + (1 + 1j * t) ** alpha - 2)

    @classmethod
    def _strip(cls, alpha, delta):
        return -1, 1


@pytest.mark.parametrize(("alpha", "delta"), [(0.05, 1), (0.5, 0.02), (0.95, 0.3), (1.7, 1)])
def test_slow_decay_agrees_with_the_compiled_route(alpha, delta):
    exact = CTS(alpha=alpha, delta_plus=delta, delta_minus=delta, lam_plus=1, lam_minus=1, mu=0)
    x = exact.ppf(np.geomspace(1e-20, 0.49, 30))
    law = Classical(alpha=alpha, delta=delta)
    np.testing.assert_allclose(law.logpdf(x), exact.logpdf(x), rtol=0, atol=1e-10)


def test_rows_are_right_whether_or_not_they_can_share_nodes():
    rows = np.array([[0.5, 0.1, 0], [0.501, 0.1, 1e-3], [-1, 3, 2]])
    x = np.linspace(-8, 8, 33)
    exact = [scipys(*row).logpdf(x) for row in rows]
    np.testing.assert_allclose(Hyperbolic._log_densities(x, rows), exact, rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("mu", "s"), [(0, 1), (3e-6, 2e-7)])
def test_a_users_cf_gives_the_law(name, mu, s):
    law, exact, p = FAMILIES[name](mu=mu, s=s), CASES[name][1], np.linspace(0.001, 0.999, 21)
    z = exact.ppf(p)
    assert law.support() == tuple(mu + s * np.array(exact.support()))
    np.testing.assert_allclose(s * law.pdf(mu + s * z), exact.pdf(z), rtol=1e-11)
    np.testing.assert_allclose(law.cdf(mu + s * z), p, rtol=0, atol=1e-11)
    assert law.var() / s**2 == pytest.approx(np.nan_to_num(exact.var(), nan=np.inf), rel=1e-6)


@pytest.mark.parametrize("name", ["logistic", "laplace", "gamma"])
def test_an_analytic_formula_resolves_the_tails(name):
    law, exact = FAMILIES[name](mu=0, s=1), CASES[name][1]
    x = np.array([exact.ppf(1e-20), exact.isf(1e-20), 500])
    np.testing.assert_allclose(law.logpdf(x), exact.logpdf(x), rtol=0, atol=1e-10)


def test_unresolved_tails_raise_and_spoil_nothing_else():
    family = FAMILIES["real_normal"]
    law, x = family(mu=0, s=1), np.linspace(6, 40, 50)
    assert (law.pdf(x) >= 0).all()
    np.testing.assert_allclose(law.pdf(x), stats.norm.pdf(x), rtol=0, atol=1e-15)
    for function in (law.logpdf, law.score):
        with pytest.raises(ValueError, match=r"x = 12\.0 .*from_logpdf"):
            function([0, 12])
    assert np.isnan(family._log_densities(np.array([12.0]), np.array([[0.0, 1]]))).all()
    np.testing.assert_allclose(law.fisher_information(), np.diag([1, 2]), atol=1e-6)
    assert law.expected_shortfall(0.5) == pytest.approx(-math.sqrt(2 / math.pi), rel=1e-10)
    assert law.entropy() == pytest.approx(stats.norm.entropy(), rel=1e-8)


def test_a_pole_has_no_number():
    law = made(lambda t: (1 + t * t) ** -0.3)(mu=0, s=1)
    with pytest.raises(ValueError, match="pole"):
        law.pdf(0)


def test_a_fit_is_scipys_and_travels():
    x = stats.logistic(5, 2).rvs(300, random_state=1)
    law = mcstudy.fit(x, FAMILIES["logistic"]).law
    np.testing.assert_allclose([law.mu, law.s], stats.logistic.fit(x), rtol=1e-4)
    assert pickle.loads(cloudpickle.dumps(law)) == law


def test_hellinger_between_normal_laws():
    family = made(lambda t: np.exp(-t * t / 2))
    distance = Hellinger(family(mu=0, s=1))(family(mu=1, s=1))
    assert distance**2 == pytest.approx(-math.expm1(-1 / 8), rel=1e-5)


@pytest.mark.parametrize(
    ("cf", "message"),
    [
        (lambda t: 2 * np.exp(-t * t), r"cf\(0\) must be 1, not 2"),
        (lambda t: t / np.sinh(2 * t), "tends to 0.5"),
        (lambda t: (1 + 3 * t * t) * np.exp(-t * t), "cannot exceed 1"),
        (lambda t: np.exp(-t), "conjugate"),
        (lambda t: np.exp(-(t**4)), "not positive definite"),
        (lambda t: np.exp(np.exp(1j * t) - 1), "lattice"),
        (lambda t: 0.1 + 0.9 * np.exp(-t * t), "atom"),
        (lambda t: np.sinc(t), "from_logpdf"),
        (lambda t: np.exp(-t * t)[:, None][:2], "shape"),
        (lambda t: math.exp(-t * t), "must take arrays"),
    ],
)
def test_what_is_no_cf_is_refused(cf, message):
    with pytest.raises(ValueError, match=message):
        made(cf)(mu=0, s=1).pdf(0.3)
