"""One path of descent from a start on the real axis, and the integrals along it."""

import math

import numpy as np

from mcstudy.numerics.cgf import complex_exp
from mcstudy.numerics.contour.derivatives import fill_columns, fill_tail_columns, workspace
from mcstudy.numerics.contour.saddle import Landscape, terrain
from mcstudy.numerics.contour.segments import downhill, next_segment
from mcstudy.numerics.exponentials import BLOCK, POINTS, accumulate, fill_terms
from mcstudy.numerics.jit import ZERO, Floats, compiled

_NODES = (np.polynomial.legendre.leggauss(POINTS)[0] + 1) / 2
_WEIGHTS = np.polynomial.legendre.leggauss(POINTS)[1] / 2
_VARIATION = 14.0  # the change in h that one segment integrates to rounding error
_NEGLIGIBLE = 1e-15
_LAPLACE = 1e11  # beyond this |h|, rounding exceeds the saddlepoint approximation's error


@compiled
def _add_point(
    land: Landscape,
    chain: Floats,
    count: int,
    anchor: float,
    t: complex,
    weight: complex,
    tail_ratio: float,
    sums: Floats,
) -> None:
    """Add a single term to every row; the tail's columns get `weight / tail_ratio`."""
    width = land.jets.shape[1]
    columns, terms = np.zeros((sums.shape[1] - 2, 2 * POINTS)), np.zeros((len(sums), 2 * POINTS))
    offsets, levels = np.full(POINTS, t), np.empty(POINTS, np.complex128)
    centred, work = abs(anchor + t) <= land.radius, workspace(chain)
    fill_columns(land.jets, chain, count, anchor, offsets, centred, levels, work, columns)
    if len(columns) > width:
        fill_tail_columns(width, tail_ratio, work, columns)
    for i in range(len(sums)):
        terms[i, 0], terms[i, POINTS] = weight.imag, weight.real
    room = np.empty((len(sums), len(columns)))
    accumulate(sums, terms, columns, width if len(columns) > width else ZERO, room)


@compiled
def _remainder(
    sums: Floats, row: int, height: float, travelled: complex, s: complex, main: int
) -> float:
    """About what is left of the integral, relative to the terms so far."""
    rest = math.exp(height + math.log(abs(travelled)))
    return max(rest / sums[row, -2], rest / abs(s) / sums[row, -1] if main else 0.0)


@compiled
def march(
    land: Landscape,
    chain: Floats,
    count: int,
    x: Floats,
    anchor: float,
    start: float,
    sums: Floats,
    logs: Floats,
) -> None:
    """Integrate for all of x from one start: the integrals are exp(logs)·sums."""
    width, size = land.jets.shape[1], sums.shape[1] - 2
    main = width if size > width else 0
    columns, terms = np.empty((size, 2 * POINTS)), np.empty((BLOCK, 2 * POINTS))
    room = np.empty((BLOCK, size))
    offsets, levels = np.empty(POINTS, np.complex128), np.empty(POINTS, np.complex128)
    work, segment = workspace(chain), np.empty(6 * POINTS)
    origin, heights = terrain(land, anchor, complex(start)), np.empty(x.size)
    for i in range(x.size):
        heights[i] = origin[0].real + (origin[1] - x[i]) * start
        logs[i] = heights[i] + (origin[1] - x[i]) * anchor
    if not abs(origin[0].real) + abs((origin[1] - x[0]) * start) < _LAPLACE:
        weight = 1j * math.sqrt(math.pi / 2) / origin[3]
        _add_point(land, chain, count, anchor, complex(start), weight, 1.0, sums)
        if abs(start) > land.reach / 2 or math.isnan(logs[0]):
            logs.fill(-math.inf)
        return

    branches = [(ZERO, x.size, complex(start), origin)]
    while branches:
        first, last, t, here = branches.pop()
        budgets = (_VARIATION, _VARIATION)
        for _ in range(5000):
            direction = 1j
            if t != start:
                left = downhill(here[1] - x[first] + here[2])
                right = downhill(here[1] - x[last - 1] + here[2])
                if (left * right.conjugate()).real < -0.5:  # no one direction suits both
                    middle = first + 1
                    while middle < last - 1 and here[1] - x[middle] + here[2].real > 0:
                        middle += 1
                    branches.append((middle, last, t, here))
                    last, budgets = middle, (budgets[0], _VARIATION)
                    continue
                direction = (left + right) * (1 / abs(left + right))
            ends = (x[first], x[last - 1])
            step, there = next_segment(land, anchor, t, direction, here, ends, budgets)
            centred = abs(anchor + t) <= land.radius
            for k in range(POINTS):
                offsets[k] = t + _NODES[k] * step
            fill_columns(land.jets, chain, count, anchor, offsets, centred, levels, work, columns)
            if main:
                fill_tail_columns(width, 1.0, work, columns)
            for k in range(POINTS):
                level = levels[k] + (here[1] - origin[1]) * anchor
                for part, value in enumerate((level, offsets[k], step * _WEIGHTS[k])):
                    segment[2 * part * POINTS + k] = value.real
                    segment[(2 * part + 1) * POINTS + k] = value.imag
            for low in range(first, last, BLOCK):
                high = min(low + BLOCK, last)
                fill_terms(terms, segment, here[1], x[low:high], heights[low:high])
                accumulate(sums[low:high], terms[: high - low], columns, main, room[: high - low])
            t, here = t + step, there
            level = here[0] + (here[1] - origin[1]) * anchor
            at_first = at_last = 0.0
            while first < last:
                height = level.real + (here[1] - x[first]) * t.real - heights[first]
                at_first = _remainder(sums, first, height, t - start, anchor + t, main)
                if at_first > _NEGLIGIBLE:
                    break
                first += 1
            while first < last:
                height = level.real + (here[1] - x[last - 1]) * t.real - heights[last - 1]
                at_last = _remainder(sums, last - 1, height, t - start, anchor + t, main)
                if at_last > _NEGLIGIBLE:
                    break
                last -= 1
            if first == last:
                break
            # Where the integrand has become small, a longer and rougher segment is as good.
            budgets = (
                _VARIATION - 0.7 * math.log(min(at_first, 1.0)),
                _VARIATION - 0.7 * math.log(min(at_last, 1.0)),
            )
            if abs(anchor + t) > land.reach / 8:  # at the drift, a power s^(−decay) is left
                decay = -(t * here[2]).real - 2 * land.barrier - (main > 0)
                finite = decay > 1 + 1e-12
                for i in range(first, last):
                    weight = complex_exp(level - heights[i]) * t / (decay - 1 if finite else decay)
                    ratio = decay / (decay - 1) if finite else 1.0
                    _add_point(land, chain, count, anchor, t, weight, ratio, sums[i : i + 1])
                    if not finite and x[i] == here[1]:
                        sums[i, 0] = math.inf
                    elif not finite:  # too near a pole for floats, yet not on it
                        sums[i, 0] = sums[i, main] = math.nan
                break
        else:
            for i in range(first, last):
                sums[i, 0] = sums[i, main] = math.nan
