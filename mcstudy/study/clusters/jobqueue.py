"""Workers in Slurm or PBS jobs, whose scripts dask-jobqueue writes, and a scheduler here.

`batch` checks the settings and gives `WorkerJobs`, which starts the scheduler. A `Fleet` keeps the
jobs in the queue. dask-jobqueue's own clusters would not do: they replace a job only when they
scale adaptively, never notice one that dies before its workers connect, and only log a refused
submission.
"""

from __future__ import annotations

import logging
import os
import re
import shlex
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcstudy.study.clusters.systems import SYSTEMS, Resources, System, make_folder
from mcstudy.study.errors import StudyError, check, unknown

if TYPE_CHECKING:
    from distributed import Client


log = logging.getLogger(__name__)

_TRIES = 3  # jobs in a row that may come to nothing before we stop replacing them
LOOPBACK_ONLY = (
    "The scheduler listens on loopback, so workers on other nodes cannot reach it. On a cluster "
    "of several nodes, set cluster.interface to the network that they share, such as ib0 or eth0."
)
_LOOPBACK = "127.0.0.1"
_POLL_SECONDS = 10.0  # the controller is shared with a whole site


class Fleet:
    """`script(name)` is a job whose workers' names are `name`, or start with `name-`."""

    def __init__(self, system: System, size: int, script: Callable[[str], str], hint: str) -> None:
        self._system, self._size, self._script, self._hint = system, size, script, hint
        self._names = (f"job{index}" for index in count())
        self._jobs: dict[str, str] = {}  # id -> name
        self._joined: set[str] = set()
        self._failures = 0

    def start(self) -> None:
        for _ in range(self._size):
            self._add()
        log.info("queued %s worker jobs: %s", self._system.name, ", ".join(self._jobs))

    def joined(self, worker: str) -> None:
        self._joined.add(worker.partition("-")[0])

    def tend(self) -> None:
        """Replace the jobs that have ended. Raises StudyError once that is hopeless."""
        try:
            active = self._system.active(self._jobs) if self._jobs else set()
        except StudyError as error:  # controllers have outages, which workers outlive
            log.warning("%s; asking again later", error)
            return
        for job in [job for job in self._jobs if job not in active]:
            worked = self._jobs.pop(job) in self._joined
            self._failures = 0 if worked else self._failures + 1
            log.info("job %s ended%s", job, "" if worked else " before a worker connected")
        while len(self._jobs) < self._size and self._failures < _TRIES:
            try:
                log.info("queued job %s as a replacement", self._add())
            except StudyError as error:
                log.warning("%s", error)
                self._failures += 1
                break
        if not self._jobs and self._failures >= _TRIES:
            raise StudyError(
                f"{self._failures} {self._system.name} jobs in a row gave no worker. {self._hint}"
            )

    def cancel(self) -> None:
        try:
            self._system.cancel(self._jobs)
        except StudyError as error:
            log.warning("%s", error)

    def _add(self) -> str:
        name = next(self._names)
        job = self._system.enqueue(self._script(name))
        self._jobs[job] = name
        return job


def batch(
    kind: str,
    *,
    jobs: int = 1,
    interface: str | None = None,
    logs: str | os.PathLike[str] = "results/logs",
    **resources: Any,
) -> WorkerJobs:
    """Run the workers as Slurm or PBS jobs, and replace those that end. It needs dask-jobqueue.

    Parameters
    ----------
    kind : {"slurm", "pbs"}
        The batch system.
    jobs : int, default 1
        The number of worker jobs to keep in the queue, 1 or more.
    interface : str, optional
        The network that the nodes share, such as "ib0". Without it everything listens on loopback,
        so only jobs on this node connect. With it, anyone who can reach that network can run code
        as you, unless Dask's configuration requires encryption.
    logs : str or path, default "results/logs"
        The folder for the jobs' logs.
    **resources
        What each job asks for: the arguments of `Resources`.

    Returns
    -------
    callable
        The `cluster` of `Study.run`, which queues the jobs when there is work to do.

    Raises
    ------
    StudyError
        If a value is impossible, or dask-jobqueue is missing.
    """
    if kind not in SYSTEMS:
        raise unknown("batch system", kind, SYSTEMS)
    check.count("cluster.jobs", jobs, 1)
    if interface is not None and not re.fullmatch(r"\w[\w.:-]*", interface):
        raise StudyError(f"cluster.interface must be a name such as ib0, not {interface!r}.")
    _import_jobqueue(kind)
    folder = Path(logs).expanduser().absolute()
    SYSTEMS[kind].log_options(folder)  # refuses a path that no directive can hold
    wanted = Resources(**resources)
    SYSTEMS[kind].directives(wanted)  # refuses an array
    return WorkerJobs(kind, jobs, interface, folder, wanted)


def _import_jobqueue(kind: str) -> None:
    """The import makes Ctrl-C exit with 0, so we undo that. It works in the main thread only."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        import_module("dask_jobqueue")
    except ImportError as error:
        raise StudyError(
            f"cluster={kind} needs the extra mcstudy[cluster] ({error}): pip install dask-jobqueue."
        ) from error
    if handler is not None and signal.getsignal(signal.SIGINT) is not handler:
        signal.signal(signal.SIGINT, handler)


@dataclass(frozen=True)
class WorkerJobs:
    """Call it to start the cluster. It gives a client once the first worker has connected."""

    kind: str
    jobs: int
    interface: str | None
    logs: Path
    resources: Resources

    def script(self, scheduler: str, name: str) -> str:
        """A job with one single-threaded worker for each core."""
        from dask_jobqueue.pbs import PBSJob
        from dask_jobqueue.slurm import SLURMJob

        wanted, system = self.resources, SYSTEMS[self.kind]
        arguments = ["--no-dashboard", "--dashboard-address", f"{_LOOPBACK}:0"]
        prologue = list(wanted.prologue)
        if self.kind == "pbs":  # it starts a job in the home folder, and Slurm in ours
            prologue.insert(0, 'cd "$PBS_O_WORKDIR"')
        if self.interface is None:
            arguments += ["--host", _LOOPBACK]
            # Another node's loopback is not ours: stop at once, and say why.
            here, why = shlex.quote(socket.gethostname()), shlex.quote(LOOPBACK_ONLY)
            prologue.insert(0, f'[ "$(uname -n)" = {here} ] || {{ echo {why} >&2; exit 1; }}')
        job = (SLURMJob if self.kind == "slurm" else PBSJob)(
            shlex.quote(scheduler),
            name=name,
            job_name="mcstudy-worker",
            cores=wanted.cores,
            processes=wanted.cores,
            memory=f"{wanted.megabytes}MiB",
            walltime=wanted.walltime,
            queue=wanted.queue,
            account=wanted.account,
            interface=self.interface or "",  # not None, which would mean Dask's config
            python=shlex.quote(sys.executable),
            worker_extra_args=arguments,
            job_script_prologue=prologue,
            job_extra_directives=[*system.log_options(self.logs), *system.directives(wanted)],
        )
        return str(job.job_script())

    @contextmanager
    def __call__(self) -> Iterator[Client]:
        from distributed import Client, LocalCluster, SchedulerPlugin, Security

        system, host = SYSTEMS[self.kind], self._host()
        system.require()
        make_folder(self.logs)
        hint = f"See the logs in {self.logs}."
        if self.interface is None:
            log.warning(LOOPBACK_ONLY)
            hint += " " + LOOPBACK_ONLY
        ready, stop = threading.Event(), threading.Event()
        with (
            LocalCluster(
                n_workers=0,
                host=host,
                security=Security(),
                dashboard_address=f"{_LOOPBACK}:0",
                silence_logs=logging.ERROR,
            ) as cluster,
            Client(cluster, set_as_default=False) as client,
            ThreadPoolExecutor(1) as pool,
        ):
            fleet = Fleet(system, self.jobs, partial(self.script, cluster.scheduler_address), hint)

            class Arrivals(SchedulerPlugin):
                def add_worker(self, scheduler: Any, worker: str) -> None:
                    fleet.joined(str(scheduler.workers[worker].name))
                    ready.set()

            def keep() -> None:
                # All in this thread, where no signal can come between a job and its id.
                try:
                    fleet.start()
                    while not stop.wait(_POLL_SECONDS):
                        fleet.tend()
                finally:
                    fleet.cancel()
                    if ready.is_set() and not stop.is_set():
                        client.close()  # or the driver would wait for ever

            cluster.scheduler.add_plugin(Arrivals())
            keeper = pool.submit(keep)
            try:
                while not ready.wait(0.2):
                    if keeper.done():
                        keeper.result()
                yield client
            except Exception:
                stop.set()
                keeper.result()  # if it has failed, that is the cause
                raise
            finally:
                stop.set()

    def _host(self) -> str:
        from distributed.utils import get_ip_interface

        try:
            return _LOOPBACK if self.interface is None else str(get_ip_interface(self.interface))
        except ValueError as error:
            raise StudyError(f"cluster.interface: {error}") from error
