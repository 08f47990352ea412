"""The result of a fit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from mcstudy.estimators.base import Method
from mcstudy.laws.base import Law
from mcstudy.numerics.jit import Floats
from mcstudy.protocols import Status


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit:
    law: Law
    status: Status
    message: str
    objective: float  # minus the log-likelihood, or n times the distance
    fixed: Mapping[str, float]
    _method: Method = field()
    _sample: Floats = field()
    _root: Floats = field()  # the covariance of `params` is root · rootᵀ

    @property
    def method(self) -> str:
        return self._method.name

    @property
    def n(self) -> int:
        return self._sample.size

    @property
    def params(self) -> dict[str, float]:
        return self.law.params

    @property
    def cov(self) -> Floats:
        """In the order of `params`; zero for those that are fixed."""
        return self._root @ self._root.T

    @property
    def stderr(self) -> dict[str, float]:
        return dict(zip(self.params, np.linalg.norm(self._root, axis=1).tolist(), strict=True))

    @cached_property
    def loglik(self) -> float:
        return float(self.law.logpdf(self._sample).sum())

    @property
    def aic(self) -> float:
        return 2 * (len(self.params) - len(self.fixed)) - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.n) * (len(self.params) - len(self.fixed)) - 2 * self.loglik

    def conf_int(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Wald intervals."""
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, not {level!r}")
        z, errors = float(ndtri((1 + level) / 2)), self.stderr
        return {k: (v - z * errors[k], v + z * errors[k]) for k, v in self.params.items()}

    def summary(self) -> str:
        lines = [f"{type(self.law).__name__} by {self.method}, n = {self.n}: {self.status}"]
        lines += [f"{k:12} {v:12.6g} {self.stderr[k]:12.6g}" for k, v in self.params.items()]
        return "\n".join([*lines, f"log-likelihood {self.loglik:.3f}", self.message]).rstrip()

    def __repr__(self) -> str:
        return f"<Fit by {self.method}, {self.status}: {self.law}>"
