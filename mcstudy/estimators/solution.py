"""From the minimum of an objective to a solution with a true status."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcstudy.estimators.problem import Problem
from mcstudy.numerics.jit import Floats
from mcstudy.numerics.newton import Minimum
from mcstudy.protocols import Status


@dataclass(frozen=True)
class Solution:
    """What a method returns, in the problem's coordinates."""

    point: Floats
    root: Floats  # the covariance is root · rootᵀ
    status: Status
    objective: float
    message: str
    path: Sequence[Floats] = ()


class Estimated(NamedTuple):
    """A solution with all that turns it into a `Fit`."""

    solution: Solution
    sample: Floats
    fixed: Mapping[str, float]
    model_at: Callable[[Floats], Any]
    jacobian: Floats  # of the parameters in the coordinates
    problem: Problem | None  # None for a process, whose coordinates are its parameters


def best_minimum(
    descend: Callable[[Floats], Minimum], starts: Iterable[Floats], agreement: float | None
) -> Minimum:
    """The lowest minimum; stops once a second start has come within `agreement` of it."""
    best = None
    for start in starts:
        found = descend(start)
        if best is None:
            best = found
            continue
        gap = found.value - best.value if np.isfinite(found.value) else np.inf
        # A search that stalled must be clearly lower to displace one that converged.
        if gap < (0.0 if found.converged == best.converged else 1e-6 if found.converged else -1e-6):
            best = found
        if agreement is not None and best.converged and abs(gap) < agreement:
            break
    if best is None or not np.isfinite(best.value):
        raise ValueError("no starting value gives this sample a finite objective; try start=")
    return best


def conclude(
    problem: Problem, minimum: Minimum, root: Floats, singular: bool, objective: float
) -> Solution:
    notes = problem.edges(minimum.point)
    status = Status.BOUNDARY if notes else Status.OK
    if notes:
        notes = [f"on the boundary, where Wald intervals fail: {', '.join(notes)}"]
    if not minimum.converged:
        status = Status.NOT_CONVERGED
        notes = [f"stopped short of an optimum after {minimum.evaluations} steps; try start="]
    if singular:
        notes.append("some parameters are not identified, and their errors are lower limits")
    return Solution(minimum.point, root, status, objective, "; ".join(notes))
