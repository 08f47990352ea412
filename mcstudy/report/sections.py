"""The section on one scenario at one n, whose tables have a row for each estimator."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence

from mcstudy.analysis.cells import Cell, runtimes, tallies
from mcstudy.report import digits, notes, text
from mcstudy.report.blocks import (
    Entry,
    Level,
    Medium,
    Paragraph,
    Placed,
    Row,
    Section,
    Table,
    pivot,
)
from mcstudy.report.shown_measures import FULL, PRIOR, Annotator, ShownMeasure, by_output

_TOGETHER = {"bias": "{}", "rmse": "({})", "mad": "[{}]"}  # in one entry, where room is short
# The rows that are no estimator's.
_TRUTH = Level(-math.inf, ("true value",), reference=True)
_BOUND = Level(math.inf, (notes.BOUND,), reference=True)
_SHORT_BOUND = _BOUND._replace(labels=("CR bound",))


def section(
    cell: Cell,
    case: int,
    shown: Sequence[ShownMeasure],
    tallied: Sequence[str],
    medium: Medium,
    order: Sequence[int] | None,
) -> Section:
    """`order` ranks the estimators in the default layout, and is None in any other."""
    blocks: list[Paragraph | Table] = [Paragraph(notes.design([cell]))]
    blocks += [Paragraph(x, note=True) for x in notes.conditions(cell.config)]
    started, own = cell.measures["completed"].any(), [x for x in shown if not x.of_fits]
    if started and order is not None and cell.weak and medium.dense:
        blocks += brief_tables(cell, shown, order, medium)
    elif started:
        if order is None or not cell.weak:
            names = cell.known
            if cell.config.fitting.estimands and cell.answered:  # other families give only those
                names = cell.answered
            blocks += _of_parameters(cell, own, names, medium.dense)
        else:
            blocks += _apart(cell, own, order, medium)
        blocks += _of_fits(cell, [x for x in shown if x.of_fits])
        blocks.append(fits_table([cell], tallied))
    remarks = [*notes.weak(cell).values()] if order is None or not medium.dense else []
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


def _down(
    cell: Cell, entries: Sequence[Entry], order: Sequence[int] | None = None, **place: Level
) -> Iterator[Placed]:
    """The entries of those estimators that have completed a fit."""
    for k, e in enumerate(range(len(entries)) if order is None else order):
        if cell.measures["completed"][e]:
            yield place | {"estimator": Level(k, (cell.estimators[e],))}, entries[e]


# A column for each parameter, and a group of rows for each measure.


def _heading(shown: ShownMeasure, annotator: Annotator) -> str:
    if shown.name == "se_ratio" != shown.variable:
        return "model SE / empirical SE"
    return f"{annotator.heading(shown)}, in %" if shown.share else annotator.heading(shown)


def _apart(
    cell: Cell, shown: list[ShownMeasure], order: Sequence[int], medium: Medium
) -> Iterator[Table]:
    """What is identified, in the shorter arrangement if that fits, and then what is not."""
    strong = [p for p in cell.known if p not in cell.weak]
    short = measures_across(cell, [x for x in shown if x.name != "mad"], strong, order)
    fits = short.columns and len(medium.panels(short)) == 1
    for table in [short] if fits else _of_parameters(cell, shown, strong, dense=False):
        yield table._replace(caption="Identified")
    for table in _of_parameters(cell, shown, list(cell.weak), dense=False):
        yield table._replace(caption="Weakly identified")


def _of_fits(cell: Cell, shown: list[ShownMeasure]) -> Iterator[Table]:
    for caption, some in by_output(cell, [x for x in shown if x.has_figures([cell], [None])]):
        annotator = Annotator([cell], [], some)
        placed: list[Placed] = []
        for k, x in enumerate(some):
            measure = Level(k, (_heading(x, annotator),))
            placed += _down(cell, annotator.entries(x, cell, None), measure=measure)
        if placed:
            table = pivot(placed, [""], rows=["estimator"], columns=["measure"])
            yield table._replace(caption=caption, footnote=annotator.footnote())


def _of_parameters(
    cell: Cell, shown: list[ShownMeasure], among: list[str], dense: bool
) -> Iterator[Table]:
    bounds = dict(zip(cell.known, cell.facts["cramer_rao"].tolist(), strict=True))
    bounds = {name: x for name, x in bounds.items() if not math.isnan(x)}
    shown = [x for x in shown if x.has_figures([cell], among)]

    def having(some: list[ShownMeasure]) -> list[str]:
        bounded = bounds if any(x.name == "rmse" for x in some) else {}
        return [p for p in among if p in bounded or any(x.has_figures([cell], [p]) for x in some)]

    def table(some: list[ShownMeasure], truth: bool) -> Table:
        names = having(some)
        annotator = Annotator([cell], names, some)
        values = [notes.true_value(cell, p) for p in names]
        placed: list[Placed] = []
        for j, p in enumerate(names):
            column = {"parameter": Level(j, (p,))}
            bound = Entry(digits.plain(bounds.get(p, math.nan)))
            if truth and set(values) != {text.MISSING}:
                placed.append((column | {"estimator": _TRUTH}, Entry(values[j])))
            if any(x.weak for x in some):
                placed.append((column | {"estimator": _BOUND}, bound))
            for k, x in enumerate(some):
                place = column | {"measure": Level(k, (_heading(x, annotator),))}
                placed += _down(cell, annotator.entries(x, cell, p), None, **place)
                if x.name == "rmse" and bounds.keys() & names:
                    placed.append((place | {"estimator": _BOUND}, bound))
        made = pivot(placed, [""], rows=["estimator"], columns=["parameter"], groups=["measure"])
        return made._replace(footnote=annotator.footnote())

    if any(x.probability for x in shown):  # a table of quantiles has them side by side
        of_law = [x for x in shown if x.probability or x.name in ("mean", "empirical_se")]
        yield from _of_parameters(cell, [x for x in shown if x not in of_law], among, dense)
        yield measures_across(cell, of_law, among, range(len(cell.estimators)))
        return
    if not dense:
        yield from [table(shown, True)] if shown else []
        return
    together = [x for name in _TOGETHER for x in shown if x.name == name]
    if len(shown) > 1 and not together and any(x.variable in cell.custom for x in shown):
        yield measures_across(cell, shown, among, range(len(cell.estimators)))
        return
    parts = [[x] for x in shown if x not in together or len(together) == 1]
    if len(together) > 1:
        parts.insert(0, together)
    untold = not notes.scenario(cell).get("params")  # else the title has the true values
    for k, some in enumerate(parts):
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


# Where room is short: a row for each estimator, with its measures across it.


def measures_across(
    cell: Cell, shown: Sequence[ShownMeasure], names: Sequence[str], order: Sequence[int]
) -> Table:
    """Under each of these parameters, its measures."""
    annotator = Annotator([cell], names, shown)
    table = _across(_placed_measures(cell, shown, annotator, names, order))
    return table._replace(footnote=annotator.footnote())


def brief_tables(
    cell: Cell, shown: Sequence[ShownMeasure], order: Sequence[int], medium: Medium
) -> Iterator[Table]:
    """The fits and what is identified in one table, and what is not in another."""
    for bias in (True, False, True):  # it goes only if that saves a fold
        omitted = ["se_ratio", "mad"] if bias else ["se_ratio", "mad", "bias"]
        some = [x for x in shown if not x.of_fits and x.name not in omitted]
        annotator = Annotator([cell], cell.known, some)
        names = [p for p in cell.known if p not in cell.weak]
        placed: list[Placed] = []
        for k, (heading, entries) in enumerate(_columns_of_fits(cell, shown, annotator)):
            placed += _down(
                cell, entries, order, parameter=Level(-1, ()), measure=Level(k, (heading,))
            )
        for place, entry in _placed_measures(cell, some, annotator, names, order):
            placed.append((place, entry._replace(error="")))
        first = _across(placed)
        if len(medium.panels(first)) == 1:
            break
    trio = [x for x in shown if x.name in ("median", "mad", "coverage") and x.weak is not False]
    rest = [x for x in shown if not x.of_fits and x.weak is None and x not in trio]
    more = _across(_placed_measures(cell, rest, annotator, list(cell.weak), order))
    tables = [first] if first.columns else []
    tables += _weak(cell, trio, order, annotator)
    if more.columns:
        tables.append(more)
    yield from tables[:-1]
    yield from (x._replace(footnote=annotator.footnote()) for x in tables[-1:])


def _across(placed: Iterable[Placed]) -> Table:
    return pivot(placed, [""], rows=["estimator"], columns=["parameter", "measure"])


def _placed_measures(
    cell: Cell,
    shown: Sequence[ShownMeasure],
    annotator: Annotator,
    names: Sequence[str],
    order: Sequence[int],
) -> Iterator[Placed]:
    for j, p in enumerate(names):
        truth = notes.true_value(cell, p)
        span = p if truth in (text.MISSING, "varies") else f"{p} = {truth}"
        for k, x in enumerate(x for x in shown if x.has_figures([cell], [p])):
            heading = f"{annotator.heading(x)} %" if x.share else annotator.heading(x)
            if x.name == "coverage":
                heading = "cover %"
            place = {"parameter": Level(j, (span,)), "measure": Level(k, (heading,))}
            yield from _down(cell, annotator.entries(x, cell, p), order, **place)
            if x.name == "rmse" and not math.isnan(bound := cell.fact("cramer_rao", p)):
                yield place | {"estimator": _SHORT_BOUND}, Entry(digits.plain(bound))


def _columns_of_fits(
    cell: Cell, shown: Sequence[ShownMeasure], annotator: Annotator
) -> Iterator[tuple[str, list[Entry]]]:
    """Each one's heading, and its entry for each estimator."""
    for x in shown:
        if x.of_fits and x.has_figures([cell], [None]):
            yield x.heading, annotator.entries(x, cell, None)
    if not all(map(math.isnan, runtimes := cell.measures["runtime"])):
        yield "runtime", [Entry(text.duration(x)) for x in runtimes]
    counts = cell.tallies
    if counts["valid"] != counts["completed"]:
        yield "valid", [Entry(f"{x:,}") for x in counts["valid"]]
    for kind, rate in (("boundary", "boundary"), ("failed", "failure"), ("warned", "warning")):
        if any(counts[kind]):
            yield kind, [Entry(text.percent(x)) for x in cell.measures[f"{rate}_rate"]]


def _weak(
    cell: Cell, trio: list[ShownMeasure], order: Sequence[int], annotator: Annotator
) -> Iterator[Table]:
    """The three measures share an entry, and a prior's mark stands once, at its row."""
    forms = {"median": "{}", "mad": "[{}]", "coverage": "{}"}
    names = list(cell.weak)
    if not (
        trio := [x for k in forms for x in trio if x.name == k and x.has_figures([cell], names)]
    ):
        return
    order = [e for e in order if cell.measures["completed"][e]]
    labels = [x + PRIOR if cell.has_prior(e) else x for e, x in enumerate(cell.estimators)]
    placed: list[Placed] = []
    for j, p in enumerate(names):
        column = {"parameter": Level(j, (f"{p} = {notes.true_value(cell, p)}",))}
        entries = [(forms[x.name], _short(x, cell, p, annotator)) for x in trio]
        parts = [[form.format(own[e].value + own[e].mark) for form, own in entries] for e in order]
        for k, (e, joined) in enumerate(zip(order, text.stack(parts), strict=True)):
            placed.append((column | {"estimator": Level(k, (labels[e],))}, Entry(joined)))
        bound = Entry(digits.plain(cell.fact("cramer_rao", p)))
        placed.append((column | {"estimator": _SHORT_BOUND}, bound))
    what = " ".join(forms[x.name].format(x.heading) for x in trio)
    caption = f"Weakly identified: {what} (--measures {FULL} adds bias and RMSE)"
    yield pivot(placed, [""], rows=["estimator"], columns=["parameter"])._replace(caption=caption)


def _short(shown: ShownMeasure, cell: Cell, parameter: str, annotator: Annotator) -> list[Entry]:
    """Two digits at most, and no prior's mark."""
    entries = []
    figures = shown.figures(cell, parameter)
    usual = annotator.entries(shown, cell, parameter)
    for entry, (value, error) in zip(usual, figures, strict=True):
        short = entry.value
        if 0 < error < math.inf and math.isfinite(value) and not short.startswith(("<", ">")):
            least = (
                0.02 if shown.share else 0.2 * 10.0 ** math.floor(math.log10(abs(value) or error))
            )
            short = shown.entry(value, max(error, least)).value
        entries.append(Entry(short, mark=entry.mark.replace(PRIOR, "")))
    return entries
