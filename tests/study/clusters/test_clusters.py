import json
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import dask.config
import pytest
import xarray as xr

import mcstudy
from mcstudy import StudyError
from mcstudy.cli import main
from mcstudy.study import clusters
from mcstudy.study.clusters import jobqueue
from mcstudy.study.clusters.jobqueue import Fleet
from mcstudy.study.clusters.systems import SYSTEMS
from tests.study import toys

STUDY = ["model._target_=tests.study.toys.Normal", "estimator.a._target_=tests.study.toys.average"]
STUDY += ["n=10", "replications=20"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())


@contextmanager
def dask_cluster(folder, *scheduler_options, worker_options=(), env=None):
    """A real scheduler and worker, in a folder from which the tests' code cannot be imported."""
    file = folder / "scheduler.json"
    common = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    common += [f"--scheduler-file={file}"]
    commands = [["scheduler", "--port=0", *scheduler_options], ["worker", *worker_options]]
    processes = []
    try:
        for command in commands:
            words = [sys.executable, "-m", "dask", *command, *common]
            processes.append(subprocess.Popen(words, cwd=folder, env=os.environ | (env or {})))
            deadline = time.monotonic() + 120
            while not (file.exists() and file.read_text().rstrip().endswith("}")):
                assert processes[0].poll() is None and time.monotonic() < deadline
                time.sleep(0.1)
        yield json.loads(file.read_text())["address"], processes
    finally:
        for process in reversed(processes):
            process.kill()
            process.wait()


WORKER = ["--no-nanny", "--nthreads=1"]


def test_remote_over_tls_equals_serial_and_leaves_the_cluster_running(tmp_path, capsys):
    if shutil.which("openssl") is None:
        pytest.skip("making a certificate needs openssl")
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout key -out cert"
    subprocess.run(request.split(), check=True, capture_output=True)
    cert, key = str(tmp_path / "cert"), str(tmp_path / "key")
    tls = [f"--tls-ca-file={cert}", f"--tls-cert={cert}", f"--tls-key={key}", "--protocol=tls"]
    with dask_cluster(tmp_path, *tls, worker_options=WORKER + tls) as (address, processes):
        command = [*STUDY, "cluster=remote", f"cluster.address={address}"]
        assert address.startswith("tls://") and main(command) == 2
        assert "distributed.comm.tls" in capsys.readouterr().err
        settings = {"ca-file": cert, "client.cert": cert, "client.key": key}
        with dask.config.set({f"distributed.comm.tls.{k}": v for k, v in settings.items()}):
            assert main(command) == 0
        assert [process.poll() for process in processes] == [None, None]
    assert main([*STUDY, "cluster=serial", "output=serial.zarr"]) == 0
    toys.assert_same_results(xr.open_zarr("results/study.zarr"), xr.open_zarr("serial.zarr"))


def test_remote_refuses_a_worker_with_another_version(tmp_path, capsys):
    other = tmp_path / "other/mcstudy"
    shutil.copytree(Path(mcstudy.__file__).parent, other, ignore=shutil.ignore_patterns("__pyc*"))
    (other / "_version.py").write_text('__version__ = "0.0.7"\n')
    env = {"PYTHONPATH": str(other.parent)}
    with dask_cluster(tmp_path, worker_options=WORKER, env=env) as (address, _):
        assert main([*STUDY, "cluster=remote", f"cluster.address={address}"]) == 2
    message = capsys.readouterr().err.partition("mcstudy: error: ")[2]
    assert "0.0.7" in message and mcstudy.__version__ in message and "Traceback" not in message


def test_a_scheduler_that_cannot_be_reached_is_named(capsys):
    with socket.socket() as unanswered, dask.config.set({"distributed.comm.timeouts.connect": 1}):
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        assert main([*STUDY, "cluster=remote", f"cluster.address={address}"]) == 2
    assert f"cannot reach the Dask scheduler at {address}" in capsys.readouterr().err


def test_ctrl_c_survives_the_import_of_dask_jobqueue(monkeypatch):
    for name in [name for name in sys.modules if name.startswith("dask_jobqueue")]:
        monkeypatch.delitem(sys.modules, name)
    handler = signal.getsignal(signal.SIGINT)
    clusters.batch("slurm")
    assert "dask_jobqueue" in sys.modules and signal.getsignal(signal.SIGINT) is handler


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask_jobqueue", None)
    with pytest.raises(StudyError, match=r"mcstudy\[cluster\].*pip install dask-jobqueue"):
        clusters.batch("pbs")


@pytest.mark.parametrize(
    ("kind", "directives"),
    [
        ("slurm", ["#SBATCH -p short", "#SBATCH --cpus-per-task=4", "#SBATCH --mem=8G"]),
        ("pbs", ["#PBS -q short", "#PBS -l select=1:ncpus=4:mem=8192MB", "#PBS -V"]),
    ],
)
def test_a_worker_job_has_a_worker_for_each_core(kind, directives):
    jobs = clusters.batch(kind, cores=4, queue="short", interface="ib0", prologue=["module load x"])
    lines = jobs.script("tcp://127.0.0.1:1", "job0").strip().splitlines()
    assert set(directives) <= set(lines) and lines[-2] == "module load x"
    for option in ("--nthreads 1 ", "--nworkers 4", "--interface ib0", "address 127.0.0.1:0"):
        assert option in lines[-1]


def test_without_an_interface_a_job_on_another_node_says_why_it_stops(monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "some other node")
    script = clusters.batch("slurm", prologue=["exit 9"]).script("tcp://127.0.0.1:1", "job0")
    done = subprocess.run(["bash"], input=script, capture_output=True, text=True)
    assert done.returncode == 1 and "set cluster.interface" in done.stderr
    assert "--host 127.0.0.1" in script


class Queue:
    """A batch system whose jobs end when a test says so."""

    name = "Test"

    def __init__(self):
        self.live, self.scripts, self.down = set(), [], False

    def enqueue(self, script):
        self.scripts.append(script)
        self.live.add(script)
        return script

    def active(self, ids):
        if self.down:
            raise StudyError("no answer")
        return self.live & set(ids)

    def cancel(self, ids):
        self.live -= set(ids)


def test_a_fleet_replaces_ended_jobs_and_waits_out_an_outage():
    queue = Queue()
    fleet = Fleet(queue, 2, str, "")
    fleet.start()
    for index in range(1, 9):
        fleet.joined(f"job{index}-0")
        queue.live.remove(f"job{index}")
        fleet.tend()
        assert queue.live == {"job0", f"job{index + 1}"}
    queue.down = True
    fleet.tend()
    fleet.cancel()
    assert (queue.live, len(queue.scripts)) == (set(), 10)


def test_a_fleet_gives_up_on_jobs_that_bring_no_worker():
    queue = Queue()
    fleet = Fleet(queue, 1, str, "See the logs.")
    fleet.start()
    with pytest.raises(StudyError, match=r"3 Test jobs in a row gave no worker\. See the logs"):
        for _ in range(3):
            queue.live.clear()
            fleet.tend()
    assert len(queue.scripts) == 3


def mock_commands(folder, monkeypatch, **scripts):
    for name, script in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")


def test_qstat_is_read_despite_short_ids_and_finished_jobs(tmp_path, monkeypatch):
    table = "Job id  Name  User  Time Use S Queue\n-- -- -- -- - --\n"
    table += "1.serv* w me 00:00:01 R q\n2.serv* w me 0 Q q\n3.serv* w me 00:00:09 C q"
    qstat = f"echo {shlex.quote(table)}; echo 'qstat: 4.server Job has finished' >&2; exit 35"
    mock_commands(tmp_path, monkeypatch, qstat=qstat)
    assert SYSTEMS["pbs"].active([f"{i}.server" for i in range(1, 5)]) == {"1.server", "2.server"}
    mock_commands(tmp_path, monkeypatch, qstat="echo 'cannot connect to server' >&2; exit 1")
    with pytest.raises(StudyError, match="cannot connect"):
        SYSTEMS["pbs"].active(["1.server"])


def test_a_refused_job_stops_the_study_and_cancels_the_others(tmp_path, monkeypatch, capsys):
    qsub = "[ -e first ] && { echo 'over quota' >&2; exit 1; }; touch first; echo 7.server"
    mock_commands(tmp_path, monkeypatch, qsub=qsub, qdel='echo "$@" > cancelled')
    assert main([*STUDY, "cluster=pbs", "cluster.jobs=2"]) == 2
    err = capsys.readouterr().err
    assert "qsub failed: over quota" in err and jobqueue.LOOPBACK_ONLY in err
    assert (tmp_path / "cancelled").read_text() == "7.server\n"


def test_slurm_jobs_are_followed_on_their_own_clusters(tmp_path, monkeypatch, caplog):
    (tmp_path / "ids").write_text("7;east\n7;west\n7\n8;west\n")
    mock_commands(
        tmp_path,
        monkeypatch,
        sbatch="echo Welcome; echo >> count; sed -n $(wc -l < count)p ids",
        squeue='case "$*" in --clusters=east*--jobs=7) printf "CLUSTER: east\\n7\\n";; '
        '--clusters=west*) echo "CLUSTER: west";; *--jobs=7) echo 7;; esac',
        scancel='[ "$1" = --clusters=east ] && { echo down >&2; exit 1; }; echo "$@" >> cancelled',
    )
    fleet = Fleet(SYSTEMS["slurm"], 3, str, "")
    fleet.start()
    fleet.tend()  # replaces west's job 7, and only that
    fleet.cancel()
    assert (tmp_path / "count").read_text() == "\n" * 4
    assert (tmp_path / "cancelled").read_text() == "7\n--clusters=west 8\n"
    assert "yourself: scancel --clusters=east 7" in caplog.text


def test_a_users_defaults_neither_hide_jobs_nor_beat_settings(tmp_path, monkeypatch):
    ignored = {"SQUEUE_PARTITION", "SQUEUE_STATES", "SCANCEL_STATE", "SBATCH_WAIT", "PBS_DPREFIX"}
    for name in [*ignored, "SBATCH_ACCOUNT"]:
        monkeypatch.setenv(name, "x")
    record = 'env >> seen; printf "%s\\n" "$@" > "$0.words"; echo 7'
    mock_commands(tmp_path, monkeypatch, sbatch=record, squeue=record, scancel=record)
    jobs = clusters.batch("slurm", queue="long", directives=["--comment='a b' -C x  # why"])
    fleet = Fleet(SYSTEMS["slurm"], 1, lambda name: jobs.script("tcp://127.0.0.1:1", name), "")
    fleet.start()
    fleet.tend()
    fleet.cancel()
    seen = {line.partition("=")[0] for line in Path("seen").read_text().splitlines()}
    assert "SBATCH_ACCOUNT" in seen and not seen & ignored
    words = Path("sbatch.words").read_text()
    assert "-p\nlong\n" in words and "-t\n01:00:00\n" in words
    assert words.endswith("--comment=a b\n-C\nx\n")


@pytest.mark.parametrize(
    ("kind", "array", "other"),
    [
        ("slurm", "--array=1-4", "-J name"),
        ("slurm", "--qos=x -a 1-4", "--account=a"),
        ("pbs", "-J 1-4", "-a 1200"),
    ],
)
def test_an_array_among_the_directives_points_to_submit(kind, array, other, capsys):
    clusters.batch(kind, directives=[other])
    for words in ([f"cluster={kind}"], ["submit", f"--to={kind}"]):
        assert main([*words, *STUDY, f"cluster.directives='{array}'"]) == 2
        assert "mcstudy submit ... --array N" in capsys.readouterr().err


def test_submit_prints_a_job_number_and_names_its_cluster(tmp_path, monkeypatch, capsys):
    mock_commands(tmp_path, monkeypatch, sbatch="echo '123;east'")
    assert main(["submit", *STUDY]) == 0
    out, err = capsys.readouterr()
    assert out == "123\n" and "--clusters=east" in err
