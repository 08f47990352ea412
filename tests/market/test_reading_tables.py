"""Missing-value codes, several tables in a file, and metadata under the header."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcstudy.market import DataError, read_series

CASES = Path(__file__).parent / "cases"
DAYS = [f"{d:%F}" for d in pd.bdate_range("2021-02-22", periods=60)]
MONTHS = [f"{d:%Y%m}" for d in pd.date_range("2001-01", periods=60, freq="MS")]
YEARS = [str(year) for year in range(2001, 2006)]
PRICES = np.round(50 * np.exp(np.random.default_rng(1).normal(0.002, 0.01, 60).cumsum()), 2)
A, B = np.round(np.random.default_rng(2).normal(0, 5, (2, 60)), 2)


@pytest.fixture
def read(tmp_path):
    def read(*lines, **options):
        (tmp_path / "x.csv").write_text("\n".join(lines), encoding="utf-8")
        return read_series(tmp_path / "x.csv", **options)

    return read


def rows(*columns, mark=","):
    return [mark.join(map(str, cells)) for cells in zip(*columns, strict=False)]


def put(values, code, at):
    return [code if i in at else value for i, value in enumerate(values)]


def check(reading, values):
    np.testing.assert_allclose(reading.series, values, rtol=1e-12)


def said(reading):
    return " ".join(reading.notes + reading.warnings)


def test_cases():
    glass = read_series(CASES / "missing_code.csv", column="Glass", unit="percent")
    assert (len(glass.series), glass.dropped) == (102, 18)
    assert glass.series.mean() == pytest.approx(1.133039, abs=1e-6)
    assert "18 row(s) with the missing-value code -99.99 (as the file says)" in said(glass)
    steel = read_series(CASES / "stacked_tables.csv", column="Steel")
    assert (len(steel.series), steel.series.mean()) == (120, pytest.approx(-0.499167, abs=1e-6))
    assert "--table" in steel.warnings[0]
    rate = read_series(CASES / "metadata_rows.csv", column="AB1.D.USD")
    returns = 100 * np.log(rate.series).diff().dropna()
    assert (len(returns), returns.mean()) == (149, pytest.approx(0.223152, abs=1e-6))


@pytest.mark.parametrize(("name", "values"), [("Close", PRICES), ("Return", A), ("x", A)])
@pytest.mark.parametrize(
    "code",
    [
        *("-99.99", "-999", "-9999", "-99", "9999", "999999", "-999.00", "-9.999E+03", "−99,99"),
        *("(99.99)", "-9,999.00", "-99.98999786", "1e30"),
    ],
)
def test_a_plain_code_is_dropped(read, name, values, code):
    cells = put(values, code, (0, 20, 21))
    if code == "−99,99":
        cells = [str(cell).replace(".", ",") for cell in cells]
    kind = "values" if name == "x" else None
    reading = read(f"Date;{name}", *rows(DAYS, cells, mark=";"), kind=kind)
    check(reading, np.delete(values, [0, 20, 21]))
    assert "3 row(s) with the missing-value code" in said(reading)


@pytest.mark.parametrize("spell", ["{}%".format, lambda x: str(x).replace(".", ",")])
def test_a_code_spelt_unlike_its_column(read, spell):
    cells = put(map(spell, A), "-99.99", (3, 4))
    check(read("Date;Return", *rows(DAYS, cells, mark=";")), np.delete(A, [3, 4]))


@pytest.mark.parametrize(
    ("values", "code"),
    [(A, -99.99), (A, 99.99), (A, -88), (PRICES, 99.99), (10 * PRICES, 999), (A / 100, -0.9999)],
)
def test_a_doubtful_code_names_the_option(read, values, code):
    lines = ["Date,x", *rows(DAYS, put(values, code, [9]))]
    with pytest.raises(DataError, match=f"line 11 .*--missing={code} .*--missing none"):
        read(*lines, kind="values")
    check(read(*lines, kind="values", missing=code), np.delete(values, 9))
    check(read(*lines, kind="values", missing="none"), put(values, code, [9]))


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.sampled_from([99, 99.99, 999, 9999]), st.integers(0, 59), st.integers(0, 1000))
def test_a_price_may_really_be_all_nines(tmp_path_factory, price, at, seed):
    walk = np.random.default_rng(seed).normal(0, 0.02, 60).cumsum()
    prices = np.round(price * np.exp(walk - walk[at]), 2)
    path = tmp_path_factory.getbasetemp() / "nines.csv"
    path.write_text("\n".join(["Date,Close", *rows(DAYS, prices)]))
    check(read_series(path), prices)


def test_other_real_nines(read):
    stale = [99.99] * 30 + [100, 99.98, 100.01] * 10
    check(read("Date,Close", *rows(DAYS, stale)), stale)
    for values in (put(A, -9.99, (3, 8)), put(A, -0.99, [3]), put(40 * A, -99, [3])):
        check(read("Date,x", *rows(DAYS, values), kind="values"), values)


@pytest.mark.parametrize(
    ("remark", "code"),
    [
        ("Missing data are indicated by -99.99 or -999.", -99.99),
        ("# missing = -1", -1),
        ("-1 indicates missing data", -1),
        ("Missing values are coded as 0", 0),
        ("NODATA_value,999", 999),
    ],
)
def test_declared_codes(read, remark, code):
    body = ["Date,Close", *rows(DAYS, put(19 * PRICES, code, [5]))]
    for lines in ([remark, "", *body], [*body, "", remark]):
        check(read(*lines), np.delete(19 * PRICES, 5))
        assert len(read(*lines, missing="none").series) == 60


def test_a_count_of_missing_values_is_no_code(read):
    check(read("Missing values: 0", "Date,Return", *rows(DAYS, put(A, 0, [5]))), put(A, 0, [5]))


def test_other_figures_in_a_remark_are_no_codes(read):
    check(read(f"None missing; the least is {A.min()}", "Date,Return", *rows(DAYS, A)), A)
    prices = put(19 * PRICES, 999, [30])
    check(read("999 rows and none missing", "Date,Close", *rows(DAYS, prices)), prices)


def test_several_codes_and_words(read):
    cells = put(put(put(A, "C", [1]), -7, [2]), -999, [3])
    lines = ["Date,Return", *rows(DAYS, cells)]
    check(read(*lines, missing=["C", -7]), np.delete(A, [1, 2, 3]))
    assert read(*lines, missing=["C", "-7,0", "none"], unit="percent").series.min() == -999


@pytest.mark.parametrize("dates", [MONTHS, DAYS])
@pytest.mark.parametrize("annual", [True, False])
@pytest.mark.parametrize(
    "between",
    [
        ["", "  Average Equal Weighted Returns -- Monthly", ",Steel,Glass"],
        ["Second", ",Steel,Glass"],
        [",Steel,Glass"],
        ["", "Second"],
        [""],
        [",,", ",,"],
    ],
)
def test_stacked_tables(read, dates, annual, between):
    second = rows(YEARS if annual else dates, B, A)
    lines = ["Value weighted", ",Steel,Glass", *rows(dates, A, B), *between, *second, "", "(c) X"]
    first = read(*lines, column="Steel", unit="percent")
    check(first, A)
    assert "2 tables: took the first" in first.warnings[0]
    check(read(*lines, column="Steel", unit="percent", table=2), B[: len(second)])
    with pytest.raises(DataError, match="no --table 3"):
        read(*lines, table=3)


def test_other_stacks(read):
    one, two = rows(DAYS[:30], PRICES), rows(DAYS[30:], 2 * PRICES)
    for lines in (
        ["Date,Gold", *one, "Date,Silver", *two],
        ["Gold", "Date,Close", *one, "", "Silver", "Date,Close", *two],
        ["Date,Close", *one, *rows(DAYS[:30], 2 * PRICES)],
        ["Gold", *map(str, PRICES[:30]), "", "Silver", *map(str, 2 * PRICES[:30])],
    ):
        check(read(*lines, kind="prices"), PRICES[:30])
        check(read(*lines, kind="prices", table=2), 2 * PRICES[:30])
    with pytest.raises(DataError, match=r"table 1 of 2 \(--table\): no column 'Silver'"):
        read("Date,Gold", *one, "Date,Silver", *two, column="Silver")


def test_dates_in_the_last_column_or_in_none(read):
    lines = ["Steel,", *rows(A, MONTHS), "Steel,", *rows(B, MONTHS)]
    check(read(*lines), A)
    assert read(*lines, table=2).series.index[0] == pd.Timestamp("2001-01-01")
    assert "repeated header" in read("x", *map(str, A), "x", *map(str, B)).warnings[0]


@pytest.mark.parametrize("mark", [",", "  "])
def test_a_whole_file_of_portfolios(read, mark):
    lines = ["This file was created using the 202312 database.", "It has 2 portfolios, in percent."]
    lines += ["", "Missing data are indicated by -99.99 or -999.", ""]
    tables = {
        "Average Value Weighted Returns -- Monthly": (MONTHS, A),
        "Average Equal Weighted Returns -- Monthly": (MONTHS, B),
        "Average Value Weighted Returns -- Annual": (YEARS, A[5:10]),
        "Number of Firms in Portfolios": (MONTHS, np.arange(60) % 7),
        "Sum of BE / Sum of ME": (YEARS, B[5:10]),
    }
    for title, (dates, x) in tables.items():
        lines += ["", f"  {title}", f"{mark}Steel{mark}Glass"]
        lines += rows(dates, put(x, -99.99, [0]), B, mark=mark)
    lines += ["", "Copyright 2023 A. Author"]
    for number, (_, x) in enumerate(tables.values(), 1):
        check(read(*lines, column="Steel", kind="values", table=number), x[1:])
    assert "holds 5 tables" in said(read(*lines, column="Steel"))


def test_stacked_tables_between_spaces(read):
    lines = ["Value Weighted Returns -- Monthly", "Date Steel Glass", *rows(MONTHS, A, B, mark=" ")]
    lines += ["", "Annual Returns", "Date Steel Glass", *rows(YEARS, B, A, mark=" ")]
    check(read(*lines, column="Steel"), A)
    check(read(*lines, column="Steel", table=2, unit="percent"), B[:5])


@pytest.mark.parametrize("dates", [MONTHS, DAYS])
@pytest.mark.parametrize(
    "between",
    [
        [""],
        [",", ""],
        ["Date,Close"],
        ["", "Prices, page 2", "Date,Close"],
        ["Page 1 of 3", "", "Prices", "Date,Close"],
        ["", "# checked"],
    ],
)
def test_one_table_stays_whole(read, dates, between):
    body = rows(dates, PRICES)
    pages = [*body[:20], *between, *body[20:40], *between, *body[40:]]
    reading = read("Prices", "Date,Close", *pages)
    check(reading, PRICES)
    assert "--table" not in said(reading)


def test_downloads_that_overlap_and_long_files_stay_whole(read):
    body = rows(DAYS, PRICES)
    check(read("Date,Close", *body[20:], "", "Date,Close", *body[:30]), PRICES)
    for a, b in (("A", "B"), (7203, 6758)):
        lines = [*rows(DAYS, PRICES, [a] * 60), "", *rows(DAYS, 2 * PRICES, [b] * 60)]
        check(read("Date,Close,Code", *lines, where={"Code": b}), 2 * PRICES)


@pytest.mark.parametrize("gap", [[], [[""] * 60]])
def test_side_by_side(read, gap):
    right = [[*column[:5], *[""] * 55] for column in (YEARS, B)]
    lines = [",Steel," + "," * len(gap) + ",Steel", *rows(MONTHS, A, *gap, *right)]
    with pytest.raises(DataError, match="--table from 1 to 2"):
        read(*lines, column=4 + len(gap))
    check(read(*lines, table=1), A)
    annual = read(*lines, table=2, unit="percent")
    check(annual, B[:5])
    assert list(annual.series.index.year) == list(range(2001, 2006))


def test_tables_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for title, dates, values in (("Monthly", MONTHS, put(A, -99.99, (0, 1))), ("Annual", YEARS, B)):
        for row in ([title], [None, "Steel"], *zip(map(int, dates), values, strict=False), []):
            book.active.append(row)
    book.save(tmp_path / "x.xlsx")
    check(read_series(tmp_path / "x.xlsx"), A[2:])
    check(read_series(tmp_path / "x.xlsx", table=2, unit="percent"), B[:5])


@pytest.mark.parametrize("dates", [DAYS, MONTHS])
@pytest.mark.parametrize(
    "head",
    [
        ",USD,JPY|,Dollar rate,Yen rate|Decimals,4,2|Time format code,P1D,P1D|unit multiplier,0,0",
        ",USD,JPY|Einheit,Dollar,Yen|Dimension,Eins,Eins|Stand vom,02.09.2019,02.09.2019",
        "Data Source: a bank|,USD,JPY|,Dollar,Yen|Collection:,Mean,Mean|Period\\Unit:,[$],[Y]",
        "Series Description,Dollar,Yen|Unit:,Currency,Currency|Multiplier:,1,1|Currency:,NA,NA"
        "|Unique Identifier:,H10/A,H10/B|Time Period,USD,JPY",
        "Date,USD,JPY|Decimals,4,2",
        "Date,USD,JPY|,per euro,per 100 euros",
        "Date,USD,JPY|Region,America,Asia|Rank,1,2",
        ",USD,JPY|,Dollar,Yen|Region,America,Asia|Rank,1,2",
        "Series,USD,JPY|Unit,Dollar,Yen|Decimals,4,2",
        "Date,USD,JPY|" + "|".join(f"Note {i},{i},text" for i in range(80)),
    ],
)
def test_metadata_does_not_replace_the_header(read, dates, head):
    lines = [*head.split("|"), *rows(dates, PRICES, 2 * PRICES)]
    reading = read(*lines, column="JPY", kind="prices")
    check(reading, 2 * PRICES)
    assert (reading.column, reading.dropped) == ("JPY", 0)
    assert isinstance(reading.series.index, pd.DatetimeIndex)
    assert read(*(",".join(line.split(",")[:2]) for line in lines), kind="prices").column == "USD"


def test_a_description_names_its_column_too(read):
    lines = [",X1,X2", ",Dollar rate,Yen rate", "Decimals,4,2", *rows(DAYS, PRICES, 2 * PRICES)]
    assert read(*lines, column="yen rate", kind="prices").column == "X2"


def test_a_damaged_first_row_is_not_metadata(read):
    with pytest.raises(DataError, match="line 3"):
        read("Date,Close", "Unit,USD", "yesterday,50.5", *rows(DAYS, PRICES))


def test_undated_tables_under_one_header_are_not_joined(tmp_path):
    (path := tmp_path / "two.csv").write_text("a,b\n" + "1,2\n3,5\n" * 5 + "\na,b\n" + "7,9\n" * 6)
    first = read_series(path, column="b", kind="values")
    assert first.series.tolist() == [2, 5] * 5 and "--table" in " ".join(first.warnings)
    assert read_series(path, column="b", kind="values", table=2).series.tolist() == [9] * 6
