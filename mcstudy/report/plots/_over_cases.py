"""Plots of one measure over the cases of a design."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import MaxNLocator

from mcstudy.analysis import measures
from mcstudy.analysis.cells import Cell, cells, varying
from mcstudy.analysis.levels import Z95
from mcstudy.report import digits
from mcstudy.report.plots import _canvas as canvas
from mcstudy.report.plots._canvas import Figure
from mcstudy.study.errors import StudyError, unknown

# What a plot over many cells shows: the factors that lay them out, and one measure.


# The factors of the cells that a plot shows, and the cells laid out by them.


class Factor(NamedTuple):
    levels: list[Any]  # sorted if they are numbers; None stands for a scenario without the factor
    codes: np.ndarray  # each cell's position in `levels`

    @property
    def numeric(self) -> bool:
        return all(type(x) in (int, float) and math.isfinite(x) for x in self.levels)

    @property
    def labels(self) -> list[str]:
        texts = [
            "–" if x is None else f"{x:g}" if type(x) is float else str(x) for x in self.levels
        ]
        return texts if len(set(texts)) == len(texts) else list(map(repr, self.levels))


Factors = dict[str, Factor]


def factors(found: list[Cell]) -> Factors:
    """Those that vary, with n last. A study without factors has its true values in their place."""
    columns = varying(found)
    if "scenario" in columns and not any(cell.factors for cell in found):
        true = _true_values(found)
        if len(set(zip(*true.values(), strict=True))) == len(set(columns["scenario"])):
            del columns["scenario"]
        columns = true | columns
    return {name: _factor(column) for name, column in columns.items()}


def chosen(every: Factors, name: str) -> str:
    if not every:
        raise StudyError(f"no factor varies here, so there is no {name!r} to plot against.")
    if name not in every:
        raise unknown("varying factor", name, every)
    return name


def separable(every: Factors) -> list[str]:
    """Those that can have an axis of their own: a scenario's name holds all but n."""
    return [name for name in every if name == "n" or "scenario" not in every]


def without(every: Factors, *names: str | None) -> Factors:
    return {name: factor for name, factor in every.items() if name not in names}


def crossed(every: Factors, size: int) -> Factor:
    """The combinations that occur among `size` cells, as one factor with levels like "a = 1"."""
    if "scenario" in every:  # which says all that the true values would
        every = {name: every[name] for name in ("scenario", "n") if name in every}
    if not every:
        return Factor([""], np.zeros(size, int))
    table = np.column_stack([factor.codes for factor in every.values()])
    rows, codes = np.unique(table, axis=0, return_inverse=True)
    labels = [[x if k == "scenario" else f"{k} = {x}" for x in f.labels] for k, f in every.items()]
    names = [", ".join(own[k] for own, k in zip(labels, row, strict=True)) for row in rows]
    return Factor(names, codes.ravel())


def _true_values(found: list[Cell]) -> dict[str, list[Any]]:
    estimands = found[0].config.fitting.estimands or ()  # they follow from the parameters
    columns = {}
    for name in dict.fromkeys(name for cell in found for name in cell.known):
        truths = (cell.fact("truth", name) if name in cell.known else math.nan for cell in found)
        values = [None if math.isnan(x) else x for x in truths]
        if name not in estimands and len(set(values)) > 1:
            columns[f"true {name}" if name in ("n", "scenario") else name] = values
    return columns


def _factor(column: Sequence[Any]) -> Factor:
    levels = [x for x in dict.fromkeys(column) if x is not None]
    if all(type(x) in (int, float) for x in levels):
        levels.sort()
    if None in column:
        levels.append(None)
    places = {level: k for k, level in enumerate(levels)}
    return Factor(levels, np.array([places[x] for x in column]))


# One measure over many cells: its figures, its Monte Carlo intervals and its ideal value.

# A measure's ideal value in a legend, if it has words of its own.
_IDEALS = {
    "rejection_rate": "nominal size, {:g}",
    "coverage": "nominal level, {:g}",
    "bias_eliminated_coverage": "nominal level, {:g}",
    "relative_efficiency": "Cramér–Rao bound",
    "precision_gain": "the first estimator",
}


@dataclass(frozen=True)
class PlottedMeasure:
    name: str
    found: list[Cell]
    only: str | None = None  # the one parameter to show
    of_the_user: bool = False  # whether an extra output comes before our measure of that name

    @cached_property
    def parameters(self) -> list[str]:
        """Those for which there is a figure. An extra output has one without a name."""
        if self._is_output:
            return [] if np.isnan(self.values("")).all() else [""]
        return list(
            dict.fromkeys(
                name
                for cell in self.found
                for name, figures in zip(cell.known, cell.measures[self.name].T, strict=True)
                if not np.isnan(figures).all() and self.only in (None, name)
            )
        )

    @property
    def _ours(self) -> measures.Measure | None:
        custom = any(self.name in cell.custom for cell in self.found[:1])
        return None if custom or self._is_output else measures.OF_PARAMETERS[self.name]

    @cached_property
    def _is_output(self) -> bool:
        ours = self.name in measures.OF_PARAMETERS and not self.of_the_user
        return not ours and any(self.name in cell.outputs for cell in self.found[:1])

    @property
    def is_share(self) -> bool:
        return bool(self._ours and self._ours.percent)

    @property
    def title(self) -> str:
        return f"{self.name}: {self._ours.meaning}" if self._ours else self.name

    @property
    def scope(self) -> str:
        """What all the cells share, and so no axis shows."""
        first = self.found[0]
        shared = [
            f"{name} = {level}"
            for name, level in first.factors.items()
            if all(cell.factors.get(name) == level for cell in self.found)
        ]
        if first.has_n and all(cell.n == first.n for cell in self.found):
            shared.append(f"n = {first.n:,}")
        return f" ({', '.join(shared)})" if shared else ""

    @property
    def lacking(self) -> str:
        if not self._ours and any(cell.outdated for cell in self.found):
            return f"{self.name} was stored for other fits than these: run the study again."
        return f"These results have no {self.name} to plot."

    @property
    def ideal(self) -> tuple[str, float] | None:
        """What the measure should be, and its words in a legend."""
        if self._ours is None or self._ours.ideal is None:
            return None
        value = self._ours.ideal(self.found[0].level)
        return _IDEALS.get(self.name, "ideal value").format(value), value

    def values(self, parameter: str, suffix: str = "") -> np.ndarray:
        """By cell and estimator."""
        table = np.full((len(self.found), len(self.found[0].estimators)), np.nan)
        for row, cell in zip(table, self.found, strict=True):
            if self._is_output:
                row[:] = cell.measures["extra_mean" + suffix][:, cell.outputs.index(self.name)]
            elif parameter in cell.known:
                row[:] = cell.measure(self.name + suffix, parameter)
        return table

    def intervals(self, parameter: str) -> np.ndarray:
        """The lower and the upper ends of the 95% Monte Carlo intervals."""
        with np.errstate(all="ignore"):
            half = Z95 * self.values(parameter, "_mcse")
            ends = self.values(parameter) + np.array([-half, half])
        return np.clip(ends, 0, 1) if self.is_share else ends


def pick(found: list[Cell], name: str | None, *defaults: str) -> PlottedMeasure:
    """The named measure, or else the first of the `defaults` that these cells have."""
    own = [*found[0].custom, *found[0].outputs] if found else []
    if name is None:
        others = (*defaults, "rejection_rate", "empirical_se", *own)
        name = next((x for x in others if PlottedMeasure(x, found).parameters), others[0])
    elif name not in (valid := [*measures.OF_PARAMETERS, *own]):
        raise unknown("measure", name, valid)
    ours = PlottedMeasure(name, found)
    return ours if ours.parameters else replace(ours, of_the_user=True)


# An option of variants as an axis.


@dataclass(frozen=True, eq=False)
class _AtLevel(Cell):
    """A cell at one level of an option. Its estimators are the variants without that option."""

    names: list[str] = field(default_factory=list)

    @cached_property
    def estimators(self) -> list[str]:
        return self.names


def options(found: list[Cell]) -> Factors:
    """Those that vary, with a code for each estimator."""
    rows = [found[0].config.options.get(name, {}) for name in found[0].estimators] if found else []
    names = dict.fromkeys(name for row in rows for name in row)
    every = {name: _factor([row.get(name) for row in rows]) for name in names}
    every = {k: x._replace(levels=[y for y in x.levels if y is not None]) for k, x in every.items()}
    return {name: option for name, option in every.items() if len(option.levels) > 1}


def along(name: str | None, measure: PlottedMeasure) -> tuple[Factors, PlottedMeasure]:
    """The factors of a measure's cells. If `name` is an option, that becomes one of them.

    An estimator that lacks the option is then the same at every level.
    """
    found, every = measure.found, factors(measure.found)
    if name not in (spanned := options(found)):
        if name is not None and spanned:
            chosen(every | spanned, name)
        return every, measure
    (levels, codes), config = spanned[name], found[0].config
    lines: dict[str, np.ndarray] = {}  # the estimator at each level, or -1
    for e, label in enumerate(found[0].estimators):
        if codes[e] == len(levels):
            lines[label] = np.full(len(levels), e)
        else:
            rest = ",".join(f"{k}={x}" for k, x in config.options[label].items() if k != name)
            line = config.variant_of[label] + (f"({rest})" if rest else "")
            line += f" by {name}" if line in found[0].estimators else ""
            lines.setdefault(line, np.full(len(levels), -1))[codes[e]] = e

    def at_level(cell: Cell, picks: np.ndarray) -> Cell:
        taken = {key: x[picks].astype(float) for key, x in cell.measures.items()}
        for values in taken.values():
            values[picks < 0] = np.nan
        own = {x.name: getattr(cell, x.name) for x in fields(cell)}
        return replace(_AtLevel(**own), measures=taken, names=list(lines))

    unfolded = [at_level(cell, x) for cell in found for x in np.transpose([*lines.values()])]
    every = {k: x._replace(codes=np.repeat(x.codes, len(levels))) for k, x in every.items()}
    every[name] = Factor(levels, np.tile(np.arange(len(levels)), len(found)))
    return every, replace(measure, found=unfolded)


def has_tests(found: list[Cell]) -> bool:
    """Whether the study is about testing: it names a null value, or has p-values."""
    return any(cell.tests for cell in found)


# Plots of one measure over the cases of a design.


# The forest, or lollipop, plot: a measure with its Monte Carlo interval against its ideal.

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
        A factor or an option whose levels get panels side by side. A long design gets one by
        default.

    Returns
    -------
    matplotlib.figure.Figure
    """
    found = cells(ds, parameter=parameter)
    return draw_forest(*along(by, pick(found, measure, "bias")), by)


def draw_forest(factors: Factors, measure: PlottedMeasure, by: str | None = None) -> Figure:
    if not (names := measure.parameters):
        return canvas.nothing(measure.lacking)
    found, styles = measure.found, canvas.styles(measure.found[0])
    if by is not None:
        chosen(factors, by)
    elif len(found) > _ONE_COLUMN and len(factors) > 1:
        few = [k for k in separable(factors) if len(factors[k].levels) <= _COLUMNS]
        by = max(reversed(few), key=lambda name: len(factors[name].levels), default=None)
    columns = crossed({by: factors[by]} if by else {}, len(found))
    rows = crossed(without(factors, by), len(found))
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


# The heat plot: a measure over a design, as a coloured table for each estimator.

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
        The factor or option along the columns, by default the factor with the most levels. The
        others make the rows.

    Returns
    -------
    matplotlib.figure.Figure
    """
    found = cells(ds, parameter=parameter)
    first = ["rejection_rate"] if measure is None and has_tests(found) else []
    return draw_heat(*along(x, pick(found, measure, *first, "coverage", "rmse")), x)


def draw_heat(factors: Factors, measure: PlottedMeasure, x: str | None = None) -> Figure:
    if not (names := measure.parameters):
        return canvas.nothing(measure.lacking)
    found, estimators = measure.found, measure.found[0].estimators
    if x is not None:
        chosen(factors, x)
    elif choices := separable(factors):
        x = max(reversed(choices), key=lambda name: len(factors[name].levels))
    columns = factors[x] if x else crossed({}, len(found))
    rows = crossed(without(factors, x), len(found))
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
            canvas.heading(axes, ": ".join(filter(None, [name, title])))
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


def _scale(
    measure: PlottedMeasure, values: np.ndarray, errors: np.ndarray
) -> tuple[Normalize, str]:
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


# The nested-loop plot of Rücker and Schwarzer (2014): a whole grid on one axis.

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
    return draw_nested_loop(factors(found), pick(found, measure, "rmse"))


def draw_nested_loop(factors: Factors, measure: PlottedMeasure) -> Figure:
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
        listed = ", ".join(levels[:_LISTED])
        if len(levels) > _LISTED:
            listed += ", …"
        listed = listed if len(listed) < 130 else listed[:129] + "…"
        foot.text(0, 0.53 - k, canvas.literal(f"{name}: {listed}", 150), fontsize=8)
    foot.set(xlim=(0, len(found)), xticks=[], ylim=(0.9 - max(len(factors), 1), 1))
    foot.set_axis_off()
    return canvas.finish(figure, found[0], measure.title + measure.scope, keys)


def _steps(axes: Axes, edges: np.ndarray, values: np.ndarray, style: canvas.Style) -> None:
    axes.plot(np.repeat(edges, 2)[1:-1], np.repeat(values, 2), **style)


# Power curves: the rejection rate against a numeric factor.

_POWER_COLUMNS, _TICKS = 5, 6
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
        Any other, or a score, is drawn in the same way.
    parameter : str, optional
        The one to show; by default all.
    x : str, optional
        The factor, or an option of `variants`. By default it is the factor that sets the true
        value, or else that with the most levels.

    Returns
    -------
    matplotlib.figure.Figure
    """
    found = cells(ds, parameter=parameter)
    plotted = pick(found, measure)
    if x is None and abscissa(factors(found), plotted) is None:
        x = next((name for name, option in options(found).items() if option.numeric), None)
    return draw_power(*along(x, plotted), x)


def abscissa(factors: Factors, measure: PlottedMeasure) -> str | None:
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

    return max((k for k in separable(factors) if factors[k].numeric), key=merit, default=None)


def draw_power(factors: Factors, measure: PlottedMeasure, x: str | None = None) -> Figure:
    if not (names := measure.parameters):
        return canvas.nothing(measure.lacking)
    if x is not None and not factors[chosen(factors, x)].numeric:
        raise StudyError(f"the levels of {x!r} are not all numbers: use forest_plot or heat_plot.")
    if (x := x or abscissa(factors, measure)) is None:
        return draw_forest(factors, measure)
    found, styles = measure.found, canvas.styles(measure.found[0])
    # Dashes and open markers leave an estimator visible beneath another that agrees with it.
    for style, dashes in zip(styles.values(), cycle(_DASHES)):
        style |= {"linestyle": dashes, "markerfacecolor": "none", "markersize": 5}
    levels, others = np.array(factors[x].levels, float), without(factors, x)
    groups, place = crossed(others, len(found)), levels[factors[x].codes]
    last = len([*others.values()][-1].levels) if others else 0
    pairs = [(name, k) for name in names for k in range(len(groups.levels))]
    figure, every = canvas.panels(len(pairs), last if 0 < last <= _POWER_COLUMNS else 4, (2.8, 2.2))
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
        title = ": ".join(filter(None, [name if len(names) > 1 else "", groups.levels[group]]))
        canvas.heading(axes, title, [values[~np.isnan(figures)]], 40)
    for axes in every:
        axes.autoscale(axis="y")
        if measure.name == "rejection_rate":
            axes.set_ylim(bottom=0)
    figure.supylabel(canvas.literal(measure.name), fontsize=9)
    title = f"{measure.name} of {names[0]}" if len(names) == 1 and names[0] else measure.name
    return canvas.finish(
        figure, found[0], f"{title}{measure.scope}, with 95% Monte Carlo intervals", keys
    )
