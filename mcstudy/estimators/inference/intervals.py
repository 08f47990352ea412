"""Intervals other than Wald's: transformed, by the bootstrap, and by the profile likelihood."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtri

from mcstudy._validation import check
from mcstudy.estimators._core.method import Method, TiesWarning
from mcstudy.estimators._core.numerical_surface import surface_of
from mcstudy.estimators._core.problem import Problem
from mcstudy.estimators._core.solution import RawFit
from mcstudy.laws._core.chart import Axis
from mcstudy.laws._core.model import Interval
from mcstudy.numerics.jit import Floats


def transformed(value: float, half: float, domain: Interval) -> tuple[float, float]:
    """Wald's interval on the scale on which the parameter's range is the whole line.

    With g the logarithm or the logit, it is g⁻¹(g(θ) ± g′(θ) · half), where `half` is z times the
    standard error. On an end of the range, it is the part of Wald's that lies within.
    """
    low, high = domain.low, domain.high
    if half == 0 or not low < value < high or (low, high) == (-math.inf, math.inf):
        ends = np.clip([value - half, value + half], low, high)
    elif math.isfinite(high - low):
        share, steps = (value - low) / (high - low), half / (value - low) + half / (high - value)
        ends = low + (high - low) * expit(logit(share) + np.array([-steps, steps]))
    else:
        end = low if math.isfinite(low) else high
        with np.errstate(over="ignore"):
            ends = np.sort(end + (value - end) * np.exp(np.array([-half, half]) / (value - end)))
    return float(ends[0]), float(ends[1])


def percentile_intervals(
    method: Method,
    raw: RawFit,
    values: Callable[[Any], Mapping[str, float]],
    level: float,
    replications: int,
    rng: Any,
) -> tuple[dict[str, tuple[float, float]], str]:
    """Of a model's `values`, by a parametric bootstrap; and what went wrong if a refit failed."""
    check.count("replications", replications, round(2 / (1 - level)) - 1, 10**7)
    generator, rows, faults = np.random.default_rng(rng), [], []
    model = raw.model_at(raw.solution.point)
    for _ in range(replications):
        sample = model.rvs(raw.sample.size, rng=generator)
        try:
            with warnings.catch_warnings(action="ignore", category=TiesWarning):
                again = method.estimate(sample, type(model), raw.fixed, {}, generator)
        except ValueError as error:
            faults.append(f"gave no estimate ({error})")
            continue
        rows.append(values(again.model_at(again.solution.point)))
        if not again.solution.status.converged:
            faults.append(f"ended {again.solution.status}")
    note = ""
    if faults:
        note = f"{len(faults)} of {replications} bootstrap fits failed: the first {faults[0]}"
        if len(rows) < 0.9 * replications:
            raise ValueError(note)
        note += f"; the intervals rest on {len(rows)}"
    tails = [(1 - level) / 2, (1 + level) / 2]
    ends = np.quantile([list(row.values()) for row in rows], tails, axis=0, method="weibull")
    return dict(zip(rows[0], zip(*ends.tolist(), strict=True), strict=True)), note


# The profile likelihood of one parameter, and the interval within which it stays high.

_REACH = 20.0  # on a log or asinh scale: beyond it, a parameter has gone to its limit
_FRESH_STARTS = 2


class Profile:
    """Works on a scale u: the parameter itself if it is bounded, else its log or asinh."""

    def __init__(self, problem: Problem, point: Floats, loglik: float, name: str) -> None:
        self._problem, self._name, self._peak = problem, name, loglik
        self._domain = problem.family.domains[name]
        self._best = problem.law(point).params
        self.estimate = self._best[name]
        self._solved: dict[float, tuple[float, Floats]] = {}
        self._first = np.delete(point, problem.free.index(name))
        self._lay_scale(problem, point)

    def _lay_scale(self, problem: Problem, point: Floats) -> None:
        name, domain = self._name, self._domain
        typical = problem.law(problem.starts()[0]).params[name]
        if math.isfinite(domain.high):
            self._ends = problem.coordinates[problem.free.index(name)][:2]
        elif domain.low == 0:
            self._ends = (math.log(typical) - _REACH, math.log(typical) + _REACH)
        else:
            self._ends = (-_REACH, _REACH)
        self._unit = problem.scaling.scale ** (1 if name == "mu" else -1)
        self._origin = problem.scaling.centre if name == "mu" else 0.0

    def _value(self, u: float) -> float:
        if math.isfinite(self._domain.high):
            return u
        return math.exp(u) if self._domain.low == 0 else self._origin + self._unit * math.sinh(u)

    def _position(self, value: float) -> float:
        if math.isfinite(self._domain.high):
            return value
        if self._domain.low == 0:
            return math.log(value)
        return math.asinh((value - self._origin) / self._unit)

    def _fresh_starts(self, problem: Problem) -> list[Floats]:
        return problem.starts()[:_FRESH_STARTS]

    def loglik(self, value: float, suspicious: float = math.inf) -> float:
        """The maximum over the other parameters; searched afresh if it is below `suspicious`."""
        u, whole = self._position(value), self._problem
        if u in self._solved:
            return self._solved[u][0]
        if len(whole.free) == 1 and hasattr(whole.family, "logpdf"):
            law = whole.family(**whole.fixed, **{self._name: value})
            return float(law.logpdf(whole.ordered).sum())
        problem = whole.holding(self._name, value)
        surface = surface_of(problem)
        if self._solved:
            warm = self._solved[min(self._solved, key=lambda known: abs(known - u))][1]
        elif not whole.exact or (math.isfinite(self._domain.high) and self._name != "beta"):
            warm = self._first  # the other coordinates mean the same without this one
        else:
            warm = problem.point(self._best)
        best = (-math.inf, warm)
        for start in (warm, *self._fresh_starts(problem)):
            peak = surface.descend(start)
            if (height := surface.loglik(peak.minimum.value)) > best[0]:
                best = (height, peak.minimum.point)
            if best[0] >= suspicious:
                break
        self._solved[u] = best
        return best[0]

    def interval(self, level: float, stderr: float) -> tuple[float, float]:
        """An end that the likelihood does not bound is the end of the parameter's range."""
        z = float(ndtri((1 + level) / 2))
        middle = self._position(self.estimate)
        spread = abs(self._position(self.estimate + stderr) - middle) if stderr > 0 else math.inf

        def excess(u: float) -> float:
            if u == middle:
                return -z
            drop = self._peak - self.loglik(self._value(u), self._peak - z * z / 2)
            return math.sqrt(min(max(2 * drop, 0), 1e4)) - z

        def end(side: int, last: float, limit: float) -> float:
            inner, step = middle, min(1.1 * z * spread, 0.6)
            while side * (last - inner) > 0:
                outer = side * min(side * inner + step, side * last)
                if excess(outer) > 0:
                    return self._value(brentq(excess, inner, outer, xtol=1e-3 * min(step, 0.5)))
                inner, step = outer, 2 * step
            return limit

        low = end(-1, self._ends[0], float(self._domain.low))
        return low, end(1, self._ends[1], float(self._domain.high))

    def grid(self, stderr: float, size: int = 41) -> Floats:
        """Values across the 99.9% interval, or as far as is useful where that has no end."""
        middle = self._position(self.estimate)
        ends = [
            self._position(value)
            if value != limit
            else float(np.clip(last, middle - 5, middle + 5))
            for value, limit, last in zip(
                self.interval(0.999, stderr), self._domain[:2], self._ends, strict=True
            )
        ]
        return np.array([self._value(u) for u in np.linspace(ends[0], ends[1], size)])


class NumericalProfile(Profile):
    """For any range, and whatever the names mean: u is the coordinate that the range suggests."""

    def _lay_scale(self, problem: Problem, point: Floats) -> None:
        row = list(self._best).index(self._name)
        typical, *slopes = problem.parameter_jets(problem.starts()[0], 1)[row].tolist()
        self._axis = Axis(self._domain, typical, math.hypot(*slopes) or 1.0)
        low, high = self._axis.coordinate(self._name)[:2]
        self._side = 1 if self._axis.value(low) < self._axis.value(high) else -1
        self._ends = (max(low, -_REACH), min(high, _REACH))
        if self._side < 0:
            self._ends = (-self._ends[1], -self._ends[0])

    def _value(self, u: float) -> float:
        return float(self._axis.value(self._side * u))

    def _position(self, value: float) -> float:
        if value >= self._domain.high:
            return self._ends[1]
        return self._side * self._axis.position(value)

    def _fresh_starts(self, problem: Problem) -> list[Floats]:
        try:
            return super()._fresh_starts(problem)
        except ValueError:  # no law with this value has the data in its support
            return []
