"""What a reader must be told beside a table: its conditions, weak parameters and failures."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcstudy.report.cells import Cell
from mcstudy.report.identification import weakness
from mcstudy.study.measures import COUNTS
from mcstudy.study.store.cautions import cautions
from mcstudy.study.store.views import View

BOUND = "Cramér–Rao bound"


def warnings(view: View) -> list[str]:
    """What casts doubt on all the results. It stands above them."""
    return [f"CAUTION: {sentence}" for sentence in cautions(view)]


def conditions(config: Mapping[str, Any]) -> list[str]:
    """The settings that change what the figures mean."""
    lines = []
    if config["fixed"]:
        lines.append(f"Held fixed by the named methods: {assignments(config['fixed'])}.")
    if config.get("count", "finite") != "finite":
        lines.append(f"count={config['count']}: {COUNTS[config['count']]}.")
    if config["family"]:
        lines.append(f"The named methods fit the family {config['family']}.")
    if config["convention"] != "massing":
        lines.append(
            f"Results are in the convention {config['convention']!r}. "
            "The model's arguments are in the default one, 'massing'."
        )
    if config["intervals"] == "profile":
        lines.append("Intervals: profile likelihood for the parameters of mle, Wald for the rest.")
    if config["intervals"] == "bootstrap":
        refits = config["bootstrap_replications"]
        lines.append(f"Intervals of the named methods: parametric bootstrap, {refits:,} refits.")
    if config["start"] == "truth":
        offset = config["start_offset"]
        offset = assignments(offset) if isinstance(offset, dict) else offset
        lines.append(
            "start=truth: the named methods start at the true values"
            + (f" plus an offset ({offset})" if offset else "")
            + ", which no fit to real data can."
        )
    return lines


def assignments(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{k}={v:g}" if isinstance(v, float) else f"{k}={v}" for k, v in values.items()
    )


def weak(cell: Cell) -> dict[str, str]:
    """A note for each weakly identified parameter."""
    facts = (cell.facts[x].tolist() for x in ("truth", "cramer_rao", "domain_low", "domain_high"))
    return {
        name: f"{name} is weakly identified at n = {cell.n:,}: {why}."
        for name, *values in zip(cell.known, *facts, strict=True)
        if (why := weakness(*values))
    }


def about_the_bound(cell: Cell) -> list[str]:
    notes = []
    if cell.why_no_bound:
        notes.append(f"There is no {BOUND}: {cell.why_no_bound}")
    efficiency = cell.measures["relative_efficiency"]
    with np.errstate(all="ignore"):
        beaten = efficiency - 3 * cell.measures["relative_efficiency_mcse"] > 1
    if (beaten & (efficiency < math.inf)).any() and (notes or weak(cell)):
        notes.append(
            "The bound is for unbiased estimators. An RMSE below it comes from bias towards a "
            "start or from the edge of the range, not from information in the data."
        )
    return notes


def tallies(cell: Cell) -> dict[str, list[int]]:
    """The numbers of fits, for each estimator."""
    completed = cell.measures["completed"].tolist()
    counts = {"completed": completed, "valid": cell.measures["valid"].tolist()}
    for kind, rate in (("boundary", "boundary_rate"), ("failed", "failure_rate")):
        shares = zip(cell.measures[rate].tolist(), completed, strict=True)
        counts[kind] = [round(share * done) if done else 0 for share, done in shares]
    return counts


def failures(cell: Cell) -> dict[str, str]:
    """A note for each estimator that has failed."""
    notes = {}
    for name, (counts, index, message) in cell.failures.items():
        kinds = ", ".join(f"{count:,} {status}" for status, count in counts)
        first = f"First in replication {index}: {message or 'no message'}"
        notes[name] = f"{name} failed: {kinds}. {first}"
    return notes
