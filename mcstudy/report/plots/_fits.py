"""Plots of the single fits: their estimates, and their intervals."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mcstudy.analysis.cells import Cell, cells
from mcstudy.report.digits import share
from mcstudy.report.plots import _canvas as canvas
from mcstudy.report.plots._canvas import Figure

# Box plots of the estimates against the truth.

_WIDEST = 12  # times the reach of the best estimator, which so keeps a visible box


class _Box(NamedTuple):
    y: float
    colour: str
    quartiles: np.ndarray
    whiskers: tuple[float, float]
    outer: np.ndarray  # the estimates beyond the whiskers, and those that may be off the axis


class _Case(NamedTuple):
    """What is drawn for a parameter in a cell."""

    place: int
    truth: float
    window: list[float]
    boxes: list[_Box]


def box_plot(ds: xr.Dataset, scenario: str | None = None, n: int | None = None) -> Figure:
    """Plot the estimates against the truth, with a box for each scenario, n and estimator.

    There is a panel for each parameter. Whiskers end within 1.5 interquartile ranges. The axis
    stays near the truth, and estimates beyond it are counted at its ends. Where the truth varies
    between replications, the boxes are of the errors.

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
    return draw_boxes(cells(ds, scenario=scenario, n=n))


def draw_boxes(found: list[Cell]) -> Figure:
    found = [cell for cell in found if estimated(cell)]
    if not found:
        return canvas.nothing()
    names = list(dict.fromkeys(name for cell in found for name in estimated(cell)))
    errors = {name for name in names if any(cell.truth_varies(name) for cell in found)}
    styles, alone = canvas.styles(found[0]), len(found) == 1
    step = len(styles) + 1
    one_size = len({cell.n for cell in found}) == 1
    cases = [cell.scenario if one_size else cell.label for cell in found]
    labels = [canvas.literal(x) for x in (styles if alone else cases)]
    ticks = np.arange(len(styles)) if alone else step * np.arange(len(found)) + step / 2 - 1
    height = 0.7 + (0.24 * step if alone else len(found) * max(0.13 * step, 0.45))
    margin = 0.3 + 0.07 * canvas.longest(labels)
    figure, every = canvas.panels(len(names), 3, (3, height), margin)
    drawn = [dict(_cases(cell, k, styles, errors)) for k, cell in enumerate(found)]
    for axes, name in zip(every, names, strict=True):
        _box_panel(axes, [one[name] for one in drawn if name in one], step)
        first = (spec := axes.get_subplotspec()) is not None and spec.is_first_col()
        axes.set_yticks(ticks if first else [], labels if first else [])
        axes.set_ylim(step * len(found) - 1, -1)
        canvas.heading(axes, f"{name}: estimate − truth" if name in errors else name)
    keys = {k: {"color": v["color"], "linewidth": 6} for k, v in styles.items() if not alone}
    if any(cell.parameters for cell in found):
        keys["true value"] = canvas.BOUND
    keys["number off the axis"] = {"color": canvas.ALERT, "marker": ">", "linestyle": ""}
    title = "Estimates"
    if alone:
        title += f": {found[0].label}"
    elif one_size and found[0].has_n:
        title += f": n = {found[0].n:,}"
    return canvas.finish(figure, found[0], title, keys)


def estimated(cell: Cell) -> list[str]:
    """The parameters that have an estimate, with or without a true value."""
    return [name for name in cell.known if not np.isnan(cell.measure("median", name)).all()]


def _cases(
    cell: Cell, place: int, styles: dict[str, canvas.Style], errors: set[str]
) -> Iterator[tuple[str, _Case]]:
    fits, top = cell.fits(), place * (len(styles) + 1)
    for name in estimated(cell):
        truth, rows = cell.fact("truth", name), fits.estimate[:, cell.known.index(name)]
        if name in errors:
            truth, rows = 0.0, rows - fits.truth[:, cell.known.index(name)]
        samples = {
            (top + j, style["color"]): np.clip(row[~np.isnan(row)], -1e150, 1e150)
            for j, (row, style) in enumerate(zip(rows, styles.values(), strict=True))
            if not np.isnan(row).all()
        }
        window = _window(list(samples.values()), truth)
        boxes = [_box(*key, values, window) for key, values in samples.items()]
        yield name, _Case(place, truth, window, boxes)


def _box(y: float, colour: str, values: np.ndarray, window: list[float]) -> _Box:
    q1, _, q3 = quartiles = np.quantile(values, [0.25, 0.5, 0.75])
    near = (values >= q1 - 1.5 * (q3 - q1)) & (values <= q3 + 1.5 * (q3 - q1))
    outer = values[~near | (values < window[0]) | (values > window[1])]  # the axis spans the window
    return _Box(y, colour, quartiles, (values[near].min(), values[near].max()), outer)


def _box_panel(axes: Axes, cases: list[_Case], step: int) -> None:
    boxes, ends = [], []
    for k, truth, window, group in cases:
        boxes += group
        ends += window
        axes.plot([truth] * 2, [k * step - 0.8, (k + 1) * step - 1.2], zorder=4, **canvas.BOUND)
    pad = 0.04 * (max(ends) - min(ends)) or 0.1 * abs(ends[0]) or 1.0
    pad = max(pad, 1e-9 * abs(ends[0]))
    low, high = min(ends) - pad, max(ends) + pad
    below = [int((box.outer < low).sum()) for box in boxes]
    above = [int((box.outer > high).sum()) for box in boxes]
    for box, left, right in zip(boxes, below, above, strict=True):
        _draw(axes, box, low, high)
        for count, x, label, side in ((left, 0, "◂{:,}", "left"), (right, 1, "{:,}▸", "right")):
            if count:
                where: canvas.Style = {"ha": side, "va": "center"}
                where["transform"] = axes.get_yaxis_transform()
                axes.text(x, box.y, label.format(count), color=canvas.ALERT, size=7, **where)
    room = 4 * pad  # for the counts
    axes.set_xlim(low - room if any(below) else low, high + room if any(above) else high)
    axes.xaxis.set_major_locator(MaxNLocator(4))


def _window(samples: list[np.ndarray], truth: float) -> list[float]:
    if np.isnan(truth):
        truth = float(np.median(np.concatenate(samples)))
    reaches = [4 * np.median(np.abs(values - truth)) for values in samples]
    most = _WIDEST * min((reach for reach in reaches if reach > 0), default=np.inf)
    ends = [truth]
    for values in samples:
        q1, q3 = np.quantile(values, [0.25, 0.75])
        ends += [max(values.min(), q1 - 3 * (q3 - q1)), min(values.max(), q3 + 3 * (q3 - q1))]
    return [max(min(ends), truth - most), min(max(ends), truth + most)]


def _draw(axes: Axes, box: _Box, low: float, high: float) -> None:
    y, colour, (q1, median, q3), (least, most), outer = box
    whiskers = np.clip([least, most], low, high)
    axes.plot(whiskers, [y, y], color=colour, linewidth=0.9, solid_capstyle="butt")
    axes.fill_betweenx([y - 0.36, y + 0.36], *np.clip([q1, q3], low, high), color=colour, lw=0)
    if low <= median <= high:
        axes.plot([median] * 2, [y - 0.36, y + 0.36], color="#222", solid_capstyle="butt")
    far = outer[((outer < least) | (outer > most)) & (outer >= low) & (outer <= high)]
    axes.plot(far, np.full(far.size, y), ".", color=colour, markersize=2.5, alpha=0.6)


# The zip plot of Morris, White and Crowther (2019): which intervals miss, and on which side.

_COVERS = "#8db7d9"


def zip_plot(
    ds: xr.Dataset, parameter: str | None = None, scenario: str | None = None, n: int | None = None
) -> Figure:
    """Plot every interval, ranked so that those that miss the truth are at the top.

    There is a row for each scenario, n and parameter, and a column for each estimator. The axis
    stays near the truth, and intervals beyond it are counted. Where the truth varies between
    replications, each interval is drawn less its own.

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

    References
    ----------
    Morris, White and Crowther (2019), "Using simulation studies to evaluate statistical methods".
    """
    return draw_zip(cells(ds, parameter=parameter, scenario=scenario, n=n))


def draw_zip(found: list[Cell]) -> Figure:
    rows, used = [], set()
    for cell in found:
        for name in cell.parameters:
            counts = cell.measure("interval_count", name)
            if counts.any():
                rows.append((cell, name))
                used |= {cell.estimators[e] for e in np.flatnonzero(counts)}
    if not rows:
        return canvas.nothing("No fit gave an interval for a parameter with a true value.")
    methods = [name for name in found[0].estimators if name in used]
    pairs = [(cell, name, method) for cell, name in rows for method in methods]
    columns = len(methods) * max(4 // len(methods), 1)
    figure, every = canvas.panels(len(pairs), columns, (2.6 if columns < 5 else 1.9, 1.9))
    held, percent = None, 100 * found[0].level
    for axes, (cell, name, method) in zip(every, pairs, strict=True):
        if cell is not held:
            held, fits = cell, cell.fits()
        at = cell.estimators.index(method), cell.known.index(name)
        varies = cell.truth_varies(name)
        ends = [
            x[at] - (fits.truth[at] if varies else 0)
            for x in (fits.estimate, fits.lower, fits.upper)
        ]
        said = _zip_panel(axes, ends, 0.0 if varies else cell.fact("truth", name), percent)
        what = f"{name} − truth" if varies else name
        title = canvas.literal(f"{what}: {method}", 26)
        if len(found) > 1:
            title = f"{canvas.literal(cell.label, 26)}\n{title}"
        axes.set_title(f"{title}\n{said}", fontsize=8)
        if (spec := axes.get_subplotspec()) is not None and not spec.is_first_col():
            axes.set_yticks([])
    figure.supylabel("rank of the interval, %", fontsize=9)
    keys = {
        "covers": {"color": _COVERS, "linewidth": 4},
        "misses": {"color": canvas.ALERT, "linewidth": 4},
        f"true value, and {percent:g}%": canvas.BOUND,
    }
    title = f"{percent:g}% intervals"
    if len(found) == 1:
        title += f": {found[0].label}"
    return canvas.finish(figure, found[0], title, keys)


def _zip_panel(axes: Axes, fits: list[np.ndarray], truth: float, percent: float) -> str:
    """Draw the intervals, and say how many cover and how many leave the axis."""
    estimate, lower, upper = fits
    has = ~(np.isnan(estimate) | np.isnan(lower) | np.isnan(upper))
    if not has.any():
        axes.set_axis_off()
        return "no intervals"
    estimate, lower, upper = (np.clip(x[has], -1e150, 1e150) for x in (estimate, lower, upper))
    misses = (truth < lower) | (upper < truth)
    with np.errstate(all="ignore"):  # an interval of no width ranks last among its kind
        # A one-sided interval can miss at its closed end only.
        below = (upper >= 1e150) | ((truth < estimate) & (lower > -1e150))
        distance = (truth - estimate) / (np.where(below, lower, upper) - estimate)
    rank = np.empty(estimate.size)
    rank[np.lexsort((distance, misses))] = 100 * (np.arange(estimate.size) + 0.5) / estimate.size
    extents = np.abs([lower - truth, upper - truth])
    extent = extents.max(axis=0)
    closed = np.where(extents < 1e149, extents, -1).max(axis=0)  # one end may be open
    finite = closed[closed >= 0]
    reach = min(1.05 * finite.max(), 4 * np.median(finite)) if finite.size else 0.0
    reach = max(reach, 1e-9 * abs(truth)) or 1.0
    low, high = truth - reach, truth + reach
    thickness = float(np.clip(90 / estimate.size, 0.3, 2))
    for kind, colour in ((~misses, _COVERS), (misses, canvas.ALERT)):
        # One broken line draws far faster than 10,000 separate ones.
        x = np.column_stack([lower[kind], upper[kind], np.full(kind.sum(), np.nan)]).ravel()
        y = np.repeat(rank[kind], 3)
        axes.plot(np.clip(x, low, high), y, color=colour, lw=thickness, solid_capstyle="butt")
    # A miss may be too narrow to see, or lie wholly off the axis.
    nearest = np.clip(np.clip(truth, lower, upper), low + reach / 50, high - reach / 50)[misses]
    axes.plot(nearest, rank[misses], ".", color=canvas.ALERT, markersize=2)
    axes.axvline(truth, **canvas.BOUND)
    axes.axhline(percent, **canvas.BOUND)
    axes.set(xlim=(low, high), ylim=(0, 101), yticks=sorted({0, 50, percent}))
    axes.xaxis.set_major_locator(MaxNLocator(3))
    rate = np.count_nonzero(~misses) / estimate.size  # of the fits drawn: a run may have gone on
    covered, _ = share(rate, np.sqrt(rate * (1 - rate) / estimate.size))
    off = int((extent > reach).sum())
    said = f"{covered}% of {estimate.size:,} cover"
    return f"{said}\n{off:,} run off the axis" if off else said
