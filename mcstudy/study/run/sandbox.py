"""Fits in a child process, so that a hang or a crash costs one fit.

The child serves one study, from batch to batch. It writes each result, and the step that it is
at, into memory that it shares with its supervisor, which can so tell which fit was to blame and
keep the others. Whatever kills a Dask worker is then no fit's fault.

A step that stays the same for the length of the timeout is a hang. A crash is blamed on a fit only
if it happens twice at the same step. Either way the child is replaced, and the new one goes on with
the rows that are pending. So is a child that a leak has spent. The pipe carries a `Job` to the
child; back come notes, and then None for success, False if it is spent, or a traceback.

A `Runner` keeps the sandboxes of a study, in the driver's process or in a Dask worker.
"""

from __future__ import annotations

import logging
import math
import mmap
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
import uuid
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from mcstudy.protocols import Status
from mcstudy.study.design import Scenario
from mcstudy.study.errors import StudyError
from mcstudy.study.plan import Batch, Results
from mcstudy.study.run import mirror
from mcstudy.study.run.batch import Notes, Rows, fill, gathered
from mcstudy.study.run.leaks import Gauge, Spent, is_shortage
from mcstudy.study.run.outcome import DRAWING, Outcome, explain, own_process

log = logging.getLogger(__name__)

AVAILABLE = os.name == "posix"
_POLL_SECONDS = 0.1
_HEADER = 8  # bytes before the rows, for the step
_START = "import sys; sys.path[:] = sys.argv[5:]; import mcstudy.study.run.guardian as g; g.main()"
# Freeing what an estimator's pools hold is their trackers' job here, and no cause for a warning.
_QUIET = "-Wignore:resource_tracker"


@dataclass(frozen=True)
class Job:
    """A batch, with all that a child needs beside the study to compute it."""

    seed: int
    batch: Batch
    timeout: float | None
    after_fault: bool = False  # of an earlier child, which a leak may have caused

    @property
    def size(self) -> int:
        return _HEADER + Rows.size(self.batch)


class Abandoned(Exception):
    """Nobody waits for the batch any more."""


@dataclass(frozen=True)
class PackedStudy:
    """All that the batches of a study share."""

    scenarios: bytes  # from `pickling.pack`
    seed: int
    timeout: float | None
    name: str = field(default_factory=lambda: uuid.uuid4().hex)  # on the workers


class Runner:
    """Runs one study's batches, in a sandbox for each thread that calls at once."""

    def __init__(self, packed: PackedStudy) -> None:
        self._seed, self._timeout = packed.seed, packed.timeout
        self._study_file = _anonymous_file(self)  # one copy of the study, which all children read
        with open(self._study_file.fileno(), "wb", closefd=False) as whole:
            whole.write(packed.scenarios)
        self._free: list[Sandbox] = []
        self._lock = threading.Lock()
        self._busy, self._used = 0, time.monotonic()
        self.closed = threading.Event()

    def is_idle_for(self, seconds: float) -> bool:
        return not self._busy and time.monotonic() - self._used > seconds

    def run(self, batch: Batch, abandoned: Callable[[], bool] = lambda: False) -> Results:
        job = Job(self._seed, batch, self._timeout)
        with self._lock:
            box = self._free.pop() if self._free else Sandbox(self._study_file)
            self._busy += 1
        try:
            return box.run(job, lambda: self.closed.is_set() or abandoned())
        finally:
            with self._lock:
                self._free.append(box)
                self._busy, self._used = self._busy - 1, time.monotonic()
            if self.closed.is_set():
                self.close()

    def close(self) -> None:
        self.closed.set()
        with self._lock:
            boxes, self._free = self._free, []
        for box in boxes:
            box.close()


class Sandbox:
    """For the jobs of one study, one at a time."""

    def __init__(self, study_file: IO[bytes]) -> None:
        self._study_file, self._memory = study_file, _anonymous_file(self)
        self._child: _Child | None = None

    def run(self, job: Job, abandoned: Callable[[], bool]) -> Results:
        """Compute a batch, with a new child after each fault. The rows that are done stay."""
        began = time.perf_counter()
        self._memory.truncate(0)  # gives back the pages of the last batch
        self._memory.truncate(job.size)
        step, rows = _shared(self._memory.fileno(), job)
        rows.clear()
        notes = Notes()
        suspect = None  # the step of the last crash
        while True:
            step[0] = 0
            child = self._child = self._child or _Child(self._memory, self._study_file)
            try:
                fault = child.supervise(job, step, notes, abandoned)
            except BaseException:
                self.close()
                raise
            if fault is None:
                return gathered(rows, time.perf_counter() - began, notes)
            self.close()
            status, at = fault
            job = replace(job, after_fault=status is not Status.TIMEOUT)
            if status is Status.PENDING or at != step[0]:  # spent, or it moved on before the kill
                continue
            ending = _ending(child.process.returncode)
            if status is Status.CRASHED and at != suspect:
                # Once may be a signal from outside, or the damage of an earlier fit.
                suspect = at
                if at:
                    log.warning("%s; trying its fit again in a new one", ending)
            elif not at:
                raise StudyError(f"{ending} while it loaded scenario {job.batch.scenario!r}.")
            else:
                _blame(job, rows, at, status, ending)

    def close(self) -> None:
        if self._child is not None:
            self._child.kill()
            self._child = None


class _Child:
    def __init__(self, memory: IO[bytes], study_file: IO[bytes]) -> None:
        self._pipe, theirs = Pipe()
        with theirs:
            files = (theirs.fileno(), memory.fileno(), study_file.fileno())
            self.process = subprocess.Popen(
                [sys.executable, _QUIET, "-c", _START, *map(str, [os.getpid(), *files, *sys.path])],
                stdin=subprocess.PIPE,  # which the guardian watches
                pass_fds=files,
                env=_environment(),
                start_new_session=True,  # out of the reach of a terminal's Ctrl-C
            )
        self.kill = weakref.finalize(self, _kill, self.process, self._pipe, os.getpid())

    def supervise(
        self, job: Job, step: memoryview, notes: Notes, abandoned: Callable[[], bool]
    ) -> tuple[Status, int] | None:
        """Have the pending rows filled. Returns the fault and its step, if there is one."""
        limit = job.timeout or math.inf
        seen, waited = 0, 0.0
        pause = min(_POLL_SECONDS, limit / 4)
        with suppress(EOFError, ConnectionError):
            self._pipe.send(job)
            while self.process.poll() is None:
                if self._pipe.poll(pause):
                    match self._pipe.recv():
                        case None:
                            return None
                        case False:
                            return Status.PENDING, step[0]
                        case (key, note):
                            notes.setdefault(key, note)
                        case trace:
                            raise StudyError(
                                f"a worker cannot run scenario {job.batch.scenario!r}:\n{trace}"
                            )
                    continue
                if abandoned():
                    raise Abandoned
                # Pauses are counted, so that the time for which a job is suspended is not.
                now = step[0]
                seen, waited = now, waited + pause if now == seen else 0.0
                if seen and waited >= limit:
                    return Status.TIMEOUT, seen
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(5)  # for its own exit code
        return Status.CRASHED, step[0]


def _environment() -> dict[str, str]:
    # Fits get one thread, so libraries need not start a pool for every core in every child.
    variables = os.environ | {f"{name}_NUM_THREADS": "1" for name in ("OMP", "MKL", "OPENBLAS")}
    variables["MCSTUDY_HELPERS"] = "0"  # nor processes that compile on the other cores
    # Dask sets this for its own large arrays; it slows small allocations by 5%.
    variables.pop("MALLOC_TRIM_THRESHOLD_", None)
    return variables


def _kill(process: subprocess.Popen[bytes], pipe: Connection, owner: int) -> None:
    if os.getpid() == owner:  # and not a fork of it, on its way out
        process.communicate(b"\n")
        pipe.close()


def _blame(job: Job, rows: Rows, step: int, status: Status, ending: str) -> None:
    """Fail the fit at this step or, if the step is a draw, its replication's pending fits."""
    width = len(job.batch.estimators)
    replication, place = divmod(step - 1, width + 1)
    message, seconds = ending, math.nan
    if status is Status.TIMEOUT and job.timeout:
        message, seconds = f"no answer within {job.timeout:g} s", job.timeout
    if place:
        rows.put(replication * width + place - 1, Outcome(status, message, seconds))
    else:
        for estimator in np.flatnonzero(rows.fits["status"][replication] == 0).tolist():
            rows.put(replication * width + estimator, Outcome(status, DRAWING + message, math.nan))


def _ending(code: int) -> str:
    if code >= 0:
        return f"the process exited with code {code}"
    names = {member.value: member.name for member in signal.Signals}
    return f"the process was killed by {names.get(-code, f'signal {-code}')}"


def _anonymous_file(owner: object) -> IO[bytes]:
    """A file without a name, which is closed when its owner goes."""
    file: IO[bytes]
    if hasattr(os, "memfd_create"):  # needs no writable disk
        file = os.fdopen(os.memfd_create("mcstudy"), "r+b", buffering=0)
    else:
        file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
    weakref.finalize(owner, file.close)
    return file


def _shared(file: int, job: Job) -> tuple[Any, Rows]:
    memory = memoryview(mmap.mmap(file, job.size))
    return memory[:_HEADER].cast("q"), Rows(job.batch, memory[_HEADER:])


def serve(files: list[int], folder: str | None) -> None:
    """The child's program. `folder` is its own, and is removed after it."""
    for file in files:
        os.set_inheritable(file, False)
    pipe, memory, study_file = Connection(files[0]), *files[1:]
    scenarios, gauge, warm = None, None, set()
    with suppress(EOFError, ConnectionError):
        while True:
            job = pipe.recv()
            answer: str | bool | None = None
            gauge = gauge or Gauge(replaceable=True, successor=job.after_fault)
            try:
                scenarios = scenarios or _load(study_file, folder)
                scenario = scenarios[job.batch.scenario]
                if job.batch.scenario not in warm:
                    scenario.warm_up()
                    warm.add(job.batch.scenario)
                step, rows = _shared(memory, job)
                fill(scenario, job.seed, rows, step, lambda *t: pipe.send(t), own_process(), gauge)
            except Exception as error:
                spent = isinstance(error, Spent) or is_shortage(explain(error))
                answer = False if spent and not gauge.is_new else traceback.format_exc()
            sys.stdout.flush()  # this process ends by being killed
            pipe.send(answer)


def _load(study_file: int, folder: str | None) -> dict[str, Scenario]:
    # Mapped, because all children share the file's position.
    with mmap.mmap(study_file, 0, access=mmap.ACCESS_READ) as packed:
        scenarios = mirror.unpack(cast(IO[bytes], packed), folder)
        if folder:
            path = Path(f"/proc/{os.getpid()}/fd/{study_file}")
            if not path.exists():
                path = Path(folder, "study")
                path.write_bytes(packed)
            mirror.prepare_spawning(str(path), folder)
    return scenarios
