"""The exponent K, the cumulant generating function, and its derivatives at complex points.

    centred form:  K(s) = mean·s + Σ w g,    g = (z^α − 1 + α u) / (α (α − 1))
    drift form:    K(s) = drift·s + Σ w g,   g = (z^α − 1) / (α (α − 1))

with u = a s + b s² and z = 1 − u, for terms (w, α, a, b) as in `exponent`. Σ w g is the "term sum".
The removable singularities at α = 0 and 1 are avoided by writing g with the Box–Cox transform
(z^p − 1)/p, and by Taylor series where that cancels.

A point is s = anchor + t. With the anchor on a branch point, z keeps its relative accuracy
however close the point comes.
"""

import math
from typing import NamedTuple

import numpy as np

from mcstudy.numerics.exponent import (
    ALPHA,
    DRIFT,
    FIRST_TERM,
    LINEAR,
    MEAN,
    QUADRATIC,
    TERM_ROWS,
    WEIGHT,
    Term,
)
from mcstudy.numerics.jets import VALUE
from mcstudy.numerics.jit import Complexes, Floats, compiled

_LOG1P_RADIUS = 0.5  # for smaller |u|, log |z| would lose digits to the 1 in z
_TINY_SQUARE, _HUGE_SQUARE = 1e-300, 1e300  # outside these, |z|² may have under- or overflowed
_ON_BRANCH_POINT = 2e-15  # z at the anchor, relative to its parts, that is only rounding

# ∫₀¹ v² exp(y v) dv = Σ yᵏ / (k! (k + 3)) serves where the closed form cancels. Each degree
# reaches rounding error up to its bound on |y|².
_BOX_COX_SERIES = np.array([1 / (math.factorial(k) * (k + 3)) for k in range(14)])
_SQUARE_FOR_DEGREE_4, _SQUARE_FOR_DEGREE_8, _SQUARE_FOR_DEGREE_13 = 1e-6, 3e-3, 0.25
# Likewise for the centred g, which is of second order in log z: bounds on |log z|.
_LOG_FOR_DEGREE_7, _LOG_FOR_DEGREE_13 = 1e-3, 0.1


class Partials(NamedTuple):
    """One term's g and its partial derivatives; g_uu is the product of the last two."""

    g: complex
    g_alpha: complex
    g_alpha_alpha: complex
    g_u: complex
    g_u_alpha: complex
    power_over_z: complex  # z^(α−1)
    inverse_z: complex


@compiled
def read_term(jets: Floats, row: int) -> Term:
    """The values of the term whose rows start at `row`."""
    return Term(
        jets[row + WEIGHT, VALUE],
        jets[row + ALPHA, VALUE],
        jets[row + LINEAR, VALUE],
        jets[row + QUADRATIC, VALUE],
    )


@compiled
def reciprocal(z: complex) -> complex:
    """1/z, scaled so that |z|² cannot overflow."""
    size = 1 / (abs(z.real) + abs(z.imag))
    x, y = z.real * size, z.imag * size
    factor = size / (x * x + y * y)
    return complex(x * factor, -y * factor)


@compiled
def complex_exp(z: complex) -> complex:
    size = math.exp(z.real)
    return complex(size * math.cos(z.imag), size * math.sin(z.imag))


@compiled
def _log_z(u: complex, z: complex) -> complex:
    if abs(u.real) + abs(u.imag) < _LOG1P_RADIUS:
        size = 0.5 * math.log1p(u.real * (u.real - 2) + u.imag * u.imag)
    else:
        square = z.real * z.real + z.imag * z.imag
        size = 0.5 * math.log(square) if _TINY_SQUARE < square < _HUGE_SQUARE else np.log(abs(z))
    return complex(size, math.atan2(z.imag, z.real))


@compiled
def _box_cox(p: float, log_z: complex, power: complex) -> tuple[complex, complex, complex]:
    """(z^p − 1)/p and two derivatives in p, given `power` = z^p."""
    y = p * log_z
    size = y.real * y.real + y.imag * y.imag
    if size > _SQUARE_FOR_DEGREE_13:
        r = 1 / p
        value = (power - 1) * r
        first = (log_z * power - value) * r
        return value, first, (log_z * log_z * power - 2 * first) * r
    second = 0j
    degree = 4 if size < _SQUARE_FOR_DEGREE_4 else 8 if size < _SQUARE_FOR_DEGREE_8 else 13
    for k in range(0 if size == 0 else degree, -1, -1):
        second = second * y + _BOX_COX_SERIES[k]
    first = (power - y * second) * 0.5
    square = log_z * log_z
    return log_z * (power - y * first), square * first, square * log_z * second


@compiled
def _near_origin(alpha: float, log_z: complex) -> tuple[complex, complex, complex]:
    """g = Σ (log z)^k (1 + α + … + α^(k−2)) / k!, and two derivatives in α."""
    value = first = second = 0j
    power = log_z * log_z * 0.5
    c0, c1, c2 = 1.0, 0.0, 0.0  # the polynomial in α, and its two derivatives
    degree = 7 if abs(log_z.real) + abs(log_z.imag) < _LOG_FOR_DEGREE_7 else 13
    for k in range(3, degree + 2):
        value += c0 * power
        first += c1 * power
        second += c2 * power
        c0, c1, c2 = 1 + alpha * c0, c0 + alpha * c1, 2 * c1 + alpha * c2
        power *= log_z * (1 / k)
    return value, first, second


@compiled
def term_partials(term: Term, anchor: float, t: complex, centred: bool) -> Partials:
    """g and its derivatives at s = anchor + t, in the centred form or the drift form."""
    alpha, a, b = term.alpha, term.linear, term.quadratic
    s = anchor + t
    u = s * (a + b * s)
    at_anchor = 1 - anchor * (a + b * anchor)
    if abs(at_anchor) < _ON_BRANCH_POINT * (abs(a * anchor) + abs(b * anchor * anchor)):
        at_anchor = 0.0
    z = at_anchor - t * (a + b * (2 * anchor + t))
    log_z, inverse_z = _log_z(u, z), reciprocal(z)
    power = complex_exp(alpha * log_z) if alpha != 0 else 1 + 0j
    power_over_z = power * inverse_z
    # Each case writes g = r·e0, with e1 and e2 the derivatives of e0 in α, and r′ = −r².
    if centred:
        d0, d1, d2 = _box_cox(alpha - 1, log_z, power_over_z)
        g_u, g_u_alpha = -d0, -d1
        if abs(log_z.real) + abs(log_z.imag) < _LOG_FOR_DEGREE_13:
            g, g_alpha, g_alpha_alpha = _near_origin(alpha, log_z)
            return Partials(g, g_alpha, g_alpha_alpha, g_u, g_u_alpha, power_over_z, inverse_z)
        if alpha >= 0.5:  # divide by whichever of α and α − 1 is further from 0
            r, e0, e1, e2 = 1 / alpha, z * d0 + u, z * d1, z * d2
        else:
            e0, e1, e2 = _box_cox(alpha, log_z, power)
            r, e0 = 1 / (alpha - 1), e0 + u
    else:
        e0, e1, e2 = _box_cox(alpha, log_z, power)
        r = 1 / (alpha - 1)
        g_u = -power_over_z * r
        g_u_alpha = (log_z - r) * g_u
    g = e0 * r
    g_alpha = (e1 - g) * r
    return Partials(g, g_alpha, (e2 - 2 * g_alpha) * r, g_u, g_u_alpha, power_over_z, inverse_z)


@compiled
def centred_radius(jets: Floats) -> float:
    """The |s| up to which the centred form cancels less than the drift form.

    That is about where |z^(α−1)| = 1/e, for the term that adds most to the mean. It is infinite
    without a drift, and negative without a centred form.
    """
    radius, largest = math.inf, 0.0
    for row in range(FIRST_TERM, len(jets), TERM_ROWS):
        weight, alpha, a, b = read_term(jets, row)
        if b != 0:
            return -1.0
        if alpha >= 1:
            return math.inf
        if abs(weight * a) / (1 - alpha) > largest:
            largest = abs(weight * a) / (1 - alpha)
            radius = math.exp(1 / (1 - alpha)) / abs(a)
    return radius


@compiled
def sum_terms(
    jets: Floats, anchor: float, t: complex, centred: bool, length: float
) -> tuple[complex, complex, complex]:
    """The term sum, its slope in s, and its curvature times `length`² (lest it underflow)."""
    value = slope = curvature = 0j
    for row in range(FIRST_TERM, len(jets), TERM_ROWS):
        term = read_term(jets, row)
        if term.weight != 0:
            at = term_partials(term, anchor, t, centred)
            u_s = term.linear + 2 * term.quadratic * (anchor + t)
            change = u_s * length
            value += term.weight * at.g
            slope += term.weight * u_s * at.g_u
            curvature += term.weight * (at.power_over_z * change) * (at.inverse_z * change)
            curvature += 2 * term.weight * term.quadratic * length * at.g_u * length
    return value, slope, curvature


@compiled
def cumulant_function(jets: Floats, points: Complexes) -> Complexes:
    """K at points off the branch cuts."""
    radius = centred_radius(jets)
    values = np.empty(points.size, np.complex128)
    for i in range(points.size):
        centred = abs(points[i]) <= radius
        term_sum, _, _ = sum_terms(jets, 0.0, points[i], centred, 1.0)
        values[i] = term_sum + jets[MEAN if centred else DRIFT, VALUE] * points[i]
    return values
