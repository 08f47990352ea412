"""Which parameters a sample of this size can say little about."""

from __future__ import annotations

import math

from mcstudy.report.text import number
from mcstudy.study.results import Z95

_ABOUT = 0.8  # "about as large" means at least this share


def weakness(truth: float, bound: float, low: float, high: float) -> str | None:
    """Why a parameter with this Cramér-Rao bound and range is weakly identified, if it is."""
    if math.isfinite(high - low) and 2 * Z95 * bound >= _ABOUT * (high - low):
        return (
            f"an interval of ±{Z95:.2f} times the bound is {number(2 * Z95 * bound)} wide, "
            f"and its whole range is {low:g} to {high:g}"
        )
    if low == 0 and high == math.inf and 0 < _ABOUT * truth <= bound:
        return f"the bound is {number(bound)} for a true value of {truth:g}"
    return None
