"""`mcstudy check`, and copies that xarray saved. `benchmarks/damage.py` harms every file."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

from mcstudy import StudyError, merge, rank
from mcstudy.cli import main
from mcstudy.study.store import audit, folder
from mcstudy.study.store.contents import existing
from tests.inner import open_store
from tests.study import toys
from tests.study.store.test_released_stores import unpack, users_study

STUDY = {"n": [5, 10], "estimators": {"a": toys.average, "f": toys.fussy}}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("original")
    return path, toys.run(path, **STUDY).load()


@pytest.fixture
def path(original, tmp_path):
    return shutil.copytree(original[0], tmp_path / "study.zarr")


@pytest.fixture
def said(capsys):
    def run(command, store, code=0, *flags):
        capsys.readouterr()
        assert main([command, str(store), *flags]) == code
        return " ".join("".join(capsys.readouterr()).split())

    return run


def flip(file, position=-6):
    data = bytearray(file.read_bytes())
    data[position] ^= 1
    file.write_bytes(data)


def assert_repaired(path, original, said):
    toys.run(path, **STUDY)
    assert "is sound" in said("check", path)
    toys.assert_same_results(xr.open_zarr(path).load(), original[1])


@pytest.mark.parametrize(
    "file",
    [
        *(".zmetadata", ".zattrs", ".zgroup", "rmse/.zarray", "estimate/.zattrs", "n/0"),
        *("runtime/0.0.0", "seconds/0.1.0.0", "message/0.1.0.0", "status/.checksums/0.0.0.0"),
    ],
)
def test_a_flipped_bit_is_named_and_repaired(original, path, file, said):
    flip(path / file)
    before = {x: x.read_bytes() for x in path.rglob("*") if x.is_file()}
    assert file in said("check", path, 1)
    assert before == {x: x.read_bytes() for x in path.rglob("*") if x.is_file()}
    assert_repaired(path, original, said)


def test_no_bit_of_the_truth_changes_it_unnoticed(original, path):
    file, noticed = path / "truth/0.0", 0
    for position in range(file.stat().st_size):
        flip(file, position)
        contents = existing(path)
        noticed += contents.lost_files == ["truth/0.0"]
        assert contents.lost_files or (contents.tables["truth"] == original[1].truth).all()
        flip(file, position)
    assert noticed > 20


def test_the_truth_of_another_store_stops_a_report(original, path, tmp_path, said):
    toys.run(tmp_path / "other", **STUDY, scenarios={"base": toys.Normal(5)})
    shutil.copyfile(tmp_path / "other/truth/0.0", path / "truth/0.0")
    assert "truth/0.0" in said("report", path, 2)
    assert_repaired(path, original, said)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"config"', '"cnnfig"'),
        ('"estimate/.zarray"', '"estimate/.zarrax"'),
        ('"shape"', '"shapd"'),
        ('"chunks": [1, 1, 2, 2, 1024]', '"chunks": [1, 1, 2, 2, 1025]'),
        ('"format_version": 3', '"format_version": 2'),
        ('\\"level\\": 0.95', '\\"level\\": 0.94'),
    ],
)
def test_metadata_that_is_still_json_is_rebuilt(original, path, old, new, said):
    text = (path / ".zmetadata").read_text()
    assert old in text
    (path / ".zmetadata").write_text(text.replace(old, new))
    assert "(.zmetadata)" in said("check", path, 1)
    xr.testing.assert_equal(open_store(path), original[1])
    assert_repaired(path, original, said)


def test_damage_that_leaves_a_files_time_alone(original, path, said):
    flip(path / "estimate/0.0.0.0.0")
    audit.seal(existing(path), [(0, 0), (0, 1)])
    assert "mcstudy check" in said("report", path, 2)
    assert "Delete" in said("check", path, 1)
    (path / "status/.seals").unlink()
    assert_repaired(path, original, said)


def test_a_run_killed_before_its_commit_leaves_no_damage(path, said, monkeypatch):
    def killed(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr(folder, "commit", killed)
    with pytest.raises(KeyboardInterrupt):
        toys.run(path, **STUDY, scenarios={"base": toys.Normal(), "new": toys.Normal(3)})
    assert "could not be verified that its tables are the latest" in said("check", path)


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_store_says_what_is_unverified_until_a_run(version, tmp_path, said):
    store = unpack(f"format_{version}_users", tmp_path) / "own"
    assert "could not be verified: true values" in said("check", store)
    users_study.own(6).run(store, cluster="serial", progress=False)
    assert "are as written" in said("check", store)
    flip(store / "seconds/0.0.0.0")
    assert "seconds/0.0.0.0" in said("check", store, 1)


@pytest.mark.filterwarnings("ignore:Object at .mcstudy.lock")
def test_a_store_of_format_1_to_which_xarray_added_a_variable_is_no_copy(tmp_path, said):
    store = unpack("format_1_users", tmp_path) / "own"
    xr.Dataset({"mine": 1.0}, attrs=xr.open_zarr(store).attrs).to_zarr(store, mode="a")
    assert "is sound" in said("check", store)


def test_a_merge_has_the_digests_of_one_run(original, tmp_path, said):
    for k in (1, 2):
        toys.study(**STUDY).run(tmp_path / str(k), part=(k, 2), cluster="serial", progress=False)
    merged = merge([tmp_path / "1", tmp_path / "2"], tmp_path / "merged")
    assert "truth" in json.loads(merged.digests) and merged.digests == original[1].digests
    assert "are as written" in said("check", tmp_path / "merged")


@pytest.mark.filterwarnings("ignore")  # of what Zarr 3 has not yet standardised
@pytest.mark.parametrize(
    ("zarr_format", "subset"), [(2, {}), (3, {"n": [10], "replication": slice(3, 14)})]
)
def test_a_copy_by_xarray_reports_and_says_why_it_does_not_extend(
    original, tmp_path, zarr_format, subset, said
):
    ds, copy = xr.open_zarr(original[0], chunks=None).sel(subset), tmp_path / "copy.zarr"
    ds.drop_encoding().to_zarr(copy, zarr_format=zarr_format)
    report = said("report", copy)
    assert "RMSE" in report and "damaged" not in report + said("status", copy)
    np.testing.assert_array_equal(rank(copy).value, rank(ds).value)
    assert "xarray saved" in said("check", copy, 2)
    assert "xarray saved" in said("replay", copy, 2, "--replication=4")
    with pytest.raises(StudyError, match=r"xarray saved.*Use the original"):
        toys.run(copy, **STUDY, replications=30)
    xr.testing.assert_equal(xr.open_zarr(copy, chunks=None), ds)
