"""The measures that a table can show, and which of them it does."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from mcstudy.analysis.cells import Cell
from mcstudy.analysis.measures import MEASURES, NEWER
from mcstudy.report import digits, notes
from mcstudy.report.blocks import Entry
from mcstudy.report.text import percent
from mcstudy.study.errors import StudyError, unknown

SOME, SIZE, PRIOR = "*", "†", "§"
FULL = "full"  # in place of measures: the usual ones for every parameter, as papers print them
_RUNAWAY = 100  # times the true value or the bound: such a figure marks where a search stopped


@dataclass(frozen=True)
class ShownMeasure:
    """A measure in a table."""

    name: str
    heading: str
    variable: str
    of_fits: bool = False  # it has no parameter
    output: int | None = None
    only: Collection[str] | None = None  # the parameters that it applies to, if not all
    weak: bool | None = None  # whether only to the weakly identified ones, or only to the others
    capped: bool = False  # whether a runaway figure is cut short
    share: bool = False  # whether it is shown in %

    def figures(self, cell: Cell, parameter: str | None) -> list[tuple[float, float]]:
        """Each estimator's value and Monte Carlo error."""
        if self.of_fits:
            at = self.output
        elif (
            parameter in cell.position
            and (self.only is None or parameter in self.only)
            and self.weak in (None, parameter in cell.weak)
        ):
            at = cell.position[parameter]
        else:
            return [(math.nan, math.nan)] * len(cell.estimators)
        values = cell.measures[self.variable]
        if at is None:
            errors = cell.errors_of_fits(self.variable)
        else:
            values, errors = values[:, at], cell.measures[f"{self.variable}_mcse"][:, at]
        if self.name == "se_ratio" != self.variable:
            values = values + 1
        return list(zip(values.tolist(), errors.tolist(), strict=True))

    def entry(self, value: float, mcse: float) -> Entry:
        shown, error = (digits.share if self.share else digits.parts)(value, mcse)
        return Entry(shown, "" if self.variable == "runtime" else error)

    def has_figures(self, found: Sequence[Cell], parameters: Sequence[str | None]) -> bool:
        figures = (x for cell in found for name in parameters for x in self.figures(cell, name))
        return any(not math.isnan(value) for value, _ in figures)


def choose(
    found: Sequence[Cell], names: Sequence[str] | None, brief: bool = False
) -> list[ShownMeasure]:
    """The measures of these names, or else the usual ones, of which `brief` has one fewer."""
    if not found:
        return []
    every = _available(found[0])
    if names is None:
        return _telling(found, _usual(found, brief))
    if not (names := [names] if isinstance(names, str) else list(names)):
        raise StudyError("measures is empty. Name at least one, or leave it out.")
    chosen = []
    for name in names:
        matches = [x for x in every if name == x.name or name == x.variable == "extra_mean"]
        if name in NEWER:  # an extra output of that name was there first
            matches = [x for x in matches if x.output is not None] or matches
        if not matches and name == FULL:
            matches = _usual(found, brief)
        if not matches:
            raise unknown("measure", name, dict.fromkeys([*(x.name for x in every), FULL]))
        chosen += matches
    return list(dict.fromkeys(chosen))


def is_full(found: Sequence[Cell], names: Sequence[str] | None) -> bool:
    asked = [names] if isinstance(names, str) else names or []
    return FULL in asked and not any(FULL in (*x.custom, *x.outputs) for x in found[:1])


def _usual(found: Sequence[Cell], brief: bool) -> list[ShownMeasure]:
    every = _available(found[0])
    usual = ["bias", "rmse", "mad", "coverage", "se_ratio", "law_error"]
    if brief:
        usual.remove("mad")
    own = [x for x in every if x.variable in ("extra_mean", *found[0].custom)]
    ours = {x.name: x for x in every if x not in own}
    tests = replace(ours["rejection_rate"], only=_tested(found))
    return [*(ours[name] for name in usual if name in ours), tests, *own]


def _telling(found: Sequence[Cell], usual: list[ShownMeasure]) -> list[ShownMeasure]:
    """A weakly identified parameter has its median and MAD in place of moments."""
    ours = {x.name: x for x in _available(found[0]) if x.name == x.variable}
    robust = [replace(ours[x], weak=True, capped=True) for x in ("median", "mad")]
    moments = [
        replace(x, weak=False, capped=x.name != "se_ratio")
        if x.output is None and x.variable in ("bias", "rmse", "mad", "relative_error")
        else x
        for x in usual
    ]
    return [*moments[:2], *robust, *moments[2:]]


def everything(cell: Cell) -> list[ShownMeasure]:
    """Each of the store's measures and outputs."""
    stored = [*(name for name, x in MEASURES.items() if x.has_error), *cell.custom]
    return [x for x in _available(cell) if x.name == x.variable in stored or x.output is not None]


def _available(cell: Cell) -> list[ShownMeasure]:
    ours = [
        ShownMeasure(
            name,
            f"{100 * cell.level:g}% coverage" if name == "coverage" else x.heading,
            name,
            of_fits=x.along is None,
            share=x.percent,
        )
        for name, x in MEASURES.items()
        if name in cell.measures and name not in cell.custom and x.along != "output"
    ]
    return [
        *ours,
        ShownMeasure("se_ratio", "SE ratio", "relative_error"),
        *(ShownMeasure(name, name, name) for name in cell.custom),
        *(ShownMeasure(x, f"mean {x}", "extra_mean", True, k) for k, x in enumerate(cell.outputs)),
    ]


def _tested(found: Sequence[Cell]) -> frozenset[str]:
    """The parameters that have a null value or p-values. Any interval gives a rejection rate."""
    return frozenset(name for cell in found for name in cell.tests)


def owes_to_prior(shown: ShownMeasure, cell: Cell, parameter: str, e: int, value: float) -> bool:
    """Whether this figure may owe more to a prior than to the data."""
    if not cell.has_prior(e):
        return False
    if shown.variable == "rmse":
        return value < cell.fact("cramer_rao", parameter)
    return shown.variable in ("median", "mad") and parameter in cell.weak


def prior_warning(measures: Collection[str]) -> str:
    """The warning for figures of these measures that may owe more to a prior than to the data."""
    what = ["an RMSE below the bound"] if "rmse" in measures else []
    if set(measures) != {"rmse"}:
        what.append("a good median or MAD of a weak parameter")
    return f"With a prior, {' or '.join(what)} is the prior's luck at this truth."


class Annotator:
    """What qualifies the entries of one table, and the footnote that explains it."""

    def __init__(
        self, found: Sequence[Cell], parameters: Sequence[str], shown: Sequence[ShownMeasure]
    ):
        self._fewest = 1.0
        self._capped = False
        self._owing_to_prior: set[str] = set()
        tested = [
            (cell, name)
            for x in shown
            if x.variable == "rejection_rate"
            for cell in found
            for name in parameters
            if x.has_figures([cell], [name])
        ]
        kinds = {cell.kind_of_rejections(name) for cell, name in tested}
        self._null = notes.null(found, list(dict.fromkeys(name for _, name in tested)))
        self._level, self._tested = found[0].level, bool(tested)
        self._mixed = "size" in kinds and len(kinds) > 1
        self._tests = f"size{SIZE} / power" if kinds == {"size", "power"} else "rejections"
        if len(kinds) == 1:
            (self._tests,) = kinds

    def heading(self, shown: ShownMeasure) -> str:
        return self._tests if shown.variable == "rejection_rate" else shown.heading

    def entries(self, shown: ShownMeasure, cell: Cell, parameter: str | None) -> list[Entry]:
        """For each estimator."""
        figures = shown.figures(cell, parameter)
        entries = [shown.entry(*x) for x in figures]
        for e, (value, _) in enumerate(figures):
            if parameter is None or shown.of_fits or math.isnan(value):
                continue
            if not shown.share:
                entries[e] = self._qualified(entries[e], value, shown, cell, parameter, e)
            elif shown.variable == "rejection_rate":
                if self._mixed and cell.kind_of_rejections(parameter) == "size":
                    entries[e] = entries[e]._replace(mark=SIZE)
            elif shown.variable != "adjusted_power":
                given = cell.measure("interval_count", parameter)[e] / cell.measures["completed"][e]
                if given < 1:
                    self._fewest = min(self._fewest, given)
                    entries[e] = entries[e]._replace(mark=SOME)
        return entries

    def _qualified(
        self, entry: Entry, value: float, shown: ShownMeasure, cell: Cell, parameter: str, e: int
    ) -> Entry:
        if math.isnan(bound := cell.fact("cramer_rao", parameter)):
            return entry
        if shown.capped:
            scale = max(bound, abs(cell.fact("truth", parameter)))
            scale *= _RUNAWAY if parameter in cell.weak else _RUNAWAY**2
            if 0 < scale < abs(value):
                self._capped, power = True, math.floor(math.log10(scale))
                limit = f"{10.0**power:g}" if abs(power) < 4 else f"1e{power}"
                entry = Entry(f">{limit}" if value > 0 else f"<-{limit}")
        if owes_to_prior(shown, cell, parameter, e, value):
            self._owing_to_prior.add(shown.variable)
            return entry._replace(mark=PRIOR)
        return entry

    def footnote(self) -> str:
        """On the entries that have been made."""
        said = []
        if self._fewest < 1:
            fewest = percent(self._fewest)
            said.append(f"{SOME} Among the fits that gave an interval: as few as {fewest}.")
        if self._owing_to_prior:
            said.append(f"{PRIOR} {prior_warning(self._owing_to_prior)}")
        if self._capped:
            said.append(
                f"A figure with > or < comes from runaway fits; --measures {FULL} prints it."
            )
        if self._tested:
            against = f"; the null is {self._null}" if self._null else ""
            said.append(f"Tests are at the {100 * (1 - self._level):g}% level{against}.")
        if self._mixed:
            said.append(f"{SIZE} Size: the null holds.")
        return " ".join(said)
