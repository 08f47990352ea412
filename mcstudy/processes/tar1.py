"""The autoregression with TSS marginals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcstudy.laws.base import Law
from mcstudy.laws.tar_innovation import TARInnovation
from mcstudy.laws.tss import TSS
from mcstudy.numerics.jit import Floats
from mcstudy.processes.autoregression import Autoregression


@dataclass(frozen=True, kw_only=True)
class TAR1(Autoregression):
    """Each X[t] is TSS(alpha, delta, lam), and the innovations are `TARInnovation`."""

    @staticmethod
    def _innovation_share(rho: Any, power: Any) -> Any:
        return 1 - rho**power

    @property
    def marginal(self) -> Law:
        """The law of X[t]."""
        if self.lam == 0:
            return self._untempered(1.0).law()
        return TSS(alpha=self.alpha, delta=self.delta, lam=self.lam)

    def _tempered_innovation(self) -> Law:
        return TARInnovation(**self.params)

    def _tempered_start(self, count: int, rng: np.random.Generator, **sampler: Any) -> Floats:
        """An innovation's sampler may not serve the marginal, so `auto` does, at a set revision."""
        method = sampler["method"]
        return self.marginal.rvs(count, rng, method if method.startswith("auto") else "auto@1")
