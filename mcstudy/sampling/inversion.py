"""Inversion of the distribution function through a table: x = F⁻¹(u), with |F(x) − u| < 1e-10.

x is measured on the law's `QuantileAxis`, as a y in which the tails are nearly straight. On each
interval y is a Newton polynomial in u, through nodes uₖ that are exact values of F:

    y(u) = c₀ + (u − u₀)(c₁ + (u − u₁)(c₂ + ...)),   with the divided differences cₖ.

Intervals are halved until points between the nodes pass a check. This is the method PINV, as the
manual of `scipy.stats.sampling.NumericalInversePolynomial` describes it. The rare u beyond the
table are solved exactly. A law without an exponent is drawn by `from_quantiles` instead.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy

from mcstudy.numerics.contour.inversion import Inversion
from mcstudy.numerics.contour.panels import halved
from mcstudy.numerics.contour.quantiles import (
    LOG_ODDS,
    LOG_SLOPE,
    QuantileAxis,
    from_axis,
    log_odds,
    to_axis,
)
from mcstudy.numerics.jit import Floats, compiled
from mcstudy.sampling.sampler import NotApplicable, Sampler

U_ERROR = 1e-10
_TERMS = 8  # of a polynomial: more would need fewer intervals, but make each draw dearer
# A row of the table is an interval: its nodes, which start at its lowest u, then its coefficients.
_NODES, _COEFFICIENTS, _ROW_SIZE = 0, _TERMS, 2 * _TERMS
# Chebyshev points of an interval. Even ones are interpolated, odd ones check the result.
_POSITIONS = (1 - np.cos(np.linspace(0, np.pi, 2 * _TERMS - 1))) / 2
# The log odds of F at the first intervals' ends: about two u in a million fall beyond them.
_FIRST_ODDS = np.linspace(-14, 14, 29)
_CHECKED_ERROR = U_ERROR / 3  # the checks need not lie where the error peaks
_OFF_NODE = 0.15  # the least share of its gap in u between a check and a node, where errors vanish
_ROUNDING = 4e-16  # relative, of the few operations that give x from y
_FEWEST_GRAINS = 8  # an interval with fewer distinct x cannot hold its nodes apart
_OFF_END = 1e-15  # relative: a few floats away from an end of the support
_MOST_HALVINGS = 1200  # enough to get from a width of 1 to the smallest float
_MOST_INTERVALS = 20_000  # that are still rough: so many mean noise, which halving does not cure
_GUIDE_CELLS = 4096  # many more than intervals, so that a search seldom takes a step
_SMALLEST_UNIFORM = 2**-54  # stands for u = 0: half of the generator's step


@compiled
def _polynomial(table: Floats, row: int, u: float) -> float:
    y = table[row, _COEFFICIENTS + _TERMS - 1]
    for k in range(_TERMS - 2, -1, -1):
        y = y * (u - table[row, _NODES + k]) + table[row, _COEFFICIENTS + k]
    return y


@compiled
def _interpolate(table: Floats, row: int, u: Floats, y: Floats, first: int) -> None:
    """Fill a row with the polynomial through every second (u, y) from `first` on."""
    for k in range(_TERMS):
        table[row, _NODES + k], table[row, _COEFFICIENTS + k] = u[first + 2 * k], y[first + 2 * k]
    for order in range(1, _TERMS):
        for k in range(_TERMS - 1, order - 1, -1):
            rise = table[row, _COEFFICIENTS + k] - table[row, _COEFFICIENTS + k - 1]
            run = table[row, _NODES + k] - table[row, _NODES + k - order]
            table[row, _COEFFICIENTS + k] = rise / run


@compiled
def _fit_intervals(jets: Floats, axis: QuantileAxis, low: Floats, high: Floats) -> Floats:
    """A row of the table for each interval of the axis; it starts with NaN if it must be halved."""
    size = _POSITIONS.size
    y, x = np.empty(low.size * size), np.empty(low.size * size)
    for i in range(y.size):
        y[i] = low[i // size] * (1 - _POSITIONS[i % size]) + high[i // size] * _POSITIONS[i % size]
        x[i] = max(from_axis(axis, y[i]), x[i - 1] if i else -math.inf)
    rows = log_odds(jets, x)
    odds, log_slopes = rows[:, LOG_ODDS], rows[:, LOG_SLOPE]
    u = np.empty(y.size)
    for i in range(u.size):
        u[i] = 1 / (1 + math.exp(-odds[i]))
    table = np.zeros((low.size, _ROW_SIZE))
    for row in range(low.size):
        first, last = row * size, row * size + size - 1
        mass, reach = u[last] - u[first], max(abs(x[first] - axis.pivot), abs(x[last] - axis.pivot))
        # The resolution of x.
        grain = _ROUNDING * (abs(axis.pivot) + reach * (2 + abs(y[first]))) + axis.nearest
        if mass < U_ERROR / 2 or x[last] - x[first] < _FEWEST_GRAINS * grain:  # a constant will do
            table[row, _NODES], table[row, _COEFFICIENTS] = u[first], y[first + size // 2]
            continue
        _interpolate(table, row, u, y, first)
        for i in range(first + 1, last, 2):
            miss = abs(from_axis(axis, _polynomial(table, row, u[i])) - x[i])
            density = math.exp(log_slopes[i]) * u[i] * (1 - u[i])
            between = _OFF_NODE < (u[i] - u[i - 1]) / (u[i + 1] - u[i - 1]) < 1 - _OFF_NODE
            if not (between and (miss - grain) * density < _CHECKED_ERROR):
                table[row, _NODES] = math.nan
                break
    return table


@compiled
def _look_up(table: Floats, top: float, axis: QuantileAxis, uniforms: Floats) -> Floats:
    """Quantiles; NaN beyond the table, which ends at u = `top`."""
    rows = len(table)
    starts = np.empty(rows + 1)
    for row in range(rows + 1):
        starts[row] = table[row, _NODES] if row < rows else math.inf
    # A guide table: for each of equal cells of u, the row from which to search.
    guide = np.empty(min(_GUIDE_CELLS, uniforms.size) + 1, np.int64)
    row = 0
    for cell in range(guide.size):
        while row + 1 < rows and starts[row + 1] < cell / max(guide.size - 1, 1):
            row += 1
        guide[cell] = row
    values = np.empty(uniforms.size)
    for i, u in enumerate(uniforms):
        if starts[0] <= u <= top:
            row = guide[int(u * (guide.size - 1))]
            while starts[row + 1] <= u:
                row += 1
            values[i] = from_axis(axis, _polynomial(table, row, u))
        else:
            values[i] = math.nan
    return values


def _first_knots(law: Inversion) -> Floats:
    """The x at the ends of the first intervals."""
    axis, knots = law.axis, law.quantiles(_FIRST_ODDS)
    if not axis.side:
        return knots
    least = 2 * axis.nearest + _OFF_END * abs(axis.pivot)  # floats cannot tell less from the end
    return axis.pivot + axis.side * np.maximum(axis.side * (knots - axis.pivot), least)


def _refined_table(law: Inversion, edges: Floats) -> Floats:
    """The rows, in ascending order, from halving the intervals between `edges` until all pass."""
    low, high = (edges[:-1], edges[1:]) if edges.size > 1 else (edges, edges)
    starts, rows = list[Floats](), list[Floats]()
    while low.size:
        if len(rows) > _MOST_HALVINGS or low.size > _MOST_INTERVALS:
            raise NotApplicable("its table does not reach the accuracy at these parameters")
        fitted = _fit_intervals(law.values, law.axis, low, high)
        rough = np.isnan(fitted[:, _NODES])
        starts.append(low[~rough])
        rows.append(fitted[~rough])
        low, high = halved(low[rough], high[rough])
    return np.concatenate(rows)[np.argsort(np.concatenate(starts))]


def inversion(law: Inversion) -> Sampler:
    """One uniform a variate, looked up in the table."""
    knots = _first_knots(law)
    edges = np.unique([to_axis(law.axis, x) for x in knots])
    table = _refined_table(law, edges)
    top = float(scipy.special.expit(law.log_odds(knots[-1:])[0]))
    # A constant row for the mass at the end.
    if table[0, _NODES] > 2 * scipy.special.expit(_FIRST_ODDS[0]):
        table = np.vstack([np.zeros(_ROW_SIZE), table])
        table[0, _COEFFICIENTS] = edges[0]

    def sample(size: int, rng: np.random.Generator) -> Floats:
        uniforms = rng.random(size)
        values = _look_up(table, top, law.axis, uniforms)
        if (beyond := np.isnan(values)).any():
            odds = scipy.special.logit(np.maximum(uniforms[beyond], _SMALLEST_UNIFORM))
            values[beyond] = law.quantiles(odds)
        return values

    return sample


def from_quantiles(quantiles: Callable[[Floats], Floats]) -> Sampler:
    """One uniform a variate, and no error of its own. `quantiles` takes the log odds of F."""

    def sample(size: int, rng: np.random.Generator) -> Floats:
        odds = scipy.special.logit(np.maximum(rng.random(size), _SMALLEST_UNIFORM))
        return quantiles(odds) if size else odds

    return sample
