"""From a command line to finished studies, and back to the command line that resumes them."""

from __future__ import annotations

import shlex
import sys
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcstudy.cli.config import expand, load
from mcstudy.cli.schema import Cluster, Config
from mcstudy.study import clusters
from mcstudy.study.errors import StudyError, check, unknown

if TYPE_CHECKING:
    from mcstudy.study.store.views import StoreReader


@dataclass(frozen=True)
class Invocation:
    overrides: list[str]
    config_dir: Path | None
    multirun: bool

    def configs(self) -> list[Config]:
        if self.multirun:
            return expand(self.overrides, self.config_dir)
        return [load(self.overrides, self.config_dir)]

    def words(self) -> list[str]:
        folder = [] if self.config_dir is None else [f"--config-dir={self.config_dir}"]
        sweep = ["--multirun"] if self.multirun else []
        return [*self.overrides, *folder, *sweep]

    def without(self, *keys: str) -> Invocation:
        kept = [x for x in self.overrides if x.lstrip("+").partition("=")[0] not in keys]
        return replace(self, overrides=kept)

    def plus(self, *overrides: str) -> Invocation:
        return replace(self, overrides=[*self.overrides, *overrides])


def run_all(invocation: Invocation) -> Iterator[tuple[str, StoreReader, list[str] | None]]:
    """Each study's heading, results and measures to show. All are checked before any starts."""
    configs = invocation.configs()  # first: a misspelt key need not wait for Numba
    clusters = [run_arguments(config) for config in configs]

    from mcstudy.cli.build import build

    studies = [build(config, invocation.config_dir) for config in configs]
    for index, (config, study, cluster) in enumerate(zip(configs, studies, clusters, strict=True)):
        try:
            results = study._run(
                config.output,
                timeout=config.timeout,
                overwrite=config.overwrite,
                redo=config.redo,
                keep=config.keep,
                part=config.part,
                **cluster,
            )
        except KeyboardInterrupt as error:
            error.add_note(_how_to_resume(invocation, configs[index + 1 :]))
            raise
        gap = "\n" if index else ""
        heading = f"{gap}== {config.output} ==\n" if invocation.multirun else ""
        yield heading, results, config.show


def solved(invocation: Invocation, factor: str, target: str, options: dict[str, Any]) -> str:
    """The table of `Study.solve`. Its rounds are kept beside the study's store."""
    name, _, text = target.rpartition("=")
    try:
        goal: dict[str, Any] = {name: float(text)} if name else {}
    except ValueError:
        goal = {}
    if not goal:
        raise StudyError(f"--target must be written as in rejection_rate=0.8, not {target!r}.")
    (config,) = invocation.configs()
    if config.part is not None:
        raise StudyError("solve has no parts: each of its rounds rests on the last.")
    if config.redo or config.keep:
        raise StudyError("solve has no redo or keep: give overwrite=true to begin again.")
    options |= run_arguments(config) | {"timeout": config.timeout, "overwrite": config.overwrite}

    from mcstudy.cli.build import build

    options["output"] = log_folder(config).with_suffix(".solve")
    table = build(config, invocation.config_dir).solve(factor, **goal | options)
    shown = table.drop(columns="note").reset_index()
    lines = [f"The {factor} at which {name} = {text}, with its 95% interval", ""]
    lines.append(shown.to_string(index=False, float_format="{:.6g}".format, na_rep="-"))
    return "\n".join(lines)


def _how_to_resume(invocation: Invocation, waiting: list[Config]) -> str:
    again = invocation.without("overwrite", "redo")
    if any(config.overwrite for config in again.configs()):  # set in the experiment's file
        again = again.plus("overwrite=false")
    if any(config.redo for config in again.configs()):
        again = again.plus("redo=[]")
    script = Path(sys.argv[0]).stem == "mcstudy"
    program = [sys.argv[0]] if script else [sys.executable, "-m", "mcstudy"]
    stale = [str(c.output) for c in waiting if c.overwrite and Path(str(c.output)).exists()]
    warning = f"Not yet overwritten, so delete them first: {shlex.join(stale)}. " if stale else ""
    if left := [str(config.output) for config in waiting if config.redo]:
        warning += f"Not yet redone: {shlex.join(left)}. "
    command = shlex.join([*program, *again.words()])
    return f"{warning}To resume:\n  {command}"


# The config's `cluster` -> the arguments of `Study.run`.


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
