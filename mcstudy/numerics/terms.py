"""The exponent and its derivatives at complex points (see `exponent` for the formula).

A point is s = anchor + t. With the anchor on a branch point, z keeps its relative accuracy
however close the point comes.
"""

import math

import numpy as np

from mcstudy.numerics.jit import Complexes, Floats, compiled

# Rows of the chain-rule matrix for one term: the derivatives of w·g in w, α, a, then in the
# pairs that follow; those with b come last, so that they can be skipped.
_FIRST = np.array([0, 1, 2, 0, 0, 1, 1, 2, 3, 0, 1, 2, 3])
_SECOND = np.array([-1, -1, -1, 1, 2, 1, 2, 2, -1, 3, 3, 3, 3])
_FEATURES, _FEATURES_WITHOUT_B = 13, 8
_SERIES = np.array([1 / (math.factorial(k) * (k + 3)) for k in range(13, -1, -1)])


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
    if y.real * y.real + y.imag * y.imag > 0.25:
        r = 1 / t
        value = (power - 1) * r
        first = (log_z * power - value) * r
        return value, first, (log_z * log_z * power - 2 * first) * r
    second = 0j
    for coefficient in _SERIES:
        second = second * y + coefficient
    first = (power - y * second) * 0.5
    square = log_z * log_z
    return log_z * (power - y * first), square * first, square * log_z * second


@compiled
def _near_origin(alpha: float, log_z: complex) -> tuple[complex, complex, complex]:
    """g = Σ (log z)^k (1 + α + … + α^(k−2)) / k!, and two derivatives in α."""
    value = first = second = 0j
    power = log_z * log_z * 0.5
    c0, c1, c2 = 1.0, 0.0, 0.0
    for k in range(3, 15):
        value += c0 * power
        first += c1 * power
        second += c2 * power
        c0, c1, c2 = 1 + alpha * c0, c0 + alpha * c1, 2 * c1 + alpha * c2
        power *= log_z * (1 / k)
    return value, first, second


@compiled
def _term(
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
    power = complex_exp(alpha * log_z)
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
            g, _, _, g_u, _, lower, inverse = _term(jets[row + 1, 0], a, b, anchor, t, centred)
            rate = a + 2 * b * (anchor + t)
            value += weight * g
            slope += weight * rate * g_u
            curvature += weight * (lower * (rate * length)) * (inverse * (rate * length))
            curvature += 2 * weight * b * length * g_u * length
    return value, slope, curvature


@compiled
def chain_matrix(jets: Floats, count: int) -> Floats:
    """What each derivative of a term adds to each derivative of K in the `count` variables."""
    width = jets.shape[1]
    chain = np.zeros((_FEATURES * (len(jets) // 4), width))
    for index in range(len(chain)):
        base, feature = 2 + 4 * (index // _FEATURES), index % _FEATURES
        p, q = base + _FIRST[feature], base + _SECOND[feature]
        if q < base:
            for column in range(1, width):
                chain[index, column] = jets[p, column]
        elif width > 1 + count:
            column = 1 + count
            for i in range(1, count + 1):
                for j in range(1, i + 1):
                    chain[index, column] = jets[p, i] * jets[q, j]
                    if p != q:
                        chain[index, column] += jets[q, i] * jets[p, j]
                    column += 1
    return chain


@compiled
def relative_jet(
    jets: Floats,
    chain: Floats,
    count: int,
    anchor: float,
    t: complex,
    centred: bool,
    real: Floats,
    imaginary: Floats,
) -> complex:
    """Return the sum of the terms, and write the jet of e^K, divided by e^K, in two parts."""
    s, width, total = anchor + t, jets.shape[1], 0j
    linear = 0 if centred else 1
    for column in range(width):
        real[column] = s.real * jets[linear, column]
        imaginary[column] = s.imag * jets[linear, column]
    for row in range(2, len(jets), 4):
        w, b = jets[row, 0], jets[row + 3, 0]
        if w == 0:
            continue
        g, g_a, g_aa, g_u, g_ua, lower, inverse = _term(
            jets[row + 1, 0], jets[row + 2, 0], b, anchor, t, centred
        )
        total += w * g
        if width == 1:
            continue
        by_a, by_aa, by_alpha_a = g_u * s, w * (lower * s) * (inverse * s), w * g_ua * s
        features = (
            *(g, w * g_a, w * by_a, g_a, by_a, w * g_aa, by_alpha_a, by_aa),
            *(w * by_a * s, by_a * s, by_alpha_a * s, by_aa * s, by_aa * s * s),
        )
        first = _FEATURES * (row // 4)
        for index in range(_FEATURES_WITHOUT_B if b == 0 else _FEATURES):
            x, y = features[index].real, features[index].imag
            for column in range(width):
                real[column] += x * chain[first + index, column]
                imaginary[column] += y * chain[first + index, column]
    real[0], imaginary[0] = 1.0, 0.0
    if width > 1 + count:
        column = 1 + count
        for i in range(1, count + 1):
            for j in range(1, i + 1):
                real[column] += real[i] * real[j] - imaginary[i] * imaginary[j]
                imaginary[column] += real[i] * imaginary[j] + imaginary[i] * real[j]
                column += 1
    return total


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


@compiled
def characteristic_jets(jets: Floats, count: int, frequencies: Floats) -> Floats:
    """Jets of the characteristic function: all real parts, then all imaginary parts."""
    size, width = frequencies.size, jets.shape[1]
    chain, radius = chain_matrix(jets, count), drift_radius(jets)
    result = np.empty((2 * size, width))
    real, imaginary = np.empty(width), np.empty(width)
    for i in range(size):
        s, centred = 1j * frequencies[i], abs(frequencies[i]) <= radius
        terms = relative_jet(jets, chain, count, 0.0, s, centred, real, imaginary)
        value = complex_exp(terms + jets[0 if centred else 1, 0] * s)
        for column in range(width):
            result[i, column] = value.real * real[column] - value.imag * imaginary[column]
            result[size + i, column] = value.real * imaginary[column] + value.imag * real[column]
    return result
