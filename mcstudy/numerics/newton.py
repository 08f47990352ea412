"""Trust-region Newton minimisation in a box.

At a point with the gradient g and the Hessian H, a step p minimises the quadratic model

    gᵀp + pᵀHp/2   subject to   |p| ≤ radius,   lower ≤ point + p ≤ upper.

The radius shrinks when the objective falls by much less than the model promised, and grows when
the model was good. H need not be positive definite. Start reading at `minimise`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcstudy.numerics.jets import GRADIENT, VALUE, unpack_hessian
from mcstudy.numerics.jit import Floats, compiled

Objective = Callable[[Floats], Floats]  # a point -> the second-order jet there

# Radii, in coordinates where a unit step is a large one.
_FIRST_RADIUS = 0.5
_MAX_RADIUS = 4.0  # on a flat ridge the model stays good, and the radius would grow without end
_MIN_RADIUS = 1e-10  # a model that fails even here is lost in the objective's noise
_SHRINK, _GROW = 3, 2  # the next radius is the last step's length, over or times these
# Shares of the promised decrease.
_POOR = 0.1  # a step that gains less shrinks the radius
_GOOD = 0.7  # a step that gains more lets it grow
_WORTH_CORRECTING = 0.25  # what a poor step and its correction must promise, for an evaluation

_ROUNDING = 1e-13  # of the objective, relative: no smaller decrease can be seen
_BOUNDARY_SLACK = 0.02  # a step whose square is this near to radius² is on the boundary
_SHIFT_STEPS = 50  # a guard only: Newton's method rises to the shift without overshooting
_TINY_SHIFT = 1e-300  # keeps 0/0 out of a flat direction


class Minimum(NamedTuple):
    """Where a search ended, and the objective's jet there."""

    point: Floats
    jet: Floats
    converged: bool
    evaluations: int

    @property
    def value(self) -> float:
        return float(self.jet[VALUE])


@compiled
def _ball_step(gradient: Floats, hessian: Floats, radius: float) -> Floats:
    """The minimum of the quadratic model within a ball, by the method of Moré and Sorensen.

    It is p = −(H + shift·I)⁻¹g, for the least shift ≥ 0 that makes the matrix positive definite
    and |p| ≤ radius. In the basis of H's eigenvectors the inverse is a division.
    """
    curvatures, vectors = np.linalg.eigh(hessian)
    size = curvatures.size
    along, step = np.zeros(size), np.zeros(size)
    for i in range(size):
        for j in range(size):
            along[i] += vectors[j, i] * gradient[j]
    lowest = min(curvatures[0], 0.0)
    shift = _TINY_SHIFT
    for i in range(size):
        curvatures[i] -= lowest
        shift = max(shift, abs(along[i]) / radius - curvatures[i])
    square = 0.0  # |p|²
    for _ in range(_SHIFT_STEPS):  # Newton's method on 1/|p| = 1/radius
        square, slope = 0.0, 0.0
        for i in range(size):
            step[i] = -along[i] / (curvatures[i] + shift)
            square += step[i] ** 2
            slope += step[i] ** 2 / (curvatures[i] + shift)
        if square <= (1 + _BOUNDARY_SLACK) * radius**2:
            break
        shift += square / slope * (math.sqrt(square) / radius - 1)
    if lowest < 0 and square < radius**2:  # the hard case: g has no part along the way down
        step[0] = math.copysign(math.sqrt(radius**2 - square + step[0] ** 2), step[0])
    result = np.zeros(size)
    for i in range(size):
        for j in range(size):
            result[j] += vectors[j, i] * step[i]
    return result


@compiled
def propose(
    point: Floats, jet: Floats, lower: Floats, upper: Floats, radius: float
) -> tuple[Floats, float, float]:
    """The next point, the decrease that the model predicts, and the step's length.

    A coordinate that reaches its bound stays there, and the others go on.
    """
    size = point.size
    hessian, gradient = unpack_hessian(jet, size), jet[GRADIENT : GRADIENT + size].copy()
    candidate, decrease, used = point.copy(), 0.0, 0.0
    free = [
        i
        for i in range(size)
        if not (point[i] <= lower[i] and gradient[i] > 0)
        and not (point[i] >= upper[i] and gradient[i] < 0)
    ]
    while free and used < (1 - _BOUNDARY_SLACK) * radius**2:
        # The best step in the free coordinates, within what is left of the radius.
        part, part_hessian = np.empty(len(free)), np.empty((len(free), len(free)))
        for a, i in enumerate(free):
            part[a] = gradient[i]
            for b, j in enumerate(free):
                part_hessian[a, b] = hessian[i, j]
        step = _ball_step(part, part_hessian, math.sqrt(radius**2 - used))
        # The share of it that stays in the box, and the coordinate that blocks the rest.
        share, blocked = 1.0, -1
        for a, i in enumerate(free):
            room = (upper[i] if step[a] > 0 else lower[i]) - candidate[i]
            if abs(room) < share * abs(step[a]):
                share, blocked = abs(room / step[a]), a
        # Go that far, and move the model along.
        for a, i in enumerate(free):
            move = share * step[a]
            decrease -= move * (gradient[i] + hessian[i, i] * move / 2)
            used += move * move
            candidate[i] = min(max(candidate[i] + move, lower[i]), upper[i])
            for j in range(size):
                gradient[j] += hessian[j, i] * move
        if blocked < 0:
            break
        i = free.pop(blocked)
        candidate[i] = upper[i] if step[blocked] > 0 else lower[i]
    return candidate, decrease, math.sqrt(used)


def _usable(jet: Floats) -> bool:
    return bool(np.isfinite(jet).all())


def _gain(jet: Floats, candidate_jet: Floats) -> float:
    return jet[VALUE] - candidate_jet[VALUE] if _usable(candidate_jet) else -np.inf


def _next_radius(radius: float, length: float, gain: float, promised: float) -> float:
    if gain < _POOR * promised or not gain > 0:
        return length / _SHRINK
    if gain > _GOOD * promised:
        return min(max(radius, _GROW * length), _MAX_RADIUS)
    return radius


def minimise(
    objective: Objective,
    start: Floats,
    lower: Floats,
    upper: Floats,
    tolerance: float,
    halt: Callable[[Floats], bool] | None = None,
    limit: int = 1000,
) -> Minimum:
    """Descend until the quadratic model promises less than `tolerance` within a unit step.

    Coordinates should be scaled so that a unit step is a large one. `halt` sees each accepted
    point, and may end the search there. After `limit` evaluations it has not converged.
    """
    point, jet, radius, evaluations = start, objective(start), _FIRST_RADIUS, 1
    if not _usable(jet):
        return Minimum(point, np.full_like(jet, np.inf), False, evaluations)
    halted = halt is not None and halt(point)
    while not halted and evaluations < limit and radius > _MIN_RADIUS:
        candidate, promised, length = propose(point, jet, lower, upper, radius)
        enough = tolerance + _ROUNDING * abs(jet[VALUE])
        if promised < enough and propose(point, jet, lower, upper, 1.0)[1] < enough:
            return Minimum(point, jet, True, evaluations)
        candidate_jet = objective(candidate)
        evaluations += 1
        gain = _gain(jet, candidate_jet)
        if -np.inf < gain < _POOR * promised:
            # In a curved valley a good step lands on the wall: return to the floor, then judge.
            second, recovery, _ = propose(candidate, candidate_jet, lower, upper, length / 2)
            if gain + recovery > _WORTH_CORRECTING * promised:
                second_jet = objective(second)
                evaluations += 1
                if _gain(candidate_jet, second_jet) > 0:
                    candidate, candidate_jet, gain = second, second_jet, _gain(jet, second_jet)
        radius = _next_radius(radius, length, gain, promised)
        if gain > 0:
            point, jet = candidate, candidate_jet
            halted = halt is not None and halt(point)
    return Minimum(point, jet, False, evaluations)
