"""One page with the design, the tables and the plots. It runs no script and fetches nothing."""

from __future__ import annotations

import base64
import gc
import html
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import islice, product

import numpy as np
from matplotlib.figure import Figure

from mcstudy.analysis.cells import Cell, cells
from mcstudy.analysis.findings import main_ranking
from mcstudy.analysis.reading import Reader
from mcstudy.report import notes
from mcstudy.report.blocks import Document, Entry, Section, Table, blanked
from mcstudy.report.design import paragraphs, progress
from mcstudy.report.document import document
from mcstudy.report.formats import terminal
from mcstudy.report.plots import _over_cases as design
from mcstudy.report.plots._accuracy import (
    by_law_error,
    draw_densities,
    draw_law_error,
    draw_rmse,
    draw_runtime,
    true_law,
)
from mcstudy.report.plots._excerpt import MOST, excerpt, leading
from mcstudy.report.plots._fits import draw_boxes, draw_zip, estimated
from mcstudy.report.plots._over_cases import (
    PlottedMeasure,
    abscissa,
    draw_forest,
    draw_heat,
    draw_nested_loop,
    draw_power,
    has_tests,
)
from mcstudy.report.shown_measures import is_full
from mcstudy.report.text import clean, counted, percent

_WIDTH = 140  # characters of a table that the page shows without scrolling
_RESULTS = 5000  # the most in one table
_HEAD = """<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">"""
_STYLE = """<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1e21; background: #fff;
  max-width: 72rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: clamp(1.25rem, 4vw, 1.8rem); line-height: 1.2 }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccd; padding-bottom: .2rem }
h3 { margin: 2.2rem 0 .2rem }
p { margin: .4rem 0 }
a { color: #0b5c99 }
nav { margin: .6rem 0 }
nav a { margin-right: 1rem }
.scroll { overflow-x: auto; margin: .9rem 0 }
table { border-collapse: collapse; border-block: 2px solid #333; font-size: 14px;
  font-variant-numeric: tabular-nums }
th, td { padding: .12rem .6rem; text-align: right; vertical-align: top }
th { max-width: 16rem }
td { white-space: nowrap }
thead th { border-bottom: 1px solid #333 }
tbody th, .stub { text-align: left; white-space: normal }
tbody th { font-weight: normal }
tbody tr:hover { background: #f1f4f8 }
th[colspan] { font-weight: bold; padding-top: .6rem }
.reference { font-style: italic; background: #f6f6f2 }
.error, figcaption, .quiet { color: #5d6470 }
.note { border-left: 3px solid #d99a00; background: #fff9e8; padding: .2rem .6rem }
.verdict { font-size: 16px; border-left: 4px solid #0b5c99; background: #f1f6fb;
  padding: .4rem 1rem }
.caution { border: 2px solid #b3261e; background: #fdeceb; padding: .5rem .8rem; font-weight: bold }
caption { text-align: left; font-weight: bold; padding: .3rem 0 }
thead th[colspan] { text-align: center }
figure { margin: 1.4rem 0; break-inside: avoid }
img { max-width: 100%; height: auto }
</style></head>"""


def render(reader: Reader, measures: Sequence[str] | None) -> list[str]:
    found = cells(reader)
    report = document(reader, found, measures, terminal.medium(_WIDTH)._replace(results=_RESULTS))
    full = is_full(found, measures)
    detailed, picks = _detailed_cases(found), leading(found)
    title = _escape(report.title)
    parts = [_HEAD, f"<title>{title}</title>", _STYLE + "<body>"]
    parts += [f"<h1>{title}</h1>", *(_p(x, "caution") for x in report.cautions)]
    parts += verdict(report.verdict)
    parts += ['<nav><a href="#design">Design</a>']
    parts += ['<a href="#overview">Overview</a>' if len(found) > 1 else ""]
    parts += ['<a href="#results">Results</a></nav>']
    if report.ranking:
        parts.append(_table(report.ranking))
    parts += [*of_the_verdict(found), *_over_options(found)]
    parts += _about_design(reader, found, measures)
    if len(found) > 1:
        parts += ['<h2 id="overview">Overview</h2>', *overview(found, picks, full)]
    parts += ['<h2 id="results">Results</h2>', _p(report.legend, "quiet")]
    for section in report.sections:
        parts += _section(section)
        if section.case in detailed:
            parts += details(found[section.case], picks, len(detailed))
    if len(detailed) < sum(bool(cell.parameters) for cell in found):
        parts.append(
            "<p>Below are plots of the first case and of the case whose coverage is lowest. "
            "<code>mcstudy.report.plots</code> draws any other.</p>"
        )
    for k in sorted(set(detailed) - {section.case for section in report.sections}):
        parts += [f"<h3>{_escape(found[k].label)}</h3>", *details(found[k], picks, len(detailed))]
    return [part + "\n" for part in (*parts, "</body></html>")]


def render_table(table: Table, name: str) -> list[str]:
    title = f"<title>{_escape(table.caption or name)}</title>"
    return [x + "\n" for x in (_HEAD, title, _STYLE + "<body>", _table(table), "</body></html>")]


def _about_design(
    reader: Reader, found: list[Cell], measures: Sequence[str] | None
) -> Iterator[str]:
    yield '<h2 id="design">Design</h2>'
    for paragraph in paragraphs(found, measures) if found else ():
        title, _, text = paragraph.partition(". ")
        yield f"<p><strong>{title}.</strong> {_escape(text)}</p>"
    done, total = progress(found) if found else (0, 0)
    said = f"{done:,} of {total:,} fits done ({percent(done / max(total, 1))})."
    if {"updated", "elapsed"} <= reader.attrs.keys():
        elapsed = timedelta(seconds=round(reader.attrs["elapsed"]))
        said += f" As of {reader.attrs['updated']}, runs had taken {elapsed}."
    yield _p(said, "note" if done < total else "quiet")


def fragment(report: Document) -> Iterator[str]:
    """What a terminal shows of a report, to stand in another page."""
    yield from (_p(x, "caution") for x in report.cautions)
    yield from verdict(report.verdict)
    if report.ranking:
        yield _table(report.ranking)
    for section in report.sections:
        yield from _section(section)


def verdict(sentences: Sequence[str]) -> list[str]:
    return ['<div class="verdict">', *map(_p, sentences), "</div>"] if sentences else []


def _section(section: Section) -> Iterator[str]:
    yield f"<h3>{_escape(section.title)}</h3>"
    for x in section.blocks:
        yield _table(x) if isinstance(x, Table) else _p(x.text, "note" if x.note else "")


def _escape(text: str) -> str:
    return html.escape(clean(text))


def _p(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{_escape(text)}</p>' if kind else f"<p>{_escape(text)}</p>"


def _frame(head: str, rows: Iterable[str], kind: str, caption: str = "") -> str:
    body = "\n".join(rows)
    title = f"<caption>{_escape(caption)}</caption>" if caption else ""
    return (
        f'<div class="scroll"><table class="{kind}">{title}<thead>{head}</thead>'
        f"<tbody>\n{body}\n</tbody></table></div>"
    )


def _cells(tag: str, texts: Iterable[str], attributes: str = "") -> str:
    return "".join(f"<{tag}{attributes}>{_escape(text)}</{tag}>" for text in texts)


def _table(table: Table) -> str:
    head = _cells("th", table.stub, ' scope="col" class="stub"')
    head = "<tr>" + head + _cells("th", table.columns, ' scope="col"') + "</tr>"
    if any(table.spans):
        runs = table.spanned(range(len(table.columns)))
        spans = (
            _cells("th", [x], f' colspan="{len(run)}"') if x else "<td></td>" for x, run in runs
        )
        head = f"<tr>{'<td></td>' * len(table.stub)}{''.join(spans)}</tr>{head}"
    lines = []
    for heading, group in table.groups.items():
        if heading:
            across = f' colspan="{len(table.stub) + len(table.columns)}"'
            lines.append(f"<tr>{_cells('th', [heading], across)}</tr>")
        for row in blanked(group):
            start = '<tr class="reference">' if row.reference else "<tr>"
            labels = _cells("th", row.labels, ' scope="row"')
            lines.append(f"{start}{labels}{''.join(map(_entry, row.entries))}</tr>")
    footnote = _p(table.footnote, "quiet") if table.footnote else ""
    return _frame(head, lines, "numbers", table.caption) + footnote


def _entry(entry: Entry) -> str:
    error = f' <span class="error">({entry.error})</span>' if entry.error else ""
    return f"<td>{_escape(entry.value)}{error}{entry.mark}</td>"


# The page's plots: which of them apply to a study, and each as an inline image.

_DETAILED = 4  # the most (scenario, n) with plots of their own: each takes seconds to draw
_BOXED_CASES, _BOXES = 100, 1000  # the most in one box plot: more are too slow and small to read
_PANELS, _FOREST, _HEATS, _TILES = 24, 72, 12, 600  # the most that a page draws of each
_ZIPS = 96  # the panels of a page's zip plots, which its cases share
_DPI = 110


def _only(shown: str) -> list[str]:
    rest = "<code>mcstudy.report.plots</code> draws any others, from <code>ds.sel(…)</code>."
    return [f'<p class="note">Plotted below are only {shown}. {rest}</p>'] if shown else []


def of_the_verdict(found: list[Cell]) -> Iterator[str]:
    if (ranking := by_law_error(found)) is None:
        return
    if len(ranking.order) > MOST:
        yield from _only(
            f"the {MOST} of {len(ranking.order):,} estimators with the least law error"
        )
    order = ranking.order[:MOST]
    caption = "Law error against cost: lower and further left is better."
    yield _figure(draw_law_error(ranking, order), caption)
    begun = [cell for cell in ranking.cells if true_law(cell) is not None]
    for cell in begun if len(begun) <= _DETAILED else begun[:1]:
        caption = f"The fitted densities around the true one, on a log scale: {cell.label}."
        yield _figure(draw_densities(cell, order), caption)


def _over_options(found: list[Cell]) -> Iterator[str]:
    """The verdict's criterion, and the scores, against each option of the variants."""
    if not (options := design.options(found)):
        return
    criterion = main_ranking(found).criterion
    plotted = [PlottedMeasure(name, found, of_the_user=True) for name in found[0].outputs]
    if criterion.output is not None:
        plotted.insert(0, plotted.pop(criterion.output))
    elif criterion.measure.along or criterion.custom:  # the runtime has no plot over cases
        plotted.insert(0, PlottedMeasure(criterion.name, found))
    plotted = [x for x in plotted if 0 < len(x.parameters) * len(found) <= _PANELS]
    if not plotted:
        yield "<p><code>mcstudy.report.plots.power_plot</code> draws a measure over an option.</p>"
    for measure, (x, option) in islice(product(plotted, options.items()), _DETAILED):
        draw = draw_power if option.numeric else draw_forest
        factors, unfolded = design.along(x, measure)
        lines = len(unfolded.found[0].estimators)
        if lines > MOST or (not option.numeric and len(option.levels) > _FOREST):
            size = f"{counted(lines, 'estimator')} at {len(option.levels):,} levels of {x}"
            yield _p(f"One plot cannot show {measure.name} for {size}.", "note")
        else:
            yield _figure(draw(factors, unfolded, x), f"{measure.name} at each {x}.")


def overview(found: list[Cell], picks: list[int], full: bool) -> Iterator[str]:
    """Unless `full`, it has no bias or RMSE of a weakly identified parameter."""
    found, shown = excerpt(found, picks)
    yield from _only(shown)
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
        where = ", where a parameter is identified" if robust else ""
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
    rate = PlottedMeasure("rejection_rate", found)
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
            size = PlottedMeasure("rejection_rate", null, name)
            words = f"The size (the rejection rate under the null, {notes.null(null, [name])})"
            yield from _over_cases(design.factors(null), size, words)


def _identified(cell: Cell) -> Cell:
    weak = [name in cell.weak for name in cell.known]
    rmse = np.where(weak, np.nan, cell.measures["rmse"])
    return replace(cell, measures=cell.measures | {"rmse": rmse})


def _grids(factors: design.Factors, found: list[Cell], robust: bool) -> Iterator[str]:
    errors = {"mad": "The MAD"} if robust else {"rmse": "The RMSE", "bias": "The bias"}
    for name, words in (errors | {"coverage": "The coverage"}).items():
        if (measure := PlottedMeasure(name, found)).parameters:
            yield from _over_cases(factors, measure, words)
    for name in [*found[0].custom[:_DETAILED], *found[0].outputs[:_DETAILED]]:
        if (measure := PlottedMeasure(name, found)).parameters:
            yield from _over_cases(factors, measure, name)


def _over_cases(factors: design.Factors, measure: PlottedMeasure, words: str) -> Iterator[str]:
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


def _detailed_cases(found: list[Cell]) -> list[int]:
    begun = [k for k, cell in enumerate(found) if estimated(cell)]
    if len(begun) <= _DETAILED:
        return begun
    lowest = [np.nanmin(found[k].measures["coverage"], initial=1) for k in begun]
    return sorted({begun[0], begun[int(np.argmin(lowest))]})


def details(cell: Cell, picks: list[int], cases: int) -> Iterator[str]:
    """The plots of one of so many cases that have their own."""
    alone, shown = excerpt([cell], picks)
    (cell,) = alone
    yield from _only(shown)
    yield _figure(draw_boxes(alone), _about_boxes(alone))
    if not cell.parameters:
        return
    if cell.measures["interval_count"].any():
        level = 100 * cell.level
        caption = (
            f"Each line is an interval. At {level:g}% coverage, those that miss fill the top "
            f"{100 - level:g}%."
        )
        names = [p for p in cell.parameters if cell.measure("interval_count", p).any()]
        rows = _ZIPS // (cases * np.count_nonzero(cell.measures["interval_count"].any(axis=1)))
        if len(names) > rows:
            caption += f" There is room for {rows} of these {len(names)} parameters."
        yield _figure(draw_zip([cell.only(names[:rows])]), caption)
    else:
        yield '<p class="quiet">No fit gave an interval, so there is no coverage to show.</p>'
    identified = [name for name in cell.parameters if name not in cell.weak]
    if identified and not np.isnan(cell.measures["runtime"]).all():
        caption = "Accuracy against runtime: lower and further left is better."
        yield _figure(draw_runtime(alone, identified), caption)


def _about_boxes(found: list[Cell]) -> str:
    if any(cell.parameters for cell in found):
        return "The estimates against the truth."
    return "The estimates."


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
