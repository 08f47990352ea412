import hashlib
import json
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
import xarray as xr
from filelock import FileLock

from mcstudy import StudyError, summarize
from mcstudy.study.store import folder
from tests import inner
from tests.study import toys

SMALL = {"estimators": {"resampled": toys.resampled}, "replications": 7}
LARGE = {
    "scenarios": {"other": toys.Exponential(), "base": toys.Normal()},
    "n": [5, 10],
    "estimators": {"fussy": toys.fussy, "resampled": toys.resampled},
    "replications": 150,
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.zarr"


def contents(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


def test_plain_xarray_opens_a_store_without_a_warning_or_mcstudy(path):
    ds = toys.run(path)
    code = (
        "import sys, xarray; ds = xarray.open_zarr(sys.argv[1]).load();"
        "assert 'mcstudy' not in sys.modules; print(float(ds.rmse.sum()))"
    )
    printed = subprocess.check_output([sys.executable, "-W", "error", "-c", code, path], text=True)
    assert float(printed) == ds.rmse.sum() > 0


def test_a_store_takes_everyday_xarray_calls(path, tmp_path):
    toys.run(path, estimators={"fussy": toys.fussy, "average": toys.average})
    ds = xr.open_zarr(path)
    assert ds.estimate.dims == ("scenario", "n", "estimator", "parameter", "replication")
    assert ds.status.dtype == np.int8
    assert ds.status.flag_meanings.split()[:3] == ["pending", "ok", "boundary"]
    assert ds.rmse.sel(parameter="mean").idxmin("estimator").values.item() == "average"
    assert set(ds.where(ds.status == 1).message.fillna("").values.flat) == {""}
    ds.drop_encoding().load().to_zarr(tmp_path / "copy.zarr", zarr_format=2)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "copy.zarr"), ds)
    summary = summarize(ds)
    xr.testing.assert_equal(summary, ds[list(summary)])


def test_samples_follow_the_documented_recipe():
    ds = toys.run(seed=7, estimators={"average": toys.average})
    digest = hashlib.sha256(b'[7, "base", 10, null]').digest()[:16]
    seed = np.random.SeedSequence(int.from_bytes(digest, "little"), spawn_key=(3,))
    expected = np.random.default_rng(seed).normal(1, 2, 10).mean()
    assert ds.estimate.sel(parameter="mean", replication=3) == expected


def test_extending_every_dimension_equals_one_clean_run(path, monkeypatch):
    clean = toys.run(**LARGE)
    inner.limit_chunks(monkeypatch, 1)  # so that batches straddle chunks
    before = toys.run(path, **SMALL)
    toys.assert_same_results(toys.run(path, **LARGE), clean)
    again = toys.run(path, **SMALL)
    xr.testing.assert_equal(again, before)  # the times too, so nothing was done twice


def test_only_missing_cells_are_computed_and_a_few_as_a_check(path):
    calls = []

    def counted(x):
        calls.append(x.size)
        return {"mean": 0}

    counts = []
    for replications in (50, 50, 80):
        toys.run(path, estimators={"counted": counted}, replications=replications)
        counts.append(len(calls))
    assert np.diff(counts, prepend=0).tolist() == [50 + 3 * 2, 3, 30 + 3]


def test_scenarios_may_differ_in_their_parameters():
    ds = toys.run(**LARGE)
    assert ds.parameter.values.tolist() == ["rate", "mean", "sd"]
    np.testing.assert_array_equal(ds.truth, [[1 / 3, 3, np.nan], [np.nan, 1, 2]])
    assert ds.cramer_rao.sel(scenario="other").isnull().all()


def test_an_interrupted_study_keeps_its_work_and_resumes(path):
    left = [12]

    def interrupted(x):
        left[0] -= 1
        if left[0] == 0:
            raise KeyboardInterrupt
        return {"mean": x.mean()}

    with pytest.raises(KeyboardInterrupt):
        toys.run(path, estimators={"e": interrupted})
    partial_ds = xr.open_zarr(path).load()
    assert 0 < partial_ds.completed.item() == (partial_ds.status != 0).sum() < 12
    toys.assert_same_results(*(toys.run(p, estimators={"e": interrupted}) for p in (path, None)))


@pytest.mark.parametrize("existing", [False, True])
def test_dying_before_the_commit_leaves_the_old_store(path, monkeypatch, existing):
    before = toys.run(path, **SMALL) if existing else None
    with monkeypatch.context() as patch:
        patch.setattr(folder, "commit", lambda *args: sys.exit())
        with pytest.raises(SystemExit):
            toys.run(path, scenarios={"lost": toys.Normal(5, 5)}, n=[3, 4, 6], replications=400)
    if existing:
        xr.testing.assert_identical(xr.open_zarr(path).load(), before)
    toys.assert_same_results(toys.run(path, **LARGE), toys.run(**LARGE))


def test_the_store_can_be_read_during_a_run(path):
    def reader(x):
        return {"mean": xr.open_zarr(path, chunks=None).status.values.sum()}

    seen = toys.run(path, estimators={"reader": reader}, replications=3)
    assert seen.estimate.sel(parameter="mean").values.ravel()[:2].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("change", "shown"),
    [
        ({"seed": 2}, "seed: stored 1, now 2"),
        ({"scenarios": {"base": toys.Normal(sd=3.0)}}, "params.sd: stored 2.0, now 3.0"),
        (
            {"estimators": {"t": partial(toys.trimmed, cut=2)}},
            "'t': the option cut: stored 1, now 2",
        ),
        ({"estimators": {"f": lambda x: {"mean": x[0] - 1}}}, "estimator 'f': .*lambda"),
    ],
)
def test_a_conflict_is_refused_unless_overwritten(path, change, shown):
    first = {"estimators": {"t": partial(toys.trimmed, cut=1), "f": lambda x: {"mean": x[0] + 1}}}
    toys.run(path, **first)
    before = contents(path)
    with pytest.raises(StudyError, match=shown):
        toys.run(path, **first | change)
    assert contents(path) == before
    overwritten = toys.run(path, overwrite=True, **first | change)
    toys.assert_same_results(overwritten, toys.run(**first | change))


@pytest.mark.parametrize("kind", ["file", "folder", "zarr"])
def test_what_is_not_our_store_is_never_overwritten(tmp_path, path, kind):
    if kind == "zarr":
        xr.Dataset({"estimate": ("x", [1.0])}).to_zarr(path, zarr_format=2)
    else:
        file = path if kind == "file" else path / "thesis.tex"
        file.parent.mkdir(exist_ok=True)
        file.write_text("precious")
    before = contents(tmp_path)
    with pytest.raises(StudyError, match="not an mcstudy store"):
        toys.run(path, overwrite=True)
    assert contents(tmp_path) == before


def test_a_second_writer_is_refused(path):
    toys.run(path)
    with FileLock(path / ".mcstudy.lock"), pytest.raises(StudyError, match="another process"):
        toys.run(path)


def test_a_newer_format_is_refused(path):
    toys.run(path)
    metadata = json.loads((path / ".zmetadata").read_text())
    metadata["metadata"][".zattrs"]["format_version"] += 1
    (path / ".zmetadata").write_text(json.dumps(metadata))
    with pytest.raises(StudyError, match="Upgrade mcstudy"):
        toys.run(path)
