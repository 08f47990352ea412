"""The numbers that sum up a law, under SciPy's names, and the integral behind `expect`."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_expit

from mcstudy.laws._core.distribution import Distribution, labelled
from mcstudy.numerics.jit import Floats
from mcstudy.numerics.quadrature.rule import refine
from mcstudy.numerics.quadrature.survey import NotADensity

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
    return float(log_expit(high) + log_expit(-low) + math.log(-math.expm1(low - high)))


def _last_finite(g: Function, inside: float, outside: float) -> float:
    for _ in range(_SEARCHES):
        u = np.linspace(inside, outside, _PROBES)
        first = int(np.argmin(np.append(np.isfinite(g(u))[1:-1], False)))
        inside, outside = u[first], u[first + 1]
    return inside


def _remainder(g: Function, end: float, step: float, log_unit: float) -> tuple[float, float]:
    """The integral beyond `end`, in the direction of `step`, and its error."""
    u = end - step * np.arange(3)
    values, log_tails = g(u), log_expit(-np.sign(step) * u)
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
        weights, lost = np.exp(log_expit(u) + log_expit(-u) - log_unit), ~np.isfinite(values)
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


# The summaries themselves.

_BLUR = 2**14  # within this many last places of the support's end, a distance is mostly rounding


def _bound(name: str, value: Any, default: float) -> float:
    if value is None:
        return default
    if not isinstance(value, Real) or math.isnan(value):
        raise ValueError(f"{name} must be a number or None, not {value!r}")
    return float(value)


@dataclass(frozen=True, kw_only=True)
class Summaries(Distribution):
    def median(self) -> float:
        """The median: the x with P(X ≤ x) = 1/2."""
        return float(self.ppf(0.5))

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """The ends of the range that has probability `confidence`, and equal tails."""
        shares = np.asarray(confidence, dtype=float)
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
