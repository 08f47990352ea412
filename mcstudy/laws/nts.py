"""The normal tempered stable law."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from mcstudy.laws._core.chart import (
    EXTRA_TEMPERING,
    LOCATION,
    Chart,
    Coordinate,
    SampleSummary,
    Scaling,
    Values,
    index_coordinate,
    jump_coordinate,
    jump_size,
    log_coordinate,
)
from mcstudy.laws._core.drawing import Samplers
from mcstudy.laws._core.model import BELOW_ONE, POSITIVE, REAL
from mcstudy.laws._core.sides import side_term
from mcstudy.laws.base import Law, SubFamilies
from mcstudy.laws.variance_gamma import VarianceGamma
from mcstudy.numerics.exponent import Exponent, Term
from mcstudy.numerics.formula import Scalar, exp, sqrt
from mcstudy.sampling.double_rejection import double_rejection
from mcstudy.sampling.sampler import Side
from mcstudy.sampling.subordination import subordination

_LEAN = Coordinate(-1 + 1e-6, 1 - 1e-6, "beta tends to −∞", "beta tends to +∞", kind="share")


class MixtureChart(Chart):
    """alpha, the correlation of X with the clock Y, the log variance, Y's spread, the mean.

    With beta, delta or lam fixed, the others of the three are taken one by one instead.
    """

    @staticmethod
    def _joint(fixed: Collection[str]) -> bool:
        return not {"beta", "delta", "lam"} & set(fixed)

    def coordinates(self, fixed: Collection[str]) -> dict[str, Coordinate]:
        return {
            "alpha": index_coordinate("alpha", 1),
            "beta": _LEAN if self._joint(fixed) else LOCATION,
            "delta": log_coordinate("the variance"),
            "lam": jump_coordinate("lam"),
            "mu": LOCATION,
        }

    @staticmethod
    def _unit_clock(alpha: Scalar, lam: Scalar, scaling: Scaling) -> Scalar:
        """The mean of Y at delta = 1, under the extra tempering."""
        rate = lam + EXTRA_TEMPERING**2 / (scaling.scale * scaling.scale)
        return side_term(alpha, 1.0, rate).mean()

    @staticmethod
    def _clock_spread(alpha: Scalar, lam: Scalar, clock: Scalar, scaling: Scaling) -> Scalar:
        """The standard deviation of Y, under the extra tempering."""
        rate = lam + EXTRA_TEMPERING**2 / (scaling.scale * scaling.scale)
        return sqrt((1 - alpha) * clock / rate)

    def parameters(self, point: Values, fixed: Values, scaling: Scaling) -> Values:
        params = {**point, **fixed}
        alpha, square = params["alpha"], scaling.scale * scaling.scale
        clock = total = square * exp(point["delta"]) if "delta" in point else square
        if self._joint(fixed):
            clock = total * (1 - point["beta"] * point["beta"])
        if "lam" in point:
            spread = jump_size(point["lam"])
            params["lam"] = (1 - alpha) / (spread * spread * clock)
        unit = self._unit_clock(alpha, params["lam"], scaling)
        if "delta" in point:
            params["delta"] = clock / unit
        if self._joint(fixed):
            deviation = self._clock_spread(alpha, params["lam"], clock, scaling)
            params["beta"] = point["beta"] * sqrt(total) / deviation
        elif "beta" in point:
            params["beta"] = point["beta"] / scaling.scale
        if "mu" in point:
            shift = params["beta"] * params["delta"] * unit
            params["mu"] = scaling.centre + scaling.scale * point["mu"] - shift
        return params

    def point(self, params: Values, fixed: Collection[str], scaling: Scaling) -> Values:
        alpha, beta, lam = params["alpha"], params["beta"], params["lam"]
        clock, square = params["delta"] * self._unit_clock(alpha, lam, scaling), scaling.scale**2
        spread = math.sqrt((1 - alpha) / (lam * (square if "delta" in fixed else clock)))
        joint, skew = self._joint(fixed), beta * self._clock_spread(alpha, lam, clock, scaling)
        total = clock + skew**2 if joint else clock
        return {
            "alpha": alpha,
            "beta": skew / math.sqrt(total) if joint else beta * scaling.scale,
            "delta": math.log(total / square),
            "lam": math.log1p(spread),
            "mu": (params["mu"] + beta * clock - scaling.centre) / scaling.scale,
        }

    def guesses(self, sample: SampleSummary, given: Values) -> list[Values]:
        # Near symmetry, the kurtosis is 3·spread² and the skewness 3·lean·spread.
        spread = math.sqrt(max(sample.kurtosis - sample.skewness**2, 0.02) / 3)
        lean = min(max(sample.skewness / (3 * spread), -0.8), 0.8)
        beta = lean if self._joint(given) else lean / spread
        guesses = []
        for alpha, factor in ((0.4, 1), (0.7, 1), (0.1, 1), (0.7, 2), (0.9, 1), (0.2, 0.5)):
            point = {"alpha": alpha, "beta": beta, "delta": 0.0, "mu": 0.0}
            point["lam"] = math.log1p(factor * spread)
            guesses.append(self.guess(point, given, sample.scaling))
        return guesses


def _from_variance_gamma(params: Values) -> Values:
    """1 − (beta·s + s²/2)/lam = (1 − s/lam₊)(1 + s/lam₋)."""
    upper, lower, delta = params["lam_plus"], params["lam_minus"], params["delta"]
    beta, lam = (lower - upper) / 2, upper * lower / 2
    mu = params["mu"] - beta * delta / lam
    return {"alpha": 0.0, "beta": beta, "delta": delta, "lam": lam, "mu": mu}


@dataclass(frozen=True, kw_only=True)
class NTS(Law):
    """The normal tempered stable (NTS) law: a normal law whose variance is random, and `TSS`.

    With Y ~ TSS(alpha, delta, lam) and an independent standard normal B::

        X = mu + beta·Y + √Y·B

    Parameters
    ----------
    alpha : float
        The stability index of Y, in [0, 1). 0 gives the variance gamma law, and 1/2 the normal
        inverse Gaussian.
    beta : float
        The asymmetry, any real number. A negative one makes the left tail the heavier.
    delta : float
        The intensity of Y's jumps, positive.
    lam : float
        The tempering rate of Y, positive. A smaller rate gives heavier tails.
    mu : float
        The location. The mean is mu + beta·E[Y].

    References
    ----------
    Barndorff-Nielsen and Shephard (2001), Normal modified stable processes.

    Massing (2023), Parametric estimation of tempered stable laws, whose parameters these are.

    Examples
    --------
    >>> from mcstudy.laws import NTS
    >>> law = NTS(alpha=0.5, beta=-1, delta=1, lam=1, mu=0)
    >>> round(law.mean(), 4)  # −√π
    -1.7725
    """

    alpha: float
    beta: float
    delta: float
    lam: float
    mu: float

    domains: ClassVar = {
        "alpha": BELOW_ONE,
        "beta": REAL,
        "delta": POSITIVE,
        "lam": POSITIVE,
        "mu": REAL,
    }
    _chart: ClassVar = MixtureChart()

    @classmethod
    def _sub_families(cls, fixed: Collection[str]) -> SubFamilies:
        return {VarianceGamma: _from_variance_gamma} if set(fixed) <= {"delta"} else {}

    @classmethod
    def _exponent(cls, params: Values) -> Exponent:
        weight, alpha, scale, _ = side_term(params["alpha"], params["delta"], params["lam"])
        term = Term(weight, alpha, params["beta"] * scale, 0.5 * scale)
        return Exponent(params["mu"] + term.mean(), params["mu"], [term])

    def _samplers(self) -> Samplers:
        clock = Side(self.alpha, self.delta, self.lam)
        return {
            **super()._samplers(),
            "subordination": lambda: subordination(double_rejection(clock), self.beta, self.mu),
        }

    def _affine(self, a: float, b: float) -> Self:
        """The clock becomes a²·Y."""
        delta, lam = self.delta * abs(a) ** (2 * self.alpha), self.lam / a**2
        return replace(self, beta=self.beta / a, delta=delta, lam=lam, mu=a * self.mu + b)
