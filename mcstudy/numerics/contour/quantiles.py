"""Quantiles by a bracketed Newton search, in variables that make both tails nearly straight."""

import math
from typing import NamedTuple

import numpy as np

from mcstudy.numerics.contour.integral import invert
from mcstudy.numerics.contour.saddle import DENSITY, SMALLER_TAIL, survey
from mcstudy.numerics.jit import ZERO, Floats, compiled


class Axis(NamedTuple):
    """y = log |x − pivot| at an end of the support (side ±1), else asinh((x − pivot)/width)."""

    side: float
    pivot: float
    width: float
    nearest: float  # no inversion reaches nearer to the pivot: such x count as the pivot


@compiled
def natural_axis(jets: Floats) -> Axis:
    land = survey(jets, DENSITY, 0.5)
    nearest = 4e3 / land.reach
    if land.centre - land.lowest < 1e3 * land.width:
        return Axis(1.0, land.lowest, land.width, nearest)
    if land.highest - land.centre < 1e3 * land.width:
        return Axis(-1.0, land.highest, land.width, nearest)
    has_drift = land.radius < math.inf  # the one point where the density can be singular
    near = has_drift and abs(jets[1, 0] - land.centre) < 3 * land.width
    return Axis(0.0, jets[1, 0] if near else land.centre, land.width, nearest)


@compiled
def to_axis(axis: Axis, x: float) -> float:
    if axis.side != 0:
        return axis.side * np.log(axis.side * (x - axis.pivot))
    ratio = (x - axis.pivot) / axis.width
    if math.isinf(ratio):
        return math.copysign(np.log(2 * abs(x - axis.pivot)) - math.log(axis.width), ratio)
    return math.asinh(ratio)


@compiled
def from_axis(axis: Axis, y: float) -> float:
    if axis.side != 0:
        offset = axis.side * math.exp(axis.side * y)
    elif abs(y) > 20:
        offset = math.copysign(math.exp(abs(y) + math.log(axis.width / 2)), y)
    else:
        offset = axis.width * math.sinh(y)
    return axis.pivot if abs(offset) < axis.nearest else axis.pivot + offset


@compiled
def log_odds(jets: Floats, x: Floats) -> Floats:
    """For finite ascending x, a row each: log(F/(1 − F)) and the log of its derivative."""
    rows = invert(jets, ZERO, x, SMALLER_TAIL)
    result = np.empty((x.size, 2))
    for i in range(x.size):
        near, far = rows[i, 1], np.log(-math.expm1(min(rows[i, 1], 0.0)))
        result[i, 0] = rows[i, 4] * (far - near)
        result[i, 1] = rows[i, 0] - near - far
    return result


@compiled
def solve_quantiles(jets: Floats, targets: Floats, guesses: Floats, last_step: float) -> Floats:
    """The x whose log odds are `targets`; a guess may be NaN.

    The search ends with a Newton step from within `last_step`, which leaves about its square.
    """
    axis, land = natural_axis(jets), survey(jets, DENSITY, 0.5)
    size = targets.size
    y, x = np.empty(size), np.empty(size)
    low, high, stride = np.full(size, -math.inf), np.full(size, math.inf), np.full(size, 2.0)
    for i in range(size):
        y[i] = to_axis(axis, guesses[i])
        if not math.isfinite(y[i]):
            shift = 0.8 * math.asinh(0.75 * targets[i]) * land.width
            y[i] = to_axis(axis, land.centre + shift)
        if not math.isfinite(y[i]):
            y[i] = to_axis(
                axis, axis.pivot + axis.side * max(land.width / 8, 1e-8 * abs(axis.pivot))
            )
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
            stretch = (
                abs(x[i] - axis.pivot)
                if axis.side != 0
                else math.hypot(x[i] - axis.pivot, axis.width)
            )
            step = -error * math.hypot(1, odds) * math.exp(-rows[k, 1] - np.log(stretch))
            done = abs(odds - targets[i]) < last_step
            if done:
                y[i] += step if abs(step) < math.sqrt(last_step) else 0.0
            elif math.isfinite(high[i] - low[i]):
                newton = low[i] < y[i] + step < high[i] and (attempt < 8 or attempt % 2 == 0)
                y[i] = y[i] + step if newton else (low[i] + high[i]) / 2
                ends = from_axis(axis, low[i]), from_axis(axis, high[i])
                done = high[i] - low[i] < 1e-15 * abs(y[i]) or np.nextafter(*ends) == ends[1]
                done = done or ends[1] - ends[0] < 4 * axis.nearest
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


@compiled
def quantile_jets(jets: Floats, count: int, targets: Floats, guesses: Floats) -> Floats:
    """For ascending log odds, a row each: the quantile's jet, and last the density there.

    The inversion that gives the derivatives also gives a last, third-order step to the root.
    """
    values, width = jets[:, :1].copy(), jets.shape[1]
    result, x = np.full((targets.size, width + 1), math.nan), guesses
    for last_step in (5e-3, 1e-8):
        x = solve_quantiles(values, targets, x, last_step)
        for k in range(x.size):
            if not math.isfinite(x[k]):
                return result
            x[k] = max(x[k], x[max(k - 1, 0)])
        rows, worst = invert(jets, count, x, SMALLER_TAIL), 0.0
        for k in range(x.size):
            ratio = rows[k, -1] * math.exp(rows[k, width] - rows[k, 0])
            miss = 1 - math.exp(-rows[k, width]) / (1 + math.exp(rows[k, -1] * targets[k]))
            steepness = rows[k, 2 * width]
            bend = steepness * ratio * miss
            step = ratio * miss * (1 - bend / 2) if abs(bend) < 1e-3 else 0.0
            worst = max(worst, abs(miss), abs(bend))
            result[k, 0], result[k, width] = x[k] + step, math.exp(rows[k, 0] + steepness * step)
            for column in range(1, width):  # differentiate F(q(θ); θ) = p
                result[k, column] = ratio * rows[k, width + column]
            column = 1 + count
            for i in range(1, count + 1 if width > 1 + count else 0):
                for j in range(1, i + 1):
                    by_i, by_j = result[k, i], result[k, j]
                    result[k, column] -= rows[k, i] * by_j + (rows[k, j] + steepness * by_j) * by_i
                    column += 1
            for i in range(1, min(count + 1, width)):
                result[k, i] -= (rows[k, i] + steepness * result[k, i]) * step
        if worst < 1e-5:
            break
    return result
