"""The TAR(1) innovation as an integral along the branch cuts, after Bhootna and Kumar (2021).

With the intensity c, the Laplace transform Φ(s) = exp(c·(lam + rho·s)^α − c·(lam + s)^α) has cuts
from −lam and from −lam/rho. Folding the Bromwich line round them, with Φ taken just below the
axis at s = −lam − w,

    f(x) = exp(−lam·x)/π · ∫ exp(−wx) · Im Φ dw   over w > 0,

and the survival function has 1/(lam + w) under the integral too. The second cut starts at
w = lam/rho − lam, so the integral is split there. Each part takes the tanh-sinh rule.
For α > 1/2, |Φ| grows along the cut, and at small x the integral cancels.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from mcstudy.numerics.jit import Floats
from mcstudy.numerics.routes.approximation import EPSILON, Approximation

_REACH = 4.0  # of the tanh-sinh variable: with a small α, even w = 1e-30 counts
_FIRST_STEPS = 16  # of the rule at level 0; each level halves the step
_FIRST_TRUSTED_LEVEL = 2  # coarser rules can agree by chance
_LEVELS = 10  # bounds the time; the last change then counts as error
_TOLERANCE = 1e-13  # of the relative change from one level to the next
_DECAY = 44  # the integral ends where the integrand has fallen by exp(−44) = 8e-20
_STRETCH, _MOST_STRETCHES = 1.5, 64  # the search for that end covers eleven decades
_BLOCK = 128  # points at a time, which bounds the memory


class _Integrand(NamedTuple):
    """exp(−wx)·Im Φ over |Φ| at w = 0; with `tail`, also over lam + w."""

    rho: float
    alpha: float
    intensity: float
    lam: float
    tail: bool

    @property
    def gap(self) -> float:
        """lam + rho·s at w = 0."""
        return self.lam * (1 - self.rho)

    @property
    def at_origin(self) -> float:
        """log Φ at w = 0."""
        return float(self.intensity * self.gap**self.alpha)

    def logarithm(self, w: Floats, x: Floats) -> tuple[Floats, Floats]:
        """The real and imaginary parts of log Φ − wx, less its value at w = 0."""
        cosine, sine = math.cos(math.pi * self.alpha), math.sin(math.pi * self.alpha)
        base = self.gap - self.rho * w  # negative on the second cut
        first, second = self.intensity * w**self.alpha, self.intensity * np.abs(base) ** self.alpha
        turned = first - np.where(base < 0, second, 0)
        real = np.where(base < 0, 0, second) - self.at_origin - cosine * turned - w * x
        return real, sine * turned


def _node_sums(integrand: _Integrand, x: Floats, low: Floats, high: Floats, v: Floats) -> Floats:
    """The rule's sum over the nodes v, its rounding error, and the part too fast for them."""
    share = expit(math.pi * np.sinh(v))
    weights = math.pi * np.cosh(v) * share * expit(-math.pi * np.sinh(v))
    w = low[:, None] + (high - low)[:, None] * share
    real, phase = integrand.logarithm(w, x[:, None])
    size = np.exp(real) / (integrand.lam + w if integrand.tail else 1)
    # Rounding in the logarithm's terms is a relative error of the integrand.
    lost = 4 + integrand.at_origin + integrand.intensity * w**integrand.alpha + w * x[:, None]
    rounding = EPSILON * size * lost * np.minimum(np.abs(phase), 1)
    # Two steps can alias an oscillation alike, so their agreement alone proves nothing.
    unresolved = size * (np.abs(np.gradient(phase, axis=1)) > math.pi)
    return (high - low) * (np.array([size * np.sin(phase), rounding, unresolved]) @ weights)


def _integral(integrand: _Integrand, x: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Values and errors. The step is halved for each point until its value settles."""
    step, active = 2 * _REACH / _FIRST_STEPS, np.flatnonzero(high > low)
    value, rounding, change = np.zeros((3, x.size))
    for level in range(_LEVELS):
        v = np.linspace(-_REACH, _REACH, (_FIRST_STEPS << level) + 1)
        v = v[1::2] if level else v  # the others are in the sum already
        sums = _node_sums(integrand, x[active], low[active], high[active], v)
        added, added_rounding, unresolved = step * sums
        before = value[active]
        value[active] = before / 2 + added
        rounding[active] = rounding[active] / 2 + added_rounding
        change[active] = np.abs(value[active] - before) + 2 * unresolved
        if level >= _FIRST_TRUSTED_LEVEL:
            active = active[change[active] > _TOLERANCE * np.abs(value[active]) + rounding[active]]
        if not active.size:
            break
        step /= 2
    return value, rounding + change


def _limits(integrand: _Integrand, x: Floats) -> tuple[Floats, Floats, Floats]:
    """The w at which the integral is split, the w at which it ends, and what that leaves out."""
    end = (_DECAY + 1) / x
    for _ in range(_MOST_STRETCHES):
        if not (short := integrand.logarithm(end, x)[0] > -_DECAY).any():
            break
        end[short] *= _STRETCH
    split = np.minimum(end, integrand.gap / integrand.rho if integrand.rho else np.inf)
    # The rule stops short of w = 0 too, which matters where the integral cancels.
    log_size, _ = integrand.logarithm(end, x)
    left_out = split * expit(-math.pi * math.sinh(_REACH)) + np.exp(log_size) / x
    return split, end, np.where(short, np.inf, left_out / (integrand.lam if integrand.tail else 1))


def branch_cut(
    rho: float, alpha: float, intensity: float, lam: float, x: Floats, tail: bool
) -> Approximation:
    """The density at x > 0, or with `tail` the survival function."""
    integrand, values = _Integrand(rho, alpha, intensity, lam, tail), np.zeros(x.size)
    with np.errstate(over="ignore", invalid="ignore"):  # an overflow ends as an error of inf or NaN
        split, end, errors = _limits(integrand, x)
        for first in range(0, x.size, _BLOCK):
            part = slice(first, first + _BLOCK)
            for low, high in ((np.zeros_like(x[part]), split[part]), (split[part], end[part])):
                value, error = _integral(integrand, x[part], low, high)
                values[part] += value
                errors[part] += error
        return Approximation(values, errors, integrand.at_origin - lam * x - math.log(math.pi))
