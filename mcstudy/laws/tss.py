"""The tempered stable subordinator."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar, Self

from mcstudy.laws._core.chart import (
    Chart,
    Coordinate,
    SampleSummary,
    Scaling,
    Values,
    index_coordinate,
    log_coordinate,
)
from mcstudy.laws._core.drawing import Samplers
from mcstudy.laws._core.model import BELOW_ONE, POSITIVE
from mcstudy.laws._core.routes import Routes, subordinator_routes
from mcstudy.laws._core.sides import rescaled, side_term, unit_variance
from mcstudy.laws.base import Law
from mcstudy.numerics.exponent import Exponent
from mcstudy.numerics.formula import exp
from mcstudy.sampling.double_rejection import double_rejection
from mcstudy.sampling.rejection import rejection
from mcstudy.sampling.sampler import Side


class SubordinatorChart(Chart):
    """alpha, the log of the mean, and the log of variance over mean."""

    positive = True

    def coordinates(self, fixed: Collection[str]) -> dict[str, Coordinate]:
        lam = log_coordinate("1/lam")._replace(at_high="lam tends to 0 (the untempered limit)")
        return {"alpha": index_coordinate("alpha", 1), "delta": log_coordinate("delta"), "lam": lam}

    def parameters(self, point: Values, fixed: Values, scaling: Scaling) -> Values:
        params = {**point, **fixed}
        alpha = params["alpha"]
        if "lam" in point:
            params["lam"] = (1 - alpha) * exp(-point["lam"]) / scaling.scale
        if "delta" in point:
            variance = scaling.scale * exp(point["delta"]) * (1 - alpha) / params["lam"]
            params["delta"] = variance / unit_variance(alpha, params["lam"])
        return params

    def point(self, params: Values, fixed: Collection[str], scaling: Scaling) -> Values:
        alpha, lam = params["alpha"], params["lam"]
        return {
            **params,
            "delta": math.log(side_term(alpha, params["delta"], lam).mean() / scaling.scale),
            "lam": math.log((1 - alpha) / (lam * scaling.scale)),
        }

    def _points(self, sample: SampleSummary) -> list[Values]:
        mean, scale = sample.scaling
        # The skewness is (2 − α)/(1 − α) times the coefficient of variation.
        ratio = sample.skewness * mean / scale
        matched = min(max((ratio - 2) / (ratio - 1), 0.05), 0.9) if ratio > 2 else 0.05
        moments = {"delta": math.log(mean / scale), "lam": math.log(scale / mean)}
        return [{"alpha": alpha, **moments} for alpha in (matched, 0.5, 0.25, 0.75, 0.02)]

    def guesses(self, sample: SampleSummary, given: Values) -> list[Values]:
        return [self.guess(point, given, sample.scaling) for point in self._points(sample)]


@dataclass(frozen=True, kw_only=True)
class TSS(Law):
    """The law of the tempered stable subordinator (TSS): positive, and skewed to the right.

    It is a sum of positive random jumps. (A subordinator is a process that only jumps up.) The
    expected number of jumps of size x > 0, called the Lévy density, and the Laplace transform
    are::

        delta · exp(−lam·x) / x^(1+alpha)
        E[exp(−sX)] = exp(delta · Γ(−alpha) · ((lam + s)^alpha − lam^alpha))

    The cumulant of order k is delta·Γ(k − alpha)·lam^(alpha−k); k = 1 gives the mean.

    Parameters
    ----------
    alpha : float
        The stability index, in [0, 1). 0 gives the gamma law with shape delta and rate lam, and
        1/2 the inverse Gaussian.
    delta : float
        The jumps' intensity, positive.
    lam : float
        The tempering rate, positive. A smaller rate gives a heavier tail.

    References
    ----------
    Tweedie (1984), An index which distinguishes between some important exponential families.

    Massing (2023), Parametric estimation of tempered stable laws, whose parameters these are.

    Examples
    --------
    >>> from mcstudy.laws import TSS
    >>> law = TSS(alpha=0.5, delta=1, lam=1)
    >>> round(law.mean(), 4)  # √π
    1.7725
    >>> law.cdf([1, 2, 4]).round(3)
    array([0.19 , 0.687, 0.969])
    """

    alpha: float
    delta: float
    lam: float

    domains: ClassVar = {"alpha": BELOW_ONE, "delta": POSITIVE, "lam": POSITIVE}
    _chart: ClassVar = SubordinatorChart()

    @classmethod
    def _exponent(cls, params: Values) -> Exponent:
        term = side_term(params["alpha"], params["delta"], params["lam"])
        return Exponent(term.mean(), 0.0, [term])

    def _routes(self, function: str) -> Routes:
        side = Side(self.alpha, self.delta, self.lam)
        return {**super()._routes(function), **subordinator_routes(side, 0.0, function)}

    def _samplers(self) -> Samplers:
        side = Side(self.alpha, self.delta, self.lam)
        return {
            **super()._samplers(),
            "rejection": lambda: rejection(side),
            "double_rejection": lambda: double_rejection(side),
        }

    def _affine(self, a: float, b: float) -> Self | None:
        return rescaled(self, a, b)
