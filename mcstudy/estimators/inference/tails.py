"""Intervals for a quantile or an expected shortfall far in a tail.

The figure lies at a distance d from the sample's median. A sample that lacks large values gives
too small a d and too small an error at once, so Wald's interval flatters the risk. Both intervals
here reach further outward than inward.
"""

import math
from functools import partial
from typing import TypeGuard

import numpy as np
from scipy.special import logit, stdtrit

from mcstudy.estimators._core.numerical_surface import surface_of
from mcstudy.estimators._core.problem import Problem
from mcstudy.estimators._core.solution import Solution
from mcstudy.estimators.inference.estimands import Estimand, Named
from mcstudy.numerics.jets import GRADIENT, VALUE
from mcstudy.numerics.jit import Floats
from mcstudy.numerics.optimiser import minimise

_TAIL = 0.1  # the most probability beyond a figure that counts as a tail's
_FEW = 10  # values expected beyond it; from here on the transformed interval holds its level
# The shortfall is ∫ q(p·exp(−t)) exp(−t) dt. This rule steers a search; the end is exact.
_DEPTHS, _WEIGHTS = np.polynomial.laguerre.laggauss(4)
_POWER = 4  # of the wall that holds a search at the likelihood's contour
_TOLERANCE, _EVALUATIONS = 5e-3, 40  # in standard errors; about six evaluations are usual
_NEAR, _ROUNDS = 0.15, 3  # |r/z − 1| to extrapolate over; else the error was wrong, and is revised
_SHRINK = 0.6 ** np.arange(20)  # of a start that the quadratic model put too far out
TOO_SHORT = (
    f"the interval of a quantile or shortfall may be too short, as its tail has under {_FEW} "
    "values; mle's default one holds its level"
)


def is_in_a_tail(function: Estimand) -> TypeGuard[Named]:
    if not isinstance(function, Named) or function.level is None:
        return False
    return function.level <= _TAIL or (function.kind == "quantile" and function.level >= 1 - _TAIL)


def is_thin(function: Named, n: int) -> bool:
    """Whether a sample of this size has few values beyond the figure."""
    assert function.level is not None
    return round(n * min(function.level, 1 - function.level), 9) < _FEW


def stretched(value: float, half: float, median: float) -> tuple[float, float]:
    """Wald's interval for 1/d, given `half` = z standard errors.

    The error of d grows about as d²: a larger d means both a larger scale and a heavier tail,
    which is less certain. With w = half/d the ends are d/(1 + w) and d/(1 − w). The outer one is
    taken to third order, d·(1 + w + w² + w³), which stays finite.
    """
    if value == median or not math.isfinite(value):
        return value - half, value + half
    w = half / abs(value - median)
    low, high = sorted(median + (value - median) * x for x in (1 / (1 + w), (1 + w) * (1 + w * w)))
    return low, high


def _within_the_box(root: Floats, widths: Floats) -> Floats:
    """The covariance's root, given that no coordinate is more uncertain than its range is wide."""
    _, sizes, directions = np.linalg.svd(root / widths[:, None], full_matrices=False)
    return np.asarray(root @ directions.T / np.hypot(1, sizes))


class TailProfile:
    """The least and the greatest figure among the laws that the likelihood ratio accepts.

    With r the root of the likelihood-ratio statistic and g = log d in standard errors, an end is
    the extreme g with r ≤ z. One search finds it, of ∓g + (z/2k)·(r/z)^2k, for k = `_POWER`. That
    stops on the profile, near r = z, and gives the profile's slope there for the rest of the way.
    """

    def __init__(self, problem: Problem, solution: Solution, function: Named) -> None:
        assert function.level is not None
        self._problem, self._estimate, self._function = problem, solution.point, function
        is_quantile = function.kind == "quantile"
        depths, self._weights = (np.zeros(1), np.ones(1)) if is_quantile else (_DEPTHS, _WEIGHTS)
        self._median = problem.summary.quantiles[2]
        self._quantiles = problem.quantiles(logit(function.level * np.exp(-depths)), self._median)
        self._surface, self._box = surface_of(problem), (problem.lower, problem.upper)
        self._floor = self._surface.negative_logliks(solution.point[None])[0]
        jet = self._distance(solution.point)
        self._outward = math.copysign(1, jet[VALUE])
        root = _within_the_box(solution.root, problem.upper - problem.lower)
        spread = jet[GRADIENT:] / jet[VALUE] @ root
        self._error = float(np.linalg.norm(spread))  # of log d
        self._line = root @ spread / self._error  # on which the profile begins

    def _distance(self, point: Floats) -> Floats:
        return np.asarray(self._weights @ self._quantiles(point, 1)[:, : 1 + point.size])

    def _excess(self, point: Floats, z: float) -> float:
        """(r/z)²."""
        return max(self._surface.negative_logliks(point[None])[0] - self._floor, 0) * 2 / z**2

    def _merit(self, point: Floats, side: int, z: float, error: float) -> Floats:
        """Its jet, without the curvature of g."""
        jet, first = self._surface(point) * 2 / z**2, slice(GRADIENT, GRADIENT + point.size)
        if not np.isfinite(jet).all():
            return np.full(jet.size, np.inf)
        distance = self._outward * self._distance(point)
        if not distance[VALUE] > 0:
            return np.full(jet.size, np.inf)
        excess = max(jet[VALUE] - self._floor * 2 / z**2, 0)
        merit = z / 2 * excess ** (_POWER - 1) * jet
        i, j = np.tril_indices(point.size)
        bend = z / 2 * (_POWER - 1) * excess ** (_POWER - 2)
        merit[first.stop :] += bend * jet[first][i] * jet[first][j]
        merit[VALUE] = z / (2 * _POWER) * excess**_POWER
        merit[VALUE] -= side * math.log(distance[VALUE]) / error
        merit[first] -= side * distance[GRADIENT:] / distance[VALUE] / error
        return merit

    def _start(self, side: int, z: float) -> Floats:
        """Within the contour. On a flat ridge the line is long, and may reach another peak."""
        step = side * z * self._line
        for share in _SHRINK / max(float(np.linalg.norm(step)), 1):
            start = np.clip(self._estimate + share * step, *self._box)
            if self._excess(start, z) < 1.2 and self._outward * self._distance(start)[VALUE] > 0:
                return start
        return self._estimate

    def _end(self, side: int, z: float) -> tuple[float, bool]:
        """The outer one for `side` = 1; or else the furthest figure seen within the contour."""
        point, error = self._start(side, z), self._error
        for _ in range(_ROUNDS):
            merit = partial(self._merit, side=side, z=z, error=error)
            found = minimise(merit, point, *self._box, _TOLERANCE, limit=_EVALUATIONS)
            point, ratio = found.point, math.sqrt(self._excess(found.point, z))
            error *= min(max(ratio, 0.7), 1.3) ** (2 * _POWER - 1)  # the slope of log d in r
            if abs(ratio - 1) < _NEAR or not found.converged:
                break
        if ratio > 1 + _NEAR:
            return math.nan, False
        is_found = found.converged and ratio > 1 - _NEAR
        rest = math.exp(side * error * z * (1 - ratio)) if is_found else 1
        distance = self._function(self._problem.law(point)) - self._median
        return self._median + distance * rest, is_found

    def interval(self, value: float, half: float, level: float) -> tuple[float, float]:
        """`half` is that of Wald's interval.

        Where a search stalls, as on a cusp, the end is no nearer than the `stretched` one. From a
        boundary a search sees one of several peaks, so the outer end is no nearer than Wald's.
        """
        # This z makes the ratio's interval exact in a normal regression with as many parameters.
        n = self._problem.n
        spare = max(n - self._estimate.size, 1)
        z = math.sqrt(n * math.log1p(stdtrit(spare, (1 + level) / 2) ** 2 / spare))
        ends = list(stretched(value, z * self._error * abs(value - self._median), self._median))
        for k, way in enumerate((-1, 1)):
            end, is_found = self._end(way * int(self._outward), z)
            if way * end > way * (value if is_found else ends[k]):
                ends[k] = end
            if way == self._outward and self._problem.edges(self._estimate):
                ends[k] = way * max(way * ends[k], way * value + half)
        return float(ends[0]), float(ends[1])
