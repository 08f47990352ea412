"""Hansen's skew t law."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import log_expit

from mcstudy._validation import check
from mcstudy.laws._core.chart import Coordinate, SampleSummary, Scaling, Values
from mcstudy.laws._core.model import POSITIVE, REAL, Interval
from mcstudy.laws.base import SubFamilies
from mcstudy.laws.density import DensityLaw
from mcstudy.laws.student_t import (
    LEAST_RECIPROCAL,
    NORMAL_LIMIT,
    StudentChart,
    StudentT,
    matching_t,
)
from mcstudy.numerics import student
from mcstudy.numerics.exponent import cumulants_from_moments
from mcstudy.numerics.formula import Scalar, exp, sqrt
from mcstudy.numerics.jit import Floats
from mcstudy.numerics.quadrature.survey import Bulk


def _mode_and_scale(nu: Any, lam: Any, mu: Any, sigma: Any) -> tuple[Any, Any]:
    """X is mode + scale·(1 ± lam)·(±|T|), with the probabilities (1 ± lam)/2."""
    shrink = np.sqrt((nu - 2) / nu)
    a = 4 * lam * student.peak(nu) * shrink * nu / (nu - 1)
    b = np.sqrt(1 + 3 * lam * lam - a * a)
    return mu - sigma * a / b, sigma * shrink / b


def _pieces(nu: Scalar, lam: Scalar) -> tuple[Scalar, Scalar]:
    """About mean − mode, and the scale of the two halves, in standard deviations."""
    shrink = sqrt((nu - 2) / nu)
    a = 4 * lam * exp(-0.25 / nu) / math.sqrt(2 * math.pi) * shrink * nu / (nu - 1)
    b = sqrt(1 + 3 * lam * lam - a * a)
    return a / b, shrink / b


class SkewStudentChart(StudentChart):
    """The mode and the halves' scale, which unlike sigma stays finite as nu tends to 2."""

    def coordinates(self, fixed: Collection[str]) -> dict[str, Coordinate]:
        half = "lam tends to {} (half a t law)".format
        return {
            **super().coordinates(fixed),
            "nu": Coordinate(
                LEAST_RECIPROCAL, 0.5 - 1e-8, NORMAL_LIMIT, "nu tends to 2 (an infinite variance)"
            ),
            "lam": Coordinate(-1 + 1e-6, 1 - 1e-6, half("−1"), half("1"), kind="share"),
        }

    def parameters(self, point: Values, fixed: Values, scaling: Scaling) -> Values:
        params = dict(super().parameters(point, fixed, scaling))
        offset, scale = _pieces(params["nu"], params["lam"])
        if "sigma" in point:
            params["sigma"] = params["sigma"] / scale
        if "mu" in point:
            params["mu"] = params["mu"] + offset * params["sigma"]
        return params

    def point(self, params: Values, fixed: Collection[str], scaling: Scaling) -> Values:
        offset, scale = _pieces(params["nu"], params["lam"])
        halves = {"mu": params["mu"] - offset * params["sigma"], "sigma": scale * params["sigma"]}
        return super().point({**params, **halves}, fixed, scaling)

    def guesses(self, sample: SampleSummary, given: Values) -> list[Values]:
        nu, scale = matching_t(sample, 2.2)
        q05, _, median, _, q95 = sample.quantiles
        lam = 0.8 * (q95 + q05 - 2 * median) / (q95 - q05) if q95 > q05 else 0.0
        centre, unit = sample.scaling
        mode = median - 1.3 * lam * scale
        point = {"nu": 1 / nu, "lam": lam, "mu": (mode - centre) / unit}
        return [self.guess({**point, "sigma": math.log(scale / unit)}, given, sample.scaling)]


def _from_student(params: Values) -> Values:
    nu = max(params["nu"], 2 + 1e-7)
    return {**params, "nu": nu, "lam": 0.0, "sigma": params["sigma"] * math.sqrt(nu / (nu - 2))}


@dataclass(frozen=True, kw_only=True)
class SkewT(DensityLaw):
    """Hansen's skew t law: two halves of Student's t, of different widths.

    Z = (X − mu)/sigma is the arch package's `SkewStudent`, with eta = nu. Its density is::

        b·c · (1 + ((b·z + a)/(1 ± lam))²/(nu − 2))^(−(nu + 1)/2)

    where ± is the sign of b·z + a, and a, b and c give it mean 0, variance 1 and mass 1. A moment
    of order nu or more is infinite if the order is even, and NaN if it is odd.

    Parameters
    ----------
    nu : float
        The degrees of freedom, above 2.
    lam : float
        The asymmetry, in (−1, 1): the mass above the mode is (1 + lam)/2.
    mu : float
        The mean.
    sigma : float
        The standard deviation, positive.

    References
    ----------
    Hansen (1994), Autoregressive conditional density estimation, International Economic Review 35.

    Examples
    --------
    >>> from mcstudy.laws import SkewT
    >>> SkewT(nu=5, lam=-0.2, mu=0, sigma=2).std()
    2.0
    """

    nu: float
    lam: float
    mu: float
    sigma: float

    domains: ClassVar = {
        "nu": Interval(2, math.inf),
        "lam": Interval(-1, 1),
        "mu": REAL,
        "sigma": POSITIVE,
    }
    _chart: ClassVar = SkewStudentChart()
    _broadcasts: ClassVar = True

    @classmethod
    def _sub_families(cls, fixed: Collection[str]) -> SubFamilies:
        return {StudentT: _from_student} if set(fixed) <= {"nu", "mu"} else {}

    @classmethod
    def _logpdf(cls, x: Floats, /, **params: Floats | float) -> Floats:
        mode, scale = _mode_and_scale(**params)
        y = x - mode
        return student.log_density(y / (1 + params["lam"] * np.sign(y)), params["nu"], scale)

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def _bulk(self) -> Bulk:
        """The second derivative jumps at the mode."""
        mode, _ = _mode_and_scale(**self.params)
        return Bulk(self.ppf([0.25, 0.5, 0.75]), np.array([mode]))

    def _log_odds_inside(self, x: Floats) -> Floats:
        mode, scale = _mode_and_scale(**self.params)
        side = np.where(x < mode, -1.0, 1.0)
        width = 1 + side * self.lam
        tails = np.log(width) + student.log_tail(np.abs(x - mode) / (scale * width), self.nu)
        return side * (np.log1p(-np.exp(tails)) - tails)

    def _halves(self, odds: Floats) -> tuple[Floats, Floats]:
        """For each quantile, ±(1 ± lam) and |T|."""
        side = np.where(odds < -2 * math.atanh(self.lam), -1.0, 1.0)
        tails = log_expit(-side * odds) - np.log1p(side * self.lam)
        return side + self.lam, student.tail_quantiles(tails, self.nu)

    def _quantiles_inside(self, odds: Floats) -> Floats:
        mode, scale = _mode_and_scale(**self.params)
        width, z = self._halves(odds)
        return np.asarray(mode + scale * width * z)

    def _tail_means(self, shares: Floats) -> Floats:
        mode, scale = _mode_and_scale(**self.params)
        width, z = self._halves(np.log(shares) - np.log1p(-shares))
        beyond = scale * width**2 * student.tail_moment(z, self.nu)
        return np.asarray(mode + (np.where(width > 0, self.mu - mode, 0) - beyond) / shares)

    def cumulant(self, k: int) -> float:
        if (k := check.whole("the order", k, 1)) >= self.nu:
            return math.nan if k % 2 else math.inf
        if k <= 2:
            return self.mu if k == 1 else self.sigma**2
        nu, lam = self.nu, self.lam
        sizes = [1.0, 2 * float(student.peak(nu)) * nu / (nu - 1)]  # E|T|ʲ
        for j in range(2, k + 1):
            sizes.append(sizes[j - 2] * (j - 1) * nu / (nu - j))
        about_mode = [
            sizes[j] * ((lam + 1) ** (j + 1) - (lam - 1) ** (j + 1)) / 2 for j in range(1, k + 1)
        ]
        return float(
            cumulants_from_moments(about_mode)[-1] * _mode_and_scale(**self.params)[1] ** k
        )

    def _affine(self, a: float, b: float) -> Self:
        lam = self.lam if a > 0 else -self.lam
        return replace(self, lam=lam, mu=a * self.mu + b, sigma=abs(a) * self.sigma)
