"""Checks on what is given to an estimator."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcstudy.laws._core.model import StationaryModel
from mcstudy.numerics.jit import Floats

_HEAVY_TIES = 0.05


class TiesWarning(UserWarning):
    """A continuous law is being fitted to a sample with many equal values."""


def checked_sample(x: Any, parameters: int, positive: bool = False) -> Floats:
    """A 1-D array of floats of our own, or a ValueError that names the fault."""
    if np.ma.is_masked(x):
        raise ValueError("the sample has masked values; drop them first")
    try:
        if np.asarray(x).dtype.kind in "cmM":
            raise TypeError(f"they are {np.asarray(x).dtype}")
        sample = np.array(x, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"the sample must hold real numbers: {error}") from None
    if sample.ndim == 2 and 1 in sample.shape:
        sample = sample.ravel()
    if sample.ndim != 1:
        raise ValueError(f"the sample must be one-dimensional, not of shape {sample.shape}")
    faults = {"NaN": np.isnan(sample), "infinite": np.isinf(sample)}
    if positive:
        faults["outside the support, which is x > 0"] = sample <= 0
    for fault, where in faults.items():
        if where.any():
            raise ValueError(
                f"{where.sum()} of the sample's {sample.size} values are {fault}, "
                f"the first at position {where.argmax()}"
            )
    if sample.size < max(parameters, 2):
        raise ValueError(f"too few values: {sample.size}, for {parameters} free parameters")
    if sample.min() == sample.max():
        raise ValueError(f"the sample is constant: every value is {sample[0]:g}")
    return sample


def warn_of_ties(ordered: Floats) -> None:
    """Warn if one value makes up 5% of the sample, or if half of it repeats other values."""
    repeats = ordered[1:] == ordered[:-1]
    if repeats.sum() < 4:
        return
    values, counts = np.unique(ordered, return_counts=True)
    if counts.max() >= max(5, _HEAVY_TIES * ordered.size) or 2 * values.size < ordered.size:
        warnings.warn(
            f"heavy ties: {values[counts.argmax()]:g} occurs {counts.max()} times, and only "
            f"{values.size} of {ordered.size} values differ, which no continuous law gives",
            TiesWarning,
            stacklevel=4,
        )


def checked_values(
    family: type[StationaryModel], values: Mapping[str, float] | None, role: str
) -> dict[str, float]:
    """`fixed` or `start`, validated, in the family's order."""
    values = dict(values or {})
    if unknown := [name for name in values if name not in family.domains]:
        raise ValueError(
            f"{role}: {family.__name__} has no parameter {unknown[0]!r}; "
            f"it has {', '.join(family.domains)}"
        )
    return {
        name: domain.checked(f"{role} {name}", values[name])
        for name, domain in family.domains.items()
        if name in values
    }
