"""From a command line to finished studies, and back to the command line that resumes them."""

from __future__ import annotations

import shlex
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from mcstudy.cli.cluster import run_arguments
from mcstudy.cli.config import expand, load
from mcstudy.cli.schema import Config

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
                **cluster,
            )
        except KeyboardInterrupt as error:
            error.add_note(_how_to_resume(invocation, configs[index + 1 :]))
            raise
        gap = "\n" if index else ""
        heading = f"{gap}== {config.output} ==\n" if invocation.multirun else ""
        yield heading, results, config.show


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
