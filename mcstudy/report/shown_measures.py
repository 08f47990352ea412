"""The measures that a table can show, and which of them it does."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace

from mcstudy.analysis.averages import BEYOND, enough_for
from mcstudy.analysis.cells import Cell
from mcstudy.analysis.measures import EXTRA_SD, MEASURES, NEWER, Measure, probability_of, quantiles
from mcstudy.report import digits, notes
from mcstudy.report.blocks import Entry
from mcstudy.report.text import percent
from mcstudy.study.errors import StudyError, unknown

SOME, SIZE, PRIOR, FEW = "*", "†", "§", "¶"
FULL = "full"  # in place of measures: the usual ones for every parameter, as papers print them
_RUNAWAY = 100  # times the true value or the bound: such a figure marks where a search stopped
_QUANTILES = (0.05, 0.5, 0.95)  # of a study that has no truth, unless it chose others
_MORE = ("quantile_0.95", FULL)  # the names that are offered beside those of the measures
_OF_OUTPUTS = {"mean": MEASURES["extra_mean"], "empirical_se": EXTRA_SD}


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
    taken: Measure | None = field(default=None, compare=False)  # if it comes from the fits
    probability: float | None = None  # of a quantile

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
        if self.taken:
            values, errors = (x[:, at] for x in cell.taken(self.taken))
        elif self.variable in cell.overall:
            values, errors = cell.overall[self.variable]
        elif at is None:
            values, errors = cell.measures[self.variable], cell.errors_of_fits(self.variable)
        else:
            values, errors = (cell.measures[self.variable + x][:, at] for x in ("", "_mcse"))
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
        if not matches and (probability := probability_of(name)):
            matches = _of_all(found, *quantiles(probability), probability)
        if name in _OF_OUTPUTS and only_outputs(found) and matches[0].output is None:
            matches = list(_of_outputs(found[0], _OF_OUTPUTS[name]))
        if not matches and name == FULL:
            matches = _usual(found, brief)
        if not matches:
            raise unknown("measure", name, dict.fromkeys([*(x.name for x in every), *_MORE]))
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
    usually = [*(ours[name] for name in usual if name in ours), tests, *own]
    return list(dict.fromkeys([*usually, *distributions(found)]))


def distributions(found: Sequence[Cell]) -> list[ShownMeasure]:
    """What describes the estimates and outputs themselves.

    That is for a study with no truth and no test to judge them by, or one that chose quantiles.
    """
    first, probabilities = found[0], found[0].config.analysis.quantiles
    if probabilities is None and any(cell.parameters or cell.tests for cell in found):
        return []
    untrue = frozenset(p for cell in found for p in {*cell.answered} - {*cell.parameters})
    means = [ShownMeasure("mean", "mean", "mean", only=untrue, taken=MEASURES["mean"])]
    means += _of_outputs(first, MEASURES["extra_mean"])
    if probabilities is None and any("scores" in x for x in first.config.estimators.values()):
        return means
    spreads = [ShownMeasure("empirical_se", "SD", "empirical_se", only=untrue)]
    spreads += _of_outputs(first, EXTRA_SD)
    chosen = _QUANTILES if probabilities is None else probabilities
    return [*means, *spreads, *(x for p in chosen for x in _of_all(found, *quantiles(p), p))]


def only_outputs(found: Sequence[Cell]) -> bool:
    """Whether the fits have extra outputs or scores, and no estimate or test."""
    return bool(found[0].outputs) and not any(cell.answered for cell in found)


def _of_all(found: Sequence[Cell], own: Measure, extra: Measure, p: float) -> list[ShownMeasure]:
    """A quantile, of the estimates and of each output."""
    shown = [] if only_outputs(found) else [ShownMeasure(own.name, own.title, own.name, taken=own)]
    return [replace(x, probability=p) for x in (*shown, *_of_outputs(found[0], extra))]


def _of_outputs(cell: Cell, measure: Measure) -> Iterator[ShownMeasure]:
    for k, x in enumerate(cell.outputs):
        if measure.name == "extra_mean":
            yield ShownMeasure(x, f"mean {x}", measure.name, True, k)
        else:
            name = f"{measure.name.removeprefix('extra_')}({x})"
            heading = f"{measure.title} of {x}"
            yield ShownMeasure(name, heading, measure.name, True, k, taken=measure)


def by_output(cell: Cell, shown: Sequence[ShownMeasure]) -> list[tuple[str, list[ShownMeasure]]]:
    """Measures of whole fits, as the caption and the columns of each table.

    An output of which more than the mean is shown has a table of its own.
    """
    apart = dict.fromkeys(x.output for x in shown if x.taken and x.output is not None)
    tables = [("", [x for x in shown if x.output not in apart])]
    for k in apart:
        own = (x for x in shown if x.output == k)
        short = [replace(x, heading=x.taken.title if x.taken else "mean") for x in own]
        tables.append((cell.outputs[k], short))
    return tables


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
        *(ShownMeasure(name, name, name, name in cell.overall) for name in cell.custom),
        *_of_outputs(cell, MEASURES["extra_mean"]),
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
        self._fewest: dict[str, float] = {}  # what only some fits gave -> their least share
        self._needed = 0.0  # the replications that would give every quantile an error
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
            if math.isnan(value):
                continue
            what, count = "a value", (completed := cell.measures["completed"][e])
            if shown.output is not None:
                count = cell.output_counts[e, shown.output]
            elif parameter is None or shown.of_fits:
                continue
            elif not shown.share:
                entries[e] = self._qualified(entries[e], value, shown, cell, parameter, e)
            elif shown.variable == "rejection_rate":
                if self._mixed and cell.kind_of_rejections(parameter) == "size":
                    entries[e] = entries[e]._replace(mark=SIZE)
            elif shown.variable != "adjusted_power":
                what, count = "an interval", cell.measure("interval_count", parameter)[e]
            if count < completed:
                self._fewest[what] = min(self._fewest.get(what, 1.0), count / completed)
                entries[e] = entries[e]._replace(mark=SOME)
            if shown.probability and math.isfinite(value) and math.isnan(figures[e][1]):
                self._needed = max(self._needed, enough_for(shown.probability))
                entries[e] = Entry(entries[e].value, mark=entries[e].mark + FEW)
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
        said = [
            f"{SOME} Among the fits that gave {what}: as few as {percent(fewest)}."
            for what, fewest in self._fewest.items()
        ]
        if self._needed:
            said.append(
                f"{FEW} Fewer than {BEYOND} replications lie beyond it. Its Monte Carlo error "
                f"takes at least {self._needed:,.0f} valid fits."
            )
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
