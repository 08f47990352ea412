"""Where batches run: in this process, or on a Dask cluster."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from importlib.machinery import ModuleSpec
from typing import TYPE_CHECKING, Protocol

from mcstudy.study import sandbox
from mcstudy.study.batch import Batch, Results, run_batch
from mcstudy.study.design import Design
from mcstudy.study.distributing import Distributed
from mcstudy.study.errors import StudyError
from mcstudy.study.interrupts import Interrupts
from mcstudy.study.shipping import pack

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)

# A terminal interrupts every process of the job; the driver saves, then closes the workers.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"

# Dask's periodic monitors would take 5% of two cores, and watch nothing that matters here.
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "10s",
    "distributed.admin.tick.interval": "2s",
    "distributed.admin.tick.limit": "60s",
    "distributed.admin.tick.cycle": "10s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
}

Connect = Callable[[], AbstractContextManager["Client"]]


class Backend(Protocol):
    def has_room(self) -> bool:
        """Whether another batch should be submitted now."""

    def submit(self, batch: Batch) -> None: ...

    def collect(self, timeout: float) -> Results | None:
        """A finished batch, or None if there is none within `timeout` seconds."""

    def arrived(self) -> list[Results]:
        """The finished batches that were not collected, for a run that ends early."""


@contextmanager
def open_backend(
    design: Design, connect: Connect | None, timeout: float | None
) -> Iterator[Backend]:
    """Run on the client that `connect` opens or, without it, one batch at a time."""
    if timeout and connect is None and not sandbox.AVAILABLE:
        raise StudyError("timeout needs Linux or macOS.")
    # Here first, so that workers find compiled kernels in the disk cache.
    for scenario in design.scenarios.values():
        scenario.warm_up()
    if connect is None and timeout is None:
        yield _Serial(lambda batch: run_batch(design.scenarios[batch.scenario], design.seed, batch))
        return
    payloads = {name: pack(name, scenario) for name, scenario in design.scenarios.items()}

    def job(batch: Batch) -> sandbox.Job:
        parameters = tuple(design.scenarios[batch.scenario].truth)
        return sandbox.Job(payloads[batch.scenario], parameters, design.seed, batch, timeout)

    if connect is None:
        with closing(sandbox.Sandbox()) as box:
            yield _Serial(lambda batch: box.run(job(batch)))
    else:
        with connect() as client, closing(Distributed(client, job)) as backend:
            yield backend


class _Serial:
    def __init__(self, compute: Callable[[Batch], Results]) -> None:
        self._compute = compute
        self._batches: list[Batch] = []

    def has_room(self) -> bool:
        return not self._batches

    def submit(self, batch: Batch) -> None:
        self._batches.append(batch)

    def collect(self, timeout: float) -> Results:
        return self._compute(self._batches.pop())

    def arrived(self) -> list[Results]:
        return []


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
        dask.config.set(_QUIET),
        ExitStack() as stack,
    ):
        interrupts = Interrupts()
        with interrupts.installed(), interrupts.deferred():  # half a cluster cannot be closed
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host="127.0.0.1",
                # The dashboard ignores `host`, and would listen on every interface.
                dashboard_address="127.0.0.1:0",
                memory_limit=0,
                preload=[_IGNORE_CTRL_C],
                silence_logs=logging.ERROR,
            )
            stack.enter_context(cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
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
