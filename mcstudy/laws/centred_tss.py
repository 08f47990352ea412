"""The centred one-sided tempered stable law, Massing's TS′."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

from mcstudy.laws._core.chart import (
    EXTRA_TEMPERING,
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
from mcstudy.laws._core.model import BELOW_TWO, POSITIVE
from mcstudy.laws._core.sides import centred, jump_factor, rescaled, side_term, unit_variance
from mcstudy.laws.base import Law
from mcstudy.laws.tss import TSS
from mcstudy.numerics.exponent import Exponent
from mcstudy.numerics.formula import Scalar, exp
from mcstudy.sampling.baeumer_meerschaert import baeumer_meerschaert
from mcstudy.sampling.double_rejection import double_rejection
from mcstudy.sampling.rejection import rejection
from mcstudy.sampling.sampler import Side


class OneSidedChart(Chart):
    """alpha, the log variance and the jump size."""

    def coordinates(self, fixed: Collection[str]) -> dict[str, Coordinate]:
        return {
            "alpha": index_coordinate("alpha", 2),
            "delta": log_coordinate("the variance"),
            "lam": jump_coordinate("lam"),
        }

    @staticmethod
    def _unit(params: Values, scaling: Scaling) -> Scalar:
        rate = params["lam"] + EXTRA_TEMPERING / scaling.scale
        return unit_variance(params["alpha"], rate) / (scaling.scale * scaling.scale)

    def parameters(self, point: Values, fixed: Values, scaling: Scaling) -> Values:
        params = {**point, **fixed}
        if "lam" in point:
            params["lam"] = jump_factor(params["alpha"]) / (jump_size(point["lam"]) * scaling.scale)
        if "delta" in point:
            params["delta"] = exp(point["delta"]) / self._unit(params, scaling)
        return params

    def point(self, params: Values, fixed: Collection[str], scaling: Scaling) -> Values:
        return {
            "alpha": params["alpha"],
            "delta": math.log(params["delta"] * self._unit(params, scaling)),
            "lam": math.log1p(jump_factor(params["alpha"]) / (params["lam"] * scaling.scale)),
        }

    def guesses(self, sample: SampleSummary, given: Values) -> list[Values]:
        guesses = []
        for alpha in (given.get("alpha", guess) for guess in (1.0, 1.5, 0.5, 0.1)):
            # The skewness is (2 − α)/(lam·sd); below α = 1 the support must reach the sample.
            rate = (2 - alpha) / max(sample.skewness, 0.1)
            rate = max(rate, -1.3 * (1 - alpha) * sample.ordered[0] / sample.scaling.scale)
            point = {"alpha": alpha, "delta": 0.0, "lam": math.log1p(jump_factor(alpha) / rate)}
            guesses.append(self.guess(point, given, sample.scaling))
        return guesses


@dataclass(frozen=True, kw_only=True)
class CentredTSS(Law):
    """The centred one-sided tempered stable law: jumps up only, and mean 0.

    The expected number of jumps of size x > 0 (the Lévy density) is::

        delta · exp(−lam·x) / x^(1+alpha)

    For alpha < 1 this is `TSS` less its mean, and the support starts at minus that mean. From
    alpha = 1 on, the support is the whole line. Each side of `CTS` is such a law.

    Parameters
    ----------
    alpha : float
        The stability index, in [0, 2).
    delta : float
        The jumps' intensity, positive.
    lam : float
        The tempering rate, positive. A smaller rate gives a heavier right tail.

    References
    ----------
    Massing (2023), Parametric estimation of tempered stable laws, where it is called TS′.

    Examples
    --------
    >>> from mcstudy.laws import CentredTSS
    >>> law = CentredTSS(alpha=0.5, delta=1, lam=1)
    >>> round(law.support()[0], 4)  # −√π
    -1.7725
    """

    alpha: float
    delta: float
    lam: float

    domains: ClassVar = {"alpha": BELOW_TWO, "delta": POSITIVE, "lam": POSITIVE}
    _chart: ClassVar = OneSidedChart()

    @classmethod
    def _exponent(cls, params: Values) -> Exponent:
        term = side_term(params["alpha"], params["delta"], params["lam"])
        return Exponent(0.0, -term.mean(), [term])

    def _samplers(self) -> Samplers:
        side = Side(self.alpha, self.delta, self.lam)
        return {
            **super()._samplers(),
            "rejection": lambda: centred(rejection, side),
            "double_rejection": lambda: centred(double_rejection, side),
            "baeumer_meerschaert": partial(baeumer_meerschaert, side),
        }

    def _affine(self, a: float, b: float) -> Self | None:
        return rescaled(self, a, b)

    def entropy(self) -> float:
        """The differential entropy −E[logpdf(X)], in nats."""
        # For alpha < 1 it is that of TSS, where no rounding blurs the end of the support.
        return TSS(**self.params).entropy() if self.alpha < 1 else super().entropy()
