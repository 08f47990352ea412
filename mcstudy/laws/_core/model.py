"""What laws and processes share: parameters within ranges, moments and Cramér–Rao bounds."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from mcstudy._validation import check
from mcstudy.numerics.exponent import moments_from_cumulants
from mcstudy.numerics.jit import Floats
from mcstudy.numerics.matrices import inverse_root


class Interval(NamedTuple):
    """The range of a parameter. An end is left out unless it is closed."""

    low: float
    high: float
    closed_low: bool = False
    closed_high: bool = False

    def __str__(self) -> str:
        opening = "[" if self.closed_low else "("
        closing = "]" if self.closed_high else ")"
        return f"{opening}{self.low:g}, {self.high:g}{closing}"

    def checked(self, name: str, value: Any) -> float:
        """`value` as a float, or a ValueError that names it."""
        if isinstance(value, bool) or not isinstance(value, (float, Real)):
            raise ValueError(f"{name} must be a number, not {value!r}")
        number = float(value)
        on_end = (self.closed_low and number == self.low) or (
            self.closed_high and number == self.high
        )
        if not (on_end or self.low < number < self.high):
            raise ValueError(f"{name} must lie in {self}, not {number!r}")
        return number


REAL = Interval(-math.inf, math.inf)
POSITIVE = Interval(0, math.inf)
BELOW_ONE = Interval(0, 1, closed_low=True)
BELOW_TWO = Interval(0, 2, closed_low=True)


@dataclass(frozen=True, kw_only=True)
class StationaryModel(ABC):
    """Observations that share one law: an independent sample, or a stationary process.

    Immutable, and validated against `domains` on construction.
    """

    #: The range of each parameter.
    domains: ClassVar[Mapping[str, Interval]]

    def __post_init__(self) -> None:
        for name, domain in self.domains.items():
            label = f"{type(self).__name__}: {name}"
            object.__setattr__(self, name, domain.checked(label, getattr(self, name)))

    @classmethod
    def _from_row(cls, values: Floats) -> Self:
        """From the parameters' values, in the order of `domains`."""
        return cls(**dict(zip(cls.domains, values.tolist(), strict=True)))

    @property
    def params(self) -> dict[str, float]:
        """The parameters by name, in the order that scores and covariances follow."""
        return {name: getattr(self, name) for name in self.domains}

    def __getstate__(self) -> dict[str, Any]:
        """The fields, without cached tables."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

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

    def _free_root(self, free: np.ndarray) -> Floats:
        """`_information_root` for the parameters that are flagged."""
        return self._information_root[:, free]

    def _bound_root(self, n: float, fixed: Collection[str]) -> Floats:
        """B with BBᵀ the Cramér–Rao bound; the rows of fixed parameters are zero."""
        if unknown := set(fixed) - set(self.domains):
            raise ValueError(f"{type(self).__name__} has no parameter {min(unknown)!r}")
        free = np.array([name not in fixed for name in self.domains])
        root = np.zeros((free.size, free.sum()))
        if free.any():
            root[free], singular = inverse_root(self._free_root(free))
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
