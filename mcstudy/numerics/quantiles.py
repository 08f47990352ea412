"""Quantiles by a bracketed Newton search, in variables that make both tails nearly straight."""

import math

import numpy as np

from mcstudy.numerics.contour import invert
from mcstudy.numerics.jit import Floats, compiled
from mcstudy.numerics.landscape import survey

Axis = tuple[float, float, float]  # side (±1 at an end of the support, or 0), pivot, width


@compiled
def natural_axis(jets: Floats) -> Axis:
    """log |x − end| where the mass lies near an end of the support, else asinh about the bulk."""
    land = survey(jets, False, 0.5)
    if land.centre - land.lowest < 1e3 * land.width:
        return 1.0, land.lowest, land.width
    if land.highest - land.centre < 1e3 * land.width:
        return -1.0, land.highest, land.width
    return 0.0, land.centre, land.width


@compiled
def to_axis(axis: Axis, x: float) -> float:
    side, pivot, width = axis
    if side != 0:
        return side * np.log(side * (x - pivot))
    ratio = (x - pivot) / width
    if math.isinf(ratio):
        return math.copysign(np.log(2 * abs(x - pivot)) - math.log(width), ratio)
    return math.asinh(ratio)


@compiled
def from_axis(axis: Axis, y: float) -> float:
    side, pivot, width = axis
    if side != 0:
        return pivot + side * math.exp(side * y)
    if abs(y) > 700:
        return pivot + math.copysign(math.exp(abs(y) + math.log(width / 2)), y)
    return pivot + width * math.sinh(y)


@compiled
def log_odds(jets: Floats, x: Floats) -> Floats:
    """For finite ascending x, a row each: log(F/(1 − F)) and the log of its derivative."""
    rows = invert(jets, 0, x, True)
    result = np.empty((x.size, 2))
    for i in range(x.size):
        near, far = rows[i, 1], np.log(-math.expm1(min(rows[i, 1], 0.0)))
        result[i, 0] = rows[i, 4] * (far - near)
        result[i, 1] = rows[i, 0] - near - far
    return result


@compiled
def solve_quantiles(jets: Floats, targets: Floats, guesses: Floats) -> Floats:
    """The x whose log odds are `targets`; a guess may be NaN."""
    axis, land = natural_axis(jets), survey(jets, False, 0.5)
    size = targets.size
    y, x = np.empty(size), np.empty(size)
    low, high, stride = np.full(size, -math.inf), np.full(size, math.inf), np.full(size, 2.0)
    for i in range(size):
        y[i] = to_axis(axis, guesses[i])
        if not math.isfinite(y[i]):
            shift = 0.8 * math.asinh(0.75 * targets[i]) * land.width
            y[i] = to_axis(axis, land.centre + shift)
        if not math.isfinite(y[i]):
            y[i] = to_axis(axis, axis[1] + axis[0] * max(land.width / 8, 1e-8 * abs(axis[1])))
        x[i] = from_axis(axis, y[i])
    active = np.arange(size)
    for attempt in range(300):
        for k in range(1, active.size):  # insertion sort: the order rarely changes
            while k > 0 and x[active[k - 1]] > x[active[k]]:
                active[k - 1], active[k] = active[k], active[k - 1]
                k -= 1
        rows = log_odds(jets, x[active])
        kept = 0
        for k in range(active.size):
            i, odds = active[k], rows[k, 0]
            if math.isnan(odds):
                x[i] = math.nan
                continue
            error = math.asinh(odds) - math.asinh(targets[i])
            if error < 0:
                low[i] = y[i]
            else:
                high[i] = y[i]
            stretch = abs(x[i] - axis[1]) if axis[0] != 0 else math.hypot(x[i] - axis[1], axis[2])
            step = -error * math.hypot(1, odds) * math.exp(-rows[k, 1] - np.log(stretch))
            done = abs(odds - targets[i]) < 1e-8
            if done:
                y[i] += step if abs(step) < 1e-3 else 0.0
            elif math.isfinite(high[i] - low[i]):
                newton = low[i] < y[i] + step < high[i] and (attempt < 8 or attempt % 2 == 0)
                y[i] = y[i] + step if newton else (low[i] + high[i]) / 2
                ends = from_axis(axis, low[i]), from_axis(axis, high[i])
                done = high[i] - low[i] < 1e-15 * abs(y[i]) or np.nextafter(*ends) == ends[1]
            elif 0 < abs(step) < stride[i] and attempt < 8:
                y[i] += step
            else:
                y[i] -= math.copysign(stride[i], error)
                stride[i] *= 2
            x[i] = from_axis(axis, y[i])
            if not done:
                x[i] = min(max(x[i], -1e308), 1e308)
                active[kept] = i
                kept += 1
        active = active[:kept]
        if kept == 0:
            break
    for lost in active:
        x[lost] = math.copysign(math.inf, x[lost]) if abs(x[lost]) == 1e308 else math.nan
    return x
