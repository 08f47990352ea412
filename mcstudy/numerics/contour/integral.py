"""Densities, tails and their derivatives as Bromwich integrals along paths of descent.

    f(x) = (1/π) Im ∫ exp(K(s) − s x) ds,   from the real axis up to infinity.

The path starts at the saddle, so that accuracy is relative however far out x lies. It is a
chain of straight Gauss–Legendre segments, each aimed downhill and as long as its error bound
allows, so no grid is ever chosen. Neighbouring x share a path for as long as that suits all.
The tail on the side of the start is the same integral with a factor ±1/s.
"""

import math

import numpy as np

from mcstudy.numerics.contour.derivatives import chain_matrix
from mcstudy.numerics.contour.path import march
from mcstudy.numerics.contour.saddle import DENSITY, Landscape, saddle, survey
from mcstudy.numerics.jit import Floats, compiled

_SHARED_LOSS = 20.0  # times the barrier: twice the log of the cancellation that sharing may cost
_CANCELLATION = 1e3  # beyond this, try again on a path closer to the branch cut
_HOPELESS = 1e8  # beyond this, too few digits are left to give an answer


@compiled
def _integrate(land: Landscape, count: int, x: Floats, sums: Floats, logs: Floats) -> None:
    """Split x into groups that can share a start, and integrate for each."""
    groups, chain = [(0, x.size)], chain_matrix(land.jets, count)
    while groups:
        first, last = groups.pop()
        low, high = x[first], x[last - 1]
        middle = low + (high - low) / 2
        if land.singular[2] == 0 and low <= land.centre < high:
            middle, shared = land.centre, False
        else:
            anchor, start = saddle(land, middle)
            shared = True
            for end in (low, high):
                if shared and low != high:
                    other_anchor, other = saddle(land, end)
                    gap = abs((anchor - other_anchor) + (start - other))
                    shared = gap * (high - low) / 2 < _SHARED_LOSS * land.barrier
            if shared:
                part = slice(first, last)
                march(land, chain, count, x[part], anchor, start, sums[part], logs[part])
        if not shared:
            split = first + 1
            while split < last - 1 and x[split] <= middle:
                split += 1
            groups.append((first, split))
            groups.append((split, last))


@compiled
def invert(jets: Floats, count: int, x: Floats, mode: int) -> Floats:
    """For finite ascending x, a row each: log f, then the rest of f's jet divided by f.

    In the modes of a tail T, the same follows for T; then f′/f, the integral of the jet's last
    entry with 1/s² over T, and the side (+1 for the upper tail).
    """
    width, tail = jets.shape[1], mode != DENSITY
    size = 2 * width + 2 if tail else width
    main = width if tail else 0
    result = np.full((x.size, size + 1 if tail else size), math.nan)
    cancellation = np.full(x.size, _HOPELESS)
    pending = np.arange(x.size)
    for barrier in (0.5, 1e-4, 1e-8, 1e-12, 1e-16, 1e-24):
        land = survey(jets, mode, barrier)
        if not land.width > 0 or math.isnan(land.centre):
            break
        kept = 0
        for i in pending:
            if not land.lowest < x[i] < land.highest:
                result[i, 0] = result[i, main] = -math.inf
                if tail:
                    result[i, size] = -1.0 if x[i] <= land.lowest else 1.0
            elif cancellation[i] > _CANCELLATION:
                pending[kept] = i
                kept += 1
        pending = pending[:kept]
        if kept == 0:
            break
        sums, logs = np.zeros((kept, size + 2)), np.empty(kept)
        _integrate(land, count, x[pending], sums, logs)
        worst = 0.0
        for row in range(kept):
            i = pending[row]
            side = -1.0 if tail and x[i] <= land.centre else 1.0
            total = side * sums[row, main]
            ratio = sums[row, size + 1] / total if total > 0 else math.inf
            if logs[row] == -math.inf or total == math.inf:
                ratio = 1.0
            if ratio < cancellation[i]:
                cancellation[i] = ratio
                for j in range(size):
                    result[i, j] = sums[row, j] / sums[row, 0 if j < width else main]
                result[i, 0] = logs[row] + np.log(sums[row, 0] / math.pi)
                result[i, main] = logs[row] + np.log(total / math.pi)
                if tail:
                    result[i, size - 2] = sums[row, size - 2] / sums[row, 0]
                    result[i, size - 1], result[i, size] = sums[row, size - 1] / total, side
                if logs[row] == -math.inf:
                    result[i, 0] = result[i, main] = -math.inf
            worst = max(worst, cancellation[i])
        if worst <= _CANCELLATION:
            break
    return result
