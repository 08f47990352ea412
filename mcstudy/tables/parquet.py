"""A Parquet file as rows of cells, under one row of names."""

from __future__ import annotations

import io
from datetime import date, time
from decimal import Decimal

import pandas as pd

from mcstudy.tables.errors import DataError
from mcstudy.tables.numbers import Stored, is_number


def parquet_cells(data: bytes, max_cells: int, max_unpacked: int) -> list[list[str]]:
    frame = _frame(data, max_cells, max_unpacked)
    names = _names(frame.columns)
    columns = [frame.iloc[:, j] for j in range(len(names))]
    for k in reversed(range(frame.index.nlevels)):
        level = frame.index.get_level_values(k)
        if level.name is not None:
            names.insert(0, str(level.name))
        elif isinstance(level, pd.DatetimeIndex | pd.PeriodIndex):
            names.insert(0, "Date")
        elif level.dtype.kind == "i" and (level < 10_000).all():
            continue  # row numbers
        else:
            names.insert(0, "")
        columns.insert(0, level)
    if all(is_number(name) or not name for name in names):  # they would pass for a row of data
        names = [name and f"column {name}" for name in names]
    cells = [[_text(value) for value in column.tolist()] for column in columns]
    return [names, *map(list, zip(*cells, strict=True))]


def _frame(data: bytes, max_cells: int, max_unpacked: int) -> pd.DataFrame:
    import pyarrow.parquet as pq

    try:
        about = pq.read_metadata(io.BytesIO(data))
        groups = [about.row_group(i) for i in range(about.num_row_groups)]
        chunks = [group.column(j) for group in groups for j in range(group.num_columns)]
        if sum(chunk.num_values for chunk in chunks) > max_cells:
            raise DataError(f"the table has more than the limit of {max_cells:,} cells.")
        if sum(chunk.total_uncompressed_size for chunk in chunks) > max_unpacked:
            raise DataError(f"unpacks to more than the limit of {max_unpacked / 1e6:g} MB.")
        # A text that every row repeats is then held once.
        texts = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
        file = pq.ParquetFile(
            io.BytesIO(data), read_dictionary=sorted(texts), page_checksum_verification=True
        )
        return file.read(use_threads=False).to_pandas(use_threads=False, integer_object_nulls=True)
    except DataError:
        raise
    except Exception as error:  # Arrow's own errors, and pandas' about its metadata
        raise DataError(f"a damaged Parquet file ({type(error).__name__}: {error}).") from error


def _names(columns: pd.Index) -> list[str]:
    """Join the levels that tell the columns apart, as in 'Close SPY'."""
    levels = [[*map(str, columns.get_level_values(k))] for k in range(columns.nlevels)]
    telling = [level for level in levels if len(set(level) - {""}) > 1] or levels[:1]
    return [" ".join(parts).strip() for parts in zip(*telling, strict=True)]


def _text(value: object) -> str:
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        return Stored(value) if value == value else ""
    if isinstance(value, pd.Period):
        value = value.start_time
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return value.isoformat() if isinstance(value, date | time) else str(value).strip()
