"""Maximum likelihood, by Newton's method on the exact gradient and Hessian."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mcstudy._validation import check
from mcstudy.estimators._core.likelihood_surface import Peak, Surface
from mcstudy.estimators._core.method import LawMethod
from mcstudy.estimators._core.problem import Problem
from mcstudy.estimators._core.solution import Solution, best_minimum, conclude, required
from mcstudy.numerics.jit import Floats
from mcstudy.numerics.newton import Minimum
from mcstudy.protocols import Status

_DEFAULT_STARTS = 7  # all that a two-sided family plans
_VOTES, _VOTES_ON_AN_EDGE = 2, 3  # starts that must agree; an edge holds searches more easily
_ENOUGH_POLES = 2  # searches that run into one, after which more are no use
_SCATTER, _CLEARANCE = 0.4, 0.01  # of further starts about the planned ones, and from the edges
_CUSP = "the density has a cusp on a data point, so standard errors are rough"
_UNBOUNDED = (
    "the likelihood is unbounded: near alpha = 0 the density has a pole, which a search can drive "
    "onto a data point (ties attract it)"
)


@dataclass(frozen=True, kw_only=True)
class MaximumLikelihood(LawMethod):
    """`starts`: how many searches to run; by default up to seven, until two or three agree."""

    starts: int | None = None
    maximises_likelihood: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.starts is not None:
            check.count("starts", self.starts, 1, 1000)

    def _starts(self, problem: Problem) -> Iterator[Floats]:
        planned = problem.starts()
        yield from planned[: self.starts or _DEFAULT_STARTS]
        scatter = np.random.default_rng(0)  # the same for every sample: a fit is reproducible
        for k in range(len(planned), self.starts or 0):
            moved = planned[k % len(planned)] + scatter.normal(0, _SCATTER, problem.lower.size)
            yield np.clip(moved, problem.lower + _CLEARANCE, problem.upper - _CLEARANCE)

    def solve(self, problem: Problem, rng: np.random.Generator) -> Solution:
        surface, maxima, poles = Surface(problem), list[Peak](), list[Peak]()

        def searches() -> Iterator[Minimum]:
            # A pole is higher than any maximum, in every sample, so it takes no part in the vote.
            for start in self._starts(problem):
                peak = surface.descend(start)
                (poles if peak.unbounded else maxima).append(peak)
                if not peak.unbounded:
                    yield peak.minimum
                elif len(poles) == _ENOUGH_POLES and not self.starts:
                    return

        def votes(point: Floats) -> float:
            if self.starts or problem.is_trapped(point):
                return np.inf
            return _VOTES_ON_AN_EDGE if problem.edges(point) else _VOTES

        best = best_minimum(searches(), votes)
        if poles and not (best and best.converged):
            peak = min(poles, key=lambda pole: pole.minimum.value)
        else:
            peak = next(peak for peak in maxima if peak.minimum is required(best))
        peak = surface.at_the_mode(peak)
        objective = -surface.loglik(peak.minimum.value)
        solution = conclude(problem, peak.minimum, *surface.covariance_root(peak), objective)
        solution = replace(solution, path=peak.path)
        if peak.unbounded:
            message = f"{_UNBOUNDED}; method='cgmm' is not affected"
            return replace(solution, status=Status.UNBOUNDED, message=message)
        notes = [solution.message, _CUSP if peak.on_cusp else ""]
        notes.append(f"this is a local maximum, and elsewhere {_UNBOUNDED}" if poles else "")
        return replace(solution, message="; ".join(filter(None, notes)))
