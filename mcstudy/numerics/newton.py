"""Trust-region Newton minimisation in a box."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcstudy.numerics.jets import unpack_hessian
from mcstudy.numerics.jit import Floats, compiled

Objective = Callable[[Floats], Floats]  # a point -> the second-order jet there
_MAX_RADIUS = 4.0


class Minimum(NamedTuple):
    point: Floats
    jet: Floats
    converged: bool
    evaluations: int

    @property
    def value(self) -> float:
        return float(self.jet[0])


@compiled
def _ball_step(gradient: Floats, hessian: Floats, radius: float) -> Floats:
    """The minimum of the quadratic model within a ball (Moré and Sorensen 1983)."""
    values, vectors = np.linalg.eigh(hessian)
    size = values.size
    along, step = np.zeros(size), np.zeros(size)
    for i in range(size):
        for j in range(size):
            along[i] += vectors[j, i] * gradient[j]
    lowest = min(values[0], 0.0)
    shift = 1e-300
    for i in range(size):
        values[i] -= lowest
        shift = max(shift, abs(along[i]) / radius - values[i])
    length = 0.0
    for _ in range(50):
        length, slope = 0.0, 0.0
        for i in range(size):
            step[i] = -along[i] / (values[i] + shift)
            length += step[i] ** 2
            slope += step[i] ** 2 / (values[i] + shift)
        if length <= 1.02 * radius**2:
            break
        shift += length / slope * (math.sqrt(length) / radius - 1)
    if lowest < 0 and length < radius**2:  # the gradient has no part along the way down
        step[0] = math.copysign(math.sqrt(radius**2 - length + step[0] ** 2), step[0])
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
    hessian, gradient = unpack_hessian(jet, size), jet[1 : 1 + size].copy()
    trial, decrease, used = point.copy(), 0.0, 0.0
    free = [
        i
        for i in range(size)
        if not (point[i] <= lower[i] and gradient[i] > 0)
        and not (point[i] >= upper[i] and gradient[i] < 0)
    ]
    while free and used < 0.98 * radius**2:
        part, part_hessian = np.empty(len(free)), np.empty((len(free), len(free)))
        for a, i in enumerate(free):
            part[a] = gradient[i]
            for b, j in enumerate(free):
                part_hessian[a, b] = hessian[i, j]
        step = _ball_step(part, part_hessian, math.sqrt(radius**2 - used))
        share, blocked = 1.0, -1
        for a, i in enumerate(free):
            room = (upper[i] if step[a] > 0 else lower[i]) - trial[i]
            if abs(room) < share * abs(step[a]):
                share, blocked = abs(room / step[a]), a
        for a, i in enumerate(free):
            move = share * step[a]
            decrease -= move * (gradient[i] + hessian[i, i] * move / 2)
            used += move * move
            trial[i] = min(max(trial[i] + move, lower[i]), upper[i])
            for j in range(size):
                gradient[j] += hessian[j, i] * move
        if blocked < 0:
            break
        i = free.pop(blocked)
        trial[i] = upper[i] if step[blocked] > 0 else lower[i]
    return trial, decrease, math.sqrt(used)


def _usable(jet: Floats) -> bool:
    return bool(np.isfinite(jet).all())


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
    point, jet, radius, evaluations = start, objective(start), 0.5, 1
    if not _usable(jet):
        return Minimum(point, np.full_like(jet, np.inf), False, evaluations)
    halted = halt is not None and halt(point)
    while not halted and evaluations < limit and radius > 1e-10:
        trial, promised, length = propose(point, jet, lower, upper, radius)
        enough = tolerance + 1e-13 * abs(jet[0])
        if promised < enough and propose(point, jet, lower, upper, 1.0)[1] < enough:
            return Minimum(point, jet, True, evaluations)
        trial_jet = objective(trial)
        evaluations += 1
        gain = jet[0] - trial_jet[0] if _usable(trial_jet) else -np.inf
        if -np.inf < gain < 0.1 * promised:
            # In a curved valley a good step lands on the wall: return to the floor, then judge.
            second, recovery, _ = propose(trial, trial_jet, lower, upper, length / 2)
            if gain + recovery > 0.25 * promised:
                second_jet = objective(second)
                evaluations += 1
                if _usable(second_jet) and second_jet[0] < trial_jet[0]:
                    trial, trial_jet, gain = second, second_jet, jet[0] - second_jet[0]
        if gain < 0.1 * promised or not gain > 0:
            radius = length / 3
        elif gain > 0.7 * promised:
            radius = min(max(radius, 2 * length), _MAX_RADIUS)
        if gain > 0:
            point, jet = trial, trial_jet
            halted = halt is not None and halt(point)
    return Minimum(point, jet, False, evaluations)
