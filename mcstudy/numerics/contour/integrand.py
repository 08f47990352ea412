"""The integrand exp(h(s)), h(s) = K(s) − s x: its singularities, and the local shape of h.

h is the phase of the method of steepest descent. K is analytic in a vertical strip whose ends s₋
and s₊ are branch points. Paths are steered by h plus logarithmic barriers of weight β,

    h(s) − β log(s₊ − s) − β log(s − s₋) − log s   (the last for a tail only),

which give every x a saddle and keep paths clear of the branch points. The barriers choose the
path only: what is integrated is left as it is. A point is s = anchor + t, as in `cgf`.
"""

import math
from typing import NamedTuple

from mcstudy.numerics.cgf import centred_radius, read_term, reciprocal, sum_terms
from mcstudy.numerics.exponent import DRIFT, FIRST_TERM, MEAN, TERM_ROWS
from mcstudy.numerics.jets import VALUE
from mcstudy.numerics.jit import ZERO, Floats, compiled

DENSITY, SMALLER_TAIL, LOWER_TAIL = ZERO, ZERO + 1, ZERO + 2  # the kinds of integral
WIDEST_BARRIER = 0.5  # the β tried first: paths far from the branch points need fewest segments

# |a s| and |√b s| that leave room below overflow.
_LARGEST_LINEAR, _LARGEST_QUADRATIC = 1e306, 1e140
# The bulk's width is 1/t for a frequency t with −log |φ(t)| in this range; the normal law's
# standard deviation gives 1/2.
_LEAST_DECAY, _MOST_DECAY = 0.25, 1.0
_LOWEST_FREQUENCY = 1e-150  # where the search starts if the variance overflows
_DOUBLINGS = 2  # t is mostly near 1/sd, so double it before bisecting up to the largest |s|
_MAX_BISECTIONS = 40  # ample to bisect log t over all floats


class Integrand(NamedTuple):
    """What paths need to know of a law, whatever x is."""

    jets: Floats  # the exponent's
    is_tail: bool
    lower_end: float  # of the strip; infinite if there is no branch point on that side
    upper_end: float
    pole: float  # of a tail's 1/s; infinite for the density
    centred_radius: float  # the |s| up to which K is taken in its centred form
    reach: float  # the largest |s| at which nothing overflows
    barrier: float  # β
    lowest: float  # the ends of the support
    highest: float
    centre: float  # of the bulk; a tail is the lower one for x up to here, else the upper one
    width: float  # of the bulk


class Expansion(NamedTuple):
    """The phase about one point, for any x: h = term_sum + (linear − x)·s.

    x meets the mean or drift first, since their difference may be far smaller than either.
    """

    term_sum: complex
    linear: float  # the mean or the drift, by the form of K at the point
    slope: complex  # of the term sum and the barriers
    bend: float  # √|h″|, with the barriers: 1/bend is the width of a peak


@compiled
def _bulk(jets: Floats, radius: float, reach: float) -> tuple[float, float]:
    """The centre and width of most of the mass, even when rare jumps carry the moments."""
    variance = 0.0
    for row in range(FIRST_TERM, len(jets), TERM_ROWS):
        weight, alpha, a, b = read_term(jets, row)
        variance += weight * a * a
        variance += 2 * weight * b / (1 - alpha) if b != 0 else 0.0
    low = 1 / math.sqrt(variance) if variance < math.inf else _LOWEST_FREQUENCY
    frequency, high, centre = low, reach, 0.0
    for attempt in range(_MAX_BISECTIONS):
        centred = frequency <= radius
        term_sum, _, _ = sum_terms(jets, 0.0, 1j * frequency, centred, 1.0)
        centre = jets[MEAN if centred else DRIFT, VALUE] + term_sum.imag / frequency
        if -term_sum.real < _LEAST_DECAY:
            low = frequency
        elif -term_sum.real < _MOST_DECAY:
            break
        else:
            high = frequency
        frequency = min(2 * low, high) if attempt < _DOUBLINGS else math.sqrt(low) * math.sqrt(high)
    return centre, 1 / frequency


@compiled
def make_integrand(jets: Floats, kind: int, barrier: float) -> Integrand:
    """Find the support, and the strip: it ends where a term's z = 1 − a s − b s² vanishes."""
    lower, upper, reach, finite_variation = -math.inf, math.inf, _LARGEST_LINEAR, True
    for row in range(FIRST_TERM, len(jets), TERM_ROWS):
        weight, alpha, a, b = read_term(jets, row)
        if weight == 0 or (a == 0 and b == 0):
            continue
        finite_variation = finite_variation and alpha < 1 and b == 0
        reach = min(reach, _LARGEST_LINEAR / abs(a))
        if b != 0:  # both roots, without cancellation
            larger = -(a + math.copysign(math.sqrt(a * a + 4 * b), a)) / 2
            first, second = larger / b, -1 / larger
            lower, upper = max(lower, min(first, second)), min(upper, max(first, second))
            reach = min(reach, _LARGEST_QUADRATIC / math.sqrt(b))
        elif alpha != 2:  # the normal law's term is a polynomial
            lower, upper = (lower, min(upper, 1 / a)) if a > 0 else (max(lower, 1 / a), upper)
    is_tail = kind != DENSITY
    pole = 0.0 if is_tail else math.inf
    # With finite variation, the support ends at the drift on a side that has no jumps.
    lowest = jets[DRIFT, VALUE] if finite_variation and lower == -math.inf else -math.inf
    highest = jets[DRIFT, VALUE] if finite_variation and upper == math.inf else math.inf
    radius = centred_radius(jets)
    centre, width = _bulk(jets, radius, reach)
    centre = math.inf if kind == LOWER_TAIL else centre
    return Integrand(
        jets, is_tail, lower, upper, pole, radius, reach, barrier, lowest, highest, centre, width
    )


@compiled
def expand(integrand: Integrand, anchor: float, t: complex) -> Expansion:
    """The phase, with its barriers, to second order about s = anchor + t."""
    lower, upper, barrier = integrand.lower_end, integrand.upper_end, integrand.barrier
    centred = abs(anchor + t) <= integrand.centred_radius
    # The curvature is carried times length², lest it under- or overflow.
    length = abs(t) if t != 0 else min(upper, -lower, 1 / integrand.width)
    term_sum, slope, curvature = sum_terms(integrand.jets, anchor, t, centred, length)
    for point, weight in ((lower, barrier), (upper, barrier), (integrand.pole, 1.0)):
        if math.isfinite(point):
            pull = reciprocal((point - anchor) - t)
            slope += weight * pull
            curvature += weight * (pull * length) * (pull * length)
    linear = integrand.jets[MEAN if centred else DRIFT, VALUE]
    return Expansion(term_sum, linear, slope, math.sqrt(abs(curvature)) / length)


@compiled
def phase_slope(at: Expansion, x: float) -> complex:
    """h′ for this x, with the barriers."""
    return at.linear - x + at.slope
