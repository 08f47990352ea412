"""Dates that spreadsheets have damaged, intervals, and changes of the clock."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcstudy.market import DataError, prepare, read_series

DAYS = pd.bdate_range("2020-09-21", "2021-01-20")
MONTHS = pd.date_range("2018-10-01", "2021-10-01", freq="MS")


def read(folder, stamps, name="Date", way=1, **options):
    """The prices count the rows in their true order."""
    rows = [f"{stamp};{100.5 + i}" for i, stamp in enumerate(stamps)][::way]
    (folder / "x.csv").write_text("\n".join([f"{name};Close", *rows]), encoding="utf-8")
    return read_series(folder / "x.csv", **options)


def in_order(reading, count):
    return reading.series.tolist() == [100.5 + i for i in range(count)]


@pytest.mark.parametrize(
    ("file", "options", "start", "n", "mean"),
    [
        ("dates_as_numbers", {"column": 2}, None, 149, 0.292343),
        ("turkish_names", {"column": "Şimdi"}, None, 149, 0.292343),
        ("interval_stamps", {"date_order": "dmy"}, "2021-01-04", 359, 0.216041),
    ],
)
def test_cases(file, options, start, n, mean):
    reading = read_series(Path(__file__).parent / "cases" / f"{file}.csv", **options)
    x = prepare(reading.series, reading.kind, start=start).values
    assert (len(x), x.mean()) == (n, pytest.approx(mean, abs=1e-6))


@pytest.mark.parametrize("name", ["Tarih", "x"])
@pytest.mark.parametrize(
    ("days", "spell"),
    [
        (DAYS, lambda d: float(f"{d:%d.%m%Y}")),
        (DAYS[:60], lambda d: float(f"{d:%m.%d%Y}")),
        (DAYS, lambda d: f"{float(f'{d:%d.%m%Y}'):.17g}".replace(".", ",")),
        (DAYS, lambda d: float(f"{d:%d%m.%Y}")),
        (DAYS, lambda d: int(f"{d:%d%m%Y}")),
        (DAYS[-14:], lambda d: int(f"{d:%m%d%Y}")),
        (DAYS, lambda d: float(f"{d:%Y%m%d}")),
        (DAYS, lambda d: f"{float(f'{d:%Y%m%d}'):.7E}"),
        (DAYS, lambda d: f"{int(f'{d:%Y%m%d}'):,}"),
        (DAYS, lambda d: float(f"{d:%Y.%m%d}")),
        (DAYS, lambda d: f"{d:%d.%m.%Y}" if d.day > 12 else float(f"{d:%d.%m%Y}")),
        (DAYS, lambda d: f"{d:%d.%m.%Y}" if d.day < 19 else float(f"{d:%d.%m%Y}")),
        (DAYS, lambda d: f"{d:%d.%m.%Y}" if d.day == 5 else float(f"{d:%d.%m%Y}")),
        (DAYS, lambda d: f"{d:%d/%m/%Y}" if d.day < 19 else d.toordinal() - 693594),
        (DAYS, lambda d: int(f"{d:%d%m%y}")),
        (DAYS, lambda d: f"{d:%y%m%d}"),
        (MONTHS, lambda d: float(f"{d:%Y.%m}")),
        (MONTHS, lambda d: f"{d.year}.{d.month}"),
        (MONTHS, lambda d: float(f"{d.year}.{d.month}")),
        (MONTHS, lambda d: float(f"{d:%m.%Y}")),
        (MONTHS[1::3] - pd.DateOffset(months=1), lambda d: f"{d.year}.{d.quarter}"),
        (DAYS, lambda d: f"{d:%d.%m.%Y} - {d + pd.Timedelta(days=1):%d.%m.%Y}"),
        (DAYS, lambda d: f"{d:%Y-%m-%d}/{d + pd.Timedelta(days=1):%Y-%m-%d}"),
    ],
)
def test_spellings_newest_first(tmp_path, name, days, spell):
    reading = read(tmp_path, map(spell, days), name, -1)
    assert reading.series.index.tolist() == days.tolist()
    assert in_order(reading, len(days))


@pytest.mark.parametrize(
    ("days", "spell"),
    [
        (DAYS, lambda d: float(f"{d:%d.%m%y}")),
        (MONTHS, lambda d: round(d.year + (d.month - 1) / 12, 3)),
    ],
)
def test_spellings_that_need_the_name(tmp_path, days, spell):
    assert read(tmp_path, map(spell, days), "Дата", -1).series.index.tolist() == days.tolist()


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(st.dates(pd.Timestamp("1950").date(), pd.Timestamp("2030").date()))
def test_lost_zeros_in_any_year(tmp_path_factory, start):
    days = pd.date_range(start, periods=40)
    stamps = [float(f"{d:%d.%m%Y}") for d in days]
    assert read(tmp_path_factory.mktemp("x"), stamps, way=-1).series.index.tolist() == [*days]


@pytest.mark.parametrize(
    ("name", "spell"),
    [
        ("Tarih", lambda d: f"{d:%d.%m}"),
        ("交易日期", lambda d: "2.02E+07"),
        ("Päivämäärä", lambda d: f"{d:%A} no. {d:%j}"),
        ("x", lambda d: f"{d:%d} xyz {d:%Y}"),
        ("x", lambda d: f"{d:%Y-W%W-%u}"),
        ("x", lambda d: f"{d:%d/%m}"),
        ("x", lambda d: f"{d:%b %d}"),
        ("x", lambda d: 77.5 if d == DAYS[9] else float(f"{d:%d.%m%Y}")),
        ("x", lambda d: 2020100 if d == DAYS[9] else f"{d:%Y%m%d}"),
    ],
)
def test_unreadable_dates_are_refused(tmp_path, name, spell):
    with pytest.raises(DataError, match=r"line \d+.*--date-order.*--date-column"):
        read(tmp_path, map(spell, DAYS), name, -1)
    assert in_order(read(tmp_path, map(spell, DAYS), name, date_column="none", column=2), len(DAYS))


@pytest.mark.parametrize(("cell", "cause"), [("########", "narrow"), ("1 xx 2020", "not a date")])
def test_damaged_dates_at_the_end_are_no_footer(tmp_path, cell, cause):
    with pytest.raises(DataError, match=cause):
        read(tmp_path, [*DAYS.date, cell, cell])


@pytest.mark.parametrize("names", ["Gün;Ay;Yıl", "Día;Mes;Año", "日;月;年"])
def test_day_month_and_year_apart(tmp_path, names):
    stamps = [f"{d.day};{d.month};{d.year}" for d in DAYS]
    assert read(tmp_path, stamps, names, -1).series.index.tolist() == DAYS.tolist()


@pytest.mark.parametrize("level", [1.2019, 13.04, 2020.05, 20_200_413])
def test_prices_are_not_taken_for_dates(tmp_path, level):
    prices = np.round(level * np.exp(np.random.default_rng(0).normal(0, 1e-4, 50).cumsum()), 4)
    assert in_order(read(tmp_path, prices, "x"), 50)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("zone", "day", "step"),
    [
        ("Europe/Berlin", "2021-03-27", "1h"),
        ("Europe/Berlin", "2021-10-30", "1h"),
        ("Europe/Berlin", "2021-10-30", "15min"),
        ("America/New_York", "2021-11-06", "30min"),
    ],
)
@pytest.mark.parametrize(
    "form",
    [
        "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M}",
        "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M} (CET/CEST)",
        "{0:%d/%m/%Y %H:%M:%S (%Z)} - {1:%d/%m/%Y %H:%M:%S (%Z)}",
        "{0:%Y-%m-%dT%H:%M%z}/{1:%Y-%m-%dT%H:%M%z}",
        "{0:%Y-%m-%d %H:%M}–{1:%H:%M %Z}",
        "{0:%Y-%m-%d %H:%M}-{1:%H:%M}",
        "{0:%Y-%m-%d};{0:%H:%M} - {1:%H:%M}",
        "{0:%Y-%m-%d %H:%M}",
    ],
)
def test_changes_of_the_clock(tmp_path, way, zone, day, step, form):
    times = pd.date_range(f"{day} 18:00", periods=50, freq=step, tz=zone)
    stamps = [form.format(t, t + pd.Timedelta(step)) for t in times]
    reading = read(tmp_path, stamps, "MTU" + ";Hour" * (";" in form), way, date_order="dmy")
    assert in_order(reading, 50)
    assert not reading.warnings
    clock = times.tz_convert(None) if "%z" in form else times.tz_localize(None)
    assert (reading.series.index == clock)[~clock.duplicated()].all()
    assert (prepare(reading.series).values > 0).all()


@pytest.mark.parametrize(("day", "kept"), [("2021-10-31", 5), ("2021-10-24", 4)])
def test_a_repeated_hour_with_the_same_price_is_no_copy(tmp_path, day, kept):
    rows = [f"{day} 0{hour}:00,{50 + hour}" for hour in (0, 1, 2, 2, 3)]
    (tmp_path / "x.csv").write_text("\n".join(["Time,Price", *rows]))
    assert len(read_series(tmp_path / "x.csv").series) == kept
