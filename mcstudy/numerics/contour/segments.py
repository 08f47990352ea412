"""The direction and length L of the next straight segment of a path.

The direction is that of steepest descent of Re h, −conj(h′), for the phase h of `integrand`.
The length is the largest at which the 16-point Gauss–Legendre rule is good to rounding, by the
rule's two standard error bounds:

    (|h′| L)³² · 16!⁴/(33 · 32!³)   for an exponential; so the variation |h′| L has a budget;
    ρ⁻³²                            for a function analytic in the Bernstein ellipse ρ, whose foci
                                    are the segment's ends; so singularities stay outside it.

A path serves a range of x. As h′ is linear in x, what suits both ends suits all between.
"""

import math
from typing import NamedTuple

from mcstudy.numerics.cgf import read_term
from mcstudy.numerics.contour.integrand import Expansion, Integrand, expand, phase_slope
from mcstudy.numerics.exponent import FIRST_TERM, TERM_ROWS
from mcstudy.numerics.jit import compiled

UP, NO_DIRECTION = 1j, 0j
FULL_ACCURACY_BUDGET = 14.0  # the first bound is then 2e-18
_BUDGET_PER_LOG = 0.7  # so that the first bound times the share still to come stays below 1e-16
_ELLIPSE = 1.55  # (ρ + 1/ρ)/2, the major axis over L: the second bound is then 1e-14
_WIDEST_COSINE = -0.5  # descents over 120° apart: their mean gives either under half its fall
_BUDGET_SLACK = 1.15  # a segment cut to its budget is accepted though h′ is not quite linear
_LARGEST_CUT = 0.2  # the least share kept, as h′ at a far end may overstate the variation
_HARMLESS_RISE = 2.0  # Re h′ L at the end: a climb that costs about a factor e in cancellation
_USEFUL_FALL = 1.0  # Re h′ L at the start, for a segment worth taking up to the lowest point
_MAX_CUTS = 60  # only bounds the loop, where h′ is not finite
_UNSET = -1.0  # a length still to be chosen


class Ends(NamedTuple):
    """A number for the smallest x of a path, and one for the largest."""

    smallest: float
    largest: float


@compiled
def variation_budget(remainder: float) -> float:
    """Where only this share of the integral is left, a longer and rougher segment is as good."""
    return FULL_ACCURACY_BUDGET - _BUDGET_PER_LOG * math.log(min(remainder, 1.0))


@compiled
def _steepest_descent(slope: complex) -> complex:
    # Never toward the real axis; upward always descends where K′ maps the half-plane to itself.
    direction = complex(-slope.real, max(slope.imag, 0.0))
    size = abs(direction)
    return complex(direction.real / size, direction.imag / size) if size > 0 else UP


@compiled
def common_descent(here: Expansion, x: Ends) -> complex:
    """The unit direction midway between the ends' steepest descents, or NO_DIRECTION."""
    one = _steepest_descent(phase_slope(here, x.smallest))
    other = one if x.largest == x.smallest else _steepest_descent(phase_slope(here, x.largest))
    if (one * other.conjugate()).real < _WIDEST_COSINE:
        return NO_DIRECTION
    return (one + other) * (1 / abs(one + other))


@compiled
def _length_past(gap: complex, direction: complex) -> float:
    """For a singularity `gap` away, the largest L with |gap| + |gap − L·direction| ≥ _ELLIPSE·L."""
    ahead = gap.real * direction.real + gap.imag * direction.imag
    return 2 * (_ELLIPSE * abs(gap) - ahead) / (_ELLIPSE**2 - 1)


@compiled
def _clearance(integrand: Integrand, anchor: float, t: complex, direction: complex) -> float:
    """The longest segment from anchor + t whose ellipse holds no singularity."""
    length, lower, upper = math.inf, integrand.lower_end, integrand.upper_end
    for point in (lower, upper, integrand.pole):
        if math.isfinite(point):
            length = min(length, _length_past((point - anchor) - t, direction))
    for row in range(FIRST_TERM, len(integrand.jets), TERM_ROWS):  # branch points beyond the strip
        weight, alpha, a, b = read_term(integrand.jets, row)
        point = 1 / a if weight != 0 and a != 0 and b == 0 and alpha != 2 else math.inf
        if math.isfinite(point) and not lower <= point <= upper:
            length = min(length, _length_past((point - anchor) - t, direction))
    return length


@compiled
def _affordable_length(slope: float, bend: float, budget: float) -> float:
    """The root L of slope·L + (bend·L)²/2 = budget."""
    return 2 * budget / (slope + math.hypot(slope, math.sqrt(2 * budget) * bend))


@compiled
def next_segment(
    integrand: Integrand,
    anchor: float,
    t: complex,
    here: Expansion,
    direction: complex,
    x: Ends,
    budgets: Ends,
) -> tuple[complex, Expansion]:
    """A step from anchor + t that suits both ends of x, and the expansion where it arrives.

    The length is predicted from `here`, then cut until h′ at the far end bears it out.
    """
    length, there = _UNSET, here
    for _ in range(_MAX_CUTS):
        if length == _UNSET:
            length = _clearance(integrand, anchor, t, direction)
            for end in range(len(x)):
                slope = abs(phase_slope(here, x[end]))
                length = min(length, _affordable_length(slope, here.bend, budgets[end]))
        there = expand(integrand, anchor, t + length * direction)
        shorter = length
        for end in range(len(x)):
            before = phase_slope(here, x[end]) * direction * length
            after = phase_slope(there, x[end]) * direction * length
            variation = (abs(before) + abs(after)) / 2
            if not variation < _BUDGET_SLACK * budgets[end]:
                shorter = min(shorter, length * max(_LARGEST_CUT, budgets[end] / variation))
            elif after.real > _HARMLESS_RISE and direction != UP:
                # Re h climbs again: stop at its lowest point, or turn upward if that gains little.
                share = before.real / (before.real - after.real)
                useful = -before.real * share > _USEFUL_FALL
                shorter = min(shorter, share * length if useful else _UNSET)
        if shorter == length:
            break
        length = shorter
        if length < 0:
            length, direction = _UNSET, UP
    return length * direction, there
