"""The refinement step of adaptive quadrature and interpolation."""

import numpy as np

from mcstudy.numerics.jit import Floats


def halved(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The ends of both halves of each of some disjoint intervals, in ascending order."""
    middle = (low + high) / 2
    return np.sort(np.concatenate([low, middle])), np.sort(np.concatenate([middle, high]))
