import numpy as np
import pytest
from arch import arch_model
from arch.data import sp500
from arch.univariate import base

from mcstudy.market import DataError, fit_filter

RETURNS = 100 * np.log(sp500.load()["Adj Close"]).diff().iloc[1:1201]
both = pytest.mark.parametrize(("name", "lags"), [("garch", 0), ("ar2_garch", 2)])


@both
def test_agrees_with_arch(name, lags):
    theirs = arch_model(RETURNS, mean="AR", lags=lags).fit(disp="off")
    ours = fit_filter(RETURNS, name)
    np.testing.assert_allclose(list(ours.params.values()), theirs.params, atol=1e-3)
    np.testing.assert_allclose(ours.residuals, theirs.std_resid.iloc[lags:], atol=5e-3)
    assert ours.residuals.index.equals(RETURNS.index[lags:])
    np.testing.assert_allclose(
        ours.mean + ours.volatility * ours.residuals, RETURNS.iloc[lags:], atol=1e-12
    )


@both
def test_the_unit_does_not_matter(name, lags):
    percent, tiny = fit_filter(RETURNS, name), fit_filter(RETURNS * 1e-5, name)
    np.testing.assert_allclose(tiny.residuals, percent.residuals, atol=1e-3)


@both
def test_apply_never_looks_ahead(name, lags):
    fitted = fit_filter(RETURNS.iloc[:1000], name)
    crash = RETURNS.copy()
    crash.iloc[1100:] = -1e6
    calm, wild, t = fitted.apply(RETURNS), fitted.apply(crash), 1100 - lags
    assert calm.params == fitted.params
    np.testing.assert_allclose(calm.residuals.iloc[: 1000 - lags], fitted.residuals, rtol=1e-13)
    assert calm.mean.iloc[: t + 1].equals(wild.mean.iloc[: t + 1])
    assert calm.volatility.iloc[: t + 1].equals(wild.volatility.iloc[: t + 1])
    assert wild.volatility.iloc[t + 1] > 1000 * calm.volatility.iloc[t + 1]
    with pytest.raises(DataError, match="must start with"):
        fitted.apply(RETURNS.iloc[1:])


def test_an_optimiser_that_stops_early_is_an_error(monkeypatch):
    fit = base.ARCHModel.fit
    monkeypatch.setattr(
        base.ARCHModel, "fit", lambda *args, **kwargs: fit(*args, **kwargs, options={"maxiter": 1})
    )
    with pytest.raises(DataError, match="did not converge"):
        fit_filter(RETURNS, "garch")


@pytest.mark.parametrize(
    ("returns", "name", "message"),
    [
        (RETURNS.iloc[:10], "garch", "30 returns or more"),
        (0 * RETURNS, "garch", "constant"),
        (RETURNS.shift(), "garch", "1 of the returns"),
        (RETURNS, "egarch", "unknown filter"),
    ],
)
def test_refusals(returns, name, message):
    with pytest.raises(DataError, match=message):
        fit_filter(returns, name)
