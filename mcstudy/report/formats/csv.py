"""Every measure at full precision, one to a row."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Iterator
from typing import Any

import xarray as xr

from mcstudy.report import notes
from mcstudy.report.cells import Cell, cells
from mcstudy.report.text import clean
from mcstudy.study.measures import MEASURES
from mcstudy.study.store.views import DatasetView

_COLUMNS = "scenario n estimator parameter measure value mcse truth cramer_rao notes"


def render(ds: xr.Dataset) -> Iterator[str]:
    return _pieces(cells(ds), notes.warnings(DatasetView(ds)))


def _pieces(found: list[Cell], warnings: list[str]) -> Iterator[str]:
    yield _lines([_COLUMNS.split()])
    for cell in found:
        rows: list[list[Any]] = [[cell.scenario, cell.n, *row] for row in _rows(cell)]
        if warnings and cell is found[0]:  # a row of their own would spoil the columns' types
            rows[0][-1] = " ".join(filter(None, [*warnings, rows[0][-1]]))
        yield _lines(map(_field, row) for row in rows)


def _lines(rows: Iterable[Iterable[Any]]) -> str:
    out = io.StringIO()
    # Text is always quoted, lest a spreadsheet that splits at ; find a formula inside it.
    csv.writer(out, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(rows)
    return out.getvalue()


def _rows(cell: Cell) -> Iterator[tuple[Any, ...]]:
    conditions, failures = notes.conditions(cell.settings), notes.failures(cell)
    weak, bound, tallies = notes.weak(cell), notes.about_the_bound(cell), notes.tallies(cell)
    values = {name: array.tolist() for name, array in cell.measures.items()}
    facts = [cell.known, cell.facts["truth"].tolist(), cell.facts["cramer_rao"].tolist()]
    for e, method in enumerate(cell.estimators):
        for measure, column in (tallies | {"runtime": values["runtime"]}).items():
            said = [*conditions, failures.get(method, "") if measure == "failed" else ""]
            yield method, "", measure, column[e], "", "", "", " ".join(filter(None, said))
        for p, (name, *known) in enumerate(zip(*facts, strict=True)):
            note = " ".join(filter(None, [*conditions, weak.get(name), *bound]))
            for measure in (*MEASURES, "interval_count"):
                mcse = values[f"{measure}_mcse"][e][p] if measure in MEASURES else ""
                yield method, name, measure, values[measure][e][p], mcse, *known, note


def _field(value: Any) -> str | float:
    if not isinstance(value, str):
        return "" if math.isnan(value) else value
    text = clean(value)
    return "'" + text if text.lstrip().startswith(tuple("=+-@＝＋－＠")) else text
