"""The job script that runs a study's driver."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from pathlib import Path

from mcstudy.study.clusters.resources import Resources
from mcstudy.study.clusters.systems import System


def driver_script(
    system: System, resources: Resources, command: Sequence[str], logs: Path, rerun: bool
) -> str:
    """Run `command` in the working directory. `rerun` lets the scheduler start it twice."""
    options = [
        *system.options("mcstudy", resources),
        *system.log_options(logs),
        *([] if rerun else [system.no_rerun]),
        *resources.directives,
    ]
    return "\n".join(
        [
            "#!/usr/bin/env bash",
            *(f"{system.prefix} {option}" for option in options),
            "",
            f"cd {shlex.quote(str(Path.cwd()))} || exit",
            *resources.prologue,
            # exec, so that the scheduler's SIGTERM reaches the driver, which saves.
            f"exec {shlex.join(command)}",
            "",
        ]
    )
