"""Where batches run: in this process, in a child of it, or on a Dask cluster.

The driver sees only a `Backend`, and `open_backend` chooses it. The default is `OnDemand`, because
many studies are over before Dask would have started. It begins with one child process, times the
batches, and starts a local cluster once the work left would repay that. Results are the same
everywhere, as each fit's random numbers depend on names alone.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from typing import TYPE_CHECKING, Protocol

from mcstudy.specification import is_users
from mcstudy.study.design import Design
from mcstudy.study.errors import StudyError
from mcstudy.study.plan import Batch, Results
from mcstudy.study.run import sandbox
from mcstudy.study.run.batch import run_batch
from mcstudy.study.run.dask_backend import Distributed, adopt
from mcstudy.study.run.leaks import Gauge
from mcstudy.study.run.pickling import pack
from mcstudy.study.run.repeatability import is_probe
from mcstudy.study.run.sandbox import PackedStudy, Runner

if TYPE_CHECKING:
    from distributed import Client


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
    design: Design, connect: Connect | None, timeout: float | None, fits: int | None = None
) -> Iterator[Backend]:
    """Run on the client that `connect` opens or, without it, one batch at a time.

    Given the number of `fits` to do, a local cluster is opened only once they prove to be worth it.
    For a part it never is: the other cores are other parts'.
    """
    if timeout and connect is None and not sandbox.AVAILABLE:
        raise StudyError("timeout needs Linux or macOS.")
    # Here first, so that workers find compiled kernels in the disk cache.
    for scenario in design.scenarios.values():
        scenario.warm_up()
    isolated = timeout is not None
    if design.part and fits is not None:
        connect, isolated = None, sandbox.AVAILABLE
    if connect is None and not isolated:
        gauge = Gauge()
        yield _Serial(lambda x: run_batch(design.scenarios[x.scenario], design.seed, x, gauge))
        return
    packed = PackedStudy(pack(design.scenarios), design.seed, timeout)
    if connect is None:
        with closing(Runner(packed)) as runner:
            yield _Serial(runner.run)
    elif fits is not None and sandbox.AVAILABLE and not is_plainly_long(design, fits):
        with closing(OnDemand(packed, connect, fits)) as growing:
            yield growing
    else:
        with connect() as client, closing(Distributed(client, packed)) as backend:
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


# The default back end: one child process, and a local Dask cluster once that would pay.

# Dask and a second child take about two seconds to start, and on two cores halve what is left.
_WORTH_SECONDS = 4.0
_EVIDENCE_SECONDS = 0.1  # of work, before the rest is judged by it
_BATCH_SECONDS = 0.002  # the cost of a batch however small, which says nothing of its fits
_LOADING_SECONDS = 3.0  # a first batch that is out for longer is taken to be fitting
_METHOD_SECONDS = 0.002  # a quick fit by one of our own methods
_POLL_SECONDS = 0.05


def is_plainly_long(design: Design, fits: int) -> bool:
    """Whether our own methods' share of the fits repays a cluster, so that none need be timed."""
    ours = sum(not is_users(record) for record in design.specification.estimators.values())
    return fits * ours / len(design.estimators) * _METHOD_SECONDS > _WORTH_SECONDS


class WorkLeft:
    """Whether the fits that are left would repay the start of a cluster, by those so far."""

    def __init__(self, fits: int) -> None:
        self._left, self._begun = fits, 0
        self._seconds, self._overhead = 0.0, _LOADING_SECONDS

    def begin(self, batch: Batch) -> None:
        self._begun += batch.fits
        if not is_probe(batch):
            self._left -= batch.fits

    def end(self, elapsed: float) -> None:
        self._seconds += max(elapsed - self._overhead, 0.0)
        self._overhead = _BATCH_SECONDS

    def pays(self, running: float = 0.0) -> bool:
        """`running` is the age of the batch that is under way."""
        seconds = self._seconds + max(running - self._overhead, 0.0)
        return seconds >= _EVIDENCE_SECONDS and seconds * self._left > _WORTH_SECONDS * self._begun


class OnDemand:
    """`connect` must open a cluster whose worker is in this process: it takes over the child."""

    def __init__(self, packed: PackedStudy, connect: Connect, fits: int) -> None:
        self._packed, self._connect, self._work_left = packed, connect, WorkLeft(fits)
        self._runner, self._thread = Runner(packed), ThreadPoolExecutor(1, "mcstudy")
        self._own: list[Future[Results]] = []  # at most one: the batch that Dask has not got
        self._began, self._alone = 0.0, False
        self._cluster: Distributed | None = None
        self._stack = ExitStack()

    def has_room(self) -> bool:
        if self._cluster:
            return self._cluster.has_room(taken=len(self._own))
        return not self._own

    def submit(self, batch: Batch) -> None:
        if self._cluster:
            self._cluster.submit(batch)
        else:
            self._work_left.begin(batch)
            self._began = time.monotonic()
            self._own.append(self._thread.submit(self._runner.run, batch))

    def collect(self, timeout: float) -> Results | None:
        if self._cluster and not (self._own and self._own[0].done()):
            return self._cluster.collect(_POLL_SECONDS if self._own else timeout)
        if not self._own:
            return None
        # While the child has a batch, so that it works as the cluster starts.
        if not (self._cluster or self._alone):
            running = 0.0 if self._own[0].done() else time.monotonic() - self._began
            if self._work_left.pays(running):
                self._start_cluster()
        if not wait(self._own, _POLL_SECONDS).done:
            return None
        results = self._own.pop().result()
        self._work_left.end(results.elapsed)
        return results

    def _start_cluster(self) -> None:
        from dask.system import CPU_COUNT

        self._alone = CPU_COUNT == 1
        if not self._alone:
            client = self._stack.enter_context(self._connect())
            adopt(self._packed.name, self._runner)
            self._cluster = self._stack.enter_context(closing(Distributed(client, self._packed)))

    def arrived(self) -> list[Results]:
        results = self._cluster.arrived() if self._cluster else []
        if self._own and self._own[0].done() and not self._own[0].exception():
            results.append(self._own.pop().result())
        return results

    def close(self) -> None:
        try:
            self._stack.close()
        finally:
            self._runner.close()
            self._thread.shutdown()
