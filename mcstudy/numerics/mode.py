"""Where a sample is densest: the half-sample mode."""

import numpy as np

from mcstudy.numerics.jit import Floats


def densest(points: Floats, size: int) -> Floats:
    """The shortest half of ascending points, and of that, until at most `size` are left."""
    while points.size > size:
        half = points.size // 2 + 1
        first = np.argmin(points[half - 1 :] - points[: points.size - half + 1])
        points = points[first : first + half]
    return points
