"""The density by the trapezoid rule and one FFT, as in Massing (2023).

    f(x) = (1/π) Re ∫ φ(t) exp(−itx) dt   over t > 0,

for the characteristic function φ. With a step h the rule gives Σ f(x + 2πk/h) over all whole k,
so the period 2π/h must hold the law.
"""

import math

import numpy as np

from mcstudy.numerics.jit import Floats
from mcstudy.numerics.routes.approximation import Approximation
from mcstudy.numerics.routes.fourier_sum import (
    FFT_ROUNDING,
    Decay,
    Transform,
    Window,
    frequencies,
    grid_size,
    spline,
    spline_error,
)


def fft_density(
    cf: Transform, window: Window, x: Floats, nodes: int | None, cutoff: float | None
) -> Approximation:
    decay = Decay(cf, window.width)
    t = frequencies(decay, 2 * math.pi / window.length, nodes, cutoff)
    step = t[1]
    period, terms = 2 * math.pi / step, cf(t) * (step / math.pi)
    sizes = np.abs(terms)
    points = grid_size(sizes, t, period, 2 * t.size)
    grid = np.fft.irfft(terms.conj(), points) * (points / 2)

    # What wraps round is largest where the two ends of the period meet.
    low, high = np.array([window.low, window.high]) * (period / window.length)
    inside = (x > low) & (x < high)
    values = spline(grid, np.append(np.where(inside, x, 0), low) * (points / period))
    values, at_seam = values[:-1], values[-1]
    error = 2 * abs(at_seam) + decay.beyond(t[-1]) + spline_error(sizes, t, period / points)
    return Approximation(np.where(inside, values, 0), error + FFT_ROUNDING * sizes.sum())
