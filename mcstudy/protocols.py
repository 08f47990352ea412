"""What a study knows of models and estimators."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Protocol


class Status(StrEnum):
    """How a fit ended. A member's position is its flag in a store, so new ones go last."""

    PENDING = "pending"
    OK = "ok"
    BOUNDARY = "boundary"
    NOT_CONVERGED = "not_converged"
    UNBOUNDED = "unbounded"
    NO_SOLUTION = "no_solution"
    ERROR = "error"
    TIMEOUT = "timeout"
    CRASHED = "crashed"

    @property
    def converged(self) -> bool:
        """Whether the fit is an optimum, inside the parameter space or on its edge."""
        return self in (Status.OK, Status.BOUNDARY)


@dataclass(frozen=True)
class Estimate:
    """One estimator's answer for one sample.

    Without `lower` and `upper`, a study builds 95% Wald intervals from `stderr`.
    """

    params: Mapping[str, float]
    stderr: Mapping[str, float] = field(default_factory=dict)
    lower: Mapping[str, float] = field(default_factory=dict)
    upper: Mapping[str, float] = field(default_factory=dict)
    status: Status | str = Status.OK
    objective: float = float("nan")
    message: str = ""


class Model(Protocol):
    """Anything with true parameter values that can draw a sample.

    A study also uses, where a model has them, `cramer_rao(n)` (name -> standard deviation) and
    `domains` (name -> an object with `low` and `high`).
    """

    @property
    def params(self) -> Mapping[str, float]: ...

    def rvs(self, size: int, rng: Any = None) -> Any: ...


class Estimator(Protocol):
    """A function of the sample. If it has a parameter `rng`, it gets its own generator.

    If it has an attribute `warm_up`, each process calls that before it times a fit.
    """

    def __call__(self, sample: Any, /) -> Mapping[str, float] | Estimate: ...
