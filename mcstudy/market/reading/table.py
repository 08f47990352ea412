"""Find the table among a file's rows: titles, header, body and footer."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from mcstudy.market.errors import DataError
from mcstudy.market.reading.dates import is_date
from mcstudy.tables.files import Row
from mcstudy.tables.names import PRICES, plain, role
from mcstudy.tables.numbers import is_missing, is_number

# Rows between the header and the data that describe the columns, as central banks write them.

_LABEL = re.compile(
    r"\b(units?|einheit|unite|multiplier|dimension|decimals?|dezimalstellen|precision|scal(e|ing)"
    r"|currency|wahrung|frequency|frequenz|format|update[ds]?|stand|source|quelle|comments?"
    r"|\w*bemerkung|notes?|description|identifier|collection|category|kategorie|type|adjustment"
    r"|base|basis|start|end|first|last|observations|count|missing)\b"
)
_DATE_WITH = re.compile(r"\b(format|update[ds]?|units?|start|first|last|base|release)\b")


def without_metadata(
    above: list[Row], key: int, columns: list[int]
) -> tuple[list[Row], list[Row]] | None:
    """The rows down to the header, and the rows of metadata, if there are any.

    `key` is the column of dates, where a row of metadata has its label.
    """

    def cells(row: Row) -> list[str]:
        return [row.cell(j) for j in columns]

    def heads_dates(row: Row) -> bool:
        return role(row.cell(key)) == "date" and not _DATE_WITH.search(plain(row.cell(key)))

    def described(row: Row) -> bool:
        label = row.cell(key)
        return bool(_LABEL.search(plain(label)) or label.endswith(":")) and not heads_dates(row)

    def full(row: Row) -> bool:
        return sum(map(bool, cells(row))) >= len(columns) / 2 and not described(row)

    def priced(row: Row) -> bool:
        return not described(row) and any(role(c) in (*PRICES, "returns") for c in cells(row))

    def anchors(row: Row) -> bool:
        worded = any(not (is_number(c) or is_missing(c)) for c in cells(row))
        return full(row) and (heads_dates(row) or (not row.cell(key) and worded))

    if not above or not columns:
        return None
    # The nearest row that is plainly a header, or else the row above the known labels.
    dated = [i for i, row in enumerate(above) if anchors(row) and heads_dates(row)]
    top = dated[-1] if dated else None
    if top is not None and top == len(above) - 1:  # the Federal Reserve's header comes last
        first = top
        while first and any(cells(above[first - 1])) and above[first - 1].cell(key):
            first -= 1
        if not any(map(described, above[first:top])) or _alike(cells(above[top])):
            return None
        return [*above[:first], above[top]], above[first:top]
    if top is None:
        first = len(above)
        while first and (any(cells(above[first - 1])) or described(above[first - 1])):
            first -= 1
        known = [i for i in range(first, len(above)) if described(above[i])]
        labelled = [i for i in range(first + 1, len(above)) if above[i].cell(key)]
        if not known and labelled and anchors(above[first]):
            # Labels that we do not know: the last of several, or of numbers, is no header.
            known = labelled if labelled[1:] or all(map(is_number, cells(above[-1]))) else []
        if not known or not (described(above[-1]) or len(known) > 1 or anchors(above[first])):
            return None
        named = [i for i in range(first, known[-1]) if anchors(above[i])]
        if not named and described(above[-1]):
            named = [i for i in range(first, known[0]) if full(above[i])]
            named = [i for i in named if priced(above[i])][-1:] or named
        if not named:
            return None
        top = named[0]
    below = above[top + 1 :]
    if priced(below[-1]) and not priced(above[top]):
        return None
    if not any(map(described, below)) and not all(cells(above[top])):
        return None  # merged cells
    stop = len(below)
    while stop and _damaged(below[stop - 1], key, cells(below[stop - 1])):
        if described(below[stop - 1]):
            break
        stop -= 1
    header, below, data = [above[top]], below[:stop], below[stop:]
    while below and _alike([*zip(*map(cells, header), strict=True)]) and not described(below[0]):
        header.append(below.pop(0))  # a second level, such as the tickers
    return ([*above[:top], *header, *data], below) if below else None


def _alike(names: list[str] | list[tuple[str, ...]]) -> bool:
    return len(set(names)) < len(names)


def _damaged(row: Row, key: int, cells: list[str]) -> bool:
    """Whether the row may be an observation whose date is lost or damaged."""
    label = row.cell(key)
    if label[:1].isdigit() or (is_missing(label) and all(map(is_missing, cells))):
        return True
    return any(is_number(c) and (is_missing(label) or not c.lstrip("-").isdecimal()) for c in cells)


_TOTAL = re.compile(
    r"(grand )?(totals?|sum|summe|gesamt|average|avg|mean|mittelwert|median|min|max|count)\b",
    re.IGNORECASE,
)
_DAMAGED = re.compile(r"\d[.,]\d|^[-+]?(inf|infinity|∞)$", re.IGNORECASE)


class TableRows(NamedTuple):
    """One table's rows, as `blocks.py` parts them from a file's other tables."""

    above: list[Row]  # titles, header and metadata
    body: list[Row]  # from the first plain observation on
    key: int | None  # the column of dates

    def title(self) -> str:
        last = [row for row in self.above if len([*filter(None, row.cells)]) == 1][-1:]
        return (last or self.above[-1:] or self.body)[0].quoted()


@dataclass
class DataTable:
    names: list[str]  # empty where the file gives none
    types: list[str]  # "date", "number", "text" or "empty"
    rows: list[Row]
    aliases: list[set[str]]  # what the other rows of the header and the metadata call a column
    dropped: dict[str, list[int]] = field(default_factory=dict)  # the lines, by the reason

    def label(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def cells(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.rows]

    def lines(self) -> list[int]:
        return [row.line for row in self.rows]

    def of_type(self, kind: str) -> list[int]:
        return [j for j, found in enumerate(self.types) if found == kind]

    def listing(self, columns: list[int]) -> str:
        return shortlist([repr(self.names[j]) if self.names[j] else str(j + 1) for j in columns])

    def find(self, name: str | int, option: str) -> int:
        """The column with this name, or else at this position, counted from 1."""
        name, columns = str(name), range(len(self.names))
        words = plain(name)
        found = (
            [j for j in columns if self.label(j) == name]
            or [j for j in columns if words and plain(self.names[j]) == words]
            or [j for j in columns if name == str(j + 1)]
            or [j for j in columns if words and words in self.aliases[j]]
        )
        if len(found) > 1:
            positions = " or ".join(str(j + 1) for j in found)
            raise DataError(f"several columns are named {name!r}: give {option} {positions}.")
        if not found:
            raise DataError(
                f"no column {name!r}. Give {option} one of: {self.listing([*columns])}."
            )
        return found[0]


def shortlist(items: list[str], most: int = 40) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def find_table(block: TableRows, spaced: bool, notes: list[str], cautions: list[str]) -> DataTable:
    """`spaced` says that spaces part the fields, so that an empty one leaves no trace."""
    above, below, key = block
    types = column_types(below)
    values = [j for j, kind in enumerate(types) if kind == "number" and j != key]
    levels = _header(above, values) if values else []
    joined = _names(levels, types, values) if levels else []
    metadata: list[Row] = []
    if key is not None and not spaced and (parted := without_metadata(above, key, values)):
        above, metadata = parted
        notes.append(f"skipped {len(metadata)} row(s) of metadata, such as {metadata[0].quoted()}.")
    rows = above + below
    types = column_types(rows)
    numbers = [j for j, kind in enumerate(types) if kind == "number"]
    dates = [j for j, kind in enumerate(types) if kind == "date"]
    if not numbers:
        raise DataError(f"found no column of numbers; it ends with {rows[-1].quoted()}.")

    def is_data(row: Row) -> bool:
        if is_total(row):
            return False
        if dates:
            return any(is_date(row.cell(j)) for j in dates) and len(row.cells) > numbers[0]
        kinds = Counter(cell_type(row.cell(j)) for j in numbers)
        return kinds["number"] > kinds["text"]

    start = next((i for i, row in enumerate(rows) if is_data(row)), None)
    if start is None:
        raise DataError("found no row with both a date and a number.")
    start = _true_start(rows, start, numbers, dates)
    if numbers[1:] and any(role(row.cell(numbers[0])) == "date" for row in rows[:start][-4:]):
        numbers = numbers[1:]  # dates written as numbers
    header = _header(rows[:start], numbers)
    if spaced and key == 0 and not dates and header:
        line, cells = header[-1]
        if len(cells) == len(types) - 1 and role(cells[0]) != "date":
            header = [Row(line, ["", *cells])]  # nothing stands for the dates' missing name
    for row in header:
        if any(_DAMAGED.search(row.cell(j)) for j in numbers):
            cautions.append(f"took {row.quoted()} for a header: is it a damaged value?")
    stop = len(rows)
    while stop > start + 1 and not is_data(rows[stop - 1]) and not _gap(rows[stop - 1], dates):
        stop -= 1
    for where, skipped in (("above", rows[: start - len(header)]), ("below", rows[stop:])):
        if skipped:
            doubtful = [r for r in skipped if any(re.match(r"-?\d", r.cell(j)) for j in numbers)]
            (cautions if doubtful else notes).append(
                f"skipped {len(skipped)} line(s) {where} the table, "
                f"such as {(doubtful or skipped)[0].quoted()}."
            )
    repeats = [row.cells for row in header]
    body = [r for r in rows[start:stop] if r.cells not in repeats and not is_comment(r)]
    if skips := stop - start - len(body):
        notes.append(f"skipped {skips} comment(s) or repeated header(s) within the table.")
    if not body:
        raise DataError("found no rows of data.")
    if not dates and (blank := rows[stop - 1].line - rows[start].line + 1 - (stop - start)):
        cautions.append(f"skipped {blank} empty line(s), which may stand for missing values.")
    if spaced and (ragged := [row for row in body if 1 < len(row.cells) < len(types)]):
        raise DataError(f"{ragged[0].quoted()} lacks a field, and spaces do not show which.")
    if spaced and header and len(header[-1].cells) > len(types):
        raise DataError(f"{header[-1].quoted()} has more names than columns: put them in quotes.")
    names = _names(header, types, numbers)
    if metadata and key is not None and role(names[key]) == "label":
        names[key] = ""  # "Series" labels the row of names, not the dates below it
    _check_widths(body, header, len(types), cautions)
    others = [*header, *metadata, Row(0, joined)]
    aliases = [{plain(row.cell(j)) for row in others} for j in range(len(names))]
    return DataTable(names, types + ["empty"] * (len(names) - len(types)), body, aliases)


def is_total(row: Row) -> bool:
    return any(_TOTAL.match(cell) for cell in row.cells[:2]) and not is_date(row.cells[0])


def cell_type(cell: str) -> str:
    if is_missing(cell):
        return "empty"
    return "number" if is_number(cell) else "date" if is_date(cell) else "text"


def is_comment(row: Row) -> bool:
    return row.cells[0].startswith("#") and cell_type(row.cells[0]) == "text"


def _gap(row: Row, dates: list[int]) -> bool:
    """A row that stands for a missing observation."""
    return all(map(is_missing, row.cells)) or any(is_date(row.cell(j)) for j in dates)


def column_types(rows: list[Row]) -> list[str]:
    sample = rows[:: len(rows) // 300 + 1]
    sample = [row for row in sample if row.has_number()]
    if not sample:
        return []
    widths = Counter(len(row.cells) for row in sample)
    types = []
    for j in range(max(w for w, count in widths.items() if count >= max(widths.values()) / 4)):
        counts = Counter(cell_type(row.cell(j)) for row in sample)
        if counts["empty"] == len(sample):  # a sparse column may have escaped the sample
            counts = Counter(cell_type(row.cell(j)) for row in rows if row.cell(j))
            del counts["text"]
        del counts["empty"]
        types.append(max(("date", "number", "text"), key=counts.__getitem__) if counts else "empty")
    return types


def _true_start(rows: list[Row], start: int, numbers: list[int], dates: list[int]) -> int:
    def worded(row: Row, columns: list[int]) -> bool:
        return all(cell_type(row.cell(j)) == "text" for j in columns)

    # A date or a count in the title looks like data, but the header comes after it.
    if len(numbers + dates) > 1 and not (start and worded(rows[start - 1], numbers + dates)):
        for i in range(start + 1, min(start + 4, len(rows) - 1)):
            if worded(rows[i], numbers + dates):
                return i + 1
    # pandas heads unnamed columns with 0, 1, ...
    if rows[start].cells in (["", "0"], ["", "0", "1"]):
        return start + 1
    # Below the header, a row with missing values or a damaged date is data all the same.
    i = start
    while i and not worded(rows[i - 1], numbers[:1]) and role(rows[i - 1].cells[0]) != "date":
        row = rows[i - 1]
        if not (_gap(row, dates) or any(is_number(row.cell(j)) for j in numbers)):
            break
        i -= 1
    return i if i or all(_gap(row, dates) for row in rows[:start]) else start


def _header(above: list[Row], numbers: list[int]) -> list[Row]:
    """The adjacent rows above the data that name the columns of numbers."""
    header: list[Row] = []
    for row in reversed(above[-4:]):
        filled = sum(bool(row.cell(j)) for j in numbers)
        if header and header[0].line - row.line > 1 and any(header[0].cell(j) for j in numbers):
            break
        index_name = not header and len(above) > 1 and not filled  # "Date,,,," in yfinance's files
        spanning = bool(header) and sum(map(bool, row.cells[1:])) > 1 and not row.cells[0]
        named_above = any(top.cell(j) for top in header for j in numbers)
        enough = filled == len(numbers) if named_above else filled >= len(numbers) / 2
        if not (enough or index_name or spanning):
            break
        header.insert(0, row)
    return header


def _names(header: list[Row], types: list[str], numbers: list[int]) -> list[str]:
    levels = [[" ".join(cell.split()) for cell in row.cells] for row in header]
    one_short = len(levels) == 1 and len(levels[0]) == len(types) - 1
    if one_short and types[0] != "number" and role(levels[0][0]) != "date":
        levels[0].insert(0, "")  # R leaves out the name of the row names
    width = max([len(types), *map(len, levels[-1:])])
    levels = [(level + [""] * width)[:width] for level in levels]
    naming = [level for level in levels if any(level[j] for j in numbers)]
    for level in naming[:-1]:  # merged cells
        for j in numbers[1:]:
            level[j] = level[j] or level[j - 1]
    # A level that is the same everywhere, such as the only ticker, tells no columns apart.
    telling = [level for level in naming if len({level[j] for j in numbers}) > 1]
    known = [level for level in naming if role(level[numbers[0]]) not in (None, "date")]
    telling = telling or known[-1:] or naming[-1:]
    return [
        " ".join(level[j] for level in telling if level[j])
        if j in numbers
        else next((level[j] for level in reversed(levels) if level[j]), "")
        for j in range(width)
    ]


def _check_widths(body: list[Row], header: list[Row], usual: int, cautions: list[str]) -> None:
    """A stray or lost delimiter shifts a row's values into the wrong columns."""
    widths = Counter(len(row.cells) for row in body)
    width = max((len(row.cells) for row in header), default=widths.most_common(1)[0][0])
    if (
        len(header) == 1
        and widths.keys() == {width + 1}
        and role(header[0].cells[0]) != "date"
        and not is_number(body[0].cells[0])
    ):
        width += 1  # the row names have no heading
    for row in body:
        if any(row.cells[width:]):
            raise DataError(
                f"{row.quoted()} has {len(row.cells)} fields where {width} are expected. "
                "Numbers that hold the delimiter must be in quotes."
            )
    if short := [row for row in body if 1 < len(row.cells) < min(width, usual)]:
        cautions.append(f"{len(short)} row(s) lack fields, such as {short[0].quoted()}.")
