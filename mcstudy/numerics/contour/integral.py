"""Densities, tails and their derivatives as Bromwich integrals, by the method of steepest descent.

    f(x) = (1/π) Im ∫ exp(K(s) − s x) ds,   T(x) = ±(1/π) Im ∫ exp(K(s) − s x)/s ds,

from a point s₀ of the real axis up to infinity. K is the exponent and f the density. T is the
upper tail (+) if s₀ > 0, and the lower tail (−) if s₀ < 0.

The path starts at the saddle point, so that accuracy is relative however far out x lies. It is a
chain of straight Gauss–Legendre segments, each aimed downhill and as long as its error bound
allows, so no grid is ever chosen. Neighbouring x share a path for as long as that suits all.
An x whose sum cancels, Σ |summand| ≫ Σ summand, is tried again with a weaker barrier (see
`integrand`), which lets its path nearer to the branch cut.
"""

import math

import numpy as np

from mcstudy.numerics.contour.derivatives import Layout, Nodes, integral_layout, make_nodes
from mcstudy.numerics.contour.integrand import (
    WIDEST_BARRIER,
    Integrand,
    expand,
    make_integrand,
    phase_slope,
)
from mcstudy.numerics.contour.path import integrate_path
from mcstudy.numerics.jets import VALUE
from mcstudy.numerics.jit import Floats, compiled, separate

# The saddle point, where a path starts: the real s in the strip with
#
#     h′(s) = K′(s) − x + the barriers' slope = 0
#
# (see `integrand`). h is convex there, so this is its minimum along the real axis and its maximum
# along the path. It is found by Newton's method, safeguarded by bisection of the log distance from
# an anchor: the origin, or the end of the strip if that is nearer.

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


# The integrals.

_BARRIERS = (WIDEST_BARRIER, 1e-4, 1e-8, 1e-12, 1e-16, 1e-24)  # far apart, as each costs a pass
_SHARED_LOSS = 20.0  # times the barrier: twice the log of the cancellation that sharing may cost
_ACCEPTED_CANCELLATION = 1e3  # leaves 13 digits; beyond it, the next barrier is tried
_HOPELESS_CANCELLATION = 1e8  # beyond this, too few digits are left to give an answer


@compiled
def _integrate_groups(
    integrand: Integrand, layout: Layout, nodes: Nodes, x: Floats, sums: Floats, log_scales: Floats
) -> None:
    """Halve the range of x into groups whose saddles lie close, and follow one path for each."""
    groups = [(0, x.size)]
    while groups:
        first, last = groups.pop()
        low, high = x[first], x[last - 1]
        middle = low + (high - low) / 2
        if integrand.is_tail and low <= integrand.centre < high:  # on both sides of the pole
            middle, shared = integrand.centre, False
        else:
            anchor, start = find_saddle(integrand, middle)
            shared = True
            for end in (low, high):
                if shared and low != high:
                    end_anchor, end_start = find_saddle(integrand, end)
                    gap = abs((anchor - end_anchor) + (start - end_start))
                    shared = gap * (high - low) / 2 < _SHARED_LOSS * integrand.barrier
            if shared:
                part = slice(first, last)
                integrate_path(
                    integrand, layout, nodes, anchor, start, x[part], sums[part], log_scales[part]
                )
        if not shared:
            split = first + 1
            while split < last - 1 and x[split] <= middle:
                split += 1
            groups.append((first, split))
            groups.append((split, last))


@compiled
def _write_row(
    layout: Layout, sums: Floats, k: int, log_scale: float, side: float, result: Floats, i: int
) -> None:
    """Turn row k of the sums into row i of the result of `invert`."""
    density, total = sums[k, VALUE], side * sums[k, layout.main]
    for j in range(layout.size):
        result[i, j] = sums[k, j] / sums[k, VALUE if j < layout.width else layout.main]
    result[i, VALUE] = log_scale + np.log(density / math.pi)
    if layout.main != VALUE:
        result[i, layout.main] = log_scale + np.log(total / math.pi)
        result[i, layout.slope] = sums[k, layout.slope] / density
        result[i, layout.shortfall] = sums[k, layout.shortfall] / total
        result[i, layout.side] = side
    if log_scale == -math.inf:
        result[i, VALUE] = result[i, layout.main] = -math.inf


@separate
def invert(jets: Floats, count: int, x: Floats, kind: int) -> Floats:
    """For finite ascending x, a row each: log f, then the rest of f's jet divided by f.

    `jets` are the exponent's, in `count` parameters. If `kind` is a tail T, the same follows for
    T; then f′/f, the shortfall's integral over T, and the side: `integral_layout` says where.
    A row is NaN if no path gave an answer.
    """
    layout = integral_layout(jets.shape[1], kind)
    nodes, is_tail = make_nodes(jets, count, layout.size), layout.main != VALUE
    result = np.full((x.size, layout.side + 1 if is_tail else layout.size), math.nan)
    least_cancellation, pending = np.empty(x.size), np.empty(x.size, np.int64)
    for i in range(x.size):
        least_cancellation[i], pending[i] = _HOPELESS_CANCELLATION, i
    pending_x = np.empty(x.size)
    for barrier in _BARRIERS:
        integrand = make_integrand(jets, kind, barrier)
        if not integrand.width > 0 or math.isnan(integrand.centre):
            break
        kept = 0
        for i in pending:  # type: ignore[assignment]
            if not integrand.lowest < x[i] < integrand.highest:
                result[i, VALUE] = result[i, layout.main] = -math.inf
                if is_tail:
                    result[i, layout.side] = -1.0 if x[i] <= integrand.lowest else 1.0
            elif least_cancellation[i] > _ACCEPTED_CANCELLATION:
                pending[kept], pending_x[kept] = i, x[i]
                kept += 1
        pending = pending[:kept]
        if kept == 0:
            break
        sums, log_scales = np.zeros((kept, layout.main_magnitude + 1)), np.empty(kept)
        _integrate_groups(integrand, layout, nodes, pending_x[:kept], sums, log_scales)
        worst = 0.0
        for k in range(kept):
            i = pending[k]
            side = -1.0 if is_tail and x[i] <= integrand.centre else 1.0
            total = side * sums[k, layout.main]
            cancellation = sums[k, layout.main_magnitude] / total if total > 0 else math.inf
            if log_scales[k] == -math.inf or total == math.inf:  # exactly 0, or a pole
                cancellation = 1.0
            if cancellation < least_cancellation[i]:
                least_cancellation[i] = cancellation
                _write_row(layout, sums, k, log_scales[k], side, result, i)
            worst = max(worst, least_cancellation[i])
        if worst <= _ACCEPTED_CANCELLATION:
            break
    return result
