"""Faults of fits, workers, the driver and the disk, with real processes."""

import ctypes
import os
import resource
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import cache
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster

from mcstudy import StudyError
from mcstudy.study.clusters.local import local_cluster
from mcstudy.study.errors import EstimatorFailure
from mcstudy.study.run.interrupts import Interrupts
from tests.study import toys

ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as client:
        yield client


@pytest.fixture(params=["serial", "dask"])
def backend(request):
    if request.param == "serial":
        return {"cluster": "serial", "progress": False}
    return {"client": request.getfixturevalue("client"), "progress": False}


def segfault():
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    ctypes.string_at(0)


def test_a_hang_or_a_crash_costs_that_fit_only(backend):
    clean = toys.run(replications=40)
    marks = {toys.study(replications=40).sample(r)[0]: r for r in (3, 25, 26, 39)}

    def faulty(x):
        match marks.get(x[0]):
            case 3:
                segfault()
            case 25:
                ctypes.PyDLL(None).sleep(1000)  # native code that holds the GIL
            case 26:
                os._exit(0)
            case 39:
                while True:
                    pass
        return toys.average(x)

    estimators = {"average": faulty, "resampled": toys.resampled}
    ds = toys.study(estimators=estimators, replications=40).run(timeout=1.5, **backend)
    expected = np.ones((2, 40))
    expected[0, [3, 25, 26, 39]] = 8, 7, 8, 7
    np.testing.assert_array_equal(ds.status.squeeze(), expected)
    xr.testing.assert_equal(ds.estimate, clean.estimate.where(ds.status == 1))
    assert ds.message.values[0, 0, 0, [3, 25]].tolist() == [
        "the process was killed by SIGSEGV",
        "no answer within 1.5 s",
    ]


def test_a_sampler_that_crashes_costs_its_replication():
    mark = toys.study().sample(12)[0]

    class Fragile(toys.Normal):
        def rvs(self, size, rng=None):
            x = rng.normal(self.mean, self.sd, size)
            return os._exit(3) if x[0] == mark else x

    ds = toys.study(scenarios={"base": Fragile()}).run(cluster="serial", timeout=300)
    assert (ds.status == xr.where(ds.replication == 12, 8, 1)).all()
    assert ds.message.values[0, 0, 1, 12] == "drawing the sample: the process exited with code 3"


def test_early_stops_are_the_same_on_a_cluster(client, tmp_path):
    study = toys.study(estimators={"e": lambda x: 1 / 0}, replications=500)
    with pytest.raises(EstimatorFailure, match=r"(?s)Traceback.*ZeroDivisionError"):
        study.run(tmp_path, client=client)
    assert xr.open_zarr(tmp_path).completed.values.item() == 20

    settings = {"precision": {"bias": 0.05}, "replications": 5000}
    toys.assert_same_results(toys.study(**settings).run(client=client), toys.run(**settings))


@contextmanager
def process(*arguments, **options):
    with subprocess.Popen([sys.executable, *map(str, arguments)], text=True, **options) as child:
        try:
            yield child
        finally:
            child.kill()


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def empty():
    """A client of a scheduler that has no workers, and that gives a task up at its first loss."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, scheduler_kwargs={"allowed_failures": 0}, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        yield client, lambda study: pool.submit(study.run, cluster=lambda: nullcontext(client))
        client.close()  # which ends a run that a failed test has left


def worker(client, *options):
    return process(
        *("-m", "distributed.cli.dask_worker", client.scheduler.address, "--nthreads", 1),
        *("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"),
        *("--no-nanny", "--no-dashboard", *options),
    )


@cache
def undisturbed(n=10):
    """The results of `toys.gated_study` where nothing goes wrong."""
    return toys.run(estimators={"e": toys.average}, replications=200, n=n)


def test_workers_may_come_late_and_be_killed_without_blame(empty, tmp_path):
    client, start = empty
    (tmp_path / "closed").touch()
    run = start(toys.gated_study(tmp_path))
    with worker(client) as first:
        toys.wait_until(lambda: toys.waiting(tmp_path))
        (fit,) = toys.waiting(tmp_path)
        os.kill(fit, signal.SIGTERM)  # as at a walltime: a warning to every process, then the end
        toys.wait_until(lambda: len(toys.waiting(tmp_path)) == 2)
        first.kill()
    toys.wait_until(lambda: all(map(gone, toys.waiting(tmp_path))))
    (tmp_path / "closed").unlink()
    with worker(client):
        ds = run.result(300)
    toys.assert_same_results(ds, undisturbed())


def test_a_killed_local_worker_is_replaced_without_blame(client, tmp_path):
    (tmp_path / "closed").touch()
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(toys.gated_study(tmp_path).run, client=client)
        try:
            toys.wait_until(lambda: toys.waiting(tmp_path))
            os.kill(toys.waiting(tmp_path)[0], signal.SIGKILL)
        finally:
            (tmp_path / "closed").unlink()
    toys.assert_same_results(run.result(), undisturbed())


OTHER_PYTHON = """
import sys
def dask_setup(worker):
    sys.version_info = (3, 99, 0, "final", 0)
"""


@pytest.mark.parametrize(
    ("preload", "message"),
    [
        ("import mcstudy; mcstudy.__version__ = '0.0.1'", "has mcstudy 0.0.1"),
        ("import sys; sys.modules['mcstudy'] = None", "has no mcstudy"),
        (OTHER_PYTHON, r"at tcp://127.0.0.1:\d+ has Python 3.99, and the driver has Python 3"),
    ],
)
def test_a_worker_with_another_version_is_refused(empty, tmp_path, preload, message):
    client, start = empty
    run = start(toys.study())
    (tmp_path / "other.py").write_text(preload)
    with (
        worker(client, "--preload", tmp_path / "other.py"),
        pytest.raises(StudyError, match=message),
    ):
        run.result(300)


def test_a_lost_scheduler_is_a_clear_error(empty):
    client, start = empty
    run = start(toys.study())
    toys.wait_until(lambda: client.cluster.scheduler.tasks)
    client.shutdown()
    with pytest.raises(StudyError, match="the cluster failed"):
        run.result(300)


DRIVER = """
import os, pathlib, resource, signal, sys
import mcstudy, zarr
from tests.study import toys

folder = pathlib.Path(sys.argv[1])
{setup}
try:
    toys.gated_study(folder, {changes}).run(folder / "store", progress=False, {options})
except KeyboardInterrupt as error:
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    sys.exit(128 + error.signum)
except mcstudy.StudyError as error:
    sys.exit(str(error))
"""


def driver(folder, options="cluster='serial'", setup="", changes=""):
    # A shell's background job would inherit an ignored SIGINT.
    setup = f"signal.signal(signal.SIGINT, signal.default_int_handler)\n{setup}"
    setup = f"signal.signal(signal.SIGHUP, signal.SIG_DFL)\n{setup}"
    code = DRIVER.format(setup=setup, changes=changes, options=options)
    return process("-c", code, folder, cwd=ROOT, stderr=subprocess.PIPE)


def assert_resumes(folder, **changes):
    """The store can be read, and running again keeps its fits and gives a clean run's bits."""
    before = xr.open_zarr(folder / "store").load()
    (folder / "closed").unlink(missing_ok=True)
    after = toys.gated_study(folder, **changes).run(folder / "store", cluster="serial")
    toys.assert_same_results(after, undisturbed(**changes))
    assert (after.seconds == before.seconds).sum() >= (before.status != 0).sum() > 0
    return before


@pytest.mark.parametrize(
    ("signum", "options"),
    [
        (signal.SIGINT, "cluster='serial'"),
        (signal.SIGINT, ""),
        (signal.SIGTERM, "workers=1"),
        (signal.SIGHUP, "cluster='serial'"),
        (signal.SIGUSR1, ""),
        (signal.SIGKILL, "cluster='serial', timeout=300"),
        (signal.SIGKILL, "workers=2"),
    ],
)
def test_a_signalled_driver_leaves_no_process_and_resumes(tmp_path, signum, options):
    (tmp_path / "closed").touch()
    with driver(tmp_path, options) as child:
        toys.wait_until(lambda: toys.waiting(tmp_path))
        toys.wait_until(lambda: xr.open_zarr(tmp_path / "store", chunks=None).status.any())
        with pytest.raises(StudyError, match="another process"):
            toys.gated_study(tmp_path).run(tmp_path / "store", cluster="serial")
        family = [p.pid for p in psutil.Process(child.pid).children(recursive=True)]
        child.send_signal(signum)
        errors = child.communicate(timeout=300)[1]
    toys.wait_until(lambda: all(map(gone, family)))
    before = assert_resumes(tmp_path)
    if signum != signal.SIGKILL:
        assert child.returncode == 128 + signum
        assert "the same call resumes" in errors and "Traceback" not in errors
        assert 0 < before.completed.item() == (before.status != 0).sum() < 200


def test_a_fit_that_swallows_ctrl_c_is_not_stored(tmp_path):
    def greedy(x):
        try:
            signal.raise_signal(signal.SIGTERM)
        except KeyboardInterrupt:
            return {"mean": 0}

    with pytest.raises(KeyboardInterrupt, match="SIGTERM"):
        toys.run(tmp_path, estimators={"greedy": greedy})
    assert not xr.open_zarr(tmp_path).status.values.any()


@pytest.mark.parametrize(
    ("signum", "handler"), [(signal.SIGHUP, signal.SIG_IGN), (signal.SIGUSR1, lambda *_: None)]
)
def test_nohup_and_a_programs_own_handler_are_left_alone(signum, handler):
    def signalling(x):
        signal.raise_signal(signum)
        return {"mean": 0}

    before = signal.signal(signum, handler)
    try:
        assert toys.run(estimators={"e": signalling}).valid.max() == 20
    except KeyboardInterrupt:
        pytest.fail("the run was stopped")
    finally:
        signal.signal(signum, before)


def test_a_second_hangup_does_not_cut_the_save_short():
    interrupts, saved = Interrupts(), []
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    with (
        pytest.raises(KeyboardInterrupt, match="SIGHUP"),
        interrupts.installed(),
        interrupts.deferred(),
    ):
        signal.raise_signal(signal.SIGHUP)
        signal.raise_signal(signal.SIGHUP)
        saved.append(True)
    signal.signal(signal.SIGHUP, before)
    assert saved


KILLED_IN_RESIZE = """
from mcstudy.study.store import folder as store_folder
replace_file = store_folder.replace_file
def dying(file, data, **options):
    replace_file(file, data, **options)
    if file.match("status/.zarray"):
        os.kill(os.getpid(), signal.SIGKILL)
store_folder.replace_file = dying
"""


def test_a_driver_killed_during_a_resize_leaves_the_old_store(tmp_path):
    old = toys.gated_study(tmp_path).run(tmp_path / "store", cluster="serial")
    with driver(tmp_path, setup=KILLED_IN_RESIZE, changes="n=[3, 4, 10]") as child:
        assert child.wait(300) == -signal.SIGKILL
    xr.testing.assert_equal(assert_resumes(tmp_path, n=(10, 7)), old)


FULL_DISK = """
from mcstudy.study.store.writer import Store
write = Store.write
def filling(store, finished):
    write(store, finished)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
Store.write = filling
"""


def test_a_failed_write_is_a_clear_error_and_leaves_the_store_whole(tmp_path):
    with driver(tmp_path, setup=FULL_DISK) as child:
        errors = child.communicate(timeout=300)[1]
    assert errors.startswith(f"cannot write to {tmp_path / 'store'}: File too large"), errors
    assert (assert_resumes(tmp_path).status == 0).any()


@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_process_that_a_serial_fit_forks_ends_quietly_on_sigterm():
    def forking(x):
        if not (child := os.fork()):
            try:
                signal.raise_signal(signal.SIGTERM)
            finally:
                os._exit(1)
        return {"mean": os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])}

    ds = toys.run(estimators={"forking": forking}, replications=2)
    assert (ds.estimate.sel(parameter="mean") == -signal.SIGTERM).all()
