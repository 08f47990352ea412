"""Text that a notebook displays well, and that is a plain `str` or `list` to everything else.

IPython looks for the methods `_repr_html_` and `_repr_pretty_`, so nothing here imports it.
"""

from __future__ import annotations

import io
import sys
from collections.abc import Iterable
from importlib import import_module
from typing import Any

from yaml.representer import Representer, SafeRepresenter

from mcstudy.report.blocks import Document

_HTML = "mcstudy.report.formats.html"  # imported only to display, since it loads matplotlib

# Every rule is under .mcstudy. Text keeps the theme's colour, and tints are translucent.
_STYLE = """<style>
.mcstudy p { margin: .4em 0; max-width: 60em; text-align: left }
.mcstudy h3 { font-size: 1.1em; font-weight: bold; margin: 1.2em 0 .2em }
.mcstudy .scroll { overflow-x: auto; margin: .8em 0 }
.mcstudy .scroll table { border-collapse: collapse; border-block: 2px solid; margin: 0;
  table-layout: auto; color: inherit; font-variant-numeric: tabular-nums }
.mcstudy .scroll :is(th, td) { padding: .15em .6em; text-align: right; white-space: nowrap }
.mcstudy .scroll :is(tbody th, .stub) { text-align: left }
.mcstudy .scroll thead { border-bottom: 1px solid }
.mcstudy .scroll thead th[colspan] { text-align: center }
.mcstudy .scroll tbody th:not([colspan]) { font-weight: normal }
.mcstudy caption { caption-side: top; text-align: left; font-weight: bold; color: inherit }
.mcstudy .reference { font-style: italic }
.mcstudy :is(.error, .quiet) { opacity: .75 }
.mcstudy :is(.verdict, .note, .caution) { padding: .2em .7em; border-left: 4px solid }
.mcstudy .verdict { border-color: #3b8fd0; background: #3b8fd01a }
.mcstudy .note { border-color: #d99a00; background: #d99a001a }
.mcstudy .caution { border-color: #e0453a; background: #e0453a26; font-weight: bold }
</style>"""


def _let_print(text: str) -> None:
    """If `print` would raise at a letter such as α, as into a pipe on Windows, have it escape."""
    if isinstance(stream := sys.stdout, io.TextIOWrapper) and not stream.closed:
        try:
            text.encode(stream.encoding, stream.errors or "strict")
        except UnicodeEncodeError:
            stream.reconfigure(errors="backslashreplace")


class Text(str):
    """Lines of text, which a notebook displays without quotes, or as HTML if it is a report."""

    report: Document | None = None

    def __init__(self, text: str) -> None:
        _let_print(text)

    def _repr_html_(self) -> str | None:
        return _scoped(import_module(_HTML).fragment(self.report)) if self.report else None

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)  # so a pickle loads without mcstudy


class Sentences(list[str]):
    """Sentences, which a notebook displays as paragraphs."""

    def __init__(self, sentences: Iterable[str]) -> None:
        super().__init__(sentences)
        _let_print("".join(self))

    def _repr_html_(self) -> str:
        return _scoped(import_module(_HTML).verdict(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


# PyYAML goes by the exact type, so `safe_dump` would refuse them.
for _representer in (SafeRepresenter, Representer):
    _representer.add_representer(Text, lambda dumper, x: dumper.represent_str(str(x)))
    _representer.add_representer(Sentences, SafeRepresenter.represent_list)


def _scoped(parts: Iterable[str]) -> str:
    # The other classes keep MathJax 2 and 3 from reading a $ in a user's name as mathematics.
    start = '<div class="mcstudy tex2jax_ignore mathjax_ignore">'
    return "\n".join([start, _STYLE, *parts, "</div>"])
