"""Derivatives by finite differences, for a function that can only be evaluated.

`Stencil` gives a search a whole jet from few evaluations. `Partial` gives one score to high
accuracy, and chooses its own steps. `quantile_slopes` turns the differences of a density into the
derivatives of its quantiles.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import expit

from mcstudy.numerics.jets import GRADIENT, VALUE, Slots, run_program
from mcstudy.numerics.jit import ZERO, Floats, Integers, compiled


@compiled
def formula_rows(program: Slots, outputs: Slots, constants: Floats, points: Floats) -> Floats:
    """A bound formula's results at each point of a stencil, without Python's cost for each."""
    rows = np.empty((len(points), outputs.size))
    for i in range(len(points)):
        results = run_program(program, outputs, constants, points[i], ZERO)
        for k in range(outputs.size):
            rows[i, k] = results[k, VALUE]
    return rows


# Jets by central differences.
#
# With steps a along coordinate i and b along j, and errors of second order in them,
#
#     fᵢ = (f(+a) − f(−a)) / 2a,      a² fᵢᵢ = f(+a) + f(−a) − 2f,
#     2ab fᵢⱼ = f(+a+b) + f(−a−b) − 2f − a² fᵢᵢ − b² fⱼⱼ,
#
# so a gradient takes 1 + 2p points and a Hessian 1 + p + p².


@cache
def _pattern(count: int, order: int) -> tuple[Floats, Floats, Integers, Integers]:
    """For unit steps: the offsets, the jet's weights on them, and the Hessian's index pairs."""
    axes, (rows, columns) = np.eye(count), np.tril_indices(count)
    mixed = rows != columns
    corners = axes[rows[mixed]] + axes[columns[mixed]]
    parts = [np.zeros((1, count)), axes, -axes, corners, -corners]
    offsets = np.concatenate(parts[: 1 + 2 * order])
    _, up, down, above, below = np.split(
        np.eye(1 + count + count**2), np.cumsum([len(part) for part in parts[:-1]])
    )
    second = (up + down)[rows]
    second[mixed] = (above + below - second[mixed] - (up + down)[columns[mixed]]) / 2
    weights = np.concatenate([np.zeros((1, up.shape[1])), (up - down) / 2, second])
    width = (1, 1 + count, len(weights))[order]  # of the jet
    return offsets, weights[:width, : len(offsets)], rows, columns


class Stencil:
    """`points` at which to evaluate; the first is the point itself, and none leaves the box.

    Near a bound the differences are taken about a centre further in, and carried back by Taylor.
    """

    def __init__(self, point: Floats, steps: Floats, lower: Floats, upper: Floats, order: int):
        offsets, self._weights, self._rows, self._columns = _pattern(point.size, order)
        centre = np.minimum(np.maximum(point, lower + steps), upper - steps) if order else point
        self._steps, self._order, self._back = steps, order, point - centre
        self._moved = bool(self._back.any())
        self.points = centre + offsets * steps
        if self._moved:
            self.points = np.concatenate([point[None], self.points]).clip(lower, upper)

    def jets(self, values: Floats) -> Floats:
        """From a row of values for each point, a jet for each column."""
        count, steps = self._steps.size, self._steps
        around = values[1:] if self._moved else values  # the centre comes first in these
        changes = around - around[0]
        jets = self._weights @ changes
        jets[0] = values[0]
        slopes, curvatures = jets[1 : 1 + count], jets[1 + count :]
        if self._order:
            slopes /= steps[:, None]
        if self._order == 2:
            curvatures /= (steps[self._rows] * steps[self._columns])[:, None]
        if self._moved and self._order == 2:
            hessian = np.empty((count, count, values.shape[1]))
            hessian[self._rows, self._columns] = hessian[self._columns, self._rows] = curvatures
            slopes += self._back @ hessian
        elif self._moved:
            second_differences = changes[1 : 1 + count] + changes[1 + count :]
            slopes += second_differences * (self._back / steps**2)[:, None]
        return np.ascontiguousarray(jets.T)


# The score ∂ log f/∂θ by sixth-order differences.
#
# A parameter's step is the one that changes the log density in the bulk by about a hundredth, so
# units do not matter. Where the fourth-order value disagrees, as next to a kink or to an end of the
# support that moves, that point is taken again with shorter steps.

LogDensities = Callable[[Floats, Floats], Floats]  # (points, rows of parameters) -> a row for each

# Offsets in steps, then the weights of order six and four.
_CENTRAL = np.array(
    [
        [-3, -2, -1, 1, 2, 3],
        np.array([-1, 9, -45, 45, -9, 1]) / 60,
        np.array([0, 1, -8, 8, -1, 0]) / 12,
    ]
)
_FORWARD = np.array(
    [
        np.arange(7),
        np.array([-147, 360, -450, 400, -225, 72, -10]) / 60,
        np.array([-25, 48, -36, 16, -3, 0, 0]) / 12,
    ]
)
_BEND = np.array([3, -8, 5, 5, -8, 3]) / 4  # of a central stencil: 0 for a cubic, 1 for −|offset|
_CHANGE = 0.01
_AGREED, _DISPUTED = 1e-7, 1e-4  # relative gaps between the two orders
_KINK = 0.01
_SHRINK, _RETRIES = 8, 9


class Partial:
    """The score of parameter k of `row`, whose range is `domain`: (low, high, closed, closed)."""

    @np.errstate(all="ignore")
    def __init__(
        self,
        densities: LogDensities,
        row: Floats,
        k: int,
        domain: tuple[float, float, bool, bool],
        bulk: Floats,
    ) -> None:
        self._densities, self._row, self._k = densities, row, k
        value, width = float(row[k]), float(np.ptp(bulk))
        rooms = value - domain[0], domain[1] - value
        # Towards an open end the law degenerates, so the distance to it bounds the step.
        most = min(
            *(room for room, closed in zip(rooms, domain[2:], strict=True) if not closed),
            domain[1] - domain[0],
            max(abs(value), width, 1.0),
        )
        self._side = 1.0 if rooms[1] >= rooms[0] else -1.0
        self._room = min(rooms)
        self._least = 4 * math.ulp(value)
        self.step = self._natural_step(bulk, _CHANGE * most)
        self.neighbour = value + self._side * self.step

    def _at(self, x: Floats, offsets: Floats) -> Floats:
        rows = np.tile(self._row, (offsets.size, 1))
        rows[:, self._k] += offsets
        return self._densities(x, rows)

    def _natural_step(self, bulk: Floats, most: float) -> float:
        step = most
        for _ in range(200):
            before, after = self._at(bulk, np.array([0, self._side * step]))
            change = float(np.sort(np.abs(after - before))[-2])
            if change < 2 * _CHANGE or step < self._least:
                break
            step *= max(_CHANGE / change, 1e-3) if math.isfinite(change) else 1e-2
        return 2.0 ** math.floor(math.log2(max(step, self._least)))  # so that θ + k·step is exact

    def _differences(self, x: Floats, step: float) -> tuple[Floats, Floats]:
        """The slope, and its relative error."""
        stencil, step = (_CENTRAL, step) if self._room > 3 * step else (_FORWARD, self._side * step)
        logs = self._at(x, stencil[0] * step)
        sixth, fourth = stencil[1:] @ (logs - logs[0]) / step
        size = np.abs(sixth) + _CHANGE / self.step
        error = np.abs(sixth - fourth) / size
        if stencil is _CENTRAL:  # both orders miss a kink in the very middle
            bend = np.abs(_BEND @ (logs - logs[0]) / step) / size
            error = np.where(bend > _KINK, bend, error)
        return np.where(np.isfinite(sixth), sixth, np.nan), np.where(error >= 0, error, np.inf)

    @np.errstate(all="ignore")
    def __call__(self, x: Floats) -> Floats:
        """NaN where no step is short enough to stay on the support."""
        step = self.step
        slopes, errors = self._differences(x, step)
        again = np.flatnonzero(errors > _AGREED)
        for _ in range(_RETRIES):
            if not again.size or (step := step / _SHRINK) < self._least:
                break
            slope, error = self._differences(x[again], step)
            # A small gap that grows is rounding; a large one is a kink still within the stencil.
            better = (error < errors[again]) | (errors[again] > _DISPUTED)
            slopes[again[better]], errors[again[better]] = slope[better], error[better]
            again = again[better & (error > _AGREED)]
        return slopes


# The derivatives of quantiles in the parameters θ, from those of the density f:
#
#     ∂q/∂θ = −(1/f(q)) ∫ ∂f/∂θ dx,   from the lower end of the support to q,
#
# by Gauss–Legendre panels between quantiles. Each panel's mass is known and the whole integral is
# 0, which tests the rule.

_EDGES = np.union1d(np.arange(-22.0, 23, 2), np.arange(-4.0, 5))  # log odds
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_MASS_TOLERANCE = (
    1e-6  # relative to the smallest tail asked for; differences of quantiles are no better
)


def quantile_slopes(
    ppf: Callable[[Floats], Floats], density_jets: Callable[[Floats], Floats], odds: Floats
) -> Floats | None:
    """First-order jets of the quantiles at these log odds; None if the rule fails its test."""
    all_odds = np.union1d(_EDGES, odds)
    levels, asked = expit(all_odds), np.searchsorted(all_odds, odds)
    edges = ppf(levels)
    if not np.isfinite(edges).all():
        return None
    half = np.diff(edges)[:, None] / 2
    nodes = edges[:-1, None] + half * (1 + _NODES)
    jets = density_jets(np.append(nodes, edges[asked]))
    panels = half * (_WEIGHTS @ jets[: nodes.size].reshape(*nodes.shape, -1))
    allowed = _MASS_TOLERANCE * expit(-np.abs(odds).max())
    mass_error = np.abs(panels[:, VALUE] - np.diff(levels)).sum()
    slopes = panels[:, GRADIENT:]
    balanced = np.abs(slopes.sum(axis=0)) <= _MASS_TOLERANCE * np.abs(slopes).sum(axis=0)
    if not (mass_error < allowed and balanced.all() and (jets[nodes.size :, VALUE] > 0).all()):
        return None
    below = np.vstack([np.zeros(slopes.shape[1]), slopes.cumsum(axis=0)])[asked]
    return np.column_stack([edges[asked], -below / jets[nodes.size :, VALUE, None]])
