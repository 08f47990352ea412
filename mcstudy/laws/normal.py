"""The normal law."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from mcstudy.laws._core.chart import (
    LOCATION,
    Chart,
    Coordinate,
    SampleSummary,
    Scaling,
    Values,
    log_coordinate,
)
from mcstudy.laws._core.model import POSITIVE, REAL
from mcstudy.laws.base import Law
from mcstudy.numerics.exponent import Exponent, Term
from mcstudy.numerics.formula import exp

_TINY = 2.0**-100  # keeps z = 1 − u away from 0, where its logarithm is taken


class LocationScaleChart(Chart):
    """The location and the log scale; other parameters are their own coordinates."""

    def coordinates(self, fixed: Collection[str]) -> dict[str, Coordinate]:
        return {"mu": LOCATION, "sigma": log_coordinate("sigma")}

    def parameters(self, point: Values, fixed: Values, scaling: Scaling) -> Values:
        params = {**point, **fixed}
        if "mu" in point:
            params["mu"] = scaling.centre + scaling.scale * point["mu"]
        if "sigma" in point:
            params["sigma"] = scaling.scale * exp(point["sigma"])
        return params

    def point(self, params: Values, fixed: Collection[str], scaling: Scaling) -> Values:
        mu = (params["mu"] - scaling.centre) / scaling.scale
        return {**params, "mu": mu, "sigma": math.log(params["sigma"] / scaling.scale)}

    def guesses(self, sample: SampleSummary, given: Values) -> list[Values]:
        return [self.guess({"mu": 0.0, "sigma": 0.0}, given, sample.scaling)]


@dataclass(frozen=True, kw_only=True)
class Normal(Law):
    """The normal (Gaussian) law: SciPy's `norm(mu, sigma)`.

    Its density is::

        exp(−(x − mu)² / (2·sigma²)) / (sigma·√(2π))

    Parameters
    ----------
    mu : float
        The mean.
    sigma : float
        The standard deviation, positive.

    References
    ----------
    Cramér (1946), Mathematical Methods of Statistics.

    Examples
    --------
    >>> from mcstudy.laws import Normal
    >>> Normal(mu=0, sigma=1).ppf([0.025, 0.975]).round(2)
    array([-1.96,  1.96])
    """

    mu: float
    sigma: float

    domains: ClassVar = {"mu": REAL, "sigma": POSITIVE}
    _chart: ClassVar = LocationScaleChart()

    @classmethod
    def _exponent(cls, params: Values) -> Exponent:
        # At alpha = 2 a term is w·(a s)²/2.
        return Exponent(params["mu"], params["mu"], [Term(_TINY**-2, 2.0, _TINY * params["sigma"])])

    def _at_time(self, t: float) -> Self:
        return replace(self, mu=t * self.mu, sigma=math.sqrt(t) * self.sigma)

    def _affine(self, a: float, b: float) -> Self:
        return replace(self, mu=a * self.mu + b, sigma=abs(a) * self.sigma)
