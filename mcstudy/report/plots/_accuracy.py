"""Plots of accuracy on log axes: of single parameters, and of whole fitted laws."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from mcstudy.analysis.cells import Cell, cells, runtimes
from mcstudy.analysis.criteria import criterion
from mcstudy.analysis.levels import Z95
from mcstudy.analysis.ranking import Ranking, ranked
from mcstudy.report.notes import scenario
from mcstudy.report.plots import _canvas as canvas
from mcstudy.report.plots._canvas import Figure
from mcstudy.study.errors import StudyError

# The RMSE against the sample size and against the runtime, on log axes.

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
    title = f"{_TITLE}: {label}" if len(scenarios) == 1 else _TITLE
    return canvas.finish(figure, found[0], title, keys)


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
    title = f"{_TITLE}: {found[0].label}" if len(found) == 1 else _TITLE
    return canvas.finish(figure, found[0], title, keys)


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


# Whole fitted laws: their distance from the true one, and their densities around it.

_CURVES, _POINTS = 40, 160
_TAIL = 1e-4  # of the true law, beyond each end of the axis
_REACH = 15  # interquartile ranges from the median, at which a heavy tail is cut
_SIZES = 6  # the most values of n with a panel each


def law_error_plot(ds: xr.Dataset, scenario: str | None = None, n: int | None = None) -> Figure:
    """Plot the law error against the mean CPU time of a fit.

    The law error is the scaled squared Hellinger distance from the fitted law to the true one; an
    efficient estimator tends to 1. There is a panel for each n, with the mean over the scenarios.

    Parameters
    ----------
    ds : xarray.Dataset
        A study's results.
    scenario : str, optional
        The one to show; by default all.
    n : int, optional
        The sample size to show; by default all.

    Returns
    -------
    matplotlib.figure.Figure
    """
    ranking = by_law_error(cells(ds, scenario=scenario, n=n))
    if ranking is None:
        return canvas.nothing("There is no law error.")
    return draw_law_error(ranking, ranking.order)


def by_law_error(found: list[Cell]) -> Ranking | None:
    if not found:
        return None
    ranking = ranked(found, criterion("law_error", found[0], asked=False), checks=False)
    return ranking if ranking.entrants else None


def draw_law_error(ranking: Ranking, order: Sequence[int]) -> Figure:
    sizes, first = ranking.by_n(), ranking.cells[0]
    parts = {f"n = {n:,}": x for n, x in sizes.items()} if len(sizes) <= _SIZES else {"": ranking}
    figure, every = canvas.panels(len(parts), 3, (6, 3) if len(parts) == 1 else (3.2, 2.8))
    styles: dict[str, canvas.Style] = {
        k: x | {"linestyle": ""} for k, x in canvas.styles(first).items()
    }
    for axes, (title, own) in zip(every, parts.items(), strict=True):
        losses, mcse = np.transpose([own.figure(e) for e in range(len(first.estimators))])
        times, errors = canvas.drawable(1000 * runtimes(own.cells)), canvas.drawable(losses)
        drawn = [e for e in own.order if e in order]
        for e in drawn:
            style = styles[first.estimators[e]]
            factor = np.exp(Z95 * np.minimum(mcse[e] / errors[e], 1))
            axes.plot(times[e], errors[e], markersize=7, **style)
            ends = errors[e] / factor, errors[e] * factor
            axes.plot([times[e]] * 2, ends, color=style["color"], linewidth=0.9)
        axes.axhline(1, **canvas.BOUND)
        log_axes(axes, "CPU time of a fit, ms")
        axes.set_ylabel("law error", fontsize=8)
        count = f", mean of {len(own.parts):,} cases" if len(own.parts) > 1 else ""
        canvas.heading(axes, (title + count).removeprefix(", "), [(times * errors)[drawn]])
    lows, highs = zip(*(axes.get_ylim() for axes in every), strict=True)
    for axes in every:
        axes.set_ylim(min(lows), max(highs))
        canvas.log_ticks(axes.yaxis)
    keys = {first.estimators[e]: styles[first.estimators[e]] for e in order}
    keys["efficient"] = canvas.BOUND
    return canvas.finish(figure, first, "Law error, with 95% Monte Carlo intervals", keys)


def density_plot(ds: xr.Dataset, scenario: str | None = None, n: int | None = None) -> Figure:
    """Plot the densities of each estimator's first 40 fitted laws and the true one, on a log scale.

    It is for one case, whose model is one of mcstudy's laws and whose estimates are that law's
    parameters. Those of `bayes` are marginal medians, which make a worse law than its `fit.law`.

    Parameters
    ----------
    ds : xarray.Dataset
        A study's results.
    scenario : str, optional
        By default the first.
    n : int, optional
        By default the first.

    Returns
    -------
    matplotlib.figure.Figure
    """
    found = cells(ds, scenario=scenario, n=n)[:1]
    if not found or true_law(found[0]) is None:
        return canvas.nothing("The stored estimates are not the parameters of one of our laws.")
    ranking = by_law_error(found)
    return draw_densities(found[0], ranking.order if ranking else found[0].current)


def true_law(cell: Cell) -> Any:
    """None unless the model is one of our laws, and the estimates are its parameters."""
    from mcstudy.api.models import family_named
    from mcstudy.laws.conventions import paper_domains

    entry, convention = scenario(cell), cell.config.fitting.convention
    if "definition" in entry or "sampler" not in entry:
        return None
    try:
        family = family_named(entry["model"])
        if family_named(cell.config.fitting.family or family) is not family:
            return None
        law, names = family(**entry["params"]), paper_domains(family, convention)
    except (StudyError, TypeError, ValueError):
        return None
    fixed = cell.config.fitting.fixed if convention == "massing" else {}
    return law if hasattr(law, "logpdf") and set(names) <= {*cell.known, *fixed} else None


def draw_densities(cell: Cell, order: Sequence[int]) -> Figure:
    truth, styles = true_law(cell), list(canvas.styles(cell).values())
    low, q1, median, q3, high = truth.ppf(np.array([_TAIL, 0.25, 0.5, 0.75, 1 - _TAIL]))
    reach = _REACH * (q3 - q1)
    x = np.linspace(max(low, median - reach), min(high, median + reach), _POINTS)
    true = np.exp(truth.logpdf(x))
    estimates = cell.fits().estimate
    figure, every = canvas.panels(len(order), 3, (2.9, 2.1))
    for axes, e in zip(every, order, strict=True):
        rows = estimates[e].T[~np.isnan(estimates[e]).all(axis=0)][:_CURVES]
        curves = [_density(truth, cell, dict(zip(cell.known, r, strict=True)), x) for r in rows]
        drawn = [curve for curve in curves if curve is not None]
        for curve in drawn:
            axes.plot(x, canvas.drawable(curve), color=styles[e]["color"], alpha=0.35, lw=0.8)
        axes.plot(x, canvas.drawable(true), **canvas.BOUND)
        axes.set(yscale="log", ylim=(true[true > 0].min() / 30, 3 * true.max()))
        axes.minorticks_off()
        lost = len(curves) - len(drawn)
        title = f"{cell.estimators[e]}: {len(drawn)} fits"
        if lost:
            title += f", {lost} give no law"
        canvas.heading(axes, title)
    keys = {"true density": canvas.BOUND}
    return canvas.finish(figure, cell, f"Fitted densities: {cell.label}", keys)


def _density(
    truth: Any, cell: Cell, estimates: Mapping[str, float], x: np.ndarray
) -> np.ndarray | None:
    from mcstudy.laws.conventions import from_convention, paper_domains

    family, convention = type(truth), cell.config.fitting.convention
    values = {p: float(v) for p, v in estimates.items() if not np.isnan(v)}
    if convention == "massing":
        values = cell.config.fitting.fixed | values
    try:
        names = paper_domains(family, convention)
        law: Any = from_convention(family, convention, {p: values[p] for p in names})
        return np.asarray(np.exp(law.logpdf(x)))
    except (ArithmeticError, KeyError, ValueError):
        return None
