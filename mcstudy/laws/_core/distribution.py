"""A law's functions of a point or a probability, from its `_inversion`.

`Evaluator` is what an `_inversion` must offer. `Distribution` adds the ends of the support, any
shape of array, and the labels of pandas objects.
"""

import inspect
import sys
from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit, logit

from mcstudy.laws._core.routes import Routes, by_route
from mcstudy.laws._core.stationary_model import StationaryModel
from mcstudy.numerics.jit import Complexes, Floats


class Evaluator(Protocol):
    """Methods take non-empty 1-D arrays of finite points, strictly inside the support."""

    @property
    def lowest(self) -> float: ...

    @property
    def highest(self) -> float: ...

    def log_density(self, x: Floats, /) -> Floats: ...

    def log_density_at_lowest(self) -> float:
        """The limit at the lower end of the support."""

    def log_odds(self, x: Floats, /) -> Floats:
        """log(F / (1 − F)), from which both tails follow with relative accuracy."""

    def quantiles(self, odds: Floats, /) -> Floats:
        """The inverse of `log_odds`."""

    def score(self, x: Floats, /) -> Floats: ...


# Results keep the labels of the pandas object that they came from.


def _pandas(given: Any) -> Any:
    """Whoever holds a Series has imported pandas, so it is never imported here."""
    return sys.modules.get("pandas") if hasattr(given, "iloc") else None


def labelled(values: Any, given: Any) -> Any:
    """`values` have the shape of `given`."""
    if pandas := _pandas(given):
        if isinstance(given, pandas.Series):
            return pandas.Series(values, index=given.index, name=given.name)
        if isinstance(given, pandas.DataFrame):
            return pandas.DataFrame(values, index=given.index, columns=given.columns)
    return values


def labelling(method: Callable[..., Any]) -> Callable[..., Any]:
    """A method that is given the bare values of its first argument, and keeps their labels."""
    name = list(inspect.signature(method).parameters)[1]

    @wraps(method)
    def keeping(self: Any, *args: Any, **kwargs: Any) -> Any:
        given: Any = args[0] if args else kwargs.get(name)
        if not _pandas(given):
            return method(self, *args, **kwargs)
        kwargs.pop(name, None)
        return labelled(method(self, given.to_numpy(dtype=float), *args[1:], **kwargs), given)

    return keeping


def labelled_by(names: Iterable[str], values: Any, given: Any) -> Any:
    """`values` have one more axis, for `names`, which becomes the last level of the columns."""
    if pandas := _pandas(given):
        if isinstance(given, pandas.Series):
            return pandas.DataFrame(values, index=given.index, columns=list(names))
        if isinstance(given, pandas.DataFrame):
            columns = pandas.MultiIndex.from_product([given.columns.to_flat_index(), list(names)])
            flat = values.reshape(len(given), len(columns))
            return pandas.DataFrame(flat, index=given.index, columns=columns)
    return values


# The functions themselves.

_POINTWISE = {
    "pdf",
    "logpdf",
    "cdf",
    "logcdf",
    "sf",
    "logsf",
    "ppf",
    "isf",
    "cf",
    "expected_shortfall",
}


@dataclass(frozen=True, kw_only=True)
class Distribution(StationaryModel):
    """Each function keeps the shape of its argument, and its labels if it is from pandas."""

    def __init_subclass__(cls) -> None:
        """A family that overrides one of these functions need not know of pandas."""
        super().__init_subclass__()
        for name in _POINTWISE & vars(cls).keys():
            setattr(cls, name, labelling(vars(cls)[name]))

    @cached_property
    @abstractmethod
    def _inversion(self) -> Evaluator: ...

    @abstractmethod
    def _routes(self, function: str) -> Routes:
        """The named routes to "pdf", "cdf" or "sf"."""

    @abstractmethod
    def _cf(self, t: Floats) -> Complexes:
        """At a 1-D array of finite frequencies."""

    @abstractmethod
    def _tail_means(self, shares: Floats) -> Floats:
        """The expected shortfall at a 1-D array of shares inside (0, 1)."""

    def support(self) -> tuple[float, float]:
        """The least and the greatest value, which may be infinite."""
        return self._inversion.lowest, self._inversion.highest

    def _on_support(
        self, function: Callable[[Floats], Floats], x: ArrayLike, below: float, above: float
    ) -> Floats:
        points = np.asarray(x, dtype=float)
        low, high = self.support()
        inside = (points > low) & (points < high)
        if points.size and inside.all():
            return function(points.ravel()).reshape(points.shape)
        values = np.where(points <= low, below, np.where(points >= high, above, np.nan))
        if inside.any():
            values[inside] = function(points[inside])
        return values

    def _by_route(self, function: str, method: str, options: Any) -> Callable[[Floats], Floats]:
        law: Any = self  # only a law with an exponent has routes
        return by_route(law, function, method, options)

    def logpdf(self, x: ArrayLike, method: str = "auto", **options: Any) -> Any:
        """The log density, accurate even where `pdf` underflows. It has the arguments of `pdf`."""
        inside: Callable[[Floats], Floats] = self._inversion.log_density
        if method != "auto" or options:
            inside = self._by_route("logpdf", method, options)
        values = self._on_support(inside, x, -np.inf, -np.inf)
        if (at_end := self._inversion.log_density_at_lowest()) > -np.inf:
            values[np.asarray(x, dtype=float) == self._inversion.lowest] = at_end
        return labelled(values[()], x)

    def pdf(self, x: ArrayLike, method: str = "auto", **options: Any) -> Any:
        """The probability density.

        Parameters
        ----------
        x : array_like
            The points.
        method : str
            "auto", or a paper's way to compute it: "fft", "frft", "series" or "branch_cut".
        **options
            For a paper's method: `tolerance`, and `nodes` and `cutoff`, or `terms`.
        """
        if method != "auto" or options:
            values = self._on_support(self._by_route("pdf", method, options), x, 0.0, 0.0)
            at_end = np.exp(self._inversion.log_density_at_lowest())
            on_end = np.asarray(x, dtype=float) == self._inversion.lowest
            return labelled(np.where(on_end, at_end, values)[()], x)
        with np.errstate(over="ignore"):
            return np.exp(self.logpdf(x))

    def _log_odds(self, x: ArrayLike) -> Floats:
        return self._on_support(self._inversion.log_odds, x, -np.inf, np.inf)

    def cdf(self, x: ArrayLike, method: str = "auto", **options: Any) -> Any:
        """The distribution function P(X ≤ x).

        Parameters
        ----------
        x : array_like
            The points.
        method : str
            "auto", or a paper's way to compute it: "damped", "frft" or "branch_cut".
        **options
            For a paper's method: `tolerance`, `nodes` and `cutoff`.
        """
        if method != "auto" or options:
            route = self._by_route("cdf", method, options)
            return labelled(self._on_support(route, x, 0.0, 1.0)[()], x)
        return labelled(expit(self._log_odds(x)), x)

    def sf(self, x: ArrayLike, method: str = "auto", **options: Any) -> Any:
        """The survival function P(X > x), accurate far in the tail. The arguments are `cdf`'s."""
        if method != "auto" or options:
            route = self._by_route("sf", method, options)
            return labelled(self._on_support(route, x, 1.0, 0.0)[()], x)
        return labelled(expit(-self._log_odds(x)), x)

    def logcdf(self, x: ArrayLike) -> Any:
        """log P(X ≤ x), which stays accurate where `cdf` underflows or rounds to 1."""
        return labelled(log_expit(self._log_odds(x)), x)

    def logsf(self, x: ArrayLike) -> Any:
        """log P(X > x), which stays accurate where `sf` underflows or rounds to 1."""
        return labelled(log_expit(-self._log_odds(x)), x)

    def _quantiles(self, odds: Floats) -> Any:
        low, high = self.support()
        values = np.where(odds == -np.inf, low, np.where(odds == np.inf, high, np.nan))
        if (inside := np.isfinite(odds)).any():
            values[inside] = self._inversion.quantiles(np.asarray(odds)[inside])
        return values[()]

    def ppf(self, q: ArrayLike) -> Any:
        """The quantile: the x with P(X ≤ x) = q. NaN for q outside [0, 1]."""
        return labelled(self._quantiles(logit(np.asarray(q, dtype=float))), q)

    def isf(self, q: ArrayLike) -> Any:
        """The upper quantile: the x with P(X > x) = q. NaN for q outside [0, 1]."""
        return labelled(self._quantiles(-logit(np.asarray(q, dtype=float))), q)

    def cf(self, t: ArrayLike) -> Any:
        """The characteristic function E[exp(itX)]."""
        frequencies = np.asarray(t, dtype=float)
        values = np.where(np.isinf(frequencies), 0j, np.nan)
        if (finite := np.isfinite(frequencies)).any():
            values[finite] = self._cf(frequencies[finite])
        return labelled(values[()], t)

    def expected_shortfall(self, p: ArrayLike) -> Any:
        """E[X | X ≤ ppf(p)], the mean of the worst share p: negative for a loss on returns."""
        shares = np.asarray(p, dtype=float)
        values = np.where(shares == 0, self.support()[0], np.nan)
        if (whole := shares == 1).any():
            values[whole] = self.mean()
        if (inside := (shares > 0) & (shares < 1)).any():
            values[inside] = self._tail_means(shares[inside])
        return labelled(values[()], p)

    def score(self, x: ArrayLike) -> Any:
        """The gradient of `logpdf` in `params`.

        Returns
        -------
        ndarray or DataFrame
            The parameters lie along a new last axis; for a Series they are the columns. NaN off
            the support.
        """
        points = np.asarray(x, dtype=float)
        low, high = self.support()
        values = np.full((*points.shape, len(self.domains)), np.nan)
        if (inside := (points > low) & (points < high)).any():
            values[inside] = self._inversion.score(points[inside])
        return labelled_by(self.domains, values, x)
