"""What a reader must be told beside a table: its conditions, weak parameters and failures."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcstudy.protocols import Status
from mcstudy.report.cells import Cell
from mcstudy.report.identification import weakness
from mcstudy.study.measures import COUNTS
from mcstudy.study.run.batch import FLAGS

BOUND = "Cramér–Rao bound"
_STATUSES = list(Status)
_FAILED = [i for i, s in enumerate(Status) if not s.converged and s is not Status.PENDING]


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
    facts = (cell.fits[x].values for x in ("truth", "cramer_rao", "domain_low", "domain_high"))
    return {
        name: f"{name} is weakly identified at n = {cell.n:,}: {why}."
        for name, *values in zip(cell.fits["parameter"].values.tolist(), *facts, strict=True)
        if (why := weakness(*map(float, values)))
    }


def about_the_bound(cell: Cell) -> list[str]:
    notes = []
    if reason := str(cell.fits["cramer_rao_message"].values):
        notes.append(f"There is no {BOUND}: {reason}")
    efficiency = cell.measures["relative_efficiency"]
    beaten = efficiency - 3 * cell.measures["relative_efficiency_mcse"] > 1
    if (notes or weak(cell)) and (beaten & (efficiency < math.inf)).any():
        notes.append(
            "The bound is for unbiased estimators. An RMSE below it comes from bias towards a "
            "start or from the edge of the range, not from information in the data."
        )
    return notes


def tallies(cell: Cell) -> dict[str, list[int]]:
    """The numbers of fits, for each estimator."""
    flags = cell.fits["status"].transpose("estimator", "replication").values
    return {
        "completed": cell.measures["completed"].values.tolist(),
        "valid": cell.measures["valid"].values.tolist(),
        "boundary": (flags == FLAGS[Status.BOUNDARY]).sum(axis=1).tolist(),
        "failed": np.isin(flags, _FAILED).sum(axis=1).tolist(),
    }


def failures(cell: Cell) -> dict[str, str]:
    """A note for each estimator that has failed."""
    notes = {}
    for name in cell.fits["estimator"].values.tolist():
        one = cell.fits.sel(estimator=name)
        flags = one["status"].values
        failed = np.flatnonzero(np.isin(flags, _FAILED))
        if failed.size:
            counts = Counter(flags[failed].tolist()).most_common()
            kinds = ", ".join(f"{count:,} {_STATUSES[flag]}" for flag, count in counts)
            first = one.isel(replication=failed[0])
            message = str(first["message"].values) or "no message"
            index = int(first["replication"])
            notes[name] = f"{name} failed: {kinds}. First in replication {index}: {message}"
    return notes
