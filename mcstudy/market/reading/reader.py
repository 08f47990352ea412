"""Read one series, and give an account of how."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import compress
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from mcstudy.market.errors import DataError
from mcstudy.market.reading.blocks import choose_block
from mcstudy.market.reading.dates import (
    ORDERS,
    mend_dates,
    numeric_dates,
    parse_dates,
    shaped_like_dates,
    time_of_day,
)
from mcstudy.market.reading.meaning import (
    Codes,
    declared_codes,
    find_codes,
    given_codes,
    infer_kind,
    infer_unit,
    suspicions,
    without_words,
)
from mcstudy.market.reading.table import DataTable, find_table, shortlist
from mcstudy.tables.files import read_rows
from mcstudy.tables.names import PRICES, date_parts, plain, role
from mcstudy.tables.numbers import DecimalHints, is_missing, parse_with_codes


@dataclass(frozen=True, eq=False)
class Reading:
    """What `read_series` returns.

    Attributes
    ----------
    series : pandas.Series
        Floats, oldest first. Returns are in percent.
    kind : str
        "prices", "returns" or "values".
    column : str
        The name of the column that was read.
    dropped : int
        How many rows were left out.
    notes : tuple of str
        An account of how the file was read.
    warnings : tuple of str
        What looks wrong in it, or had to be guessed.
    """

    series: pd.Series = field(repr=False)
    kind: str
    column: str
    dropped: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def read_series(
    path: str | PathLike[str],
    *,
    column: str | int | None = None,
    kind: str | None = None,
    unit: str | None = None,
    where: Mapping[str, object] | None = None,
    date_column: str | int | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    table: int | None = None,
) -> Reading:
    """Read one series from a text, Excel or Parquet file.

    What the options leave open is inferred from the file. Nothing is printed, so look at the
    result's `notes` and `warnings`.

    Parameters
    ----------
    path : str or path-like
        A file of up to 50 MB.
    column : str or int, optional
        A name, or a position from 1. By default the adjusted close, the close, the price, or the
        only column of numbers.
    kind : {"prices", "returns", "values"}, optional
        What the column holds. "values" are left as they are.
    unit : {"percent", "fraction"}, optional
        Of returns in the file.
    where : mapping, optional
        Selects rows, as `{"ticker": "SPY"}` does.
    date_column : str or int, optional
        A name, a position from 1, or "none".
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year.
    decimal : {".", ","}, optional
        The decimal mark.
    sheet : str, optional
        A workbook's sheet.
    encoding : str, optional
        Of a text file, such as "cp1252".
    missing : str, float or a sequence of them, optional
        Codes for a missing value; "none" says that every other number is real.
    table : int, optional
        Which of the file's tables, from 1.

    Returns
    -------
    Reading

    Raises
    ------
    DataError
        If the file is ambiguous or damaged. The message names the option or the line.
    """
    for option, value, valid in (
        ("kind", kind, ("prices", "returns", "values")),
        ("unit", unit, ("percent", "fraction")),
        ("date-order", date_order, tuple(ORDERS)),
        ("decimal", decimal, (".", ",")),
    ):
        if value is not None and value not in valid:
            raise DataError(f"--{option} must be {' or '.join(map(repr, valid))}, not {value!r}.")
    if unit and kind not in (None, "returns"):
        raise DataError(f"--unit applies to returns, not to {kind}.")
    if table is not None and not str(table).isdecimal():
        raise DataError(f"--table must be a whole number from 1, not {table!r}.")
    number, codes, count = None if table is None else int(table), given_codes(missing), 1
    kind = "returns" if unit else kind
    notes: list[str] = []
    cautions: list[str] = []
    try:
        asked = (column, date_column, *(where or {}), *(where or {}).values())
        wanted = [x for x in asked if isinstance(x, str) and not x.isdecimal()]
        file = Path(path).expanduser()
        rows, delimiter = read_rows(file, sheet, encoding, decimal, notes, wanted)
        if date_column != "none":
            mend_dates(rows, notes)
        rows = without_words(rows, codes.words)
        block, count = choose_block(rows, number, date_column is not None, notes, cautions)
        found = find_table(block, delimiter == " ", notes, cautions)
        _select_rows(found, where or {}, notes)
        date_columns, dates = _choose_dates(found, date_column, notes)
        try:
            j = _choose_column(found, column, kind, date_columns)
        except DataError:
            if column is None and dates:  # choosing the rows often settles the column too
                _refuse_mixture(found, None, pd.Index(dates), date_columns)
            raise
        name, total = found.label(j), len(found.rows)
        index = _index(found, j, dates, date_order, notes)
        _refuse_mixture(found, j, index, date_columns)
        others = [row.cell(k) for k in found.of_type("number") for row in found.rows[:500]]
        hints = DecimalHints(decimal, others, delimiter)
        numbers = parse_with_codes(found.cells(j), found.lines(), hints)
        series = pd.Series(numbers.values, index=index, name=name)
        series = _without_codes(series, found, codes, declared_codes(rows))
        if dates is not None:
            series = _chronological(series, found, kind, notes, cautions)
        elif len(found.names) > 1 and date_column is None:
            cautions.append("found no dates (--date-column): took the rows as oldest first.")
        if kind is None:
            labels = [str(value) for value in (where or {}).values()]
            kind = infer_kind(series.to_numpy(), name, labels, numbers.percent)
        if kind == "returns":
            unit = unit or infer_unit(series.to_numpy(), name, numbers.percent, cautions)
            if unit == "fraction" and numbers.percent:
                raise DataError(f"{name!r} has percent signs, so its --unit is not fraction.")
    except DataError as error:
        which = f", table {number or 1} of {count} (--table)" if count > 1 else ""
        raise DataError(f"{path}{which}: {error}") from error.__cause__
    if unit == "fraction":
        series = 100 * series
        notes.append("multiplied the fractions by 100, to percent.")
    if numbers.decimal == ",":
        notes.append("read the comma as the decimal mark.")
    span = "no dates, taken as oldest first"
    if dates is not None:
        span = f"{series.index[0].date()} to {series.index[-1].date()}"
    dropped = total - len(series)
    summary = f"read {name!r} as {kind}: {len(series)} rows, {span}; {dropped} dropped."
    for why, at in found.dropped.items():
        notes.append(f"dropped {len(at)} row(s) {why}, first in line {at[0]}.")
    cautions += suspicions(series, kind)
    return Reading(series, kind, name, dropped, (summary, *notes), tuple(cautions))


def _index(
    table: DataTable, column: int, dates: list[str] | None, order: str | None, notes: list[str]
) -> pd.Index:
    """Drop the table's rows that lack a value or a date, and index the rest."""
    keep = np.ones(len(table.rows), dtype=bool)
    for why, cells in (("without a value", table.cells(column)), ("without a date", dates or [])):
        for i, cell in enumerate(cells):
            if keep[i] and is_missing(cell):
                keep[i] = False
                table.dropped.setdefault(why, []).append(table.rows[i].line)
    if not keep.any():
        raise DataError(f"{table.label(column)!r} holds no values: give another --column.")
    table.rows = list(compress(table.rows, keep))
    if dates is None:
        return pd.Index(np.flatnonzero(keep))  # gaps stay, so that weekdays keep their place
    return parse_dates(list(compress(dates, keep)), table.lines(), order, notes).rename("date")


def _without_codes(
    series: pd.Series, table: DataTable, given: Codes, declared: list[float]
) -> pd.Series:
    order = np.argsort(series.index.to_numpy(), kind="stable")
    lines = np.array(table.lines())[order]
    keep = np.ones(len(series), dtype=bool)
    for why, at in find_codes(series.to_numpy()[order], lines, given, declared).items():
        table.dropped[why] = sorted(lines[at].tolist())
        keep[order[at]] = False
    if not keep.any():
        raise DataError(f"{series.name!r} holds only missing-value codes: give another --column.")
    table.rows = list(compress(table.rows, keep))
    return series[keep]


def _chronological(
    series: pd.Series, table: DataTable, kind: str | None, notes: list[str], cautions: list[str]
) -> pd.Series:
    if (repeated := series.index.duplicated()).any():
        # Observations of "values" may well coincide.
        copies = pd.Series([tuple(row.cells) for row in table.rows]).duplicated().to_numpy()
        copies = copies & (kind != "values")
        cautions.append(
            f"{repeated.sum()} duplicate date(s), the first {series.index[repeated][0].date()}: "
            f"dropped {copies.sum()} exact copies of rows and kept the rest."
        )
        if copies.any():
            table.dropped["that repeat another"] = [
                table.rows[i].line for i in np.flatnonzero(copies)
            ]
            series = series[~copies]
    steps = np.diff(series.index.asi8)
    if (steps < 0).sum() > (steps > 0).sum():
        series = series[::-1]  # also turns round the rows that share a date
    if (steps < 0).any() and (steps > 0).any():
        cautions.append("the dates are out of order: sorted them.")
    elif (steps < 0).any():
        notes.append("the file is newest first: reversed it.")
    return series.sort_index(kind="stable")


# Choosing the rows, the column of dates and the column of values.


def _select_rows(table: DataTable, where: Mapping[str, object], notes: list[str]) -> None:
    for name, value in where.items():
        j, wanted = table.find(name, "--where"), str(value).strip()
        rows = [row for row in table.rows if row.cell(j) == wanted]
        if not rows:
            raise DataError(f"no row has {name}={wanted!r}. For --where: {_values(table, j)}.")
        notes.append(f"took the {len(rows)} of {len(table.rows)} rows with {name}={wanted}.")
        table.rows = rows


def _values(table: DataTable, column: int) -> str:
    return shortlist([repr(value) for value in dict.fromkeys(table.cells(column))])


def _choose_dates(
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
        numbers = table.of_type("number")
        if len(numbers) > 1 and numbers[0] == 0 and role(table.names[0]) is None:
            candidates.append(0)
        if any(table.names):  # an index without a name, wherever it stands
            candidates += [j for j in numbers if j and not table.names[j]]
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


def _choose_column(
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


def _refuse_mixture(
    table: DataTable, column: int | None, index: pd.Index, dates: list[int]
) -> None:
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
