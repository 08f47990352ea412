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
from mcstudy.estimators._core.minimum_distance import Regularised
from mcstudy.estimators._core.problem import Problem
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
    """The generalised method of moments on a continuum of conditions (CGMM): the method "cgmm".

    It matches the law's characteristic function φ to the sample's, φₙ(t) = mean(exp(itx))::

        θ̂ minimises ∫ |K^(−1/2) (φₙ − φ(θ))(t)|² π(dt)

    K is the covariance operator of exp(itX), and its inverse is regularised. It is the sample's
    in a first step, and the fitted law's in a second. For a tempered law with exact derivatives
    the mean is matched too, as rare huge jumps could otherwise carry it anywhere. Standard errors
    come from the sandwich covariance.

    Parameters
    ----------
    measure : {"uniform", "normal"}, default "uniform"
        π, on the frequencies up to `t_max`. The normal one has the standard deviation t_max/3.
    t_max : float, default 6
        The highest frequency; positive. It is per standard deviation of the sample, or per
        interquartile range/1.349 for a family that may lack a variance, such as `Stable`.
    nodes : int, default 24
        Of the Gauss–Legendre rule for the integral, from 2 to 500.
    regularization : {"tikhonov", "cutoff", "landweber"}, default "tikhonov"
        How K is inverted. Tikhonov's inverse is (K² + gamma)⁻¹K; Landweber's takes 1/gamma
        iterations.
    gamma : float, default 1e-6
        Positive. Eigenvalues of K whose square is below about this are damped.
    limit_jumps : bool, default True
        Keep the law's jump size √(κ₄/κ₂) within the sample's largest deviation from its mean.

    References
    ----------
    Carrasco and Florens (2000), "Generalization of GMM to a continuum of moment conditions".

    Carrasco and Kotchoni (2017), "Efficient estimation using the characteristic function".

    Examples
    --------
    >>> import mcstudy
    >>> from mcstudy.laws import TSS
    >>> x = TSS(alpha=0.5, delta=1, lam=1).rvs(2000, rng=1)
    >>> fit = mcstudy.fit(x, TSS, "cgmm", measure="normal")
    >>> round(fit.params["alpha"], 2), round(fit.stderr["alpha"], 2)
    (0.52, 0.03)
    """

    revision = 3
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
    """The continuum generalised method of moments as Massing ran it: the method "cgmm_published".

    With φ the law's characteristic function, φₙ the sample's and K the covariance operator::

        θ̂ minimises ∫ |K^(−1/2) (φₙ − φ(θ))(t)|² π(dt),   π on [0, t_max]

    Unlike cgmm it takes the data as they are, so the fit depends on their unit. K is the identity
    in the first step and the sample's in the second. It does not match the mean or limit the jumps.

    Parameters
    ----------
    measure : {"uniform", "normal"}, default "uniform"
        π.
    t_max : float, default 1
        The highest frequency, per unit of the data; positive.
    nodes : int, default 51
        Of the rule for the integral, from 2 to 500.
    regularization : {"tikhonov", "cutoff", "landweber"}, default "tikhonov"
        How K is inverted.
    gamma : float, default 0.01
        Positive. Eigenvalues of K whose square is below about this are damped.

    References
    ----------
    Massing (2023), "Parametric estimation of tempered stable laws". The settings are those of
    the author's R package, TempStable.

    Examples
    --------
    >>> import mcstudy
    >>> from mcstudy.laws import TSS
    >>> x = TSS(alpha=0.5, delta=1, lam=1).rvs(2000, rng=1)
    >>> fit = mcstudy.fit(x, TSS, "cgmm_published")
    >>> round(fit.params["alpha"], 2), round(fit.stderr["alpha"], 2)
    (0.5, 0.05)
    """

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
