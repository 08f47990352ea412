"""Backtests of value at risk, in sample or on a rolling window, and the forecasts they test."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mcstudy import estimators
from mcstudy._validation import one_or_several
from mcstudy.estimators import Method, fit
from mcstudy.laws import FAMILIES, Law
from mcstudy.market.arch_models import ArchFilter
from mcstudy.market.choosing import BENCHMARK, HISTORICAL, choose, losses
from mcstudy.market.coverage_tests import (
    TESTS,
    berkowitz,
    checked_levels,
    christoffersen,
    shortfall_test,
)
from mcstudy.market.errors import DataError, check, check_known
from mcstudy.market.filters import LAGS, fit_filter
from mcstudy.market.fitting import (
    FAILURES,
    STAND_IN,
    named_families,
    replaced,
    shared_out,
    tied_zeros,
)
from mcstudy.market.preparing import prepare
from mcstudy.market.risk import normal_scores, sample_risk
from mcstudy.numerics.jit import Floats
from mcstudy.protocols import Status

# One-day forecasts of risk from models that are refitted on a schedule.

Key = tuple[str, str]  # the names of a law and a method
COLUMNS = ("value_at_risk", "expected_shortfall", "score")
FILTER = "filter"  # stands for the law in the records of the filter's fits
FILTERED = (HISTORICAL, "filtered")


class Model(NamedTuple):
    family: type[Law]
    method: Method
    fixed: Mapping[str, float]


class Filter(NamedTuple):
    name: str
    lags: int  # the first days, which it does not forecast
    fit: Callable[[pd.Series], Any]  # gives a Filtered, or its like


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
    law: Law | None  # None for the sample's own
    figures: Floats  # the quantile and the shortfall, in a row for each level


def forecast(
    returns: pd.Series,
    models: Mapping[Key, Model],
    schedule: Sequence[Refit],
    levels: Sequence[float],
    filter: Filter | None,
) -> tuple[dict[Key, Floats], list[Record]]:
    """Each model's COLUMNS by day and level, to the day after the last, and a record of each fit.

    With a filter, FILTERED is one more model: the residuals' own quantile and shortfall.
    Where a fit raises, the one before it stays in force. With none before it, the rows are NaN.
    """
    # The 0 stands for the next day's return, on which that day's forecast does not depend.
    x = pd.Series(np.append(returns.to_numpy(), 0.0))
    keys = [*models, FILTERED] if filter else models
    rows = {key: np.full((len(x), len(levels), len(COLUMNS)), np.nan) for key in keys}
    records: list[Record] = []
    tails: dict[Key, _FittedRisk] = {}
    held: tuple[int, Any] | None = None
    for seen, days in schedule:
        last_day = returns.index[seen.stop - 1]
        path = pd.DataFrame({"mean": 0.0, "volatility": 1.0, "residual": x[seen.start : days.stop]})
        if filter is not None:
            record = partial(Record, FILTER, filter.name, last_day)
            try:
                held = seen.start, filter.fit(x[seen])
            except DataError as error:
                records.append(record(Status.ERROR, str(error), None))
            else:
                caution = " ".join(held[1].warnings)
                status = Status.BOUNDARY if caution else Status.OK
                records.append(record(status, caution, held[1].params))
            if held is None:
                continue
            run = held[1].apply(x[held[0] : days.stop])
            path = pd.DataFrame(
                {"mean": run.mean, "volatility": run.volatility, "residual": run.residuals}
            )
        sample = path["residual"].loc[seen.start : seen.stop - 1].to_numpy()
        ahead = path.loc[days.start :]
        mean, volatility, residuals = ahead.to_numpy().T
        for key, (family, method, fixed) in models.items():
            try:
                fitted, message = replaced(fit(sample, family, method, fixed=fixed))
                tails[key] = _tail(fitted.law, levels)
            except FAILURES as error:
                records.append(Record(*key, last_day, Status.ERROR, str(error), None))
            else:
                ending = fitted.status, message, fitted.law, fitted.method
                records.append(Record(*key, last_day, *ending))
        if filter is not None:
            tails[FILTERED] = _FittedRisk(None, np.array([sample_risk(sample, p) for p in levels]))
        for key, (law, figures) in tails.items():
            risk = mean[:, None, None] + volatility[:, None, None] * figures
            rows[key][ahead.index, :, :2] = risk
            if law is not None:
                rows[key][ahead.index, :, 2] = _scores(law, residuals)[:, None]
    return rows, records


def _historical(x: Floats, window: int | None, levels: Sequence[float]) -> Floats:
    """Rows like those of `forecast`, from the `window` returns before each day, or from all."""
    rows = np.full((x.size + 1, len(levels), len(COLUMNS)), np.nan)
    if window is None:
        rows[:, :, :2] = [sample_risk(x, level) for level in levels]
    else:
        for day in range(window, x.size + 1):
            rows[day, :, :2] = [sample_risk(x[day - window : day], level) for level in levels]
    return rows


def _tail(law: Law, levels: Sequence[float]) -> _FittedRisk:
    figures = np.array([(law.ppf(p), law.expected_shortfall(p)) for p in levels], dtype=float)
    if not np.isfinite(figures[:, 0]).all() or np.isnan(figures).any():
        raise FloatingPointError(f"the tail of {law} cannot be computed")
    return _FittedRisk(law, figures)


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
_INDEX = ["law", "method", "level"]
_TABLE = [
    *("days", "violations", "expected", *(f"{test}{end}" for test in TESTS for end in ("", "_p"))),
    *("shortfall_forecast", "shortfall_realized", "fits", "boundary", "failed"),
    *("next_value_at_risk", "next_expected_shortfall", STAND_IN, "collapsed"),
    *("shortfall_ratio", "shortfall_p", "fissler_ziegel", "pinball"),
]
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Backtest:
    """What `backtest` returns. VaR is value at risk, and ES expected shortfall.

    With a sequence of levels, `table`, `ranking` and the keys of `forecasts` end in the level.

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
        - `next_value_at_risk` and `next_expected_shortfall`, for the day after the data;
        - `shortfall_ratio` and `shortfall_p`, from `shortfall_test`;
        - the mean losses `fissler_ziegel` and `pinball`.
    forecasts : mapping
        (law, method) -> a DataFrame by day of `return`, `value_at_risk`, `expected_shortfall`,
        the normal `score` and `violation`.
    fits : pandas.DataFrame
        Each fit's `law`, `method`, `last_day`, `status`, `message`, `fitted` law and the method
        it was `fitted_by`. The filter's rows have the law "filter", and hold its parameters.
    level : float or tuple of float
        The probability of a violation.
    filter : str or None
        The volatility filter's name.
    window : int or None
        The number of returns that each fit saw; None in sample.
    refit : int or None
        The days between fits; None in sample.
    warnings : tuple of str
        Each failed fit, missing test and other caveat.
    ranking : pandas.DataFrame
        The models and the historical simulations, best first: their mean losses on the days that
        they share, the adjusted `pvalue` against the first, their `standing` (best, tied, worse
        or unranked), and `violations`, `clr_cc_p` and `shortfall_p` as in `table`. Empty in sample.
    comparisons : pandas.DataFrame
        A Diebold–Mariano test for each `level`, `loss` and pair (`better`, `worse`): the mean
        `difference`, `statistic`, `pvalue`, and that `adjusted` for all pairs by Holm's method.
        Empty in sample.
    verdict : str
        Which model forecasts best, or that the days cannot tell; a line for each level.
    """

    table: pd.DataFrame = field(repr=False)  # a row for each (law, method)
    forecasts: Mapping[Any, pd.DataFrame] = field(repr=False)  # a row for each day
    fits: pd.DataFrame = field(repr=False)  # a row for each fit, the filter's included
    level: float | tuple[float, ...]
    filter: str | None
    window: int | None
    refit: int | None
    warnings: tuple[str, ...]
    ranking: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    comparisons: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    verdict: str = ""


def backtest(
    returns: pd.Series,
    laws: Any = ("normal", "cgmy", "nts"),
    methods: Iterable[str | Method] | str | Method = ("mle", "msq_foq"),
    *,
    level: float | Iterable[float] = 0.01,
    filter: Any = "ar2_garch",
    in_sample: bool = False,
    window: int | None = None,
    refit: int = 125,
    fixed: Mapping[str, float] | None = None,
) -> Backtest:
    """Backtest the one-day value at risk (VaR) of each law, fitted by each method.

    A filter forecasts each day's mean m[t] and volatility s[t], and the law is fitted to its
    standardised residuals. With F the law's distribution function::

        VaR[t] = m[t] + s[t] · F⁻¹(level)

    A violation is a return below its VaR. `christoffersen` tests the violations, `berkowitz` the
    whole forecast, and `shortfall_test` the expected shortfall. Where mle is unbounded, the pmle
    fit stands in if it converges. Out of sample, the models are ranked beside historical
    simulation: "raw" from the window's returns, each day, and "filtered" from its residuals.

    Parameters
    ----------
    returns : pandas.Series
        In any unit, and neither trimmed nor deseasonalised.
    laws : sequence of str or type
        Families, as in `compare`. "historical" adds the historical simulations to `table` and
        `forecasts`.
    methods : str or Method, or a sequence of them
        Names from `mcstudy.estimators.METHODS`, or `mcstudy.estimators.method(...)`. A pair of a
        law and a method that cannot fit it is left out, with a warning.
    level : float or sequence of float
        The probability of a violation, in (0, 0.5]: 0.01 for a 99% VaR. Levels share the fits.
    filter : str, None, or a model from `arch`
        A name as in `fit_filter`. With None, m = 0 and s = 1. Of an `arch` model, fitted or not,
        only the form is used: it is fitted anew to each window.
    in_sample : bool
        Fit once, to the very days that are tested. It takes no `window`.
    window : int, optional
        How many returns before its day each fit sees: at least 50, with 50 more left to test.
        By default 1,000, or half of a series shorter than 2,000.
    refit : int
        The days between fits of the filter and the laws; 1 or more.
    fixed : mapping, optional
        Name -> value, held in each law that has a parameter of that name.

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
    if not (levels := checked_levels(level)):
        raise DataError("give at least one level.")
    models, historical, unsupported = _models(laws, methods, fixed)
    filter = _filter(filter)
    prepared = prepare(returns, "returns")
    x = prepared.returns
    if in_sample:
        if window is not None:
            raise DataError("an in-sample test has no window: it fits all the returns.")
        if len(x) < _FEWEST:
            raise DataError(f"a backtest needs {_FEWEST} returns or more, not {len(x)}.")
        first = filter.lags if filter else 0
        schedule = [Refit(slice(0, len(x)), slice(first, len(x) + 1))]
    else:
        schedule = _rolling(len(x), window, refit)
        first = schedule[0].days.start
    if (count := len(schedule) * len(models)) > _MANY_FITS:
        _log.info(
            f"making {count:,} fits ({len(schedule):,} windows of {len(models)} models), which may "
            "take a while. A later --start, a larger --refit or fewer laws make fewer."
        )
    length, interval = (None, None) if in_sample else (first, int(refit))
    rows, records = forecast(x, models, schedule, levels, filter)
    if rows and all(np.isnan(rows[key][-1, 0, 0]) for key in models or rows):
        reason = next(record.message for record in records if record.status == Status.ERROR)
        raise DataError(f"no fit succeeded: {reason}")
    rows[BENCHMARK] = _historical(x.to_numpy(), length, levels)
    fits = pd.DataFrame(records, columns=Record._fields).astype({"status": str})
    troubled = fits["last_day"][(fits["status"] == Status.UNBOUNDED) | _stood_in(fits)]
    zeros = _zeros(x, schedule, set(troubled))
    cautions = [*prepared.warnings, *unsupported, *_fit_faults(fits), *zeros]

    forecasts: dict[Any, pd.DataFrame] = {}
    table, shown = {}, []
    for key, values in rows.items():
        counts, faults = _counts(fits[(fits["law"] == key[0]) & (fits["method"] == key[1])])
        for k, p in enumerate(levels):
            days = pd.DataFrame(values[first:-1, k], index=x.index[first:], columns=COLUMNS)
            days.insert(0, "return", x.to_numpy()[first:])
            days = days[days["value_at_risk"].notna()]
            days = days.assign(violation=days["return"] < days["value_at_risk"])
            measures, gaps = _measures(days, p, scored=key in models)
            ahead = {"next_value_at_risk": values[-1, k, 0]}
            ahead["next_expected_shortfall"] = values[-1, k, 1]
            forecasts[*key, p], table[*key, p] = days, measures | counts | ahead
            faults += gaps
        if missing := len(x) - first - len(days):
            faults.append(f"the first {missing} days have no forecast, and are not tested.")
        if key in models or historical:
            shown += [(*key, p) for p in levels]
            cautions += [f"{key[0]} by {key[1]}: {fault}" for fault in dict.fromkeys(faults)]
    if (expected := min(levels) * (len(x) - first)) < 5:
        cautions.append(f"only {expected:.2g} violations are expected, so the p-values are rough.")
    frame = pd.DataFrame(table.values(), pd.MultiIndex.from_tuples(table, names=_INDEX), _TABLE)
    ranking, comparisons, verdict = pd.DataFrame(), pd.DataFrame(), ""
    if not in_sample:
        ranking, comparisons, verdict = _chosen(forecasts, frame, levels)
    frame, forecasts = frame.loc[shown], {key: forecasts[key] for key in shown}
    if not (several := isinstance(level, Iterable)):
        frame, forecasts = frame.droplevel("level"), {k[:2]: v for k, v in forecasts.items()}
        ranking = ranking if in_sample else ranking.droplevel("level")
    settings = tuple(levels) if several else levels[0], filter and filter.name, length, interval
    return Backtest(
        frame, forecasts, fits, *settings, tuple(cautions), ranking, comparisons, verdict
    )


def _chosen(
    forecasts: Mapping[Any, pd.DataFrame], table: pd.DataFrame, levels: Sequence[float]
) -> tuple[pd.DataFrame, pd.DataFrame, str]:
    """The ranking, the comparisons and the verdict, of all levels."""
    found = {p: choose({k[:2]: v for k, v in forecasts.items() if k[2] == p}, p) for p in levels}
    ranking = pd.concat({p: own.ranking for p, own in found.items()}, names=["level"])
    ranking = ranking.reorder_levels(_INDEX).join(table[["violations", "clr_cc_p", "shortfall_p"]])
    pairs = pd.concat([own.comparisons.assign(level=p) for p, own in found.items()])
    return ranking, pairs.reset_index(drop=True), "\n".join(own.verdict for own in found.values())


def _filter(given: Any) -> Filter | None:
    if given is None:
        return None
    if isinstance(given, str):
        check_known("filter", given, tuple(LAGS))
        return Filter(given, LAGS[given], lambda returns: fit_filter(returns, given))
    own = ArchFilter(given)
    return Filter(own.name, own.lags, own.fit)


def _models(laws: Any, methods: Any, fixed: Any) -> tuple[dict[Key, Model], bool, list[str]]:
    """The pairs that can be fitted, whether "historical" was named, and notes on the others."""
    families = named_families(laws, {**FAMILIES, HISTORICAL: type(None)}, "law")
    historical = families.pop(HISTORICAL, None) is not None
    if not (named := list(map(_named_method, one_or_several(methods)))):
        raise DataError("give at least one method.")
    pairs = {(law, name): x for law in families for name, x in named if x.own_family is None}
    for name, method in (pair for pair in named if pair[1].own_family is not None):
        ((law, family),) = named_families([method.own_family], FAMILIES, "law").items()
        families[law], pairs[law, name] = family, estimators.method(method, family=family)
    held, models, faults = shared_out(fixed, families), {}, {}
    for (law, name), method in pairs.items():
        try:
            method.check(families[law], held[law])
        except ValueError as error:
            faults[f"{law} by {name}"] = str(error)
        else:
            models[law, name] = Model(families[law], method, held[law])
    if faults and not models:
        raise DataError("; ".join(dict.fromkeys(faults.values())))
    return models, historical, [f"{pair} is left out: {fault}." for pair, fault in faults.items()]


def _named_method(given: Any) -> tuple[str, Method]:
    """Its name shows the options that differ from the default, as in msq_foq(paths=10)."""
    if not isinstance(given, Method):
        check_known("method", given, estimators.METHODS)
    method = estimators.method(given)
    usual = estimators.method(method.name).options if method.name in estimators.METHODS else {}
    changes = [f"{k}={v}" for k, v in method.options.items() if k not in usual or v != usual[k]]
    return f"{method.name}({', '.join(changes)})" if changes else method.name, method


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


def _measures(days: pd.DataFrame, level: float, scored: bool) -> tuple[dict[str, float], list[str]]:
    """The tests and losses of a row of the table, and the reasons for any tests that it lacks."""
    tests: dict[str, tuple[float, int, float]] = {}
    faults, batteries = [], {"violation": christoffersen} | ({"score": berkowitz} if scored else {})
    for column, battery in batteries.items():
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
    try:
        risk = days["return"], days["value_at_risk"], days["expected_shortfall"]
        row["shortfall_ratio"], row["shortfall_p"] = shortfall_test(*risk, level)
    except DataError as error:
        if len(days):
            faults.append(f"no test of the {100 * level:g}% ES, because {error}.")
    return row | losses(days, level).mean(skipna=False).to_dict(), faults


def _stood_in(fits: pd.DataFrame) -> pd.Series:
    return (fits["fitted_by"] == STAND_IN) & (fits["method"].str.split("(").str[0] != STAND_IN)


def _counts(fits: pd.DataFrame) -> tuple[dict[str, float], list[str]]:
    """Of one model's fits, with the warnings on them."""
    statuses, stood_in, faults = fits["status"], _stood_in(fits), []
    collapsed = statuses == Status.UNBOUNDED
    if stood_in.any():
        faults.append(
            f"{stood_in.sum()} of {len(fits)} fits were unbounded, and the {STAND_IN} fit made the "
            f"forecasts instead; the first saw the days to {_day(fits[stood_in])}."
        )
    if collapsed[statuses != Status.ERROR].iloc[-1:].any():
        faults.append("the next VaR and ES come from a collapsed fit: do not rely on them.")
    return {
        "fits": len(fits),
        "boundary": int((statuses == Status.BOUNDARY).sum()),
        "failed": sum(not Status(status).converged for status in statuses),
        STAND_IN: int(stood_in.sum()),
        "collapsed": int(collapsed.sum()),
    }, faults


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
