"""The tables of a study as rounded, unescaped text. Every format for reading lays these out."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from mcstudy.report import digits, notes, text
from mcstudy.report.cells import Cell, config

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
    settings = config(cell.fits)
    entry, completed = settings["scenarios"][cell.scenario], cell.measures["completed"].values
    least, most = completed.min(), completed.max()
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
    bounded = cell.fits["cramer_rao"].notnull().values
    every = cell.fits["parameter"].values.tolist()
    names = [x for x, bound in zip(every, bounded, strict=True) if bound or x in cell.parameters]
    if not names:
        return None
    fits, measures = cell.fits.sel(parameter=names), cell.measures.sel(parameter=names)
    measures = measures.isel(estimator=measures["completed"].values > 0)
    measures = measures.transpose("estimator", "parameter")
    counts, completed = measures["interval_count"].values, measures["completed"].values[:, None]
    partial = (counts > 0) & (counts < completed)
    groups = {"": [Row("true value", [Entry(f"{x:g}") for x in fits["truth"].values], True)]}
    for measure, heading in HEADINGS.items():
        if measure == "coverage" and not counts.any():
            continue
        values, errors = measures[measure].values, measures[f"{measure}_mcse"].values
        groups[heading] = [
            Row(method, [_entry(measure, *x) for x in zip(*row, strict=True)])
            for method, *row in zip(
                measures["estimator"].values.tolist(), values, errors, partial, strict=True
            )
        ]
    if bounded.any():
        bounds = [Entry(digits.plain(x)) for x in fits["cramer_rao"].values]
        groups["RMSE"].append(Row(notes.BOUND, bounds, True))
    footnote = ""
    if partial.any():
        fewest = text.percent((counts / completed)[partial].min())
        footnote = f"* Among the fits that gave an interval: as few as {fewest}."
    return Table("", names, groups, footnote)


def _entry(measure: str, value: float, mcse: float, partial: bool) -> Entry:
    if measure == "coverage":
        return Entry(*digits.share(value, mcse), "*" * bool(partial))
    return Entry(*digits.parts(value, mcse))


def _fits(cell: Cell) -> Table:
    rows, runtimes = [], cell.measures["runtime"].values
    for name, runtime, completed, valid, *faults in zip(
        cell.fits["estimator"].values.tolist(), runtimes, *notes.tallies(cell).values(), strict=True
    ):
        shown = [f"{k:,} = {text.percent(k / completed)}" if k else "0" for k in faults]
        entries = [f"{completed:,}", f"{valid:,}", *shown, text.duration(runtime)]
        rows.append(Row(name, [Entry(x) for x in entries]))
    return Table("fits", ["replications", "valid", "boundary", "failed", "runtime"], {"": rows})
