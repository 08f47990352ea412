"""GMM with a continuum of conditions on the characteristic function (Carrasco and Florens).

On m quadrature nodes the covariance operator is an m × m matrix, whatever n is.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cache
from typing import ClassVar

import numpy as np

from mcstudy._validation import check
from mcstudy.estimators._core.characteristic import characteristic_conditions, hermitian
from mcstudy.estimators._core.method import NO_OPTION
from mcstudy.estimators._core.problem import Problem
from mcstudy.estimators._core.regularization import Regularised
from mcstudy.estimators._core.solution import Solution
from mcstudy.laws.base import Law
from mcstudy.numerics.jit import Floats

_NORMAL_REACH = 3.0  # the normal measure is cut off at t_max, three of its standard deviations


@cache
def _legendre(nodes: int) -> tuple[Floats, Floats]:
    points, weights = np.polynomial.legendre.leggauss(nodes)
    return (points + 1) / 2, weights


@dataclass(frozen=True, kw_only=True)
class CGMM(Regularised):
    """The measure π is uniform or normal on |t| ≤ `t_max` per standard deviation of the sample."""

    revision = 2
    measure: str = "uniform"
    t_max: float = 6.0
    nodes: int = 24

    def __post_init__(self) -> None:
        super().__post_init__()
        check.choice("measure", self.measure, ("uniform", "normal"))
        check.positive("t_max", self.t_max)
        check.count("nodes", self.nodes, 2, 500)

    def _check_family(self, family: type[Law], fixed: Collection[str]) -> None:
        self._require_conditions(2 * self.nodes, family, fixed)

    def _quadrature(self) -> tuple[Floats, Floats]:
        points, masses = _legendre(self.nodes)
        if self.measure == "normal":
            masses = masses * np.exp(-((_NORMAL_REACH * points) ** 2) / 2)
        return self.t_max * points, masses / masses.sum()

    def solve(self, problem: Problem, rng: np.random.Generator) -> Solution:
        conditions = characteristic_conditions(problem, *self._quadrature(), self.weights, False)
        return self.two_step(problem, conditions)


@dataclass(frozen=True, kw_only=True)
class PublishedCGMM(CGMM):
    """Massing's settings, π on [0, 1], on the data as they are: the fit depends on their unit."""

    revision = 1  # its own: revising cgmm must not refit this
    limit_jumps: bool = field(default=False, metadata=NO_OPTION)
    t_max: float = 1.0
    nodes: int = 51
    gamma: float = 0.01
    _published: ClassVar[bool] = True

    def solve(self, problem: Problem, rng: np.random.Generator) -> Solution:
        conditions = characteristic_conditions(
            problem, *self._quadrature(), lambda kernel: self.weights(hermitian(kernel)), True
        )
        return self.two_step(problem, conditions)
