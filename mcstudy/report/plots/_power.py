"""Power curves: the rejection rate against a numeric factor."""

from __future__ import annotations

from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mcstudy.analysis.cells import cells
from mcstudy.report.plots import _canvas as canvas
from mcstudy.report.plots import _design as design
from mcstudy.report.plots._forest import draw_forest
from mcstudy.report.plots._measure import Measure, pick
from mcstudy.study.errors import StudyError

_COLUMNS, _TICKS = 5, 6
_DASHES = ("-", "--", "-.", ":")


def power_plot(
    ds: xr.Dataset,
    measure: str = "rejection_rate",
    parameter: str | None = None,
    x: str | None = None,
) -> Figure:
    """Plot the rejection rate against a numeric factor, with the nominal size, 1 - level, marked.

    There is a line for each estimator, and a panel for each parameter and each combination of
    the other factors. A design without a numeric factor gets a forest plot.

    Parameters
    ----------
    ds : xarray.Dataset
        A study's results.
    measure : str, default "rejection_rate"
        Any other is drawn in the same way.
    parameter : str, optional
        The one to show; by default all.
    x : str, optional
        The factor: by default the one that sets the true value, or else that with the most levels.

    Returns
    -------
    matplotlib.figure.Figure
    """
    found = cells(ds, parameter=parameter)
    return draw_power(design.factors(found), pick(found, measure), x)


def abscissa(factors: design.Factors, measure: Measure) -> str | None:
    """The numeric factor that is most like an effect size."""
    truths = [
        [cell.fact("truth", name) if name in cell.known else np.nan for cell in measure.found]
        for name in measure.parameters
    ]
    moving = [x for x in truths if np.isfinite(x).all() and len(set(x)) > 1]

    def merit(name: str) -> tuple[bool, bool, int, bool]:
        levels, codes = factors[name]
        sets_truth = any(len(set(zip(codes, x, strict=True))) == len(levels) for x in moving)
        return sets_truth, name != "n", len(levels), 0 in levels

    return max(
        (k for k in design.separable(factors) if factors[k].numeric), key=merit, default=None
    )


def draw_power(factors: design.Factors, measure: Measure, x: str | None = None) -> Figure:
    if not (names := measure.parameters):
        return canvas.nothing(measure.lacking)
    if x is not None and not factors[design.chosen(factors, x)].numeric:
        raise StudyError(f"the levels of {x!r} are not all numbers: use forest_plot or heat_plot.")
    if (x := x or abscissa(factors, measure)) is None:
        return draw_forest(factors, measure)
    found, styles = measure.found, canvas.styles(measure.found[0])
    # Dashes and open markers leave an estimator visible beneath another that agrees with it.
    for style, dashes in zip(styles.values(), cycle(_DASHES)):
        style |= {"linestyle": dashes, "markerfacecolor": "none", "markersize": 5}
    levels, others = np.array(factors[x].levels, float), design.without(factors, x)
    groups, place = design.crossed(others, len(found)), levels[factors[x].codes]
    last = len([*others.values()][-1].levels) if others else 0
    pairs = [(name, k) for name in names for k in range(len(groups.levels))]
    figure, every = canvas.panels(len(pairs), last if 0 < last <= _COLUMNS else 4, (2.8, 2.2))
    keys, log = dict(styles), 0 < 10 * levels[0] <= levels[-1]
    for k, (axes, (name, group)) in enumerate(zip(every, pairs, strict=True)):
        mine = np.flatnonzero(groups.codes == group)
        mine = mine[np.argsort(place[mine])]
        figures, ends = measure.values(name)[mine], measure.intervals(name)[:, mine]
        values, ends = canvas.drawable(figures, False), canvas.drawable(ends, False)
        for e, style in enumerate(styles.values()):
            axes.plot(place[mine], values[:, e], linewidth=1.2, **style)
            axes.vlines(place[mine], *ends[:, :, e], color=style["color"], linewidth=0.9)
        if ideal := measure.ideal:
            axes.axhline(ideal[1], **keys.setdefault(ideal[0], canvas.BOUND))
        if log:
            axes.set_xscale("log")
            canvas.log_ticks(axes.xaxis)
        if levels.size <= _TICKS:
            axes.set_xticks(levels, factors[x].labels)
        if group:
            axes.sharey(every[k - group])
        axes.set_xlabel(canvas.literal(x), fontsize=8)
        axes.grid(axis="y", color="#e8e8e8")
        title = ": ".join(filter(None, [name * (len(names) > 1), groups.levels[group]]))
        canvas.heading(axes, title, [values[~np.isnan(figures)]], 40)
    for axes in every:
        axes.autoscale(axis="y")
        if measure.name == "rejection_rate":
            axes.set_ylim(bottom=0)
    figure.supylabel(canvas.literal(measure.name), fontsize=9)
    title = f"{measure.name} of {names[0]}" if len(names) == 1 else measure.name
    return canvas.finish(
        figure, found[0], f"{title}{measure.scope}, with 95% Monte Carlo intervals", keys
    )
