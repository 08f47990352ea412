"""Value at risk and expected shortfall. Both are returns, so a loss is negative."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import betainc, ndtri

from mcstudy.estimators import Fit
from mcstudy.laws import Law, Normal
from mcstudy.market.coverage_tests import checked_level
from mcstudy.market.errors import DataError
from mcstudy.market.filters import Filtered
from mcstudy.numerics.jit import Floats


def value_at_risk(
    law: Law | Fit, level: float = 0.01, *, filtered: Filtered | None = None
) -> float | pd.Series:
    """The value at risk: the quantile of the returns at `level`, so a loss is negative.

    Parameters
    ----------
    law : Law or Fit
        The law of the returns.
    level : float
        The probability of a lower return, in (0, 0.5]: 0.01 for a 99% value at risk.
    filtered : Filtered, optional
        With it, `law` is that of the filter's residuals.

    Returns
    -------
    float or pandas.Series
        With `filtered`, mean + volatility · quantile for each day.

    Examples
    --------
    >>> from mcstudy.laws import Normal
    >>> from mcstudy.market import value_at_risk
    >>> round(value_at_risk(Normal(mu=0, sigma=1), 0.01), 3)
    -2.326
    """
    return _as_return(_law(law).ppf(checked_level(level)), filtered, "value_at_risk")


def expected_shortfall(
    law: Law | Fit, level: float = 0.01, *, filtered: Filtered | None = None
) -> float | pd.Series:
    """The expected shortfall: the mean of the returns below the value at risk.

    It takes the arguments of `value_at_risk`, and returns a float or a Series as that does.

    Examples
    --------
    >>> from mcstudy.laws import Normal
    >>> from mcstudy.market import expected_shortfall
    >>> round(expected_shortfall(Normal(mu=0, sigma=1), 0.01), 3)
    -2.665
    """
    shortfall = _law(law).expected_shortfall(checked_level(level))
    return _as_return(shortfall, filtered, "expected_shortfall")


def normal_scores(law: Law, x: Floats) -> Floats:
    """Φ⁻¹(F(x)), from the nearer tail, because F rounds to 1 beyond a score of 8."""
    if isinstance(law, Normal):  # whose tails underflow at 38 standard deviations
        return (x - law.mean()) / law.std()
    below, above = law.cdf(x), law.sf(x)
    return np.where(below < above, ndtri(below), -ndtri(above))


def _law(given: Law | Fit) -> Law:
    law = given.law if isinstance(given, Fit) else given
    if not isinstance(law, Law):
        raise DataError(f"give a law or the fit of one, not {type(law).__name__}")
    return law


def _as_return(value: float, filtered: Filtered | None, name: str) -> float | pd.Series:
    if filtered is None:
        return float(value)
    return (filtered.mean + filtered.volatility * value).rename(name)


# Value at risk and expected shortfall with standard errors, of a sample and of fits to it.

EMPIRICAL = "empirical"
COLUMNS = ("value_at_risk", "value_at_risk_se", "expected_shortfall", "expected_shortfall_se")
_ESTIMANDS = {"quantile": "value at risk", "expected_shortfall": "expected shortfall"}
_FEWEST, _ENOUGH = 2, 10  # values in the tail: for a figure, and for one that is not rough


def risk_table(
    values: ArrayLike, fits: Mapping[str, Fit], levels: Sequence[float]
) -> tuple[pd.DataFrame, list[str]]:
    """COLUMNS by (law, level), the sample's own first, and the reason for every gap."""
    x, rows, notes = np.sort(values), [], list[str]()
    for level in levels:
        tail = round(x.size * level, 9)
        said = f"The {100 * level:g}% tail of {x.size:,} values holds only {tail:.3g}"
        if tail < _FEWEST:
            notes.append(f"{said}: the sample is too short for an empirical VaR or ES there.")
        elif tail < _ENOUGH:
            notes.append(
                f"{said}: the sample is too short to rely on the empirical VaR and ES there, or "
                "on their standard errors."
            )
        rows.append([math.nan] * len(COLUMNS) if tail < _FEWEST else _empirical(x, tail))
    for name, result in fits.items():
        faults: list[str] = []
        rows += [_fitted(result, level, faults) for level in levels]
        notes += [f"{name}: {fault}." for fault in dict.fromkeys(faults)]
    index = pd.MultiIndex.from_product([[EMPIRICAL, *fits], levels], names=["law", "level"])
    return pd.DataFrame(rows, index, COLUMNS, dtype=float), notes


def _empirical(x: Floats, tail: float) -> list[float]:
    """Of the empirical law of the sorted x, whose lowest `tail` values are the tail."""
    n, k = x.size, math.ceil(tail)
    # The exact bootstrap law of the k-th least value (Maritz and Jarrett): no density is needed.
    weights = np.diff(betainc(k, n - k + 1, np.arange(n + 1) / n))
    spread = math.sqrt(weights @ (x - weights @ x) ** 2)
    # ES = q − E(q − X)⁺ / p is stationary in q, so its error is that of a mean.
    beyond = np.maximum(x[k - 1] - x, 0) * n / tail
    return [x[k - 1], spread, x[k - 1] - beyond.mean(), beyond.std(ddof=1) / math.sqrt(n)]


def _fitted(result: Fit, level: float, faults: list[str]) -> list[float]:
    row: list[float] = []
    for kind, words in _ESTIMANDS.items():
        try:
            value, error = result.estimand(f"{kind}_{np.format_float_positional(level)}")
        except (ValueError, ArithmeticError, RuntimeError) as failure:
            value = error = math.nan
            faults.append(f"its {words} at {100 * level:g}% cannot be computed: {failure}")
        else:
            if math.isinf(value):
                faults.append(f"its {words} is infinite, as the fitted lower tail has no mean")
            elif math.isnan(value):
                faults.append(f"its {words} at {100 * level:g}% cannot be computed")
            elif not math.isfinite(error):
                faults.append(f"its {words} has no standard error at this estimate")
        row += [value, error]
    return row
