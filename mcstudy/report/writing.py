"""A study's report: as text for a terminal or a log, or as a file."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcstudy.analysis.cells import Cell, cells, measured_cells
from mcstudy.analysis.datasets import reader_of
from mcstudy.analysis.reading import Reader
from mcstudy.report.document import document
from mcstudy.report.formats import terminal
from mcstudy.report.layout import Layout, arranged
from mcstudy.report.notebook import Text
from mcstudy.study.errors import StudyError, unknown

if TYPE_CHECKING:
    import xarray as xr


# The table of a study's results, for a terminal or a log.


def table(
    ds: xr.Dataset,
    width: int = 100,
    measures: Sequence[str] | None = None,
    *,
    rank_by: str | None = None,
) -> str:
    """Lay out a study's results as text: the verdict, and then the measures.

    A case is a scenario at one n. Up to four get a section each, and more get a row each. The
    measures are computed from the fits, so they agree with each other during a run too.

    Parameters
    ----------
    ds : xarray.Dataset
        A study's results, a part of them such as `ds.sel(n=100)`, or what `summarize` returns.
    width : int, default 100
        The characters in a line.
    measures : list of str, optional
        Those to show, in order; by default the usual ones that apply. `["full"]` adds the bias and
        root mean squared error of weakly identified parameters.
    rank_by : str, optional
        The verdict's criterion, as `by` in `mcstudy.rank`; by default the study's.

    Returns
    -------
    str
        A notebook displays it as HTML.

    Examples
    --------
    >>> import pandas as pd
    >>> from mcstudy import from_table, report
    >>> frame = pd.DataFrame({"replication": range(4), "estimate": [0.9, 1.1, 1.3, 1.5]})
    >>> ds = from_table(frame.assign(estimator="mean"), truth={"mu": 1})
    >>> print(report.table(ds, measures=["bias", "rmse"]))  # doctest: +ELLIPSIS
    mean has an RMSE of 0.30 for mu.
    ...
    bias (RMSE)            mu
    -------------------------
    mean          0.20 (0.30)
    ...
    """
    reader = reader_of(ds, rank_by=rank_by)
    return _text(reader, cells(reader), width, measures)


def stored_table(reader: Reader, width: int = 100, measures: Sequence[str] | None = None) -> str:
    """`table`, from summaries that are up to date."""
    return _text(reader, measured_cells(reader), width, measures)


def _text(reader: Reader, found: list[Cell], width: int, measures: Sequence[str] | None) -> str:
    report = document(reader, found, measures, terminal.medium(width, dense=True))
    text = Text(terminal.lay_out(report, width))
    text.report = report
    return text


def arranged_table(
    ds: xr.Dataset, width: int, measures: Sequence[str] | None, layout: Layout
) -> str:
    """The one table that `write` makes of a layout, as text."""
    return terminal.lay_out_table(arranged(reader_of(ds), measures, layout), width)


# A report as a file, in the format that its ending names.

_FORMATS = {".md": "markdown", ".tex": "latex", ".csv": "csv", ".html": "html"}


def write(
    ds: xr.Dataset,
    path: str | os.PathLike[str],
    measures: Sequence[str] | None = None,
    *,
    rank_by: str | None = None,
    rows: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    labels: Mapping[Any, str] | None = None,
    digits: int | Mapping[str, int] | None = None,
    caption: str | None = None,
    mcse: bool | None = None,
) -> None:
    """Write a study's report, or one table for a paper, as a Markdown, LaTeX, CSV or HTML file.

    Any argument from `rows` on asks for the one table. It has the figures of `frame`, and a note on
    the replications and the failed fits.

    Parameters
    ----------
    ds : xarray.Dataset
        A study's results.
    path : str or path
        It ends in `.md`, `.tex`, `.csv` or `.html`. An existing file is replaced.
    measures : list of str, optional
        Those to show, as in `table`.
    rank_by : str, optional
        The verdict's criterion, as in `table`.
    rows, columns : list of str, optional
        The table's axes, as in `frame`.
    labels : mapping, optional
        New names, as in `frame`. They are text, never markup.
    digits : int or mapping, optional
        The number of decimals, or measure -> that. By default a figure is rounded to its Monte
        Carlo error, and in CSV not at all.
    caption : str, optional
        The table's caption, as text.
    mcse : bool, optional
        False leaves out the Monte Carlo errors, and notes the largest.

    Raises
    ------
    StudyError
        If the ending, a measure or an axis is unknown, or the file cannot be written.
    """
    path = Path(path)
    if (ending := path.suffix.lower()) not in _FORMATS:
        raise unknown("file ending", path.suffix, _FORMATS)
    if not os.path.isdir(path.parent):  # noqa: PTH112 (never raises); said before a slow page
        raise StudyError(f"cannot write to {path}: there is no folder {path.parent}.")
    # Imported late, since only the page needs matplotlib.
    writer = import_module(f"mcstudy.report.formats.{_FORMATS[ending]}")
    # This reads all that it needs, so a store that fails leaves the file alone.
    reader = reader_of(ds, rank_by=rank_by)
    if (layout := Layout(rows, columns, labels, digits, caption, mcse)) == Layout():
        pieces = writer.render(reader, measures)
    else:
        pieces = writer.render_table(
            arranged(reader, measures, layout, ending == ".csv"), path.stem
        )
    try:
        with path.open("w", encoding="utf-8") as file:
            file.writelines(pieces)
    except OSError as error:
        raise StudyError(f"cannot write to {path}: {error.strerror or error}.") from error
