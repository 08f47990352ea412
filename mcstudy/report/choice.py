"""The measures that a table can show, and which of them it does."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcstudy.report import digits
from mcstudy.report.blocks import Entry
from mcstudy.report.cells import Cell
from mcstudy.report.text import percent
from mcstudy.study.errors import StudyError, unknown
from mcstudy.study.measures import MEASURES

SOME, SIZE = "*", "†"
_HEADINGS = {
    "rmse": "RMSE",
    "mad": "MAD",
    "mse": "MSE",
    "empirical_se": "empirical SE",
    "model_se": "model SE",
    "se_ratio": "SE ratio",
    "bias_eliminated_coverage": "bias-eliminated coverage",
    "relative_error": "relative error of SE",
    "runtime": "runtime, in s",
}
_OF_FITS = ("failure_rate", "boundary_rate", "warning_rate", "runtime")
_SHARES = ("coverage", "bias_eliminated_coverage", "rejection_rate", *_OF_FITS[:3])


@dataclass(frozen=True)
class Shown:
    """A measure in a table."""

    name: str
    heading: str
    variable: str
    of_fits: bool = False  # it has no parameter
    output: int | None = None
    only: Collection[str] | None = None  # the parameters that it applies to, if not all

    @property
    def share(self) -> bool:
        return self.variable in _SHARES

    def figures(self, cell: Cell, parameter: str | None) -> list[tuple[float, float]]:
        """Each estimator's value and Monte Carlo error."""
        if self.of_fits:
            at = self.output
        elif parameter in cell.known and (self.only is None or parameter in self.only):
            at = cell.known.index(parameter)
        else:
            return [(math.nan, math.nan)] * len(cell.estimators)
        values = cell.measures[self.variable]
        if at is None:
            errors = np.full(values.shape, np.nan)
            if self.share:
                errors = np.sqrt(values * (1 - values) / cell.measures["completed"])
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


def choose(found: Sequence[Cell], names: Sequence[str] | None, brief: bool = False) -> list[Shown]:
    """The measures of these names, or else the usual ones, of which `brief` has one fewer."""
    if not found:
        return []
    every = _available(found[0])
    if names is None:
        usual = ["bias", "rmse", *["mad"] * (not brief), "coverage", "se_ratio"]
        own = [x for x in every if x.variable in ("extra_mean", *found[0].custom)]
        ours = {x.name: x for x in every if x not in own}
        tests = replace(ours["rejection_rate"], only=_tested(found))
        return [*(ours[name] for name in usual), tests, *own]
    if not (names := [names] if isinstance(names, str) else list(names)):
        raise StudyError("measures is empty. Name at least one, or leave it out.")
    chosen = []
    for name in names:
        if not (
            matches := [x for x in every if name == x.name or name == x.variable == "extra_mean"]
        ):
            raise unknown("measure", name, dict.fromkeys(x.name for x in every))
        chosen += matches
    return list(dict.fromkeys(chosen))


def everything(cell: Cell) -> list[Shown]:
    """Each of the store's measures and outputs."""
    stored = (*MEASURES, *cell.custom)
    return [x for x in _available(cell) if x.name == x.variable in stored or x.output is not None]


def _available(cell: Cell) -> list[Shown]:
    headings = _HEADINGS | {"coverage": f"{100 * cell.level:g}% coverage"}

    def ours(name: str, variable: str) -> Shown:
        return Shown(name, headings.get(name, name.replace("_", " ")), variable, name in _OF_FITS)

    return [
        *(ours(name, name) for name in MEASURES if name in cell.measures),
        ours("se_ratio", "relative_error"),
        *(ours(name, name) for name in _OF_FITS),
        *(Shown(name, name, name) for name in cell.custom),
        *(Shown(x, f"mean {x}", "extra_mean", True, k) for k, x in enumerate(cell.outputs)),
    ]


def _tested(found: Sequence[Cell]) -> frozenset[str]:
    """The parameters that have a null value or p-values. Any interval gives a rejection rate."""
    tested = set(found[0].settings.get("null", {}))
    for cell in found:
        if not tested.issuperset(cell.known):
            tested.update(cell.tested())
    return frozenset(tested)


class Marks:
    """What qualifies the entries of one table, and the footnote that explains it."""

    def __init__(self, found: Sequence[Cell], parameters: Sequence[str], shown: Sequence[Shown]):
        self._fewest = 1.0
        self._kinds = {
            (_kind(cell, name), cell.null(name))
            for x in shown
            if x.variable == "rejection_rate"
            for cell in found
            for name in parameters
            if x.has_figures([cell], [name])
        }
        self._level = found[0].level
        kinds = {kind for kind, _ in self._kinds}
        self._mixed = "size" in kinds and len(kinds) > 1
        self._tests = f"size{SIZE} / power" if kinds == {"size", "power"} else "rejections"
        if len(kinds) == 1:
            (self._tests,) = kinds

    def heading(self, shown: Shown) -> str:
        return self._tests if shown.variable == "rejection_rate" else shown.heading

    def entries(self, shown: Shown, cell: Cell, parameter: str | None) -> list[Entry]:
        """For each estimator."""
        figures = shown.figures(cell, parameter)
        entries = [shown.entry(*x) for x in figures]
        for e, (value, _) in enumerate(figures):
            if not shown.share or parameter is None or math.isnan(value):
                continue
            if shown.variable == "rejection_rate":
                if self._mixed and _kind(cell, parameter) == "size":
                    entries[e] = entries[e]._replace(mark=SIZE)
            elif not shown.of_fits:
                given = cell.measure("interval_count", parameter)[e] / cell.measures["completed"][e]
                if given < 1:
                    self._fewest = min(self._fewest, given)
                    entries[e] = entries[e]._replace(mark=SOME)
        return entries

    def footnote(self) -> str:
        """On the entries that have been made."""
        said = []
        if self._fewest < 1:
            fewest = percent(self._fewest)
            said.append(f"{SOME} Among the fits that gave an interval: as few as {fewest}.")
        if self._kinds:
            nulls = {null for kind, null in self._kinds if kind != "rejections"}
            against = f", against a null value of {min(nulls):g}" if len(nulls) == 1 else ""
            said.append(f"Tests are at the {100 * (1 - self._level):g}% level{against}.")
        if self._mixed:
            said.append(f"{SIZE} Size: the true value is the null value.")
        return " ".join(said)


def _kind(cell: Cell, parameter: str) -> str:
    """What a rejection rate is here."""
    if math.isnan(truth := cell.fact("truth", parameter)):
        return "rejections"
    return "size" if math.isclose(truth, cell.null(parameter), rel_tol=1e-12) else "power"
