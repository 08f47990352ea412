"""MTS, KR and RDTS against their Lévy measures and their hypergeometric exponents."""

import itertools
import json

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcstudy.laws import CTS, KR, MTS, RDTS
from mcstudy.laws._core.chart import SampleSummary, Scaling
from tests.laws.cases import label, make
from tests.laws.levy_oracle import PATH

RECORDS = json.loads(PATH.read_text())
LAWS = [make({"MTS": MTS, "KR": KR, "RDTS": RDTS}[r["family"]], *r["values"]) for r in RECORDS]
EACH_FAMILY = pytest.mark.parametrize("law", LAWS[::3], ids=label)


@pytest.mark.parametrize(
    ("law", "record"), list(zip(LAWS, RECORDS, strict=True)), ids=map(label, LAWS)
)
def test_densities_and_cumulants_are_those_of_the_levy_measure(law, record):
    np.testing.assert_allclose(law.pdf(record["x"]), record["pdf"], rtol=1e-8)
    np.testing.assert_allclose([law.cumulant(k) for k in (2, 3, 4)], record["cumulants"], 1e-12)


def mts_side(z, a):
    second, third = (
        2 ** (k - (a + 3) / 2) * mp.gamma((k + 1) / 2) * mp.gamma((k - a) / 2) for k in (2, 3)
    )
    odd = third * z**3 / 6 * mp.hyp2f1(1, (3 - a) / 2, 2.5, z * z)
    return second * (1 - (1 - z * z) ** (a / 2)) / a + odd


def kr_side(z, a, p):
    return mp.gamma(-a) * ((mp.hyp2f1(p, -a, 1 + p, z) - 1) / p + a * z / (p + 1))


def rdts_side(z, a):
    return sum(
        2 ** (h - 1) * mp.gamma(h) * z**k * (mp.hyp1f1(h, k + 0.5, z * z / 2) - 1)
        for k, h in ((0, -a / 2), (1, (1 - a) / 2))
    )


def exact(side, z, *shape):
    """The closed forms have removable poles, which a nudge of 1e-20 avoids."""
    with mp.workdps(80):
        return complex(side(mp.mpc(z), *(mp.mpf(x) + mp.mpf("1e-20") for x in shape)))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    alpha=st.sampled_from([1e-4, 0.4, 1 - 1e-9, 1.0, 1.3, 1.999]),
    excess=st.sampled_from([1e-4, 0.5, 1.0, 3.7, 80.0]),
    log_distance=st.floats(-12, 12),
    angle=st.floats(0.1, 3.0),
)
def test_exponents_off_the_cut_are_hypergeometric(alpha, excess, log_distance, angle):
    z = 1 - np.exp([log_distance + 1j * angle, -0.01j * angle])
    for family, side, shape in ((MTS, mts_side, [alpha]), (KR, kr_side, [alpha, excess - alpha])):
        expected = [exact(side, point, *shape) for point in z]
        np.testing.assert_allclose(family._side_exponent(z, *shape), expected, rtol=1e-13)


@pytest.mark.parametrize("alpha", [1e-4, 0.4, 1.0, 1 + 1e-9, 1.7])
def test_the_rdts_exponent_is_hypergeometric_in_each_region(alpha):
    z = np.outer([1e-3, 1.9, 2.1, 5.2, 9.4, 9.6], np.exp([0j, 0.7j, 1.5j, -2.2j, 3.1j])).ravel()
    z = np.append(z, [2 + 1e5j, 20])
    expected, on_axis = (np.array([exact(rdts_side, x, alpha) for x in y]) for y in (z, z.real))
    error = np.abs(RDTS._side_exponent(z, alpha) - expected)
    assert (error < 1e-13 * np.maximum(np.abs(expected), np.abs(on_axis))).all()


def test_kr_tends_to_cts():
    p, t = 1e9, np.array([-3, 0.5, 2])
    kr = make(KR, 0.7, p * 2**0.7, 3 * p * 0.5**0.7, 0.5, 2, p, p, 0.1)
    np.testing.assert_allclose(kr.cf(t), make(CTS, 0.7, 1, 3, 2, 0.5, 0.1).cf(t), rtol=1e-7)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="p_minus must exceed -alpha"):
        make(KR, 0.5, 1, 1, 1, 1, 1, -0.5, 0)
    with pytest.raises(ValueError, match="on its cut"):
        MTS._log_cf(np.array([-5j]), **LAWS[0].params)


@pytest.mark.parametrize("law", LAWS[:6:3], ids=label)
def test_the_drift_is_the_slope_at_infinity(law):
    slope = law._log_cf(np.array([1e30]), **law.params)[0].imag / 1e30
    assert slope == pytest.approx(law._drift(**law.params), rel=1e-9)


@EACH_FAMILY
@pytest.mark.parametrize("a", [0.01, -3.0])
def test_affine_maps_stay_in_the_family(law, a):
    mapped, t = a * law + 2, np.array([-0.4, 0.1, 1.0]) / a
    assert type(mapped) is type(law)
    np.testing.assert_allclose(mapped.cf(t), np.exp(2j * t) * law.cf(a * t), 1e-11)


@EACH_FAMILY
def test_the_chart_holds_for_any_fixed_parameters(law):
    chart, params, scaling = law._chart, law.params, Scaling(0.3, 1.7)
    sample = SampleSummary(scaling, -0.4, 3.0, np.zeros(0), ())
    for count in range(len(params)):
        for names in itertools.combinations(params, count):
            fixed = {name: params[name] for name in names}
            point = chart.point(params, fixed, scaling)
            assert chart.guess(point, fixed, scaling) == pytest.approx(params, rel=1e-10)
            for guess in chart.guesses(sample, fixed):
                assert fixed.items() <= type(law)(**guess).params.items()


@EACH_FAMILY
def test_the_chart_is_free_of_units(law):
    point = law._chart.point(law.params, {}, Scaling(0.3, 1.7))
    moved = law._chart.point((100 * law + 5).params, {}, Scaling(35, 170))
    assert moved == pytest.approx(point, rel=1e-10)
