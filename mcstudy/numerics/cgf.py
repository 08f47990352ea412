"""The exponent and its derivatives at complex points (see `exponent` for the formula).

A point is s = anchor + t. With the anchor on a branch point, z keeps its relative accuracy
however close the point comes.
"""

import math

import numpy as np

from mcstudy.numerics.jit import Complexes, Floats, compiled

_SERIES = np.array([1 / (math.factorial(k) * (k + 3)) for k in range(14)])


@compiled
def reciprocal(z: complex) -> complex:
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
    if abs(u.real) + abs(u.imag) < 0.5:
        size = 0.5 * math.log1p(u.real * (u.real - 2) + u.imag * u.imag)
    else:
        square = z.real * z.real + z.imag * z.imag
        size = 0.5 * math.log(square) if 1e-300 < square < 1e300 else np.log(abs(z))
    return complex(size, math.atan2(z.imag, z.real))


@compiled
def _box_cox(t: float, log_z: complex, power: complex) -> tuple[complex, complex, complex]:
    """(z^t − 1)/t and two derivatives in t, given `power` = z^t."""
    y = t * log_z
    size = y.real * y.real + y.imag * y.imag
    if size > 0.25:
        r = 1 / t
        value = (power - 1) * r
        first = (log_z * power - value) * r
        return value, first, (log_z * log_z * power - 2 * first) * r
    second = 0j
    for k in range(0 if size == 0 else 4 if size < 1e-6 else 8 if size < 3e-3 else 13, -1, -1):
        second = second * y + _SERIES[k]
    first = (power - y * second) * 0.5
    square = log_z * log_z
    return log_z * (power - y * first), square * first, square * log_z * second


@compiled
def _near_origin(alpha: float, log_z: complex) -> tuple[complex, complex, complex]:
    """g = Σ (log z)^k (1 + α + … + α^(k−2)) / k!, and two derivatives in α."""
    value = first = second = 0j
    power = log_z * log_z * 0.5
    c0, c1, c2 = 1.0, 0.0, 0.0
    for k in range(3, 9 if abs(log_z.real) + abs(log_z.imag) < 1e-3 else 15):
        value += c0 * power
        first += c1 * power
        second += c2 * power
        c0, c1, c2 = 1 + alpha * c0, c0 + alpha * c1, 2 * c1 + alpha * c2
        power *= log_z * (1 / k)
    return value, first, second


@compiled
def term(
    alpha: float, a: float, b: float, anchor: float, t: complex, centred: bool
) -> tuple[complex, complex, complex, complex, complex, complex, complex]:
    """g, g_α, g_αα, g_u, g_uα, z^(α−1) and 1/z; g_uu is the product of the last two."""
    s = anchor + t
    u = s * (a + b * s)
    at_anchor = 1 - anchor * (a + b * anchor)
    if abs(at_anchor) < 2e-15 * (abs(a * anchor) + abs(b * anchor * anchor)):
        at_anchor = 0.0
    z = at_anchor - t * (a + b * (2 * anchor + t))
    log_z, inverse = _log_z(u, z), reciprocal(z)
    power = complex_exp(alpha * log_z) if alpha != 0 else 1 + 0j
    lower = power * inverse
    if centred:
        d0, d1, d2 = _box_cox(alpha - 1, log_z, lower)
        g_u, g_ua = -d0, -d1
        if abs(log_z.real) + abs(log_z.imag) < 0.1:
            g, g_a, g_aa = _near_origin(alpha, log_z)
            return g, g_a, g_aa, g_u, g_ua, lower, inverse
        if alpha >= 0.5:
            r, e0, e1, e2 = 1 / alpha, z * d0 + u, z * d1, z * d2
        else:
            e0, e1, e2 = _box_cox(alpha, log_z, power)
            r, e0 = 1 / (alpha - 1), e0 + u
    else:
        e0, e1, e2 = _box_cox(alpha, log_z, power)
        r = 1 / (alpha - 1)
        g_u = -lower * r
        g_ua = (log_z - r) * g_u
    g = e0 * r
    g_a = (e1 - g) * r
    return g, g_a, (e2 - 2 * g_a) * r, g_u, g_ua, lower, inverse


@compiled
def drift_radius(jets: Floats) -> float:
    """The |s| beyond which the form with the drift cancels less than the centred one."""
    radius, largest = math.inf, 0.0
    for row in range(2, len(jets), 4):
        weight, alpha, a = jets[row, 0], jets[row + 1, 0], jets[row + 2, 0]
        if jets[row + 3, 0] != 0:
            return -1.0
        if alpha >= 1:
            return math.inf
        if abs(weight * a) / (1 - alpha) > largest:
            largest = abs(weight * a) / (1 - alpha)
            radius = math.exp(1 / (1 - alpha)) / abs(a)
    return radius


@compiled
def local_shape(
    jets: Floats, anchor: float, t: complex, centred: bool, length: float
) -> tuple[complex, complex, complex]:
    """The sum of the terms, its slope, and its curvature times `length`² (lest it underflow)."""
    value = slope = curvature = 0j
    for row in range(2, len(jets), 4):
        weight, a, b = jets[row, 0], jets[row + 2, 0], jets[row + 3, 0]
        if weight != 0:
            g, _, _, g_u, _, lower, inverse = term(jets[row + 1, 0], a, b, anchor, t, centred)
            rate = a + 2 * b * (anchor + t)
            value += weight * g
            slope += weight * rate * g_u
            curvature += weight * (lower * (rate * length)) * (inverse * (rate * length))
            curvature += 2 * weight * b * length * g_u * length
    return value, slope, curvature


@compiled
def cumulant_function(jets: Floats, points: Complexes) -> Complexes:
    """K at points off the branch cuts."""
    radius = drift_radius(jets)
    values = np.empty(points.size, np.complex128)
    for i in range(points.size):
        centred = abs(points[i]) <= radius
        terms = local_shape(jets, 0.0, points[i], centred, 1.0)[0]
        values[i] = terms + jets[0 if centred else 1, 0] * points[i]
    return values
