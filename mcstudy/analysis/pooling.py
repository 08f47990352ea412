"""The comparisons of every pair of estimators, pooled over independent cells.

Two are compared by the mean of their gaps (see `pairs.py`) over the cases and parameters, each gap
capped. No third estimator has a say in that, and no unit. A constant is exact where it happens to
be the truth, so an estimator that is far worse somewhere gets no credit for being exact elsewhere.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcstudy.analysis import sign_flips
from mcstudy.analysis.criteria import Criterion
from mcstudy.analysis.pairs import CAP, SAME, Paired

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
    def _lucky(self) -> np.ndarray:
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
        return np.where(self._lucky[:, None] & np.isinf(gaps), np.nan, gaps)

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
        if self._lucky[pair]:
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
