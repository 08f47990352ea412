"""The measures of any Dataset, which is read a block of cells at a time."""

from __future__ import annotations

import json
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mcstudy.protocols import Status
from mcstudy.study.errors import StudyError, unknown
from mcstudy.study.measures.cells import COUNTS, INPUTS, blocks, measure_aligned, whole
from mcstudy.study.results import FLAGS, Z95


def summarize(ds: xr.Dataset, count: str | None = None) -> xr.Dataset:
    """The performance measures of a Dataset, along its dimension `replication`.

    It needs `estimate` and `truth`, and uses `stderr`, `lower`, `upper`, `cramer_rao`,
    `status` and `seconds` where they are present. Without `lower` and `upper`, intervals are
    95% Wald intervals. An estimate counts whether or not it has a standard error.

    `count` says which fits count: "finite" (every finite estimate), "converged", or "common"
    (replications in which all estimators converged). By default it is the store's own choice,
    or else "finite".
    """
    if count is None:
        count = _stored_count(ds)
    if count not in COUNTS:
        raise unknown("count", count, COUNTS)
    for name in ("estimate", "truth"):
        if name not in ds:
            raise StudyError(f"the Dataset has no variable {name!r}")
    if "replication" not in ds["estimate"].dims:
        raise StudyError("'estimate' has no dimension 'replication'")

    variables = _inputs(ds)
    methods = next((dim for dim in ("estimator", "method") if dim in ds["estimate"].dims), None)
    inner = (methods, "parameter", "replication")
    outer = [dim for dim in _dims(variables, *variables) if dim not in inner]
    sizes = {dim: size for x in variables.values() for dim, size in x.sizes.items()}
    order = [*outer, *inner]
    *shape, length = (sizes.get(dim, 1) for dim in order)

    figures: dict[str, np.ndarray] = {}
    for block in blocks(shape[:-2], math.prod(shape[-2:]) * length):
        fits = _read_block(ds, dict(zip(outer, block, strict=True)), order)
        for name, values in measure_aligned(fits, count).items():
            if name not in figures:
                figures[name] = np.empty(shape, values.dtype)
            figures[name][block] = values

    summary = {}
    for name, values in figures.items():
        dims = _dims_of(name, variables)
        values = values[tuple(slice(None) if dim in dims else 0 for dim in order[:-1])]
        summary[name] = xr.Variable([dim for dim in order if dim in dims], values).transpose(*dims)
    coords = ds[list(variables)].coords
    return xr.Dataset(
        summary, {k: x.variable for k, x in coords.items() if "replication" not in x.dims}
    )


def _read_block(
    ds: xr.Dataset, where: Mapping[Any, slice], order: Sequence[Hashable]
) -> dict[str, np.ndarray]:
    """The inputs of `measure_aligned` in a block, each with an axis for each of `order`."""
    fits = {name: _aligned(x, where, order) for name, x in _inputs(ds).items()}
    return _completed(fits, ds.sizes["replication"])


def _inputs(ds: xr.Dataset) -> dict[str, xr.Variable]:
    unused = () if "lower" in ds and "upper" in ds else ("lower", "upper")
    return {name: ds.variables[name] for name in INPUTS if name in ds and name not in unused}


def _aligned(
    variable: xr.Variable, where: Mapping[Hashable, slice], order: Sequence[Hashable]
) -> np.ndarray:
    """A block of a variable, with an axis for each of `order`."""
    values = variable.isel(where, missing_dims="ignore").values
    values = values.transpose([variable.dims.index(dim) for dim in order if dim in variable.dims])
    return values[tuple(slice(None) if dim in variable.dims else None for dim in order)]


def _completed(fits: dict[str, np.ndarray], length: int) -> dict[str, np.ndarray]:
    """With a stand-in for each variable that is missing."""
    estimate, missing = fits["estimate"], np.full((1,) * fits["estimate"].ndim, np.nan)
    if "status" in fits:
        status = _flags(fits["status"])
    else:
        status = np.where(whole(np.isfinite(estimate)), FLAGS[Status.OK], FLAGS[Status.ERROR])
    fits["status"] = np.broadcast_to(status, (*status.shape[:-1], length))
    if "lower" not in fits and "stderr" in fits:
        with np.errstate(all="ignore"):
            half = Z95 * fits["stderr"]
            fits |= {"lower": estimate - half, "upper": estimate + half}
    return dict.fromkeys(INPUTS, missing) | fits


def _flags(status: np.ndarray) -> np.ndarray:
    """Flags from flags, or from the names of statuses."""
    if status.dtype.kind == "f":
        return np.where(np.isnan(status), FLAGS[Status.PENDING], status)
    if status.dtype.kind in "iu":
        return status
    return np.asarray(np.vectorize(lambda name: FLAGS[Status(name)], otypes="b")(status))


def _dims(variables: Mapping[str, xr.Variable], *names: str) -> list[Hashable]:
    every = (dim for name in names if name in variables for dim in variables[name].dims)
    return [dim for dim in dict.fromkeys(every) if dim != "replication"]


def _dims_of(figure: str, variables: Mapping[str, xr.Variable]) -> list[Hashable]:
    """A figure has the dimensions of the variables that it rests on."""
    of_fits = [dim for dim in _dims(variables, "estimate", "status") if dim != "parameter"]
    of_status = _dims(variables, "status") if "status" in variables else of_fits
    if figure == "valid":
        return of_fits
    if figure == "runtime":
        return list(dict.fromkeys(_dims(variables, "seconds") + of_status))
    if figure in ("boundary_rate", "failure_rate", "completed"):
        return of_status
    names = ("estimate", "status", "truth", "stderr", "lower", "upper", "cramer_rao")
    return _dims(variables, *names)


def _stored_count(ds: xr.Dataset) -> str:
    if ds.attrs.get("format") != "mcstudy":
        return "finite"
    return str(json.loads(ds.attrs["config"]).get("count", "finite"))
