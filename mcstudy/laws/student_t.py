"""Student's t law."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import ClassVar, Self

import numpy as np
from scipy.special import log_expit, stdtrit

from mcstudy._validation import check
from mcstudy.laws._core.chart import Coordinate, SampleSummary, Scaling, Values
from mcstudy.laws._core.drawing import Samplers
from mcstudy.laws._core.model import POSITIVE, REAL
from mcstudy.laws.density import DensityLaw
from mcstudy.laws.normal import LocationScaleChart
from mcstudy.numerics import student
from mcstudy.numerics.exponent import cumulants_from_moments
from mcstudy.numerics.jit import Complexes, Floats
from mcstudy.sampling.subordination import subordination

NORMAL_LIMIT = "nu grows without bound (a normal limit)"
LEAST_RECIPROCAL = 1e-10  # of nu
_DEGREES = np.geomspace(60, 0.3, 40)
_QUARTILES = stdtrit(_DEGREES, 0.75)
_RATIOS = stdtrit(_DEGREES, 0.95) / _QUARTILES


def matching_t(sample: SampleSummary, least: float = 0.0) -> tuple[float, float]:
    """nu and sigma of the t law with about the sample's central 50% and 90% ranges."""
    q05, q25, _, q75, q95 = sample.quantiles
    if q75 == q25:
        return 3.0, sample.scaling.scale
    nu = max(float(np.interp((q95 - q05) / (q75 - q25), _RATIOS, _DEGREES)), least)
    return nu, (q75 - q25) / 2 / float(stdtrit(nu, 0.75))


class StudentChart(LocationScaleChart):
    """1/nu, in which the likelihood is smooth at the normal limit; the location; the log scale."""

    finite_variance = False

    def coordinates(self, fixed: Collection[str]) -> dict[str, Coordinate]:
        return {
            **super().coordinates(fixed),
            "nu": Coordinate(LEAST_RECIPROCAL, 20, NORMAL_LIMIT, "nu is at 0.05"),
        }

    def parameters(self, point: Values, fixed: Values, scaling: Scaling) -> Values:
        params = super().parameters(point, fixed, scaling)
        return {**params, "nu": 1 / point["nu"]} if "nu" in point else params

    def point(self, params: Values, fixed: Collection[str], scaling: Scaling) -> Values:
        return {**super().point(params, fixed, scaling), "nu": 1 / params["nu"]}

    def guesses(self, sample: SampleSummary, given: Values) -> list[Values]:
        nu, sigma = matching_t(sample)
        return [{"nu": nu, "mu": sample.quantiles[2], "sigma": sigma, **given}]


@dataclass(frozen=True, kw_only=True)
class StudentT(DensityLaw):
    """Student's t law: SciPy's `t(df=nu, loc=mu, scale=sigma)`.

    The density is proportional to::

        (1 + z²/nu)^(−(nu + 1)/2),    z = (x − mu)/sigma

    A moment of order nu or more is infinite if the order is even, and NaN if it is odd.

    Parameters
    ----------
    nu : float
        The degrees of freedom, positive. 1 is the Cauchy law, and the limit at ∞ the normal.
    mu : float
        The centre.
    sigma : float
        The scale, positive. For nu > 2, the standard deviation is sigma·√(nu/(nu − 2)).

    References
    ----------
    Student (1908), The probable error of a mean, Biometrika 6.

    Examples
    --------
    >>> from mcstudy.laws import StudentT
    >>> StudentT(nu=4, mu=0, sigma=1).var()
    2.0
    """

    nu: float
    mu: float
    sigma: float

    domains: ClassVar = {"nu": POSITIVE, "mu": REAL, "sigma": POSITIVE}
    _chart: ClassVar = StudentChart()
    _broadcasts: ClassVar = True

    @classmethod
    def _logpdf(cls, x: Floats, /, **params: Floats | float) -> Floats:
        return student.log_density(x - params["mu"], params["nu"], params["sigma"])

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def _log_odds_inside(self, x: Floats) -> Floats:
        tails = student.log_tail(np.abs(x - self.mu) / self.sigma, self.nu)
        return np.sign(x - self.mu) * (np.log1p(-np.exp(tails)) - tails)

    def _quantiles_inside(self, odds: Floats) -> Floats:
        z = student.tail_quantiles(log_expit(-np.abs(odds)), self.nu)
        return self.mu + self.sigma * np.sign(odds) * z

    def _tail_means(self, shares: Floats) -> Floats:
        if self.nu <= 1:
            return np.full(shares.shape, -np.inf)
        z = student.tail_quantiles(np.log(np.minimum(shares, 1 - shares)), self.nu)
        return self.mu - self.sigma * student.tail_moment(z, self.nu) / shares

    def _cf(self, t: Floats) -> Complexes:
        return np.exp(1j * self.mu * t) * student.cf(self.sigma * t, self.nu)

    def cumulant(self, k: int) -> float:
        if (k := check.whole("the order", k, 1)) >= self.nu:
            return math.nan if k % 2 else math.inf
        # In fractions, since the moments cancel as nu grows.
        nu, moments, even = Fraction(self.nu), [Fraction(self.mu)], Fraction(1)
        if k > 1:
            moments = [Fraction(0)] * k
            for j in range(2, k + 1, 2):
                even *= Fraction(self.sigma) ** 2 * nu * (j - 1) / (nu - j)
                moments[j - 1] = even
        return float(cumulants_from_moments(moments)[-1])

    def _affine(self, a: float, b: float) -> Self:
        return replace(self, mu=a * self.mu + b, sigma=abs(a) * self.sigma)

    def _samplers(self) -> Samplers:
        def clock(size: int, rng: np.random.Generator) -> Floats:
            return self.sigma**2 * self.nu / rng.chisquare(self.nu, size)

        return {**super()._samplers(), "subordination": lambda: subordination(clock, 0, self.mu)}
