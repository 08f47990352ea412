"""What a verdict says of estimates and outputs that have no true value to be ranked by."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import islice

from mcstudy.analysis.cells import Cell
from mcstudy.analysis.findings import Findings
from mcstudy.report.shown_measures import ShownMeasure, by_output, distributions
from mcstudy.report.text import listed

_SENTENCES = 4  # the most; the tables have the rest


def figures(every: Sequence[Cell]) -> Iterator[str]:
    """In place of a ranking."""
    said = list(islice(_sentences(every), _SENTENCES + 1))
    yield from said[:_SENTENCES]
    if not said:
        yield "No estimate has a true value, so nothing is ranked."
    elif said[_SENTENCES:]:
        yield "The tables have the others."


def hint(found: Findings) -> Iterator[str]:
    """How to get a ranking, where there are estimators to compare and outputs to do it by."""
    first, ranking = found.cells[0], found.rankings[0].ranking
    if first.outputs and first.current[1:] and not (ranking.parts or ranking.criterion.asked):
        name = first.outputs[0]
        yield f'rank_by="{name}" would rank them by its mean, or "-{name}" if more is better.'


def _sentences(every: Sequence[Cell]) -> Iterator[str]:
    first, shown = every[0], distributions(every)
    (_, rest), *outputs = by_output(first, shown)
    names = dict.fromkeys(name for cell in every for name in cell.answered)
    subjects = [(name, [x for x in rest if not x.of_fits]) for name in names]
    subjects += [*outputs, *((x.name, [x]) for x in rest if x.of_fits)]
    over = f" over {len(every):,} cases" if len(every) > 1 else ""
    for name, own in subjects:
        spans = {first.estimators[e]: [_span(x, every, name, e) for x in own] for e in first.current}
        spans = {who: each for who, each in spans.items() if any(each)}
        if len(own) > 1:
            for who, each in spans.items():
                parts = [f"{x.heading} {span}" for x, span in zip(own, each, strict=True) if span]
                source = f" from {who}" if first.current[1:] else ""
                yield f"The distribution of {name}{source}{over}: {', '.join(parts)}."
        elif spans:
            parts = [f"{span} for {who}" for who, (span,) in spans.items()]
            yield f"The mean {name}{over} is {listed(parts, most=_SENTENCES)}."


def _span(shown: ShownMeasure, every: Sequence[Cell], name: str, e: int) -> str:
    """An estimator's figure, or the range of its figures; empty if it has none."""
    own = [x for cell in every if not math.isnan((x := shown.figures(cell, name)[e])[0])]
    ends = [min(own), max(own)] if own else []
    return " to ".join(dict.fromkeys(shown.entry(*x).value for x in ends))
