"""One side of a tempered stable law: Lévy density delta · exp(−lam·x) / x^(1+alpha), x > 0."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mcstudy.numerics.exponent import Term
from mcstudy.numerics.formula import Scalar, exp, log, log_gamma, sqrt
from mcstudy.sampling.sampler import Sampler, Side


def side_term(alpha: Scalar, delta: Scalar, lam: Scalar, sign: float = 1.0) -> Term:
    return Term(delta * exp(log_gamma(2 - alpha) + alpha * log(lam)), alpha, sign / lam)


def unit_variance(alpha: Scalar, lam: Scalar) -> Scalar:
    """The side's variance at delta = 1."""
    return exp(log_gamma(2 - alpha) + (alpha - 2) * log(lam))


def jump_factor(alpha: Scalar) -> Scalar:
    """lam times the jumps' size, which is √(fourth cumulant / variance)."""
    return sqrt((2 - alpha) * (3 - alpha))


def rescaled(law: Any, a: float, b: float) -> Any:
    """The law of aX + b, for a law with upward jumps alone; None if its family lacks that."""
    if a < 0 or b != 0:
        return None
    return replace(law, delta=law.delta * a**law.alpha, lam=law.lam / a)


def centred(sampler: Callable[[Side], Sampler], side: Side) -> Sampler:
    """From a sampler of the sum of the jumps, one with mean 0."""
    draw = sampler(side)
    return lambda size, rng: draw(size, rng) - side.mean
