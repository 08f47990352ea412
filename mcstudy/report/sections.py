"""The tables of a study as rounded, unescaped text. Every format for reading lays these out."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mcstudy.report import digits, notes, text
from mcstudy.report.cells import Cell

TITLE = "Results of a Monte Carlo study"
LEGEND = (
    "Monte Carlo standard errors are in parentheses, and each figure is rounded to its error. "
    "MAD is the median absolute deviation from the truth, unscaled. The Cramér–Rao bound is a "
    "standard deviation. Valid fits have finite estimates that count; runtime is the mean CPU "
    "time of a fit."
)
HEADINGS = {"bias": "bias", "rmse": "RMSE", "mad": "MAD", "coverage": "95% coverage, in %"}


class Entry(NamedTuple):
    value: str
    error: str = ""
    mark: str = ""

    def __str__(self) -> str:
        return self.value + f" ({self.error})" * bool(self.error) + self.mark


class Row(NamedTuple):
    label: str
    entries: list[Entry]
    reference: bool = False  # the truth or the bound, not an estimator's result


class Table(NamedTuple):
    corner: str
    columns: list[str]
    groups: dict[str, list[Row]]  # by heading, which may be empty
    footnote: str = ""


class Section(NamedTuple):
    """One scenario at one n."""

    title: str
    design: str
    conditions: list[str]
    accuracy: Table | None
    fits: Table | None
    remarks: list[str]

    @property
    def tables(self) -> list[Table]:
        return [table for table in (self.accuracy, self.fits) if table]


def section(cell: Cell) -> Section:
    settings = cell.settings
    entry, completed = settings["scenarios"][cell.scenario], cell.measures["completed"].tolist()
    least, most = min(completed), max(completed)
    count = f"{most:,}" if least == most else f"{least:,} to {most:,}"
    design = f"n = {cell.n:,}; {count} replication{'s' * int(most != 1)}; seed {settings['seed']}"
    if "sampler" in entry:
        design += f"; sampler {sampler(entry)}"
    return Section(
        f"{cell.scenario}: {model(entry)}",
        design,
        notes.conditions(settings),
        _accuracy(cell) if most else None,
        _fits(cell) if most else None,
        [*notes.weak(cell).values(), *notes.about_the_bound(cell), *notes.failures(cell).values()],
    )


def model(entry: Mapping[str, Any]) -> str:
    return f"{entry['model']}({notes.assignments(entry['params'])})"


def sampler(entry: Mapping[str, Any]) -> str:
    options = notes.assignments(entry["sampler_options"])
    return str(entry["sampler"]) + (f" ({options})" if options else "")


def _accuracy(cell: Cell) -> Table | None:
    bounded = ~np.isnan(cell.facts["cramer_rao"])
    shown = [k for k, name in enumerate(cell.known) if bounded[k] or name in cell.parameters]
    if not shown:
        return None
    begun = np.flatnonzero(cell.measures["completed"])
    methods, at = [cell.estimators[e] for e in begun], (begun[:, None], np.array(shown))
    counts, completed = cell.measures["interval_count"][at], cell.measures["completed"][at[0]]
    partial = (counts > 0) & (counts < completed)
    groups = {"": [Row("true value", [Entry(f"{x:g}") for x in cell.facts["truth"][shown]], True)]}
    for measure, heading in HEADINGS.items():
        if measure == "coverage" and not counts.any():
            continue
        values, errors = (cell.measures[x][at].tolist() for x in (measure, f"{measure}_mcse"))
        groups[heading] = [
            Row(method, [_entry(measure, *x) for x in zip(*row, strict=True)])
            for method, *row in zip(methods, values, errors, partial.tolist(), strict=True)
        ]
    if bounded.any():
        bounds = [Entry(digits.plain(x)) for x in cell.facts["cramer_rao"][shown]]
        groups["RMSE"].append(Row(notes.BOUND, bounds, True))
    footnote = ""
    if partial.any():
        fewest = text.percent((counts / completed)[partial].min())
        footnote = f"* Among the fits that gave an interval: as few as {fewest}."
    return Table("", [cell.known[k] for k in shown], groups, footnote)


def _entry(measure: str, value: float, mcse: float, partial: bool) -> Entry:
    if measure == "coverage":
        return Entry(*digits.share(value, mcse), "*" * bool(partial))
    return Entry(*digits.parts(value, mcse))


def _fits(cell: Cell) -> Table:
    rows, runtimes = [], cell.measures["runtime"].tolist()
    for name, runtime, completed, valid, *faults in zip(
        cell.estimators, runtimes, *notes.tallies(cell).values(), strict=True
    ):
        shown = [f"{k:,} = {text.percent(k / completed)}" if k else "0" for k in faults]
        entries = [f"{completed:,}", f"{valid:,}", *shown, text.duration(runtime)]
        rows.append(Row(name, [Entry(x) for x in entries]))
    return Table("fits", ["replications", "valid", "boundary", "failed", "runtime"], {"": rows})
