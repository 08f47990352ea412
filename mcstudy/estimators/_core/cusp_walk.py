"""The best of a likelihood's cusps, of which there is one wherever the drift meets a data point.

With the drift pinned, the density has the same shape at every cusp. So one table of its jets gives
the likelihood's jet at many cusps (`ShiftedSums`), and a Newton step from each jet forecasts that
cusp's height. A walk goes both ways while the cusps stay high, and takes a new table where the
steps grow long. Then those that may be the best are climbed, until none is left in doubt.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from mcstudy.numerics.contour.panels import distinct
from mcstudy.numerics.jets import VALUE
from mcstudy.numerics.jit import Floats
from mcstudy.numerics.optimiser import Objective, minimise, propose
from mcstudy.numerics.sample_sum import ShiftedSums

_WINDOW = 3.0  # a walk ends this far below its best, in log-likelihood,
_LONGEST_WALK = 2000  # or after this many cusps
_LONGEST_CLIMB = 60  # tables; a cusp takes about five
_BLOCK = 64  # cusps whose jets are summed together
_RADIUS = 0.3  # of the one step at each cusp
_DOUBT = 8.0  # a step's gain may be wrong by this share of it, for each unit of its length
_STALE = 1.0  # the doubt at which a walk takes a new table
_RESOLVED = 1e-5  # in log-likelihood; the search that follows a walk is exact
# A stepwise walk ends this many cusps after its best, or this far below it, or after this many.
_PATIENCE, _STEPWISE_WINDOW, _LONGEST_STEPWISE = 40, 2.0, 400
_STEPWISE_RADIUS = 0.05

# (point, distances from the drift) -> a row for each, the jet of −log f; and the prior's penalty
Table = Callable[[Floats, Floats], tuple[Floats, Floats | float]]
Test = Callable[[Floats], bool]


class Forecast(NamedTuple):
    """Minus the log-likelihood at the top of a cusp, how wrong that may be, and where it is."""

    height: float
    doubt: float
    point: Floats
    source: Floats  # from where the step was taken,
    source_height: float  # and the height there


@lru_cache(1)
def _sums_of(sample: bytes) -> tuple[ShiftedSums, int, Callable[[int], Floats]]:
    """With the number of cusps, and each block's weights. A fit's sub-families share them."""
    drifts, counts = distinct(np.frombuffer(sample))
    sums = ShiftedSums(drifts, counts)
    return sums, drifts.size, cache(partial(sums.weights, size=_BLOCK))


class CuspWalk:
    """A cusp is an index into the sample's distinct values. Later walks reuse earlier ones."""

    def __init__(
        self,
        sample: Floats,
        table: Table,
        box: tuple[Floats, Floats],
        near_pole: Test,
        smooth: Test,
    ) -> None:
        self._sums, self._count, self._weights = _sums_of(sample.tobytes())
        self._table, self._box, self._near_pole, self._smooth = table, box, near_pole, smooth
        self.forecasts: dict[int, Forecast] = {}

    def best(self, cusp: int, start: Floats) -> tuple[int, Floats]:
        """The best cusp that a walk from this one finds, and its other coordinates."""
        known = self.forecasts
        if cusp not in known:
            self._tabulate(start)
            first = self._forecast(cusp)
            known[cusp] = self._climb(cusp, first) or first
        if not math.isfinite(known[cusp].height):
            return cusp, start
        cusps = self._walk(cusp)
        while True:
            cusp = min(cusps, key=lambda k: known[k].height - known[k].doubt)
            if known[cusp].doubt < _RESOLVED:
                return cusp, self._point(known[cusp])
            if (top := self._climb(cusp, known[cusp])) is None:
                # Every pole is infinite, so go by the heights that have been seen.
                cusp = min(cusps, key=lambda k: known[k].source_height)
                return cusp, known[cusp].source
            known[cusp] = top
            for k in cusps:
                if known[k].height - known[k].doubt < top.height:
                    known[k] = min(known[k], self._forecast(k), key=lambda f: f.doubt)

    def _walk(self, first: int) -> list[int]:
        cusps, known, best = [first], self.forecasts, math.inf
        for end, step in ((self._count, 1), (-1, -1)):
            last = known[first]
            for cusp in range(first + step, end, step)[:_LONGEST_WALK]:
                best = min(best, last.height + last.doubt)
                forecast = known.get(cusp) or self._forecast(cusp)
                if forecast.doubt > _STALE and cusp not in known:
                    if self._smooth(point := self._point(last)):
                        break
                    self._tabulate(point)
                    forecast = self._forecast(cusp)
                if not forecast.height + forecast.doubt < best + _WINDOW:
                    break
                last = known[cusp] = forecast
                cusps.append(cusp)
        return cusps

    def _point(self, forecast: Forecast) -> Floats:
        return forecast.source if self._near_pole(forecast.point) else forecast.point

    def _tabulate(self, point: Floats) -> None:
        self._source, self._jets = point, dict[int, Floats]()
        self._rows, self._penalty = self._table(point, self._sums.nodes)

    def _jet(self, cusp: int) -> Floats:
        """From the latest table."""
        block, row = divmod(cusp, _BLOCK)
        if block not in self._jets:
            weights, usable = self._weights(block * _BLOCK), np.isfinite(self._rows).all(axis=1)
            self._jets[block] = weights[:, usable] @ self._rows[usable] + self._penalty
            self._jets[block][weights[:, ~usable].any(axis=1)] = np.inf
        return np.asarray(self._jets[block][row])

    def _forecast(self, cusp: int) -> Forecast:
        jet = self._jet(cusp)
        if not math.isfinite(height := float(jet[VALUE])):
            return Forecast(math.inf, math.inf, self._source, self._source, math.inf)
        point, gain, length = propose(self._source, jet, *self._box, _RADIUS)
        return Forecast(height - gain, _DOUBT * gain * length, point, self._source, height)

    def _climb(self, cusp: int, forecast: Forecast) -> Forecast | None:
        """None if the cusp rises to a pole."""

        def height(point: Floats) -> Floats:
            self._tabulate(point)
            return self._jet(cusp)

        start = self._point(forecast)
        top = minimise(height, start, *self._box, _RESOLVED, self._near_pole, _LONGEST_CLIMB)
        if self._near_pole(top.point) or not math.isfinite(top.value):
            self._tabulate(forecast.source)
            return None
        return Forecast(top.value, 0.0, top.point, top.point, top.value)


class StepwiseWalk:
    """One short Newton step at each cusp, which is ranked by its exact height before that step.

    It stays near its start: deep cusps have tops far apart, or poles, where forecasts mislead.
    """

    def __init__(
        self,
        drifts: Floats,
        pinned: Callable[[float], Objective],
        box: tuple[Floats, Floats],
        near_pole: Test,
    ) -> None:
        self._drifts, self._pinned, self._box, self._near_pole = drifts, pinned, box, near_pole
        self._ends: dict[int, tuple[int, Floats]] = {}  # of the first walk to pass each cusp

    def best(self, first: int, start: Floats) -> tuple[int, Floats]:
        """The best cusp that a walk from this one finds, and its other coordinates."""
        if first in self._ends:
            return self._ends[first]
        height, best, passed = math.inf, (first, start), [first]
        for cusps in (range(first, self._drifts.size), range(first - 1, -1, -1)):
            point, patience = start, _PATIENCE
            for cusp in cusps[:_LONGEST_STEPWISE]:
                jet = self._pinned(self._drifts[cusp])(point)
                high = np.isfinite(jet).all() and jet[VALUE] < height + _STEPWISE_WINDOW
                if not (patience and high):
                    break
                passed.append(cusp)
                patience -= 1
                if jet[VALUE] < height:
                    height, best, patience = jet[VALUE], (cusp, point), _PATIENCE
                stepped = propose(point, jet, *self._box, _STEPWISE_RADIUS)[0]
                point = point if self._near_pole(stepped) else stepped
        self._ends = dict.fromkeys(passed, best) | self._ends
        return best
