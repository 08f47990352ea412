"""What the plots share: panels, colours, log axes, and users' text kept as text."""

from __future__ import annotations

import io
import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from mcstudy.analysis.cells import Cell
from mcstudy.report.text import clean

Style = dict[str, Any]
ALERT = "#b3261e"
BOUND: Style = {"color": "black", "linestyle": "--", "linewidth": 1}
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7a5195", "#777777")
_MARKERS = "os^Dv<>PX"


class Figure(matplotlib.figure.Figure):
    """A matplotlib Figure that a notebook displays even before pyplot has drawn anything."""

    def _repr_png_(self) -> bytes:
        # Once pyplot's inline backend is loaded, IPython calls that in place of this.
        image = io.BytesIO()
        self.savefig(image, format="png", dpi="figure")
        return image.getvalue()


def literal(text: object, width: int = 34) -> str:
    """Never mathtext, and a character that the font lacks is spelt out."""
    font = get_font(findfont(FontProperties()))
    drawn = "".join(c if font.get_char_index(ord(c)) else ascii(c)[1:-1] for c in clean(text))
    # A grid point's name has no space at which to wrap.
    spaced = re.sub(r",(?=[^\s\d])", ", ", drawn) if len(drawn) > width else drawn
    return textwrap.fill(spaced, width, max_lines=3, placeholder="…").replace("$", r"\$")


def styles(cell: Cell) -> dict[str, Style]:
    return {
        name: {"color": _COLOURS[k % len(_COLOURS)], "marker": _MARKERS[k % len(_MARKERS)]}
        for k, name in enumerate(cell.estimators)
    }


def longest(labels: Iterable[str]) -> int:
    return max(len(line) for label in labels for line in label.split("\n"))


def sheet(width: float, height: float) -> Figure:
    return Figure(figsize=(max(width, 6.5), height), layout="constrained")


def panels(
    count: int, columns: int = 4, size: tuple[float, float] = (2.8, 2.4), margin: float = 0.8
) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure = sheet(margin + size[0] * columns, 1 + size[1] * rows)
    every = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for axes in every:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
    return figure, every


def nothing(why: str = "There are no estimates to plot.") -> Figure:
    figure = Figure(figsize=(6.5, 0.8))
    figure.text(0.5, 0.5, why, ha="center", va="center")
    return figure


def finish(figure: Figure, cell: Cell, title: str, keys: dict[str, Style]) -> Figure:
    config, width = cell.config, figure.get_figwidth()
    if config.fitting.start == "truth":
        title += " (start=truth)"
    if config.analysis.count != "finite":
        title += f" (count={config.analysis.count})"
    figure.suptitle(literal(title, int(11 * width)), fontsize=10)
    if not keys:
        return figure
    labels = [" " + literal(label) for label in keys]  # a leading _ would hide a label
    figure.legend(
        [Line2D([], [], **style) for style in keys.values()],
        labels,
        loc="outside lower center",
        ncols=max(1, int(width / (0.6 + 0.065 * longest(labels)))),
        frameon=False,
        fontsize=8,
    )
    return figure


def log_ticks(axis: Axis) -> None:
    """Plain labels, and enough of them whether the axis spans a factor of 1.1 or of 1e10."""
    low, high = axis.get_view_interval()
    if high < 5 * low:
        axis.set_major_locator(MaxNLocator(4))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 60 * low else (1,), numticks=6))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def drawable(values: Any, log: bool = True) -> np.ndarray:
    """NaN for what an axis cannot show."""
    values = np.asarray(values, float)
    return np.where((np.abs(values) < 1e150) & (values > 1e-150 if log else True), values, np.nan)


def heading(axes: Axes, title: str, drawn: Sequence[Any] = (), width: int = 34) -> None:
    """The panel's title, which owns up to the values that could not be drawn."""
    lost = sum(int(np.isnan(values).sum()) for values in drawn)
    note = f"\n{lost:,} missing or off the axes" if lost else ""
    axes.set_title(literal(title, width) + note, fontsize=9)
