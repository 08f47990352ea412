"""Picking stored fits to compute again, each with the spread of its neighbours."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcstudy.analysis.series import NULL_HOLDS
from mcstudy.protocols import FAULTS, FLAGS, Status
from mcstudy.study.plan import Batch
from mcstudy.study.store.blocks import block_length, read_block
from mcstudy.study.store.contents import Contents

_SPREAD = ("estimate", "stderr", "lower", "upper", "pvalue", "objective", "extra")
_LEAST, _MOST = 20, 1000  # fits of an estimator, to keep an edit
_EXTREMES = 3  # parameters, whose smallest and largest estimates are among them


@dataclass(frozen=True)
class Stored:
    batch: Batch
    fit: dict[str, np.ndarray]
    spread: dict[str, np.ndarray]
    truth: dict[str, float]  # what came with its draw
    required: bool  # whether it is computed even when the budget is spent


class StoredFits:
    """One estimator's in one block. A position `r` counts from the start of that."""

    def __init__(self, contents: Contents, batch: Batch, cell: tuple[int, int], e: int) -> None:
        values = read_block(contents, cell, batch.start).values
        self._batch, self._varying = batch, values.pop("drawn_truth", None)
        self._drawn = contents.config.drawn.get(batch.scenario, {})
        blank = np.full(values["estimate"].shape[1:], np.nan)
        self._fits = {"pvalue": blank, NULL_HOLDS: blank, "extra": blank[:0]}
        self._fits |= {name: array[e] for name, array in values.items()}
        self.seconds = self._fits["seconds"]
        self.answered = _answered(self._fits["status"])

    @classmethod
    def read(cls, contents: Contents, scenario: str, n: int, name: str) -> StoredFits | None:
        """The block with most answers, as a part of a study may begin anywhere. None for none."""
        config, length = contents.config, block_length(contents)
        cell = list(config.scenarios).index(scenario), config.n.index(n)
        e = list(config.estimators).index(name)
        if not (answered := _answered(contents.arrays["status"].read(cell)[e])).size:
            return None
        first = int(np.bincount(answered // length).argmax()) * length
        names = tuple(config.parameters), tuple(config.outputs)
        fits = cls(contents, Batch(scenario, n, (name,), first, first + 1, *names), cell, e)
        return fits if fits.answered.size else None  # they may be damaged

    def few(self, count: int, seconds: float) -> list[int]:
        """Evenly spread, among those that took no longer."""
        found = self.answered[self.seconds[self.answered] <= seconds]
        return list(found[np.linspace(found.size - 1, 0, min(count, found.size), dtype=int)])

    def many(self, seconds: float, cases: int, errors: bool) -> Iterator[Stored]:
        """A share of the fits for all `cases`, and those that a guard or a cap would change."""
        affordable = seconds / max(self.seconds[self.answered].mean(), seconds / _MOST)
        picked = self.few(math.ceil(max(round(affordable), _LEAST) / cases), math.inf)
        for row in self._fits["estimate"][np.isfinite(self._fits["estimate"]).any(1)][:_EXTREMES]:
            picked += [int(np.nanargmin(row)), int(np.nanargmax(row))]
        status = self._fits["status"]
        picked += list(np.unique(status, return_index=True)[1])
        wanted = set(self.answered) | set(np.flatnonzero(errors & (status == FLAGS[Status.ERROR])))
        return (self.stored(int(r), required=True) for r in sorted(wanted.intersection(picked)))

    def stored(self, r: int, required: bool) -> Stored:
        start, names = self._batch.start + int(r), self._batch.parameters
        truth = {name: x for name, x in self._drawn.items() if x is not None}
        if self._varying is not None:
            truth |= {k: self._varying[names.index(k), r] for k in self._drawn if k not in truth}
        fit = {name: x[..., r] for name, x in self._fits.items()}
        batch = replace(self._batch, start=start, stop=start + 1)
        return Stored(batch, fit, self._spread, truth, required)

    @cached_property
    def _spread(self) -> dict[str, np.ndarray]:
        return {name: _spread(self._fits[name]) for name in _SPREAD}


def _answered(status: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.isin(status, [0, *FAULTS], invert=True))


def _spread(values: np.ndarray) -> np.ndarray:
    """The interquartile range along the last axis, which a wild fit does not move; 0 for none."""
    rows = [row[np.isfinite(row)] for row in np.atleast_2d(values)]
    ranges = [np.ptp(np.quantile(row, [0.25, 0.75])) if row.size else 0.0 for row in rows]
    return np.reshape(ranges, values.shape[:-1])
