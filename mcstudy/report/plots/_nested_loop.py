"""The nested-loop plot of Rücker and Schwarzer (2014): a whole grid on one axis."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcstudy.analysis.cells import cells
from mcstudy.report.plots import _canvas as canvas
from mcstudy.report.plots import _design as design
from mcstudy.report.plots._measure import Measure, pick

_SPREADS = ("rmse", "empirical_se", "model_se")  # those on the scale of the bound
_POSITIVE = (*_SPREADS, "mad", "mse", "interval_width", "relative_efficiency")
_LISTED = 12  # levels


def nested_loop_plot(
    ds: xr.Dataset, measure: str | None = None, parameter: str | None = None
) -> Figure:
    """Plot a measure over every scenario and n, sorted by the factors that are drawn beneath it.

    The factors are n and the study's own, or else the models' true parameters.

    Parameters
    ----------
    ds : xarray.Dataset
        A study's results.
    measure : str, optional
        By default the root mean squared error. Without true values, the rejection rate or the
        empirical standard error.
    parameter : str, optional
        The one to show; by default all.

    Returns
    -------
    matplotlib.figure.Figure

    References
    ----------
    Rücker and Schwarzer (2014), "Presenting simulation results in a nested loop plot".
    """
    found = cells(ds, parameter=parameter)
    return draw_nested_loop(design.factors(found), pick(found, measure, "rmse"))


def draw_nested_loop(factors: design.Factors, measure: Measure) -> Figure:
    if not (names := measure.parameters):
        return canvas.nothing(measure.lacking)
    factors = {name: factors[name] for name in sorted(factors, key=lambda name: name != "n")}
    found, codes = measure.found, [factor.codes for factor in factors.values()]
    order = np.lexsort(codes[::-1]) if factors else np.arange(len(found))
    found, edges = [found[k] for k in order], np.arange(len(found) + 1)
    heights = [2.0] * len(names) + [0.2 + 0.42 * len(factors)]
    figure = Figure(figsize=(10, 1 + sum(heights)), layout="constrained")
    *every, foot = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    keys = {name: {"color": style["color"]} for name, style in canvas.styles(found[0]).items()}
    for style, width in zip(keys.values(), np.linspace(2.2, 1, len(keys)), strict=True):
        style["linewidth"] = width  # a line stays visible beneath a later one that agrees with it
    styles, log = dict(keys), measure.name in _POSITIVE
    for axes, name in zip(every, names, strict=True):
        bounds = [cell.fact("cramer_rao", name) if name in cell.known else np.nan for cell in found]
        table = np.column_stack([measure.values(name)[order], bounds])
        values, drawn = canvas.drawable(table, log), []
        for k, style in enumerate(styles.values()):
            _steps(axes, edges, values[:, k], style)
            drawn.append(values[~np.isnan(table[:, k]), k])
        if measure.name in _SPREADS and not np.isnan(values[:, -1]).all():
            _steps(axes, edges, values[:, -1], keys.setdefault("Cramér–Rao bound", canvas.BOUND))
        if ideal := measure.ideal:
            axes.axhline(ideal[1], **keys.setdefault(ideal[0], canvas.BOUND))
        sizes = np.abs(values[:, :-1][np.abs(values[:, :-1]) > 0])
        if sizes.size and log:
            axes.set_yscale("log")
            canvas.log_ticks(axes.yaxis)
        elif (
            sizes.size
            and not measure.is_share
            and sizes.max() > 1000 * (typical := np.quantile(sizes, 0.25))
        ):
            axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(typical)))
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        canvas.heading(axes, name, drawn, 100)
    for k, (name, factor) in enumerate(factors.items()):
        levels, level = factor.labels, factor.codes[order]
        _steps(foot, edges, 0.45 * level / max(len(levels) - 1, 1) - k, {"color": "#555555"})
        listed = ", ".join(levels[:_LISTED]) + ", …" * (len(levels) > _LISTED)
        listed = listed if len(listed) < 130 else listed[:129] + "…"
        foot.text(0, 0.53 - k, canvas.literal(f"{name}: {listed}", 150), fontsize=8)
    foot.set(xlim=(0, len(found)), xticks=[], ylim=(0.9 - max(len(factors), 1), 1))
    foot.set_axis_off()
    return canvas.finish(figure, found[0], measure.title + measure.scope, keys)


def _steps(axes: Axes, edges: np.ndarray, values: np.ndarray, style: canvas.Style) -> None:
    axes.plot(np.repeat(edges, 2)[1:-1], np.repeat(values, 2), **style)
