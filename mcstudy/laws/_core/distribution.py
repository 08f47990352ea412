"""A law's functions of a point or a probability, and its summaries, under SciPy's names.

`Evaluator` is what a law's `_inversion` must offer. `Distribution` adds the ends of the support,
any shape of array, the labels of pandas objects, and the integral behind `expect`.
"""

import inspect
import math
import sys
from abc import abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, wraps
from numbers import Real
from typing import Any, Protocol

import numpy as np
import scipy
from numpy.typing import ArrayLike

from mcstudy.laws._core.model import StationaryModel
from mcstudy.laws._core.routes import Routes, by_route
from mcstudy.numerics.jit import Complexes, Floats
from mcstudy.numerics.quadrature.rule import refine
from mcstudy.numerics.quadrature.survey import NotADensity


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


def reals(given: Any) -> Floats:
    """NumPy would drop the imaginary parts of an array."""
    if np.iscomplexobj(values := np.asarray(given)):
        if values.imag.any():
            raise TypeError("a law's functions, cf among them, take real numbers, not complex ones")
        given = values.real.copy()
    return np.asarray(given, dtype=float)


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
        values = reals(given.to_numpy(dtype=complex, na_value=np.nan))
        return labelled(method(self, values, *args[1:], **kwargs), given)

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


# E[g(X)] as an integral over the log odds u: ∫ g(Q(u)) · p·(1 − p) du, with p = expit(u).
#
# The quantile function Q absorbs the law's unit, offset and poles, and a power tail decays
# exponentially in u. Beyond the last u at which g can be had, g is continued as a power of the
# tail's probability; whether that power is integrable decides whether the expectation exists.

Function = Callable[[Floats], Floats]
_REACH = 700.0  # in log odds: probabilities down to 1e-304
_TARGETS = (1e-12, 1e-8)  # for a panel, relative to E|g|; the second serves endless oscillation
_ACCEPTED = 1e-6  # for the whole
_LEAST_POWER = 1e-6  # a tail's share that falls more slowly than this is taken not to fall
_NARROWEST = 1e-14
_MARGIN = 1e-3  # in log odds: this far from where g fails, rounding cannot make it fail
_SEARCHES, _PROBES = 17, 9  # which narrow an interval to rounding


class NoExpectation(ValueError):
    """The integral diverges, or cannot be told from one that does."""


def on_arrays(func: Callable[[Any], Any]) -> Function:
    """SciPy calls `func` on one number at a time, so it need not take arrays."""

    def one(x: float) -> Any:
        try:
            return func(x)
        except (OverflowError, ZeroDivisionError):
            return math.inf

    def many(x: Floats) -> Floats:
        values = None
        with suppress(TypeError, ValueError, AttributeError, IndexError):
            values = np.asarray(func(x.copy()))
        if values is None or values.shape != x.shape:
            values = np.array([one(point) for point in x.tolist()])
        if values.shape != x.shape or values.dtype.kind not in "biuf":
            raise ValueError("func must give one real number for each x")
        return values.astype(float)

    return many


def log_mass(low: float, high: float) -> float:
    """The log probability between two log odds."""
    log_tails = scipy.special.log_expit(high) + scipy.special.log_expit(-low)
    return float(log_tails + math.log(-math.expm1(low - high)))


def _last_finite(g: Function, inside: float, outside: float) -> float:
    for _ in range(_SEARCHES):
        u = np.linspace(inside, outside, _PROBES)
        first = int(np.argmin(np.append(np.isfinite(g(u))[1:-1], False)))
        inside, outside = u[first], u[first + 1]
    return inside


def _remainder(g: Function, end: float, step: float, log_unit: float) -> tuple[float, float]:
    """The integral beyond `end`, in the direction of `step`, and its error."""
    u = end - step * np.arange(3)
    values, log_tails = g(u), scipy.special.log_expit(-np.sign(step) * u)
    if values[0] == 0:
        return 0.0, 0.0
    log_shares = np.log(np.abs(values)) + log_tails
    share = np.sign(values[0]) * np.exp(log_shares[0] - log_unit)
    if (values[1:] == 0).any():  # g has only just begun
        return 0.0, abs(share)
    outer, inner = np.diff(log_shares) / np.diff(log_tails)
    if not outer > _LEAST_POWER:
        side = "upper" if step > 0 else "lower"
        raise NoExpectation(f"the integral diverges at the {side} end, or func is not finite there")
    return share / outer, abs(share / outer - share / inner)


def mean_between(g: Function, low: float, high: float) -> float:
    """The mean of g(u) given low < u < high, for logistic u. g is NaN where it cannot be had."""
    log_unit = log_mass(low, high)
    first = low if low > -math.inf else min(high, 0) - _REACH
    last = high if high < math.inf else max(low, 0) + _REACH
    centre = min(max(0.0137, first), last)  # off the median, where g often has a pole
    span = np.arcsinh([first - centre, last - centre])
    edges = centre + np.sinh(np.linspace(span[0], span[1], 3 + int(2 * np.ptp(span))))
    edges[[0, -1]] = first, last
    finite = np.flatnonzero(np.isfinite(g(edges)))
    if not finite.size:
        raise NoExpectation("func is not finite")
    total = error = 0.0
    ends, gaps = [], np.zeros(2)
    for at, limit, side in ((0, low, -1), (-1, high, 1)):
        k = finite[at]
        end = _last_finite(g, edges[k], edges[k + side]) if edges[k] != edges[at] else edges[k]
        if math.isinf(limit):
            end -= side * _MARGIN
            rest, doubt = _remainder(g, end, side * max(abs(end - centre), 1) / 16, log_unit)
            total, error = total + rest, error + doubt
        else:
            gaps[at] = abs(end - limit)
        ends.append(end)
    if gaps.max() > _MARGIN:  # more than rounding leaves
        raise NoExpectation("func is not finite next to a bound")
    edges = np.unique(np.clip(edges, ends[0], ends[1]))

    def integrand(u: Floats) -> Floats:
        """Then the weight of the points at which g is not finite, such as a pole's."""
        values = g(u.ravel()).reshape(u.shape)
        weights = np.exp(scipy.special.log_expit(u) + scipy.special.log_expit(-u) - log_unit)
        lost = ~np.isfinite(values)
        return np.array([np.where(lost, 0.0, values) * weights, lost * weights])

    def narrowest(u: Floats) -> Floats:
        return _NARROWEST * np.maximum(np.abs(u), 1)

    for target in _TARGETS:

        def allowed(sizes: Floats, target: float = target) -> Floats:
            return target * np.array([[sizes[0].sum()], [1.0]])

        try:
            panels = refine(integrand, edges, allowed, narrowest)
        except NotADensity:  # too rough for this target
            continue
        parts, lost = panels.integrals
        if lost.sum() > _ACCEPTED / 10:
            raise NoExpectation(f"func is not finite with probability {lost.sum():.2g}")
        error += gaps @ np.abs(panels.values[0, [0, -1]]).max(axis=1)
        size = np.abs(parts).sum() + abs(total)
        if error + panels.errors[0].sum() <= _ACCEPTED * size < math.inf:
            return float(total + parts.sum())
        break
    raise NoExpectation(f"the integral diverges, or cannot be had to {_ACCEPTED:g}")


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


_BLUR = 2**14  # within this many last places of the support's end, a distance is mostly rounding


def _bound(name: str, value: Any, default: float) -> float:
    if value is None:
        return default
    if not isinstance(value, Real) or math.isnan(value):
        raise ValueError(f"{name} must be a number or None, not {value!r}")
    return float(value)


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
        points = reals(x)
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
            values[reals(x) == self._inversion.lowest] = at_end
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
            on_end = reals(x) == self._inversion.lowest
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
        return labelled(scipy.special.expit(self._log_odds(x)), x)

    def sf(self, x: ArrayLike, method: str = "auto", **options: Any) -> Any:
        """The survival function P(X > x), accurate far in the tail. The arguments are `cdf`'s."""
        if method != "auto" or options:
            route = self._by_route("sf", method, options)
            return labelled(self._on_support(route, x, 1.0, 0.0)[()], x)
        return labelled(scipy.special.expit(-self._log_odds(x)), x)

    def logcdf(self, x: ArrayLike) -> Any:
        """log P(X ≤ x), which stays accurate where `cdf` underflows or rounds to 1."""
        return labelled(scipy.special.log_expit(self._log_odds(x)), x)

    def logsf(self, x: ArrayLike) -> Any:
        """log P(X > x), which stays accurate where `sf` underflows or rounds to 1."""
        return labelled(scipy.special.log_expit(-self._log_odds(x)), x)

    def _quantiles(self, odds: Floats) -> Any:
        low, high = self.support()
        values = np.where(odds == -np.inf, low, np.where(odds == np.inf, high, np.nan))
        if (inside := np.isfinite(odds)).any():
            values[inside] = self._inversion.quantiles(np.asarray(odds)[inside])
        return values[()]

    def ppf(self, q: ArrayLike) -> Any:
        """The quantile: the x with P(X ≤ x) = q. NaN for q outside [0, 1]."""
        return labelled(self._quantiles(scipy.special.logit(reals(q))), q)

    def isf(self, q: ArrayLike) -> Any:
        """The upper quantile: the x with P(X > x) = q. NaN for q outside [0, 1]."""
        return labelled(self._quantiles(-scipy.special.logit(reals(q))), q)

    def cf(self, t: ArrayLike) -> Any:
        """The characteristic function E[exp(itX)], at real t."""
        frequencies = reals(t)
        values = np.where(np.isinf(frequencies), 0j, np.nan)
        if (finite := np.isfinite(frequencies)).any():
            values[finite] = self._cf(frequencies[finite])
        return labelled(values[()], t)

    def expected_shortfall(self, p: ArrayLike) -> Any:
        """E[X | X ≤ ppf(p)], the mean of the worst share p: negative for a loss on returns."""
        shares = reals(p)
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
        points = reals(x)
        low, high = self.support()
        values = np.full((*points.shape, len(self.domains)), np.nan)
        if (inside := (points > low) & (points < high)).any():
            values[inside] = self._inversion.score(points[inside])
        return labelled_by(self.domains, values, x)

    # The numbers that sum up a law

    def median(self) -> float:
        """The median: the x with P(X ≤ x) = 1/2."""
        return float(self.ppf(0.5))

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """The ends of the range that has probability `confidence`, and equal tails."""
        shares = reals(confidence)
        if ((shares < 0) | (shares > 1)).any():
            raise ValueError(f"confidence must lie in [0, 1], not {confidence!r}")
        tails = labelled((1 - shares) / 2, confidence)
        return self.ppf(tails), self.isf(tails)

    def entropy(self) -> float:
        """The differential entropy −E[logpdf(X)], in nats."""
        # Less its value at a quartile, so that the error does not depend on the unit.
        level = float(self.logpdf(self.ppf([0.25, 0.75])).min()) - 1
        return self.expect(lambda x: level - self.logpdf(x)) - level

    def expect(
        self,
        func: Callable[[Any], Any] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
    ) -> float:
        """The integral of func(x)·pdf(x) from `lb` to `ub`.

        Parameters
        ----------
        func : callable, optional
            Of a number, or (faster) of an array. By default, x itself.
        lb, ub : float, optional
            By default, the ends of the support. Use them, not an indicator in `func`, for a
            narrow range, which quadrature can miss.
        conditional : bool
            Whether to divide by the probability of that range.

        Raises
        ------
        ValueError
            If the integral diverges, or its estimated error exceeds 1e-6 of E|func(X)|.
        """
        if func is not None and not callable(func):
            raise ValueError(f"func must be a function, not {func!r}")
        lb, ub = _bound("lb", lb, -math.inf), _bound("ub", ub, math.inf)
        if lb > ub:
            return (1 if conditional else -1) * self.expect(func, ub, lb, conditional)
        low, high = self._log_odds([lb, ub]).tolist()
        if not low < high:
            if conditional:
                raise ValueError(f"{self} has no probability between {lb:g} and {ub:g}")
            return 0.0
        function = on_arrays(func or (lambda x: x))
        lowest, highest = (
            end + side * _BLUR * math.ulp(end) if math.isfinite(end) else end
            for end, side in zip(self.support(), (1, -1), strict=True)
        )
        lb, ub = max(lb, lowest), min(ub, highest)

        def at_odds(u: Floats) -> Floats:
            x = self._quantiles(u)
            # Rounding may put a quantile on or past a bound, where func need not be defined.
            values, inside = np.full(u.size, np.nan), (x > lb) & (x < ub)
            if inside.any():
                values[inside] = function(x[inside])
            return values

        try:
            with np.errstate(all="ignore"):
                mean = mean_between(at_odds, low, high)
        except NoExpectation as reason:
            raise ValueError(f"no expectation under {self}: {reason}") from None
        return mean if conditional else mean * math.exp(log_mass(low, high))
