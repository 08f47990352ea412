"""A sample's log-likelihood with its exact gradient and Hessian, at a cost nearly free of n.

    ℓ = Σ log f(xᵢ) ≈ Σ Wₖ log f(yₖ),   ∂ᵢℓ = Σ Wₖ fᵢ/f,   ∂ᵢ∂ⱼℓ = Σ Wₖ (fᵢⱼ/f − fᵢ fⱼ/f²)

fᵢ and fᵢⱼ are the density's derivatives in the parameters. The nodes yₖ and weights Wₖ come from
Chebyshev interpolation of log f over the sample (`panels`), on an axis that follows the
law's sharpest place; for a positive law it is log x.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import cast

import numpy as np

from mcstudy.numerics.contour.hyperbola import densities, sharpest_place
from mcstudy.numerics.contour.integral import invert
from mcstudy.numerics.contour.integrand import DENSITY
from mcstudy.numerics.contour.panels import TOLERANCE, Panels, count_below, distinct
from mcstudy.numerics.jets import GRADIENT
from mcstudy.numerics.jit import Floats, compiled

Map = Callable[[Floats], Floats]
_MARGIN = 0.1  # the share of the tolerance that the values at the nodes may use
_NEAREST = 12  # values on each side of a cusp; together, as many as a panel has nodes
_SPAN = 70.0  # over −log tolerance, the length on the axis that one panel usually resolves


def densest(points: Floats, size: int) -> Floats:
    """The shortest half of ascending points, and of that, until at most `size` are left.

    This is the half-sample mode: of n points, keep the m = ⌊n/2⌋ + 1 neighbours with the least
    range x[i + m − 1] − x[i], and repeat.
    """
    while points.size > size:
        half = points.size // 2 + 1
        first = np.argmin(points[half - 1 :] - points[: points.size - half + 1])
        points = points[first : first + half]
    return points


class _Axis:
    """y = asinh((x − centre)/width), with the first panels on it.

    Power laws hold on both sides of a density's sharpest place, down to its width. The values
    nearest to a cusp make a panel of their own, which is evaluated directly.
    """

    def __init__(self, points: Floats, centre: float, width: float, span: float) -> None:
        """`span` is the longest panel."""
        middle = int(points.searchsorted(centre))
        first, last = max(middle - _NEAREST, 0), min(middle + _NEAREST, points.size)
        self._spacing = max(centre - points[first], points[last - 1] - centre)
        self._points, self._centre, self._width = points, centre, max(width, self._spacing)
        self.y = y = points - centre
        np.arcsinh(np.multiply(y, 1 / self._width, y), y)
        ends = [0, first, last, points.size] if width < self._spacing else [0, points.size]
        breaks = set(ends)
        for low, high in pairwise(ends):
            if (
                high - low > 2 * _NEAREST
                and (count := math.ceil((y[high - 1] - y[low]) / span)) > 1
            ):
                steps = np.arange(1, count) * ((y[high - 1] - y[low]) / count)
                breaks.update(y.searchsorted(y[low] + steps).tolist())
        self.breaks, self._last = np.array(sorted(breaks)), (y, points)

    def serves(self, centre: float, width: float) -> bool:
        is_near = abs(centre - self._centre) < self._width / 2
        return is_near and 1 / 3 < max(width, self._spacing) / self._width < 3

    def back(self, y: Floats) -> Floats:
        if y is not self._last[0]:
            self._last = y, _from_axis(y, self.y, self._points, self._centre, self._width)
        return self._last[1]


@compiled
def _from_axis(nodes: Floats, y: Floats, points: Floats, centre: float, width: float) -> Floats:
    """A data point comes back exactly, as it may lie on a cusp."""
    x = np.empty(nodes.size)
    for k in range(nodes.size):
        i = min(count_below(y, nodes[k]), y.size - 1)
        x[k] = points[i] if y[i] == nodes[k] else centre + width * math.sinh(nodes[k])
    return x


@compiled
def _negative_sum(rows: Floats, weights: Floats, count: int) -> Floats:
    """The jet of −Σ weight·log f, from rows of log f and f's relative jet."""
    jet = np.zeros(rows.shape[1])
    for k in range(weights.size):
        for entry in range(jet.size):
            jet[entry] -= weights[k] * rows[k, entry]
        if jet.size > GRADIENT + count:
            entry = GRADIENT + count
            for i in range(GRADIENT, GRADIENT + count):
                for j in range(GRADIENT, i + 1):
                    jet[entry] += weights[k] * rows[k, i] * rows[k, j]
                    entry += 1
    return jet


def negative_logs(
    jets: Floats, count: int, x: Floats, kind: int = DENSITY, tolerance: float = TOLERANCE
) -> Floats:
    """For ascending x, a row each: the second-order jet of −log f, or of that of a tail."""
    if kind == DENSITY:
        rows = densities(jets, count, x, _MARGIN * tolerance)
    else:
        rows = invert(jets, count, x, kind)[:, jets.shape[1] : 2 * jets.shape[1]]
    i, j = np.nonzero(np.tri(count))
    with np.errstate(all="ignore"):  # at a pole, or outside the support
        rows[:, GRADIENT + count :] -= rows[:, GRADIENT + i] * rows[:, GRADIENT + j]
    return -rows


class Likelihood:
    """The log density is interpolated, so its sum is a weighted sum over a few nodes."""

    def __init__(self, sample: Floats, positive: bool) -> None:
        self.tolerance = TOLERANCE  # of each log density
        self._positive, self._back = positive, cast(Map, np.exp)
        self._points, self._counts = distinct(np.log(sample) if positive else sample)
        self._axis: _Axis | None = None
        self._y, self._panels = self._points, Panels(self._points)
        self._unrefined = self._panels.nodes
        self._weighted: Floats | None = None  # the nodes that `_weights` belong to

    def reset(self) -> None:
        """Forget the refinements that earlier parameter values needed."""
        if self._panels.nodes is not self._unrefined:
            self._panels = Panels(self._y, self._axis.breaks if self._axis else None)
            self._unrefined = self._panels.nodes

    def _follow(self, jets: Floats) -> None:
        """Lay the panels anew if the law has moved away from their axis."""
        centre, width = sharpest_place(jets)
        if not (math.isfinite(centre) and 0 < width < math.inf):  # no law, so any axis will do
            centre, width = 0.0, 1.0
        if not (self._axis and self._axis.serves(centre, width)):
            span = _SPAN / -math.log(self.tolerance)
            self._axis = axis = _Axis(self._points, centre, width, span)
            self._y, self._back, self._panels = axis.y, axis.back, Panels(axis.y, axis.breaks)
            self._unrefined = self._panels.nodes

    def _rows(self, jets: Floats, count: int) -> Floats:
        if not self._positive:
            self._follow(jets)
        error = _MARGIN * self.tolerance
        rows = self._panels.resolve(
            lambda y: densities(jets, count, self._back(y), error), self.tolerance
        )
        if self._panels.nodes is not self._weighted:
            self._weights = self._panels.sum_weights(self._counts)
            self._weighted = self._panels.nodes
        return rows

    def negative_log(self, jets: Floats, count: int) -> Floats:
        """The jet of minus the log-likelihood, to the order of the exponent's jets."""
        rows = self._rows(jets, count)
        return _negative_sum(rows, self._weights, count)

    def score_root(self, jets: Floats, count: int) -> Floats:
        """R with RᵀR the sum of the scores' outer products; `jets` are of first order."""
        rows = self._rows(jets, count)
        scores = self._panels.interpolate(rows, self._y)[:, GRADIENT:]
        return scores * np.sqrt(self._counts)[:, None]
