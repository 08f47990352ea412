"""Checks of a study's arguments."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from mcstudy.study.errors import StudyError, unknown
from mcstudy.study.limits import LABEL_LENGTH


def whole(name: str, value: Any, least: int) -> int:
    """`value` as an integer. 1e4 is one; 2.5 and True are not."""
    if not (_is_finite(value) and value == int(value) and value >= least):
        raise StudyError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def number(name: str, value: Any) -> float:
    if not _is_finite(value):
        raise StudyError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    if not (_is_finite(value) and value > 0):
        raise StudyError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def numbers(name: str, values: Any, valid: Iterable[str]) -> dict[str, float]:
    """A mapping from some of the `valid` parameters to finite numbers."""
    if not isinstance(values, Mapping):
        raise StudyError(f"{name} must map parameters to numbers, not {values!r}.")
    names = list(valid)
    for key in values:
        if key not in names:
            raise unknown(f"parameter in {name}:", key, names)
    return {key: number(f"{name}.{key}", value) for key, value in values.items()}


def named(name: str, values: Any) -> dict[str, Any]:
    """A mapping that is not empty and whose keys are names."""
    if not isinstance(values, Mapping) or not values:
        raise StudyError(f"{name} must be a mapping with at least one entry, not {values!r}.")
    for key in values:
        if not isinstance(key, str) or not 0 < len(key) <= LABEL_LENGTH:
            raise StudyError(
                f"names in {name} must have 1 to {LABEL_LENGTH} characters, not {key!r}."
            )
    return dict(values)


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
