"""Choose the rows, the column of dates and the column of values."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from mcstudy.market.errors import DataError
from mcstudy.market.reading.dates import time_of_day
from mcstudy.market.reading.numeric_dates import numeric_dates, shaped_like_dates
from mcstudy.market.reading.table import DataTable, shortlist
from mcstudy.tables.names import PRICES, date_parts, plain, role
from mcstudy.tables.numbers import is_missing


def select_rows(table: DataTable, where: Mapping[str, object], notes: list[str]) -> None:
    for name, value in where.items():
        j, wanted = table.find(name, "--where"), str(value).strip()
        rows = [row for row in table.rows if row.cell(j) == wanted]
        if not rows:
            raise DataError(f"no row has {name}={wanted!r}. For --where: {_values(table, j)}.")
        notes.append(f"took the {len(rows)} of {len(table.rows)} rows with {name}={wanted}.")
        table.rows = rows


def _values(table: DataTable, column: int) -> str:
    return shortlist([repr(value) for value in dict.fromkeys(table.cells(column))])


def choose_dates(
    table: DataTable, asked: str | int | None, notes: list[str]
) -> tuple[list[int], list[str] | None]:
    """The columns that make up the dates, and each row's date as text."""
    if asked == "none":
        return [], None
    words = [plain(name) for name in table.names]
    shaped: list[int] = []
    if asked is not None:
        candidates = [table.find(asked, "--date-column")]
    else:
        named = [j for j, name in enumerate(table.names) if role(name) == "date"]
        # A column that hardly varies is a download or an expiry date.
        candidates = sorted(
            table.of_type("date"),
            key=lambda j: (len(set(table.cells(j))) == 1, words[j] != "date", j not in named),
        )
        if not candidates and (columns := date_parts(table.names)):
            return columns, ["-".join(row.cell(j) for j in columns) for row in table.rows]
        if not candidates or len(set(table.cells(candidates[0]))) == 1:
            shaped = _shaped(table)
            candidates = shaped + candidates
        candidates += [j for j in named if j not in candidates and table.types[j] != "empty"]
        if (
            len(table.of_type("number")) > 1
            and role(table.names[0]) is None
            and table.types[0] == "number"
        ):
            candidates.append(0)
        if any(table.names):  # an index without a name, wherever it stands
            candidates += [j for j in table.of_type("number") if j and not table.names[j]]
    for j in candidates:
        cells = table.cells(j)
        if table.types[j] == "number":
            trusted = asked is not None or role(table.names[j]) == "date" or j in shaped
            found = numeric_dates([cell for cell in cells if not is_missing(cell)], trusted)
            if found is None and (asked is None and (not trusted or _counts(cells))):
                continue
            if found is not None:
                notes.append(f"read the dates in {table.label(j)!r} as {found[1]}.")
                respelt = iter(found[0])
                cells = [cell if is_missing(cell) else next(respelt) for cell in cells]
        elif asked is None and len(table.of_type("date")) > 1:
            notes.append(f"took the dates from {table.label(j)!r} (--date-column).")
        for k in table.of_type("text"):
            if k != j and ":" not in cells[0] and all(map(time_of_day, table.cells(k))):
                times = zip(cells, map(time_of_day, table.cells(k)), strict=True)
                return [j, k], [day if is_missing(day) else f"{day} {time}" for day, time in times]
        return [j], cells
    return [], None


def _shaped(table: DataTable) -> list[int]:
    """The columns that look like dates without being plain ones; those so named come first."""
    columns = table.of_type("text")
    if len(numbers := table.of_type("number")) > 1:
        columns = columns + numbers
    return [
        j
        for wanted in ("date", None, "counter")
        for j in sorted(columns)
        if role(table.names[j]) == wanted and shaped_like_dates(table.cells(j))
    ]


def _counts(cells: list[str]) -> bool:
    """Whether the cells number the rows."""
    if len(cells) < 3 or not all(cell.isdecimal() and len(cell) < 10 for cell in cells):
        return False
    return int(cells[0]) <= 1 and bool((np.diff([int(cell) for cell in cells]) == 1).all())


def choose_column(
    table: DataTable, asked: str | int | None, kind: str | None, dates: list[int]
) -> int:
    if asked is not None:
        j = table.find(asked, "--column")
        if j in dates:
            raise DataError(f"{table.label(j)!r} holds the dates: give another --column.")
        return j
    numbers = [j for j in table.of_type("number") if j not in dates]
    roles = {j: role(name) for j, name in enumerate(table.names)}
    if len(numbers) > 1:
        numbers = [
            j
            for j in numbers
            if roles[j] not in ("counter", "label") and not _counts(table.cells(j))
        ] or numbers
    for j in table.of_type("text"):  # a damaged close must not make way for another column
        if roles[j] in PRICES and any(cell[:1].isdigit() for cell in table.cells(j)):
            numbers.append(j)
    varying = [j for j in numbers if len(set(table.cells(j))) > 1]
    numbers = [j for j in numbers if j in varying or roles[j] in PRICES] or numbers
    if not numbers:
        raise DataError("found dates but no values. If they are values, give --date-column none.")
    if len(numbers) == 1 and roles[numbers[0]] != "other":
        return numbers[0]
    for wanted in ("returns",) if kind == "returns" else PRICES:
        found = [j for j in numbers if roles[j] == wanted]
        rivals = [j for j in numbers if roles[j] == "close"]
        if len(found) == 1 and len(rivals) <= 1:
            return found[0]
        if found:
            numbers = sorted({*found, *rivals})
            break
    else:
        found = [j for j in numbers if roles[j] != "other"]
        if len(found) == 1 and roles[found[0]] == "returns":
            return found[0]
    raise DataError(f"cannot tell which column to take. Give --column: {table.listing(numbers)}.")


def refuse_mixture(table: DataTable, column: int | None, index: pd.Index, dates: list[int]) -> None:
    """Refuse a file in long format, whose rows belong to several series."""
    repeats = int(index.duplicated().sum())
    splits = []
    for j, name in enumerate(table.names):
        if j == column or j in dates:
            continue
        labels = role(name) == "label"
        if not (labels or repeats > len(index) / 10 or table.types[j] == "text"):
            continue
        cells = table.cells(j)
        groups = Counter(cells)
        if not 1 < len(groups) <= len(cells) / 2:
            continue
        left = len(cells) - len(set(zip(index, cells, strict=True)))
        undated = not dates and table.types[j] == "text" and "" not in groups
        if labels or undated or (repeats > len(index) / 10 and left < repeats / 2):
            splits.append((table.types[j] != "text", left, j))
    if splits:
        j = min(splits)[-1]
        raise DataError(
            f"the rows hold several series. Choose one with --where '{table.label(j)}=VALUE', "
            f"from: {_values(table, j)}."
        )
