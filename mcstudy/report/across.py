"""One cell in little room: a row for each estimator, with its measures across it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from mcstudy.analysis.cells import Cell
from mcstudy.report import digits, notes, text
from mcstudy.report.blocks import Entry, Medium, Row, Table
from mcstudy.report.choice import FULL, PRIOR, Marks, Shown

Column = tuple[str, str, list[Entry]]  # the upper heading, its own, and each estimator's entry


def across(cell: Cell, shown: Sequence[Shown], names: Sequence[str], order: Sequence[int]) -> Table:
    """Under each of these parameters, its measures."""
    marks = Marks([cell], names, shown)
    table = _table(cell, _columns(cell, shown, marks, names), order)
    return table._replace(footnote=marks.footnote())


def brief(
    cell: Cell, shown: Sequence[Shown], order: Sequence[int], medium: Medium
) -> Iterator[Table]:
    """The fits and what is identified in one table, and what is not in another."""
    for bias in (True, False, True):  # it goes only if that saves a fold
        omitted = ["se_ratio", "mad", *["bias"] * (not bias)]
        some = [x for x in shown if not x.of_fits and x.name not in omitted]
        marks = Marks([cell], cell.known, some)
        names = [p for p in cell.known if p not in cell.weak]
        own = [(a, b, _bare(c)) for a, b, c in _columns(cell, some, marks, names)]
        columns = [*_of_fits(cell, shown, marks), *own]
        first = _table(cell, columns, order)
        if len(medium.panels(first)) == 1:
            break
    trio = [x for x in shown if x.name in ("median", "mad", "coverage") and x.weak is not False]
    rest = [x for x in shown if not x.of_fits and x.weak is None and x not in trio]
    more = _columns(cell, rest, marks, list(cell.weak))
    tables = [*[first] * bool(columns), *_weak(cell, trio, order, marks)]
    tables += [_table(cell, more, order)] if more else []
    yield from tables[:-1]
    yield from (x._replace(footnote=marks.footnote()) for x in tables[-1:])


def _bare(entries: list[Entry]) -> list[Entry]:
    return [x._replace(error="") for x in entries]


def _columns(
    cell: Cell, shown: Sequence[Shown], marks: Marks, names: Sequence[str]
) -> list[Column]:
    columns = []
    for p in names:
        truth = notes.true_value(cell, p)
        span = p if truth in (text.MISSING, "varies") else f"{p} = {truth}"
        for x in (x for x in shown if x.has_figures([cell], [p])):
            heading = "cover %" if x.name == "coverage" else marks.heading(x) + " %" * x.share
            entries = marks.entries(x, cell, p)
            if x.name == "rmse" and not math.isnan(bound := cell.fact("cramer_rao", p)):
                entries.append(Entry(digits.plain(bound)))
            columns.append((span, heading, entries))
    return columns


def _of_fits(cell: Cell, shown: Sequence[Shown], marks: Marks) -> Iterator[Column]:
    for x in shown:
        if x.of_fits and x.has_figures([cell], [None]):
            yield "", x.heading, marks.entries(x, cell, None)
    if not all(map(math.isnan, runtimes := cell.measures["runtime"])):
        yield "", "runtime", [Entry(text.duration(x)) for x in runtimes]
    counts = cell.tallies
    if counts["valid"] != counts["completed"]:
        yield "", "valid", [Entry(f"{x:,}") for x in counts["valid"]]
    for kind, rate in (("boundary", "boundary"), ("failed", "failure"), ("warned", "warning")):
        if any(counts[kind]):
            yield "", kind, [Entry(text.percent(x)) for x in cell.measures[f"{rate}_rate"]]


def _table(cell: Cell, columns: list[Column], order: Sequence[int]) -> Table:
    rows = [
        Row([cell.estimators[e]], [c[2][e] for c in columns])
        for e in order
        if cell.measures["completed"][e]
    ]
    bounds = [c[2][len(cell.estimators) :] for c in columns]
    if any(bounds):
        rows.append(Row(["CR bound"], [x[0] if x else Entry("") for x in bounds], True))
    spans = [c[0] for c in columns]
    return Table([""], [c[1] for c in columns], {"": rows}, spans=spans)


def _weak(cell: Cell, trio: list[Shown], order: Sequence[int], marks: Marks) -> Iterator[Table]:
    """The three measures share an entry, and a prior's mark stands once, at its row."""
    forms = {"median": "{}", "mad": "[{}]", "coverage": "{}"}
    names = list(cell.weak)
    if not (
        trio := [x for k in forms for x in trio if x.name == k and x.has_figures([cell], names)]
    ):
        return
    order = [e for e in order if cell.measures["completed"][e]]
    columns = []
    for p in names:
        entries = [(forms[x.name], _short(x, cell, p, marks)) for x in trio]
        parts = [[form.format(own[e].value + own[e].mark) for form, own in entries] for e in order]
        columns.append(text.stack(parts))
    rows = [
        Row([cell.estimators[e] + PRIOR * cell.has_prior(e)], [Entry(c[r]) for c in columns])
        for r, e in enumerate(order)
    ]
    bounds = [Entry(digits.plain(cell.fact("cramer_rao", p))) for p in names]
    rows.append(Row(["CR bound"], bounds, True))
    what = " ".join(forms[x.name].format(x.heading) for x in trio)
    headings = [f"{p} = {notes.true_value(cell, p)}" for p in names]
    caption = f"Weakly identified: {what} (--measures {FULL} adds bias and RMSE)"
    yield Table([""], headings, {"": rows}, caption=caption)


def _short(shown: Shown, cell: Cell, parameter: str, marks: Marks) -> list[Entry]:
    """Two digits at most, and no prior's mark."""
    entries = []
    figures = shown.figures(cell, parameter)
    for entry, (value, error) in zip(marks.entries(shown, cell, parameter), figures, strict=True):
        short = entry.value
        if 0 < error < math.inf and math.isfinite(value) and not short.startswith(("<", ">")):
            least = (
                0.02 if shown.share else 0.2 * 10.0 ** math.floor(math.log10(abs(value) or error))
            )
            short = shown.entry(value, max(error, least)).value
        entries.append(Entry(short, mark=entry.mark.replace(PRIOR, "")))
    return entries
