"""Two-step minimum distance between sample statistics and their model values.

With statistics g of the sample, their values m(θ) under the law, and a weight matrix W = RᵀR,

    θ̂ minimises n |R (m(θ) − g)|²,    cov θ̂ = (GᵀWG)⁻¹ GᵀW S W G (GᵀWG)⁻¹ / n,

where G = ∂m/∂θ and S is the covariance of √n g. The first step's estimate gives the second its
weights, a regularised S⁻¹. GMM, CGMM, GMC and MSQ differ only in their `Conditions`. The sample
enters once, so a step of the search costs the same at any n.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcstudy.estimators._core.problem import Jets, Problem
from mcstudy.estimators._core.solution import Solution, best_minimum, conclude, required
from mcstudy.numerics.information import inverse_root
from mcstudy.numerics.jit import Floats, vectorised
from mcstudy.numerics.newton import Minimum, minimise

_TOLERANCE = 1e-9  # in n/2 times the distance, which is on the scale of a log-likelihood
_EVALUATIONS = 20_000  # they are cheap, and a valley toward a stable limit can be long
_STARTS = 4  # at most: the most promising of the family's
_CONFIRMED = 2  # starts that must reach the same minimum


class Conditions(NamedTuple):
    """All that a minimum-distance method has to say."""

    observed: Floats  # g, of the standardised sample
    model: Jets  # m, with its derivatives in the coordinates
    first_weights: Floats  # R, for the weight matrix RᵀR
    second_weights: Callable[[Floats], Floats]  # R, given the first estimate
    covariance: Callable[[Floats], Floats]  # of √n times the statistics, given the estimate
    false_minima: bool = False  # whether the first step has some that would spoil the weights


@vectorised
def _distance(model: Floats, observed: Floats, weights: Floats, count: int) -> Floats:
    """The jet of |R (model − observed)|² / 2."""
    jet, row = np.zeros(model.shape[1]), np.empty(1 + count)
    columns = np.empty((1 + count, observed.size))
    for k in range(observed.size):
        for j in range(1 + count):
            columns[j, k] = model[k, j]
        columns[0, k] -= observed[k]
    pull = np.zeros(observed.size)
    for r in range(len(weights)):
        for j in range(1 + count):
            total = 0.0
            for k in range(observed.size):
                total += weights[r, k] * columns[j, k]
            row[j] = total
        residual = row[0]
        for k in range(observed.size):
            pull[k] += weights[r, k] * residual
        jet[0] += residual * residual / 2
        column = 1 + count
        for i in range(1, count + 1):
            for j in range(1, i + 1):
                jet[column] += row[i] * row[j]
                column += 1
    for k in range(observed.size):
        for column in range(1, jet.size):
            jet[column] += pull[k] * model[k, column]
    return jet


def _descent(
    problem: Problem, conditions: Conditions, weights: Floats
) -> Callable[[Floats], Minimum]:
    count, scaled = len(problem.free), weights * np.sqrt(problem.n)
    if len(weights) < count:
        raise ValueError(
            f"the regularised weights keep {len(weights)} conditions, too few for {count} "
            "parameters: lower gamma, or use a larger sample"
        )

    def objective(point: Floats) -> Floats:
        return _distance(conditions.model(point, 2), conditions.observed, scaled, count)

    box = problem.lower, problem.upper
    return lambda start: minimise(objective, start, *box, _TOLERANCE, limit=_EVALUATIONS)


def _sandwich(
    problem: Problem, conditions: Conditions, weights: Floats, point: Floats
) -> tuple[Floats, bool]:
    """A root of (GᵀWG)⁻¹ GᵀW S W G (GᵀWG)⁻¹ / n, formed without squaring G."""
    slopes = weights @ conditions.model(point, 1)[:, 1:]
    if not np.isfinite(slopes).all():
        return np.full((point.size, point.size), np.nan), False
    bread, singular = inverse_root(slopes)
    directions = slopes @ bread
    directions /= np.maximum(np.linalg.norm(directions, axis=0), 1e-300)
    influence = directions.T @ weights
    values, vectors = np.linalg.eigh(influence @ conditions.covariance(point) @ influence.T)
    return bread @ (vectors * np.sqrt(np.maximum(values, 0) / problem.n)), singular


def two_step(problem: Problem, conditions: Conditions) -> Solution:
    """The estimate is confirmed from a second start. So is the first step's, where it has to be."""
    starts = problem.starts()[:_STARTS]

    def search(weights: Floats, starts: list[Floats], votes: int) -> Minimum:
        minima = map(_descent(problem, conditions, weights), starts)
        return required(best_minimum(minima, lambda _: votes))

    first = search(conditions.first_weights, starts, _CONFIRMED if conditions.false_minima else 1)
    weights = conditions.second_weights(first.point)
    second = search(weights, [first.point, *starts], _CONFIRMED)
    root, singular = _sandwich(problem, conditions, weights, second.point)
    return conclude(problem, second, root, singular, 2 * second.value)
