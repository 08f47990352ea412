"""Quantiles by Newton's method, safeguarded by bisection, and their derivatives.

The quantile q of probability p is the root of

    asinh L(x) = asinh log(p/(1 − p)),   L = log(F/(1 − F)),

sought in the variable y of a `QuantileAxis`; in these variables both tails are nearly straight.
Its derivatives in the parameters θ follow from F(q(θ); θ) = p by the implicit function theorem:

    qᵢ = −Fᵢ/f,   qᵢⱼ = −(Fᵢⱼ + fᵢ qⱼ + fⱼ qᵢ + f′ qᵢ qⱼ)/f,

where F is the cdf, f the density, and a subscript i is ∂/∂θᵢ.

A spike at the drift may hold quantiles nearer to it than floats can tell, and there these terms are
huge and cancel. So such a law's quantiles are found and differentiated as distances from the drift.
"""

import math
from typing import NamedTuple

import numpy as np

from mcstudy.numerics.cgf import centred_radius, sum_terms
from mcstudy.numerics.contour.derivatives import integral_layout
from mcstudy.numerics.contour.integral import invert
from mcstudy.numerics.contour.integrand import DENSITY, SMALLER_TAIL, WIDEST_BARRIER, make_integrand
from mcstudy.numerics.exponent import DRIFT, MEAN
from mcstudy.numerics.jets import GRADIENT, VALUE
from mcstudy.numerics.jit import ZERO, Floats, compiled

LOG_ODDS, LOG_SLOPE = range(2)  # the entries of a row of `log_odds`
FULL_ACCURACY = 1e-8  # a last Newton step from this near leaves rounding error

_NEAREST = 4e3  # over the largest |s|: from here on, exp(−s x) dies out before s overflows
_END_WIDTHS = 1e3  # an end of the support further than this from the bulk does not shape the axis
_DRIFT_WIDTHS = 3  # nor does a drift further than this, which is outside the bulk
_SINH_IS_EXP = 20  # to rounding, beyond this

# The first guess is centre + _GUESS_SCALE·asinh(_GUESS_RATE·L) widths: near the normal law's at
# the median, and cautious further out. If that is outside the support, the search starts inside
# its end, by a share of the width, or of the end's own size if rounding would swallow that.
_GUESS_SCALE, _GUESS_RATE = 0.8, 0.75
_INSIDE_BY_WIDTH, _INSIDE_BY_END = 1 / 8, 1e-8
_FIRST_STRIDE = 2.0  # the longest step in y while there is no bracket; it doubles when taken
_TRUSTED_STEPS = 8  # after these, Newton's method is not converging: bisect every other step
_MAX_STEPS = 300  # ample to double across all floats and then bisect to rounding
_CLOSED_BRACKET = 1e-15  # its relative length when only rounding is left
_CLOSED_AT_PIVOT = 4  # and its length in units of `QuantileAxis.nearest`, within which x jumps
_LARGEST = 1e308  # a search that stays here has an infinite quantile

# `quantile_jets` stops the search early, since its own last step is of third order.
_ROUGH_ACCURACY = 5e-3  # a Newton step from here leaves about SMALL_MISS
SMALL_MISS = 1e-5  # a third-order step from here leaves rounding error
_SMALL_CHANGE = 1e-3  # if f changes by more over the step, its expansion is not trusted
# A law has features down to the length ℓ at which log |φ(_SPIKE_FREQUENCY/ℓ)| < _SPIKE_LOG_CF.
_SPIKE_FREQUENCY, _SPIKE_LOG_CF = 1e4, -14.0
_SPIKE_STEP, _FINEST = 1e-2, 1e-30  # between the lengths tried, and the last, in the bulk's widths


class QuantileAxis(NamedTuple):
    """y = log |x − pivot| at an end of the support (side ±1), else asinh((x − pivot)/width)."""

    side: float
    pivot: float
    width: float
    nearest: float  # no inversion reaches nearer to the pivot: such x count as the pivot


@compiled
def natural_axis(jets: Floats) -> QuantileAxis:
    integrand = make_integrand(jets, DENSITY, WIDEST_BARRIER)
    nearest = _NEAREST / integrand.reach
    if integrand.centre - integrand.lowest < _END_WIDTHS * integrand.width:
        return QuantileAxis(1.0, integrand.lowest, integrand.width, nearest)
    if integrand.highest - integrand.centre < _END_WIDTHS * integrand.width:
        return QuantileAxis(-1.0, integrand.highest, integrand.width, nearest)
    # The drift, if there is one, is the one point where the density can be singular.
    has_drift, drift = integrand.centred_radius < math.inf, jets[DRIFT, VALUE]
    near = has_drift and abs(drift - integrand.centre) < _DRIFT_WIDTHS * integrand.width
    return QuantileAxis(0.0, drift if near else integrand.centre, integrand.width, nearest)


@compiled
def to_axis(axis: QuantileAxis, x: float) -> float:
    if axis.side != 0:
        return axis.side * np.log(axis.side * (x - axis.pivot))
    ratio = (x - axis.pivot) / axis.width
    if math.isinf(ratio):
        return math.copysign(np.log(2 * abs(x - axis.pivot)) - math.log(axis.width), ratio)
    return math.asinh(ratio)


@compiled
def from_axis(axis: QuantileAxis, y: float) -> float:
    if axis.side != 0:
        offset = axis.side * math.exp(axis.side * y)
    elif abs(y) > _SINH_IS_EXP:
        offset = math.copysign(math.exp(abs(y) + math.log(axis.width / 2)), y)
    else:
        offset = axis.width * math.sinh(y)
    return axis.pivot if abs(offset) < axis.nearest else axis.pivot + offset


@compiled
def log_odds(jets: Floats, x: Floats) -> Floats:
    """For finite ascending x, a row each: log(F/(1 − F)) and the log of its derivative."""
    rows = invert(jets, ZERO, x, SMALLER_TAIL)
    layout, result = integral_layout(jets.shape[1], SMALLER_TAIL), np.empty((x.size, 2))
    for i in range(x.size):
        log_tail = rows[i, layout.main]
        log_other_tail = np.log(-math.expm1(min(log_tail, 0.0)))
        result[i, LOG_ODDS] = rows[i, layout.side] * (log_other_tail - log_tail)
        result[i, LOG_SLOPE] = rows[i, VALUE] - log_tail - log_other_tail
    return result


@compiled
def rough_quantile(target: float) -> float:
    """For these log odds, in widths of the bulk from its centre."""
    return _GUESS_SCALE * math.asinh(_GUESS_RATE * target)


@compiled
def _first_guess(
    axis: QuantileAxis, centre: float, width: float, target: float, guess: float
) -> float:
    """Where on the axis to start: at `guess`, unless that is NaN or outside the support."""
    y = to_axis(axis, guess)
    if not math.isfinite(y):
        y = to_axis(axis, centre + rough_quantile(target) * width)
    if not math.isfinite(y):
        inside = max(_INSIDE_BY_WIDTH * width, _INSIDE_BY_END * abs(axis.pivot))
        y = to_axis(axis, axis.pivot + axis.side * inside)
    return y


@compiled
def _is_closed(axis: QuantileAxis, low: float, high: float, y: float, resolution: float) -> bool:
    """Whether floats can narrow the bracket no further, in y or in x."""
    x_low, x_high = from_axis(axis, low), from_axis(axis, high)
    return (
        high - low < _CLOSED_BRACKET * abs(y)
        or np.nextafter(x_low, x_high) == x_high
        or x_high - x_low < max(_CLOSED_AT_PIVOT * axis.nearest, resolution)
    )


@compiled
def solve_quantiles(
    jets: Floats, targets: Floats, guesses: Floats, last_step: float, spike: float
) -> tuple[Floats, int]:
    """The x whose log odds are `targets`, and the number of x tried; a guess may be NaN.

    The search ends with a Newton step from within `last_step`, which leaves about its square.
    `spike` is the width of one at the drift, as a share of the bulk's: the axis then resolves it.
    """
    axis, centre = natural_axis(jets), make_integrand(jets, DENSITY, WIDEST_BARRIER).centre
    width, resolution = axis.width, 0.0
    if spike < 1 and axis.side == 0:
        axis = QuantileAxis(0.0, axis.pivot, spike * width, axis.nearest)
        resolution = _FINEST * width
    size = targets.size
    y, x = np.empty(size), np.empty(size)
    low, high = np.full(size, -math.inf), np.full(size, math.inf)
    stride = np.full(size, _FIRST_STRIDE)
    for i in range(size):
        y[i] = _first_guess(axis, centre, width, targets[i], guesses[i])
        x[i] = from_axis(axis, y[i])
    active, left, tried = np.arange(size), size, 0
    for attempt in range(_MAX_STEPS):
        for k in range(1, left):  # insertion sort: the order rarely changes
            while k > 0 and x[active[k - 1]] > x[active[k]]:
                active[k - 1], active[k] = active[k], active[k - 1]
                k -= 1
        points = np.empty(left)
        for k in range(left):
            points[k] = x[active[k]]
        rows, kept, tried = log_odds(jets, points), 0, tried + left
        for k in range(left):
            i, odds = active[k], rows[k, LOG_ODDS]
            if math.isnan(odds):
                x[i] = math.nan
                continue
            error = math.asinh(odds) - math.asinh(targets[i])
            if error < 0:
                low[i] = y[i]
            else:
                high[i] = y[i]
            offset = x[i] - axis.pivot
            dx_dy = abs(offset) if axis.side != 0 else math.hypot(offset, axis.width)
            step = -error * math.hypot(1, odds) * math.exp(-rows[k, LOG_SLOPE] - np.log(dx_dy))
            done = abs(odds - targets[i]) < last_step
            if done:
                y[i] += step if abs(step) < math.sqrt(last_step) else 0.0
            elif math.isfinite(high[i] - low[i]):
                trusted = attempt < _TRUSTED_STEPS or attempt % 2 == 0
                newton = trusted and low[i] < y[i] + step < high[i]
                y[i] = y[i] + step if newton else (low[i] + high[i]) / 2
                done = _is_closed(axis, low[i], high[i], y[i], resolution)
            elif 0 < abs(step) < stride[i] and attempt < _TRUSTED_STEPS:
                y[i] += step
            else:
                y[i] -= math.copysign(stride[i], error)
                stride[i] *= 2
            x[i] = from_axis(axis, y[i])
            if not done:
                x[i] = min(max(x[i], -_LARGEST), _LARGEST)
                active[kept] = i
                kept += 1
        left = kept
        if kept == 0:
            break
    for k in range(left):
        lost = active[k]
        x[lost] = math.copysign(math.inf, x[lost]) if abs(x[lost]) == _LARGEST else math.nan
    for i in range(size):
        if x[i] == axis.pivot:  # on a pole there are no derivatives
            x[i] += resolution
    return x, tried


@compiled
def complete_jet(
    result: Floats, rows: Floats, k: int, count: int, steepness: float, step: float
) -> None:
    """Turn −Fᵢ/f and −Fᵢⱼ/f in row k of `result`, taken `step` short of q, into qᵢ and qᵢⱼ.

    That row of `rows` holds fᵢ/f, and `steepness` is f′/f.
    """
    width, entry = result.shape[1] - 1, GRADIENT + count
    for i in range(GRADIENT, entry if width > entry else 0):
        for j in range(GRADIENT, i + 1):
            by_i, by_j = result[k, i], result[k, j]
            result[k, entry] -= rows[k, i] * by_j + (rows[k, j] + steepness * by_j) * by_i
            entry += 1
    for i in range(GRADIENT, min(GRADIENT + count, width)):  # the step moves qᵢ too
        result[k, i] -= (rows[k, i] + steepness * result[k, i]) * step


@compiled
def exponent_values(jets: Floats) -> Floats:
    """The jets of order 0."""
    values = np.empty((len(jets), GRADIENT))
    for row in range(len(jets)):
        values[row, VALUE] = jets[row, VALUE]
    return values


@compiled
def _spike_width(values: Floats) -> float:
    """That of a spike at the drift, as a share of the bulk's; 1 if there is none."""
    axis, radius, share = natural_axis(values), centred_radius(values), 1.0
    while axis.pivot == values[DRIFT, VALUE] and share > _FINEST:
        t = _SPIKE_FREQUENCY / (share * axis.width)
        if not sum_terms(values, 0.0, 1j * t, t <= radius, 1.0)[0].real > _SPIKE_LOG_CF:
            break
        share *= _SPIKE_STEP
    return share


@compiled
def quantile_jets(jets: Floats, count: int, targets: Floats, guesses: Floats) -> tuple[Floats, int]:
    """For ascending log odds, a row each: the quantile's jet, and last the density there.

    With them comes the work done, as a number of tails without derivatives.
    The inversion that gives the derivatives also gives a last, third-order step to the root.
    """
    values, width = exponent_values(jets), jets.shape[1]
    result, x = np.full((targets.size, width + 1), math.nan), guesses.copy()
    layout, spike = integral_layout(width, SMALLER_TAIL), _spike_width(values)
    jets, origin, work = jets.copy(), np.zeros(width), 0
    if spike < 1:
        for entry in range(width):
            origin[entry] = jets[DRIFT, entry]
            jets[MEAN, entry] -= origin[entry]
            jets[DRIFT, entry] = 0.0
        values = exponent_values(jets)
        for k in range(x.size):  # the drift itself is the dearest place to start
            x[k] = x[k] - origin[VALUE] if x[k] != origin[VALUE] else math.nan
    for last_step in (_ROUGH_ACCURACY, FULL_ACCURACY):
        x, tried = solve_quantiles(values, targets, x, last_step, spike)
        work += tried + 2 * x.size
        for k in range(x.size):
            if not math.isfinite(x[k]):
                return result, work
            x[k] = max(x[k], x[max(k - 1, 0)])
        rows, worst = invert(jets, count, x, SMALLER_TAIL), 0.0
        for k in range(x.size):
            log_f, log_tail, side = rows[k, VALUE], rows[k, layout.main], rows[k, layout.side]
            ratio = side * math.exp(log_tail - log_f)  # −dx/d log T, for the tail T
            miss = 1 - math.exp(-log_tail) / (1 + math.exp(side * targets[k]))  # 1 − target/T
            steepness = rows[k, layout.slope]  # f′/f
            change = steepness * ratio * miss  # of log f over a Newton step
            step = ratio * miss * (1 - change / 2) if abs(change) < _SMALL_CHANGE else 0.0
            worst = max(worst, abs(miss), abs(change))
            result[k, VALUE], result[k, width] = x[k] + step, math.exp(log_f + steepness * step)
            for entry in range(GRADIENT, width):  # differentiate F(q(θ); θ) = p
                result[k, entry] = ratio * rows[k, layout.main + entry]
            complete_jet(result, rows, k, count, steepness, step)
        if worst < SMALL_MISS:
            break
    for k in range(x.size):
        for entry in range(width):
            result[k, entry] += origin[entry]
    return result, work
