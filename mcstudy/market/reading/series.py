"""Read a comma-separated file with ISO dates."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from mcstudy.market.errors import DataError


@dataclass(frozen=True, eq=False)
class Reading:
    series: pd.Series
    kind: str
    column: str
    dropped: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def read_series(path, *, column=None, kind=None, where=None, **options) -> Reading:
    if any(options.values()):
        raise DataError("only plain CSV files are read.")
    table = pd.read_csv(path, index_col=0).drop(["Ticker", "Date"], errors="ignore")
    for name, value in (where or {}).items():
        table = table[table[name] == value]
    column = column or next((c for c in ("Adj Close", "Close") if c in table), None)
    if column is None and table.shape[1] == 1:
        column = table.columns[0]
    if column not in table:
        raise DataError(f"choose a --column from {list(table)}.")
    x = table[column].astype(float).set_axis(pd.to_datetime(table.index, format="ISO8601"))
    kind, dropped = kind or "prices", int(x.isna().sum())
    notes = (f"read {column!r} as {kind}; dropped {dropped} rows.",)
    return Reading(x.dropna().sort_index(), kind, column, dropped, notes, ())
