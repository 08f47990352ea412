"""The generalised method of cumulants: GMM on the first moments, which cumulants give."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from mcstudy.estimators._core.method import NO_OPTION
from mcstudy.estimators._core.minimum_distance import Conditions, Regularised, correlation_weights
from mcstudy.estimators._core.problem import Problem
from mcstudy.estimators._core.solution import Solution
from mcstudy.laws import NTS, CentredTSS, Law
from mcstudy.numerics.jit import Floats

_IMPLAUSIBLE = 1e4  # times a moment's variance in the sample
_UNDERSTATED = 5.0  # likewise, the fitted law's variance of the last moment
_SHORT = (
    "the sample lacks the large values that the fitted law expects, so its high moments give "
    "errors that may be far too small"
)


@dataclass(frozen=True, kw_only=True)
class GMC(Regularised):
    """The generalised method of cumulants (GMC): the methods "gmc3" to "gmc8".

    gmcK matches the first K moments g of the standardised sample to those that the law's cumulants
    give, m(θ). With S their covariance::

        θ̂ minimises (g − m(θ))ᵀ S⁻¹ (g − m(θ))

    S is the sample's in a first step, and the fitted law's in a second. K must be at least the
    number of free parameters. The law needs K finite moments, and 2K for standard errors.

    Parameters
    ----------
    regularization : {"tikhonov", "cutoff", "landweber"}, default "tikhonov"
        How the moments' correlation matrix is inverted: see `help(method("cgmm"))`.
    gamma : float, default 1e-10
        Positive. Its eigenvalues whose square is below about this are damped.
    limit_jumps : bool, default True
        Keep the law's jump size √(κ₄/κ₂) within the sample's largest deviation from its mean.

    Attributes
    ----------
    moments : int
        K, from 3 to 8. The method's name sets it.

    References
    ----------
    Massing (2023), "Parametric estimation of tempered stable laws", which extends the cumulant
    matching of Küchler and Tappe (2013), "Tempered stable distributions and processes".

    Examples
    --------
    >>> import mcstudy
    >>> from mcstudy.laws import TSS
    >>> x = TSS(alpha=0.5, delta=1, lam=1).rvs(2000, rng=1)
    >>> fit = mcstudy.fit(x, TSS, "gmc4")
    >>> round(fit.params["alpha"], 2), round(fit.stderr["alpha"], 2)
    (0.52, 0.05)
    """

    revision = 3
    moments: int = field(metadata=NO_OPTION)
    gamma: float = 1e-10

    def _check_family(self, family: type[Law], fixed: Collection[str]) -> None:
        if family._has_exponent and not family._chart.finite_variance:
            raise ValueError(f"{self.name} needs moments, which {family.__name__} lacks")
        # A known mean leaves the first moment nothing to tell.
        known_mean = family is CentredTSS or (
            "mu" in fixed and family._has_exponent and family is not NTS
        )
        self._require_conditions(self.moments - known_mean, family, fixed)

    def _lacks_moments(self, problem: Problem, point: Floats, count: int) -> bool:
        return not (problem.exact or np.isfinite(problem.moments(count)(point, 0)).all())

    def solve(self, problem: Problem, rng: np.random.Generator) -> Solution:
        if not problem.exact and all(
            self._lacks_moments(problem, start, self.moments) for start in problem.starts()
        ):
            raise ValueError(
                f"{self.name} needs {self.moments} finite moments, which the starting law "
                f"{problem.law(problem.starts()[0])} lacks; use mle, cgmm or msq, or give start="
            )
        powers = np.empty((self.moments, problem.n))
        powers[0] = problem.standardised()
        for k in range(1, self.moments):
            np.multiply(powers[k - 1], powers[0], out=powers[k])
        observed = powers.sum(axis=1) / problem.n
        powers -= observed[:, None]
        covariance = powers @ powers.T / problem.n
        model = problem.moments(self.moments)

        def weights(kernel: Floats) -> Floats:
            return correlation_weights(kernel, self.regularization, self.gamma)

        def covariance_at(point: Floats) -> Floats:
            moments = problem.moments(2 * self.moments)(point, 0)[:, 0]
            orders, means = np.arange(self.moments), moments[: self.moments]
            return np.asarray(moments[orders[:, None] + orders + 1] - means[:, None] * means)

        def kernel_at(point: Floats) -> Floats:
            # The sample's own high moments are biased low, and correlated with the conditions.
            fitted = covariance_at(point)
            # A first estimate with rare huge jumps would leave the high moments no weight at all.
            plausible = (fitted.diagonal() < _IMPLAUSIBLE * covariance.diagonal()).all()
            return fitted if plausible else covariance

        conditions = Conditions(
            observed,
            model,
            weights(covariance),
            kernel_at,
            weights,
            lambda _: covariance,
            false_minima=True,  # at laws with rare huge jumps, which only high moments see
            # Either covariance of the high moments can be far too small by chance.
            nulls=lambda kernel, _: [kernel, covariance],
            formula=lambda walled: (
                *problem.program("moments", walled, self.moments),
                np.empty(0),
                False,
            ),
        )
        solution = self.two_step(problem, conditions)
        if not self._lacks_moments(problem, solution.point, 2 * self.moments):
            if covariance_at(solution.point)[-1, -1] > _UNDERSTATED * covariance[-1, -1]:
                return replace(
                    solution, message="; ".join(filter(None, [solution.message, _SHORT]))
                )
            return solution
        note = (
            f"the fitted law lacks moments of order {2 * self.moments}, so there are no standard "
            "errors and no J test; use mle, cgmm or msq"
        )
        message = "; ".join(filter(None, [solution.message, note]))
        return replace(solution, root=solution.root * np.nan, j_test=None, message=message)
