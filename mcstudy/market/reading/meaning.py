"""What a column's numbers mean: their kind and unit, and which stand for a missing value."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from mcstudy.market.errors import DataError
from mcstudy.market.reading.dates import is_date
from mcstudy.tables.files import Row
from mcstudy.tables.names import PRICES, role
from mcstudy.tables.numbers import DecimalHints, is_missing, is_number, parse_numbers

# Whether numbers are prices or returns, in which unit, and what is suspect about them.


def infer_kind(x: np.ndarray, name: str, labels: list[str], percent: bool) -> str:
    """Decide by the column's name where the numbers agree with it, or else by the numbers."""
    says = role(name) or next((r for r in map(role, labels) if r in (*PRICES, "returns")), None)
    positive, negative = np.mean(x > 0), np.mean(x < 0)
    memory = persistence(x)
    logged = re.search(r"(?i)\b(log|ln)", name)
    if says in PRICES and not percent and negative < 0.25 and not logged:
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


# Numbers that stand for a missing value, such as -99.99.

_NINES = [
    float("9" * i + "." + "9" * j) for i in range(2, 13) for j in range(max(1, min(5, 8 - i)))
]
_CODES = np.unique(
    [
        *(sign * code for code in _NINES for sign in (1, -1)),
        *(-float(digit * length) for digit in "678" for length in range(2, 6)),  # as in CRSP
        *(-998, -9998, -999.25, -32767, -32768, -(2**31), 2**31 - 1),
        *(-9, -9.9, -9.99, -9.999, -9.9999, -0.99, -0.999, -0.9999),  # some are codes over 100
    ]
)
_HUGE = 1e20  # fill values such as 1e30 and 9.97e36
_SAYS_MISSING = re.compile(
    r"missing|(\bno|without)[ _]?(data|values?|obs)|(\bnot |un)available|\bn/?a\b|fill[ _]?value"
    r"|fehlend|kein\w* (wert|daten)|manquant|faltante|mancant|ausente",
    re.IGNORECASE,
)
_FIGURE = re.compile(r"(?<![\w.,/-])-?\d+(?:[.,]\d+)*(?:[eE][-+]?\d+)?(?![\w/-])")
_WORD = re.compile(r"[^\W\d]{2}")
_COUNTS = re.compile(r"(?i) (obs|rows|days|months|values|missing values)")
_BEFORE = re.compile(r"(?i)(missing|no_?data)[ _]?(values?|data)?[ :=\"']*$")
_AFTER = re.compile(r"(?i)[\"']? ?(=|means|indicates|denotes|marks|for) (a )?(missing|no data)")
_INTRODUCED = re.compile(
    r"(?i)(\bcode[sd]?( as| is)?|(marked|indicated|denoted|shown|given) (as|by|with))[ :=\"']*$"
)


class Codes(NamedTuple):
    numbers: list[float]
    words: set[str]
    only: bool  # every other number is real


def given_codes(missing: str | float | Iterable[str | float] | None) -> Codes:
    several = isinstance(missing, Iterable) and not isinstance(missing, str)
    items = missing if isinstance(missing, Iterable) and several else [missing]
    texts = {str(item).strip() for item in items if item is not None}
    numbers = [x for text in texts for x in _readings(text)]
    return Codes(numbers, {t for t in texts if not is_number(t)} - {"none"}, "none" in texts)


def _readings(text: str) -> set[float]:
    """The number, with either decimal mark."""
    found = set()
    for mark in ".,":
        with suppress(DataError):
            found.add(float(parse_numbers([text], [0], DecimalHints(mark)).values[0]))
    return {x for x in found if not np.isnan(x)}


def without_words(rows: list[Row], words: set[str]) -> list[Row]:
    if not words:
        return rows
    return [Row(row.line, ["NA" if c in words else c for c in row.cells]) for row in rows]


def declared_codes(rows: list[Row]) -> list[float]:
    """The codes that titles, metadata and footers name as missing values."""
    # A row of data may hold "NA" and a negative number too, so look at the others only.
    remarks = [row for row in rows if _WORD.search(" ".join(row.cells)) and _is_remark(row)]
    texts = [
        " ".join(c for c in row.cells if not is_missing(c) or c.lower() == "missing")
        for row in remarks
    ]
    texts = [text.replace("−", "-") for text in texts]
    found = []
    for i, text in enumerate(texts):
        here = _SAYS_MISSING.search(text)
        # A sentence may run on into the next line.
        if not (here or (i and _SAYS_MISSING.search(texts[i - 1]))):
            continue
        for figure in _FIGURE.finditer(text):
            for x in _readings(figure[0]):
                before, after = text[: figure.start()], text[figure.end() :]
                usual = _is_code(np.array([x]))[0] and (
                    x <= -99 or (here and x > 99 and not _COUNTS.match(after))
                )
                # Any other number must be called the code: "Missing values: 0" is a count.
                called = _INTRODUCED.search(before) or (x < 0 and _BEFORE.search(before))
                if usual or (here and (called or _AFTER.match(after))):
                    found.append(x)
    return found


def _is_remark(row: Row) -> bool:
    first = next(filter(None, row.cells), "")
    if is_number(first) or any(map(is_date, row.cells[:3])):
        return False
    return any(not is_missing(cell) and not is_number(cell) for cell in row.cells)


def _among(x: np.ndarray, codes: Iterable[float]) -> np.ndarray:
    found = np.zeros(len(x), dtype=bool)
    for code in codes:
        # A code may have passed through single precision, or a percent format.
        found |= np.abs(x - code) <= (6e-8 if code % 1 else 1e-14) * abs(code)
    return found


def _is_code(x: np.ndarray) -> np.ndarray:
    return _among(x, _CODES) | (np.abs(x) >= _HUGE)


def find_codes(
    x: np.ndarray, lines: np.ndarray, given: Codes, declared: list[float]
) -> dict[str, np.ndarray]:
    """Where the series, in order of time, holds codes: a mask for each reason to drop a row."""
    found: dict[str, np.ndarray] = {}
    left = np.ones(len(x), dtype=bool)

    def drop(at: np.ndarray, why: str) -> None:
        if (at := at & left).any():
            found[f"with the missing-value code {x[at][0]:.12g} ({why})"] = at
            left[at] = False

    for code in given.numbers:
        drop(_among(x, [code]), "--missing")
    if given.only:
        return found
    for code in declared:
        drop(_among(x, [code]), "as the file says")
    suspect = _is_code(x) & left
    ordinary = left & ~suspect
    if not suspect.any() or (np.abs(x[left]) >= _HUGE / 1e3).mean() > 0.9:
        return found
    for code in np.unique(x[suspect]):
        at = x == code
        if _beyond_doubt(code, int(at.sum()), x[ordinary]):
            drop(at, "--missing none keeps it")
        elif (odd := _out_of_line(code, np.flatnonzero(at), x, np.flatnonzero(ordinary))).size:
            raise DataError(
                f"{code:.12g} in line {lines[odd].min()} is out of line with the other values, and "
                f"may stand for a missing one. Give --missing={code:.12g} to drop the {at.sum()} "
                "row(s) that hold it, or --missing none if it is real."
            )
    return found


def _beyond_doubt(code: float, count: int, rest: np.ndarray) -> bool:
    if len(rest) < 5 or abs(code) < 99:
        return False
    size = np.abs(rest).max()
    if code > 0:
        return bool(code > 10 * size and (code >= 9999 or (code >= 999 and count > 1)))
    if code > -100 and count == 1 and rest.min() <= 0:
        return False  # an asset can lose 99.99% once
    return bool(-code > 3 * size or (rest.min() > 0 and (code <= -999 or count > 1)))


def _out_of_line(code: float, at: np.ndarray, x: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Those of the positions `at` where the series would not have come to this value."""
    rest = x[others]
    if len(rest) < 3:
        return (
            at if code <= -99 or code >= 9999 or (len(rest) and code > 10 * rest.max()) else at[:0]
        )
    low, high = rest.min(), rest.max()
    outside = max(low - code, code - high)
    if persistence(rest) > 0.5 or low == high or 0 < high < 2 * low:
        # A price that really is 999 lies near the prices on either side of it.
        after = np.searchsorted(others, at)
        sides = rest[np.clip([after - 1, after], 0, len(rest) - 1)]
        gap = np.maximum(sides.min(axis=0) - code, code - sides.max(axis=0))
        steps = np.abs(np.diff(rest))
        usual = np.array([steps[max(k - 20, 0) : k + 20].max() for k in after])
        return at[gap > np.maximum(3 * usual, 0.05 * np.abs(sides).min(axis=0))]
    if abs(code) < 10:  # a return may well be -0.99 or -9.99
        return at if outside > (high - low) / (1 if len(at) == 1 else 4) else at[:0]
    heaped = len(at) > 3 * np.unique(rest, return_counts=True)[1].max()
    beyond = outside > (0 if code <= -99 and high < 10 * -code else (high - low) / 4)
    return at if heaped or beyond else at[:0]
