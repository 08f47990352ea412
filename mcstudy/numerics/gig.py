"""The generalised inverse Gaussian (GIG) clock W, and the normal mixtures over it.

W has a density proportional to W^(lam − 1)·exp(−(delta²/W + gamma²·W)/2). With w the mode of log W,
u = log(W/w) has one proportional to

    exp(−a·E(u) − b·E(−u)),   E(u) = eᵘ − 1 − u,   a = gamma²·w/2,   b = delta²/(2w).

Its integral, the *mass*, is the Bessel function 2·K_lam(delta·gamma) without its exponential
factors, which overflow and cancel at a large order or argument:

    2·K_v(z) = mass·exp(v·asinh(v/z) − √(v² + z²)).
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import cheb2poly

from mcstudy.numerics.exponent import cumulants_from_moments
from mcstudy.numerics.jit import Floats, compiled

_NEGLIGIBLE = 40.0  # in the exponent
_DEBYE = 1e5  # the curvature from which three terms of Debye's expansion are exact
_EXP = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
# The log mass is analytic for |Im log z| < π/2, so a unit panel of these is exact to rounding.
_NODES = 20
_ANGLES = np.pi * (np.arange(_NODES) + 0.5) / _NODES
_POINTS = np.cos(_ANGLES)
_TO_CHEBYSHEV = np.cos(np.outer(np.arange(_NODES), _ANGLES)) * 2 / _NODES
_TO_CHEBYSHEV[0] /= 2
_TO_POWERS = np.array(
    [np.pad(cheb2poly(row), (0, _NODES - 1 - k)) for k, row in enumerate(np.eye(_NODES))]
)
_SLOTS = 32  # panels kept at a time


@compiled
def _step(curvature: float) -> float:
    """At which the trapezoidal rule is exact to rounding."""
    return 1 / math.sqrt(19 + 2.1 * curvature)


@compiled
def _side(a: float, b: float, log_a: float, step: float) -> float:
    """The sum over the nodes u > 0."""
    total, u, growth, first = 0.0, 0.0, 0.0, math.expm1(step)
    for k in range(1, 100_000):
        u = k * step
        if u < 30:
            growth += first * (1 + growth)  # eᵘ − 1
            fall = a * (growth - u) + b * (u - growth / (1 + growth))
        else:  # a may have underflowed
            fall = math.exp(log_a + u) - a * (1 + u) + b * (u - 1 + math.exp(-u))
        if not fall < _NEGLIGIBLE:
            break
        total += math.exp(-fall)
    return total


@compiled
def log_mass(order: float, log_z: float) -> float:
    z, order = math.exp(log_z), abs(order)
    curvature = math.hypot(order, z)
    if curvature > _DEBYE:  # Debye's expansion, in which nothing cancels
        t, r = (order / curvature) ** 2, 1 / curvature
        series = r * ((5 * t - 3) / 24 + r * (81 + t * (385 * t - 462)) / 1152)
        log_curvature = log_z if z == math.inf else math.log(curvature)
        return (math.log(2 * math.pi) - log_curvature) / 2 + math.log1p(series)
    a, step = (curvature + order) / 2, _step(curvature)
    log_a = math.log(a) if order else log_z - math.log(2)
    log_b = 2 * log_z - math.log(4) - log_a
    b = z / a * z / 4 if a else 0.0
    return math.log(step * (1 + _side(a, b, log_a, step) + _side(b, a, log_b, step)))


@compiled
def _mode(lam: float, delta: float, gamma: float) -> float:
    """w, the root of gamma²·w − delta²/w = 2·lam."""
    z = delta * gamma
    curvature = math.sqrt(lam * lam + z * z) if 1e-150 < z < 1e150 else math.hypot(lam, z)
    return (curvature + lam) / gamma / gamma if lam > 0 else delta / (curvature - lam) * delta


@compiled
def _decay(x: float) -> float:
    """exp(−x) for 0 ≤ x < 700, to 1e-16 absolutely; unlike the C library's it compiles to SIMD."""
    halvings = np.rint(x * (1 / math.log(2)))
    r, c = halvings * math.log(2) - x, _EXP
    high = ((((c[0] * r + c[1]) * r + c[2]) * r + c[3]) * r + c[4]) * r + c[5]
    low = ((((((high * r + c[6]) * r + c[7]) * r + c[8]) * r + c[9]) * r + c[10]) * r + c[11]) * r
    return (low + 1) * np.int64((1023 - np.int64(halvings)) << 52).view(np.float64)


@compiled
def _panel_masses(order: float, low: int) -> Floats:
    """`log_mass` at the nodes of [low, low + 1], by one rule for them all."""
    a, b, totals = np.empty(_NODES), np.empty(_NODES), np.ones(_NODES)
    if low < -100 or math.hypot(order, math.exp(low + 1)) > _DEBYE:
        for j in range(_NODES):
            totals[j] = log_mass(order, low + (1 + _POINTS[j]) / 2)
        return totals
    step = _step(math.hypot(order, math.exp(low + 1)))
    for j in range(_NODES):
        square = math.exp(2 * low + 1 + _POINTS[j])
        a[j] = (math.sqrt(order * order + square) + abs(order)) / 2
        b[j] = square / (4 * a[j])
    for sign in (step, -step):
        for k in range(1, 100_000):
            u = k * sign
            growth = math.expm1(abs(u))
            up, down = growth - abs(u), abs(u) - growth / (1 + growth)
            up, down = (up, down) if u > 0 else (down, up)
            if not a[-1] * up + b[-1] * down < _NEGLIGIBLE:  # the last node has the widest law
                break
            for j in range(_NODES):
                totals[j] += _decay(min(a[j] * up + b[j] * down, 600.0))
    for j in range(_NODES):
        totals[j] = math.log(step * totals[j])
    return totals


@compiled
def _fill_panel(powers: Floats, order: float, low: int) -> None:
    """The log mass as a polynomial on [−1, 1]; its Chebyshev series falls fast enough for that."""
    values = _panel_masses(order, low)
    powers[:] = 0
    for k in range(_NODES):
        coefficient = 0.0
        for j in range(_NODES):
            coefficient += _TO_CHEBYSHEV[k, j] * (values[j] - values[0])
        for j in range(k + 1):
            powers[j] += coefficient * _TO_POWERS[k, j]
    powers[0] += values[0]


@compiled
def _log_densities(x: Floats, rows: Floats) -> Floats:
    """Of mu + beta·W + √W·B, for each row of (lam, alpha, beta, delta, mu).

    Given x, W is GIG(lam − 1/2, √(delta² + (x − mu)²), alpha). So the density is the joint one at
    that law's mode, times a ratio of masses; and no two large terms have opposite signs.
    """
    values = np.empty((len(rows), x.size))
    table, held = np.empty((_SLOTS, _NODES)), np.full((_SLOTS, 2), np.nan)
    modes, arguments = np.empty(x.size), np.empty(x.size)
    for r in np.argsort(rows[:, 0]):  # rows of one order share their panels
        lam, alpha, beta, delta, mu = rows[r]
        if not (abs(beta) < alpha < math.inf and 0 < delta < math.inf):
            values[r] = np.nan
            continue
        # In units of √w.
        gamma = math.sqrt(alpha - beta) * math.sqrt(alpha + beta)
        unit = math.sqrt(_mode(lam, delta * gamma, 1.0)) / gamma
        alpha, beta, gamma, delta = alpha * unit, beta * unit, gamma * unit, delta / unit
        a, b, order, per_unit = gamma * gamma / 2, delta * delta / 2, lam - 0.5, 1 / unit
        level = log_mass(lam, math.log(delta * gamma)) + math.log(math.sqrt(2 * math.pi) * unit)
        for i in range(x.size):
            y = (x[i] - mu) * per_unit
            q = math.sqrt(delta * delta + y * y)
            if not 1e-150 < q < 1e150:
                q = math.hypot(delta, y)
            modes[i], arguments[i] = _mode(order, q, alpha), alpha * q
        for i in range(x.size):
            w, log_z = modes[i], math.log(arguments[i])
            if not (math.isfinite(log_z) and w < math.inf):  # beyond floating point
                values[r, i] = -math.inf if log_z > 0 or w == math.inf else math.nan
                continue
            low = math.floor(log_z)
            slot = low & (_SLOTS - 1)
            if held[slot, 0] != order or held[slot, 1] != low:
                _fill_panel(table[slot], order, low)
                held[slot, 0], held[slot, 1] = order, low
            t, even, odd = 2 * (log_z - low) - 1, 0.0, 0.0
            for k in range(_NODES - 2, -1, -2):
                even, odd = even * (t * t) + table[slot, k], odd * (t * t) + table[slot, k + 1]
            u, inverse, gap = math.log(w), 1 / w, (x[i] - mu) * per_unit - beta * w
            fall = a * (w - 1 - u) + b * ((1 - w) * inverse + u) + gap * inverse * gap / 2
            values[r, i] = even + t * odd - level - u / 2 - fall
    return values


def log_density(x: Floats, **params: Floats | float) -> Floats:
    """The generalised hyperbolic one, at 1-D x; the parameters are numbers, or columns."""
    columns = [params[name] for name in ("lam", "alpha", "beta", "delta", "mu")]
    shape = np.broadcast(*columns).shape
    rows = np.empty((*shape, 5))
    for k, column in enumerate(columns):
        rows[..., k] = column
    values = _log_densities(np.array(x, dtype=float).ravel(), rows.reshape(-1, 5))
    return values.reshape(shape[:-1] + x.shape)


def clock_cumulants(lam: float, delta: float, gamma: float, count: int) -> list[float]:
    """The first cumulants of W, from its central moments by the trapezoidal rule."""
    w = _mode(lam, delta, gamma)
    a, b = gamma * w * gamma / 2, delta / w * delta / 2
    step = _step(a + b + 2 * count)

    def log_weights(u: Any) -> Any:
        return -a * (np.expm1(u) - u) - b * (np.expm1(-u) + u)

    def reach(sign: int, power: int) -> int:
        nodes = 16
        while log_weights(u := sign * nodes * step) + power * u > -2 * _NEGLIGIBLE:
            nodes += nodes // 8
        return nodes

    u = step * np.arange(-reach(-1, 0), reach(1, count) + 1)
    logs = log_weights(u)
    logs -= math.log(np.exp(logs).sum())
    mean = float(np.exp(logs) @ np.expm1(u))
    gaps = np.expm1(u) - mean
    with np.errstate(divide="ignore", over="ignore"):
        sizes = np.log(np.abs(gaps)) + math.log(w)
        central = [
            float(np.sign(gaps) ** k @ np.exp(logs + k * sizes)) for k in range(2, count + 1)
        ]
    return [w * (1 + mean), *cumulants_from_moments([0.0, *central])[1:]]


def mixture_cumulant(clock: list[float], beta: float) -> float:
    """Of beta·W + √W·B, of the order k, from W's first k: its cgf is W's at beta·s + s²/2."""
    k = len(clock)
    return 0.0 + sum(
        math.perm(k, k - j)
        * math.comb(j, k - j)
        / 2 ** (k - j)
        * beta ** (2 * j - k)
        * clock[j - 1]
        for j in range((k + 1) // 2, k + 1)
        if beta or 2 * j == k
    )
