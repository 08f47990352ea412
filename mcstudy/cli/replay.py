"""Run one replication of a store again, and show it beside what was stored."""

from __future__ import annotations

import json
import pdb
import traceback
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mcstudy._errors import Failed
from mcstudy.analysis.datasets import reader_of
from mcstudy.api import Study
from mcstudy.cli.build import build
from mcstudy.cli.schema import Cluster, Config
from mcstudy.protocols import Estimate, Status
from mcstudy.study.errors import StudyError, unknown
from mcstudy.study.run.outcome import explain
from mcstudy.study.store.dataset import open_store
from mcstudy.study.store.folder import committed


def rerun(
    store: Path,
    replication: int,
    scenario: str | None,
    n: int | None,
    estimator: str | None,
    debug: bool,
    config_dir: Path | None,
) -> Iterator[str]:
    committed(store.expanduser())  # refuses xarray's copy, whose positions may be others
    ds = open_store(store)
    scenario, n = _label(ds, "scenario", scenario), _label(ds, "n", n)
    names = [_label(ds, "estimator", estimator)] if estimator else ds["estimator"].values.tolist()
    config = reader_of(ds).config
    if estimator and config.is_retired(estimator):
        raise StudyError(
            f"{estimator} holds the fits of an earlier revision of its method, which only the "
            "mcstudy that made them can replay."
        )
    names = [name for name in names if not config.is_retired(name)]
    if not 0 <= replication < (size := ds.sizes["replication"]):
        raise StudyError(f"--replication must be from 0 to {size - 1}, not {replication}.")
    study = _study(store, ds, names, config_dir)
    cell = ds.sel(scenario=scenario, n=n).isel(replication=replication)

    yield f"replication {replication} of scenario {scenario}, n = {n}"
    raised = []
    for name in names:
        stored = cell.sel(estimator=name)
        try:
            fresh = study.replay(replication, estimator=name, scenario=scenario, n=n)[name]
        except StudyError:
            raise
        except Exception as error:
            traceback.print_exception(error)
            if debug:
                pdb.post_mortem(error.__traceback__)
            raised.append(name)
            fresh = Estimate({}, status=Status.ERROR, message=explain(error))
        yield "\n" + _compare(name, stored, fresh)
    if raised:
        raise Failed(f"{', '.join(raised)} raised an exception.")


def _label(ds: xr.Dataset, dimension: str, choice: Any) -> Any:
    labels = ds[dimension].values.tolist()
    if choice is None and len(labels) > 1:
        raise StudyError(f"give --{dimension}, one of: {', '.join(map(str, labels))}.")
    if choice is not None and choice not in labels:
        raise unknown(dimension, choice, map(str, labels))
    return labels[0] if choice is None else choice


def _study(store: Path, ds: xr.Dataset, names: list[str], config_dir: Path | None) -> Study:
    """The store alone describes our own laws and methods; the user's need their config."""
    text = ds.attrs.get("origin") or ""
    if '"_target_"' not in text:
        return Study.from_store(store)
    origin = json.loads(text)
    config = Config(**origin["config"], cluster=Cluster("serial"))
    # Earlier runs may have asked for more than the last one did.
    config = replace(config, n=ds["n"].values.tolist(), replications=ds.sizes["replication"])
    if config_dir is None and origin["config_dir"]:
        config_dir = Path(origin["config_dir"])
    study = build(config, config_dir)
    if missing := [name for name in names if name not in study._design.estimators]:
        raise StudyError(
            f"the last command run on {store} did not name {', '.join(missing)}. Run the command "
            f"that did again, or give --estimator, one of: {', '.join(study._design.estimators)}."
        )
    return study


def _compare(name: str, stored: xr.Dataset, fresh: Estimate) -> str:
    status = list(Status)[int(stored["status"])]
    rows = [(name, "stored", "replayed"), ("  status", str(status), str(fresh.status))]
    same = status == fresh.status
    parts = {
        "estimate": fresh.params,
        "stderr": fresh.stderr,
        "pvalue": fresh.pvalue,
        "extra": fresh.extra,
    }
    for variable, values in parts.items():
        for parameter, old in stored[variable].to_series().items() if variable in stored else ():
            new = float(values.get(parameter, np.nan))
            if not (np.isnan(old) and np.isnan(new)):
                label = parameter if variable == "estimate" else f"{variable}({parameter})"
                rows.append((f"  {label}", repr(float(old)), repr(new)))
                same &= old == new
    width = max(len(row[0]) for row in rows)
    lines = [f"{label:<{width}}  {old:>24}  {new:>24}" for label, old, new in rows]
    messages = {"stored": str(stored["message"].values), "replayed": fresh.message}
    lines += [f"  {which} message: {text}" for which, text in messages.items() if text]
    if status != Status.PENDING:
        lines.append("  identical to the store" if same else "  DIFFERENT from the store")
    return "\n".join(lines)
