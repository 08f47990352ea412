"""The likelihood of a family with an exponent, and the search on it, cusps and poles included.

Near alpha = 0, |φ(t)| falls like a power t^(−w). For w < 2 the density has a cusp at the drift,
so the likelihood peaks wherever the drift meets a data point; for w ≤ 1 the peaks are infinite.
Newton's method crawls at such a point, but with the drift pinned there the likelihood is smooth in
the other coordinates. So a descent goes like this:

1. Newton's method runs in all coordinates (`_descend`). Mostly it converges, or is about to reach
   a maximum that an earlier start has found, and that is the end.
2. If it is stuck at a cusp, a walk over the data points nearby picks the best cusp
   (`_from_the_best_cusp`): by forecasts where cusps are many and shallow, else step by step.
3. Newton's method runs again with the drift pinned on that point (`_from_a_cusp`). If the
   likelihood is higher just beside it, the descent goes on from there, with no further walk.

A descent that meets a pole, or collapses onto tied values, ends as unbounded. Each of these steps
takes a `SearchState` and returns the next one with its result.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from mcstudy.estimators._core.cusp_walk import CuspWalk, StepwiseWalk
from mcstudy.estimators._core.prior import Prior
from mcstudy.estimators._core.problem import Problem
from mcstudy.estimators._core.surface import TOLERANCE, BaseSurface, Peak, hessian_root
from mcstudy.numerics.cgf import cumulant_function
from mcstudy.numerics.contour import panels
from mcstudy.numerics.contour.likelihood import Likelihood, densest, negative_logs
from mcstudy.numerics.contour.panels import distinct
from mcstudy.numerics.exponent import ALPHA, DRIFT, FIRST_TERM, MEAN, TERM_ROWS
from mcstudy.numerics.jets import VALUE, jet_width
from mcstudy.numerics.jit import Floats
from mcstudy.numerics.matrices import inverse_root
from mcstudy.numerics.optimiser import Minimum, Objective, minimise, propose

_E_FOLD = np.array([1j, 1j * math.e])
_ALPHAS = slice(FIRST_TERM + ALPHA, None, TERM_ROWS)  # rows of the exponent
_LOCATIONS = [MEAN, DRIFT]
_ON_A_POINT = 1e-5  # a drift this near a data point, in standard deviations, has met it
_SMOOTH_ALPHA = 0.5  # above it, φ falls too fast for a cusp
_HIGH_FREQUENCY, _LAST_FREQUENCY = 1e6, 1e100  # where a search, and where a float, still sees φ
# Below each of these w:
_NO_HESSIAN = 3  # the density has no second derivative at the drift,
_ROUGH = 2.5  # Newton's method crawls there,
_CUSP = 2  # it has no first derivative,
_NEAR_POLE = 1.05  # one more step may land on a pole,
_POLE = 1.002  # and the peak is as good as infinite.
_CRAWL = 25  # Newton steps; a smooth maximum takes about ten
_EVALUATIONS, _PINNED_EVALUATIONS = 1000, 150  # of a run; with the drift pinned, five are usual
_CUSP_ROUNDS = 12  # times that a search may leave a cusp and meet another
_CLEARLY = 2.0  # in log-likelihood
_HOPELESS = 10.0  # this far above its ceiling, a search has more to gain than any cusp offers
# With this many values, and from this w, cusps are forecast, as soon as a step is this short.
_MANY, _SHALLOW, _SHORT_STEP = 500, 1.4, 0.05
# A search joins a known smooth maximum from this far below it in log-likelihood, if its next step
# would land this near.
_LAST_STEPS, _SAME_PEAK = 0.05, 0.02
# Tolerances of a search and of a log density that are enough to tell which peak is highest.
_ROUGH_SEARCH, _ROUGH_DENSITY = 1e-4, 1e-5
_FRESH_PANELS = 25  # points, after which what a spiked law needed no longer slows the others
_ON_A_CUSP = "the density has a cusp on a data point, so standard errors are rough"


class SearchState(NamedTuple):
    """Where a descent has been, and what the descents on one surface have learnt so far."""

    path: Sequence[Floats]  # the points that the current descent has accepted
    maxima: Sequence[Minimum]  # the smooth ones, which a later descent may join
    cusp_peaks: Mapping[int, Peak]  # by a walk's best cusp: where the search from it has ended
    forecasts_hold: bool  # not in a small sample, nor once they have led out of the shallow cusps

    def after(self, *steps: Floats) -> "SearchState":
        return self._replace(path=(*self.path, *steps))


class _Evaluation(NamedTuple):
    point: Floats
    exponent: Floats  # its jets
    jet: Floats  # of the objective


class Surface(BaseSurface):
    """That of a family with an exponent, whose derivatives are exact.

    Only `descend`, `refine`, `at_the_mode` and `polished` touch `_state`, which carries the
    search's state from one of their calls to the next.
    """

    why_unbounded = (
        "the likelihood is unbounded: near alpha = 0 the density has a pole, which a search can "
        "drive onto a data point (ties attract it)"
    )

    def __init__(self, problem: Problem, prior: Prior | None = None) -> None:
        super().__init__(problem, prior)
        positive = problem.family._chart.positive
        origin = 0.0 if positive else None
        self._exponent, self._sample = problem.exponent(origin), problem.standardised(origin)
        self._likelihood = Likelihood(self._sample, positive)
        self._distinct, _ = distinct(self._sample)
        self._box = problem.lower, problem.upper
        self._near_pole = partial(self._has_pole, power=_NEAR_POLE)
        self._stepwise = StepwiseWalk(self._distinct, self._pinned, self._box, self._near_pole)
        self._location = problem.free.index("mu") if "mu" in problem.free else None
        self._state = SearchState((), (), {}, forecasts_hold=problem.n >= _MANY)
        self._tolerance = TOLERANCE

    def roughly(self) -> "Surface":
        self._tolerance, self._likelihood.tolerance = _ROUGH_SEARCH, _ROUGH_DENSITY
        return self

    # The objective, with the drift free or pinned

    def __call__(self, point: Floats) -> Floats:
        return self._jet(point, self._exponent(point, 2))

    def _jet(self, point: Floats, jets: Floats) -> Floats:
        """Of minus the log-likelihood plus the prior's penalty, from the exponent's jets."""
        self.problem.work += 1
        if self._prior is None:
            return self._likelihood.negative_log(jets, self._count)
        penalty = self._prior.penalty(point)
        if not math.isfinite(penalty[VALUE]):
            return penalty
        return penalty + self._likelihood.negative_log(jets, self._count)

    def negative_logliks(self, points: Floats) -> Floats:
        inside = ((self.problem.lower <= points) & (points <= self.problem.upper)).all(axis=1)
        values = np.full(len(points), np.inf)
        for k in np.flatnonzero(inside).tolist():
            if k % _FRESH_PANELS == 0:
                self._likelihood.reset()
            values[k] = self._likelihood.negative_log(self._exponent(points[k], 0), 0)[VALUE]
        return values

    def _pinned_exponent(self, point: Floats, drift: float, order: int = 2) -> Floats | None:
        """With the drift held in place, whatever the location coordinate says, if there is one."""
        jets = self._exponent(point, order)
        if not jets[_ALPHAS, 0].max() < 1:
            return None
        jets[_LOCATIONS] -= jets[DRIFT].copy()
        jets[_LOCATIONS, 0] += drift
        return jets

    def _pinned(self, drift: float) -> Objective:
        def objective(point: Floats) -> Floats:
            if (jets := self._pinned_exponent(point, drift)) is None:
                return np.full(jet_width(self._count, 2), np.inf)
            return self._jet(point, jets)

        return objective

    def _table(self, point: Floats, distances: Floats) -> tuple[Floats, Floats | float]:
        """For a walk: the jets of −log f at these distances from the drift, and the penalty."""
        penalty = self._prior.penalty(point) if self._prior else 0.0
        if (jets := self._pinned_exponent(point, 0.0)) is None:
            return np.full((distances.size, jet_width(self._count, 2)), np.inf), penalty
        return negative_logs(
            jets, self._count, distances, tolerance=self._likelihood.tolerance
        ), penalty

    @cached_property
    def _walk(self) -> CuspWalk:
        return CuspWalk(
            self._sample, self._table, self._box, self._near_pole, lambda p: self.decay(p) > _ROUGH
        )

    def _with_drift(self, point: Floats, drift: float) -> Floats:
        moved = point.copy()
        moved[self._location] += drift - self._drift(point)
        return moved

    # Cusps and poles

    def _drift(self, point: Floats) -> float:
        return float(self._exponent(point, 0)[DRIFT, 0])

    def decay(
        self, point: Floats, frequency: float = _HIGH_FREQUENCY, exponent: Floats | None = None
    ) -> float:
        """The power w; infinite where the drift is not a point that data can meet.

        `exponent` is the point's, if it is at hand.
        """
        values = self._exponent(point, 0) if exponent is None else exponent[:, :1]
        if self.problem.family._chart.positive or max(values[_ALPHAS, 0].tolist()) > _SMOOTH_ALPHA:
            return math.inf
        first, second = cumulant_function(values.copy(), frequency * _E_FOLD).tolist()
        return float((first - second).real)

    def _nearest(self, point: Floats) -> tuple[int, float]:
        """The index in `_distinct` of the data point next to the drift, and its distance."""
        distances = np.abs(self._distinct - self._drift(point))
        return int(distances.argmin()), float(distances.min())

    def _has_pole(self, point: Floats, power: float = _POLE) -> bool:
        """Any alpha above 0 rounds a pole off, but below about 0.003 no float can tell."""
        return self.decay(point, _LAST_FREQUENCY) < power

    def _climbs_a_pole(self, found: Minimum) -> bool:
        """Whether a search stalled on a data point, with a density that rises to the drift."""
        on_a_point = not found.converged and self._nearest(found.point)[1] < _ON_A_POINT
        return on_a_point and self.decay(found.point) < _POLE

    def _is_one_sided(self, point: Floats) -> bool:
        """Whether all data are on one side of a drift that has no pole to draw it onto them."""
        drift = self._drift(point)
        return not (self._distinct[0] <= drift <= self._distinct[-1] or self._has_pole(point))

    def _is_shallow(self, point: Floats) -> bool:
        """Whether cusps are so low that, if they are many, neighbours have nearly the same top."""
        return _SHALLOW < self.decay(point) < _CUSP

    def _is_stuck(
        self, point: Floats, steps: Sequence[Floats], hurry: bool, exponent: Floats | None = None
    ) -> bool:
        """Whether a run of Newton's method that took `steps` has met a cusp, or crawls near one.

        With `hurry`, one short step among shallow cusps is enough, as forecasts can take over.
        """
        decay = self.decay(point, exponent=exponent)
        if not decay < _ROUGH or self._is_one_sided(point):
            return False
        hurried = hurry and decay > _SHALLOW and len(steps) > 1
        slow = hurried and math.dist(steps[-2], steps[-1]) < _SHORT_STEP
        crawling = decay < _CUSP and (len(steps) > _CRAWL or slow)
        return crawling or self._nearest(point)[1] < _ON_A_POINT

    # Single runs of Newton's method

    def _newton(
        self, start: Floats, halt: Callable[[Floats], bool], drift: float | None = None
    ) -> tuple[Minimum, list[Floats]]:
        """Its end and its steps. A `drift` is pinned, and the steps are moved onto it."""
        steps: list[Floats] = []

        def visit(point: Floats) -> bool:
            steps.append(point if drift is None else self._with_drift(point, drift))
            return halt(point) or self._has_collapsed(steps[-1])

        self._likelihood.reset()
        objective = self if drift is None else self._pinned(drift)
        limit = _EVALUATIONS if drift is None else _PINNED_EVALUATIONS
        return minimise(objective, start, *self._box, self._tolerance, visit, limit), steps

    def _watchful_newton(
        self, start: Floats, maxima: Sequence[Minimum], hurry_below: float
    ) -> tuple[Minimum, list[Floats], Minimum | None]:
        """A run that ends early where it is stuck, or about to reach one of `maxima`.

        It gives its end, its steps and that maximum.
        """
        steps: list[Floats] = []
        latest: _Evaluation

        def objective(point: Floats) -> Floats:
            nonlocal latest
            exponent = self._exponent(point, 2)
            latest = _Evaluation(point, exponent, self._jet(point, exponent))
            return latest.jet

        def joined(point: Floats) -> Minimum | None:
            return self._joins(latest, maxima) if point is latest.point else None

        def visit(point: Floats) -> bool:
            steps.append(point)
            exponent = latest.exponent if point is latest.point else None
            hurry = latest.jet[VALUE] < hurry_below
            if joined(point) or self._is_stuck(point, steps, hurry, exponent):
                return True
            return self._has_collapsed(point)

        self._likelihood.reset()
        found = minimise(objective, start, *self._box, self._tolerance, visit)
        return found, steps, joined(found.point)

    def _joins(self, here: _Evaluation, maxima: Sequence[Minimum]) -> Minimum | None:
        """The known maximum that a search is about to reach: its last steps would add nothing."""
        for known in maxima:
            if 0 <= here.jet[VALUE] - known.value < _LAST_STEPS:
                aim = propose(here.point, here.jet, *self._box, 1.0)[0]
                if math.dist(aim.tolist(), known.point.tolist()) < _SAME_PEAK:
                    return known
        return None

    # The steps of a descent

    def _better(self, peak: Peak, rival: Peak) -> Peak:
        """The rival, if it is a true maximum and higher by more than a search leaves."""
        higher = rival.minimum.value < peak.minimum.value - self._tolerance
        return rival if higher and rival.minimum.converged and not rival.unbounded else peak

    def _descend(
        self,
        state: SearchState,
        start: Floats,
        ceiling: float = math.inf,
        walk: bool = True,
        cusps: Sequence[Peak] = (),
    ) -> tuple[Peak, SearchState]:
        """Newton's method; where it runs into a cusp, go on with the drift held there.

        `cusps` are those that this descent has already met and left.
        """
        walk = walk and self._location is not None
        hurry_below = ceiling + _HOPELESS if walk and state.forecasts_hold else -math.inf
        found, steps, known = self._watchful_newton(start, state.maxima, hurry_below)
        hurry = found.value < hurry_below
        if known:
            return Peak(known), state.after(*steps, known.point)
        state = state.after(*steps)
        if self._has_collapsed(found.point):
            return Peak(found, unbounded=True), state
        if found.converged:
            # Smooth at the scale of the gaps between values, 1/n, so with no other maximum near.
            if self.decay(found.point, self.problem.n) > _NO_HESSIAN:
                state = state._replace(maxima=(*state.maxima, found))
        elif math.isfinite(found.value) and self._is_stuck(found.point, steps, hurry):
            if self._has_pole(found.point):
                return Peak(found, unbounded=True), state
            if walk and self.decay(found.point) < _CUSP:
                # A run that was only cut short for the forecasts may still get below the ceiling.
                if found.value > ceiling and self._is_stuck(found.point, steps, hurry=False):
                    return Peak(found), state
                return self._from_the_best_cusp(state, start, found, ceiling)
            if found.value <= ceiling and self._location is None:
                found, steps = self._newton(found.point, lambda _: False)
                state = state.after(*steps)
            elif found.value <= ceiling and len(cusps) < _CUSP_ROUNDS:
                index = self._nearest(found.point)[0]
                return self._from_a_cusp(state, found, index, found.point, cusps)
        return Peak(found, unbounded=self._location is None and self._climbs_a_pole(found)), state

    def _from_the_best_cusp(
        self, state: SearchState, start: Floats, found: Minimum, ceiling: float
    ) -> tuple[Peak, SearchState]:
        """Go on from the best cusp near `found`, where the run from `start` is stuck."""
        if not (state.forecasts_hold and self._is_shallow(found.point)):
            index, point = self._stepwise.best(self._nearest(found.point)[0], found.point)
            return self._from_a_cusp(state, found, index, point)
        peak, state = self._by_forecasts(state, found, ceiling)
        if not peak.unbounded and self._is_shallow(peak.minimum.point):
            return peak, state
        # The forecasts have led out of the shallow cusps: start again without them.
        return self._descend(state._replace(forecasts_hold=False), start, ceiling)

    def _by_forecasts(
        self, state: SearchState, found: Minimum, ceiling: float
    ) -> tuple[Peak, SearchState]:
        """Go on from the cusp with the best forecast. Starts share it, so it is climbed once."""
        index, point = self._walk.best(self._nearest(found.point)[0], found.point)
        if min(self._walk.forecasts[index].height, found.value) > ceiling:
            return Peak(found), state
        if index in state.cusp_peaks:
            peak = state.cusp_peaks[index]
            state = state.after(peak.minimum.point)
        else:
            peak, state = self._from_a_cusp(state, found, index, point)
            state = state._replace(cusp_peaks={**state.cusp_peaks, index: peak})
        if peak.minimum.value > found.value and not peak.unbounded:  # a maximum between two cusps
            return self._descend(state, found.point, ceiling, walk=False)
        return peak, state

    def _from_a_cusp(
        self,
        state: SearchState,
        found: Minimum,
        index: int,
        start: Floats,
        cusps: Sequence[Peak] = (),
    ) -> tuple[Peak, SearchState]:
        """The maximum with the drift on a data point; if it is higher beside, go on from there."""
        drift = self._distinct[index]
        pinned, steps = self._newton(start, self._has_pole, drift)
        state = state.after(*steps)
        if not math.isfinite(pinned.value) or self._has_pole(pinned.point):
            return Peak(found, unbounded=True), state
        top = pinned._replace(point=self._with_drift(pinned.point, drift))
        if self._has_collapsed(top.point):
            return Peak(top, unbounded=True), state
        if cusps and top.value > cusps[-1].minimum.value - self._tolerance:
            return cusps[-1], state
        sides = (drift - 2 * _ON_A_POINT, drift + 2 * _ON_A_POINT)
        value, beside = min((self._pinned(side)(pinned.point)[0], side) for side in sides)
        peak = Peak(top, on_cusp=True)
        if value > top.value - self._tolerance:
            return peak, state
        start = self._with_drift(pinned.point, beside)
        return self._descend(state, start, walk=False, cusps=[*cusps, peak])

    def _from_the_mode(self, state: SearchState, peak: Peak) -> tuple[Peak, SearchState]:
        """The peak, or a better one from a search with the drift between the densest values."""
        drift = float(densest(self._distinct, 2).mean())
        walked = self._walk.forecasts.get(int(np.searchsorted(self._distinct, drift)))
        lower = walked and walked.height - walked.doubt > peak.minimum.value
        if lower and state.forecasts_hold and not peak.unbounded:
            return peak, state
        found, steps = self._newton(peak.minimum.point, lambda _: False, drift)
        state = state.after(*steps)
        if not found.value < peak.minimum.value:
            return peak, state
        found = found._replace(point=self._with_drift(found.point, drift))
        pole = Peak(found, unbounded=True, path=state.path)
        if not self._has_pole(found.point):
            top, state = self._descend(state, found.point)
            if not top.unbounded:
                return self._better(peak, top._replace(path=state.path)), state
        # A maximum gives way to a pole only if it is clearly below a point that is on none.
        if peak.unbounded or found.value < peak.minimum.value - _CLEARLY:
            return pole, state
        return peak, state

    # What the methods call

    def descend(self, start: Floats, ceiling: float = math.inf) -> Peak:
        """Cusps are slow to search: where the best of them is above `ceiling`, the descent ends."""
        peak, self._state = self._descend(self._state._replace(path=()), start, ceiling)
        return peak._replace(path=self._state.path)

    def refine(self, start: Floats) -> Peak:
        """Descend from the best cusp that is known, without a walk to others."""
        peak, self._state = self._descend(self._state._replace(path=()), start, walk=False)
        return peak._replace(path=self._state.path)

    def at_the_mode(self, peak: Peak) -> Peak:
        """A cusp or a pole, or a better one where the data are densest.

        Every cluster of values can hold a search. With the drift between two values the
        likelihood is bounded, so its maximum there is a sound estimate even if it has a pole.
        """
        if self._location is None or not (peak.on_cusp or peak.unbounded):
            return peak
        peak, self._state = self._from_the_mode(self._state._replace(path=peak.path), peak)
        return peak

    def elsewhere(self, peak: Peak) -> Iterator[Floats]:
        if (start := self.problem.released(peak.minimum.point)) is not None:
            yield start

    def polished(self, peak: Peak) -> Peak:
        if peak.on_cusp and self.decay(peak.minimum.point) < _CUSP:
            # Forecasts reach further than a stepwise walk, and at the end they cannot mislead.
            state = self._state._replace(path=peak.path)
            top, self._state = self._by_forecasts(state, peak.minimum, peak.minimum.value)
            peak = self._better(peak, top._replace(path=self._state.path))
        self._tolerance, self._likelihood.tolerance = TOLERANCE, panels.TOLERANCE
        found, state = peak.minimum, SearchState(peak.path[:-1], (), {}, forecasts_hold=False)
        if not peak.unbounded:
            if peak.on_cusp:
                index = self._nearest(found.point)[0]
                top, state = self._from_a_cusp(state, found, index, found.point)
            else:
                top, state = self._descend(state, found.point, walk=False)
            if not top.unbounded:
                return top._replace(path=state.path)
            peak, found = top._replace(path=state.path), top.minimum
        return peak._replace(minimum=found._replace(jet=self(found.point)))

    def remarks(self, peak: Peak, root: Floats) -> tuple[list[str], list[str]]:
        return [], [_ON_A_CUSP] if peak.on_cusp else []

    def covariance_root(self, peak: Peak) -> tuple[Floats, bool]:
        """From the Hessian at a smooth interior maximum, else from the scores' outer products."""
        point, decay = peak.minimum.point, self.decay(peak.minimum.point)
        regular = peak.minimum.converged and decay > _NO_HESSIAN and not self.problem.edges(point)
        if regular and (root := hessian_root(peak.minimum.jet, self._count)) is not None:
            return root, False
        if (peak.on_cusp or peak.unbounded) and self._location is not None:
            # The score has no value on a data point: move the drift halfway to the next.
            index = min(self._nearest(point)[0], self._distinct.size - 2)
            point = self._with_drift(point, self._distinct[index : index + 2].mean())
        scores = self._likelihood.score_root(self._exponent(point, 1), self._count)
        if not np.isfinite(scores).all():
            return np.full((self._count, self._count), np.nan), True
        if self._prior is not None:
            scores = np.concatenate([scores, self._prior.precision_root(point)])
        return inverse_root(scores)
