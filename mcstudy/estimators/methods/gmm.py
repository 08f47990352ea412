"""GMM on the empirical characteristic function at equally spaced frequencies."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from mcstudy._validation import check
from mcstudy.estimators._core.characteristic import characteristic_conditions
from mcstudy.estimators._core.method import NO_OPTION
from mcstudy.estimators._core.problem import Problem
from mcstudy.estimators._core.regularization import Regularised
from mcstudy.estimators._core.solution import Solution
from mcstudy.laws.base import Law


@dataclass(frozen=True, kw_only=True)
class GMM(Regularised):
    """`points` frequencies from `t_min` to `t_max`, per standard deviation of the sample."""

    revision = 2
    points: int = 12
    t_min: float = 0.4
    t_max: float = 4.8

    def __post_init__(self) -> None:
        super().__post_init__()
        check.count("points", self.points, 1, 500)
        check.positive("t_min", self.t_min)
        check.positive("t_max", self.t_max)
        if not self.t_min < self.t_max:
            raise ValueError(f"t_min ({self.t_min}) must be below t_max ({self.t_max})")

    def _check_family(self, family: type[Law], fixed: Collection[str]) -> None:
        self._require_conditions(2 * self.points, family, fixed)

    def solve(self, problem: Problem, rng: np.random.Generator) -> Solution:
        frequencies = np.linspace(self.t_min, self.t_max, self.points)
        conditions = characteristic_conditions(
            problem, frequencies, np.ones(self.points), self.weights, self._published
        )
        return self.two_step(problem, conditions)


@dataclass(frozen=True, kw_only=True)
class PublishedGMM(GMM):
    """Massing's settings, on the data as they are: the fit depends on their unit."""

    revision = 1  # its own: revising gmm must not refit this
    limit_jumps: bool = field(default=False, metadata=NO_OPTION)
    t_min: float = 0.1
    t_max: float = 2.0
    regularization: str = "cutoff"
    gamma: float = 1e-4
    _published: ClassVar[bool] = True
