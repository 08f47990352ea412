from math import inf, nan

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcstudy.report.digits import share, with_error


@pytest.mark.parametrize(
    ("value", "mcse", "shown"),
    [
        (0.03671, 0.00061, "0.0367 (0.0006)"),
        (6.54e7, 8.8e6, "6.5e7 (0.9e7)"),
        (1.23456, 0.0123, "1.235 (0.012)"),
        (-1e-5, 0.03, "0.00 (0.03)"),
        (1e-7, 1.2e-8, "1.00e-7 (0.12e-7)"),
        (1.2e-6, 9.6e-6, "0.1e-5 (1.0e-5)"),
        (1e-6, 4e-5, "0 (4e-5)"),
        (0.5, 1e-17, "0.5 (1e-17)"),
        (1.23456, 0, "1.23 (0)"),
        (1.23456, nan, "1.23 (-)"),
        (1e200, inf, "1.00e200 (inf)"),
        (nan, nan, "-"),
        (-inf, nan, "-inf"),
    ],
)
def test_digits_follow_the_error(value, mcse, shown):
    assert with_error(value, mcse) == shown


@given(st.floats(-1e300, 1e300), st.floats(1e-300, 1e300))
def test_rounding_stays_within_the_error(value, mcse):
    shown, error = (float(x.strip("()")) for x in with_error(value, mcse).split())
    assert abs(shown - value) <= max(0.26 * mcse, 1e-9 * abs(value))
    assert error == pytest.approx(mcse, rel=0.34)


def test_one_miss_is_not_rounded_to_full_coverage():
    assert [share(x, 0.03)[0] for x in (1, 0.998, 0.002)] == ["100", "99.8", "0.2"]
