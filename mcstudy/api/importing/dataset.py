"""A table of results as a Dataset in the layout of a store: its config, fits and true values."""

from __future__ import annotations

import logging
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import special

from mcstudy.analysis.custom import CustomMeasure
from mcstudy.analysis.levels import critical_value
from mcstudy.analysis.summary import summarize
from mcstudy.api.importing.columns import NO_N, Columns, Places, place
from mcstudy.protocols import FLAGS, Status
from mcstudy.specification import FORMAT, LEVEL, Analysis, StoreConfig
from mcstudy.study.errors import StudyError, check, some, unknown
from mcstudy.study.store import layout

if TYPE_CHECKING:
    import pandas as pd


Arrays = dict[str, np.ndarray]

_NUMBERS = ("estimate", "stderr", "lower", "upper", "pvalue", "df", "seconds")
_FIT = layout.RESULTS["status"].dims
_log = logging.getLogger("mcstudy")


def from_table(
    frame: pd.DataFrame,
    *,
    estimate: str | None = None,
    stderr: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    pvalue: str | None = None,
    df: str | None = None,
    seconds: str | None = None,
    estimator: str | None = None,
    parameter: str | None = None,
    replication: str | None = None,
    truth: float | Mapping[str, float] | str | None = None,
    factors: Sequence[str] | str = (),
    level: float = LEVEL,
    null: float | Mapping[str, float] | None = None,
    count: str = "finite",
    measures: Mapping[str, CustomMeasure] | None = None,
    rank_by: str | None = None,
) -> xr.Dataset:
    """Turn results that were computed elsewhere into a study's Dataset, with all its measures.

    The arguments from `estimate` to `truth` name columns, and are not needed for a column of the
    argument's own name. Only `replication`, and `estimate` or `pvalue`, must be there.

    Parameters
    ----------
    frame : pandas.DataFrame
        A row for each fit and parameter, in any order. A fit without a row is pending, and one
        whose estimate is missing has failed.
    estimate : str, optional
        The estimates.
    stderr : str, optional
        Their standard errors, 0 or more. A row without an interval gets Wald's at `level`.
    lower, upper : str, optional
        The ends of intervals. One column alone is one-sided.
    pvalue : str, optional
        P-values, from 0 to 1.
    df : str, optional
        Degrees of freedom, above 0, for Student's t intervals in place of Wald's.
    seconds : str, optional
        The time of each fit.
    estimator, parameter : str, optional
        Labels, which are sorted unless they are a Categorical.
    replication : str, optional
        Labels of any kind. Rows with the same one are fits to the same sample.
    truth : float, mapping or str, optional
        A number, parameter -> number, or a column, which may vary by replication.
    factors : str or list of str, optional
        The columns that tell scenarios apart. One named `n` is the sample size.
    level, null, count, measures, rank_by : optional
        As for a `Study`.

    Returns
    -------
    xarray.Dataset
        Like that of `Study.run`, so all tables and plots work on it.

    Raises
    ------
    StudyError
        If a column is missing, or a row is repeated or impossible.

    Examples
    --------
    >>> import mcstudy
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"run": [1, 2, 3, 4], "b": [0.9, 1.1, 1.3, 1.5], "se": 0.2})
    >>> ds = mcstudy.from_table(frame, estimate="b", stderr="se", replication="run", truth=1)
    >>> round(ds.bias.item(), 3), ds.coverage.item()
    (0.2, 0.75)
    """
    table, level = Columns(frame), check.probability("level", level)
    named = (estimate, stderr, lower, upper, pvalue, df, seconds, estimator, parameter, replication)
    roles = (*_NUMBERS, "estimator", "parameter", "replication")
    columns = {role: table.find(role, name) for role, name in zip(roles, named, strict=True)}
    true_column = table.find("truth", truth) if truth is None or isinstance(truth, str) else None
    factors = [factors] if isinstance(factors, str) else list(dict.fromkeys(factors))
    for name in factors:
        table.find("factor", name)
    result = columns["pvalue" if columns["estimate"] is None else "estimate"]
    for role, column in (("estimate", result), ("replication", columns["replication"])):
        if column is None:
            raise StudyError(
                f"the table has no column {role!r}. Say which of these is the {role}: "
                f"{', '.join(map(str, table.unused))}."
            )

    lone = next(iter(truth)) if isinstance(truth, Mapping) and len(truth) == 1 else result
    estimators = table.names(columns["estimator"], "estimator")
    parameters = table.names(columns["parameter"], str(lone))
    rows = _checked_rows(table, columns, level)
    places = place(table, factors, estimators, parameters, columns["replication"])
    if true_column is None:
        known = _by_parameter("truth", truth, parameters.levels)
        each = [known.get(name, np.nan) for name in parameters.levels]
        arrays = {"truth": np.tile(each, (places.shape[0], 1))}
    else:
        arrays = _truths(table, places, true_column, rows)
    config = _config(places, arrays)
    config.level, config.with_df = level, [] if columns["df"] is None else estimators.levels
    config.analysis = Analysis(
        count=count,
        rank_by=rank_by,
        null=_by_parameter("null", null, parameters.levels),
        measures=_measures(measures or {}, config),
    )
    arrays |= _fits(table, places, rows, columns["replication"])
    if unused := [repr(name) for name in table.unused]:
        _log.info("columns that are not used: %s.", some(unused))
    return _dataset(places, arrays, config, measures)


def _config(places: Places, truths: Arrays) -> StoreConfig:
    scenarios, sizes, estimators, parameters, replications = places.coords.values()
    held = places.blank(layout.DIMS[:2], False, bool)
    held[places.at[:2]] = True
    fixed, drawn = {}, dict[str, Any]()
    for s, name in enumerate(scenarios):
        own = zip(parameters, truths["truth"][s].tolist(), strict=True)
        fixed[name] = {p: x for p, x in own if not np.isnan(x)}
        if "drawn_truth" in truths:
            varies = np.flatnonzero(np.isfinite(truths["drawn_truth"][s]).any(axis=(0, 2)))
            if varies.size:
                drawn[name] = {parameters[p]: None for p in varies}
    return StoreConfig(
        imported=True,
        scenarios={name: {"model": "imported", "params": fixed[name]} for name in scenarios},
        estimators={name: {} for name in estimators},
        n=sizes,
        has_n=sizes != [NO_N],
        sizes={k: np.array(sizes)[x].tolist() for k, x in zip(scenarios, held, strict=True)},
        parameters=parameters,
        replications=len(replications),
        factors=places.factors,
        drawn=drawn,
    )


def _measures(measures: Mapping[str, CustomMeasure], config: StoreConfig) -> dict[str, Any]:
    for name, function in measures.items():
        if layout.variable_name("measure", name) in layout.factors(config):
            raise StudyError(f"the measure {name!r} has the name of a factor. Give it another.")
        if not callable(function):
            raise StudyError(f"the measure {name!r} must be a function of the fits.")
    return {name: {} for name in measures}


def _dataset(
    places: Places,
    arrays: Arrays,
    config: StoreConfig,
    measures: Mapping[str, CustomMeasure] | None,
) -> xr.Dataset:
    layouts, factors = layout.variables(config), layout.factors(config)

    def variables(data: Mapping[Any, Any]) -> dict[str, xr.Variable]:
        return {
            name: xr.Variable(x.dims, data[name], layout.attributes(name, x))
            for name, x in layouts.items()
            if name in data
        }

    for name in ("domain_low", "domain_high", "cramer_rao"):
        arrays[name] = places.blank(layouts[name].dims)
    arrays["cramer_rao_message"] = places.blank(["scenario"], "", object)
    coords = {dim: np.array(x, layouts[dim].dtype) for dim, x in places.coords.items()}
    attrs = {"format": FORMAT, "format_version": layout.FORMAT_VERSION}
    attrs["config"] = config.text()
    ds = xr.Dataset(variables(arrays), variables(coords | factors), attrs)
    summary = summarize(ds, measures=measures)
    figures = {k: summary[k].transpose(*layouts[k].dims).values for k in layout.summaries(config)}
    return ds.assign(variables(figures))


# The fits and the true values of a table, as a store's variables.


def _checked_rows(table: Columns, columns: Mapping[str, Hashable | None], level: float) -> Arrays:
    """Each row's numbers, with its interval."""
    rows = {role: table.numbers(columns[role]) for role in _NUMBERS}
    estimate, stderr, lower, upper, pvalue, df, seconds = rows.values()
    for wrong, cause in (
        (stderr < 0, "the standard error is negative: {stderr:g}"),
        (lower > upper, "the ends of the interval are swapped: {lower:g} > {upper:g}"),
        ((pvalue < 0) | (pvalue > 1), "the p-value is not between 0 and 1: {pvalue:g}"),
        (df <= 0, "df is not positive: {df:g}"),
        (seconds < 0, "the time is negative: {seconds:g}"),
    ):
        table.refuse(wrong, lambda k, c=cause: c.format(**{r: x[k] for r, x in rows.items()}))  # type: ignore[misc]
    critical = np.full(table.size, critical_value(level))
    critical[np.isfinite(df)] = special.stdtrit(df[np.isfinite(df)], (1 + level) / 2)
    own = ~(np.isnan(lower) & np.isnan(upper))
    with np.errstate(all="ignore"):
        for role, sign in (("lower", -1), ("upper", 1)):
            # A table with only one of the two columns has one-sided intervals.
            end = sign * np.inf if columns[role] is None else rows[role]
            rows[role] = np.where(own, end, estimate + sign * critical * stderr)
    if half := np.count_nonzero(own & (np.isnan(rows["lower"]) | np.isnan(rows["upper"]))):
        _log.warning(
            "warning: %s row(s) have just one end of an interval, and count as having none. "
            "Write the open end of a one-sided interval as inf or -inf.",
            f"{half:,}",
        )
    return rows


def _fits(table: Columns, places: Places, rows: Arrays, replication: Hashable) -> Arrays:
    found = {}
    for name in ("estimate", "stderr", "lower", "upper", "pvalue"):
        found[name] = places.blank(layout.DIMS)
        found[name][places.at] = rows[name]
    fit = places.along(_FIT)
    found["seconds"] = places.blank(_FIT)
    np.fmax.at(found["seconds"], fit, rows["seconds"])  # a fit's rows repeat its time

    # An estimator does not fail by leaving out what it never gives, as a test does an estimate.
    series = places.along(layout.DIMS[2:4])
    gives = {k: (~np.isnan(found[k])).any(axis=(0, 1, 4)) for k in ("estimate", "pvalue")}
    estimates, tests = (x[series] for x in gives.values())
    lacking = np.where(estimates, ~np.isfinite(rows["estimate"]), tests & np.isnan(rows["pvalue"]))
    answered = (np.isfinite(found["estimate"]) | ~np.isnan(found["pvalue"])).any(axis=3)
    failed = np.flatnonzero(lacking | ~answered[fit])
    status = places.blank(_FIT, FLAGS[Status.PENDING], "i1")
    status[fit] = FLAGS[Status.OK]
    status[tuple(x[failed] for x in fit)] = FLAGS[Status.ERROR]
    message, (labels, codes) = places.blank(_FIT, "", object), places.replications
    for k in failed:
        message[tuple(x[k] for x in fit)] = f"no finite result for {replication} {labels[codes[k]]}"

    if failed.size:
        _log.warning(
            "warning: %s fit(s) have no finite result and count as failed, first in %s.",
            f"{np.count_nonzero(status == FLAGS[Status.ERROR]):,}",
            table.row(failed[0]),
        )
    if absent := places.expected - np.count_nonzero(status):
        _log.warning(
            "warning: %s of %s fits have no row, most of all for the estimator %r. They are "
            "pending: they count in no measure, nor as failures.",
            f"{absent:,}",
            f"{places.expected:,}",
            places.coords["estimator"][np.count_nonzero(status, axis=(0, 1, 3)).argmin()],
        )
    present = places.blank(layout.DIMS, False, bool)
    present[places.at] = True
    usual = present.any(axis=-1, keepdims=True) & present.any(axis=3, keepdims=True)
    if short := np.count_nonzero((usual & ~present).any(axis=3)):
        _log.warning("warning: %s fit(s) lack the row of a parameter.", f"{short:,}")
    blanks = {"objective": places.blank(_FIT), "warning": places.blank(_FIT, "", object)}
    return found | blanks | {"status": status, "message": message}


def _by_parameter(role: str, given: Any, parameters: list[str]) -> dict[str, float]:
    """From one number for all parameters, or a mapping for some."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        return dict.fromkeys(parameters, check.number(role, given))
    for name in given:
        if str(name) not in parameters:
            raise unknown(f"{role} parameter", name, parameters)
    return {str(name): check.number(f"{role} of {name}", x) for name, x in given.items()}


def _truths(table: Columns, places: Places, column: Hashable, rows: Arrays) -> Arrays:
    """`truth` where a column is constant within a scenario, and else `drawn_truth`."""
    values = table.numbers(column)
    given, dims, drawn_dims = (
        ~np.isnan(values),
        layout.FACTS["truth"].dims,
        layout.RESULTS["drawn_truth"].dims,
    )
    table.refuse(np.isinf(values), lambda _: "the true value is infinite")
    first = places.first_alike(drawn_dims, given)
    table.refuse(
        given & (values != values[first]),
        lambda k: (
            f"the true value is {values[k]}, but {values[first[k]]} in {table.row(first[k])}, "
            "which has the same replication, parameter and factors"
        ),
    )
    drawn = places.blank(drawn_dims)
    drawn[places.along(drawn_dims)] = values[first]
    low, high = (f.reduce(drawn, axis=(1, 3)) for f in (np.fmin, np.fmax))
    varies = low < high
    table.refuse(
        varies[places.along(dims)] & np.isnan(values[first]) & np.isfinite(rows["estimate"]),
        lambda _: "the true value is missing, and it differs between replications",
    )
    drawn = np.where(varies[:, None, :, None], drawn, np.nan)
    return {"truth": np.where(varies, np.nan, low), "drawn_truth": drawn}
