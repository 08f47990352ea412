"""Machines that differ in a data file or a package: real workers, and parts that are merged."""

import importlib
import json
import os
import subprocess
import sys
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

from mcstudy import StudyError, merge, report
from mcstudy.study import inputs
from mcstudy.study.plan import Batch
from mcstudy.study.run.driver import _watched
from mcstudy.study.run.pickling import pack
from mcstudy.study.run.sandbox import PackedStudy, Runner
from tests.study import toys
from tests.study.run.test_faults import ROOT
from tests.study.run.test_recheck import CHATTY, PLAIN, edited
from tests.study.store.test_redo import SERIAL


def host(folder, shift="0", offset="0"):
    """A machine's folder, with a data file and an installed package that imports another."""
    files = {
        "shift.txt": shift,
        "site-packages/outer/__init__.py": "from inner import offset\ndef mean(x): "
        "return {'mean': x.mean() + offset()}",
        "site-packages/inner.py": f"def offset(): return {offset}",
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
        os.utime(folder / name, (1e9, 1e9))
    return folder


@pytest.fixture
def here(tmp_path, monkeypatch):
    folder = host(tmp_path / "here")
    monkeypatch.chdir(folder)
    monkeypatch.syspath_prepend(folder / "site-packages")
    yield folder
    for name in ("outer", "inner"):
        sys.modules.pop(name, None)


@contextmanager
def working(client, folder):
    command = [sys.executable, "-m", "distributed.cli.dask_worker", client.scheduler.address]
    command += ["--no-nanny", "--no-dashboard", "--nthreads=1", "--host=127.0.0.1"]
    path = os.pathsep.join([str(ROOT), str(folder / "site-packages")])
    with subprocess.Popen(command, cwd=folder, env=os.environ | {"PYTHONPATH": path}) as worker:
        try:
            client.wait_for_workers(1, timeout=300)
            yield
        finally:
            worker.kill()


@pytest.fixture(scope="module")
def remote(tmp_path_factory):
    folder = host(tmp_path_factory.mktemp("there"))
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
        working(client, folder),
    ):
        yield client, folder


def shifted(x):
    return {"mean": x.mean() + np.loadtxt("shift.txt")}


@cache
def loaded():
    return float(Path("shift.txt").read_text())


def shifted_once(x):
    return {"mean": x.mean() + loaded()}


@pytest.mark.parametrize("name", ["the file shift.txt", "the package inner"])
def test_a_worker_that_differs_stops_the_run_by_name(name, remote, here, tmp_path):
    client, there = remote
    host(there, **{"shift" if "file" in name else "offset": "100"})
    study = toys.study(estimators={"a": shifted_once, "b": importlib.import_module("outer").mean})
    (address,) = client.nthreads()
    with pytest.raises(
        StudyError, match=f"{name} differs between the worker at {address} .*driver"
    ):
        study.run(tmp_path / "store", client=client, progress=False)
    assert not xr.open_zarr(tmp_path / "store").status.any()
    if "file" in name:
        host(there)
        ds = study.run(tmp_path / "store", client=client, progress=False)
        toys.assert_same_results(ds, study.run(**SERIAL))


def test_workers_are_compared_where_the_driver_has_no_such_file(here):
    agreement, name = inputs.Agreement(lambda *_: None), "the file absent.txt"
    assert agreement.fault({name: "1"}, "A") is None
    assert "absent.txt differs between B (2) and A (1)" in agreement.fault({name: "2"}, "B")


def test_a_package_counts_by_its_version_if_it_is_compiled(here, monkeypatch):
    assert inputs.digest("the package numpy") == f"version {np.__version__}"
    monkeypatch.setitem(sys.modules, "alias", importlib.import_module("inner"))
    assert inputs.digest("the package inner") and not inputs.digest("the package alias")


def part(tmp_path, k, study, **options):
    study.run(tmp_path / f"{k}.zarr", part=(k, 2), **SERIAL | options)
    return tmp_path / f"{k}.zarr"


@pytest.mark.parametrize("absolute", [False, True])
def test_parts_of_hosts_with_other_data_are_not_merged(absolute, here, tmp_path, monkeypatch):
    def estimator(x):
        return {"mean": x.mean() + np.loadtxt(Path("shift.txt").absolute())}

    study = toys.study(estimators={"e": estimator if absolute else shifted})
    first = part(tmp_path, 1, study)
    monkeypatch.chdir(host(tmp_path / "there", shift="1"))
    second = part(tmp_path, 2, study)
    with pytest.raises(StudyError, match=r"the file shift.txt has other contents \(against .*1"):
        merge([first, second], tmp_path / "all")
    monkeypatch.chdir(here)
    with pytest.raises(StudyError, match=r"(?s)shift.txt has changed.*redo=\[e\].*keep=\[e\]"):
        part(tmp_path, 2, study)
    with pytest.raises(StudyError, match="the estimate of mean was"):
        part(tmp_path, 2, study, keep="e")
    part(tmp_path, 2, study, redo="e")
    toys.assert_same_results(merge([first, second], tmp_path / "all"), study.run(**SERIAL))


def test_parts_with_other_packages_are_not_merged(here, tmp_path):
    def estimator(x):
        import inner

        return {"mean": x.mean() + inner.offset()}

    study = toys.study(estimators={"e": estimator})
    first = part(tmp_path, 1, study)
    host(here, offset="1")
    with pytest.raises(StudyError, match="the package inner has other contents"):
        merge([first, part(tmp_path, 2, study)], tmp_path / "all")


def test_a_harmless_difference_is_kept(here, tmp_path):
    study = toys.study(estimators={"e": shifted})
    first = part(tmp_path, 1, study)
    host(here, shift="0.0")
    second = part(tmp_path, 2, study)
    part(tmp_path, 1, study, keep="e")
    assert "the file shift.txt has changed" in report.methods(
        merge([first, second], tmp_path / "m")
    )


def test_a_kept_edit_passes_through_a_merge(tmp_path):
    parts = [part(tmp_path, 1, edited(PLAIN, 40)), part(tmp_path, 2, edited(CHATTY, 40))]
    with pytest.raises(StudyError, match=r"(?s)f was edited.*keep"):
        merge(parts, tmp_path / "all")
    part(tmp_path, 1, edited(CHATTY, 40), keep="mine")
    ds = merge(parts, tmp_path / "all")
    assert "as a recheck of 20 of them" in report.methods(ds)
    merge(parts, tmp_path / "all")
    ds = edited(CHATTY, 40).run(tmp_path / "all", **SERIAL)
    assert [x["rechecked"] for x in json.loads(ds.config)["kept"]] == [20]


def test_kept_edits_of_parts_are_told_as_one(tmp_path):
    for text in (PLAIN, CHATTY):
        parts = [part(tmp_path, k, edited(text, 41), keep="mine") for k in (1, 2)]
    said = report.methods(merge(parts, tmp_path / "all"))
    assert said.count("recheck") == 1 and "a recheck of 21 of them" in said


def test_what_the_fits_write_is_no_input(here, tmp_path, caplog):
    def counting(x):
        count = int(Path("shift.txt").read_text())
        if x[0] > 3:
            Path("shift.txt").write_text(str(count + 1))
        Path("scratch").write_text(str(x.mean()))
        return {"mean": float(Path("scratch").read_text())}

    study = toys.study(estimators={"e": counting}, replications=60)
    parts = [part(tmp_path, k, study) for k in (1, 2, 1)]
    assert Path("shift.txt").read_text() != "0" and "has changed" not in caplog.text
    assert merge(parts, tmp_path / "all").status.all()


def test_a_fit_before_a_crash_tells_what_it_read(here, tmp_path):
    def crashing(x):
        os._exit(1)

    study = toys.study(estimators={"e": shifted, "c": crashing}, replications=2)
    packed = PackedStudy(pack(_watched(study._design).scenarios), 1, None)
    with closing(Runner(packed)) as runner:
        results = runner.run(Batch("base", 20, ("e", "c"), 0, 1))
    assert list(results.inputs) == ["the file shift.txt"]
