"""The table of a study's results, for a terminal or a log."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcstudy.protocols import Status
from mcstudy.report import text
from mcstudy.report.identification import weakness
from mcstudy.study.measures import COUNTS, summarize

_BOUND = "Cramér–Rao bound"
_STATUSES = list(Status)
_FAILED = [i for i, s in enumerate(Status) if not s.converged and s is not Status.PENDING]


def table(ds: xr.Dataset, width: int = 100) -> str:
    """The results in a store's Dataset, one section for each scenario and n.

    The measures are computed from the fits, so they agree with each other during a run too.
    """
    config = json.loads(ds.attrs["config"])
    lines = []
    for scenario in ds["scenario"].values.tolist():
        for n in sorted(set(ds["n"].values.tolist()) & set(config["sizes"][scenario])):
            cell = ds.sel(scenario=scenario, n=n)
            cell = cell.isel(parameter=np.isfinite(cell["truth"].values))
            cell = cell.assign(summarize(cell))
            completed = cell["completed"].values
            for line in _heading(scenario, n, config, completed):
                lines += text.paragraph(line, width)
            lines.append("")
            if completed.any():
                cell = cell.isel(estimator=completed > 0)
                lines += _accuracy(cell, width) + _coverage(cell, width) + _fits(cell, width)
            notes = _identification(cell, n) + _failures(cell)
            lines += [line for note in notes for line in text.paragraph(note, width)] + [""]
    return "\n".join(lines).replace("\n\n\n", "\n\n").rstrip()


def _heading(scenario: str, n: int, config: dict[str, Any], completed: np.ndarray) -> list[str]:
    entry = config["scenarios"][scenario]
    least, most = completed.min(), completed.max()
    count = f"{most:,}" if least == most else f"{least:,} to {most:,}"
    design = f"n = {n:,}; {count} replication{'s' * int(most != 1)}; seed {config['seed']}"
    if "sampler" in entry:
        options = _assignments(entry["sampler_options"])
        design += f"; sampler {entry['sampler']}" + (f" ({options})" if options else "")
    lines = [f"{scenario}: {entry['model']}({_assignments(entry['params'])})", design]
    if config["fixed"]:
        lines.append(f"Held fixed by the named methods: {_assignments(config['fixed'])}.")
    if config.get("count", "finite") != "finite":
        lines.append(f"count={config['count']}: {COUNTS[config['count']]}.")
    if config["family"]:
        lines.append(f"The named methods fit the family {config['family']}.")
    if config["convention"] != "massing":
        lines.append(f"Results are in the convention {config['convention']!r}.")
    if config["intervals"] == "profile":
        lines.append("Intervals: profile likelihood for the parameters of mle, Wald for the rest.")
    if config["intervals"] == "bootstrap":
        refits = config["bootstrap_replications"]
        lines.append(f"Intervals of the named methods: parametric bootstrap, {refits:,} refits.")
    if config["start"] == "truth":
        offset = config["start_offset"]
        offset = _assignments(offset) if isinstance(offset, dict) else offset
        lines.append(
            "start=truth: the named methods start at the true values"
            + (f" plus an offset ({offset})" if offset else "")
            + ", which no fit to real data can."
        )
    return lines


def _assignments(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{k}={v:g}" if isinstance(v, float) else f"{k}={v}" for k, v in values.items()
    )


def _estimated(cell: xr.Dataset) -> list[str]:
    """The parameters of which there is an estimate or a bound."""
    shown = cell["median"].notnull().any("estimator") | cell["cramer_rao"].notnull()
    return list(cell["parameter"].values[shown.values])


def _accuracy(cell: xr.Dataset, width: int) -> list[str]:
    has_bound = bool(cell["cramer_rao"].notnull().any())
    columns = []
    for name in _estimated(cell):
        one = cell.sel(parameter=name)
        rows = [
            (text.number(bias), f"({text.number(rmse)})", f"[{text.number(mad)}]")
            for bias, rmse, mad in zip(
                *(one[m].values for m in ("bias", "rmse", "mad")), strict=True
            )
        ]
        if has_bound:
            rows.append(("", f"({text.number(float(one['cramer_rao']))})", ""))
        columns.append([name, *text.stack(rows)])
    labels = ["bias (RMSE) [MAD]", *cell["estimator"].values, *[_BOUND] * has_bound]
    return text.grid(labels, columns, width)


def _coverage(cell: xr.Dataset, width: int) -> list[str]:
    if not cell["interval_count"].any():
        return []
    columns, shares = [], []
    for name in _estimated(cell):
        one = cell.sel(parameter=name)
        counts, completed = one["interval_count"].values, one["completed"].values
        partial = (counts > 0) & (counts < completed)
        shares += list((counts / completed)[partial])
        rows = [
            (text.percent(share) + " *"[int(mark)])
            for share, mark in zip(one["coverage"].values, partial, strict=True)
        ]
        columns.append([name + " ", *rows])
    lines = text.grid(["95% coverage", *cell["estimator"].values], columns, width)
    if shares:
        note = f"* Among the fits that gave an interval: as few as {text.percent(min(shares))}."
        lines[-1:] = [*text.paragraph(note, width), ""]
    return lines


def _fits(cell: xr.Dataset, width: int) -> list[str]:
    columns = [
        ["replications", *(f"{count:,}" for count in cell["completed"].values)],
        ["valid", *(f"{count:,}" for count in cell["valid"].values)],
        ["boundary", *map(text.percent, cell["boundary_rate"].values)],
        ["failed", *map(text.percent, cell["failure_rate"].values)],
        ["runtime", *map(text.duration, cell["runtime"].values)],
    ]
    return text.grid(["fits", *cell["estimator"].values], columns, width)


def _identification(cell: xr.Dataset, n: int) -> list[str]:
    notes = []
    if reason := str(cell["cramer_rao_message"].values):
        notes.append(f"There is no {_BOUND}: {reason}")
    facts = (cell[name].values for name in ("truth", "cramer_rao", "domain_low", "domain_high"))
    for name, *values in zip(cell["parameter"].values, *facts, strict=True):
        if why := weakness(*map(float, values)):
            notes.append(f"{name} is weakly identified at n = {n:,}: {why}.")
    efficiency, mcse = cell["relative_efficiency"], cell["relative_efficiency_mcse"]
    if notes and ((efficiency - 3 * mcse > 1) & (efficiency < math.inf)).any():
        notes.append(
            "The bound is for unbiased estimators. An RMSE below it comes from bias towards a "
            "start or from the edge of the range, not from information in the data."
        )
    return notes


def _failures(cell: xr.Dataset) -> list[str]:
    notes = []
    for name in cell["estimator"].values:
        one = cell.sel(estimator=name)
        flags = one["status"].values
        failed = np.flatnonzero(np.isin(flags, _FAILED))
        if failed.size:
            counts = Counter(flags[failed].tolist()).most_common()
            kinds = ", ".join(f"{count:,} {_STATUSES[flag]}" for flag, count in counts)
            first = one.isel(replication=failed[0])
            message = str(first["message"].values) or "no message"
            index = int(first["replication"])
            notes.append(f"{name} failed: {kinds}. First in replication {index}: {message}")
    return notes
