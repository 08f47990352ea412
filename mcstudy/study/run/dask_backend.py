"""Batches on a Dask cluster whose workers may come late, be killed, or be the wrong ones.

A worker is admitted if it has the driver's Python and mcstudy. It then gets the study once, and a
task holds only the bounds of a batch. What a worker runs goes as source text, because another
Python would crash on our bytecode before it could be refused. The scheduler sees only text and
bytes, so it may have any Python and no mcstudy. A task that lands on a worker without the study
answers with that worker's address, and is submitted again.

Most of what Dask costs the driver is by the call, not by the task. So batches are submitted and
fetched in groups, which grow with the cluster. One background thread counts and admits workers,
and a few fetch results. They hand results and errors to `collect` through one queue.
"""

from __future__ import annotations

import asyncio
import concurrent.futures
import io
import logging
import pickle
import queue
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import astuple, replace
from typing import TYPE_CHECKING, Any

from mcstudy._version import __version__
from mcstudy.study.design import Scenario
from mcstudy.study.errors import StudyError
from mcstudy.study.plan import Batch, Results
from mcstudy.study.run import mirror, sandbox
from mcstudy.study.run.batch import run_batch
from mcstudy.study.run.outcome import explain
from mcstudy.study.run.sandbox import PackedStudy, Runner

if TYPE_CHECKING:
    from distributed import Client, Future


log = logging.getLogger(__name__)

# Which workers get a study.

_PROBE = """
import importlib, sys
try:
    version = importlib.import_module("mcstudy").__version__
except Exception:  # a mere folder of that name imports too
    version = ""
has_study = study in getattr(sys.modules.get(module), "studies", ())
answer = [sys.implementation.name, "%d.%d" % tuple(sys.version_info[:2]), version, has_study]
"""
_OURS = "__import__('importlib').import_module(module)"
# A worker that is not admitted waits a little, and answers with its address.
TASK = (
    "getattr(__import__('sys').modules.get({module!r}), 'work', lambda *_: None)"
    "({study!r}, {bounds!r}) or __import__('time').sleep(0.1)"
    " or __import__('distributed').get_worker().address"
)


class Admission:
    """Checks each worker, and sends it the study once."""

    def __init__(self, client: Client, packed: PackedStudy) -> None:
        self._client, self._packed = client, pickle.dumps(packed)
        self.study = packed.name
        self.admitted: set[str] = set()

    def task(self, bounds: tuple[Any, ...]) -> str:
        """The expression that computes a batch."""
        return TASK.format(module=__name__, study=self.study, bounds=pickle.dumps(bounds))

    def admit(self, addresses: Iterable[str]) -> None:
        """Send the study to the workers that lack it, or raise if one is not fit for it."""
        lacking = []
        probe = "exec(probe, globals()) or answer"
        for address, (*found, has_study) in self._run(probe, addresses, probe=_PROBE).items():
            _check(address, *found)
            if has_study:
                self.admitted.add(address)
            else:
                lacking.append(address)
        receive = f"{_OURS}.receive(study, packed)"
        self.admitted.update(self._run(receive, lacking, packed=self._packed))

    def dismiss(self) -> None:
        present = self.admitted & set(self._client.nthreads())
        self._run(f"{_OURS}.forget(study)", present)

    def _run(self, expression: str, addresses: Iterable[str], /, **names: Any) -> dict[str, Any]:
        """By address, the answers of the workers that could be reached."""
        if not (workers := list(addresses)):
            return {}
        names |= {"module": __name__, "study": self.study}
        answers = self._client.run(eval, expression, names, workers=workers, on_error="return")
        for address, answer in answers.items():
            if isinstance(answer, Exception) and not isinstance(answer, OSError):
                raise StudyError(
                    f"the worker at {address} cannot take the study ({answer!r}). "
                    "Does it have the same mcstudy as the driver, with its dependencies?"
                )
        return {a: answer for a, answer in answers.items() if not isinstance(answer, Exception)}


def _check(address: str, implementation: str, python: str, version: str) -> None:
    ours = f"{sys.version_info[0]}.{sys.version_info[1]}"
    if implementation != sys.implementation.name:
        python, ours = f"{python} ({implementation})", f"{ours} ({sys.implementation.name})"
    if python != ours:
        raise StudyError(
            f"the worker at {address} has Python {python}, and the driver has Python {ours}. "
            "Start every worker with the driver's version."
        )
    if version != __version__:
        has = f"mcstudy {version}" if version else "no mcstudy"
        raise StudyError(
            f"the worker at {address} has {has}, and the driver has version {__version__}. "
            "Install the same version on every worker."
        )


# Sending batches, and fetching their results.

_COUNT_SECONDS = 1.0  # between two counts of the workers
_GROUP_SECONDS = 0.15  # at most; meanwhile each thread has a second batch to go on with
_GROUP_SECONDS_A_THREAD = 0.003
_FETCHERS = 4  # one waits, if a result has died with its worker, until it is computed again
_LOSSES = 10  # of one batch, each after as many dead workers as the scheduler allows
_CANCELLED = (asyncio.CancelledError, concurrent.futures.CancelledError)
_FAILURES = (Exception, asyncio.CancelledError)


class Distributed:
    """The `Backend` on a Dask client."""

    def __init__(self, client: Client, packed: PackedStudy) -> None:
        self._client, self._admission = client, Admission(client, packed)
        self._unsent: list[Batch] = []
        self._running: dict[Future, Batch] = {}
        self._done: queue.SimpleQueue[Future | None] = queue.SimpleQueue()
        self._fetched: queue.SimpleQueue[tuple[Future | None, Any]] = queue.SimpleQueue()
        self._losses: Counter[Batch] = Counter()
        self._threads, self._tasks, self._sent = -1, 0, 0.0
        self._grouping, self._closed = threading.Lock(), threading.Event()
        try:
            self._count()
        except (OSError, RuntimeError, *_CANCELLED) as error:
            raise _disconnected(error) from error
        for target in (self._watch, *[self._fetch] * _FETCHERS):
            _in_background(target)

    def _count(self) -> None:
        workers = self._client.nthreads()
        if self._threads and not workers:
            log.info("waiting for workers")
        self._threads = sum(workers.values())
        self._admission.admit(workers.keys() - self._admission.admitted)

    def _watch(self) -> None:
        try:
            while not self._closed.wait(_COUNT_SECONDS):  # workers may come and go
                self._count()
        except _FAILURES as error:
            self._fetched.put((None, error))

    @property
    def _patience(self) -> float:
        return min(_GROUP_SECONDS, _GROUP_SECONDS_A_THREAD * self._threads)

    def has_room(self, taken: int = 0) -> bool:
        """`taken` threads are to stay idle, as their cores have other work."""
        # One batch running and one waiting for each thread.
        room = self._threads - taken if taken else 2 * max(self._threads, 1)
        return len(self._running) + len(self._unsent) < room

    def submit(self, batch: Batch) -> None:
        self._unsent.append(batch)
        if not self.has_room() and self._fetched.empty():
            self._send()

    def _send(self) -> None:
        if self._client.status != "running":
            raise _disconnected(ConnectionError(f"the client is {self._client.status}"))
        batches, self._unsent = self._unsent, []
        first, self._tasks = self._tasks, self._tasks + len(batches)
        # Keys of one group, which the scheduler deals out as threads come free.
        keys = [(f"mcstudy-{self._admission.study}", k) for k in range(first, self._tasks)]
        tasks = [self._admission.task(astuple(batch)) for batch in batches]
        for future, batch in zip(self._client.map(eval, tasks, key=keys), batches, strict=True):
            self._running[future] = batch
            future.add_done_callback(self._done.put)
        self._sent = time.monotonic()

    def _fetch(self) -> None:
        """Wait for a finished task and a little longer, then gather all that have finished."""
        while True:
            with self._grouping:
                first = self._done.get()
                if first is None or self._closed.wait(self._patience):
                    self._done.put(None)  # for the next fetcher
                    return
                others = (self._done.get() for _ in range(self._done.qsize()))
                futures = [first, *filter(None, others)]
                if self._closed.is_set():
                    self._done.put(None)  # in case it was among them
            try:
                answers = self._client.gather(futures)
            except _FAILURES:
                answers = list(map(_answer, futures))
            for pair in zip(futures, answers, strict=True):
                self._fetched.put(pair)

    def collect(self, timeout: float) -> Results | None:
        from distributed import KilledWorker

        overdue = time.monotonic() - self._sent > 2 * _GROUP_SECONDS
        if self._unsent and (overdue or self._fetched.empty()):
            self._send()
        try:
            future, answer = self._fetched.get(timeout=timeout)
        except queue.Empty:
            return None
        if future is None:
            raise answer if isinstance(answer, StudyError) else _disconnected(answer)
        batch = self._running.pop(future)
        future.release()
        if isinstance(answer, str):  # the address of a worker that does not have the study
            self._admission.admitted.discard(answer)
            self.submit(batch)
            return None
        if isinstance(answer, bytes):
            answer = pickle.loads(answer)
        if isinstance(answer, Results):
            return answer
        if isinstance(answer, str):
            raise StudyError(answer)
        if isinstance(answer, (OSError, *_CANCELLED)) or self._client.status != "running":
            raise _disconnected(answer) from answer
        if answer is not None and not isinstance(answer, KilledWorker):
            raise answer
        self._losses[batch] += 1
        if self._losses[batch] >= _LOSSES:
            raise StudyError(
                f"workers keep dying in replications {batch.start} to {batch.stop - 1} of "
                f"scenario {batch.scenario!r}, n = {batch.n}. Do they have the memory and the "
                "walltime for one replication? Finished fits are saved."
            ) from answer
        self.submit(batch)
        return None

    def arrived(self) -> list[Results]:
        answers = [self._fetched.get()[1] for _ in range(self._fetched.qsize())]
        answers = [pickle.loads(answer) for answer in answers if isinstance(answer, bytes)]
        return [answer for answer in answers if isinstance(answer, Results)]

    def close(self) -> None:
        """Leave no work of ours on a client that outlives the study."""

        def leave() -> None:
            with suppress(*_FAILURES):  # workers forget an idle study by themselves
                if self._running:
                    self._client.cancel(list(self._running))
                self._admission.dismiss()

        self._closed.set()
        self._done.put(None)
        if self._client.status == "running":
            _in_background(leave).join(5)


def _in_background(target: Callable[[], None]) -> threading.Thread:
    # A daemon, because a call on a client that is closed meanwhile may never return.
    thread = threading.Thread(target=target, name="mcstudy", daemon=True)
    thread.start()
    return thread


def _answer(future: Future) -> Any:
    try:
        return future.result()
    except _FAILURES as error:
        return error


def _disconnected(error: BaseException) -> StudyError:
    return StudyError(
        f"the cluster failed ({explain(error)}). Finished fits are saved; run again to resume."
    )


# The worker's side: it gets the study once, and then only the bounds of batches.
#
# The source text above calls `receive`, `work` and `forget` by name. They keep a `Runner` for each
# study in `studies`, as one worker may serve several drivers. The worker itself does not unpack the
# user's code: its sandboxes do, except on a system that has none.

_IDLE_SECONDS = 60.0  # then a worker forgets a study, whose driver may have been killed


class _InProcess(Runner):
    """Where there are no sandboxes."""

    def __init__(self, packed: PackedStudy) -> None:
        super().__init__(packed)
        self._packed = packed.scenarios
        self._scenarios: dict[str, Scenario] = {}

    def run(self, batch: Batch, abandoned: Callable[[], bool] = lambda: False) -> Results:
        if self._timeout:
            raise StudyError("timeout needs Linux or macOS, which a worker lacks.")
        with self._lock:
            if not self._scenarios:
                self._folder = tempfile.TemporaryDirectory(prefix="mcstudy-")
                scenarios = mirror.unpack(io.BytesIO(self._packed), self._folder.name, alone=False)
                for scenario in scenarios.values():
                    scenario.warm_up()
                self._scenarios = scenarios
            self._busy += 1
        try:
            return run_batch(self._scenarios[batch.scenario], self._seed, batch)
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
    while not runner.closed.wait(_IDLE_SECONDS / 10) and not runner.is_idle_for(_IDLE_SECONDS):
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
        results = runner.run(Batch(*pickle.loads(bounds)), abandoned)
        answer = replace(results, worker=f"the worker at {worker.address}")
    except sandbox.Abandoned:
        forget(study)
    except StudyError as error:
        answer = str(error)
    return pickle.dumps(answer)
