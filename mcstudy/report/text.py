"""Numbers, lists and paragraphs as plain text."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence

from rich.cells import cell_len

MISSING = "-"
_LISTED = 8


def clean(text: object) -> str:
    """Users' text on one line, with control characters spelt out."""
    if (line := str(text)).isprintable():
        return line
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in line)


def number(value: float) -> str:
    """Three significant digits."""
    if math.isnan(value):
        return MISSING
    if value == 0 or math.isinf(value):
        return f"{value:g}"
    rounded = float(f"{value:.3g}")
    if 1e-4 <= abs(rounded) < 1e5:
        return f"{rounded:.{max(2 - math.floor(math.log10(abs(rounded))), 0)}f}"
    return f"{value:.2e}"


def percent(share: float) -> str:
    """Never 0% or 100% unless it is exactly so."""
    if math.isnan(share):
        return MISSING
    if 0 < share < 0.001:
        return "<0.1%"
    return ">99.9%" if 0.999 < share < 1 else f"{share:.1%}"


def duration(seconds: float) -> str:
    if math.isnan(seconds):
        return MISSING
    return f"{number(seconds)} s" if seconds >= 1 else f"{number(seconds * 1000)} ms"


def about(value: float) -> str:
    """Two significant digits."""
    if value >= 1e12:
        return "1e12 or more"
    return f"{float(f'{value:.2g}'):,.0f}" if value >= 9.95 else f"{value:.2g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(
    names: Sequence[str], between: str = ", ", last: str = " and ", most: int = _LISTED
) -> str:
    """As in a sentence. The tail of a long list is counted."""
    if len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most:,} more"]
    return last.join(filter(None, [between.join(names[:-1]), *names[-1:]]))


def paragraph(text: str, width: int) -> list[str]:
    return textwrap.wrap(
        clean(text), width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def stack(cells: Sequence[Sequence[str]]) -> list[str]:
    """Join the parts of each cell of a column, so that the parts line up."""
    widths = [max(map(len, parts)) for parts in zip(*cells, strict=True)]
    return [" ".join(map(str.rjust, parts, widths)) for parts in cells]


def padded(cells: Sequence[str], right: bool) -> list[str]:
    texts = [clean(cell) for cell in cells]
    width = max(map(cell_len, texts))
    pads = [" " * (width - cell_len(text)) for text in texts]
    return [p + t if right else t + p for p, t in zip(pads, texts, strict=True)]
