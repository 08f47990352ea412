"""A precision target: stop at the first checkpoint where Monte Carlo errors are small enough."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mcstudy.analysis.measures import MEASURES

_STEP = 100
_GROWTH = 1.25  # so all checks together cost five times the last


def checkpoints(maximum: int) -> Iterator[int]:
    """100, 200, 300, 400, 500, 700, 900, 1200, ..., and the maximum."""
    stop = _STEP
    while stop < maximum:
        yield stop
        stop = math.ceil(stop * _GROWTH / _STEP) * _STEP
    yield maximum


def largest_errors(
    targets: Mapping[str, float],
    measures: Mapping[str, np.ndarray],
    labels: Mapping[str, list[Any]],
    replications: int,
) -> dict[str, float]:
    """For each target, the largest error wherever its measure exists; inf if that is nowhere."""
    errors = {}
    for target in targets:
        measure, _, parameter = target.partition(".")
        part = ..., [parameter in ("", name) for name in labels["parameter"]]
        found = measures[f"{measure}_mcse"][part][~np.isnan(measures[measure][part])]
        if measure in MEASURES and MEASURES[measure].percent:
            # A share of 0 or 1 has an estimated error of 0: take that of one exception.
            found = np.maximum(found, 1 / replications)
        errors[target] = max(np.where(np.isnan(found), np.inf, found).tolist(), default=math.inf)
    return errors
