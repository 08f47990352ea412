"""A precision target: stop at the first checkpoint where Monte Carlo errors are small enough."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import xarray as xr

_STEP = 100
_GROWTH = 1.25  # so all checks together cost five times the last
_SHARES = ("coverage", "bias_eliminated_coverage", "rejection_rate")


def checkpoints(maximum: int) -> Iterator[int]:
    """100, 200, 300, 400, 500, 700, 900, 1200, ..., and the maximum."""
    stop = _STEP
    while stop < maximum:
        yield stop
        stop = math.ceil(stop * _GROWTH / _STEP) * _STEP
    yield maximum


def largest_errors(
    targets: Mapping[str, float], summaries: Iterable[xr.Dataset], replications: int
) -> dict[str, float]:
    """For each target, the largest error wherever its measure exists; inf if that is nowhere."""
    errors: dict[str, list[float]] = {target: [] for target in targets}
    for summary in summaries:
        for target in targets:
            measure, _, parameter = target.partition(".")
            part = summary.sel(parameter=parameter) if parameter else summary
            found = part[f"{measure}_mcse"].values[part[measure].notnull().values]
            if measure in _SHARES:
                # A share of 0 or 1 has an estimated error of 0: take that of one exception.
                found = np.maximum(found, 1 / replications)
            errors[target].extend(np.where(np.isnan(found), np.inf, found).tolist())
    return {target: max(found, default=math.inf) for target, found in errors.items()}
