"""Dates in words or as numbers. The order of day and month is decided for a whole column."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from mcstudy.market.errors import DataError
from mcstudy.tables.files import Row
from mcstudy.tables.names import fold
from mcstudy.tables.numbers import is_missing, is_number

# The hour that a local clock shows twice when summer time ends.

_HOUR = 3_600_000_000  # µs
_ZONES = (  # one for each rule
    "Europe/London Europe/Berlin Europe/Helsinki Europe/Moscow Europe/Istanbul America/New_York "
    "America/Mexico_City America/Sao_Paulo America/Santiago Australia/Sydney Pacific/Auckland "
    "Asia/Jerusalem Africa/Cairo"
)


def _unfold(
    times: pd.DatetimeIndex, summer: Sequence[bool | None], notes: list[str]
) -> pd.DatetimeIndex:
    """Stamp the second pass of each repeated hour in the microseconds after the first.

    The times then sort as they happened, and all others stay as the file has them. `summer` is
    what each row's zone says, if anything.
    """
    t = times.as_unit("us").asi8.copy()
    steps = np.diff(t)
    if not steps.any() or np.median(np.abs(steps[steps != 0])) > _HOUR:
        return times
    way = -1 if (steps < 0).sum() > (steps > 0).sum() else 1
    forward, zones = t[::way], np.array(summer, dtype=float)[::way]
    named = (zones == 0).any() and (zones == 1).any()
    passes = [*(_by_zone(forward, zones) if named else _by_order(forward))]
    for last, rows in passes:
        forward[rows] = last + 1 + np.arange(len(rows))
    if passes:
        notes.append(
            f"the clock goes back {len(passes)} time(s), first on "
            f"{pd.Timestamp(passes[0][0], unit='us').date()}: kept the repeated hour in its order."
        )
    return pd.DatetimeIndex(t.astype("datetime64[us]"))


def _by_zone(t: np.ndarray, summer: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    days = t // (24 * _HOUR)
    for day in np.intersect1d(days[summer == 1], days[summer == 0]):
        last = t[(days == day) & (summer == 1)].max()
        rows = np.flatnonzero((summer == 0) & (t <= last) & (t > last - _HOUR))
        if rows.size:
            yield last, rows[np.argsort(t[rows], kind="stable")]


def _by_order(t: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    steps = np.diff(t)
    around = np.abs(np.r_[_HOUR, steps, _HOUR])
    hourly = (steps == 0) & (around[:-2] >= _HOUR) & (around[2:] >= _HOUR)
    for i in np.flatnonzero(hourly | ((steps < 0) & (steps > -_HOUR))):
        if _shown_twice(int(t[i + 1])):
            later = t[i + 1 :]
            beyond = (later > t[i]) | (later < later[0])
            yield t[i], i + 1 + np.arange(beyond.argmax() if beyond.any() else len(later))


def _shown_twice(microseconds: int) -> bool:
    time = datetime(1970, 1, 1) + timedelta(microseconds=microseconds)
    return any(
        zone.utcoffset(at) > zone.utcoffset(at.replace(fold=1))  # type: ignore[operator]
        for zone in map(ZoneInfo, _ZONES.split())
        for at in (time, time - timedelta(seconds=1))  # a stamp may mark the end of its period
    )


ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_MONTH_NAMES = (  # English, German, French, Spanish, Italian, Portuguese, Dutch, Turkish, Polish
    "january januar janner janvier enero gennaio janeiro januari ocak styczen",
    "february februar fevrier febrero febbraio fevereiro februari subat luty",
    "march marz maerz mrz mars marzo marco maart mrt mart marzec",
    "april avril abril aprile nisan kwiecien",
    "may mai mayo maggio maio mei mayis maj",
    "june juni juin junio giugno junho haziran czerwiec",
    "july juli juillet julio luglio julho temmuz lipiec",
    "august aout agosto augustus agustos sierpien",
    "september septembre septiembre settembre setembro eylul wrzesien",
    "october oktober octobre octubre ottobre outubro ekim pazdziernik",
    "november novembre noviembre novembro kasim listopad",
    "december dezember decembre diciembre dicembre dezembro aralik grudzien",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"  # juin or juillet
}
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|mo|di|mi|do|fr|sa|so|mittwoch"
    r"|(mon|diens|donners|frei|sams|sonn)tag|st|nd|rd|th|er|de|of|at|m|t"
)
_TIME = re.compile(
    r"(?<!\d)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\b\.?)?"
    r" ?(?:z|utc|gmt|[ecmp][sd]?t|[cewm]es?[tz]|[bijk]st|ae?[sd]t|hkt|msk|uhr)?"
    r" ?(?:([-+])(\d\d?):?(\d\d)?)?(?: ?\(.*\)| [a-z]+/\w+)?",
    re.IGNORECASE,
)
_UNTIL = re.compile(r" (?:-|to|bis|au?) |\s*(?:[–—~]|--)\s*|[-/](?=\d{4}-\d\d-|\d\d\.\d\d\.\d)")
_SUMMER = re.compile(
    r"(?<![a-z/])(?:([cewm]es[tz]|[ecmp]dt|bst|ae?dt)|[cewm]e[tz]|[ecmp]st|gmt|ae?st)\b(?!/)"
)
_RESEMBLING = re.compile(
    r"(?<!\d)(\d\d?[-./ ]+\w+[-./, ]+(19|20)\d\d"
    r"|(19|20)\d\d([-./ ]\w+[-./ ]|[-_ :]?[wmqhs]|[-/_:年])\d\d?"
    r"|\d\d?[-./]\w+[-./]\d\d)(?!\d)|^\d\d?[-/月]\d\d?\b|^\d\d?\.\d\d?\.$"
    r"|^[^\W\d]{3,}[-./ ]+(\d\d?,? )?(19|20)\d\d$|^(q|[ck]?w)\d\d?[-/ ']+\d\d(\d\d)?$"
)
_OPTIONS = "Correct it, or give another --date-column (none takes the rows as oldest first)"


class _Parts(NamedTuple):
    readings: dict[str, tuple[int, int, int]]  # order -> year, month, day; "" if it has but one
    seconds: float
    offset: float
    named: bool  # the month is a word
    summer: bool | None  # what the name of the zone says


def is_date(cell: str) -> bool:
    """Whether the cell has the shape of a date. Plain numbers do not."""
    return _parts(cell) is not None


def _resembles_date(cell: str) -> bool:
    """Whether the cell is meant as a date, though perhaps not one that can be read."""
    text = fold(cell[:120])
    yearless = re.fullmatch(r"\d\d?[-./ ]*([a-z]+)\.?|([a-z]+)[-./ ]+\d\d?", text)
    month = yearless and (yearless[1] or yearless[2]) in _MONTHS
    return bool(month or _RESEMBLING.search(text) or is_date(cell))


def time_of_day(cell: str) -> str | None:
    """The time in a cell without a date; of an interval, its start."""
    times = [cell] if _TIME.fullmatch(cell) else _UNTIL.split(cell, maxsplit=1)
    return times[0] if all(map(_TIME.fullmatch, times)) else None


@lru_cache(maxsize=1 << 16)
def _parts(cell: str) -> _Parts | None:
    """A date, or the start of an interval."""
    if len(cell) > 120:
        return None
    text = fold(cell).strip("'\"=")
    for mark in _UNTIL.finditer(text):
        start, end = _instant(text[: mark.start()].lstrip("[")), text[mark.end() :]
        timed = ":" in text[: mark.start()]
        if start and (_instant(end.rstrip("[]")) or (timed and _TIME.fullmatch(end))):
            return start
    return _instant(text)


def _instant(text: str) -> _Parts | None:
    seconds, offset, summer = 0.0, 0.0, None
    text = re.sub(r"(?<= 02)[ab](?=:)", "", text)  # the two passes of the repeated hour
    if time := _TIME.search(text):
        hour, minute, second = int(time[1]), int(time[2]), float((time[3] or "0").replace(",", "."))
        if hour > 24 or minute > 59 or second >= 61:
            return None
        if time[4]:
            hour = hour % 12 + (12 if time[4] == "p" else 0)
        seconds = 3600 * hour + 60 * minute + second
        if zone := _SUMMER.search(time[0]):
            summer = bool(zone[1])
        if time[5]:
            offset = int(time[5] + "1") * (3600 * int(time[6]) + 60 * int(time[7] or 0))
        text = f"{text[: time.start()]} {text[time.end() :]}".strip()
        text = re.sub(r"^(\d{4})(\d\d)(\d\d)t?$", r"\1-\2-\3", text)
    elif stamp := re.fullmatch(r"(\d{4})(\d\d)(\d\d)[t ](\d\d)(\d\d)(\d\d)z?", text):
        return _parts("{}-{}-{} {}:{}:{}".format(*stamp.groups()))
    elif re.fullmatch(r"\d{4}[.,]\d+|\d+[.,]\d{4}|\d{1,3}([. ,]\d{3})+([.,]\d+)?", text):
        return None
    readings, named = _readings(re.sub("[年月日년월일]", " ", text))
    return _Parts(readings, seconds, offset, named, summer) if readings else None


def _readings(text: str) -> tuple[dict[str, tuple[int, int, int]], bool]:
    if quarter := re.fullmatch(r"(?=.*(\d{4}))(?:\d{4}[- ]?q([1-4])|q([1-4])[- /]\d{4})", text):
        return {"": (int(quarter[1]), 3 * int(quarter[2] or quarter[3]) - 2, 1)}, False
    if re.search(r"[^a-z0-9 .,/'-]|^-", text):
        return {}, False
    words = [w for w in re.findall(r"[a-z]+", text) if not _FILLER.fullmatch(w)]
    fields = re.findall(r"[0-9]+", text)
    shape = "".join("d" if len(f) <= 2 else "Y" if len(f) == 4 else "?" for f in fields)
    n = [*map(int, fields)]
    if not words:
        if shape == "Ydd":
            return {"": (n[0], n[1], n[2])}, False
        if shape in ("Yd", "dY") and re.search("[-/m]", text):
            return {"": (max(n), min(n), 1)}, False
        if shape in ("ddY", "ddd"):
            orders = {"dmy": (n[2], n[1], n[0]), "mdy": (n[2], n[0], n[1])}
            return orders | ({"ymd": (n[0], n[1], n[2])} if shape == "ddd" else {}), False
    elif len(words) == 1 and (month := _MONTHS.get(words[0])):
        if shape in ("Yd", "dY"):
            return {"": (max(n), month, min(n))}, True
        if shape == "Y":
            return {"": (n[0], month, 1)}, True
        if shape == "dd":
            day_first = (n[1], month, n[0])
            return {"dmy": day_first, "mdy": day_first, "ymd": (n[0], month, n[1])}, True
    return {}, False


def _unreadable(cell: str, line: int) -> DataError:
    return DataError(f"line {line}: {cell[:60]!r} is not a date in any --date-order. {_OPTIONS}.")


def parse_dates(
    cells: Sequence[str], lines: Sequence[int], order: str | None, notes: list[str]
) -> pd.DatetimeIndex:
    """Read a column of dates, as the local clock showed them."""
    parts = []
    for cell, line in zip(cells, lines, strict=True):
        if (part := _parts(cell)) is None:
            raise _unreadable(cell, line)
        parts.append(part)
    ambiguous = [p for p in parts if "" not in p.readings]
    orders = [o for o in ([order] if order else ORDERS) if all(o in p.readings for p in ambiguous)]
    if not orders:
        raise DataError(f"the dates, such as {cells[0]!r}, are not in --date-order {order}.")
    tried = {o: _days(parts, o) for o in (orders if ambiguous else orders[:1])}
    valid = {o: days for o, days in tried.items() if len(days) == len(parts)}
    if not valid:
        best = max(tried, key=lambda o: len(tried[o]))
        i, how = len(tried[best]), f" in --date-order {best}" if ambiguous else ""
        raise DataError(f"line {lines[i]}: {cells[i]!r} is not a valid date{how}. {_OPTIONS}.")
    order = _choose(valid, all(p.named for p in ambiguous), cells)
    if ambiguous:
        short = any(p.readings[order][0] < 100 for p in ambiguous)
        years = f", with two-digit years up to {date.today().year + 1}" if short else ""
        notes.append(f"read the dates {ORDERS[order]}{years}.")
    _refuse_swapped(valid[order], cells)
    days = pd.DatetimeIndex(np.array(valid[order], dtype="datetime64[us]"))
    seconds, offsets = np.array([(p.seconds, p.offset) for p in parts]).T
    summer = [p.summer for p in parts]
    lengths = -(seconds + offsets) % 86_400
    mostly_equal = np.mean(lengths == np.median(lengths)) > 0.7
    if len(set(offsets)) > 2 and offsets.max() <= 0 and mostly_equal:
        offsets = np.zeros_like(offsets)  # 13:00-14:00 is an interval
    if np.ptp(offsets) and seconds.any() and days.nunique() < len(days) / 2:
        seconds = seconds - offsets  # the local clock repeats an hour each autumn
        notes.append("converted the times to UTC.")
        return days + np.round(1e6 * seconds).astype("timedelta64[us]")
    return _unfold(days + np.round(1e6 * seconds).astype("timedelta64[us]"), summer, notes)


def _days(parts: list[_Parts], order: str) -> list[date]:
    """The dates, up to the first that does not exist."""
    days, latest = [], date.today().year + 1
    for part in parts:
        year, month, day = part.readings.get("") or part.readings[order]
        try:
            days.append(date(latest - (latest - year) % 100 if year < 100 else year, month, day))
        except ValueError:
            break
    return days


def _is_ordered(dates: list[date] | list[str]) -> bool:
    """Oldest first, or newest first."""
    return sorted(dates) in (dates, dates[::-1])


def _refuse_swapped(days: list[date], cells: Sequence[str]) -> None:
    """A spreadsheet in the wrong locale swaps day and month wherever the day is 12 or less."""
    if len(days) < 10 or _is_ordered(days):
        return
    swapped = [date(d.year, d.day, d.month) if d.day <= 12 else d for d in days]
    if _is_ordered(swapped):
        cell = next(c for c, one, two in zip(cells, days, swapped, strict=True) if one != two)
        raise DataError(
            f"day and month seem to have changed places in some dates, such as {cell!r}. "
            "Correct them or, if the rows are oldest first, give --date-column none."
        )


def _choose(valid: dict[str, list[date]], named: bool, cells: Sequence[str]) -> str:
    if "ymd" in valid and len(valid) > 1:
        # Most of 15/01/20 can be read year first too, but then the dates leap by years.
        travel = {o: np.abs(np.diff([d.toordinal() for d in ds])).sum() for o, ds in valid.items()}
        year_first = travel.pop("ymd")
        if 10 * year_first < min(travel.values()) and not named:
            return "ymd"
        if year_first > 10 * min(travel.values()) or (named and year_first >= travel["dmy"]):
            valid = {o: days for o, days in valid.items() if o != "ymd"}
    first, *rest = valid
    for other in rest:
        for cell, one, two in zip(cells, valid[first], valid[other], strict=True):
            if one != two:
                options = " or ".join(f"--date-order {o}" for o in valid)
                raise DataError(f"{cell!r} could be {one} or {two}. Give {options}.")
    return first


# Dates written as numbers, or that a spreadsheet has turned into numbers.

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
    count = sum(_resembles_date(cell) for cell in cells if _number(cell) is None)
    if len(numbers) > 7:
        wholes = {n.partition(".")[0] for n in numbers}  # a pegged rate may stay near 1.2020
        if (found := _distinct(numbers, 0.8)) and (len(wholes) > 1 or found[1].startswith("yyyy")):
            count += sum(map(bool, found[0]))
        elif len(wholes) > 1 and (found := _unpadded(numbers)):
            if _is_ordered(found[0]):
                count += len(numbers)
        elif all(re.fullmatch(r"\d{5,6}", n) for n in numbers) and max(map(len, numbers)) == 6:
            padded = [n.zfill(6) for n in numbers]
            forms = ("%y%m%d", "%d%m%y", "%m%d%y")
            tried = [pd.to_datetime(padded, format=form, errors="coerce") for form in forms]
            if any(t.is_monotonic_increasing or t.is_monotonic_decreasing for t in tried):
                count += len(numbers)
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
                    and _resembles_date(cell)
                    and is_date(beside.cell(j))
                    and abs(row.line - beside.line) == 1
                    and sum(map(is_number, row.cells)) == sum(map(is_number, beside.cells)) > 0
                ):
                    raise _unreadable(cell, row.line)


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
