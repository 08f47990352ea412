"""The checks of single arguments, for every layer. Each returns the value that it has checked."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any


@dataclass(frozen=True)
class Validator:
    """`error` is what the layer raises for a user's mistake."""

    error: type[ValueError]

    def count(self, name: str, value: Any, least: int, most: float = math.inf) -> int:
        """An integer, which True and 3.0 are not."""
        if not (isinstance(value, Integral) and _is_finite(value) and least <= int(value) <= most):
            limits = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
            raise self._refusal(name, f"a whole number {limits}", value)
        return int(value)

    def whole(self, name: str, value: Any, least: int) -> int:
        """As `count`, where it is usual to write 1e4."""
        exact = _is_finite(value) and value == int(value)
        return self.count(name, int(value) if exact else value, least)

    def number(self, name: str, value: Any) -> float:
        if not _is_finite(value):
            raise self._refusal(name, "a finite number", value)
        return float(value)

    def positive(self, name: str, value: Any) -> float:
        if not (_is_finite(value) and value > 0):
            raise self._refusal(name, "a positive number", value)
        return float(value)

    def probability(self, name: str, value: Any) -> float:
        if not (_is_finite(value) and 0 < value < 1):
            raise self.error(f"{name} must lie between 0 and 1, not {value!r}.")
        return float(value)

    def choice(self, name: str, value: Any, choices: Collection[str]) -> str:
        if not (isinstance(value, str) and value in choices):
            raise self._refusal(name, f"one of {', '.join(choices)}", value)
        return value

    def _refusal(self, name: str, wanted: str, value: Any) -> ValueError:
        return self.error(f"{name} must be {wanted}, not {value!r}.")


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


check = Validator(ValueError)


def one_or_several(given: Any) -> list[Any]:
    """An argument that may be a single value, as a list. Text is a single value."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
