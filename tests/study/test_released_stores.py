"""Stores as each released format wrote them. Never rebuild one: add another for a new format."""

import tarfile
from pathlib import Path

import pytest
import xarray as xr

from mcstudy import Study, summarize
from mcstudy.cli import main
from mcstudy.study.store.layout import FORMAT_VERSION

WRITTEN_BY = ["+experiment=tss_n100", "estimator=[mle,gmc4]", "n=[50,100]", "estimands=[variance]"]


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def store(request, tmp_path):
    with tarfile.open(Path(__file__).parent / f"released/format_{request.param}.tar.xz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            file = tmp_path / member.name
            file.parent.mkdir(exist_ok=True)
            file.write_bytes(archive.extractfile(member).read())
    return tmp_path


def test_it_opens_and_is_reported(store, capsys):
    ds = xr.open_zarr(store).load()
    assert (ds.completed == 6).all()
    summary = summarize(ds)
    xr.testing.assert_allclose(summary, ds[list(summary)])
    assert main(["report", str(store)]) == 0
    assert "gmc4" in capsys.readouterr().out


def test_its_seeds_give_the_same_samples(store):
    stored = xr.open_zarr(store).estimate.sel(n=100, estimator="mle", replication=3).squeeze()
    again = Study.from_store(store).replay(3, "mle", n=100)["mle"].params
    assert again == pytest.approx(stored.to_series().to_dict(), rel=1e-3)


def test_its_command_extends_it_and_keeps_its_fits(store):
    before = xr.open_zarr(store).load()
    assert main([*WRITTEN_BY, "replications=8", "cluster=serial", f"output={store}"]) == 0
    after = xr.open_zarr(store)
    assert (after.completed == 8).all()
    fits = [name for name in before.data_vars if "replication" in before[name].dims]
    xr.testing.assert_equal(after[fits].isel(replication=slice(6)), before[fits])
