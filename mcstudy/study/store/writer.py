"""The writer of a store. Only the driver has one, so workers need no shared disk."""

from __future__ import annotations

import json
import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from mcstudy.specification import FORMAT, Specification
from mcstudy.study.design import Design
from mcstudy.study.errors import WriteError, some, unknown
from mcstudy.study.plan import Batch, Results
from mcstudy.study.store import (
    audit,
    blocks,
    cautions,
    conflicts,
    discovery,
    folder,
    layout,
    preparing,
)
from mcstudy.study.store.conflicts import Redo
from mcstudy.study.store.contents import Cell, Contents
from mcstudy.study.store.lock import locked
from mcstudy.study.store.record import Versions, described
from mcstudy.study.store.views import StoreReader, adjusted_power, measured

log = logging.getLogger(__name__)


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WriteError(
            f"cannot write to {path}: {error.strerror or error}. What it held is whole; "
            "put that right and run again to resume."
        ) from error


@contextmanager
def writing(
    path: Path,
    design: Design,
    overwrite: bool,
    replications: int,
    redo: Redo = Redo(),  # noqa: B008 (frozen)
    recheck: Callable[[Contents, conflicts.Clearance], None] = lambda contents, gone: None,
) -> Iterator[Store]:
    """Create the store, or make room in it for the design's first `replications`.

    `recheck` may refuse an existing store, before anything in it has changed.
    """
    with locked(path):
        record = described(design.specification.record())
        contents = None if overwrite else Contents.read(path)
        gone = conflicts.Clearance(Redo())
        if contents:
            gone = conflicts.clear(contents, design, record, redo)
            preparing.restore_parameters(contents, design)
            recheck(contents, gone)
        with explained(path):
            store = Store(preparing.prepared(path, contents, design, record, gone), design)
            store.extend(replications)
        yield store


class Writer:
    """What a run and a merge share: measuring the cells that were written, and committing."""

    def __init__(self, contents: Contents, specification: Specification) -> None:
        self._contents, self._path, self._specification = contents, contents.path, specification
        attrs, config = contents.attrs, contents.config
        self._versions = Versions(json.loads(attrs["versions"]), config.fitted_with, ())
        self._began = time.monotonic() - attrs.get("elapsed", 0.0)
        self._stale: dict[Cell, None] = {}  # the cells written since they were measured
        self._news = False  # whether the config has changed since the last commit
        self._committed: dict[str, Any] = {}
        attrs |= {"format": FORMAT, "format_version": layout.FORMAT_VERSION}
        attrs.setdefault("created", _now())

    def summarize(self, until: float = math.inf) -> None:
        """Bring the measures of the cells that have changed up to date, and commit.

        At the monotonic time `until` it leaves the rest, which then come first the next time.
        """
        contents, intact = self._contents, []
        if until == math.inf:
            self._stale |= dict.fromkeys(audit.unsealed(contents))
        stale = list(self._stale)
        for group in measured(
            contents, self._specification, stale, slice(None), contents.sizes["replication"]
        ):
            for name, figures in group.figures.items():
                contents.tables[name][group.cells] = figures
            intact += group.intact
            for cell in zip(*group.cells, strict=True):
                del self._stale[cell]
            if time.monotonic() > until:
                break
        with explained(self._path):
            if until == math.inf:
                self._adjust()
            if stale:
                contents.write_tables(layout.summaries(contents.config))
                audit.seal(contents, intact)
            self._commit()

    def _adjust(self) -> None:
        contents = self._contents
        everything = {dim: np.arange(len(labels)) for dim, labels in contents.labels.items()}
        reader = StoreReader(contents, everything, contents.sizes["replication"], {})
        for name, values in adjusted_power(reader).items():
            if not np.array_equal(values, contents.tables[name], equal_nan=True):
                contents.tables[name] = values
                contents.write_tables([name])

    def _commit(self) -> None:
        contents = self._contents
        contents.config.fitted_with = self._versions.users
        contents.attrs |= {
            "versions": json.dumps(self._versions.listed()),
            "config": contents.config.text(),
            "updated": _now(),
            "elapsed": round(time.monotonic() - self._began, 3),
        }
        contents.attrs[folder.DIGESTS] = folder.digests(contents.attrs, contents.digests)
        metadata = contents.metadata()
        folder.commit(self._path, metadata, self._committed)
        self._committed = metadata
        self._news = False


class Store(Writer):
    """The writer of a run."""

    def __init__(self, contents: Contents, design: Design) -> None:
        super().__init__(contents, design.specification)
        self._design, self._maximum, self._sized = design, design.replications, False
        self._index = contents.positions()
        self._estimators = self._positions("estimator", design.estimators)
        self._columns: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {}  # by scenario
        self._warned_of_strays: set[bool] = set()
        self._leaks: set[str] = set()
        self._parameters = set(contents.config.parameters)  # with those not yet written
        self._outputs = set(contents.config.outputs)
        if design.origin is not None:
            contents.attrs["origin"] = json.dumps(design.origin)
        self.note_precision(None)
        for text in cautions.noted(contents.config.cautions, design.labels):
            log.warning("%s", text)

    def extend(self, replications: int) -> None:
        """Make the design this many replications long."""
        self._design = replace(self._design, replications=replications)
        if not self._sized or replications > self._contents.sizes["replication"]:
            with explained(self._path):
                self._resize()
                preparing.add_distances(self._contents, self._design)
                self._commit()
            self._sized = True

    def labels(self) -> dict[str, list[Any]]:
        """The design's, with those that its draws and fits have brought."""
        design = self._design
        return design.labels | discovery.labels(self._contents.config, design, design.scenarios)

    def with_columns(self, batch: Batch) -> Batch:
        """The batch with the names that its fits are known to have."""
        if batch.scenario not in self._columns:
            found = discovery.labels(self._contents.config, self._design, [batch.scenario])
            self._columns[batch.scenario] = tuple(found["parameter"]), tuple(found["output"])
        parameters, outputs = self._columns[batch.scenario]
        return replace(batch, parameters=parameters, outputs=outputs)

    def learn(self, results: Results) -> None:
        """From results that have arrived, and may not be written for a while."""
        batch = results.batch
        self._parameters.update(batch.parameters)
        self._outputs.update(batch.outputs)
        preparing.check_room(
            self._contents.config,
            self._maximum,
            len(self._parameters) + len(self._outputs),
            f" Its fits have {len(self._parameters):,} parameters and {len(self._outputs):,} "
            "outputs. Return fewer, or begin a smaller study in a new store.",
        )
        for leak in sorted(set(results.leaks) - self._leaks):
            self._leaks.add(leak)
            log.warning("%s", leak)
        self._columns[batch.scenario] = batch.parameters, batch.outputs
        strays = {
            estimator: names
            for estimator, (given, _) in results.strays.items()
            if (names := [name for name in given if name not in self._index["parameter"]])
        }
        if "" in strays:
            self._warn_of_strays("a Draw's null has", strays.pop(""), results.strays[""][1])
        if strays:
            names = list(dict.fromkeys(name for own in strays.values() for name in own))
            who = some(list(map(repr, strays)))
            subject = f"estimators {who} return" if len(strays) > 1 else f"estimator {who} returns"
            self._warn_of_strays(subject, names, results.strays[next(iter(strays))][1])

    def _warn_of_strays(self, subject: str, names: list[str], known: list[str]) -> None:
        """Once for all estimators, and once for the draws. Each fit's message has its own."""
        if (of_draws := subject.startswith("a Draw")) in self._warned_of_strays:
            return
        self._warned_of_strays.add(of_draws)
        if len(names) == 1:
            what = "a name that has no true value, so it is not stored"
            log.warning("%s %s: %s", subject, what, unknown("parameter", names[0], known))
        else:
            what = f"{len(names):,} names that have no true value, so they are not stored"
            log.warning("%s %s: %s. There is one for %s.", subject, what, some(names), some(known))

    def note_precision(self, met: bool | None) -> None:
        """For the next commit: whether the target is met here, or None while the run goes on."""
        design = self._design
        stop = None if met is None else design.replications
        record = {"targets": design.precision, "maximum": self._maximum}
        record |= {"met": met, "replications": stop}
        self._contents.config.precision = record if design.precision else None

    def caution(self, key: str, name: str) -> None:
        """For the next commit. The first of its kind is logged, and every table has them all."""
        names = self._contents.config.cautions.setdefault(key, [])
        if name not in names:
            if not (names and cautions.dimension(key) == "scenario"):
                log.warning("%s", cautions.sentence(key, [name]))
            names.append(name)
            self._news = True

    def note_input(self, name: str, digest: str | None) -> None:
        """For the next commit: what a part's fits have read. None takes it back."""
        inputs = self._contents.config.inputs
        if self._design.part and inputs.get(name) != digest:
            self._news = True
            if digest:
                inputs[name] = digest
            else:
                del inputs[name]

    def pending(self, scenario: str, n: int) -> np.ndarray:
        """Which of the design's fits are still to do, with axes (estimator, replication)."""
        pending = np.ones((len(self._estimators), self._maximum), bool)
        status = self._status(self._cell(scenario, n), self._maximum)
        pending[:, : status.shape[1]] = status == 0
        return pending

    def unanswered(self, anywhere: bool = False) -> list[str]:
        """The design's estimators that have only faults, in its cells or in the whole store."""
        names = list(self._design.estimators)
        if anywhere:
            return conflicts.unanswered(self._contents, names, Redo())
        answered = np.zeros(len(names), bool)
        for cell in self._cells():
            if not answered.all():
                answered |= conflicts.has_answers(self._status(cell, self._design.replications))
        return [name for name, has in zip(names, answered, strict=True) if not has]

    def message(self, scenario: str, n: int, estimator: str, replication: int) -> str:
        place = (*self._cell(scenario, n), self._index["estimator"][estimator], replication)
        return bytes(self._contents.arrays["message"].read(place).item()).decode()

    def write(self, finished: Sequence[Results]) -> None:
        """Write batches, rewriting each chunk that they touch once."""
        length, groups = blocks.block_length(self._contents), defaultdict(list)
        for results in finished:
            batch = results.batch
            self._news |= self._versions.add(batch.estimators, results.versions)
            for first in range(batch.start // length * length, batch.stop, length):
                groups[self._cell(batch.scenario, batch.n), first].append(results)
        with explained(self._path):
            self._make_room(finished)
            if self._news:  # what is said of fits is committed before them
                self._commit()
            for (cell, first), group in groups.items():
                self._stale[cell] = None
                block = blocks.read_block(self._contents, cell, first)
                if not block.intact:
                    log.warning("%s was damaged during the run; run again to refit", self._path)
                    blocks.write_block(self._contents, block, discarding=True)
                for results in group:
                    blocks.insert_results(block, results, self._index, self._contents.config)
                blocks.add_checksums(block)
                blocks.write_block(self._contents, block)

    def measures(self) -> dict[str, np.ndarray]:
        """Those of the design's cells alone, with its labels. Call `summarize` first."""
        contents, design = self._contents, self._design
        tables = {name: contents.tables[name] for name in layout.summaries(contents.config)}
        # A measure may compare estimators: with the first one, or with all.
        compares = design.analysis.count == "common" or design.analysis.measures
        compared = contents.sizes["estimator"] if compares else 1
        same = self._estimators[:compared] == list(range(compared))
        if not (same and design.replications == contents.sizes["replication"]):
            tables = {name: table.copy() for name, table in tables.items()}
            for group in measured(
                contents, self._specification, self._cells(), self._estimators, design.replications
            ):
                s, n = (index[:, None] for index in group.cells)
                for name, figures in group.figures.items():
                    tables[name][s, n, self._estimators] = figures
        axes, variables = self._axes(), layout.variables(contents.config)
        found = {
            name: table[np.ix_(*(axes[dim] for dim in variables[name].dims))]
            for name, table in tables.items()
        }
        if same and not self._holds_more():
            return found
        return found | adjusted_power(StoreReader(contents, axes, design.replications, found))

    def view(self) -> StoreReader:
        """The design's cells, whatever else the store holds."""
        if self._holds_more():
            log.info("%s holds more than this study; `mcstudy report` shows it all", self._path)
        return StoreReader(self._contents, self._axes(), self._design.replications, self.measures())

    def _holds_more(self) -> bool:
        labels = self.labels()
        sizes = [*(len(labels[dim]) for dim in layout.DIMS[:-1]), self._design.replications]
        return sizes != list(self._contents.sizes.values())

    def _resize(self) -> None:
        contents = self._contents
        shapes = {name: array.shape for name, array in contents.arrays.items()}
        preparing.resize(contents, self._design.replications, self._maximum)
        preparing.note_facts(contents, self._design)
        self._index = contents.positions()
        grown = not self._sized or shapes != {k: x.shape for k, x in contents.arrays.items()}
        contents.write_tables(contents.tables if grown else ["truth"])

    def _make_room(self, finished: Sequence[Results]) -> None:
        """For the labels and true values that these results are the first to tell of."""
        contents = self._contents
        found = [(x.batch, discovery.note(contents.config, self._design, x)) for x in finished]
        if all(ended is None for _, ended in found):
            return
        self._news = True
        self._resize()
        for batch, ended in found:
            if ended:
                blocks.write_truth_as_drawn(contents, batch.scenario, ended)

    def _axes(self) -> dict[str, np.ndarray]:
        return {dim: np.array(self._positions(dim, x), int) for dim, x in self.labels().items()}

    def _status(self, cell: Cell, replications: int) -> np.ndarray:
        key = (*cell, slice(None), slice(replications))
        return self._contents.arrays["status"].read(key)[self._estimators]

    def _cell(self, scenario: str, n: int) -> Cell:
        return self._index["scenario"][scenario], self._index["n"][n]

    def _cells(self) -> list[Cell]:
        return [self._cell(*cell) for cell in product(self._design.scenarios, self._design.n)]

    def _positions(self, dim: str, labels: Any) -> list[int]:
        return [self._index[dim][label] for label in labels]


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
