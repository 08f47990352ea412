"""Queue a study as a batch job, or as an array of parts and their merge.

A mistake shows now, not after hours in the queue.
"""

from __future__ import annotations

import logging
import shlex
import sys
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mcstudy.cli.config import part_output
from mcstudy.cli.runs import JOB_KEYS, Invocation, given, log_folder, run_arguments
from mcstudy.cli.schema import Cluster, Config
from mcstudy.study.clusters import Resources
from mcstudy.study.clusters.jobqueue import LOOPBACK_ONLY
from mcstudy.study.clusters.systems import SYSTEMS, System, job_script, make_folder
from mcstudy.study.errors import StudyError, check

log = logging.getLogger(__name__)

_WALLTIME = "24:00:00"
_DRIVER_MEMORY = "4GB"


def queue(invocation: Invocation, to: str | None, walltime: str | None, dry_run: bool) -> str:
    """The job's id, or its script."""
    configs = _configs(invocation)
    cluster = configs[0].cluster
    if any(config.cluster != cluster for config in configs):
        raise StudyError("one job cannot sweep the cluster's keys; submit each value by itself.")
    system, resources = _system(cluster, to), _resources(cluster, walltime)
    if cluster.kind not in SYSTEMS:
        invocation = _without(invocation, *JOB_KEYS)
    if cluster.kind == "local" and cluster.workers is None:
        log.warning("the job has one core; cluster.workers=N asks for more")
        invocation = invocation.plus("cluster.workers=1")
    _check(invocation)

    logs = log_folder(configs[0])
    # A job that the scheduler restarts would discard its own results.
    once = [system.no_rerun] if any(x.overwrite or x.redo for x in configs) else []
    lines = [_command(*invocation.words())]
    script = job_script(system, "mcstudy", resources, system.log_options(logs), once, lines)
    if cluster.kind in SYSTEMS and cluster.interface is None:
        log.warning(LOOPBACK_ONLY)
    if dry_run:
        return script.rstrip()
    system.require()
    make_folder(logs)
    job = system.shown(system.enqueue(script))
    log.info("queued %s job %s; its log will be in %s", system.name, job, logs)
    return job


def queue_array(
    invocation: Invocation, size: int, to: str | None, walltime: str | None, dry_run: bool
) -> str:
    """The ids of the array and of the merge, or their scripts."""
    check.count("--array", size, 2)  # PBS has no array of one
    if invocation.multirun:
        raise StudyError("--array divides one study: submit a sweep's one by one, or use grid.")
    (config,) = _configs(invocation)
    output = Path(str(config.output)).expanduser()  # not absolute: Hydra would read a ${ in that
    template = Path(part_output(str(output), "K", size))
    _check_array(config, size, template.parent)
    system = _system(config.cluster, to)
    if config.cluster.kind in SYSTEMS:  # its keys then describe the parts' jobs, not workers'
        cores = config.cluster.cores
        if config.cluster.workers is not None:
            raise StudyError(f"cluster={config.cluster.kind} has no workers: give cluster.cores.")
        check.count("cluster.cores", 1 if cores is None else cores, 1)
        invocation = _without(invocation, "jobs", "cores", "interface").plus("cluster.kind=local")
        if cores not in (None, 1):
            invocation = invocation.plus(f"cluster.workers={cores}")
    resources = _resources(invocation.configs()[0].cluster, walltime)
    invocation = _without(invocation, *JOB_KEYS)
    # Parts that refuse do so in their own logs, while the merge would print the old table.
    _check(invocation, sorted(template.parent.glob("*.zarr"))[:1])
    if output.exists() and not template.parent.exists():
        log.warning("the parts will compute again the fits that %s holds", output)

    logs, index = log_folder(config), f'"${system.array_index}"'
    part = _command(*invocation.without("output").words()) + f" part={index}/{size} output="
    part += shlex.quote(f"{template.parent}/") + template.name.replace("K", index)
    log_options = system.log_options(logs, array=True)
    parts = job_script(system, "mcstudy-part", resources, log_options, system.array(size), [part])

    merge = _command("merge", f"--output={output}", "--", str(template.parent))
    lines = [merge]
    if config.measures:  # a merge has no code of the user's; but one core must not do a part's work
        done = r"grep '^\([0-9,]*\) of \1 fits done'"
        lines = [f"{merge} || exit", f"{_command('status', '--', str(output))} | {done} || exit 0"]
        lines.append(_command(*_without(invocation, "workers").words(), "cluster.kind=serial"))
    small = replace(resources, cores=1, memory=resources.memory or _DRIVER_MEMORY)
    merging = partial(job_script, system, "mcstudy-merge", small, system.log_options(logs))
    if dry_run:
        return f"{parts}\n{merging(system.after('ARRAY_ID'), lines)}".rstrip()
    system.require()
    make_folder(logs)
    queued = system.enqueue(parts)
    array = system.shown(queued)
    try:
        job = system.shown(system.enqueue(merging(system.after(queued), lines)))
    except StudyError as error:  # as at a limit on a user's jobs
        raise StudyError(
            f"the parts are queued as job {array}, but not their merge ({error}). "
            f"When they have ended, run:\n  {merge}"
        ) from error
    log.info("queued %s parts as job %s, then their merge as %s; logs: %s", size, array, job, logs)
    return f"{array}\n{job}"


def _check_array(config: Config, size: int, folder: Path) -> None:
    if config.part is not None:
        raise StudyError("--array gives each job its part, so leave out part=.")
    if config.precision:
        raise StudyError(
            "--array needs a number of replications, as no part can check a precision target. "
            "The merged store can then be run to a precision."
        )
    if config.overwrite or config.redo:
        raise StudyError(
            "--array has no overwrite or redo: a merge would keep the old fits. To begin again, "
            f"delete {config.output} and {folder}. To redo fits, run the study without --array, "
            f"and delete {folder}."
        )
    if config.cluster.kind == "remote" or config.cluster.jobs not in (None, 1):
        raise StudyError(
            "with --array each part computes in its own job, so leave out cluster.jobs and "
            "cluster=remote."
        )
    for store in folder.glob("*-of-*.zarr"):
        if (earlier := store.stem.rpartition("-")[2]) != str(size):
            raise StudyError(
                f"{folder} holds the study in {earlier} parts. Resume them with --array {earlier}, "
                "or delete that folder."
            )


def _configs(invocation: Invocation) -> list[Config]:
    if not invocation.overrides:
        raise StudyError("give a study to submit, such as +experiment=cts_n1000.")
    configs = invocation.configs()
    for config in configs:
        if not config.output or "://" in config.output:
            raise StudyError(f"output must be the path of a local folder, not {config.output!r}.")
    return configs


def _check(invocation: Invocation, earlier: Iterable[Path] = ()) -> None:
    """All that the job's command would refuse before it opens its store, or in `earlier` ones."""
    configs = invocation.configs()
    for config in configs:
        run_arguments(config)

    from mcstudy.cli.build import build
    from mcstudy.study.store.conflicts import Redo, clear
    from mcstudy.study.store.contents import Contents
    from mcstudy.study.store.folder import committed
    from mcstudy.study.store.record import described

    for config in configs:
        design = build(config, invocation.config_dir)._design
        redo = Redo.parse(config.redo, design, config.keep)
        for contents in filter(None, map(Contents.read, earlier)):
            clear(contents, design, described(design.specification.record()), redo)
        committed(Path(str(config.output)).expanduser())  # refuses a folder that is not ours


def _command(*words: str) -> str:
    return shlex.join([sys.executable, "-m", "mcstudy", *words])


def _system(cluster: Cluster, to: str | None) -> System:
    if cluster.kind in SYSTEMS and to not in (None, cluster.kind):
        raise StudyError(f"--to {to} contradicts cluster={cluster.kind}.")
    return SYSTEMS[cluster.kind if cluster.kind in SYSTEMS else to or "slurm"]


def _resources(cluster: Cluster, walltime: str | None) -> Resources:
    keys: dict[str, Any] = {k: v for k, v in given(cluster).items() if k in JOB_KEYS}
    if cluster.kind in SYSTEMS:  # the memory and walltime given are the workers'
        keys |= {"memory": _DRIVER_MEMORY, "walltime": _WALLTIME}
    elif cluster.kind == "local" and (cluster.workers or 0) > 0:
        keys["cores"] = cluster.workers
    resources = Resources(**{"walltime": _WALLTIME, **keys})
    return resources if walltime is None else replace(resources, walltime=walltime)


def _without(invocation: Invocation, *keys: str) -> Invocation:
    """The command with none of these keys of the cluster, not even from its files."""
    inside = invocation.without(*(f"cluster.{key}" for key in keys))
    from_files = given(inside.configs()[0].cluster)
    return inside.plus(*(f"cluster.{key}=null" for key in keys if key in from_files))
