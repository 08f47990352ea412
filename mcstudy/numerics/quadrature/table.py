"""The distribution function and its inverse, with relative accuracy in both tails.

Down to tails of e⁻³⁶ the density g of the `SupportAxis` is a Chebyshev series on each of some
panels, and each tail is summed from its own end. Further out log g is nearly straight on the scale
of its own decay, so a tail is a Gauss–Laguerre sum, taken in logarithms.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from scipy.special import expit, log_expit

from mcstudy.numerics.jit import Floats
from mcstudy.numerics.quadrature.rule import NODES, PRIMITIVE, SERIES, SLOPES, nodes, refine
from mcstudy.numerics.quadrature.survey import NO_BULK, Bulk, LogDensity, NotADensity, Support

# A coordinate y on the whole line, in which power tails and poles at an end decay exponentially.
#
#     the line      x = centre + unit·sinh y
#     a half-line   x = end ± unit·exp(±y)
#     an interval   (x − low) / (high − x) = unit·exp y
#
# `AxisDensity` is the density g of y.

_FARTHEST = 230.0  # y towards an infinite end: 1e100 units, whose square is still finite
_NEAREST_ZERO = 1e-250  # from an end at 0, over the distance to the median
_NEAREST = 1e-9  # from another end, over its size: the distance then keeps seven digits
_STEADY = 1e-3  # the relative change of slope below which a tail is a power
_SCAN = np.sinh(np.arange(0.125, 40, 0.125))


class SupportAxis:
    def __init__(self, support: Support, quartiles: Floats) -> None:
        self.low, self.high = support
        self.centre, self.spread = float(quartiles[1]), float(quartiles[2] - quartiles[0]) / 2
        self.bounded = (math.isfinite(self.low), math.isfinite(self.high))
        self._below, self._above = self.centre - self.low, self.high - self.centre
        lower, _, upper = self.to_y(quartiles)
        self.width = float(upper - lower) / 2  # of the bulk, in y
        if not 0 < self.width < math.inf:
            raise NotADensity(NO_BULK)

    def to_y(self, x: Floats) -> Floats:
        if not any(self.bounded):
            return np.arcsinh((x - self.centre) / self.spread)
        y = np.zeros(x.shape)
        if self.bounded[0]:
            y += _log_ratio(x - self.low, x - self.centre, self._below)
        if self.bounded[1]:
            y -= _log_ratio(self.high - x, self.centre - x, self._above)
        return y

    def to_x(self, y: Floats) -> Floats:
        """Measured from the centre or from an end, whichever is nearer."""
        below, above = self._below, self._above
        match self.bounded:
            case False, False:
                return self.centre + self.spread * np.sinh(y)
            case True, False:
                inner = self.centre + below * np.expm1(y)
                return np.where(y < -0.5, self.low + below * np.exp(y), inner)
            case False, True:
                inner = self.centre - above * np.expm1(-y)
                return np.where(y > 0.5, self.high - above * np.exp(-y), inner)
        odds, length = np.exp(y) * (below / above), self.high - self.low
        outer = np.where(
            odds < 1, self.low + length * odds / (1 + odds), self.high - length / (1 + odds)
        )
        return np.where(np.abs(y) < 0.5, self.centre + below * np.expm1(y) / (1 + odds), outer)

    def log_stretch(self, x: Floats) -> Floats:
        """log dx/dy."""
        match self.bounded:
            case False, False:
                return np.log(np.hypot(x - self.centre, self.spread))
            case True, False:
                return np.log(x - self.low)
            case False, True:
                return np.log(self.high - x)
        return np.log(x - self.low) + np.log((self.high - x) / (self.high - self.low))

    def reach(self, side: int) -> float:
        """The |y| up to which floats resolve x."""
        end, distance = (self.low, self._below) if side < 0 else (self.high, self._above)
        if math.isinf(end):
            unit = min(self._below, self._above) if any(self.bounded) else self.spread
            return max(min(_FARTHEST, 700 - math.log(unit)), 3.0)
        # An upper end at 0 is usually a sum, loc + scale, and no sharper than its terms.
        size = abs(self.low) if end == 0 and self.bounded[0] else abs(end)
        nearest = max(_NEAREST * size, _NEAREST_ZERO * distance, 1e-300)
        nearest = max(min(nearest, 1e-7 * distance), 16 * math.ulp(size))
        return max(math.log(distance / nearest), 1.0)


def _log_ratio(distance: Floats, excess: Floats, unit: float) -> Floats:
    """log(distance / unit), where distance = unit + excess."""
    return np.where(excess > -unit / 2, np.log1p(excess / unit), np.log(distance / unit))


class AxisDensity:
    """log g(y). A power tail goes on as a straight line where floats or the formula give out."""

    def __init__(self, log_density: LogDensity, axis: SupportAxis) -> None:
        self._log_density, self.axis = log_density, axis
        steps = axis.width * _SCAN
        lower, upper = (np.append(steps[steps < r], r) for r in map(axis.reach, (-1, 1)))
        self.scan = np.concatenate([-lower[::-1], [0.0], upper])
        self.scanned = self._at(self.scan)[0]
        alive = np.flatnonzero(self.scanned > -np.inf)
        if alive.size < 3:
            raise NotADensity(NO_BULK)
        # Next to an underflow the density has lost digits, so stand back from one.
        first, last = alive[0], alive[-1]
        if first > 0:
            first += 1
        if last < self.scan.size - 1:
            last -= 1
        ends = self.scan[[first, last]]
        logs, y = self._at(ends[:, None] * (1 - np.array([0, 0.05, 0.1])))
        slopes = np.diff(logs) / np.abs(np.diff(y))
        power = np.abs(slopes[:, 0] - slopes[:, 1]) < _STEADY * np.abs(slopes[:, 0]) + 1e-9
        # Each tail has the mass exp(−rate·|y|); a rate of inf stands for any lighter tail.
        self.rates = np.where(power, slopes[:, 0], np.inf)
        self.scan[[first, last]] = np.where(power, y[:, 0], ends)
        self.limits = np.where(power, y[:, 0], self.scan[[0, -1]])
        self._at_limits = logs[:, 0]

    def _at(self, y: Floats) -> tuple[Floats, Floats]:
        """log g at the floats nearest to x(y), and their own y."""
        axis = self.axis
        x = axis.to_x(y)
        inside = (x > axis.low) & (x < axis.high)
        if inside.all():
            logs = self._log_density(x.ravel()).reshape(x.shape) + axis.log_stretch(x)
            return logs, axis.to_y(x)
        logs, own = np.full(y.shape, -np.inf), y.copy()
        if inside.any():
            logs[inside], own[inside] = self._at(y[inside])
        return logs, own

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        """log g, and the y at which it was in fact taken, as x is rounded."""
        logs, own = self._at(y)
        for k, side in enumerate((-1, 1)):
            if self.rates[k] < np.inf and (past := side * (y - self.limits[k]) > 0).any():
                logs[past] = self._at_limits[k] - self.rates[k] * side * (y[past] - self.limits[k])
                own[past] = y[past]
        logs[logs == np.inf] = -np.inf  # a pole is a single point, and has no mass
        return logs, own


# The table of g, and its sums.

_DEEPEST = 36.0  # the log odds to which the panels serve
_NEGLIGIBLE = 42.0  # and to which they reach
_TOLERANCE = 1e-12  # of a panel's error, over the smaller tail beside it
_FALL = 4.0  # of log g over one of the first panels
_LAGUERRE_NODES, _LAGUERRE_WEIGHTS = np.polynomial.laguerre.laggauss(24)
_STEPS = 16.0 ** -np.arange(14)  # in y, among which one suits a tail's decay
_AT_NODES = PRIMITIVE @ chebyshev.chebvander(NODES, NODES.size).T
_BEYOND_FLOATS = 1500.0  # a y whose x is an end of the support
_MANY = 1000  # quantiles, from which interpolating them pays
_CELL, _CELLS = 0.125, 128
_CELL_NODES = -np.cos(np.linspace(0, np.pi, 15))  # even ones are interpolated, odd ones check
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_CELL_NODES[::2], 7)).T
_BLOCK = 4096  # points at a time, to stay in the cache


class DensityTable:
    """Methods take 1-D arrays of finite numbers, and points strictly inside the support."""

    @np.errstate(all="ignore")
    def __init__(self, log_density: LogDensity, support: Support, bulk: Bulk) -> None:
        self.axis = SupportAxis(support, bulk.quartiles)
        self.integrand = AxisDensity(log_density, self.axis)
        if (self.integrand.rates <= 1e-9).any():
            raise NotADensity("its density has infinite mass")
        edges, self._log_unit = self._first_edges(bulk.landmarks)
        beyond = [self._far(edges[:1], -1)[0], self._far(edges[-1:], 1)[0]]
        self._outer = np.exp(np.concatenate(beyond) - self._log_unit)
        self.panels = refine(self._values, edges, self._allowed, self.narrowest)
        below, above = self._tails(self.panels.integrals[0])
        self._total = below[-1] + above[-1]
        self._below, self._above = below / self._total, above / self._total
        self.edges = np.append(self.panels.low, self.panels.high[-1])
        self.log_mass = float(np.log(self._total) + self._log_unit)
        self.error = float(self.panels.errors.sum() / self._total)  # of the mass, relative

    def _first_edges(self, landmarks: Floats) -> tuple[Floats, float]:
        """And the logarithm of a rough mass, by which g is divided lest it overflow."""
        axis, integrand = self.axis, self.integrand
        landmarks_y = axis.to_y(landmarks[(landmarks > axis.low) & (landmarks < axis.high)])
        y = np.clip(np.concatenate([integrand.scan, landmarks_y]), *integrand.limits)
        logs = np.concatenate([integrand.scanned, integrand(landmarks_y)[0]])
        y, first = np.unique(y, return_index=True)
        logs, is_landmark = logs[first], first >= integrand.scan.size
        masses = logs + np.log(np.hypot(y, axis.width))
        top = masses[~is_landmark].max()
        if not abs(top) < 1e4:
            raise NotADensity(f"its density has {'infinite' if top > 0 else 'no'} mass")
        held = np.flatnonzero(masses > top - _NEGLIGIBLE)
        kept = slice(max(held[0] - 1, 0), held[-1] + 2)
        y, logs, is_landmark = (
            y[kept],
            np.maximum(logs[kept], top - 2 * _NEGLIGIBLE),
            is_landmark[kept],
        )
        # Panels of equal effort: each spans a like fall of log g, or a like stretch of the scan.
        effort = np.abs(np.diff(logs)) / _FALL + np.diff(np.arcsinh(y / axis.width)) * 1.5
        effort = np.append(0.0, effort.cumsum())
        edges = np.interp(np.linspace(0, effort[-1], int(effort[-1]) + 2), effort, y)
        return np.unique(np.concatenate([edges, y[is_landmark]])), float(top)

    def density(self, y: Floats, log_unit: float | Floats) -> Floats:
        """g / exp(log_unit) at the nodes of panels, freed from the rounding of x."""
        logs, own = self.integrand(y)
        values = np.exp(logs - log_unit)
        shift = (y - own) / (y[:, -1:] - y[:, :1]) * 2
        return np.where(np.abs(shift) < 1e-4, values + values @ SLOPES * shift, values)

    def _values(self, y: Floats) -> Floats:
        return self.density(y, self._log_unit)[None]

    def _tails(self, masses: Floats) -> tuple[Floats, Floats]:
        """The masses below and above each edge."""
        below = np.concatenate([self._outer[:1], masses]).cumsum()
        return below, np.concatenate([self._outer[1:], masses[::-1]]).cumsum()[::-1]

    def _allowed(self, masses: Floats) -> Floats:
        below, above = self._tails(masses[0])
        floor = below[-1] * np.exp(-_DEEPEST)
        return _TOLERANCE * np.maximum(np.minimum(below[:-1], above[1:]), floor)

    def narrowest(self, y: Floats) -> Floats:
        """The width of a panel that holds only a few floats, of x or of y."""
        x = self.axis.to_x(y)
        grain = np.abs(x) * np.exp(-self.axis.log_stretch(x)) + np.abs(y)
        return 1e-14 * grain + 1e-60

    def _far(self, y: Floats, side: int) -> tuple[Floats, Floats]:
        """The logarithm of the mass beyond y, and the rate at which that falls."""
        k = 1 if side > 0 else 0
        logs, _ = self.integrand(y[:, None] + side * np.append(0.0, _STEPS))
        start, falls = logs[:, 0], logs[:, :1] - logs[:, 1:]
        # The longest step over which g falls moderately, or measurably if log g is huge.
        moderate = falls < np.maximum(4, 1e-6 * np.abs(logs[:, :1]))
        moderate[:, -1] = True
        best = moderate.argmax(axis=1)
        rate = falls[np.arange(y.size), best] / _STEPS[best]
        if (power := self.integrand.rates[k]) != np.inf:
            rate = np.where(side * (y - self.integrand.limits[k]) >= 0, power, rate)
        rate = np.where(rate > 0, rate, 1.0)
        at = y[:, None] + side * _LAGUERRE_NODES / rate[:, None]
        logs, own = self.integrand(at)
        logs += side * rate[:, None] * (own - at) + _LAGUERRE_NODES
        log_sum = np.log(np.exp(logs - start[:, None]) @ _LAGUERRE_WEIGHTS)
        # Where log g is huge its rounding swamps the sum, which is 1 to its accuracy.
        log_sum = np.where(np.abs(start) < 1e9, log_sum, 0.0)
        log_tail = np.where(np.isfinite(start + rate), start + log_sum - np.log(rate), start)
        return log_tail, rate * np.exp(-log_sum)

    @cached_property
    def _series(self) -> tuple[Floats, Floats, Floats]:
        """Of the mass from a panel's nearer end, and of its slope; and which end is nearer.

        Panels above the median are mirrored, so that small masses are never differences.
        """
        sides = np.where(self._below[:-1] > self._above[1:], -1.0, 1.0)
        values = self.panels.values[0] * (self.panels.half / self._total)[:, None]
        values = np.where(sides[:, None] < 0, values[:, ::-1], values)
        both = np.stack([values @ PRIMITIVE, np.pad(values @ SERIES, ((0, 0), (0, 1)))])
        both[0, :, 0] += np.where(sides < 0, self._above[1:], self._below[:-1])
        return np.ascontiguousarray(both.transpose(2, 0, 1)), values, sides

    def _inner_odds(self, y: Floats) -> Floats:
        series, _, sides = self._series
        panel = np.clip(np.searchsorted(self.edges, y) - 1, 0, sides.size - 1)
        s = (y - self.panels.low[panel]) / self.panels.half[panel] - 1
        tail = _sum_series(series[:, 0, panel], sides[panel] * s)
        tail = np.clip(tail, 0, 1)  # rounding, past the depth that the panels serve
        return sides[panel] * (np.log(tail) - np.log1p(-tail))

    @np.errstate(all="ignore")
    def log_odds(self, x: Floats) -> Floats:
        """log(F / (1 − F))."""
        return _in_blocks(self._log_odds, self.axis.to_y(x))

    def _log_odds(self, y: Floats) -> Floats:
        odds = self._inner_odds(y)
        outside = (y < self.edges[0]) | (y > self.edges[-1])
        odds[outside] = np.sign(y[outside]) * np.inf
        for side in (-1, 1):
            if (far := side * odds > _DEEPEST).any():
                log_tail = self._far(y[far], side)[0] - self.log_mass
                odds[far] = side * (np.log1p(-np.exp(log_tail)) - log_tail)
        return odds

    @np.errstate(all="ignore")
    def quantiles(self, odds: Floats) -> Floats:
        """The inverse of `log_odds`."""
        y = np.full(odds.size, np.nan) if odds.size < _MANY else _in_blocks(self._look_up, odds)
        if (left := np.isnan(y)).any():
            y[left] = _in_blocks(self.solve, odds[left])
        return self.axis.to_x(y)

    @cached_property
    def _inverse(self) -> Floats:
        """y as a polynomial on each of equal cells of the log odds; NaN where that is not exact."""
        middles = _CELL * (np.arange(_CELLS) + (1 - _CELLS) / 2)
        y = self.solve((middles[:, None] + _CELL / 2 * _CELL_NODES).ravel()).reshape(_CELLS, -1)
        powers = (y[:, ::2] - y[:, :1]) @ _TO_POWERS
        powers[:, 0] += y[:, 0]
        errors = np.abs(polynomial.polyval(_CELL_NODES, powers.T) - y).max(axis=1)
        powers[~(errors < _TOLERANCE * np.abs(y[:, -1] - y[:, 0]) / _CELL)] = np.nan
        return np.ascontiguousarray(np.pad(powers, ((1, 1), (0, 0)), constant_values=np.nan).T)

    def _look_up(self, odds: Floats) -> Floats:
        position = np.clip(odds / _CELL + (_CELLS / 2 + 1), 0, _CELLS + 1)
        cell = position.astype(int)
        s, y = 2 * (position - cell) - 1, self._inverse[-1][cell]
        for coefficients in self._inverse[-2::-1]:
            y *= s
            y += coefficients[cell]
        return np.asarray(y)

    def solve(self, odds: Floats) -> Floats:
        """The y at these log odds."""
        y, inner = np.empty(odds.size), np.ones(odds.size, bool)
        for side, outer in ((-1, self._below[0]), (1, self._above[-1])):
            log_tails = log_expit(-side * odds)
            if (far := log_tails < max(-_DEEPEST, np.log(outer))).any():
                y[far], inner[far] = self._solve_far(log_tails[far], side), False
        y[inner] = self._solve_inner(odds[inner])
        return y

    @cached_property
    def _knots(self) -> tuple[Floats, Floats]:
        """The log odds at all nodes, and their y."""
        _, values, sides = self._series
        starts = np.where(sides < 0, self._above[1:], self._below[:-1])
        tails = np.clip(starts[:, None] + values @ _AT_NODES, 1e-300, 1 - 1e-16)
        odds = np.log(tails) - np.log1p(-tails)
        odds = np.where(sides[:, None] < 0, -odds[:, ::-1], odds)
        return np.maximum.accumulate(odds.ravel()), nodes(*self.panels[:2]).ravel()

    def _solve_inner(self, odds: Floats) -> Floats:
        (series, _, sides), (knots, _) = self._series, self._knots
        after = np.clip(np.searchsorted(knots, odds), 1, knots.size - 1)
        panel, node = np.divmod(after, NODES.size)
        side, rows = sides[panel], series[:, :, panel]
        target = expit(side * odds)
        low, high = NODES[np.maximum(node - 1, 0)], NODES[node]
        share = np.nan_to_num((odds - knots[after - 1]) / (knots[after] - knots[after - 1]))

        def residual(s: Floats) -> tuple[Floats, Floats]:
            tail, slope = _sum_series(rows, side * s)
            return side * (tail / target - 1), slope / target

        s = _newton(residual, low + (high - low) * np.clip(share, 0, 1), low, high)
        return self.panels.low[panel] + self.panels.half[panel] * (1 + s)

    def _solve_far(self, log_tails: Floats, side: int) -> Floats:
        def residual(distance: Floats) -> tuple[Floats, Floats]:
            """log(−log tail) is nearly straight for a light tail, and concave for a power."""
            log_tail, rate = self._far(side * distance, side)
            log_tail = log_tail - self.log_mass
            return np.log(log_tail / log_tails), -rate / log_tail

        knots, at = self._knots
        start = np.full(log_tails.size, side * np.interp(side * (_DEEPEST - 1), knots, at))
        return side * _newton(residual, start, start, np.full(start.size, _BEYOND_FLOATS))


def _sum_series(coefficients: Floats, s: Floats) -> Floats:
    """Σ cₖ Tₖ(s), with k along the first axis and a point along the last."""
    if s.size < 64:  # few calls matter more than few operations
        angles = np.arange(len(coefficients))[:, None] * np.arccos(np.clip(s, -1, 1))
        return np.asarray(np.einsum("k...n,kn->...n", coefficients, np.cos(angles)))
    return np.asarray(chebyshev.chebval(s, coefficients, tensor=False))


def _in_blocks(function: Callable[[Floats], Floats], x: Floats) -> Floats:
    if x.size <= _BLOCK:
        return function(x)
    return np.concatenate([function(x[i : i + _BLOCK]) for i in range(0, x.size, _BLOCK)])


def _newton(
    residual: Callable[[Floats], tuple[Floats, Floats]], y: Floats, low: Floats, high: Floats
) -> Floats:
    """The root of an increasing, relative `residual` in (low, high), bisecting if need be."""
    done = np.zeros(y.size, bool)
    for _ in range(100):
        value, slope = residual(y)
        low, high = np.where(value < 0, y, low), np.where(value < 0, high, y)
        step = y - value / slope
        held = (step >= low) & (step <= high)
        y = np.where(done, y, np.where(held, step, (low + high) / 2))
        # A step from this near leaves an error of about its square.
        done |= (held & (np.abs(value) < 1e-8)) | (high - low < 4e-16 * (1 + np.abs(y)))
        if done.all():
            break
    return y
