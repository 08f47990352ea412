"""`a * law + b`."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mcstudy
from mcstudy.laws import TSS, CentredTSS, Law, Stable, TARInnovation
from mcstudy.laws.affine import Affine
from tests.laws.cases import LAWS, label, make

GAMMA = make(TSS, 0, 3, 2)
ONE_SIDED = (TSS, CentredTSS, TARInnovation)


@pytest.mark.parametrize("law", LAWS, ids=label)
@pytest.mark.parametrize(("a", "b"), [(2.5, 0), (-0.4, 1.5)])
def test_it_is_the_law_of_the_mapped_variable(law, a, b):
    mapped, x, t = a * law + b, law.ppf([0.05, 0.4, 0.9]), np.array([-0.7, 0.2])
    has_rule = type(law)._affine is not Law._affine
    assert (type(mapped) is type(law)) == (has_rule and (a > 0 or not isinstance(law, ONE_SIDED)))
    assert mapped.pdf(a * x + b) * abs(a) == pytest.approx(law.pdf(x), rel=1e-7)
    tail = mapped.cdf if a > 0 else mapped.sf
    assert tail(a * x + b) == pytest.approx([0.05, 0.4, 0.9], rel=1e-7)
    assert mapped.cf(t) == pytest.approx(np.exp(1j * b * t) * law.cf(a * t), abs=1e-8)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(-6, 6), st.sampled_from([-1, 1]), st.floats(-100, 100))
def test_cumulants_follow_the_map(power, sign, b):
    a = sign * 10**power
    for law in [law for law in LAWS if law._has_exponent and not isinstance(law, Stable)]:
        mean, variance, skewness = (a * law + b).stats("mvs")
        assert mean == pytest.approx(a * law.mean() + b, rel=1e-9, abs=1e-9 * abs(a))
        assert variance == pytest.approx(a * a * law.var(), rel=1e-9, abs=0)
        assert skewness == pytest.approx(sign * law.stats("s"), abs=1e-9)


def test_every_spelling():
    law = make(Stable, 1, 0.5, 1, 3)
    assert 2 * law == law * 2 == law / 0.5 == np.float64(2) * law == make(Stable, 1, 0.5, 2, 6)
    assert 1 + law == law + 1 == law - -1 == np.int64(1) + law == make(Stable, 1, 0.5, 1, 4)
    assert 1 - law == -law + 1 == np.float32(1) - law == make(Stable, 1, -0.5, 1, -2)
    assert (GAMMA + 1) - 1 == GAMMA
    assert make(TSS, 0, 3, 1) == -2 * -GAMMA


@pytest.mark.parametrize(
    ("operation", "error", "message"),
    [
        (lambda: 0 * GAMMA, ValueError, "constant"),
        (lambda: GAMMA / 0, ZeroDivisionError, "divided by 0"),
        (lambda: GAMMA * math.inf, ValueError, "finite"),
        (lambda: math.nan + GAMMA, ValueError, "finite"),
        (lambda: GAMMA + GAMMA, TypeError, "real number, not by TSS"),
        (lambda: "2" * GAMMA, TypeError, "real number"),
        (lambda: np.ones(2) * GAMMA, TypeError, "real number"),
        (lambda: 1e300 * make(CentredTSS, 1.5, 1, 1), ValueError, "floating point"),
    ],
)
def test_bad_operands_are_named(operation, error, message):
    with pytest.raises(error, match=message):
        operation()


def test_a_reflected_gamma_law_is_pearson_iii():
    law, twin = 1 - GAMMA, stats.pearson3(-2 / 3**0.5, -0.5, 3**0.5 / 2)
    x = np.array([-4, -1, 0.5])
    assert isinstance(law, Affine)
    assert law.support() == (-np.inf, 1)
    assert law.logpdf(x) == pytest.approx(twin.logpdf(x))
    assert law.cdf(x, method="frft") == pytest.approx(twin.cdf(x), abs=1e-6)
    assert law.ppf([0.1, 0.8]) == pytest.approx(twin.ppf([0.1, 0.8]))
    assert law.stats("mvsk") == pytest.approx(twin.stats("mvsk"))
    assert law.moment(2) == pytest.approx(1)
    shortfall = 1 - 1.5 * stats.gamma.sf(stats.gamma.isf(0.05, 3), 4) / 0.05
    assert law.expected_shortfall(0.05) == pytest.approx(shortfall, rel=1e-9)
    assert np.array_equal(
        law.rvs(5, 1, "double_rejection"), 1 - GAMMA.rvs(5, 1, "double_rejection")
    )
    assert law.at_time(2) == 2 - make(TSS, 0, 6, 2)
    slope = 2 / (1 - x) - 2
    assert law.score(x)[:, -2:] == pytest.approx(np.column_stack([1 + (1 - x) * slope, slope]))
    assert pickle.loads(pickle.dumps(law)) == law


def test_the_map_is_known_to_the_bound():
    law = make(TSS, 0.5, 1, 1)
    assert (law + 1).cramer_rao(9) == pytest.approx({**law.cramer_rao(9), "factor": 0, "shift": 0})


def test_it_is_a_scenario_but_no_family_to_fit(tmp_path):
    law = 5 - GAMMA
    estimators = {"mean": lambda x: {"shift": x.mean() + 1.5}}
    study = mcstudy.Study(
        scenarios={"a": law}, n=300, estimators=estimators, replications=4, seed=1
    )
    rmse = study.run(tmp_path / "a.zarr").rmse.sel(parameter="shift").item()
    assert 0 < rmse < 3 * law.std() / 300**0.5
    with pytest.raises(ValueError, match="no family to fit"):
        mcstudy.fit(law.rvs(50, 1), type(law))


@pytest.mark.parametrize("method", ["mle", "cgmm"])
def test_a_study_that_would_fit_it_is_refused_when_built(method):
    law = 1 - mcstudy.laws.TSS(alpha=0.5, delta=1, lam=1)
    with pytest.raises(ValueError, match="shifted TSS is no family to fit"):
        mcstudy.Study(scenarios={"a": law}, n=50, estimators=[method], replications=2, seed=1)
