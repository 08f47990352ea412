"""A LaTeX document in pure ASCII, whose tables fold to the page's width and run over pages."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence

from mcstudy.analysis.cells import cells
from mcstudy.analysis.reading import Reader
from mcstudy.report.blocks import Entry, Medium, Row, Table, blanked, folded
from mcstudy.report.document import document
from mcstudy.report.shown_measures import FULL
from mcstudy.report.text import MISSING, clean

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
# A paper's page is taken to be that of the class `article`, 345 by 550 pt, and columns sit closer.
_PAPER_LINE, _PAPER_ROWS = 84, 36
_FLOATS = 16  # LaTeX can hold back only so many
_GLUE = "\n" + r"\par\nopagebreak"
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
    | {"†": r"$^\dagger$", "‡": r"$^\ddagger$", "§": r"$^\S$"}
)
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def render(reader: Reader, measures: Sequence[str] | None) -> list[str]:
    measures = [FULL] if measures is None else measures
    report = document(reader, cells(reader), measures, Medium(_folded))
    blocks = [_PREAMBLE, rf"\section*{{\raggedright {_escape(report.title)}}}"]
    blocks += [
        *(rf"\textbf{{{_escape(x)}}}" for x in report.cautions),
        _escape(" ".join(report.verdict)),
    ]
    if ranking := report.ranking:
        blocks += [_panel(ranking, x, page) for x in _folded(ranking) for page in _pages(ranking)]
    blocks.append(_escape(report.legend))
    for section in report.sections:
        blocks.append(rf"\subsection*{{\raggedright {_escape(section.title)}}}")
        first = next((k for k, x in enumerate(section.blocks) if isinstance(x, Table)), 0)
        for k, block in enumerate(section.blocks):
            if isinstance(block, Table):
                caption = rf"\medskip\textbf{{{_escape(block.caption)}}}{_GLUE}" + "\n"
                pages = _pages(block)
                pieces = (_panel(block, x, page) for x in _folded(block) for page in pages)
                blocks += [caption + piece if block.caption else piece for piece in pieces]
                blocks.append(_escape(block.footnote))
            else:  # the conditions stay with the tables
                blocks.append(_escape(block.text) + (_GLUE if k < first else ""))
    return ["\n\n".join(filter(None, [*blocks, r"\end{document}"])), "\n"]


def render_table(table: Table, name: str) -> list[str]:
    """A float. Columns that do not fit go in panels beneath, and a long table in more floats."""
    floats: list[list[str]] = []
    room = 0
    for columns in _folded(table, _PAPER_LINE):
        for page in _pages(table, _PAPER_ROWS):
            panel = _panel(table, columns, page)
            if (height := panel.count("\n")) > room:
                floats.append([])
                room = _PAPER_ROWS
            floats[-1].append(panel + r"\par")
            room -= height
    floats[-1].append(
        rf"\parbox{{\linewidth}}{{\footnotesize\raggedright {_escape(table.footnote)}}}"
    )
    wraps = any(r"\arraybackslash" in panel for panels in floats for panel in panels)
    lines = [f"% Needs the package booktabs{', and array' if wraps else ''}."]
    caption, label = _escape(table.caption), re.sub(r"[^\w-]", "-", name, flags=re.ASCII)
    for k, panels in enumerate(floats):
        lines += [r"\clearpage"] if k and not k % _FLOATS else []
        lines += [r"\begin{table}[htbp]", r"\centering\setlength{\tabcolsep}{4pt}"]
        if caption and k:
            lines.append(rf"\addtocounter{{table}}{{-1}}\caption[]{{{caption} (continued)}}")
        elif caption:
            lines.append(rf"\caption{{{caption}}}\label{{tab:{label}}}")
        lines += [*panels, r"\end{table}"]
    return [line + "\n" for line in lines]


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
    mark = rf"\rlap{{{_escape(entry.mark)}}}" if entry.mark else ""
    value = _number(entry.value)
    return f"{value} ({error}){mark}" if entry.error else value + mark


def _number(text: str) -> str:
    text = re.sub(r"e(.+)", lambda power: rf"{{\cdot}}10^{{{int(power[1])}}}", text)
    return "$" + text.replace("inf", r"\infty") + "$"


def _stubs(table: Table) -> list[float]:
    labels = zip(table.stub, *(row.labels for row in table.rows), strict=True)
    return [max(map(_width, set(column))) for column in labels]


def _folded(table: Table, line: int = _LINE) -> list[list[int]]:
    """The columns of each panel."""
    rows, widths = table.rows, []
    for k, name in enumerate(table.columns):
        entries = [str(row.entries[k]) for row in rows]
        widest = max(len(entry) + 2 * entry.count("e") for entry in entries)
        widths.append(_GAP + max(min(_width(name), _LONGEST), widest))

    def width(run: list[int]) -> float:
        span = _width(table.spans[run[0]]) if table.spans else 0
        return max(sum(widths[k] for k in run), _GAP + min(span, _LONGEST))

    return folded(table, line - sum(_GAP + min(x, _LONGEST) for x in _stubs(table)), width)


def _pages(table: Table, lines: int = _ROWS) -> list[list[tuple[str, list[Row]]]]:
    """The groups of each piece of a table. Unlike a longtable, pieces align in one pass."""

    def height(texts: Sequence[str]) -> int:
        return math.ceil(max(map(_width, texts), default=0) / _LONGEST) or 1

    most = lines - height(table.columns)
    if table.spans:
        most -= height(table.spans) + 2
    pages: list[list[tuple[str, list[Row]]]] = [[]]
    used = 0
    for heading, group in table.groups.items():
        whole = 2 + sum(height(row.labels) for row in group)
        for row in group:
            first = row is group[0]
            needed = whole if first and whole <= most else height(row.labels)
            if full := used > 3 and used + needed > most:  # the true values never stand alone
                pages.append([])
                used = 0
            if first or full:
                pages[-1].append((heading, []))
                used += 2
            pages[-1][-1][1].append(row)
            used += height(row.labels)
    return pages


def _label(text: str) -> str:
    return f"${text}$" if re.fullmatch(r"-[0-9.]+", text) else _escape(text)


def _spans(table: Table, columns: list[int]) -> list[str]:
    """The upper row of headings, and the rules under them."""
    if not any(span for span, _ in table.spanned(columns)):
        return []
    headings, rules, start = [""] * len(table.stub), "", len(table.stub) + 1
    for span, run in table.spanned(columns):
        kind = f"p{{{_LONGEST / 2:g}em}}" if _width(span) > _LONGEST else "c"
        if span:
            headings.append(rf"\multicolumn{{{len(run)}}}{{{kind}}}{{{_escape(span)}}}")
            rules += rf"\cmidrule(lr){{{start}-{start + len(run) - 1}}}"
        else:
            headings.append("")
        start += len(run)
    return [" & ".join(headings) + r" \\", rules]


def _panel(table: Table, columns: list[int], groups: list[tuple[str, list[Row]]]) -> str:
    def column(width: float, plain: str, ragged: str) -> str:
        wrapped = rf">{{\{ragged}\arraybackslash}}p{{{_LONGEST / 2:g}em}}"
        return wrapped if width > _LONGEST else plain

    names = [table.columns[k] for k in columns]
    layout = "".join(column(width, "l", "raggedright") for width in _stubs(table))
    layout += "".join(column(_width(name), "r", "raggedleft") for name in names)
    lines = [
        rf"\smallskip{{\small\begin{{tabular}}{{{layout}}}",
        r"\toprule",
        *_spans(table, columns),
        " & ".join(map(_escape, [*table.stub, *names])) + r" \\",
        r"\midrule",
    ]
    for heading, group in groups:
        if heading:
            title = rf"\multicolumn{{{len(columns) + 1}}}{{l}}{{\textbf{{{_escape(heading)}}}}}"
            lines += [r"\addlinespace", title + r" \\"]
        for row in blanked(group):
            labels = [rf"\emph{{{x}}}" if row.reference else x for x in map(_label, row.labels)]
            lines.append(" & ".join([*labels, *(_entry(row.entries[k]) for k in columns)]) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}}\smallskip"])
