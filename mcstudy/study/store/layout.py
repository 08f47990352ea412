"""The format of a store: its variables, their types and their chunks."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcstudy.analysis.measures import MEASURES, NEWER, TALLIES
from mcstudy.analysis.series import NULL_HOLDS
from mcstudy.protocols import Status
from mcstudy.specification import StoreConfig
from mcstudy.study.errors import StudyError
from mcstudy.study.limits import LABEL_LENGTH, TEXT_BYTES
from mcstudy.study.plan import DISTANCE

FORMAT_VERSION = 3

DIMS = ("scenario", "n", "estimator", "parameter", "replication")
_FIT = ("scenario", "n", "estimator", "replication")
# The variable for `Rules.distance`, and the measure of it. Only studies with a distance have them.
_DISTANCE_MEASURE = "law_error"
_CHUNK_VALUES = 65_536
_CHUNK_FITS = 16_384
_UNKNOWN_WIDTH = 16  # parameters, where only the fits will tell
_SHORT_CHUNK = 1024  # replications: a small study may yet be extended
COMPRESSOR = {"id": "zstd", "level": 1}

# Strings have a fixed width. Variable ones open as NumPy's StringDType, on which common calls
# such as `ds.where` and `idxmin` fail; bytes marked `_Encoding` open as Python strings.
_LABEL = f"<U{LABEL_LENGTH}"
_TEXT = f"S{TEXT_BYTES}"
_FACTOR, OPTION, _MEASURE = "level of the factor ", "level of the option ", "the user's measure "
_ERROR = "bootstrap Monte Carlo standard error of "
NAMED_BY_THE_USER = (_FACTOR, OPTION, _MEASURE, _ERROR)  # how such variables' long names begin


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
    "output": Variable(("output",), "extra output", _LABEL),
}
# In the order of writing. The status is last: a fit that is not pending is all there.
RESULTS = {
    "estimate": Variable(DIMS, "estimate"),
    "stderr": Variable(DIMS, "standard error"),
    "lower": Variable(DIMS, "lower end of the interval"),
    "upper": Variable(DIMS, "upper end of the interval"),
    "pvalue": Variable(DIMS, "p-value"),
    NULL_HOLDS: Variable(DIMS, "1 where the draw stated that the null hypothesis holds, 0 if not"),
    "extra": Variable((*DIMS[:3], "output", "replication"), "extra output"),
    "drawn_truth": Variable((*DIMS[:2], *DIMS[3:]), "true value, where it varies"),
    "seconds": Variable(_FIT, "CPU time of the fit, in seconds"),
    "objective": Variable(_FIT, "value of the estimator's objective"),
    DISTANCE: Variable(_FIT, "Hellinger distance between the fitted and the true law"),
    "message": Variable(_FIT, "the estimator's message, or its exception", _TEXT),
    "warning": Variable(_FIT, "the warnings of the fit", _TEXT),
    "status": Variable(_FIT, "how the fit ended", "i1"),
}
# Their blanks are not written.
SPARSE = ("pvalue", NULL_HOLDS, "extra", "drawn_truth", DISTANCE, "warning")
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
    name: Variable((*DIMS[:3], *filter(None, [x.along])), meaning)
    for x in MEASURES.values()
    for name, meaning in x.variables.items()
} | {
    name: Variable((*DIMS[:3], *filter(None, [along])), meaning, "<i8")
    for name, (along, meaning) in TALLIES.items()
}
VARIABLES = COORDINATES | RESULTS | FACTS | SUMMARIES


def variable_name(kind: str, name: str) -> str:
    """The name of a factor, an option or a measure, if a store can have a variable of that name."""
    if not name.isidentifier() or name.startswith("_"):
        raise StudyError(f"each {kind}'s name must be one word, such as mean_shift, not {name!r}.")
    gives_way = name in NEWER and kind != "option"  # options are newer still
    if (name in VARIABLES and not gives_way) or name.endswith("_mcse") or name == "resample":
        raise StudyError(
            f"the {kind} {name!r} has the name of a variable of the store. Give it another name."
        )
    return name


def variables(config: StoreConfig) -> dict[str, Variable]:
    """Those of a store with this config."""
    found = {name: x for name, x in VARIABLES.items() if _applies(name, config)}
    if not config.stated_null:
        del found[NULL_HOLDS]
    if not any(map(config.varying_truths, config.drawn)):
        del found["drawn_truth"]
    for name, levels in _levels(config.factors, config.scenarios).items():
        found[name] = Variable(("scenario",), _FACTOR + name, levels.dtype.str)
    for name, levels in _levels(config.options, config.estimators).items():
        found[name] = Variable(("estimator",), OPTION + name, levels.dtype.str)
    for name in config.analysis.measures:
        found[name] = Variable(DIMS[:4], _MEASURE + name)
        found[f"{name}_mcse"] = Variable(DIMS[:4], _ERROR + name)
    return found


def aliases(names: Collection[str]) -> dict[str, str]:
    """Another name for each that differs only in case from one of ours, or from an earlier one."""
    taken, found = {name.casefold() for name in VARIABLES}, {}
    for name in (name for name in names if name not in VARIABLES):
        alias = name
        while alias.casefold() in taken or (alias != name and alias in names):
            found[name] = alias = alias + "_"
        taken.add(alias.casefold())
    return found


def summaries(config: StoreConfig) -> list[str]:
    """The names of a store's summaries, the user's own among them."""
    ours = [name for name in SUMMARIES if _applies(name, config)]
    return ours + [name + suffix for name in config.analysis.measures for suffix in ("", "_mcse")]


def _applies(name: str, config: StoreConfig) -> bool:
    if (measure := name.removesuffix("_mcse")) in NEWER:
        return not any(measure in x for x in (config.analysis.measures, *config.factors.values()))
    if name.startswith((DISTANCE, _DISTANCE_MEASURE)):
        return bool(config.free_parameters)
    return bool(config.outputs) or "output" not in VARIABLES[name].dims


def distance_scales(config: StoreConfig, scenarios: Any, n: Any) -> np.ndarray:
    """8 n / k, by scenario and n: the factor of a squared distance in its measure."""
    counts = [config.free_parameters.get(name, math.nan) for name in scenarios]
    return np.asarray(np.multiply.outer(8 / np.array(counts, float), n))


def factors(config: StoreConfig) -> dict[str, np.ndarray]:
    """Each factor's level in each scenario, and each option's in each estimator."""
    return _levels(config.factors, config.scenarios) | _levels(config.options, config.estimators)


def _levels(by_label: Mapping[str, Mapping[str, Any]], labels: Any) -> dict[str, np.ndarray]:
    """A level that one of the labels lacks is NaN, or empty text."""
    rows = [by_label.get(name, {}) for name in labels]
    found = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        levels = [row.get(name, math.nan) for row in rows]
        kinds = set(map(type, levels))
        if kinds == {bool} or kinds <= {int, float}:
            found[name] = np.array(levels)
        if name not in found or found[name].dtype == object:
            found[name] = np.array([str(row.get(name, "")) for row in rows], _LABEL)
    return found


def attributes(name: str, variable: Variable) -> dict[str, Any]:
    """A variable's attributes, as xarray shows them."""
    found: dict[str, Any] = {"long_name": variable.long_name}
    if name == "status":
        found |= {"flag_values": list(range(len(Status))), "flag_meanings": " ".join(Status)}
    return found


def metadata(
    name: str, variable: Variable, shape: Sequence[int], chunks: Sequence[int]
) -> dict[str, Any]:
    """A variable's two files in Zarr format 2, with xarray's names for the dimensions."""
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
        "compressor": COMPRESSOR,
        "zarr_format": 2,
    }
    return {f"{name}/.zarray": array, f"{name}/.zattrs": hidden | attributes(name, variable)}


def chunks(
    name: str, dims: Sequence[str], sizes: Mapping[str, int], length: int
) -> tuple[int, ...]:
    """For a variable that has no values yet. `length` is that of the store's blocks."""
    if name in COORDINATES:
        return (_CHUNK_VALUES if name == "replication" else 256,)
    if name not in RESULTS:
        return tuple(max(sizes[dim], 8 if dim == "scenario" else 2) for dim in dims)
    # A chunk holds all estimators and parameters, so that a batch touches few files.
    chunk = {**sizes, "scenario": 1, "n": 1, "replication": length}
    return tuple(max(chunk[dim], 1) for dim in dims)


def block_length(sizes: Mapping[str, int], planned: int) -> int:
    """The replications in a chunk of a new store, which is `planned` to have so many."""
    fits = min(_CHUNK_VALUES // (sizes["parameter"] or _UNKNOWN_WIDTH), _CHUNK_FITS)
    return max(min(fits // sizes["estimator"], max(planned, _SHORT_CHUNK)), 64)
