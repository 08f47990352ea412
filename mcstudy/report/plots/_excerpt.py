"""As much of a large study as a page's plots can show: more is slow to draw, and unreadable."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from functools import cached_property

from mcstudy.analysis.cells import Cell, Fits
from mcstudy.analysis.findings import main_ranking
from mcstudy.report.text import listed

MOST = 12  # parameters, and estimators


@dataclass(frozen=True, eq=False)
class _OfSome(Cell):
    """A cell with only some of its estimators, for plots alone."""

    picks: list[int] = field(default_factory=list)

    @cached_property
    def estimators(self) -> list[str]:
        labels = self.reader.labels("estimator")
        return [str(labels[e]) for e in self.picks]

    def fits(self) -> Fits:
        return Fits(*(x[self.picks] for x in super().fits()))


def leading(found: list[Cell]) -> list[int]:
    """The positions of the estimators to plot, or none if all can be."""
    if not found or len(found[0].estimators) <= MOST:
        return []
    order = [*main_ranking(found).order, *range(len(found[0].estimators))]
    return sorted(list(dict.fromkeys(order))[:MOST])


def excerpt(found: list[Cell], picks: list[int]) -> tuple[list[Cell], str]:
    """The cells with these estimators and their first parameters, and words on what is left out."""
    said = []
    # Those that are tested or have a true value go before the others.
    names = [name for cell in found for name in (*cell.tests, *cell.parameters)]
    names = list(dict.fromkeys([*names, *(name for cell in found for name in cell.answered)]))
    if len(names) > MOST:
        found = [cell.only(names[:MOST]) for cell in found]
        said.append(f"{MOST} of the {len(names):,} parameters")
    if picks:
        said.append(f"{MOST} of the {len(found[0].estimators):,} estimators (the best, if ranked)")
        found = [_of_some(cell, picks) for cell in found]
    return found, listed(said)


def _of_some(cell: Cell, picks: list[int]) -> Cell:
    own = {x.name: getattr(cell, x.name) for x in fields(cell)}
    own["measures"] = {name: x[picks] for name, x in cell.measures.items()}
    return _OfSome(**own, picks=picks)
