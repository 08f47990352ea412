"""The ranges of parameters, and the base of everything that has parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, ClassVar, NamedTuple


class Interval(NamedTuple):
    """The range of a parameter. An end is left out unless it is closed."""

    low: float
    high: float
    closed_low: bool = False
    closed_high: bool = False

    def __str__(self) -> str:
        opening = "[" if self.closed_low else "("
        closing = "]" if self.closed_high else ")"
        return f"{opening}{self.low:g}, {self.high:g}{closing}"

    def checked(self, name: str, value: Any) -> float:
        """`value` as a float, or a ValueError that names it."""
        if isinstance(value, bool) or not isinstance(value, Real):
            raise ValueError(f"{name} must be a number, not {value!r}")
        number = float(value)
        on_end = (self.closed_low and number == self.low) or (
            self.closed_high and number == self.high
        )
        if not (on_end or self.low < number < self.high):
            raise ValueError(f"{name} must lie in {self}, not {number!r}")
        return number


REAL = Interval(-math.inf, math.inf)
POSITIVE = Interval(0, math.inf)
BELOW_ONE = Interval(0, 1, closed_low=True)
BELOW_TWO = Interval(0, 2, closed_low=True)


@dataclass(frozen=True, kw_only=True)
class Parametric:
    """Immutable, and validated against `domains` on construction."""

    #: The range of each parameter.
    domains: ClassVar[Mapping[str, Interval]]

    def __post_init__(self) -> None:
        for name, domain in self.domains.items():
            label = f"{type(self).__name__}: {name}"
            object.__setattr__(self, name, domain.checked(label, getattr(self, name)))

    @property
    def params(self) -> dict[str, float]:
        """The parameters by name, in the order that scores and covariances follow."""
        return {name: getattr(self, name) for name in self.domains}

    def __getstate__(self) -> dict[str, Any]:
        """The fields, without cached tables."""
        return {field.name: getattr(self, field.name) for field in fields(self)}
