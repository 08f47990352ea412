"""The distribution function from a damped transform, as in Fallahgoul et al. (2019).

    F(x) = exp(ρx)/π · Re ∫ exp(−iux) · φ(u + iρ)/(ρ − iu) du   over u > 0,

for the characteristic function φ and a damping ρ > 0, by the midpoint rule and one FFT.
With the period L = 2π/step the rule gives Σ (−1)ᵏ exp(−ρkL)·F(x + kL) over all whole k,
and Chernoff's bound at 2ρ limits the terms with k < 0.
"""

import math
from collections.abc import Callable

import numpy as np

from mcstudy.numerics.jit import Complexes, Floats
from mcstudy.numerics.routes.approximation import Approximation
from mcstudy.numerics.routes.fourier_sum import (
    FFT_ROUNDING,
    Decay,
    frequencies,
    grid_size,
    spline,
    spline_error,
)

_WRAP_EXPONENT = 34  # the period leaves the terms k ≠ 0 about exp(−34) = 2e-15


def damped_distribution(
    cgf: Callable[[Complexes], Complexes],
    damping: float,
    width: float,
    x: Floats,
    nodes: int | None,
    cutoff: float | None,
) -> Approximation:
    """F at x ≤ 0, where exp(ρx) shrinks the error. `cgf` must exist at −2·damping."""

    def transform(u: Floats) -> Complexes:
        s = 1j * u.astype(complex) - damping
        return -np.exp(cgf(s)) / s

    chernoff = float(np.logaddexp(0, cgf(np.array([-2 * damping + 0j]))[0].real))
    decay = Decay(transform, width)
    edges = frequencies(decay, 2 * math.pi * damping / (_WRAP_EXPONENT + chernoff), nodes, cutoff)
    step, period = edges[1], 2 * math.pi / edges[1]
    u = edges[1:] - step / 2
    terms = transform(u) * (step / math.pi)
    sizes = np.abs(terms)
    points = grid_size(sizes, u, period, 2 * u.size)
    # The midpoints make the sum change sign from one period to the next.
    grid = (np.fft.fft(terms, points) * np.exp(-1j * math.pi / points * np.arange(points))).real
    held = np.maximum(x, -period)
    values = spline(np.concatenate([grid, -grid]), held * (points / period))
    error = decay.beyond(edges[-1]) + spline_error(sizes, u, period / points)
    error += FFT_ROUNDING * sizes.sum()
    wrapped = 2 * math.exp(min(chernoff - damping * period, 0))
    factor = np.exp(damping * held)
    return Approximation(np.where(x == held, factor * values, 0), factor * error + wrapped)
