"""The estimators' losses in one cell, and their covariance: all saw the same samples."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from mcstudy.study.measures.cells import own_truth

Criterion = Literal["law_error", "rmse", "rejection_rate"]
NEEDS = {
    "law_error": ("hellinger",),
    "rmse": ("estimate", "drawn_truth"),
    "rejection_rate": ("estimate", "lower", "upper", "pvalue"),
}

_EXTREME = 1e-300, 1e300  # an MSE of 0 or infinity still ranks first or last


class Paired(NamedTuple):
    """By estimator; lower is better. It is the law error, the log RMSE, or minus the power."""

    loss: np.ndarray  # NaN for one that takes no part
    covariance: np.ndarray
    replications: np.ndarray
    parameters: list[str]  # those over which the loss is averaged


def losses(criterion: Criterion, fits: Mapping[str, np.ndarray], level: float) -> np.ndarray:
    """Of each fit, or NaN. All have the axes (estimator, parameter, replication)."""
    with np.errstate(all="ignore"):
        if criterion == "law_error":
            return np.asarray(fits["law_scale"] * fits["hellinger"] ** 2)
        estimate = fits["estimate"]
        if criterion == "rmse":
            return np.where(np.isfinite(estimate), (estimate - own_truth(fits)) ** 2, np.nan)
        lower, upper, null = fits["lower"], fits["upper"], fits["null"]
        pvalue = fits.get("pvalue", np.full(1, np.nan))
        interval = np.isfinite(estimate) & ~np.isnan(lower) & ~np.isnan(upper)
        return -np.where(
            np.isnan(pvalue).all(axis=-1, keepdims=True),
            np.where(interval, (lower > null) | (upper < null), np.nan),
            np.where(np.isnan(pvalue), np.nan, pvalue < round(1 - level, 12)),
        )


def paired(values: np.ndarray, names: list[str], log: bool) -> Paired:
    """From losses by estimator, parameter and replication. `log` takes half the log of each mean.

    Each replication's influence on the means gives their covariance. If no fit is missing, the
    variance of a difference is that of the paired t test.
    """
    has = ~np.isnan(values)
    size = has.sum(axis=-1)
    with np.errstate(all="ignore"):
        mean = np.where(has, values, 0).sum(axis=-1) / size
        weight = 1 / np.sqrt(size * (size - 1.0))
        influence = values - mean[..., None]
        if log:
            # The delta method expects 2 / (m + 2) for the log of a normal MSE; it has 2 / (m - 1).
            weight *= np.sqrt((size + 2) / (size - 1.0)) / (2 * mean)
            mean = np.log(np.clip(mean, *_EXTREME)) / 2
        influence *= weight[..., None]
    influence = np.where(np.isfinite(influence), influence, 0).mean(axis=1)
    return Paired(mean.mean(axis=1), influence @ influence.T, size.min(axis=1), names)
