"""Stores after a partial copy or a power cut."""

import shutil

import numpy as np
import psutil
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st

from mcstudy import StudyError, summarize
from mcstudy.cli import main
from mcstudy.study.store import audit, writer
from mcstudy.study.store.arrays import Array, blank
from mcstudy.study.store.contents import existing
from tests.inner import limit_chunks, open_store
from tests.study import toys

STUDY = {"n": [5, 10], "estimators": {"a": toys.average, "f": toys.fussy}, "replications": 150}
HARMS = {
    "missing": lambda file: file.unlink(),
    "empty": lambda file: file.write_bytes(b""),
    "cut": lambda file: file.write_bytes(file.read_bytes()[:-9]),
    "zeros": lambda file: file.write_bytes(bytes(file.stat().st_size)),
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("original")
    with pytest.MonkeyPatch.context() as patch:
        limit_chunks(patch, 128)  # 64 replications to a chunk
        toys.run(path / "early", **STUDY | {"replications": 100})
    shutil.copytree(path / "early", path / "whole")
    return path, toys.run(path / "whole", **STUDY)


@pytest.fixture
def path(original, tmp_path):
    return shutil.copytree(original[0] / "whole", tmp_path / "study.zarr")


def refitted(path, before):
    """Run again, and give the fits that were made anew."""
    toys.run(path, **STUDY)
    after = xr.open_zarr(path).load()
    toys.assert_same_results(after, before)
    toys.assert_undamaged(path)
    return after.seconds != before.seconds


@pytest.mark.parametrize(
    ("file", "harm"),
    [("estimate/0.1.0.0.1", harm) for harm in HARMS]
    + [(file, "missing") for file in ("upper/0.1.0.0.1", "status/0.1.0.1", "message/0.1.0.1")]
    + [("status/0.1.0.1", "cut"), ("seconds/0.1.0.1", "empty")],
)
def test_a_lost_chunk_is_named_and_refitted(original, path, file, harm, capsys, caplog):
    HARMS[harm](path / file)
    for command in ("report", "status"):
        assert main([command, str(path)]) == 0
        said = " ".join(capsys.readouterr().out.split())
        assert "damaged" in said and file in said and "scenario 'base', n = 10" in said
    lost = open_store(path).status == 0
    assert lost.sum() == lost.sel(n=10, replication=slice(64, 127)).sum() > 0
    assert open_store(path).estimate.where(lost).isnull().all()
    again = refitted(path, original[1])
    assert again.any() and not (again & ~lost).any()
    assert file in caplog.text


@pytest.mark.parametrize(("file", "count"), [("stderr/0.0.0.0.1", 28), ("status/0.0.0.1", 56)])
def test_a_chunk_from_an_earlier_copy_is_found(original, path, file, count, caplog):
    shutil.copyfile(original[0] / "early" / file, path / file)
    assert not refitted(path, original[1]).sel(replication=slice(99)).any()
    assert f"{count} fits are lost" in caplog.text


@pytest.mark.parametrize(
    "file", [".zmetadata", ".zattrs", "lower/.zarray", "estimator/0", "rmse/0.0.0.0", "truth/0.0"]
)
@pytest.mark.parametrize("harm", ["missing", "cut"])
def test_other_files_are_restored_without_a_fit(original, path, file, harm, caplog):
    HARMS[harm](path / file)
    if file.startswith("truth"):
        with pytest.raises(StudyError, match=r"damaged.*truth/0\.0"):
            open_store(path)
    else:
        assert file in open_store(path).cautions
    assert not refitted(path, original[1]).any()
    assert file in caplog.text and "lost with" not in caplog.text


def test_true_values_that_a_run_cannot_restore_are_named(tmp_path, capsys):
    toys.run(tmp_path, scenarios={"a": toys.Normal(), "b": toys.Normal(2)})
    (tmp_path / "truth/0.0").unlink()
    toys.run(tmp_path, scenarios={"a": toys.Normal()})
    assert main(["report", str(tmp_path)]) == 0
    assert "bounds of scenario 'b' were lost" in capsys.readouterr().out


def test_only_the_cells_that_changed_are_read_and_measured(tmp_path, monkeypatch):
    toys.run(tmp_path, n=[5, 10])
    seen, measured = [], writer.measured
    monkeypatch.setattr(writer, "measured", lambda *a: seen.extend(a[2]) or measured(*a))
    monkeypatch.setattr(audit, "read_blocks", lambda *a: pytest.fail("a sealed cell was read"))
    toys.run(tmp_path, n=[5, 10])
    assert seen == []
    toys.run(tmp_path, n=[5, 10, 20])
    assert seen == [(0, 2)]


def test_a_fresh_seal_does_not_outlive_a_restart(tmp_path, monkeypatch):
    toys.run(tmp_path)
    assert audit.unsealed(existing(tmp_path)) == []
    monkeypatch.setattr(psutil, "boot_time", lambda: 0.0)
    assert audit.unsealed(existing(tmp_path)) == [(0, 0)]


@given(st.data())
def test_arrays_read_and_write_as_zarr_does(tmp_path_factory, data):
    shape, chunks = (data.draw(st.tuples(*[st.integers(1, k)] * 3)) for k in (6, 4))
    values = np.arange(np.prod(shape), dtype=float).reshape(shape)
    folder = tmp_path_factory.mktemp("array")
    theirs = zarr.create_array(
        folder, shape=shape, chunks=chunks, dtype="f8", zarr_format=2, compressors={"id": "zstd"}
    )
    ours = Array(folder, shape, chunks, values.dtype)
    ours.write(values)
    key = tuple(
        data.draw(
            st.integers(0, size - 1)
            | st.builds(slice, st.integers(0, size), st.integers(0, 9), st.sampled_from([None, 2]))
            | st.sets(st.integers(0, size - 1), min_size=1).map(sorted).map(np.array)
        )
        for size in shape
    )
    np.testing.assert_array_equal(theirs[...], values)
    expected = xr.DataArray(values)[key].values
    np.testing.assert_array_equal(ours.read(key), expected, strict=True)


@given(st.data(), st.sampled_from([("f8", -np.nan), ("f8", 0.0), ("i1", 3), ("S256", b" x" * 128)]))
def test_a_block_among_blank_chunks_keeps_every_bit(tmp_path_factory, data, kind):
    shape, chunks = ((1, 1, *data.draw(st.tuples(*[st.integers(1, k)] * 2))) for k in (6, 4))
    dtype, folder = np.dtype(kind[0]), tmp_path_factory.mktemp("array")
    values = np.full(shape, blank(dtype), dtype)
    values.flat[data.draw(st.lists(st.integers(0, values.size - 1), max_size=2))] = kind[1]
    theirs = zarr.create_array(
        folder, shape=shape, chunks=chunks, dtype=dtype, zarr_format=2, compressors={"id": "zstd"}
    )
    ours, lost = Array(folder, shape, chunks, dtype), []
    ours.write(values)
    parts = [ours.read_block((0, 0), first, lost) for first in range(0, shape[3], chunks[3])]
    for found in (theirs[...], ours.read(lost=lost), np.hstack(parts).astype(dtype)):
        assert found.tobytes() == values.tobytes()
    assert lost == []


def test_summarize_opens_a_path_and_tells_of_its_damage(original, path, caplog):
    for given_as in (path, str(path)):
        np.testing.assert_array_equal(summarize(given_as).rmse, original[1].rmse)
    assert "damaged" not in caplog.text
    (path / "estimate/0.1.0.0.1").unlink()
    assert summarize(path).completed.sel(n=10, estimator="a") == 150 - 64
    assert "estimate/0.1.0.0.1" in caplog.text
    with pytest.raises(StudyError, match="there is no store at"):
        summarize(path / "nowhere")
    with pytest.raises(StudyError, match="not a DataArray"):
        summarize(original[1].estimate)
