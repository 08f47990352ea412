"""Dates written as numbers, or that a spreadsheet has turned into numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import pairwise

import numpy as np
import pandas as pd

from mcstudy.market.errors import DataError
from mcstudy.market.reading.dates import is_date, resembles_date, unreadable
from mcstudy.tables.files import Row
from mcstudy.tables.numbers import is_missing, is_number

_NUMBER = re.compile(r"-?[0-9]{1,19}([.,][0-9]+)?([eE]\+?\d\d?)?")
_GROUPED = re.compile(r"[0-9]{1,2}([., '])[0-9]{3}\1[0-9]{3}")
_HASHES = re.compile(r"#+[,;\t]-?\d.*")
_YEAR, _MONTH, _DAY = r"(1[89]\d\d|20\d\d)", r"(0[1-9]|1[0-2])", r"([0-3]\d)"
_DAY_AND_MONTH = r"(0[1-9]|[12]\d|3[01])" * 2
# Spellings that prices do not keep to: the digits before and after the point, and their meaning.
_DISTINCT = (
    ("mm.yyyy", 2, 4, _MONTH + _YEAR, r"\2-\1-01"),
    ("yyyymmdd", 8, 0, _YEAR + _MONTH + _DAY, r"\1-\2-\3"),
    ("digits without separators", 8, 0, _DAY_AND_MONTH + _YEAR, r"\1/\2/\3"),
    ("numbers that have lost a separator", 2, 6, _DAY_AND_MONTH + _YEAR, r"\1/\2/\3"),
    ("numbers that have lost a separator", 4, 4, _DAY_AND_MONTH + _YEAR, r"\1/\2/\3"),
    ("yyyy.mm", 4, 2, _YEAR + _MONTH, r"\1-\2-01"),
    ("yyyy.mmdd", 4, 4, _YEAR + _MONTH + _DAY, r"\1-\2-\3"),
)

Respelt = tuple[list[str], str]


def numeric_dates(cells: Sequence[str], named: bool) -> Respelt | None:
    """The cells with their numbers respelt as dates, and the name of the spelling.

    Unless the column is `named` as dates, only what prices would never look like counts.
    What does not fit stays as it is, to be read or refused as text.
    """
    numbers = {i: n for i, cell in enumerate(cells) if (n := _number(cell)) is not None}
    if not numbers or not (named or all(i in numbers or is_date(c) for i, c in enumerate(cells))):
        return None
    if (found := _respell([*numbers.values()], named)) is None:
        return None
    dates = dict(zip(numbers, found[0], strict=True))
    return [dates.get(i) or cell for i, cell in enumerate(cells)], found[1]


def shaped_like_dates(cells: Sequence[str]) -> bool:
    """Whether a column must be taken for dates, whatever its name and even if unreadable."""
    cells = [*dict.fromkeys(c for c in cells[:: len(cells) // 300 + 1] if not is_missing(c))]
    numbers = [n for cell in cells if (n := _number(cell)) is not None]
    count = sum(resembles_date(cell) for cell in cells if _number(cell) is None)
    if len(numbers) > 7:
        wholes = {n.partition(".")[0] for n in numbers}  # a pegged rate may stay near 1.2020
        if (found := _distinct(numbers, 0.8)) and (len(wholes) > 1 or found[1].startswith("yyyy")):
            count += sum(map(bool, found[0]))
        elif len(wholes) > 1 and (found := _unpadded(numbers)):
            if sorted(found[0]) in (found[0], found[0][::-1]):
                count += len(numbers)
        elif all(re.fullmatch(r"\d{5,6}", n) for n in numbers) and max(map(len, numbers)) == 6:
            padded = [n.zfill(6) for n in numbers]
            forms = ("%y%m%d", "%d%m%y", "%m%d%y")
            tried = [pd.to_datetime(padded, format=form, errors="coerce") for form in forms]
            runs = any(t.is_monotonic_increasing or t.is_monotonic_decreasing for t in tried)
            count += len(numbers) * runs
    return len(cells) > 2 and count > 0.8 * len(cells)


def mend_dates(rows: list[Row], notes: list[str]) -> None:
    """Respell or refuse the damaged cells among dates, whose rows would not pass for data."""
    for row in rows:
        if row.cells[0].startswith("####") and _HASHES.fullmatch(";".join(row.cells[:2])):
            raise DataError(
                f"{row.quoted()} has lost its date or value to a narrow column in a spreadsheet: "
                "widen the column and save the file again."
            )
    sample = rows[:: len(rows) // 100 + 1]
    for j in range(max(len(row.cells) for row in sample)):
        dated = [row for row in sample if is_date(row.cell(j))]
        if len(dated) < max(3, sum(_number(row.cell(j)) is not None for row in sample) / 2):
            continue
        odd = [r for r in rows if len(r.cells) == len(dated[-1].cells) and _number(r.cell(j))]
        found = numeric_dates([row.cell(j) for row in odd], named=True)
        if found and "yyyymm" != found[1] != "years":  # those head a table of their own
            for row, cell in zip(odd, found[0], strict=True):
                row.cells[j] = cell
            notes.append(f"read {len(odd)} date(s) as {found[1]}, first in line {odd[0].line}.")
        for pair in (*pairwise(rows[:50]), *pairwise(rows[-500:])):  # not a title or a footer
            for row, beside in (pair, pair[::-1]):
                cell = row.cell(j)
                if (
                    cell[:1].isdigit()
                    and not (is_date(cell) or is_number(cell))
                    and resembles_date(cell)
                    and is_date(beside.cell(j))
                    and abs(row.line - beside.line) == 1
                    and sum(map(is_number, row.cells)) == sum(map(is_number, beside.cells)) > 0
                ):
                    raise unreadable(cell, row.line)


def _number(cell: str) -> str | None:
    """The number with a decimal point, and without exponent or the noise of floating point."""
    if _GROUPED.fullmatch(cell):
        return re.sub(r"\D", "", cell)
    if not _NUMBER.fullmatch(cell):
        return None
    cell = cell.replace(",", ".").lower()
    if "e" in cell or len(cell.partition(".")[2]) > 11:
        return f"{Decimal(f'{float(cell):.15g}'):f}"
    return cell


def _distinct(cells: list[str], share: float) -> Respelt | None:
    """The spelling that fits the most cells, once their lost zeros are put back."""
    parts = [(a, b.rstrip("0")) for a, _, b in (cell.partition(".") for cell in cells)]
    best, most = None, share * len(cells)
    for spelling, before, after, pattern, form in _DISTINCT:
        fits = re.compile(pattern).fullmatch
        found = [
            fits(a.zfill(before) + b.ljust(after, "0"))
            if len(a) <= before and len(b) <= after
            else None
            for a, b in parts
        ]
        if (count := sum(map(bool, found))) > most:
            best, most = ([m.expand(form) if m else "" for m in found], spelling), count
        if count == len(cells):
            break
    return best


def _respell(cells: list[str], named: bool) -> Respelt | None:
    whole = [re.sub(r"\.0+$", "", cell) for cell in cells]
    x = np.array([float(cell) for cell in cells])
    steps = np.diff(x)
    trusted = named or (len(x) > 2 and ((steps > 0).all() or (steps < 0).all()))
    day = _YEAR + _MONTH + _DAY
    for spelling, pattern, iso, allowed in (
        ("yyyymmdd", day, r"\1-\2-\3", True),
        ("yyyymmddhhmm", day + r"(\d\d)(\d\d)", r"\1-\2-\3 \4:\5", trusted),
        ("yyyymmddhhmmss", day + r"(\d\d)" * 3, r"\1-\2-\3 \4:\5:\6", trusted),
        ("yyyymmddhh", day + r"([01]\d|2[0-4])", r"\1-\2-\3 \4:00", named),
        ("yyyymm", _YEAR + _MONTH, r"\1-\2-01", trusted),
        ("years", _YEAR, r"\1-01-01", trusted),
    ):
        if allowed and all(re.fullmatch(pattern, cell) for cell in whole):
            return [re.sub(pattern, iso, cell) for cell in whole], spelling
    if named and (found := _unpadded(cells) or _distinct(cells, 0.9) or _short(whole, x)):
        return found
    minutes = len(x) > 20 and np.abs(1440 * x - np.round(1440 * x)).max() < 0.02
    serial = x.min() >= 3000 if named else x.min() >= 20_000 and (minutes or (x % 1 == 0).all())
    if trusted and serial and x.max() < 73_000:
        return _since(datetime(1899, 12, 30), np.round(86_400 * x)), "Excel serial numbers"
    for unit, scale in (("s", 1.0), ("ms", 1e3), ("µs", 1e6), ("ns", 1e9)):
        if trusted and 3e8 < np.abs(x).max() / scale < 4.2e9:
            return _since(datetime(1970, 1, 1), x / scale), f"Unix time in {unit}, UTC"
    return None


def _unpadded(cells: list[str]) -> Respelt | None:
    """2020.1 is January or the first quarter beside 2020.2, but October beside 2020.09."""
    if not all(re.fullmatch(_YEAR + r"\.([1-9]|1[0-2])", cell) for cell in cells):
        return None
    years, parts = [cell[:4] for cell in cells], [int(cell[5:]) for cell in cells]
    if max(parts) <= 4 and len(set(years)) > 1:
        return [f"{y}Q{q}" for y, q in zip(years, parts, strict=True)], "year.quarter"
    if 10 not in parts:  # October has lost its zero, and only its neighbours tell it from January
        runs = [i for i, cell in enumerate(cells) if not i or cell != cells[i - 1]] + [len(cells)]
        for k, i in enumerate(runs[:-1]):
            near = {cells[m] for m in runs[:-1][max(k - 1, 0) : k + 2]}
            if parts[i] == 1 and near & {f"{years[i]}.9", f"{years[i]}.11"}:
                parts[i : runs[k + 1]] = [10] * (runs[k + 1] - i)
    return [f"{y}-{m:02}-01" for y, m in zip(years, parts, strict=True)], "year.month"


def _short(whole: list[str], x: np.ndarray) -> Respelt | None:
    """Spellings with two-digit years, and years with a fraction."""
    # Five digits throughout are a serial.
    if max(map(len, whole)) == 6 and all(re.fullmatch(r"\d{3,6}", cell) for cell in whole):
        padded = [cell.zfill(6) for cell in whole]
        if all(cell[2] in "0123" for cell in padded):
            return [f"{c[:2]}/{c[2:4]}/{c[4:]}" for c in padded], "digits without separators"
    if max(len(cell.partition(".")[2]) for cell in whole) == 4:
        found = [re.fullmatch(_DAY_AND_MONTH + r"\.?(\d\d)", f"{100 * v:07.2f}") for v in x]
        if all(found):
            dates = ["/".join(match.groups()) for match in found if match]
            return dates, "numbers that have lost a separator"
    if x.min() >= 1800 and x.max() < 2100:
        if np.abs(12 * x - np.round(12 * x)).max() < 0.061:  # rounded to two decimals at worst
            months = np.round(12 * x).astype(int)
            return [f"{m // 12}-{m % 12 + 1:02}-01" for m in months], "decimal years"
        years = (x // 1 - 1970).astype(int).astype("datetime64[Y]")
        start, end = (y.astype("datetime64[s]").astype(float) for y in (years, years + 1))
        seconds = np.round(start + x % 1 * (end - start))
        return _since(datetime(1970, 1, 1), seconds), "decimal years"
    return None


def _since(epoch: datetime, seconds: np.ndarray) -> list[str]:
    return [(epoch + timedelta(seconds=s)).isoformat() for s in seconds.tolist()]
