"""The positive stable law, which TSS becomes at lam = 0."""

import math
from typing import Any, NamedTuple

import numpy as np

from mcstudy.laws._core.drawing import Samplers, draw
from mcstudy.laws._core.power_tails import PowerTails
from mcstudy.laws.stable import Stable
from mcstudy.numerics.exponent import DRIFT
from mcstudy.sampling.inversion import inversion
from mcstudy.sampling.rejection import positive_stable
from mcstudy.sampling.ridout import ridout
from mcstudy.sampling.sampler import NotApplicable, Sampler


class PositiveStable(NamedTuple):
    """Lévy density delta / x^(1+alpha) on x > 0."""

    alpha: float
    delta: float

    @property
    def intensity(self) -> float:
        """The Laplace transform is exp(−intensity · s^alpha)."""
        return self.delta * math.gamma(1 - self.alpha) / self.alpha

    def law(self) -> Stable:
        angle = math.pi * self.alpha / 2
        sigma = (self.intensity * math.cos(angle)) ** (1 / self.alpha)
        return Stable(alpha=self.alpha, beta=1, sigma=sigma, mu=sigma * math.tan(angle))

    def _inversion(self) -> Sampler:
        try:
            law = self.law()
            jets = law._jets()
        except (ValueError, OverflowError) as reason:
            raise NotApplicable(f"its stable law is out of range ({reason})") from None
        jets[DRIFT, 0] = 0.0  # rounding in mu would blur the values near 0
        return inversion(PowerTails(jets, law.alpha, law.beta, law.sigma, law.mu))

    def _samplers(self) -> Samplers:
        alpha, intensity = self.alpha, self.intensity
        return {
            "rejection": lambda: positive_stable(alpha, intensity),
            "inversion": self._inversion,
            "ridout": lambda: ridout(lambda s: np.exp(-intensity * s**alpha)),
        }

    def rvs(self, size: Any, rng: Any, method: str, **options: Any) -> Any:
        return draw(self, size, rng, method, options)
