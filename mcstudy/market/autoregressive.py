"""Fit an autoregression to a positive series, with Bhootna and Kumar's checks."""

from __future__ import annotations

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from mcstudy.estimators import Fit, Method, fit
from mcstudy.market.comparing import as_series
from mcstudy.market.errors import check
from mcstudy.market.fitting import named_families
from mcstudy.numerics.jit import Floats
from mcstudy.processes import FAMILIES
from mcstudy.study.errors import StudyError

_FEWEST = 20
_LAGS = 20


@dataclass(frozen=True, eq=False, repr=False)
class AutoregressionFit:
    """What `fit_autoregression` returns.

    Attributes
    ----------
    values : pandas.Series
        The series that was fitted.
    fit : Fit
        The fitted process, with its standard errors.
    residuals : pandas.Series
        X[t] − rho · X[t−1].
    tests : pandas.DataFrame
        The `statistic` and `pvalue` of `adf` (augmented Dickey–Fuller, whose null is a unit root),
        and of `ks` (Kolmogorov–Smirnov) and `mann_whitney`, which set the residuals against as
        many simulated innovations.
    correlations : pandas.DataFrame
        By lag, up to 20: the autocorrelation `acf`, the partial one `pacf`, and the 95% `band` of
        white noise.
    notes : tuple of str
        Every caveat.
    """

    values: pd.Series
    fit: Fit
    residuals: pd.Series
    tests: pd.DataFrame
    correlations: pd.DataFrame
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return "\n".join([repr(self.fit), self.tests.to_string(), *self.notes])


def fit_autoregression(
    values: ArrayLike,
    process: str | type = "tempered_ar1",
    method: str | Method = "cls_moments",
    *,
    seed: int = 1,
    fixed: Mapping[str, float] | None = None,
) -> AutoregressionFit:
    """Fit X[t] = rho · X[t−1] + ε[t], test for a unit root, and check the residuals.

    Parameters
    ----------
    values : array_like
        At least 20 positive values, oldest first.
    process : str or type
        "tempered_ar1", whose innovations ε are tempered stable, or "tar1", whose X is.
    method : str or Method
        "mle", "cls_moments", "cls_moments_published" or "tail_index".
    seed : int
        Of the innovations that are simulated for the two-sample tests; 0 or more.
    fixed : mapping, optional
        Name -> value, of parameters to hold.

    Returns
    -------
    AutoregressionFit

    References
    ----------
    Bhootna and Kumar (2021), "Tempered stable autoregressive models".

    Examples
    --------
    >>> from mcstudy.market import fit_autoregression
    >>> from mcstudy.processes import TemperedAR1
    >>> path = TemperedAR1(rho=0.6, alpha=0.5, delta=1, lam=1).rvs(2000, rng=1)
    >>> round(fit_autoregression(path).fit.params["rho"], 1)
    0.6
    """
    from statsmodels.tsa.stattools import acf, pacf

    (family,) = named_families([process], FAMILIES, "process").values()
    series, seed = as_series(values), check.whole("seed", seed, 0)
    x = series.to_numpy()
    if x.size < _FEWEST:
        raise StudyError(f"too few values: {x.size}; the checks need {_FEWEST}.")
    result = fit(x, family, method, fixed=fixed)
    residuals = x[1:] - result.law.rho * x[:-1]
    drawn = result.law.innovation.rvs(residuals.size, rng=seed)
    ks, ranks = stats.ks_2samp(residuals, drawn), stats.mannwhitneyu(residuals, drawn)
    tests = pd.DataFrame(
        [_unit_root(x), (ks.statistic, ks.pvalue), (ranks.statistic, ranks.pvalue)],
        pd.Index(["adf", "ks", "mann_whitney"], name="test"),
        ["statistic", "pvalue"],
    )
    lags = min(_LAGS, x.size // 2 - 1)
    correlations = pd.DataFrame(
        {
            "acf": acf(x, nlags=lags)[1:],
            "pacf": pacf(x, nlags=lags, method="ywm")[1:],
            "band": stats.norm.isf(0.025) / math.sqrt(x.size),
        },
        pd.RangeIndex(1, lags + 1, name="lag"),
    )
    notes = _notes(result, residuals, tests["pvalue"]["adf"])
    dated = pd.Series(residuals, series.index[1:], name="residuals")
    return AutoregressionFit(series, result, dated, tests, correlations, notes)


def _unit_root(x: Floats) -> tuple[float, float]:
    from statsmodels.tsa.stattools import adfuller

    # statsmodels 0.15 warns unless asked for a form of result, and 0.14 cannot be asked.
    asks = "result_object" in inspect.signature(adfuller).parameters
    found = adfuller(x, **({"result_object": False} if asks else {}))
    return float(found[0]), float(found[1])


def _notes(result: Fit, residuals: Floats, unit_root: float) -> tuple[str, ...]:
    notes = [f"The fit ({result.status}): {result.message}."] if result.message else []
    if unit_root > 0.05:
        notes.append("ADF does not reject a unit root at 5%, and the model is stationary.")
    if (skewness := stats.skew(residuals)) < 0:
        notes.append(
            f"The residuals are skewed to the left ({skewness:.2f}), and the model's innovations "
            "always to the right."
        )
    notes.append(
        "The two-sample p-values vary with the seed, and are too high, since the innovations are "
        "drawn from a law fitted to the residuals."
    )
    return tuple(notes)
