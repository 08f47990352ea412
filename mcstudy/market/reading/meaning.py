"""Whether numbers are prices or returns, in which unit, and what is suspect about them."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from mcstudy.market.errors import DataError
from mcstudy.tables.names import PRICES, role


def infer_kind(x: np.ndarray, name: str, labels: list[str], percent: bool) -> str:
    """Decide by the column's name where the numbers agree with it, or else by the numbers."""
    says = role(name) or next((r for r in map(role, labels) if r in (*PRICES, "returns")), None)
    positive, negative = np.mean(x > 0), np.mean(x < 0)
    memory = persistence(x)
    if (
        says in PRICES
        and not percent
        and negative < 0.25
        and not re.search(r"(?i)\b(log|ln)", name)
    ):
        return "prices"
    if says == "returns" and negative and positive and (len(x) < 30 or memory < 0.7):
        return "returns"
    if says in (None, "label", "counter", "date") and len(x) >= 5:
        # A random walk's autocorrelation falls short of 1 by about 5 / n.
        if positive == 1 and not percent and memory > np.clip(1 - 20 / len(x), 0.5, 0.9):
            return "prices"
        if min(positive, negative) >= 0.25 and memory < 0.3 + 1 / np.sqrt(len(x)):
            return "returns"
    raise DataError(
        f"cannot tell what {name!r} holds. Give --kind prices, --kind returns, "
        "or --kind values to fit the numbers as they are."
    )


def persistence(x: np.ndarray) -> float:
    """The first autocorrelation of the ranks, from von Neumann's ratio; outliers do not move it."""
    ranks = pd.Series(x).rank().to_numpy()
    return float(1 - np.mean(np.diff(ranks) ** 2) / (2 * ranks.var())) if np.ptp(ranks) else 0.0


def infer_unit(x: np.ndarray, name: str, percent: bool, cautions: list[str]) -> str:
    if percent or re.search(r"(?i)%|percent|prozent", name):  # pandas' pct_change gives fractions
        return "percent"
    with np.errstate(over="ignore", invalid="ignore"):
        spread = float(x.std())
    if not (spread < 0.1 or 0.2 <= spread < 30):
        raise DataError(
            f"returns with a standard deviation of {spread:.3g} have no obvious unit. "
            "Give --unit percent or --unit fraction, or --kind values."
        )
    unit, words = ("fraction", "fractions") if spread < 0.1 else ("percent", "in percent")
    cautions.append(
        f"assumed that the returns are {words}, from their standard deviation of {spread:.3g} "
        "(--unit)."
    )
    return unit


def suspicions(series: pd.Series, kind: str) -> list[str]:
    x = series.to_numpy()
    found: list[str] = []
    if kind == "values":
        return found

    def at(i: int) -> str:
        label = series.index[i]
        return str(label.date()) if isinstance(label, pd.Timestamp) else f"value {i + 1}"

    zero = np.r_[False, x[1:] == x[:-1]] if kind == "prices" else x == 0
    edges = np.flatnonzero(np.diff(np.r_[False, zero, False]))
    runs = edges[1::2] - edges[::2]
    if runs.size and (runs.max() > 1 or zero.sum() > max(2, len(x) / 100)):
        found.append(
            f"{zero.sum()} returns are zero; the longest run is {runs.max()}, from "
            f"{at(edges[::2][runs.argmax()])}. Holidays may repeat the previous price; "
            "--zeros drop leaves them out."
        )
    if kind == "prices":
        low, high = np.minimum(x[1:], x[:-1]), np.maximum(x[1:], x[:-1])
        if (jumps := np.flatnonzero((low > 0) & (high / 8 > low))).size:
            i = int(jumps[0])
            found.append(
                f"the price moves more than eightfold {jumps.size} time(s), first at {at(i + 1)} "
                f"({x[i]:g} to {x[i + 1]:g}): a split, a change of unit or a misprint?"
            )
    if isinstance(series.index, pd.DatetimeIndex) and len(x) > 2:
        gaps = np.diff(series.index.to_numpy()) / np.timedelta64(1, "D")
        if gaps.max() > max(20, 5 * np.median(gaps)):
            found.append(f"no data for {gaps.max():.0f} days after {at(int(gaps.argmax()))}.")
    return found
