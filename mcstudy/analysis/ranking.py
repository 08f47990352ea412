"""The estimators in order, and which of them Monte Carlo error cannot tell from the best.

`Pooled` joins the cells' comparisons, and `Ranking` orders and tests on it.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcstudy.analysis import sign_flips
from mcstudy.analysis.cells import Cell, tallies
from mcstudy.analysis.comparisons import (
    CAP,
    SAME,
    WORST,
    CellComparison,
    Outliers,
    Paired,
    compared,
)
from mcstudy.analysis.criteria import Criterion

# The comparisons of every pair of estimators, pooled over independent cells.
#
# Two are compared by the mean of their gaps (see `comparisons.py`) over cases and parameters,
# each capped. No third estimator has a say in that, and no unit. A constant is exact where it
# happens to be the truth, so an estimator that is far worse somewhere gets no credit for being
# exact elsewhere.


_FAR, _SURE = math.log(2), 5  # far worse is twice as far off, by so many Monte Carlo errors


@dataclass(frozen=True)
class Pooled:
    """Estimators go by their position."""

    criterion: Criterion
    parts: list[Paired]

    def _joined(self, name: str) -> np.ndarray:
        """An array of the comparisons, with the groups of all cells along its second axis."""
        return np.concatenate([getattr(x, name) for x in self.parts], axis=1)

    @cached_property
    def own(self) -> np.ndarray:
        return self._joined("own")

    @cached_property
    def _units(self) -> np.ndarray:
        return np.concatenate([x.units for x in self.parts])

    @cached_property
    def single(self) -> bool:
        """Whether it compares one figure of each estimator, and so pools nothing."""
        return sum(len(x.groups) for x in self.parts) == 1

    @cached_property
    def _exact_by_chance(self) -> np.ndarray:
        """The pairs of which one is exact somewhere, and far worse elsewhere."""
        gaps = self._joined("gaps")
        if not (self.criterion.by_ratio and np.isinf(gaps).any()):
            return np.zeros(len(gaps), bool)
        values = self._joined("values")
        errors = self._joined("own_errors")[np.array(np.triu_indices(len(self.own), 1))]
        with np.errstate(invalid="ignore"):
            clear = np.abs(values[..., 0] - values[..., 1]) > _SURE * np.hypot(*errors)
        far = np.where(clear & np.isfinite(gaps) & (np.abs(gaps) > _FAR), np.sign(gaps), 0)
        exact = np.where(np.isinf(gaps), np.sign(gaps), 0)
        return np.asarray(
            np.any([(exact == k).any(1) & (far == -k).any(1) for k in (1, -1)], axis=0)
        )

    @cached_property
    def _gaps(self) -> np.ndarray:
        gaps = self._joined("gaps")
        return np.where(self._exact_by_chance[:, None] & np.isinf(gaps), np.nan, gaps)

    def _pair(self, a: int, b: int) -> tuple[int, int]:
        """Its position among the pairs, and -1 if `a` is its second."""
        low, high = sorted((a, b))
        return low * (2 * len(self.own) - low - 1) // 2 + high - low - 1, 1 if a < b else -1

    @cached_property
    def behind(self) -> np.ndarray:
        """How far each estimator is behind each other; NaN if they share no sample."""
        gaps = np.clip(self._gaps, -CAP, CAP) if self.criterion.by_ratio else self._gaps
        with np.errstate(invalid="ignore"):
            total = np.nansum(gaps, axis=1)
            total[np.abs(total) <= SAME * np.nansum(np.abs(gaps), axis=1)] = 0
            mean = total / np.count_nonzero(~np.isnan(gaps), axis=1)
        found = np.zeros((len(self.own),) * 2)
        found[np.triu_indices(len(found), 1)] = mean
        return found - found.T

    def samples(self, a: int, b: int) -> int:
        """The number that both fitted, in all cells."""
        return sum(int(x.shared[self._pair(a, b)[0]].max()) for x in self.parts)

    def differences(self, a: int, b: int) -> sign_flips.Differences:
        """Those of the loss of `a` less that of `b`, over all cells."""
        pair, sign = self._pair(a, b)
        parts, column = self.parts, 0
        if self._exact_by_chance[pair]:
            parts, column = [x for x in parts if not np.isinf(x.gaps[pair]).all()], -1
        found = sign_flips.joined([x.differences.at(pair, column) for x in parts])
        shared: defaultdict[Hashable, float] = defaultdict(float)  # errors of one source add up
        for k, x in enumerate(parts):
            shared[x.source or k] += x.unpaired[pair].sum()
        total = sign * found.total
        if self.criterion.ideal is not None:
            total = max(total - max(self._noise(a) - self._noise(b), 0.0), 0.0)
        return found._replace(total=total, rest=found.rest + sum(x**2 for x in shared.values()))

    def _noise(self, e: int) -> float:
        """The distance from the ideal that Monte Carlo error alone gives: E|Z| is 0.8."""
        errors, units = self._joined("own_errors")[e], self._units
        near = np.abs(self.own[e] - self.criterion.ideal) < 3 * errors
        return float((math.sqrt(2 / math.pi) * errors / units)[near].sum())

    def same(self, a: int, b: int) -> bool:
        """Whether their losses agree in every replication."""
        if a == b or self.behind[a, b] != 0:
            return a == b
        return not (self.cancel(a, b) or self.differences(a, b).largest.any())

    def cancel(self, a: int, b: int) -> bool:
        """Whether their gaps add up to 0 without being 0, as two capped ones can."""
        return bool(self.behind[a, b] == 0 and np.nan_to_num(self._gaps[self._pair(a, b)[0]]).any())

    def largest_ratio(self, a: int, b: int) -> float:
        """Of the figure of `a` to that of `b`, in any case and parameter; NaN unless `by_ratio`."""
        if not self.criterion.by_ratio:
            return math.nan
        pair, sign = self._pair(a, b)
        with np.errstate(over="ignore"):
            return float(np.exp(np.nanmax(sign * self._gaps[pair])))

    def ratio(self, e: int, other: int) -> tuple[float, float]:
        """One's figure over the other's, with its error, for a criterion `by_ratio`.

        Over several cases and parameters that is Huber's mean of the logs, with the cap as its
        bend: a geometric mean, in which no ratio counts as more than three times or less than a
        third of the result. It is above 1 just where the capped gaps add up to more than 0.
        """
        if e == other:
            return 1.0, 0.0
        if np.isnan(self.behind[e, other]):
            return math.nan, math.nan
        pair, sign = self._pair(e, other)
        gaps = np.clip(sign * self._gaps[pair], -1000, 1000)
        middle = _huber(gaps[~np.isnan(gaps)]) if self.behind[e, other] else 0.0
        inside = np.abs(gaps - middle) <= CAP * (1 + SAME)
        ends = np.cumsum([len(x.groups) for x in self.parts])[:-1]
        variance = sum(
            x.variances[pair, 2] * own.mean() ** 2
            for x, own in zip(self.parts, np.split(inside, ends), strict=True)
        )
        measure = self.criterion.measure
        power = -measure.degree if measure.better == "higher" else measure.degree
        with np.errstate(all="ignore"):
            ratio = float(np.exp(power * middle))
            return ratio, float(abs(power) * ratio * np.sqrt(variance) / inside.sum())

    def figure(self, e: int, other: int | None) -> tuple[float, float]:
        """Its value and error, on the samples that it shares with the other, or on all its own.

        Over several cases or parameters it is a mean: of the figures, or of their distances from
        the ideal.
        """
        if other is None:  # the errors of a cell's parameters may add up
            values = self.own[e]
            sums = (np.nansum(x.own_errors[e] / x.units) for x in self.parts)
            error = self._joined("own_errors")[e, 0] if self.single else math.hypot(*sums)
        else:
            pair, sign = self._pair(e, other)
            values = self._joined("values")[pair, :, int(sign < 0)]
            variance = sum(x.variances[pair, int(sign < 0)] for x in self.parts)
            scale = self._units[0] if self.single else 1.0
            if self.criterion.by_ratio:
                scale = self.criterion.measure.degree * values[0]
            few = self.samples(e, other) < 2 * len(self.parts)
            error = math.nan if few else math.sqrt(variance) * float(scale)
        if not self.single:
            ideal = self.criterion.ideal
            values = (values if ideal is None else np.abs(values - ideal)) / self._units
        if not (values := values[~np.isnan(values)]).size:
            return math.nan, math.nan
        value = float(values.mean())
        return value, float(error / values.size) if math.isfinite(value) else math.nan


def _huber(gaps: np.ndarray) -> float:
    """Of several solutions, that nearest to 0."""
    if np.abs(gaps - gaps.mean()).max() <= CAP:
        return float(gaps.mean())
    sign = np.sign(np.clip(gaps, -CAP, CAP).sum())
    low, high = 0.0, float((sign * gaps).max())
    for _ in range(60):
        middle = (low + high) / 2
        if np.clip(sign * gaps - middle, -CAP, CAP).sum() > SAME:
            low = middle
        else:
            high = middle
    return float(sign * high)


# The estimators in order, and which of them Monte Carlo error cannot tell from the best.


RISK = 0.05  # that a verdict tells equal estimators apart anywhere
RISK_OF_CHECKS = 0.002  # the part of it that is kept for what is said after an open ranking
_POWER = 0.8416  # the normal law's 80% point: the chance with which a ranking is to be settled
# An estimator that lacks a larger share of its results is not ranked. By the user's own measure,
# which cannot be taken on shared samples, even a small share could win it the ranking.
_MOSTLY, _SOME = 0.5, 0.01
_FEWEST = 20  # replications with which a ranking could be settled
# Why an estimator is not ranked.
RETIRED = "it holds the fits of an earlier release"
NO_FIGURE = "there is no figure to compare"
MOSTLY_FAILED = "most fits failed"
GAPS = "its lead may owe to the results that it lacks"
OWN_FITS = 'failures may flatter a measure of your own, unless count is "common"'
NO_OVERLAP = "no sample is shared with the others"


class Standing(NamedTuple):
    """An estimator's row in a ranking."""

    estimator: int
    value: float
    mcse: float
    standing: str  # best, tied, worse or unranked
    reason: str


@dataclass(frozen=True)
class Ranking:
    """Over some cells, which are independent. Estimators go by their position."""

    criterion: Criterion
    entrants: list[int]
    parts: list[CellComparison]
    unranked: Mapping[int, str] = field(default_factory=dict)  # each with the reason
    risk: float = RISK - RISK_OF_CHECKS

    @property
    def cells(self) -> list[Cell]:
        return [x.cell for x in self.parts]

    @cached_property
    def outliers(self) -> list[Outliers]:
        return [x for part in self.parts for x in part.outliers if x.estimator in self.entrants]

    @property
    def incomplete(self) -> np.ndarray:
        """Each estimator's fits that did not fail, but lack what is compared."""
        return np.asarray(np.sum([x.incomplete for x in self.parts], axis=0))

    @cached_property
    def pooled(self) -> Pooled:
        return Pooled(self.criterion, [x.main for x in self.parts])

    @property
    def single(self) -> bool:
        return self.pooled.single

    @property
    def weak(self) -> bool:
        """Whether it compares weakly identified parameters, for want of any other."""
        return any(x.cell.weak.keys() & x.main.groups for x in self.parts)

    def within(self, parts: list[CellComparison]) -> Ranking:
        """The same estimators in a part of the study, or compared in another way."""
        return replace(self, parts=parts)

    def _first(self, among: Sequence[int]) -> int:
        """The one that no other is ahead of.

        Failures and the cap can make three beat each other in a circle. Then fewer failures
        decide, so that an estimator cannot push out another by being judged on easy samples. A
        dead heat goes against one that is exact somewhere, as a constant is, or that has outliers.
        """

        def defeats(left: np.ndarray) -> np.ndarray:
            return np.asarray((self.pooled.behind[np.ix_(left, left)] > 0).sum(axis=1))

        def failures(left: np.ndarray) -> np.ndarray:
            return np.asarray(tallies(self.cells)["failed"] + self.incomplete)[left]

        def suspect(left: np.ndarray) -> np.ndarray:
            wild = np.bincount([x.estimator for x in self.outliers], minlength=len(self.pooled.own))
            exact = (self.pooled.own == 0).sum(axis=1) if self.criterion.by_ratio else 0
            return np.asarray(wild + exact)[left]

        def worst_defeat(left: np.ndarray) -> np.ndarray:
            return np.asarray(
                np.fmax.reduce(self.pooled.behind[np.ix_(left, left)], axis=1).round(12)
            )

        left = np.array(among)
        for score in (defeats, failures, defeats, suspect, worst_defeat):
            if left.size > 1:
                scores = score(left)
                left = left[scores == scores.min()]
        return int(left[0])

    @cached_property
    def _present(self) -> list[int]:
        """The entrants that have a figure in these cells."""
        return [e for e in self.entrants if not np.isnan(self.pooled.own[e]).all()]

    @cached_property
    def best(self) -> int:
        return self._first(self._present or self.entrants)

    @cached_property
    def order(self) -> list[int]:
        left = [e for e in self._present if not np.isnan(self.pooled.behind[e, self.best])]
        found: list[int] = []
        while left:
            found.append(self._first(left) if found else self.best)
            left.remove(found[-1])
        return found

    @property
    def _pairs(self) -> int:
        """Any pair could have held the best, so each is tested at so much less risk."""
        return max(math.comb(len(self.entrants), 2), 1)

    def too_few(self, a: int, b: int, risk: float) -> bool:
        """Whether it would not tell them apart if one were better in every sample."""
        return 2.0 ** (1 - self.pooled.samples(a, b)) * self._pairs >= risk

    def clearly_behind(self, a: int, b: int, risk: float) -> bool:
        if a == b or not self.pooled.behind[a, b] > 0 or self.too_few(a, b, risk):
            return False
        return sign_flips.significant(self.pooled.differences(a, b), risk / self._pairs)

    @cached_property
    def beaten_by(self) -> dict[int, int]:
        """For each that is worse beyond Monte Carlo error: the best, or in a circle another."""
        found = {}
        for k, e in enumerate(self.order):
            for rival in self.order[:k] if self.pooled.behind[e, self.best] < 0 else [self.best]:
                if e not in found and self.clearly_behind(e, rival, self.risk):
                    found[e] = rival
        return found

    @property
    def tied(self) -> list[int]:
        """The others that cannot be told from the best."""
        return [e for e in self.order[1:] if e not in self.beaten_by]

    @property
    def alike(self) -> bool:
        return len(self.order) > 1 and all(self.pooled.same(e, self.best) for e in self.order)

    def replications_needed(self) -> float:
        """In each case, to tell the best from all that are tied, if its leads are what they seem.

        Infinite if it has no lead over one of them.
        """
        from scipy.special import ndtri

        wanted, factor = ndtri(1 - self.risk / self._pairs / 2) + _POWER, 1.5
        for e in self.tied:
            if not self.pooled.same(e, self.best):
                found = self.pooled.differences(e, self.best)
                if not (self.pooled.behind[e, self.best] > 0 and found.total > 0):
                    return math.inf
                factor = max(factor, float(wanted * found.spread / found.total) ** 2)
        return max(factor * max(max(cell.tallies["completed"]) for cell in self.cells), _FEWEST)

    def ratio(self, e: int) -> tuple[float, float]:
        """Its figure over the best's, with its error, for a criterion `by_ratio`."""
        return self.pooled.ratio(e, self.best)

    def figure(self, e: int) -> tuple[float, float]:
        """Its value and error, on the samples that it shares with the best, or that with the next.

        A criterion with a unit has only its `ratio` over several cases or parameters.
        """
        if self.criterion.by_ratio and not self.single:
            return self.ratio(e)
        if e not in self.order or len(self.order) == 1:
            return self.pooled.figure(e, None)
        return self.pooled.figure(e, self.order[1] if e == self.best else self.best)

    @cached_property
    def left_out(self) -> dict[int, str]:
        """All that are not ranked, each with the reason."""
        apart = [e for e in self.entrants if e not in self.order]
        return {**self.unranked, **dict.fromkeys(apart, NO_OVERLAP)}

    def absences(self) -> dict[int, list[Cell]]:
        """The cells in which a ranked estimator has no result, and is not compared."""
        found = {
            e: [x.cell for x in self.parts if np.isnan(x.main.own[e]).all()] for e in self.order
        }
        return {e: own for e, own in found.items() if own}

    def standings(self, names: Sequence[str]) -> list[Standing]:
        """Best first, and the unranked last."""
        rows = [Standing(e, *self.figure(e), *self._standing(e, names)) for e in self.order]
        for e, reason in self.left_out.items():
            shown = (
                self.parts and (self.single or not self.criterion.by_ratio) and reason != RETIRED
            )
            figure = self.figure(e) if shown else (math.nan, math.nan)
            rows.append(Standing(e, *figure, "unranked", reason))
        return rows

    def _standing(self, e: int, names: Sequence[str]) -> tuple[str, str]:
        if e == self.best:
            if self.tied:
                return "best", f"it is first, but cannot be told from {names[self.tied[0]]}"
            return "best", "it is ahead of all others" if self.order[1:] else "it has no rival"
        rival = self.beaten_by.get(e, self.best)
        done = sum(max(cell.tallies["completed"]) for cell in self.cells)
        valid = tallies(self.cells)["valid"]
        shared, where = self.pooled.samples(e, rival), ""
        lacking = any(valid[k] < done or self.incomplete[k] for k in (e, rival))
        if shared < done and lacking and not self.criterion.custom:
            where = f", on the {shared:,} of {done:,} samples that both fitted"
        if e in self.beaten_by:
            return "worse", f"it is behind {names[rival]} beyond Monte Carlo error{where}"
        if self.pooled.same(e, rival):
            return "tied", f"it has the same results as {names[rival]}{where}"
        if self.too_few(e, rival, self.risk):
            return "tied", f"there are too few replications to tell it from {names[rival]}"
        if self.pooled.cancel(e, rival):
            return "tied", f"it is better than {names[rival]} in some places, and worse in others"
        return "tied", f"it is within Monte Carlo error of {names[rival]}{where}"

    def by_n(self) -> dict[int, Ranking]:
        groups: dict[int, list[CellComparison]] = {}
        for part in sorted(self.parts, key=lambda part: part.cell.n):
            groups.setdefault(part.cell.n, []).append(part)
        return {n: self.within(own) for n, own in groups.items()}


def ranked(
    found: Sequence[Cell],
    criterion: Criterion,
    barred: Mapping[int, str] = {},
    checks: bool = True,
) -> Ranking:
    """It may have no entrants. `barred` gives the reason for each that must not be one."""
    parts = [x for cell in found if (x := compared(cell, criterion, checks))]
    identified = [x for x in parts if x.cell.weak.keys().isdisjoint(x.main.groups)]
    parts = identified or parts
    if parts and all(x.main.criterion == parts[0].main.criterion for x in parts):
        criterion = parts[0].main.criterion  # the MAD, if it has stood in everywhere
    everyone = range(len(found[0].estimators))
    unranked = {e: RETIRED for e in everyone if e not in found[0].current}
    for e in found[0].current:
        if all(np.isnan(x.main.own[e]).all() for x in parts):
            unranked[e] = NO_FIGURE
        elif e in barred:
            unranked[e] = barred[e]
    entrants = [e for e in everyone if e not in unranked]
    if entrants and not criterion.of_all_fits:
        counts = tallies([x.cell for x in parts])
        lacking = np.minimum(counts["failed"], np.subtract(counts["completed"], counts["valid"]))
        lacking += sum(x.incomplete for x in parts)
        unpaired = criterion.custom and found[0].reader.count != "common"
        limit, reason = (_SOME, OWN_FITS) if unpaired else (_MOSTLY, MOSTLY_FAILED)
        failing = [e for e in entrants if lacking[e] > limit * counts["completed"][e]]
        if failing != entrants:
            unranked |= dict.fromkeys(failing, reason)
    ranking = Ranking(criterion, [e for e in entrants if e not in unranked], parts, unranked)
    if len(ranking.entrants) > 1 and len(ranking.order) == 1:
        return Ranking(criterion, [], parts, unranked | dict.fromkeys(ranking.entrants, NO_OVERLAP))
    if len(ranking.entrants) > 1 and _may_lead_by_gaps(ranking):
        return ranked(found, criterion, {**barred, ranking.best: GAPS}, checks)
    return ranking


def _may_lead_by_gaps(ranking: Ranking) -> bool:
    """Pairing does not stop an estimator that withholds just its own bad estimates."""
    best, parts = ranking.best, ranking.parts
    if any(x.cell.gaps[best, x.cell.position[p]] for x in parts for p in x.omitted):
        return True
    if ranking.criterion.measure.along != "parameter" or not ranking.incomplete[best]:
        return False
    at_worst = [x._replace(main=x.others.get(WORST, x.main)) for x in parts]
    return best in ranking.within(at_worst).beaten_by
