"""The config's `cluster` -> the arguments of `Study.run`."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Any

from mcstudy.cli.schema import Cluster, Config
from mcstudy.study import clusters
from mcstudy.study.errors import StudyError, check, unknown

# These describe any batch job, so `submit` takes them whatever the cluster.
JOB_KEYS = ("memory", "walltime", "queue", "account", "prologue", "directives")
_BATCH_KEYS = ("jobs", "cores", "interface", *JOB_KEYS)
_KEYS = {
    "local": ("workers",),
    "serial": (),
    "remote": ("address",),
    "slurm": _BATCH_KEYS,
    "pbs": _BATCH_KEYS,
}


def run_arguments(config: Config) -> dict[str, Any]:
    """Check the cluster's keys, and start nothing."""
    kind, keys = config.cluster.kind, given(config.cluster)
    if kind not in _KEYS:
        raise unknown("cluster.kind", kind, _KEYS)
    for key in keys:
        if key not in _KEYS[kind]:
            owners = " or ".join(f"cluster={name}" for name in _KEYS if key in _KEYS[name])
            raise StudyError(f"cluster={kind} has no {key}: cluster.{key} is for {owners}.")
    if kind == "remote":
        return {"cluster": clusters.remote(keys.get("address", ""))}
    if kind in ("slurm", "pbs"):
        return {"cluster": clusters.batch(kind, logs=log_folder(config), **keys)}
    if "workers" in keys:
        check.count("cluster.workers", keys["workers"], 1)
    return {"cluster": kind, **keys}


def given(cluster: Cluster) -> dict[str, Any]:
    """The keys that have a value."""
    keys = {k: v for k, v in asdict(cluster).items() if v is not None and k != "kind"}
    lone = [key for key in ("prologue", "directives") if isinstance(keys.get(key), str)]
    return keys | {key: [keys[key]] for key in lone}


def log_folder(config: Config) -> Path:
    """Beside the store, which holds nothing but results."""
    store = Path(str(config.output)).expanduser().absolute()
    return store.parent / f"{store.name.removesuffix('.zarr')}.logs"
