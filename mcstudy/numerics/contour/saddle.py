"""Where h(s) = K(s) − s x has its branch points and saddle, and which way it falls.

Logarithmic barriers at the ends of the strip give every x a saddle, and keep paths clear of
the branch points. They steer the contour only: the integrand is left as it is.
"""

import math
from typing import NamedTuple

import numpy as np

from mcstudy.numerics.cgf import drift_radius, local_shape, reciprocal
from mcstudy.numerics.jit import ZERO, Floats, compiled

DENSITY, SMALLER_TAIL, LOWER_TAIL = ZERO, ZERO + 1, ZERO + 2  # what is integrated


class Landscape(NamedTuple):
    jets: Floats
    singular: Floats  # the strip's two ends, the pole of 1/s, other branch points; inf if absent
    radius: float  # see `drift_radius`
    reach: float  # the largest |s| at which nothing overflows
    barrier: float
    lowest: float  # the ends of the support
    highest: float
    centre: float  # where most of the mass is, even when rare jumps carry the moments
    width: float


@compiled
def _bulk(jets: Floats, radius: float, reach: float) -> tuple[float, float]:
    """Centre and width from the frequency at which |φ| falls to about exp(−1/2)."""
    variance = 0.0
    for row in range(2, len(jets), 4):
        b = jets[row + 3, 0]
        variance += jets[row, 0] * jets[row + 2, 0] * jets[row + 2, 0]
        variance += 2 * jets[row, 0] * b / (1 - jets[row + 1, 0]) if b != 0 else 0.0
    low = 1 / math.sqrt(variance) if variance < math.inf else 1e-150
    frequency, high, centre = low, reach, 0.0
    for attempt in range(40):
        centred = frequency <= radius
        value = local_shape(jets, 0.0, 1j * frequency, centred, 1.0)[0]
        centre = jets[0 if centred else 1, 0] + value.imag / frequency
        if -value.real < 0.25:
            low = frequency
        elif -value.real < 1:
            break
        else:
            high = frequency
        frequency = min(2 * low, high) if attempt < 2 else math.sqrt(low) * math.sqrt(high)
    return centre, 1 / frequency


@compiled
def survey(jets: Floats, mode: int, barrier: float) -> Landscape:
    singular = np.full(3 + len(jets) // 4, math.inf)
    lower, upper, reach, bounded = -math.inf, math.inf, 1e306, True
    for row in range(2, len(jets), 4):
        alpha, a, b = jets[row + 1, 0], jets[row + 2, 0], jets[row + 3, 0]
        if jets[row, 0] == 0 or (a == 0 and b == 0):
            continue
        bounded = bounded and alpha < 1 and b == 0
        reach = min(reach, 1e306 / abs(a))
        if b != 0:
            larger = -(a + math.copysign(math.sqrt(a * a + 4 * b), a)) / 2
            first, second = larger / b, -1 / larger
            lower, upper = max(lower, min(first, second)), min(upper, max(first, second))
            reach = min(reach, 1e140 / math.sqrt(b))
        elif alpha != 2:
            singular[3 + row // 4] = 1 / a
            lower, upper = (lower, min(upper, 1 / a)) if a > 0 else (max(lower, 1 / a), upper)
    singular[0], singular[1], singular[2] = lower, upper, math.inf if mode == DENSITY else 0.0
    lowest = jets[1, 0] if bounded and lower == -math.inf else -math.inf
    highest = jets[1, 0] if bounded and upper == math.inf else math.inf
    radius = drift_radius(jets)
    centre, width = _bulk(jets, radius, reach)
    centre = math.inf if mode == LOWER_TAIL else centre
    return Landscape(jets, singular, radius, reach, barrier, lowest, highest, centre, width)


@compiled
def terrain(land: Landscape, anchor: float, t: complex) -> tuple[complex, float, complex, float]:
    """The terms' sum, the linear coefficient, the other slope and √|curvature|, with barriers.

    The slope of h is (linear − x) + slope.
    """
    s = anchor + t
    size = abs(s)
    centred = size <= land.radius
    length = abs(t) if t != 0 else min(land.singular[1], -land.singular[0], 1 / land.width)
    value, slope, curvature = local_shape(land.jets, anchor, t, centred, length)
    for index in range(3):
        if math.isfinite(land.singular[index]):
            weight = 1.0 if index == 2 else land.barrier
            pull = reciprocal((land.singular[index] - anchor) - t)
            slope += weight * pull
            curvature += weight * (pull * length) * (pull * length)
    return value, land.jets[0 if centred else 1, 0], slope, math.sqrt(abs(curvature)) / length


@compiled
def saddle(land: Landscape, x: float) -> tuple[float, float]:
    """Roughly the real minimum of h and the barriers, as an anchor and an offset from it."""
    tolerance = 0.3 * math.sqrt(land.barrier)
    guess = 1 / land.width
    if land.singular[2] == 0:
        side = 1.0 if x > land.centre else -1.0
    else:
        _, linear, slope, bend = terrain(land, 0.0, 0j)
        rise = linear - x + slope.real
        if abs(rise) < tolerance * bend:
            return 0.0, 0.0
        side, guess = -math.copysign(1.0, rise), abs(rise) / bend / bend
    edge = land.singular[1] if side > 0 else land.singular[0]
    anchor, low, high = 0.0, 1e-305, min(abs(edge) / 2, land.reach)
    if math.isfinite(edge):
        _, linear, slope, _ = terrain(land, 0.0, complex(edge / 2))
        if side * (linear - x + slope.real) < 0:
            anchor, side, guess = edge, -side, high
    distance = min(max(guess, low), 0.7 * high)
    for attempt in range(90):
        _, linear, slope, bend = terrain(land, anchor, complex(side * distance))
        rise = side * (linear - x + slope.real)
        if abs(rise) < tolerance * bend < math.inf or high < low * (1 + 1e-14):
            break
        if rise < 0:
            low = distance
        else:
            high = distance
        distance = max(distance - rise / bend / bend, distance / 8)
        if not (low < distance < high) or (attempt > 6 and attempt % 4 != 0):
            distance = math.sqrt(low) * math.sqrt(high)
    return anchor, side * distance
