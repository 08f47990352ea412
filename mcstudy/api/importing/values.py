"""The fits and the true values of a table, as a store's variables."""

from __future__ import annotations

import logging
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from scipy import special

from mcstudy.analysis.levels import critical_value
from mcstudy.api.importing.columns import Columns
from mcstudy.api.importing.places import Places
from mcstudy.protocols import FLAGS, Status
from mcstudy.study.errors import check, unknown
from mcstudy.study.store.layout import DIMS, FACTS, RESULTS

Arrays = dict[str, np.ndarray]
NUMBERS = ("estimate", "stderr", "lower", "upper", "pvalue", "df", "seconds")

_FIT = RESULTS["status"].dims
_log = logging.getLogger("mcstudy")


def checked(table: Columns, columns: Mapping[str, Hashable | None], level: float) -> Arrays:
    """Each row's numbers, with its interval."""
    rows = {role: table.numbers(columns[role]) for role in NUMBERS}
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


def fits(table: Columns, places: Places, rows: Arrays, replication: Hashable) -> Arrays:
    found = {}
    for name in ("estimate", "stderr", "lower", "upper", "pvalue"):
        found[name] = places.blank(DIMS)
        found[name][places.at] = rows[name]
    fit = places.along(_FIT)
    found["seconds"] = places.blank(_FIT)
    np.fmax.at(found["seconds"], fit, rows["seconds"])  # a fit's rows repeat its time

    # An estimator does not fail by leaving out what it never gives, as a test does an estimate.
    series = places.along(DIMS[2:4])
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
    present = places.blank(DIMS, False, bool)
    present[places.at] = True
    usual = present.any(axis=-1, keepdims=True) & present.any(axis=3, keepdims=True)
    if short := np.count_nonzero((usual & ~present).any(axis=3)):
        _log.warning("warning: %s fit(s) lack the row of a parameter.", f"{short:,}")
    blanks = {"objective": places.blank(_FIT), "warning": places.blank(_FIT, "", object)}
    return found | blanks | {"status": status, "message": message}


def by_parameter(role: str, given: Any, parameters: list[str]) -> dict[str, float]:
    """From one number for all parameters, or a mapping for some."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        return dict.fromkeys(parameters, check.number(role, given))
    for name in given:
        if str(name) not in parameters:
            raise unknown(f"{role} parameter", name, parameters)
    return {str(name): check.number(f"{role} of {name}", x) for name, x in given.items()}


def truths(table: Columns, places: Places, column: Hashable, rows: Arrays) -> Arrays:
    """`truth` where a column is constant within a scenario, and else `drawn_truth`."""
    values = table.numbers(column)
    given, dims, drawn_dims = ~np.isnan(values), FACTS["truth"].dims, RESULTS["drawn_truth"].dims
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
