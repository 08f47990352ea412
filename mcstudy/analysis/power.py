"""Where the null hypothesis holds, and each test's power at its true size."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mcstudy.analysis import averages
from mcstudy.analysis.levels import Z95
from mcstudy.analysis.reading import Place, Reader
from mcstudy.analysis.series import NULL_HOLDS, Series

_ROUNDING = 1e-12  # of a truth, which sums and sines of numbers near 1 may have made
_UNSEEN = 1e-6  # of the RMSE: a parameter that is estimated more finely has tiny units
_ABSENT = object()


def null_holds(series: Series, rmse: np.ndarray) -> np.ndarray:
    """1 or 0, or NaN if it is not known; with one value for all estimators.

    It is what the `Draw` stated, or else whether the truth is within rounding of the null value.
    `rmse` is by estimator and parameter.
    """
    null = series["null"]
    effect = np.abs(np.fmax.reduce(series["own_truth"], axis=-3, keepdims=True) - null)
    noise = np.fmax.reduce(rmse, axis=-2, keepdims=True)[..., None]
    floor = np.fmin(_ROUNDING, _UNSEEN * noise)
    equal = np.where(np.isnan(effect), np.nan, effect <= floor + _ROUNDING * np.abs(null))
    stated = np.fmax.reduce(series[NULL_HOLDS], axis=-3, keepdims=True)
    return np.where(np.isnan(stated).all(axis=-1, keepdims=True), equal, stated)


def evidence(series: Series) -> np.ndarray:
    """Each test's p-value, or what orders intervals in the same way; NaN where none counts.

    For an interval that is minus the factor by which it must grow to reach the null value.
    """
    with np.errstate(all="ignore"):
        effect = series["estimate"] - series["null"]
        reach = series["estimate"] - np.where(effect > 0, series["lower"], series["upper"])
        by_interval = np.where(effect == 0, 0.0, -np.abs(effect / reach))
    found = np.where(series.by_pvalue, series["pvalue"], by_interval)
    return np.where(series.rejections[1], found, np.nan)


class Threshold(NamedTuple):
    """A test that rejects below `value`, and with the chance `at_it` where they are equal."""

    value: np.ndarray
    at_it: np.ndarray

    def rejections(self, found: np.ndarray) -> np.ndarray:
        value, at_it = self.value[..., None], self.at_it[..., None]
        return np.where(
            np.isnan(found + 0 * at_it), np.nan, (found < value) + at_it * (found == value)
        )


class Calibration(NamedTuple):
    """By estimator: the thresholds for the nominal size, and for its Monte Carlo interval."""

    thresholds: Threshold  # with axes (3, estimator): lower end, nominal, upper end
    reach: np.ndarray  # that interval's width, in Monte Carlo errors
    null_case: Place


class Adjusted(NamedTuple):
    """One parameter's tests in one cell, at their true size."""

    rejections: np.ndarray  # by estimator and replication; NaN where none counts
    threshold_error: np.ndarray  # what the null case's Monte Carlo error adds to the power's
    null_case: Place


class Nulls:
    """The null hypotheses of a study, from the cells that have rejection rates.

    Its arrays are by cell and parameter. `share` is that of the replications in which the null
    holds; `stated` says whether a `Draw` told; `has_pvalue` has an axis for the estimator too.
    """

    def __init__(self, reader: Reader, figures: Mapping[str, np.ndarray]) -> None:
        self._reader, self._rmse = reader, figures["rmse"]
        rated = ~np.isnan(figures["rejection_rate"])
        self._rated = rated.any(axis=-2)
        self.share = np.full(self._rated.shape, np.nan)
        self.stated = np.zeros(self._rated.shape, bool)
        self.has_pvalue = np.zeros(rated.shape, bool)
        for block in reader.blocks:
            if self._rated[block].any():
                series = reader.series(block)
                holds = null_holds(series, self._rmse[block])[..., 0, :, :]
                with np.errstate(invalid="ignore"):
                    self.share[block] = averages.centre(holds, ~np.isnan(holds))[..., 0]
                self.stated[block] = ~np.isnan(series[NULL_HOLDS]).all(axis=(-3, -1))
                self.has_pvalue[block] = series.by_pvalue[..., 0]
        self._calibrations: dict[tuple[Place, int], Calibration] = {}
        self._effects: dict[int, set[str]] = {}

    def holds(self, place: Place, series: Series) -> np.ndarray:
        """For the series of one cell."""
        return null_holds(series, self._rmse[place])

    def adjusted_power(self) -> dict[str, np.ndarray]:
        """With its `_mcse`; NaN where there is no effect, or no matching null case."""
        power, mcse = np.full((2, *self.has_pvalue.shape), np.nan)
        for place in map(tuple, np.argwhere(self._wanted.any(axis=-1)).tolist()):
            for p, x in self.adjusted(place, self._reader.series_at(place)).items():
                with np.errstate(all="ignore"):
                    value, error = averages.mean(x.rejections, ~np.isnan(x.rejections))
                power[place][:, p], mcse[place][:, p] = value, np.hypot(error, x.threshold_error)
        return {"adjusted_power": power, "adjusted_power_mcse": mcse}

    @cached_property
    def _wanted(self) -> np.ndarray:
        cells = tuple(range(self.share.ndim - 1))
        somewhere = (self._rated & (self.share > 0)).any(axis=cells)
        return np.asarray(self._rated & (self.share < 1) & somewhere)

    def adjusted(self, place: Place, series: Series) -> dict[int, Adjusted]:
        """By the position of each parameter that has an effect here and a matching null case."""
        found = np.where(self.holds(place, series) == 0, evidence(series), np.nan)
        adjusted = {}
        for p in np.flatnonzero(self._wanted[place]).tolist():
            if matches := [self._calibration(x, p) for x in self._matching(place, p)]:
                # A composite null has several cases, and a test's size is that of the worst.
                values, at_it = (np.array([x.thresholds[k] for x in matches]) for k in (0, 1))
                worst = np.lexsort((at_it[:, 1], values[:, 1]), axis=0)[0]
                each = np.arange(worst.size)
                thresholds = Threshold(values[worst, :, each].T, at_it[worst, :, each].T)
                rejections = thresholds.rejections(found[:, p])
                with np.errstate(all="ignore"):
                    low, _, high = averages.centre(rejections, ~np.isnan(rejections))[..., 0]
                reach = np.array([x.reach for x in matches])[worst, each]
                adjusted[p] = Adjusted(rejections[1], (high - low) / reach, matches[0].null_case)
        return adjusted

    def _calibration(self, place: Place, p: int) -> Calibration:
        if (place, p) not in self._calibrations:
            series = self._reader.series_at(place)
            found = np.where(self.holds(place, series) == 1, evidence(series), np.nan)
            for k in np.flatnonzero(self._rated[place] & (self.share[place] > 0)).tolist():
                self._calibrations[place, k] = _calibrated(found[:, k], 1 - series.level, place)
        return self._calibrations[place, p]

    def _matching(self, place: Place, p: int) -> list[Place]:
        """The nearest null cases that differ from this one only in factors that set the effect."""
        if self.share[place][p] > 0:
            return [place]
        cases = self._reader.cases
        nulls = [x for x in self._null_cases(p) if cases[x].n == cases[place].n]
        if not any(cases[x].factors for x in [place, *nulls]):
            return nulls if len(nulls) == 1 else []  # names alone do not tell which it is
        differing = {x: _differing(cases[x].factors, cases[place].factors) for x in nulls}
        nulls = [x for x in nulls if differing[x] <= self._effect_factors(p)]
        fewest = min((len(differing[x]) for x in nulls), default=0)
        return [x for x in nulls if len(differing[x]) == fewest]

    def _null_cases(self, p: int) -> list[Place]:
        found = np.argwhere(self._rated[..., p] & (self.share[..., p] > 0))
        return list(map(tuple, found.tolist()))

    def _effect_factors(self, p: int) -> set[str]:
        """Those that differ between a null case and the nearest cases with an effect."""
        if p not in self._effects:
            cases = self._reader.cases
            effects = map(tuple, np.argwhere(self.share[..., p] == 0).tolist())
            ours, theirs = (
                {cases[x].scenario: cases[x].factors for x in group}.values()
                for group in (self._null_cases(p), effects)
            )
            steps = {frozenset(_differing(a, b)) for a in ours for b in theirs}
            fewest = min(map(len, steps), default=0)
            self._effects[p] = {name for step in steps if len(step) == fewest for name in step}
        return self._effects[p]


def _differing(a: Mapping[str, Any], b: Mapping[str, Any]) -> set[str]:
    return {name for name in {*a, *b} if a.get(name, _ABSENT) != b.get(name, _ABSENT)}


def _calibrated(found: np.ndarray, nominal: float, place: Place) -> Calibration:
    """From the `evidence` under the null, by estimator. Ties are split, to get the size exactly."""
    values, at_it = np.full((2, 3, len(found)), np.nan)
    reach = np.full(len(found), np.nan)
    for e, row in enumerate(found):
        ordered = np.sort(row[~np.isnan(row)])
        if (count := ordered.size) * nominal < 1 - 1e-9:  # too few to show such a quantile
            continue
        error = math.sqrt(nominal * (1 - nominal) / count)
        sizes = np.clip(nominal + Z95 * error * np.array([-1, 0, 1]), 0, 1)
        # The k-th smallest of m values has on average a share k / (m + 1) of the law below it.
        ranks = np.clip(np.round(sizes * (count + 1), 9), 1, count)
        values[:, e] = ordered[np.rint(ranks).astype(int) - 1]
        below, through = (
            np.searchsorted(ordered, values[:, e], side) for side in ("left", "right")
        )
        at_it[:, e] = np.clip((sizes * count - below) / (through - below), 0, 1)
        reach[e] = (sizes[2] - sizes[0]) / error
    return Calibration(Threshold(values, at_it), reach, place)
