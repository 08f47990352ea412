"""A study's factors as dimensions, in place of `scenario`."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from mcstudy.specification import StoreConfig
from mcstudy.study.errors import StudyError

Results = TypeVar("Results", xr.Dataset, xr.DataArray)

_BLANKS = {"f": np.nan, "O": "", "U": "", "T": "", "S": b""}  # else 0, which is also `pending`
_READ_AT_ONCE = 10**7  # values: a larger variable is read only where it is used


def unstack(ds: Results) -> Results:
    """Give results a dimension for each factor, in place of `scenario`.

    Parameters
    ----------
    ds : xarray.Dataset or xarray.DataArray
        The results of a study with factors, one of their variables, or what `summarize` returns.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Numeric levels are sorted, and others keep their order. A combination that the study left
        out is NaN, with the status `pending`, counts of 0 and empty messages. The scenarios' names
        remain as the coordinate `scenario`.

    Raises
    ------
    StudyError
        If there are no factors, or they do not tell two scenarios apart.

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
    if "scenario" not in ds.dims:
        raise StudyError("there is no dimension 'scenario' to unstack: select it with a list.")
    columns = _factors(ds)
    levels = {name: _levels(name, columns) for name in columns}
    sizes = {name: x.size for name, x in levels.items()}
    source = _sources(ds, columns, levels)

    def spread(variable: xr.Variable) -> xr.Variable:
        return _spread(variable, source, sizes) if "scenario" in variable.dims else variable

    coords = {name: xr.Variable(name, x, ds[name].attrs) for name, x in levels.items()}
    coords |= {str(k): spread(x.variable) for k, x in ds.coords.items() if k not in levels}
    if isinstance(ds, xr.DataArray):
        return xr.DataArray(spread(ds.variable), coords, name=ds.name)
    variables = {k: spread(x.variable) for k, x in ds.data_vars.items() if k not in levels}
    unstacked = xr.Dataset(variables, coords, ds.attrs)
    unstacked.encoding = dict(ds.encoding)  # where the fits are
    return unstacked


def _factors(ds: xr.Dataset | xr.DataArray) -> dict[str, np.ndarray]:
    rows = StoreConfig.read(ds.attrs).factors.values()
    held = ds.variables if isinstance(ds, xr.Dataset) else ds.coords
    names = [name for row in rows for name in row if name in held]
    along = (str(name) for name, x in ds.coords.items() if x.dims == ("scenario",))
    names += [name for name in along if name != "scenario"]
    if not names:
        raise StudyError(
            "these results have no factors. Build the scenarios with mcstudy.grid or the config "
            "key grid, or name the factors in mcstudy.from_table."
        )
    return {name: ds[name].values for name in dict.fromkeys(names)}


def _levels(name: str, columns: dict[str, np.ndarray]) -> np.ndarray:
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


def _sources(
    ds: xr.Dataset | xr.DataArray, columns: dict[str, np.ndarray], levels: dict[str, np.ndarray]
) -> np.ndarray:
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


def _spread(variable: xr.Variable, source: np.ndarray, sizes: dict[str, int]) -> xr.Variable:
    dims = [new for dim in variable.dims for new in (sizes if dim == "scenario" else [dim])]
    picked = variable.to_base_variable()
    if picked.size > _READ_AT_ONCE and picked.chunks is None:
        picked = picked.chunk({"scenario": 1})
    picked = picked.isel(scenario=np.maximum(source, 0))
    if (source < 0).any():
        blank = np.array(_BLANKS.get(variable.dtype.kind, 0), variable.dtype)
        held = xr.Variable("scenario", source >= 0).set_dims(picked.dims)
        picked = picked.copy(data=np.where(held.data, picked.data, blank))
    values = picked.unstack(scenario=sizes).transpose(*dims)
    return xr.Variable(dims, values.data, variable.attrs)
