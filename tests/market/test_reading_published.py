"""Published files, in the folder MCSTUDY_DATA, against pandas told each file's layout."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mcstudy.market import DataError, prepare, read_series

DATA = Path(os.environ.get("MCSTUDY_DATA", ""))
pytestmark = pytest.mark.skipif(not os.environ.get("MCSTUDY_DATA"), reason="needs MCSTUDY_DATA")

ISO, YFINANCE, SPOT = "ISO8601", {"skiprows": [1, 2]}, "Precio mercado SPOT Diario ESP"
FILES = {  # column, date format, arguments of read_csv
    "sp500_yahoo": ("Close", ISO, {}),
    "spy_adjusted": ("Close", ISO, {}),
    "btc_yahoo": ("Close", ISO, {}),
    "eth_yahoo": ("Close", ISO, {}),
    "btc_cmc_2013_2021": ("Close", ISO, {"index_col": "Date"}),
    "eth_cmc_2015_2020": ("Close", ISO, {}),
    "dax_yfinance": ("Close", ISO, YFINANCE),
    "ftse_yfinance": ("Close", ISO, YFINANCE),
    "nikkei_yfinance": ("Close", ISO, YFINANCE),
    "indices_1994_2018": ("dax", "%d/%m/%Y", {}),
    "india_power_dataset_tk": ("Punjab", "%d/%m/%Y %H:%M:%S", {}),
    "spain_energy_market": ("value", "%d-%m-%Y %H:%M", {}),
    "layouts/yfinance_multirow_gspc": ("Close", ISO, YFINANCE),
    "layouts/yahoo_null_ftse": ("Adj Close", ISO, {}),
    "layouts/investing_dax": ("Price", "%m/%d/%Y", {"thousands": ","}),
    "layouts/german_ariva_sap": ("Schlusskurs", ISO, {"sep": ";", "decimal": ","}),
    "layouts/fred_dexuseu": ("DEXUSEU", ISO, {"na_values": "."}),
}
OPTIONS = {
    "indices_1994_2018": {"column": "dax"},
    "india_power_dataset_tk": {"column": "Punjab", "kind": "values"},
    "spain_energy_market": {"where": {"name": SPOT}},
}


@pytest.mark.parametrize("name", FILES)
def test_file(name):
    path, (column, spelling, layout) = DATA / f"{name}.csv", FILES[name]
    options = OPTIONS.get(name, {})
    if options:
        with pytest.raises(DataError, match=f"--{next(iter(options))}"):
            read_series(path)
    table = pd.read_csv(path, **{"index_col": 0, **layout})
    table = table[table["name"] == SPOT] if "where" in options else table
    table.index = pd.to_datetime(table.index, format=spelling)
    expected = table[column].dropna().sort_index(kind="stable")
    reading = read_series(path, **options)
    assert (reading.column, reading.kind) == (column, options.get("kind", "prices"))
    assert reading.dropped == len(table) - len(expected)
    assert list(reading.series.index) == list(expected.index)
    np.testing.assert_allclose(reading.series, expected, rtol=1e-13)


@pytest.mark.parametrize(
    ("name", "trim", "n", "mean"),
    [
        ("sp500_yahoo", (-7.91, 6.8), 3656, 0.044875),
        ("spy_adjusted", (-6.74, 6.51), 3655, 0.054344),
    ],
)
def test_the_samples_of_nzokem_and_maposa(name, trim, n, mean):
    prices = read_series(DATA / f"{name}.csv").series
    values = prepare(prices, start="2010-01-04", end="2024-07-22", trim=trim).values
    assert (len(values), values.mean()) == (n, pytest.approx(mean, abs=5e-7))
