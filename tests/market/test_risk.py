import numpy as np
import pandas as pd
import pytest
from arch.bootstrap import CircularBlockBootstrap
from arch.data import sp500
from scipy import stats

import mcstudy
from mcstudy.laws import CGMY, Normal
from mcstudy.market import DataError, compare, expected_shortfall, fit_filter, value_at_risk
from mcstudy.market.risk import normal_scores

LAW = CGMY(alpha=0.6, delta=0.7, lam_plus=1.6, lam_minus=1.2, mu=0)


def test_a_normal_fit_has_the_textbook_figures():
    x = pd.Series(np.random.default_rng(1).normal(0.1, 2, 500))
    fit, mean, sd = mcstudy.fit(x, Normal), x.mean(), x.std(ddof=0)
    assert value_at_risk(fit) == pytest.approx(mean - 2.326348 * sd, rel=1e-4)
    assert expected_shortfall(fit, 0.025) == pytest.approx(mean - 2.337803 * sd, rel=1e-4)


def test_filtered_risk_holds_its_level_on_a_simulated_garch():
    shocks, variance, returns = LAW.rvs(40_000, rng=2) / LAW.std(), 1.0, []
    for shock in shocks:
        returns.append(0.3 + variance**0.5 * shock)
        variance = 0.05 + 0.1 * (returns[-1] - 0.3) ** 2 + 0.85 * variance
    x = pd.Series(returns)
    filtered = fit_filter(x, "garch")
    fit = mcstudy.fit(filtered.residuals, CGMY)
    hit = x < value_at_risk(fit, 0.05, filtered=filtered)
    calm = filtered.volatility < filtered.volatility.median()
    for days in (hit[calm], hit[~calm]):
        assert days.mean() == pytest.approx(0.05, abs=4 * (0.05 * 0.95 / len(days)) ** 0.5)
    errors = (x - expected_shortfall(fit, 0.05, filtered=filtered))[hit]
    assert abs(errors.mean()) < 4 * errors.sem()


def test_the_errors_of_raw_returns_are_a_block_bootstraps():
    x = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))
    result = compare(x, ["normal", "nig", "variance_gamma"], risk=0.01)
    errors = result.risk.droplevel("level")[["value_at_risk_se", "expected_shortfall_se"]]

    def figures(y):
        lowest = np.sort(y)[:51]
        return np.r_[lowest[-1], lowest.mean(), y.mean() - np.array([2.326, 2.665]) * y.std()]

    theirs = CircularBlockBootstrap(284, x, seed=1).apply(figures, 1000).std(axis=0)
    np.testing.assert_allclose(errors.loc["normal"], theirs[2:], rtol=0.1)
    np.testing.assert_allclose(errors.loc[["empirical", "nig"]], [theirs[:2]] * 2, rtol=0.25)
    assert (errors.loc["variance_gamma"] < theirs[:2]).all()  # its cusp lies on a value
    assert "blocks of 284" in str(result.notes)


def test_the_errors_of_residuals_allow_for_the_filter():
    count, rows = 50, []
    z, variance = np.random.default_rng(1).standard_t(8, (1500, count)), np.ones(count)
    for row in z:
        row *= np.sqrt(0.75 * variance)
        variance = 0.05 + 0.1 * row**2 + 0.85 * variance
    for x in z.T:
        rows.append(compare(fit_filter(x, "garch"), "student_t", risk=0.01).risk.iloc[1])
    table = pd.DataFrame(rows)
    for name in ("value_at_risk", "expected_shortfall"):
        ratio = table[f"{name}_se"].mean() / table[name].std()
        assert ratio == pytest.approx(1, abs=3 / np.sqrt(2 * count))


def test_scores_do_not_round_in_either_tail():
    law = CGMY(alpha=0.6, delta=0.7, lam_plus=1.5, lam_minus=1.5, mu=0)
    assert law.cdf(60) == 1
    low, high = normal_scores(law, np.array([-60.0, 60.0]))
    assert high == pytest.approx(-low)
    assert stats.norm.logsf(high) == pytest.approx(np.log(law.sf(60)))
    assert normal_scores(Normal(mu=1, sigma=2), np.array([-199.0])) == pytest.approx(-100)


def test_mistakes_are_named():
    with pytest.raises(DataError, match="99% VaR"):
        value_at_risk(LAW, 0.99)
    with pytest.raises(DataError, match="not Series"):
        expected_shortfall(pd.Series([1.0, 2.0]))
