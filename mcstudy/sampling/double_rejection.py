"""Devroye's double rejection, for alpha < 1. Exact, at a uniformly bounded cost.

In Zolotarev's representation a variate over its mean is ratio(u) · (1 + t)^(−power), where

    ratio(u) = sinc(αu)^α · sinc((1 − α)u)^(1 − α) / sinc u,   power = (1 − α)/α.

Given the angle u in (0, π), the density of t > −1 has its mode at 0 and is proportional to

    exp(−rate · (t + ((1 + t)^(−power) − 1)/power)),   rate = weight·ratio/α.

The first rejection draws u. The second draws t, under an envelope that is half normal below 0,
flat near 0 and exponential beyond. Working in t, no power 1/α can overflow. A test accepts when
an exponential variate exceeds a level; the excess is exponential again, and is the `spare` that
serves the second test.
"""

import math

import numpy as np

from mcstudy.numerics.jit import Floats, compiled
from mcstudy.sampling.sampler import NotApplicable, Sampler, Side

_HALF_NORMAL = math.sqrt(math.pi / 2)  # ∫ exp(−z²/2) dz over z > 0
_ROOT_PI = math.sqrt(math.pi)
# The tests multiply rounding errors by the intensity, and by 1/(1 − alpha).
_LARGEST_INTENSITY, _LARGEST_ALPHA = 1e10, 1 - 1e-10


@compiled
def _log_sinc(x: float) -> float:
    return math.log(math.sin(x) / x) if x > 0 else 0.0


@compiled
def _angle(alpha: float, weight: float, rng: np.random.Generator) -> tuple[float, float, float]:
    """For an accepted angle: Zolotarev's ratio, the envelope's tail mass, a spare exponential."""
    # The envelope of u is a body, half normal or flat, plus a pole at π.
    root = math.sqrt(weight)
    body_height = ((2 + _HALF_NORMAL) * math.sqrt(2) * root + 1) / math.pi
    pole_height = (2 + _HALF_NORMAL) * root * math.exp(-weight * math.pi**2 / 8) / _ROOT_PI
    body_mass = body_height * (_HALF_NORMAL / root if weight >= 1 else math.pi)
    while True:
        if rng.random() * (body_mass + 2 * pole_height * _ROOT_PI) >= body_mass:
            u = math.pi * (1 - rng.random() ** 2)
        else:
            u = abs(rng.standard_normal()) / root if weight >= 1 else math.pi * rng.random()
        if u >= math.pi:
            continue
        log_ratio = alpha * _log_sinc(alpha * u) + (1 - alpha) * _log_sinc((1 - alpha) * u)
        log_ratio -= _log_sinc(u)
        spread = math.exp(-log_ratio / 2) / root
        tail = -1 / math.expm1(-math.log1p(alpha * spread) / alpha)
        envelope = pole_height / math.sqrt(math.pi - u)
        envelope += body_height * (math.exp(-weight * u * u / 2) if weight >= 1 else 1.0)
        spare = rng.standard_exponential() - weight / (alpha * (1 - alpha)) * math.expm1(log_ratio)
        spare -= np.log(math.pi * envelope / ((1 + _HALF_NORMAL) / spread + tail))
        if spare >= 0:
            return math.exp(log_ratio), tail, spare


@compiled
def _draw(alpha: float, weight: float, size: int, rng: np.random.Generator) -> Floats:
    """Variates divided by their mean."""
    values, power, done = np.empty(size), (1 - alpha) / alpha, 0
    while done < size:
        ratio, tail, spare = _angle(alpha, weight, rng)
        rate = weight * ratio / alpha
        flat = math.sqrt(alpha / rate)  # the width of the flat part
        choice = rng.random() * ((1 + _HALF_NORMAL) * flat + tail / rate)
        # Propose t, and add to `spare` how far the log envelope there lies below its top.
        if choice < _HALF_NORMAL * flat:
            normal = rng.standard_normal()
            t, spare = -flat * abs(normal), spare + normal * normal / 2
        elif choice < (1 + _HALF_NORMAL) * flat:
            t = flat * rng.random()
        else:
            exponential = rng.standard_exponential()
            t, spare = flat + exponential * tail / rate, spare + exponential
        if t > -1:
            log_value = -power * math.log1p(t)
            if rate * (t + math.expm1(log_value) / power) <= spare:
                values[done] = ratio * math.exp(log_value)
                done += 1
    return values


def double_rejection(side: Side) -> Sampler:
    """A sampler of the sum of the side's jumps; at alpha = 0 that is NumPy's gamma."""
    if side.alpha == 0:
        return lambda size, rng: rng.standard_gamma(side.delta, size) / side.lam
    if not side.alpha < 1:
        raise NotApplicable("it needs alpha < 1")
    if side.intensity > _LARGEST_INTENSITY or side.alpha > _LARGEST_ALPHA:
        raise NotApplicable("rounding would spoil its acceptance test at these parameters")
    return lambda size, rng: _draw(side.alpha, side.weight, size, rng) * side.mean
