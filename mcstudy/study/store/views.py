"""A store's measures, and its reader for the table that ends a run, which needs no xarray."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mcstudy.analysis.datasets import DatasetReader
from mcstudy.analysis.measures import measure
from mcstudy.analysis.power import Nulls
from mcstudy.analysis.reading import Case, Place, Reader
from mcstudy.analysis.series import INPUTS, Block, Series, aligned
from mcstudy.specification import Analysis, Specification
from mcstudy.study.store import layout
from mcstudy.study.store.arrays import decoded, filled
from mcstudy.study.store.blocks import read_blocks
from mcstudy.study.store.contents import Cell, Contents

if TYPE_CHECKING:
    import xarray as xr


class StoreReader(Reader):
    """The part of a store at these positions, with the measures of that part alone."""

    def __init__(
        self,
        contents: Contents,
        positions: Mapping[str, np.ndarray],  # along each dimension but `replication`
        replications: int,
        measures: Mapping[str, np.ndarray],
    ) -> None:
        super().__init__(contents.attrs | {"config": contents.config.text()}, {})
        self.contents, self.path = contents, str(contents.path)
        self.positions, self.replications, self.measures = positions, replications, measures
        self.shape = positions["scenario"].size, positions["n"].size
        self._labels: dict[str, Any] = {
            dim: [every[k] for k in positions[dim]] for dim, every in contents.labels.items()
        }
        self._labels["replication"] = range(replications)
        self._tables = dict(measures)
        self._variables = {
            name: x
            for name, x in layout.variables(contents.config).items()
            if positions["output"].size or "output" not in x.dims
        }

    def __contains__(self, name: str) -> bool:
        return name in self._variables

    def labels(self, dim: str) -> Any:
        return self._labels[dim]

    def case(self, place: Place) -> Case:
        scenario, n = self._labels["scenario"][place[0]], self._labels["n"][place[1]]
        return Case(scenario, n, self.config.factors.get(scenario, {}))

    def read(self, name: str, block: Block, replications: Any = slice(None)) -> np.ndarray:
        dims = self._variables[name].dims
        if name in layout.RESULTS:
            values = self._fits(name, block, replications)
        else:
            if name not in self._tables:
                axes = (self.positions[dim] for dim in dims)
                self._tables[name] = decoded(self.contents.tables[name][np.ix_(*axes)])
            values = self._tables[name][block[:2] if "n" in dims else block[:1]]
        own = ["parameter" if dim == "output" else dim for dim in dims]
        return values[tuple(slice(None) if dim in own else None for dim in layout.DIMS)]

    def _fits(self, name: str, block: Block, replications: Any) -> np.ndarray:
        array = self.contents.arrays[name]
        scenarios, sizes, *inner = (self.positions[x] for x in self._variables[name].dims[:-1])
        if isinstance(replications, slice):
            replications = slice(*replications.indices(self.replications))

        def cell(s: int, n: int) -> np.ndarray:
            key = (s, n, *[slice(None)] * len(inner), replications)
            return array.read(key, convert=decoded)[np.ix_(*inner)]

        return np.array([[cell(s, n) for n in sizes[block[1]]] for s in scenarios[block[0]]])

    def dataset(self) -> xr.Dataset:
        """The same, lazily."""
        from mcstudy.study.store.dataset import as_dataset

        ds = as_dataset(self.contents)
        where = {  # an axis that is wanted whole is quicker to read without positions
            dim: positions
            for dim, positions in self.positions.items()
            if dim in ds.dims and positions.tolist() != list(range(ds.sizes[dim]))
        }
        ds = ds.isel({**where, "replication": slice(self.replications)})
        for name, values in self.measures.items():  # `assign` would copy every variable
            ds.variables[name].data = values
        ds = ds.drop_vars([name for name in ds.variables if str(name) not in self])
        if self.config.analysis.quantiles:
            from mcstudy.analysis.summary import asked_quantiles

            ds.update(asked_quantiles(DatasetReader(ds)))
        return ds


# The measures of a store's cells, many at once and in bounded memory.


_GROUP_ESTIMATES = 500_000  # of the cells that are measured together


class Measured(NamedTuple):
    cells: tuple[np.ndarray, np.ndarray]  # as an index of a table
    figures: dict[str, np.ndarray]
    intact: list[Cell]


def measured(
    contents: Contents,
    study: Specification,
    cells: Sequence[Cell],
    estimators: Any,
    replications: int,
) -> Iterator[Measured]:
    """From the first `replications` of these `estimators`, given as an index."""
    config, labels, analysis = contents.config, contents.labels, study.analysis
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
        if config.tests_of_zero:
            void = config.void_pvalues(labels["estimator"], labels["parameter"])
            fits["pvalue"][:, np.array(void, bool)] = np.nan
        s, n = np.transpose(group)
        fits["truth"], fits["null"] = contents.tables["truth"][s], null[None]
        fits["cramer_rao"] = contents.tables["cramer_rao"][s, n]
        fits["law_scale"] = scales[s, n]
        figures = measure(fits, analysis.count, study.level)
        if analysis.measures:
            figures |= _custom(contents, analysis, group[0], fits, labels)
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
    contents: Contents, analysis: Analysis, cell: Cell, fits: dict[str, np.ndarray], labels: Any
) -> dict[str, np.ndarray]:
    from mcstudy.analysis.custom import custom_measures  # it needs xarray

    scenario = labels["scenario"][cell[0]]
    coords = {dim: labels[dim] for dim in ("estimator", "parameter", "output") if labels[dim]}
    coords |= {"scenario": scenario, "n": labels["n"][cell[1]]}
    coords |= contents.config.factors.get(scenario, {})
    own = {name: values[0] for name, values in aligned(fits).items()}
    own["objective"] = fits["objective"][0, :, None]
    series = Series(own.get, analysis.count)
    figures = custom_measures(analysis.measures, series, own.__contains__, coords)
    return {name: values[None] for name, values in figures.items()}
