"""Every measure at full precision, one to a row."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterator
from typing import Any

import xarray as xr

from mcstudy.report import notes
from mcstudy.report.cells import Cell, cells, config
from mcstudy.report.text import clean
from mcstudy.study.measures import MEASURES

_COLUMNS = "scenario n estimator parameter measure value mcse truth cramer_rao notes"


def render(ds: xr.Dataset) -> str:
    out = io.StringIO()
    # Text is always quoted, lest a spreadsheet that splits at ; find a formula inside it.
    writer = csv.writer(out, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(_COLUMNS.split())
    for cell in cells(ds):
        writer.writerows(map(_field, (cell.scenario, cell.n, *row)) for row in _rows(cell))
    return out.getvalue()


def _rows(cell: Cell) -> Iterator[tuple[Any, ...]]:
    conditions, failures = notes.conditions(config(cell.fits)), notes.failures(cell)
    weak, bound, tallies = notes.weak(cell), notes.about_the_bound(cell), notes.tallies(cell)
    measures = cell.measures.transpose("estimator", "parameter")
    values = {name: array.values.tolist() for name, array in measures.items()}
    facts = [cell.fits[name].values.tolist() for name in ("parameter", "truth", "cramer_rao")]
    for e, method in enumerate(measures["estimator"].values.tolist()):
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
