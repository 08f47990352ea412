"""Many cells as a paper prints them: the factors are columns, and a cell is a row."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from mcstudy.analysis.cells import Cell, varying
from mcstudy.report import digits, notes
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
from mcstudy.report.sections import fits_table
from mcstudy.report.shown_measures import Annotator, ShownMeasure, by_output
from mcstudy.report.text import MISSING

_BLOCKS = 8  # the most parameters with a table each: a longer vector runs down one table
_WEAK = "‡"


class _Line(NamedTuple):
    labels: list[str]
    cell: Cell
    parameter: str | None


class _Figures(NamedTuple):
    """A measure on every line."""

    shown: ShownMeasure
    heading: str
    entries: dict[str, list[Entry]]  # by estimator, for those that have any
    alike: bool  # whether several estimators have the very same figures, as with one estimate
    largest_error: str


def compact(
    found: Sequence[Cell], shown: Sequence[ShownMeasure], medium: Medium, full: bool
) -> Section:
    factors = varying(found)
    ranks = [_ranks(levels) for levels in factors.values()]
    order = sorted(range(len(found)), key=lambda k: [rank[k] for rank in ranks])
    cases = [([notes.level(x[k]) for x in factors.values()], found[k]) for k in order]
    blocks: list[Paragraph | Table] = [Paragraph(notes.design(found))]
    blocks += [Paragraph(x, note=True) for x in notes.conditions(found[0].config)]
    (_, rest), *outputs = by_output(found[0], shown)
    for stub, lines, some in _blocks(list(factors), cases, rest):
        blocks += _table(stub, lines, some, medium)
    for name, some in outputs:
        blocks += _table(list(factors), [_Line(*case, None) for case in cases], some, medium, name)
    if key := _key(shown):
        blocks.append(Paragraph(key))
    if any(cell.measures["completed"].any() for cell in found):
        blocks.append(fits_table(found, notes.kinds_of_fits(found)))
    mark = f" ({_WEAK})" if any(x.name == "rmse" or x.weak for x in shown) else ""
    remarks = [*notes.about_all_bounds(found, mark, full), *notes.troubles(found)]
    if mark and not full and any(cell.weak for cell in found):
        remarks.insert(0, f"{_WEAK} Weakly identified: median and MAD stand for bias and RMSE.")
    blocks += [Paragraph(x, note=True) for x in remarks]
    title = f"{len(found):,} cases" if len(found) > 1 else found[0].scenario
    return Section(": ".join(filter(None, [title, notes.model(found)])), blocks)


def _ranks(levels: list[Any]) -> list[float]:
    """Numbers ascend, and other levels come in the order of the design."""
    if all(isinstance(x, int | float) and x == x for x in levels):
        return levels
    first = {key: k for k, key in enumerate(dict.fromkeys(map(repr, levels)))}
    return [first[repr(x)] for x in levels]


def _key(shown: Sequence[ShownMeasure]) -> str:
    said = ["Shares are in %."] if any(x.share for x in shown) else []
    if any(x.name == "se_ratio" != x.variable for x in shown):
        said.append("The SE ratio is model SE / empirical SE.")
    return " ".join(said)


def _blocks(
    stub: list[str], cases: list[tuple[list[str], Cell]], shown: Sequence[ShownMeasure]
) -> Iterator[tuple[list[str], list[_Line], Sequence[ShownMeasure]]]:
    names = list(dict.fromkeys(name for _, cell in cases for name in cell.known))
    each = shown if len(names) == 1 else [x for x in shown if not x.of_fits]
    if len(names) > _BLOCKS:
        lines = [_Line([*labels, p], cell, p) for labels, cell in cases for p in cell.known]
        yield [*stub, "parameter"], lines, each
    else:
        for p in names:  # a cell without any result keeps its row
            lines = [_Line(x, c, p) for x, c in cases if p in c.known or not c.known]
            apart = any(x.weak for x in each)  # the weak cases have other measures
            for weak in (False, True):
                if own := [x for x in lines if (apart and p in x.cell.weak) == weak]:
                    yield stub, own, each
    if len(names) != 1:
        yield stub, [_Line(*case, None) for case in cases], [x for x in shown if x.of_fits]


def _table(
    stub: list[str],
    lines: list[_Line],
    shown: Sequence[ShownMeasure],
    medium: Medium,
    output: str = "",
) -> Iterator[Paragraph | Table]:
    """In the shortest arrangement that fits, with the Monte Carlo errors if they do."""
    each = len(lines[0].cell.estimators) if lines else 1
    total, lines = len(lines), lines[: medium.results and max(medium.results // each, 1)]
    found = list({id(line.cell): line.cell for line in lines}.values())
    names = list(dict.fromkeys(line.parameter for line in lines if line.parameter is not None))
    annotator = Annotator(found, names, shown)
    if not (figures := [x for one in shown if (x := _figures(one, lines, annotator)).entries]):
        return
    if len(lines) < total:
        cut = f"The next table has each estimator's first {len(lines):,} results of {total:,}."
        yield Paragraph(f"{cut} A report in CSV or Markdown has them all.", note=True)
    caption, facts = _facts(
        lines, names, any(x.shown.name == "rmse" or x.shown.weak for x in figures)
    )
    caption = caption or output
    # The errors of quantiles differ too much for the largest to stand for them.
    ways = [False] if any(x.shown.probability for x in figures) else [False, True]
    largest = [f"{x.heading} {x.largest_error}" for x in figures if x.largest_error]
    errors = f"Largest Monte Carlo standard errors: {', '.join(largest)}." if largest else ""
    if caption and any(x.shown.weak for x in figures):
        caption += "; weakly identified"
    arrangements = [_side_by_side, _stacked]
    if found[0].config.options:
        arrangements = [_stacked]
    if len(found[0].estimators) == 1:
        arrangements = [_stacked]
        caption = "; ".join(filter(None, [caption, f"estimator {found[0].estimators[0]}"]))
    tried = []
    for arrange in arrangements:
        full = arrange(stub, lines, facts, figures)
        full = full._replace(caption=caption, footnote=annotator.footnote())
        for bare in ways:
            table = _without_errors(full, errors) if bare else full
            if (panels := len(medium.panels(table))) == 1:
                yield table
                return
            tried.append((panels * len(table.rows), table))
    yield min(tried, key=lambda pair: pair[0])[1]


def _figures(shown: ShownMeasure, lines: list[_Line], annotator: Annotator) -> _Figures:
    numbers = list(zip(*(shown.figures(x.cell, x.parameter) for x in lines), strict=True))
    texts = list(zip(*(annotator.entries(shown, x.cell, x.parameter) for x in lines), strict=True))
    having = [e for e, own in enumerate(numbers) if not all(math.isnan(x) for x, _ in own)]
    alike = len(having) == len(numbers) > 1 and all(
        texts[e] == texts[0] and all(map(_same, numbers[e], numbers[0])) for e in having[1:]
    )
    errors = [
        (error, entry.error)
        for e in having
        for (_, error), entry in zip(numbers[e], texts[e], strict=True)
        if entry.error and not math.isnan(error)
    ]
    entries = {lines[0].cell.estimators[e]: list(texts[e]) for e in having}
    return _Figures(
        shown, annotator.heading(shown), entries, alike, max(errors, default=(0, ""))[1]
    )


def _same(a: tuple[float, float], b: tuple[float, float]) -> bool:
    return math.isclose(a[0], b[0]) or (math.isnan(a[0]) and math.isnan(b[0]))


def _facts(lines: list[_Line], names: list[str], bound: bool) -> tuple[str, dict[str, list[Entry]]]:
    """The caption, and the columns that belong to no estimator."""
    if not names:
        return "", {}
    caption, facts = names[0] if len(names) == 1 else "", {}
    truths = [notes.true_value(x.cell, str(x.parameter)) for x in lines]
    factors = lines[0].cell.factors
    same = [f for f in factors if truths == [notes.level(x.cell.factors.get(f)) for x in lines]]
    if set(truths) == {"varies"}:
        varies = "the true value varies from sample to sample"
        caption = f"{caption}: {varies}" if caption else varies
    elif caption and truths[0] != MISSING and len(set(truths)) == 1:
        caption += f": true value {truths[0]}"
    elif caption and same and set(truths) != {MISSING}:
        if same[0] != caption:
            caption += f": the true value is the factor {same[0]}"
    elif set(truths) != {MISSING}:
        facts["truth"] = list(map(Entry, truths))
    bounds = list(map(_bound, lines)) if bound else []
    if any(x.value != MISSING for x in bounds):
        facts["CR bound"] = bounds
    return caption, facts


def _bound(line: _Line) -> Entry:
    if line.parameter not in line.cell.known:
        return Entry(MISSING)
    bound = line.cell.fact("cramer_rao", line.parameter)
    weak = not math.isnan(bound) and line.parameter in line.cell.weak
    return Entry(digits.plain(bound), mark=_WEAK if weak else "")


def _down(lines: list[_Line], entries: list[Entry], **place: Level) -> Iterator[Placed]:
    """An entry for each line."""
    for k, (line, entry) in enumerate(zip(lines, entries, strict=True)):
        yield place | {"case": Level(k, tuple(line.labels))}, entry


def _placed_facts(
    lines: list[_Line], facts: dict[str, list[Entry]], **place: Level
) -> Iterator[Placed]:
    """They come before the measures."""
    for k, (name, entries) in enumerate(facts.items(), -len(facts)):
        yield from _down(lines, entries, measure=Level(k, (name,)), **place)


def _side_by_side(
    stub: list[str], lines: list[_Line], facts: dict[str, list[Entry]], figures: list[_Figures]
) -> Table:
    placed = list(_placed_facts(lines, facts))
    for k, x in enumerate(figures):
        own = list(x.entries.items())
        if x.alike:
            own = [("both" if len(own) == 2 else "all", own[0][1])]
        for e, (name, entries) in enumerate(own):
            placed += _down(
                lines, entries, measure=Level(k, (x.heading,)), estimator=Level(e, (name,))
            )
    return pivot(placed, stub, rows=["case"], columns=["measure", "estimator"])


def _stacked(
    stub: list[str], lines: list[_Line], facts: dict[str, list[Entry]], figures: list[_Figures]
) -> Table:
    every = lines[0].cell.estimators
    names = [name for name in every if any(name in x.entries for x in figures)]
    named, labels = _estimator_columns(lines[0].cell, names)
    placed = list(_placed_facts(lines, facts, estimator=Level(0, labels[0])))
    for k, x in enumerate(figures):
        for e, name in enumerate(names):
            entries = x.entries.get(name, [Entry(MISSING)] * len(lines))
            placed += _down(
                lines, entries, measure=Level(k, (x.heading,)), estimator=Level(e, labels[e])
            )
    table = pivot(placed, stub + named, rows=["case", "estimator"], columns=["measure"])
    return table._replace(spans=[""] * len(table.columns))  # so that the figures are aligned


def _estimator_columns(cell: Cell, names: list[str]) -> tuple[list[str], list[tuple[str, ...]]]:
    """The headings, and each estimator's labels. A variant has a column for each option."""
    if len(cell.estimators) == 1:
        return [], [()]
    rows = [cell.config.options.get(name, {}) for name in names]
    options = list(dict.fromkeys(option for row in rows for option in row))
    labels = [
        (cell.config.variant_of.get(name, name), *(notes.level(row.get(x)) for x in options))
        for name, row in zip(names, rows, strict=True)
    ]
    return ["estimator", *options], labels


def _without_errors(table: Table, largest: str) -> Table:
    rows = [
        Row(row.labels, [Entry(x.value, "", x.mark) for x in row.entries]) for row in table.rows
    ]
    return table._replace(groups={"": rows}, footnote=f"{largest} {table.footnote}".strip())
