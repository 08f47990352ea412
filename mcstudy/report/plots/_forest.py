"""The forest, or lollipop, plot: a measure with its Monte Carlo interval against its ideal."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mcstudy.analysis.cells import cells
from mcstudy.report.plots import _canvas as canvas
from mcstudy.report.plots import _design as design
from mcstudy.report.plots._measure import Measure, pick

_ONE_COLUMN = 12  # cases
_COLUMNS = 6


def forest_plot(
    ds: xr.Dataset, measure: str | None = None, parameter: str | None = None, by: str | None = None
) -> Figure:
    """Plot a measure with its 95% Monte Carlo interval, on a stem from its ideal value.

    There is a row for each case and estimator, and a panel for each parameter.

    Parameters
    ----------
    ds : xarray.Dataset
        A study's results.
    measure : str, optional
        By default the bias. Without true values, the rejection rate or the empirical standard
        error.
    parameter : str, optional
        The one to show; by default all.
    by : str, optional
        A factor whose levels get panels side by side. A long design gets one by default.

    Returns
    -------
    matplotlib.figure.Figure
    """
    found = cells(ds, parameter=parameter)
    return draw_forest(design.factors(found), pick(found, measure, "bias"), by)


def draw_forest(factors: design.Factors, measure: Measure, by: str | None = None) -> Figure:
    if not (names := measure.parameters):
        return canvas.nothing(measure.lacking)
    found, styles = measure.found, canvas.styles(measure.found[0])
    if by is not None:
        design.chosen(factors, by)
    elif len(found) > _ONE_COLUMN and len(factors) > 1:
        few = [k for k in design.separable(factors) if len(factors[k].levels) <= _COLUMNS]
        by = max(reversed(few), key=lambda name: len(factors[name].levels), default=None)
    columns = design.crossed({by: factors[by]} if by else {}, len(found))
    rows = design.crossed(design.without(factors, by), len(found))
    alone, step = len(rows.levels) == 1, len(styles) + 1
    labels = [canvas.literal(label, 48) for label in (styles if alone else rows.levels)]
    ticks = np.arange(len(styles)) if alone else step * np.arange(len(labels)) + step / 2 - 1
    row = max(0.24 if alone else 0.1 * step, 0.16 * max(x.count("\n") + 1.5 for x in labels))
    pairs = [(name, k) for name in names for k in range(len(columns.levels))]
    figure, every = canvas.panels(
        len(pairs),
        len(columns.levels) if by else 3,
        (2.3 if by else 3, 0.6 + row * len(labels)),
        0.3 + 0.07 * canvas.longest(labels),
    )
    keys, ideal = dict(styles), measure.ideal
    for place, (axes, (name, column)) in enumerate(zip(every, pairs, strict=True)):
        mine = columns.codes == column
        figures, ends = measure.values(name)[mine], measure.intervals(name)[:, mine]
        values, ends = canvas.drawable(figures, False), canvas.drawable(ends, False)
        for k, style in enumerate(styles.values()):
            y, colour = step * rows.codes[mine] + k, style["color"]
            axes.plot(values[:, k], y, linestyle="", markersize=4, **style)
            axes.hlines(y, *ends[:, :, k], color=colour, linewidth=1.8)
            if ideal:
                axes.hlines(y, ideal[1], values[:, k], color=colour, linewidth=0.6, alpha=0.6)
        if ideal:
            axes.axvline(ideal[1], **keys.setdefault(ideal[0], canvas.BOUND))
        for k in range(1, len(rows.levels), 2):
            axes.axhspan(step * k - 1, step * (k + 1) - 1, color="#f2f2f2", zorder=0, linewidth=0)
        if column:
            axes.sharex(every[place - column])
        first = (spec := axes.get_subplotspec()) is not None and spec.is_first_col()
        axes.set_yticks(ticks if first else [], labels if first else [])
        axes.set_ylim(step * len(rows.levels) - 1, -1)
        axes.xaxis.set_major_locator(MaxNLocator(4))
        title = ": ".join(filter(None, [name, columns.levels[column]]))
        canvas.heading(axes, title, [values[~np.isnan(figures)]])
    for axes in every:
        axes.autoscale(axis="x")
    return canvas.finish(
        figure, found[0], f"{measure.name}{measure.scope}, with 95% Monte Carlo intervals", keys
    )
