"""What the likelihood methods ask of a likelihood surface.

A surface is minus the log-likelihood, so a search descends, and a `Peak` of the likelihood holds a
`Minimum`. There are two, each with its own search: `likelihood_surface.py` for the families with
an exponent, and `numerical_surface.py` for the others.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from mcstudy.estimators._core.prior import Prior
from mcstudy.estimators._core.problem import Problem
from mcstudy.numerics.jets import unpack_hessian
from mcstudy.numerics.jit import Floats
from mcstudy.numerics.optimiser import Minimum

TOLERANCE = 1e-7  # in log-likelihood: a thousandth of a standard error, or less
_HUGE_JUMPS, _AS_HIGH = 5.0, 1e-5  # about 150 standard deviations; in log-likelihood
_WELL_CONDITIONED = 1e-10  # the least ratio of a usable Hessian's eigenvalues


class Peak(NamedTuple):
    """Where a descent has ended, what kind of point that is, and the way there."""

    minimum: Minimum
    on_cusp: bool = False
    unbounded: bool = False
    path: Sequence[Floats] = ()


def hessian_root(jet: Floats, count: int) -> Floats | None:
    """A root of the Hessian's inverse, if it has a usable one."""
    values, vectors = np.linalg.eigh(unpack_hessian(jet, count))
    return vectors / np.sqrt(values) if values[0] > _WELL_CONDITIONED * values[-1] else None


class BaseSurface(ABC):
    """Minus the log-likelihood of the standardised sample, over a problem's coordinates."""

    why_unbounded: ClassVar[str]

    def __init__(self, problem: Problem, prior: Prior | None) -> None:
        """With a prior, its penalty is added."""
        self.problem, self._prior, self._count = problem, prior, len(problem.free)

    @abstractmethod
    def __call__(self, point: Floats) -> Floats:
        """The height's jet, to second order."""

    @abstractmethod
    def negative_logliks(self, points: Floats) -> Floats:
        """Minus the log-likelihood alone. It is infinite outside the box."""

    @abstractmethod
    def descend(self, start: Floats, ceiling: float = math.inf) -> Peak:
        """A search may give up above `ceiling`."""

    @abstractmethod
    def covariance_root(self, peak: Peak) -> tuple[Floats, bool]:
        """With whether it is singular."""

    def elsewhere(self, peak: Peak) -> Iterator[Floats]:
        """Further starts, if the peak is of a kind that holds a search without being the best."""
        return iter(())

    def roughly(self) -> "BaseSurface":
        """This surface, from now on only as exact as it takes to tell peaks apart."""
        return self

    def polished(self, peak: Peak) -> Peak:
        """The peak that has won, or a higher maximum close by; to full accuracy."""
        return peak

    @abstractmethod
    def remarks(self, peak: Peak, root: Floats) -> tuple[list[str], list[str]]:
        """The boundaries that the peak is on, beyond those of the box; and other notes."""

    def refine(self, start: Floats) -> Peak:
        """Descend from what is nearly a peak."""
        return self.descend(start)

    def at_the_mode(self, peak: Peak) -> Peak:
        """The peak, or a better one that the family's cusps suggest."""
        return peak

    def _has_collapsed(self, point: Floats) -> bool:
        """Onto a tied value: a search may stop there, as going on only narrows the spike."""
        if not (ties := self.problem.ties):
            return False
        with np.errstate(all="ignore"):
            return ties.under_a_spike(lambda x: self.problem.law(point).logpdf(x)) is not None

    def loglik(self, value: float) -> float:
        """A height on the surface as the log-likelihood of the data as they are."""
        return -value - self.problem.n * math.log(self.problem.scaling.scale)

    def untempered(self, peak: Peak) -> Peak:
        """The limit lam → 0, where it is as high: the way there is too flat for a search."""
        for k, coordinate in enumerate(self.problem.coordinates):
            point, value = peak.minimum.point.copy(), peak.minimum.value
            if coordinate.kind != "jump" or not _HUGE_JUMPS < point[k] < coordinate.high:
                continue
            point[k] = coordinate.high
            limit = self.descend(point, value)
            if limit.unbounded or (peak.minimum.converged and not limit.minimum.converged):
                continue
            if limit.minimum.value < value + _AS_HIGH:
                peak = limit._replace(path=[*peak.path, *limit.path])
        return peak
