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

    Each part maps names to numbers or vectors, or is a pandas Series. A vector `beta` becomes the
    parameters beta[0], beta[1], ..., and a Series of that name beta[label].

    Args:
        params: the estimates. A test may have none.
        stderr: their standard errors. They give Wald intervals at the study's `level`.
        lower, upper: intervals of your own, in place of those. One end alone is one-sided.
        status: how the fit ended.
        objective: the value of what the estimator optimises.
        message: anything to be said of this fit.
        df: degrees of freedom, for Student's t in place of the normal law. One number serves all.
        pvalue: of a test for each name. The study rejects below 1 - `level`.
        extra: other outputs, such as a number of iterations, which the study averages.
    """

    params: Any = field(default_factory=dict)
    stderr: Any = field(default_factory=dict)
    lower: Any = field(default_factory=dict)
    upper: Any = field(default_factory=dict)
    status: Status | str = Status.OK
    objective: float = float("nan")
    message: str = ""
    df: Any = field(default_factory=dict)
    pvalue: Any = field(default_factory=dict)
    extra: Any = field(default_factory=dict)


@dataclass(frozen=True)
class Draw:
    """A sample with its true values, which may differ from one sample to the next.

    A model returns this in place of the bare sample. Estimators get `data` alone. `truth` maps
    names to numbers or vectors, as an `Estimate` does.
    """

    data: Any
    truth: Any = field(default_factory=dict)


class Model(Protocol):
    """Anything with true parameter values that can draw a sample.

    A study also uses, where a model has them, `cramer_rao(n)` (name -> standard deviation) and
    `domains` (name -> an object with `low` and `high`).
    """

    @property
    def params(self) -> Mapping[str, float]: ...

    def rvs(self, size: int, rng: Any = None) -> Any: ...


class Estimator(Protocol):
    """A function of the sample that returns {name: value}, a Series, an `Estimate` or a `Fit`.

    If it has a parameter `rng`, it gets its own generator.
    If it has an attribute `warm_up`, each process calls that before it times a fit.
    """

    def __call__(self, sample: Any, /) -> Any: ...
