import io
import json

import numpy as np
import pytest
from matplotlib.text import Text

from mcstudy.report import plots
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


@pytest.mark.parametrize("name", plots.__all__)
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
    found = cells(grid.assign_attrs(config=json.dumps(config)), scenario="0.0/2.0")
    assert [cell.n for cell in found] == [40]


def test_a_wrong_name_lists_the_right_ones(grid):
    with pytest.raises(ValueError, match="Choose from: 40, 10"):
        plots.box_plot(grid, n=11)
    with pytest.raises(ValueError, match="Did you mean 'rmse'"):
        plots.nested_loop_plot(grid, "rmsee")
