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
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from mcstudy._version import __version__
from mcstudy.study import folder, layout, settings
from mcstudy.study.batch import Results
from mcstudy.study.design import Design
from mcstudy.study.errors import StudyError
from mcstudy.study.limits import encoded
from mcstudy.study.measures import summarize

log = logging.getLogger(__name__)


@contextmanager
def writing(path: Path, design: Design, overwrite: bool) -> Iterator[Store]:
    """Create the store, or make room in it for the design's cells."""
    with folder.locked(path):
        attrs = folder.committed(path)
        yield Store(path, design, None if overwrite else attrs)


class Store:
    def __init__(self, path: Path, design: Design, attrs: dict[str, Any] | None) -> None:
        self._path, self._design = path, design
        stored = json.loads(attrs["config"]) if attrs else {}
        old: dict[str, list[Any]] = {dim: [] for dim in design.labels}
        if attrs:
            _refuse_conflicts(path, stored, design)
            with folder.open_store(path) as ds:
                old = {dim: ds[dim].values.tolist() for dim in old}
        # New labels go last, so that stored cells keep their place.
        labels = {dim: list(dict.fromkeys(old[dim] + new)) for dim, new in design.labels.items()}
        self._index = {dim: {x: i for i, x in enumerate(xs)} for dim, xs in labels.items()}
        old_sizes = {dim: len(xs) for dim, xs in old.items()}
        old_sizes["replication"] = stored.get("replications", 0)
        sizes = {dim: len(xs) for dim, xs in labels.items()}
        sizes["replication"] = max(design.replications, old_sizes["replication"])

        if not attrs:
            folder.clear(path)
            for name in layout.VARIABLES:
                layout.create_array(path, name, sizes)
        self._arrays = {name: _open_array(path / name) for name in layout.VARIABLES}
        for name in layout.VARIABLES:
            self._grow(name, old_sizes, sizes)
        for dim, xs in labels.items():
            self._arrays[dim][:] = np.array(xs)
        first, last = old_sizes["replication"], sizes["replication"]
        self._arrays["replication"][first:] = np.arange(first, last)
        self._write_facts()

        config = settings.merged(stored, design.settings)
        config |= {"n": labels["n"], "replications": sizes["replication"]}
        self._attrs = {
            "format": layout.FORMAT,
            "format_version": layout.FORMAT_VERSION,
            "config": json.dumps(config),
            "versions": json.dumps(_versions(json.loads(attrs["versions"]) if attrs else {})),
            "created": attrs["created"] if attrs else _now(),
        }
        self._began = time.monotonic() - (attrs["elapsed"] if attrs else 0.0)
        # All of them: the last writer may have died between its results and its summaries.
        self._stale = set(np.ndindex(sizes["scenario"], sizes["n"])) if attrs else set()
        self._commit()

    def pending(self, scenario: str, n: int) -> np.ndarray:
        """Which of the design's fits are still to do, with axes (estimator, replication)."""
        status = self._arrays["status"][*self._cell(scenario, n), :, : self._design.replications]
        return np.asarray(status[self._positions("estimator", self._design.estimators)] == 0)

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
                self._arrays[name][region] = block

    def summarize(self) -> None:
        """Bring the stored summaries up to date, reading one scenario and n at a time."""
        if not self._stale:
            return
        tables = {name: self._arrays[name][...] for name in layout.SUMMARIES}
        with folder.open_store(self._path) as ds:
            for scenario, n in self._stale:
                summary = summarize(ds.isel(scenario=scenario, n=n))
                for name, variable in layout.SUMMARIES.items():
                    tables[name][scenario, n] = summary[name].transpose(*variable.dims[2:]).values
        for name, table in tables.items():
            self._arrays[name][...] = table
        self._stale.clear()
        self._commit()

    def dataset(self) -> xr.Dataset:
        """The design's cells, lazily, whatever else the store holds."""
        design = self._design
        whole = folder.open_store(self._path)
        ds = whole.isel(
            {dim: self._positions(dim, labels) for dim, labels in design.labels.items()}
            | {"replication": slice(design.replications)}
        )
        if ds.sizes != whole.sizes:
            log.info("%s holds more than this study; `mcstudy report` shows it all", self._path)
        if design.replications < whole.sizes["replication"]:
            ds = ds.assign(summarize(ds))
        return ds.drop_encoding()  # so that it can be saved in any format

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
        folder.commit(self._path, self._attrs | {"updated": _now(), "elapsed": elapsed})


def _open_array(path: Path) -> Any:
    array = zarr.open_array(path, mode="r+", zarr_format=2)
    return array.with_config({"write_empty_chunks": True})


def _refuse_conflicts(path: Path, stored: dict[str, Any], design: Design) -> None:
    if differences := settings.conflicts(stored, design.settings):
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
