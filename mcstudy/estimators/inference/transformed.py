"""Wald intervals on the scale on which a parameter's range is the whole line.

With g the logarithm or the logit, the interval is g⁻¹(g(θ) ± z · g′(θ) · se).
"""

import math

import numpy as np
from scipy.special import expit, logit

from mcstudy.laws._core.domains import Interval


def transformed(value: float, half: float, domain: Interval) -> tuple[float, float]:
    """`half` is z times the standard error. On an end, it is the part of Wald's in the range."""
    low, high = domain.low, domain.high
    if half == 0 or not low < value < high or (low, high) == (-math.inf, math.inf):
        ends = np.clip([value - half, value + half], low, high)
    elif math.isfinite(high - low):
        share, steps = (value - low) / (high - low), half / (value - low) + half / (high - value)
        ends = low + (high - low) * expit(logit(share) + np.array([-steps, steps]))
    else:
        end = low if math.isfinite(low) else high
        with np.errstate(over="ignore"):
            ends = np.sort(end + (value - end) * np.exp(np.array([-half, half]) / (value - end)))
    return float(ends[0]), float(ends[1])
