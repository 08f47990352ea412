"""From the minimum of an objective to a solution with a true status."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mcstudy.estimators._core.overidentification import JTest
from mcstudy.estimators._core.prior import Prior
from mcstudy.estimators._core.problem import Problem
from mcstudy.numerics.jit import Floats
from mcstudy.numerics.optimiser import Minimum
from mcstudy.protocols import Status

_AGREEMENT = 1e-3  # in log-likelihood, or its like
_STALLED = 1e-6  # how much lower a search that stalled must be to displace one that converged


class Draws(NamedTuple):
    """Points in the coordinates, with weights that add up to 1."""

    points: Floats
    weights: Floats

    def quantiles(self, values: Floats, level: float) -> Floats:
        """Of each column of `values`, which has a row for each draw."""
        found = []
        for column in values.T:
            weights = self.weights[order := np.argsort(column)]
            found.append(np.interp(level, np.cumsum(weights) - weights / 2, column[order]))
        return np.array(found)


@dataclass(frozen=True)
class Solution:
    """What a method returns, in the problem's coordinates."""

    point: Floats
    root: Floats  # the covariance is root · rootᵀ
    status: Status
    objective: float
    message: str
    path: Sequence[Floats] = ()
    prior: Prior | None = None
    draws: Draws | None = None  # of the posterior
    j_test: JTest | None = None  # of a minimum distance
    smooth: bool = True  # the likelihood of a family without an exponent has a Hessian here


class RawFit(NamedTuple):
    """A solution with all that turns it into a `Fit`."""

    solution: Solution
    sample: Floats
    fixed: Mapping[str, float]
    model_at: Callable[[Floats], Any]
    jacobian: Floats  # of the parameters in the coordinates
    problem: Problem | None  # None for a `ProcessMethod`, whose coordinates are the parameters


def best_minimum(minima: Iterable[Minimum], votes: Callable[[Floats], float]) -> Minimum | None:
    """The lowest; takes no more once as many have reached it as `votes` asks for there."""
    best, values = None, []
    for found in minima:
        values.append(found.value)
        margin = 0.0
        if best and found.converged != best.converged:
            margin = _STALLED if found.converged else -_STALLED
        if best is None or found.value < best.value + margin:
            best = found
        agreeing = sum(abs(value - best.value) < _AGREEMENT for value in values)
        if best.converged and agreeing >= votes(best.point):
            break
    return best


def required(best: Minimum | None) -> Minimum:
    if best is None or not np.isfinite(best.value):
        raise ValueError("no starting value gives this sample a finite objective; try start=")
    return best


def judged_on_ties(problem: Problem, solution: Solution, by_likelihood: bool) -> Solution:
    """`unbounded` if the law has collapsed onto a tied value, whatever found it."""
    if not problem.ties:
        return solution
    # A regular maximum of a likelihood gains nothing from a spike that misses the value.
    beside = not (by_likelihood and solution.smooth and solution.status is Status.OK)
    if collapse := problem.ties.collapse(problem.law(solution.point), beside):
        return replace(solution, status=Status.UNBOUNDED, message=collapse, j_test=None)
    if solution.status is Status.UNBOUNDED:
        return replace(solution, message=f"{solution.message}; {problem.ties.commonest()}")
    return solution


def conclude(
    problem: Problem,
    minimum: Minimum,
    root: Floats,
    singular: bool,
    objective: float,
    limits: Sequence[str] = (),
) -> Solution:
    notes = [*problem.edges(minimum.point), *limits]
    status = Status.BOUNDARY if notes else Status.OK
    if notes:
        notes = [f"on the boundary, where Wald intervals fail: {', '.join(notes)}"]
    if not minimum.converged:
        status = Status.NOT_CONVERGED
        notes = [f"stopped short of an optimum after {minimum.evaluations} steps; try start="]
    if singular:
        notes.append("some parameters are not identified, and their errors are lower limits")
    return Solution(minimum.point, root, status, objective, "; ".join(notes))
