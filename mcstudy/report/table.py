"""The table of a study's results, for a terminal or a log."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from mcstudy.report import notes, text
from mcstudy.report.cells import Cell, cells, measured_cells
from mcstudy.report.sections import HEADINGS, Row, Table, section
from mcstudy.study.store.views import DatasetView, View

if TYPE_CHECKING:
    import xarray as xr


def table(ds: xr.Dataset, width: int = 100, measures: Sequence[str] | None = None) -> str:
    """The results in a store's Dataset, one section for each scenario and n.

    The measures are computed from the fits, so they agree with each other during a run too.
    """
    return _text(DatasetView(ds), cells(ds), width)


def stored_table(view: View, width: int = 100, measures: Sequence[str] | None = None) -> str:
    """`table`, from summaries that are up to date."""
    return _text(view, measured_cells(view), width)


def _text(view: View, found: list[Cell], width: int) -> str:
    lines = [line for warning in notes.warnings(view) for line in _paragraphs([warning], width)]
    for one in map(section, found):
        lines += _paragraphs([one.title, one.design, *one.conditions], width)
        if one.accuracy:
            lines += _accuracy(one.accuracy, width) + _coverage(one.accuracy, width)
        if one.fits:
            lines += _grid(one.fits.corner, one.fits.columns, one.fits.groups[""], width)
        lines += _paragraphs(one.remarks, width)
    return "\n".join(lines).replace("\n\n\n", "\n\n").rstrip()


def _paragraphs(texts: list[str], width: int) -> list[str]:
    return [line for note in texts for line in text.paragraph(note, width)] + [""]


def _accuracy(table: Table, width: int) -> list[str]:
    """Three measures to a cell. There is no room for their errors, which set the digits."""
    bias, rmse, mad = (table.groups[HEADINGS[m]] for m in ("bias", "rmse", "mad"))
    columns = []
    for k, name in enumerate(table.columns):
        rows = [
            (b.entries[k].value, f"({r.entries[k].value})", f"[{m.entries[k].value}]")
            for b, r, m in zip(bias, rmse, mad, strict=False)
        ]
        rows += [("", f"({row.entries[k].value})", "") for row in rmse if row.reference]
        columns.append([name, *text.stack(rows)])
    return text.grid(["bias (RMSE) [MAD]", *(row.label for row in rmse)], columns, width)


def _coverage(table: Table, width: int) -> list[str]:
    if not (rows := table.groups.get(HEADINGS["coverage"])):
        return []
    lines = _grid(HEADINGS["coverage"], table.columns, rows, width)
    return lines[:-1] + _paragraphs([table.footnote], width)


def _grid(corner: str, names: list[str], rows: list[Row], width: int) -> list[str]:
    columns = [[name, *(str(row.entries[k]) for row in rows)] for k, name in enumerate(names)]
    return text.grid([corner, *(row.label for row in rows)], columns, width)
