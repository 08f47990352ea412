"""Inversion of the distribution function through a table, with |F(x) − u| < 1e-10.

On each interval the quantile function is a Newton polynomial in u through exact values of F
(after Derflinger, Hörmann and Leydold 2010). The rare u beyond the table are solved exactly.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import expit, logit

from mcstudy.numerics.contour.inversion import Inversion
from mcstudy.numerics.contour.quantiles import Axis, from_axis, log_odds, to_axis
from mcstudy.numerics.jit import Floats, compiled
from mcstudy.sampling.sampler import NotApplicable, Sampler

U_ERROR = 1e-10
_TERMS = 8
# Even positions are interpolated, odd ones check the result.
_POSITIONS = (1 - np.cos(np.linspace(0, np.pi, 2 * _TERMS - 1))) / 2
_FIRST_ODDS = np.linspace(-14, 14, 29)


@compiled
def _polynomial(table: Floats, row: int, u: float) -> float:
    """A row of the table holds the nodes u, then the divided differences."""
    value = table[row, 2 * _TERMS - 1]
    for k in range(_TERMS - 2, -1, -1):
        value = value * (u - table[row, k]) + table[row, _TERMS + k]
    return value


@compiled
def _fit_intervals(jets: Floats, axis: Axis, low: Floats, high: Floats) -> Floats:
    """A row of the table for each interval of the axis; NaN where it must be halved."""
    size = _POSITIONS.size
    y, x = np.empty(low.size * size), np.empty(low.size * size)
    for i in range(y.size):
        y[i] = low[i // size] * (1 - _POSITIONS[i % size]) + high[i // size] * _POSITIONS[i % size]
        x[i] = max(from_axis(axis, y[i]), x[i - 1] if i else -math.inf)
    rows = log_odds(jets, x)
    u = 1 / (1 + np.exp(-rows[:, 0]))
    table = np.zeros((low.size, 2 * _TERMS))
    for row in range(low.size):
        first, last = row * size, row * size + size - 1
        mass, reach = u[last] - u[first], max(abs(x[first] - axis.pivot), abs(x[last] - axis.pivot))
        grain = (
            4e-16 * (abs(axis.pivot) + reach * (2 + abs(y[first]))) + axis.nearest
        )  # x's resolution
        if mass < U_ERROR / 2 or x[last] - x[first] < 8 * grain:
            table[row, 0], table[row, _TERMS] = u[first], y[first + size // 2]
            continue
        for k in range(_TERMS):
            table[row, k], table[row, _TERMS + k] = u[first + 2 * k], y[first + 2 * k]
        for order in range(1, _TERMS):
            for k in range(_TERMS - 1, order - 1, -1):
                rise = table[row, _TERMS + k] - table[row, _TERMS + k - 1]
                table[row, _TERMS + k] = rise / (table[row, k] - table[row, k - order])
        for i in range(first + 1, last, 2):
            miss = abs(from_axis(axis, _polynomial(table, row, u[i])) - x[i])
            density = math.exp(rows[i, 1]) * u[i] * (1 - u[i])
            # A check counts only if it lies well between its nodes in u too.
            between = 0.15 < (u[i] - u[i - 1]) / (u[i + 1] - u[i - 1]) < 0.85
            if not (between and (miss - grain) * density < U_ERROR / 3):
                table[row, 0] = math.nan
                break
    return table


@compiled
def _look_up(table: Floats, top: float, axis: Axis, uniforms: Floats) -> Floats:
    """Quantiles; NaN beyond the table."""
    rows = len(table)
    starts = np.append(table[:, 0], math.inf)
    guide = np.zeros(min(4096, uniforms.size) + 1, np.int64)
    row = 0
    for cell in range(guide.size):
        while row + 1 < rows and starts[row + 1] < cell / max(guide.size - 1, 1):
            row += 1
        guide[cell] = row
    values = np.full(uniforms.size, math.nan)
    for i, u in enumerate(uniforms):
        if starts[0] <= u <= top:
            row = guide[int(u * (guide.size - 1))]
            while starts[row + 1] <= u:
                row += 1
            values[i] = from_axis(axis, _polynomial(table, row, u))
    return values


def quantile_table(law: Inversion) -> Callable[[Floats], Floats]:
    """The quantile function, for u in [0, 1)."""
    side, pivot, _, nearest = law.axis
    knots = law.quantiles(_FIRST_ODDS)
    if side:  # mass that floats cannot tell from the end of the support
        knots = pivot + side * np.maximum(side * (knots - pivot), 2 * nearest + 1e-15 * abs(pivot))
    edges = np.unique([to_axis(law.axis, x) for x in knots])
    low, high, parts = edges[:-1], edges[1:], list[Floats]()
    if not low.size:
        low = high = edges
    while low.size:
        if len(parts) > 1200 or low.size > 20_000:
            raise NotApplicable("its table does not reach the accuracy at these parameters")
        rows = _fit_intervals(law.values, law.axis, low, high)
        rough = np.isnan(rows[:, 0])
        parts.append(np.column_stack([low, rows])[~rough])
        middle = (low[rough] + high[rough]) / 2
        low = np.sort(np.concatenate([low[rough], middle]))
        high = np.sort(np.concatenate([middle, high[rough]]))
    table = np.concatenate(parts)
    table = np.ascontiguousarray(table[np.argsort(table[:, 0]), 1:])
    top = float(expit(law.log_odds(knots[-1:])[0]))
    if table[0, 0] > 2 * expit(_FIRST_ODDS[0]):
        table = np.vstack([np.zeros(2 * _TERMS), table])
        table[0, _TERMS] = edges[0]

    def quantiles(uniforms: Floats) -> Floats:
        values = _look_up(table, top, law.axis, uniforms)
        if (beyond := np.isnan(values)).any():
            values[beyond] = law.quantiles(logit(np.maximum(uniforms[beyond], 2**-54)))
        return values

    return quantiles


def inversion(law: Inversion) -> Sampler:
    quantiles = quantile_table(law)
    return lambda size, rng: quantiles(rng.random(size))
