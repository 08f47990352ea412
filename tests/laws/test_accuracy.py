"""Densities, tails and bounds against references, closed forms and mpmath."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import special, stats

from mcstudy import laws
from mcstudy.laws import (
    CGMY,
    CTS,
    GTS,
    NTS,
    TSS,
    BilateralGamma,
    CentredTSS,
    Normal,
    TARInnovation,
    VarianceGamma,
)
from tests.laws.cases import make
from tests.laws.oracle import log_density_and_tail

REFERENCE = json.loads((Path(__file__).parent / "densities.json").read_text())


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["law"])
def test_reference_values(case):
    law, x = getattr(laws, case["law"])(**case["params"]), np.array(case["x"])
    crowd = np.concatenate([x, np.linspace(x.min(), x.max(), 3000)])
    for name in ("pdf", "cdf", "sf"):
        np.testing.assert_allclose(getattr(law, name)(x), case[name], rtol=1e-10)
        np.testing.assert_allclose(getattr(law, name)(crowd)[: x.size], case[name], rtol=1e-9)
    cdf, sf = np.array(case["cdf"]), np.array(case["sf"])
    found = np.where(cdf < sf, law.ppf(cdf), law.isf(sf))
    np.testing.assert_allclose(found, x, rtol=0, atol=1e-9 * law.std())


@st.composite
def any_law(draw):
    family = draw(st.sampled_from([TSS, CentredTSS, CTS, GTS, NTS, TARInnovation]))
    params = {}
    for name, domain in family.domains.items():
        if name.startswith("alpha"):
            special = [a for a in (1e-9, 0.5, 1 - 1e-9, 1, 1 + 1e-9, 2 - 1e-6) if a < domain.high]
            special = special if domain.high == 2 else special[:2]
            values = st.sampled_from(special) | st.floats(0.001, domain.high - 0.001)
        elif name == "rho":
            values = st.floats(0.01, 0.99)
        elif name in ("mu", "beta"):
            values = st.floats(-5, 5)
        else:
            values = st.floats(-2.5, 2.5).map(lambda power: 10**power)
        params[name] = draw(values)
    return family(**params)


@settings(max_examples=80)
@given(law=any_law(), z=st.sampled_from([-40, -6, -0.7, 0.1, 2.3, 12, 40]))
def test_the_whole_space_against_mpmath(law, z):
    x = law.mean() + z * law.std()
    assume(x > law.support()[0])
    try:
        log_density, log_tail = log_density_and_tail(law, x)
    except OverflowError:
        assert law.logpdf(x) < -1e9
        return
    assert law.logpdf(x) == pytest.approx(log_density, rel=1e-11, abs=2e-9)
    tail = law.sf(x) if z > 0 else law.cdf(x)
    assert tail == pytest.approx(np.exp(log_tail), rel=2e-9, abs=1e-300)


def test_far_points_keep_their_accuracy_in_a_crowd():
    law = make(GTS, 1e-9, 1.708, 0.529, 0.0243, 0.3, 0.35, 0)
    x = law.std() * np.array([-10, -8.8, -3, -1, 0, 2, 10])
    exact = [log_density_and_tail(law, value)[0] for value in x]
    np.testing.assert_allclose(law.logpdf(x), exact, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("law", "twin"),
    [
        (make(TSS, 0.5, 1, 1), stats.invgauss(1 / (2 * np.sqrt(np.pi)), scale=2 * np.pi)),
        (make(TSS, 0, 0.3, 2), stats.gamma(0.3, scale=0.5)),
        (make(BilateralGamma, 1, 1, 2, 2, 3), stats.laplace(3, 0.5)),
        (make(Normal, 1, 2), stats.norm(1, 2)),
    ],
)
def test_closed_forms(law, twin):
    p = np.array([1e-12, 1e-4, 0.3, 0.5, 0.99])
    x = np.concatenate([twin.ppf(p), [twin.mean() + twin.std(), twin.mean() + 30 * twin.std()]])
    for name in ("logpdf", "cdf", "sf"):
        np.testing.assert_allclose(getattr(law, name)(x), getattr(twin, name)(x), 1e-10, 1e-14)
    np.testing.assert_allclose(law.ppf(p), x[:5], rtol=1e-9)


def test_normal_inverse_gaussian():
    root, scale = np.sqrt(2**2 + 2), np.sqrt(2 * np.pi)
    law, twin = make(NTS, 0.5, 2, 1, 1, 0), stats.norminvgauss(root * scale, 2 * scale, scale=scale)
    x = np.linspace(-10, 60, 15)
    np.testing.assert_allclose(law.logpdf(x), twin.logpdf(x), rtol=1e-11)
    assert twin.cdf(law.ppf(0.5)) == pytest.approx(0.5, abs=1e-8)


@pytest.mark.parametrize("alpha", [1, 1e-9, 2 - 1e-6])
@pytest.mark.parametrize("step", [1e-9, -1e-9])
def test_continuous_in_alpha(alpha, step):
    # The factor 2 − alpha keeps the variance continuous toward 2.
    first, second = (make(CTS, a, 2 - a, 2 * (2 - a), 1, 2, 0) for a in (alpha, alpha + step))
    x = first.std() * np.array([-3, -0.4, 0.9, 4])
    np.testing.assert_allclose(first.logpdf(x), second.logpdf(x), atol=1e-7)
    np.testing.assert_allclose(
        first.logpdf(x), [log_density_and_tail(first, v)[0] for v in x], 1e-9
    )
    assert np.isfinite([*first.score(x).ravel(), first.ppf(0.3), *first.rvs(10, rng=1)]).all()


@pytest.mark.parametrize("alpha", [0, 0.6, 1.5])
def test_the_density_moves_with_location_and_scale(alpha):
    x, scale = np.linspace(-9, 9, 13), 1e-3
    law = make(CTS, alpha, 1, 2, 1, 3, 0)
    moved = make(CTS, alpha, scale**alpha, 2 * scale**alpha, 1 / scale, 3 / scale, 30)
    np.testing.assert_allclose(moved.pdf(30 + scale * x) * scale, law.pdf(x), rtol=1e-9)
    np.testing.assert_allclose(moved.sf(30 + scale * x), law.sf(x), rtol=1e-9)


@pytest.mark.parametrize("law", [make(CTS, 1.5, 1, 1, 5, 5, 0), make(NTS, 0.5, 0, 1, 5, 0)])
def test_strong_tempering_far_out(law):
    assert (law.pdf(law.std() * np.linspace(-40, 40, 5001)) > 0).all()
    for x in (-40 * law.std(), 40 * law.std()):
        assert law.logpdf(x) == pytest.approx(log_density_and_tail(law, x)[0], rel=1e-12)


def test_the_density_at_the_drift():
    assert make(BilateralGamma, 0.4, 0.4, 1, 1, 0).pdf(0) == np.inf
    assert make(BilateralGamma, 0.4, 0.4, 1, 1, 0).cdf(0) == pytest.approx(0.5)
    exact = special.gamma(0.02) / special.gamma(0.51) ** 2 / 2**0.02  # ∫ of the gamma density²
    assert make(BilateralGamma, 0.51, 0.51, 1, 1, 0).pdf(0) == pytest.approx(exact, rel=1e-9)
    assert [make(TSS, 0, delta, 2).pdf(0) for delta in (0.5, 1, 2)] == [np.inf, 2, 0]


@pytest.mark.parametrize(
    ("law", "n", "bounds"),
    [
        (make(TSS, 0.5, 1, 1), 1000, [0.0367, 0.1274, 0.1206]),
        (make(CTS, 1.5, 1, 1, 1, 1, 0), 1000, [2.114, 5.867, 5.867, 3.187, 3.187, 0.0595]),
        (make(NTS, 0.5, 0, 1, 1, 0), 1000, [0.7303, 0.1024, 2.306, 1.778, 0.1766]),
        (
            make(CTS, 0.659, 0.37, 0.996, 1.218, 1.139, 0.054),
            2514,
            [0.3132, 0.2147, 0.4455, 0.4138, 0.3295, 0.0199],
        ),
        (make(CGMY, 1.5, 1, 3, 3, 0), 10_000, [8.29, 30.9, 33.2, 33.2, 0.0143]),
        (make(Normal, 1, 2), 100, [0.2, 0.2 / np.sqrt(2)]),
    ],
)
def test_cramer_rao_bounds(law, n, bounds):
    np.testing.assert_allclose(list(law.cramer_rao(n).values()), bounds, rtol=0.003)


def test_a_nearly_singular_information_still_bounds_the_mean():
    law = make(CGMY, 1.9, 1, 9, 9, 0)
    assert law.cramer_rao(100)["mu"] == pytest.approx(law.std() / 10, rel=1e-5)


def test_infinite_information_is_refused():
    with pytest.raises(ValueError, match="infinite"):
        make(BilateralGamma, 0.6, 0.5, 1, 1, 0).cramer_rao(100)


@pytest.mark.parametrize("shape", [0.014, 0.05, 3, 1e4])
def test_a_shortfall_near_the_end_of_the_support_keeps_its_digits(shape):
    p = np.array([0.025, 0.5])
    expected = shape / 2 * stats.gamma(shape + 1).cdf(stats.gamma(shape).ppf(p)) / p
    found = make(TSS, 0, shape, 2).expected_shortfall(p)
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_a_bound_that_floats_cannot_reach_is_refused_like_an_infinite_one():
    with pytest.raises(ValueError, match="Fisher information"):
        make(VarianceGamma, 0.004, 4, 0.003, 0).cramer_rao(100)
