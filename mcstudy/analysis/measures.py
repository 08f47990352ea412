"""The measures. Each is declared once, in `MEASURES`, as an average of one term for each fit.

A store's variables, the tables' headings, the plots' reference lines and the ranking follow from
that record. The definitions are those of Morris, White and Crowther (2019), "Using simulation
studies to evaluate statistical methods".
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from mcstudy._errors import check
from mcstudy.analysis import averages
from mcstudy.analysis.averages import Figure, centre, median, root_mean, share, size
from mcstudy.analysis.series import Series, aligned, whole
from mcstudy.protocols import FLAGS, Status
from mcstudy.specification import LEVEL

REVISION = 2  # of the formulas: a run computes a store's older figures again
_AT_ONCE = 2**15  # values of a temporary array: a few of them fit in the processor's cache


class Terms(NamedTuple):
    """A number for each fit, and which of them count."""

    values: np.ndarray
    where: np.ndarray
    figure: np.ndarray | None = None  # if the terms only linearise it, for its error


@dataclass(frozen=True)
class Measure:
    name: str
    meaning: str
    terms: Callable[[Series], Terms] | None  # None if one cell's fits do not tell
    average: Callable[[np.ndarray, np.ndarray], Figure] = averages.mean
    _: KW_ONLY
    title: str = ""  # in a table or a sentence, if it is not the name
    along: str | None = "parameter"  # its dimension beside `estimator`, if it has one
    needs: tuple[str, ...] = ("estimate",)  # the inputs of which it needs at least one
    has_error: bool = True  # whether a summary holds its Monte Carlo error
    percent: bool = False
    ideal: Callable[[float], float] | None = None  # what it should be, at a level
    # As a criterion:
    better: Literal["lower", "higher", "nearer"] = "lower"  # nearer to the ideal
    degree: int = 0  # the power of the parameter's unit in it, if its zero is natural
    ranked_as: str = ""  # the measure that gives the same order in each case
    second_opinion: str = ""  # another reasonable one, or "median" for that of its terms

    @property
    def heading(self) -> str:
        return self.title or self.name.replace("_", " ")

    @property
    def variables(self) -> dict[str, str]:
        """Those of a summary, each with its meaning."""
        error = {f"{self.name}_mcse": f"Monte Carlo standard error of {self.name}"}
        return {self.name: self.meaning} | (error if self.has_error else {})

    def of(self, series: Series) -> Figure:
        if self.terms is None or not any(map(series.has, self.needs)):
            return np.array(np.nan), np.array(np.nan)
        values, where, figure = self.terms(series)
        value, mcse = self.average(values, where)
        return value if figure is None else figure[..., 0], mcse


def _estimates(s: Series) -> Terms:
    return Terms(s["estimate"], s.counted)


def _errors(s: Series) -> Terms:
    return Terms(s.error, s.counted)


def _relative_errors(s: Series) -> Terms:
    return Terms(s.error / np.where(s["own_truth"] == 0, np.nan, s["own_truth"]), s.counted)


def _absolute_errors(s: Series) -> Terms:
    return Terms(np.abs(s.error), s.counted)


def _squared_errors(s: Series) -> Terms:
    return Terms(s.error**2, s.counted)


def _deviations(s: Series) -> Terms:
    return Terms(averages.squared_deviations(s["estimate"] - s.shift, s.counted), s.counted)


def _squared_stderrs(s: Series) -> Terms:
    return Terms(s["stderr"] ** 2, s.counted & ~np.isnan(s["stderr"]))


def _widths(s: Series) -> Terms:
    return Terms(s["upper"] - s["lower"], s.with_interval)


def _covering(s: Series) -> Terms:
    truth = s["own_truth"]
    return Terms((s["lower"] <= truth) & (truth <= s["upper"]), s.with_interval & ~np.isnan(truth))


def _covering_the_mean(s: Series) -> Terms:
    mean = centre(s["estimate"] - s.shift, s.counted) + s.shift
    return Terms((s["lower"] <= mean) & (mean <= s["upper"]), s.with_interval)


def _efficiency(s: Series) -> Terms:
    mse = centre(s.error**2, s.counted)
    efficiency = s["cramer_rao"] ** 2 / mse
    return Terms(efficiency * (2 - s.error**2 / mse), s.counted, efficiency)  # delta method


def _stderr_excess(s: Series) -> Terms:
    squares, given, _ = _squared_stderrs(s)
    model, count = centre(squares, given), size(given)[..., None]
    model_without = np.where(given, np.maximum(count * model - squares, 0) / (count - 1), model)
    variance, without = averages.variances(_deviations(s).values, s.counted)
    return _jackknifed(np.sqrt(model / variance), np.sqrt(model_without / without), s.counted)


def _gain(s: Series) -> Terms:
    """On the replications that both have; their correlation makes the ratio more precise."""
    both = s.counted & np.isfinite(s["reference"])
    (first, first_without), (own, own_without) = (
        averages.variances(averages.squared_deviations(s[name] - s.shift, both), both)
        for name in ("reference", "estimate")
    )
    return _jackknifed(first / own, first_without / own_without, both)


def _jackknifed(ratio: np.ndarray, without_each: np.ndarray, where: np.ndarray) -> Terms:
    """Of a ratio's excess over 1."""
    return Terms(averages.pseudo_values(ratio, without_each, where) - 1, where, ratio - 1)


def _law_errors(s: Series) -> Terms:
    values = s["law_scale"] * s["hellinger"] ** 2
    return Terms(values, s["admitted"] & ~np.isnan(values))


def _outputs(s: Series) -> Terms:
    return Terms(s["extra"], s.with_output)


def _deviations_of_outputs(s: Series) -> Terms:
    return Terms(averages.squared_deviations(s["extra"], s.with_output), s.with_output)


def _zero(level: float) -> float:
    return 0.0


_centred = partial(Measure, ideal=_zero, better="nearer")
_coverage = partial(
    Measure, average=share, needs=("lower",), percent=True, ideal=float, better="nearer"
)
_power = partial(Measure, needs=("pvalue", "lower"), percent=True, better="higher")
_rate = partial(
    Measure, average=share, along=None, needs=("status",), has_error=False, percent=True
)

_DECLARED = (
    _centred("bias", "mean of estimate - truth", _errors, degree=1),
    Measure(
        *("rmse", "root mean squared error", _squared_errors, root_mean),
        title="RMSE",
        degree=1,
        second_opinion="mad",
    ),
    Measure(
        *("mad", "median of |estimate - truth|, unscaled", _absolute_errors, median),
        title="MAD",
        degree=1,
        second_opinion="rmse",
    ),
    _coverage("coverage", "share of the intervals that hold the truth", _covering),
    Measure("median", "median estimate", _estimates, median),
    Measure("mean", "mean estimate", _estimates, second_opinion="median"),
    Measure(
        *("empirical_se", "standard deviation of the estimates", _deviations, averages.spread),
        title="empirical SE",
        degree=1,
    ),
    Measure(
        *("model_se", "root mean square of the standard errors", _squared_stderrs, root_mean),
        title="model SE",
        needs=("stderr",),
        degree=1,
    ),
    Measure("interval_width", "mean width of the intervals", _widths, needs=("lower",), degree=1),
    Measure(
        *("relative_efficiency", "Cramér-Rao variance / mean squared error", _efficiency),
        needs=("cramer_rao",),
        ideal=lambda level: 1.0,
        better="higher",
        ranked_as="mse",
    ),
    Measure(
        "mse", "mean squared error", _squared_errors, title="MSE", degree=2, second_opinion="mad"
    ),
    _coverage(
        "bias_eliminated_coverage",
        "share of the intervals that hold the mean estimate",
        _covering_the_mean,
        title="bias-eliminated coverage",
    ),
    _power(
        "rejection_rate",
        "share of the tests that reject the null hypothesis: the power, or the size",
        lambda s: Terms(*s.rejections),
        share,
        ideal=lambda level: 1 - level,
    ),
    _power("adjusted_power", "power at the true size, from the matching null case", None),
    _centred(
        *("relative_error", "model_se / empirical_se - 1", _stderr_excess),
        title="relative error of SE",
        needs=("stderr",),
    ),
    Measure(
        *("precision_gain", "variance of the first estimator / variance of this one - 1", _gain),
        ideal=_zero,
        better="higher",
        ranked_as="empirical_se",
    ),
    _centred("relative_bias", "mean of (estimate - truth) / truth", _relative_errors),
    _rate(
        "failure_rate",
        "share of the completed fits neither ok nor boundary",
        lambda s: Terms(s.failed, s.done),
    ),
    _rate(
        "boundary_rate",
        "share of the completed fits that are on a boundary",
        lambda s: Terms(s["status"] == FLAGS[Status.BOUNDARY], s.done),
    ),
    _rate(
        "warning_rate",
        "share of the completed fits that gave a warning",
        lambda s: Terms(s["warning"], s.done),
    ),
    Measure(
        "runtime",
        "mean CPU time of a fit, in seconds",
        lambda s: Terms(s["seconds"], s.done & ~np.isnan(s["seconds"])),
        title="runtime, in s",
        along=None,
        needs=("seconds",),
        has_error=False,
        second_opinion="median",
    ),
    Measure(
        *("law_error", "mean of 8 n hellinger² / k: 1 for an efficient estimator", _law_errors),
        along=None,
        needs=("hellinger",),
        second_opinion="median",
    ),
    Measure(
        "extra_mean",
        "mean of the extra output",
        _outputs,
        along="output",
        needs=("extra",),
        second_opinion="median",
    ),
)
MEASURES = {x.name: x for x in _DECLARED}
OF_PARAMETERS = {name: x for name, x in MEASURES.items() if x.along == "parameter"}
# Those that came after the first releases, and give way to whatever a user has named so.
NEWER = ("mean", "adjusted_power")
# The numbers of fits in a summary: each one's dimension beside `estimator`, and its meaning.
TALLIES = {
    "interval_count": ("parameter", "number of intervals that coverage rests on"),
    "valid": (None, "number of fits with finite estimates or p-values"),
    "completed": (None, "number of fits that the summaries rest on"),
}
# For every variable of a summary, its dimension beside `estimator`.
ALONG = {name: x.along for x in _DECLARED for name in x.variables} | {
    name: along for name, (along, _) in TALLIES.items()
}
# The measures that are there only with an input that most studies lack.
OPTIONAL = {"law_error": "hellinger", "extra_mean": "extra"}

# No store holds the measures below. They are taken from the fits when they are asked for.
EXTRA_SD = Measure(
    *("extra_sd", "standard deviation of the extra output", _deviations_of_outputs),
    averages.spread,
    title="SD",
    along="output",
    needs=("extra",),
)


def quantiles(probability: float) -> tuple[Measure, Measure]:
    """That of the estimates, and that of the extra outputs."""
    name, title = f"quantile_{probability!r}", f"{100 * probability:.10g}% quantile"
    average = partial(averages.quantile, probability=probability)
    return (
        Measure(name, f"{title} of the estimates", _estimates, average, title=title),
        replace(
            EXTRA_SD,
            name=f"extra_{name}",
            meaning=f"{title} of the extra output",
            terms=_outputs,
            average=average,
            title=title,
        ),
    )


def probability_of(name: str) -> float | None:
    """In a name such as `quantile_0.95`."""
    match = re.fullmatch(r"quantile_(-?\d*\.?\d+(e-\d+)?)", str(name))
    return check.probability(f"the probability in {name}", float(match[1])) if match else None


def measure(
    fits: Mapping[str, np.ndarray], count: str, level: float = LEVEL
) -> dict[str, np.ndarray]:
    """Every summary of a store, with axes (..., estimator, parameter), or (..., estimator).

    `fits` holds `status`, `estimate` and any other `INPUTS`, with leading axes of cells. No bit of
    a figure depends on the other cells, on the layout in memory, or on pending replications at
    the end. `adjusted_power`, which needs other cells, is NaN.
    """
    return figures(Series(aligned(fits).get, count, level), fits.__contains__)


def figures(series: Series, given: Callable[[str], bool]) -> dict[str, np.ndarray]:
    """As `measure`. `given` tells which of the `OPTIONAL` inputs there are."""
    with np.errstate(all="ignore"):  # overflow shows as inf, and 0/0 as NaN
        found = _of_parameters(series)
        estimators = found["bias"].shape[:-1]
        for x in _DECLARED:
            if x.along != "parameter" and (x.name not in OPTIONAL or given(OPTIONAL[x.name])):
                width = series["extra"].shape[-2] if x.along else 1
                for name, values in zip(x.variables, x.of(series), strict=False):
                    found[name] = np.broadcast_to(values, (*estimators, width))
    answered = series.counted | series.tested
    # An estimator without estimates may still give a law, or extra outputs.
    outputs = series.with_output.any(axis=(-2, -1), keepdims=True) & ~series.failed
    otherwise = series["admitted"] & (np.isfinite(series["hellinger"]) | outputs)
    valid = whole(answered) | (otherwise & ~answered.any(axis=(-2, -1), keepdims=True))
    for name, fits in (("valid", valid), ("completed", series.done)):
        found[name] = np.broadcast_to(size(fits), (*estimators, 1))
    return {name: x if ALONG[name] else x[..., 0] for name, x in found.items()}


def _of_parameters(series: Series) -> dict[str, np.ndarray]:
    """A few series at a time."""
    inputs = ("status", "estimate", "own_truth", "stderr", "lower", "upper", "pvalue", "cramer_rao")
    *shape, length = np.broadcast_shapes(*(series[name].shape for name in (*inputs, "null")))
    count, step = math.prod(shape), max(_AT_ONCE // max(length, 1), 1)
    found = {name: np.full(count, np.nan) for x in OF_PARAMETERS.values() for name in x.variables}
    found["interval_count"] = np.zeros(count, np.int64)
    for start in range(0, count, step):
        rows = np.arange(start, min(start + step, count))
        some = series.changed(partial(_rows, shape, np.unravel_index(rows, shape)))
        for x in OF_PARAMETERS.values():
            for name, values in zip(x.variables, x.of(some), strict=True):
                found[name][rows] = values
        found["interval_count"][rows] = size(some.with_interval)
    return {name: values.reshape(shape) for name, values in found.items()}


def _rows(shape: list[int], rows: tuple[np.ndarray, ...], name: str, x: np.ndarray) -> np.ndarray:
    part = np.broadcast_to(x, (*shape, x.shape[-1]))[rows]
    return np.ascontiguousarray(part, bool if part.dtype == bool else float)
