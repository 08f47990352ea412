"""One path of descent from a start s₀ on the real axis, and the integrals along it.

For each x, and each factor c of `derivatives`, by Gauss–Legendre quadrature on straight segments:

    Im ∫ c(s) exp(h(s)) ds = exp(h(s₀)) · Im Σ weightₖ c(sₖ) exp(h(sₖ) − h(s₀)),

with the phase h(s) = K(s) − s x. The log scale h(s₀) and the sum are kept apart, so that nothing
underflows. All x share the nodes sₖ, and so the costly K and c; the path forks where they disagree
on the way down, and an x leaves it when the rest of its integral is negligible.

`next_segment` chooses each piece of the path, and `integrate_path` follows it.
"""

import math
from typing import NamedTuple

import numpy as np

from mcstudy.numerics.cgf import complex_exp, read_term
from mcstudy.numerics.contour.derivatives import (
    IMAG,
    Layout,
    Nodes,
    fill_factors,
    fill_tail_factors,
)
from mcstudy.numerics.contour.integrand import Expansion, Integrand, expand, phase_slope
from mcstudy.numerics.exponent import FIRST_TERM, TERM_ROWS
from mcstudy.numerics.exponentials import (
    BLOCK,
    LEVEL,
    OFFSET,
    POINTS,
    WEIGHT,
    accumulate,
    fill_summands,
)
from mcstudy.numerics.jets import VALUE
from mcstudy.numerics.jit import ZERO, Floats, compiled

# The direction and length L of the next straight segment of a path.
#
# The direction is that of steepest descent of Re h, −conj(h′), for the phase h of `integrand`. The
# length is the largest at which the 16-point Gauss–Legendre rule is good to rounding, by the rule's
# two standard error bounds:
#
#     (|h′| L)³² · 16!⁴/(33 · 32!³)   for an exponential; so the variation |h′| L has a budget;
#     ρ⁻³²                            for a function analytic in the Bernstein ellipse ρ, whose foci
#                                     are the segment's ends; so singularities stay outside it.
#
# A path serves a range of x. As h′ is linear in x, what suits both ends suits all between.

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


# Following the path.

_GAUSS_NODES = (np.polynomial.legendre.leggauss(POINTS)[0] + 1) / 2  # on [0, 1]
_GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(POINTS)[1] / 2
_LAGUERRE_NODES, _LAGUERRE_WEIGHTS = np.polynomial.laguerre.laggauss(3)  # exact to degree 5
_PURE_POWER = 1e16  # |s| over that of the branch points
_NEGLIGIBLE = 1e-15  # a remainder below the rounding error of the sum
_HUGE_PHASE = 1e11  # beyond this |h|, rounding exceeds the saddlepoint approximation's error
_STUCK_SADDLE = 1 / 2  # a saddle beyond this share of the reach is really further out than floats
_LAST_SEGMENT = 1 / 8  # beyond this share of the reach, another segment might overflow
_DIVERGENT_DECAY = 1 + 1e-12  # ∫ s^(−decay) ds is infinite up to 1, here with room for rounding
_MAX_SEGMENTS = 5000  # segments grow geometrically, so these are ample to cross all floats


class Path(NamedTuple):
    """A path from s₀ = anchor + start, with an entry of each array for each x that it serves."""

    anchor: float
    start: float
    linear: float  # the mean or the drift, by the form of K at the start
    x: Floats
    peaks: Floats  # h(s₀) without (linear − x)·anchor, which is left out of every phase
    sums: Floats


@compiled
def _place_nodes(nodes: Nodes, t: complex, step: complex) -> None:
    for k in range(POINTS):
        nodes.offsets[k] = t + _GAUSS_NODES[k] * step


@compiled
def _pack_segment(segment: Floats, nodes: Nodes, step: complex, shift: float) -> None:
    """For `fill_summands`, the parts of h = level + (linear − x)·offset, and the weights."""
    for k in range(POINTS):
        level = nodes.term_sums[k] + shift
        offset, weight = nodes.offsets[k], step * _GAUSS_WEIGHTS[k]
        segment[LEVEL + k], segment[LEVEL + IMAG + k] = level.real, level.imag
        segment[OFFSET + k], segment[OFFSET + IMAG + k] = offset.real, offset.imag
        segment[WEIGHT + k], segment[WEIGHT + IMAG + k] = weight.real, weight.imag


@compiled
def _form_shift(anchor: float, linear_at_start: float, here: Expansion) -> float:
    """What (linear − x)·anchor, which phases leave out, gains if K has changed its form."""
    return (here.linear - linear_at_start) * anchor


@compiled
def _add_node(
    integrand: Integrand,
    layout: Layout,
    nodes: Nodes,
    anchor: float,
    t: complex,
    summand: complex,
    tail_divisor: float,
    sums: Floats,
) -> None:
    """Add one summand at anchor + t to every row; the tail gets it over `tail_divisor`."""
    nodes.offsets.fill(t)
    fill_factors(integrand.jets, nodes, anchor, abs(anchor + t) <= integrand.centred_radius)
    if integrand.is_tail:
        fill_tail_factors(layout, nodes, tail_divisor)
    summands = np.zeros((len(sums), 2 * POINTS))
    for i in range(len(sums)):  # `accumulate` takes the imaginary parts first
        summands[i, 0], summands[i, IMAG] = summand.imag, summand.real
    accumulate(sums, summands, nodes.factors, layout.main, np.empty((len(sums), layout.size)))


@compiled
def _decay(integrand: Integrand, t: complex, here: Expansion) -> float:
    """Of exp(h) as a power of s, without the barriers."""
    return -(t * here.slope).real - 2 * integrand.barrier - integrand.is_tail


@compiled
def _has_room(integrand: Integrand, t: complex, here: Expansion) -> bool:
    """Whether a density's exp(h) is a pure power from here, that falls off within the floats."""
    ends = abs(integrand.lower_end) + abs(integrand.upper_end)
    if integrand.is_tail or not abs(t.imag) > _PURE_POWER * ends:
        return False
    for row in range(FIRST_TERM, len(integrand.jets), TERM_ROWS):
        if read_term(integrand.jets, row).alpha != 0:
            return False
    room = math.log(_LAST_SEGMENT * integrand.reach / abs(t))
    return bool((_decay(integrand, t, here) - 1) * room > _LAGUERRE_NODES[-1] and room > 0)


@compiled
def _add_power_law(
    integrand: Integrand,
    layout: Layout,
    nodes: Nodes,
    path: Path,
    first: int,
    last: int,
    t: complex,
    here: Expansion,
) -> None:
    """Add the rest of the way to infinity in closed form, for x[first:last].

    Only x at the drift come so far out, where exp(h) is a power s^(−decay). Its integral is
    exp(h)·s/(decay − 1), and with a tail's 1/s it is exp(h)/decay. The factors are polynomials in
    log s, so a Gauss–Laguerre rule is exact for them, if there is room for its nodes.
    """
    decay = _decay(integrand, t, here)
    finite, has_room = decay > _DIVERGENT_DECAY, _has_room(integrand, t, here)
    level = here.term_sum + _form_shift(path.anchor, path.linear, here)
    sums, tail_divisor = path.sums, decay / (decay - 1) if finite else 1.0
    for i in range(first, last):
        rest = complex_exp(level - path.peaks[i]) * t / (decay - 1 if finite else decay)
        for k in range(_LAGUERRE_NODES.size if has_room else 1):
            s = t * math.exp(_LAGUERRE_NODES[k] / (decay - 1)) if has_room else t
            part = rest * _LAGUERRE_WEIGHTS[k] if has_room else rest
            _add_node(integrand, layout, nodes, path.anchor, s, part, tail_divisor, sums[i : i + 1])
        if not finite and path.x[i] == here.linear:  # on a pole of the density
            sums[i, VALUE] = math.inf
        elif not finite:  # too near a pole for floats, yet not on it
            sums[i, VALUE] = sums[i, layout.main] = math.nan


@compiled
def _remainder(layout: Layout, sums: Floats, i: int, log_rest: float, radius: float) -> float:
    """exp(log_rest) as a share of the sums so far; a tail's is divided by |s| = `radius`."""
    rest = math.exp(log_rest)
    of_density = rest / sums[i, layout.density_magnitude]
    if layout.main == VALUE:
        return of_density
    return max(of_density, rest / radius / sums[i, layout.main_magnitude])


@compiled
def _drop_finished(
    layout: Layout, path: Path, first: int, last: int, t: complex, radius: float, here: Expansion
) -> tuple[int, int, Ends]:
    """Narrow x[first:last] from both ends to the unfinished, and give the new ends' budgets.

    What is left of an integral is taken to be |exp(h)| here times the distance come so far.
    """
    level = here.term_sum.real + _form_shift(path.anchor, path.linear, here)
    log_distance = math.log(abs(t - path.start))
    for_first = for_last = FULL_ACCURACY_BUDGET
    while first < last:
        log_size = level + (here.linear - path.x[first]) * t.real - path.peaks[first]
        remainder = _remainder(layout, path.sums, first, log_size + log_distance, radius)
        if remainder > _NEGLIGIBLE:
            for_first = variation_budget(remainder)
            break
        first += 1
    while first < last:
        log_size = level + (here.linear - path.x[last - 1]) * t.real - path.peaks[last - 1]
        remainder = _remainder(layout, path.sums, last - 1, log_size + log_distance, radius)
        if remainder > _NEGLIGIBLE:
            for_last = variation_budget(remainder)
            break
        last -= 1
    return first, last, Ends(for_first, for_last)


@compiled
def _fork(x: Floats, first: int, last: int, here: Expansion) -> int:
    """Where to split x[first:last]: those before descend to the left, the others to the right."""
    middle = first + 1
    while middle < last - 1 and phase_slope(here, x[middle]).real > 0:
        middle += 1
    return middle


@compiled
def integrate_path(
    integrand: Integrand,
    layout: Layout,
    nodes: Nodes,
    anchor: float,
    start: float,
    x: Floats,
    sums: Floats,
    log_scales: Floats,
) -> None:
    """Integrate for ascending x from anchor + start: the integrals are exp(log_scales)·sums.

    A branch of the path serves x[first:last], and has come to s = anchor + t, where |s| is
    `radius` and the phase has the expansion `here`.
    """
    t = complex(start)
    here, peaks = expand(integrand, anchor, t), np.empty(x.size)
    for i in range(x.size):
        peaks[i] = here.term_sum.real + (here.linear - x[i]) * start
        log_scales[i] = peaks[i] + (here.linear - x[i]) * anchor
    if not abs(here.term_sum.real) + abs((here.linear - x[0]) * start) < _HUGE_PHASE:
        half_gaussian = UP * math.sqrt(math.pi / 2) / here.bend  # the saddlepoint approximation
        _add_node(integrand, layout, nodes, anchor, t, half_gaussian, 1.0, sums)
        if abs(start) > _STUCK_SADDLE * integrand.reach or math.isnan(log_scales[0]):
            log_scales.fill(-math.inf)
        return

    path = Path(anchor, start, here.linear, x, peaks, sums)
    segment, summands = np.empty(WEIGHT + 2 * POINTS), np.empty((BLOCK, 2 * POINTS))
    jets, factors, products = integrand.jets, nodes.factors, np.empty((BLOCK, layout.size))
    branches = [(ZERO, x.size, t, here)]
    while branches:
        first, last, t, here = branches.pop()
        radius, budgets = abs(anchor + t), Ends(FULL_ACCURACY_BUDGET, FULL_ACCURACY_BUDGET)
        for _ in range(_MAX_SEGMENTS):
            ends = Ends(x[first], x[last - 1])
            # From a saddle on the real axis, the way down is vertical.
            direction = UP if t == start else common_descent(here, ends)
            if direction == NO_DIRECTION:
                middle = _fork(x, first, last, here)
                branches.append((middle, last, t, here))
                last, budgets = middle, Ends(budgets.smallest, FULL_ACCURACY_BUDGET)
                continue
            step, there = next_segment(integrand, anchor, t, here, direction, ends, budgets)

            # Add the segment: inline, since a call would count references to all these arrays.
            _place_nodes(nodes, t, step)
            fill_factors(jets, nodes, anchor, radius <= integrand.centred_radius)
            if integrand.is_tail:
                fill_tail_factors(layout, nodes, 1.0)
            _pack_segment(segment, nodes, step, _form_shift(anchor, path.linear, here))
            for low in range(first, last, BLOCK):
                high = min(low + BLOCK, last)
                size = high - low
                fill_summands(summands, segment, here.linear, x[low:high], peaks[low:high])
                accumulate(sums[low:high], summands[:size], factors, layout.main, products[:size])

            t, here = t + step, there
            radius = abs(anchor + t)
            first, last, budgets = _drop_finished(layout, path, first, last, t, radius, here)
            if first == last:
                break
            on_drift = x[first] == x[last - 1] == here.linear
            if radius > _LAST_SEGMENT * integrand.reach or (
                on_drift and _has_room(integrand, t, here)
            ):
                _add_power_law(integrand, layout, nodes, path, first, last, t, here)
                break
        else:  # out of segments: no answer
            for i in range(first, last):
                sums[i, VALUE] = sums[i, layout.main] = math.nan
