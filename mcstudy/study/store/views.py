"""The reader of a store, for the table that ends a run: it need not wait a second for xarray."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mcstudy.analysis.reading import Case, Place, Reader
from mcstudy.analysis.series import Block
from mcstudy.study.store import layout
from mcstudy.study.store.arrays import decoded
from mcstudy.study.store.contents import Contents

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
        ds = ds.assign({k: ds.variables[k].copy(data=v) for k, v in self.measures.items()})
        return ds.drop_vars([name for name in ds.variables if str(name) not in self])
