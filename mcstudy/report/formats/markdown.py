"""Markdown with pipe tables."""

from __future__ import annotations

import re

import xarray as xr

from mcstudy.report.cells import cells
from mcstudy.report.notes import warnings
from mcstudy.report.sections import LEGEND, TITLE, Table, section
from mcstudy.report.text import clean
from mcstudy.study.store.views import DatasetView

# Markup anywhere; _ unless it is inside a word; and what would turn a bare address into a link.
_MARKUP = re.compile(r"[\\`*\[\]<>|&$~#{}^@]|(?<![^\W_])_|_(?![^\W_])|:(?=\S)|(?<=www)\.")
_LIST = re.compile(r"^(\d*)([-+=]|[.)](?= |$))")


def render(ds: xr.Dataset) -> list[str]:
    blocks = [
        f"# {TITLE}",
        *(f"> **{_escape(x).strip()}**" for x in warnings(DatasetView(ds))),
        LEGEND,
    ]
    for one in map(section, cells(ds)):
        blocks += [f"## {_escape(one.title)}", *map(_paragraph, [one.design, *one.conditions])]
        for table in one.tables:
            blocks += [_table(table), _paragraph(table.footnote)]
        blocks += map(_paragraph, one.remarks)
    return ["\n\n".join(filter(None, blocks)), "\n"]


def _escape(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", clean(text))


def _paragraph(text: str) -> str:
    return _LIST.sub(r"\1\\\2", _escape(text).lstrip())


def _table(table: Table) -> str:
    rows = [[table.corner, *map(_escape, table.columns)], [":--", *["--:"] * len(table.columns)]]
    for heading, group in table.groups.items():
        if heading:
            rows.append([f"**{heading}**", *[""] * len(table.columns)])
        for row in group:
            label = f"*{row.label}*" if row.reference else _escape(row.label)
            rows.append([label, *(_escape(str(entry)) for entry in row.entries)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
