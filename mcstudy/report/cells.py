"""The (scenario, n) of a Dataset that its study planned, each with its measures.

The fits are read a block at a time and then let go, so a cell holds little more than its figures.
"""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from mcstudy.protocols import Status
from mcstudy.report import pairs
from mcstudy.report.cell import FACTS, Arrays, Cell, Failure, Fits, retired
from mcstudy.study.errors import unknown
from mcstudy.study.measures import blocks
from mcstudy.study.measures.cells import (
    INPUTS,
    TALLIES,
    aligned,
    measure_aligned,
    own_truth,
    which_count,
)
from mcstudy.study.results import LEVEL
from mcstudy.study.store.layout import DIMS, RESULTS, SUMMARIES, law_scales
from mcstudy.study.store.views import DatasetView, View

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["Cell", "cells", "config", "measured_cells", "retired", "varying"]

_STATUSES = list(Status)
_FAILED = [i for i, s in enumerate(Status) if not s.converged and s is not Status.PENDING]

Place = tuple[int, int]  # along scenario and n


def config(ds: xr.Dataset | View) -> dict[str, Any]:
    """The study's settings. They are parsed on each call."""
    return dict(json.loads(ds.attrs.get("config", "{}")))


def varying(found: Sequence[Cell]) -> dict[str, list[Any]]:
    """The factors that vary over these cells, each with its level in every cell, or None.

    `n` is the last. The scenario's name stands in for factors that do not tell scenarios apart.
    """
    rows = {cell.scenario: cell.factors for cell in found}
    names = list(dict.fromkeys(name for row in rows.values() for name in row))
    columns = {name: [rows[cell.scenario].get(name) for cell in found] for name in names}
    if len({tuple(repr(row.get(name)) for name in names) for row in rows.values()}) < len(rows):
        columns = {"scenario": [cell.scenario for cell in found]}
    columns["n"] = [cell.n for cell in found]
    return {name: levels for name, levels in columns.items() if len(set(map(repr, levels))) > 1}


def cells(ds: xr.Dataset, **chosen: Any) -> list[Cell]:
    """`chosen` gives a label of a dimension, or None for all of them.

    The measures come from the fits, so that they agree with each other during a run too.
    """
    view = DatasetView(ds)
    for dim, label in chosen.items():
        if label is not None:
            if label not in (labels := ds[dim].values.tolist()):
                raise unknown(dim, label, map(str, labels))
            view = DatasetView(view.ds.sel({dim: [label]}))
    reader = _Reader(view)
    return reader.ordered(reader.from_fits())


def measured_cells(view: View) -> list[Cell]:
    """From summaries that are up to date. Fits are read only for failures and for pairing."""
    reader = _Reader(view)
    return reader.ordered(reader.from_summaries())


class _Reader:
    def __init__(self, view: View) -> None:
        self._view, self._settings = view, config(view)
        self._count = self._settings.get("count", "finite")
        self._scenarios, self._n, self._estimators = (view.table(x).tolist() for x in DIMS[:3])
        self._parameters, self._replications = view.table("parameter"), view.table("replication")
        self._shape = len(self._scenarios), len(self._n)
        grid = (*self._shape, self._parameters.size)
        self._facts = {
            name: np.broadcast_to(table if table.ndim == 3 else table[:, None], grid)
            for name, table in zip(FACTS, map(view.table, FACTS), strict=True)
        }
        self._has_pvalue: dict[Place, np.ndarray] = {}
        self._outputs = view.table("output").tolist() if "output" in view else []
        self._custom = [name for name in self._settings.get("measures", {}) if name in view]
        stored = [name + suffix for name in self._custom for suffix in ("", "_mcse")]
        self._stored = {name: view.table(name) for name in stored}
        self._stored_for = view.table("completed") if stored else None
        self._why_no_bound = view.table("cramer_rao_message")
        sizes = self._settings.get("sizes", {})
        self._planned = np.array(
            [[n in sizes.get(name, [n]) for n in self._n] for name in self._scenarios], bool
        ).reshape(self._shape)

    def ordered(self, found: Iterator[tuple[Place, Cell]]) -> list[Cell]:
        return [cell for _, cell in sorted(found, key=lambda pair: (pair[0][0], pair[1].n))]

    def from_fits(self) -> Iterator[tuple[Place, Cell]]:
        values = len(self._estimators) * self._parameters.size * self._replications.size
        every = list(blocks(self._shape, values))
        for block in every:
            if self._planned[block].any():
                yield from self._block(block, keep=len(every) == 1)

    def from_summaries(self) -> Iterator[tuple[Place, Cell]]:
        figures = {name: self._view.table(name) for name in SUMMARIES if name in self._view}
        figures.setdefault("warning_rate", np.zeros_like(figures["failure_rate"]))
        failed = np.asarray((figures["failure_rate"] > 0).any(axis=-1))
        for s, n in np.argwhere(self._planned).tolist():
            at, failures = (s, n), {}
            if failed[at]:
                failures = self._failures(at, self._view.fits("status", _alone(at))[0, 0])
            measures = {name: values[at] for name, values in figures.items()}
            yield at, self._cell(at, measures, failures, partial(self._reread, at))

    def _block(self, block: tuple[slice, ...], keep: bool) -> Iterator[tuple[Place, Cell]]:
        fits = self._read(block)
        figures = measure_aligned(fits, self._count, self._settings.get("level", LEVEL))
        figures |= {name: figures[name][..., 0] for name in TALLIES if name in figures}
        inside = {
            (block[0].start + s, block[1].start + n): (s, n)
            for s, n in np.argwhere(self._planned[block]).tolist()
        }
        for at, own in inside.items():
            measures = {name: values[own] for name, values in figures.items()}
            if "pvalue" in fits:
                self._note_pvalues(at, fits["pvalue"][own])
            get = partial(self._counted, fits, own) if keep else partial(self._reread, at)
            cell = self._cell(at, measures, self._failures(at, fits["status"][own][:, 0]), get)
            held = partial(self._losses, {k: x[own] for k, x in fits.items()}, at, cell.known)
            for criterion in get_args(pairs.Criterion):  # while the fits are at hand
                replace(cell, losses=held).paired(criterion)
            yield at, cell

    def _losses(
        self, held: Arrays | None, at: Place, known: list[str], criterion: pairs.Criterion
    ) -> np.ndarray:
        if held is None:
            read = self._read(_alone(at), ("status", *pairs.NEEDS[criterion]))
            held = {name: x[0, 0] for name, x in read.items()}
        values = pairs.losses(criterion, held, self._settings.get("level", LEVEL))
        values = np.where(which_count(held["status"], self._count), values, np.nan)
        return values if criterion == "law_error" else values[:, np.isin(self._parameters, known)]

    def _read(self, block: tuple[slice, ...], names: Iterable[str] = INPUTS) -> Arrays:
        view, null = self._view, self._settings.get("null", {})
        fits = {name: view.fits(name, block) for name in names if name in RESULTS and name in view}
        fits |= {name: self._facts[name][block] for name in ("truth", "cramer_rao")}
        fits["null"] = np.array([[[null.get(name, 0.0) for name in self._parameters]]])
        fits["law_scale"] = law_scales(self._settings, self._scenarios[block[0]], self._n[block[1]])
        if "warning" in fits:
            fits["warning"] = fits["warning"] != ""
        fits = aligned(fits)
        cells = fits["status"].shape[:3]
        return {name: np.broadcast_to(x, cells + x.shape[3:]) for name, x in fits.items()}

    def _reread(self, at: Place, known: np.ndarray) -> Fits:
        return self._counted(self._read(_alone(at)), (0, 0), known)

    def _counted(self, fits: Arrays, own: Place, known: np.ndarray) -> Fits:
        mine = {name: x[own] for name, x in fits.items()}
        admitted, estimate = which_count(mine["status"], self._count), mine["estimate"]
        arrays = np.broadcast_arrays(
            np.where(admitted & np.isfinite(estimate), estimate, np.nan),
            mine["lower"],
            mine["upper"],
            np.where(admitted, mine.get("pvalue", np.nan), np.nan),
            own_truth(mine),
        )
        return Fits(*(x[:, known] for x in arrays))

    def _cell(
        self,
        at: Place,
        measures: Arrays,
        failures: dict[str, Failure],
        fits: Callable[[np.ndarray], Fits],
    ) -> Cell:
        outdated = False
        if self._stored_for is not None:  # a store has their figures, but not their code
            current = (self._stored_for[at] == measures["completed"])[:, None]
            measures |= {k: np.where(current, x[at], np.nan) for k, x in self._stored.items()}
            outdated = not current.all()
        answered = ~np.isnan(measures["median"]) | ~np.isnan(measures["rejection_rate"])
        known = np.isfinite(self._facts["truth"][at]) | answered.any(axis=0)
        if not known.all():
            measures = {
                name: x[:, known] if x.ndim > 1 and not name.startswith("extra_mean") else x
                for name, x in measures.items()
            }
        names = self._parameters[known].tolist()
        return Cell(
            scenario=self._scenarios[at[0]],
            n=self._n[at[1]],
            settings=self._settings,
            estimators=self._estimators,
            known=names,
            facts={name: values[at][known] for name, values in self._facts.items()},
            why_no_bound=str(self._why_no_bound[at[0]]),
            measures=measures,
            failures=failures,
            fits=partial(fits, known),
            outputs=self._outputs if "extra_mean" in measures else [],
            custom=self._custom,
            outdated=outdated,
            first_warning=partial(self._first_warning, at),
            tested=partial(self._tested, at),
            losses=partial(self._losses, None, at, names),
        )

    def _tested(self, at: Place) -> list[str]:
        if "pvalue" not in self._view:
            return []
        if at not in self._has_pvalue:
            self._note_pvalues(at, self._view.fits("pvalue", _alone(at))[0, 0])
        return list(self._parameters[self._has_pvalue[at]].tolist())

    def _note_pvalues(self, at: Place, pvalues: np.ndarray) -> None:
        self._has_pvalue[at] = np.asarray(~np.isnan(pvalues).all(axis=(0, 2)))

    def _first_warning(self, at: Place, estimator: str) -> tuple[int, str]:
        texts = self._view.fits("warning", _alone(at))[0, 0, self._estimators.index(estimator)]
        first = (texts != "").argmax()
        return int(self._replications[first]), str(texts[first])

    def _failures(self, at: Place, flags: np.ndarray) -> dict[str, Failure]:
        """From a cell's flags, by estimator and replication. Only first messages are read."""
        failed, found = np.isin(flags, _FAILED), {}
        if (estimators := np.flatnonzero(failed.any(axis=1))).size:
            firsts, columns = np.unique(failed[estimators].argmax(axis=1), return_inverse=True)
            messages = self._view.fits("message", _alone(at), firsts)[0, 0]
            for e, column in zip(estimators, columns, strict=True):
                kinds = Counter(flags[e, failed[e]].tolist()).most_common()
                found[self._estimators[e]] = Failure(
                    [(_STATUSES[flag], count) for flag, count in kinds],
                    int(self._replications[firsts[column]]),
                    str(messages[e, column]),
                )
        return found


def _alone(at: Place) -> tuple[slice, ...]:
    return tuple(slice(k, k + 1) for k in at)
