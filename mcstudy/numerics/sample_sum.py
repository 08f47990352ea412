"""Sums of log densities over a sample, for several laws at once, at a cost nearly free of n.

They are weighted sums over the nodes of `Panels`, which fall back to the data themselves about a
kink or a value that is not finite. No node lies on a panel's end, so the least and the greatest
value, which a moving support loses first, are always taken directly.

`SampleSum` does that. `ShiftedSums` serves one density, with its cusp on many data points in turn.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from mcstudy.numerics.contour.panels import Panels, distinct
from mcstudy.numerics.jit import Floats, compiled

_FEW = 100  # distinct values, up to which nodes save nothing
_MANY_ROWS = 25  # beyond which it pays to refine on the first alone, every time


class _OffSupport(Exception):
    """An end of the sample has no density, so there is nothing to refine."""


class SampleSum:
    """`function(x, rows)` gives a row of values for each row of parameters."""

    def __init__(
        self, function: Callable[[Floats, Floats], Floats], ordered: Floats, positive: bool
    ) -> None:
        self._function = function
        self.points, self.counts = distinct(ordered)
        self.direct = self.points.size <= _FEW
        if self.direct:
            return
        # Power tails and exponential ones are both smooth in asinh x.
        low, self._centre, high = self.points[np.arange(1, 4) * self.points.size // 4]
        self._width, self._positive, inner = (high - low) / 2, positive, self.points[1:-1]
        self._y = np.log(inner) if positive else np.arcsinh((inner - self._centre) / self._width)
        self.direct = not (self._y[1:] > self._y[:-1]).all()
        self._panels: Panels | None = None

    def reset(self) -> None:
        """Forget the refinements that earlier laws needed."""
        self._panels = None

    def exact(self, rows: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self._function(self.points, rows) @ self.counts

    def _resolved(self, panels: Panels, rows: Floats) -> tuple[Floats, Floats]:
        """The values at the nodes, and the sum over the two ends."""
        ends = np.empty(len(rows))

        def at(y: Floats) -> Floats:
            x = np.empty(y.size + 2)
            x[1:-1] = np.exp(y) if self._positive else self._centre + self._width * np.sinh(y)
            x[0], x[-1] = self.points[0], self.points[-1]
            values = self._function(x, rows)
            ends[:] = values[:, 0] * self.counts[0] + values[:, -1] * self.counts[-1]
            if not np.isfinite(ends[0]):
                raise _OffSupport
            return np.array(values[:, 1:-1].T, order="C")

        return panels.resolve(at), ends

    def __call__(self, rows: Floats) -> Floats:
        """The sum for each row. The first decides the nodes, so the others must be close to it."""
        if self.direct:
            return self.exact(rows)
        panels, nodes = self._panels or Panels(self._y), self._panels and self._panels.nodes
        self._panels = None  # until the weights match them
        with np.errstate(all="ignore"):
            try:
                if len(rows) > (1 if nodes is None else _MANY_ROWS):
                    self._resolved(panels, rows[:1])
                values, ends = self._resolved(panels, rows)
            except _OffSupport:
                self._panels = panels if panels.nodes is nodes else None
                return np.full(len(rows), -np.inf)
            if panels.nodes is not nodes:
                self._weights = panels.sum_weights(self.counts[1:-1])
            self._panels = panels
            return self._weights @ values + ends


# Sums over a sample of a function with a cusp, for the cusp on each of many data points:
#
#     Sⱼ = Σᵢ v(xᵢ − xⱼ) ≈ Σₖ Wⱼₖ v(uₖ)
#
# On either side of 0, v is smooth in log |u|, so it is interpolated there on Chebyshev panels of
# equal width; u = 0 is a node of its own. The weights W do not depend on v: one table of v(uₖ)
# gives all the sums as a matrix product. Values far from the xⱼ enter in groups, each by its
# Gauss rule.

_WIDTH, _SIZE = 2.5, 12  # of a panel, in log |u| and in nodes: a log density is good to about 1e-7
_GROUP = 0.15  # a group's width over its distance; the Gauss rule's error is about 1e-7 u⁴ v⁗
_NODES = chebpts1(_SIZE)
_TO_COEFFICIENTS = np.linalg.inv(chebvander(_NODES, _SIZE - 1))


def _grouped(distances: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """For ascending distances, two a group, with weights that keep its first three moments."""
    if not distances.size:
        return distances, counts
    edges = np.exp(np.arange(np.log(distances[0]), np.log(distances[-1]), _GROUP))
    first = np.unique(np.append(0, np.searchsorted(distances[:-1], edges)))
    total = np.add.reduceat(counts, first)
    mean = np.add.reduceat(counts * distances, first) / total
    deviations = distances - np.repeat(mean, np.diff(first, append=distances.size))
    squares = counts * deviations * deviations
    variance = np.add.reduceat(squares, first) / total + (1e-10 * mean) ** 2  # never 0
    tilt = np.add.reduceat(squares * deviations, first) / (2 * total * variance)
    half = np.sqrt(variance + tilt * tilt)
    nodes = np.stack([mean + tilt - half, mean + tilt + half], axis=1)
    weights = np.stack([half + tilt, half - tilt], axis=1) * (total / (2 * half))[:, None]
    return nodes.ravel(), weights.ravel()


class ShiftedSums:
    """For distinct ascending points, at least two, of which each occurs `counts` times."""

    def __init__(self, points: Floats, counts: Floats) -> None:
        self._points, self._counts = points, counts
        nearest, farthest = np.log([np.diff(points).min(), points[-1] - points[0]])
        self._panels = int((farthest - nearest) / _WIDTH) + 1  # on each side
        self._lowest = farthest - _WIDTH * self._panels
        steps = np.arange(self._panels)[:, None] + (1 + _NODES) / 2
        side = np.exp(self._lowest + _WIDTH * steps.ravel())
        self.nodes = np.concatenate([-side[::-1], [0.0], side])

    def weights(self, first: int, size: int) -> Floats:
        """W: a row for each of points[first : first + size], and a column for each of `nodes`."""
        end = self._points.size
        last = min(first + size, end)
        above = self._one_side(self._points, self._counts, first, last)
        below = self._one_side(-self._points[::-1], self._counts[::-1], end - last, end - first)
        return np.hstack([below[::-1, ::-1], self._counts[first:last, None], above])

    def _one_side(self, points: Floats, counts: Floats, first: int, last: int) -> Floats:
        """The weights of the values that lie above each of points[first:last]."""
        near = points[first:last] - points[last - 1]
        far, far_counts = _grouped(points[last:] - points[last - 1], counts[last:])
        values, counts = np.append(near, far), np.append(counts[first:last], far_counts)
        moments = _moments(near.size, values, counts, self._lowest, self._panels)
        return (moments @ _TO_COEFFICIENTS).reshape(near.size, -1)


@compiled
def _moments(size: int, values: Floats, counts: Floats, lowest: float, panels: int) -> Floats:
    """For each of the first `size` values and each panel, Σ count·Tₙ over the values above it."""
    moments = np.zeros((size * panels, _SIZE))
    for row in range(size):
        for k in range(row + 1, values.size):
            if values[k] > values[row]:
                steps = (math.log(values[k] - values[row]) - lowest) / _WIDTH
                panel = min(max(int(steps), 0), panels - 1)
                t = 2 * (steps - panel) - 1
                before, current = counts[k] * t, counts[k]
                for degree in range(_SIZE):
                    moments[row * panels + panel, degree] += current
                    before, current = current, 2 * t * current - before
    return moments
