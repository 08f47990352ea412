"""A page draws a bounded part of a large study, and says which."""

import numpy as np
import pandas as pd
import pytest

import mcstudy
from mcstudy.analysis.cells import cells
from mcstudy.report import write
from mcstudy.report.formats import html
from mcstudy.report.plots._excerpt import excerpt, leading


def results(parameters=1, estimators=1, scenarios=1):
    """The later an estimator, the smaller its errors."""
    levels = {
        "scenario": range(scenarios),
        "estimator": [f"e{k:02}" for k in range(estimators)],
        "parameter": [f"p{k:03}" for k in range(parameters)],
        "replication": range(4),
    }
    rows = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    spread = estimators - rows.estimator.str[1:].astype(int)
    rows = rows.assign(estimate=spread * (rows.replication - 1.5), stderr=spread)
    return mcstudy.from_table(rows, truth=0, factors=["scenario"])


@pytest.fixture
def page(tmp_path, monkeypatch):
    """A Dataset's page, with the number of panels in each of its figures."""

    def made(ds):
        panels = []
        monkeypatch.setattr(html, "_figure", lambda x, words: panels.append(len(x.axes)) or words)
        write(ds, tmp_path / "r.html")
        return (tmp_path / "r.html").read_text(encoding="utf-8"), panels

    return made


def test_a_page_plots_twelve_parameters_and_estimators_and_tabulates_all(page):
    text, panels = page(results(parameters=40, estimators=15))
    assert panels == [12, 96]
    assert "only 12 of the 40 parameters and 12 of the 15 estimators" in text
    assert "room for 8 of these 12 parameters" in text
    assert "p039" in text
    assert "The next table" not in text


def test_a_small_page_leaves_nothing_out(page):
    text, panels = page(results(parameters=3, estimators=2))
    assert panels == [3, 6]
    assert "Plotted below" not in text


def test_the_plotted_estimators_are_the_best_and_keep_their_own_fits():
    found = cells(results(estimators=15))
    (cell,), _ = excerpt(found, leading(found))
    assert cell.estimators == [f"e{k:02}" for k in range(3, 15)]
    spreads = np.arange(12, 0, -1)
    np.testing.assert_allclose(cell.fits().estimate.max(axis=(1, 2)), 1.5 * spreads)
    np.testing.assert_allclose(cell.measure("rmse", "p000"), np.sqrt(1.25) * spreads)


def test_only_the_page_cuts_a_long_table(page, tmp_path, monkeypatch):
    monkeypatch.setattr(html, "_RESULTS", 20)
    monkeypatch.setattr(html, "details", lambda *_: [])
    ds = results(parameters=30, estimators=2)
    text, _ = page(ds)
    assert "first 10 results of 30." in text
    assert ">p009<" in text
    assert ">p010<" not in text
    write(ds, tmp_path / "r.md")
    assert "| p029" in (tmp_path / "r.md").read_text(encoding="utf-8")


def test_a_page_draws_no_line_for_each_of_many_variants(page):
    def shrunk(x, by, to):
        return {"mu": (1 - by) * x.mean() + by * to}

    study = mcstudy.Study(
        scenarios={"normal": lambda n, rng: mcstudy.Draw(rng.normal(size=n), {"mu": 0})},
        estimators=mcstudy.variants(shrunk, by=[0.1, 0.2], to=list(range(13))),
        n=5,
        replications=3,
    )
    text, _ = page(study.run(cluster="serial", progress=False))
    assert "cannot show rmse for 13 estimators at 2 levels of by" in text
    assert "rmse at each to." in text
