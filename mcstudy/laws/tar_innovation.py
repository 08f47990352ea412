"""The innovation that gives an autoregression TSS marginals."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar, Self

from mcstudy.laws._core.chart import Coordinate, SampleSummary, Scaling, Values, index_coordinate
from mcstudy.laws._core.model import BELOW_ONE, POSITIVE, Interval
from mcstudy.laws._core.routes import Routes, subordinator_routes
from mcstudy.laws._core.sides import rescaled, side_term
from mcstudy.laws.base import Law
from mcstudy.laws.tss import SubordinatorChart
from mcstudy.numerics.exponent import Exponent, Term
from mcstudy.sampling.sampler import Side

# rho enters as rho^alpha, whose slope is infinite at 0.
_RHO = Coordinate(0, 0.999, "rho is at 0", "rho tends to 1", kind="share", cusp=0.1)


class InnovationChart(SubordinatorChart):
    """rho, and the chart of the TSS law with the same mean."""

    def coordinates(self, fixed: Collection[str]) -> dict[str, Coordinate]:
        alpha = index_coordinate("alpha", 1, low=1e-3)
        return {**super().coordinates(fixed), "rho": _RHO, "alpha": alpha}

    def parameters(self, point: Values, fixed: Values, scaling: Scaling) -> Values:
        params = dict(super().parameters(point, fixed, scaling))
        if "delta" in point:
            params["delta"] = params["delta"] / (1 - params["rho"])
        return params

    def point(self, params: Values, fixed: Collection[str], scaling: Scaling) -> Values:
        return super().point(
            {**params, "delta": params["delta"] * (1 - params["rho"])}, fixed, scaling
        )

    def guesses(self, sample: SampleSummary, given: Values) -> list[Values]:
        points = zip((0.5, 0.8, 0.2, 0.5, 0.5), self._points(sample), strict=True)
        return [self.guess({**point, "rho": rho}, given, sample.scaling) for rho, point in points]


@dataclass(frozen=True, kw_only=True)
class TARInnovation(Law):
    """The innovation of the tempered stable autoregression (TAR), `mcstudy.processes.TAR1`.

    It is the law of the positive ε for which rho·X + ε is TSS(alpha, delta, lam) whenever X is,
    and is independent of ε. Its Laplace transform is::

        E[exp(−sε)] = exp(delta · Γ(−alpha) · ((lam + s)^alpha − (lam + rho·s)^alpha))

    Parameters
    ----------
    rho : float
        The autocorrelation, in [0, 1). 0 gives `TSS`.
    alpha : float
        The stability index of X, in (0, 1). At 0, ε would have an atom.
    delta : float
        The intensity of X's jumps, positive.
    lam : float
        The tempering rate of X, positive.

    References
    ----------
    Bhootna and Kumar (2021), Tempered stable autoregressive models.

    Examples
    --------
    >>> from mcstudy.laws import TARInnovation
    >>> law = TARInnovation(rho=0.9, alpha=0.5, delta=1, lam=1)
    >>> round(law.mean(), 4)  # (1 − rho)·√π
    0.1772
    """

    rho: float
    alpha: float
    delta: float
    lam: float

    domains: ClassVar = {
        "rho": BELOW_ONE,
        "alpha": Interval(0, 1),
        "delta": POSITIVE,
        "lam": POSITIVE,
    }
    _chart: ClassVar = InnovationChart()

    @classmethod
    def _exponent(cls, params: Values) -> Exponent:
        term = side_term(params["alpha"], params["delta"], params["lam"])
        past = Term(-term.weight, term.alpha, params["rho"] * term.linear)
        return Exponent((1 - params["rho"]) * term.mean(), 0.0, [term, past])

    def _routes(self, function: str) -> Routes:
        side = Side(self.alpha, self.delta, self.lam)
        return {**super()._routes(function), **subordinator_routes(side, self.rho, function)}

    def _affine(self, a: float, b: float) -> Self | None:
        return rescaled(self, a, b)
