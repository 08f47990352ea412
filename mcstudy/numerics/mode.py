"""Where a sample is densest, by the half-sample mode.

Of n ascending points, keep the m = ⌊n/2⌋ + 1 neighbours with the least range x[i + m − 1] − x[i],
and repeat.
"""

import numpy as np

from mcstudy.numerics.jit import Floats


def densest(points: Floats, size: int) -> Floats:
    """The shortest half of ascending points, and of that, until at most `size` are left."""
    while points.size > size:
        half = points.size // 2 + 1
        first = np.argmin(points[half - 1 :] - points[: points.size - half + 1])
        points = points[first : first + half]
    return points
