"""Densities, tails and their derivatives as Bromwich integrals along paths of descent.

    f(x) = (1/π) Im ∫ exp(K(s) − s x) ds,   from the real axis up to infinity.

The path starts at the saddle, so that accuracy is relative however far out x lies. It is a
chain of straight Gauss–Legendre segments, each aimed downhill and as long as its error bound
allows, so no grid is ever chosen. Neighbouring x share a path for as long as that suits all.
The tail on the side of the start is the same integral with a factor ±1/s.
"""

import math

import numpy as np

from mcstudy.numerics.jit import Floats, compiled, vectorised
from mcstudy.numerics.landscape import Landscape, saddle, survey, terrain
from mcstudy.numerics.terms import chain_matrix, complex_exp, reciprocal, relative_jet

_POINTS = 16
_NODES = (np.polynomial.legendre.leggauss(_POINTS)[0] + 1) / 2
_WEIGHTS = np.polynomial.legendre.leggauss(_POINTS)[1] / 2
_ELLIPSE = 1.55  # singularities stay outside this Bernstein ellipse: an error of 1e-14
_VARIATION = 14.0  # the change in h that one segment integrates to rounding error
_NEGLIGIBLE = 1e-15
_SHARED_LOSS = 10.0  # twice the log of the cancellation accepted for sharing a start
_CANCELLATION = 3e3  # beyond this, try again on a path closer to the branch cut
_LAPLACE = 1e11  # beyond this |h|, rounding exceeds the saddlepoint approximation's error


@compiled
def _clearance(land: Landscape, anchor: float, t: complex, direction: complex) -> float:
    length = math.inf
    for point in land.singular:
        if math.isfinite(point):
            gap = (point - anchor) - t
            ahead = gap.real * direction.real + gap.imag * direction.imag
            length = min(length, 2 * (_ELLIPSE * abs(gap) - ahead) / (_ELLIPSE**2 - 1))
    return length


@compiled
def _downhill(slope: complex) -> complex:
    # Never toward the real axis; upward always descends where K′ maps the half-plane to itself.
    direction = complex(-slope.real, max(slope.imag, 0.0))
    size = abs(direction)
    return complex(direction.real / size, direction.imag / size) if size > 0 else 1j


@compiled
def _stride(slope: float, bend: float, budget: float) -> float:
    """The root L of slope·L + (bend·L)²/2 = budget."""
    return 2 * budget / (slope + math.hypot(slope, math.sqrt(2 * budget) * bend))


@compiled
def _next_segment(
    land: Landscape,
    anchor: float,
    t: complex,
    direction: complex,
    here: tuple[complex, float, complex, float],
    ends: tuple[float, float],
    budgets: tuple[float, float],
) -> tuple[complex, tuple[complex, float, complex, float]]:
    """A step that suits the smallest and largest x, and the terrain where it ends."""
    length, there = -1.0, here
    for _ in range(60):
        if length < 0:
            length = _clearance(land, anchor, t, direction)
            for k in range(2):
                length = min(length, _stride(abs(here[1] - ends[k] + here[2]), here[3], budgets[k]))
        there = terrain(land, anchor, t + length * direction)
        shorter = length
        for k in range(2):
            before = (here[1] - ends[k] + here[2]) * direction * length
            after = (there[1] - ends[k] + there[2]) * direction * length
            variation = (abs(before) + abs(after)) / 2
            if not variation < 1.15 * budgets[k]:
                shorter = min(shorter, length * max(0.2, budgets[k] / variation))
            elif after.real > 2 and direction != 1j:  # past a saddle: stop at it, or turn up
                share = before.real / (before.real - after.real)
                shorter = min(shorter, share * length if -before.real * share > 1 else -1.0)
        if shorter == length:
            break
        length = shorter
        if length < 0:
            direction = 1j
    return length * direction, there


@compiled
def _fill_columns(columns: Floats, k: int, width: int, s: complex) -> None:
    """Extend a node's density columns to the tail's (1/s), the slope's (−s) and 1/s²."""
    inverse = reciprocal(s)
    for j in range(width):
        value = complex(columns[k, j], columns[_POINTS + k, j]) * inverse
        columns[k, width + j], columns[_POINTS + k, width + j] = value.real, value.imag
    for j, value in enumerate((-s, inverse * inverse)):
        columns[k, 2 * width + j], columns[_POINTS + k, 2 * width + j] = value.real, value.imag


@vectorised
def _accumulate(sums: Floats, factors: Floats, columns: Floats, width: int) -> None:
    """Add Im Σ factor·column, and to the last two entries the sizes of what was added."""
    size = columns.shape[1]
    for k in range(2 * _POINTS):
        factor = factors[k]
        for j in range(size):
            sums[j] += factor * columns[k, j]
    tail = width if size > width else 0
    for k in range(_POINTS):
        sums[size] += abs(factors[k])
        sums[size + 1] += abs(
            factors[k] * columns[k, tail] + factors[_POINTS + k] * columns[_POINTS + k, tail]
        )


@compiled
def _march(
    land: Landscape, count: int, x: Floats, anchor: float, start: float, sums: Floats, logs: Floats
) -> None:
    """Integrate for all of x from one start: the integrals are exp(logs)·sums."""
    jets, width, size = land.jets, land.jets.shape[1], sums.shape[1] - 2
    chain = chain_matrix(jets, count)
    columns, factors = np.zeros((2 * _POINTS, size)), np.zeros(2 * _POINTS)
    offsets, levels = np.empty(_POINTS, np.complex128), np.empty(_POINTS, np.complex128)
    origin = terrain(land, anchor, complex(start))
    heights = origin[0].real + (origin[1] - x) * start
    logs[:] = heights + (origin[1] - x) * anchor

    def add_point(first: int, last: int, t: complex, weight: complex, tail_ratio: complex) -> None:
        columns[:], factors[:] = 0.0, 0.0
        centred = abs(anchor + t) <= land.radius
        relative_jet(jets, chain, count, anchor, t, centred, columns[0], columns[_POINTS])
        if size > width:
            _fill_columns(columns, 0, width, (anchor + t) * tail_ratio)
        factors[0], factors[_POINTS] = weight.imag, weight.real
        for i in range(first, last):
            _accumulate(sums[i], factors, columns, width)

    if not abs(origin[0].real) + abs((origin[1] - x[0]) * start) < _LAPLACE:
        add_point(0, x.size, complex(start), 1j * math.sqrt(math.pi / 2) / origin[3], 1 + 0j)
        if abs(start) > land.reach / 2 or math.isnan(logs[0]):
            logs[:] = -math.inf
        return

    branches = [(0, x.size, complex(start), origin)]
    while branches:
        first, last, t, here = branches.pop()
        budgets = (_VARIATION, _VARIATION)
        for _ in range(5000):
            direction = 1j
            if t != start:
                left = _downhill(here[1] - x[first] + here[2])
                right = _downhill(here[1] - x[last - 1] + here[2])
                if (left * right.conjugate()).real < -0.5:  # no one direction suits both
                    middle = first + 1
                    while middle < last - 1 and here[1] - x[middle] + here[2].real > 0:
                        middle += 1
                    branches.append((middle, last, t, here))
                    last, budgets = middle, (budgets[0], _VARIATION)
                    continue
                direction = (left + right) * (1 / abs(left + right))
            ends = (x[first], x[last - 1])
            step, there = _next_segment(land, anchor, t, direction, here, ends, budgets)
            centred = abs(anchor + t) <= land.radius
            linear = here[1]
            for k in range(_POINTS):
                offsets[k] = t + _NODES[k] * step
                levels[k] = (linear - origin[1]) * anchor + relative_jet(
                    jets, chain, count, anchor, offsets[k], centred,
                    columns[k], columns[_POINTS + k],
                )  # fmt: skip
                if size > width:
                    _fill_columns(columns, k, width, anchor + offsets[k])
            for i in range(first, last):
                for k in range(_POINTS):
                    h = levels[k] + (linear - x[i]) * offsets[k] - heights[i]
                    value = complex_exp(h) * (step * _WEIGHTS[k])
                    factors[k], factors[_POINTS + k] = value.imag, value.real
                _accumulate(sums[i], factors, columns, width)
            t, here = t + step, there
            level = here[0] + (here[1] - origin[1]) * anchor
            travelled, distance = abs(t - start), abs(anchor + t)

            def remainder(i: int) -> float:
                """What is left of the integral, relative to the terms so far."""
                rest = math.exp(level.real + (here[1] - x[i]) * t.real - heights[i]) * travelled  # noqa: B023
                tail = rest / distance / sums[i, size + 1] if size > width else 0.0  # noqa: B023
                return max(rest / sums[i, size], tail)

            while first < last and not remainder(first) > _NEGLIGIBLE:
                first += 1
            while first < last and not remainder(last - 1) > _NEGLIGIBLE:
                last -= 1
            if first == last:
                break
            budgets = (
                _VARIATION - 0.7 * math.log(min(remainder(first), 1.0)),
                _VARIATION - 0.7 * math.log(min(remainder(last - 1), 1.0)),
            )
            if distance > land.reach / 8:  # at the drift: what is left is a power s^(−decay)
                barriers = land.barrier * np.isfinite(land.singular[:2]).sum()
                decay = -(t * here[2]).real - barriers - (size > width)
                excess = max(decay - 1, 1e-300 if size > width else 0.0)
                for i in range(first, last):
                    rest = complex_exp(level - heights[i]) * t
                    if decay > 1 + 1e-12:
                        add_point(i, i + 1, t, rest / excess, complex(decay / excess))
                    else:
                        add_point(i, i + 1, t, rest / decay, 1 + 0j)
                        sums[i, 0] = math.inf
                break
        else:
            sums[first:last] = math.nan


@compiled
def _integrate(land: Landscape, count: int, x: Floats, sums: Floats, logs: Floats) -> None:
    """Split x into groups that can share a start, and integrate for each."""
    groups = [(0, x.size)]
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
                    shared = gap * (high - low) / 2 < _SHARED_LOSS
            if shared:
                _march(
                    land, count, x[first:last], anchor, start, sums[first:last], logs[first:last]
                )
        if not shared:
            split = first + 1
            while split < last - 1 and x[split] <= middle:
                split += 1
            groups.append((first, split))
            groups.append((split, last))


@compiled
def invert(jets: Floats, count: int, x: Floats, tail: bool) -> Floats:
    """For finite ascending x, a row each: log f, then the rest of f's jet divided by f.

    With `tail`, the same follows for the tail T beyond x, on the side away from the centre;
    then f′/f, the mean distance from x within that tail, and the side (+1 for the upper).
    """
    width = jets.shape[1]
    size = 2 * width + 2 if tail else width
    main = width if tail else 0
    result = np.full((x.size, size + 1 if tail else size), math.nan)
    cancellation = np.full(x.size, math.inf)
    pending = np.arange(x.size)
    for barrier in (0.5, 1e-4, 1e-8, 1e-12, 1e-16, 1e-24):
        land = survey(jets, tail, barrier)
        if not (land.width > 0 and math.isfinite(land.centre)):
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
