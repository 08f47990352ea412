import itertools

import numpy as np
import pandas as pd
import pytest
from arch.data import sp500
from scipy import stats

from mcstudy import Status
from mcstudy.laws import NTS, Normal
from mcstudy.market import DataError, backtest, backtesting

RISK = ["value_at_risk", "expected_shortfall"]


@pytest.fixture(scope="module")
def history():
    return 100 * np.log(sp500.load()["Adj Close"]).diff().iloc[1:]


@pytest.fixture(scope="module")
def returns(history):
    return history.iloc[:700]


@pytest.fixture(scope="module", params=[None, "garch", "ar2_garch"])
def before(returns, request):
    return backtest(returns[:650], "nts", filter=request.param, window=400, refit=100)


@pytest.mark.parametrize("day", [400, 499, 500])  # a refit falls on days 400 and 500
def test_changing_the_future_changes_no_forecast(returns, before, day):
    changed = returns[:650].copy()
    changed.iloc[day:] = 2 * changed.iloc[day:] - 1
    after = backtest(changed, "nts", filter=before.filter, window=400, refit=100)
    known = day - 400 + 1  # that day's own forecast is made before its return
    for key, days in before.forecasts.items():
        old, new = days[RISK].to_numpy(), after.forecasts[key][RISK].to_numpy()
        np.testing.assert_array_equal(old[:known], new[:known])
        assert (old[-1] != new[-1]).all()
        assert before.filter is None or (old[known] != new[known]).all()


@pytest.mark.parametrize("day", [600, 630])
def test_the_next_days_forecast_is_the_one_later_tested(returns, day):
    short, full = (backtest(x, NTS, "mle", window=400, refit=100) for x in (returns[:day], returns))
    assert (
        short.table[[f"next_{name}" for name in RISK]].iloc[0].tolist()
        == full.forecasts["nts", "mle"].loc[returns.index[day], RISK].tolist()
    )


def test_a_daily_normal_refit_is_a_rolling_mean_and_deviation(returns):
    x = returns[:160]
    result = backtest(x, Normal, "mle", level=0.05, filter=None, window=100, refit=1)
    mean, sd = (s.shift()[100:] for s in (x.rolling(100).mean(), x.rolling(100).std(ddof=0)))
    days, var = result.forecasts["normal", "mle"], mean + sd * stats.norm.ppf(0.05)
    pd.testing.assert_series_equal(days["value_at_risk"], var, check_names=False, atol=1e-3)
    np.testing.assert_allclose(days["score"], (x[100:] - mean) / sd, atol=1e-3)
    assert result.table["violations"].item() == (x[100:] < var).sum()


def test_in_sample_tests_the_days_fitted(returns):
    result = backtest(returns, "normal", "mle", filter=None, in_sample=True)
    np.testing.assert_allclose(
        result.forecasts["normal", "mle"]["score"], stats.zscore(returns.to_numpy()), atol=1e-3
    )
    assert backtest(returns, "normal", "mle", in_sample=True).table["days"].item() == 698


def test_the_normal_law_fails_on_the_sp500_and_nts_does_better(history):
    table = backtest(history, ["normal", "nts"], "mle", refit=500).table.droplevel("method")
    assert table.loc["normal", ["clr_uc_p", "blr_tail_p"]].max() < 0.001
    assert table.loc["nts", "blr_tail"] < table.loc["normal", "blr_tail"] / 5


def test_newest_first_is_sorted_and_gaps_are_reported(returns):
    x = returns.copy()
    x.iloc[5] = np.nan
    ours, plain = (backtest(y, "normal", "mle", filter=None) for y in (x[::-1], x.dropna()))
    pd.testing.assert_frame_equal(ours.table, plain.table)
    assert "1 missing" in ours.warnings[0]


def failing(function, calls, error):
    count = itertools.count()

    def wrapped(*arguments, **options):
        if next(count) in calls:
            raise error
        return function(*arguments, **options)

    return wrapped


def test_failed_refits_are_counted_and_the_last_law_held(returns, monkeypatch):
    monkeypatch.setattr(backtesting, "fit", failing(backtesting.fit, {0, 2}, ValueError("no luck")))
    result = backtest(returns[:-1], "normal", "mle", filter=None, window=300, refit=100)
    assert result.fits["status"].tolist() == ["error", "ok", "error", "ok"]
    assert result.table[["days", "fits", "failed"]].iloc[0].tolist() == [299, 4, 2]
    assert result.forecasts["normal", "mle"]["value_at_risk"][:200].nunique() == 1
    said = " ".join(result.warnings)
    assert "2 of 4 fits" in said and "no luck" in said and "first 100 days have no" in said


def test_a_failed_filter_is_counted_and_the_last_one_held(returns, monkeypatch):
    settings = {"laws": "normal", "methods": "mle", "window": 400}
    once = backtest(returns[:-1], **settings, refit=1000)
    broken = failing(backtesting.fit_filter, {1}, DataError("stuck"))
    monkeypatch.setattr(backtesting, "fit_filter", broken)
    result = backtest(returns[:-1], **settings, refit=150)
    assert "filter by ar2_garch: 1 of 2 fits" in result.warnings[0]
    ours, held = (r.forecasts["normal", "mle"]["value_at_risk"] for r in (result, once))
    assert len(ours) == 299 and ours[150:].corr(held[150:]) > 0.99


def test_a_fit_that_stalls_is_counted(returns, monkeypatch):
    def stalled(*arguments, fit=backtesting.fit, **options):
        result = fit(*arguments, **options)
        result.status = Status.NOT_CONVERGED
        return result

    monkeypatch.setattr(backtesting, "fit", stalled)
    result = backtest(returns, "normal", "mle", filter=None)
    assert result.table[["days", "fits", "failed"]].iloc[0].tolist() == [350, 3, 3]
    assert "3 of 3 fits ended as not_converged" in result.warnings[0]


def test_a_law_that_never_fits_keeps_its_row(returns):
    result = backtest(returns, ["tss", "normal"], "mle", filter=None)
    assert result.table["days"].tolist() == [0, 350]
    assert result.table["failed"].tolist() == [3, 0]


def test_a_score_beyond_floats_is_reported(returns):
    x = returns.copy()
    x.iloc[-1] = -1e6
    result = backtest(x, "nts", "mle", filter=None)
    assert np.isnan(result.table["blr_tail"].item()) and result.table["clr_uc"].item() >= 0
    assert "no Berkowitz tests, because 1 of the 350" in result.warnings[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"laws": "ntz"}, "Did you mean 'nts'"),
        ({"laws": []}, "at least one"),
        ({"laws": "tss", "methods": "mle"}, "no fit succeeded: .* outside the support"),
        ({"laws": "nts", "methods": "gmc3"}, "too few"),
        ({"filter": "egarch"}, "unknown filter"),
        ({"window": 690}, "there are 700"),
        ({"window": 100, "in_sample": True}, "no window"),
        ({"refit": 0}, "--refit"),
    ],
)
def test_mistakes_are_named(returns, settings, message):
    with pytest.raises(DataError, match=message):
        backtest(returns, **settings)
