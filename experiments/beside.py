"""A study's figures beside published ones."""

from __future__ import annotations

import math
from decimal import Decimal

import pandas as pd
import xarray as xr
from common import HERE

from mcstudy import Status
from mcstudy.protocols import FLAGS
from mcstudy.report.digits import with_error
from mcstudy.report.text import duration, percent

LEGEND = (
    "Our figures carry their Monte Carlo errors in brackets. ✓ marks a published figure within "
    "three standard errors of ours (of both studies together, plus its rounding), ✗ one that is "
    "not, and ? a comparison that huge estimates or a wide margin make meaningless."
)


def printed(name: str, experiment: str) -> pd.DataFrame:
    """Published figures as text, which keeps their rounding."""
    table = pd.read_csv(HERE / "published" / f"{name}.csv", comment="#", dtype=str)
    return table[table["experiment"] == experiment].fillna("")


def ours(cell: xr.Dataset, measure: str, factor: float = 1.0) -> str:
    return with_error(factor * cell[measure].item(), factor * cell[f"{measure}_mcse"].item())


def verdict(value: float, mcse: float, theirs: str, meaningful: bool = True) -> str:
    """The published figure with its mark. Both studies have the same number of replications."""
    if not theirs:
        return "–"
    rounding = 0.5 * 10.0 ** min(int(Decimal(theirs).as_tuple().exponent), 99)
    rounding = 5e-4 if theirs == "0" else rounding
    allowed = 3 * math.sqrt(2) * mcse
    agrees = abs(value - float(theirs)) <= allowed + rounding
    if agrees and allowed > 0.5 * abs(float(theirs)) > 0.1:
        meaningful = False  # so wide a margin would let almost anything agree
    return f"{theirs} {'?' if not meaningful else '✓' if agrees else '✗'}"


def against(cell: xr.Dataset, measure: str, theirs: str, factor: float = 1.0) -> str:
    # Means of heavy-tailed estimates rest on a few samples, and so do their Monte Carlo errors.
    wild = measure in ("bias", "rmse", "empirical_se") and cell["rmse"] > 30 * cell["mad"]
    value, mcse = (factor * cell[name].item() for name in (measure, f"{measure}_mcse"))
    return verdict(value, mcse, theirs, not wild)


def tally(table: pd.DataFrame, column: str) -> str:
    marks = table[column].str[-1]
    return f"{(marks == '✓').sum()} of {marks.isin(['✓', '✗', '?']).sum()}"


def fit_counts(ds: xr.Dataset, dims: list[str]) -> pd.DataFrame:
    """How the fits ended, summed over everything but `dims`."""
    others = [dim for dim in ds["status"].dims if dim not in dims]
    done = ds["status"] != FLAGS[Status.PENDING]
    boundary = ds["status"] == FLAGS[Status.BOUNDARY]
    counts = xr.Dataset(
        {
            "fits": done.sum(others),
            "boundary": boundary.sum(others),
            "failed": (done & ~boundary & (ds["status"] != FLAGS[Status.OK])).sum(others),
            "CPU time a fit": ds["seconds"].mean(others),
        }
    )
    table = counts.to_dataframe(dims).query("fits > 0").reset_index()
    table["boundary"] = [
        f"{k:,} ({percent(k / n)})" for k, n in zip(table.boundary, table.fits, strict=True)
    ]
    table["CPU time a fit"] = table["CPU time a fit"].map(duration)
    return table
