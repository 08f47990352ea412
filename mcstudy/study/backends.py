"""Where batches run: in this process, or on a Dask cluster."""

from __future__ import annotations

import logging
import queue
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from importlib.machinery import ModuleSpec
from typing import TYPE_CHECKING, Protocol

from mcstudy.study.batch import Batch, Results, run_batch
from mcstudy.study.design import Design
from mcstudy.study.errors import StudyError
from mcstudy.study.shipping import pack, work

if TYPE_CHECKING:
    from distributed import Client, Future

log = logging.getLogger(__name__)

# A terminal interrupts every process of the job; the driver saves, then closes the workers.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"

Connect = Callable[[], AbstractContextManager["Client"]]


class Backend(Protocol):
    def has_room(self) -> bool:
        """Whether another batch should be submitted now."""

    def submit(self, batch: Batch) -> None: ...

    def collect(self, timeout: float) -> Results | None:
        """A finished batch, or None if there is none within `timeout` seconds."""


@contextmanager
def open_backend(design: Design, connect: Connect | None) -> Iterator[Backend]:
    """Run on the client that `connect` opens or, without it, in this process."""
    # Here first, so that workers find compiled kernels in the disk cache.
    for scenario in design.scenarios.values():
        scenario.warm_up()
    if connect is None:
        yield _Serial(design)
        return
    payloads = {name: pack(name, scenario) for name, scenario in design.scenarios.items()}
    with connect() as client:
        backend = _Dask(client, payloads, design.seed)
        try:
            yield backend
        finally:
            backend.release()


class _Serial:
    def __init__(self, design: Design) -> None:
        self._design = design
        self._batches: list[Batch] = []

    def has_room(self) -> bool:
        return not self._batches

    def submit(self, batch: Batch) -> None:
        self._batches.append(batch)

    def collect(self, timeout: float) -> Results:
        batch = self._batches.pop()
        return run_batch(self._design.scenarios[batch.scenario], self._design.seed, batch)


class _Dask:
    def __init__(self, client: Client, payloads: dict[str, bytes], seed: int) -> None:
        self._client, self._payloads, self._seed = client, payloads, seed
        self._running: dict[Future, Batch] = {}
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._threads, self._counted = 0, -float("inf")

    def has_room(self) -> bool:
        if time.monotonic() - self._counted > 5:  # workers may come and go
            self._threads = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
        # One batch running and one waiting for each thread.
        return len(self._running) < 2 * max(self._threads, 1)

    def submit(self, batch: Batch) -> None:
        # A partial, so that Dask does not search the arguments for keys.
        task = partial(work, self._payloads[batch.scenario], self._seed, batch)
        future = self._client.submit(task, key=f"mcstudy-{uuid.uuid4().hex}")
        self._running[future] = batch
        future.add_done_callback(self._finished.put)

    def collect(self, timeout: float) -> Results | None:
        from distributed import KilledWorker

        try:
            future = self._finished.get(timeout=timeout)
        except queue.Empty:
            return None
        batch = self._running.pop(future)
        try:
            results: Results = future.result()
        except KilledWorker as error:
            raise StudyError(
                f"workers keep dying in replications {batch.start} to {batch.stop - 1} of "
                f"scenario {batch.scenario!r}, n = {batch.n}. Finished fits are saved."
            ) from error
        finally:
            future.release()
        return results

    def release(self) -> None:
        """Leave no work of ours on a client that outlives the study."""
        for future in self._running:
            future.release()


@contextmanager
def local_cluster(workers: int | None) -> Iterator[Client]:
    """One single-threaded process for each worker (by default, each core), on loopback."""
    import dask.config
    from dask.system import CPU_COUNT
    from distributed import Client, LocalCluster

    workers = workers or CPU_COUNT
    log.info("starting %d local worker%s", workers, "s" * (workers != 1))
    with (
        _main_not_rerun(),
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            # The dashboard ignores `host`, and would listen on every interface.
            dashboard_address="127.0.0.1:0",
            memory_limit=0,
            preload=[_IGNORE_CTRL_C],
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def _main_not_rerun() -> Iterator[None]:
    """Keep new processes from running the user's script, which may lack a `__main__` guard.

    multiprocessing skips a main module whose spec is named "__main__". Workers do not need
    it, because its functions reach them by value.
    """
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec
