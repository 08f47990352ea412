"""What a sampler is, how an algorithm declines to give one, and the `Side` that most draw from."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcstudy.numerics.jit import Floats

Sampler = Callable[[int, np.random.Generator], Floats]  # (size, rng) -> that many variates
_MAX_PROPOSALS = 10_000  # a variate: beyond this a study would seem to hang


class NotApplicable(ValueError):
    """A sampler cannot serve these parameters; the message says why."""


def require_affordable(log_proposals: float) -> None:
    if not log_proposals <= math.log(_MAX_PROPOSALS):
        raise NotApplicable(f"it would need more than {_MAX_PROPOSALS:,} proposals a variate")


class Side(NamedTuple):
    """Positive jumps with the Lévy density delta · exp(−lam·x) / x^(1+alpha).

    For 0 < alpha < 1 they have a finite sum X. Scaled by lam, its tempering rate is 1:

        E exp(−s·lam·X) = exp(−intensity · ((1 + s)^alpha − 1)).
    """

    alpha: float
    delta: float
    lam: float

    @property
    def weight(self) -> float:
        """The variance of lam·X."""
        return self.delta * math.gamma(2 - self.alpha) * self.lam**self.alpha

    @property
    def intensity(self) -> float:
        """|delta · Γ(−alpha)| · lam^alpha, the scale of the stable proposal's exponent."""
        divisor = self.alpha * abs(1 - self.alpha)
        return self.weight / divisor if divisor else math.inf

    @property
    def mean(self) -> float:
        """The sum of the jumps, on average, for alpha < 1."""
        return self.weight / (self.lam * (1 - self.alpha))
