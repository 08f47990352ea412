"""The writer of a store. Only the driver has one, so workers need no shared disk."""

from __future__ import annotations

import json
import logging
import math
import platform
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from mcstudy._version import __version__
from mcstudy.study.design import Design
from mcstudy.study.errors import StudyError, WriteError
from mcstudy.study.limits import check_size, encoded
from mcstudy.study.measures import summarize
from mcstudy.study.run.batch import FAULTS, Results
from mcstudy.study.store import conflicts, folder, layout
from mcstudy.study.store.lock import locked

log = logging.getLogger(__name__)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WriteError(
            f"cannot write to {path}: {error.strerror or error}. What it held is whole; "
            "put that right and run again to resume."
        ) from error


@contextmanager
def writing(path: Path, design: Design, overwrite: bool, replications: int) -> Iterator[Store]:
    """Create the store, or make room in it for the design's first `replications`."""
    with locked(path):
        attrs = folder.committed(path)
        with _explained(path):
            store = Store(path, design, None if overwrite else attrs, replications)
        yield store


class Store:
    def __init__(
        self, path: Path, design: Design, attrs: dict[str, Any] | None, replications: int
    ) -> None:
        self._path, self._maximum = path, design.replications
        self._design = replace(design, replications=replications)
        stored = json.loads(attrs["config"]) if attrs else {}
        old: dict[str, list[Any]] = {dim: [] for dim in design.labels}
        void: list[str] = []
        if attrs:
            with folder.open_store(path) as ds:
                old = {dim: ds[dim].values.tolist() for dim in old}
                # An estimator that has never answered has nothing to lose, and may be mended.
                void = _unanswered(ds, [e for e in design.estimators if e in old["estimator"]])
            kept = {name: entry for name, entry in stored["estimators"].items() if name not in void}
            _refuse_conflicts(path, stored | {"estimators": kept}, design)
        # New labels go last, so that stored cells keep their place.
        labels = {dim: list(dict.fromkeys(old[dim] + new)) for dim, new in design.labels.items()}
        self._index = {dim: {x: i for i, x in enumerate(xs)} for dim, xs in labels.items()}
        old_sizes = {dim: len(xs) for dim, xs in old.items()}
        old_sizes["replication"] = stored.get("replications", 0)
        sizes = {dim: len(xs) for dim, xs in labels.items()}
        sizes["replication"] = max(replications, old_sizes["replication"])
        check_size(*(sizes | {"replication": max(self._maximum, sizes["replication"])}).values())
        self._sizes = sizes

        if not attrs:
            folder.clear(path)
        for name in layout.VARIABLES:
            if not (path / name / ".zarray").exists():  # in an older store, a newer measure
                layout.create_array(path, name, sizes)
        self._arrays = {name: _open_array(path / name) for name in layout.VARIABLES}
        self._resize(old_sizes)
        for dim, xs in labels.items():
            self._arrays[dim][:] = np.array(xs)
        self._write_facts()
        for name in void:
            self._forget(name)

        self._config = conflicts.merged(stored, design.settings)
        planned = dict(stored.get("sizes", {}))
        for name in design.scenarios:
            planned[name] = list(dict.fromkeys([*planned.get(name, ()), *design.sizes(name)]))
        self._config |= {"n": labels["n"], "sizes": planned, "count": design.count}
        self.note_precision(None)
        self._attrs = {
            "format": layout.FORMAT,
            "format_version": layout.FORMAT_VERSION,
            "versions": json.dumps(_versions(json.loads(attrs["versions"]) if attrs else {})),
            "created": attrs["created"] if attrs else _now(),
        }
        if design.origin is not None:
            self._attrs["origin"] = json.dumps(design.origin)
        elif attrs and "origin" in attrs:
            self._attrs["origin"] = attrs["origin"]
        self._began = time.monotonic() - (attrs["elapsed"] if attrs else 0.0)
        # All of them: the last writer may have died between its results and its summaries.
        self._stale = set(np.ndindex(sizes["scenario"], sizes["n"])) if attrs else set()
        self._commit()

    def extend(self, replications: int) -> None:
        """Make the design this many replications long."""
        self._design = replace(self._design, replications=replications)
        if replications > self._sizes["replication"]:
            old, self._sizes = self._sizes, self._sizes | {"replication": replications}
            with _explained(self._path):
                self._resize(old)
                self._commit()

    def note_precision(self, met: bool | None) -> None:
        """For the next commit: whether the target is met here, or None while the run goes on."""
        design = self._design
        stop = None if met is None else design.replications
        record = {"targets": design.precision, "maximum": self._maximum}
        record |= {"met": met, "replications": stop}
        self._config["precision"] = record if design.precision else None

    def pending(self, scenario: str, n: int) -> np.ndarray:
        """Which of the design's fits are still to do, with axes (estimator, replication)."""
        replications = self._maximum
        status = self._arrays["status"][*self._cell(scenario, n), :, :replications]
        pending = status[self._positions("estimator", self._design.estimators)] == 0
        return np.pad(pending, [(0, 0), (0, replications - pending.shape[1])], constant_values=True)

    def unanswered(self, anywhere: bool = False) -> list[str]:
        """The design's estimators that have only faults, in its cells or in the whole store."""
        with folder.open_store(self._path) if anywhere else self._view() as ds:
            return _unanswered(ds, self._design.estimators)

    def message(self, scenario: str, n: int, estimator: str, replication: int) -> str:
        place = (*self._cell(scenario, n), self._index["estimator"][estimator], replication)
        return bytes(np.asarray(self._arrays["message"][place]).item()).decode()

    def write(self, finished: Sequence[Results]) -> None:
        """Write batches, rewriting each chunk that they touch once."""
        length = self._arrays["status"].chunks[-1]
        groups = defaultdict(list)
        for results in finished:
            batch = results.batch
            for first in range(batch.start // length * length, batch.stop, length):
                groups[self._cell(batch.scenario, batch.n), first].append(results)
        for (cell, first), group in groups.items():
            self._stale.add(cell)
            region = (*cell, ..., slice(first, first + length))
            for name in layout.RESULTS:
                block = self._arrays[name][region]
                for results in group:
                    self._paste(block, first, name, results)
                with _explained(self._path):
                    self._arrays[name][region] = block

    def summarize(self) -> None:
        """Bring the stored summaries up to date, reading one scenario and n at a time."""
        tables = {name: self._arrays[name][...] for name in layout.SUMMARIES if self._stale}
        with folder.open_store(self._path) as ds:
            for scenario, n in self._stale:
                summary = summarize(ds.isel(scenario=scenario, n=n), count=self._design.count)
                for name, variable in layout.SUMMARIES.items():
                    tables[name][scenario, n] = summary[name].transpose(*variable.dims[2:]).values
        with _explained(self._path):
            for name, table in tables.items():
                self._arrays[name][...] = table
            self._stale.clear()
            self._commit()

    def summaries(self) -> Iterator[xr.Dataset]:
        """The measures of the design's cells alone, for one scenario and n at a time."""
        with self._view() as ds:
            for scenario, n in np.ndindex(ds.sizes["scenario"], ds.sizes["n"]):
                yield summarize(ds.isel(scenario=scenario, n=n), count=self._design.count)

    def dataset(self) -> xr.Dataset:
        """The design's cells, lazily, whatever else the store holds."""
        ds = self._view()
        fewer = {dim for dim, size in self._sizes.items() if ds.sizes[dim] < size}
        if fewer:
            log.info("%s holds more than this study; `mcstudy report` shows it all", self._path)
        # Some measures compare estimators, so they depend on which there are, and in what order.
        others = list(self._design.estimators) != list(self._index["estimator"])
        if "replication" in fewer or others:
            cells = list(self.summaries())
            for name, variable in layout.SUMMARIES.items():
                values = [cell[name].transpose(*variable.dims[2:]).values for cell in cells]
                ds[name] = ds[name].copy(data=np.reshape(values, ds[name].shape))
        return ds.drop_encoding()  # so that it can be saved in any format

    def _view(self) -> xr.Dataset:
        design = self._design
        return folder.open_store(self._path).isel(
            {dim: self._positions(dim, labels) for dim, labels in design.labels.items()}
            | {"replication": slice(design.replications)}
        )

    def _forget(self, estimator: str) -> None:
        """Make an estimator's fits pending again, the status first."""
        for cell in np.ndindex(self._sizes["scenario"], self._sizes["n"]):
            place = (*cell, self._index["estimator"][estimator])
            if (done := np.flatnonzero(self._arrays["status"][place])).size:
                for name in reversed(layout.RESULTS):
                    array = self._arrays[name]
                    blank = {"f": np.nan, "i": 0, "S": b""}[array.dtype.kind]
                    array[*place, ..., : int(done[-1]) + 1] = blank

    def _resize(self, old: dict[str, int]) -> None:
        for name in layout.VARIABLES:
            self._grow(name, old, self._sizes)
        first, last = old["replication"], self._sizes["replication"]
        self._arrays["replication"][first:] = np.arange(first, last)

    def _cell(self, scenario: str, n: int) -> tuple[int, int]:
        return self._index["scenario"][scenario], self._index["n"][n]

    def _positions(self, dim: str, labels: Any) -> list[int]:
        return [self._index[dim][label] for label in labels]

    def _paste(self, block: Any, first: int, name: str, results: Results) -> None:
        batch = results.batch
        start, stop = max(batch.start, first), min(batch.stop, first + block.shape[-1])
        axes = [self._positions("estimator", batch.estimators)]
        if block.ndim == 3:
            axes.append(self._positions("parameter", self._design.scenarios[batch.scenario].truth))
        values = results.arrays[name][..., start - batch.start : stop - batch.start]
        block[*np.ix_(*axes), start - first : stop - first] = values

    def _grow(self, name: str, old: dict[str, int], new: dict[str, int]) -> None:
        """Give an array its new shape, whichever shape an interrupted resize left it in."""
        array, variable = self._arrays[name], layout.VARIABLES[name]
        shape = tuple(new[dim] for dim in variable.dims)
        if array.shape != shape:
            array.resize(shape)
        if name in layout.COORDINATES or array.dtype.kind == "S":
            return
        # Integers have no fill value, so their new part is written out. So is that of the
        # facts, where an uncommitted design may have left its own.
        if array.dtype.kind == "i" or name in layout.FACTS:
            for axis, dim in enumerate(variable.dims):
                if old[dim] < new[dim]:
                    region = [slice(old[d]) for d in variable.dims[:axis]] + [slice(old[dim], None)]
                    array[tuple(region)] = 0 if array.dtype.kind == "i" else np.nan

    def _write_facts(self) -> None:
        facts = {name: self._arrays[name][...] for name in layout.FACTS}
        for name, scenario in self._design.scenarios.items():
            s = self._index["scenario"][name]
            facts["cramer_rao_message"][s] = encoded(scenario.note)
            for parameter, value in scenario.truth.items():
                p = self._index["parameter"][parameter]
                low, high = scenario.domains.get(parameter, (math.nan, math.nan))
                facts["truth"][s, p] = value
                facts["domain_low"][s, p], facts["domain_high"][s, p] = low, high
                for n, bounds in scenario.cramer_rao.items():
                    facts["cramer_rao"][s, self._index["n"][n], p] = bounds.get(parameter, math.nan)
        for name, values in facts.items():
            self._arrays[name][...] = values

    def _commit(self) -> None:
        elapsed = round(time.monotonic() - self._began, 3)
        config = json.dumps(self._config | {"replications": self._sizes["replication"]})
        latest = {"config": config, "updated": _now(), "elapsed": elapsed}
        folder.commit(self._path, self._attrs | latest)


def _unanswered(ds: xr.Dataset, estimators: Sequence[str]) -> list[str]:
    left = list(estimators)
    for scenario, n in np.ndindex(ds.sizes["scenario"], ds.sizes["n"]):
        if left:
            status = ds["status"].isel(scenario=scenario, n=n).sel(estimator=left).values
            silent = [np.isin(flags, [0, *FAULTS]).all() for flags in status]
            left = [name for name, is_silent in zip(left, silent, strict=True) if is_silent]
    return left


def _open_array(path: Path) -> Any:
    array = zarr.open_array(path, mode="r+", zarr_format=2)
    return array.with_config({"write_empty_chunks": True})


def _refuse_conflicts(path: Path, stored: dict[str, Any], design: Design) -> None:
    if differences := conflicts.conflicts(stored, design.settings):
        raise StudyError(
            f"{path} holds a study with other settings:\n"
            + "".join(f"  {line}\n" for line in differences)
            + "Choose another output, or discard its results with overwrite=true."
        )


def _versions(stored: dict[str, list[str]]) -> dict[str, list[str]]:
    """For each package, every version that has written to the store."""
    current = {"mcstudy": __version__, "python": platform.python_version()}
    current |= {p: version(p) for p in ("numpy", "scipy", "numba", "xarray", "zarr", "dask")}
    for package, now in current.items():
        if now not in stored.get(package, [now]):
            log.warning(
                "the store was written with %s %s, not %s", package, stored[package][-1], now
            )
    return {p: list(dict.fromkeys([*stored.get(p, []), now])) for p, now in current.items()}


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
