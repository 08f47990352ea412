"""Which variant of a function is best where, in sentences and as a table."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from mcstudy.analysis.cells import Cell, varying
from mcstudy.analysis.ranking import Ranking
from mcstudy.report import notes
from mcstudy.report.blocks import Entry, Row, Section, Table
from mcstudy.report.text import MISSING, listed

_NAMED = 3  # the most cases that a sentence names one by one


def sentences(function: str, cases: Sequence[Ranking]) -> Iterator[str]:
    """`cases` rank its variants, each in one cell."""
    every, winners = [x.cells[0] for x in cases], dict[int, list[Cell]]()
    for case in cases:
        winners.setdefault(case.best, []).append(case.cells[0])
    parts = [f"{_setting(every[0], e)}{_where(own, every)}" for e, own in winners.items()]
    lead = "seems" if all(x.tied for x in cases) else "is"
    said = f"The best setting of {function} {lead} {listed(parts, '; ', '; ', most=len(parts))}."
    if len(cases) == 1 and cases[0].tied:
        said += f" It cannot be told from {_tied(cases[0])}."
    elif unsure := [x.cells[0] for x in cases if x.tied]:
        said += f" Another cannot be told from it{_where(unsure, every)}."
    yield said
    for option in dict.fromkeys(name for case in cases for name in _at_an_end(case)):
        own = [case.cells[0] for case in cases if option in _at_an_end(case)]
        yield (
            f"The best {option}{_where(own, every)} is at an end of those tried, so one beyond it "
            "may be better still."
        )


def section(function: str, cases: Sequence[Ranking]) -> Section:
    factors = varying([x.cells[0] for x in cases])
    rows = [
        Row(
            [*(notes.level(x[k]) for x in factors.values()), _setting(case.cells[0], case.best)],
            [Entry(_tied(case) or MISSING)],
        )
        for k, case in enumerate(cases)
    ]
    table = Table([*factors, "best"], ["cannot be told from it"], {"": rows})
    return Section(f"The settings of {function}, by {cases[0].criterion.measure.heading}", [table])


def _setting(cell: Cell, e: int) -> str:
    options = cell.config.options[cell.estimators[e]]
    return ", ".join(f"{name} = {notes.level(level)}" for name, level in options.items())


def _tied(case: Ranking) -> str:
    return listed([_setting(case.cells[0], e) for e in case.tied], "; ", "; ", most=_NAMED)


def _where(some: Sequence[Cell], every: Sequence[Cell]) -> str:
    """By the levels of one factor, if those make up just these cells."""
    if len(some) == len(every):
        return " in every case" if len(every) > 1 else ""
    for name, levels in varying(every).items():
        texts = list(map(notes.level, levels))
        own = dict.fromkeys(x for x, cell in zip(texts, every, strict=True) if cell in some)
        if sum(x in own for x in texts) == len(some):
            return f" {'in' if name == 'scenario' else f'at {name} ='} {listed(list(own))}"
    if len(some) <= _NAMED:
        return f" in {listed([f'({cell.label})' for cell in some])}"
    return f" in {len(some):,} of {len(every):,} cases"


def _at_an_end(case: Ranking) -> list[str]:
    """The options, of three or more numbers, in which a clear best has the largest or smallest.

    A smallest of 0 is left out, as few options go below that.
    """
    cell, found = case.cells[0], []
    rows = [cell.config.options[cell.estimators[e]] for e in case.entrants]
    for name, best in cell.config.options[cell.estimators[case.best]].items():
        levels = {row[name] for row in rows if name in row}
        numeric = len(levels) > 2 and all(type(x) in (int, float) for x in levels)
        if numeric and not case.tied and best != 0 and best in (min(levels), max(levels)):
            found.append(name)
    return found
