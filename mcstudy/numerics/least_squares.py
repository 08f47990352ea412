"""A weighted distance |R (m − g)|² / 2: its second-order jet, and a search along its valleys.

With the residuals r = R (m − g) and their slopes J = RG, its gradient is Jᵀr and its Hessian is

    JᵀJ + Σ rₖ ∇²rₖ.

A distance is held as that jet, and then the jet of Jᵢᵀr, with J held still, for each variable i.
Those serve to bend the steps of `descend`.
"""

import math
import operator
from collections.abc import Sequence
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from mcstudy.numerics.contour.derivatives import characteristic_jets
from mcstudy.numerics.exponent import MEAN
from mcstudy.numerics.jets import GRADIENT, VALUE, Slots, run_program
from mcstudy.numerics.jit import ZERO, Floats, compiled
from mcstudy.numerics.optimiser import (
    _FIRST_RADIUS,
    _MIN_RADIUS,
    _POOR,
    _ROUNDING,
    _WORTH_CORRECTING,
    Minimum,
    Objective,
    _finite_value,
    _next_radius,
    _propose,
)


@compiled
def distance(model: Floats, observed: Floats, weights: Floats, count: int) -> Floats:
    """From the second-order jets of m, which are the first rows of `model`."""
    differences = np.empty((observed.size, 1 + count))  # m − g, then G
    weighted, pulls = np.empty((len(weights), 1 + count)), np.empty((1 + count, observed.size))
    width, pull = model.shape[1], np.empty(observed.size)
    jet = np.empty((1 + count) * width)
    for k in range(observed.size):
        for j in range(1 + count):
            differences[k, j] = model[k, j]
        differences[k, VALUE] -= observed[k]
        pull[k] = 0.0
    np.dot(weights, differences, weighted)  # the residuals, then RG
    np.dot(weighted.T, weights, pulls)
    np.dot(pulls, model[: observed.size], jet.reshape(1 + count, width))
    for column in range(width):  # the first jet is summed afresh, with a symmetric JᵀJ
        jet[column] = 0.0
    for r in range(len(weights)):
        residual = weighted[r, VALUE]
        jet[VALUE] += residual * residual / 2
        for k in range(observed.size):
            pull[k] += weights[r, k] * residual
    column = GRADIENT + count
    for i in range(GRADIENT, GRADIENT + count):
        for j in range(GRADIENT, i + 1):
            total = 0.0
            for r in range(len(weights)):
                total += weighted[r, i] * weighted[r, j]
            jet[column] = total
            column += 1
    for k in range(observed.size):
        force = pull[k]
        for column in range(width - GRADIENT):
            jet[GRADIENT + column] += force * model[k, GRADIENT + column]
    return jet


@compiled
def add_wall(jet: Floats, row: Floats, limit: float, steepness: float, count: int) -> None:
    """Add steepness · (f − limit)² / 2 where f, whose jet is `row`, exceeds the limit."""
    excess = row[VALUE] - limit
    if excess <= 0:
        return
    jet[VALUE] += steepness * excess * excess / 2
    for column in range(GRADIENT, row.size):
        jet[column] += steepness * excess * row[column]
    column = GRADIENT + count
    for i in range(GRADIENT, GRADIENT + count):
        for j in range(GRADIENT, i + 1):
            jet[column] += steepness * row[i] * row[j]
            column += 1
        for entry in range(GRADIENT, row.size):
            jet[i * row.size + entry] += steepness * row[i] * row[entry]


class Program(NamedTuple):
    """A distance whose m comes from a recorded formula: see `run_program`."""

    steps: Slots
    outputs: Slots  # if `limit` is finite, the last meets the wall
    constants: Floats
    frequencies: Floats  # if there are any, the formula is an exponent: see `characteristic_model`
    with_mean: bool
    observed: Floats
    weights: Floats
    limit: float
    steepness: float


@compiled
def formula_distance(program: Program, point: Floats) -> Floats:
    rows = run_program(program.steps, program.outputs, program.constants, point, ZERO + 2)
    model = rows[: len(rows) - (program.limit < math.inf)]
    if program.frequencies.size:
        model = characteristic_model(model, point.size, program.frequencies, program.with_mean)
    jet = distance(model, program.observed, program.weights, point.size)
    if program.limit < math.inf:
        add_wall(jet, rows[-1], program.limit, program.steepness, point.size)
    return jet


@compiled
def characteristic_model(jets: Floats, count: int, frequencies: Floats, with_mean: bool) -> Floats:
    """The cf, perhaps with t times the exact mean in place of the sine at the first frequency t."""
    model = characteristic_jets(jets, count, frequencies)
    for column in range(jets.shape[1] if with_mean else 0):
        model[frequencies.size, column] = frequencies[0] * jets[MEAN, column]
    return model


# In a narrow, curved valley a straight step soon meets the side, and a point a little off the floor
# has a Hessian that says more of the side than of the valley. So a step is bent to keep the stiff
# residuals as they are (geodesic acceleration), and the Hessian takes the residuals that are left
# on the floor. At a minimum that is the exact Hessian.

_TINY = 1e-300  # keeps 0/0 out of a flat direction
_BENDS = 3  # a bend changes the step whose curvature it makes up for, so it is repeated
_SETTLED = 0.01  # a promised decrease, from which the steps are bent
_JOINED = 0.1  # the distance from a known minimum at which a descent ends


@compiled
def _near(goals: Floats, point: Floats) -> int:
    """The row of a goal that the point has reached, or −1."""
    for k in range(len(goals)):
        square = 0.0
        for i in range(point.size):
            square += (goals[k, i] - point[i]) ** 2
        if square < _JOINED**2:
            return k
    return -1


@compiled
def _across(jets: Floats, force: Floats, point: Floats, lower: Floats, upper: Floats) -> None:
    """Overwrite `force` with (JᵀJ + d·I)⁻¹ times it, in the variables that are off the bounds.

    d is the distance: a direction is across the valley if a unit step would change that by much.
    """
    count, width = point.size, jets.size // (1 + point.size)
    matrix = np.empty((count, count))
    for i in range(count):
        for j in range(count):
            matrix[i, j] = jets[(1 + i) * width + GRADIENT + j]
        matrix[i, i] += jets[VALUE] + _TINY + _ROUNDING * matrix[i, i]
        if not lower[i] < point[i] < upper[i]:
            matrix[i, i] = math.inf
        for k in range(i):
            factor = matrix[i, k] / matrix[k, k]
            force[i] -= factor * force[k]
            for j in range(k + 1, count):
                matrix[i, j] -= factor * matrix[k, j]
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, count):
            force[i] -= matrix[i, j] * force[j]
        force[i] /= matrix[i, i]


@compiled
def _settle(jets: Floats, point: Floats, lower: Floats, upper: Floats, floor: Floats) -> float:
    """Give `jets` the floor's Hessian, and write its point. Returns the height above it."""
    count, width, height = point.size, jets.size // (1 + point.size), 0.0
    for i in range(count):
        floor[i] = jets[GRADIENT + i]
    _across(jets, floor, point, lower, upper)
    for i in range(count):
        height += floor[i] * jets[GRADIENT + i] / 2
        for column in range(GRADIENT + count, width):
            jets[column] -= floor[i] * jets[(1 + i) * width + column]
        floor[i] = min(max(point[i] - floor[i], lower[i]), upper[i])
    return height


@compiled
def _bend(
    jets: Floats, point: Floats, lower: Floats, upper: Floats, most: float, candidate: Floats
) -> None:
    """Move `candidate` by up to `most`, against the residuals' curvature on the way to it."""
    count, width = point.size, jets.size // (1 + point.size)
    bend, aim = np.empty(count), candidate.copy()
    for _ in range(_BENDS):
        for k in range(count):
            bend[k], column = 0.0, (1 + k) * width + GRADIENT + count
            for i in range(count):
                for j in range(i + 1):
                    product = (candidate[i] - point[i]) * (candidate[j] - point[j])
                    bend[k] += jets[column] * product * (0.5 if i == j else 1.0)
                    column += 1
        _across(jets, bend, candidate, lower, upper)
        share = most / max(math.sqrt(np.dot(bend, bend)), most)
        for k in range(count):
            candidate[k] = min(max(aim[k] - share * bend[k], lower[k]), upper[k])


@compiled
def _descend(
    objective: Any,
    start: Floats,
    lower: Floats,
    upper: Floats,
    tolerance: float,
    limit: int,
    straight: int,
    goals: Floats,
) -> tuple[Floats, Floats, bool, int, int]:
    """With the fields of a `Minimum` comes the row of the goal that was reached, or −1."""
    point, jets, evaluations, radius = start, formula_distance(objective, start), 1, _FIRST_RADIUS
    value, bent, floor = _finite_value(jets), False, np.empty(start.size)
    while evaluations < limit and radius > _MIN_RADIUS and value < math.inf:
        goal = _near(goals, point)
        if goal >= 0:
            return point, jets, False, evaluations, goal
        candidate = np.empty(start.size)
        promised, length = _propose(point, jets, lower, upper, radius, candidate)
        enough = _SETTLED if straight < limit and not bent else tolerance + _ROUNDING * value
        ended = promised < enough and _propose(point, jets, lower, upper, 1.0, floor)[0] < enough
        if straight < limit and not bent and (ended or evaluations >= straight):
            _settle(jets, point, lower, upper, floor)
            bent, radius = True, _FIRST_RADIUS
            continue
        if ended:
            return point, jets, True, evaluations, -1
        if bent:
            _bend(jets, point, lower, upper, length / 2, candidate)
        found, evaluations = formula_distance(objective, candidate), evaluations + 1
        height = _settle(found, candidate, lower, upper, floor) if bent else 0.0
        gain = value - _finite_value(found)
        if -math.inf < gain < _POOR * promised:  # on the side: return to the floor, then judge
            if not bent:
                height = _propose(candidate, found, lower, upper, length / 2, floor)[0]
            if gain + height > (_POOR if bent else _WORTH_CORRECTING) * promised:
                second = floor.copy()
                corrected, evaluations = formula_distance(objective, second), evaluations + 1
                if _finite_value(corrected) < found[VALUE]:
                    candidate, found, gain = second, corrected, value - corrected[VALUE]
                    if bent:
                        _settle(found, candidate, lower, upper, floor)
        radius = _next_radius(radius, length, gain, promised)
        if gain > 0:
            point, jets, value = candidate, found, found[VALUE]
    jets[VALUE] = value
    return point, jets, False, evaluations, -1


# The same code, not compiled, for an objective that is a Python function.
_descend_in_python = FunctionType(
    getattr(_descend, "py_func", _descend).__code__, globals() | {"formula_distance": operator.call}
)


def descend(
    objective: Objective | Program,
    start: Floats,
    lower: Floats,
    upper: Floats,
    tolerance: float,
    limit: int,
    straight: int,
    known: Sequence[Minimum] = (),
) -> Minimum:
    """As `optimiser.minimise`, for a distance. With a `Program`, all of it is one kernel.

    Its steps are those of `minimise`, which choose the basin, for `straight` evaluations or until
    they promise little; then they are bent. If `straight` is `limit`, they never are. A descent
    that comes near one of the `known` minima ends there.
    """
    goals = np.array([minimum.point for minimum in known]).reshape(-1, start.size)
    search = _descend_in_python if callable(objective) else _descend
    *found, goal = search(objective, start, lower, upper, tolerance, limit, straight, goals)
    return Minimum(*found) if goal < 0 else known[goal]
