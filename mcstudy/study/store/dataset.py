"""A store as a lazy xarray Dataset: that of `xarray.open_zarr`, but quicker and checked."""

from __future__ import annotations

import json
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendEntrypoint

from mcstudy.analysis.datasets import with_own_names
from mcstudy.analysis.lazy_arrays import LazyArray
from mcstudy.study.errors import StudyError
from mcstudy.study.store import folder, layout
from mcstudy.study.store.arrays import Array, Index, blank, decoded
from mcstudy.study.store.audit import audit
from mcstudy.study.store.blocks import read_block
from mcstudy.study.store.contents import Cell, Contents, existing

Holes = dict[Cell, list[tuple[int, np.ndarray]]]  # a block's first replication and lost fits


def open_store(path: str | os.PathLike[str]) -> xr.Dataset:
    """Fits that are damaged read as pending, and the attribute `cautions` says so."""
    if folder.saved_by_xarray(place := Path(path).expanduser()):
        return _copy(place)
    contents = existing(path)
    found = audit(contents)
    if not (findings := found.findings(contents)):
        return as_dataset(contents)
    remedy = "Run the study's command again to repair it."
    lost_truth = any(file.startswith("truth/") and "/." not in file for file in found.lost_files)
    if lost_truth or "" in contents.config.parameters:
        raise StudyError(f"{path} is damaged: {findings}. {remedy}")
    holes: Holes = {}
    for cell, first in found.broken:
        pending = read_block(contents, cell, first).values["status"] == 0
        holes.setdefault(cell, []).append((first, pending))
    left_out = " Lost fits are left out here." if found.lost_fits else ""
    caution = f"The store is damaged: {findings}.{left_out} {remedy}"
    return as_dataset(contents, holes).assign_attrs(cautions=json.dumps([caution]))


def _copy(path: Path) -> xr.Dataset:
    with warnings.catch_warnings(action="ignore"):  # of what Zarr 3 has not yet standardised
        ds = with_own_names(xr.open_dataset(path, engine="zarr"))
    ds.encoding["source"] = str(path)
    return ds


def as_dataset(contents: Contents, holes: Holes | None = None) -> xr.Dataset:
    tables = contents.tables | contents.coordinates()
    variables, layouts = {}, layout.variables(contents.config)
    for name, array in contents.arrays.items():
        data: Any
        if name in layout.RESULTS:
            data = _Fits(
                array, holes if holes and name != "drawn_truth" else {}, holes is None
            ).as_data()
        else:
            data = decoded(tables[name]).copy()
        variables[name] = xr.Variable(
            layouts[name].dims, data, layout.attributes(name, layouts[name])
        )
    ds = xr.Dataset(variables, attrs=contents.attrs | {"config": contents.config.text()})
    ds = ds.set_coords(list(layout.factors(contents.config)))
    ds = xr.open_dataset(ds, engine=_Opened).drop_encoding()
    ds.encoding["source"] = str(contents.path)  # as xarray notes it; a verdict may name it
    return ds


class _Opened(BackendEntrypoint):
    """Through `open_dataset`, lazy variables can be assigned to, and are cached once read."""

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> Any:
        return filename_or_obj


class _Fits(LazyArray):
    takes_positions = True

    def __init__(self, array: Array, holes: Holes, trusted: bool) -> None:
        self.trusted = trusted
        self.array, self.holes, self.shape = array, holes, array.shape
        self.dtype = np.dtype(object) if array.dtype.kind == "S" else array.dtype

    def read(self, key: tuple[Any, ...]) -> np.ndarray:
        if not self.holes:
            lost: list[Index] = []
            values = self.array.read(key, lost, decoded)
            # A failing disk changes a file and not its time, so its seal still holds.
            if self.trusted and (index := next(filter(self.array.has, lost), None)):
                file = self.array.file(index)
                raise StudyError(f"{file} is damaged: `mcstudy check` says how to repair it.")
            return values
        wanted = [np.arange(size)[k] for k, size in zip(key, self.shape, strict=True)]
        axes = [np.atleast_1d(positions) for positions in wanted]
        values = self.array.read(axes, convert=decoded)
        nothing = "" if values.dtype == object else blank(values.dtype)
        for s, n in np.ndindex(values.shape[:2]):
            for first, fits in self.holes.get((axes[0][s], axes[1][n]), ()):
                (inside,) = np.nonzero((first <= axes[-1]) & (axes[-1] < first + fits.shape[1]))
                e, r = np.nonzero(fits[np.ix_(axes[2], axes[-1][inside] - first)])
                values[s, n][e, ..., inside[r]] = nothing
        return values.reshape([positions.size for positions in wanted if positions.ndim])
