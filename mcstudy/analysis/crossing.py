"""Where a measure that is known only with Monte Carlo error crosses a target.

A search goes in rounds, each with new samples. A round measures evenly spaced levels of a window.
Those at its ends that are surely on one side of the target are cut off, which leaves the *bracket*,
and that is the next window. An end that is not sure moves outwards, so a mistake is not for good.
As the replications grow, the window shrinks with the error, and a parabola comes to fit the measure
in it. The interval then holds the levels at which the parabola does not differ from the target, as
in Fieller's method. Where no parabola fits, as at a jump, or outliers put the errors in doubt, it
is the bracket, which assumes no shape.

The power of a discrete test is a sawtooth in n, and crosses a target many times. Its teeth may be
too small to see in the figures, but their height is known: the chance of one value of the statistic
at the threshold. The interval is widened by that, so as to hold every crossing.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from mcstudy.analysis.levels import Z95

FIRST_REPLICATIONS = 100  # at each level
LEVELS = 11  # of a round
_SURE = 3.0  # Monte Carlo errors from the target
_MISFIT = 0.02  # the p-value below which a parabola does not fit
_ERRATIC = 3  # times the median spread at one level: the tails are too heavy to trust an error
_LOCAL = 12  # in a window of more intervals than this, a misfit too small to see would matter
_GROWTH = 4  # of the replications from one round to the next, at most


class Point(NamedTuple):
    level: float
    value: float
    mcse: float
    fits: int  # that it rests on
    tooth: float = 0.0  # see `tooth`


class Crossing(NamedTuple):
    """An end is infinite if the crossing may lie beyond the range."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


_ANYWHERE = Crossing(math.nan, -math.inf, math.inf)


@dataclass
class Search:
    """Measure `levels()` with `replications` or more each, and `learn` of them until `done`."""

    target: float
    between: tuple[float, float]
    whole: bool  # the answer is then the first whole number at or after the crossing
    tolerance: float  # of the interval's ends, as a share of the answer
    budget: int  # of replications
    replications: int = FIRST_REPLICATIONS
    points: list[Point] = field(default_factory=list)
    spent: int = 0
    found: Crossing = _ANYWHERE
    done: bool = False
    note: str = ""  # why there is no answer, or none within the tolerance

    def __post_init__(self) -> None:
        self._window = self.between

    def levels(self) -> list[float]:
        space = np.geomspace if self.between[0] > 0 else np.linspace
        levels = space(*self._window, LEVELS).tolist()
        # Twelve digits, so that the names that seed the samples are the same on every machine.
        return sorted({round(x) if self.whole else float(f"{x:.12g}") for x in levels})

    def affordable(self) -> int:
        """The most replications for each level of the next round."""
        return (self.budget - self.spent) // len(self.levels())

    def learn(self, measured: list[Point], replications: int) -> None:
        first, self.spent = not self.spent, self.spent + replications * len(measured)
        new = [x for x in measured if math.isfinite(x.value) and math.isfinite(x.mcse)]
        self.points += new
        sides = [self._side(x) for x in new]
        if len(new) < 2:
            self._give_up("it has no value at two of the levels tried")
        elif sides[0] == sides[-1] != 0 and -sides[0] in sides and self._window == self.between:
            self._give_up("it crosses the target more than once: narrow the range")
        elif abs(sum(sides)) == len(sides):
            self._missed(sides[0], first)
            self.replications = _GROWTH * replications
        else:
            self.replications = math.ceil(replications * self._narrow(new, sides, first))
        if not self.done and self.affordable() < replications:
            self.done, self.note = True, f"the budget of {self.budget:,} replications ran out"
        if self.done and any(map(math.isinf, self.found)):
            self.note = f"the answer may lie outside the range: {self._at_ends()}"

    def _side(self, point: Point) -> int:
        gap = point.value - self.target
        return int(np.sign(gap)) if abs(gap) > _SURE * point.mcse + point.tooth else 0

    def _ends(self) -> list[Point]:
        """The latest measurements at the lowest and the highest level."""
        return [end(reversed(self.points), key=lambda x: x.level) for end in (min, max)]

    def _at_ends(self) -> str:
        ends = (f"{x.value:.4g} ± {x.mcse:.2g} at {x.level:g}" for x in self._ends())
        return f"it is {' and '.join(ends)}"

    def _give_up(self, why: str) -> None:
        self.done, self.found, self.note = True, Crossing(), why

    def _missed(self, side: int, first: bool) -> None:
        """The whole window is on one side. The first round alone is too small to say so."""
        self.found = _ANYWHERE
        if first or any(self._side(x) != side for x in self._ends()):
            self._window = self._outwards(1.0)
        else:
            where = "above" if side > 0 else "below"
            self._give_up(f"it stays {where} the target in this range: {self._at_ends()}")

    def _narrow(self, new: list[Point], sides: list[int], first: bool) -> float:
        """Update the answer and the window. Returns the factor by which replications grow."""
        low, high = _last_alike(new, sides), _last_alike(new[::-1], sides[::-1])
        near = [x for x in self.points if new[0].level <= x.level <= new[-1].level]
        trend, fitted = self._fitted(near)
        width, growth = self._width(*self._window), 1.6 * self._excess(trend) ** 2 - 0.6
        # Through three whole numbers, a parabola assumes nothing.
        local = len(new) <= 3 or width <= _LOCAL * self._width(fitted.low, fitted.high)
        if not (local and np.isfinite(fitted).all()):
            levels, values, *_ = np.transpose(new)
            ends = low if sides[0] else -math.inf, high if sides[-1] else math.inf
            bracket = Crossing(_first_root(levels, values - self.target), *ends)
            trend = fitted = _ANYWHERE if sides[0] == sides[-1] else bracket
        self.found, self.done = self._rounded(fitted), self._excess(trend) <= 1 and not first
        if self.done and self._excess(fitted) > 1:
            self.note = "the statistic is discrete, so the target may be crossed more than once"
        wider = self._outwards(0.5)
        self._window = (low if sides[0] else wider[0], high if sides[-1] else wider[1])
        if width > LEVELS / 2 * self._width(*self._window):  # closer levels tell more
            return 1
        return min(max(growth, 1.25), _GROWTH)

    def _scaled(self, levels: np.typing.ArrayLike) -> np.ndarray:
        return np.asarray(np.log(levels) if self.between[0] > 0 else levels, float)

    def _unscaled(self, places: np.typing.ArrayLike) -> list[float]:
        return list(np.asarray(np.exp(places) if self.between[0] > 0 else places).tolist())

    def _width(self, low: float, high: float) -> float:
        return float(np.ptp(self._scaled(np.clip([low, high], *self.between))))

    def _outwards(self, share: float) -> tuple[float, float]:
        step = share * self._width(*self._window)
        low, high = self._unscaled(self._scaled(self._window) + np.array([-step, step]))
        if self.whole:
            low, high = math.floor(low), math.ceil(high)
        return max(low, self.between[0]), min(high, self.between[1])

    def _fitted(self, near: list[Point]) -> tuple[Crossing, Crossing]:
        """By a parabola, if one fits: the crossing of the trend, and that of any tooth."""
        levels, values, errors, fits, teeth = np.transpose(near)
        places, gaps = self._scaled(levels), values - self.target
        terms, fine = min(3, len(set(levels))), np.linspace(places.min(), places.max(), 2001)
        x, at = (np.vander((u - fine.mean()) / np.ptp(fine), terms) for u in (places, fine))
        tooth = np.average(teeth, weights=fits)
        scatter = np.hypot(errors, tooth / math.sqrt(12))
        spreads = errors * np.sqrt(fits)
        if not scatter.all() or spreads.max() > _ERRATIC * np.median(spreads):
            return _ANYWHERE, _ANYWHERE
        misfit = (x @ np.linalg.lstsq(x / scatter[:, None], gaps / scatter)[0] - gaps) / scatter
        if len(near) > terms and chdtrc(len(near) - terms, misfit @ misfit) < _MISFIT:
            return _ANYWHERE, _ANYWHERE
        # Weights from the estimated errors would favour the samples that lack an outlier.
        smoother = at @ np.linalg.solve(x.T * fits @ x, x.T * fits)
        curve, band = smoother @ gaps, Z95 * np.sqrt(smoother**2 @ errors**2)
        root = _first_root(fine, curve)

        def within(reach: np.ndarray) -> Crossing:
            inside = np.abs(curve) <= reach
            kept = [root, *fine[inside]]
            ends = self._unscaled([root, min(kept), max(kept)])
            return _ANYWHERE if inside[0] or inside[-1] else Crossing(*ends)

        return within(band), within(band + tooth / 2)

    def _rounded(self, found: Crossing) -> Crossing:
        """The crossing lies after `low`, which may be a level that was tried."""
        if not self.whole:
            return found
        value, high = np.ceil([found.value, found.high]).tolist()
        return Crossing(value, float(np.minimum(np.floor(found.low) + 1, high)), high)

    def _excess(self, found: Crossing) -> float:
        """The interval's longer arm, in tolerances."""
        first, last = self.between
        if not np.isfinite(found).all():
            return math.inf
        # No share of an answer near 0 can be reached, and any share of a narrow range is at once.
        size = max(abs(found.value), (last - first) / 10 if first < 0 < last else 0)
        allowed = self.tolerance * min(size, last - first if not self.whole else size)
        arms = [max(x.value - x.low, x.high - x.value) for x in (found, self._rounded(found))]
        return min(arms[1], 1.5 * arms[0]) / allowed if allowed else math.inf


def tooth(statistic: np.ndarray, hits: np.ndarray) -> float:
    """The chance of one value of the statistic beside the threshold of a hit; 0 without ties."""
    _, first, counts = np.unique(statistic, return_index=True, return_counts=True)
    edges = np.flatnonzero(np.diff(hits[first]))
    if not edges.size or counts.size < 3:  # two values may be a mere yes and no
        return 0.0
    return float(np.mean([counts[edges], counts[edges + 1]]) - 1) / statistic.size


def _last_alike(points: list[Point], sides: list[int]) -> float:
    """The last level before the side changes. If it never does, the first."""
    return next(
        (x for x, side in zip(points, sides[1:], strict=False) if side != sides[0]), points[0]
    ).level


def _first_root(x: np.ndarray, y: np.ndarray) -> float:
    """Of the line through these points; NaN if it has none."""
    changes = np.flatnonzero(np.diff(np.sign(y)))
    if not changes.size:
        return math.nan
    k = changes[0]
    return float(x[k] + (x[k + 1] - x[k]) * y[k] / (y[k] - y[k + 1]))
