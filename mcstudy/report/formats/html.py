"""One page with the design, the tables and the plots. It runs no script and fetches nothing."""

from __future__ import annotations

import html
import json
from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta

import xarray as xr

from mcstudy.report import notes
from mcstudy.report.cells import Cell, cells, config, retired
from mcstudy.report.formats import html_figures as figures
from mcstudy.report.sections import LEGEND, TITLE, Entry, Table, model, sampler, section
from mcstudy.report.text import clean, percent
from mcstudy.study.store.views import DatasetView

_LAID_OUT = 50  # the most cases whose tables a browser lays out before they come into view
_HEAD = f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{TITLE}</title>"""
_STYLE = """<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1e21; background: #fff;
  max-width: 72rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccd; padding-bottom: .2rem }
h3 { margin: 2.2rem 0 .2rem }
p { margin: .4rem 0 }
a { color: #0b5c99 }
nav a { margin-right: 1rem }
.scroll { overflow-x: auto; margin: .9rem 0 }
table { border-collapse: collapse; border-block: 2px solid #333; font-size: 14px;
  font-variant-numeric: tabular-nums }
th, td { padding: .12rem .6rem; text-align: right; vertical-align: top }
th { max-width: 16rem }
td { white-space: nowrap }
thead th { border-bottom: 1px solid #333 }
tr > :first-child, .words td, .words th { text-align: left; white-space: normal }
.words td { max-width: 34rem }
tbody th { font-weight: normal }
tbody tr:hover { background: #f1f4f8 }
th[colspan] { font-weight: bold; padding-top: .6rem }
.reference { font-style: italic; background: #f6f6f2 }
.error, figcaption, .quiet { color: #5d6470 }
.note { border-left: 3px solid #d99a00; background: #fff9e8; padding: .2rem .6rem }
.caution { border: 2px solid #b3261e; background: #fdeceb; padding: .5rem .8rem; font-weight: bold }
.long .scroll { content-visibility: auto; contain-intrinsic-height: auto 24rem }
figure { margin: 1.4rem 0; break-inside: avoid }
img { max-width: 100%; height: auto }
</style></head>"""


def render(ds: xr.Dataset) -> list[str]:
    found = cells(ds)
    detailed = figures.detailed(found)
    parts = [_HEAD, _STYLE + ('<body class="long">' if len(found) > _LAID_OUT else "<body>")]
    parts += [f"<h1>{TITLE}</h1>", *(_p(x, "caution") for x in notes.warnings(DatasetView(ds)))]
    parts += ['<nav><a href="#design">Design</a>']
    parts += ['<a href="#overview">Overview</a>' * (len(found) > 1)]
    parts += ['<a href="#results">Results</a></nav>', *_design(ds, found)]
    if len(found) > 1:
        parts += ['<h2 id="overview">Overview</h2>', *figures.overview(ds, found)]
    parts += ['<h2 id="results">Results</h2>', _p(LEGEND, "quiet")]
    if len(detailed) < sum(bool(cell.parameters) for cell in found):
        links = "; ".join(_link(k, found[k].label) for k in detailed)
        parts.append(
            "<p>Intervals and runtimes are plotted for the first case and for the case whose "
            f"coverage is lowest: {links}. <code>mcstudy.report.plots</code> draws any other.</p>"
        )
    for k, cell in enumerate(found):
        one = section(cell)
        parts += [f'<h3 id="case{k}">{_escape(one.title)}</h3>', _p(one.design)]
        parts += [_p(note, "note") for note in one.conditions]
        parts += map(_table, one.tables)
        parts += [_p(note, "note") for note in one.remarks]
        if k in detailed:
            parts += figures.details(cell)
    return [part + "\n" for part in (*parts, "</body></html>")]


def _design(ds: xr.Dataset, found: list[Cell]) -> Iterator[str]:
    settings = config(ds)
    done = sum(int(cell.measures["completed"].sum()) for cell in found)
    total = sum(
        int(completed) if retired(settings, name) else ds.sizes["replication"]
        for cell in found
        for name, completed in zip(cell.estimators, cell.measures["completed"], strict=True)
    )
    yield '<h2 id="design">Design</h2>'
    yield _p(
        f"{ds.sizes['replication']:,} replications; seed {settings['seed']}. "
        f"{done:,} of {total:,} fits done ({percent(done / max(total, 1))}).",
        "note" if done < total else "",
    )
    yield from (_p(note, "note") for note in notes.conditions(settings))
    rows = []
    for name, mine in _by_scenario(found).items():
        entry = settings["scenarios"][name]
        words = [name, model(entry), sampler(entry) if "sampler" in entry else "its own"]
        links = "; ".join(_link(k, f"{cell.n:,}") for k, cell in mine.items())
        counts = [notes.tallies(cell) for cell in mine.values()]
        faults = [f"{sum(sum(c[kind]) for c in counts):,}" for kind in ("boundary", "failed")]
        rows.append([*map(_escape, words), links, *faults])
    yield _words(["scenario", "model", "sampler", "n", "boundary", "failed"], rows)
    rows = []
    for name in ds["estimator"].values.tolist():
        entry = settings["estimators"][name]
        options = {k: v for k, v in entry.get("options", {}).items() if v is not None}
        words = [name, entry.get("method", "the user's own"), notes.assignments(options)]
        rows.append(list(map(_escape, words)))
    yield _words(["estimator", "method", "options"], rows)
    if "versions" in ds.attrs:
        versions = json.loads(ds.attrs["versions"]).items()
        yield _p(
            f"As of {ds.attrs['updated']}, runs had taken "
            f"{timedelta(seconds=round(ds.attrs['elapsed']))}, with "
            + ", ".join(f"{name} {' and '.join(numbers)}" for name, numbers in versions),
            "quiet",
        )


def _by_scenario(found: list[Cell]) -> dict[str, dict[int, Cell]]:
    groups: dict[str, dict[int, Cell]] = {}
    for k, cell in enumerate(found):
        groups.setdefault(cell.scenario, {})[k] = cell
    return groups


def _escape(text: str) -> str:
    return html.escape(clean(text))


def _p(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{_escape(text)}</p>' if kind else f"<p>{_escape(text)}</p>"


def _link(case: int, label: str) -> str:
    return f'<a href="#case{case}">{_escape(label)}</a>'


def _frame(names: Sequence[str], rows: Iterable[str], kind: str) -> str:
    head = "".join(f'<th scope="col">{_escape(name)}</th>' for name in names)
    body = "\n".join(rows)
    return (
        f'<div class="scroll"><table class="{kind}"><thead><tr>{head}</tr></thead>'
        f"<tbody>\n{body}\n</tbody></table></div>"
    )


def _words(names: Sequence[str], rows: list[list[str]]) -> str:
    """A table of cells that are HTML already."""
    lines = ("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    return _frame(names, lines, "words")


def _table(table: Table) -> str:
    lines = []
    for heading, group in table.groups.items():
        if heading:
            lines.append(f'<tr><th colspan="{len(table.columns) + 1}">{heading}</th></tr>')
        for row in group:
            start = '<tr class="reference">' if row.reference else "<tr>"
            entries = "".join(map(_entry, row.entries))
            lines.append(f'{start}<th scope="row">{_escape(row.label)}</th>{entries}</tr>')
    footnote = _p(table.footnote, "quiet") if table.footnote else ""
    return _frame([table.corner, *table.columns], lines, "numbers") + footnote


def _entry(entry: Entry) -> str:
    error = f' <span class="error">({entry.error})</span>' if entry.error else ""
    return f"<td>{_escape(entry.value)}{error}{entry.mark}</td>"
