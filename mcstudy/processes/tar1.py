"""The autoregression with TSS marginals."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mcstudy.laws.base import Law
from mcstudy.laws.tar_innovation import TARInnovation
from mcstudy.laws.tss import TSS
from mcstudy.numerics.jit import Floats
from mcstudy.processes.autoregression import Autoregression


@dataclass(frozen=True, kw_only=True)
class TAR1(Autoregression):
    """The tempered stable autoregression (TAR) of order 1, whose values are tempered stable.

    The independent innovations ε follow `TARInnovation`, which keeps the law of X[t] that of the
    tempered stable subordinator (`TSS`)::

        X[t] = rho·X[t−1] + ε[t],    X[t] ~ TSS(alpha, delta, lam)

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
    >>> from mcstudy.processes import TAR1
    >>> process = TAR1(rho=0.9, alpha=0.5, delta=1, lam=1)
    >>> process.marginal
    TSS(alpha=0.5, delta=1.0, lam=1.0)
    >>> process.rvs(1000, rng=1).shape
    (1000,)
    """

    _innovation_family: ClassVar = TARInnovation

    @staticmethod
    def _innovation_share(rho: Any, power: Any) -> Any:
        return 1 - rho**power

    @property
    def marginal(self) -> Law:
        """The law of X[t]."""
        if self.lam == 0:
            return self._untempered(1.0).law()
        return TSS(alpha=self.alpha, delta=self.delta, lam=self.lam)

    def _tempered_start(self, count: int, rng: np.random.Generator, **sampler: Any) -> Floats:
        """An innovation's sampler may not serve the marginal, so `auto` does, at a set revision."""
        method = sampler["method"]
        return self.marginal.rvs(count, rng, method if method.startswith("auto") else "auto@1")
