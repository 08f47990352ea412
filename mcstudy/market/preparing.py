"""From a series of prices to the values that a law is fitted to."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from mcstudy.market.errors import DataError, check_known
from mcstudy.market.filters import Filtered, fit_filter

KINDS = ("prices", "returns", "values")


@dataclass(frozen=True, eq=False)
class Prepared:
    """What `prepare` returns.

    Attributes
    ----------
    returns : pandas.Series
        The returns before any filter.
    values : pandas.Series
        What a law is fitted to: the filter's residuals, or else the returns.
    filtered : Filtered or None
        The fitted filter.
    notes : tuple of str
        An account of each step.
    warnings : tuple of str
        What was left out, or is doubtful.
    """

    returns: pd.Series = field(repr=False)
    values: pd.Series = field(repr=False)  # the filter's residuals, or else the returns
    filtered: Filtered | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def prepare(
    series: pd.Series,
    kind: str = "prices",
    *,
    start: str | date | None = None,
    end: str | date | None = None,
    trim: tuple[float, float] | None = None,
    deseasonalize: bool = False,
    nonpositive: str = "error",
    zeros: str = "keep",
    filter: str | None = None,
) -> Prepared:
    """Turn prices into log returns in percent, ready to be fitted.

    The steps, in order: select the dates, deseasonalise, take 100 times the differences of the
    log prices, drop zeros, trim and filter. Missing values are left out, with a warning.

    Parameters
    ----------
    series : pandas.Series
        Indexed by date, or else oldest first.
    kind : {"prices", "returns", "values"}
        "returns" (log returns in percent) and "values" are not differenced or rescaled.
    start, end : str or date, optional
        The first and last date to keep, written as "2024-07-22", "2024-07" or "2024".
    trim : (float, float), optional
        Keep only the returns strictly between these.
    deseasonalize : bool
        Subtract each weekday's mean deviation from the centred seven-day moving average.
    nonpositive : {"error", "drop"}
        "drop" leaves out the returns on either side of a price that is not positive.
    zeros : {"keep", "drop"}
        "drop" leaves out the returns that are exactly zero.
    filter : {"garch", "ar2_garch", "gjr", "ar2_gjr"}, optional
        Take the standardised residuals of this `fit_filter`.

    Returns
    -------
    Prepared

    Raises
    ------
    DataError
        If the series cannot be used as asked.

    Examples
    --------
    >>> import pandas as pd
    >>> from mcstudy.market import prepare
    >>> prepare(pd.Series([100.0, 102.0, 101.0])).values.round(2).tolist()
    [1.98, -0.99]
    """
    check_known("kind", kind, KINDS)
    check_known("choice of nonpositive", nonpositive, ("error", "drop"))
    check_known("choice of zeros", zeros, ("keep", "drop"))
    what = "values" if kind == "values" else "returns"
    notes: list[str] = []
    cautions: list[str] = []
    x = _between(_ordered(series, notes), start, end, notes)
    if infinite := int(np.isinf(x).sum()):
        raise DataError(f"{infinite} of the {kind} are infinite.")
    if missing := int(x.isna().sum()):
        gaps = "; returns span the gaps" if kind == "prices" else ""
        cautions.append(f"left out {missing} missing {kind} (NaN){gaps}.")
        x = x.dropna()
    if deseasonalize:
        x = _without_week(x)
        notes.append(f"removed the weekly profile from the {kind}.")
    if kind == "prices":
        x = _log_returns(x, nonpositive, deseasonalize, cautions)
        notes.append(f"took {len(x)} log returns, in percent.")
    if zeros == "drop":
        total, x = len(x), x[x != 0]
        notes.append(f"left out the {total - len(x)} of {total} {what} that are zero.")
    if trim is not None:
        x = _trimmed(x, trim, notes)
    if x.empty:
        raise DataError(f"no {what} are left to fit.")
    if filter is None:
        return Prepared(x, x, None, tuple(notes), tuple(cautions))
    filtered = fit_filter(x, filter)
    params = ", ".join(f"{name} {value:.4g}" for name, value in filtered.params.items())
    notes.append(f"{filter} filter ({params}): {len(filtered.residuals)} standardised residuals.")
    return Prepared(x, filtered.residuals, filtered, tuple(notes), (*cautions, *filtered.warnings))


def _ordered(series: pd.Series, notes: list[str]) -> pd.Series:
    if isinstance(series, pd.DataFrame):
        raise DataError(f"give one column of the table, such as table[{series.columns[0]!r}].")
    try:
        x = pd.Series(series)
        if x.dtype.kind in "mMc":
            raise TypeError(f"it holds {x.dtype}")
        x = x.astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"the series must be one column of numbers ({error}).") from None
    if isinstance(x.index, pd.PeriodIndex):
        x = x.to_timestamp()
    elif x.index.inferred_type in ("date", "datetime"):
        x.index = pd.DatetimeIndex(x.index)
    elif x.index.inferred_type == "string":  # could be dates, newest first
        try:
            x.index = pd.to_datetime(x.index, format="ISO8601")
        except ValueError:
            notes.append("the index is text, not dates: took the rows in their order.")
    if isinstance(x.index, pd.DatetimeIndex):
        if x.index.hasnans:
            raise DataError(f"{x.index.isna().sum()} of the series' dates are missing (NaT).")
        if not x.index.is_monotonic_increasing:
            notes.append("sorted the series by date.")
            x = (x[::-1] if x.index[0] > x.index[-1] else x).sort_index(kind="stable")
    return x


def _between(
    x: pd.Series, start: str | date | None, end: str | date | None, notes: list[str]
) -> pd.Series:
    if (start is None and end is None) or x.empty:
        return x
    if not isinstance(x.index, pd.DatetimeIndex):
        raise DataError("--start and --end need a series with dates.")
    clock = x.index.tz_localize(None)
    keep = np.ones(len(x), dtype=bool)
    if start is not None:
        keep &= clock >= _period(start, "start", x.index).start_time
    if end is not None:
        keep &= clock <= _period(end, "end", x.index).end_time
    if not keep.any():
        raise DataError(
            "no dates lie between --start and --end: "
            f"the series runs from {clock[0].date()} to {clock[-1].date()}."
        )
    first, last = clock[keep][[0, -1]].date
    notes.append(f"kept the {keep.sum()} of {len(x)} rows from {first} to {last}.")
    return x[keep]


def _period(when: str | date, option: str, index: pd.DatetimeIndex) -> pd.Period:
    """The whole year, month or day that a limit names, so that the range is inclusive."""
    text = str(when)
    try:
        if re.fullmatch(r"\d{4}(-\d\d?){0,2}", text):
            return pd.Period(text, "YMD"[text.count("-")])
        if re.match(r"\d{4}-\d\d-\d\d[T ]|\d{8}$", text):  # 01/02/2024 would be a guess
            time = pd.Timestamp(text)
            if time.tz is not None:
                time = time.tz_convert(index.tz).tz_localize(None)
            return pd.Period(time, "D" if time == time.normalize() else "us")
    except ValueError:
        pass
    raise DataError(f"--{option} must be a date written as 2024-07-22, not {text!r}.")


def _without_week(x: pd.Series) -> pd.Series:
    """Subtract each weekday's mean deviation from the centred weekly moving average."""
    if isinstance(x.index, pd.DatetimeIndex):
        days = x.index.tz_localize(None).to_numpy().astype("datetime64[D]").astype(int)
    else:
        days = x.index.to_numpy() if x.index.dtype.kind == "i" else np.arange(len(x))
    if len(x) < 14 or (np.diff(days) <= 0).any():
        raise DataError("--deseasonalize needs one value a day, for two weeks or more.")
    weekdays = np.unique(days % 7)
    daily = pd.Series(x.to_numpy(), index=days).reindex(range(days[0], days[-1] + 1))
    # A week with a day missing would carry part of the profile into the average.
    average = daily.rolling(7, center=True, min_periods=len(weekdays)).mean()
    profile = (daily - average).groupby(daily.index % 7).mean().loc[weekdays]
    if len(weekdays) < 2 or profile.isna().any():
        raise DataError("--deseasonalize needs daily values, with some complete weeks.")
    return x - (profile - profile.mean()).loc[days % 7].to_numpy()


def _log_returns(
    prices: pd.Series, nonpositive: str, deseasonalized: bool, cautions: list[str]
) -> pd.Series:
    bad = prices <= 0
    returns = 100 * np.log(prices.mask(bad)).diff().iloc[1:]
    if bad.any():
        count, first = int(bad.sum()), int(bad.argmax())
        adjective = "deseasonalised " if deseasonalized else ""
        which = "the first: " if count > 1 else ""
        what = (
            f"{count} {adjective}"
            f"{'price is' if count == 1 else 'prices are'} zero or negative "
            f"({which}{prices.iloc[first]:g} {_when(prices, first)})"
        )
        if nonpositive == "error":
            raise DataError(
                f"{what}, where a log return does not exist. Leave out the returns on either side "
                "with --nonpositive drop, choose other dates with --start or --end or, if these "
                "are not prices, give --kind returns or --kind values."
            )
        cautions.append(f"{what}: left out the {returns.isna().sum()} returns next to them.")
    return returns.dropna()


def _when(x: pd.Series, position: int) -> str:
    label = x.index[position]
    if not isinstance(label, pd.Timestamp):
        return f"at position {position + 1}"
    return f"on {label.date() if label == label.normalize() else label}"


def _trimmed(x: pd.Series, trim: tuple[float, float], notes: list[str]) -> pd.Series:
    try:
        low, high = map(float, trim)
    except (TypeError, ValueError):
        raise DataError(f"--trim takes two numbers, low and high, not {trim!r}.") from None
    if not low < high:
        raise DataError(f"--trim needs low < high, not {low:g} and {high:g}.")
    kept = x[(x > low) & (x < high)]
    notes.append(f"trimmed {len(x) - len(kept)} outside ({low:g}, {high:g}), leaving {len(kept)}.")
    return kept
