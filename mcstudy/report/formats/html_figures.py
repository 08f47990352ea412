"""The plots of the HTML page: which of them apply to a study, and each as an inline image."""

from __future__ import annotations

import base64
import gc
import html
import io
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mcstudy.report.cells import Cell
from mcstudy.report.plots._accuracy import draw_rmse, draw_runtime
from mcstudy.report.plots._box import draw_boxes
from mcstudy.report.plots._nested_loop import draw_nested_loop
from mcstudy.report.plots._zip import draw_zip
from mcstudy.report.text import clean

_DETAILED = 4  # the most (scenario, n) with plots of their own: each takes seconds to draw
_BOXED_CASES, _BOXES = 100, 1000  # the most in one box plot: more are too slow and small to read
_DPI = 110


def overview(ds: xr.Dataset, found: list[Cell]) -> Iterator[str]:
    scenarios: dict[str, list[Cell]] = {}
    for cell in found:
        scenarios.setdefault(cell.scenario, []).append(cell)
    if len(scenarios) > 1:
        order = "in every case, sorted by the factors that are drawn beneath."
        yield _figure(draw_nested_loop(ds, found, "rmse"), f"The RMSE {order}")
        if any(cell.measures["interval_count"].any() for cell in found):
            yield _figure(draw_nested_loop(ds, found, "coverage"), f"The coverage {order}")
    growing = [name for name, mine in scenarios.items() if len(mine) > 1]
    for name in growing[:_DETAILED]:
        yield _figure(draw_rmse(scenarios[name]), f"The RMSE against n: {name}.")
    if len(growing) > _DETAILED:
        yield f"<p>The RMSE against n is plotted for {_DETAILED} of {len(growing)} scenarios.</p>"
    boxes = sum(np.count_nonzero(~np.isnan(cell.measures["mse"])) for cell in found)
    if len(found) > _BOXED_CASES or (len(found) > _DETAILED and boxes > _BOXES):
        yield (
            f"<p>One box plot cannot show {len(found):,} cases with {boxes:,} boxes. "
            "<code>mcstudy.report.plots.box_plot</code> draws any scenario or n.</p>"
        )
    elif len(found) > _DETAILED:
        yield _figure(draw_boxes(found), "The estimates against the truth.")


def detailed(found: list[Cell]) -> list[int]:
    begun = [k for k, cell in enumerate(found) if cell.parameters]
    if len(begun) <= _DETAILED:
        return begun
    lowest = [np.nanmin(found[k].measures["coverage"], initial=1) for k in begun]
    return sorted({begun[0], begun[int(np.argmin(lowest))]})


def details(cell: Cell) -> Iterator[str]:
    fits = cell.fits()
    alone = [replace(cell, fits=lambda: fits)]
    yield _figure(draw_boxes(alone), "The estimates against the truth.")
    if cell.measures["interval_count"].any():
        caption = "Each line is an interval. At 95% coverage, those that miss fill the top 5%."
        yield _figure(draw_zip(alone), caption)
    else:
        yield '<p class="quiet">No fit gave an interval, so there is no coverage to show.</p>'
    caption = "Accuracy against runtime: lower and further left is better."
    yield _figure(draw_runtime(alone), caption)


def _figure(figure: Figure, caption: str) -> str:
    # A bitmap's size does not grow with the number of replications, as an SVG's would.
    image, (width, height) = io.BytesIO(), figure.get_size_inches()
    figure.savefig(image, format="png", dpi=min(_DPI, 16_000 / max(width, height)))
    del figure
    gc.collect()  # a figure is full of cycles, and holds its bitmap and its data
    caption = html.escape(clean(caption))
    data = base64.b64encode(image.getvalue()).decode()
    return (
        f'<figure><img alt="{caption}" src="data:image/png;base64,{data}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )
