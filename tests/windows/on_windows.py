"""The main job on Windows. run.sh runs this under Wine; on Windows itself, give it to pytest."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

import mcstudy


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    assert sys.platform == "win32"
    monkeypatch.chdir(tmp_path)
    return tmp_path


def python(line):
    """Through cmd.exe, into cp1252 pipes. A file of ours that names no encoding is a failure."""
    done = subprocess.run(
        f"{sys.executable} {line}",
        shell=True,
        input="",
        capture_output=True,
        encoding="cp1252",
        env=os.environ | {"PYTHONIOENCODING": "cp1252", "PYTHONWARNDEFAULTENCODING": "1"},
        timeout=1500,
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert not [
        x for x in done.stderr.splitlines() if "EncodingWarning" in x and "\\mcstudy\\" in x
    ]
    return done.stdout


def test_the_flagship_study_runs_resumes_and_reports(folder):
    study = "-m mcstudy +experiment=cts_n1000 'estimator=[mle, pmle, cgmm]' output=α\\x.zarr\\"
    python(f"{study} replications=4 cluster=serial")
    first = xr.open_zarr("α/x.zarr").load()
    print(python(f"{study} replications=12 cluster.workers=2"))
    ds = xr.open_zarr("α/x.zarr").load()
    assert (ds.completed == 12).all() and (ds.status < 6).all()
    xr.testing.assert_equal(ds.seconds.isel(replication=slice(4)), first.seconds)
    python("-m mcstudy report α\\x.zarr\\ --output page.html")
    assert "pmle" in (folder / "page.html").read_text("utf-8")


SCRIPT = """
from concurrent.futures import ProcessPoolExecutor
import mcstudy
from mcstudy import report

def normal(n, rng):
    return mcstudy.Draw(rng.normal(size=n), truth={"α": 0})

def half(x):
    return x.sum() / 10

pools = []  # kept, so it would hold our pipes open if it outlived the run

def pooled(x):
    if not pools:
        pools.append(ProcessPoolExecutor(1))
    return {"α": sum(pools[0].map(half, [x[:5], x[5:]]))}

estimators = {"pooled": pooled, "μ": lambda x: {"α": x.mean()}}
study = mcstudy.Study(scenarios={"σ": normal}, n=10, estimators=estimators, replications=3)
ds = study.run("pool.zarr", workers=1)
print(report.table(ds))
for ending in ("md", "csv", "tex"):
    report.write(ds, f"table.{ending}")
"""


def test_a_script_with_a_process_pool_and_greek_names(folder):
    (folder / "mine.py").write_text(SCRIPT, "utf-8")
    assert "\\u03b1" in python("mine.py")
    ds = xr.open_zarr("pool.zarr")
    assert (ds.status == 1).all(), ds.message.values
    np.testing.assert_allclose(*ds.estimate.squeeze())
    assert "α" in (folder / "table.md").read_text("utf-8")


def normal(n, rng, **factors):
    return mcstudy.Draw(rng.normal(size=n), truth={"mean": 0})


def test_a_fit_that_is_quicker_than_a_tick_is_timed():
    def busy(x):
        end = time.perf_counter() + 0.002
        while time.perf_counter() < end:
            pass
        return {"mean": x.mean()}

    study = mcstudy.Study(scenarios={"s": normal}, n=5, estimators={"e": busy}, replications=50)
    assert study.run(cluster="serial").seconds.min() >= 0.002
