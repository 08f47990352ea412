"""Adaptive piecewise Chebyshev interpolation of a costly function v over many points.

On a panel, mapped to −1 ≤ t ≤ 1, with N nodes tₖ = cos θₖ, θₖ = π (k + ½)/N:

    v(t) ≈ Σ cₙ Tₙ(t),   cₙ = (2/N) Σ v(tₖ) cos n θₖ  (half that for n = 0),

where Tₙ is the Chebyshev polynomial of degree n < N. A panel is halved until its last coefficients
are negligible, or until it holds so few points that evaluating them directly is cheaper. So the
cost barely grows with the number of points, and a singularity costs only the logarithm of it.

Panel p starts at points[breaks[p]], and its nodes at nodes[offsets[p]]. `distinct` prepares a
sample for `Panels`, and `halved` is the step of refinement for intervals that hold no data.
"""

from collections.abc import Callable

import numpy as np

from mcstudy.numerics.jit import Floats, Integers, compiled, vectorised

_SIZE = 24  # N, which must be even: more nodes mean fewer halvings, but each wastes more
_TESTED = 2  # the last coefficients that must be small; symmetry can make a single one vanish
TOLERANCE = 1e-10  # absolute: the functions are logs, so this is a density's relative error
_NOISE = 1e-12  # the relative error of the values themselves, which no halving removes
_RUN = 1024  # points at a time, which stay in the fastest cache
_TINY = 1e-307  # for the length of a panel whose points an axis has rounded into one
_GUIDE = 0  # the entry of a row that decides the refinement; the others are its derivatives
_ANGLES = np.pi * (np.arange(_SIZE)[::-1] + 0.5) / _SIZE
_NODES = np.cos(_ANGLES)
_TO_COEFFICIENTS = np.cos(np.outer(np.arange(_SIZE), _ANGLES)) * 2 / _SIZE
_TO_COEFFICIENTS[0] /= 2


@compiled
def count_below(ascending: Floats, x: float) -> int:
    """As `np.searchsorted`, which is slow to compile."""
    low, size = 0, ascending.size
    while size > 1:
        half = size // 2
        low += half if ascending[low + half] < x else 0
        size -= half
    return low + (ascending[low] < x)


@compiled
def _lay_nodes(points: Floats, breaks: Integers) -> tuple[Floats, Integers]:
    """The nodes and offsets. A panel with at most N points has those as its nodes."""
    nodes = np.empty(_SIZE * (breaks.size - 1))
    offsets = np.empty(breaks.size, np.int64)
    offsets[0] = 0
    for panel in range(breaks.size - 1):
        first, size = breaks[panel], breaks[panel + 1] - breaks[panel]
        low, high = points[first], points[first + size - 1]
        for k in range(min(size, _SIZE)):
            direct = size <= _SIZE
            node = points[first + k] if direct else low + (high - low) * (1 + _NODES[k]) / 2
            nodes[offsets[panel] + k] = node
        offsets[panel + 1] = offsets[panel] + min(size, _SIZE)
    return nodes[: offsets[-1]], offsets


@compiled
def _cuts(
    points: Floats, breaks: Integers, offsets: Integers, values: Floats, tolerance: float
) -> Integers:
    """Where to halve the panels on which the guiding entry of `values` is not resolved."""
    cuts, count = np.empty(breaks.size, np.int64), 0
    for panel in range(breaks.size - 1):
        first, last = breaks[panel], breaks[panel + 1]
        if last - first <= _SIZE:
            continue
        error, smallest = 0.0, np.inf
        for degree in range(_SIZE - _TESTED, _SIZE):
            coefficient = 0.0
            for k in range(_SIZE):
                coefficient += _TO_COEFFICIENTS[degree, k] * values[offsets[panel] + k, _GUIDE]
                smallest = min(smallest, abs(values[offsets[panel] + k, _GUIDE]))
            error += abs(coefficient)
        if not error < tolerance + _NOISE * smallest:
            middle = count_below(points, points[first] / 2 + points[last - 1] / 2)
            cuts[count] = min(max(middle, first + 1), last - 1)
            count += 1
    return cuts[:count]


@vectorised
def _sum_weights(points: Floats, counts: Floats, breaks: Integers, offsets: Integers) -> Floats:
    """Σ count·v(t) = Σ cₙ mₙ, with moments mₙ = Σ count·Tₙ(t); and cₙ is linear in the v(tₖ)."""
    weights = np.zeros(offsets[-1])
    t, current, before = np.empty(_RUN), np.empty(_RUN), np.empty(_RUN)
    for panel in range(breaks.size - 1):
        first, size = breaks[panel], breaks[panel + 1] - breaks[panel]
        if size <= _SIZE:
            for k in range(size):
                weights[offsets[panel] + k] = counts[first + k]
            continue
        low, high = points[first], points[first + size - 1]
        moments, slope = np.zeros(_SIZE), 2 / max(high - low, _TINY)
        for start in range(first, first + size, _RUN):
            end = min(start + _RUN, first + size)
            run, run_counts = points[start:end], counts[start:end]
            for i in range(run.size):  # Tₙ₊₁ = 2 t Tₙ − Tₙ₋₁, from T₀ = 1 and T₋₁ = t
                t[i] = (run[i] - low) * slope - 1
                current[i], before[i] = run_counts[i], run_counts[i] * t[i]
            for degree in range(_SIZE):
                moment = 0.0
                for i in range(run.size):
                    moment += current[i]
                    before[i], current[i] = current[i], 2 * t[i] * current[i] - before[i]
                moments[degree] += moment
        for degree in range(_SIZE):
            for k in range(_SIZE):
                weights[offsets[panel] + k] += moments[degree] * _TO_COEFFICIENTS[degree, k]
    return weights


@vectorised
def _interpolate(
    points: Floats, breaks: Integers, offsets: Integers, values: Floats, where: Floats
) -> Floats:
    panels, width = breaks.size - 1, values.shape[1]
    coefficients = np.zeros((panels, width, _SIZE))
    ends = np.empty(panels)
    for panel in range(panels):
        ends[panel] = points[breaks[panel + 1] - 1]
        if breaks[panel + 1] - breaks[panel] > _SIZE:
            for j in range(width):
                for degree in range(_SIZE):
                    for k in range(_SIZE):
                        value = values[offsets[panel] + k, j]
                        coefficients[panel, j, degree] += _TO_COEFFICIENTS[degree, k] * value
    result, basis = np.empty((where.size, width)), np.empty(_SIZE)
    basis[0] = 1
    for i in range(where.size):
        panel = count_below(ends, where[i])
        first, last = breaks[panel], breaks[panel + 1]
        if last - first <= _SIZE:
            node = offsets[panel] + count_below(points[first:last], where[i])
            for j in range(width):
                result[i, j] = values[node, j]
            continue
        t = 2 * (where[i] - points[first]) / max(points[last - 1] - points[first], _TINY) - 1
        basis[1] = t
        for degree in range(1, _SIZE // 2):  # doubling, as the plain recurrence is serial
            basis[2 * degree] = 2 * basis[degree] * basis[degree] - 1
            basis[2 * degree + 1] = 2 * basis[degree] * basis[degree + 1] - t
        for j in range(width):
            total = 0.0
            for degree in range(_SIZE):
                total += coefficients[panel, j, degree] * basis[degree]
            result[i, j] = total
    return result


def distinct(points: Floats) -> tuple[Floats, Floats]:
    """The values and their counts, as `np.unique` gives them, but without sorting sorted points."""
    if (points[1:] < points[:-1]).any():
        points = np.sort(points)
    firsts = np.flatnonzero(np.append(True, points[1:] != points[:-1]))
    return points[firsts], np.diff(firsts, append=points.size).astype(float)


class Panels:
    """A partition of distinct ascending points, refined as functions require and then kept."""

    def __init__(self, points: Floats, breaks: Integers | None = None) -> None:
        self._points = points
        self._partition(np.array([0, points.size], dtype=np.int64) if breaks is None else breaks)

    def _partition(self, breaks: Integers) -> None:
        self._breaks = breaks
        self.nodes, self._offsets = _lay_nodes(self._points, breaks)

    def resolve(self, function: Callable[[Floats], Floats], tolerance: float = TOLERANCE) -> Floats:
        """The function's rows at `nodes`, refined until their first entry is resolved."""
        values = function(self.nodes)
        while (cuts := _cuts(self._points, self._breaks, self._offsets, values, tolerance)).size:
            known, known_values = self.nodes, values
            self._partition(np.sort(np.concatenate([self._breaks, cuts])))
            match = np.minimum(np.searchsorted(known, self.nodes), known.size - 1)
            new = known[match] != self.nodes
            values = known_values[match]
            values[new] = function(self.nodes[new])
        return values

    def interpolate(self, values: Floats, where: Floats) -> Floats:
        """Rows at `where`, which holds any of the points in any order."""
        return _interpolate(self._points, self._breaks, self._offsets, values, where)

    def sum_weights(self, counts: Floats) -> Floats:
        """Weights on `nodes` that give the interpolant's sum over the points, `counts` times."""
        return _sum_weights(self._points, counts, self._breaks, self._offsets)


def evaluate_many(function: Callable[[Floats], Floats], where: Floats) -> Floats:
    """The rows at `where` of a function of ascending points."""
    panels = Panels(np.unique(where))
    return panels.interpolate(panels.resolve(function), where)


def halved(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The ends of both halves of each of some disjoint intervals, in ascending order."""
    middle = (low + high) / 2
    return np.sort(np.concatenate([low, middle])), np.sort(np.concatenate([middle, high]))
