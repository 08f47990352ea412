"""The RMSE against the sample size and against the runtime, on log axes."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcstudy.analysis.cells import Cell, cells
from mcstudy.analysis.levels import Z95
from mcstudy.report.plots import _canvas as canvas

_TITLE = "RMSE, with 95% Monte Carlo intervals"
_NO_RMSE = "There are no estimates with a true value, so there is no RMSE."


def rmse_plot(ds: xr.Dataset, scenario: str | None = None) -> Figure:
    """Plot the root mean squared error against n, with the Cramér-Rao bound.

    There is a panel for each scenario and parameter. The axes are logarithmic, and a panel's title
    counts the values that they cannot show, such as 0.

    Parameters
    ----------
    ds : xarray.Dataset
        A study's results.
    scenario : str, optional
        The one to show; by default all.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return draw_rmse(cells(ds, scenario=scenario))


def draw_rmse(found: list[Cell]) -> Figure:
    groups: dict[tuple[str, str], list[Cell]] = {}
    for cell in found:
        for name in cell.parameters:
            groups.setdefault((cell.scenario, name), []).append(cell)
    if not groups:
        return canvas.nothing(_NO_RMSE)
    if not found[0].has_n:
        return canvas.nothing("These results have no sample size n.")
    scenarios, styles = {label for label, _ in groups}, canvas.styles(found[0])
    figure, every = canvas.panels(len(groups))
    keys = dict(styles)
    for axes, ((label, name), group) in zip(every, groups.items(), strict=True):
        sizes = np.array([cell.n for cell in group])
        drawn = [_points(axes, sizes, group, name, k, style) for k, style in styles.items()]
        bounds = canvas.drawable([cell.fact("cramer_rao", name) for cell in group])
        if not np.isnan(bounds).all():
            axes.plot(sizes, bounds, marker="_", markersize=12, **canvas.BOUND)
            keys["Cramér–Rao bound"] = canvas.BOUND
        log_axes(axes, "n")
        if sizes.size <= 5:
            axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
        canvas.heading(axes, name if len(scenarios) == 1 else f"{label}: {name}", drawn)
    return canvas.finish(figure, found[0], _TITLE + f": {label}" * (len(scenarios) == 1), keys)


def runtime_plot(
    ds: xr.Dataset, parameter: str | None = None, scenario: str | None = None, n: int | None = None
) -> Figure:
    """Plot the root mean squared error against the mean CPU time of a fit.

    There is a panel for each scenario, n and parameter.

    Parameters
    ----------
    ds : xarray.Dataset
        A study's results.
    parameter : str, optional
        The one to show; by default all.
    scenario : str, optional
        The one to show; by default all.
    n : int, optional
        The sample size to show; by default all.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return draw_runtime(cells(ds, parameter=parameter, scenario=scenario, n=n))


def draw_runtime(found: list[Cell], only: list[str] | None = None) -> Figure:
    pairs = [(cell, name) for cell in found for name in only or cell.parameters]
    if not pairs:
        return canvas.nothing(_NO_RMSE)
    if all(np.isnan(cell.measures["runtime"]).all() for cell in found):
        return canvas.nothing("These results have no times.")
    styles = canvas.styles(found[0])
    figure, every = canvas.panels(len(pairs))
    keys = {name: style | {"linestyle": ""} for name, style in styles.items()}
    for axes, (cell, name) in zip(every, pairs, strict=True):
        times = canvas.drawable(1000 * cell.measures["runtime"])
        drawn = [
            _points(axes, times[[k]], [cell], name, method, style)
            for k, (method, style) in enumerate(styles.items())
        ]
        if 0 < (bound := cell.fact("cramer_rao", name)) < np.inf:
            axes.axhline(bound, **canvas.BOUND)
            keys["Cramér–Rao bound"] = canvas.BOUND
        log_axes(axes, "CPU time of a fit, ms")
        canvas.heading(axes, name if len(found) == 1 else f"{cell.label}: {name}", drawn)
    return canvas.finish(figure, found[0], _TITLE + f": {found[0].label}" * (len(found) == 1), keys)


def _points(
    axes: Axes, x: np.ndarray, group: list[Cell], name: str, method: str, style: canvas.Style
) -> np.ndarray:
    """Draw one estimator. Returns its RMSEs, with NaN for each that could not be drawn."""
    rmse, mcse = (
        np.array([cell.measure(m, name)[cell.estimators.index(method)] for cell in group])
        for m in ("rmse", "rmse_mcse")
    )
    y = np.where(np.isnan(x), np.nan, canvas.drawable(rmse))
    if not np.isnan(y).all():
        axes.plot(x, y, markersize=5, linewidth=1.2, **style)
        factor = np.exp(Z95 * np.minimum(mcse / y, 1))  # on the log scale, so it stays positive
        axes.vlines(x, y / factor, y * factor, color=style["color"], linewidth=0.9)
    return y[~np.isnan(rmse)]


def log_axes(axes: Axes, label: str) -> None:
    axes.set_xlabel(label, fontsize=8)
    limits = axes.dataLim
    for axis, ends in (("x", limits.intervalx), ("y", limits.intervaly)):
        low, high = ends if np.isfinite(ends).all() and ends[0] > 0 else (1, 1)
        pad = max((high / low) ** 0.08, 1.1)
        axes.set(**{f"{axis}lim": (low / pad, high * pad)})
    axes.set(xscale="log", yscale="log")
    canvas.log_ticks(axes.xaxis)
    canvas.log_ticks(axes.yaxis)
