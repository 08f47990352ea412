"""The exponent K, the cumulant generating function, and its derivatives at complex points.

    centred form:  K(s) = mean·s + Σ w g,    g = (z^α − 1 + α u) / (α (α − 1))
    drift form:    K(s) = drift·s + Σ w g,   g = (z^α − 1) / (α (α − 1))

with u = a s + b s² and z = 1 − u, for terms (w, α, a, b) as in `exponent`. Σ w g is the "term sum".
The removable singularities at α = 0 and 1 are avoided by writing g with the Box–Cox transform
(z^p − 1)/p, and by Taylor series where that cancels.

A point is s = anchor + t. With the anchor on a branch point, z keeps its relative accuracy
however close the point comes. `sum_terms` takes points one by one, to steer a path. `fill_term`, in
the second half, takes many at once, and has the derivatives in α too.
"""

import math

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
from mcstudy.numerics.exponentials import (
    ATANH,
    EXPONENT_BIAS,
    MANTISSA_BITS,
    POINTS,
    horner,
    power_of_two,
    reduced_cos_sin,
    reduced_exp,
)
from mcstudy.numerics.jets import VALUE
from mcstudy.numerics.jit import Complexes, Floats, compiled

_LOG1P_RADIUS = 0.5  # for smaller |u|, log |z| would lose digits to the 1 in z
_TINY_SQUARE, _HUGE_SQUARE = 1e-300, 1e300  # outside these, |z|² may have under- or overflowed
_ON_BRANCH_POINT = 2e-15  # z at the anchor, relative to its parts, that is only rounding

# Series serve where closed forms cancel: up to this |p log z|² for the Box–Cox transform, and up
# to this |log z| for the centred g, which is of second order in log z.
SERIES_SQUARE, NEAR_ORIGIN = 0.25, 0.1
SERIES_DEGREE = 13  # reaches rounding error in both
_EXPREL = np.array([1 / math.factorial(k + 1) for k in range(SERIES_DEGREE + 1)])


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
def _box_cox(p: float, log_z: complex, power: complex) -> complex:
    """(z^p − 1)/p, given `power` = z^p."""
    y = p * log_z
    if y.real * y.real + y.imag * y.imag > SERIES_SQUARE:
        return (power - 1) * (1 / p)
    series = 0j
    for k in range(SERIES_DEGREE if p != 0 else 0, -1, -1):
        series = series * y + _EXPREL[k]
    return log_z * series


@compiled
def _near_origin(alpha: float, log_z: complex) -> complex:
    """The centred g = Σ (log z)ⁿ (1 + α + … + αⁿ⁻²) / n!."""
    value, power, polynomial = 0j, log_z, 1.0
    for k in range(1, SERIES_DEGREE + 1):
        power *= log_z
        value += polynomial * _EXPREL[k] * power
        polynomial = 1 + alpha * polynomial
    return value


@compiled
def z_at_anchor(term: Term, anchor: float) -> float:
    """Exactly 0 on a branch point."""
    a, b = term.linear, term.quadratic
    z = 1 - anchor * (a + b * anchor)
    return 0.0 if abs(z) < _ON_BRANCH_POINT * (abs(a * anchor) + abs(b * anchor * anchor)) else z


@compiled
def _term_at(
    term: Term, anchor: float, t: complex, centred: bool
) -> tuple[complex, complex, complex, complex]:
    """g, g_u, and the factors z^(α−1) and 1/z of g_uu, in the centred form or the drift form."""
    alpha, a, b = term.alpha, term.linear, term.quadratic
    s = anchor + t
    u = s * (a + b * s)
    z = z_at_anchor(term, anchor) - t * (a + b * (2 * anchor + t))
    log_z, inverse_z = _log_z(u, z), reciprocal(z)
    power = complex_exp(alpha * log_z) if alpha != 0 else 1 + 0j
    power_over_z, r = power * inverse_z, 1 / (alpha - 1)
    if not centred:
        return _box_cox(alpha, log_z, power) * r, -power_over_z * r, power_over_z, inverse_z
    g_u = -_box_cox(alpha - 1, log_z, power_over_z)
    if abs(log_z.real) + abs(log_z.imag) < NEAR_ORIGIN:
        g = _near_origin(alpha, log_z)
    elif alpha >= 0.5:  # divide by whichever of α and α − 1 is further from 0
        g = (u - z * g_u) * (1 / alpha)
    else:
        g = (_box_cox(alpha, log_z, power) + u) * r
    return g, g_u, power_over_z, inverse_z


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
            g, g_u, power_over_z, inverse_z = _term_at(term, anchor, t, centred)
            u_s = term.linear + 2 * term.quadratic * (anchor + t)
            change = u_s * length
            value += term.weight * g
            slope += term.weight * u_s * g_u
            curvature += term.weight * (power_over_z * change) * (inverse_z * change)
            curvature += 2 * term.weight * term.quadratic * length * g_u * length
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


# One term's g and its derivatives in α and u, at POINTS points at once.
#
# Every loop here compiles to SIMD. For that, none calls the C library, a branch only selects among
# values, and all work on one flat array, `work`, at constant places, so that the compiler can see
# that they do not overlap. A row of it holds POINTS real parts and then POINTS imaginary parts.
# Nor is a loop much shorter than these: the compiler would unroll it into scalar instructions.
#
#     log m = 2 atanh((m − 1)/(m + 1)),                 |z|² = 2ⁿ m,   √½ ≤ m < √2,
#     atan(y/x) = θ + atan((y − x tan θ)/(x + y tan θ)),   0 ≤ y ≤ x,  θ = 0, π/8 or π/4,
#
# leave arguments below 0.2, for which eleven terms of the series reach rounding error.

ROW = 2 * POINTS
WORK_SIZE = 16 * ROW
# The rows: the offsets t, which the caller writes; the results; and what leads to them.
T, G, G_ALPHA, G_ALPHA_ALPHA, G_U, G_U_ALPHA, POWER_OVER_Z, INVERSE_Z = range(0, 8 * ROW, ROW)
_U, _Z, _LOG_Z, _POWER, _E0, _E1, _E2, _LOG_POWER = range(8 * ROW, WORK_SIZE, ROW)

_TAN_EIGHTH = math.tan(math.pi / 8)
_TO_EIGHTH, _TO_QUARTER = math.tan(math.pi / 16), math.tan(3 * math.pi / 16)
_NEAR_ONE = 1 - math.sqrt(0.5)  # for |z|² this near to 1, u has the digits that z has lost
# ∫₀¹ v² exp(y v) dv = Σ yᵏ / (k! (k + 3)) serves where the closed forms cancel.
_SERIES = np.array([1 / (math.factorial(k) * (k + 3)) for k in range(SERIES_DEGREE + 1)])


@compiled
def read(work: Floats, place: int) -> complex:
    return complex(work[place], work[place + POINTS])


@compiled
def write(work: Floats, place: int, value: complex) -> None:
    work[place], work[place + POINTS] = value.real, value.imag


@compiled
def times(factor: float, z: complex) -> complex:
    """Numba would make the factor complex, at twice the cost."""
    return complex(factor * z.real, factor * z.imag)


@compiled
def _binary_exponent(x: float) -> int:
    """⌊log₂ x⌋, kept where 2 to its negative is a normal float."""
    bits = np.float64(x).view(np.int64)
    return min(int(bits >> MANTISSA_BITS) - EXPONENT_BIAS, EXPONENT_BIAS - 1)


@compiled
def _logarithms(work: Floats) -> None:
    """From u and z, log z and 1/z."""
    for k in range(POINTS):
        u, z = read(work, _U + k), read(work, _Z + k)
        halvings = _binary_exponent(max(abs(z.real), abs(z.imag)))  # lest |z|² overflow
        scale = power_of_two(-halvings)
        x, y = z.real * scale, z.imag * scale
        square = x * x + y * y
        write(work, INVERSE_Z + k, times(scale / square, complex(x, -y)))

        n = _binary_exponent(square * math.sqrt(2))
        excess, doublings = square * power_of_two(-n) - 1, float(n + 2 * halvings)
        from_u = u.real * (u.real - 2) + u.imag * u.imag
        if abs(from_u) < _NEAR_ONE:
            excess, doublings = from_u, 0.0
        ratio = excess / (2 + excess)
        size = doublings * (math.log(2) / 2) + ratio * horner(ATANH, ratio * ratio)

        low, high = min(abs(x), abs(y)), max(abs(x), abs(y))
        tangent, angle = 0.0, 0.0
        if low > _TO_EIGHTH * high:
            tangent, angle = _TAN_EIGHTH, math.pi / 8
        if low > _TO_QUARTER * high:
            tangent, angle = 1.0, math.pi / 4
        ratio = (low - tangent * high) / (high + tangent * low)
        angle += ratio * horner(ATANH, -ratio * ratio)
        angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
        angle = math.pi - angle if x < 0 else angle
        write(work, _LOG_Z + k, complex(size, math.copysign(angle, y)))


@compiled
def _powers(work: Floats, alpha: float) -> None:
    for k in range(POINTS):
        log_z = read(work, _LOG_Z + k)
        cos, sin = reduced_cos_sin(alpha * log_z.imag)
        power = times(reduced_exp(alpha * log_z.real), complex(cos, sin))
        write(work, _POWER + k, power)
        write(work, POWER_OVER_Z + k, power * read(work, INVERSE_Z + k))


@compiled
def _fill_box_cox(work: Floats, alpha: float, lowered: bool) -> None:
    """(z^p − 1)/p and two derivatives in p, for p = α, or α − 1 if `lowered`.

    The latter also gives the centred g_u.
    """
    p = alpha - 1 if lowered else alpha
    r = 1 / p
    for k in range(POINTS):
        log_z = read(work, _LOG_Z + k)
        power, over_z = read(work, _POWER + k), read(work, POWER_OVER_Z + k)
        power = over_z if lowered else power
        y, square = times(p, log_z), log_z * log_z
        size = y.real * y.real + y.imag * y.imag
        last, before = 0.0, 0.0  # Goertzel's recurrence: the series in real arithmetic
        for degree in range(SERIES_DEGREE, 0, -1):
            last, before = _SERIES[degree] - size * before + 2 * y.real * last, last
        second = times(last, y) + (_SERIES[0] - size * before)
        first = times(0.5, power - y * second)
        e0, e1, e2 = log_z * (power - y * first), square * first, square * log_z * second
        if size > SERIES_SQUARE:
            e0 = times(r, power - 1)
            e1 = times(r, log_z * power - e0)
            e2 = times(r, square * power - e1 - e1)
        write(work, _E0 + k, e0)
        write(work, _E1 + k, e1)
        write(work, _E2 + k, e2)
        if lowered:
            write(work, G_U + k, -e0)
            write(work, G_U_ALPHA + k, -e1)


@compiled
def _is_near_origin(work: Floats, k: int) -> bool:
    return abs(work[_LOG_Z + k]) + abs(work[_LOG_Z + POINTS + k]) < NEAR_ORIGIN


@compiled
def _mend_near_origin(work: Floats, alpha: float) -> None:
    """The centred g = Σ (log z)ⁿ (1 + α + … + αⁿ⁻²) / n!, where its closed form cancels."""
    near = 0
    for k in range(POINTS):
        near += _is_near_origin(work, k)
    if near == 0:
        return
    for k in range(POINTS):
        write(work, _LOG_POWER + k, read(work, _LOG_Z + k))
    for k in range(3 * ROW):
        work[_E0 + k] = 0.0
    c0, c1, c2 = 1.0, 0.0, 0.0  # the polynomial in α, and its two derivatives
    for n in range(2, SERIES_DEGREE + 1):
        for k in range(POINTS):
            power = read(work, _LOG_POWER + k) * times(1 / n, read(work, _LOG_Z + k))
            write(work, _LOG_POWER + k, power)
            write(work, _E0 + k, read(work, _E0 + k) + times(c0, power))
            write(work, _E1 + k, read(work, _E1 + k) + times(c1, power))
            write(work, _E2 + k, read(work, _E2 + k) + times(c2, power))
        c0, c1, c2 = 1 + alpha * c0, c0 + alpha * c1, 2 * c1 + alpha * c2
    for k in range(POINTS):
        if _is_near_origin(work, k):
            write(work, G + k, read(work, _E0 + k))
            write(work, G_ALPHA + k, read(work, _E1 + k))
            write(work, G_ALPHA_ALPHA + k, read(work, _E2 + k))


@compiled
def fill_term(work: Floats, term: Term, anchor: float, centred: bool) -> None:
    """The results at s = anchor + t, in the centred form or the drift form.

    g_uu is the product of POWER_OVER_Z and INVERSE_Z.
    """
    alpha, a, b = term.alpha, term.linear, term.quadratic
    at_anchor = z_at_anchor(term, anchor)
    for k in range(POINTS):
        t = read(work, T + k)
        s = anchor + t
        write(work, _U + k, s * (a + times(b, s)))
        write(work, _Z + k, at_anchor - t * (a + times(b, 2 * anchor + t)))
    _logarithms(work)
    _powers(work, alpha)
    # g = r·e0 with r′ = −r², and r is 1/α or 1/(α − 1): centred, whichever is smaller.
    lowered = centred and alpha >= 0.5
    r = 1 / alpha if lowered else 1 / (alpha - 1)
    if centred:
        _fill_box_cox(work, alpha, centred)
    if not lowered:
        _fill_box_cox(work, alpha, lowered)
    for k in range(POINTS):
        u, z = read(work, _U + k), read(work, _Z + k)
        e0, e1, e2 = read(work, _E0 + k), read(work, _E1 + k), read(work, _E2 + k)
        if lowered:
            e0, e1, e2 = z * e0, z * e1, z * e2
        g = times(r, e0 + u if centred else e0)
        g_alpha = times(r, e1 - g)
        write(work, G + k, g)
        write(work, G_ALPHA + k, g_alpha)
        write(work, G_ALPHA_ALPHA + k, times(r, e2 - g_alpha - g_alpha))
        if not centred:
            g_u = times(-r, read(work, POWER_OVER_Z + k))
            write(work, G_U + k, g_u)
            write(work, G_U_ALPHA + k, (read(work, _LOG_Z + k) - r) * g_u)
    if centred:
        _mend_near_origin(work, alpha)
