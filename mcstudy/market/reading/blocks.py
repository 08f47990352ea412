"""Tell apart the tables of one file, whether stacked or side by side."""

from __future__ import annotations

import re
from collections import Counter
from itertools import pairwise
from statistics import median_low

from mcstudy.market.errors import DataError
from mcstudy.market.reading.dates import is_date
from mcstudy.market.reading.table import (
    TableRows,
    cell_type,
    column_types,
    is_comment,
    is_total,
    shortlist,
)
from mcstudy.tables.files import Row
from mcstudy.tables.names import plain, role
from mcstudy.tables.numbers import is_missing, is_number

_STAMP = re.compile(r"((?:1[6-9]|20)\d\d(?:[01]\d(?:\d\d){0,4})?|[2-6]\d{4}|\d{9,19})(?:[.,]0+)?")
_ONES = str.maketrans("023456789", "111111111")
_PAGE = re.compile(r"(?i)\b(page|seite|continued|cont'd)\b")


def choose_block(
    rows: list[Row], number: int | None, dated: bool, notes: list[str], cautions: list[str]
) -> tuple[TableRows, int]:
    """The table with this number, or else the first, and how many there are.

    `dated` says that the user has named the column of dates.
    """
    stack = _stacked(rows, notes, cautions)
    heads = [_heads(block) for block in stack]
    tables = [t for block, at in zip(stack, heads, strict=True) for t in _beside(block, at)]
    listing = shortlist([f"{k} at {t.title()}" for k, t in enumerate(tables, 1)], 12)
    if number is not None:
        if not 1 <= number <= len(tables):
            raise DataError(f"no --table {number}. Choose from: {listing}.")
        notes.append(f"took table {number} of {len(tables)}, at {tables[number - 1].title()}.")
        return tables[number - 1], len(tables)
    if not dated and len(heads[0]) > 1:
        body = [row for row in stack[0].body if row.has_number()]
        if len({tuple(row.cell(j)[:10] for row in body) for j in heads[0]}) > 1:
            positions = " or ".join(str(j + 1) for j in heads[0])
            raise DataError(
                f"several columns hold dates. Give --date-column {positions} or, if these are "
                f"tables side by side, a --table from 1 to {len(tables)}."
            )
    if len(stack) > 1:
        cautions.append(
            f"the file holds {len(tables)} tables: took the first. For --table: {listing}."
        )
    return stack[0], len(tables)


def _stamped(cells: list[str]) -> bool:
    """Whether the cells are dates, if only as numbers such as 200101 that mostly run one way."""
    stamps = [int(match[1]) for cell in cells if (match := _STAMP.fullmatch(cell))]
    dates = sum(map(is_date, cells))
    if dates + len(stamps) <= len(cells) / 2:
        return False
    rises = Counter(b > a for a, b in pairwise(stamps) if a != b)
    return dates > 0 or (bool(rises) and max(rises.values()) >= 0.75 * rises.total())


def _key(rows: list[Row], types: list[str]) -> int | None:
    if "date" in types:
        return types.index("date")
    filled = [j for j, kind in enumerate(types) if kind != "empty"]
    # Adjacent rows, since a sample from many stacked tables would not run one way.
    first = [row for row in rows[:400] if row.has_number()]
    header = next((row for row in rows[:400][::-1] if not row.has_number() and row.cells[1:]), None)
    for j in filled if len(filled) > 1 else []:
        name = header.cell(j) if header else None
        if j == filled[0] or name == "" or role(name or "") == "date":
            numbered = [cell for row in first if (cell := row.cell(j))[:1].isdigit()]
            if len(numbered) > len(first) / 4 and _stamped(numbered):
                return j
    return None


def _observed(row: Row, key: int | None, numbers: list[int]) -> bool:
    if key is None:
        kinds = Counter(cell_type(row.cell(j)) for j in numbers)
        return kinds["number"] > kinds["text"] and not is_total(row)
    cell = row.cell(key)
    # With all digits alike, a long file's dates are one cached case.
    if is_date(cell.translate(_ONES)) or _STAMP.fullmatch(cell) or is_date(cell):
        values = [row.cell(j) for j in numbers if j != key]
        return len(row.cells) > 1 and (any(map(is_number, values)) or all(map(is_missing, values)))
    # A table beside this one may be longer, and one below it laid out otherwise.
    return any(is_date(a) and is_number(b) for a, b in pairwise(row.cells))


def _stacked(rows: list[Row], notes: list[str], cautions: list[str]) -> list[TableRows]:
    types = column_types(rows)
    key, numbers = _key(rows, types), [j for j, kind in enumerate(types) if kind == "number"]
    at = [i for i, row in enumerate(rows) if _observed(row, key, numbers)]
    if not at:
        return [TableRows([], rows, None)]
    spacing = median_low([rows[b].line - rows[a].line for a, b in pairwise(at)] or [1])
    values = [j for j in numbers if j != key]
    frame = {_wording(row) for row in rows[at[-1] + 1 :]}  # what every page may repeat
    blocks = [TableRows(rows[: at[0]], [rows[at[0]]], key)]
    seen, paged = [rows[at[0]]], 0
    by_date: dict[str, list[Row]] = {}  # `seen`, so that a break costs no pass over it
    for k, (before, i) in enumerate(pairwise(at), 1):
        block, row, between = blocks[-1], rows[i], rows[before + 1 : i]
        if key is not None:
            by_date.setdefault(seen[-1].cell(key), []).append(seen[-1])
        blank = row.line - rows[before].line > spacing * (i - before)
        again = key is not None and row.cell(key) == seen[0].cell(key) != seen[-1].cell(key)
        if between or blank or again:
            known = frame | {_wording(r) for r in block.above}
            ahead = [rows[j] for j in at[k : k + _run(at, k, rows)]]
            headed = _headers(between, block, values, blank)
            if len(blocks) == 1 and len(seen) < (2 if block.above else 4) and headed:
                # A date or a count in the title looks like data.
                blocks[0], seen, by_date = TableRows(rows[:i], [row], key), [row], {}
                continue
            if _announced(between, headed, block, known, blank) or _restarts(
                block, seen, by_date, ahead
            ):
                if not headed and len(row.cells) == len(seen[0].cells):
                    between = between + [r for r in block.above if _names(r, values)]
                blocks.append(TableRows(between, [row], key))
                seen, by_date = [row], {}
                continue
            if headed:
                paged += len(between)
                between = [r for r in between if _damaged(r, block, values)]
                paged -= len(between)
            block.body.extend(between)
        block.body.append(row)
        seen.append(row)
    blocks[-1].body.extend(rows[at[-1] + 1 :])
    if paged and key is None:
        cautions.append(
            f"skipped {paged} line(s) of repeated header(s). With no dates to tell, took the rows "
            "for one table: if they are several, give each a title."
        )
    elif paged:
        notes.append(f"skipped {paged} line(s) of repeated header(s) within the table.")
    return blocks


def _run(at: list[int], k: int, rows: list[Row]) -> int:
    """How many observations from the kth on to compare: up to the next break, and 12 at least."""
    n = 1
    while n < 2000 and k + n < len(at) and rows[at[k + n]].line - rows[at[k]].line == n:
        n += 1
    return n if n > 2 else 12


def _wording(row: Row) -> str:
    """The row's words, without the dates and numbers that change from page to page."""
    return re.sub(r"[\d\s]+", "", plain(" ".join(c for c in row.cells if not is_date(c))))


def _names(row: Row, values: list[int]) -> bool:
    return any(cell_type(row.cell(j)) == "text" for j in values) and not is_comment(row)


def _headers(between: list[Row], block: TableRows, values: list[int], blank: bool) -> list[Row]:
    """The rows of a break that head columns. A damaged row of data does not."""
    key = block.key

    def heads(row: Row) -> bool:
        if is_comment(row) or is_total(row):
            return False
        if any(row.cells == top.cells for top in block.above):
            return any(row.cell(j) for j in values)
        if key is None:
            return _names(row, values) and (blank or len(values) > 1) and not row.has_number()
        label = row.cell(key)
        if cell_type(label) in ("date", "number"):
            return False
        if role(label) == "date":
            return any(row.cell(j) for j in values)
        return _names(row, values) and (blank or not label or len(between) > 1)

    return [row for row in between if heads(row)]


def _is_page_mark(row: Row) -> bool:
    return bool(_PAGE.search(" ".join(row.cells)))


def _damaged(row: Row, block: TableRows, values: list[int]) -> bool:
    """A row beside a page's header that may be data, and must be accounted for."""
    if is_total(row) or _is_page_mark(row):
        return False
    dated = block.key is not None and is_date(row.cell(block.key)) and len(row.cells) > 1
    repeated = any(row.cells == top.cells for top in block.above)
    return not repeated and (dated or any(is_number(row.cell(j)) for j in values))


def _announced(
    between: list[Row], headed: list[Row], block: TableRows, known: set[str], blank: bool
) -> bool:
    """Whether a break has a header or a title of its own."""

    def names(row: Row) -> list[str]:
        return [plain(cell) for cell in row.cells if cell]

    old = [names(row) for row in block.above]
    if any(names(row) not in old and not _is_page_mark(row) for row in headed):
        return True
    undated_break = block.key is None and headed and blank
    if undated_break and not any(_PAGE.search(row.quoted()) for row in between):
        return True  # no dates could show that the rows go on
    titled = any(len(names(row)) == 1 for row in block.above[:-1])
    return bool(headed or (blank and titled)) and any(
        _wording(row) not in {"", *known}
        and not (is_comment(row) and not headed)
        and not (block.key is not None and row.cells[1:] and is_date(row.cell(block.key)))
        and not (row.has_number() or all(map(is_missing, row.cells)))
        and not _is_page_mark(row)
        for row in between
    )


def _restarts(
    block: TableRows, seen: list[Row], by_date: dict[str, list[Row]], ahead: list[Row]
) -> bool:
    """Whether the rows ahead have another frequency, or other values for the same dates."""
    if (key := block.key) is None:
        return False

    def shape(row: Row) -> object:
        cell = row.cell(key)
        if stamp := _STAMP.fullmatch(cell):
            return min(len(stamp[1]), 9)
        return "Q" if "q" in cell.lower() else min(len(re.findall(r"\d+|[^\W\d]+", cell)), 3)

    if seen[-1].cell(key) and ahead[0].cell(key) and shape(seen[-1]) != shape(ahead[0]):
        return True
    earlier = [r for day in {row.cell(key) for row in ahead} - {""} for r in by_date.get(day, [])]
    if len(earlier) < 2:
        return False
    # In long format, a ticker or an hour tells apart the rows that share a date.
    first, header = seen[0], block.above[-1] if block.above else Row(0, [])
    labels = [
        j
        for j, cell in enumerate(first.cells)
        if j == key
        or cell_type(cell) in ("text", "date")
        or role(header.cell(j)) in ("date", "label")
        or (len(seen) > 2 and cell.isdecimal() and all(row.cell(j) == cell for row in seen))
    ]
    values = {tuple(map(row.cell, labels)): row.cells for row in earlier}
    clashes = {
        label
        for row in ahead
        if values.get(label := tuple(map(row.cell, labels)), row.cells) != row.cells
    }
    enough = max(2, min(3, len(seen), len(ahead)))
    return len(values) > 0.9 * len(earlier) and len(clashes) >= enough


def _heads(block: TableRows) -> list[int]:
    """The columns of dates that each begin a table."""
    rows = [row for row in block.body[:60] if row.has_number()]
    header = block.above[-1] if block.above else Row(0, [])
    width = max((len(row.cells) for row in rows), default=0)
    columns = [[c for row in rows if not is_missing(c := row.cell(j))] for j in range(width)]
    heads: list[int] = []
    for j, (cells, following) in enumerate(pairwise(columns)):
        if sum(map(is_number, following)) <= len(following) / 2 or not _stamped(cells):
            continue
        name = header.cell(j)
        named = role(name) == "date" and not (j and role(header.cell(j - 1)) == "date")
        apart = j == 0 or not columns[j - 1] or (bool(block.above) and not name)
        spelt = sum(map(is_date, cells)) > len(cells) / 2
        # A second spelling of the date, such as a Unix time, begins no table.
        twin = named and bool(heads) and name == header.cell(heads[0])
        if spelt or twin or (apart and (named or role(name) is None)):
            heads.append(j)
    return heads


def _beside(block: TableRows, heads: list[int]) -> list[TableRows]:
    if len(heads) < 2:
        return [block]
    tables = []
    for left, right in pairwise([0, *heads[1:], None]):
        rows = [Row(row.line, row.cells[left:right]) for row in block.above + block.body]
        tables += _stacked([row for row in rows if any(row.cells)], [], [])
    return tables
