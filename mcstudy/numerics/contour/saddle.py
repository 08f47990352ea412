"""The saddle point, where a path starts: the real s in the strip with

    h′(s) = K′(s) − x + the barriers' slope = 0

(see `integrand`). h is convex there, so this is its minimum along the real axis and its maximum
along the path. It is found by Newton's method, safeguarded by bisection of the log distance from
an anchor: the origin, or the end of the strip if that is nearer.
"""

import math

from mcstudy.numerics.contour.integrand import Integrand, expand, phase_slope
from mcstudy.numerics.jit import compiled

# Any start gives the same integral, and one this many peak widths off cancels hardly more. It is
# scaled by √β, since the width of a barrier's peak is the distance to the barrier over √β.
_TOLERANCE = 0.3
_NEAREST = 1e-305  # the least distance from the anchor: its reciprocal is still finite
_FURTHEST_GUESS = 0.7  # as a share of the bracket, so that the search starts well inside
_LARGEST_SHRINK = 8  # of the distance in one step, as Newton's method overshoots toward a barrier
_TRUSTED_STEPS = 6  # after these, Newton's method is crawling and gets one step in _NEWTON_PERIOD
_NEWTON_PERIOD = 4
_CLOSED_BRACKET = 1e-14  # its relative length when only rounding is left
_MAX_STEPS = 90  # enough for the bisections among them to close any bracket


@compiled
def find_saddle(integrand: Integrand, x: float) -> tuple[float, float]:
    """Roughly the saddle point, as an anchor and an offset from it."""
    tolerance = _TOLERANCE * math.sqrt(integrand.barrier)
    guess = 1 / integrand.width
    if integrand.is_tail:  # the side of the pole decides which tail is computed
        side = 1.0 if x > integrand.centre else -1.0
    else:
        at = expand(integrand, 0.0, 0j)
        rise = phase_slope(at, x).real
        if abs(rise) < tolerance * at.bend:
            return 0.0, 0.0
        side, guess = -math.copysign(1.0, rise), abs(rise) / at.bend / at.bend
    end = integrand.upper_end if side > 0 else integrand.lower_end
    anchor, low, high = 0.0, _NEAREST, min(abs(end) / 2, integrand.reach)
    if math.isfinite(end):
        halfway = expand(integrand, 0.0, complex(end / 2))
        if side * phase_slope(halfway, x).real < 0:  # still falling: search back from the end
            anchor, side, guess = end, -side, high
    distance = min(max(guess, low), _FURTHEST_GUESS * high)
    for attempt in range(_MAX_STEPS):
        at = expand(integrand, anchor, complex(side * distance))
        rise = side * phase_slope(at, x).real
        if abs(rise) < tolerance * at.bend < math.inf or high < low * (1 + _CLOSED_BRACKET):
            break
        if rise < 0:
            low = distance
        else:
            high = distance
        distance = max(distance - rise / at.bend / at.bend, distance / _LARGEST_SHRINK)
        crawling = attempt > _TRUSTED_STEPS and attempt % _NEWTON_PERIOD != 0
        if crawling or not (low < distance < high):
            distance = math.sqrt(low) * math.sqrt(high)
    return anchor, side * distance
