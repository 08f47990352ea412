"""Queue a study's driver as a batch job."""

from __future__ import annotations

import logging
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from mcstudy.cli.runs import JOB_KEYS, Invocation, given, log_folder, run_arguments
from mcstudy.cli.schema import Cluster
from mcstudy.study.clusters import Resources
from mcstudy.study.clusters.jobqueue import LOOPBACK_ONLY
from mcstudy.study.clusters.systems import SYSTEMS, driver_script, make_folder
from mcstudy.study.errors import StudyError

log = logging.getLogger(__name__)

_WALLTIME = "24:00:00"
_DRIVER_MEMORY = "4GB"


def queue(invocation: Invocation, to: str | None, walltime: str | None, dry_run: bool) -> str:
    """The job's id, or its script. A mistake shows now, not after hours in the queue."""
    if not invocation.overrides:
        raise StudyError("give a study to submit, such as +experiment=cts_n1000.")
    configs = invocation.configs()
    cluster = configs[0].cluster
    if any(config.cluster != cluster for config in configs):
        raise StudyError("one job cannot sweep the cluster's keys; submit each value by itself.")
    if cluster.kind in SYSTEMS and to not in (None, cluster.kind):
        raise StudyError(f"--to {to} contradicts cluster={cluster.kind}.")
    system = SYSTEMS[cluster.kind if cluster.kind in SYSTEMS else to or "slurm"]
    resources = _resources(cluster, walltime)
    if cluster.kind not in SYSTEMS:
        invocation = _inside_job(invocation, cluster)
        configs = invocation.configs()
    for config in configs:
        run_arguments(config)

    from mcstudy.cli.build import build
    from mcstudy.study.store.conflicts import Redo
    from mcstudy.study.store.folder import committed

    for config in configs:
        Redo.parse(config.redo, build(config, invocation.config_dir)._design, config.keep)
        if not config.output or "://" in config.output:
            raise StudyError(f"output must be the path of a local folder, not {config.output!r}.")
        committed(Path(config.output).expanduser())  # refuses a folder that is not ours

    logs = log_folder(configs[0])
    command = [sys.executable, "-m", "mcstudy", *invocation.words()]
    # A job that the scheduler restarts would discard its own results.
    rerun = not any(config.overwrite or config.redo for config in configs)
    script = driver_script(system, resources, command, logs, rerun)
    if cluster.kind in SYSTEMS and cluster.interface is None:
        log.warning(LOOPBACK_ONLY)
    if dry_run:
        return script.rstrip()
    system.require()
    make_folder(logs)
    job = system.submit(script)
    log.info("queued %s job %s; its log will be in %s", system.name, job, logs)
    return job


def _resources(cluster: Cluster, walltime: str | None) -> Resources:
    keys: dict[str, Any] = {k: v for k, v in given(cluster).items() if k in JOB_KEYS}
    if cluster.kind in SYSTEMS:  # the memory and walltime given are the workers'
        keys |= {"memory": _DRIVER_MEMORY, "walltime": _WALLTIME}
    elif cluster.kind == "local" and (cluster.workers or 0) > 0:
        keys["cores"] = cluster.workers
    resources = Resources(**{"walltime": _WALLTIME, **keys})
    return resources if walltime is None else replace(resources, walltime=walltime)


def _inside_job(invocation: Invocation, cluster: Cluster) -> Invocation:
    """The command without the keys that describe its job, and with a worker for each core."""
    inside = invocation.without(*(f"cluster.{key}" for key in JOB_KEYS))
    from_files = given(inside.configs()[0].cluster)
    inside = inside.plus(*(f"cluster.{key}=null" for key in JOB_KEYS if key in from_files))
    if cluster.kind == "local" and cluster.workers is None:
        log.warning("the job has one core; cluster.workers=N asks for more")
        return inside.plus("cluster.workers=1")
    return inside
