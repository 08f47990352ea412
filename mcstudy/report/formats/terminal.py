"""Plain text. A number is never cut: columns that do not fit go in another panel."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from rich.cells import cell_len

from mcstudy.report.blocks import Document, Entry, Medium, Table, blanked, folded
from mcstudy.report.text import clean, padded, paragraph

_NEAR, _APART = "  ", "   "  # between columns under one heading, and between the others


def medium(width: int, dense: bool = False) -> Medium:
    """Lines of so many characters."""
    return Medium(partial(_panels, width=width), dense)


def lay_out(document: Document, width: int) -> str:
    lines = [line for x in document.cautions for line in (*paragraph(x, width), "")]
    for sentence in document.verdict:
        is_command = sentence.startswith(("mcstudy replay ", "study.replay("))
        # A command stays on one line, however long, so that it can be copied.
        lines += [f"  {clean(sentence)}"] if is_command else paragraph(sentence, width)
    if document.ranking:
        lines += _table(document.ranking, width)
    for section in document.sections:
        lines += ["", *paragraph(section.title, width)]
        for block in section.blocks:
            if isinstance(block, Table):
                lines += _table(block, width)
            else:
                lines += paragraph(block.text, width)
    single = [x for x, above in zip(lines, ["", *lines], strict=False) if x or above]
    return "\n".join(single).rstrip()


def lay_out_table(table: Table, width: int) -> str:
    """With its caption and its notes."""
    return "\n".join(_table(table, width)).strip("\n")


def table_lines(table: Table, width: int) -> list[str]:
    """A table outside a document: each of its panels, and an empty line after it."""
    grid = _Grid(table)
    return [line for columns in grid.panels(width) for line in (*grid.lines(columns), "")]


class _Grid:
    """A table's columns as text of even width, with their headings first."""

    def __init__(self, table: Table) -> None:
        self._table, rows = table, blanked(table.rows)
        labels = [
            padded([name, *(row.labels[k] for row in rows)], right=_numbers(table, k))
            for k, name in enumerate(table.stub)
        ]
        self.stub = [_NEAR.join(x[r] for x in labels) for r in range(len(rows) + 1)]
        entries = ([row.entries[k] for row in rows] for k in range(len(table.columns)))
        self._columns = [
            padded([name, *(_aligned(own) if table.spans else map(str, own))], right=True)
            for name, own in zip(table.columns, entries, strict=True)
        ]

    def width(self, run: list[int]) -> int:
        """Of columns under one heading."""
        own = cell_len(_NEAR.join(self._columns[k][0] for k in run))
        span = self._table.spans[run[0]] if self._table.spans else ""
        return len(_APART) + max(own, cell_len(clean(span)))

    def panels(self, width: int) -> list[list[int]]:
        return folded(self._table, width - cell_len(self.stub[0]), self.width)

    def lines(self, columns: list[int]) -> list[str]:
        above, lines = " " * cell_len(self.stub[0]), self.stub
        for span, run in self._table.spanned(columns):
            own = [_NEAR.join(row) for row in zip(*(self._columns[k] for k in run), strict=True)]
            room = self.width(run) - len(_APART)
            spare, gap = room - cell_len(clean(span)), " " * (room - cell_len(own[0]))
            left = spare // 2 if len(run) > 1 else spare
            above += _APART + " " * left + clean(span) + " " * (spare - left)
            lines = [line + _APART + gap + x for line, x in zip(lines, own, strict=True)]
        heading = [lines[0], "-" * cell_len(lines[0])]
        if above.strip():
            heading.insert(0, above)
        return heading + [line.rstrip() for line in lines[1:]]


def _numbers(table: Table, k: int) -> bool:
    return bool(table.spans) and all(x.labels[k].strip("-+.,e0123456789") == "" for x in table.rows)


def _aligned(entries: list[Entry]) -> list[str]:
    """At the decimal point."""
    parts = []
    for value, error, mark in entries:
        whole, point, rest = value.partition(".")
        rest = point + rest
        parts.append((whole, rest, f" ({error}){mark}") if error else (whole, rest + mark, ""))
    a, b, c = (max(map(len, x)) for x in zip(*parts, strict=True))
    return [whole.rjust(a) + rest.ljust(b) + tail.ljust(c) for whole, rest, tail in parts]


def _panels(table: Table, width: int) -> list[list[int]]:
    return _Grid(table).panels(width)


def _table(table: Table, width: int) -> Iterator[str]:
    grid = _Grid(table)
    for columns in grid.panels(width):
        yield from ["", *paragraph(table.caption, width), *map(str.rstrip, grid.lines(columns))]
    yield from [*paragraph(table.footnote, width), ""]
