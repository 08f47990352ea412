"""Backtests of value at risk, in sample or on a rolling window, and the forecasts they test."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mcstudy import estimators
from mcstudy.estimators import Method, fit
from mcstudy.laws import FAMILIES, Law
from mcstudy.market.coverage_tests import TESTS, berkowitz, checked_level, christoffersen
from mcstudy.market.errors import DataError, check, check_known
from mcstudy.market.filters import LAGS, Filtered, fit_filter
from mcstudy.market.fitting import STAND_IN, named_families, replaced, tied_zeros
from mcstudy.market.preparing import prepare
from mcstudy.market.risk import normal_scores
from mcstudy.numerics.jit import Floats
from mcstudy.protocols import Status

# One-day forecasts of risk from models that are refitted on a schedule.

Key = tuple[str, str]  # the names of a law and a method
COLUMNS = ("value_at_risk", "expected_shortfall", "score")
FILTER = "filter"  # stands for the law in the records of the filter's fits


class Refit(NamedTuple):
    """Positions in the returns: what a fit sees, and the days that it forecasts."""

    seen: slice
    days: slice


class Record(NamedTuple):
    law: str
    method: str
    last_day: Any  # of those that the fit saw
    status: str
    message: str
    fitted: Any
    fitted_by: str | None = None  # the method of a law's fit: pmle where it stood in for mle


class _FittedRisk(NamedTuple):
    law: Law
    quantile: float
    shortfall: float


def forecast(
    returns: pd.Series,
    models: Mapping[Key, tuple[type[Law], Method]],
    schedule: Sequence[Refit],
    level: float,
    filter: str | None,
) -> tuple[dict[Key, Floats], list[Record]]:
    """Each model's COLUMNS for every day and the one after the last, and a record of each fit.

    Where a fit raises, the one before it stays in force. With none before it, the rows are NaN.
    """
    # The 0 stands for the next day's return, on which that day's forecast does not depend.
    x = pd.Series(np.append(returns.to_numpy(), 0.0))
    rows = {key: np.full((len(x), len(COLUMNS)), np.nan) for key in models}
    records: list[Record] = []
    tails: dict[Key, _FittedRisk] = {}
    held: tuple[int, Filtered] | None = None
    for seen, days in schedule:
        last_day = returns.index[seen.stop - 1]
        path = pd.DataFrame({"mean": 0.0, "volatility": 1.0, "residual": x[seen.start : days.stop]})
        if filter is not None:
            try:
                held = seen.start, fit_filter(x[seen], filter)
            except DataError as error:
                records.append(Record(FILTER, filter, last_day, Status.ERROR, str(error), None))
            else:
                caution = " ".join(held[1].warnings)
                status = Status.BOUNDARY if caution else Status.OK
                records.append(Record(FILTER, filter, last_day, status, caution, held[1].params))
            if held is None:
                continue
            run = held[1].apply(x[held[0] : days.stop])
            path = pd.DataFrame(
                {"mean": run.mean, "volatility": run.volatility, "residual": run.residuals}
            )
        sample = path["residual"].loc[seen.start : seen.stop - 1].to_numpy()
        ahead = path.loc[days.start :]
        mean, volatility, residuals = ahead.to_numpy().T
        for key, (family, method) in models.items():
            try:
                fitted, message = replaced(fit(sample, family, method))
                tails[key] = _tail(fitted.law, level)
            except (ValueError, ArithmeticError) as error:
                records.append(Record(*key, last_day, Status.ERROR, str(error), None))
            else:
                ending = fitted.status, message, fitted.law, fitted.method
                records.append(Record(*key, last_day, *ending))
            if tail := tails.get(key):
                rows[key][ahead.index] = np.column_stack(
                    [
                        mean + volatility * tail.quantile,
                        mean + volatility * tail.shortfall,
                        _scores(tail.law, residuals),
                    ]
                )
    return rows, records


def _tail(law: Law, level: float) -> _FittedRisk:
    tail = _FittedRisk(law, float(law.ppf(level)), float(law.expected_shortfall(level)))
    if not np.isfinite(tail.quantile) or np.isnan(tail.shortfall):
        raise FloatingPointError(f"the tail of {law} cannot be computed")
    return tail


def _scores(law: Law, residuals: Floats) -> Floats:
    """NaN for a day on a pole of the density; the backtest reports these."""
    try:
        return normal_scores(law, residuals)
    except FloatingPointError:
        if residuals.size == 1:
            return np.full(1, np.nan)
        return np.concatenate([_scores(law, half) for half in np.array_split(residuals, 2)])


# The backtest: a schedule of refits, and the tests of its forecasts.

_WINDOW, _FEWEST = 1000, 50
_MANY_FITS = 400  # several seconds' worth
_REMEDIES = {
    Status.ERROR: "the fit before, if any, stayed in force",
    Status.UNBOUNDED: "these collapsed fits made the forecasts, which may be far off",
}
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Backtest:
    """What `backtest` returns. VaR is value at risk, and ES expected shortfall.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each (law, method), with these columns:

        - `days`, `violations` and the number `expected`;
        - each test of `christoffersen` and `berkowitz`, and with `_p` its p-value;
        - `shortfall_forecast` and `shortfall_realized`, the mean ES and the mean return on the
          days of violations;
        - the counts of `fits`, of those on a `boundary`, of those that `failed`, of those where
          `pmle` stood in, and of those left `collapsed`;
        - `next_value_at_risk` and `next_expected_shortfall`, for the day after the data.
    forecasts : mapping
        (law, method) -> a DataFrame by day of `return`, `value_at_risk`, `expected_shortfall`,
        the normal `score` and `violation`.
    fits : pandas.DataFrame
        Each fit's `law`, `method`, `last_day`, `status`, `message`, `fitted` law and the method
        it was `fitted_by`. The filter's rows have the law "filter", and hold its parameters.
    level : float
        The probability of a violation.
    filter : str or None
        The volatility filter's name.
    window : int or None
        The number of returns that each fit saw; None in sample.
    refit : int or None
        The days between fits; None in sample.
    warnings : tuple of str
        Each failed fit, missing test and other caveat.
    """

    table: pd.DataFrame = field(repr=False)  # a row for each (law, method)
    forecasts: Mapping[Key, pd.DataFrame] = field(repr=False)  # a row for each day
    fits: pd.DataFrame = field(repr=False)  # a row for each fit, the filter's included
    level: float
    filter: str | None
    window: int | None
    refit: int | None
    warnings: tuple[str, ...]


def backtest(
    returns: pd.Series,
    laws: Any = ("normal", "cgmy", "nts"),
    methods: Iterable[str] | str = ("mle", "msq_foq"),
    *,
    level: float = 0.01,
    filter: str | None = "ar2_garch",
    in_sample: bool = False,
    window: int | None = None,
    refit: int = 125,
) -> Backtest:
    """Backtest the one-day value at risk (VaR) of each law, fitted by each method.

    A filter forecasts each day's mean m[t] and volatility s[t], and the law is fitted to its
    standardised residuals. With F the law's distribution function::

        VaR[t] = m[t] + s[t] · F⁻¹(level)

    A violation is a return below its VaR. `christoffersen` tests the violations, and `berkowitz`
    the whole forecast. Where mle is unbounded, the pmle fit stands in if it converges.

    Parameters
    ----------
    returns : pandas.Series
        In any unit, and neither trimmed nor deseasonalised.
    laws : sequence of str or type
        Families, as in `compare`.
    methods : str or sequence of str
        Names from `mcstudy.estimators.METHODS`.
    level : float
        The probability of a violation, in (0, 0.5]: 0.01 for a 99% VaR.
    filter : {"ar2_garch", "garch", None}
        See `fit_filter`. With None, m = 0 and s = 1.
    in_sample : bool
        Fit once, to the very days that are tested. It takes no `window`.
    window : int, optional
        How many returns before its day each fit sees: at least 50, with 50 more left to test.
        By default 1,000, or half of a series shorter than 2,000.
    refit : int
        The days between fits of the filter and the laws; 1 or more.

    Returns
    -------
    Backtest

    Raises
    ------
    DataError
        For a mistake in the arguments, too few returns, or if no fit succeeds.

    References
    ----------
    Fallahgoul, Veredas and Fabozzi (2019), "Quantile-based inference for tempered stable
    distributions".

    Examples
    --------
    A normal law's VaR is broken too often by heavy-tailed returns:

    >>> import numpy as np
    >>> import pandas as pd
    >>> from mcstudy.market import backtest
    >>> returns = pd.Series(np.random.default_rng(1).laplace(size=3000))
    >>> result = backtest(returns, ["normal"], "mle", filter=None, refit=500)
    >>> result.table.loc[("normal", "mle"), ["violations", "expected"]].to_dict()
    {'violations': 41.0, 'expected': 20.0}
    """
    level, models = checked_level(level), _models(laws, methods)
    if filter is not None:
        check_known("filter", filter, tuple(LAGS))
    prepared = prepare(returns, "returns")
    x = prepared.returns
    if in_sample:
        if window is not None:
            raise DataError("an in-sample test has no window: it fits all the returns.")
        if len(x) < _FEWEST:
            raise DataError(f"a backtest needs {_FEWEST} returns or more, not {len(x)}.")
        first = LAGS[filter] if filter else 0
        schedule = [Refit(slice(0, len(x)), slice(first, len(x) + 1))]
    else:
        schedule = _rolling(len(x), window, refit)
        first = schedule[0].days.start
    if (count := len(schedule) * len(models)) > _MANY_FITS:
        _log.info(
            f"making {count:,} fits ({len(schedule):,} windows of {len(models)} models), which may "
            "take a while. A later --start, a larger --refit or fewer laws make fewer."
        )
    rows, records = forecast(x, models, schedule, level, filter)
    fits = pd.DataFrame(records).astype({"status": str})
    collapsed = fits["status"] == Status.UNBOUNDED
    stood_in = (fits["fitted_by"] == STAND_IN) & (fits["method"] != STAND_IN)
    zeros = _zeros(x, schedule, set(fits["last_day"][collapsed | stood_in]))
    cautions = [*prepared.warnings, *_fit_faults(fits), *zeros]
    if all(np.isnan(values[-1, 0]) for values in rows.values()):
        reason = next(record.message for record in records if record.status == Status.ERROR)
        raise DataError(f"no fit succeeded: {reason}")
    forecasts, table = {}, {}
    for key, values in rows.items():
        days = pd.DataFrame(values[first:-1], index=x.index[first:], columns=COLUMNS)
        days.insert(0, "return", x.to_numpy()[first:])
        days = days[days["value_at_risk"].notna()]
        forecasts[key] = days = days.assign(violation=days["return"] < days["value_at_risk"])
        own = (fits["law"] == key[0]) & (fits["method"] == key[1])
        statuses = fits["status"][own]
        measures, faults = _measures(days, level)
        if count := int(stood_in[own].sum()):
            faults.append(
                f"{count} of {len(statuses)} fits were unbounded, and the {STAND_IN} fit made the "
                f"forecasts instead; the first saw the days to {_day(fits[own & stood_in])}."
            )
        if collapsed[own & (fits["status"] != Status.ERROR)].iloc[-1:].any():
            faults.append("the next VaR and ES come from a collapsed fit: do not rely on them.")
        if missing := len(x) - first - len(days):
            faults.append(f"the first {missing} days have no forecast, and are not tested.")
        cautions += [f"{key[0]} by {key[1]}: {fault}" for fault in faults]
        table[key] = measures | {
            "fits": len(statuses),
            "boundary": int((statuses == Status.BOUNDARY).sum()),
            "failed": sum(not Status(status).converged for status in statuses),
            "next_value_at_risk": values[-1, 0],
            "next_expected_shortfall": values[-1, 1],
            STAND_IN: count,
            "collapsed": int(collapsed[own].sum()),
        }
    if (expected := level * (len(x) - first)) < 5:
        cautions.append(f"only {expected:.2g} violations are expected, so the p-values are rough.")
    frame = pd.DataFrame.from_dict(table, orient="index").rename_axis(["law", "method"])
    length, interval = (None, None) if in_sample else (first, int(refit))
    return Backtest(frame, forecasts, fits, level, filter, length, interval, tuple(cautions))


def _models(laws: Any, methods: Any) -> dict[Key, tuple[type[Law], estimators.Method]]:
    methods = [methods] if isinstance(methods, str) else list(methods)
    models = {}
    for law, family in named_families(laws, FAMILIES, "law").items():
        for name in methods:
            check_known("method", name, estimators.METHODS)
            method = estimators.method(name)
            try:
                method.check(family)
            except ValueError as error:
                raise DataError(str(error)) from None
            models[law, name] = family, method
    if not models:
        raise DataError("give at least one method.")
    return models


def _rolling(size: int, window: int | None, refit: int) -> list[Refit]:
    if window is None:
        window = max(min(_WINDOW, size // 2), _FEWEST)
    window, refit = check.count("--window", window, _FEWEST), check.count("--refit", refit, 1)
    if size < window + _FEWEST:
        raise DataError(
            f"a rolling backtest needs a --window of {window} returns and {_FEWEST} more to test, "
            f"but there are {size}."
        )
    # The last refit reaches one day past the data, for the next day's forecast.
    return [
        Refit(slice(day - window, day), slice(day, min(day + refit, size + 1)))
        for day in range(window, size + 1, refit)
    ]


def _measures(days: pd.DataFrame, level: float) -> tuple[dict[str, float], list[str]]:
    """A row of the table, and the reasons for any tests that it lacks."""
    tests: dict[str, tuple[float, int, float]] = {}
    faults = []
    for battery, column in ((christoffersen, "violation"), (berkowitz, "score")):
        try:
            tests |= battery(days[column], level)
        except DataError as error:
            if len(days):
                faults.append(f"no {battery.__name__.title()} tests, because {error}.")
    hits = days[days["violation"]]
    row = {"days": len(days), "violations": len(hits), "expected": level * len(days)}
    for name in TESTS:
        row[name], _, row[f"{name}_p"] = tests.get(name, (math.nan, 0, math.nan))
    row["shortfall_forecast"] = hits["expected_shortfall"].mean()
    row["shortfall_realized"] = hits["return"].mean()
    return row, faults


def _zeros(x: pd.Series, schedule: list[Refit], collapses: set[Any]) -> list[str]:
    """The note on tied zeros; `collapses` are the last days of the windows with unbounded fits."""
    windows = [x.iloc[seen] for seen, _ in schedule if x.index[seen.stop - 1] in collapses]
    notes = tied_zeros(x, False, "returns")
    if windows and not notes:
        worst = max(windows, key=lambda window: (window == 0).sum())
        notes = tied_zeros(worst, True, "returns of one window")
    return [f"{note} Those days are then neither fitted nor tested." for note in notes]


def _day(fits: pd.DataFrame) -> str:
    return str(fits["last_day"].iloc[0]).removesuffix(" 00:00:00")


def _fit_faults(fits: pd.DataFrame) -> list[str]:
    faults = []
    for (law, method), own in fits.groupby(["law", "method"], sort=False):
        for status, group in own.groupby("status"):
            if not Status(status).converged:
                remedy = _REMEDIES.get(Status(status), "their estimates were used")
                faults.append(
                    f"{law} by {method}: {len(group)} of {len(own)} fits ended as {status}; "
                    f"{remedy}. The first said: {group['message'].iloc[0]}"
                )
    return faults
