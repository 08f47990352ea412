"""GMM on the empirical characteristic function at equally spaced frequencies."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from mcstudy._validation import check
from mcstudy.estimators._core.characteristic import characteristic_conditions
from mcstudy.estimators._core.method import NO_OPTION
from mcstudy.estimators._core.minimum_distance import Regularised
from mcstudy.estimators._core.problem import Problem
from mcstudy.estimators._core.solution import Solution
from mcstudy.laws.base import Law


@dataclass(frozen=True, kw_only=True)
class GMM(Regularised):
    """The generalised method of moments (GMM) on the characteristic function: the method "gmm".

    With g the sample's means of cos tx and sin tx at equally spaced frequencies t, m(θ) the law's,
    and S their covariance::

        θ̂ minimises (g − m(θ))ᵀ S⁻¹ (g − m(θ))

    The inverse is regularised. S is the sample's in a first step, and the fitted law's in a
    second. For a tempered law with exact derivatives the mean is matched too, as rare huge jumps
    could otherwise carry it anywhere. Standard errors come from the sandwich covariance.

    Parameters
    ----------
    points : int, default 12
        The number of frequencies: from half the number of free parameters to 500.
    t_min, t_max : float, default 0.4 and 4.8
        The first and last frequency, with 0 < t_min < t_max. They are per standard deviation of
        the sample, or per interquartile range/1.349 for a family that may lack a variance.
    regularization : {"tikhonov", "cutoff", "landweber"}, default "tikhonov"
        How S is inverted: see `help(method("cgmm"))`.
    gamma : float, default 1e-6
        Positive. Eigenvalues of S whose square is below about this are damped.
    limit_jumps : bool, default True
        Keep the law's jump size √(κ₄/κ₂) within the sample's largest deviation from its mean.

    References
    ----------
    Feuerverger and McDunnough (1981), "On the efficiency of empirical characteristic function
    procedures".

    Hansen (1982), "Large sample properties of generalized method of moments estimators".

    Examples
    --------
    >>> import mcstudy
    >>> from mcstudy.laws import TSS
    >>> x = TSS(alpha=0.5, delta=1, lam=1).rvs(2000, rng=1)
    >>> fit = mcstudy.fit(x, TSS, "gmm", points=8)
    >>> round(fit.params["alpha"], 2), round(fit.stderr["alpha"], 2)
    (0.52, 0.03)
    """

    revision = 3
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
    """The generalised method of moments with Massing's settings: the method "gmm_published".

    With g the sample's means of cos tx and sin tx, m(θ) the law's, and S their covariance::

        θ̂ minimises (g − m(θ))ᵀ S⁻¹ (g − m(θ))

    Unlike gmm it takes the data as they are, so the fit depends on their unit. S is the identity
    in the first step and the sample's in the second. It does not match the mean or limit the jumps.

    Parameters
    ----------
    points : int, default 12
        The number of equally spaced frequencies t: from half the number of free parameters to 500.
    t_min, t_max : float, default 0.1 and 2
        The first and the last, per unit of the data, with 0 < t_min < t_max.
    regularization : {"tikhonov", "cutoff", "landweber"}, default "cutoff"
        How S is inverted.
    gamma : float, default 1e-4
        Positive. The cut-off drops the eigenvalues of S whose square is below this.

    References
    ----------
    Massing (2023), "Parametric estimation of tempered stable laws". The frequencies are those of
    the examples in the author's R package, TempStable.

    Examples
    --------
    >>> import mcstudy
    >>> from mcstudy.laws import TSS
    >>> x = TSS(alpha=0.5, delta=1, lam=1).rvs(2000, rng=1)
    >>> fit = mcstudy.fit(x, TSS, "gmm_published")
    >>> round(fit.params["alpha"], 2), round(fit.stderr["alpha"], 2)
    (0.51, 0.03)
    """

    revision = 1  # its own: revising gmm must not refit this
    limit_jumps: bool = field(default=False, metadata=NO_OPTION)
    t_min: float = 0.1
    t_max: float = 2.0
    regularization: str = "cutoff"
    gamma: float = 1e-4
    _published: ClassVar[bool] = True
