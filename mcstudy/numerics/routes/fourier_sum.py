"""What the Fourier routes share: the sum (1/π) Re Σ cₖ exp(−i tₖ x), and its errors.

The nodes tₖ are equally spaced frequencies, and the terms cₖ the transform there, times a weight.
An FFT gives the sum on a grid of points in x, and a spline between them. Three errors arise:
the sum repeats in x (see `Window`), it ends at a cutoff (`Decay`), and the spline misses.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcstudy.numerics.jit import Complexes, Floats
from mcstudy.numerics.routes.approximation import EPSILON

Transform = Callable[[Floats], Complexes]

MOST_NODES = 2**20  # in t; this and the next bound the time and the memory
_MOST_POINTS = 2**22  # in x
_FEWEST_NODES = 16  # so that a short reach still gives a rule
_AIM = 1e-13  # of each source of error, relative to the largest value
FFT_ROUNDING = 16 * EPSILON  # relative to Σ|cₖ|: about one rounding for each stage of the FFT
# Octaves of t·width at which `Decay` looks: from where the transform is flat to beyond any cutoff.
_FIRST_OCTAVE, _LAST_OCTAVE, _OCTAVE_STEP = -4, 60, 0.125
# A quintic spline misses a unit cosine of θ radians a step by at most this times (θ/(2π − θ))⁶.
_SPLINE_BOUND = 4.1


class Window(NamedTuple):
    """An interval around 0, the probability outside it, and the width of the law's bulk."""

    low: float
    high: float
    outside: float
    width: float

    @property
    def length(self) -> float:
        return self.high - self.low


class Decay:
    """The integral of |transform|/π beyond a frequency, by upper sums on a geometric grid."""

    def __init__(self, transform: Transform, width: float) -> None:
        self._t = 2.0 ** np.arange(_FIRST_OCTAVE, _LAST_OCTAVE, _OCTAVE_STEP) / width
        pieces = np.abs(transform(self._t)) * self._t * (2**_OCTAVE_STEP - 1) / math.pi
        self._beyond = np.cumsum(pieces[::-1])[::-1]

    def cutoff(self) -> float:
        """From where the rest is negligible, if anywhere."""
        needed = int(np.count_nonzero(self._beyond > _AIM * self._beyond[0]))
        return float(self._t[min(needed, self._t.size - 1)])

    def beyond(self, t: float) -> float:
        index = np.searchsorted(self._t, t, side="right") - 1
        return float(self._beyond[index]) if index >= 0 else math.inf


def frequencies(
    decay: Decay, step: float, nodes: int | None, cutoff: float | None, panel: int = 1
) -> Floats:
    """0, step, ... in whole panels. Either of `nodes` and `cutoff` keeps the step; both set it."""
    reach = cutoff or decay.cutoff()
    count = nodes or min(max(reach / step, _FEWEST_NODES), MOST_NODES)
    count = panel * math.ceil(count / panel)
    return np.arange(count + 1, dtype=float) * (cutoff / count if nodes and cutoff else step)


def spline_error(sizes: Floats, t: Floats, spacing: float) -> float:
    """A bound for the quintic spline through Σ sizes·cos(t·x + phase) at this spacing."""
    angle = np.minimum(t * spacing, math.pi)
    ratio = (angle / (2 * math.pi - angle)) ** 2
    return _SPLINE_BOUND * float(sizes @ (ratio * ratio * ratio))


def grid_size(sizes: Floats, t: Floats, length: float, least: int) -> int:
    """The points on `length` that make that error negligible, within the budget."""
    points = 1 << math.ceil(math.log2(least))
    while points < _MOST_POINTS and spline_error(sizes, t, length / points) > _AIM * sizes.sum():
        points *= 2
    return points


def spline(values: Floats, positions: Floats) -> Floats:
    """The periodic quintic spline through `values`, at positions counted in grid steps."""
    from scipy.ndimage import map_coordinates  # slow to import, and seldom needed

    return map_coordinates(values, positions[None], order=5, mode="grid-wrap")
