"""The measures of any Dataset, as a Dataset."""

from __future__ import annotations

import json
import logging
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mcstudy._errors import check, some, unknown
from mcstudy.analysis.cells import measured, taken
from mcstudy.analysis.custom import CustomMeasure, custom_measures
from mcstudy.analysis.datasets import ORIGIN, DatasetReader, Origin
from mcstudy.analysis.measures import ALONG, EXTRA_SD, MEASURES, quantiles
from mcstudy.analysis.series import COUNTS, INPUTS

log = logging.getLogger(__name__)


def summarize(
    ds: xr.Dataset,
    count: str | None = None,
    *,
    level: float | None = None,
    null: Mapping[str, float] | float | None = None,
    measures: Mapping[str, CustomMeasure] | None = None,
    rank_by: str | None = None,
    quantiles: Sequence[float] | None = None,
) -> xr.Dataset:
    """The measures along the dimension `replication`. See `mcstudy.summarize`."""
    level = None if level is None else check.probability("level", level)
    changes: dict[str, Any] = {"count": count, "level": level, "null": null, "rank_by": rank_by}
    changes["quantiles"] = quantiles
    reader = DatasetReader(ds, **changes)
    if reader.count not in COUNTS:
        raise unknown("count", reader.count, COUNTS)
    figures, _ = measured(reader)
    own = _custom(reader, measures or {})
    inputs = ds[[name for name in INPUTS if name in ds]]
    coords = {k: x.variable for k, x in inputs.coords.items() if "replication" not in x.dims}
    summary = {
        name: _variable(reader, name, values, "parameter" if name in own else ALONG[name])
        for name, values in (figures | own).items()
        if name.removesuffix("_mcse") not in coords  # a factor keeps its name
    }
    fits = ds.copy()
    if reader.unmoved:
        caution = (
            f"The intervals of {some(list(map(str, reader.unmoved)))} are neither Wald's nor "
            f"Student's, and cannot move to the level {reader.level:g}. The measures that rest on "
            "them are NaN. Run the study at that level to get them."
        )
        log.warning("%s", caution)
        fits.attrs["cautions"] = json.dumps([*json.loads(ds.attrs.get("cautions", "[]")), caution])
    if own or any(changes[key] is not None for key in ("count", "level", "null")):
        # The figures of the user's measures that came with the fits hold no longer.
        fits = fits.assign({name: summary[name] for name in (*own, "completed")})
        changes["measures"] = dict.fromkeys(measures or ())
    result = xr.Dataset(summary | asked_quantiles(reader), coords)
    result.encoding[ORIGIN] = Origin(fits, changes)
    return result


def asked_quantiles(reader: DatasetReader) -> dict[str, xr.Variable]:
    """Those of the setting `quantiles`, and with them the spread of any extra outputs."""
    if not (asked := [x for p in reader.config.analysis.quantiles or () for x in quantiles(p)]):
        return {}
    asked = [x for x in (EXTRA_SD, *asked) if x.along == "parameter" or "extra" in reader]
    figures: dict[str, np.ndarray] = {}
    for block in reader.blocks:
        series = reader.series(block)
        for x in asked:
            for name, values in zip(x.variables, taken(x, reader, series), strict=True):
                figures.setdefault(name, np.empty(reader.shape + values.shape[-2:]))[block] = values
    like = {"parameter": "mean", "output": "extra_mean"}
    return {
        name: _variable(reader, like[str(x.along)], figures[name], x.along)
        for x in asked
        for name in x.variables
    }


def _custom(reader: DatasetReader, measures: Mapping[str, CustomMeasure]) -> dict[str, np.ndarray]:
    labels = {dim: reader.labels(dim) for dim in ("estimator", "parameter", "output")}
    labels = {dim: names for dim, names in labels.items() if names or dim != "output"}
    shape = (*reader.shape, len(labels["estimator"]), len(labels["parameter"]))
    figures: dict[str, np.ndarray] = {}
    for place in np.ndindex(reader.shape) if measures else ():
        coords = reader.coordinates(place) | labels
        found = custom_measures(measures, reader.series_at(place), reader.__contains__, coords)
        for name, values in found.items():
            figures.setdefault(name, np.empty(shape))[place] = values
    return figures


def _variable(
    reader: DatasetReader, name: str, values: np.ndarray, along: str | None
) -> xr.Variable:
    """A figure has the dimensions of the variables that it rests on."""
    ds = reader.ds

    def dims_of(*names: str) -> list[Hashable]:
        every = (dim for name in names if name in ds for dim in ds.variables[name].dims)
        return [dim for dim in dict.fromkeys(every) if dim != "replication"]

    if along == "parameter":
        dims = dims_of("estimate", "status", "truth", "stderr", "lower", "upper", "pvalue")
        dims += dims_of("cramer_rao")
    else:
        measure = MEASURES.get(name.removesuffix("_mcse"))
        dims = dims_of(*measure.needs) if measure else []
        dims += dims_of("estimate") if name == "valid" or "status" not in ds else []
        dims = [dim for dim in dims + dims_of("status") if dim != "parameter"]
    dims, axes = list(dict.fromkeys(dims)), [*reader.dims, reader.estimators, along][: values.ndim]
    values = values[tuple(slice(None) if dim in dims else 0 for dim in axes)]
    return xr.Variable([dim for dim in axes if dim in dims], values).transpose(*dims)
