"""An estimator that leaks, beside one that needs what it takes."""

import os
import resource
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr

from tests.study import toys

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it sets Linux's limits")


def limited(kind, room):
    """The first call in a process leaves it so much room."""
    if f"LIMITED_{os.getpid()}" not in os.environ:
        os.environ[f"LIMITED_{os.getpid()}"] = "1"
        me = psutil.Process()
        used = me.num_fds() if kind == resource.RLIMIT_NOFILE else me.memory_info().vms
        resource.setrlimit(kind, (used + room, resource.getrlimit(kind)[1]))


def leaks_files(x):
    limited(resource.RLIMIT_NOFILE, 60)
    os.open(os.devnull, os.O_RDONLY)
    return {"mean": x.mean()}


def needs_files(x):
    limited(resource.RLIMIT_NOFILE, 60)
    sqlite3.connect(f"file:{sys.executable}?mode=ro", uri=True).close()  # its error names no cause
    return {"mean": x.mean()}


def leaks_memory(x):
    limited(resource.RLIMIT_AS, 2 * 10**9)
    vars(sys).setdefault("leaked", []).append(np.empty(35 * 10**6, np.uint8))
    return {"mean": x.mean()}


def needs_memory(x):
    limited(resource.RLIMIT_AS, 2 * 10**9)
    np.empty(10**8, np.uint8)
    return {"mean": x.mean()}


def leaks_threads(x):
    threading.Thread(target=time.sleep, args=(300,), daemon=True).start()
    return {"mean": x.mean()}


def needs_threads(x):
    if threading.active_count() > 55:  # the system's limit counts other processes, and spares root
        raise RuntimeError("can't start new thread")
    return {"mean": x.mean()}


@pytest.mark.parametrize(
    ("leaky", "needy", "kind"),
    [
        (leaks_files, needs_files, "open files"),
        (leaks_memory, needs_memory, "memory"),
        (leaks_threads, needs_threads, "threads"),
    ],
)
def test_a_leak_costs_no_fit_and_is_named(leaky, needy, kind, caplog):
    study = toys.study(estimators={"leaky": leaky, "needy": needy}, replications=90)
    ds = study.run(cluster="serial", timeout=300, progress=False)
    assert (ds.status == 1).all()
    means = [study.sample(r).mean() for r in range(90)]
    np.testing.assert_array_equal(ds.estimate.sel(parameter="mean").squeeze(), [means, means])
    (warning,) = (text for text in caplog.messages if "leaks" in text)
    assert warning.startswith(f"estimator 'leaky' leaks {kind}.")


@pytest.mark.parametrize(("timeout", "processes"), [(None, 1), (300, 2)])
def test_a_fit_that_asks_too_much_by_itself_is_an_error(timeout, processes, caplog):
    def greedy(x):
        return {"mean": np.empty(10**17 if x[0] > 1 else 1).size}

    estimators = {"process": lambda x: {"mean": os.getpid()}, "greedy": greedy}
    study = toys.study(estimators=estimators, replications=40)
    ds = study.run(cluster="serial", timeout=timeout, progress=False).squeeze()
    failed = ["MemoryError" in text for text in ds.message.sel(estimator="greedy").values]
    assert failed == [study.sample(r)[0] > 1 for r in range(40)]
    assert len(set(ds.estimate.sel(estimator="process", parameter="mean").values)) == processes
    assert "leaks" not in caplog.text


def test_files_that_a_pool_keeps_open_do_not_excuse_a_memory_error():
    def greedy(x):
        kept.enter_context(Path(os.devnull).open())  # noqa: SIM115
        return {"mean": np.empty(10**17 if x[0] > 1 else 1).size}

    with ExitStack() as kept:
        ds = toys.run(estimators={"greedy": greedy}, replications=60)
    assert "MemoryError" in "".join(ds.message.values.ravel()[20:])


SERIAL = """
import sys
from tests.study import toys
from tests.study.run.test_leaks import leaks_files, needs_files
toys.run(sys.argv[1], estimators={"leaky": leaks_files, "needy": needs_files}, replications=90)
"""


def test_a_serial_run_saves_and_stops(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", SERIAL, tmp_path],
        cwd=Path(__file__).parents[3],
        capture_output=True,
        text=True,
    )
    assert "the fits have leaked" in done.stderr.splitlines()[-1]
    status = xr.open_zarr(tmp_path).status.values
    assert set(status.ravel()) == {0, 1} and status.sum() > 2
