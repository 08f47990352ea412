"""The table of a study's results, for a terminal or a log."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from mcstudy.analysis.cells import Cell, cells, measured_cells
from mcstudy.analysis.criteria import check_name
from mcstudy.analysis.datasets import reader_of
from mcstudy.analysis.reading import Reader
from mcstudy.report.document import document
from mcstudy.report.formats import terminal

if TYPE_CHECKING:
    import xarray as xr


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
    reader = reader_of(ds, rank_by=check_name(rank_by))
    return _text(reader, cells(reader), width, measures)


def stored_table(reader: Reader, width: int = 100, measures: Sequence[str] | None = None) -> str:
    """`table`, from summaries that are up to date."""
    return _text(reader, measured_cells(reader), width, measures)


def _text(reader: Reader, found: list[Cell], width: int, measures: Sequence[str] | None) -> str:
    medium = terminal.medium(width, dense=True)
    return terminal.lay_out(document(reader, found, measures, medium), width)
