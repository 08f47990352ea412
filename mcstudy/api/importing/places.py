"""Where each row of a table belongs: its scenario, n, estimator, parameter and replication."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, csgraph

from mcstudy.api.grids import scenario_name
from mcstudy.api.importing.columns import Columns, Labels, checked_names
from mcstudy.study.errors import StudyError, some
from mcstudy.study.limits import check_size
from mcstudy.study.store.layout import DIMS, variable_name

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
