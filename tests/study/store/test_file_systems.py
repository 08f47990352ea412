"""What Windows and macOS do to a store's files, as far as Linux can show it."""

import os
import shutil

import pytest
import xarray as xr

from mcstudy import Draw, StudyError, grid, unstack, variants
from mcstudy.cli import main
from mcstudy.study.store import arrays, folder
from tests.inner import open_store
from tests.study import toys


def panel(n, rng, N, T, t):
    return Draw(rng.normal(N, T + t, n), {"mean": N})


def shrunk(x, Status):
    return {"mean": x.mean() * Status}


def run(path, replications=5):
    scenarios = grid(panel, N=[3, 4], T=[1], t=[2])
    estimators = variants(shrunk, Status=[0.5, 1.0])
    return toys.run(
        path, scenarios=scenarios, n=[5, 6], estimators=estimators, replications=replications
    )


def assert_own_levels(ds):
    levels = {name: ds[name].values.tolist() for name in ("N", "n", "T", "t", "Status")}
    assert levels == {"N": [3, 4], "n": [5, 6], "T": [1, 1], "t": [2, 2], "Status": [0.5, 1]}


def test_names_that_differ_in_case_get_folders_that_do_not(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(folder, "ignores_case", lambda path: True)
        assert_own_levels(run(tmp_path))
    names = [x.name.lower() for x in tmp_path.iterdir()]
    assert len(names) == len(set(names))
    assert_own_levels(open_store(tmp_path))
    plain = xr.open_zarr(tmp_path)
    assert plain.N_.values.tolist() == [3, 4] and unstack(plain).sizes["N"] == 2
    assert main(["check", str(tmp_path)]) == 0
    toys.assert_same_results(run(tmp_path, 7), run(None, 7))  # as if copied to this machine
    assert main(["check", str(tmp_path)]) == 0


@pytest.mark.parametrize(("kept", "joined"), [("n", "N"), ("N", "n"), ("T", "t")])
def test_a_copy_that_joined_two_folders_opens(tmp_path, kept, joined):
    before = run(tmp_path).load()
    if (tmp_path / "STATUS").exists():
        pytest.skip("this file system ignores case")
    assert_own_levels(xr.open_zarr(tmp_path))
    shutil.rmtree(tmp_path / joined)
    (tmp_path / joined).symlink_to(kept)
    assert_own_levels(open_store(tmp_path))
    xr.testing.assert_equal(open_store(tmp_path).estimate, before.estimate)
    assert main(["check", str(tmp_path)]) == 1


@pytest.mark.parametrize("call", ["replace", "unlink"])
def test_a_run_waits_for_a_reader_to_close_a_file(tmp_path, call, monkeypatch):
    real, refused = getattr(os, call), set()

    def held_once(*paths, **options):
        name = os.path.basename(paths[-1])  # noqa: PTH119
        if str(paths[-1]).startswith(str(tmp_path)) and name not in refused:
            refused.add(name)
            raise PermissionError(13, "Access is denied")
        real(*paths, **options)

    monkeypatch.setattr(os, call, held_once)
    toys.run(tmp_path)
    assert (toys.run(tmp_path, overwrite=True).completed == 20).all() and len(refused) > 2
    assert main(["check", str(tmp_path)]) == 0


def test_a_file_that_stays_open_ends_the_run_and_loses_nothing(tmp_path, monkeypatch):
    def held(*paths):
        raise PermissionError(13, "Access is denied")

    before = toys.run(tmp_path).load()
    monkeypatch.setattr(arrays, "_PATIENCE", 0.05)
    monkeypatch.setattr(os, "replace", held)
    with pytest.raises(StudyError, match=r"cannot write.*Access is denied"):
        toys.run(tmp_path, replications=30)
    xr.testing.assert_equal(open_store(tmp_path), before)
