"""Run by run.sh, which starts Slurm. The file's name keeps it out of the default tests."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
import xarray as xr

from tests.study.toys import assert_same_results

MODULE = """
import os, time

def gated(x):
    open(f"{os.environ['GATE']}.{os.uname().nodename}", "w").close()
    while not os.path.exists(os.environ["GATE"]):
        time.sleep(0.05)
    return {"mu": x.mean()}

def worst(fits):
    return abs(fits.estimate - fits.truth).max("replication")
"""
PROGRAM = [sys.executable, "-m", "mcstudy"]
STUDY = ["model=normal", "estimator.mean._target_=mine.gated", "n=20", "replications=40"]


@pytest.fixture(autouse=True)
def gate(tmp_path, monkeypatch):
    """Fits wait for this file, so that a test decides when a study may end."""
    folder = tmp_path / "it's 100% $HOME"
    folder.mkdir()
    (folder / "mine.py").write_text(MODULE)
    monkeypatch.chdir(folder)
    monkeypatch.setenv("GATE", str(folder / "gate"))
    return folder / "gate"


def mcstudy(*words):
    return subprocess.run([*PROGRAM, *words], capture_output=True, text=True, timeout=300)


@contextmanager
def driver(*words):
    with Path("driver.log").open("w") as log:
        process = subprocess.Popen(
            [*PROGRAM, *STUDY, *words],
            stdout=log,
            stderr=log,
            # A shell's background jobs inherit an ignored SIGINT.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
    try:
        yield process
    finally:
        process.terminate()
        process.wait(60)
        print(Path("driver.log").read_text())


def jobs(field="%i"):
    """The ids of this test's jobs, or another of squeue's fields."""
    plain = {name: os.environ[name] for name in ("PATH", "SLURM_CONF")}
    command = ["squeue", "--noheader", "--array", f"--format={field} %Z"]
    table = subprocess.check_output(command, text=True, env=plain)
    return [row.split()[0] for row in table.splitlines() if row.endswith(str(Path.cwd()))]


def logs():
    return "".join(file.read_text() for file in Path("results/study.logs").glob("*.log"))


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, logs()
        time.sleep(0.5)


def assert_as_serial():
    assert mcstudy(*STUDY, "cluster=serial", "output=serial.zarr").returncode == 0
    assert_same_results(xr.open_zarr("results/study.zarr"), xr.open_zarr("serial.zarr"))


def test_a_job_at_its_walltime_is_replaced(gate):
    with driver("cluster=slurm", "cluster.walltime=00:01:00") as process:
        wait_for(lambda: "DUE TO TIME LIMIT" in logs())
        gate.touch()
        assert process.wait(200) == 0
    assert "as a replacement" in Path("driver.log").read_text()
    wait_for(lambda: not jobs(), 60)
    assert_as_serial()


def test_a_cancelled_job_is_replaced_and_all_listen_on_loopback(gate):
    with driver("cluster=slurm", "cluster.cores=2") as process:
        wait_for(lambda: logs().count("Registered to") == 2)
        listening = [c for c in psutil.net_connections("tcp") if c.status == "LISTEN" and c.pid]
        ours = [c for c in listening if not psutil.Process(c.pid).name().startswith("slurm")]
        assert len(ours) >= 5 and {c.laddr.ip for c in ours} == {"127.0.0.1"}
        subprocess.run(["scancel", *jobs()], check=True)
        wait_for(lambda: "as a replacement" in Path("driver.log").read_text())
        gate.touch()
        assert process.wait(200) == 0
    assert_as_serial()


def test_a_study_stops_when_its_replacements_keep_failing():
    with driver("cluster=slurm", "cluster.prologue='mkdir once || exit'") as process:
        wait_for(lambda: "Registered to" in logs())
        subprocess.run(["scancel", *jobs()], check=True)
        assert process.wait(200) == 2
    log = Path("driver.log").read_text()
    assert "gave no worker" in log and "Traceback" not in log


@pytest.mark.parametrize("signum", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_cancels_jobs_that_are_still_waiting(signum):
    with driver("cluster=slurm", "cluster.jobs=2", "cluster.directives='--hold'") as process:
        wait_for(lambda: len(jobs()) == 2)
        process.send_signal(signum)
        assert process.wait(60) == 128 + signum
    assert not jobs() and "To resume" in Path("driver.log").read_text()


def test_a_users_defaults_neither_hide_jobs_nor_beat_settings(monkeypatch):
    defaults = {
        "SQUEUE": {"PARTITION": "other", "STATES": "R", "NAMES": "x", "FORMAT2": "name"},
        "SCANCEL": {"PARTITION": "other", "STATE": "RUNNING", "INTERACTIVE": "true"},
        "SBATCH": {"PARTITION": "other", "TIMELIMIT": "5", "MEM_PER_CPU": "10", "WAIT": "1"}
        | {"ARRAY_INX": "1-3", "JOB_NAME": "x", "WCKEY": "unopposed"},
    }
    for command, values in defaults.items():
        for name, value in values.items():
            monkeypatch.setenv(f"{command}_{name}", value)
    keys = ["cluster.queue=test", "cluster.walltime=02:00:00", "cluster.directives='--hold'"]
    with driver("cluster=slurm", *keys) as process:
        wait_for(jobs)
        time.sleep(25)  # the driver looks at the queue twice
        assert jobs("%P,%l,%m,%j,%w") == ["test,2:00:00,2G,mcstudy-worker,unopposed"]
        assert process.poll() is None
    assert not jobs()


@pytest.mark.parametrize("name", ["MEM_PER_GPU", "MEM_PER_NODE", "CPUS_PER_GPU", "REQUEUE"])
def test_a_default_for_a_rival_option_loses_too(name, monkeypatch):
    monkeypatch.setenv(f"SBATCH_{name}", "3")
    done = mcstudy("submit", *STUDY, "overwrite=true", "cluster.directives='--hold'")
    assert done.returncode == 0, done.stderr
    job = subprocess.check_output(["scontrol", "show", "job", done.stdout.strip()], text=True)
    subprocess.run(["scancel", done.stdout.strip()], check=True)
    assert {"Requeue=0", "MinMemoryNode=2G", "CPUs/Task=1"} <= set(job.split()), job
    assert "PerTres" not in job, job


def test_workers_on_two_nodes_and_a_lost_one_is_replaced(gate):
    keys = ["cluster.jobs=2", "cluster.queue=both", "cluster.directives='--exclusive'"]
    with driver("cluster=slurm", "cluster.interface=ib0", *keys) as process:
        wait_for(lambda: Path("gate.near").exists() and Path("gate.far").exists())
        subprocess.run(["scancel", "--nodelist=far"], check=True)
        wait_for(lambda: logs().count("Registered to") == 3)
        assert sorted(jobs("%N")) == ["far", "near"]
        gate.touch()
        assert process.wait(200) == 0
    wait_for(lambda: not jobs(), 60)
    assert_as_serial()


def test_a_driver_on_one_node_has_its_workers_on_the_other(gate):
    gate.touch()
    done = mcstudy(*STUDY, "cluster=slurm", "cluster.interface=ib0", "cluster.queue=other")
    assert done.returncode == 0 and Path("gate.far").exists(), done.stderr
    assert_as_serial()


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("cluster.queue=absent", "nvalid partition"),
        ("cluster.prologue=exit 3", "gave no worker"),
        ("cluster.queue=other", "gave no worker"),  # another node, and no interface
    ],
)
def test_jobs_that_cannot_run_stop_the_study(key, message):
    done = mcstudy(*STUDY, "cluster=slurm", key)
    assert done.returncode == 2 and message in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize("keys", ["cluster.workers=1", "cluster=slurm cluster.interface=lo"])
def test_submit_runs_the_study(keys, gate):
    gate.touch()
    done = mcstudy("submit", *STUDY, *keys.split(), "cluster.queue=test")
    assert done.returncode == 0 and done.stdout.strip().isdigit(), done.stderr
    wait_for(lambda: not jobs())
    assert "bias (RMSE)" in logs()
    assert_as_serial()


def test_a_submitted_driver_stops_at_its_walltime_and_resumes(gate):
    words = ["submit", *STUDY, "cluster.workers=1"]
    assert mcstudy(*words, "--walltime", "00:01:00").returncode == 0
    wait_for(lambda: not jobs())
    assert "DUE TO TIME LIMIT" in logs() and "To resume" in logs() and "Traceback" not in logs()
    gate.touch()
    assert mcstudy(*words).returncode == 0
    wait_for(lambda: not jobs())
    assert_as_serial()


def test_an_array_on_two_nodes_is_merged(gate):
    keys = ["cluster=slurm", "cluster.cores=2", "cluster.queue=both"]
    done = mcstudy("submit", *STUDY, *keys, "cluster.directives='--exclusive'", "--array", "3")
    assert done.returncode == 0 and len(done.stdout.split()) == 2, done.stderr
    wait_for(lambda: Path("gate.near").exists() and Path("gate.far").exists())
    gate.touch()
    wait_for(lambda: not jobs())
    assert "bias (RMSE)" in logs() and "lacks" not in logs()
    assert_as_serial()


def test_an_array_adds_own_measures_and_extends_its_store(gate):
    gate.touch()
    for replications in (40, 60):
        keys = ["measures.worst._target_=mine.worst", f"replications={replications}"]
        assert mcstudy("submit", *STUDY, *keys, "--array", "2").returncode == 0
        wait_for(lambda: not jobs())
        ds = xr.open_zarr("results/study.zarr").load()
        assert (ds.status != 0).sum() == replications, logs()
        xr.testing.assert_equal(ds.worst, abs(ds.estimate - ds.truth).max("replication"))


def test_an_array_is_merged_despite_a_failure_and_a_walltime_and_resumes(gate):
    """Part 1 is done, part 2 never starts, and part 3 waits for a gate that does not open."""
    gate.touch()
    trouble = "cluster.prologue='case $SLURM_ARRAY_TASK_ID in 2) exit 1;; 3) GATE=shut;; esac'"
    words = ["submit", *STUDY, "--array", "3"]
    assert mcstudy(*words, trouble, "--walltime", "00:01:00").returncode == 0
    wait_for(lambda: not jobs())
    print(logs())
    assert "DUE TO TIME LIMIT" in logs() and "Traceback" not in logs()
    assert "Missing: part 2/3. Unfinished: part 3/3." in logs()
    first = xr.open_zarr("results/study.parts/1-of-3.zarr").load()
    assert mcstudy(*words).returncode == 0
    wait_for(lambda: not jobs())
    assert first.equals(xr.open_zarr("results/study.parts/1-of-3.zarr"))  # even the runtimes
    assert_as_serial()
