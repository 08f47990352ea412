"""A report as a file, in the format that its ending names."""

from __future__ import annotations

import os
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from mcstudy.analysis.criteria import check_name
from mcstudy.analysis.datasets import reader_of
from mcstudy.study.errors import StudyError, unknown

if TYPE_CHECKING:
    import xarray as xr

_FORMATS = {".md": "markdown", ".tex": "latex", ".csv": "csv", ".html": "html"}


def write(
    ds: xr.Dataset,
    path: str | os.PathLike[str],
    measures: Sequence[str] | None = None,
    *,
    rank_by: str | None = None,
) -> None:
    """Write a study's report as a Markdown, LaTeX, CSV or HTML file.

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

    Raises
    ------
    StudyError
        If the ending is unknown, or the file cannot be written.
    """
    path = Path(path)
    if (ending := path.suffix.lower()) not in _FORMATS:
        raise unknown("file ending", path.suffix, _FORMATS)
    if not os.path.isdir(path.parent):  # noqa: PTH112 (never raises); said before a slow page
        raise StudyError(f"cannot write to {path}: there is no folder {path.parent}.")
    # Imported late, since only the page needs matplotlib.
    render = import_module(f"mcstudy.report.formats.{_FORMATS[ending]}").render
    # This reads all that it needs, so a store that fails leaves the file alone.
    pieces = render(reader_of(ds, rank_by=check_name(rank_by)), measures)
    try:
        with path.open("w", encoding="utf-8") as file:
            file.writelines(pieces)
    except OSError as error:
        raise StudyError(f"cannot write to {path}: {error.strerror or error}.") from error
