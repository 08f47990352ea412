"""The positive stable law, which TSS becomes at lam = 0."""

import math
from typing import Any, NamedTuple

from mcstudy.laws.drawing import Samplers, draw
from mcstudy.laws.stable import Stable
from mcstudy.sampling.rejection import positive_stable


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

    def _samplers(self) -> Samplers:
        return {"rejection": lambda: positive_stable(self.alpha, self.intensity)}

    def rvs(self, size: Any, rng: Any, method: str, **options: Any) -> Any:
        return draw(self, size, rng, method, options)
