"""Conditions on the empirical characteristic function, shared by GMM and CGMM."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from mcstudy.estimators._core.minimum_distance import Conditions
from mcstudy.estimators._core.problem import Problem
from mcstudy.numerics.exponentials import cos_and_sin
from mcstudy.numerics.jit import Floats, Integers
from mcstudy.numerics.least_squares import characteristic_model

_BLOCK = 1000  # values at a time, whose sines and cosines stay in the cache
_NEAR_ZERO = 3e-5  # a frequency at which sin(tx)/t is x, to well within sampling error


def _empirical(x: Floats, frequencies: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance of (cos tx, sin tx)."""
    total, products = np.zeros(2 * frequencies.size), np.zeros((2 * frequencies.size,) * 2)
    for first in range(0, x.size, _BLOCK):
        block = cos_and_sin(x[first : first + _BLOCK], frequencies)
        total += block.sum(axis=1)
        products += block @ block.T
    mean = total / x.size
    return mean, products / x.size - np.outer(mean, mean)


@lru_cache(maxsize=8)
def _product_rule(frequencies: tuple[float, ...]) -> tuple[Floats, Integers]:
    """The frequencies at which the covariance needs φ, and where its parts then stand.

    The places are in (Re φ, Im φ, −Re φ, −Im φ): for each of (cos tX, sin tX) that of its mean, and
    for each product of two, those of the terms at the sum and at the difference of its frequencies.
    """
    t, size = np.array(frequencies), len(frequencies)
    wanted = np.concatenate([t[None], t[:, None] + t, t[:, None] - t])
    distinct, inverse = np.unique(np.abs(wanted.ravel()), return_inverse=True)
    cos, negated = inverse.reshape(wanted.shape), 2 * distinct.size
    plus, minus = cos + distinct.size, cos + distinct.size + negated
    sin, minus_sin = np.where(wanted < 0, minus, plus), np.where(wanted < 0, plus, minus)
    sums, differences = slice(1, size + 1), slice(size + 1, None)
    blocks = [
        [cos[:1], sin[:1]],
        [cos[sums], sin[sums]],
        [sin[sums], cos[sums] + negated],
        [cos[differences], minus_sin[differences]],
        [sin[differences], cos[differences]],
    ]
    return distinct, np.block(blocks)


def _model_covariance(problem: Problem, point: Floats, frequencies: Floats) -> Floats:
    """The covariance of (cos tX, sin tX), from φ at the sums and differences."""
    distinct, places = _product_rule(tuple(frequencies.tolist()))
    values = problem.characteristic(distinct)(point, 0)[:, 0]
    parts, size = np.concatenate([values, -values])[places], 2 * frequencies.size
    return (parts[1 : size + 1] + parts[size + 1 :]) / 2 - parts[0, :, None] * parts[0]


def hermitian(covariance: Floats) -> Floats:
    """The real form of E[h h*], the complex kernel on positive frequencies alone."""
    size = len(covariance) // 2
    real = covariance[:size, :size] + covariance[size:, size:]
    imaginary = covariance[size:, :size] - covariance[:size, size:]
    return np.block([[real, -imaginary], [imaginary, real]])


def characteristic_conditions(
    problem: Problem,
    frequencies: Floats,
    masses: Floats,
    weights: Callable[[Floats], Floats],
    published: bool,
) -> Conditions:
    """Frequencies are per unit of the sample's scale, or as published per unit of the data.

    `masses` are the quadrature weights of the integrating measure.
    """
    root = np.sqrt(masses)
    roots = np.concatenate([root, root])
    if published:
        frequencies = frequencies * problem.scaling.scale
    if with_mean := not published and problem.exact and problem.chart.finite_variance:
        # sin(tx)/t near t = 0 is the mean, which rare huge jumps could otherwise carry anywhere.
        frequencies = np.concatenate([[_NEAR_ZERO], frequencies])
        roots = np.concatenate([[0.0], root, [1 / _NEAR_ZERO], root])
    observed, covariance = _empirical(problem.standardised(), frequencies)

    def exact_model(point: Floats, order: int) -> Floats:
        return characteristic_model(problem.exponent()(point, order), point.size, frequencies, True)

    model = exact_model if with_mean else problem.characteristic(frequencies)

    def weighted(kernel: Floats) -> Floats:
        return weights(kernel * (roots[:, None] * roots)) * roots

    def kernel_at(point: Floats) -> Floats:
        if not published:
            return _model_covariance(problem, point, frequencies)
        residual = observed - model(point, 0)[:, 0]
        return covariance + np.outer(residual, residual)

    def nulls(_: Floats, point: Floats) -> list[Floats]:
        return [_model_covariance(problem, point, frequencies)]

    first_weights = np.diag(roots) if published else weighted(covariance)
    return Conditions(
        observed,
        model,
        first_weights,
        kernel_at,
        weighted,
        lambda _: covariance,
        nulls=nulls,
        formula=lambda walled: (*problem.program("exponent", walled), frequencies, with_mean),
    )
