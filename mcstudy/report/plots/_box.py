"""Box plots of the estimates against the truth."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mcstudy.analysis.cells import Cell, cells
from mcstudy.report.plots import _canvas as canvas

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
        _panel(axes, [one[name] for one in drawn if name in one], step)
        first = (spec := axes.get_subplotspec()) is not None and spec.is_first_col()
        axes.set_yticks(ticks if first else [], labels if first else [])
        axes.set_ylim(step * len(found) - 1, -1)
        canvas.heading(axes, f"{name}: estimate − truth" if name in errors else name)
    keys = {k: {"color": v["color"], "linewidth": 6} for k, v in styles.items() if not alone}
    if any(cell.parameters for cell in found):
        keys["true value"] = canvas.BOUND
    keys["number off the axis"] = {"color": canvas.ALERT, "marker": ">", "linestyle": ""}
    shared = (
        f": {found[0].label}" if alone else f": n = {found[0].n:,}" * (one_size and found[0].has_n)
    )
    return canvas.finish(figure, found[0], "Estimates" + shared, keys)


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


def _panel(axes: Axes, cases: list[_Case], step: int) -> None:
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
    axes.set_xlim(low - 4 * pad * any(below), high + 4 * pad * any(above))  # room for the counts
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
