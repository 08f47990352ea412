"""A LaTeX document in pure ASCII, whose tables fold to the page's width and run over pages."""

from __future__ import annotations

import math
import re
import unicodedata

import xarray as xr

from mcstudy.report.cells import cells
from mcstudy.report.notes import warnings
from mcstudy.report.sections import LEGEND, TITLE, Entry, Row, Table, section
from mcstudy.report.text import MISSING, clean
from mcstudy.study.store.views import DatasetView

_PREAMBLE = r"""\documentclass{article}
\usepackage[a4paper,margin=2cm]{geometry}
\usepackage{array,booktabs}
\setlength{\parindent}{0pt}
\setlength{\parskip}{3pt}
\raggedright
\begin{document}"""
# Widths are reckoned in digits of the tables' type, which is 4.6 pt wide, on a line of 483 pt.
_LINE, _GAP, _LONGEST = 103, 2.6, 24
_ROWS = 50  # lines of a table that fit on a page, under a section's heading
_GREEK = dict(
    zip(
        "αβγδεϵζηθϑικλμµνξπρσςτυφϕχψωΓΔΘΛΞΠΣΥΦΨΩ±×≤≥∞−",
        re.findall(
            r"\S+",
            r"""\alpha \beta \gamma \delta \varepsilon \epsilon \zeta \eta \theta \vartheta \iota
            \kappa \lambda \mu \mu \nu \xi \pi \rho \sigma \varsigma \tau \upsilon \varphi \phi \chi
            \psi \omega \Gamma \Delta \Theta \Lambda \Xi \Pi \Sigma \Upsilon \Phi \Psi \Omega
            \pm \times \leq \geq \infty -""",
        ),
        strict=True,
    )
)
_SYMBOLS = (
    {c: f"${command}$" for c, command in _GREEK.items()}
    | dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
    | {c: f"$_{{{x}}}$" for c, x in zip("₀₁₂₃₄₅₆₇₈₉₊₋", "0123456789+-", strict=True)}
    | {c: f"$^{{{x}}}$" for c, x in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-", strict=True)}
    | {c: "\\" + c for c in "#%&_"}
    | {c: f"{{{c}}}" for c in "[]*"}  # after \\ they would be its arguments
    | {c: rf"\texttt{{\char{ord(c)}}}" for c in '\\{}~^"$'}
    | {c: f"${c}$" for c in "<>|"}
    | {c: c + "{}" for c in "-'"}  # no ligatures
    | {"`": "{}`{}", "–": "--", "—": "---", "ß": r"\ss{}", "ø": r"\o{}", "…": r"\dots{}"}
)
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def render(ds: xr.Dataset) -> list[str]:
    blocks = [_PREAMBLE, rf"\section*{{{TITLE}}}"]
    blocks += [*(rf"\textbf{{{_escape(x)}}}" for x in warnings(DatasetView(ds))), _escape(LEGEND)]
    for one in map(section, cells(ds)):
        blocks.append(rf"\subsection*{{\raggedright {_escape(one.title)}}}")
        glue = "\n" + r"\par\nopagebreak" if one.tables else ""  # the conditions stay with them
        blocks += [_escape(note) + glue for note in (one.design, *one.conditions)]
        for table in one.tables:
            blocks += [_panel(table, x, page) for x in _folded(table) for page in _pages(table)]
            blocks.append(_escape(table.footnote))
        blocks += map(_escape, one.remarks)
    return ["\n\n".join(filter(None, [*blocks, r"\end{document}"])), "\n"]


def _escape(text: str) -> str:
    words = []
    for word in unicodedata.normalize("NFC", clean(text)).split(" "):
        glue = r"\allowbreak{}" if _width(word) > _LONGEST else ""
        words.append(glue.join(map(_character, word)))
    return re.sub(r"(?<= )'\{\}", "`", " ".join(words))  # an opening quote


def _character(c: str) -> str:
    if c in _SYMBOLS or c.isascii():
        return _SYMBOLS.get(c, c)
    letter, *marks = list(unicodedata.normalize("NFD", c))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"{{[}}U+{ord(c):04X}{{]}}"  # pdflatex has no glyph for it


def _width(text: str) -> float:
    """On the generous side."""
    return sum(
        9 if "U+" in _character(c) else 1.8 if c.isupper() or c in "mw%&@#=+<>" else 1
        for c in clean(text)
    )


def _entry(entry: Entry) -> str:
    if entry.value == MISSING:
        return "--"
    if not re.fullmatch(r"-?(inf|[\d.]+(e[-+]?\d+)?)", entry.value):
        return _escape(str(entry))
    error = "--" if entry.error == MISSING else _number(entry.error)
    return _number(entry.value) + f" ({error})" * bool(entry.error) + r"\rlap{*}" * bool(entry.mark)


def _number(text: str) -> str:
    text = re.sub(r"e(.+)", lambda power: rf"{{\cdot}}10^{{{int(power[1])}}}", text)
    return "$" + text.replace("inf", r"\infty") + "$"


def _stub(table: Table) -> float:
    return max(_width(row.label) for group in table.groups.values() for row in group)


def _folded(table: Table) -> list[list[int]]:
    """The columns of each panel."""
    rows = [row for group in table.groups.values() for row in group]
    panels: list[list[int]] = []
    room = 0.0
    for k, name in enumerate(table.columns):
        entries = [str(row.entries[k]) for row in rows]
        widest = max(len(entry) + 2 * entry.count("e") for entry in entries)
        width = _GAP + max(min(_width(name), _LONGEST), widest)
        if width > room:
            panels.append([])
            room = _LINE - _GAP - min(_stub(table), _LONGEST)
        panels[-1].append(k)
        room -= width
    return panels


def _pages(table: Table) -> list[list[tuple[str, list[Row]]]]:
    """The groups of each piece of a table. Unlike a longtable, pieces align in one pass."""

    def height(text: str) -> int:
        return math.ceil(_width(text) / _LONGEST) or 1

    most = _ROWS - max(map(height, table.columns))
    pages: list[list[tuple[str, list[Row]]]] = [[]]
    used = 0
    for heading, group in table.groups.items():
        whole = 2 + sum(height(row.label) for row in group)
        for row in group:
            first = row is group[0]
            needed = whole if first and whole <= most else height(row.label)
            if full := used > 3 and used + needed > most:  # the true values never stand alone
                pages.append([])
                used = 0
            if first or full:
                pages[-1].append((heading, []))
                used += 2
            pages[-1][-1][1].append(row)
            used += height(row.label)
    return pages


def _panel(table: Table, columns: list[int], groups: list[tuple[str, list[Row]]]) -> str:
    def column(width: float, plain: str, ragged: str) -> str:
        wrapped = rf">{{\{ragged}\arraybackslash}}p{{{_LONGEST / 2:g}em}}"
        return wrapped if width > _LONGEST else plain

    names = [table.columns[k] for k in columns]
    layout = column(_stub(table), "l", "raggedright")
    layout += "".join(column(_width(name), "r", "raggedleft") for name in names)
    lines = [
        rf"\smallskip{{\small\begin{{tabular}}{{{layout}}}",
        r"\toprule",
        " & ".join(map(_escape, [table.corner, *names])) + r" \\",
        r"\midrule",
    ]
    for heading, group in groups:
        if heading:
            title = rf"\multicolumn{{{len(columns) + 1}}}{{l}}{{\textbf{{{_escape(heading)}}}}}"
            lines += [r"\addlinespace", title + r" \\"]
        for row in group:
            label = rf"\emph{{{_escape(row.label)}}}" if row.reference else _escape(row.label)
            lines.append(" & ".join([label, *(_entry(row.entries[k]) for k in columns)]) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}}\smallskip"])
