"""Read one series, and give an account of how."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from mcstudy.market.errors import DataError
from mcstudy.market.reading.dates import ORDERS, parse_dates
from mcstudy.market.reading.files import read_rows
from mcstudy.market.reading.meaning import infer_kind, infer_unit, suspicions
from mcstudy.market.reading.numbers import is_missing, parse_numbers
from mcstudy.market.reading.selection import (
    choose_column,
    choose_dates,
    refuse_mixture,
    select_rows,
)
from mcstudy.market.reading.table import Table, find_table


@dataclass(frozen=True, eq=False)
class Reading:
    """A series, oldest first, with an account of how it was read. Returns are in percent."""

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
) -> Reading:
    """Read one column of a CSV, TSV or xlsx file of up to 50 MB.

    Where the file is ambiguous, a `DataError` names the option that settles it. Columns are
    given by name, or by position from 1. `kind` is "prices", "returns" or "values"; `unit`, for
    returns, "percent" or "fraction". `where={"ticker": "SPY"}` selects rows.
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
    kind = "returns" if unit else kind
    notes: list[str] = []
    cautions: list[str] = []
    try:
        rows, delimiter = read_rows(Path(path).expanduser(), sheet, encoding, decimal, notes)
        table = find_table(rows, delimiter == " ", notes, cautions)
        select_rows(table, where or {}, notes)
        date_columns, dates = choose_dates(table, date_column, notes)
        try:
            j = choose_column(table, column, kind, date_columns)
        except DataError:
            if column is None and dates:  # choosing the rows often settles the column too
                refuse_mixture(table, None, pd.Index(dates), date_columns)
            raise
        name, total = table.label(j), len(table.rows)
        lost: dict[str, list[int]] = {}
        index = _index(table, j, dates, date_order, lost, notes)
        refuse_mixture(table, j, index, date_columns)
        lines = np.array([row.line for row in table.rows])
        others = (row.cell(k) for row in table.rows[:500] for k in table.of_type("number"))
        numbers = parse_numbers(table.cells(j), lines.tolist(), decimal, others, delimiter)
        series = pd.Series(numbers.values, index=index, name=name)
        if dates is not None:
            series = _chronological(series, table, kind, lost, notes, cautions)
        elif len(table.names) > 1 and date_column is None:
            cautions.append("found no dates (--date-column): took the rows as oldest first.")
        if kind is None:
            labels = [str(value) for value in (where or {}).values()]
            kind = infer_kind(series.to_numpy(), name, labels, numbers.percent)
        if kind == "returns":
            unit = unit or infer_unit(series.to_numpy(), name, numbers.percent, cautions)
            if unit == "fraction" and numbers.percent:
                raise DataError(f"{name!r} has percent signs, so its --unit is not fraction.")
    except DataError as error:
        raise DataError(f"{path}: {error}") from error.__cause__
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
    table: Table,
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


def _chronological(
    series: pd.Series,
    table: Table,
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
