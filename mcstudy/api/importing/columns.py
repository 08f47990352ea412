"""A table's rows: their checked numbers and labels, and their places in a study's arrays.

An error names its row.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, csgraph

from mcstudy.api.grids import scenario_name
from mcstudy.study.errors import StudyError, some, unknown
from mcstudy.study.limits import LABEL_LENGTH, check_size
from mcstudy.study.store.layout import DIMS, variable_name
from mcstudy.tables import LINE


class Labels(NamedTuple):
    levels: list[Any]
    codes: np.ndarray  # each row's position in `levels`, or -1 if it has none


class Columns:
    def __init__(self, frame: Any) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise StudyError(f"from_table takes a pandas DataFrame, not {type(frame).__name__}.")
        if not len(frame):
            raise StudyError("the table has no rows.")
        self._index, self.size = frame.index, len(frame)
        keys = [name for name in frame.index.names if name not in (None, LINE, *frame.columns)]
        self._frame = frame.reset_index(keys) if keys else frame
        self._used: set[Hashable] = set()

    def find(self, role: str, name: Hashable | None) -> Hashable | None:
        """The column that was named for this role, or else that of the role's name, if any."""
        names = list(self._frame.columns)
        if name is None and role not in names:
            return None
        name = role if name is None else name
        if not isinstance(name, Hashable):
            raise StudyError(f"{role} must be the name of a column, not a {type(name).__name__}.")
        if name not in names:
            raise unknown(f"{role} column", name, map(str, names))
        if names.count(name) > 1:
            raise StudyError(f"the table has {names.count(name)} columns named {name!r}.")
        self._used.add(name)
        return name

    @property
    def unused(self) -> list[Hashable]:
        return [name for name in self._frame.columns if name not in self._used]

    def row(self, k: int) -> str:
        if self._index.name == LINE:
            return f"line {self._index[k]}"
        plain = self._index.is_unique and self._index.nlevels == 1
        return f"row {self._index[k]}" if plain else f"the row at position {k}"

    def refuse(self, wrong: np.ndarray, cause: Callable[[int], str]) -> None:
        if (rows := np.flatnonzero(wrong)).size:
            more = f" (and {rows.size - 1:,} more like it)" if rows.size > 1 else ""
            raise StudyError(f"{self.row(rows[0])}: {cause(rows[0])}{more}.")

    def numbers(self, name: Hashable | None) -> np.ndarray:
        """NaN where a value is missing, and throughout where there is no such column."""
        if name is None:
            return np.full(self.size, np.nan)
        column = self._frame[name]
        if column.dtype.kind in "iuf":
            return np.asarray(column.to_numpy(float, na_value=np.nan))
        cells = column.astype(object).where(column.notna(), np.nan).tolist()
        values = [_number(cell) for cell in cells]
        wrong = np.array([x is None for x in values])
        self.refuse(wrong, lambda k: f"{cells[k]!r} in the column {name!r} is not a number")
        return np.array(values)

    def labels(self, name: Hashable, *, optional: bool = False) -> Labels:
        """Sorted, or in the order of a Categorical's categories: never in that of the rows."""
        column = self._frame[name]
        codes, found = pd.factorize(column.where(column.astype(object) != ""))
        if not optional:
            self.refuse(codes < 0, lambda _: f"the column {name!r} is empty")
        levels = [_plain(x) for x in found]
        if isinstance(column.dtype, pd.CategoricalDtype):
            ranks = dict(zip(levels, column.cat.categories.get_indexer(found), strict=True))
            ordered = sorted(ranks, key=ranks.__getitem__)
        else:
            ordered = sorted(set(levels), key=lambda x: (isinstance(x, str), x))
        places = {level: k for k, level in enumerate(ordered)}
        return Labels(ordered, np.array([*(places[x] for x in levels), -1])[codes])

    def names(self, name: Hashable | None, only: str) -> Labels:
        """Labels as text. Without a column, every row has the `only` one."""
        if name is None:
            return Labels([only], np.zeros(self.size, int))
        levels, codes = self.labels(name)
        return Labels(checked_names([str(x) for x in levels], f"column {name!r}"), codes)

    def differing(self, first: int, second: int) -> list[str]:
        """The unused columns in which two rows differ."""
        pair = self._frame.iloc[[first, second]].astype(str)
        return [repr(k) for k, x in pair.items() if k not in self._used and x.nunique() > 1]


def checked_names(names: list[str], source: str) -> list[str]:
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise StudyError(f"two different values of the {source} are both written {twice!r}.")
    if len(longest := max(names, key=len)) > LABEL_LENGTH:
        raise StudyError(
            f"the name {longest[:40]!r}... from the {source} is over {LABEL_LENGTH} characters."
        )
    return names


def _number(cell: Any) -> float | None:
    if isinstance(cell, bool | np.bool_):
        return None
    try:
        return np.nan if isinstance(cell, str) and not cell.strip() else float(cell)
    except (TypeError, ValueError):
        return None


def _plain(label: Any) -> bool | int | float | str:
    if isinstance(label, bool | np.bool_):
        return bool(label)
    if isinstance(label, int | np.integer):
        return int(label)
    if isinstance(label, Real):
        value = float(str(label)) if isinstance(label, np.float32) else float(label)
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    return str(label)


# Where each row of a table belongs: its scenario, n, estimator, parameter and replication.


NO_N = 0  # the one label along `n` of a table without sample sizes


@dataclass(frozen=True)
class Places:
    coords: dict[str, list[Any]]
    at: tuple[np.ndarray, ...]  # each row's position along each of DIMS
    factors: dict[str, dict[str, Any]]  # scenario -> factor -> level
    replications: Labels  # as the table has them
    expected: int  # fits, if every estimator had every replication of every case in the table

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in DIMS)

    def along(self, dims: Sequence[str]) -> tuple[np.ndarray, ...]:
        return tuple(self.at[DIMS.index(dim)] for dim in dims)

    def blank(self, dims: Sequence[str], fill: Any = np.nan, dtype: Any = float) -> np.ndarray:
        return np.full([len(self.coords[dim]) for dim in dims], fill, dtype)

    def first_alike(self, dims: Sequence[str], among: np.ndarray | None = None) -> np.ndarray:
        """For each row, the first (`among` these) at its place along `dims`, or else itself."""
        rows = np.arange(self.at[0].size)
        first, chosen = self.blank(dims, rows.size, int), rows if among is None else rows[among]
        np.minimum.at(first, tuple(x[chosen] for x in self.along(dims)), chosen)
        found = first[self.along(dims)]
        return np.where(found < rows.size, found, rows)


def place(
    table: Columns,
    factors: Sequence[Hashable],
    estimators: Labels,
    parameters: Labels,
    replication: Hashable,
) -> Places:
    scenarios, levels = _scenarios(table, [name for name in factors if name != "n"])
    sizes = _sizes(table) if "n" in factors else Labels([NO_N], np.zeros(table.size, int))
    own = table.labels(replication)
    replications, planned = _paired(own, scenarios.codes * len(sizes.levels) + sizes.codes)
    axes = (scenarios, sizes, estimators, parameters, replications)
    check_size(*(len(x.levels) for x in axes))
    coords = {dim: x.levels for dim, x in zip(DIMS, axes, strict=True)}
    expected = planned * len(estimators.levels)
    places = Places(coords, tuple(x.codes for x in axes), levels, own, expected)
    first = places.first_alike(DIMS)
    if (again := np.flatnonzero(first != np.arange(table.size))).size:
        k = again[0]
        others = table.differing(first[k], k)
        remedy = (
            f"They differ in {some(others)}: is that a factor, the estimator or the parameter?"
            if others
            else "Remove one, or give each its own replication."
        )
        rows = "rows" if again.size > 1 else "row"
        raise StudyError(
            f"{table.row(k)} duplicates {table.row(first[k])}: both are {replication} "
            f"{own.levels[own.codes[k]]!r} of the same estimator, parameter and factors "
            f"({again.size:,} such {rows} in all). {remedy}"
        )
    return places


def _scenarios(
    table: Columns, factors: Sequence[Hashable]
) -> tuple[Labels, dict[str, dict[str, Any]]]:
    """A factor named `scenario` holds names of scenarios."""
    if not factors:
        return Labels(["base"], np.zeros(table.size, int)), {}
    words = checked_names([re.sub(r"\W+", "_", str(name)) for name in factors], "factors' names")
    columns = [table.labels(name, optional=name != "scenario") for name in factors]
    for word in set(words) - {"scenario"}:
        variable_name("factor", word)
    codes = np.zeros(table.size, int)
    for column in columns:
        codes, _ = pd.factorize(codes * (len(column.levels) + 1) + column.codes + 1, sort=True)
    names, rows = [], []
    for k in np.unique(codes, return_index=True)[1]:
        row = {
            w: x.levels[x.codes[k]] for w, x in zip(words, columns, strict=True) if x.codes[k] >= 0
        }
        parts = [str(row.pop("scenario", "")), scenario_name(row)]
        names.append(",".join(filter(None, parts)) or "base")
        rows.append(row)
    levels = {name: row for name, row in zip(names, rows, strict=True) if row}
    return Labels(checked_names(names, "factors"), codes), levels


def _sizes(table: Columns) -> Labels:
    n = table.numbers("n")
    whole = (n >= 1) & (n < 2**53) & (n == np.round(n))
    table.refuse(~whole, lambda k: f"n is the sample size, a whole number from 1, not {n[k]:g}")
    levels, codes = np.unique(n.astype(int), return_inverse=True)
    return Labels(levels.tolist(), codes)


def _paired(own: Labels, case: np.ndarray) -> tuple[Labels, int]:
    """The replications, and the number of them over all cases.

    Cases that share labels share a numbering. So labels that run on through the whole table
    start afresh in each case, where they would otherwise all but one be missing.
    """
    size, (case, cases) = len(own.levels), pd.factorize(case)
    nodes = size + cases.size
    links = coo_array((np.ones(case.size, bool), (own.codes, size + case)), (nodes, nodes))
    count, group = csgraph.connected_components(links, directed=False)
    lengths = np.bincount(group[:size])
    planned = int(lengths[group[size:]].sum())
    if count == 1 and all(type(x) is int and abs(x) < 2**63 for x in own.levels):
        return own, planned
    rank = pd.Series(group[:size]).groupby(group[:size]).cumcount().to_numpy()
    return Labels(list(range(lengths.max())), rank[own.codes]), planned
