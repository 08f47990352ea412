"""The format of a store: its variables, their types and their chunks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcstudy.protocols import Status
from mcstudy.study.limits import LABEL_LENGTH, TEXT_BYTES
from mcstudy.study.measures import MEASURES

FORMAT = "mcstudy"
FORMAT_VERSION = 2

DIMS = ("scenario", "n", "estimator", "parameter", "replication")
_FIT = ("scenario", "n", "estimator", "replication")
_CHUNK_VALUES = 65_536
_CHUNK_FITS = 16_384
_SHORT_CHUNK = 1024  # replications: a small study may yet be extended
_COMPRESSOR = {"id": "zstd", "level": 1}

# Strings have a fixed width. Variable ones open as NumPy's StringDType, on which common calls
# such as `ds.where` and `idxmin` fail; bytes marked `_Encoding` open as Python strings.
_LABEL = f"<U{LABEL_LENGTH}"
_TEXT = f"S{TEXT_BYTES}"


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    long_name: str
    dtype: Any = "<f8"


COORDINATES = {
    "scenario": Variable(("scenario",), "scenario", _LABEL),
    "n": Variable(("n",), "sample size", "<i8"),
    "estimator": Variable(("estimator",), "estimator", _LABEL),
    "parameter": Variable(("parameter",), "parameter", _LABEL),
    "replication": Variable(("replication",), "replication", "<i8"),
}
# In the order of writing. The status is last: a fit that is not pending is all there.
RESULTS = {
    "estimate": Variable(DIMS, "estimate"),
    "stderr": Variable(DIMS, "standard error"),
    "lower": Variable(DIMS, "lower end of the 95% interval"),
    "upper": Variable(DIMS, "upper end of the 95% interval"),
    "seconds": Variable(_FIT, "CPU time of the fit, in seconds"),
    "objective": Variable(_FIT, "value of the estimator's objective"),
    "message": Variable(_FIT, "the estimator's message, or its exception", _TEXT),
    "status": Variable(_FIT, "how the fit ended", "i1"),
}
FACTS = {
    "truth": Variable(("scenario", "parameter"), "true value"),
    "domain_low": Variable(("scenario", "parameter"), "lower end of the parameter's range"),
    "domain_high": Variable(("scenario", "parameter"), "upper end of the parameter's range"),
    "cramer_rao": Variable(
        ("scenario", "n", "parameter"), "Cramér-Rao bound, as a standard deviation"
    ),
    "cramer_rao_message": Variable(("scenario",), "why the bound is missing", _TEXT),
}
SUMMARIES = {
    **{name: Variable(DIMS[:4], meaning) for name, meaning in MEASURES.items()},
    **{
        f"{name}_mcse": Variable(DIMS[:4], f"Monte Carlo standard error of {name}")
        for name in MEASURES
    },
    "interval_count": Variable(DIMS[:4], "number of intervals that coverage rests on", "<i8"),
    "runtime": Variable(DIMS[:3], "mean CPU time of a fit, in seconds"),
    "boundary_rate": Variable(DIMS[:3], "share of the completed fits that are on a boundary"),
    "failure_rate": Variable(DIMS[:3], "share of the completed fits neither ok nor boundary"),
    "valid": Variable(DIMS[:3], "number of fits with finite estimates", "<i8"),
    "completed": Variable(DIMS[:3], "number of fits that the summaries rest on", "<i8"),
}
TABLES = COORDINATES | FACTS | SUMMARIES  # small enough to hold whole
VARIABLES = COORDINATES | RESULTS | FACTS | SUMMARIES


def attributes(name: str) -> dict[str, Any]:
    """A variable's attributes, as xarray shows them."""
    found: dict[str, Any] = {"long_name": VARIABLES[name].long_name}
    if name == "status":
        found |= {"flag_values": list(range(len(Status))), "flag_meanings": " ".join(Status)}
    return found


def metadata(name: str, shape: Sequence[int], chunks: Sequence[int]) -> dict[str, Any]:
    """A variable's two files in Zarr format 2, with xarray's names for the dimensions."""
    variable = VARIABLES[name]
    hidden: dict[str, Any] = {"_ARRAY_DIMENSIONS": list(variable.dims)}
    if variable.dtype == _TEXT:
        hidden["_Encoding"] = "utf-8"
    array = {
        "shape": list(shape),
        "chunks": list(chunks),
        "dtype": np.dtype(variable.dtype).str,
        # xarray would mask any other fill value, and turn integers into floats.
        "fill_value": "NaN" if variable.dtype == "<f8" else None,
        "order": "C",
        "filters": None,
        "dimension_separator": ".",
        "compressor": _COMPRESSOR,
        "zarr_format": 2,
    }
    return {f"{name}/.zarray": array, f"{name}/.zattrs": hidden | attributes(name)}


def chunks(name: str, sizes: Mapping[str, int]) -> tuple[int, ...]:
    """For a variable of a new store."""
    dims = VARIABLES[name].dims
    if name in COORDINATES:
        return (_CHUNK_VALUES if name == "replication" else 256,)
    if name not in RESULTS:
        return tuple(max(sizes[dim], 8 if dim == "scenario" else 2) for dim in dims)
    # A chunk holds all estimators and parameters, so that a batch touches few files.
    length = min(_CHUNK_VALUES // sizes["parameter"], _CHUNK_FITS) // sizes["estimator"]
    length = min(length, max(sizes["replication"], _SHORT_CHUNK))
    chunk = {**sizes, "scenario": 1, "n": 1, "replication": max(length, 64)}
    return tuple(chunk[dim] for dim in dims)
