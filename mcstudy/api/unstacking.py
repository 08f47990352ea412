"""A study's factors as dimensions, in place of `scenario`, and its variants' options too."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from mcstudy.analysis.datasets import with_own_names
from mcstudy.specification import StoreConfig
from mcstudy.study.errors import StudyError
from mcstudy.study.store.layout import OPTION

Results = TypeVar("Results", xr.Dataset, xr.DataArray)
Columns = dict[str, np.ndarray]

_BLANKS = {"f": np.nan, "O": "", "U": "", "T": "", "S": b""}  # else 0, which is also `pending`
_READ_AT_ONCE = 10**7  # values: a larger variable is read only where it is used


def unstack(ds: Results) -> Results:
    """Give results a dimension for each factor, in place of `scenario`, and for each option.

    Parameters
    ----------
    ds : xarray.Dataset or xarray.DataArray
        The results of a study with factors or `variants`, one of their variables, or what
        `summarize` returns.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Numeric levels are sorted, and others keep their order. A combination that the study left
        out is NaN, with the status `pending`, counts of 0 and empty messages. The scenarios' names
        remain as the coordinate `scenario`. Along `estimator`, a function's name stands for its
        variants, and an estimator is repeated along the options that it lacks.

    Raises
    ------
    StudyError
        If there are neither, or they do not tell two scenarios or estimators apart.

    Examples
    --------
    >>> import mcstudy
    >>> from scipy import stats
    >>> ds = mcstudy.Study(
    ...     scenarios=mcstudy.grid(stats.norm, loc=[0, 1], scale=[1, 4]),
    ...     n=10,
    ...     estimators={"mean": lambda x: {"loc": x.mean()}},
    ...     replications=10,
    ... ).run(cluster="serial", progress=False)
    >>> mcstudy.unstack(ds).rmse.dims
    ('loc', 'scale', 'n', 'estimator', 'parameter')
    """
    if not isinstance(ds, xr.Dataset | xr.DataArray):
        raise StudyError(f"unstack takes a Dataset or a DataArray, not {type(ds).__name__}.")
    config = StoreConfig.read(ds.attrs)
    if isinstance(ds, xr.Dataset):
        ds = with_own_names(ds)
    factors = _columns(ds, "scenario", config.factors)
    options = _columns(ds, "estimator", config.options)
    options = {k: x for k, x in options.items() if ds[k].attrs.get("long_name") == OPTION + k}
    if not (factors or options):
        if "scenario" not in ds.dims:
            raise StudyError("there is no dimension 'scenario' to unstack: select it with a list.")
        raise StudyError(
            "these results have no factors. Build the scenarios with mcstudy.grid or the config "
            "key grid, or name the factors in mcstudy.from_table."
        )
    if factors:
        levels = {name: _levels(name, factors) for name in factors}
        ds = _unstacked(ds, "scenario", levels, _sources(ds, factors, levels))
    if options:
        ds = _unstacked(ds, "estimator", *_of_variants(ds, options))
    return ds


def _unstacked(ds: Results, dim: str, levels: Columns, source: np.ndarray) -> Results:
    """`source` has, for each combination of levels, its position along `dim`, or -1."""
    sizes = {name: x.size for name, x in levels.items()}

    def spread(variable: xr.Variable) -> xr.Variable:
        return _spread(variable, dim, source.ravel(), sizes) if dim in variable.dims else variable

    coords = {name: xr.Variable(name, x, ds[name].attrs) for name, x in levels.items()}
    coords |= {str(k): spread(x.variable) for k, x in ds.coords.items() if k not in levels}
    if isinstance(ds, xr.DataArray):
        return xr.DataArray(spread(ds.variable), coords, name=ds.name)
    variables = {k: spread(x.variable) for k, x in ds.data_vars.items() if k not in levels}
    unstacked = xr.Dataset(variables, coords, ds.attrs)
    unstacked.encoding = dict(ds.encoding)  # where the fits are
    return unstacked


def _columns(ds: xr.Dataset | xr.DataArray, dim: str, declared: Mapping[str, Any]) -> Columns:
    """Each factor's or option's level along `dim`. A DataArray has only its coordinates to tell."""
    held = ds.variables if isinstance(ds, xr.Dataset) else ds.coords
    names = [name for row in declared.values() for name in row if name in held]
    names += [str(name) for name in ds.coords]
    return {name: ds[name].values for name in names if name != dim and ds[name].dims == (dim,)}


def _of_variants(ds: xr.Dataset | xr.DataArray, options: Columns) -> tuple[Columns, np.ndarray]:
    """The functions' names and the options' levels, and each combination's estimator, or -1."""
    names = list(map(str, ds["estimator"].values))
    has = {name: (x == x) & (x.astype(str) != "") for name, x in options.items()}
    is_variant = np.any(list(has.values()), axis=0)
    functions = [x.partition("(")[0] if is_variant[e] else x for e, x in enumerate(names)]
    levels = {"estimator": np.array(list(dict.fromkeys(functions)))}
    for name, column in options.items():
        levels[name] = _levels(name, {name: column[has[name]]})
    source = np.full([x.size for x in levels.values()], -1)
    for e, function in enumerate(functions):
        place = [levels["estimator"] == function]
        place += [(levels[name] == x[e]) | ~has[name][e] for name, x in options.items()]
        if (other := source[np.ix_(*place)].max()) >= 0:
            raise StudyError(
                f"the options ({', '.join(options)}) do not tell the estimators {names[other]!r} "
                f"and {names[e]!r} apart. Select estimators that they do, with .sel."
            )
        source[np.ix_(*place)] = e
    return levels, source


def _levels(name: str, columns: Columns) -> np.ndarray:
    column = columns[name]
    if column.dtype.kind in "iuf":
        return np.unique(column)
    # With combinations left out, the level that comes first need not have been declared first.
    # Scenarios that differ in this factor alone show the order.
    runs: dict[str, list[Any]] = {}
    for k, level in enumerate(column.tolist()):
        others = repr([x[k] for other, x in columns.items() if other != name])
        runs.setdefault(others, []).append(level)
    before = {pair for run in runs.values() for pair in pairwise(run)}
    left, ordered = list(dict.fromkeys(column.tolist())), []
    while left:
        free = (x for x in left if not any((y, x) in before for y in left))
        ordered.append(left.pop(left.index(next(free, left[0]))))
    return np.array(ordered, column.dtype)


def _sources(ds: xr.Dataset | xr.DataArray, columns: Columns, levels: Columns) -> np.ndarray:
    """For each combination of levels in C order, its scenario's position, or -1."""
    shape = [x.size for x in levels.values()]
    codes = [pd.Index(levels[name].tolist()).get_indexer(x.tolist()) for name, x in columns.items()]
    source = np.full(np.prod(shape), -1)
    for k, place in enumerate(np.ravel_multi_index(codes, shape)):
        if source[place] >= 0:
            first, second = ds["scenario"].values[[source[place], k]].tolist()
            raise StudyError(
                f"the factors ({', '.join(columns)}) do not tell the scenarios {first!r} and "
                f"{second!r} apart. Select scenarios that they do, with .sel(scenario=[...])."
            )
        source[place] = k
    return source


def _spread(
    variable: xr.Variable, old: str, source: np.ndarray, sizes: dict[str, int]
) -> xr.Variable:
    dims = [new for dim in variable.dims for new in (sizes if dim == old else [dim])]
    picked = variable.to_base_variable()
    if picked.size > _READ_AT_ONCE and picked.chunks is None:
        picked = picked.chunk({old: 1})
    picked = picked.isel({old: np.maximum(source, 0)})
    if (source < 0).any():
        blank = np.array(_BLANKS.get(variable.dtype.kind, 0), variable.dtype)
        held = xr.Variable(old, source >= 0).set_dims(picked.dims)
        picked = picked.copy(data=np.where(held.data, picked.data, blank))
    axis = variable.dims.index(old)
    shape = (*picked.shape[:axis], *sizes.values(), *picked.shape[axis + 1 :])
    return xr.Variable(dims, picked.data.reshape(shape), variable.attrs)
