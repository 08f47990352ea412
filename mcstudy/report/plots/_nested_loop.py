"""The nested-loop plot of Rücker and Schwarzer (2014): a whole grid on one axis."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcstudy.report.cells import Cell, cells
from mcstudy.report.plots import _canvas as canvas
from mcstudy.study.errors import unknown
from mcstudy.study.measures import MEASURES

_SPREADS = ("rmse", "empirical_se", "model_se")  # those on the scale of the bound
_POSITIVE = (*_SPREADS, "mad", "mse", "interval_width", "relative_efficiency")
_IDEAL = {"bias": 0, "coverage": 0.95, "bias_eliminated_coverage": 0.95, "relative_error": 0}


def nested_loop_plot(ds: xr.Dataset, measure: str = "rmse", parameter: str | None = None) -> Figure:
    """A measure over every scenario and n, sorted by the factors that are drawn beneath it.

    The factors are n and the models' true parameters, where they vary.
    """
    if measure not in MEASURES:
        raise unknown("measure", measure, MEASURES)
    return draw_nested_loop(ds, cells(ds, parameter=parameter), measure)


def draw_nested_loop(ds: xr.Dataset, found: list[Cell], measure: str) -> Figure:
    if not (names := canvas.parameters(found)):
        return canvas.nothing()
    factors = _factors(ds, found)
    order = np.lexsort(list(factors.values())[::-1]) if factors else np.arange(len(found))
    found, edges = [found[k] for k in order], np.arange(len(found) + 1)
    heights = [2.0] * len(names) + [0.2 + 0.42 * len(factors)]
    figure = Figure(figsize=(10, 1 + sum(heights)), layout="constrained")
    *every, foot = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    keys = {name: {"color": style["color"]} for name, style in canvas.styles(found[0]).items()}
    styles, log = dict(keys), measure in _POSITIVE
    for axes, name in zip(every, names, strict=True):
        table = np.full((len(found), len(styles) + 1), np.nan)
        for row, cell in zip(table, found, strict=True):
            if name in cell.parameters:
                row[:-1] = cell.measure(measure, name)
                row[-1] = cell.fact("cramer_rao", name)
        values, drawn = canvas.drawable(table, log), []
        for k, style in enumerate(styles.values()):
            _steps(axes, edges, values[:, k], style)
            drawn.append(values[~np.isnan(table[:, k]), k])
        if measure in _SPREADS and not np.isnan(values[:, -1]).all():
            _steps(axes, edges, values[:, -1], keys.setdefault("Cramér–Rao bound", canvas.BOUND))
        if measure in _IDEAL:
            axes.axhline(_IDEAL[measure], **keys.setdefault("ideal value", canvas.BOUND))
        sizes = np.abs(values[:, :-1][np.abs(values[:, :-1]) > 0])
        if sizes.size and log:
            axes.set_yscale("log")
            canvas.log_ticks(axes.yaxis)
        elif sizes.size and sizes.max() > 1000 * (typical := np.quantile(sizes, 0.25)):
            axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(typical)))
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        canvas.heading(axes, name, drawn, 100)
    for k, (name, column) in enumerate(factors.items()):
        levels, level = np.unique(column[order], return_inverse=True)
        _steps(foot, edges, 0.45 * level / (levels.size - 1) - k, {"color": "#555555"})
        listed = ", ".join(f"{x:g}" for x in levels[:12]) + ", …" * (levels.size > 12)
        foot.text(0, 0.53 - k, canvas.literal(f"{name}: {listed}", 150), fontsize=8)
    foot.set(xlim=(0, len(found)), xticks=[], ylim=(0.9 - max(len(factors), 1), 1))
    foot.set_axis_off()
    return canvas.finish(figure, found[0], f"{measure}: {MEASURES[measure]}", keys)


def _steps(axes: Axes, edges: np.ndarray, values: np.ndarray, style: canvas.Style) -> None:
    axes.plot(np.repeat(edges, 2)[1:-1], np.repeat(values, 2), **style)


def _factors(ds: xr.Dataset, found: list[Cell]) -> dict[str, np.ndarray]:
    settings, scenarios = found[0].settings, [cell.scenario for cell in found]
    truth = ds["truth"].compute().sel(scenario=scenarios)
    estimands = settings.get("estimands") or ()  # they follow from the parameters
    columns = {"n": np.array([cell.n for cell in found], float)}
    for name in ds["parameter"].values.tolist():
        if name not in estimands:
            columns[name if name != "n" else "true n"] = truth.sel(parameter=name).values
    factors = {name: x for name, x in columns.items() if np.unique(x).size > 1}
    if len(set(zip(*factors.values(), strict=True))) < len(found) > 1 and len(set(scenarios)) > 1:
        # The true values that are selected do not tell the scenarios apart.
        places = {name: k for k, name in enumerate(dict.fromkeys(scenarios), 1)}
        factors["scenario, in the store's order"] = np.array([places[s] for s in scenarios])
    return factors
