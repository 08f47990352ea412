"""The default back end, which starts a cluster only where it pays."""

import os
import subprocess
import sys
import time
from functools import partial

import psutil
import pytest

from mcstudy import Status, Study, laws
from mcstudy.protocols import FLAGS
from mcstudy.study.plan import Batch
from mcstudy.study.run import backends
from tests.study import toys


@pytest.mark.parametrize(
    ("fits", "seconds", "pays"),
    [(100, 1e-5, False), (100, 0.01, False), (100, 0.2, True), (10**7, 1e-5, True), (5, 1, False)],
)
def test_workers_pay_for_long_work_only(fits, seconds, pays):
    work, start, size, verdicts = backends.WorkLeft(fits), 0, 1, []
    while start < fits:
        batch = Batch("s", 1, ("e",), start, min(start + size, fits))
        work.begin(batch)
        verdicts.append(work.pays())
        work.end(batch.fits * seconds + (0.001 if start else 2.0))  # the first loads the study
        start, size = batch.stop, min(8 * size, round(1 / seconds))
    assert any(verdicts) == pays


@pytest.mark.parametrize(("fits", "pays"), [(1, False), (2, True)])
def test_a_slow_fit_calls_for_workers_before_it_ends(fits, pays):
    work = backends.WorkLeft(fits)
    work.begin(Batch("s", 1, ("e",), 0, 1))
    assert (work.pays(running=1), work.pays(running=10)) == (False, pays)


def test_thousands_of_our_own_fits_need_no_trial():
    ours = Study(
        scenarios={"s": laws.Normal(mu=0, sigma=1)}, n=9, estimators=["mle"], replications=9
    )
    assert backends.is_plainly_long(ours._design, 8000)
    assert not backends.is_plainly_long(ours._design, 100)
    assert not backends.is_plainly_long(toys.study()._design, 8000)


SMALL = """
import os, sys
from mcstudy.study.run import backends
from tests.study import toys

backends._WORTH_SECONDS *= 100  # whatever this machine's load
mark = toys.study().sample(7)[0]
estimators = {"e": lambda x: os._exit(1) if x[0] == mark else {"mean": x[0]}}
status = toys.study(estimators=estimators)._run(sys.argv[1]).read("status", (slice(1),) * 2)
print(*status.ravel(), [name for name in sys.modules if name in ("dask", "distributed")])
"""


def test_a_small_study_survives_a_crash_without_dask(tmp_path, pytestconfig):
    command = [sys.executable, "-c", SMALL, tmp_path]
    done = subprocess.run(
        command, cwd=pytestconfig.rootpath, capture_output=True, text=True, timeout=300
    )
    flags = [FLAGS[Status.CRASHED if r == 7 else Status.OK] for r in range(20)]
    assert done.stdout.split() == [*map(str, flags), "[]"], done.stderr


def meeting(x, folder, mark):
    """One fit goes on until a second process has made one."""
    (folder / str(os.getpid())).touch()
    if x[0] == mark:
        toys.wait_until(lambda: len(list(folder.iterdir())) > 1)
        time.sleep(0.1)
    return toys.average(x)


def test_a_cluster_joins_the_first_child_and_changes_no_result(tmp_path, monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 2)
    before = set(psutil.Process().children(recursive=True))
    estimator = partial(meeting, folder=tmp_path, mark=toys.study().sample(3)[0])
    ds = toys.study(estimators={"e": estimator}, replications=300).run(progress=False)
    assert len(pids := [int(file.name) for file in tmp_path.iterdir()]) == 2
    assert os.getpid() not in pids
    toys.wait_until(lambda: set(psutil.Process().children(recursive=True)) <= before)
    toys.assert_same_results(ds, toys.run(estimators={"e": toys.average}, replications=300))
