"""The stable law, with its far tails, its chart and the points at which a search starts."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import digamma

from mcstudy._validation import check
from mcstudy.laws._core.chart import Coordinate, SampleSummary, Scaling, Values
from mcstudy.laws._core.model import POSITIVE, REAL, Interval
from mcstudy.laws.base import Law, LightTails
from mcstudy.laws.normal import LocationScaleChart
from mcstudy.numerics.contour.inversion import Inversion
from mcstudy.numerics.contour.likelihood import densest
from mcstudy.numerics.exponent import Exponent, Term
from mcstudy.numerics.formula import Scalar, exp, exprel, sinc
from mcstudy.numerics.jit import Floats

# The far tails of a stable law, where the first term of its series is exact to rounding.

_FAR_STABLE = 30.0  # from −log P(tail) of about this; the next term is smaller by exp(−30)


class PowerTails(LightTails):
    """P(±Z > z) = (1 ± beta) · Γ(alpha) · sin(π·alpha/2)/π · z^(−alpha)."""

    def __init__(self, jets: Floats, alpha: float, beta: float, sigma: float, mu: float) -> None:
        super().__init__(jets)
        self._alpha, self._beta, self._sigma = alpha, beta, sigma
        # Nearer to alpha = 1 this shift cancels against the next term.
        self._origin = mu - (beta * sigma * math.tan(math.pi * alpha / 2) if alpha > 1.2 else 0.0)
        self._factor = math.gamma(alpha) * math.sin(math.pi * (1 - alpha / 2)) / math.pi

    def _log_mass(self, signs: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log((1 + self._beta * signs) * self._factor)

    def _joined(
        self, near: Callable[[Floats], Floats], far: Callable[[Floats, Floats], Floats], x: Floats
    ) -> Floats:
        """`far` gets the side and the log of the standardised distance."""
        distance = x - self._origin
        beyond = np.abs(distance) > self._sigma * math.exp(_FAR_STABLE / self._alpha)
        if beyond.any():
            beyond &= self._log_mass(np.sign(distance)) > -np.inf
        if not beyond.any():
            return near(x)
        distance = distance[beyond]
        outer = far(np.sign(distance), np.log(np.abs(distance)) - math.log(self._sigma))
        values = np.empty((x.size, *outer.shape[1:]))
        values[beyond] = outer
        if not beyond.all():
            values[~beyond] = near(x[~beyond])
        return values

    def log_density(self, x: Floats) -> Floats:
        def far(signs: Floats, log_z: Floats) -> Floats:
            level = self._log_mass(signs) + math.log(self._alpha / self._sigma)
            return level - (1 + self._alpha) * log_z

        return self._joined(super().log_density, far, x)

    def log_odds(self, x: Floats) -> Floats:
        def far(signs: Floats, log_z: Floats) -> Floats:
            return signs * (self._alpha * log_z - self._log_mass(signs))

        return self._joined(super().log_odds, far, x)

    def score(self, x: Floats) -> Floats:
        def far(signs: Floats, log_z: Floats) -> Floats:
            alpha, sigma = self._alpha, self._sigma
            by_alpha = digamma(alpha + 1) + math.pi / 2 / math.tan(math.pi * alpha / 2) - log_z
            by_mu = signs * (1 + alpha) * np.exp(-log_z) / sigma
            by_beta = signs / (1 + self._beta * signs)
            return np.column_stack([by_alpha, by_beta, np.full_like(signs, alpha / sigma), by_mu])

        return self._joined(super().score, far, x)

    def quantiles(self, odds: Floats) -> Floats:
        signs = np.sign(odds)
        log_z = (np.abs(odds) + self._log_mass(signs)) / self._alpha
        near = log_z <= _FAR_STABLE / self._alpha
        with np.errstate(over="ignore"):
            values = self._origin + signs * np.exp(log_z + math.log(self._sigma))
        if near.any():
            values[near] = super().quantiles(odds[near])
        return values

    def shortfall(self, x: Floats) -> Floats:
        if self._beta == 1:
            return super().shortfall(x)
        if self._alpha <= 1:
            return np.full(x.size, np.inf)
        # Add the jumps that the faint tempering removes, which matter as alpha nears 1.
        term = Exponent.from_rows(self.values[:, 0].tolist()).terms[1]  # the negative jumps
        lost = -term.weight * term.linear / (self._alpha - 1)

        def far(signs: Floats, log_z: Floats) -> Floats:
            beyond = np.exp(self._log_mass(signs) + (1 - self._alpha) * log_z) / (self._alpha - 1)
            return self._sigma * (beyond + np.where(signs > 0, np.exp(log_z), 0.0))

        return self._joined(lambda at: Inversion.shortfall(self, at) + lost, far, x)


# Starting points for a small alpha, where the density is a spike at the drift. Beside the spike the
# likelihood has a peak at every cluster of values, so a search must start on it.

_SPIKED = 0.5  # below this alpha, the peak is far narrower than the quartiles


def spike_points(sample: SampleSummary, lowest_alpha: float) -> list[dict[str, float]]:
    """Points in the stable law's chart; none if the sample has no spike."""
    distinct = np.unique(sample.ordered)
    mode = float(np.median(densest(distinct, 3)))
    point = _about(mode, sample, lowest_alpha)
    if point["alpha"] >= _SPIKED:
        return []
    side = math.copysign(1, point["beta"])
    edge, inner = distinct[:: int(side)][:2]
    if abs(mode - edge) < abs(sample.scaling.centre - mode):  # no tail: the support may end there
        gap = max(abs(mode - edge), abs(inner - edge))
        return [_about(edge - side * gap / 2, sample, lowest_alpha), point]
    others = (float(np.median(densest(distinct, size))) for size in (8, 24))
    return [point, *(_about(other, sample, lowest_alpha) for other in others)]


def _about(drift: float, sample: SampleSummary, lowest_alpha: float) -> dict[str, float]:
    """From the signs and log sizes of X − drift, which is strictly stable.

    With mean sign θ = arctan(β·tan(πα/2))/(πα/2), the log size has the variance
    π²/6·(1/α² + (1 − 3θ²)/2) and the mean γ·(1/α − 1) + log σ − log(cos(θπα/2))/α.
    """
    distances = (sample.ordered[sample.ordered != drift] - drift) / sample.scaling.scale
    theta, logs = np.sign(distances).mean(), np.log(np.abs(distances))
    inverse_square = 6 / math.pi**2 * logs.var() - (1 - 3 * theta**2) / 2
    alpha = max(max(inverse_square, 1.2) ** -0.5, lowest_alpha)
    angle = math.pi / 2 * alpha
    log_sigma = logs.mean() - np.euler_gamma * (1 / alpha - 1)
    return {
        "alpha": alpha,
        "beta": math.tan(theta * angle) / math.tan(angle),
        "sigma": log_sigma + math.log(math.cos(theta * angle)) / alpha,
        "mu": (drift - sample.scaling.centre) / sample.scaling.scale,
    }


# The chart and the law.

_LOWEST_ALPHA = 0.1  # below it, the bulk and the tail do not both fit in floating point
# (q95 − q05)/(q75 − q25) of the symmetric law, for a first guess at alpha.
_TAIL_RATIOS = {
    1.9: 2.51,
    1.7: 2.74,
    1.5: 3.15,
    1.2: 4.45,
    1.0: 6.31,
    0.7: 14.9,
    0.5: 44.6,
    0.3: 560,
}


def _peak_offset(params: Values) -> Scalar:
    """For small alpha the density is a spike this far below mu; the offset fades toward 1."""
    angle, fade = math.pi / 2 * params["alpha"], params["alpha"] / 0.75
    square, fade = angle * angle, fade * fade * fade
    tangent = angle * (1 + square * (1 / 3 + square * (2 / 15 + square * 17 / 315)))
    return params["beta"] * params["sigma"] * tangent * exp(-fade * fade * fade * fade)


class StableChart(LocationScaleChart):
    """The location follows the spike, which the data pin down far more sharply than mu."""

    finite_variance = False

    def parameters(self, point: Values, fixed: Values, scaling: Scaling) -> Values:
        params = super().parameters(point, fixed, scaling)
        return {**params, "mu": params["mu"] + _peak_offset(params)} if "mu" in point else params

    def point(self, params: Values, fixed: Collection[str], scaling: Scaling) -> Values:
        return super().point({**params, "mu": params["mu"] - _peak_offset(params)}, fixed, scaling)

    def coordinates(self, fixed: Collection[str]) -> dict[str, Coordinate]:
        return {
            **super().coordinates(fixed),
            "alpha": Coordinate(_LOWEST_ALPHA, 2 - 1e-7, "alpha is at 0.1", "alpha is at 2"),
            "beta": Coordinate(-1 + 1e-7, 1 - 1e-7, "beta is at −1", "beta is at 1"),
        }

    def guesses(self, sample: SampleSummary, given: Values) -> list[Values]:
        q05, q25, q50, q75, q95 = sample.quantiles
        ratio = (q95 - q05) / (q75 - q25) if q75 > q25 else math.inf
        alpha = float(np.interp(ratio, list(_TAIL_RATIOS.values()), list(_TAIL_RATIOS)))
        lean = (q95 + q05 - 2 * q50) / (q95 - q05) if q95 > q05 else 0.0
        points = spike_points(sample, _LOWEST_ALPHA) if alpha < 0.8 else []
        if given or not points:  # a given value may move a start off its spike
            points += [
                {"alpha": a, "beta": b, "sigma": math.log(0.69), "mu": 0.0}
                for a, b in [(alpha, 0.8 * lean), (0.85 * alpha, 0.0), (1.0, 0.4 * lean)]
            ]
        return [self.guess(point, given, sample.scaling) for point in points]


@dataclass(frozen=True, kw_only=True)
class Stable(Law):
    """The stable (alpha-stable) law, whose tails fall like a power: it has no tempering.

    The variance is infinite for alpha < 2, and there is no finite mean for alpha ≤ 1. The
    parameters are Nolan's S0, which is continuous through alpha = 1. Z = (X − mu)/sigma has the
    characteristic function φ::

        log φ(t) = −|t|^alpha · (1 + i·beta·tan(π·alpha/2)·sign(t)·(|t|^(1−alpha) − 1))

    SciPy's `levy_stable` uses S1 by default. For alpha ≠ 1, its `loc` is
    mu − beta·sigma·tan(π·alpha/2).

    Parameters
    ----------
    alpha : float
        The stability index, in [0.1, 2]. Smaller gives heavier tails. 2 gives the normal law with
        variance 2·sigma².
    beta : float
        The asymmetry, in [−1, 1]. A negative one makes the left tail the heavier.
    sigma : float
        The scale, positive.
    mu : float
        The location.

    References
    ----------
    Nolan (2020), Univariate Stable Distributions.

    Examples
    --------
    >>> from mcstudy.laws import Stable
    >>> cauchy = Stable(alpha=1, beta=0, sigma=1, mu=0)
    >>> cauchy.cdf([-1, 1]).round(6)
    array([0.25, 0.75])
    """

    alpha: float
    beta: float
    sigma: float
    mu: float

    domains: ClassVar = {
        "alpha": Interval(_LOWEST_ALPHA, 2, closed_low=True, closed_high=True),
        "beta": Interval(-1, 1, closed_low=True, closed_high=True),
        "sigma": POSITIVE,
        "mu": REAL,
    }
    _chart: ClassVar = StableChart()

    @classmethod
    def _exponent(cls, params: Values) -> Exponent:
        """Two sides, tempered so faintly that no digit changes before `PowerTails` takes over."""
        alpha, beta, sigma, mu = (params[name] for name in cls.domains)
        log_lam, excess = -32 - 30 / alpha, alpha - 1
        half, quarter = sinc(math.pi / 2 * excess), sinc(math.pi / 4 * excess)
        one_less_cos = math.pi**2 / 8 * excess * quarter * quarter  # (1 − cos(π·excess/2))/excess
        weight, size = alpha / (math.pi * half) * exp(alpha * log_lam), sigma * exp(-log_lam)
        skew = 2 / math.pi * beta * sigma / half
        jumps = exp(excess * log_lam) + log_lam * exprel(excess * log_lam)
        return Exponent(
            mu - skew * (one_less_cos + jumps),
            mu + skew * (1 / excess - one_less_cos),
            [Term(weight * (1 + beta), alpha, size), Term(weight * (1 - beta), alpha, -size)],
        )

    @cached_property
    def _inversion(self) -> PowerTails:
        return PowerTails(self._jets(), self.alpha, self.beta, self.sigma, self.mu)

    def _at_time(self, t: float) -> Self:
        excess, stretch = self.alpha - 1, math.log(t) / self.alpha
        # tan(π·alpha/2)·(t^(1/alpha) − t), in a form that is smooth at alpha = 1
        shift = t * stretch * exprel(-excess * stretch) * math.cos(math.pi / 2 * excess)
        shift *= 2 / math.pi / sinc(math.pi / 2 * excess)
        mu = t * self.mu + self.beta * self.sigma * shift
        return replace(self, sigma=self.sigma * math.exp(stretch), mu=mu)

    def _affine(self, a: float, b: float) -> Self:
        """S0 is a location and scale family at every alpha, 1 included."""
        beta = self.beta if a > 0 else 0.0 - self.beta
        return replace(self, beta=beta, sigma=abs(a) * self.sigma, mu=a * self.mu + b)

    def cumulant(self, k: int) -> float:
        """The cumulant of order k ≥ 1: infinite where the moment is, NaN where there is none."""
        k = check.whole("the order", k, 1)
        if self.alpha == 2:
            return {1: self.mu, 2: 2 * self.sigma**2}.get(k, 0.0)
        if k == 1 and self.alpha > 1:
            return self.mu + self.beta * self.sigma / math.tan(math.pi / 2 * (self.alpha - 1))
        if k % 2 == 0:
            return math.inf
        return self.beta * math.inf if abs(self.beta) == 1 else math.nan

    def moment(self, order: int) -> float:
        if self.alpha == 2 or check.whole("the order", order, 0) < 2:
            return super().moment(order)
        return self.cumulant(order)

    def _require_interior(self) -> None:
        if self.alpha == 2 or abs(self.beta) == 1:
            raise ValueError("the information is infinite at alpha = 2 and at beta = ±1")

    def score(self, x: ArrayLike) -> Any:
        self._require_interior()
        return super().score(x)

    @cached_property
    def _information_root(self) -> Floats:
        self._require_interior()
        return super()._information_root
