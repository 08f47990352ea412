"""Make a store ready for a study: repair it, update it, discard what is to be redone, make room."""

from __future__ import annotations

import json
import logging
import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from mcstudy.protocols import FLAGS, Estimate, Status
from mcstudy.specification import SETTINGS, StoreConfig
from mcstudy.study.design import Design
from mcstudy.study.errors import StudyError
from mcstudy.study.inputs import digest
from mcstudy.study.limits import check_size, encoded
from mcstudy.study.store import blocks, discovery, folder, layout
from mcstudy.study.store.arrays import Array, blanks, padded
from mcstudy.study.store.audit import audit
from mcstudy.study.store.cautions import UNCHECKED, dimension
from mcstudy.study.store.conflicts import Clearance, Redo
from mcstudy.study.store.contents import Contents
from mcstudy.study.store.record import UsersCode, Versions, described

log = logging.getLogger(__name__)


def prepared(
    path: Path,
    contents: Contents | None,
    design: Design,
    record: Mapping[str, Any],
    gone: Clearance,
) -> Contents:
    """The store with the design in its config. The caller resizes it and commits."""
    stored = contents.config if contents else StoreConfig()
    config = _merged(stored, design, record, gone.retire)
    check_room(config, design.replications)
    factors, options = (set().union(*x.values()) for x in (config.factors, config.options))
    if clash := sorted((factors | options) & design.analysis.measures.keys()):
        raise StudyError(f"{clash[0]!r} cannot be both a factor and a measure: rename the measure.")
    if clash := sorted(factors & options):
        raise StudyError(
            f"{clash[0]!r} cannot be both a factor and an option of variants, as each is a "
            "coordinate of the results: rename one."
        )
    if contents is None:
        folder.clear(path)
        return Contents(path, {"versions": "{}"}, config, {})

    repair(contents, config.cautions)
    _discard(contents, design, gone.discard)
    listed = json.loads(contents.attrs["versions"])
    versions = Versions(listed, config.fitted_with, stored.estimators)
    everything = gone.discard.of("scenario") >= stored.scenarios.keys()
    for name in stored.estimators if everything else gone.discard.of("estimator"):
        versions.rename(name, None)
    for name, label in gone.retire.items():
        versions.rename(name, label)
        log.warning(
            "%s has been revised (revision %s) and is fitted again. Its old fits stay in %s as %s.",
            *(name, config.estimators[name]["revision"], path, label),
        )
    config.fitted_with = versions.users
    config.kept = [
        x | {"name": gone.retire.get(x["name"], x["name"])} if x["kind"] == "estimator" else x
        for x in config.kept
        if not everything and x["name"] not in gone.discard.of(x["kind"])
    ]
    for name in gone.discard.of("scenario"):
        config.drawn.pop(name, None)
    for name in gone.discard.of("estimator"):
        config.returned.pop(name, None)
    for having in (config.with_df or [], config.tests_of_zero):
        having[:] = [name for name in having if name not in gone.discard.of("estimator")]
    if dropped := [x for x in stored.analysis.measures if x not in design.analysis.measures]:
        log.info("this study has no measure %s, so it leaves the store", ", ".join(dropped))
    for key, names in config.cautions.items():
        ended = design.scenarios if key == "lost_truth" else gone.discard.of(dimension(key))
        labels = gone.retire if dimension(key) == "estimator" else {}
        config.cautions[key] = [labels.get(name, name) for name in names if name not in ended]
    contents.config = config
    return contents


def check_room(config: StoreConfig, planned: int, columns: int = 0, advice: str = "") -> None:
    """`columns` is the number of parameters and outputs, if the config does not have them all."""
    sizes = (len(config.labels(dim)) for dim in layout.DIMS[:3])
    columns = columns or len(config.parameters) + len(config.outputs)
    check_size(*sizes, columns or 1, max(planned, config.replications), advice=advice)


def resize(
    contents: Contents, replications: int, planned: int, like: Mapping[str, Array] | None = None
) -> None:
    """Give the arrays the config's labels, and at least this many replications.

    A new store may take its chunks from the arrays of another.
    """
    old = contents.arrays.get("status")
    config = contents.config
    config.replications = max(config.replications, replications)
    contents.arrays = dict(like or contents.arrays)
    check_room(config, planned)
    contents.resize(planned)
    kept, contents.tables = contents.tables, contents.coordinates()
    for name, array in contents.arrays.items():
        if name not in layout.RESULTS and name not in contents.tables:
            table = kept.get(name, blanks([0] * len(array.shape), array.dtype))
            contents.tables[name] = padded(table, array.shape)

    # The status has no fill value, so all of it is written. That also clears whatever an
    # uncommitted design left there.
    status = contents.arrays["status"]
    for cell in contents.cells():
        flags = blanks((0, 0), status.dtype)
        if old and cell[0] < old.shape[0] and cell[1] < old.shape[1]:
            if old.shape[2:] == status.shape[2:]:
                continue
            flags = old.read(cell)
        status.write(padded(flags, status.shape[2:])[None, None], (*cell, 0, 0))


def note_facts(contents: Contents, design: Design) -> None:
    """The true values, ranges and bounds of the design's scenarios, in memory."""
    tables, index = contents.tables, contents.positions()
    for name, scenario in design.scenarios.items():
        s = index["scenario"][name]
        tables["cramer_rao_message"][s] = encoded(scenario.note)
        for parameter, value in discovery.true_values(contents.config, design, name).items():
            p = index["parameter"][parameter]
            tables["truth"][s, p] = math.nan if value is None else value
            ends = scenario.domains.get(parameter, (math.nan, math.nan))
            tables["domain_low"][s, p], tables["domain_high"][s, p] = ends
            for n, bounds in scenario.cramer_rao.items():
                tables["cramer_rao"][s, index["n"][n], p] = bounds.get(parameter, math.nan)


def _merged(
    stored: StoreConfig, design: Design, record: Mapping[str, Any], retire: Mapping[str, str]
) -> StoreConfig:
    """The config once the store also holds the design. New labels go last: cells stay in place."""
    estimators = {
        retire.get(name, name): entry | {"retired": True} if name in retire else entry
        for name, entry in stored.estimators.items()
    }
    scenarios, specification, part = design.scenarios, design.specification, str(design.part)
    free = stored.free_parameters | {k: x.rules.free_parameters for k, x in scenarios.items()}
    sizes = {name: _union(stored.sizes.get(name, []), design.sizes(name)) for name in scenarios}
    measures = described({k: UsersCode(f) for k, f in design.analysis.measures.items()})
    return replace(
        stored,
        **{name: record[name] for name in SETTINGS if hasattr(specification, name)},
        fitting=replace(specification.fitting, estimands=record["estimands"]),
        analysis=replace(design.analysis, measures=measures),
        scenarios=stored.scenarios | record["scenarios"],
        estimators=estimators | record["estimators"],
        n=_union(stored.n, design.n),
        sizes=stored.sizes | sizes,
        parts=[*(x for x in stored.parts if x != part), part] if design.part else [],
        inputs={k: digest(k) or x for k, x in stored.inputs.items() if design.part},
        parameters=_union(stored.parameters, design.labels["parameter"]),
        factors=stored.factors | {k: _kept(x.factors) for k, x in scenarios.items() if x.factors},
        options=stored.options | {k: _kept(x.options) for k, x in design.variants.items()},
        variant_of=stored.variant_of | {k: x.function for k, x in design.variants.items()},
        returned={retire.get(k, k): x for k, x in stored.returned.items()},
        free_parameters={name: count for name, count in free.items() if count},
    )


def _kept(levels: Mapping[str, Any]) -> dict[str, Any]:
    """A level that no coordinate can hold, such as a tuple or None, is kept as its text."""
    return {
        name: x if isinstance(x, str | int | float) and x == x else str(x)
        for name, x in levels.items()
    }


def _union(old: list[Any], new: Any) -> list[Any]:
    return list(dict.fromkeys([*old, *new]))


def restore_parameters(contents: Contents, design: Design) -> None:
    """In memory. Format 1 kept their names in the coordinate alone, which may be lost."""
    path, stored = contents.path, contents.config
    if "" not in stored.parameters:
        return
    names, scenarios = design.labels["parameter"], list(stored.scenarios)
    if scenarios != list(design.scenarios) or len(names) != len(stored.parameters):
        raise StudyError(
            f"{path} is damaged: the names in parameter/ are lost. Copy that folder again, or run "
            f"a study of just the store's scenarios, in its order: {', '.join(scenarios)}."
        )
    stored.parameters = names


def repair(contents: Contents, cautions: dict[str, list[str]]) -> None:
    """An older store's fits are all written again, which gives them checksums."""
    found = audit(contents, trust_seals=contents.has_digests)
    if findings := found.findings(contents):
        refit = ""
        if found.lost_fits:
            refit = " The lost fits are pending again, and the others are kept."
        log.warning("%s is damaged: %s. Repairing it.%s", contents.path, findings, refit)
    firsts = range(0, contents.sizes["replication"], blocks.block_length(contents))
    for place in found.broken if contents.has_digests else product(contents.cells(), firsts):
        block = blocks.read_block(contents, *place)
        if not block.intact or block.values["status"].any():
            blocks.add_checksums(block)
            blocks.write_block(contents, block, discarding=True)
    if any(
        file.partition("/")[0] in layout.FACTS and "/." not in file for file in found.lost_files
    ):
        cautions["lost_truth"] = list(contents.config.scenarios)


def _discard(contents: Contents, design: Design, redo: Redo) -> None:
    """An estimator or a scenario goes from the whole store, a status from the design's cells."""
    if not redo.names:
        return
    labels = contents.labels
    named = np.isin(labels["estimator"], list(redo.of("estimator")))
    faults = [FLAGS[Status(name)] for name in redo.of("status")]
    ours = np.isin(labels["estimator"], design.estimators)[:, None] & (
        np.arange(contents.sizes["replication"]) < design.replications
    )
    length, discarded, outside = blocks.block_length(contents), 0, 0
    completed = contents.tables["completed"]
    for s, n in contents.cells():
        scenario = labels["scenario"][s]
        planned = scenario in design.scenarios and labels["n"][n] in design.sizes(scenario)
        status = contents.arrays["status"].read((s, n))
        fits = (status != 0) & (named[:, None] | (scenario in redo.of("scenario")))
        fits |= planned & ours & np.isin(status, faults)
        if scenario in redo.of("scenario"):  # it may now have other parameters
            for name in ("truth", "domain_low", "domain_high", "cramer_rao"):
                contents.tables[name][s] = math.nan
        if not fits.any():
            continue
        discarded += int(fits.sum())
        outside += int((fits & ~(planned & ours)).sum())
        completed[s, n] = 0  # or, after a crash, the next run would take this for damage
        contents.write_tables(["completed"])
        for first in range(0, fits.shape[1], length):
            if (part := fits[:, first : first + length]).any():
                block = blocks.read_block(contents, (s, n), first)
                block.discard(part)
                blocks.write_block(contents, block, discarding=True)
    if discarded:
        rest = f"; {outside:,} of them lie outside this study, and stay pending" if outside else ""
        log.info("discarded %s fits to compute them again%s", f"{discarded:,}", rest)


# An older store's fits, brought up to date: distances are added, and misjudged fits go.


def add_distances(contents: Contents, design: Design) -> None:
    """For the design's scenarios that lack them. An interrupted call is taken up by the next."""
    contents.attrs.setdefault(UNCHECKED, "{}")  # a new store; the recheck has seen to any other
    index, lacking = contents.positions(), contents.config.without_distances
    for name in [name for name in lacking if name in design.scenarios]:
        if (distance := design.scenarios[name].rules.distance) is not None:
            log.info("scenario %r: measuring the stored fits' distance from the true law", name)
            for n in index["n"].values():
                for block in blocks.read_blocks(contents, (index["scenario"][name], n)):
                    values = block.values
                    wanted = (values["status"] != 0) & np.isnan(values[layout.DISTANCE])
                    for e, r in np.argwhere(wanted):
                        row = zip(index["parameter"], values["estimate"][e, :, r], strict=True)
                        answer = Estimate({p: float(x) for p, x in row if not np.isnan(x)})
                        with suppress(ArithmeticError):  # as in a run, it then stays NaN
                            values[layout.DISTANCE][e, r] = distance(answer)
                    if wanted.any():
                        values[blocks.CHECKSUM][wanted] = 0  # taken back before the fits change
                        blocks.write_block(contents, block, discarding=True)
                        blocks.add_checksums(block)
                        blocks.write_block(contents, block)
        lacking.remove(name)


def discard_pairs(contents: Contents, pairs: Collection[tuple[str, str]]) -> None:
    """Make pending all the fits of each (scenario, estimator)."""
    labels, completed = contents.labels, contents.tables["completed"]
    for cell in contents.cells():
        scenario = labels["scenario"][cell[0]]
        named = np.array([(scenario, name) in pairs for name in labels["estimator"]])
        if named.any():
            completed[cell][named] = 0  # or they would be taken for lost
            contents.write_tables(["completed"])
            for block in blocks.read_blocks(contents, cell):
                block.discard(named[:, None] & (block.values["status"] != 0))
                blocks.write_block(contents, block, discarding=True)
