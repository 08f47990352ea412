"""X[t] = rho · X[t−1] + ε[t], with positive innovations, started in the stationary law.

At lam = 0 the TSS law in a process becomes a `PositiveStable` one.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mcstudy._validation import check
from mcstudy.laws._core.drawing import Samplers, draw, generator_of, shape_of
from mcstudy.laws._core.model import BELOW_ONE, POSITIVE, Interval, StationaryModel
from mcstudy.laws.base import Law
from mcstudy.laws.stable import PowerTails, Stable
from mcstudy.laws.tss import TSS
from mcstudy.numerics.exponent import DRIFT, MEAN
from mcstudy.numerics.information import information_root
from mcstudy.numerics.jit import Floats, compiled
from mcstudy.sampling.inversion import inversion
from mcstudy.sampling.rejection import positive_stable
from mcstudy.sampling.ridout import ridout
from mcstudy.sampling.sampler import NotApplicable, Sampler


class PositiveStable(NamedTuple):
    """Lévy density delta / x^(1+alpha) on x > 0."""

    alpha: float
    delta: float

    @property
    def intensity(self) -> float:
        """The Laplace transform is exp(−intensity · s^alpha)."""
        return self.delta * math.gamma(1 - self.alpha) / self.alpha

    def law(self) -> Stable:
        angle = math.pi * self.alpha / 2
        sigma = (self.intensity * math.cos(angle)) ** (1 / self.alpha)
        return Stable(alpha=self.alpha, beta=1, sigma=sigma, mu=sigma * math.tan(angle))

    def _inversion(self) -> Sampler:
        try:
            law = self.law()
            jets = law._jets()
        except (ValueError, OverflowError) as reason:
            raise NotApplicable(f"its stable law is out of range ({reason})") from None
        jets[DRIFT, 0] = 0.0  # rounding in mu would blur the values near 0
        return inversion(PowerTails(jets, law.alpha, law.beta, law.sigma, law.mu))

    def _samplers(self) -> Samplers:
        alpha, intensity = self.alpha, self.intensity
        return {
            "rejection": lambda: positive_stable(alpha, intensity),
            "inversion": self._inversion,
            "ridout": lambda: ridout(lambda s: np.exp(-intensity * s**alpha)),
        }

    def rvs(self, size: Any, rng: Any, method: str, **options: Any) -> Any:
        return draw(self, size, rng, method, options)


@compiled
def recurse(rho: float, values: Floats) -> Floats:
    """Turn rows of a start and then innovations into paths, in place."""
    for path in values:
        for t in range(1, path.size):
            path[t] += rho * path[t - 1]
    return values


@dataclass(frozen=True, kw_only=True)
class Autoregression(StationaryModel):
    """A stationary autoregression of order 1: the base class of `TAR1` and `TemperedAR1`.

    With independent, positive innovations ε::

        X[t] = rho·X[t−1] + ε[t]

    `mean`, `var` and the other moments are those of X[t]. The Fisher information is that of one
    step, given the past.

    Parameters
    ----------
    rho : float
        The autocorrelation at lag 1, in [0, 1).
    alpha, delta, lam : float
        Those of a `TSS` law: the stability index in (0, 1), the positive intensity, and the
        tempering rate, which may be 0.
    """

    rho: float
    alpha: float
    delta: float
    lam: float

    domains: ClassVar = {
        "rho": BELOW_ONE,
        "alpha": Interval(0, 1),
        "delta": POSITIVE,
        "lam": Interval(0, math.inf, closed_low=True),
    }
    _innovation_family: ClassVar[type[Law]]  # for lam > 0; its parameters are among these

    @staticmethod
    @abstractmethod
    def _innovation_share(rho: Any, power: Any) -> Any:
        """The innovation's cumulant of order `power` over that of TSS(alpha, delta, lam).

        At `power` = alpha, the same for the intensity of the untempered laws.
        """

    @abstractmethod
    def _tempered_start(self, count: int, rng: np.random.Generator, **sampler: Any) -> Floats: ...

    def _untempered(self, share: float) -> PositiveStable:
        return PositiveStable(self.alpha, self.delta * share)

    def _innovations(self) -> Law | PositiveStable:
        if self.lam > 0:
            family = self._innovation_family
            return family(**{name: self.params[name] for name in family.domains})
        return self._untempered(self._innovation_share(self.rho, self.alpha))

    @property
    def innovation(self) -> Law:
        """The law of the innovations ε."""
        source = self._innovations()
        return source if isinstance(source, Law) else source.law()

    def cumulant(self, k: int) -> float:
        """The cumulant of order k ≥ 1 of X[t]; infinite at lam = 0."""
        k = check.whole("the order", k, 1)
        if self.lam == 0:
            return math.inf
        share = self._innovation_share(self.rho, k) / (1 - self.rho**k)
        return share * TSS(alpha=self.alpha, delta=self.delta, lam=self.lam).cumulant(k)

    @cached_property
    def _information_root(self) -> Floats:
        """Given the past. rho moves the innovation by X[t−1], which is independent of it."""
        if self.lam == 0:
            raise ValueError("without tempering, the information on rho is infinite")
        jets = self.innovation._jets()
        shift = np.zeros(len(jets))
        shift[[MEAN, DRIFT]] = 1
        root = information_root(np.column_stack([jets, shift]))
        own, by_shift = root[:, :-1], root[:, -1]
        rows = np.zeros((len(root) + 1, len(self.domains)))
        rows[:-1, -own.shape[1] :] = own
        rows[:-1, 0] += self.mean() * by_shift
        rows[-1, 0] = self.std() * np.linalg.norm(by_shift)
        return rows

    def rvs(
        self,
        size: Any,
        rng: Any = None,
        method: str = "auto",
        *,
        random_state: Any = None,
        **options: Any,
    ) -> Floats:
        """Draw a path that starts in the stationary law.

        Parameters
        ----------
        size : int or tuple of int
            The path's length. A shape gives several paths, with time along the last axis.
        rng, method, random_state, **options
            As for `Law.rvs`; `method` names the sampler of the innovations.
        """
        shape, generator = shape_of(size) or (1,), generator_of(rng, random_state)
        count, length = math.prod(shape[:-1]), shape[-1]
        values = self._innovations().rvs((count, length), generator, method, **options)
        if values.size and self.lam > 0:
            values[:, 0] = self._tempered_start(count, generator, method=method, **options)
        elif values.size:  # a stable law's intensities add
            values[:, 0] /= (1 - self.rho**self.alpha) ** (1 / self.alpha)
        return recurse(self.rho, values).reshape(shape)
