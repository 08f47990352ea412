"""GARCH(1,1) filters, estimated by normal quasi-maximum likelihood with the `arch` package."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mcstudy.estimators._core.volatility import FEWEST, NotConverged, quasi_mle, variances
from mcstudy.market.errors import DataError, check_known

LAGS = {"garch": 0, "ar2_garch": 2, "gjr": 0, "ar2_gjr": 2}  # of each filter's mean


@dataclass(frozen=True, eq=False)
class Filtered:
    """What `fit_filter` returns: returns = mean + volatility · residuals.

    The three series share an index, which with an AR(2) mean lacks the first two returns.

    Attributes
    ----------
    name : str
        As given to `fit_filter`.
    params : mapping
        `const`, `omega`, `alpha` and `beta`, for returns in their own unit; `phi1`, `phi2` and
        `gamma` where the filter has them.
    residuals : pandas.Series
        The standardised residuals.
    mean : pandas.Series
        Each day's mean, given the days before it.
    volatility : pandas.Series
        Each day's standard deviation, given the days before it.
    warnings : tuple of str
        Says if alpha + gamma/2 + beta = 1, so that the variance is infinite.
    """

    name: str
    params: Mapping[str, float]  # const, [phi1, phi2,] omega, alpha, beta, in the returns' unit
    residuals: pd.Series = field(repr=False)
    mean: pd.Series = field(repr=False)
    volatility: pd.Series = field(repr=False)
    _returns: np.ndarray = field(repr=False)
    warnings: tuple[str, ...] = ()

    def apply(self, returns: pd.Series) -> Filtered:
        """Filter a series that starts with the same values, holding the parameters."""
        series = _finite(returns)
        if not np.array_equal(series.to_numpy()[: len(self._returns)], self._returns):
            raise DataError(
                f"the series must start with the {len(self._returns)} returns already filtered."
            )
        return _run(series, self.name, self.params, self.volatility.iloc[0] ** 2, self.warnings)


def fit_filter(returns: pd.Series, name: str) -> Filtered:
    """Fit a GARCH(1,1) volatility filter by normal quasi-maximum likelihood.

    GARCH is generalised autoregressive conditional heteroskedasticity. With the shock
    e[t] = x[t] − m[t], the mean m and the volatility s are::

        m[t]  = const + phi1 · x[t−1] + phi2 · x[t−2]
        s[t]² = omega + (alpha + gamma · [e[t−1] < 0]) · e[t−1]² + beta · s[t−1]²

    Parameters
    ----------
    returns : pandas.Series
        At least 30, in any unit.
    name : {"garch", "ar2_garch", "gjr", "ar2_gjr"}
        Only "ar2" has phi1 and phi2, and only "gjr" (Glosten, Jagannathan and Runkle) gamma.

    Returns
    -------
    Filtered

    Raises
    ------
    DataError
        If the returns are too few, constant or not finite, or the fit does not converge.
    """
    check_known("filter", name, LAGS)
    series, lags = _finite(returns), LAGS[name]
    if len(series) < FEWEST:
        raise DataError(f"the {name} filter needs {FEWEST} returns or more, not {len(series)}.")
    x = series.to_numpy()
    if np.ptp(x) == 0:
        raise DataError(f"the {name} filter cannot be fitted to constant returns.")
    try:
        params, first = quasi_mle(x, lags, gjr=name.endswith("gjr"))
    except NotConverged as error:
        raise DataError(
            f"the {name} filter did not converge ({error}). "
            "Look for outliers (--trim), or use a longer sample or no --filter."
        ) from None
    cautions = []
    if params["alpha"] + params.get("gamma", 0) / 2 + params["beta"] > 1 - 1e-4:
        total = "alpha + gamma/2 + beta" if "gamma" in params else "alpha + beta"
        cautions.append(f"the {name} filter ended at {total} = 1: its variance is infinite.")
    return _run(series, name, params, first, tuple(cautions))


def _finite(returns: pd.Series) -> pd.Series:
    series = pd.Series(returns, dtype=float)
    if bad := int((~np.isfinite(series)).sum()):
        raise DataError(f"{bad} of the returns to be filtered are missing or infinite.")
    return series


def _run(
    series: pd.Series,
    name: str,
    params: Mapping[str, float],
    first_variance: float,
    cautions: tuple[str, ...],
) -> Filtered:
    x, lags = series.to_numpy(copy=True), LAGS[name]
    mean = np.full(len(x) - lags, params["const"])
    for k in range(1, lags + 1):
        mean += params[f"phi{k}"] * x[lags - k : -k]
    shocks = x[lags:] - mean
    volatility = np.sqrt(variances(shocks, params, first_variance))
    residuals, means, volatilities = (
        pd.Series(v, index=series.index[lags:], name=series.name)
        for v in (shocks / volatility, mean, volatility)
    )
    return Filtered(name, params, residuals, means, volatilities, x, cautions)
