"""A positive variable's distribution from its Laplace transform Φ, by Euler summation.

Abate and Whitt (1995): the trapezoid rule on the Bromwich line, at sₖ = (A/2 + πik)/x, gives

    exp(A/2) · Σ′ (−1)ᵏ Re Φ(sₖ)/(x·sₖ) = F(x) + exp(−A)·F(3x) + ...,

and a binomial average of the last partial sums speeds up the alternating series.
"""

import math
from collections.abc import Callable

import numpy as np

from mcstudy.numerics.jit import Complexes, Floats

Laplace = Callable[[Complexes], Complexes]

_A = 23.0  # the rule's error is exp(−A) = 1e-10, and rounding grows by exp(A/2) = 1e5
_AVERAGED = 15
_BLOCK = 2**18


def _taper(kept: int, length: int) -> Floats:
    """Each term's weight in the average of the partial sums from `kept` terms on."""
    binomial = np.array([math.comb(_AVERAGED, j) for j in range(_AVERAGED + 1)]) / 2**_AVERAGED
    weights = np.zeros(length)
    weights[:kept] = 1
    weights[kept : kept + _AVERAGED] = 1 - np.cumsum(binomial)[:-1]
    weights[0] = 0.5
    return weights


class Euler:
    def __init__(self, transform: Laplace, terms: int) -> None:
        self._transform = transform
        k = np.arange(terms + _AVERAGED)
        self._nodes = z = _A / 2 + 1j * math.pi * k
        # Dividing by Σ exp(−jA) makes F end at 1.
        signs = (-1.0) ** k * math.exp(_A / 2) * -math.expm1(-_A)
        full, shorter = signs * _taper(terms, k.size), signs * _taper(3 * terms // 4, k.size)
        self._weights = np.array([full / z, full, full * (1 + z), (full - shorter) / z]).T

    def __call__(self, y: Floats) -> Floats:
        """A row for each y = log x: F, two derivatives in y, and what fewer terms would change."""
        rows, step = np.empty((y.size, 4)), max(1, _BLOCK // self._nodes.size)
        for first in range(0, y.size, step):
            s = np.exp(-y[first : first + step, None]) * self._nodes
            with np.errstate(all="ignore"):  # the caller looks for NaN
                values = self._transform(s.ravel()).reshape(s.shape)
                rows[first : first + step] = np.einsum("ik,kj->ij", values, self._weights).real
        return rows
