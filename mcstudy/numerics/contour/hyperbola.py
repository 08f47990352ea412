"""The densities of a whole sample from two contours, by the trapezoid rule.

`integral.invert` follows a path for each group of x, which keeps relative accuracy anywhere. A
sample lies where its density is not small, and then one hyperbola serves all x on a side,

    s(y) = c + b·(sin ω cosh y + i cos ω sinh y),    f(x) = (1/π) Im ∫ exp(K(s) − s x) s′(y) dy,

over y ≥ 0. It leans by ω from the vertical, toward where exp(−s x) falls. The integrand is analytic
and bounded for leans from 0 to 2ω, so the error with a step h is of the order exp(−2πω/h), and the
nodes thin out geometrically. Every other node gives the rule for 2h, which has the root of that
error. An x for which that is too large is left to `invert`.

For such contours see Weideman and Trefethen (2007), and Boyarchenko and Levendorskii (2019).
"""

import math
from typing import NamedTuple

import numpy as np

from mcstudy.numerics.cgf import sum_terms
from mcstudy.numerics.contour.derivatives import IMAG, Nodes, fill_factors, make_nodes
from mcstudy.numerics.contour.integral import invert
from mcstudy.numerics.contour.integrand import DENSITY, WIDEST_BARRIER, Integrand, make_integrand
from mcstudy.numerics.exponent import DRIFT, MEAN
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
from mcstudy.numerics.jit import ZERO, Floats, compiled, separate

# The depth is 2πω/h. A density in a sample's tail loses some of it to cancellation.
_LOST = 9.0
_ROUNDING = 1e-16
_RISE = 3.0  # the most that Re h may reach on the hyperbola with the lean 2ω
_LEANS = np.array([1.45, 1.15, 0.9, 0.7, 0.5, 0.35, 0.2])  # for 2ω; the first that serves is taken
_SEGMENTS = 40  # of POINTS nodes, beyond which a path of descent is shorter
_FURTHEST = 1e20  # |s| times the bulk's width; floats resolve no x that would need more


class Hyperbola(NamedTuple):
    centre: float  # c
    size: float  # b
    lean: float  # ω, with the side's sign; 0 if there is no hyperbola
    depth: float


@compiled
def _phase(integrand: Integrand, s: complex, x: float) -> complex:
    """h = K(s) − s x."""
    centred = abs(s.real) + abs(s.imag) <= integrand.centred_radius
    term_sum, _, _ = sum_terms(integrand.jets, 0.0, s, centred, 1.0)
    return term_sum + (integrand.jets[MEAN if centred else DRIFT, VALUE] - x) * s


@compiled
def _divide(integrand: Integrand, depth: float) -> tuple[float, float]:
    """The frequency at which φ has died out, and the x whose integrand does not turn there.

    That x divides the sides. It is the drift if φ hardly falls.
    """
    frequency = _FURTHEST / integrand.width
    if _phase(integrand, 1j * frequency, 0.0).real > -depth:
        return frequency, integrand.jets[DRIFT, VALUE]
    frequency, phase = 1 / integrand.width, 0j
    for _ in range(120):
        phase = _phase(integrand, 1j * frequency, integrand.centre)
        if not phase.real > -depth:
            break
        frequency *= max(min(depth / -phase.real, 16.0) ** 0.7, 1.5)
    return frequency, integrand.centre + phase.imag / frequency


@compiled
def _choose(
    integrand: Integrand, side: float, near: float, far: float, last: float, depth: float
) -> Hyperbola:
    """For x from `near` to `far`, of which `near` needs |s| up to `last`."""
    end, other = integrand.upper_end, -integrand.lower_end
    if side < 0:
        end, other = other, end
    vertex = min(0.9 * end, 4 / integrand.width)
    for _ in range(20):
        if _phase(integrand, complex(side * vertex), near).real < _RISE:
            break
        vertex *= 0.7
    # Off the origin, exp(−s x) damps the tail. But no x needs nodes closer than 1/|x|.
    centre = max(min(0.3 * vertex, vertex - 1 / abs(far - integrand.centre)), -0.3 * other)
    centre = max(centre, -0.3 / integrand.width)
    for lean in _LEANS:
        size, level, growth = (vertex - centre) / math.sin(lean), 0.0, 1.0
        while -depth < level < _RISE and size * growth < 2 * last:
            growth *= 2.5
            across = centre + (vertex - centre) * (growth + 1 / growth) / 2
            up = size * math.cos(lean) * (growth - 1 / growth) / 2
            level = _phase(integrand, complex(side * across, up), near).real
        if level < _RISE:
            nodes = math.log(1 + 2 * last / size) * depth / (math.pi * lean)
            if nodes < _SEGMENTS * POINTS:
                return Hyperbola(side * centre, size, side * lean / 2, depth)
            break
    return Hyperbola(0.0, 0.0, 0.0, depth)


@compiled
def _integrate(
    integrand: Integrand, nodes: Nodes, path: Hyperbola, x: Floats, rows: Floats
) -> None:
    """Write the rows of `invert`, for the x that pass the tests."""
    jets, width, step = integrand.jets, rows.shape[1], 2 * math.pi * abs(path.lean) / path.depth
    error = math.exp(_LOST - path.depth)
    coarse_error = error * math.exp(path.depth / 2)
    across, up = path.size * math.sin(path.lean), path.size * math.cos(path.lean)
    start = path.centre + across
    top, peaks = _phase(integrand, complex(start), integrand.centre).real, np.empty(x.size)
    for i in range(x.size):
        peaks[i] = top + (integrand.centre - x[i]) * start
    sums, products = np.zeros((x.size, width + 3)), np.empty((BLOCK, width + 1))
    segment, summands = np.empty(WEIGHT + 2 * POINTS), np.empty((BLOCK, 2 * POINTS))
    first, last, growth, factor = ZERO, x.size, 1.0, math.exp(step)
    for count in range(_SEGMENTS):
        for k in range(POINTS):
            cosh, sinh = (growth + 1 / growth) / 2, (growth - 1 / growth) / 2
            share = step / 2 if count == 0 and k == 0 else step
            nodes.offsets[k] = complex(path.centre + across * cosh, up * sinh)
            segment[OFFSET + k], segment[OFFSET + IMAG + k] = path.centre + across * cosh, up * sinh
            segment[WEIGHT + k], segment[WEIGHT + IMAG + k] = (
                share * across * sinh,
                share * up * cosh,
            )
            growth *= factor
        centred = abs(nodes.offsets[POINTS // 2]) <= integrand.centred_radius
        linear = jets[MEAN if centred else DRIFT, VALUE]
        fill_factors(jets, nodes, 0.0, centred)
        for k in range(POINTS):
            level = nodes.term_sums[k]
            segment[LEVEL + k], segment[LEVEL + IMAG + k] = level.real, level.imag
        for low in range(first, last, BLOCK):
            high = min(low + BLOCK, last)
            size = high - low
            fill_summands(summands, segment, linear, x[low:high], peaks[low:high])
            accumulate(sums[low:high], summands[:size], nodes.factors, ZERO, products[:size])
        s = nodes.offsets[POINTS - 1]
        rest = nodes.term_sums[POINTS - 1].real + math.log(abs(s - start)) + path.depth + 2
        while first < last:  # the furthest x end first
            i = last - 1 if path.lean > 0 else first
            if not rest + (linear - x[i]) * s.real - peaks[i] < math.log(sums[i, width + 1]):
                break
            first, last = (first, last - 1) if path.lean > 0 else (first + 1, last)
            density = sums[i, VALUE]
            # Far out, both rules may step over whole turns of the integrand, and agree.
            is_resolved = abs(across * (x[i] - integrand.centre)) < path.depth / 2
            is_exact = abs(sums[i, width]) < coarse_error * density
            if is_resolved and is_exact and _ROUNDING * sums[i, width + 1] < error * density:
                for j in range(width):
                    rows[i, j] = sums[i, j] * (1 / density)
                rows[i, VALUE] = peaks[i] + math.log(density / math.pi)
        if first == last:
            break


@compiled
def _on_hyperbolas(jets: Floats, count: int, x: Floats, depth: float) -> Floats:
    """As `densities`, with a log density of NaN for each x that they do not serve."""
    width, integrand = jets.shape[1], make_integrand(jets, DENSITY, WIDEST_BARRIER)
    rows = np.empty((x.size, width))
    for i in range(x.size):
        rows[i, VALUE] = math.nan
    if not integrand.width > 0 or math.isnan(integrand.centre):
        return rows
    nodes = make_nodes(jets, count, width + 1)
    for k in range(POINTS):  # one more factor gives the difference of the two rules
        nodes.factors[width, k], nodes.factors[width, IMAG + k] = 1.0 - 2 * (k % 2), 0.0
    frequency, divide = _divide(integrand, 2 * depth)  # a leaning path falls more slowly
    middle = ZERO
    while middle < x.size and x[middle] < divide:
        middle += 1
    for side in (-1.0, 1.0):
        first, last = (ZERO, middle) if side < 0 else (middle, x.size)
        if first < last:
            near, far = (x[last - 1], x[first]) if side < 0 else (x[first], x[last - 1])
            reach = min(frequency, 3 * depth / abs(near - divide))
            path = _choose(integrand, side, near, far, reach, depth)
            if path.lean != 0:
                _integrate(integrand, nodes, path, x[first:last], rows[first:last])
    return rows


@compiled
def sharpest_place(jets: Floats) -> tuple[float, float]:
    """Where the density changes fastest, and over what distance: next to none at a cusp."""
    frequency, divide = _divide(make_integrand(jets, DENSITY, WIDEST_BARRIER), 20.0)
    return divide, 12 / frequency  # for a normal law, about two standard deviations


@separate
def densities(jets: Floats, count: int, x: Floats, error: float) -> Floats:
    """The rows of `invert` for the density, to about this relative error, but faster."""
    rows = _on_hyperbolas(jets, count, x, _LOST - math.log(error))
    rest, places, size = np.empty(x.size), np.empty(x.size, np.int64), 0
    for i in range(x.size):
        if math.isnan(rows[i, VALUE]):
            rest[size], places[size] = x[i], i
            size += 1
    if size:
        others = invert(jets, count, rest[:size], DENSITY)
        for k in range(size):
            for j in range(rows.shape[1]):
                rows[places[k], j] = others[k, j]
    return rows
