"""Maximum likelihood, by Newton's method on the exact gradient and Hessian."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from mcstudy.estimators.base import LawMethod
from mcstudy.estimators.options import require_count
from mcstudy.estimators.problem import Problem
from mcstudy.estimators.solution import Solution, best_minimum, conclude
from mcstudy.estimators.surface import Peak, Surface
from mcstudy.numerics.jit import Floats
from mcstudy.numerics.newton import Minimum
from mcstudy.protocols import Status

_DEFAULT_STARTS = 7
_CUSP = "the density has a cusp on a data point, so standard errors are rough"
_UNBOUNDED = (
    "the likelihood is unbounded: near alpha = 0 the density has a pole, which a search can drive "
    "onto a data point (ties attract it)"
)


@dataclass(frozen=True, kw_only=True)
class MaximumLikelihood(LawMethod):
    """`starts`: how many searches to run; by default up to seven, until two or three agree."""

    starts: int | None = None

    def __post_init__(self) -> None:
        if self.starts is not None:
            require_count("starts", self.starts, 1, 1000)

    def _starts(self, problem: Problem) -> Iterator[Floats]:
        planned = problem.starts()
        yield from planned[: self.starts or _DEFAULT_STARTS]
        scatter = np.random.default_rng(0)  # the same for every sample: a fit is reproducible
        for k in range(len(planned), self.starts or 0):
            moved = planned[k % len(planned)] + scatter.normal(0, 0.4, problem.lower.size)
            yield np.clip(moved, problem.lower + 0.01, problem.upper - 0.01)

    def solve(self, problem: Problem, rng: np.random.Generator) -> Solution:
        surface, peaks = Surface(problem), list[Peak]()

        def descend(start: Floats) -> Minimum:
            # A pole is higher than any maximum, in every sample: it must not displace one.
            peaks.append(peak := surface.descend(start))
            if peak.unbounded:
                return peak.minimum._replace(jet=np.full(1, 1e300))
            return peak.minimum

        def votes(point: Floats) -> float:
            # Once a side has vanished its shape no longer matters, so searches get trapped there.
            if self.starts or problem.has_lost_a_side(point):
                return np.inf
            return 3 if problem.edges(point) else 2

        starts = takewhile(
            lambda _: self.starts or sum(peak.unbounded for peak in peaks) < 2,
            self._starts(problem),
        )
        best = best_minimum(descend, starts, votes)
        peak = next(peak for peak in peaks if peak.minimum.point is best.point)
        poles = [peak for peak in peaks if peak.unbounded]
        if poles and not best.converged:
            peak = min(poles, key=lambda pole: pole.minimum.value)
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
