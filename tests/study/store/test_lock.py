"""One writer, whatever flock does. Drivers are real processes; nodes and mounts are pretended."""

import errno
import fcntl
import json
import multiprocessing
import os
import shutil
import socket
import subprocess
import time
from types import SimpleNamespace

import psutil
import pytest
from filelock import FileLock, Timeout

from mcstudy import StudyError
from mcstudy.study.store.lock import locked
from tests.study import toys

pytestmark = pytest.mark.filterwarnings("ignore:flock not supported", "ignore:.*use of fork")
FORK = multiprocessing.get_context("fork")
BROKEN = ["ENOSYS", "ENOLCK", "EOPNOTSUPP"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "it's a store.zarr"


@pytest.fixture
def flock(monkeypatch):
    def behave(kind):
        def pretended(descriptor, operation):
            if kind != "local":  # which always succeeds, as it does on two nodes
                raise OSError(getattr(errno, kind), kind)

        if kind != "works":
            monkeypatch.setattr(fcntl, "flock", pretended)

    return behave


@pytest.fixture
def drivers():
    """Starts processes that try for the lock together, and keep it until they are killed."""
    started = []

    def start(path, count=1, lock=locked):
        barrier, answers = FORK.Barrier(count), FORK.Queue()

        def drive():
            barrier.wait()
            try:
                with lock(path):
                    answers.put(os.getpid())
                    time.sleep(120)
            except StudyError as error:
                answers.put(str(error))

        for _ in range(count):
            started.append(FORK.Process(target=drive))
            started[-1].start()
        got = [answers.get(timeout=60) for _ in range(count)]
        assert all("another process" in answer for answer in got if isinstance(answer, str)), got
        [winner] = [process for process in started if process.pid in got]
        return winner

    yield start
    for process in started:
        kill(process)


def kill(process):
    process.kill()
    process.join()


def edit_record(path, **changes):
    [record] = (path / ".mcstudy.lock.holder").iterdir()
    record.write_text(json.dumps(json.loads(record.read_text()) | changes))


def move_to_another_node(path):
    edit_record(path, host="node7", boot="another")
    if words := (path / ".mcstudy.lock").read_text().split():
        (path / ".mcstudy.lock").write_text("\n".join([words[0], "node7", *words[2:], ""]))


def mount(monkeypatch, path, fstype, opts):
    mounts = [SimpleNamespace(mountpoint="/", fstype="ext4", opts="rw")]
    mounts += [SimpleNamespace(mountpoint=str(path.parent), fstype=fstype, opts=opts)]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)


def refusal(path):
    with pytest.raises(StudyError, match="another process") as caught, locked(path):
        pass
    return str(caught.value)


def assert_free(path):
    with locked(path):
        pass
    assert {entry.name for entry in path.iterdir()} <= {".mcstudy.lock"}


def clear_as_told(path):
    subprocess.run(refusal(path).splitlines()[-1], shell=True, check=True)
    assert_free(path)


@pytest.mark.parametrize("kind", ["works", "local", *BROKEN])
def test_one_of_many_wins_also_when_they_all_clear_a_dead_driver(path, flock, drivers, kind):
    flock(kind)
    for _ in range(3):
        winner = drivers(path, 4)
        assert f"pid {winner.pid} on {socket.gethostname()}, since 2" in refusal(path)
        kill(winner)
    assert_free(path)


@pytest.mark.parametrize("kind", ["local", *BROKEN])
def test_another_nodes_lock_stays_until_the_given_command(path, flock, drivers, monkeypatch, kind):
    flock(kind)
    mount(monkeypatch, path, "lustre", "rw,localflock")
    kill(drivers(path))
    move_to_another_node(path)
    assert "on node7" in refusal(path)
    clear_as_told(path)


@pytest.mark.parametrize(
    ("fstype", "theirs", "ours", "cleared"),
    [
        ("lustre", "rw,flock", "rw,flock", True),
        ("lustre", "rw,localflock", "rw,flock", False),
        ("lustre", "rw,flock", "rw,localflock", False),
        ("nfs4", "rw,local_lock=none", "rw,local_lock=none", True),
        ("nfs", "rw,nolock,local_lock=all", "rw,nolock,local_lock=all", False),
        ("nfs", "rw,local_lock=flock", "rw,local_lock=flock", False),
        ("gpfs", "rw", "rw", False),
    ],
)
def test_flock_vouches_for_another_node_only_on_known_mounts(
    path, drivers, monkeypatch, fstype, theirs, ours, cleared
):
    mount(monkeypatch, path, fstype, theirs)
    kill(drivers(path))
    move_to_another_node(path)
    mount(monkeypatch, path, fstype, ours)
    assert_free(path) if cleared else clear_as_told(path)


@pytest.mark.parametrize(
    ("changes", "cleared"),
    [
        ({"pid": 1}, True),  # the pid now belongs to another process
        ({"boot": "earlier", "since": 1e9}, True),
        ({"boot": "a namesake's"}, False),
        ({"pids": "a container's"}, False),
        ({"from a later release": 1}, False),
    ],
)
def test_only_a_certain_death_clears_the_lock(path, flock, drivers, changes, cleared):
    flock("ENOLCK")
    kill(drivers(path))
    edit_record(path, **changes)
    assert_free(path) if cleared else clear_as_told(path)


@pytest.mark.parametrize("kind", ["works", "ENOLCK", "ENOSYS"])
def test_a_copy_made_during_a_run_can_be_used(path, tmp_path, flock, drivers, kind):
    flock(kind)
    drivers(path)
    copy = shutil.copytree(path, tmp_path / "copy")
    clear_as_told(copy) if kind == "ENOSYS" else assert_free(copy)
    (tmp_path / "link").symlink_to(path)
    refusal(tmp_path / "link")


def test_deleting_the_flocks_file_lets_no_second_driver_in(path, drivers):
    drivers(path)
    (path / ".mcstudy.lock").unlink()
    refusal(path)


@pytest.mark.parametrize("kind", ["works", "ENOSYS"])
def test_we_and_an_earlier_release_exclude_each_other(path, flock, drivers, kind):
    flock(kind)
    earlier = drivers(path, lock=lambda path: FileLock(path / ".mcstudy.lock"))
    refusal(path)
    kill(earlier)
    drivers(path)
    with pytest.raises(Timeout):
        FileLock(path / ".mcstudy.lock").acquire(timeout=0)


@pytest.mark.parametrize("kind", BROKEN)
def test_a_store_resumes_where_there_is_no_flock(path, flock, kind):
    first = toys.run(path).load()
    flock(kind)
    toys.assert_same_results(toys.run(path), first)
