"""Each test writes a known series in some spelling, and expects it back or a refusal."""

import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcstudy.market import DataError, read_series
from mcstudy.tables import files

DAYS = pd.bdate_range("2021-02-22", periods=60)
PRICES = np.round(990 * np.exp(np.random.default_rng(1).normal(0.002, 0.01, 60).cumsum()), 2)
RETURNS = np.round(np.random.default_rng(2).normal(0, 1.2, 60), 2)
ROWS = [f"{d:%Y-%m-%d},{p}" for d, p in zip(DAYS, PRICES, strict=True)]
GERMAN = {2: "Februar", 3: "März", 4: "April", 5: "Mai"}


@pytest.fixture
def read(tmp_path):
    def read(*lines, codec="utf-8", **options):
        (tmp_path / "x.csv").write_bytes("\n".join(lines).encode(codec))
        return read_series(tmp_path / "x.csv", **options)

    return read


def check(reading, values=PRICES, days=DAYS):
    np.testing.assert_allclose(reading.series, values, rtol=1e-14)
    assert list(reading.series.index.normalize()) == list(days)


def said(reading):
    return " ".join(reading.notes + reading.warnings)


@pytest.mark.parametrize(
    "spelling",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%y-%m-%d", "%Y%m%d", "%Y/%m/%d"),
        *("%b %d, %Y", "%d-%b-%y", "%A, %d %B %Y", "%d%b%Y", "%Y年%m月%d日", "%d%m%Y"),
        *("%Y-%m-%dT23:00:00Z", "%m/%d/%Y 4:00 PM EST", "%Y-%m-%d 00:00:00+09:00"),
        lambda d: f"{d.day}. {GERMAN[d.month]} {d.year}",
        lambda d: str(d.tz_localize("Europe/Berlin")),
        lambda d: str((d - datetime(1899, 12, 30)).days),
        lambda d: str(int(d.timestamp())),
        lambda d: str(1000 * int(d.timestamp())),
    ],
)
def test_dates(read, spelling):
    dates = [spelling(d) if callable(spelling) else d.strftime(spelling) for d in DAYS]
    rows = [f'"{d}",{p}' for d, p in zip(dates, PRICES, strict=True)]
    check(read("Date,Close", *reversed(rows)))


@pytest.mark.parametrize(
    "spell",
    [
        "${:,.2f}".format,
        "{:.2f} USD".format,
        "{:.6E}".format,
        lambda p: f"CHF {p:,.2f}".replace(",", "’"),
        lambda p: f"{p:,.2f}".replace(",", "'"),
        lambda p: f"{p:,.2f} €".translate(str.maketrans(",.", ".,")),
        lambda p: f"{p:,.2f}".translate(str.maketrans(",.", "\xa0,")),
    ],
)
@pytest.mark.parametrize("delimiter", ",;\t")
def test_numbers(read, spell, delimiter):
    rows = [f'{d:%F}{delimiter}"{spell(p)}"' for d, p in zip(DAYS, PRICES, strict=True)]
    check(read(f"Date{delimiter}Close", *rows))


@pytest.mark.parametrize(
    ("codec", "name"),
    [
        *((c, "Clôture") for c in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        ("cp1251", "Цена закрытия"),
    ],
)
def test_encodings(read, codec, name):
    reading = read(f"Date,{name}", *ROWS, codec=codec)
    check(reading)
    assert reading.column == reading.series.name == name


@pytest.mark.parametrize(
    ("above", "below"),
    [
        ([], []),
        (["Daily prices, in dollars", "", "Date,Close"], ["", "Source: a vendor, 2021"]),
        (["2021-06-01,60", "Date,Close"], ["Total,61234.5"]),
        (["Rows,60", "Symbol,X", "Date,Close", ",", ""], [",61234.5"]),
        (["sep=,", "Date,7203"], ["Downloaded,2021-06-01"]),
        ([",0"], []),
        (["Close"], []),
    ],
)
def test_titles_and_footers(read, above, below):
    check(read(*above, *ROWS, *below))


@pytest.mark.parametrize("delimiter", [" ", "   ", "|"])
def test_other_delimiters(read, delimiter):
    check(read(*(row.replace(",", delimiter) for row in ["Date,Close", *ROWS])))


def test_adjusted_close_is_preferred(read):
    reading = read("Date,Adj. Close**,Close*,Volume", *(f"{r},1{i},7" for i, r in enumerate(ROWS)))
    check(reading)


def test_several_tickers(read):
    lines = ["Price,Close,Close,Volume,Volume", "Ticker,A,B,A,B", "Date,,,,"]
    lines += [f"{d:%F},{2 * p},{p},5,6" for d, p in zip(DAYS, PRICES, strict=True)]
    with pytest.raises(DataError, match="--column: 'Close A', 'Close B'"):
        read(*lines)
    check(read(*lines, column="close b"))
    check(read(*lines, column=3))


def test_serial_dates_below_three_header_rows(read):
    lines = ["Price,Close,Volume", "Ticker,A,A", "Date,,"]
    lines += [f"{44249 + (d - DAYS[0]).days},{p},5" for d, p in zip(DAYS, PRICES, strict=True)]
    check(read(*lines))


def test_the_first_value_of_a_bare_column_is_not_lost_in_silence(read):
    rest = [str(p) for p in PRICES]
    assert read("９９０．５", *rest).series.iloc[0] == 990.5
    for damaged in ("about 990.5", "inf"):
        assert "for a header" in read(damaged, *rest).warnings[0]


def test_dates_that_a_spreadsheet_swapped(read):
    dates = [f"{d:%m/%d/%Y}" if d.day <= 12 else f"{d:%d/%m/%Y}" for d in DAYS]
    with pytest.raises(DataError, match="changed places"):
        read("Date,Close", *(f"{d},{p}" for d, p in zip(dates, PRICES, strict=True)))


def test_tables_side_by_side(read):
    lines = ["Date,A,Date,B", *(f"{a},{b}" for a, b in zip(ROWS, ROWS[5:], strict=False))]
    with pytest.raises(DataError, match="--date-column 1 or 3"):
        read(*lines, column="B")
    check(read(*lines, column="B", date_column=3), PRICES[5:], DAYS[5:])


def test_spaces_cannot_shift_a_column(read):
    rows = [row.replace(",", " ") + " 7" for row in ROWS]
    with pytest.raises(DataError, match="more names than columns"):
        read("Date Close Adj Close", *rows)
    with pytest.raises(DataError, match="lacks a field"):
        read("Date Close Volume", "2021-02-19   7", *rows)


def test_a_gap_in_a_bare_column_is_reported(read):
    assert "1 empty line" in read("Close", "1.5", "", "1.6", "1.7", "").warnings[0]


def test_long_format(read):
    lines = ["Date,Close,Name", *(f"{r},A" for r in ROWS), *(f"{r}1,B" for r in ROWS)]
    with pytest.raises(DataError, match=r"--where 'Name=VALUE'.*'A', 'B'"):
        read(*lines)
    check(read(*lines, where={"name": "A"}))


def test_missing_values_are_counted(read):
    gaps = [f"{d:%F},{word}" for d, word in zip(DAYS, ["null", ".", "", "#N/A"], strict=False)]
    reading = read("Date,Close", *gaps, *ROWS[4:-1], f"{DAYS[-1]:%F}")
    check(reading, PRICES[4:-1], DAYS[4:-1])
    assert reading.dropped == 5
    assert "5 row(s) without a value, first in line 2" in said(reading)


def test_disorder_duplicates_and_stale_prices(read):
    reading = read("Date,Close", *ROWS[30:], *ROWS[:31])
    check(reading)
    assert reading.dropped == 1
    assert "1 duplicate date" in said(reading)
    assert "out of order" in said(reading)
    stale = read("Date,Close", *(f"{d:%F},5" for d in DAYS[:4]), *ROWS[4:])
    assert "longest run is 3, from 2021-02-23" in said(stale)
    assert "eightfold" in said(stale)


def test_times_across_the_end_of_summer(read):
    times = pd.date_range("2021-10-30", periods=60, freq="h", tz="Europe/Berlin")
    reading = read("Time,Close", *(f"{t},{p}" for t, p in zip(times, PRICES, strict=True)))
    assert list(reading.series.index) == list(times.tz_convert(None))


@pytest.mark.parametrize("header", [[], ["x"]])
def test_bare_columns(read, header):
    for values, kind, expected in [
        (PRICES, "prices", PRICES),
        (RETURNS, "returns", RETURNS),
        (RETURNS / 100, "returns", RETURNS),
    ]:
        for mark in ".,":
            reading = read(*header, *(f"{v:.4f}".replace(".", mark) for v in values))
            assert reading.kind == kind
            assert ("assumed" in said(reading)) == (kind == "returns")
            np.testing.assert_allclose(reading.series, expected)


def test_units(read):
    accounts = [f"({-r}%)" if r < 0 else f"{r}%" for r in RETURNS / 100]
    np.testing.assert_allclose(read("Return", *accounts).series, RETURNS / 100)
    small = [str(r) for r in RETURNS / 100]
    for options in ({"unit": "percent"}, {"kind": "values"}):
        np.testing.assert_allclose(read(*small, **options).series, RETURNS / 100)


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        ("Date,Close|01/03/2020,1|02/02/2020,2", "--date-order", {"date_order": "dmy"}, [2, 1]),
        ("Date;Close|2020-01-02;1,234|2020-01-03;987", "--decimal", {"decimal": "."}, [1234, 987]),
        ("Date,Close|2020-01-02,1.234|2020-01-03,987", "--decimal", {"decimal": ","}, [1234, 987]),
        ("101,5|102,25", "one number or two", {"decimal": ",", "kind": "prices"}, [101.5, 102.25]),
        ("1.01|0.98|1.02|0.99|1.03|0.97", "--kind", {"kind": "values"}, None),
        ("Return|0.15|-0.15", "--unit", {"unit": "fraction"}, [15, -15]),
        ("Date,Close|x1,1.5|x2,2.5", "--date-column", {"date_column": "none"}, [1.5, 2.5]),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(read, text, message, options, expected):
    with pytest.raises(DataError, match=message):
        read(*text.split("|"))
    values = read(*text.split("|"), **options).series.tolist()
    assert values == pytest.approx(expected or [float(v) for v in text.split("|")])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2021-02-30,1000.5", "line 12: .* not a valid date"),
        ("yesterday,1000.5", "line 12: .* not a date"),
        ("2021-03-07,1O00.5", "line 12: .* not a number"),
        ("2021-03-07,1e999", "line 12: .* too large"),
        ("2021-03-07,1,000.5", "line 12 .* 3 fields"),
        ('2021-03-07,"1000,5"', "mixes decimal marks"),
        ("2021-03-07,5%", "mixes units"),
        ('2021-03-07,"1000.5', "line 12 opens a quotation"),
    ],
)
def test_a_damaged_row_is_refused(read, row, message):
    with pytest.raises(DataError, match=message):
        read("Date,Close", *ROWS[:10], row, *ROWS[10:])


def test_workbooks(tmp_path, monkeypatch):
    book, path = openpyxl.Workbook(), tmp_path / "x.xlsx"
    book.active.append(["About these data"])
    page = book.create_sheet("Daily")
    page.append(["Prices"])
    page.append([None, "Date", "Close", "Return"])
    for day, price, change in zip(DAYS, PRICES, RETURNS, strict=True):
        page.append([None, day, price + 0.001, change / 100])
        page.cell(page.max_row, 4).number_format = "0.00%"
    book.save(path)
    check(read_series(path, decimal=","), PRICES + 0.001)
    check(read_series(path, kind="returns"), RETURNS)
    book.copy_worksheet(page)
    book.save(path)
    with pytest.raises(DataError, match="--sheet from: Daily, Daily Copy"):
        read_series(path)
    check(read_series(path, sheet="Daily"), PRICES + 0.001)
    monkeypatch.setattr(files, "MAX_UNPACKED", 2 * path.stat().st_size)
    with pytest.raises(DataError, match="unpacks to more than"):
        read_series(path)


def test_what_is_no_table(tmp_path):
    for name, data in [("empty", b" \n"), ("binary", bytes(range(256))), ("words", b"a,b\nc,d")]:
        (tmp_path / name).write_bytes(data)
    with (tmp_path / "large").open("wb") as file:
        file.truncate(files.MAX_BYTES + 1)
    with zipfile.ZipFile(tmp_path / "damaged", "w") as archive:
        archive.writestr("xl/workbook.xml", "<")
    for name, message in {
        "empty": "is empty",
        "binary": "a binary file",
        "words": "no column of numbers",
        "large": "limit of 50 MB",
        "damaged": "damaged workbook",
        "absent": "cannot be opened",
        ".": "a folder",
    }.items():
        with pytest.raises(DataError, match=message):
            read_series(tmp_path / name)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.floats(1e-3, 1e9), min_size=2, max_size=20),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", ".")]),
    st.sampled_from([1, -1]),
)
def test_what_pandas_writes_comes_back(tmp_path_factory, prices, marks, step):
    path = tmp_path_factory.getbasetemp() / "round.csv"
    series = pd.Series(prices, DAYS[: len(prices)], name="Close")
    series[::step].to_csv(path, sep=marks[0], decimal=marks[1], float_format="%.5f")
    np.testing.assert_allclose(read_series(path).series, prices, atol=1e-5)


CELLS = [
    "",
    "Date",
    "Close",
    "1",
    "-2.5",
    "1,234",
    "2020-01-02",
    "3/4/21",
    "null",
    '"',
    "#",
    "9:30",
]


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=7), st.sampled_from(",; "))
def test_any_text_gives_finite_values_or_a_message(tmp_path_factory, rows, delimiter):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("\n".join(map(delimiter.join, rows)))
    try:
        series = read_series(path, kind="values").series
    except DataError as error:
        assert str(error).startswith(str(path))
    else:
        assert len(series) and np.isfinite(series).all()
