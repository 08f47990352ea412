"""The base of all methods: a frozen dataclass whose fields are the method's options."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from mcstudy.estimators.problem import Problem
from mcstudy.estimators.solution import Solution
from mcstudy.laws.base import Law


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    name: str

    @property
    def options(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self) if item.name != "name"}

    @abstractmethod
    def check(self, family: type, fixed: Collection[str] | None = None) -> None:
        """Raise a ValueError if the method cannot fit the family with these parameters fixed."""


@dataclass(frozen=True, kw_only=True)
class LawMethod(Method):
    """A method for an independent sample from a law."""

    def check(self, family: type, fixed: Collection[str] | None = None) -> None:
        if not (isinstance(family, type) and issubclass(family, Law)):
            name = getattr(family, "__name__", repr(family))
            raise ValueError(f"{self.name} fits a family of mcstudy.laws, and {name} is not one")
        if unknown := [name for name in fixed or () if name not in family.domains]:
            raise ValueError(f"fixed: {family.__name__} has no parameter {unknown[0]!r}")
        free = len(family.domains) - len(fixed or ())
        if free == 0:
            raise ValueError("every parameter is fixed: nothing is left to estimate")
        self._check_family(family, free)

    def _check_family(self, family: type[Law], free: int) -> None:
        """What a method needs beyond the above."""

    def _require_conditions(self, count: int, family: type[Law], free: int) -> None:
        if count < free:
            raise ValueError(
                f"{self.name} has {count} conditions, too few for {free} free parameters of "
                f"{family.__name__}: use more conditions, or fix some parameters"
            )

    @abstractmethod
    def solve(self, problem: Problem, rng: np.random.Generator) -> Solution: ...
