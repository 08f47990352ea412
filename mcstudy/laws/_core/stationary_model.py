"""What laws and processes both derive from their cumulants and their information."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mcstudy._validation import check
from mcstudy.laws._core.domains import Parametric
from mcstudy.numerics.exponent import moments_from_cumulants
from mcstudy.numerics.jit import Floats
from mcstudy.numerics.matrices import inverse_root


@dataclass(frozen=True, kw_only=True)
class StationaryModel(Parametric, ABC):
    """Observations that share one law: an independent sample, or a stationary process."""

    @abstractmethod
    def cumulant(self, k: int) -> float:
        """The cumulant of order k ≥ 1: the mean, the variance, and so on."""

    @cached_property
    @abstractmethod
    def _information_root(self) -> Floats:
        """R with RᵀR the Fisher information."""

    def moment(self, order: int) -> float:
        """The raw moment E[X^order]."""
        cumulants = [self.cumulant(k + 1) for k in range(check.whole("the order", order, 0))]
        return float([1.0, *moments_from_cumulants(cumulants)][-1])

    def mean(self) -> float:
        """The mean E[X]; infinite or NaN where the tails are too heavy."""
        return self.cumulant(1)

    def var(self) -> float:
        """The variance, which may be infinite."""
        return self.cumulant(2)

    def std(self) -> float:
        """The standard deviation, which may be infinite."""
        return math.sqrt(self.var())

    def stats(self, moments: str = "mv") -> Any:
        """Some of the mean, variance, skewness and excess kurtosis.

        Parameters
        ----------
        moments : str
            Letters from "mvsk".

        Returns
        -------
        float or tuple of float
            In that order, whatever the order of the letters; a single one comes bare. Without a
            finite variance, the skewness and the kurtosis are NaN.
        """
        if not (isinstance(moments, str) and moments and set(moments) <= set("mvsk")):
            raise ValueError(f"moments must be letters from 'mvsk', not {moments!r}")

        def statistic(k: int) -> float:
            if k <= 2:
                return self.cumulant(k)
            variance = self.var()
            return self.cumulant(k) / variance / variance ** (k / 2 - 1)

        values = tuple(statistic(k) for k, letter in enumerate("mvsk", 1) if letter in moments)
        return values if len(values) > 1 else values[0]

    def fisher_information(self) -> Floats:
        """The Fisher information of one observation, a matrix in the order of `params`.

        Raises ValueError where it is infinite.
        """
        return self._information_root.T @ self._information_root

    def _bound_root(self, n: float, fixed: Collection[str]) -> Floats:
        """B with BBᵀ the Cramér–Rao bound; the rows of fixed parameters are zero."""
        if unknown := set(fixed) - set(self.domains):
            raise ValueError(f"{type(self).__name__} has no parameter {min(unknown)!r}")
        free = np.array([name not in fixed for name in self.domains])
        root = np.zeros((free.size, free.sum()))
        if free.any():
            root[free], singular = inverse_root(self._information_root[:, free])
            if singular:
                raise ValueError("the Fisher information is singular to working precision")
        return root / math.sqrt(n)

    def sample_size(self, fixed: Collection[str] = (), **bounds: float) -> int:
        """The least n at which each named parameter has a Cramér–Rao bound this small.

        Parameters
        ----------
        fixed : collection of str
            The parameters that are known.
        **bounds : float
            The standard deviation wanted for a parameter, as in `alpha=0.1`.

        Examples
        --------
        >>> from mcstudy.laws import TSS
        >>> TSS(alpha=0.5, delta=1, lam=1).sample_size(alpha=0.1)
        135
        """
        single = self.cramer_rao(1, fixed)
        if not bounds:
            raise ValueError("name a parameter and its standard deviation, as in alpha=0.1")
        free = [name for name in single if name not in fixed]
        ratios = (
            single[check.choice("the parameter", name, free)] / check.positive(name, bound)
            for name, bound in bounds.items()
        )
        return max(math.ceil(max(ratios) ** 2), 1)

    def cramer_rao(self, n: float, fixed: Collection[str] = ()) -> dict[str, float]:
        """The Cramér–Rao bound: the least standard deviation of an unbiased estimator.

        Parameters
        ----------
        n : float
            The number of observations.
        fixed : collection of str
            The parameters that are known; their bound is 0.

        Returns
        -------
        dict
            The bound for each parameter.

        Raises
        ------
        ValueError
            If the Fisher information is infinite or singular.

        Examples
        --------
        >>> from mcstudy.laws import Normal
        >>> round(Normal(mu=0, sigma=1).cramer_rao(100)["mu"], 6)  # sigma/√n
        0.1
        """
        bounds = np.linalg.norm(self._bound_root(n, fixed), axis=1)
        return dict(zip(self.domains, bounds.tolist(), strict=True))
