"""Checks on the options of methods."""

import math
from collections.abc import Collection
from numbers import Real
from typing import Any


def require_positive(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a positive number, not {value!r}")


def require_count(name: str, value: Any, lowest: int, highest: int) -> None:
    whole = isinstance(value, Real) and not isinstance(value, bool) and hasattr(value, "__index__")
    if not (whole and lowest <= value <= highest):
        raise ValueError(f"{name} must be a whole number from {lowest} to {highest}, not {value!r}")


def require_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not (isinstance(value, str) and value in choices):
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
