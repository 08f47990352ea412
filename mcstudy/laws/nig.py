"""The normal inverse Gaussian law."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from mcstudy._validation import check
from mcstudy.laws._core.drawing import Samplers
from mcstudy.laws._core.model import POSITIVE, REAL
from mcstudy.laws.hyperbolic import HyperbolicChart, HyperbolicLaw
from mcstudy.numerics import gig
from mcstudy.numerics.jit import Complexes, Floats
from mcstudy.sampling.subordination import subordination


@dataclass(frozen=True, kw_only=True)
class NIG(HyperbolicLaw):
    """The normal inverse Gaussian (NIG) law: a normal law with an inverse Gaussian variance.

    It is SciPy's `norminvgauss(alpha*delta, beta*delta, mu, delta)`. With K₁ the modified Bessel
    function of the second kind, the density is::

        alpha·delta · K₁(alpha·q) · exp(delta·gamma + beta·(x − mu)) / (π·q)
        q = √(delta² + (x − mu)²),    gamma = √(alpha² − beta²)

    Parameters
    ----------
    alpha : float
        The steepness, positive: the tails fall at the rates alpha ∓ beta.
    beta : float
        The asymmetry, in (−alpha, alpha).
    delta : float
        The scale, positive.
    mu : float
        The location. The mean is mu + delta·beta/gamma.

    References
    ----------
    Barndorff-Nielsen (1997), Normal inverse Gaussian distributions and stochastic volatility
    modelling, Scandinavian Journal of Statistics 24.

    Examples
    --------
    >>> from mcstudy.laws import NIG
    >>> round(NIG(alpha=5, beta=3, delta=2, mu=0).mean(), 12)
    1.5
    """

    alpha: float
    beta: float
    delta: float
    mu: float

    domains: ClassVar = {"alpha": POSITIVE, "beta": REAL, "delta": POSITIVE, "mu": REAL}
    _chart: ClassVar = HyperbolicChart(lam=-0.5)

    @classmethod
    def _logpdf(cls, x: Floats, /, **params: Floats | float) -> Floats:
        return gig.log_density(x, lam=-0.5, **params)

    def _cf(self, t: Floats) -> Complexes:
        exponent, _ = self._nig_exponent(t)
        return np.exp(exponent)

    def cumulant(self, k: int) -> float:
        clock = [self.delta / self._gamma]
        for j in range(1, check.whole("the order", k, 1)):
            clock.append(clock[-1] * (2 * j - 1) / self._gamma**2)
        return gig.mixture_cumulant(clock, self.beta) + (self.mu if k == 1 else 0)

    def _at_time(self, t: float) -> Self:
        return replace(self, delta=t * self.delta, mu=t * self.mu)

    def _samplers(self) -> Samplers:
        def clock(size: int, rng: np.random.Generator) -> Floats:
            """Michael, Schucany and Haas (1976): the two roots are the mean times and over r."""
            half = rng.standard_normal(size) ** 2 / (2 * self.delta * self._gamma)
            r = 1 + half + np.sqrt(half * (half + 2))
            return self.delta / self._gamma * np.where(rng.random(size) * (1 + r) < 1, r, 1 / r)

        exact = subordination(clock, self.beta, self.mu)
        return {**super()._samplers(), "subordination": lambda: exact}
