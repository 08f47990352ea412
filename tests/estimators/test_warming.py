import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from numba.core import event

import mcstudy
from mcstudy.estimators import warming
from mcstudy.laws import TSS
from mcstudy.laws._core import first_use
from mcstudy.numerics import helpers as helping
from mcstudy.numerics import jit
from mcstudy.numerics.contour.integral import invert


@pytest.fixture
def helpers(monkeypatch):
    """The processes that are started, on a machine with two cores."""
    started, start = [], subprocess.Popen
    monkeypatch.setattr(warming, "_done", set())
    monkeypatch.setattr(helping, "_planned", list(first_use.TASKS))
    monkeypatch.setattr(jit, "_faults", [])
    monkeypatch.delenv("PYTEST_XDIST_WORKER", raising=False)
    monkeypatch.delenv("MCSTUDY_HELPERS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1]
    )
    yield started
    helping.stop()


def miss():
    with event.trigger_event("numba:compile", data={"dispatcher": invert}):
        pass


def interrupted_compilation(trial):
    with event.trigger_event("numba:compile", data={"dispatcher": invert}):
        raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("methods", "trials"),
    [(["mle"], ["law", "mle"]), (["gmc7", "msq_soq", "gmc6"], ["law", "msq_foq", "gmc4"])],
)
def test_a_study_loads_what_its_methods_need_once(helpers, monkeypatch, methods, trials):
    tried = []
    monkeypatch.setattr(warming, "_try", tried.append)
    scenarios = {"base": TSS(alpha=0.5, delta=1, lam=1)}
    study = mcstudy.Study(scenarios=scenarios, n=50, estimators=methods, replications=2)
    study._design.scenarios["base"].warm_up()
    assert tried == trials and not helpers


@pytest.mark.parametrize(("faults", "count"), [([], 1), (["cannot be written"], 0)])
def test_helpers_need_a_cache_and_end_on_ctrl_c(helpers, monkeypatch, faults, count):
    monkeypatch.setattr(jit, "_faults", faults)
    monkeypatch.setattr(warming, "_try", interrupted_compilation)
    with pytest.raises(KeyboardInterrupt):
        warming.warm_up()
    assert len(helpers) == count
    assert all(helper.returncode is not None for helper in helpers)


def test_the_first_miss_starts_one_helper_that_does_its_trials(helpers):
    miss()
    miss()
    assert [helper.wait() for helper in helpers] == [0]


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setenv("PYTEST_XDIST_WORKER", "gw0"),
        lambda patch: patch.setenv("MCSTUDY_HELPERS", "0"),
        lambda patch: patch.setattr("multiprocessing.parent_process", object),
        lambda patch: patch.setattr(sys, "executable", "/opt/frozen"),
        lambda patch: (
            patch.setattr(os, "sched_getaffinity", lambda _: {0}),
            patch.setattr(os, "cpu_count", lambda: 1),
        ),
    ],
    ids=["xdist", "turned off", "worker process", "frozen", "one core"],
)
def test_no_helper_starts(helpers, monkeypatch, change):
    change(monkeypatch)
    miss()
    assert not helpers


def test_a_worker_thread_starts_no_helper(helpers):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(miss).result()
    assert not helpers


def test_a_helper_ends_with_a_script_that_has_no_main_guard(helpers, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import mcstudy.laws\n"
        "from mcstudy.numerics import helpers\n"
        "helpers._spare_cores = lambda: 1\n"
        f"helpers.start({str(tmp_path)!r})\n"
        "print(helpers._running[0].pid)"
    )
    output = subprocess.check_output([sys.executable, "-Werror", script], stderr=subprocess.STDOUT)
    assert not psutil.pid_exists(int(output))
