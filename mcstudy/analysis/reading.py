"""The one reader of results, a block of cells at a time. A cell is a scenario at one n.

A subclass fetches the arrays, from a store or a Dataset. This completes them: a fit without a
status is pending, standard errors give intervals, and intervals move to the level that is asked.
"""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from mcstudy.analysis.levels import critical_value, moved_intervals
from mcstudy.analysis.series import Block, Series, blocks, whole
from mcstudy.protocols import FLAGS, Status
from mcstudy.specification import StoreConfig

Place = tuple[int, ...]  # of a cell in the grid


class Case(NamedTuple):
    scenario: str
    n: int | None  # results from elsewhere may have none
    factors: Mapping[str, Any]


class Reader(ABC):
    """`changes` replace settings of the study, such as its `count`, `level` or `rank_by`."""

    _latest: tuple[Place, Series] | None = None  # a cell is often asked for twice in a row
    shape: tuple[int, ...]  # of the grid of cells
    path: str | None = None  # of the store, if there is one

    def __init__(self, attrs: Mapping[Any, Any], changes: Mapping[str, Any]) -> None:
        self.attrs, self.changes = attrs, changes
        stored, asked = StoreConfig.read(attrs), {k: x for k, x in changes.items() if x is not None}
        self.level: float = asked.pop("level", stored.level)
        self.config = replace(stored, level=self.level, analysis=replace(stored.analysis, **asked))
        self.count = self.config.analysis.count
        # A Dataset that is no study's has its intervals at whatever level is asked.
        self._fitted_level = stored.level if stored.estimators else self.level
        self.unmoved: dict[str, None] = {}  # the estimators whose intervals could not follow it

    @abstractmethod
    def __contains__(self, name: str) -> bool:
        """Not every study has every variable."""

    @abstractmethod
    def labels(self, dim: str) -> Sequence[Any]:
        """Along `estimator`, `parameter`, `output` or `replication`."""

    @abstractmethod
    def case(self, place: Place) -> Case: ...

    @abstractmethod
    def read(self, name: str, block: Block, replications: Any = slice(None)) -> np.ndarray:
        """A variable, with axes (cells..., estimator, parameter or output, replication).

        An axis that it lacks has length 1. `replications` is a slice, or ascending positions.
        """

    @cached_property
    def cases(self) -> dict[Place, Case]:
        return {place: self.case(place) for place in np.ndindex(self.shape)}

    @cached_property
    def blocks(self) -> list[Block]:
        values = [len(self.labels(dim)) for dim in ("estimator", "parameter", "replication")]
        return list(blocks(self.shape, values[0] * max(values[1], 1) * values[2]))

    def places(self, block: Block) -> Iterator[Place]:
        return itertools.product(*(range(n)[k] for k, n in zip(block, self.shape, strict=True)))

    def table(self, name: str) -> np.ndarray:
        """What does not depend on the replication, by cell, estimator and parameter or output."""
        values = self.read(name, (slice(None),) * len(self.shape), slice(1))[..., 0]
        return np.broadcast_to(values, self.shape + values.shape[-2:])

    def fact(self, name: str) -> np.ndarray:
        """A true value, a bound or a range's end, by cell and parameter; NaN where it varies.

        Joining results with xarray may have repeated it along other dimensions.
        """
        found = np.full((*self.shape, len(self.labels("parameter"))), np.nan)
        for block in self.blocks if name in self else ():
            values = self.read(name, block).astype(float)
            low, high = (f.reduce(values, (-3, -1), initial=np.nan) for f in (np.fmin, np.fmax))
            found[block] = np.where(low == high, low, np.nan)
        return found

    def series(self, block: Block) -> Series:
        """Results that fit in one block are read only once."""
        return self._everything if self.blocks == [block] else self._series(block)

    def series_at(self, place: Place) -> Series:
        """Of one cell, with axes (estimator, parameter, replication)."""
        if len(self.blocks) > 1:
            if self._latest is None or self._latest[0] != place:
                self._latest = place, self._series(alone(place))
            return self._latest[1].changed(lambda _, x: x[(0,) * len(place)])
        return self._everything.changed(
            lambda _, x: x[tuple(k if n > 1 else 0 for k, n in zip(place, x.shape, strict=False))]
        )

    @cached_property
    def _everything(self) -> Series:
        return self._series(self.blocks[0])

    def _series(self, block: Block) -> Series:
        @cache
        def raw(name: str) -> np.ndarray | None:
            return self.read(name, block) if name in self else None

        @cache
        def intervals() -> Mapping[str, np.ndarray | None]:
            return dict(zip(("lower", "upper"), self._intervals(raw), strict=True))

        def read(name: str) -> np.ndarray | None:
            if name in ("admitted", "own_truth", "reference"):  # whatever else has these names
                return None
            if name == "status":
                return self._status(raw)
            if name in ("lower", "upper"):
                return intervals()[name]
            if name == "null":
                null = self.config.analysis.null
                values = [null.get(p, 0.0) for p in self.labels("parameter")]
                return np.reshape(values, (*[1] * len(block), 1, len(values), 1))
            if name == "pvalue" and self.config.tests_of_zero and name in self:
                void = self.config.void_pvalues(self.labels("estimator"), self.labels("parameter"))
                return np.where(np.array(void, bool)[..., None], np.nan, self.read(name, block))
            if name == "law_scale":
                return self._law_scale(block)
            if name == "warning" and name in self:
                texts = self.read(name, block)
                return texts if texts.dtype == bool else (texts != "") & (texts == texts)
            return raw(name)

        return Series(read, self.count, self.level)

    def _status(self, raw: Any) -> np.ndarray:
        if (status := raw("status")) is None:
            answered = np.isfinite(raw("estimate"))
            if "pvalue" in self:
                answered = answered | np.isfinite(raw("pvalue"))
            status = np.where(whole(answered), FLAGS[Status.OK], FLAGS[Status.ERROR])
        elif status.dtype.kind == "f":  # xarray has filled in what a joined result lacked
            status = np.where(np.isnan(status), FLAGS[Status.PENDING], status).astype("b")
        elif status.dtype.kind not in "iu":
            status = np.vectorize(lambda x: FLAGS[Status(x if x == x else "pending")], "b")(status)
        return np.broadcast_to(status, (*status.shape[:-1], len(self.labels("replication"))))

    def _intervals(self, raw: Any) -> tuple[np.ndarray | None, np.ndarray | None]:
        if "lower" not in self or "upper" not in self:
            if "stderr" not in self:
                return None, None
            with np.errstate(all="ignore"):
                half = critical_value(self.level) * raw("stderr")
                return raw("estimate") - half, raw("estimate") + half
        ends = raw("lower"), raw("upper")
        if self.level == self._fitted_level:
            return ends
        names, with_df = self.labels("estimator"), self.config.with_df
        any_df = None if with_df is None else np.array([[[name in with_df]] for name in names])
        stderr = raw("stderr") if "stderr" in self else np.array(np.nan)
        levels = self._fitted_level, self.level
        moved = moved_intervals(raw("estimate"), stderr, ends, levels, any_df)
        lost = np.isnan(moved[0]) & ~np.isnan(ends[0]) & ~np.isnan(ends[1])
        lost = np.moveaxis(lost & np.isfinite(raw("estimate")), -3, 0).reshape(len(names), -1)
        self.unmoved |= dict.fromkeys(names[e] for e in np.flatnonzero(lost.any(axis=1)).tolist())
        return moved

    def _law_scale(self, block: Block) -> np.ndarray:
        """8 n / k, for k free parameters: a law error is that times H²."""
        shape = [len(range(n)[k]) for k, n in zip(block, self.shape, strict=True)]
        scales = [
            8 / self._free_parameters(place) * (self.cases[place].n or np.nan)
            for place in self.places(block)
        ]
        return np.reshape(scales, (*shape, 1, 1, 1))

    def _free_parameters(self, place: Place) -> float:
        """Of the true law; NaN if there is none."""
        scenario = self.cases[place].scenario
        return float(self.config.free_parameters.get(scenario, np.nan))


def alone(place: Place) -> Block:
    return tuple(slice(k, k + 1) for k in place)
