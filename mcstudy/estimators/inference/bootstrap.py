"""Percentile intervals from a parametric bootstrap."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mcstudy._validation import check
from mcstudy.estimators._core.method import Method
from mcstudy.estimators._core.samples import TiesWarning
from mcstudy.estimators._core.solution import RawFit


def percentile_intervals(
    method: Method,
    raw: RawFit,
    values: Callable[[Any], Mapping[str, float]],
    level: float,
    replications: int,
    rng: Any,
) -> tuple[dict[str, tuple[float, float]], str]:
    """Intervals for the `values` of a model, and what went wrong if any refit failed."""
    check.count("replications", replications, round(2 / (1 - level)) - 1, 10**7)
    generator, rows, faults = np.random.default_rng(rng), [], []
    model = raw.model_at(raw.solution.point)
    for _ in range(replications):
        sample = model.rvs(raw.sample.size, rng=generator)
        try:
            with warnings.catch_warnings(action="ignore", category=TiesWarning):
                again = method.estimate(sample, type(model), raw.fixed, {}, generator)
        except ValueError as error:
            faults.append(f"gave no estimate ({error})")
            continue
        rows.append(values(again.model_at(again.solution.point)))
        if not again.solution.status.converged:
            faults.append(f"ended {again.solution.status}")
    note = ""
    if faults:
        note = f"{len(faults)} of {replications} bootstrap fits failed: the first {faults[0]}"
        if len(rows) < 0.9 * replications:
            raise ValueError(note)
        note += f"; the intervals rest on {len(rows)}"
    tails = [(1 - level) / 2, (1 + level) / 2]
    ends = np.quantile([list(row.values()) for row in rows], tails, axis=0, method="weibull")
    return dict(zip(rows[0], zip(*ends.tolist(), strict=True), strict=True)), note
