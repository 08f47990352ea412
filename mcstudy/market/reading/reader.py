"""Read one series, and give an account of how."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from mcstudy.market.errors import DataError
from mcstudy.market.reading.blocks import choose_block
from mcstudy.market.reading.dates import ORDERS, parse_dates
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
from mcstudy.market.reading.numeric_dates import mend_dates
from mcstudy.market.reading.selection import (
    choose_column,
    choose_dates,
    refuse_mixture,
    select_rows,
)
from mcstudy.market.reading.table import DataTable, find_table
from mcstudy.tables.files import read_rows
from mcstudy.tables.numbers import is_missing, parse_with_codes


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
        found = find_table(*block, delimiter == " ", notes, cautions)
        select_rows(found, where or {}, notes)
        date_columns, dates = choose_dates(found, date_column, notes)
        try:
            j = choose_column(found, column, kind, date_columns)
        except DataError:
            if column is None and dates:  # choosing the rows often settles the column too
                refuse_mixture(found, None, pd.Index(dates), date_columns)
            raise
        name, total = found.label(j), len(found.rows)
        lost: dict[str, list[int]] = {}
        index = _index(found, j, dates, date_order, lost, notes)
        refuse_mixture(found, j, index, date_columns)
        lines = np.array([row.line for row in found.rows])
        others = [row.cell(k) for k in found.of_type("number") for row in found.rows[:500]]
        numbers = parse_with_codes(found.cells(j), lines.tolist(), decimal, others, delimiter)
        series = pd.Series(numbers.values, index=index, name=name)
        series = _without_codes(series, found, codes, declared_codes(rows), lost)
        if dates is not None:
            series = _chronological(series, found, kind, lost, notes, cautions)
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
    notes += [f"dropped {len(at)} row(s) {why}, first in line {at[0]}." for why, at in lost.items()]
    cautions += suspicions(series, kind)
    return Reading(series, kind, name, dropped, (summary, *notes), tuple(cautions))


def _index(
    table: DataTable,
    column: int,
    dates: list[str] | None,
    order: str | None,
    lost: dict[str, list[int]],
    notes: list[str],
) -> pd.Index:
    """Drop the table's rows that lack a value or a date, and index the rest."""
    keep = np.ones(len(table.rows), dtype=bool)
    for why, cells in (("without a value", table.cells(column)), ("without a date", dates or [])):
        for i, cell in enumerate(cells):
            if keep[i] and is_missing(cell):
                keep[i] = False
                lost.setdefault(why, []).append(table.rows[i].line)
    if not keep.any():
        raise DataError(f"{table.label(column)!r} holds no values: give another --column.")
    table.rows = [row for row, kept in zip(table.rows, keep, strict=True) if kept]
    if dates is None:
        return pd.Index(np.flatnonzero(keep))  # gaps stay, so that weekdays keep their place
    cells = [cell for cell, kept in zip(dates, keep, strict=True) if kept]
    return parse_dates(cells, [row.line for row in table.rows], order, notes).rename("date")


def _without_codes(
    series: pd.Series,
    table: DataTable,
    given: Codes,
    declared: list[float],
    lost: dict[str, list[int]],
) -> pd.Series:
    order = np.argsort(series.index.to_numpy(), kind="stable")
    lines = np.array([row.line for row in table.rows])[order]
    keep = np.ones(len(series), dtype=bool)
    for why, at in find_codes(series.to_numpy()[order], lines, given, declared).items():
        lost[why] = sorted(lines[at].tolist())
        keep[order[at]] = False
    if not keep.any():
        raise DataError(f"{series.name!r} holds only missing-value codes: give another --column.")
    table.rows = [row for row, kept in zip(table.rows, keep, strict=True) if kept]
    return series[keep]


def _chronological(
    series: pd.Series,
    table: DataTable,
    kind: str | None,
    lost: dict[str, list[int]],
    notes: list[str],
    cautions: list[str],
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
            lost["that repeat another"] = [table.rows[i].line for i in np.flatnonzero(copies)]
            series = series[~copies]
    steps = np.diff(series.index.asi8)
    if (steps < 0).sum() > (steps > 0).sum():
        series = series[::-1]  # also turns round the rows that share a date
    if (steps < 0).any() and (steps > 0).any():
        cautions.append("the dates are out of order: sorted them.")
    elif (steps < 0).any():
        notes.append("the file is newest first: reversed it.")
    return series.sort_index(kind="stable")
