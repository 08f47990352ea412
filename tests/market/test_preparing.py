import logging
import math
from argparse import ArgumentParser

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.tsa.seasonal import seasonal_decompose

from mcstudy.cli.market_commands import add_data_arguments, load
from mcstudy.market import DataError, prepare


def daily(values, start="2020-01-30 23:00", **options):
    return pd.Series(values, pd.date_range(start, periods=len(values), **options), dtype=float)


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(st.lists(st.floats(-20, 20), min_size=1, max_size=30))
def test_returns_undo_compounding(returns):
    prices = daily(50 * np.exp(np.cumsum([0, *returns]) / 100))
    for series in (prices, prices[::-1]):
        prepared = prepare(series)
        np.testing.assert_allclose(prepared.values, returns, atol=1e-10)
        assert prepared.returns.index.equals(prices.index[1:])


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_the_range_includes_its_last_day_or_month(zone):
    x = daily(range(40), tz=zone)
    assert prepare(x, "values", start="2020-01-31", end="2020-02-02").values.tolist() == [1, 2, 3]
    assert len(prepare(x, "values", start="2020-02", end="2020-02").values) == 29


def test_trimming_is_strict():
    assert prepare([-2, -1, 0, 1, 2], "returns", trim=(-2, 1)).values.tolist() == [-1, 0]


def test_missing_and_nonpositive_prices_are_reported():
    prepared = prepare(daily([1, np.nan, 2, -1, 4, 12]), nonpositive="drop")
    assert prepared.values.tolist() == pytest.approx([100 * math.log(2), 100 * math.log(3)])
    assert "1 missing" in prepared.warnings[0]
    assert "the 2 returns next to them" in prepared.warnings[1]


def test_deseasonalising_agrees_with_statsmodels():
    x = daily(50 + np.random.default_rng(0).normal(size=100).cumsum() + np.arange(100) % 7)
    expected = x - seasonal_decompose(x, period=7).seasonal
    np.testing.assert_allclose(prepare(x, "values", deseasonalize=True).values, expected)
    returns = 100 * np.diff(np.log(expected))
    np.testing.assert_allclose(prepare(x, deseasonalize=True).values, returns)


def test_a_holiday_does_not_shift_the_weekdays():
    days = pd.bdate_range("2020-01-06", periods=60).delete(17)
    x = pd.Series(10 + np.array([3.0, -1, 0, 2, -4])[days.day_of_week], days)
    np.testing.assert_allclose(prepare(x, "values", deseasonalize=True).values, 10)


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (daily([1, 0, 2]), {}, "--nonpositive drop"),
        (daily([1, np.inf]), {}, "infinite"),
        (daily([1]), {}, "no returns"),
        (daily([1, 2]), {"start": "01/02/2020"}, "--start must be"),
        (daily([1, 2]), {"start": "2021"}, "no dates lie"),
        (daily([1, 2]), {"trim": (1, -1)}, "low < high"),
        (daily(range(1, 99), freq="h"), {"deseasonalize": True}, "one value a day"),
        ([1, 2], {"end": "2020"}, "with dates"),
        (["a"], {}, "numbers"),
        ([1, 2], {"kind": "price"}, "Did you mean 'prices'"),
    ],
)
def test_refusals(series, options, message):
    with pytest.raises(DataError, match=message):
        prepare(series, **options)


def test_load_takes_its_own_options_and_logs(tmp_path, caplog):
    daily([1, 2, 4, 400]).rename("Close").to_csv(tmp_path / "x.csv")
    parser = ArgumentParser()
    add_data_arguments(parser)
    words = [str(tmp_path / "x.csv"), "--trim", "-99", "99", "--filter", "garch"]
    options = vars(parser.parse_args(words))
    with caplog.at_level(logging.INFO, "mcstudy"):
        _, prepared = load(options, filtering=False)
    assert options == {"filter": "garch"}
    assert prepared.values.tolist() == pytest.approx([100 * math.log(2)] * 2)
    assert "'Close' as prices" in caplog.text
    assert "trimmed 1" in caplog.text


def test_zero_returns_are_dropped_on_request():
    prices = daily([1, 1, 2, 2, 2, 6])
    assert len(prepare(prices).values) == 5
    prepared = prepare(prices, zeros="drop")
    assert prepared.values.tolist() == pytest.approx([100 * math.log(2), 100 * math.log(3)])
    assert "left out the 3 of 5 returns that are zero." in prepared.notes
    with pytest.raises(DataError, match="zeros"):
        prepare(prices, zeros="omit")


def test_a_negative_price_is_named_with_its_date_and_the_options():
    oil = pd.Series([18.27, -37.63, 10.01], pd.bdate_range("2020-04-17", periods=3))
    with pytest.raises(DataError, match=r"-37.63 on 2020-04-20\).*--nonpositive drop.*--end"):
        prepare(oil)
