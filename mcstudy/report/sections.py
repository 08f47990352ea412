"""One scenario at one n, with a column for each parameter and a row for each estimator."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from mcstudy.analysis.cells import Cell, runtimes, tallies
from mcstudy.report import digits, notes, text
from mcstudy.report.across import across, brief
from mcstudy.report.blocks import Entry, Medium, Paragraph, Row, Section, Table
from mcstudy.report.choice import Marks, Shown

_TOGETHER = {"bias": "{}", "rmse": "({})", "mad": "[{}]"}  # in one entry, where room is short


def section(
    cell: Cell,
    case: int,
    shown: Sequence[Shown],
    tallied: Sequence[str],
    medium: Medium,
    order: Sequence[int] | None,
) -> Section:
    """`order` ranks the estimators in the default layout, and is None in any other."""
    blocks: list[Paragraph | Table] = [Paragraph(notes.design([cell]))]
    blocks += [Paragraph(x, note=True) for x in notes.conditions(cell.settings)]
    started, own = cell.measures["completed"].any(), [x for x in shown if not x.of_fits]
    if started and order is not None and cell.weak and medium.dense:
        blocks += brief(cell, shown, order, medium)
    elif started:
        if order is None or not cell.weak:
            blocks += _of_parameters(cell, own, cell.known, medium.dense)
        else:
            blocks += _apart(cell, own, order, medium)
        blocks += _of_fits(cell, [x for x in shown if x.of_fits])
        blocks.append(fits_table([cell], tallied))
    remarks = [*notes.weak(cell).values()] * (order is None or not medium.dense)
    remarks += [*notes.about_the_bound(cell, order is None), *notes.troubles([cell])]
    blocks += [Paragraph(x, note=True) for x in remarks]
    return Section(": ".join(filter(None, [cell.scenario, notes.model([cell])])), blocks, case)


def fits_table(found: Sequence[Cell], tallied: Sequence[str]) -> Table:
    """How each estimator's fits ended, in all these cells."""
    counts, runtime = tallies(found), runtimes(found)

    def shown(kind: str, e: int) -> str:
        if kind == "runtime":
            return text.duration(runtime[e])
        if not (count := counts[kind][e]) or kind in ("completed", "valid"):
            return f"{count:,}"
        return f"{count:,} = {text.percent(count / counts['completed'][e])}"

    rows = [
        Row([name], [Entry(shown(kind, e)) for kind in tallied])
        for e, name in enumerate(found[0].estimators)
    ]
    done = "replications" if len(found) == 1 else "in all cases"
    return Table(["fits"], [done, *tallied[1:]], {"": rows})


def _rows(cell: Cell, columns: list[list[Entry]]) -> list[Row]:
    done = cell.measures["completed"]
    return [Row([x], [c[e] for c in columns]) for e, x in enumerate(cell.estimators) if done[e]]


def _heading(shown: Shown, marks: Marks) -> str:
    if shown.name == "se_ratio" != shown.variable:
        return "model SE / empirical SE"
    return marks.heading(shown) + ", in %" * shown.share


def _apart(cell: Cell, shown: list[Shown], order: Sequence[int], medium: Medium) -> Iterator[Table]:
    """What is identified, in the shorter arrangement if that fits, and then what is not."""
    strong = [p for p in cell.known if p not in cell.weak]
    short = across(cell, [x for x in shown if x.name != "mad"], strong, order)
    fits = short.columns and len(medium.panels(short)) == 1
    for table in [short] if fits else _of_parameters(cell, shown, strong, dense=False):
        yield table._replace(caption="Identified")
    for table in _of_parameters(cell, shown, list(cell.weak), dense=False):
        yield table._replace(caption="Weakly identified")


def _of_fits(cell: Cell, shown: list[Shown]) -> Iterator[Table]:
    if shown := [x for x in shown if x.has_figures([cell], [None])]:
        marks = Marks([cell], [], shown)
        rows = _rows(cell, [marks.entries(x, cell, None) for x in shown])
        yield Table([""], [_heading(x, marks) for x in shown], {"": rows})


def _of_parameters(
    cell: Cell, shown: list[Shown], among: list[str], dense: bool
) -> Iterator[Table]:
    bounds = dict(zip(cell.known, cell.facts["cramer_rao"].tolist(), strict=True))
    bounds = {name: x for name, x in bounds.items() if not math.isnan(x)}
    shown = [x for x in shown if x.has_figures([cell], among)]

    def having(some: list[Shown]) -> list[str]:
        bounded = bounds if any(x.name == "rmse" for x in some) else {}
        return [p for p in among if p in bounded or any(x.has_figures([cell], [p]) for x in some)]

    def table(some: list[Shown], truth: bool) -> Table:
        names, groups = having(some), {}
        marks, values = Marks([cell], names, some), [notes.true_value(cell, p) for p in names]
        if truth and set(values) != {text.MISSING}:
            groups[""] = [Row(["true value"], list(map(Entry, values)), True)]
        entries = [Entry(digits.plain(bounds.get(p, math.nan))) for p in names]
        if any(x.weak for x in some):
            groups.setdefault("", []).append(Row([notes.BOUND], entries, True))
        for x in some:
            rows = _rows(cell, [marks.entries(x, cell, p) for p in names])
            if x.name == "rmse" and bounds.keys() & names:
                rows.append(Row([notes.BOUND], entries, True))
            groups[_heading(x, marks)] = rows
        return Table([""], names, groups, marks.footnote())

    if not dense:
        yield from [table(shown, True)] if shown else []
        return
    together = [x for name in _TOGETHER for x in shown if x.name == name]
    if len(shown) > 1 and not together and any(x.variable in cell.custom for x in shown):
        yield across(cell, shown, among, range(len(cell.estimators)))
        return
    parts = [[x] for x in shown if x not in together or len(together) == 1]
    untold = not notes.scenario(cell).get("params")  # else the title has the true values
    for k, some in enumerate([together] * (len(together) > 1) + parts):
        yield _joined(table(some, untold and not k), [x.name for x in some])


def _joined(table: Table, names: list[str]) -> Table:
    """With the heading in the corner. Measures that share an entry lose their errors."""
    truth = table.groups.get("", [])
    groups = {heading: rows for heading, rows in table.groups.items() if heading}
    if len(names) == 1:
        ((corner, rows),) = groups.items()
        if names == ["se_ratio"]:  # its errors would fold a wide table once more
            rows = [x._replace(entries=[Entry(y.value) for y in x.entries]) for x in rows]
        return table._replace(stub=[corner], groups={"": truth + rows})
    forms, longest = [_TOGETHER[name] for name in names], max(groups.values(), key=len)

    def part(form: str, rows: list[Row], k: int) -> list[str]:
        own = [row.entries[k] for row in rows]
        room = max(len(x.mark) for x in own)
        texts = [form.format(x.value) + x.mark.ljust(room) for x in own]
        return texts + [""] * (len(longest) - len(rows))

    columns = []
    for k in range(len(table.columns)):
        parts = (part(form, rows, k) for form, rows in zip(forms, groups.values(), strict=True))
        columns.append(text.stack(list(zip(*parts, strict=True))))
    rows = [x._replace(entries=[Entry(c[r]) for c in columns]) for r, x in enumerate(longest)]
    corner = " ".join(map(str.format, forms, groups))
    return table._replace(stub=[corner], groups={"": truth + rows})
