"""The ends of a support that moves with the parameters, found from the log density alone.

With a density like |x − end|^(a − 1), the information about the end is infinite for a ≤ 2, and
its estimate has no normal limit (Smith 1985). For a ≤ 1 the likelihood rises all the way to where
the end meets the data, so the maximum lies on that wall.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mcstudy.estimators._core.numerical_problem import STEP, NumericalProblem
from mcstudy.numerics.jit import Floats

Flags = NDArray[np.bool_]
_SECTIONS = np.arange(1, 8) / 8
_FINEST = 1e-15  # of a section, relative to the first grid
_OUTWARD = 16.0 ** np.arange(-8, 1) * 4
_OFFSETS = np.concatenate([-_OUTWARD[::-1], [0], _OUTWARD])
_ON_IT = 1e-13  # in a coordinate
_CLOSE = 1e-6  # to an end, in the sample's scale
_UNDERFLOW = 100.0  # a log density this far below the data's has only underflowed


def _last_inside(inside: Callable[[Floats], Flags], grid: Floats) -> float:
    """The grid runs from inside to outside. NaN if it does not cross."""
    if (flags := inside(grid))[-1] or not flags.any():
        return math.nan
    last, finest = np.flatnonzero(flags)[-1], _FINEST * np.ptp(grid) / 8
    near, far = grid[last : last + 2]
    while abs(far - near) > max(finest, np.spacing(abs(near))):
        grid = np.concatenate([[near], near + (far - near) * _SECTIONS, [far]])
        last = np.flatnonzero(np.append(True, inside(grid[1:-1])))[-1]
        near, far = grid[last : last + 2]
    return float(near)


def _lost(problem: NumericalProblem, x: Floats, point: Floats, step: float) -> Flags:
    """By side (up, down), coordinate and x: whether that step leaves x outside the support."""
    moves = step * np.concatenate([np.eye(point.size), -np.eye(point.size)])
    rows = problem.rows(np.clip(point + moves, problem.lower, problem.upper))
    return np.asarray(problem.log_densities(x, rows) == -np.inf).reshape(2, point.size, x.size)


def touches(problem: NumericalProblem, point: Floats) -> bool:
    return bool(_lost(problem, problem.ordered[[0, -1]], point, _CLOSE / 10).any())


def irregular(problem: NumericalProblem, point: Floats) -> Flags:
    """The coordinates that move an end with a ≤ 2."""
    row, ends = problem.rows(point[None]), problem.ordered[[0, -1]]
    found, beyond = np.full(point.size, False), ends + (ends - ends[::-1])

    def log_density(x: Floats) -> Floats:
        return np.asarray(problem.log_densities(x, row)[0])

    for k in np.flatnonzero(log_density(beyond) == -np.inf).tolist():
        end = _last_inside(lambda x: log_density(x) > -np.inf, np.array([ends[k], beyond[k]]))
        inward = 1 if k == 0 else -1
        gap = inward * max(_CLOSE * problem.scaling.scale, 100 * np.spacing(abs(end)))
        near, far, datum = log_density(np.array([end + gap, end + 10 * gap, ends[k]]))
        if far - near <= math.log(10) and near > datum - _UNDERFLOW:
            found |= _lost(problem, np.array([end + gap]), point, STEP).any(axis=(0, 2))
    return found


def wall(problem: NumericalProblem, point: Floats) -> tuple[int, Callable[[Floats], Floats]] | None:
    """For a point next to it: a coordinate, and the move along that which puts any point on it."""
    ends = problem.ordered[[0, -1]]
    if not (ways := np.argwhere(_lost(problem, ends, point, STEP)).tolist()):
        return None
    # A location reaches the wall from anywhere, and it is the last real parameter by custom.
    domains = [problem.family.domains[name] for name in problem.free]
    down, k, end = max(ways, key=lambda way: (domains[way[1]].low == -math.inf, way[1]))
    outward = -1 if down else 1

    def onto(start: Floats) -> Floats:
        def inside(values: Floats) -> Flags:
            points = np.tile(start, (values.size, 1))
            points[:, k] = values
            return np.isfinite(problem.log_densities(ends[[end]], problem.rows(points))[:, 0])

        if inside(start[k] + outward * np.array([0, _ON_IT])).tolist() == [True, False]:
            return start  # as always, if only this coordinate moves the wall
        grid = np.clip(start[k] + outward * _OFFSETS, problem.lower[k], problem.upper[k])
        moved, value = start.copy(), _last_inside(inside, grid)
        moved[k] = start[k] if math.isnan(value) else value
        return moved

    return k, onto
