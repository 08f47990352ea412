"""The plots of the HTML page: which of them apply to a study, and each as an inline image."""

from __future__ import annotations

import base64
import gc
import html
import io
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from mcstudy.analysis.cells import Cell
from mcstudy.report import notes
from mcstudy.report.plots import _design as design
from mcstudy.report.plots._accuracy import draw_rmse, draw_runtime
from mcstudy.report.plots._box import draw_boxes, estimated
from mcstudy.report.plots._forest import draw_forest
from mcstudy.report.plots._heat import draw_heat
from mcstudy.report.plots._laws import by_law_error, draw_densities, draw_law_error, true_law
from mcstudy.report.plots._measure import Measure, has_tests
from mcstudy.report.plots._nested_loop import draw_nested_loop
from mcstudy.report.plots._power import abscissa, draw_power
from mcstudy.report.plots._zip import draw_zip
from mcstudy.report.text import clean

_DETAILED = 4  # the most (scenario, n) with plots of their own: each takes seconds to draw
_BOXED_CASES, _BOXES = 100, 1000  # the most in one box plot: more are too slow and small to read
_PANELS, _FOREST, _HEATS, _TILES = 24, 72, 12, 600  # the most that a page draws of each
_DPI = 110


def of_the_verdict(found: list[Cell]) -> Iterator[str]:
    if (ranking := by_law_error(found)) is None:
        return
    caption = "Law error against cost: lower and further left is better."
    yield _figure(draw_law_error(ranking), caption)
    begun = [cell for cell in ranking.cells if true_law(cell) is not None]
    for cell in begun if len(begun) <= _DETAILED else begun[:1]:
        caption = f"The fitted densities around the true one, on a log scale: {cell.label}."
        yield _figure(draw_densities(cell, ranking.order), caption)


def overview(found: list[Cell], full: bool = False) -> Iterator[str]:
    """Unless `full`, it has no bias or RMSE of a weakly identified parameter."""
    robust = not full and any(cell.weak for cell in found)
    scenarios: dict[str, list[Cell]] = {}
    for cell in found:
        scenarios.setdefault(cell.scenario, []).append(cell)
    factors = design.factors(found)
    if has_tests(found):
        yield from _tests(factors, found)
    if len(scenarios) > 1:
        yield from _grids(factors, found, robust)
    growing = [
        name for name, mine in scenarios.items() if sum(bool(c.parameters) for c in mine) > 1
    ]
    for name in growing[:_DETAILED]:
        own = [_identified(cell) if robust else cell for cell in scenarios[name]]
        where = ", where a parameter is identified" * robust
        yield _figure(draw_rmse(own), f"The RMSE against n{where}: {name}.")
    if len(growing) > _DETAILED:
        yield f"<p>The RMSE against n is plotted for {_DETAILED} of {len(growing)} scenarios.</p>"
    boxes = sum(np.count_nonzero(~np.isnan(cell.measures["median"])) for cell in found)
    if not boxes:
        return
    if len(found) > _BOXED_CASES or (len(found) > _DETAILED and boxes > _BOXES):
        yield (
            f"<p>One box plot cannot show {len(found):,} cases with {boxes:,} boxes. "
            "<code>mcstudy.report.plots.box_plot</code> draws any scenario or n.</p>"
        )
    elif len(found) > _DETAILED:
        yield _figure(draw_boxes(found), _about_boxes(found))


def _tests(factors: design.Factors, found: list[Cell]) -> Iterator[str]:
    rate = Measure("rejection_rate", found)
    x = abscissa(factors, rate)
    groups = design.crossed(design.without(factors, x), len(found)).levels
    if curves := x is not None and len(groups) * len(rate.parameters) <= _PANELS:
        yield _figure(draw_power(factors, rate), f"The rejection rate against {x}.")
    else:
        yield from _over_cases(factors, rate, "The rejection rate")
    for name in rate.parameters[:_DETAILED] if curves else ():
        # A size is too small to be judged on the axis of a power curve.
        null = [c for c in found if name in c.known and c.kind_of_rejections(name) == "size"]
        if 0 < len(null) < len(found):
            size = Measure("rejection_rate", null, name)
            words = f"The size (the rejection rate under the null, {notes.null(null, [name])})"
            yield from _over_cases(design.factors(null), size, words)


def _identified(cell: Cell) -> Cell:
    weak = [name in cell.weak for name in cell.known]
    rmse = np.where(weak, np.nan, cell.measures["rmse"])
    return replace(cell, measures=cell.measures | {"rmse": rmse})


def _grids(factors: design.Factors, found: list[Cell], robust: bool) -> Iterator[str]:
    errors = {"mad": "The MAD"} if robust else {"rmse": "The RMSE", "bias": "The bias"}
    for name, words in (errors | {"coverage": "The coverage"}).items():
        if (measure := Measure(name, found)).parameters:
            yield from _over_cases(factors, measure, words)
    for name in found[0].custom[:_DETAILED]:
        if (measure := Measure(name, found)).parameters:
            yield from _over_cases(factors, measure, name)


def _over_cases(factors: design.Factors, measure: Measure, words: str) -> Iterator[str]:
    """The plot with the most detail that is still readable for a design of this size."""
    panels = len(measure.parameters) * len(measure.found[0].estimators)
    figures = panels * len(measure.found)
    if measure.ideal and figures <= _FOREST:
        yield _figure(draw_forest(factors, measure), f"{words} with Monte Carlo intervals.")
    elif (
        measure.ideal
        and len(design.separable(factors)) > 1
        and panels <= _HEATS
        and figures <= _TILES
    ):
        yield _figure(draw_heat(factors, measure), f"{words} in every case.")
    else:
        order = "in every case, sorted by the factors that are drawn beneath."
        yield _figure(draw_nested_loop(factors, measure), f"{words} {order}")


def detailed(found: list[Cell]) -> list[int]:
    begun = [k for k, cell in enumerate(found) if estimated(cell)]
    if len(begun) <= _DETAILED:
        return begun
    lowest = [np.nanmin(found[k].measures["coverage"], initial=1) for k in begun]
    return sorted({begun[0], begun[int(np.argmin(lowest))]})


def details(cell: Cell) -> Iterator[str]:
    alone = [cell]
    yield _figure(draw_boxes(alone), _about_boxes(alone))
    if not cell.parameters:
        return
    if cell.measures["interval_count"].any():
        level = 100 * cell.level
        caption = (
            f"Each line is an interval. At {level:g}% coverage, those that miss fill the top "
            f"{100 - level:g}%."
        )
        yield _figure(draw_zip(alone), caption)
    else:
        yield '<p class="quiet">No fit gave an interval, so there is no coverage to show.</p>'
    identified = [name for name in cell.parameters if name not in cell.weak]
    if identified and not np.isnan(cell.measures["runtime"]).all():
        caption = "Accuracy against runtime: lower and further left is better."
        yield _figure(draw_runtime(alone, identified), caption)


def _about_boxes(found: list[Cell]) -> str:
    return "The estimates" + " against the truth" * any(cell.parameters for cell in found) + "."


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
