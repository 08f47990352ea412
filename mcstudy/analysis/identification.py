"""Which parameters a sample of this size can say little about, and the n that they need."""

from __future__ import annotations

import math

from mcstudy.analysis.levels import Z95

OF_RANGE, OF_VALUE = 0.05, 0.25  # the standard deviation at which a parameter counts as learned
_ABOUT = 0.8  # "about as large" means at least this share


def weakness(truth: float, bound: float, low: float, high: float) -> str | None:
    """What the Cramér-Rao bound is about as large as: the parameter's "range", or its "value"."""
    if math.isfinite(high - low) and 2 * Z95 * bound >= _ABOUT * (high - low):
        return "range"
    if low == 0 and high == math.inf and 0 < _ABOUT * truth <= bound:
        return "value"
    return None


def needed_n(n: int, truth: float, bound: float, low: float, high: float) -> float:
    """At which the bound, which falls as 1 / √n, lets the parameter count as learned."""
    wanted = OF_RANGE * (high - low) if math.isfinite(high - low) else OF_VALUE * truth
    return n * min(bound / wanted, 1e100) ** 2
