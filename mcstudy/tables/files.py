"""From a file's bytes to rows of cells: encodings, delimiters, workbooks and Parquet."""

from __future__ import annotations

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Collection, Iterator
from datetime import date, datetime, time
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from mcstudy.tables import DataError
from mcstudy.tables.code_pages import code_page
from mcstudy.tables.numbers import NumericCell, is_number

MAX_BYTES = 50_000_000
MAX_UNPACKED = 200_000_000
MAX_CELLS = 10_000_000  # a sparse sheet is small on disk but not in memory

_BYTE_ORDER_MARKS = (  # UTF-32's begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPACES = " "
_XLS = re.compile(
    rb"\xd0\xcf\x11\xe0|\x09[\x00\x02\x04\x08][\x04-\x10]\x00.[\x00-\x06][\x05\x10]\x00", re.DOTALL
)


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def has_number(self) -> bool:
        return any(map(is_number, self.cells))

    def quoted(self) -> str:
        return f"line {self.line} ({' '.join(filter(None, self.cells))[:60]!r})"


def read_rows(
    path: Path,
    sheet: str | None,
    encoding: str | None,
    decimal: str | None,
    notes: list[str],
    wanted: Collection[str] = (),
) -> tuple[list[Row], str | None]:
    """The rows that are not empty, and the delimiter if there is one.

    `wanted` are names and values that the file should hold, which may settle its code page.
    """
    if path.is_dir():
        raise DataError("this is a folder: name a file in it.")
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)  # a pipe has no size to ask for
    except OSError as error:
        raise DataError(f"cannot be opened: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise DataError(f"larger than the limit of {MAX_BYTES / 1e6:g} MB: split it.")
    delimiter = None
    if data.startswith(b"PK\x03\x04") or _XLS.match(data):
        rows = _workbook(data, sheet, notes)
    elif sheet is not None:
        raise DataError("--sheet applies to Excel workbooks only, and this is not one.")
    elif data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\x15" in data[:5]):
        table = _parquet(data)
        rows = [Row(line, cells) for line, cells in enumerate(table, 1) if any(cells)]
    else:
        rows, delimiter = _delimited(_decode(data, encoding, wanted, notes), decimal)
    if not rows:
        raise DataError("the file is empty.")
    return rows, delimiter


def _decode(data: bytes, encoding: str | None, wanted: Collection[str], notes: list[str]) -> str:
    encoding = encoding or next(
        (name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None
    )
    if encoding is None and data.count(0) > len(data) / 3:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise DataError(f"unknown --encoding {encoding!r}.") from None
    except UnicodeError:
        if encoding is not None:
            raise DataError(f"not text in {encoding}: give its --encoding.") from None
        encoding = code_page(data, wanted)
        text = data.decode(encoding, errors="replace")  # a replaced digit is refused later
        notes.append(f"not UTF-8: read as {encoding} (--encoding).")
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if control := re.search(r"[\x00-\x08\x0e-\x1b]", text):
        line = text.count("\n", 0, control.start()) + 1
        raise DataError(
            f"line {line} holds the control character {control[0]!r}. "
            "If this is a binary file, unpack it or save it as CSV or xlsx."
        )
    if re.match(
        r"(?i)\s*(<[!?a-z]+[^>]*>\s*<|<(html|table)\b|mime-version:|[\[{]\s*[\[{\"])", text
    ):
        raise DataError(
            "this is HTML, XML or JSON, whatever its name says. "
            "Open it in a spreadsheet, and save it as CSV or xlsx."
        )
    return text


def _delimited(text: str, decimal: str | None) -> tuple[list[Row], str | None]:
    lines = re.split(r"\r\n|\n|\r", text)
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0]):  # Excel's convention
        lines[0] = ""
    delimiter = declared[1] if declared else _delimiter(lines, decimal)
    rows = []
    if delimiter == _SPACES:
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(
        (line + "\n" for line in lines), delimiter=delimiter or "\x1f", skipinitialspace=True
    )
    try:
        last = 0
        for cells in reader:
            if reader.line_num - last > 5:
                raise DataError(f"line {last + 1} opens a quotation mark and does not close it.")
            if any(cells := [cell.strip() for cell in cells]):
                rows.append(Row(last + 1, cells))
            last = reader.line_num
    except csv.Error as error:
        raise DataError(f"line {last + 1} is not CSV ({error}): check its quotes.") from None
    return rows, delimiter


def _delimiter(lines: list[str], decimal: str | None) -> str | None:
    filled = [line.strip(" ") for line in lines if line.strip() and not line.startswith("#")]
    numeric = [line for line in filled if re.search(r"\d", line)]
    sample = [re.sub(r'"[^"]*"', "q", line) for line in numeric[:: len(numeric) // 500 + 1]]

    def common(mark: str) -> bool:
        return sum(mark in line for line in sample) > 0.6 * len(sample)

    for mark in "\t;|":  # before the comma, which may be a decimal mark beside them
        if common(mark):
            return mark
    if sum(is_number(line) for line in sample) > 0.6 * len(sample):
        return "," if common(",") and _two_columns(filled, decimal) else None
    if common(",") and not all(re.search(r"\d +-?\d+,\d+$", line) for line in sample[1:]):
        return ","
    return _SPACES if common(" ") else None


def _two_columns(lines: list[str], decimal: str | None) -> bool:
    """Whether lines such as 101,25 are two numbers."""
    first = next(i for i, line in enumerate(lines) if is_number(line))
    if first and (header := lines[first - 1]) and re.search(r"[^\W\d]", header):
        return len(next(csv.reader([header]))) > 1
    pairs = [line.split(",", 1) for line in lines if is_number(line) and "," in line]
    if decimal == "," or any(left == "-0" or re.match(r"0\d", right) for left, right in pairs):
        return False
    if max(Counter(left for left, _ in pairs).values(), default=0) > 1 and all(
        re.match(r"\d{3}\.", right) for _, right in pairs
    ):
        return False  # 1,234.50
    if decimal == "." or any("." in right for _, right in pairs):
        return True
    raise DataError(
        f"is {lines[first]!r} one number or two? Give --decimal , for one or --decimal . for two."
    )


def _workbook(data: bytes, sheet: str | None, notes: list[str]) -> list[Row]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and extensions
            pages = _xlsx(data) if data.startswith(b"PK") else _xls(data)
            names = list(pages)
            if sheet is not None and sheet not in names:
                raise DataError(f"no --sheet {sheet!r}. Choose from: {', '.join(names)}.")
            sheets = {name: _sheet(pages[name]) for name in names if sheet in (None, name)}
    except DataError:
        raise
    except Exception as error:  # a damaged workbook raises whatever its parser meets
        raise DataError(
            f"an encrypted or damaged workbook ({type(error).__name__}: {error})."
        ) from error
    # A cover sheet has text and a stray number or two.
    tables = [
        name for name, rows in sheets.items() if sum(row.has_number() for row in rows[:200]) > 2
    ] or [name for name, rows in sheets.items() if rows]
    if len(tables) > 1:
        raise DataError(f"several sheets hold data. Choose a --sheet from: {', '.join(tables)}.")
    if tables and len(names) > 1:
        notes.append(f"took the sheet {tables[0]!r}.")
    return sheets[tables[0]] if tables else []


def _xlsx(data: bytes) -> dict[str, Iterator[list[str]]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
            raise DataError(f"unpacks to more than the limit of {MAX_UNPACKED / 1e6:g} MB.")
        if "xl/workbook.xml" not in archive.namelist():
            raise DataError("a zip archive, but not xlsx: unpack it, or save it as xlsx or CSV.")
    from openpyxl import load_workbook

    def rows(page: Any) -> Iterator[list[str]]:
        page.reset_dimensions()  # some writers declare a wrong size, which would cut the table
        for cells in page.iter_rows():
            yield [_text(cell.value, cell.number_format) for cell in cells]

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    return {page.title: rows(page) for page in book.worksheets}


def _xls(data: bytes) -> dict[str, Iterator[list[str]]]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data,
        logfile=io.StringIO(),  # it would print among the results
        formatting_info=True,
        on_demand=True,
        ragged_rows=True,
    )

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return (moment.time() if 0 <= cell.value < 1 else moment).isoformat()
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            whole = cell.value.is_integer() and abs(cell.value) < 1e15
            return _text(int(cell.value) if whole else cell.value, style and style.format_str)
        return _text(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value, None)

    def rows(name: str) -> Iterator[list[str]]:
        for cells in book.sheet_by_name(name).get_rows():
            yield [text(cell) for cell in cells]

    return {name: rows(name) for name in book.sheet_names()}


def _sheet(page: Iterator[list[str]]) -> list[Row]:
    rows, count = [], 0
    for line, cells in enumerate(page, 1):
        count += len(cells) + 1
        if count > MAX_CELLS:
            raise DataError(f"the sheet has more than the limit of {MAX_CELLS:,} cells.")
        if any(cells):
            rows.append(Row(line, cells))
    width = max((len(row.cells) for row in rows), default=0)
    if count + width * len(rows) > 2 * MAX_CELLS:
        raise DataError(f"the sheet has more than the limit of {MAX_CELLS:,} cells.")
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _text(value: object, number_format: str | None) -> str:
    if isinstance(value, datetime | date):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        percent = "%" in re.sub(r'"[^"]*"|\\.', "", number_format or "")
        return NumericCell(f"{100 * value!r}%" if percent else repr(value))
    return "" if value is None else str(value).strip()


# A Parquet file as rows of cells, under one row of names.


def _parquet(data: bytes) -> list[list[str]]:
    frame = _parquet_frame(data)
    names = _parquet_names(frame.columns)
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
    cells = [[_parquet_text(value) for value in column.tolist()] for column in columns]
    return [names, *map(list, zip(*cells, strict=True))]


def _parquet_frame(data: bytes) -> pd.DataFrame:
    import pyarrow.parquet as pq

    try:
        about = pq.read_metadata(io.BytesIO(data))
        groups = [about.row_group(i) for i in range(about.num_row_groups)]
        chunks = [group.column(j) for group in groups for j in range(group.num_columns)]
        if sum(chunk.num_values for chunk in chunks) > MAX_CELLS:
            raise DataError(f"the table has more than the limit of {MAX_CELLS:,} cells.")
        if sum(chunk.total_uncompressed_size for chunk in chunks) > MAX_UNPACKED:
            raise DataError(f"unpacks to more than the limit of {MAX_UNPACKED / 1e6:g} MB.")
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


def _parquet_names(columns: pd.Index) -> list[str]:
    """Join the levels that tell the columns apart, as in 'Close SPY'."""
    levels = [[*map(str, columns.get_level_values(k))] for k in range(columns.nlevels)]
    telling = [level for level in levels if len(set(level) - {""}) > 1] or levels[:1]
    return [" ".join(parts).strip() for parts in zip(*telling, strict=True)]


def _parquet_text(value: object) -> str:
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        return NumericCell(value) if value == value else ""
    if isinstance(value, pd.Period):
        value = value.start_time
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return value.isoformat() if isinstance(value, date | time) else str(value).strip()
