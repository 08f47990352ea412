"""The estimators in order, and which of them Monte Carlo error cannot tell from the best."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtr

from mcstudy.report import digits, notes, text
from mcstudy.report.blocks import Entry, Row, Table
from mcstudy.report.cells import Cell
from mcstudy.report.pairs import Criterion, Paired

RISK = 0.05  # of any false claim among a family of them, by Bonferroni's inequality
_FEWEST = 5  # replications in all, below which no difference is trusted
_SAME = 1e-9
_SIZES = 6  # the most values of n with a column each


@dataclass(frozen=True)
class Ranking:
    """The mean loss over some cells, which are independent. Estimators go by their position."""

    criterion: Criterion
    entrants: list[int]
    parts: list[tuple[Cell, Paired]]

    @property
    def cells(self) -> list[Cell]:
        return [cell for cell, _ in self.parts]

    @cached_property
    def loss(self) -> np.ndarray:
        return np.asarray(np.mean([x.loss for _, x in self.parts], axis=0))

    @cached_property
    def order(self) -> list[int]:
        return sorted(self.entrants, key=lambda e: round(self.loss[e], 12))

    @property
    def best(self) -> int:
        return self.order[0]

    @cached_property
    def _covariances(self) -> np.ndarray:
        return np.array([x.covariance for _, x in self.parts]) / len(self.parts) ** 2

    @cached_property
    def _replications(self) -> np.ndarray:
        return np.array([x.replications for _, x in self.parts])

    @property
    def too_few(self) -> bool:
        counts = self._replications[:, self.entrants]
        return bool(counts.min() < 2 or counts.sum(axis=0).max() < _FEWEST)

    def _variances(self, a: int, b: int) -> np.ndarray:
        c = self._covariances
        return np.asarray(np.maximum(c[:, a, a] + c[:, b, b] - 2 * c[:, a, b], 0))

    def gap(self, a: int, b: int) -> tuple[float, float]:
        """The loss of `a` less that of `b`, and its Monte Carlo error."""
        known = self._replications[:, [a, b]].min() > 1
        error = math.sqrt(self._variances(a, b).sum()) if known else math.nan
        return float(self.loss[a] - self.loss[b]), error

    def same(self, a: int, b: int) -> bool:
        """Whether their losses agree in every replication."""
        gap, error = self.gap(a, b)
        return abs(gap) < _SAME and error < _SAME

    @property
    def alike(self) -> bool:
        return all(self.same(e, self.best) for e in self.entrants)

    def behind(self, a: int, b: int, claims: int = 1) -> bool:
        """Whether `a` is worse than `b` in a paired t test, one of so many families of them."""
        gap, error = self.gap(a, b)
        counts = self._replications[:, [a, b]].min(axis=1)
        if not gap > _SAME or math.isnan(error) or counts.sum() < _FEWEST:
            return False
        shares = self._variances(a, b)
        if self.criterion == "rejection_rate":  # McNemar's variance, which is never 0 here
            error = math.sqrt(error**2 + gap**2 / counts.sum())
        if error == 0:
            return True
        shares = shares / shares.sum() if shares.any() else np.full(len(shares), 1 / len(shares))
        freedom = 1 / (shares**2 / (counts - 1)).sum()  # Satterthwaite's
        claims *= math.comb(len(self.entrants), 2)  # any pair could have held the best
        return bool(2 * stdtr(freedom, -gap / error) * claims < RISK)

    @cached_property
    def tied(self) -> list[int]:
        """The others that cannot be told from the best."""
        return [e for e in self.order[1:] if not self.behind(e, self.best)]

    def by_n(self) -> dict[int, Ranking]:
        groups: dict[int, list[tuple[Cell, Paired]]] = {}
        for part in sorted(self.parts, key=lambda part: part[0].n):
            groups.setdefault(part[0].n, []).append(part)
        return {n: Ranking(self.criterion, self.entrants, own) for n, own in groups.items()}

    def upsets(self) -> list[tuple[Cell, int]]:
        """The cells in which another clearly beats the best, each with its own best."""
        alone = (Ranking(self.criterion, self.entrants, [part]) for part in self.parts)
        return [
            (x.cells[0], x.best)
            for x in alone
            if x.best != self.best and x.behind(self.best, x.best, len(self.parts))
        ]

    def error(self, e: int) -> float:
        """The Monte Carlo error of its loss."""
        known = self._replications[:, e].min() > 1
        return math.sqrt(self._covariances[:, e, e].sum()) if known else math.nan

    def figure(self, e: int) -> Entry:
        """The law error, the RMSE over that of the best, or the power in %."""
        if self.criterion == "rmse":
            gap, error = self.gap(e, self.best)
            if self.same(e, self.best) or e == self.best:
                return Entry("1")
            if gap > math.log(1000):
                return Entry(">1000")
            return Entry(*digits.parts(math.exp(gap), math.exp(gap) * error))
        error = self.error(e)
        if self.criterion == "law_error":
            return Entry(*digits.parts(self.loss[e], error))
        return Entry(*digits.share(abs(self.loss[e]), error))

    def standing(self, e: int) -> str:
        return "tied" if e in self.tied else "best" if e == self.best else "worse"


def rank(
    found: Sequence[Cell], criterion: Criterion, barred: Collection[int] = ()
) -> Ranking | None:
    """Over the cells in which all that have this measure anywhere have it."""
    parts = [(cell, x) for cell in found if (x := cell.paired(criterion)) is not None]
    if not parts:
        return None
    having = ~np.isnan([x.loss for _, x in parts])
    entrants = [e for e in np.flatnonzero(having.any(axis=0)).tolist() if e not in barred]
    parts = [part for part, has in zip(parts, having, strict=True) if has[entrants].all()]
    if not (entrants and parts):
        return None
    if criterion == "rmse":
        parts = [(c, x) for c, x in parts if c.weak.keys().isdisjoint(x.parameters)] or parts
    measured = [(cell, x) for cell, x in parts if x.replications[entrants].min() > 1]
    return Ranking(criterion, entrants, measured or parts)


def by_accuracy(found: Sequence[Cell]) -> Ranking | None:
    """By the law error if every estimator with a valid fit has one, and else by the RMSE."""
    if found and "law_error" in found[0].measures:
        having = ~np.isnan([cell.measures["law_error"] for cell in found]).all(axis=0)
        valid = sum(cell.measures["valid"] for cell in found)
        if np.asarray(having | (valid == 0))[found[0].current].all():
            return rank(found, "law_error") or rank(found, "rmse")
    return rank(found, "rmse")


def ranking_table(ranking: Ranking) -> Table:
    """With a column for each of a few n."""
    first, runtimes = ranking.cells[0], notes.runtimes(ranking.cells)
    name = {"law_error": "law error", "rmse": "RMSE / the best's", "rejection_rate": "power, in %"}
    parts = {name[ranking.criterion]: ranking}
    if 1 < len(sizes := ranking.by_n()) <= _SIZES:
        parts |= {f"at n = {n:,}": x for n, x in sizes.items()}
    timed = not np.isnan(runtimes).all()
    rows = [
        Row(
            [first.estimators[e], ranking.standing(e)],
            [x.figure(e) for x in parts.values()] + [Entry(text.duration(runtimes[e]))] * timed,
        )
        for e in ranking.order
    ]
    return Table(["ranking", ""], [*parts, *["runtime"] * timed], {"": rows})
