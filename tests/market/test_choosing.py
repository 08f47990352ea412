"""The test of expected shortfall, the losses, and the choice among a backtest's models."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model
from arch.data import sp500
from scipy import stats
from statsmodels.stats.multitest import multipletests

from mcstudy.estimators import method
from mcstudy.market import DataError, backtest, fit_filter, shortfall_test
from mcstudy.market.choosing import choose, diebold_mariano, losses

RISK = ["value_at_risk", "expected_shortfall"]
HISTORY = 100 * np.log(sp500.load()["Adj Close"]).diff().iloc[1:]
RETURNS = HISTORY.iloc[:700]
VAR, ES = stats.norm.ppf(0.05), -stats.norm.pdf(stats.norm.ppf(0.05)) / 0.05


def days(x, var=VAR, es=ES):
    return pd.DataFrame({"return": x, RISK[0]: var, RISK[1]: es})


def test_the_shortfall_test_holds_its_size_and_sees_a_wrong_depth():
    samples, flat = np.random.default_rng(1).laplace(size=(1000, 500)), np.ones(500)
    var = np.log(0.1)  # a Laplace tail is exponential, so its ES is 1 lower

    def rate(es):
        return np.mean([shortfall_test(x, var * flat, es * flat, 0.05)[1] < 0.05 for x in samples])

    assert rate(var - 1) == pytest.approx(0.05, abs=3 * (0.05 * 0.95 / 1000) ** 0.5)
    assert rate(var - 0.4) > 0.8
    assert shortfall_test(flat, -flat, -2 * flat, 0.01) == (0, pytest.approx(2 * 0.99**500))
    with pytest.raises(DataError, match="500 of the 500 shortfalls are not below"):
        shortfall_test(flat, -flat, -flat)


def test_the_true_figures_have_the_least_losses():
    x = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    least = losses(days(x), 0.05).mean()
    assert least.tolist() == pytest.approx([np.log(-ES), -0.05 * ES], rel=1e-3)
    for c in (0.95, 1.05):
        assert (losses(days(x, var=c * VAR), 0.05).mean() > least).all()
        assert losses(days(x, es=c * ES), 0.05).mean()["fissler_ziegel"] > least["fissler_ziegel"]


def test_the_statistic_is_that_of_newey_and_west():
    d = np.convolve(np.random.default_rng(1).normal(0.03, size=10_000), np.ones(5), "valid")
    theirs = sm.OLS(d, np.ones(d.size)).fit(cov_type="HAC", cov_kwds={"maxlags": 99})
    assert diebold_mariano(d)[0] == pytest.approx(theirs.tvalues[0], rel=0.02)
    assert diebold_mariano(0 * d) == (0, 1)


def test_skewed_differences_keep_the_size():
    hits = np.random.default_rng(1).random((2000, 1000)) < 0.01
    depths = np.random.default_rng(2).exponential(size=hits.shape)
    rate = np.mean([diebold_mariano(d)[1] < 0.05 for d in hits * depths - 0.01])
    assert rate < 0.05 + 3 * (0.05 * 0.95 / 2000) ** 0.5


def test_the_verdict_names_a_winner_only_if_the_days_can_tell():
    x = np.random.default_rng(1).normal(size=2000)
    models = {("true", "a"): days(x), ("bold", "a"): days(x, VAR / 2, ES / 2)}
    assert "true by a forecasts best" in choose(models, 0.05).verdict
    few = choose({key: own[:100] for key, own in models.items()}, 0.05)
    assert "cannot tell" in few.verdict and few.comparisons["pvalue"].isna().all()
    more = choose(models | {("twin", "a"): days(x), ("late", "a"): days(x[-9:])}, 0.05)
    assert more.ranking["standing"].tolist() == ["best", "tied", "worse", "unranked"]
    pairs = more.comparisons[:3]
    np.testing.assert_allclose(pairs["adjusted"], multipletests(pairs["pvalue"], method="holm")[1])
    endless = choose(models | {("cauchy", "a"): days(x, 2 * VAR, -np.inf)}, 0.05).verdict
    assert "pinball loss" in endless and "Only VaR is judged" in endless


def test_a_filter_beats_the_benchmark_on_the_sp500():
    result = backtest(HISTORY, "student_t", "mle", level=0.025, filter="gjr", refit=1000)
    assert result.ranking["standing"]["historical", "raw"] == "worse"
    assert "benchmark is beaten by every model" in result.verdict
    assert list(result.table.index) == list(result.forecasts) == [("student_t", "mle")]


def test_historical_simulation_is_the_windows_own_tail():
    result = backtest(RETURNS, "historical", level=0.05, filter="garch", window=200, refit=600)
    window = RETURNS.rolling(200)
    for name, figure in zip(RISK, (np.max, np.mean), strict=True):
        expected = window.apply(lambda x, f=figure: f(np.sort(x)[:10]), raw=True).shift()[200:]
        np.testing.assert_allclose(result.forecasts["historical", "raw"][name], expected)
    held = fit_filter(RETURNS[:200], "garch")
    run, quantile = held.apply(RETURNS), np.sort(held.residuals)[9]
    ours = result.forecasts["historical", "filtered"]["value_at_risk"]
    np.testing.assert_allclose(ours, (run.mean + run.volatility * quantile)[200:])
    assert "has no rival" in backtest(RETURNS, "historical", level=0.05, filter=None).verdict


def test_levels_share_the_fits():
    both, one = (backtest(RETURNS, "normal", "mle", level=p) for p in ([0.01, 0.05], 0.05))
    pd.testing.assert_frame_equal(both.table.xs(0.05, level="level"), one.table)
    assert both.forecasts["normal", "mle", 0.05].equals(one.forecasts["normal", "mle"])
    assert len(both.fits) == len(one.fits) and both.verdict.splitlines()[1] == one.verdict


def test_fixed_values_options_and_an_unsupported_pair():
    methods = [method("msq_foq", paths=10), "gmc3"]
    result = backtest(RETURNS, ["normal", "nts"], methods, filter=None, refit=400, fixed={"mu": 0})
    assert {("normal", "msq_foq(paths=10)"), ("normal", "gmc3")} < set(result.table.index)
    assert ("nts", "gmc3") not in result.table.index
    assert "nts by gmc3 is left out" in result.warnings[0]
    assert {law.params["mu"] for law in result.fits["fitted"]} == {0}


def test_an_arch_model_forecasts_as_our_own_filter_of_that_form():
    fitted = arch_model(HISTORY, mean="ar", lags=2, o=1).fit(disp="off")
    theirs, ours = (
        backtest(HISTORY[-1300:] / 100, "normal", "mle", filter=f, window=1000, refit=200).forecasts
        for f in (fitted, "ar2_gjr")
    )
    np.testing.assert_allclose(
        theirs["normal", "mle"][RISK], ours["normal", "mle"][RISK], rtol=2e-3
    )


@pytest.mark.parametrize(
    "form",
    [
        {"vol": "EGARCH", "o": 1, "dist": "t"},
        {"mean": "zero", "power": 1.0},
        {"mean": "har", "lags": [1, 5], "vol": "FIGARCH"},
    ],
)
def test_an_arch_model_never_looks_ahead(form):
    changed = RETURNS.copy()
    changed.iloc[650:] *= 1e5
    old, new = (
        backtest(x, "normal", "mle", filter=arch_model(x, **form), window=600)
        .forecasts["normal", "mle"][RISK]
        .to_numpy()
        for x in (RETURNS, changed)
    )
    np.testing.assert_allclose(old[:51], new[:51], rtol=1e-13)
    assert (old[51] != new[51]).all()


def test_a_filter_that_cannot_be_run_is_refused():
    with pytest.raises(DataError, match="past returns alone"):
        backtest(RETURNS, filter=arch_model(RETURNS, x=RETURNS.shift().fillna(0), mean="LS"))
    with pytest.raises(DataError, match="not int"):
        backtest(RETURNS, filter=3)


def test_a_method_with_its_own_family_fits_only_that():
    own = [method("mle", family=name) for name in ("student_t", "nig")]
    mixed = backtest(RETURNS, "normal", ["mle", *own], filter=None, refit=400)
    plain = backtest(RETURNS, ["normal", "student_t", "nig"], "mle", filter=None, refit=400)
    pd.testing.assert_frame_equal(mixed.table, plain.table)
