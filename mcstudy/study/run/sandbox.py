"""Fits in a child process, so that a hang or a crash costs one fit.

The child lives from batch to batch. It writes each result, and the step that it is at, into
memory that it shares with its supervisor, which can so tell which fit was to blame and keep
the others. Whatever kills a Dask worker is then no fit's fault.
"""

from __future__ import annotations

import ctypes
import logging
import math
import mmap
import os
import signal
import subprocess
import sys
import tempfile
import time
import traceback
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe
from typing import IO, Any

import numpy as np

from mcstudy.protocols import Status
from mcstudy.study.errors import StudyError
from mcstudy.study.run.batch import DRAWING, Batch, Results, fill, gathered, row, row_type
from mcstudy.study.run.outcome import failure
from mcstudy.study.run.pickling import unpack

log = logging.getLogger(__name__)

AVAILABLE = os.name == "posix"
_POLL_SECONDS = 0.1
_IDLE_SECONDS = 120.0  # then the child leaves a worker that has outlived the study
_HEADER = 8  # bytes before the rows, for the step
_PR_SET_PDEATHSIG = 1
_START = (
    "import sys; sys.path[:] = sys.argv[3:]; from mcstudy.study.run.sandbox import serve; serve()"
)


@dataclass(frozen=True)
class Job:
    """A batch, with all that another process needs to compute it."""

    payload: bytes
    parameters: tuple[str, ...]
    seed: int
    batch: Batch
    timeout: float | None

    @property
    def size(self) -> int:
        return _HEADER + self.batch.fits * row_type(len(self.parameters)).itemsize


class Abandoned(Exception):
    """Nobody waits for the batch any more."""


class Sandbox:
    """For use by one thread."""

    def __init__(self) -> None:
        self._memory = _anonymous_file()
        weakref.finalize(self, self._memory.close)
        self._child: _Child | None = None

    def run(self, job: Job, abandoned: Callable[[], bool] = lambda: False) -> Results:
        began = time.perf_counter()
        self._memory.truncate(0)  # zeros, so every fit is pending
        self._memory.truncate(job.size)
        step, rows = _shared(self._memory.fileno(), job)
        traces: dict[str, str] = {}
        suspect = None
        while True:
            step[0] = 0
            child = self._child = self._child or _Child(self._memory.fileno())
            try:
                fault = child.supervise(job, step, traces, abandoned)
            except BaseException:
                self.close()
                raise
            if fault is None:
                return gathered(job.batch, rows, time.perf_counter() - began, traces)
            self.close()
            status, at = fault
            if at != step[0]:  # it moved on just before it was killed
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
    def __init__(self, memory: int) -> None:
        self._pipe, theirs = Pipe()
        with theirs:
            files = (theirs.fileno(), memory)
            self.process = subprocess.Popen(
                [sys.executable, "-c", _START, *map(str, [*files, *sys.path])],
                stdin=subprocess.DEVNULL,
                pass_fds=files,
                env=_environment(),
                start_new_session=True,  # out of the reach of a terminal's Ctrl-C
            )
        self.kill = weakref.finalize(self, _kill, self.process, self._pipe)

    def supervise(
        self, job: Job, step: memoryview, traces: dict[str, str], abandoned: Callable[[], bool]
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
                        case (estimator, trace):
                            traces.setdefault(estimator, trace)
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
            self.process.wait(1)  # for its own exit code
        return Status.CRASHED, step[0]


def _environment() -> dict[str, str]:
    # Fits get one thread, so libraries need not start a pool for every core in every child.
    variables = os.environ | {f"{name}_NUM_THREADS": "1" for name in ("OMP", "MKL", "OPENBLAS")}
    # Dask sets this for its own large arrays; it slows small allocations by 5%.
    variables.pop("MALLOC_TRIM_THRESHOLD_", None)
    return variables


def _kill(process: subprocess.Popen[bytes], pipe: Connection) -> None:
    # The whole group, as an estimator may have started programs of its own.
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    pipe.close()


def _blame(job: Job, rows: np.ndarray, step: int, status: Status, ending: str) -> None:
    replication, place = divmod(step - 1, rows.shape[1] + 1)
    message, seconds = ending, math.nan
    if status is Status.TIMEOUT and job.timeout:
        message, seconds = f"no answer within {job.timeout:g} s", job.timeout
    if place:
        rows[replication, place - 1] = row(failure(message, job.parameters, seconds, status))
    else:
        lost = row(failure(DRAWING + message, job.parameters, math.nan, status))
        for estimator in np.flatnonzero(rows["status"][replication] == 0):
            rows[replication, estimator] = lost


def _ending(code: int) -> str:
    if code >= 0:
        return f"the process exited with code {code}"
    names = {member.value: member.name for member in signal.Signals}
    return f"the process was killed by {names.get(-code, f'signal {-code}')}"


def _anonymous_file() -> IO[bytes]:
    if hasattr(os, "memfd_create"):  # needs no writable disk
        return os.fdopen(os.memfd_create("mcstudy"), "r+b", buffering=0)
    return tempfile.TemporaryFile(buffering=0)


def _shared(file: int, job: Job) -> tuple[Any, np.ndarray]:
    memory = mmap.mmap(file, job.size)
    rows = np.frombuffer(memory, row_type(len(job.parameters)), offset=_HEADER)
    return memoryview(memory)[:_HEADER].cast("q"), rows.reshape(-1, len(job.batch.estimators))


def serve() -> None:
    """The child's program."""
    if sys.platform == "linux":  # die with the supervisor, even in the middle of a hang
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    pipe, memory = Connection(int(sys.argv[1])), int(sys.argv[2])
    os.set_inheritable(pipe.fileno(), False)
    with suppress(EOFError, ConnectionError):
        while pipe.poll(_IDLE_SECONDS):
            job = pipe.recv()
            answer = None
            try:
                scenario = unpack(job.payload)
                if pipe.poll():  # closed: the supervisor died before it could be followed
                    return
                step, rows = _shared(memory, job)
                fill(scenario, job.seed, job.batch, rows, step, lambda *trace: pipe.send(trace))
            except Exception:
                answer = traceback.format_exc()
            sys.stdout.flush()  # this process ends by being killed
            pipe.send(answer)
