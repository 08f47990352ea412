"""The reader of any xarray Dataset of fits: a study's, a part of one, several, or a user's."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mcstudy._errors import StudyError, check, unknown
from mcstudy.analysis.reading import Case, Place, Reader, alone
from mcstudy.analysis.series import INPUTS, Block
from mcstudy.specification import StoreConfig

if TYPE_CHECKING:
    import xarray as xr

ORIGIN = "mcstudy_fits"  # the key, in the `encoding` of a summary, of what it was made from


@dataclass(frozen=True)
class Origin:
    """The fits behind a summary, so that it can be ranked and reported."""

    fits: xr.Dataset
    changes: Mapping[str, Any]

    def __deepcopy__(self, memo: Any) -> Origin:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # a pickled summary stays small


def reader_of(results: xr.Dataset | Reader, **changes: Any) -> Reader:
    """Of fits, or of the fits behind a summary or a part of one."""
    if isinstance(results, Reader):
        return results
    if hasattr(results, "data_vars") and "estimate" not in results and "completed" in results:
        origin = results.encoding.get(ORIGIN)
        if origin is None or (fits := _behind(results, origin.fits)) is None:
            raise StudyError(
                "this summary has been saved or joined, and has lost its fits, which a ranking "
                "compares sample by sample. Give the fits, or summarize them again."
            )
        asked = {key: x for key, x in changes.items() if x is not None}
        return DatasetReader(fits, **{**origin.changes, **asked})
    return DatasetReader(results, **changes)


def with_own_names(ds: xr.Dataset) -> xr.Dataset:
    """Where the file system ignores case, plain xarray shows a factor `N` as `N_`."""
    stored_as = StoreConfig.read(ds.attrs).stored_as
    names = {alias: name for name, alias in stored_as.items() if alias in ds and name not in ds}
    return ds.rename(names) if names else ds


def _restacked(ds: xr.Dataset, config: StoreConfig) -> xr.Dataset:
    """With the variants along `estimator` again, if `unstack` made their options dimensions.

    They have fitted the same samples, so they must not pass for independent cases.
    """
    import xarray as xr

    options = {name for own in config.options.values() for name in own if name in ds.coords}
    if "estimator" not in ds.coords or all("estimator" in ds[name].dims for name in options):
        return ds
    held = {name: ds[name].values.ravel().tolist() for name in ("estimator", *options)}
    if not config.variant_of.keys().isdisjoint(held["estimator"]):  # one variant was selected
        return ds
    places: dict[str, dict[str, int]] = {}
    for name in config.estimators:
        own = {"estimator": config.variant_of.get(name, name), **config.options.get(name, {})}
        places[name] = dict.fromkeys(held, 0)
        for dim in own.keys() & held.keys():
            alike = (k for k, x in enumerate(held[dim]) if own[dim] == x or str(own[dim]) == x)
            places[name][dim] = next(alike, -1)
    places = {name: x for name, x in places.items() if min(x.values()) >= 0}
    ds = ds.expand_dims([dim for dim in held if dim not in ds.dims])
    picks = {dim: xr.Variable("estimator", [x[dim] for x in places.values()]) for dim in held}
    return ds.drop_vars(list(held)).isel(picks).assign_coords(estimator=list(places))


def _behind(summary: xr.Dataset, fits: xr.Dataset) -> xr.Dataset | None:
    summary, fits = (_restacked(x, StoreConfig.read(fits.attrs)) for x in (summary, fits))
    if not set(summary.dims) <= {*fits.dims, *fits.coords}:
        return None
    for dim in fits.dims:
        if dim in summary.coords and dim in fits.coords:
            every, wanted = fits[dim].values.tolist(), summary[dim].values.ravel().tolist()
            if wanted != every:
                wanted = [x for x in wanted if x != ""]  # `unstack` leaves blanks
                if not set(wanted) <= set(every):
                    return None
                fits = fits.sel({dim: wanted})
        elif dim in summary.dims and summary.sizes[dim] != fits.sizes[dim]:
            return None
    return fits


def selected(reader: Reader, **chosen: Any) -> Reader:
    """`chosen` gives a label of a dimension, or None for all of them."""
    for dim, label in chosen.items():
        if label is not None and isinstance(reader, DatasetReader):
            ds = reader.ds
            labels = ds[dim].values.ravel().tolist() if dim in ds.coords else []
            if label not in labels:
                raise unknown(dim, label, map(str, labels))
            if dim in ds.dims:
                reader = DatasetReader(ds.sel({dim: [label]}), **reader.changes)
            elif len(labels) > 1:
                raise StudyError(f"{dim} is no dimension here: select by the factors, with .sel.")
    return reader


class DatasetReader(Reader):
    """Every dimension but those of estimators, parameters and replications spans the cells."""

    def __init__(self, ds: xr.Dataset, **changes: Any) -> None:
        if not hasattr(ds, "data_vars"):
            raise StudyError(
                "results must be a Dataset with `estimate` and `truth`, or (for mcstudy.summarize "
                f"and mcstudy.rank) the path of a store, not a {type(ds).__name__}."
            )
        for name in ("estimate", "truth"):
            if name not in ds:
                raise StudyError(f"the Dataset has no variable {name!r}")
        if "replication" not in (dims := ds["estimate"].dims):
            raise StudyError("'estimate' has no dimension 'replication'")
        super().__init__(ds.attrs, changes)
        ds = _restacked(with_own_names(ds) if self.config.stored_as else ds, self.config)
        self.ds, self.path = ds, ds.encoding.get("source")
        self.estimators = "method" if "method" in dims and "estimator" not in dims else "estimator"
        every = (dim for name in INPUTS if name in ds for dim in ds.variables[name].dims)
        inner = (self.estimators, "parameter", "output", "replication")
        outer = [dim for dim in dict.fromkeys(every) if dim not in inner]
        self.dims = sorted(outer, key=lambda dim: dim == "n")
        self.shape = tuple(ds.sizes[dim] for dim in self.dims)
        self._labels: dict[str, list[Any]] = {}
        analysis = self.config.analysis
        if not isinstance(null := analysis.null, Mapping):
            each = dict.fromkeys(self.labels("parameter"), check.number("null", null))
            self.config.analysis = replace(analysis, null=each)
        elif null and "parameter" not in ds.coords:
            raise StudyError(
                "the Dataset has no coordinate 'parameter', so null must be one number."
            )

    def __contains__(self, name: str) -> bool:
        return name in self.ds.variables

    def labels(self, dim: str) -> list[Any]:
        if dim not in self._labels:
            own = self.estimators if dim == "estimator" else dim
            if own in self.ds.dims or (own in self.ds.coords and not self.ds[own].ndim):
                found = self.ds[own].values.ravel().tolist()
            else:
                found = [] if dim == "output" and "extra" not in self else [dim]
            self._labels[dim] = found
        return self._labels[dim]

    def read(self, name: str, block: Block, replications: Any = slice(None)) -> np.ndarray:
        variable = self.ds.variables[name]
        where = dict(zip(self.dims, block, strict=True)) | {"replication": replications}
        across = "output" if "output" in variable.dims else "parameter"
        order = [*self.dims, self.estimators, across, "replication"]
        values = variable.isel(where, missing_dims="ignore").values
        values = values.transpose([variable.dims.index(x) for x in order if x in variable.dims])
        return values[tuple(slice(None) if dim in variable.dims else None for dim in order)]

    @cached_property
    def _coords(self) -> dict[Hashable, tuple[tuple[Hashable, ...], np.ndarray]]:
        """Those that tell cells apart, and the scalar ones."""
        coords = {name: self.ds.variables[name] for name in self.ds.coords}
        return {k: (x.dims, x.values) for k, x in coords.items() if {*x.dims} <= {*self.dims}}

    def coordinates(self, place: Place) -> dict[str, Any]:
        at = dict(zip(self.dims, place, strict=True))
        return {
            str(name): np.asarray(values[tuple(at[dim] for dim in dims)]).item()
            for name, (dims, values) in self._coords.items()
        }

    def case(self, place: Place) -> Case:
        here, config = self.coordinates(place), self.config
        spanned = self._coords["scenario"][0] if "scenario" in here else ()
        name = str(here.get("scenario", ""))
        if name in config.scenarios:
            factors = dict(config.factors.get(name, {}))
        else:  # joined results keep the settings of the first alone
            factors = {
                str(key): level
                for key, (dims, _) in self._coords.items()
                if key != "scenario" and {*dims} & {*spanned}
                if (level := here[str(key)]) == level and level != ""
            }
        others = {
            str(dim): here.get(str(dim), k)
            for dim, k in zip(self.dims, place, strict=True)
            if dim != "n" and dim not in spanned
        }
        name = ",".join(filter(None, [name, *(f"{key}={x}" for key, x in others.items())]))
        n = here.get("n") if config.has_n else None
        return Case(name or "base", n, factors | others)

    def _free_parameters(self, place: Place) -> float:
        """For a scenario that was joined on, its own law errors tell k."""
        here = self.coordinates(place)
        free, n = self.config.free_parameters.get(here.get("scenario", "")), here.get("n")
        if n and not free and "law_error" in self:
            squares, stored = (self.read(x, alone(place)) for x in ("hellinger", "law_error"))
            with np.errstate(all="ignore"):
                mean = np.nansum(squares**2, axis=-1) / np.isfinite(squares).sum(axis=-1)
                counts = 8 * n * mean / stored[..., 0]
            free = np.rint(np.median(known)) if (known := counts[counts > 0]).size else None
        return float(free or np.nan)
