"""Value at risk and expected shortfall. Both are returns, so a loss is negative."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import betainc, ndtri

from mcstudy.estimators import Fit
from mcstudy.estimators.inference.estimands import Named, natural_gradient
from mcstudy.laws import Law, Normal
from mcstudy.market.coverage_tests import checked_level
from mcstudy.market.dependence import block_length, variance_of_mean
from mcstudy.market.errors import DataError
from mcstudy.market.filters import Filtered
from mcstudy.market.fitting import FAILURES, STAND_IN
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


class _Days(NamedTuple):
    """The values in their order, and what keeps them from being an independent sample."""

    x: Floats
    block: int
    filtered: Filtered | None

    @property
    def independent(self) -> bool:
        return self.block == 1 and self.filtered is None

    def error(self, influence: Floats, value: float) -> float:
        """Of a VaR or ES of this value, whose error would be the mean of `influence`.

        A filter that is fitted by normal quasi-likelihood shifts its residuals by their weighted
        mean and divides them by their deviation, to first order; the figure moves with them.
        """
        if self.filtered is not None:
            weights = 1 / self.filtered.volatility.to_numpy()
            shift = self.x * weights * weights.mean() / np.mean(weights**2)
            influence = influence - shift - value * (self.x**2 - 1) / 2
        return math.sqrt(variance_of_mean(influence, self.block))

    def note(self) -> str:
        said = "The standard errors of VaR and ES"
        if self.independent:
            return f"{said} take the values as independent, and each law as true."
        blocks = f"dependence within blocks of {self.block} values"
        if self.filtered is None:
            return (
                f"{said} allow for {blocks}. A sample often misses the wildest spells, so on "
                "simulated GARCH returns two errors either way cover only 60 to 90%; after a "
                "filter, 90% or more."
            )
        also = f", and for {blocks}" if self.block > 1 else ""
        return (
            f"{said} allow for the fit of the filter{also}. The filter holds the residuals' "
            "variance near 1, which all but settles a normal law. A day's figure also has the "
            "error of that day's volatility."
        )


def risk_table(
    values: ArrayLike,
    fits: Mapping[str, Fit],
    levels: Sequence[float],
    filtered: Filtered | None = None,
) -> tuple[pd.DataFrame, list[str]]:
    """COLUMNS by (law, level), the sample's own first, and the reason for every gap.

    The values are in the order of time, and are the residuals of `filtered` if it is given.
    """
    x, rows = np.asarray(values, dtype=float), []
    days = _Days(x, block_length(x), filtered)
    notes = [days.note()] if levels else []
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
        rows.append([math.nan] * len(COLUMNS) if tail < _FEWEST else _empirical(days, level))
    for name, result in fits.items():
        faults: list[str] = []
        rows += [_fitted(result, days, level, faults) for level in levels]
        notes += [f"{name}: {fault}." for fault in dict.fromkeys(faults)]
    index = pd.MultiIndex.from_product([[EMPIRICAL, *fits], levels], names=["law", "level"])
    return pd.DataFrame(rows, index, COLUMNS, dtype=float), notes


def sample_risk(x: Floats, level: float) -> tuple[float, float]:
    """The VaR and ES of the empirical law."""
    k = max(math.ceil(round(x.size * level, 9)), 1)
    lowest = np.partition(x, k - 1)[:k]
    return lowest[-1], lowest[-1] - (lowest[-1] - lowest).sum() / (x.size * level)


def _empirical(days: _Days, level: float) -> list[float]:
    x, (var, es) = days.x, sample_risk(days.x, level)
    ordered, n, k = np.sort(x), x.size, math.ceil(round(x.size * level, 9))

    def spread(worth: float) -> float:
        """The exact bootstrap's (Maritz and Jarrett), if each value is worth this much of one."""
        weights = np.diff(betainc(worth * k, worth * (n - k + 1), np.arange(n + 1) / n))
        return math.sqrt(weights @ (ordered - weights @ ordered) ** 2)

    def widest(influence: Floats, value: float) -> float:
        """A few tail values understate their own spread, so the filter may only add to it."""
        return max(days.error(influence, value), math.sqrt(variance_of_mean(influence, days.block)))

    error, below = spread(1), (x <= var).astype(float)
    if not days.independent and error > 0 and below.std() > 0:
        influence = -below * error / math.sqrt(variance_of_mean(below, 1))
        error = spread((error / widest(influence, var)) ** 2)
    # ES = q − E(q − X)⁺ / p is stationary in q, so its error is that of a mean.
    return [var, error, es, widest(np.minimum(x - var, 0) / level, es)]


def _widened(result: Fit, days: _Days, figure: Named, value: float, error: float) -> float:
    """The error of a fitted figure, given the one that independent values would have."""
    free = [name not in result.fixed for name in result.params]
    slopes = natural_gradient(figure, result.law, result.fixed)[free]
    scores = np.asarray(result.law.score(days.x))[:, free]
    # A value on a cusp of the density has a score without bound, but no such pull on the fit.
    low, high = np.quantile(days.x, [0.1, 0.9])
    body = (low <= days.x) & (days.x <= high)
    scores[body] = np.nan_to_num(scores[body], posinf=0, neginf=0)
    if not (np.isfinite(scores).all() and np.isfinite(slopes).all()):
        return math.nan
    if by_likelihood := result._method.maximises_likelihood or result.method == STAND_IN:
        influence = result.n * scores @ (result.cov[np.ix_(free, free)] @ slopes)
    else:  # other methods do not give their influence, so an efficient one's stands in
        sizes = np.linalg.norm(scores, axis=0)
        influence = result.n * np.linalg.lstsq((scores / sizes).T, slopes / sizes, rcond=1e-6)[0]
    influence[body] = influence[body].clip(*np.quantile(influence[body], [0.02, 0.98]))
    if by_likelihood:
        return days.error(influence, value)
    return error * max(days.error(influence, value) / math.sqrt(variance_of_mean(influence, 1)), 1)


def _fitted(result: Fit, days: _Days, level: float, faults: list[str]) -> list[float]:
    row: list[float] = []
    for kind, words in _ESTIMANDS.items():
        try:
            value, error = result.estimand(figure := Named(kind, level))
            if math.isfinite(error) and not days.independent:
                error = _widened(result, days, figure, value, error)
        except FAILURES as failure:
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
