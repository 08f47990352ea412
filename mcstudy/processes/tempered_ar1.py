"""The autoregression with TSS innovations."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mcstudy.laws.tss import TSS
from mcstudy.numerics.jit import Floats
from mcstudy.processes.autoregression import Autoregression

_LONGEST_PAST = 10**9
_BLOCK = 2**20


@dataclass(frozen=True, kw_only=True)
class TemperedAR1(Autoregression):
    """The autoregression (AR) of order 1 with tempered stable innovations.

    The independent innovations ε have the law of the tempered stable subordinator (`TSS`). The law
    of X[t] has no closed form::

        X[t] = rho·X[t−1] + ε[t],    ε[t] ~ TSS(alpha, delta, lam)

    Parameters
    ----------
    rho : float
        The autocorrelation at lag 1, in [0, 1).
    alpha : float
        The stability index, in (0, 1).
    delta : float
        The jumps' intensity, positive.
    lam : float
        The tempering rate, 0 or more. 0 gives a positive stable law, whose mean is infinite.

    References
    ----------
    Bhootna and Kumar (2021), Tempered stable autoregressive models.

    Examples
    --------
    >>> from mcstudy.processes import TemperedAR1
    >>> process = TemperedAR1(rho=0.9, alpha=0.5, delta=1, lam=1)
    >>> process.innovation
    TSS(alpha=0.5, delta=1.0, lam=1.0)
    >>> round(process.mean(), 3)  # √π/(1 − rho)
    17.725
    """

    _innovation_family: ClassVar = TSS

    @staticmethod
    def _innovation_share(rho: Any, power: Any) -> Any:
        return 1.0

    def _tempered_start(self, count: int, rng: np.random.Generator, **sampler: Any) -> Floats:
        """Σ rho^k · ε[−k], up to where even the largest innovations no longer count."""
        law = self.innovation
        spread = math.log(law.isf(1e-12) / max(law.ppf(0.5), 1e-300))
        past = 1 + math.ceil((37 + spread) / -math.log(self.rho)) if self.rho else 1
        if past * count > _LONGEST_PAST:
            raise ValueError(
                f"rho = {self.rho!r} is too near 1: a stationary start needs {past:,} draws a path"
            )
        values, step = np.zeros(count), max(1, _BLOCK // count)
        for first in range(0, past, step):
            weights = self.rho ** np.arange(first, min(first + step, past))
            values += law.rvs((count, weights.size), rng, **sampler) @ weights
        return values
