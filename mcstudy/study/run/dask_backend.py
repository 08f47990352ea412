"""Batches on a Dask cluster whose workers may come late, be killed, or be the wrong ones."""

from __future__ import annotations

import asyncio
import concurrent.futures
import logging
import pickle
import queue
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from mcstudy._version import __version__
from mcstudy.study.errors import StudyError
from mcstudy.study.run import sandbox
from mcstudy.study.run.batch import Batch, Results, run_batch
from mcstudy.study.run.outcome import explain
from mcstudy.study.run.pickling import unpack

if TYPE_CHECKING:
    from distributed import Client, Future

log = logging.getLogger(__name__)

_COUNT_SECONDS = 2.0
_LOSSES = 10  # of one batch, each after as many dead workers as the scheduler allows
_CANCELLED = (asyncio.CancelledError, concurrent.futures.CancelledError)
_thread = threading.local()


class Distributed:
    def __init__(self, client: Client, job: Callable[[Batch], sandbox.Job]) -> None:
        self._client, self._job, self._task = client, job, _task()
        self._running: dict[Future, Batch] = {}
        self._finished: queue.SimpleQueue[tuple[Future, Any]] = queue.SimpleQueue()
        self._losses: Counter[Batch] = Counter()
        self._threads, self._counted = -1, -float("inf")

    def has_room(self) -> bool:
        if time.monotonic() - self._counted > _COUNT_SECONDS:  # workers may come and go
            try:
                threads = sum(self._client.nthreads().values())
            except (OSError, RuntimeError, *_CANCELLED) as error:
                raise _disconnected(error) from error
            if self._threads and not threads:
                log.info("waiting for workers")
            self._threads, self._counted = threads, time.monotonic()
        # One batch running and one waiting for each thread.
        return len(self._running) < 2 * max(self._threads, 1)

    def submit(self, batch: Batch) -> None:
        if self._client.status != "running" or self._client.loop is None:
            raise _disconnected(ConnectionError(f"the client is {self._client.status}"))
        # Bytes, which a scheduler can hold without mcstudy; a partial, so that Dask does not
        # search the arguments for keys.
        task = partial(self._task, __version__, pickle.dumps(self._job(batch)))
        future = self._client.submit(task, key=f"mcstudy-{uuid.uuid4().hex}")
        self._running[future] = batch
        self._client.loop.add_callback(self._fetch, future)

    async def _fetch(self, future: Future) -> None:
        """Off the driver's thread: if the result dies with its worker, this waits for another."""
        try:
            answer = await self._client.gather(future, asynchronous=True)
        except (Exception, asyncio.CancelledError) as error:
            answer = error
        self._finished.put((future, answer))

    def collect(self, timeout: float) -> Results | None:
        from distributed import KilledWorker

        try:
            future, answer = self._finished.get(timeout=timeout)
        except queue.Empty:
            return None
        batch = self._running.pop(future)
        future.release()
        if isinstance(answer, Results):
            return answer
        if isinstance(answer, str):
            raise StudyError(answer)
        if isinstance(answer, (OSError, *_CANCELLED)):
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
        answers = [self._finished.get()[1] for _ in range(self._finished.qsize())]
        return [answer for answer in answers if isinstance(answer, Results)]

    def close(self) -> None:
        """Leave no work of ours on a client that outlives the study."""
        if self._running and self._client.status == "running":
            self._client.cancel(list(self._running))


def _disconnected(error: BaseException) -> StudyError:
    return StudyError(
        f"the cluster failed ({explain(error)}). Finished fits are saved; run again to resume."
    )


def _task() -> Callable[[str, bytes], Any]:
    """A nested function travels by value, so a worker without mcstudy can say so."""

    def task(wanted: str, job: bytes) -> Any:
        from importlib import import_module

        from distributed import get_worker

        try:
            found = import_module("mcstudy").__version__
        except (ImportError, AttributeError):  # a mere folder of that name imports too
            found = ""
        if found != wanted:
            has = f"mcstudy {found}" if found else "no mcstudy"
            return (
                f"the worker at {get_worker().address} has {has}, and the driver has version "
                f"{wanted}. Install the same version on every worker."
            )
        from mcstudy.study.run.dask_backend import work

        return work(job)

    return task


def work(pickled: bytes) -> Results | str | None:
    """On a worker: the results, or why the study cannot go on, or None if it gave the batch up."""
    from distributed import get_worker

    job, worker = pickle.loads(pickled), get_worker()
    if not sandbox.AVAILABLE:
        if job.timeout:
            return f"timeout needs Linux or macOS, which the worker at {worker.address} lacks."
        return run_batch(unpack(job.payload), job.seed, job.batch)
    task = worker.state.tasks.get(worker.get_current_task())

    def abandoned() -> bool:
        return task is None or task.state == "cancelled" or worker.status.name.startswith("clos")

    if not hasattr(_thread, "sandbox"):
        _thread.sandbox = sandbox.Sandbox()
    try:
        results: Results = _thread.sandbox.run(job, abandoned)
    except sandbox.Abandoned:
        return None
    except StudyError as error:
        return str(error)
    return results
