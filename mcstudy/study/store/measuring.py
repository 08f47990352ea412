"""The measures of a store's cells, many at once and in bounded memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcstudy.analysis.measures import measure
from mcstudy.analysis.power import Nulls
from mcstudy.analysis.series import INPUTS, Series, aligned
from mcstudy.study.design import Design
from mcstudy.study.store import layout
from mcstudy.study.store.arrays import filled
from mcstudy.study.store.blocks import read_blocks
from mcstudy.study.store.contents import Cell, Contents
from mcstudy.study.store.views import StoreReader

_GROUP_ESTIMATES = 500_000  # of the cells that are measured together


class Measured(NamedTuple):
    cells: tuple[np.ndarray, np.ndarray]  # as an index of a table
    figures: dict[str, np.ndarray]
    intact: list[Cell]


def measured(
    contents: Contents, design: Design, cells: Sequence[Cell], estimators: Any, replications: int
) -> Iterator[Measured]:
    """From the first `replications` of these `estimators`, given as an index."""
    config, labels, analysis = contents.config, contents.labels, design.analysis
    labels["estimator"] = np.array(labels["estimator"])[estimators].tolist()
    names = [name for name in INPUTS if name in layout.RESULTS and name in contents.arrays]
    if analysis.measures:
        names.append("objective")
    size = len(labels["estimator"]) * max(len(labels["parameter"]), 1) * replications
    step = 1 if analysis.measures else max(_GROUP_ESTIMATES // size, 1)
    null = np.array([analysis.null.get(name, 0.0) for name in labels["parameter"]])
    scales = layout.distance_scales(config, labels["scenario"], labels["n"])
    for start in range(0, len(cells), step):
        group = cells[start : start + step]
        fits, intact = _read(contents, group, names, estimators, replications)
        s, n = np.transpose(group)
        fits["truth"], fits["null"] = contents.tables["truth"][s], null[None]
        fits["cramer_rao"] = contents.tables["cramer_rao"][s, n]
        fits["law_scale"] = scales[s, n]
        figures = measure(fits, analysis.count, design.specification.level)
        if analysis.measures:
            figures |= _custom(contents, design, group[0], fits, labels)
        yield Measured((s, n), {name: figures[name] for name in layout.summaries(config)}, intact)


def adjusted_power(reader: StoreReader) -> dict[str, np.ndarray]:
    """The one measure that rests on other cells too. The reader's others must be up to date."""
    config = reader.contents.config
    if "adjusted_power_mcse" not in reader or "adjusted_power" in config.analysis.measures:
        return {}
    figures = {name: reader.table(name) for name in ("rmse", "rejection_rate")}
    return Nulls(reader, figures).adjusted_power()


def _read(
    contents: Contents, cells: Sequence[Cell], names: list[str], estimators: Any, replications: int
) -> tuple[dict[str, np.ndarray], list[Cell]]:
    fits: dict[str, np.ndarray] = {}
    intact = dict.fromkeys(cells, True)
    for i, cell in enumerate(cells):
        for block in read_blocks(contents, cell, replications):
            intact[cell] &= block.intact
            for name in names:
                part = filled(block.values[name]) if name == "warning" else block.values[name]
                part = part if name == "drawn_truth" else part[estimators]
                part = part[..., : replications - block.first]
                if name not in fits:
                    fits[name] = np.empty((len(cells), *part.shape[:-1], replications), part.dtype)
                fits[name][i, ..., block.first : block.first + part.shape[-1]] = part
    return fits, [cell for cell in cells if intact[cell]]


def _custom(
    contents: Contents, design: Design, cell: Cell, fits: dict[str, np.ndarray], labels: Any
) -> dict[str, np.ndarray]:
    from mcstudy.analysis.custom import custom_measures  # it needs xarray

    scenario = labels["scenario"][cell[0]]
    coords = {dim: labels[dim] for dim in ("estimator", "parameter", "output") if labels[dim]}
    coords |= {"scenario": scenario, "n": labels["n"][cell[1]]}
    coords |= contents.config.factors.get(scenario, {})
    own = {name: values[0] for name, values in aligned(fits).items()}
    own["objective"] = fits["objective"][0, :, None]
    series = Series(own.get, design.analysis.count)
    figures = custom_measures(design.analysis.measures, series, own.__contains__, coords)
    return {name: values[None] for name, values in figures.items()}
