"""A positive variable's distribution function F from its Laplace transform Φ(s) = E exp(−sX).

This is the Euler algorithm of Abate and Whitt. The trapezoid rule on the Bromwich line, at
sₖ = (A/2 + πik)/x and with the term k = 0 halved, gives

    exp(A/2) · Σ (−1)ᵏ Re Φ(sₖ)/(x·sₖ) = F(x) + exp(−A)·F(3x) + ...,

and a binomial average of the last partial sums (Euler summation) speeds up the alternating series.
"""

import math
from collections.abc import Callable

import numpy as np

from mcstudy.numerics.jit import Complexes, Floats

Laplace = Callable[[Complexes], Complexes]

# The columns of a knot: y = log x, F, dF/dy, d²F/dy², and an estimate of the error of F.
Y, CDF, SLOPE, BEND, ERROR = range(5)

_A = 23.0  # the rule's error is exp(−A) = 1e-10, and rounding grows by exp(A/2) = 1e5
_AVERAGED = 15  # the order of the average: each smooths the alternating remainder once more
_CHECK_SHARE = 0.75  # the error estimate is the change when only this share of the terms is kept
_BLOCK = 2**18  # values of Φ at a time, which bounds the memory


def _taper(kept: int, length: int) -> Floats:
    """Each term's weight in the average of the partial sums from `kept` terms on."""
    binomial = np.array([math.comb(_AVERAGED, j) for j in range(_AVERAGED + 1)]) / 2**_AVERAGED
    weights = np.zeros(length)
    weights[:kept] = 1
    weights[kept : kept + _AVERAGED] = 1 - np.cumsum(binomial)[:-1]
    weights[0] = 0.5
    return weights


class EulerInversion:
    """F from `terms` terms of the series, and the further ones that are averaged."""

    def __init__(self, transform: Laplace, terms: int) -> None:
        self._transform = transform
        k = np.arange(terms + _AVERAGED)
        self._nodes = z = _A / 2 + 1j * math.pi * k  # x·sₖ
        # Dividing by Σ exp(−jA) makes F end at 1.
        signs = (-1.0) ** k * math.exp(_A / 2) * -math.expm1(-_A)
        full = signs * _taper(terms, k.size)
        shorter = signs * _taper(int(_CHECK_SHARE * terms), k.size)
        cdf, slope, bend, error = full / z, full, full * (1 + z), (full - shorter) / z
        self._weights = np.array([cdf, slope, bend, error]).T

    def knots(self, y: Floats) -> Floats:
        """A knot, which is a row, for each y = log x."""
        knots, step = np.empty((y.size, ERROR + 1)), max(1, _BLOCK // self._nodes.size)
        knots[:, Y] = y
        for first in range(0, y.size, step):
            part = slice(first, first + step)
            s = np.exp(-y[part, None]) * self._nodes
            with np.errstate(all="ignore"):  # the caller looks for NaN
                values = self._transform(s.ravel()).reshape(s.shape)
                knots[part, CDF:] = np.einsum("ik,kj->ij", values, self._weights).real
        return knots
