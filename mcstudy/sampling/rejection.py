"""Acceptance–rejection from the positive stable law, for alpha < 1. Exact.

A stable proposal V is kept with probability exp(−lam·V), on average exp(−intensity) (Massing 2023,
section 2.1). A sum of m pieces of delta/m has the same law, so m ≈ intensity makes the cost
linear in it: about e·intensity proposals a variate.
"""

import math

import numpy as np

from mcstudy.numerics.jit import Floats, compiled
from mcstudy.sampling.sampler import NotApplicable, Sampler, Side, require_affordable

_LOG_SPREAD = 40  # log(V^alpha / intensity) passes this less than once in 1e17 draws
_LOG_LARGEST = 700  # exp overflows at 709.8


@compiled
def _stable(alpha: float, intensity: float, rng: np.random.Generator) -> float:
    """V with E exp(−sV) = exp(−intensity · s^alpha), by Kanter's representation:

    V = sin(αu) · (intensity / sin u)^(1/α) · (sin((1 − α)u) / E)^((1 − α)/α),

    for u uniform on (0, π) and E standard exponential.
    """
    u = math.pi * (1 - rng.random())
    ratio = math.sin((1 - alpha) * u) / rng.standard_exponential()
    power = np.log(intensity / math.sin(u)) + (1 - alpha) * np.log(ratio)
    return math.sin(alpha * u) * math.exp(power / alpha)


@compiled
def _draw_untempered(alpha: float, intensity: float, size: int, rng: np.random.Generator) -> Floats:
    return np.array([_stable(alpha, intensity, rng) for _ in range(size)])


@compiled
def _draw(
    alpha: float, intensity: float, pieces: int, size: int, rng: np.random.Generator
) -> Floats:
    values = np.zeros(size)
    for i in range(size):
        accepted = 0
        while accepted < pieces:
            proposal = _stable(alpha, intensity, rng)
            if proposal < rng.standard_exponential():  # with probability exp(−proposal)
                values[i] += proposal
                accepted += 1
    return values


def rejection(side: Side) -> Sampler:
    """A sampler of the sum of the side's jumps."""
    if not 0 < side.alpha < 1:
        raise NotApplicable("it needs 0 < alpha < 1")
    require_affordable(1 + math.log(side.intensity))
    pieces = max(1, round(side.intensity))
    intensity = side.intensity / pieces
    return lambda size, rng: _draw(side.alpha, intensity, pieces, size, rng) / side.lam


def positive_stable(alpha: float, intensity: float) -> Sampler:
    """The proposals themselves: without tempering, none is rejected."""
    if (_LOG_SPREAD + abs(math.log(intensity))) / alpha > _LOG_LARGEST:
        raise NotApplicable("its values would overflow")
    return lambda size, rng: _draw_untempered(alpha, intensity, size, rng)
