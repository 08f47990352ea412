"""The (scenario, n) of a Dataset that its study planned, each with its measures."""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from mcstudy.study.errors import StudyError, unknown
from mcstudy.study.measures import summarize, which_count

_LABELS = ("scenario", "n", "estimator", "parameter")
_FITS = ("status", "estimate", "stderr", "lower", "upper", "seconds", "truth", "cramer_rao")


@dataclass(frozen=True)
class Cell:
    scenario: str
    n: int
    fits: xr.Dataset  # by estimator, parameter and replication

    @property
    def label(self) -> str:
        return f"{self.scenario}, n = {self.n:,}"

    @cached_property
    def measures(self) -> xr.Dataset:
        """From the fits, so that they agree with each other during a run too."""
        return summarize(self.fits)

    @cached_property
    def counted(self) -> xr.DataArray:
        """The estimates that the measures rest on, and NaN for the rest."""
        count = config(self.fits).get("count", "finite")
        keep = which_count(self.fits["status"].transpose("estimator", ...).values[:, None], count)
        estimate = self.fits["estimate"].transpose("estimator", "parameter", ...)
        return estimate.where(keep & np.isfinite(estimate))

    @cached_property
    def parameters(self) -> list[str]:
        """Those of which there is an estimate."""
        some = self.counted.notnull().any(["estimator", "replication"]).values
        return list(self.fits["parameter"].values[some].tolist())


def config(ds: xr.Dataset) -> dict[str, Any]:
    return dict(json.loads(ds.attrs.get("config", "{}")))


def cells(ds: xr.Dataset, **chosen: Any) -> list[Cell]:
    """`chosen` gives a label of a dimension, or None for all of them."""
    for dim in _LABELS:
        if dim not in ds.dims:
            raise StudyError(f"the Dataset has no dimension {dim!r}: select it with a list.")
        if (label := chosen.get(dim)) is not None:
            if label not in (labels := ds[dim].values.tolist()):
                raise unknown(dim, label, map(str, labels))
            ds = ds.sel({dim: [label]})
    # The status is read first and written last: a fit that it calls done is all there.
    ds = ds.assign({name: ds[name].compute() for name in _FITS if name in ds})
    sizes, found = config(ds).get("sizes", {}), []
    for scenario in ds["scenario"].values.tolist():
        for n in sorted(ds["n"].values.tolist()):
            if n in sizes.get(scenario, [n]):
                fits = ds.sel(scenario=scenario, n=n)
                known = np.isfinite(fits["truth"].values)
                found.append(Cell(scenario, n, fits.isel(parameter=known)))
    return found
