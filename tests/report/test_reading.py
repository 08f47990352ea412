"""What reports read of a store, and what they say of its cautions and retired estimators."""

import csv
import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from mcstudy import from_table
from mcstudy.report import cells, plots, status, table, write
from tests import inner
from tests.study import toys

CAUTION = "The model ignores rng, says <b> & 100%."


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("reading") / "store.zarr"
    toys.run(
        path,
        scenarios={"a": toys.Normal(), "b": toys.Exponential(), "low": toys.Normal(-50)},
        n={"a": [40, 10], "b": [10, 20], "low": 10},
        estimators={"average": toys.average, "fussy": toys.fussy},
    )
    return path


@pytest.fixture(scope="module")
def ds(path):
    return xr.open_zarr(path, chunks=None).load()


def written(ds, path):
    write(ds, path)
    return path.read_text(encoding="utf-8")


def dots(figure):
    return [line.get_xydata().tolist() for axes in figure.axes for line in axes.lines]


@pytest.mark.parametrize("chunks", [None, {}])
def test_small_blocks_change_nothing_and_are_read_twice(ds, path, monkeypatch, chunks):
    expected = table(ds), status(ds), dots(plots.box_plot(ds))
    read, fits = [], inner.DatasetReader.read

    def watched(view, name, where, *replications):
        if name == "estimate":
            read.append(tuple(part.start for part in where))
        return fits(view, name, where, *replications)

    inner.limit_blocks(monkeypatch, 1)
    monkeypatch.setattr(inner.DatasetReader, "read", watched)
    lazy = xr.open_zarr(path, chunks=chunks)
    assert table(lazy) == expected[0]
    assert max(Counter(read).values()) == 2  # for the measures, and for the verdict
    assert (status(lazy), dots(plots.box_plot(lazy))) == expected[1:]


def test_the_stored_table_needs_no_interval_and_the_public_one_no_summary(ds):
    expected = table(ds)
    assert "fussy failed" in expected
    assert inner.table_after_a_run(ds.drop_vars(["stderr", "lower", "upper"])) == expected
    stale = ds.assign(bias=ds.bias + 1)
    assert table(stale) == expected != inner.table_after_a_run(stale)


def test_cautions_stand_once_above_everything(ds, tmp_path, undrawn):
    ds = ds.assign_attrs(cautions=json.dumps([CAUTION]))
    for printed in (table(ds), inner.table_after_a_run(ds), status(ds)):
        assert printed.startswith(f"CAUTION: {CAUTION}\n\n") and printed.count(CAUTION) == 1
    for ending, escaped in (("md", r"\<b\> \&"), ("tex", r"\& 100\%"), ("html", "&lt;b&gt; &amp;")):
        source = written(ds, tmp_path / f"r.{ending}")
        assert source.count("ignores rng") == 1
        assert source.index(escaped) < source.index("Monte Carlo standard errors")
    rows = list(csv.DictReader(written(ds, tmp_path / "r.csv").splitlines()))
    assert [k for k, row in enumerate(rows) if CAUTION in row["notes"]] == [0]


def test_a_retired_estimator_has_nothing_pending(ds, tmp_path, undrawn):
    ds = ds.sel(scenario=["low"], n=[10]).copy(deep=True)
    ds["status"][..., 1, 15:] = 0
    assert "35 of 40 fits done" in status(ds)
    config = cells.config(ds)
    config["estimators"]["fussy"] |= {"retired": True, "method": "mle", "revision": 1}
    ds = ds.assign_attrs(config=json.dumps(config))
    assert "35 of 35 fits done" in status(ds)
    assert status(ds).split()[-3:] == ["fussy", "0", "15"]
    assert "35 of 35 fits done" in written(ds, tmp_path / "r.html")


def test_a_page_says_when_there_are_too_many_boxes(ds, tmp_path, undrawn):
    assert "cannot show" not in written(ds, tmp_path / "r.html")
    levels = {"scenario": range(91), "estimator": list("abcdefghijk"), "replication": range(2)}
    rows = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    many = from_table(rows.assign(estimate=rows.index), factors=["scenario"])
    assert "cannot show 91 cases with 1,001 boxes" in written(many, tmp_path / "r.html")


def test_a_box_plot_counts_the_estimates_off_its_axis_even_within_the_whiskers(ds):
    ds = ds.sel(scenario=["low"], n=[10], parameter=["mean"]).copy(deep=True)
    ds["estimate"][0, 0, 1, 0] = np.r_[-1000 - np.arange(8), 1000 + np.arange(12)]
    assert [x.get_text() for x in plots.box_plot(ds).axes[0].texts] == ["◂8", "12▸"]
