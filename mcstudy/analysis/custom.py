"""The user's own measures of one cell, with Monte Carlo errors by the bootstrap."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from mcstudy._errors import StudyError
from mcstudy.analysis.lazy_arrays import LazyArray
from mcstudy.analysis.series import Series

CustomMeasure = Callable[[xr.Dataset], Any]

_RESAMPLES = 200  # which makes the error itself good to 5%
_AT_ONCE = 2**22  # values of one variable in the resamples of one call
_DIMS = ("estimator", "parameter", "replication")
_VARIABLES = {
    **dict.fromkeys(("estimate", "stderr", "lower", "upper", "pvalue"), _DIMS),
    **dict.fromkeys(("status", "seconds", "objective", "hellinger"), ("estimator", "replication")),
    "extra": ("estimator", "output", "replication"),
    "truth": _DIMS[1:],
}


def custom_measures(
    measures: Mapping[str, CustomMeasure],
    series: Series,
    given: Callable[[str], bool],
    coords: Mapping[str, Any],
) -> dict[str, np.ndarray]:
    """Each measure and its `_mcse`, by estimator and parameter.

    The series are one cell's, and `given` tells which variables the results have. An estimator's
    figure comes from a Dataset of just the replications in which its fit counts, with all
    estimators in it.
    """
    answered = series.counted | series.tested
    shape = np.broadcast_shapes(answered.shape, series["own_truth"].shape)
    counted = np.broadcast_to(answered.any(axis=1), shape[::2])
    values = _variables(series, given, counted, shape)
    names = [name + suffix for name in measures for suffix in ("", "_mcse")]
    figures = {name: np.full(shape[:2], np.nan) for name in names}
    alike: dict[bytes, list[int]] = {}
    for e in np.flatnonzero(counted.any(axis=1)).tolist():
        alike.setdefault(counted[e].tobytes(), []).append(e)
    for estimators in alike.values():
        (kept,) = np.nonzero(counted[estimators[0]])
        sample = _Sample({name: x[..., kept] for name, x in values.items()}, coords, kept)
        for name, function in measures.items():
            try:
                # Means of nothing are NaN, and a warning for each would say no more.
                with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                    value, error = sample.evaluate(function), sample.bootstrap(function)
            except Exception as cause:
                raise StudyError(
                    f"the measure {name!r} failed: {type(cause).__name__}: {cause}\n"
                    "Mend it and run again; no stored fit is lost or repeated."
                ) from cause
            figures[name][estimators] = value[estimators]
            figures[f"{name}_mcse"][estimators] = error[estimators]
    return {name: np.where(answered.any(axis=-1), x, np.nan) for name, x in figures.items()}


def _variables(
    series: Series, given: Callable[[str], bool], counted: np.ndarray, shape: tuple[int, ...]
) -> dict[str, np.ndarray]:
    values = {"truth": np.broadcast_to(series["own_truth"], shape)[0]}
    for name, dims in _VARIABLES.items():
        implied = name == "status" or (name in ("lower", "upper") and given("stderr"))
        if name != "truth" and (given(name) or implied):
            x = series[name]
            x = x if name == "status" else np.where(counted[:, None], x, np.nan)
            if name != "extra":
                # A variable of the whole fit keeps its one column where there is no parameter.
                width = shape[1] if len(dims) == 3 else max(shape[1], 1)
                x = np.broadcast_to(x, (shape[0], width, shape[2]))
            values[name] = x if len(dims) == 3 else x[:, 0]
    return values


@dataclass
class _Sample:
    values: dict[str, np.ndarray]
    coords: Mapping[str, Any]
    replications: np.ndarray

    def evaluate(self, function: CustomMeasure, picks: np.ndarray | None = None) -> np.ndarray:
        """On the replications at `picks`. With two axes, the first is that of resamples."""
        outer = ["resample"] if picks is not None and picks.ndim == 2 else []
        variables = {
            name: xr.Variable(
                [*outer, *_VARIABLES[name]],
                x.copy() if picks is None else _Picked(x, picks).as_data(),
            )
            for name, x in self.values.items()
        }
        result = function(xr.Dataset(variables, self._coords))
        dims = [*outer, *_DIMS[:2]]
        if not isinstance(result, xr.DataArray) or not {*dims[:-1]} <= {*result.dims} <= {*dims}:
            found = f"the dimensions {result.dims}" if hasattr(result, "dims") else repr(result)
            raise TypeError(
                "it must reduce along 'replication' and keep 'estimator', as "
                f".mean('replication') does, but it gave {found}"
            )
        labels = {dim: self.coords[dim] for dim in _DIMS[:2]}
        if "parameter" not in result.dims:  # it is of one parameter, or of the whole fit
            own = [result["parameter"].item()] if "parameter" in result.coords else None
            result = result.drop_vars("parameter", errors="ignore")
            result = result.expand_dims(parameter=own or labels["parameter"])
        return np.asarray(result.astype(float).reindex(labels).transpose(*dims).values)

    def bootstrap(self, function: CustomMeasure) -> np.ndarray:
        """The standard deviation over resamples of the replications, which keep their pairing."""
        figures = []
        for picks in self._resamples():
            together = None
            with suppress(Exception):  # most functions can take many resamples in one call
                together = self.evaluate(function, picks)
            if together is None or not np.allclose(
                together[-1], self.evaluate(function, picks[-1]), 1e-9, 0, equal_nan=True
            ):
                together = np.array([self.evaluate(function, one) for one in picks])
            figures.append(together)
        spread: np.ndarray = np.concatenate(figures).std(axis=0, ddof=1)
        return spread if self.replications.size > 1 else spread * np.nan

    @cached_property
    def _coords(self) -> xr.Coordinates:
        return xr.Coordinates({**self.coords, "replication": self.replications})

    def _resamples(self) -> Iterator[np.ndarray]:
        size, step = self.replications.size, max(_AT_ONCE // self.values["estimate"].size, 1)
        for start in range(0, _RESAMPLES, step):
            seeds = range(start, min(start + step, _RESAMPLES))
            yield np.array([np.random.default_rng(k).integers(size, size=size) for k in seeds])


class _Picked(LazyArray):
    """Resampled only when it is used, as a measure needs few of the variables."""

    def __init__(self, values: np.ndarray, picks: np.ndarray) -> None:
        self._values, self._picks = values, picks
        self.shape, self.dtype = (*picks.shape[:-1], *values.shape), values.dtype

    @cached_property
    def _whole(self) -> np.ndarray:
        picked = self._values.take(self._picks, axis=-1)
        return np.moveaxis(picked, -2, 0) if self._picks.ndim == 2 else picked

    def read(self, key: tuple[Any, ...]) -> np.ndarray:
        return np.asarray(self._whole[key])
