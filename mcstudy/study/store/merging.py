"""Join stores into one, a block of fits at a time.

A fit's random numbers depend on names alone, so it is the same whichever run computed it. Joining
is then copying, once the stores' records agree. No code of the user's is needed or run.
"""

from __future__ import annotations

import json
import logging
import os
import shutil
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from mcstudy.protocols import FAULTS
from mcstudy.specification import StoreConfig
from mcstudy.study.errors import StudyError, some
from mcstudy.study.parts import Part
from mcstudy.study.plan import Batch, Results
from mcstudy.study.store import blocks, cautions, folder, layout, preparing
from mcstudy.study.store.arrays import blanks, filled
from mcstudy.study.store.blocks import BlockOfFits
from mcstudy.study.store.contents import Cell, Contents, existing
from mcstudy.study.store.lock import locked
from mcstudy.study.store.record import Versions, differences
from mcstudy.study.store.writer import Writer, explained

log = logging.getLogger(__name__)

_LINES = 12  # of a refusal
# Relative. Two processors may round differently, and a search may then stop a little elsewhere.
_AGREEMENT = 1e-4
_STEADY = 20  # replications: a random truth is one value in so many and another in as many, 2e-12


def merge(inputs: Sequence[Path], output: Path) -> Contents:
    """A store that is at `output` already is extended, as a run would extend it."""
    paths = _stores(inputs, output)
    is_new = not output.exists()
    with locked(output):
        try:
            joined = _Joined(Contents.read(output))
            for path in paths:
                joined.add(existing(path))
            with explained(output):
                contents = joined.prepared(output)
                _Merger(contents, contents.config).copy(joined)
        except StudyError:
            if is_new:
                shutil.rmtree(output, ignore_errors=True)
            raise
    _tell_what_is_missing(contents)
    return contents


def _stores(inputs: Sequence[Path], output: Path) -> list[Path]:
    """A folder that is no store stands for the stores in it, such as a job array's parts."""
    found = []
    for path in inputs:
        inside = sorted(path.glob("*.zarr")) if not (path / "status").exists() else []
        found += [x for x in inside if folder.committed(x)] if inside else [path]
    if not found:
        raise StudyError("there is no store to merge: no part has begun to write yet.")
    for path in found:
        if output.resolve().is_relative_to(path.resolve()):
            raise StudyError(
                f"the output would change the input {path}. Choose another, or leave that input "
                "out: a store at the output is joined too."
            )

    def first_part(path: Path) -> list[Part]:
        return [Part.parse(x) for x in existing(path).config.parts[:1]]

    # Labels come in the order of the replications that brought them, however a shell sorts names.
    return sorted({x.resolve(): x for x in found}.values(), key=first_part)


class _Joined:
    """What the stores hold together, but for their fits."""

    def __init__(self, base: Contents | None) -> None:
        self.base, self.inputs = base, list[Contents]()
        self.config, self.attrs = StoreConfig(), dict[str, Any]()
        self._from: dict[tuple[str, ...], Path] = {}  # the first store with each entry
        self._steady: dict[tuple[str, int, str], tuple[float, Path]] = {}
        if base:
            self._learn(base)

    def add(self, store: Contents) -> None:
        self._learn(store)
        # Only these are needed to read its fits, and memory must not grow with the parts.
        store.tables = {name: store.tables[name] for name in (*layout.FACTS, "completed")}
        store.attrs = {}
        self.inputs.append(store)

    def _learn(self, store: Contents) -> None:
        new, attrs = store.config, store.attrs
        if new.imported:
            raise StudyError(f"{store.path} holds results that were made elsewhere.")
        if store.lost_files and store is not self.base:
            raise StudyError(
                f"{store.path} is damaged: {some(store.lost_files)} cannot be read. Run its "
                "command again to repair it, or leave it out."
            )
        self._check_steady_truths(store)
        versions = Versions(json.loads(attrs["versions"]), new.fitted_with, new.estimators)
        new = replace(new, fitted_with=versions.users)
        own = {"versions": versions.listed(), cautions.UNCHECKED: cautions.unchecked(attrs, new)}
        if not self.attrs:
            self.config, self.attrs = StoreConfig.read(attrs), attrs | own
            self.config.parameters, self.config.fitted_with = list(new.parameters), new.fitted_with
        else:
            self._check(store)
            self._unite(store.path, new)
            self.attrs |= {name: _united(self.attrs[name], x) for name, x in own.items()}
            self.attrs["elapsed"] = self.attrs.get("elapsed", 0.0) + attrs.get("elapsed", 0.0)
        for entry in [("",), *(("scenario", x) for x in new.scenarios)]:
            self._from.setdefault(entry, store.path)
        for kind, names in (("estimator", new.estimators), ("input", new.inputs)):
            for name in names:
                self._from.setdefault((kind, name), store.path)

    def _check_steady_truths(self, store: Contents) -> None:
        """A Draw's truth may vary, but not from store to store alone."""
        for s, k in np.argwhere(store.tables["completed"].max(axis=2) >= _STEADY):
            scenario, n = store.labels["scenario"][s], store.labels["n"][k]
            for name, value in store.config.drawn.get(scenario, {}).items():
                if value is None:
                    continue
                first, path = self._steady.setdefault((scenario, n, name), (value, store.path))
                if abs(value - first) > _AGREEMENT * abs(first):
                    raise StudyError(
                        f"scenario {scenario!r} always has the true {name} {value:g} in "
                        f"{store.path}, and always {first:g} in {path}. A file or an environment "
                        "variable may have differed."
                    )

    def _check(self, store: Contents) -> None:
        ours, theirs = self.config.record(), store.config.record()
        pairs: dict[tuple[str, ...], tuple[Any, Any]] = {}
        for kind in ("scenario", "estimator"):
            old, new = ours.pop(f"{kind}s"), theirs.pop(f"{kind}s")
            pairs |= {(kind, name): (old[name], new[name]) for name in new if name in old}
        lines = [
            (f"{key[0]} {key[1]!r}: " if key[0] else "") + f"{line} (against {self._from[key]})"
            for key, (old, new) in ({("",): (ours, theirs)} | pairs).items()
            for line in differences(old, new, same_python=True)
        ]
        lines += [
            f"{name} has other contents (against {self._from['input', name]})"
            for name, digest in store.config.inputs.items()
            if self.config.inputs.get(name, digest) != digest
        ]
        if len(lines) > _LINES:
            lines[_LINES:] = [f"and {len(lines) - _LINES:,} more"]
        if lines:
            raise StudyError(
                f"{store.path} holds a study with other settings or code:\n"
                + "".join(f"  {line}\n" for line in lines)
                + "Nothing was merged. Leave it out, or run it again with redo, keep or overwrite."
            )

    def _unite(self, path: Path, new: StoreConfig) -> None:
        config = self.config
        if replace(new.analysis, measures={}) != replace(config.analysis, measures={}):
            log.warning(
                "%s has another count, null, rank_by or quantiles; those of %s hold. No fit rests "
                "on them.",
                *(path, self._from["",]),
            )
        for scenario, drawn in new.drawn.items():  # a truth that differs between stores varies
            known = config.drawn.setdefault(scenario, {})
            known |= {p: x if known.get(p, x) == x else None for p, x in drawn.items()}
        if None in (config.with_df, new.with_df):
            config.with_df = None
        for name in (field.name for field in fields(config)):
            ours, theirs = getattr(config, name), getattr(new, name)
            if name in ("scenarios", "estimators"):  # of two records that agree, the first stays
                setattr(config, name, ours | theirs | ours)
            elif name not in ("drawn", "fitting", "analysis", "precision"):
                setattr(config, name, _united(ours, theirs))
        # Parts keep the same edit one by one. The largest of their rechecks stands for all.
        edits = sorted(config.kept, key=lambda x: x["rechecked"])
        config.kept = list({(x["kind"], x["name"], *x["changes"]): x for x in edits}.values())
        config.precision = None  # that was of one run, and of its fits alone

    def prepared(self, output: Path) -> Contents:
        """The output with room for all, and the true values. Nothing is committed yet."""
        config, attrs = self.config, self.attrs
        preparing.check_room(config, config.replications)
        if measures := list(config.analysis.measures):
            log.warning(
                "a store does not hold the code of your measures (%s). Run the study on %s to "
                "compute them; no fit is repeated.",
                *(some(measures), output),
            )
        config.analysis = replace(config.analysis, measures={})
        for traits in (config.with_df or [], config.tests_of_zero):
            traits.sort()
        attrs |= {name: json.dumps(attrs[name]) for name in ("versions", cautions.UNCHECKED)}
        if origin := json.loads(attrs.get("origin", "null")):
            origin["config"]["output"] = os.fspath(output)
            attrs["origin"] = json.dumps(origin)
        if self.base:
            preparing.repair(self.base, config.cautions)
            return replace(self.base, attrs=attrs, config=config)
        folder.clear(output)
        return Contents(output, attrs, config, {})


def _united(old: Any, new: Any) -> Any:
    """Of two values of a config that do not conflict. New labels go last."""
    if isinstance(old, dict) and isinstance(new, dict):
        return old | {key: _united(old[key], x) if key in old else x for key, x in new.items()}
    if old == new or old is None:
        return old
    if isinstance(old, list):
        seen = set(map(repr, old))
        return old + [x for x in new if repr(x) not in seen]
    return max(old, new)  # the replications, or a flag


class _Merger(Writer):
    def copy(self, joined: _Joined) -> None:
        contents, base, first = self._contents, joined.base, joined.inputs[0]
        ended = {name: self._ended(base, name) for name in base.config.scenarios} if base else {}
        # The parts of one study were given the chunks that one run has.
        like = first.arrays if not base and first.labels == contents.labels else None
        preparing.resize(contents, 0, contents.config.replications, like)
        self._index, self._damaged = contents.positions(), Counter[Path]()
        for store in joined.inputs:
            self._copy_facts(store)
        for scenario, s in self._index["scenario"].items():
            for name in contents.config.varying_truths(scenario):
                contents.tables["truth"][s, self._index["parameter"][name]] = np.nan
            if ended.get(scenario):
                blocks.write_truth_as_drawn(contents, scenario, ended[scenario])
        if base:  # a refusal must come before any fit is added to it
            deque(self._blocks(joined.inputs), maxlen=0)
            self._damaged.clear()
        contents.write_tables(contents.tables)
        self._commit()
        for block in self._blocks(joined.inputs):
            blocks.add_checksums(block)
            blocks.write_block(contents, block)
            self._stale[block.cell] = None
        for path, count in self._damaged.items():
            log.warning("%s is damaged: %s of its fits are left out.", path, f"{count:,}")
        if not any(_pending(contents)):
            contents.config.parts, contents.config.inputs = [], {}
        self.summarize()

    def _copy_facts(self, store: Contents) -> None:
        labels, tables = store.labels, self._contents.tables
        for name, variable in layout.FACTS.items():
            at = np.ix_(*([self._index[dim][x] for x in labels[dim]] for dim in variable.dims))
            ours, theirs = tables[name][at], store.tables[name]
            if name == "truth":
                self._check_truth(store, ours, theirs)
            tables[name][at] = np.where(filled(ours), ours, theirs)

    def _check_truth(self, store: Contents, ours: np.ndarray, theirs: np.ndarray) -> None:
        labels = store.labels
        for s, p in np.argwhere(np.abs(ours - theirs) > _AGREEMENT * np.abs(ours)):
            scenario, name = labels["scenario"][s], labels["parameter"][p]
            if name not in self._contents.config.varying_truths(scenario):
                raise StudyError(
                    f"scenario {scenario!r} has the true {name} {theirs[s, p]:g} in {store.path}, "
                    f"and {ours[s, p]:g} in another store."
                )

    def _ended(self, store: Contents, scenario: str) -> dict[str, float]:
        """The true values that are constant in that store, but vary among all."""
        labels = store.labels
        truth = store.tables["truth"][labels["scenario"].index(scenario)].tolist()
        varying = self._contents.config.varying_truths(scenario)
        pairs = zip(labels["parameter"], truth, strict=False)
        return {name: x for name, x in pairs if name in varying and x == x}

    def _blocks(self, inputs: Sequence[Contents]) -> Iterator[BlockOfFits]:
        """Those of the output for which the inputs have fits, with those put in."""
        contents, labels = self._contents, self._contents.labels
        positions = [store.positions() for store in inputs]
        for cell in contents.cells():
            scenario, n = labels["scenario"][cell[0]], labels["n"][cell[1]]
            having = [
                (store, (at["scenario"][scenario], at["n"][n]))
                for store, at in zip(inputs, positions, strict=True)
                if scenario in at["scenario"] and n in at["n"]
            ]
            for block in blocks.read_blocks(contents, cell):
                stop, news = block.first + block.damaged.shape[1], False
                for store, own in having:
                    for results in self._fits(store, own, block.first, stop):
                        before, news = {k: x.copy() for k, x in block.values.items()}, True
                        blocks.insert_results(block, results, self._index, contents.config)
                        self._keep_earlier(block, before, store.path)
                if news:
                    yield block

    def _fits(self, store: Contents, cell: Cell, start: int, stop: int) -> Iterator[Results]:
        """Its blocks that have fits among these replications, as a run's batches would be."""
        length, labels = blocks.block_length(store), store.labels
        scenario, stop = labels["scenario"][cell[0]], min(stop, store.sizes["replication"])
        for first in range(start // length * length, stop, length):
            span = slice(max(first, start), min(first + length, stop))
            if not store.arrays["status"].read((*cell, slice(None), span)).any():
                continue
            block = blocks.read_block(store, cell, first)
            if lost := int(block.damaged[:, span.start - first : span.stop - first].sum()):
                self._damaged[store.path] += lost
            batch = Batch(
                *(scenario, labels["n"][cell[1]], tuple(labels["estimator"])),
                *(first, first + block.damaged.shape[1]),
                *(tuple(labels["parameter"]), tuple(labels["output"])),
            )
            sizes = {dim: len(x) for dim, x in labels.items()}
            sizes["replication"] = batch.stop - batch.start
            arrays = {  # that store may lack a variable that another has
                name: block.values[name]
                if name in block.values
                else blanks([sizes[dim] for dim in x.dims[2:]], np.dtype(x.dtype))
                for name, x in layout.RESULTS.items()
            }
            done = block.values["status"].any(axis=0)
            for name, value in self._ended(store, scenario).items():
                arrays["drawn_truth"][batch.parameters.index(name), done] = value
            yield Results(batch, arrays, 0.0)

    def _keep_earlier(self, block: BlockOfFits, before: dict[str, np.ndarray], path: Path) -> None:
        """A fit that was there stays, unless it was a fault and the new one is an answer."""
        old, new = (x["status"] for x in (before, block.values))
        had, has = (np.isin(x, [0, *FAULTS], invert=True) for x in (old, new))
        for name in ("estimate", "pvalue"):
            alike = np.isclose(before[name], block.values[name], _AGREEMENT, 0, equal_nan=True)
            for e, r in np.argwhere(had & has & ~alike.all(axis=1))[:1]:
                raise StudyError(
                    f"estimator {self._contents.labels['estimator'][e]!r} has another {name} in "
                    f"{path} than in an earlier store, in replication {block.first + r} of "
                    f"{self._contents.name(block.cell)}. A file or a package may have changed."
                )
        estimators, replications = np.nonzero(had | ((old != 0) & ~has))
        for name, values in block.values.items():
            if name != "drawn_truth":
                values[estimators, ..., replications] = before[name][estimators, ..., replications]


def _pending(contents: Contents) -> Iterator[tuple[tuple[str, int], np.ndarray]]:
    """Each planned cell that lacks fits, with their number in each replication."""
    config, at = contents.config, contents.positions()
    current = [not config.is_retired(name) for name in config.estimators]
    for scenario, sizes in config.sizes.items():
        for n in sizes:
            status = contents.arrays["status"].read((at["scenario"][scenario], at["n"][n]))
            if (lacking := (status[current] == 0).sum(axis=0)).any():
                yield (scenario, n), lacking


def _tell_what_is_missing(contents: Contents) -> None:
    config, total = contents.config, 0
    counts = {Part.parse(x).of for x in config.parts}
    parts = [Part(k + 1, of) for of in counts for k in range(of)] if len(counts) == 1 else []
    shares = {part: part.shares(config.sizes, config.replications) for part in parts}
    lacking = set()
    for cell, pending in _pending(contents):
        total += int(pending.sum())
        lacking |= {
            x for x, own in shares.items() if pending[own[cell].start : own[cell].stop].any()
        }
    if not total:
        return
    said = [f"{contents.path} lacks {total:,} fits."]
    for words, given in (("Missing", False), ("Unfinished", True)):
        if own := [str(x) for x in sorted(lacking) if (str(x) in config.parts) == given]:
            said.append(f"{words}: part{'s' if len(own) > 1 else ''} {', '.join(own)}.")
    log.warning("%s Run the study with that output to compute them.", " ".join(said))
