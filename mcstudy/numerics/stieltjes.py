"""Exponents of completely monotone Lévy densities: K(z) = z² ∫ w(s) / (1 − zs) ds over (0, 1).

The weight w is positive and has no pole at alpha = 1, so nothing cancels. The trapezoidal rule in
v = logit s converges geometrically, at a rate set by the angle between z − 1 and the cut [1, ∞).
Beyond the poles of all the points, v is stretched double-exponentially.

`power_mixture` is the integral in the weight of KR's tempering, a mixture over a power law.
"""

import math
from collections.abc import Callable

import numpy as np

from mcstudy.numerics.jit import Complexes, Floats, compiled, vectorised

_DIGITS = 37.0  # e^−37 is below rounding
_MARGIN = 2.5  # in v, from the outermost pole to the start of the stretch
_NARROWEST = 1e-3  # radians from the cut; the number of nodes is inversely proportional
_NEAREST = 1e-17  # to z = 1, where K is continuous


@compiled
def _extent(z: Complexes) -> tuple[float, float, float]:
    """The least and greatest |1 − z|, taking in z = 0, and the least angle from the cut."""
    near, far, slope = 1.0, 1.0, 0.0
    for point in z:
        x, y = point.real - 1, abs(point.imag)
        size = max(abs(x), y)
        if size < near:
            near = size
        if far < size < math.inf:
            far = size
        if x > slope * y:
            slope = x / y
    return max(near, _NEAREST), far, math.atan2(1.0, slope)


@compiled
def _nodes(low: float, high: float, step: float, decay: float) -> tuple[Floats, Floats, Floats]:
    """log s, log(1 − s), and the rule's weights in v, which is stretched outside (low, high)."""
    first = math.floor((low - math.log(_DIGITS / decay)) / step)
    count = math.ceil((high + math.log(_DIGITS)) / step) - first + 1
    log_s, log_rest, widths = np.empty(count), np.empty(count), np.empty(count)
    for j in range(count):
        u = (first + j) * step
        left, right = math.exp(low - u), math.exp(u - high)
        v = u - left + right
        shared = math.log1p(math.exp(-abs(v)))
        log_s[j], log_rest[j] = min(v, 0.0) - shared, min(-v, 0.0) - shared
        widths[j] = step * (1 + left + right)
    return log_s, log_rest, widths


@vectorised
def _sum(
    x: float, y: float, unit: float, s: Floats, rest: Floats, weights: Floats
) -> tuple[float, float]:
    real, imag = 0.0, 0.0
    for j in range(s.size):
        a, b = rest[j] * unit + x * s[j], y * s[j]
        share = weights[j] / (a * a + b * b + 1e-300)
        real += share * a
        imag += share * b
    return real, imag


@compiled
def _sums(z: Complexes, s: Floats, rest: Floats, weights: Floats) -> Complexes:
    values = np.empty_like(z)
    for i in range(z.size):
        unit = 1 / max(1.0, abs(z[i].real), abs(z[i].imag))  # keeps the squares in range
        real, imag = _sum((1 - z[i].real) * unit, z[i].imag * unit, unit, s, rest, weights)
        values[i] = z[i] * (z[i] * unit * complex(real, imag))
    return values


def stieltjes_exponent(
    z: Complexes, weight: Callable[[Floats, Floats], Floats], decay: float, edge: float = 1.0
) -> Complexes:
    """K(z) off the cut, to about 1e-14.

    `weight(log s, log(1 − s))` is s(1 − s)·w(s). It falls as s^decay at 0, and is a plain power of
    1 − s within `edge` of 1.
    """
    near, far, angle = _extent(z)
    if angle < _NARROWEST:
        raise ValueError("the exponent is not defined on its cut, where E exp(sX) is infinite")
    low, high = -math.log(far) - _MARGIN, _MARGIN - math.log(min(near, edge))
    log_s, log_rest, widths = _nodes(low, high, 2 * math.pi * min(angle, 1.4) / _DIGITS, decay)
    return _sums(z, np.exp(log_s), np.exp(log_rest), widths * weight(log_s, log_rest))


# W(s) = ∫ y^(p − 1) (y − s)^alpha dy over (s, 1), for p > −alpha.
#
# It is an incomplete beta function with a negative parameter, which SciPy does not have.

_TERMS = 56  # of a series in s ≤ 1/2
_LOG_HALF = -math.log(2)


@compiled
def _near_one(log_s: float, log_rest: float, alpha: float, p: float) -> float:
    rest, term, total, k = math.exp(log_rest), 1.0, 1.0, 0
    if p * log_s < -42:  # by parts from y = 1; the least term is about s^p
        while abs(term) > 1e-17 and k - alpha < (p + k + 1) * rest:
            term *= (k - alpha) / ((p + k + 1) * rest)
            total += term
            k += 1
        return total * math.exp(alpha * log_rest) / p
    while term > 1e-17 * total:  # 2F1(alpha + 1 + p, alpha + 1; alpha + 2; 1 − s)
        term *= rest * (alpha + 1 + p + k) * (alpha + 1 + k) / ((alpha + 2 + k) * (k + 1))
        total += term
        k += 1
    return total * math.exp((alpha + 1) * log_rest + (p + alpha) * log_s) / (alpha + 1)


@compiled
def _polynomial(coefficients: Floats, log_s: float) -> float:
    s, total = math.exp(log_s), 0.0
    for k in range(min(_TERMS - 1, int(-39 / log_s)), -1, -1):
        total = total * s + coefficients[k]
    return total


@compiled
def power_mixture(log_s: Floats, log_rest: Floats, alpha: float, p: float) -> Floats:
    """W from log s and log(1 − s).

    With q = p + alpha, qW − sW′ = (1 − s)^alpha. Below s = 1/2 that is solved term by term of the
    binomial series; the power nearest to q is kept apart, as it resonates with s^q.
    """
    q = p + alpha
    coefficients, binomial, resonant, gap = np.zeros(_TERMS), 1.0, 0.0, 0.0
    for k in range(_TERMS):
        if -0.5 <= q - k < 0.5:
            resonant, gap = binomial * 0.5**k, q - k
        else:
            coefficients[k] = binomial / (q - k)
        binomial *= (k - alpha) / (k + 1)
    free = _near_one(_LOG_HALF, _LOG_HALF, alpha, p) - _polynomial(coefficients, _LOG_HALF)
    values = np.empty_like(log_s)
    for j in range(log_s.size):
        depth = _LOG_HALF - log_s[j]
        if depth < 0:
            values[j] = _near_one(log_s[j], log_rest[j], alpha, p)
            continue
        growth = -math.expm1(-abs(gap) * depth) / abs(gap) if gap else depth
        values[j] = (
            _polynomial(coefficients, log_s[j])
            + free * math.exp(-q * depth)
            + resonant * growth * math.exp((max(gap, 0.0) - q) * depth)
        )
    return values
