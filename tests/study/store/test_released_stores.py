"""Stores as each released format wrote them. Never rebuild one: add another for a new format."""

import tarfile
from pathlib import Path

import pytest
import xarray as xr

from mcstudy import Study, StudyError, rank, summarize
from mcstudy.cli import main
from tests.inner import open_store
from tests.study.store.released import users_study

RELEASED = [1, 2]
# Their formulas have been corrected since.
CORRECTED = [f"{x}_mcse" for x in ("empirical_se", "relative_error", "precision_gain", "median")]
WRITTEN_BY = ["+experiment=tss_n100", "estimator=[mle,gmc4]", "n=[50,100]", "estimands=[variance]"]


def unpack(name, folder):
    with tarfile.open(Path(__file__).parent / f"released/{name}.tar.xz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            file = folder / member.name
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(archive.extractfile(member).read())
    return folder


@pytest.fixture(params=RELEASED)
def version(request):
    return request.param


@pytest.fixture
def store(version, tmp_path):
    return unpack(f"format_{version}", tmp_path)


@pytest.fixture
def users(version, tmp_path):
    return unpack(f"format_{version}_users", tmp_path)


def fits(ds):
    """Those variables that every format has."""
    return ds[["estimate", "stderr", "lower", "upper", "seconds", "objective", "message", "status"]]


def kept(after, before):
    """The old fits, under their old names: those of a revised method have been renamed."""
    old = after.isel(replication=slice(6), estimator=slice(before.sizes["estimator"]))
    return old.assign_coords(estimator=before.estimator)


def test_it_opens_and_is_reported(store, capsys):
    ds = xr.open_zarr(store).load()
    assert (ds.completed == 6).all()
    summary = summarize(ds)
    stored = [name for name in summary if name in ds]
    assert len(stored) >= 34  # as many as format 1 has
    stored = [name for name in stored if name not in CORRECTED]
    xr.testing.assert_allclose(summary[stored], ds[stored])
    assert main(["report", str(store)]) == 0
    assert "gmc4" in capsys.readouterr().out


def test_a_run_with_nothing_to_fit_corrects_its_measures(users):
    before = xr.open_zarr(users / "own").load()
    users_study.own(6).run(users / "own", cluster="serial")
    after = xr.open_zarr(users / "own").load()
    xr.testing.assert_equal(fits(after), fits(before))
    xr.testing.assert_allclose(after["mean"], before.estimate.mean("replication"))
    left_out = xr.concat(
        [before.estimate.drop_isel(replication=r) for r in range(6)], "r", join="override"
    )
    jackknife = 5**0.5 * left_out.std("replication", ddof=1).std("r")
    xr.testing.assert_allclose(after.empirical_se_mcse, jackknife)
    assert rank(users / "own").equals(rank(before))


def test_its_seeds_give_the_same_samples(store):
    stored = xr.open_zarr(store).estimate.sel(n=100, estimator="mle", replication=3).squeeze()
    again = Study.from_store(store).replay(3, "mle", n=100)["mle"].params
    assert again == pytest.approx(stored.to_series().to_dict(), rel=1e-3)


def test_its_command_extends_it_and_keeps_its_fits(store):
    before = xr.open_zarr(store).load()
    assert main([*WRITTEN_BY, "replications=8", "cluster=serial", f"output={store}"]) == 0
    after = xr.open_zarr(store)
    assert (after.completed.sel(estimator=["mle", "gmc4"]) == 8).all()
    xr.testing.assert_equal(fits(kept(after, before)), fits(before))


def test_our_reader_gives_what_xarray_gives(store):
    ours, plain = open_store(store).load(), xr.open_zarr(store).load()
    xr.testing.assert_equal(ours, plain)
    assert ours.dtypes == plain.dtypes


@pytest.mark.parametrize("name", ["own", "mixed"])
def test_a_store_of_the_users_code_extends(users, name):
    before = xr.open_zarr(users / name).load()
    study = getattr(users_study, name)(replications=8)
    after = study.run(users / name, cluster="serial")
    assert (after.completed == 8).all()
    xr.testing.assert_equal(fits(kept(xr.open_zarr(users / name), before)), fits(before))
    xr.testing.assert_allclose(after.estimate, study.run(cluster="serial").estimate, rtol=1e-3)


def test_edits_are_refused_there_too(users, monkeypatch):
    with pytest.raises(StudyError, match=r"'trimmed': the option weight: stored 1.0, now 2"):
        users_study.own(8, weight=2.0).run(users / "own", cluster="serial")
    monkeypatch.setattr(users_study, "CUT", 3)  # which format 1 did not record
    with pytest.raises(StudyError, match=r"redo=\[trimmed\]"):
        users_study.own(8).run(users / "own", cluster="serial")


@pytest.mark.parametrize("file", ["estimate/1.0.0.0.0", "upper/1.0.0.0.0", "parameter/0"])
def test_its_damage_is_repaired(users, file):
    before = xr.open_zarr(users / "own").load()
    (users / "own" / file).unlink()
    users_study.own(6).run(users / "own", cluster="serial")
    after = xr.open_zarr(users / "own")
    xr.testing.assert_allclose(after[["estimate", "upper"]], before[["estimate", "upper"]])
    assert after.seconds.sel(scenario="low").equals(before.seconds.sel(scenario="low"))
