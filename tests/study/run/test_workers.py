"""The user's code on a real worker that cannot see it, and what a killed driver leaves."""

import importlib
import os
import subprocess
import sys
import textwrap
import threading
import time
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import cloudpickle
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

from mcstudy import StudyError
from mcstudy.study.design import Scenario
from mcstudy.study.run import mirror
from mcstudy.study.run.pickling import pack
from tests.study import toys
from tests.study.run.test_faults import ROOT, gone, process, worker


@pytest.fixture(scope="module")
def client():
    """One worker for all studies, as on a cluster that is left running."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
        worker(client),
    ):
        client.wait_for_workers(1, timeout=300)
        yield client


@pytest.fixture
def project(tmp_path, monkeypatch):
    folder = tmp_path / "project"
    monkeypatch.syspath_prepend(folder)

    def write(files):
        for name, text in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(textwrap.dedent(text))
        importlib.invalidate_caches()
        return importlib.import_module("mine")

    yield write
    for name, module in list(sys.modules.items()):
        if str(folder) in str(vars(module).get("__file__")):
            del sys.modules[name]


def unseen(client, module, names):
    """By estimator, its one fit, made after the module's folder has gone."""
    folder = Path(module.__file__).parent

    def connect():
        folder.rename(folder.with_name("hidden"))
        return nullcontext(client)

    estimators = {name: getattr(module, name) for name in names}
    try:
        ds = toys.study(estimators=estimators, replications=1).run(cluster=connect, progress=False)
    finally:
        folder.with_name("hidden").rename(folder)
    return {name: ds.sel(estimator=name, parameter="mean", replication=0) for name in names}


def answers(fits):
    return {name: fit.message.item() or fit.estimate.item() for name, fit in fits.items()}


def test_what_only_a_formula_or_a_query_names_is_sent(client, project):
    source = """
        import functools, sqlite3
        import numpy as np
        import pandas as pd

        CAP, DATABASE = 3, sqlite3.connect(":memory:")
        FRAME = pd.DataFrame({"y": [1.0, 2.0, 5.0]})

        def query(x): return {"mean": FRAME.query("y < @CAP").y.sum()}
        def evaluated(x, text): return {"mean": pd.eval(text, engine="python")}
        given = functools.partial(evaluated, text="np.sqrt(16)")
        def prose(x): return {"mean": len("DATABASE.execute(x)")}

        @functools.singledispatch
        def dispatched(x): return {"mean": x}
        dispatched.register(np.ndarray, lambda x: dispatched(6))
    """
    expected = {"query": 3, "given": 4, "prose": 19, "dispatched": 6}
    assert answers(unseen(client, project({"mine.py": source}), expected)) == expected


MODULES = {
    "mine.py": """
        import os
        from pathlib import Path
        import helpers
        import kit.deep
        from fast import twice

        HERE = Path(__file__).parent
        TABLE = os.path.join(os.path.dirname(__file__), "three.txt")

        def attribute(x): return {"mean": helpers.scaled(1)}
        def relative(x): return {"mean": kit.deep.value()}
        def compiled(x): return {"mean": twice(2.0)}
        def cached(x): return {"mean": helpers.factorial(4)}
        def connected(x): return {"mean": helpers.query()}
        def member(x): return {"mean": helpers.Side(-1).value * helpers.Box(2).size}
        def path(x): return {"mean": float((HERE / "data" / f"t{1}.csv").read_text())}
        def text(x): return {"mean": float(Path(TABLE).read_text())}
        def inner(x):
            from late import seven
            return {"mean": seven()}
        def beside(x):
            return {"mean": float(Path(__file__).with_name("five.txt").read_text())}
        def large(x): return {"mean": len((HERE / "large.bin").read_bytes())}
    """,
    "helpers.py": """
        import ctypes, dataclasses, enum, functools, sqlite3, threading, typing
        LOCK, SCALE = threading.Lock(), 2
        BASE = sqlite3.connect(":memory:")
        LIBRARY = ctypes.CDLL(None)
        Size = typing.NewType("Size", int)

        class Side(enum.Enum):
            LEFT = -1

        @dataclasses.dataclass(frozen=True)
        class Box:
            size: Size

        def scaled(x):
            with LOCK:
                return SCALE * x

        @functools.cache
        def factorial(k): return k * factorial(k - 1) if k else 1
        def query(): return LIBRARY.abs(BASE.execute("select -8").fetchone()[0])
    """,
    "fast.py": """
        import numba
        import constants

        @numba.njit("f8(f8, f8)", cache=True)
        def add(a, b): return add(a + 1, b - 1) if b > 0 else a
        @numba.njit
        def twice(a): return add(a, a) + constants.OFFSET
    """,
    "constants.py": "OFFSET = 0.0",
    "late.py": "def seven(): return 7",
    "kit/__init__.py": "",
    "kit/deep.py": "from . import a\ndef value():\n from .b import B\n return a.A + B",
    "kit/a.py": "A = 10",
    "kit/b.py": "B = 1",
    "data/t1.csv": "1.5",
    "three.txt": "3",
    "five.txt": "5",
    "large.bin": "x" * 2000,
}


def test_a_worker_runs_the_modules_that_the_driver_has_loaded(client, project, monkeypatch):
    monkeypatch.setattr(mirror, "LIMIT", 1000)
    mine = project(MODULES)
    mine.helpers.SCALE, sys.modules["constants"].OFFSET = 30, 0.5
    project({"kit/a.py": "A = 99  # edited since its import"})
    expected = {"attribute": 30, "relative": 11, "compiled": 4.5, "cached": 24, "connected": 8}
    expected |= {"member": -2, "path": 1.5, "text": 3, "inner": 7, "beside": 5}
    found = answers(unseen(client, mine, [*expected, "large"]))
    assert "large.bin" in found["large"] and "this worker gets only files" in found.pop("large")
    assert found == expected

    mine.helpers.SCALE, sys.modules["late"].seven = 40, lambda: 77
    found = answers(unseen(client, mine, ["attribute", "inner"]))
    assert found == {"attribute": 40, "inner": 77}
    mine.helpers.BASE.close()


COMPILED = """
import numba

@numba.njit("f8(f8)")
def twice(a): return 2 * a
def compiled(x): return {"mean": twice(2.0)}
"""


@pytest.mark.parametrize("moved", [None, "class", "method"])
def test_a_numba_whose_inner_names_have_moved_pickles_by_itself(
    client, project, monkeypatch, request, caplog, moved
):
    from numba.core import dispatcher, serialize

    mine, record = project({"mine.py": COMPILED}), serialize._CustomPickled
    if moved == "class":
        request.addfinalizer(lambda: setattr(record, "__name__", record.__qualname__))
        record.__name__ = "Renamed"
    elif moved == "method":  # only here: the worker's Numba must still load it
        monkeypatch.delattr(dispatcher.Dispatcher, "_rebuild")
        monkeypatch.delattr(serialize.ReduceMixin, "_rebuild")
    assert answers(unseen(client, mine, ["compiled"])) == {"compiled": 4}
    assert ("this version of Numba pickles twice" in caplog.text) == bool(moved)


BOXED = """
class Box:
    size = 3

def boxed(x): return {"mean": Box.size}
"""


@pytest.mark.parametrize("registered", [False, True])
def test_cloudpickle_is_used_by_its_public_names_and_left_as_it_was(
    client, project, monkeypatch, registered
):
    mine, registry = project({"mine.py": BOXED}), cloudpickle.list_registry_pickle_by_value
    if registered:
        cloudpickle.register_pickle_by_value(mine)
    public = SimpleNamespace(**{name: getattr(cloudpickle, name) for name in cloudpickle.__all__})
    monkeypatch.setattr("mcstudy.study.run.pickling.cloudpickle", public)
    assert answers(unseen(client, mine, ["boxed"])) == {"boxed": 3}
    assert ("mine" in registry()) == registered
    if registered:
        cloudpickle.unregister_pickle_by_value(mine)


POOLS = """
import multiprocessing, time
from concurrent.futures import ProcessPoolExecutor
import joblib

class Box:
    def __init__(self, value): self.value = value

def slow(box):
    import helpers
    start = time.process_time()
    while time.process_time() < start + 0.1: pass
    return Box(SCALE * helpers.one() * box.value)

def forked(x):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return {"mean": pool.map(slow, [Box(1)])[0].value}

def spawned(x):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return {"mean": pool.submit(slow, Box(2)).result().value}

def loky(x):
    return {"mean": joblib.Parallel(2)([joblib.delayed(slow)(Box(3))])[0].value}

SCALE = 1
"""
HELPERS = "def one(): return 1"


def test_a_modules_estimator_may_use_pools_and_is_charged_for_them(client, project):
    mine = project({"mine.py": POOLS, "helpers.py": HELPERS})
    mine.SCALE = 10
    fits = unseen(client, mine, ["forked", "spawned", "loky"])
    assert answers(fits) == {"forked": 10, "spawned": 20, "loky": 30}
    assert all(fit.seconds > 0.07 for fit in fits.values())  # children count in clock ticks


SCRIPT = """
from tests.study import toys
SCALE = 10
study = toys.study(estimators={"f": forked, "s": spawned, "l": loky}, replications=1)
ds = study.run(progress=False, **where)
print(ds.estimate.sel(parameter="mean", replication=0).values.ravel(), set(ds.message.values.flat))
"""
ON_DASK = POOLS + "where = {'workers': 1}" + SCRIPT
IN_ONE_CHILD = POOLS + "where = {'cluster': 'serial', 'timeout': 300}" + SCRIPT


@pytest.mark.parametrize("how", [["script.py"], ["-c", IN_ONE_CHILD]], ids=["script", "no file"])
def test_a_main_programs_estimator_may_use_pools_without_a_guard(tmp_path, how):
    (tmp_path / "script.py").write_text(ON_DASK)
    (tmp_path / "helpers.py").write_text(HELPERS)
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(ROOT)}, "timeout": 300}
    done = subprocess.run([sys.executable, *how], capture_output=True, text=True, **options)
    assert done.stdout == "[10. 20. 30.] {''}\n", done.stderr
    assert "leaked" not in done.stderr


def test_threads_are_charged_only_in_a_process_of_the_fits_own(client):
    def spin():
        while time.thread_time() < 0.1:
            pass

    def threaded(x):
        thread = threading.Thread(target=spin)
        thread.start()
        thread.join()
        return {"mean": 1}

    study = toys.study(estimators={"e": threaded}, replications=1)
    assert study.run(client=client).seconds.item() >= 0.1
    assert study.run(cluster="serial").seconds.item() < 0.1


def test_data_is_packed_once_for_all_scenarios(project):
    mine = project({"mine.py": "import numpy\nT = numpy.ones(10**6)\ndef f(x): return T[0]"})
    scenarios = {str(k): Scenario(toys.Normal(k), {"f": mine.f}, {"mean": k}) for k in range(500)}
    assert mine.T.nbytes < len(pack(scenarios)) < 1.1 * mine.T.nbytes


def test_a_worker_gets_data_once_and_not_with_each_batch(client):
    def written():
        """The bytes that the worker has handed on to its children."""
        counts = client.run(eval, "__import__('psutil').Process().io_counters().write_chars")
        return sum(counts.values())

    if not hasattr(psutil.Process, "io_counters"):
        pytest.skip("no count of bytes on this system")
    table, before = np.ones(10**6), written()
    scenarios = {str(k): toys.Normal(k) for k in range(5)}
    study = toys.study(scenarios=scenarios, estimators={"e": lambda x: {"mean": table.sum()}})
    assert (study.run(client=client).estimate.sel(parameter="mean") == 10**6).all()
    assert table.nbytes < written() - before < 2 * table.nbytes


def test_a_global_of_a_script_that_cannot_be_sent_is_named(monkeypatch):
    main = vars(sys.modules["__main__"])
    monkeypatch.setitem(main, "STREAM", (k for k in range(9)))
    with pytest.raises(StudyError, match="the global 'STREAM'"):
        toys.study(estimators={"e": eval("lambda x: next(STREAM)", main)}).run()


LITTER = """
import multiprocessing, os, pathlib, subprocess, sys, time
from multiprocessing.shared_memory import SharedMemory
from mcstudy.study import clusters
from tests.study import toys

folder = pathlib.Path(sys.argv[1])

def untidy(x):
    lock = multiprocessing.get_context("spawn").Lock()
    memory = SharedMemory(create=True, size=8)
    subprocess.Popen(["sleep", "600"], start_new_session=True)
    multiprocessing.get_context("fork").Process(target=time.sleep, args=(600,)).start()
    (folder / "names").write_text(f"sem.{lock._semlock.name[1:]} {memory.name}")
    (folder / f"waiting-{os.getppid()}").touch()
    time.sleep(600)

where = {"cluster": clusters.remote(sys.argv[2])} if sys.argv[2:] else {"workers": 1}
toys.study(estimators={"e": untidy}).run(folder / "store", progress=False, **where)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="looks into /dev/shm")
@pytest.mark.parametrize("remote", [False, True])
def test_a_killed_driver_leaves_no_process_and_no_shared_memory(tmp_path, request, remote):
    """The remote case pins how a task learns from `worker.state` that it is cancelled."""
    address = [request.getfixturevalue("client").scheduler.address] if remote else []
    with process("-c", LITTER, tmp_path, *address, cwd=ROOT) as driver:
        toys.wait_until(lambda: toys.waiting(tmp_path))
        guardian = psutil.Process(toys.waiting(tmp_path)[0])
        family = {guardian, *guardian.children(True), *psutil.Process(driver.pid).children(True)}
        shared = [Path("/dev/shm", name) for name in (tmp_path / "names").read_text().split()]
        assert len(family) >= 5 and all(path.exists() for path in shared)
    toys.wait_until(lambda: all(gone(member.pid) for member in family))
    assert not any(path.exists() for path in shared)
