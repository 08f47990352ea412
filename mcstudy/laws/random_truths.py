"""Random CTS laws. A prior can look good at one truth by luck, so it is judged over many."""

import math

import numpy as np

from mcstudy.laws._core.sides import jump_factor, unit_variance
from mcstudy.laws.cts import CTS


def random_cts(index: int) -> CTS:
    """The law of this number, with mean 0 and variance 1.

    alpha is uniform on (0.1, 1.9), the excess kurtosis log-uniform on (0.3, 10), and the upper
    side's share of the variance uniform on (0.3, 0.7). Both sides have one lam.
    """
    rng = np.random.default_rng([2024, index])
    alpha, share = rng.uniform(0.1, 1.9), rng.uniform(0.3, 0.7)
    kurtosis = math.exp(rng.uniform(math.log(0.3), math.log(10)))
    lam = jump_factor(alpha) / math.sqrt(kurtosis)
    delta = 1 / unit_variance(alpha, lam)
    values = {"alpha": alpha, "delta_plus": share * delta, "delta_minus": (1 - share) * delta}
    values |= {"lam_plus": lam, "lam_minus": lam, "mu": 0.0}
    # Rounded, so that every processor gives a store the same truth.
    return CTS(**{name: float(f"{value:.4g}") for name, value in values.items()})
