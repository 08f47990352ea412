"""Tests of risk forecasts: Christoffersen's, Berkowitz's, and one of expected shortfall."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, minimize_scalar
from scipy.special import chdtrc, gammaincc, log_ndtr, ndtri, xlogy
from scipy.stats import binom

from mcstudy._validation import one_or_several
from mcstudy.market.errors import DataError
from mcstudy.numerics.jit import Floats

TESTS = ("clr_uc", "clr_ind", "clr_cc", "blr_ind", "blr_tail")


class ChiSquare(NamedTuple):
    """A likelihood-ratio test.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood.
    df : int
        The degrees of freedom of its χ² law.
    pvalue : float
        The asymptotic p-value.
    """

    statistic: float
    df: int
    pvalue: float


def _chi_square(gain: float, df: int) -> ChiSquare:
    statistic = max(2 * float(gain), 0.0)  # nested models, so only rounding makes it negative
    return ChiSquare(statistic, df, float(chdtrc(df, statistic)))


def checked_level(level: Any) -> float:
    # Many write 0.99 for the same VaR, which here would silently test the other tail.
    if not (isinstance(level, Real) and 0 < float(level) <= 0.5):
        raise DataError(
            "level is the probability of a violation, above 0 and at most 0.5 "
            f"(0.01 for a 99% VaR), not {level!r}"
        )
    return float(level)


def checked_levels(given: Any) -> list[float]:
    """One level or several, without repeats."""
    return list(dict.fromkeys(map(checked_level, one_or_several(given))))


def _days(values: ArrayLike, name: str, least: int) -> Floats:
    days = np.asarray(values, dtype=float)
    if days.ndim != 1 or days.size < least:
        raise DataError(f"{name} must be one series of {least} or more, not of shape {days.shape}")
    if count := int((~np.isfinite(days)).sum()):
        raise DataError(f"{count} of the {days.size} {name} are NaN or infinite")
    return days


def christoffersen(violations: ArrayLike, level: float = 0.01) -> dict[str, ChiSquare]:
    """Christoffersen's likelihood-ratio tests of the violations of a value at risk.

    Parameters
    ----------
    violations : array_like of bool
        True on each day whose return fell below the value at risk; two days or more.
    level : float
        The probability of a violation, in (0, 0.5].

    Returns
    -------
    dict of str to ChiSquare
        `clr_uc` tests their rate (unconditional coverage), `clr_ind` their independence against
        a Markov chain, and `clr_cc` both (conditional coverage).

    References
    ----------
    Christoffersen (1998), "Evaluating interval forecasts".

    Examples
    --------
    >>> from mcstudy.market import christoffersen
    >>> test = christoffersen([True] * 4 + [False] * 259, 0.01)["clr_uc"]
    >>> round(test.statistic, 4), round(test.pvalue, 2)
    (0.6217, 0.43)
    """
    level, days = checked_level(level), _days(violations, "violations", 2)
    if not np.isin(days, (0, 1)).all():
        raise DataError("violations must be true or false for each day")
    hits = days.astype(int)
    counts = np.bincount(hits, minlength=2)
    rate = _best_loglik(counts) - float(counts @ [math.log1p(-level), math.log(level)])
    moves = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    memory = _best_loglik(moves[0]) + _best_loglik(moves[1]) - _best_loglik(moves.sum(axis=0))
    return {
        "clr_uc": _chi_square(rate, 1),
        "clr_ind": _chi_square(memory, 1),
        "clr_cc": _chi_square(rate + memory, 2),
    }


def _best_loglik(counts: np.ndarray) -> float:
    """A Bernoulli log-likelihood at its maximum, with 0 log 0 = 0 for states never seen."""
    return float(xlogy(counts, counts).sum() - xlogy(counts.sum(), counts.sum()))


def berkowitz(scores: ArrayLike, level: float = 0.01) -> dict[str, ChiSquare]:
    """Berkowitz's likelihood-ratio tests of forecasts of a whole law.

    Parameters
    ----------
    scores : array_like
        For three days or more, Φ⁻¹(F(x)), with F the forecast of the law of the day's return x.
        If the forecasts are right, these are independent and standard normal.
    level : float
        The probability of the tail that is tested, in (0, 0.5].

    Returns
    -------
    dict of str to ChiSquare
        `blr_ind` tests the scores for autocorrelation, and `blr_tail` whether those below
        Φ⁻¹(level) are a standard normal's tail.

    References
    ----------
    Berkowitz (2001), "Testing density forecasts, with applications to risk management".

    Examples
    --------
    Forecasts that are too narrow:

    >>> import numpy as np
    >>> from mcstudy.market import berkowitz
    >>> scores = np.random.default_rng(1).normal(0, 1.5, 500)
    >>> berkowitz(scores, 0.01)["blr_tail"].pvalue < 0.001
    True
    """
    level, days = checked_level(level), _days(scores, "normal scores", 3)
    if days.min() == days.max():
        raise DataError("the normal scores are constant")
    return {
        "blr_ind": _chi_square(_autoregression_gain(days), 1),
        "blr_tail": _chi_square(_tail_gain(days, level), 2),
    }


def shortfall_test(
    returns: ArrayLike, value_at_risk: ArrayLike, expected_shortfall: ArrayLike, level: float = 0.01
) -> tuple[float, float]:
    """A two-sided test of forecasts of expected shortfall (ES).

    Since ES = VaR − E(VaR − x)⁺ / level, right forecasts give this ratio a mean of 1::

        ratio = mean((VaR − x)⁺ / (VaR − ES)) / level

    The p-value takes the violations as binomial and their depths as gamma, with the spread that
    they show, but no less than an exponential law's. Unlike a t test, that allows for the skew.

    Parameters
    ----------
    returns, value_at_risk, expected_shortfall : array_like
        For each of two days or more. A loss is negative, and each ES below its VaR.
    level : float
        The probability of a violation, in (0, 0.5].

    Returns
    -------
    ratio, pvalue : float
        A ratio above 1 says that the forecasts understate the loss.

    Examples
    --------
    A normal law's forecasts, for returns with the same VaR and a heavier tail:

    >>> import numpy as np
    >>> from mcstudy.market import shortfall_test
    >>> x = 0.616 * np.random.default_rng(1).standard_t(3, 2000)
    >>> ratio, pvalue = shortfall_test(x, [-1.96] * 2000, [-2.338] * 2000, 0.025)
    >>> ratio > 2, pvalue < 0.001
    (True, True)
    """
    level, x = checked_level(level), _days(returns, "returns", 2)
    var, es = _days(value_at_risk, "VaRs", 2), _days(expected_shortfall, "shortfalls", 2)
    if not x.size == var.size == es.size:
        raise DataError(f"there are {x.size} returns, {var.size} VaRs and {es.size} shortfalls")
    if count := int((es >= var).sum()):
        raise DataError(f"{count} of the {x.size} shortfalls are not below their VaR")
    depths = ((var - x) / (var - es))[x < var]
    if not depths.size:
        return 0.0, min(2 * (1 - level) ** x.size, 1.0)
    scale, counts = max(depths.var() / depths.mean() ** 2, 1.0), np.arange(1, x.size + 1)
    above = binom.pmf(counts, x.size, level) @ gammaincc(counts / scale, depths.sum() / scale)
    return float(depths.sum() / (level * x.size)), max(2 * float(min(above, 1 - above)), 0.0)


def _autoregression_gain(scores: Floats) -> float:
    """What a free ρ adds to the exact Gaussian AR(1) log-likelihood."""
    z, n = scores - scores.mean(), scores.size

    def loss(rho: float) -> float:  # the mean and the variance are maximised out
        first, steps = 1 - rho**2, z[1:] - rho * z[:-1]
        mean = ((1 + rho) * z[0] + steps.sum()) / (1 + rho + (n - 1) * (1 - rho))
        squares = first * (z[0] - mean) ** 2 + np.sum((steps - (1 - rho) * mean) ** 2)
        return (n * math.log(squares) - math.log(first)) / 2

    best = minimize_scalar(loss, bounds=(-1, 1), method="bounded", options={"xatol": 1e-9})
    return loss(0) - best.fun


def _tail_gain(scores: Floats, level: float) -> float:
    """What a free mean and variance add to the normal log-likelihood censored at the VaR."""
    cut = float(ndtri(level))
    depths = scores[scores < cut] - cut
    count, censored = depths.size, scores.size - depths.size
    total, squares = float(depths.sum()), float(depths @ depths)

    # In a = (mean − cut)/sd and h = 1/sd the log-likelihood is concave (Olsen, 1978).
    def loglik(a: float, h: float) -> float:
        return count * math.log(h) - np.sum((h * depths - a) ** 2) / 2 + censored * log_ndtr(a)

    def best_h(a: float) -> float:
        return (a * total + math.sqrt((a * total) ** 2 + 4 * count * squares)) / (2 * squares)

    def slope(a: float) -> float:
        hazard = math.exp(-a * a / 2 - log_ndtr(a)) / math.sqrt(2 * math.pi)
        return best_h(a) * total - count * a + censored * hazard

    null = loglik(-cut, 1)
    if not count:  # the supremum is 0, as the mean goes to infinity
        return -null
    if not censored:
        return loglik(depths.mean() / depths.std(), 1 / depths.std()) - null
    low = -1.0
    while slope(low) < 0:
        low *= 2
    a = brentq(slope, low, 40)
    return loglik(a, best_h(a)) - null
