"""Penalised maximum likelihood: the mode of the posterior, in unconstrained coordinates.

Where the data identify the parameters it is the MLE. Where they do not, the prior holds the
estimate off the edges, and the fitted law is closer to the truth than the MLE's.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import ClassVar

import numpy as np

from mcstudy._validation import check
from mcstudy.estimators._core.likelihood_surface import Surface
from mcstudy.estimators._core.method import LawMethod
from mcstudy.estimators._core.numerical_surface import surface_of
from mcstudy.estimators._core.prior import PolelessPrior, Prior
from mcstudy.estimators._core.problem import Problem
from mcstudy.estimators._core.solution import Solution, conclude, required
from mcstudy.laws.base import Law
from mcstudy.numerics.jets import VALUE
from mcstudy.numerics.jit import Floats
from mcstudy.protocols import Status

_CLEARANCE = 1e-3  # of a start from the edges, where the penalty is infinite
_SMALLER_JUMPS, _CLEAR_OF_A_POLE = 0.9 ** np.arange(20), 1.3
_HELD_OFF = (
    "the likelihood has a pole nearby, so the prior was made to vanish there; that thins the "
    "tails, and the intervals are too short"
)
_UNBOUNDED = (
    "the density has a pole, which a search can drive onto a data point (ties attract it), and "
    "the prior did not prevent that; method='cgmm' is not affected"
)


@dataclass(frozen=True, kw_only=True)
class PenalisedLikelihood(LawMethod):
    """Penalised maximum likelihood estimation: the method "pmle".

    It is the posterior's mode in unconstrained coordinates u (logits and logarithms)::

        û maximises Σ log f(x[i]; u) + log prior(u)

    The prior keeps a weakly identified fit off the edges, and fades where the data speak. Its
    parts are independent and unit-free. The standardised mean and log variance have N(0, 10²),
    which is all but flat, and the options set the rest.

    Parameters
    ----------
    alpha_prior : (float, float), default (1, 1)
        The two positive shapes of a beta law over the range of each stability index.
    share_prior : (float, float), default (2, 2)
        The same for the upper side's share of the variance, NTS's correlation with its clock,
        and rho.
    jump_prior : (float, float), default (0, 1)
        The mean and the positive standard deviation of a normal law for the log size of each
        side's jumps, √(κ₄/κ₂), in standard deviations of the sample. For NTS the size is its
        clock's coefficient of variation.

    Notes
    -----
    The bilateral and variance gamma and the generalised hyperbolic law (GH) have a pole that this
    prior allows. A search that runs into it is repeated under a prior that vanishes there. That
    has the factor (1 − 1/(δ₊ + δ₋))², or for GH `share_prior` on the way from the skew t to the
    variance gamma limit. The fit says so, and its standard errors are too small.

    References
    ----------
    The prior is mcstudy's own. For the idea, see Chung, Rabe-Hesketh, Dorie, Gelman and Liu
    (2013), "A nondegenerate penalized likelihood estimator for variance parameters in multilevel
    models".

    Examples
    --------
    >>> import mcstudy
    >>> from mcstudy.laws import TSS
    >>> x = TSS(alpha=0.5, delta=1, lam=1).rvs(2000, rng=1)
    >>> fit = mcstudy.fit(x, TSS, "pmle", jump_prior=(0, 1.5))
    >>> round(fit.params["alpha"], 2), round(fit.stderr["alpha"], 2)
    (0.52, 0.02)
    """

    alpha_prior: Sequence[float] = (1.0, 1.0)
    share_prior: Sequence[float] = (2.0, 2.0)
    jump_prior: Sequence[float] = (0.0, 1.0)
    revision: ClassVar[int] = 2
    has_prior: ClassVar[bool] = True
    intervals: ClassVar[str] = "transformed"

    def __post_init__(self) -> None:
        for name in ("alpha_prior", "share_prior", "jump_prior"):
            if np.shape(pair := getattr(self, name)) != (2,):
                raise ValueError(f"{name} must be two numbers, not {pair!r}")
            first = check.number if name == "jump_prior" else check.positive
            checked = first(f"{name}[0]", pair[0]), check.positive(f"{name}[1]", pair[1])
            object.__setattr__(self, name, checked)

    def _check_family(self, family: type[Law], fixed: Collection[str]) -> None:
        kinds = {coordinate.kind for coordinate in family._chart.coordinates(()).values()}
        if not (family._has_exponent or any(kinds)):
            raise ValueError(
                f"{self.name}'s prior is on stability indices, shares and jump sizes, and "
                f"{family.__name__} has none of them; use mle"
            )
        if not family._chart.finite_variance and (family._has_exponent or "jump" in kinds):
            raise ValueError(
                f"{self.name}'s prior is in standard deviations, which {family.__name__} lacks; "
                "mle identifies its parameters well"
            )

    @property
    def _shapes(self) -> dict[str, Sequence[float]]:
        return {"index": self.alpha_prior, "share": self.share_prior, "jump": self.jump_prior}

    def solve(self, problem: Problem, rng: np.random.Generator) -> Solution:
        mode = self._mode(problem)
        if mode.status is not Status.UNBOUNDED:
            return mode
        if problem.ties and problem.ties.collapse(problem.law(mode.point)):
            return mode  # no prior outweighs many equal values
        if (guard := self._against_poles(problem, mode.point)) is None:
            return mode
        held = self._search(problem, *guard)
        if not held.status.converged:
            return mode
        return replace(held, message="; ".join(filter(None, [_HELD_OFF, held.message])))

    def _against_poles(self, problem: Problem, pole: Floats) -> tuple[Prior, list[Floats]] | None:
        """A prior that vanishes at the pole, with starts clear of it, if there is one."""
        coordinates = problem.coordinates
        if not problem.exact:  # the pole is a limit on an edge, as variance gamma is of GH
            shares = [
                x._replace(kind="share") if not x.kind and x.flat_beyond <= value <= x.high else x
                for x, value in zip(coordinates, pole, strict=True)
            ]
            return (
                None if shares == coordinates else (Prior(shares, self._shapes), problem.starts())
            )
        if any(x.kind == "index" for x in coordinates):
            return None
        decay = Surface(problem).decay
        # Smaller jumps at the same variance are more frequent, which rounds the pole off.
        jumps = np.array([x.kind == "jump" for x in coordinates])
        starts: list[Floats] = []
        for start in (pole, *problem.starts()):
            trials = (np.where(jumps, share * start, start) for share in _SMALLER_JUMPS)
            starts += islice((x for x in trials if decay(x) > _CLEAR_OF_A_POLE), 1)
        return (PolelessPrior(coordinates, self._shapes, decay), starts) if starts else None

    def _mode(self, problem: Problem) -> Solution:
        return self._search(problem, Prior(problem.coordinates, self._shapes), problem.starts())

    def _search(self, problem: Problem, prior: Prior, starts: list[Floats]) -> Solution:
        surface, peaks = surface_of(problem, prior), []
        inside = problem.lower + _CLEARANCE, problem.upper - _CLEARANCE
        starts = [np.clip(start, *inside) for start in starts]
        # The prior fills the flat ridges that hold the MLE's searches, so one search will do.
        for start in sorted(starts, key=lambda start: prior.penalty(start)[VALUE]):
            peaks.append(surface.descend(start))
            if peaks[-1].minimum.converged and not peaks[-1].unbounded:
                break
        peak = min(peaks, key=lambda x: (not x.minimum.converged, x.minimum.value))
        required(peak.minimum)
        peak = surface.at_the_mode(peak)
        objective = -surface.loglik(peak.minimum.value)
        solution = conclude(problem, peak.minimum, *surface.covariance_root(peak), objective)
        if peak.unbounded:
            solution = replace(solution, status=Status.UNBOUNDED, message=_UNBOUNDED)
        return replace(solution, prior=prior)
