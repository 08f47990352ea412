"""The measures of a store's cells, many at once and in bounded memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcstudy.study.measures import INPUTS, measure
from mcstudy.study.store import layout
from mcstudy.study.store.blocks import read_blocks
from mcstudy.study.store.contents import Cell, Contents

_GROUP_ESTIMATES = 500_000  # of the cells that are measured together


class Measured(NamedTuple):
    cells: tuple[np.ndarray, np.ndarray]  # as an index of a table
    figures: dict[str, np.ndarray]
    intact: list[Cell]


def measured(
    contents: Contents, cells: Sequence[Cell], estimators: Any, replications: int
) -> Iterator[Measured]:
    """From the first `replications` of these `estimators`, given as an index."""
    count = np.arange(contents.sizes["estimator"])[estimators].size
    shapes = {
        name: (count, *contents.arrays[name].shape[3:-1], replications)
        for name in INPUTS
        if name in layout.RESULTS
    }
    step = max(_GROUP_ESTIMATES // int(np.prod(shapes["estimate"])), 1)
    for start in range(0, len(cells), step):
        group = cells[start : start + step]
        fits = {k: np.empty((len(group), *v), contents.arrays[k].dtype) for k, v in shapes.items()}
        damaged = set()
        for i, cell in enumerate(group):
            for block in read_blocks(contents, cell, replications):
                damaged |= set() if block.intact else {cell}
                for name, values in fits.items():
                    part = block.values[name][estimators, ..., : replications - block.first]
                    values[i, ..., block.first : block.first + part.shape[-1]] = part
        s, n = np.transpose(group)
        fits["truth"] = contents.tables["truth"][s]
        fits["cramer_rao"] = contents.tables["cramer_rao"][s, n]
        figures = measure(fits, contents.config["count"])
        yield Measured((s, n), figures, [cell for cell in group if cell not in damaged])
