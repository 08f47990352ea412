"""Markdown with pipe tables."""

from __future__ import annotations

import re
from collections.abc import Sequence

from mcstudy.analysis.cells import cells
from mcstudy.analysis.reading import Reader
from mcstudy.report.blocks import Table, blanked
from mcstudy.report.document import document
from mcstudy.report.formats import terminal
from mcstudy.report.text import clean

# Markup anywhere; _ unless it is inside a word; and what would turn a bare address into a link.
_MARKUP = re.compile(r"[\\`*\[\]<>|&$~#{}^@]|(?<![^\W_])_|_(?![^\W_])|:(?=\S)|(?<=www)\.")
_LIST = re.compile(r"^(\d*)([-+=]|[.)](?= |$))")
_WIDTH = 120  # characters of a table that a page shows without scrolling


def render(reader: Reader, measures: Sequence[str] | None) -> list[str]:
    report = document(reader, cells(reader), measures, terminal.medium(_WIDTH))
    blocks = [
        f"# {_escape(report.title)}",
        *(f"> **{_escape(x).strip()}**" for x in report.cautions),
        "\n".join(f"- {_paragraph(x)}" for x in report.verdict),
        _table(report.ranking) if report.ranking else "",
        report.legend,
    ]
    for section in report.sections:
        blocks.append(f"## {_escape(section.title)}")
        for block in section.blocks:
            if isinstance(block, Table):
                if block.caption:
                    blocks.append(f"### {_escape(block.caption)}")
                blocks.append(_table(block))
            blocks.append(_paragraph(block.footnote if isinstance(block, Table) else block.text))
    return ["\n\n".join(filter(None, blocks)), "\n"]


def render_table(table: Table, name: str) -> list[str]:
    blocks = [_paragraph(table.caption), _table(table), _paragraph(table.footnote)]
    return ["\n\n".join(filter(None, blocks)), "\n"]


def _escape(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", clean(text))


def _paragraph(text: str) -> str:
    return _LIST.sub(r"\1\\\2", _escape(text).lstrip())


def _table(table: Table) -> str:
    names = table.headings
    rows = [[*map(_escape, table.stub + names)], [":--"] * len(table.stub) + ["--:"] * len(names)]
    for heading, group in table.groups.items():
        if heading:
            rows.append([f"**{_escape(heading).strip()}**", *[""] * (len(rows[0]) - 1)])
        for row in blanked(group):
            labels = [f"*{x}*" if row.reference else _escape(x) for x in row.labels]
            rows.append([*labels, *(_escape(str(entry)) for entry in row.entries)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
