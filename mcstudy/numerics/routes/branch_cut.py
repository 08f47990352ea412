"""The TAR(1) innovation as an integral along the branch cuts, after Bhootna and Kumar (2021).

Φ(s) = exp(c·(lam + rho·s)^α − c·(lam + s)^α) has cuts from −lam and from −lam/rho. Folding
the Bromwich line round them, with Φ taken just below the axis at s = −lam − w,

    f(x) = exp(−lam·x)/π · ∫ exp(−wx) · Im Φ dw   over w > 0,

and the survival function has 1/(lam + w) under the integral too. The second cut starts at
w = lam/rho − lam, so the integral is split there. Each part takes the tanh-sinh rule.
For α > 1/2, |Φ| grows along the cut, and at small x the integral cancels.
"""

import math

import numpy as np
from scipy.special import expit

from mcstudy.numerics.jit import Floats
from mcstudy.numerics.routes.approximation import EPSILON, Approximation

_REACH = 4.0  # of the tanh-sinh variable: with a small α, even w = 1e-30 counts
_LEVELS = 10
_BLOCK = 128


def branch_cut(
    rho: float, alpha: float, intensity: float, lam: float, x: Floats, tail: bool
) -> Approximation:
    """The density at x > 0, or with `tail` the survival function."""
    cosine, sine = math.cos(math.pi * alpha), math.sin(math.pi * alpha)
    gap = lam * (1 - rho)
    at_origin = intensity * gap**alpha

    def exponent(w: Floats, at: Floats) -> tuple[Floats, Floats]:
        """The real and imaginary parts of log Φ − wx, less its value at w = 0."""
        base = gap - rho * w
        first, second = intensity * w**alpha, intensity * np.abs(base) ** alpha
        turned = first - np.where(base < 0, second, 0)
        return np.where(base < 0, 0, second) - at_origin - cosine * turned - w * at, sine * turned

    def sums(at: Floats, low: Floats, high: Floats, v: Floats) -> Floats:
        """The rule's sum over the nodes v, its rounding error, and the part too fast for them."""
        share = expit(math.pi * np.sinh(v))
        weights = math.pi * np.cosh(v) * share * expit(-math.pi * np.sinh(v))
        w = low[:, None] + (high - low)[:, None] * share
        real, phase = exponent(w, at[:, None])
        size = np.exp(real) / (lam + w if tail else 1)
        lost = 4 + at_origin + intensity * w**alpha + w * at[:, None]
        rounding = EPSILON * size * lost * np.minimum(np.abs(phase), 1)
        # Two steps can alias an oscillation alike, so their agreement alone proves nothing.
        unresolved = size * (np.abs(np.gradient(phase, axis=1)) > math.pi)
        return (high - low) * (np.array([size * np.sin(phase), rounding, unresolved]) @ weights)

    def integral(at: Floats, low: Floats, high: Floats) -> Floats:
        """Values and errors. The step is halved for each point until its value settles."""
        step, active = _REACH / 8, np.flatnonzero(high > low)
        totals, change = np.zeros((2, at.size)), np.zeros(at.size)
        for level in range(_LEVELS):
            v = np.linspace(-_REACH, _REACH, (16 << level) + 1)
            v = v[1::2] if level else v  # the others are in the sum already
            before = totals[:, active]
            added = step * sums(at[active], low[active], high[active], v)
            totals[:, active] = before / 2 + added[:2]
            value, rounding = totals[:, active]
            change[active] = np.abs(value - before[0]) + 2 * added[2]
            if level > 1:
                active = active[change[active] > 1e-13 * np.abs(value) + rounding]
            if not active.size:
                break
            step /= 2
        return np.array([totals[0], totals[1] + change])

    results = np.zeros((2, x.size))
    with np.errstate(over="ignore", invalid="ignore"):  # an overflow ends as an error of inf or NaN
        end = 45 / x
        for _ in range(64):
            if not (short := exponent(end, x)[0] > -44).any():
                break
            end[short] *= 1.5
        split = np.minimum(end, gap / rho if rho else np.inf)
        # What the rule leaves out at the two ends, which matters where the integral cancels.
        left_out = split * expit(-math.pi * math.sinh(_REACH)) + np.exp(exponent(end, x)[0]) / x
        results[1] = np.where(short, np.inf, left_out / (lam if tail else 1))
        for first in range(0, x.size, _BLOCK):
            part = slice(first, first + _BLOCK)
            results[:, part] += integral(x[part], np.zeros_like(x[part]), split[part])
            results[:, part] += integral(x[part], split[part], end[part])
        return Approximation(results[0], results[1], at_origin - lam * x - math.log(math.pi))
