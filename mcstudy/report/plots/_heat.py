"""The heat plot: a measure over a design, as a coloured table for each estimator."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from mcstudy.analysis.cells import cells
from mcstudy.report import digits
from mcstudy.report.plots import _canvas as canvas
from mcstudy.report.plots import _design as design
from mcstudy.report.plots._measure import Measure, has_tests, pick

_WRITTEN = 1500  # the most tiles that show their figure: more are slow to draw


def heat_plot(
    ds: xr.Dataset, measure: str | None = None, parameter: str | None = None, x: str | None = None
) -> Figure:
    """Plot a measure as coloured tiles, with a panel for each estimator and parameter.

    Parameters
    ----------
    ds : xarray.Dataset
        A study's results.
    measure : str, optional
        By default the rejection rate of tests, or else the coverage or the root mean squared error.
    parameter : str, optional
        The one to show; by default all.
    x : str, optional
        The factor along the columns, by default that with the most levels. The others make the
        rows.

    Returns
    -------
    matplotlib.figure.Figure
    """
    found = cells(ds, parameter=parameter)
    first = ["rejection_rate"] * (measure is None and has_tests(found))
    return draw_heat(design.factors(found), pick(found, measure, *first, "coverage", "rmse"), x)


def draw_heat(factors: design.Factors, measure: Measure, x: str | None = None) -> Figure:
    if not (names := measure.parameters):
        return canvas.nothing(measure.lacking)
    found, estimators = measure.found, measure.found[0].estimators
    if x is not None:
        design.chosen(factors, x)
    elif choices := design.separable(factors):
        x = max(reversed(choices), key=lambda name: len(factors[name].levels))
    columns = factors[x] if x else design.crossed({}, len(found))
    rows = design.crossed(design.without(factors, x), len(found))
    apart = len(rows.levels) > 1  # else the estimators make the rows of one panel
    titles = estimators if apart else [""]
    labels = [canvas.literal(label, 48) for label in (rows.levels if apart else estimators)]
    ticks = [canvas.literal(label, 16) for label in columns.labels]
    width = 0.3 + len(ticks) * max(0.58, 0.075 * canvas.longest(ticks))
    height = 0.75 + 0.24 * len(labels) * max(label.count("\n") * 0.7 + 1 for label in labels)
    figure = canvas.sheet(
        1.4 + 0.07 * canvas.longest(labels) + width * len(titles), 0.5 + height * len(names)
    )
    grid = figure.subplots(len(names), len(titles), squeeze=False)
    for line, name in zip(grid, names, strict=True):
        tiles = np.full((2, len(estimators), len(rows.levels), len(ticks)), np.nan)
        for own, suffix in zip(tiles, ("", "_mcse"), strict=True):
            own[:, rows.codes, columns.codes] = measure.values(name, suffix).T
        tiles = tiles if apart else tiles.swapaxes(1, 2)
        norm, colours = _scale(measure, *tiles)
        palette = colormaps[colours].with_extremes(bad="#dddddd")
        for axes, title, values, errors in zip(line, titles, *tiles, strict=True):
            image = axes.imshow(canvas.drawable(values, False), palette, norm, aspect="auto")
            if tiles[0].size * len(names) <= _WRITTEN:
                _write(axes, values, errors, np.asarray(image.to_rgba(values)))
            axes.set_xticks(range(len(ticks)), ticks)
            axes.set_yticks(*((range(len(labels)), labels) if axes is line[0] else ([],)))
            axes.set_xlabel(canvas.literal(x or ""), fontsize=9)
            axes.tick_params(labelsize=8, length=0)
            axes.spines[:].set_visible(False)
            canvas.heading(axes, f"{name}: {title}" if title else name)
        bar = figure.colorbar(image, ax=line, aspect=6 * height)
        bar.ax.tick_params(labelsize=8)
        if isinstance(norm, LogNorm):
            canvas.log_ticks(bar.ax.yaxis)
        if measure.is_share:
            bar.ax.set_ylim(*np.clip(bar.ax.get_ylim(), 0, 1))
        if measure.ideal:
            bar.ax.axhline(measure.ideal[1], **canvas.BOUND)
    keys = {measure.ideal[0]: canvas.BOUND} if measure.ideal else {}
    return canvas.finish(figure, found[0], measure.title + measure.scope, keys)


def _scale(measure: Measure, values: np.ndarray, errors: np.ndarray) -> tuple[Normalize, str]:
    """White at the ideal value, where there is one."""
    finite = values[np.abs(values) < 1e150]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
    ideal = measure.ideal[1] if measure.ideal else None
    # The scale is so wide that Monte Carlo noise alone shows little contrast.
    noise = 6 * np.median(errors[np.isfinite(errors)]) if np.isfinite(errors).any() else 0
    if ideal is None and 0 < 20 * low < high:
        return LogNorm(low, high), "YlGnBu"
    if ideal is None:
        return Normalize(low, max(high, low + 2 * noise)), "YlGnBu"
    if measure.name == "rejection_rate" and high > 5 * ideal:  # powers, for which more is better
        return Normalize(0, 1), "YlGnBu"
    reach = max(ideal - low, high - ideal, noise) or 1
    return Normalize(ideal - reach, ideal + reach), "RdBu"


def _write(axes: Axes, values: np.ndarray, errors: np.ndarray, colours: np.ndarray) -> None:
    dark = colours[..., :3] @ [0.3, 0.59, 0.11] < 0.5
    for i, j in np.argwhere(~np.isnan(values)).tolist():
        text = digits.parts(values[i, j], errors[i, j])[0]
        colour = "white" if dark[i, j] else "black"
        axes.text(j, i, text, ha="center", va="center", size=7, color=colour, in_layout=False)
