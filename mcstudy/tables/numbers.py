"""Numbers as people write them. The decimal mark is decided for a whole column."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mcstudy.tables import DataError


class NumericCell(str):
    """A workbook's numeric cell: its point is a decimal point, whatever the locale."""


_MISSING = re.compile(
    r"[-–—.?]*|#?n[./]?[acdv]\.?|#n/a .*|nan|nat|null|none|nil|missing|<na>|\\n|k\.a\.|#[\w/]+[!?]",
    re.IGNORECASE,
)
_CURRENCY = (
    r"[A-Z]{0,2}[$€£¥₹₩₽₺₿¢元円]|USD|EUR|GB[PpX]|JPY|CHF|CAD|AUD|NZD|CNY|HKD|SGD|INR|KRW|BRL|MXN"
    r"|[SND][EOK]K|PLN|CZK|HUF|RUB|TRY|ZAR|USDT|BTC|S?Fr\.?|kr\.?|Rs\.?|zł|Kč"
)
_NUMBER = re.compile(
    rf"(?P<a>[-+(]?) ?(?P<before>{_CURRENCY})? ?(?P<b>[-+(]?) ?"
    r"(?P<digits>\d(?:[\d.,' ]*\d)?\.?|[.,]\d+)(?P<power>[eE][-+]?\d+)?(?P<size>[kKMB])?"
    rf"(?P<c>\)?) ?(?P<after>%|{_CURRENCY})?(?P<d>[-)]?)"
)
_PLAIN = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?")
_BARE_CODE = re.compile(r"(-99|999)9{0,10}([.,](99?|00?))?")
_SPELLING = str.maketrans("−–’‘´`\xa0\u202f\u2009", "--''''   ", "\u200b\u200e\u200f")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_SIGNS = {"": 1, "+": 1, "-": -1, "()": -1}
_SIZES = {None: 1, "k": 1e3, "K": 1e3, "M": 1e6, "B": 1e9}
_VALID = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}([{group}' ]\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}})"
        rf"({re.escape(mark)}\d*)?"
    )
    for mark, group in ((".", ","), (",", r"\."))
}


class DecimalHints(NamedTuple):
    """What may settle a column's decimal mark, beside its own cells."""

    given: str | None  # by the user
    others: Sequence[str] = ()  # cells of the file's other columns
    delimiter: str | None = None


class Numbers(NamedTuple):
    values: np.ndarray  # NaN where the cell says that the value is missing
    percent: bool
    decimal: str


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell) or _marks(cell))


def _match(cell: str) -> re.Match[str] | None:
    if len(cell) > 60:
        return None
    if not cell.isascii():
        cell = cell.translate(_SPELLING).translate(_FULL_WIDTH)
    # Spreadsheets protect text as '123 or ="123".
    match = _NUMBER.fullmatch(cell.lstrip("'=").strip("\"' "))
    return match if match and "".join(match.group("a", "b", "c", "d")) in _SIGNS else None


def _marks(cell: str) -> str:
    """The decimal marks with which the cell is a number."""
    match = _match(cell)
    return "".join(m for m in ".," if _VALID[m].fullmatch(match["digits"])) if match else ""


def _evidence(cells: Iterable[str]) -> dict[str, str]:
    """For each decimal mark, a cell that can be read with that mark alone."""
    found: dict[str, str] = {}
    for cell in cells:
        if not isinstance(cell, NumericCell) and len(marks := _marks(cell)) == 1:
            found.setdefault(marks, cell)
    return found


def _decimal(cells: Sequence[str], hints: DecimalHints) -> str:
    found = _evidence(cells)
    if len(found) == 2:
        raise DataError(
            f"the column mixes decimal marks, as in {found['.']!r} and {found[',']!r}: "
            "make them alike."
        )
    if found:
        return next(iter(found))
    doubtful = [
        c for c in cells if not isinstance(c, NumericCell) and _marks(c) and set(c) & set(".,")
    ]
    if not doubtful:
        return "."
    if len(found := _evidence(hints.others)) == 1:
        return next(iter(found))
    # Between commas a point is the decimal mark, unless 998 stands beside 1.002.
    if hints.delimiter == "," and not any("," in c or re.fullmatch(r"\d{3}", c) for c in cells):
        return "."
    raise DataError(
        f"{doubtful[0]!r} could hold a decimal mark or a thousands separator. "
        "Give the decimal mark: --decimal . or --decimal ,"
    )


def parse_with_codes(cells: Sequence[str], lines: Sequence[int], hints: DecimalHints) -> Numbers:
    """Read a column in which a code such as -99.99 may lack the others' unit or decimal mark."""
    try:
        return parse_numbers(cells, lines, hints)
    except DataError:
        codes = {i: cell for i, cell in enumerate(cells) if _BARE_CODE.fullmatch(cell)}
        if not codes:
            raise
    rest = ["" if i in codes else cell for i, cell in enumerate(cells)]
    others = [cell for cell in hints.others if not _BARE_CODE.fullmatch(cell)]
    found = parse_numbers(rest, lines, hints._replace(others=others))
    found.values[list(codes)] = [float(cell.replace(",", ".")) for cell in codes.values()]
    return found


def parse_numbers(cells: Sequence[str], lines: Sequence[int], hints: DecimalHints) -> Numbers:
    """Read a column. `lines` are its cells' places in the file, for a message."""
    decimal = hints.given or _decimal(cells, hints)
    values = np.full(len(cells), np.nan)
    units: dict[str, int] = {}
    for i, cell in enumerate(cells):
        if is_missing(cell):
            continue
        mark, match = "." if isinstance(cell, NumericCell) else decimal, _match(cell)
        if not match or not _VALID[mark].fullmatch(match["digits"]):
            hint = (
                f" with --decimal {mark}" if is_number(cell) else ": correct it or leave it empty"
            )
            raise DataError(f"line {lines[i]}: {cell[:60]!r} is not a number{hint}.")
        digits = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(",", ".")
        sign = _SIGNS["".join(match.group("a", "b", "c", "d"))]
        values[i] = value = sign * float(digits + (match["power"] or "")) * _SIZES[match["size"]]
        if not math.isfinite(value):
            raise DataError(f"line {lines[i]}: {cell!r} is too large a number.")
        if value:
            units.setdefault(match["before"] or match["after"] or "", i)
    if len(units) > 1 and "%" not in units:
        units.pop("", None)  # accountants put the currency on the first row only
    if len(units) > 1:
        i, j = list(units.values())[:2]
        raise DataError(
            f"the column mixes units: {cells[i]!r} in line {lines[i]}, "
            f"{cells[j]!r} in line {lines[j]}."
        )
    return Numbers(values, "%" in units, decimal)
