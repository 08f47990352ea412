"""A normal variance–mean mixture: Brownian motion with drift, read at a random time. Exact.

X = mu + beta·Y + √Y·B,   with a positive clock Y and an independent standard normal B.
"""

import numpy as np

from mcstudy.numerics.jit import Floats
from mcstudy.sampling.sampler import Sampler


def subordination(clock: Sampler, beta: float, mu: float) -> Sampler:
    """A sampler of X, with Y from `clock`."""

    def draw(size: int, rng: np.random.Generator) -> Floats:
        time = clock(size, rng)
        return mu + beta * time + np.sqrt(time) * rng.standard_normal(size)

    return draw
