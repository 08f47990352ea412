"""A Dask cluster on this machine's cores."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from typing import TYPE_CHECKING, Any

from mcstudy.study.run import sandbox
from mcstudy.study.run.dask_backend import OWN_WORKER
from mcstudy.study.run.interrupts import Interrupts

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)

# A terminal interrupts every process of the job; the driver saves, then closes the workers.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"
# A pool that an estimator keeps, as joblib does, would outlive its worker. And Dask logs a
# traceback for a heartbeat that is under way as it closes.
_TEARDOWN = """
import contextlib, logging, psutil
def dask_teardown(worker):
    logging.getLogger("distributed.worker").addFilter(lambda x: "heartbeat" not in str(x.msg))
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            child.kill()
"""

_SETTINGS = {
    "distributed.worker.daemon": False,  # or an estimator could not start a process pool
    # A worker is silent only while the whole job is suspended.
    "distributed.scheduler.worker-ttl": None,
    # Each thread has a batch in reserve, as that of a worker with one thread has by default.
    "distributed.scheduler.worker-saturation": 2.0,
    # Dask's periodic monitors would take 5% of two cores, and watch nothing that matters here.
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "10s",
    "distributed.admin.tick.interval": "2s",
    "distributed.admin.tick.limit": "60s",
    "distributed.admin.tick.cycle": "10s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
}


@contextmanager
def local_cluster(workers: int | None) -> Iterator[Client]:
    """One process that fits for each worker (by default, each core), on loopback."""
    import dask.config
    from dask.system import CPU_COUNT
    from distributed import Client, LocalCluster

    workers = workers or CPU_COUNT
    log.info("starting %d local %s", workers, "worker" if workers == 1 else "workers")
    with dask.config.set(_SETTINGS), ExitStack() as stack:
        # Dask's workers only wait for their sandboxes, so threads of this process will do.
        layout: dict[str, Any] = {"processes": False, "n_workers": 1, "threads_per_worker": workers}
        if not sandbox.AVAILABLE:
            layout = {"n_workers": workers, "threads_per_worker": 1, "env": {OWN_WORKER: "1"}}
            layout["preload"] = [_IGNORE_CTRL_C, _TEARDOWN]
            stack.enter_context(_main_not_rerun())
        interrupts = Interrupts()
        with interrupts.installed(), interrupts.deferred():  # half a cluster cannot be closed
            cluster = LocalCluster(
                **layout,
                # Not inproc, which takes the address of the machine's outward interface.
                protocol="tls" if dask.config.get("distributed.comm.require-encryption") else "tcp",
                host="127.0.0.1",
                # The dashboard ignores `host`, and would listen on every interface.
                dashboard_address="127.0.0.1:0",
                memory_limit=0,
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
