"""A worker's side of a study: it gets the study once, and then only the bounds of batches.

`dask_backend.py` calls `receive`, `work` and `forget` by name. They keep a `Runner` for each study
in `studies`, as one worker may serve several drivers. The worker itself does not unpack the user's
code: its sandboxes do, except on a system that has none. A run without Dask uses a `Runner` too.
"""

from __future__ import annotations

import io
import pickle
import tempfile
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from mcstudy.study.errors import StudyError
from mcstudy.study.plan import Batch, Results
from mcstudy.study.run import mirror, sandbox
from mcstudy.study.run.batch import run_batch

_IDLE_SECONDS = 60.0  # then a worker forgets a study, whose driver may have been killed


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
        self._file = sandbox.StudyFile(packed.scenarios)
        self._seed, self._timeout = packed.seed, packed.timeout
        self._free: list[sandbox.Sandbox] = []
        self._lock = threading.Lock()
        self._busy, self._used = 0, time.monotonic()
        self.closed = threading.Event()

    @property
    def idle(self) -> bool:
        return not self._busy and time.monotonic() - self._used > _IDLE_SECONDS

    def run(self, batch: Batch, abandoned: Callable[[], bool] = lambda: False) -> Results:
        job = sandbox.Job(self._file, self._seed, batch, self._timeout)
        with self._lock:
            box = self._free.pop() if self._free else sandbox.Sandbox()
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


class _InProcess(Runner):
    """Where there are no sandboxes."""

    def __init__(self, packed: PackedStudy) -> None:
        super().__init__(packed)
        self._scenarios = packed.scenarios
        self._batch: dict[str, Callable[[Batch], Results]] = {}

    def run(self, batch: Batch, abandoned: Callable[[], bool] = lambda: False) -> Results:
        if self._timeout:
            raise StudyError("timeout needs Linux or macOS, which a worker lacks.")
        with self._lock:
            if not self._batch:
                self._folder = tempfile.TemporaryDirectory(prefix="mcstudy-")
                scenarios = mirror.unpack(
                    io.BytesIO(self._scenarios), self._folder.name, alone=False
                )
                for name, scenario in scenarios.items():
                    scenario.warm_up()
                    self._batch[name] = partial(run_batch, scenario, self._seed)
            self._busy += 1
        try:
            return self._batch[batch.scenario](batch)
        finally:
            with self._lock:
                self._busy, self._used = self._busy - 1, time.monotonic()

    def close(self) -> None:
        super().close()
        with suppress(AttributeError):
            self._folder.cleanup()


studies: dict[str, Runner] = {}


def receive(study: str, packed: bytes) -> None:
    if study not in studies:
        adopt(study, (Runner if sandbox.AVAILABLE else _InProcess)(pickle.loads(packed)))


def adopt(study: str, runner: Runner) -> None:
    """Have this process's workers run the study with it."""
    studies[study] = runner
    threading.Thread(target=_keep, args=(study, runner), daemon=True).start()


def _keep(study: str, runner: Runner) -> None:
    while not runner.closed.wait(_IDLE_SECONDS / 10) and not runner.idle:
        pass
    studies.pop(study, None)
    runner.close()


def forget(study: str) -> None:
    if runner := studies.get(study):
        runner.closed.set()


def work(study: str, bounds: bytes) -> bytes | None:
    """Pickled: the results, or why the study cannot go on, or None if the batch was given up.

    None itself means that this worker does not have the study.
    """
    from distributed import get_worker

    runner, worker = studies.get(study), get_worker()
    if runner is None or runner.closed.is_set():
        return None
    # Dask has no public way to tell a running task that it is cancelled; a test pins this one.
    task = worker.state.tasks.get(worker.get_current_task())

    def abandoned() -> bool:
        return task is None or task.state == "cancelled" or worker.status.name.startswith("clos")

    answer: Results | str | None = None
    try:
        answer = runner.run(Batch(*pickle.loads(bounds)), abandoned)
    except sandbox.Abandoned:
        forget(study)
    except StudyError as error:
        answer = str(error)
    return pickle.dumps(answer)
