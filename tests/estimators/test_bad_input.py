import numpy as np
import pandas as pd
import pytest

from mcstudy import fit
from mcstudy.estimators import METHODS, TiesWarning
from mcstudy.laws import CTS, TSS, Normal
from mcstudy.processes import TAR1

GOOD = np.random.default_rng(1).wald(1, 2, 300)  # drawn by no kernel, which would delay collection


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("x", "cause"),
    [
        (
            np.append(GOOD, np.nan),
            "1 of the sample's 301 values are NaN, the first at position 300",
        ),
        (np.append(GOOD, np.inf), "infinite"),
        (np.append(GOOD, -1), "outside the support"),
        (np.full(50, 2.0), "constant"),
        (GOOD[:2], "too few values"),
        ([], "too few values"),
        (GOOD.reshape(2, -1), "one-dimensional"),
        (["a", "b"], "real numbers"),
        (GOOD + 1j, "real numbers"),
        (np.ma.masked_greater(GOOD, 3), "masked"),
    ],
)
def test_the_cause_is_named(method, x, cause):
    with pytest.raises(ValueError, match=cause):
        fit(x, TAR1 if method.startswith(("cls", "tail")) else TSS, method)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"method": "mel"}, "unknown method 'mel'"),
        ({"method": "cls_moments"}, "fits TAR1 and TemperedAR1"),
        ({"method": "cgmm", "gama": 1}, "no option 'gama'"),
        ({"method": "cgmm", "gamma": 0}, "gamma must be a positive number"),
        ({"fixed": {"lambda": 1}}, "no parameter 'lambda'"),
        ({"fixed": {"alpha": 1}}, r"alpha must lie in \[0, 1\)"),
        ({"fixed": {"alpha": 0.5, "delta": 1, "lam": 1}}, "nothing is left"),
        ({"start": {"lam": -1}}, "start lam must lie in"),
    ],
)
def test_bad_settings(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        fit(GOOD, TSS, **arguments)


def test_an_instance_is_not_a_family():
    with pytest.raises(ValueError, match="must be a class"):
        fit(GOOD, Normal(mu=0, sigma=1))


def test_heavy_ties_get_a_warning():
    x = np.concatenate([np.random.default_rng(1).normal(size=400), np.zeros(40)])
    with pytest.warns(TiesWarning, match="0 occurs 40 times"):
        fit(x, CTS, "cgmm")


def test_the_sample_is_left_alone_and_may_be_a_series():
    x = GOOD.copy()
    assert fit(x, TSS).params == fit(pd.Series(GOOD[::-1]), TSS).params
    np.testing.assert_array_equal(x, GOOD)
