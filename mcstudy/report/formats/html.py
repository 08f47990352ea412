"""One page with the design, the tables and the plots. It runs no script and fetches nothing."""

from __future__ import annotations

import html
import json
from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta

from mcstudy.analysis.cells import Cell, cells, retired
from mcstudy.analysis.reading import Reader
from mcstudy.report import notes
from mcstudy.report.blocks import Entry, Table, blanked
from mcstudy.report.choice import is_full
from mcstudy.report.document import document
from mcstudy.report.formats import html_figures as figures
from mcstudy.report.formats import terminal
from mcstudy.report.text import clean, percent

_WIDTH = 140  # characters of a table that the page shows without scrolling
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
tbody th, .stub, .words td, .words th { text-align: left; white-space: normal }
.words td { max-width: 34rem }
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
    report = document(reader, found, measures, terminal.medium(_WIDTH))
    full = is_full(found, measures)
    detailed = figures.detailed(found)
    title = _escape(report.title)
    parts = [_HEAD, f"<title>{title}</title>", _STYLE + "<body>"]
    parts += [f"<h1>{title}</h1>", *(_p(x, "caution") for x in report.cautions)]
    parts += ['<div class="verdict">', *map(_p, report.verdict), "</div>"]
    parts += ['<nav><a href="#design">Design</a>']
    parts += ['<a href="#overview">Overview</a>' * (len(found) > 1)]
    parts += ['<a href="#results">Results</a></nav>']
    if report.ranking:
        parts.append(_table(report.ranking))
    parts += figures.of_the_verdict(found)
    parts += _design(reader, found)
    if len(found) > 1:
        parts += ['<h2 id="overview">Overview</h2>', *figures.overview(found, full)]
    parts += ['<h2 id="results">Results</h2>', _p(report.legend, "quiet")]
    for section in report.sections:
        parts.append(f"<h3>{_escape(section.title)}</h3>")
        parts += [
            _table(x) if isinstance(x, Table) else _p(x.text, "note" * x.note)
            for x in section.blocks
        ]
        if section.case in detailed:
            parts += figures.details(found[section.case])
    if len(detailed) < sum(bool(cell.parameters) for cell in found):
        parts.append(
            "<p>Below are plots of the first case and of the case whose coverage is lowest. "
            "<code>mcstudy.report.plots</code> draws any other.</p>"
        )
    for k in sorted(set(detailed) - {section.case for section in report.sections}):
        parts += [f"<h3>{_escape(found[k].label)}</h3>", *figures.details(found[k])]
    return [part + "\n" for part in (*parts, "</body></html>")]


def _design(reader: Reader, found: list[Cell]) -> Iterator[str]:
    settings, replications = reader.settings, len(reader.labels("replication"))
    done = sum(int(cell.measures["completed"].sum()) for cell in found)
    total = sum(
        int(completed) if retired(settings, name) else replications
        for cell in found
        for name, completed in zip(cell.estimators, cell.measures["completed"], strict=True)
    )
    yield '<h2 id="design">Design</h2>'
    yield _p(
        f"{replications:,} replications. "
        f"{done:,} of {total:,} fits done ({percent(done / max(total, 1))}).",
        "note" if done < total else "",
    )
    rows = []
    for name in reader.labels("estimator"):
        entry = settings.get("estimators", {}).get(name, {})
        options = {k: v for k, v in entry.get("options", {}).items() if v is not None}
        rows.append([name, entry.get("method", "the user's own"), notes.assignments(options)])
    if any(row[2] or row[1] != "the user's own" for row in rows):
        yield _words(["estimator", "method", "options"], rows)
    if {"versions", "updated", "elapsed"} <= reader.attrs.keys():
        versions = json.loads(reader.attrs["versions"]).items()
        yield _p(
            f"As of {reader.attrs['updated']}, runs had taken "
            f"{timedelta(seconds=round(reader.attrs['elapsed']))}, with "
            + ", ".join(f"{name} {' and '.join(numbers)}" for name, numbers in versions),
            "quiet",
        )


def _escape(text: str) -> str:
    return html.escape(clean(text))


def _p(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{_escape(text)}</p>' if kind else f"<p>{_escape(text)}</p>"


def _frame(head: str, rows: Iterable[str], kind: str, caption: str = "") -> str:
    body, title = "\n".join(rows), f"<caption>{_escape(caption)}</caption>" * bool(caption)
    return (
        f'<div class="scroll"><table class="{kind}">{title}<thead>{head}</thead>'
        f"<tbody>\n{body}\n</tbody></table></div>"
    )


def _cells(tag: str, texts: Iterable[str], attributes: str = "") -> str:
    return "".join(f"<{tag}{attributes}>{_escape(text)}</{tag}>" for text in texts)


def _words(names: Sequence[str], rows: list[list[str]]) -> str:
    head = _cells("th", names, ' scope="col"')
    return _frame(f"<tr>{head}</tr>", (f"<tr>{_cells('td', row)}</tr>" for row in rows), "words")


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
