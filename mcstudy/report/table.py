"""The table of a study's results, for a terminal or a log."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from mcstudy.report.cells import Cell, cells, measured_cells
from mcstudy.report.document import document
from mcstudy.report.formats import terminal
from mcstudy.study.store.views import DatasetView, View

if TYPE_CHECKING:
    import xarray as xr


def table(ds: xr.Dataset, width: int = 100, measures: Sequence[str] | None = None) -> str:
    """The results in a store's Dataset: a section for each of a few cases, or a row for each.

    `measures` names those to show, by default the usual ones that apply; "full" adds the bias and
    RMSE of weakly identified parameters. They are computed from the fits, so they agree with each
    other during a run too.
    """
    return _text(DatasetView(ds), cells(ds), width, measures)


def stored_table(view: View, width: int = 100, measures: Sequence[str] | None = None) -> str:
    """`table`, from summaries that are up to date."""
    return _text(view, measured_cells(view), width, measures)


def _text(view: View, found: list[Cell], width: int, measures: Sequence[str] | None) -> str:
    medium = terminal.medium(width, dense=True)
    return terminal.lay_out(document(view, found, measures, medium), width)
