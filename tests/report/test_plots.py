import io
import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from scipy import stats

from mcstudy import from_table
from mcstudy.report import plots, write
from mcstudy.report.cells import cells
from tests.report import hostile
from tests.study import toys


@pytest.fixture(scope="module")
def ds():
    return hostile.run()


@pytest.fixture(scope="module")
def grid():
    scenarios = {f"{m}/{s}": toys.Normal(m, s) for s in (2.0, 1.0) for m in (0.0, 3.0)}
    return toys.run(scenarios=scenarios, n=[40, 10]).sel(parameter=["mean"])


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


@pytest.mark.parametrize("name", sorted({*plots.__all__} - {"density_plot", "law_error_plot"}))
def test_users_text_is_not_mathtext(ds, name):
    figure = getattr(plots, name)(ds)
    figure.savefig(io.BytesIO(), dpi=30)  # as mathtext, these names would raise
    assert any(r"\$x^\$" in text for text in texts(figure))
    assert "start=truth" in figure.get_suptitle()


def test_wild_estimates_are_counted_and_leave_the_others_visible(ds):
    figure = plots.box_plot(ds)
    low, high = figure.axes[0].get_xlim()
    assert high - low < 100
    counts = [int(text.get_text().strip("◂▸")) for text in figure.axes[0].texts]
    assert sum(counts) == ((ds.estimate < low) | (ds.estimate > high)).sum() == 20


def test_the_zip_plot_draws_each_miss_and_counts_what_it_cuts(grid):
    one = grid.sel(scenario=["0.0/1.0"], n=[10], estimator=["average"]).copy(deep=True)
    one["lower"][{"replication": 0}], one["upper"][{"replication": 0}] = 1e8, np.inf
    (axes,) = plots.zip_plot(one).axes
    assert axes.lines[1].get_xdata().size == 3 * ((one.lower > 0) | (one.upper < 0)).sum()
    assert "1 run off the axis" in axes.get_title()


def test_rmse_is_drawn_against_n_with_the_bound(grid):
    lines = plots.rmse_plot(grid, "0.0/2.0").axes[0].lines
    one = grid.sel(scenario="0.0/2.0", n=[10, 40], estimator="average", parameter="mean")
    np.testing.assert_allclose(lines[0].get_ydata(), one.rmse)
    np.testing.assert_allclose(lines[-1].get_ydata(), one.cramer_rao)


def test_the_nested_loop_is_sorted_by_its_factors(grid):
    figure = plots.nested_loop_plot(grid, "bias")
    assert {"n: 10, 40", "mean: 0, 3"} <= set(texts(figure))
    order = {"scenario": ["0.0/2.0", "0.0/1.0", "3.0/2.0", "3.0/1.0"], "n": [10, 40]}
    bias = grid.bias.sel(estimator="average", parameter="mean", **order).transpose("n", ...)
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata()[::2], bias.values.ravel())


def test_only_planned_sizes_are_shown(grid):
    config = json.loads(grid.attrs["config"])
    config["sizes"]["0.0/2.0"] = [40]
    unfitted = grid.assign(status=grid.status.where(grid.n == 40, 0))
    found = cells(unfitted.assign_attrs(config=json.dumps(config)), scenario="0.0/2.0")
    assert [cell.n for cell in found] == [40]


def test_a_wrong_name_lists_the_right_ones(grid):
    with pytest.raises(ValueError, match="Choose from: 40, 10"):
        plots.box_plot(grid, n=11)
    with pytest.raises(ValueError, match="Did you mean 'rmse'"):
        plots.nested_loop_plot(grid, "rmsee")


@pytest.fixture(scope="module")
def rows():
    """A z test, and one whose standard error is too small."""
    levels = {"shift": [1, 0], "kind": ["b", "a"], "n": [9, 4], "estimator": ["fair", "rash"]}
    levels["replication"] = range(40)
    rows = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    noise = np.random.default_rng(1).normal(size=len(rows))
    rows["estimate"] = rows["shift"] + noise / np.sqrt(rows.n)
    rows["stderr"] = np.where(rows.estimator == "fair", 1, 0.5) / np.sqrt(rows.n)
    return rows.assign(pvalue=2 * stats.norm.sf(abs(rows.estimate / rows.stderr)))


@pytest.fixture(scope="module")
def tests(rows):
    top = {"top": lambda fits: fits.estimate.max("replication")}
    return from_table(rows, truth="shift", factors=["shift", "kind", "n"], level=0.9, measures=top)


def test_power_is_drawn_against_the_factor_that_sets_the_truth(rows, tests):
    figure = plots.power_plot(tests)
    (axes,) = [axes for axes in figure.axes if axes.get_title() == "kind = b, n = 4"]
    mine = rows.query("kind == 'b' and n == 4 and estimator == 'rash'")
    power = (mine.pvalue < 0.1).groupby(mine["shift"]).mean()
    np.testing.assert_allclose(axes.lines[1].get_xydata(), power.reset_index())
    assert axes.lines[2].get_ydata()[0] == pytest.approx(0.1)
    with pytest.raises(ValueError, match="'kind' are not all numbers"):
        plots.power_plot(tests, x="kind")


def test_tiles_hold_a_custom_measure_and_a_gap_stays_empty(rows, tests):
    axes = plots.heat_plot(tests.isel(scenario=[0, 1, 2]), "top", x="shift").axes[1]
    mine = rows.query("estimator == 'rash' and not (shift == 1 and kind == 'b')")
    expected = mine.pivot_table("estimate", ["kind", "n"], "shift", "max")
    np.testing.assert_allclose(axes.images[0].get_array().filled(np.nan), expected)
    assert "kind: a, b" in texts(plots.nested_loop_plot(tests, "top"))


def test_the_forest_has_monte_carlo_intervals_and_the_studys_level(tests):
    one = tests.isel(scenario=[0], n=[0])
    (axes,) = plots.forest_plot(one, "coverage").axes
    share = one.coverage.sel(estimator="rash").item()
    ends = stats.norm(share, np.sqrt(share * (1 - share) / 40)).interval(0.95)
    np.testing.assert_allclose(axes.collections[2].get_segments()[0][:, 0], ends)
    assert axes.lines[-1].get_xdata()[0] == 0.9


def test_a_varying_truth_is_taken_off(rows):
    rows = rows.query("kind == 'a' and n == 4 and shift == 0")
    ds = from_table(rows.assign(estimate=rows.estimate + rows.replication), truth="replication")
    assert max(np.abs(plots.box_plot(ds).axes[0].get_xlim())) < 3
    fair = rows.query("estimator == 'fair'")
    misses = (abs(fair.estimate) > 1.959964 * fair.stderr).sum()
    assert plots.zip_plot(ds).axes[0].lines[1].get_xdata().size == 3 * misses


def test_a_pure_test_has_its_plots_and_its_page(rows, tmp_path):
    ds = from_table(rows.query("n == 4").drop(columns="estimate"), factors=["shift", "kind"])
    for name in plots.__all__:
        drawn = bool(getattr(plots, name)(ds).axes)
        assert drawn == (name.split("_")[0] in ("forest", "heat", "nested", "power")), name
    write(ds, tmp_path / "page.html")
    assert "The rejection rate against shift." in (tmp_path / "page.html").read_text()
