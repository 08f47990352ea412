"""Every measure at full precision, one to a row."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any

from mcstudy.analysis.cells import Cell, cells
from mcstudy.analysis.findings import findings
from mcstudy.analysis.reading import Reader
from mcstudy.report import notes
from mcstudy.report.blocks import Table
from mcstudy.report.shown_measures import (
    ShownMeasure,
    choose,
    distributions,
    everything,
    is_full,
    owes_to_prior,
    prior_warning,
)
from mcstudy.report.text import MISSING, clean
from mcstudy.report.verdict import sentences

_COLUMNS = "scenario n estimator parameter measure value mcse truth cramer_rao notes"
_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?(e[-+][0-9]+)?")
_Troubles = tuple[dict[str, str], dict[str, str]]  # the notes on failures and on warnings


def render(reader: Reader, measures: Sequence[str] | None) -> Iterator[str]:
    found = cells(reader)
    every = found and (measures is None or is_full(found, measures))
    shown = everything(found[0]) if every else choose(found, measures)
    if every:
        stored = {(x.name, x.variable) for x in shown}
        shown += [x for x in distributions(found) if x.taken and (x.name, x.variable) not in stored]
    troubles = [(notes.failures([cell]), notes.warned([cell])) for cell in found]
    verdict = sentences(findings(found) if found else None)
    return _pieces(found, shown, troubles, [*notes.warnings(reader), *verdict])


def render_table(table: Table, name: str) -> list[str]:
    """An error has a column of its own. Marks, the caption and the footnote go in `notes`."""
    headings = [x or "value" for x in table.headings]
    errors = any(x.error for row in table.rows for x in row.entries)
    names = [x + ending for x in headings for ending in ("", " mcse")[: 1 + errors]]
    lines: list[list[Any]] = [list(map(_field, [*table.stub, *names, "notes"]))]
    said = [table.caption, table.footnote]
    for row in table.rows:
        texts = [text for x in row.entries for text in x[: 1 + errors]]
        numbers = ["" if x in ("", "nan", MISSING) else Decimal(x) for x in texts]
        labels = [Decimal(x) if _NUMBER.fullmatch(x) else _field(x) for x in row.labels]
        said += [f"{a}{x.mark}" for a, x in zip(headings, row.entries, strict=True) if x.mark]
        lines.append([*labels, *numbers, _field(" ".join(filter(None, said)))])
        said = []
    return [_lines(lines)]


def _pieces(
    found: list[Cell], shown: list[ShownMeasure], troubles: list[_Troubles], opening: list[str]
) -> Iterator[str]:
    factors = list(dict.fromkeys(name for cell in found for name in cell.factors))
    ours = _COLUMNS.split()
    yield _lines([ours + [_field(f"factor {x}" if x in ours else x) for x in factors]])
    for cell, said in zip(found, troubles, strict=True):
        case = [cell.scenario, cell.n if cell.has_n else ""]
        rows: list[list[Any]] = [[*case, *row] for row in _rows(cell, shown, said)]
        if cell is found[0]:  # a row of their own would spoil the columns' types
            rows[0][-1] = " ".join(filter(None, [*opening, rows[0][-1]]))
        levels = [cell.factors.get(name, "") for name in factors]
        levels = [x if type(x) in (int, float) else str(x) for x in levels]
        yield _lines(map(_field, row + levels) for row in rows)


def _lines(rows: Iterable[Iterable[Any]]) -> str:
    out = io.StringIO()
    # Text is always quoted, lest a spreadsheet that splits at ; find a formula inside it.
    csv.writer(out, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(rows)
    return out.getvalue()


def _rows(cell: Cell, shown: list[ShownMeasure], troubles: _Troubles) -> Iterator[tuple[Any, ...]]:
    conditions, stale = notes.conditions(cell.config), notes.outdated([cell])
    weak, bound = notes.weak(cell), notes.about_the_bound(cell)
    counts = cell.tallies | {"runtime": cell.measures["runtime"].tolist()}
    about = dict(zip(("failed", "warned"), troubles, strict=True))
    facts = [cell.known, cell.facts["truth"].tolist(), cell.facts["cramer_rao"].tolist()]
    of_fits = [(x, x.figures(cell, None)) for x in shown if x.of_fits and x.variable != "runtime"]
    figures = {p: [(x, x.figures(cell, p)) for x in shown if not x.of_fits] for p in cell.known}
    for e, method in enumerate(cell.estimators):
        for measure, column in counts.items():
            said = [*conditions, about.get(measure, {}).get(method)]
            yield method, "", measure, column[e], "", "", "", " ".join(filter(None, said))
        for x, own in of_fits:
            output = "" if x.output is None else cell.outputs[x.output]
            said = [*conditions, *(stale if x.variable in cell.custom else ())]
            yield method, output, x.variable, *own[e], "", "", " ".join(filter(None, said))
        for name, *known in zip(*facts, strict=True):
            note = " ".join(filter(None, [*conditions, weak.get(name), *bound]))
            for x, own in figures[name]:
                said = [note, *stale] if x.variable in cell.custom else [note]
                if owes_to_prior(x, cell, name, e, own[e][0]):
                    said.append(prior_warning([x.variable]))
                yield method, name, x.name, *own[e], *known, " ".join(filter(None, said))
            count = int(cell.measure("interval_count", name)[e])
            yield method, name, "interval_count", count, "", *known, note


def _field(value: Any) -> str | float:
    if not isinstance(value, str):
        return "" if math.isnan(value) else value
    text = clean(value)
    return "'" + text if text.lstrip().startswith(tuple("=+-@＝＋－＠")) else text
