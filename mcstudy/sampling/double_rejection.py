"""Devroye's (2009) double rejection, for alpha < 1. Exact, at a uniformly bounded cost.

Zolotarev's angle U is drawn first, then the variable X that goes with it, here as the
relative distance t from its mode, so that no power 1/alpha can overflow.
"""

import math

import numpy as np

from mcstudy.numerics.jit import Floats, compiled
from mcstudy.sampling.sampler import NotApplicable, Sampler
from mcstudy.sampling.side import Side

_HALF_NORMAL = math.sqrt(math.pi / 2)


@compiled
def _log_sinc(x: float) -> float:
    return math.log(math.sin(x) / x) if x > 0 else 0.0


@compiled
def _angle(alpha: float, weight: float, rng: np.random.Generator) -> tuple[float, float, float]:
    """For an accepted angle: Zolotarev's ratio, the envelope's tail mass, a spare exponential."""
    root = math.sqrt(weight)
    xi = ((2 + _HALF_NORMAL) * math.sqrt(2) * root + 1) / math.pi
    psi = (2 + _HALF_NORMAL) * root * math.exp(-weight * math.pi**2 / 8) / math.sqrt(math.pi)
    body = xi * (_HALF_NORMAL / root if weight >= 1 else math.pi)
    while True:
        if rng.random() * (body + 2 * psi * math.sqrt(math.pi)) >= body:
            u = math.pi * (1 - rng.random() ** 2)
        else:
            u = abs(rng.standard_normal()) / root if weight >= 1 else math.pi * rng.random()
        if u >= math.pi:
            continue
        log_ratio = alpha * _log_sinc(alpha * u) + (1 - alpha) * _log_sinc((1 - alpha) * u)
        log_ratio -= _log_sinc(u)
        spread = math.exp(-log_ratio / 2) / root
        tail = -1 / math.expm1(-math.log1p(alpha * spread) / alpha)
        envelope = psi / math.sqrt(math.pi - u)
        envelope += xi * (math.exp(-weight * u * u / 2) if weight >= 1 else 1.0)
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
        flat = math.sqrt(alpha / rate)
        choice = rng.random() * ((1 + _HALF_NORMAL) * flat + tail / rate)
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
    if side.intensity > 1e10 or side.alpha > 1 - 1e-10:
        raise NotApplicable("rounding would spoil its acceptance test at these parameters")
    return lambda size, rng: _draw(side.alpha, side.weight, size, rng) * side.mean
