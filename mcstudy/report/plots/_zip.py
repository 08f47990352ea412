"""The zip plot of Morris, White and Crowther (2019): which intervals miss, and on which side."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mcstudy.analysis.cells import Cell, cells
from mcstudy.report.digits import share
from mcstudy.report.plots import _canvas as canvas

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
        said = _panel(axes, ends, 0.0 if varies else cell.fact("truth", name), percent)
        title = canvas.literal(f"{name}{' − truth' * varies}: {method}", 26)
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
    title = f"{percent:g}% intervals" + f": {found[0].label}" * (len(found) == 1)
    return canvas.finish(figure, found[0], title, keys)


def _panel(axes: Axes, fits: list[np.ndarray], truth: float, percent: float) -> str:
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
    return f"{covered}% of {estimate.size:,} cover" + f"\n{off:,} run off the axis" * bool(off)
