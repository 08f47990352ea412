"""A block: the fits of one scenario and n in one chunk of replications, checked as it is read."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcstudy.analysis.series import NULL_HOLDS
from mcstudy.protocols import CONVERGED, FAULTS
from mcstudy.specification import StoreConfig
from mcstudy.study.plan import Results
from mcstudy.study.store import layout
from mcstudy.study.store.arrays import NO_TEXT, Array, Index, blank, filled
from mcstudy.study.store.contents import Cell, Contents

CHECKSUM = "checksum"
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # odd, so that a product with it loses no bit


@dataclass
class BlockOfFits:
    """`values` has the axes (estimator, [parameter,] replication). Texts may be `NO_TEXT`."""

    cell: Cell
    first: int
    values: dict[str, np.ndarray]
    damaged: np.ndarray  # the fits that were stored and are lost; they read as pending
    lost_files: list[str]

    @property
    def intact(self) -> bool:
        return not (self.lost_files or self.damaged.any())

    def discard(self, fits: np.ndarray) -> None:
        """Make these fits pending."""
        if fits.any():
            estimators, replications = np.nonzero(fits)
            for name, values in self.values.items():
                if name != "drawn_truth":
                    values[estimators, ..., replications] = blank(values.dtype)
        if "drawn_truth" in self.values:
            self.values["drawn_truth"][:, ~self.values["status"].any(axis=0)] = np.nan


def block_length(contents: Contents) -> int:
    return contents.arrays["status"].chunks[-1]


def read_blocks(contents: Contents, cell: Cell, stop: int | None = None) -> Iterator[BlockOfFits]:
    """Those of a cell that hold its first `stop` replications; by default, all."""
    for first in range(0, stop or contents.sizes["replication"], block_length(contents)):
        yield read_block(contents, cell, first)


def read_block(contents: Contents, cell: Cell, first: int) -> BlockOfFits:
    arrays, values = _arrays(contents), {}
    lost: dict[str, list[Index]] = {name: [] for name in arrays}
    # Against the order of writing: during a run, a fit that the status calls done is all there.
    for name, array in reversed(arrays.items()):
        values[name] = array.read_block(cell, first, lost[name])
    done, stored = values["status"] != 0, values[CHECKSUM]

    files = [arrays["status"].file(index) for index in lost.pop("status")]
    # What format 1 wrote has no checksums. There, judge by the files and by what a fit must have.
    suspect = done & (stored == 0)
    if suspect.any():
        empty = np.isnan(values["seconds"]) | np.isnan(values["estimate"]).all(axis=1)
        if "pvalue" in values:
            empty &= np.isnan(values["pvalue"]).all(axis=1)
        if layout.DISTANCE in values:
            empty &= np.isnan(values[layout.DISTANCE])
        suspect &= empty & np.isin(values["status"], CONVERGED)
    unsigned = lost.pop(CHECKSUM)
    if contents.has_digests and done.any():
        files += map(contents.checksums.file, unsigned)
    for name, indices in lost.items():
        for index in indices:
            needed = name not in layout.SPARSE and done.any()
            if needed:
                covered = done & _covered(contents, arrays[name], index)
                if len(index) == len(layout.DIMS):  # a fault may be older than the first parameter
                    covered &= np.isin(values["status"], FAULTS, invert=True)
                suspect |= covered & (stored == 0)
                needed = covered.any()
            if needed or arrays[name].has(index):
                files.append(arrays[name].file(index))
    if varying := _varying(contents, cell):  # written before the fits, and shared by them
        lacking = np.isnan(values["drawn_truth"][varying]).all(axis=0)
        answered = done & np.isin(values["status"], FAULTS, invert=True)
        # A fault may be the sampler's, and so have no truth.
        suspect |= lacking & (done if (lacking & answered).any() else answered)
    signed, damaged = done & (stored != 0), suspect
    if signed.any():
        span = _span(signed)
        found = checksums({name: array[..., span] for name, array in values.items()})
        damaged[:, span] |= signed[:, span] & (stored[:, span] != found)
    block = BlockOfFits(cell, first, values, damaged, [contents.relative(file) for file in files])
    block.discard(damaged)
    return block


def write_block(contents: Contents, block: BlockOfFits, discarding: bool = False) -> None:
    """A fit's status is written after the rest of it, and taken back before the rest."""
    arrays = list(_arrays(contents).items())
    for name, array in reversed(arrays) if discarding else arrays:
        values = block.values[name]
        origin = (*block.cell, *[0] * (values.ndim - 1), block.first)
        array.write(values[None, None], origin, sparse=name in layout.SPARSE)


def add_checksums(block: BlockOfFits) -> None:
    """For the fits that have none."""
    lacking = (block.values["status"] != 0) & (block.values[CHECKSUM] == 0)
    span = _span(lacking)
    found = checksums({name: values[..., span] for name, values in block.values.items()})
    np.copyto(block.values[CHECKSUM][:, span], found, where=lacking[:, span])


def _span(fits: np.ndarray) -> slice:
    """The replications from the first of these fits to the last."""
    (some,) = np.nonzero(fits.any(axis=0))
    return slice(some[0], some[-1] + 1) if some.size else slice(0, 1)


def checksums(values: Mapping[str, np.ndarray]) -> np.ndarray:
    """For each fit, never 0. A blank adds nothing, so that a store can gain parameters.

    They tell a chunk that is older than its fits' status, which a copy of a running study or a
    power cut can leave. The recipe is part of the store's format.
    """
    total = values["status"].astype(np.uint64)
    total += values["message"].astype("S8").view("<u8")
    total += np.isnan(values["seconds"])
    if "warning" in values:
        total += values["warning"].astype("S8").view("<u8") * _MIXER
    if NULL_HOLDS in values:
        flags = np.nan_to_num(values[NULL_HOLDS] + 1).astype(np.uint64)
        total += (flags * np.arange(1, 2 * flags.shape[1], 2, dtype=np.uint64)[:, None]).sum(axis=1)
    for name in (
        "estimate",
        "stderr",
        "lower",
        "upper",
        "objective",
        "pvalue",
        "extra",
        layout.DISTANCE,
    ):
        if name in values and not (empty := np.isnan(values[name])).all():
            bits = np.where(empty, np.uint64(0), ~values[name].view(np.uint64))
            bits = bits if bits.ndim == 3 else bits[:, None]
            bits *= np.arange(1, 2 * bits.shape[1], 2, dtype=np.uint64)[:, None]
            total += bits.sum(axis=1)
        total *= _MIXER
        total ^= total >> np.uint64(32)
    return np.maximum(total.astype("<u4"), 1)


def _arrays(contents: Contents) -> dict[str, Array]:
    """In the order of writing."""
    results = {name: contents.arrays[name] for name in layout.RESULTS if name in contents.arrays}
    status = results.pop("status")
    return results | {CHECKSUM: contents.checksums, "status": status}


def _covered(contents: Contents, array: Array, index: Index) -> np.ndarray:
    """The estimators whose fits need a chunk. None, if it is for other scenarios' parameters."""
    sizes = contents.sizes
    covered: np.ndarray = np.arange(sizes["estimator"]) // array.chunks[2] == index[2]
    if len(index) == len(layout.DIMS) and index[3]:
        inside = np.arange(sizes["parameter"]) // array.chunks[3] == index[3]
        covered &= np.isfinite(contents.tables["truth"][index[0], inside]).any()
    return covered[:, None]


def _varying(contents: Contents, cell: Cell) -> list[int]:
    """The positions of the parameters whose truth varies there."""
    if "drawn_truth" not in contents.arrays:
        return []
    config = contents.config
    varying = config.varying_truths(list(config.scenarios)[cell[0]])
    return [config.parameters.index(name) for name in varying]


# Putting results, and true values that have turned out to vary, into a store's blocks.


def insert_results(
    block: BlockOfFits,
    results: Results,
    index: Mapping[str, Mapping[Any, int]],
    config: StoreConfig,
) -> None:
    """The part of the results that lies in the block. `index` has the store's positions."""
    batch, first = results.batch, block.first
    start, stop = max(batch.start, first), min(batch.stop, first + block.damaged.shape[-1])
    span = slice(start - first, stop - first)
    estimators = np.array([index["estimator"][name] for name in batch.estimators])
    parameters = [index["parameter"][name] for name in batch.parameters]
    outputs = [index["output"][name] for name in batch.outputs]
    rows = estimators[:, None]
    for name in block.values.keys() & layout.RESULTS:
        values = results.arrays[name][..., start - batch.start : stop - batch.start]
        if block.values[name].dtype == NO_TEXT and (
            values.dtype != NO_TEXT or filled(values).any()
        ):
            block.values[name] = block.values[name].astype(layout.RESULTS[name].dtype)
        target = block.values[name][..., span]
        if name == "drawn_truth":
            varying = config.varying_truths(batch.scenario)
            for p, parameter, row in zip(parameters, batch.parameters, values, strict=True):
                if parameter in varying:
                    np.copyto(target[p], row, where=~np.isnan(row))
        elif values.ndim == 3:
            target[estimators] = np.nan  # a crash may have left values under a pending status
            target[rows, outputs if name == "extra" else parameters] = values
        else:
            target[estimators] = values
    block.values[CHECKSUM][estimators, span] = 0


def write_truth_as_drawn(contents: Contents, scenario: str, truth: Mapping[str, float]) -> None:
    """Write as drawn the one truth that the scenario's stored fits had."""
    index = contents.positions()
    unchecked = replace(contents, config=replace(contents.config, drawn={}))  # they lack it yet
    for n in index["n"].values():
        for block in read_blocks(unchecked, (index["scenario"][scenario], n)):
            done, drawn = block.values["status"].any(axis=0), block.values["drawn_truth"]
            for name, value in truth.items():
                drawn[index["parameter"][name]] = np.where(done, value, np.nan)
            if done.any():
                write_block(contents, block)
