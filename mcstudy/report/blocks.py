"""What a report is made of: rounded, unescaped text, which each format only lays out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple


class Entry(NamedTuple):
    value: str
    error: str = ""
    mark: str = ""

    def __str__(self) -> str:
        error = f" ({self.error})" if self.error else ""
        return self.value + error + self.mark


class Row(NamedTuple):
    labels: list[str]
    entries: list[Entry]
    reference: bool = False  # the truth or the bound, not an estimator's result


class Table(NamedTuple):
    stub: list[str]  # the headings of the rows' labels
    columns: list[str]
    groups: dict[str, list[Row]]  # by heading, which may be empty
    footnote: str = ""
    spans: Sequence[str] = ()  # a heading above each column's; equal neighbours share it
    caption: str = ""

    @classmethod
    def from_columns(cls, labels: Sequence[str], columns: Sequence[Sequence[str]]) -> Table:
        """Of plain text. The labels and each of the columns begin with their heading."""
        (stub, *headings), *body = zip(labels, *columns, strict=True)
        rows = [Row([label], list(map(Entry, texts))) for label, *texts in body]
        return cls([stub], headings, {"": rows})

    @property
    def headings(self) -> list[str]:
        """Of the columns, where there is only one row for them."""
        spans = self.spans or [""] * len(self.columns)
        return [": ".join(filter(None, x)) for x in zip(spans, self.columns, strict=True)]

    @property
    def rows(self) -> list[Row]:
        return [row for group in self.groups.values() for row in group]

    def spanned(self, columns: Sequence[int]) -> list[tuple[str, list[int]]]:
        """These columns in runs, each under its upper heading."""
        runs: list[tuple[str, list[int]]] = []
        for k in columns:
            span = self.spans[k] if self.spans else ""
            if not (span and runs and runs[-1][0] == span):
                runs.append((span, []))
            runs[-1][1].append(k)
        return runs


class Paragraph(NamedTuple):
    text: str
    note: bool = False  # it qualifies the figures


class Section(NamedTuple):
    title: str
    blocks: list[Paragraph | Table]
    case: int | None = None  # the position of its cell, if it is about one


class Document(NamedTuple):
    title: str
    cautions: list[str]
    verdict: list[str]
    ranking: Table | None
    legend: str
    sections: list[Section]


class Medium(NamedTuple):
    """What a format has room for."""

    panels: Callable[[Table], list[list[int]]]  # the columns of each, if the table is folded
    dense: bool = False  # whether bias, RMSE and MAD share an entry
    results: int | None = None  # the most in a table, each an estimator's on a parameter in a case


class Level(NamedTuple):
    """One case, parameter, measure or estimator in a table."""

    position: float  # it orders the levels, and tells apart those that read alike
    labels: tuple[str, ...]  # a case has one for each factor
    reference: bool = False  # as in `Row`


Placed = tuple[Mapping[str, Level], Entry]  # an entry, after its level of each dimension
_Key = tuple[Level, ...]


def pivot(
    placed: Iterable[Placed],
    stub: list[str],
    rows: Sequence[str],
    columns: Sequence[str],
    groups: Sequence[str] = (),
) -> Table:
    """Lay out entries with these dimensions as the rows, the columns and the groups of rows.

    An entry may lack a dimension, as the truth has no estimator. A column's last label is its own
    heading, and any others stand above it. A place without an entry is left blank.
    """

    def key(place: Mapping[str, Level], dimensions: Sequence[str]) -> _Key:
        return tuple(place[name] for name in dimensions if name in place)

    def labels(levels: _Key) -> list[str]:
        return [label for level in levels for label in level.labels]

    body: dict[_Key, dict[_Key, dict[_Key, Entry]]] = {}
    for place, entry in placed:
        group = body.setdefault(key(place, groups), {})
        group.setdefault(key(place, rows), {})[key(place, columns)] = entry
    across = sorted({at for group in body.values() for row in group.values() for at in row})
    blank = Entry("")
    laid_out = {
        " ".join(labels(heading)): [
            Row(labels(at), [row.get(x, blank) for x in across], any(x.reference for x in at))
            for at, row in sorted(group.items())
        ]
        for heading, group in sorted(body.items())
    }
    headings = [labels(at) or [""] for at in across]
    spans = [", ".join(filter(None, x[:-1])) for x in headings] if len(columns) > 1 else []
    return Table(stub, [x[-1] for x in headings], laid_out, spans=spans)


def blanked(rows: Sequence[Row]) -> list[Row]:
    """Without the leading labels that repeat those of the row above."""
    shown = []
    above: list[str] = []
    for row in rows:
        same = 0
        while same < len(above) - 1 and row.labels[same] == above[same]:
            same += 1
        shown.append(row._replace(labels=[""] * same + row.labels[same:]))
        above = row.labels
    return shown


def folded(table: Table, room: float, width: Callable[[list[int]], float]) -> list[list[int]]:
    """The columns of each panel. Those under one heading stay together, if they fit a panel."""
    panels: list[list[int]] = []
    left = 0.0
    for _, run in table.spanned(range(len(table.columns))):
        for part in [run] if width(run) <= room else [[k] for k in run]:
            if (needed := width(part)) > left:
                panels.append([])
                left = room
            panels[-1] += part
            left -= needed
    return panels
