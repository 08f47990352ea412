"""A normal variance–mean mixture: Brownian motion with drift, read at a random time. Exact."""

import numpy as np

from mcstudy.numerics.jit import Floats
from mcstudy.sampling.sampler import Sampler


def subordination(clock: Sampler, beta: float, mu: float) -> Sampler:
    """A sampler of mu + beta·Y + √Y·B, with Y from `clock` and B standard normal."""

    def draw(size: int, rng: np.random.Generator) -> Floats:
        time = clock(size, rng)
        return mu + beta * time + np.sqrt(time) * rng.standard_normal(size)

    return draw
