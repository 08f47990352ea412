import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from mcstudy.laws import Stable
from tests.laws.cases import make


def zolotarev_sf(alpha, beta, x):
    """P(Z > x) in S0, for x right of the S1 origin and alpha ≠ 1 (Nolan 1997)."""
    with mp.workdps(40):
        alpha, tangent = mp.mpf(alpha), beta * mp.tan(mp.pi * mp.mpf(alpha) / 2)
        start, power = mp.atan(tangent) / alpha, alpha / (alpha - 1)

        def exponent(angle):
            ratio = (x + tangent) * mp.cos(angle) / mp.sin(alpha * (start + angle))
            factor = mp.cos(alpha * start) ** (1 / (alpha - 1)) / mp.cos(angle)
            return abs(ratio) ** power * factor * abs(mp.cos(alpha * start + (alpha - 1) * angle))

        def integrand(angle):
            value = min(exponent(angle), 1000)
            return mp.exp(-value) if alpha > 1 else -mp.expm1(-value)

        low, high = -start, mp.pi / 2
        for _ in range(110):  # the integrand steps where the exponent passes 1
            middle = (low + high) / 2
            low, high = (middle, high) if (exponent(middle) > 1) == (alpha > 1) else (low, middle)
        gap = mp.pi / 2 - low
        near = [low + side * gap * 4.0**k for side in (-1, 1) for k in range(-5, 30)]
        near += [-start + 4.0**-k for k in range(25)]
        points = sorted([-start, low, mp.pi / 2, *(p for p in near if -start < p < mp.pi / 2)])
        return float(mp.quad(integrand, points, method="gauss-legendre", maxdegree=5) / mp.pi)


@pytest.mark.parametrize(
    ("alpha", "beta", "x"),
    [(1.01, 1, 70), (1.01, 1, 1e4), (1.01, 0, 1e9), (1.01, 0.5, 1e14), (1.9, -0.9, 1e6),
     (1.9, 0.9, 1e7), (1.999, 0.2, 9), (0.3, -0.5, 3), (0.8, 0.2, 1e5)],
)  # fmt: skip
def test_tails_against_zolotarevs_integral(alpha, beta, x):
    law = make(Stable, alpha, beta, 1, 0)
    exact = zolotarev_sf(alpha, beta, x)
    assert law.sf(x) == pytest.approx(exact, rel=1e-8, abs=0)
    assert make(Stable, alpha, -beta, 1, 0).cdf(-x) == pytest.approx(exact, rel=1e-8, abs=0)
    assert law.isf(exact) == pytest.approx(x, rel=1e-7)
    slope = (law.sf(x * (1 - 1e-5)) - law.sf(x * (1 + 1e-5))) / (2e-5 * x)
    assert law.pdf(x) == pytest.approx(slope, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("law", "twin", "x"),
    [
        (make(Stable, 2, 0.7, 3, 5), stats.norm(5, 3 * np.sqrt(2)), [-100, 0, 5, 9, 60]),
        (make(Stable, 1, 0, 3, 5), stats.cauchy(5, 3), [-1e100, -1e12, -40, 5, 6, 1e15]),
        (make(Stable, 0.5, 1, 2, 2), stats.levy(0, 2), [-1, 0.01, 1, 1e3, 1e20, 1e40]),
    ],
)
def test_closed_forms(law, twin, x):
    for name in ("logpdf", "cdf", "sf"):
        np.testing.assert_allclose(getattr(law, name)(x), getattr(twin, name)(x), rtol=1e-9)


def test_the_light_tail_of_a_totally_skewed_law():
    """At alpha = 1, beta = 1 the law is Landau's, up to a shift and a scale."""
    x = np.array([-4, -3, -1, 2, 50])
    np.testing.assert_allclose(make(Stable, 1, 1, 1, 0).pdf(x), stats.landau.pdf(x), rtol=1e-9)
    for alpha in (1 - 1e-9, 1 + 1e-9):
        np.testing.assert_allclose(make(Stable, alpha, 1, 1, 0).pdf(x), stats.landau.pdf(x), 1e-5)


def test_shortfall_near_alpha_one_has_its_closed_form():
    """For a symmetric law, E[X | X < 0] = −2 Γ(1 − 1/alpha) / π."""
    for alpha in (1.01, 1.5, 2):
        expected = -2 * float(mp.gamma(1 - 1 / alpha)) / np.pi
        assert make(Stable, alpha, 0, 1, 0).expected_shortfall(0.5) == pytest.approx(expected, 1e-8)


def test_the_score_is_continuous_where_the_series_takes_over():
    law, edge = make(Stable, 1.7, 0.4, 2, 0), 2 * np.exp(30 / 1.7)
    inner, outer = law.score([edge * 0.999999, edge * 1.000001])
    np.testing.assert_allclose(inner, outer, rtol=1e-5, atol=1e-6)
