"""Performance measures with their Monte Carlo standard errors.

The formulas for means are those of Morris, White and Crowther (2019), "Using simulation
studies to evaluate statistical methods".
"""

from __future__ import annotations

import json

import numpy as np
import xarray as xr

from mcstudy.protocols import Status
from mcstudy.study.errors import StudyError, unknown
from mcstudy.study.run.batch import CONVERGED, FLAGS
from mcstudy.study.run.outcome import Z95

MEASURES = {
    "bias": "mean of estimate - truth",
    "rmse": "root mean squared error",
    "mad": "median of |estimate - truth|, unscaled",
    "coverage": "share of the 95% intervals that hold the truth",
    "median": "median estimate",
    "empirical_se": "standard deviation of the estimates",
    "model_se": "root mean square of the standard errors",
    "interval_width": "mean width of the 95% intervals",
    "relative_efficiency": "Cramér-Rao variance / mean squared error",
    "mse": "mean squared error",
    "bias_eliminated_coverage": "share of the 95% intervals that hold the mean estimate",
    "rejection_rate": "share of the 95% intervals that exclude 0: the power, or the size",
    "relative_error": "model_se / empirical_se - 1",
    "precision_gain": "variance of the first estimator / variance of this one - 1",
}
COUNTS = {
    "finite": "every finite estimate counts",
    "converged": "only fits that are ok or on a boundary count",
    "common": "only replications count in which every estimator converged",
}
_NAMES = [name + suffix for name in MEASURES for suffix in ("", "_mcse")]
_NONE = (np.nan, np.nan)


def summarize(ds: xr.Dataset, count: str | None = None) -> xr.Dataset:
    """The performance measures of a Dataset, along its dimension `replication`.

    It needs `estimate` and `truth`, and uses `stderr`, `lower`, `upper`, `cramer_rao`,
    `status` and `seconds` where they are present. Without `lower` and `upper`, intervals are
    95% Wald intervals. An estimate counts whether or not it has a standard error.

    `count` says which fits count: "finite" (every finite estimate), "converged", or "common"
    (replications in which all estimators converged). By default it is the store's own choice,
    or else "finite".
    """
    if count is None:
        count = _stored_count(ds)
    if count not in COUNTS:
        raise unknown("count", count, COUNTS)
    for name in ("estimate", "truth"):
        if name not in ds:
            raise StudyError(f"the Dataset has no variable {name!r}")
    if "replication" not in ds["estimate"].dims:
        raise StudyError("'estimate' has no dimension 'replication'")

    def optional(name: str) -> xr.DataArray:
        return ds[name].compute() if name in ds else xr.DataArray(np.nan)

    # The status is read first and written last: a fit that it calls done is all there.
    status = ds["status"].compute() if "status" in ds else None
    estimate, stderr = optional("estimate"), optional("stderr")
    if status is None:
        status = xr.where(_finite(estimate), FLAGS[Status.OK], FLAGS[Status.ERROR])
    else:
        status = _flags(status)
    methods = next((dim for dim in ("estimator", "method") if dim in estimate.dims), None)
    estimate = estimate.where(which_count(status, count, methods))
    reference = estimate.isel({methods: 0}, drop=True) if methods else estimate
    if "lower" in ds and "upper" in ds:
        lower, upper = optional("lower"), optional("upper")
    else:
        lower, upper = estimate - Z95 * stderr, estimate + Z95 * stderr

    with np.errstate(all="ignore"):  # overflow shows as inf, and 0/0 as NaN
        *columns, intervals = xr.apply_ufunc(
            _cell,
            *xr.broadcast(estimate, optional("truth"), stderr, lower, upper, reference),
            optional("cramer_rao"),
            input_core_dims=[["replication"]] * 6 + [[]],
            output_core_dims=[[]] * (len(_NAMES) + 1),
            vectorize=True,
            keep_attrs=False,
        )
        summary = xr.Dataset(dict(zip(_NAMES, columns, strict=True)))
        summary["interval_count"] = intervals.astype(np.int64)
        return summary.assign(_tallies(estimate, status, optional("seconds")))


def which_count(status: xr.DataArray, count: str, methods: str | None) -> xr.DataArray:
    """The fits that `count` admits. `methods` is the dimension of the estimators, if any."""
    pending = status == FLAGS[Status.PENDING]
    if count == "finite":
        return ~pending
    counted = status.isin(CONVERGED)
    if count == "common" and methods:  # an estimator that was not run here holds up no other
        counted = counted & (counted | pending.all("replication")).all(methods)
    return counted


def _flags(status: xr.DataArray) -> xr.DataArray:
    """Flags from flags, or from the names of statuses."""
    if status.dtype.kind in "iuf":
        return status.fillna(FLAGS[Status.PENDING]).drop_attrs()
    return status.copy(data=np.vectorize(lambda name: FLAGS[Status(name)])(status.values))


def _stored_count(ds: xr.Dataset) -> str:
    if ds.attrs.get("format") != "mcstudy":
        return "finite"
    return str(json.loads(ds.attrs["config"]).get("count", "finite"))


def _finite(estimate: xr.DataArray) -> xr.DataArray:
    """Which fits have finite estimates."""
    finite: xr.DataArray = xr.apply_ufunc(np.isfinite, estimate, keep_attrs=False)
    if "parameter" not in finite.dims:
        return finite
    # An estimator is not blamed for parameters that it never estimates.
    unused = ~finite.any("replication")
    return (finite | unused).all("parameter") & finite.any("parameter")


def _tallies(
    estimate: xr.DataArray, status: xr.DataArray, seconds: xr.DataArray
) -> dict[str, xr.DataArray]:
    done = status != FLAGS[Status.PENDING]
    converged = status.isin(CONVERGED)
    completed = done.sum("replication")
    seconds = seconds.drop_attrs().where(done)
    return {
        "runtime": seconds.sum("replication") / seconds.count("replication"),
        "valid": _finite(estimate).sum("replication"),
        "boundary_rate": (status == FLAGS[Status.BOUNDARY]).sum("replication") / completed,
        "failure_rate": (done & ~converged).sum("replication") / completed,
        "completed": completed,
    }


def _cell(
    estimate: np.ndarray,
    truth: np.ndarray,
    stderr: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    reference: np.ndarray,
    bound: float,
) -> tuple[float, ...]:
    """The measures in the order of `_NAMES`, then the number of intervals."""
    counted = np.isfinite(estimate)
    values, error = estimate[counted], (estimate - truth)[counted]
    interval = counted & ~np.isnan(lower) & ~np.isnan(upper)
    covered = ((lower <= truth) & (truth <= upper))[interval & ~np.isnan(truth)]
    mse, mse_mcse = _mean(error**2)
    efficiency = np.float64(bound) ** 2 / mse
    spread = _spread(values)
    model = _root(*_mean(stderr[counted & ~np.isnan(stderr)] ** 2))
    ratio, mean = np.float64(model[0]) / spread[0], _mean(values)[0]
    ratio_mcse = ratio * np.hypot(np.divide(model[1], model[0]), np.divide(spread[1], spread[0]))
    pairs = {
        "bias": _mean(error),
        "rmse": _root(mse, mse_mcse),
        "mad": _median(np.abs(error)),
        "coverage": _share(covered),
        "median": _median(values),
        "empirical_se": spread,
        "model_se": model,
        "interval_width": _mean((upper - lower)[interval]),
        "relative_efficiency": (efficiency, efficiency * mse_mcse / mse),  # delta method
        "mse": (mse, mse_mcse),
        "bias_eliminated_coverage": _share(((lower <= mean) & (mean <= upper))[interval]),
        "rejection_rate": _share(((lower > 0) | (upper < 0))[interval]),
        "relative_error": (ratio - 1, ratio_mcse),
        "precision_gain": _precision_gain(estimate, reference),
    }
    return (*(float(x) for name in MEASURES for x in pairs[name]), float(interval.sum()))


def _mean(x: np.ndarray) -> tuple[float, float]:
    if x.size == 0:
        return _NONE
    return x.mean(), x.std(ddof=1) / np.sqrt(x.size) if x.size > 1 else np.nan


def _root(mean: float, mcse: float) -> tuple[float, float]:
    root = np.sqrt(mean)
    return root, mcse / (2 * root) if mcse else 0.0  # delta method


def _spread(x: np.ndarray) -> tuple[float, float]:
    if x.size < 2:
        return _NONE
    deviation = x.std(ddof=1)
    return deviation, deviation / np.sqrt(2 * (x.size - 1))


def _precision_gain(estimate: np.ndarray, reference: np.ndarray) -> tuple[float, float]:
    """On the replications that both have; their correlation makes the ratio more precise."""
    both = np.isfinite(estimate) & np.isfinite(reference)
    if both.sum() < 2:
        return _NONE
    (variance, covariance), (_, other) = np.cov(estimate[both], reference[both])
    unexplained = max(1 - covariance / variance * covariance / other, 0.0)
    return other / variance - 1, 2 * other / variance * np.sqrt(unexplained / (both.sum() - 1))


def _share(hits: np.ndarray) -> tuple[float, float]:
    if hits.size == 0:
        return _NONE
    share = hits.mean()
    return share, np.sqrt(share * (1 - share) / hits.size)


def _median(x: np.ndarray) -> tuple[float, float]:
    """The standard error is 1 / (2 f sqrt(m)) for m values with density f at the median.

    1/f is the slope of the quantile function between the order statistics that bound the
    distribution-free 95% interval for the median.
    """
    if x.size < 2:
        return (x[0], np.nan) if x.size else _NONE
    scale = 0.5 / np.sqrt(x.size)
    half = min(Z95 * scale, 0.5)
    low, median, high = np.quantile(x, [0.5 - half, 0.5, 0.5 + half])
    return median, scale * (high - low) / (2 * half)
