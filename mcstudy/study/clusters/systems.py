"""Slurm and PBS jobs: what one asks for, and the commands that queue, list and cancel them.

`job_script` writes the jobs that `submit` queues. The workers' jobs are in `jobqueue.py`.
"""

from __future__ import annotations

import logging
import math
import os
import re
import shlex
import shutil
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from mcstudy.study.errors import StudyError, check

log = logging.getLogger(__name__)

_PATIENCE = 120  # seconds for a busy controller to answer
# A user's defaults that would hide our jobs from squeue and scancel, make an array of each, make
# sbatch wait for its end, move its log, rival its cores, or make qsub skip the directives.
_MISLEADING = re.compile(
    r"SQUEUE_.*|SCANCEL_.*|SBATCH_(ARRAY_INX|WAIT|ERROR|CPUS_PER_GPU)|PBS_DPREFIX"
)


# What a batch job asks for, checked so that no value can add a line to a job script.

_NAME = re.compile(r"\w[\w.,@:+/-]*")
_WALLTIME = re.compile(r"\d+:[0-5]\d:[0-5]\d")
_MEMORY = re.compile(r"(\d+(?:\.\d+)?) ?([MGT])(?:i?B)?", re.IGNORECASE)
_MEGABYTES_PER_CORE = 2048


@dataclass(frozen=True, kw_only=True)
class Resources:
    """What one batch job asks for, on one node.

    Parameters
    ----------
    cores : int, default 1
        1 or more, with a worker on each.
    memory : str, optional
        For the whole job, such as "4GB" or "500MB"; by default 2 GB a core.
    walltime : str, default "01:00:00"
        As HH:MM:SS, above zero.
    queue, account : str, optional
        The partition or queue, and the account to charge; by default the site's.
    prologue : list of str, optional
        Shell lines that run first, as they are.
    directives : list of str, optional
        More options for `sbatch` or `qsub`, such as `"--qos=long"`.

    Examples
    --------
    >>> from mcstudy.study.clusters import Resources
    >>> Resources(cores=4).megabytes
    8192
    """

    cores: int = 1
    memory: str | None = None  # of the whole job
    walltime: str = "01:00:00"
    queue: str | None = None
    account: str | None = None
    prologue: Sequence[str] = ()
    directives: Sequence[str] = ()

    def __post_init__(self) -> None:
        check.count("cluster.cores", self.cores, 1)
        if self.memory is not None and not (_MEMORY.fullmatch(str(self.memory)) and self.megabytes):
            raise StudyError(f"cluster.memory must be like 4GB or 500MB, not {self.memory!r}.")
        if not _WALLTIME.fullmatch(str(self.walltime)) or not self.walltime.strip("0:"):
            raise StudyError(
                "walltime must be HH:MM:SS, above zero and in quotes in a YAML file, "
                f"not {self.walltime!r}."
            )
        for key, name in [("queue", self.queue), ("account", self.account)]:
            if name is not None and not _NAME.fullmatch(str(name)):
                raise StudyError(f"cluster.{key} must be one plain name, not {name!r}.")
        for key, lines in [("prologue", self.prologue), ("directives", self.directives)]:
            if not isinstance(lines, list | tuple) or not all(isinstance(x, str) for x in lines):
                raise StudyError(f"cluster.{key} must be a list of lines, not {lines!r}.")
        for line in self.directives:
            if not _one_line("cluster.directives", line).startswith("-"):
                raise StudyError(f"cluster.directives holds options like --qos=long, not {line!r}.")
            _words(line)

    @property
    def megabytes(self) -> int:
        """The job's memory, in powers of 1024, as both schedulers count."""
        match = _MEMORY.fullmatch(str(self.memory))
        if match is None:
            return _MEGABYTES_PER_CORE * self.cores
        return math.ceil(float(match[1]) * 1024 ** "MGT".index(match[2].upper()))


def _one_line(name: str, text: str) -> str:
    if not text.isprintable():
        raise StudyError(f"{name} cannot hold a newline or a control character: {text!r}.")
    return text


def _words(directive: str) -> list[str]:
    try:
        return shlex.split(directive, comments=True)
    except ValueError as error:
        raise StudyError(f"cannot read the directive {directive!r}: {error}.") from error


# The batch systems.


class System(ABC):
    name: str
    prefix: str
    no_rerun: str
    submit_command: tuple[str, ...]
    cancel_command: str
    array_option: str  # a pattern for all its spellings
    array_index: str  # the variable that tells a job of an array which it is
    inherit: tuple[str, ...] = ()  # directives that pass our environment on to a job

    @abstractmethod
    def options(self, job: str, resources: Resources) -> list[str]:
        """The directives that name a job and ask for its resources."""

    @abstractmethod
    def log_options(self, folder: Path, array: bool = False) -> list[str]:
        """The directives that send a job's output to a file of its own in `folder`."""

    @abstractmethod
    def array(self, size: int) -> list[str]:
        """The directives for an array of jobs, numbered from 1."""

    @abstractmethod
    def after(self, job: str) -> list[str]:
        """The directives to wait until a job or a whole array has ended, well or not."""

    @abstractmethod
    def active(self, ids: Collection[str]) -> set[str]:
        """Those of these jobs that are still waiting or running."""

    def arguments(self, script: str) -> list[str]:
        """What the command that queues this script needs besides."""
        return []

    def directives(self, resources: Resources) -> list[str]:
        """Those that every job has after its own."""
        for line in resources.directives:
            if any(re.fullmatch(self.array_option, word) for word in _words(line)):
                raise StudyError(
                    f"cluster.directives cannot hold {line!r}: each job of the array would do the "
                    "same work. `mcstudy submit ... --array N` divides a study among N jobs."
                )
        return [*self.inherit, *resources.directives]

    def require(self) -> None:
        if shutil.which(self.submit_command[0]) is None:
            raise StudyError(
                f"{self.submit_command[0]} is not on the PATH. "
                f"Run this on a machine from which {self.name} jobs can be queued."
            )

    def shown(self, queued: str) -> str:
        """The id that a user gives to the system's commands."""
        job, _, cluster = queued.partition(";")
        if cluster:
            log.info("squeue and scancel find job %s with --clusters=%s", job, cluster)
        return job

    def enqueue(self, script: str) -> str:
        """Queue a script, and return the job's id: `123;name` if Slurm names its cluster."""
        answer = _call(*self.submit_command, *self.arguments(script), script=script)
        ids = re.findall(r"^\d[][\w.-]*(?:;[\w.-]+)?", answer, re.MULTILINE)  # sites add banners
        if not ids:
            raise StudyError(f"{self.submit_command[0]} gave no job id: {answer.strip()!r}.")
        return str(ids[-1])

    def cancel(self, ids: Collection[str]) -> None:
        """Try every cluster, even if one is down. The error gives the commands that are left."""
        failures = []
        for cluster, numbers in _by_cluster(ids).items():
            command = [self.cancel_command, *_addressing(cluster), *numbers]
            try:
                _call(*command, harmless="Unknown Job|has finished|Invalid job id")
            except StudyError as error:
                failures.append(f"{error}; cancel these jobs yourself: {shlex.join(command)}")
        if failures:
            raise StudyError("\n".join(failures))


class Slurm(System):
    name, prefix, no_rerun = "Slurm", "#SBATCH", "--no-requeue"
    submit_command, cancel_command = ("sbatch", "--parsable"), "scancel"
    array_option, array_index = r"-a.*|--ar(r|ra|ray)?(=.*)?", "SLURM_ARRAY_TASK_ID"

    def arguments(self, script: str) -> list[str]:
        """The directives again: SBATCH_* variables beat a script, but not the command line."""
        head = takewhile(lambda line: line.strip()[:1] in ("", "#"), script.splitlines())
        options = [x.removeprefix(self.prefix) for x in head if x.startswith(self.prefix)]
        return [word for option in options for word in _words(option)]

    def options(self, job: str, resources: Resources) -> list[str]:
        values = {
            "job-name": job,
            "partition": resources.queue,
            "account": resources.account,
            "ntasks": 1,
            "cpus-per-task": resources.cores,
            "mem": f"{resources.megabytes}M",
            "time": resources.walltime,
        }
        return [f"--{key}={value}" for key, value in values.items() if value is not None]

    def log_options(self, folder: Path, array: bool = False) -> list[str]:
        file = "/%x-%A_%a.log" if array else "/%x-%j.log"
        return ["--output=" + _quoted(str(folder).replace("%", "%%") + file)]

    def array(self, size: int) -> list[str]:
        return [f"--array=1-{size}"]

    def after(self, job: str) -> list[str]:
        number, _, cluster = job.partition(";")
        return [*_addressing(cluster), f"--dependency=afterany:{number}"]

    def active(self, ids: Collection[str]) -> set[str]:
        live = set()
        for cluster, numbers in _by_cluster(ids).items():
            command = ["squeue", *_addressing(cluster), "--noheader", "--format=%i"]
            table = _call(*command, f"--jobs={','.join(numbers)}", harmless="Invalid job id")
            rows = {line.strip() for line in table.splitlines()}  # one may be "CLUSTER: name"
            live |= {job for number, job in numbers.items() if number in rows}
        return live


class PBS(System):
    """OpenPBS and PBS Professional. Torque has other options."""

    name, prefix, no_rerun = "PBS", "#PBS", "-r n"
    submit_command, cancel_command = ("qsub",), "qdel"
    array_option, array_index = r"-[Jt].*", "PBS_ARRAY_INDEX"
    inherit = ("-V",)

    def options(self, job: str, resources: Resources) -> list[str]:
        values = [
            ("-N", job),
            ("-q", resources.queue),
            ("-A", resources.account),
            ("-l", f"select=1:ncpus={resources.cores}:mem={resources.megabytes}MB"),
            ("-l", f"walltime={resources.walltime}"),
        ]
        return [f"{flag} {value}" for flag, value in values if value is not None]

    def log_options(self, folder: Path, array: bool = False) -> list[str]:
        return ["-j oe", "-o " + _quoted(f"{folder}/")]

    def array(self, size: int) -> list[str]:
        return [f"-J 1-{size}", "-r y"]  # some sites' default is -r n, which no array may have

    def after(self, job: str) -> list[str]:
        return [f"-W depend=afterany:{job}"]

    def active(self, ids: Collection[str]) -> set[str]:
        table = _call("qstat", *ids, harmless="Unknown Job|has finished")
        rows = [line.split() for line in table.splitlines()]
        # qstat shortens the server's name in an id. The state is the last column but one.
        live = {r[0].partition(".")[0] for r in rows if len(r) > 2 and r[-2] not in ("C", "F")}
        return {job for job in ids if job.partition(".")[0] in live}


SYSTEMS: dict[str, System] = {"slurm": Slurm(), "pbs": PBS()}


def make_folder(folder: Path) -> None:
    """A scheduler silently fails a job whose log has no folder."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StudyError(f"cannot create {folder}: {error.strerror or error}.") from error


def _by_cluster(ids: Collection[str]) -> dict[str, dict[str, str]]:
    """Cluster ("" for the default one) -> a job's number there -> its full id."""
    groups: dict[str, dict[str, str]] = {}
    for job in ids:
        number, _, cluster = job.partition(";")
        groups.setdefault(cluster, {})[number] = job
    return groups


def _addressing(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _quoted(path: str) -> str:
    if "\\" in path:  # a directive's parser would drop it, even in quotes
        raise StudyError(f"the folder of a job's log cannot hold a backslash: {path!r}.")
    return shlex.quote(_one_line("the folder of a job's log", path))


def _call(*command: str, script: str = "", harmless: str | None = None) -> str:
    """A command's output. It may fail if each of its complaints matches `harmless`."""
    try:
        done = subprocess.run(
            command,
            input=script,
            env={k: v for k, v in os.environ.items() if not _MISLEADING.fullmatch(k)},
            capture_output=True,
            errors="surrogateescape",
            timeout=_PATIENCE,
            start_new_session=True,  # Ctrl-C must not cut it short, and lose a job's id
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise StudyError(f"{command[0]} failed: {error}") from error
    complaints = [line for line in done.stderr.splitlines() if line.strip()]
    excused = harmless and complaints and all(re.search(harmless, x) for x in complaints)
    if done.returncode and not excused:
        reason = " ".join(complaints) or f"exit code {done.returncode}"
        raise StudyError(f"{command[0]} failed: {reason}")
    return done.stdout


def job_script(
    system: System,
    name: str,
    resources: Resources,
    logs: Sequence[str],
    options: Sequence[str],
    lines: Sequence[str],
) -> str:
    """Run `lines` in the working directory. A user's directives beat `logs`, not `options`."""
    *before, last = lines
    options = [*system.options(name, resources), *logs, *system.directives(resources), *options]
    return "\n".join(
        [
            "#!/usr/bin/env bash",
            *(f"{system.prefix} {option}" for option in options),
            "",
            f"cd {shlex.quote(str(Path.cwd()))} || exit",
            *resources.prologue,
            *before,
            # exec, so that the scheduler's SIGTERM reaches the driver, which saves.
            f"exec {last}",
            "",
        ]
    )
