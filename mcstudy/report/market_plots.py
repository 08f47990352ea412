"""Plots of real data and the laws fitted to them. Each is a Figure that pyplot never sees."""

from __future__ import annotations

import colorsys
import hashlib
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator

from mcstudy.report.plots._canvas import Figure
from mcstudy.report.text import clean

if TYPE_CHECKING:
    from mcstudy.market.autoregressive import AutoregressionFit
    from mcstudy.market.comparing import Comparison


# A law's colour and dash, which depend on its name alone.

# Laws of like colour differ in dash. The first ten are compared by default.
_STYLES = {
    "normal": ("#222222", ":"),
    "stable": ("#d62728", "--"),
    "cts": ("#1f77b4", "-"),
    "cgmy": ("#ff7f0e", "-."),
    "nts": ("#2ca02c", "-"),
    "gts": ("#9467bd", "--"),
    "bilateral_gamma": ("#8c564b", "-."),
    "variance_gamma": ("#e377c2", "-"),
    "student_t": ("#17becf", "--"),
    "nig": ("#a3a410", ":"),
    "skew_t": ("#00696b", "-."),
    "gh": ("#b8860b", "-"),
    "mts": ("#1a237e", "--"),
    "kr": ("#c2007a", ":"),
    "rdts": ("#556b2f", "--"),
    "tss": ("#7f0000", "-"),
    "centred_tss": ("#607d8b", "-."),
    "tar_innovation": ("#6a00ff", ":"),
}
_OWN_DASHES = ((6, 1.5, 1, 1.5, 1, 1.5), (9, 2), (2, 2), (9, 2, 3, 2))  # none is used above


def law_style(name: str) -> dict[str, Any]:
    """Keywords for a line. Any other law gets them from a hash of its name."""
    if name in _STYLES:
        return dict(zip(("color", "linestyle"), _STYLES[name], strict=True))
    hue, light, dash = hashlib.sha256(name.encode()).digest()[:3]
    colour = to_hex(colorsys.hls_to_rgb(hue / 256, 0.28 + 0.2 * light / 256, 0.75))
    return {"color": colour, "linestyle": (0, _OWN_DASHES[dash % len(_OWN_DASHES)])}


_INK, _GREY = "#1f4e79", "#c9ced6"
_QQ_POINTS = 600


def density_plot(comparison: Comparison, title: str = "") -> Figure:
    """The fitted densities over the histogram, on a log scale, which shows the tails."""
    x = comparison.values.to_numpy()
    figure = _figure(title, 9, 5)
    axes = figure.subplots()
    heights, edges = np.histogram(x, min(120, math.ceil(1.5 * math.sqrt(x.size))), density=True)
    floor = 0.1 / (x.size * (edges[1] - edges[0]))  # a tenth of a bar that holds one value
    axes.stairs(heights, edges, fill=True, color=_GREY, label="data")
    grid = np.linspace(edges[0], edges[-1], 801)
    for label, law, style in _laws(comparison):
        axes.plot(grid, law.pdf(grid), linewidth=1.3, label=label, **style)
    axes.set(ylim=(floor, 3 * heights.max()), yscale="log", ylabel="density", xlabel="value")
    figure.legend(loc="outside right center", frameon=False)
    return figure


def qq_plot(comparison: Comparison, title: str = "") -> Figure:
    """The sample's quantiles against each fitted law's, a panel for each law."""
    x, laws = np.sort(comparison.values.to_numpy()), _laws(comparison)
    # Every extreme value, and only as many of the middle as the eye can tell apart.
    ranks = np.unique(np.geomspace(1, (x.size + 1) // 2, _QQ_POINTS).round().astype(int)) - 1
    ranks = np.union1d(ranks, x.size - 1 - ranks)
    columns = min(len(laws), 4)
    rows = math.ceil(len(laws) / columns)
    figure = _figure(title, 1 + 2.7 * columns, 0.7 + 2.7 * rows)
    for k, (label, law, style) in enumerate(laws, 1):
        axes = figure.add_subplot(rows, columns, k, title=label)
        axes.plot(x[[0, -1]], x[[0, -1]], color="grey", linewidth=0.8)
        quantiles = law.ppf((ranks + 0.5) / x.size)
        axes.plot(quantiles, x[ranks], ".", color=style["color"], markersize=4)
    figure.supxlabel("the law's quantiles", fontsize="medium")
    figure.supylabel("the sample's quantiles", fontsize="medium")
    return figure


def series_plot(panels: Mapping[str, Any], title: str = "") -> Figure:
    """Series above each other on one time axis: label -> prices, returns or residuals."""
    if not panels:
        raise ValueError("give at least one series to plot")
    figure = _figure(title, 9, 0.6 + 2 * len(panels))
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (label, values) in zip(column, panels.items(), strict=True):
        series = pd.Series(values)
        dated = isinstance(series.index, pd.DatetimeIndex)
        ordered = dated or pd.api.types.is_numeric_dtype(series.index)
        times = series.index if ordered else np.arange(series.size)
        axes.plot(times, series.to_numpy(), color=_INK, linewidth=0.6)
        axes.set_title(clean(label), loc="left", fontsize="medium", parse_math=False)
        if dated:
            axes.xaxis.set_major_locator(locator := AutoDateLocator())
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return figure


def correlation_plot(result: AutoregressionFit, title: str = "") -> Figure:
    """The ACF and PACF, with the fitted model's and the 95% band of white noise."""
    table, figure = result.correlations, _figure(title, 9, 3.5)
    lags, rho = table.index.to_numpy(), result.fit.params["rho"]
    fitted = {"acf": rho**lags, "pacf": np.where(lags == 1, rho, 0.0)}
    for axes, name in zip(figure.subplots(1, 2, sharey=True), fitted, strict=True):
        band = table["band"].iloc[0]
        axes.axhspan(-band, band, color=_GREY, label="white noise, 95%")
        axes.bar(lags, table[name], width=0.4, color=_INK, label="data")
        axes.plot(lags, fitted[name], "o", color="C1", markersize=4, label="fitted")
        axes.set(title=name.upper(), xlabel="lag")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(frameon=False)
    return figure


def _figure(title: str, width: float, height: float) -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    if title:
        figure.suptitle(clean(title), parse_math=False)
    return figure


def _laws(comparison: Comparison) -> list[tuple[str, Any, dict[str, Any]]]:
    """Each fitted law with its label and its style."""
    laws = []
    for name, fit in comparison.fits.items():
        mark = fit.method if fit.method != comparison.method else ""
        mark = mark if fit.status.converged else fit.status
        laws.append((f"{name} ({mark})" if mark else name, fit.law, law_style(name)))
    return laws
