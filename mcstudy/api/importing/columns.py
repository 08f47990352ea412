"""A table's columns as checked numbers and ordered labels. An error names its row."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mcstudy.study.errors import StudyError, unknown
from mcstudy.study.limits import LABEL_LENGTH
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
