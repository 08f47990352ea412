"""The second-order jet of a weighted distance |R (m − g)|² / 2, in the variables of m.

With the slopes G of m and the pull v = RᵀR (m − g), its gradient is Gᵀv and its Hessian is

    (RG)ᵀ(RG) + Σ vₖ ∇²mₖ.
"""

import numpy as np

from mcstudy.numerics.jets import GRADIENT, VALUE, Slots, run_program
from mcstudy.numerics.jit import ZERO, Floats, compiled


@compiled
def distance(model: Floats, observed: Floats, weights: Floats, count: int) -> Floats:
    """From the second-order jets of m, which are the first rows of `model`."""
    differences = np.empty((observed.size, 1 + count))  # m − g, then G
    weighted = np.empty((len(weights), 1 + count))
    jet, pull = np.empty(model.shape[1]), np.empty(observed.size)
    for k in range(observed.size):
        for j in range(1 + count):
            differences[k, j] = model[k, j]
        differences[k, VALUE] -= observed[k]
        pull[k] = 0.0
    np.dot(weights, differences, weighted)  # the residuals, then RG
    for column in range(jet.size):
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
        for column in range(jet.size - GRADIENT):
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


@compiled
def formula_distance(
    program: Slots,
    outputs: Slots,
    constants: Floats,
    observed: Floats,
    weights: Floats,
    limit: float,
    steepness: float,
    point: Floats,
) -> Floats:
    """From the program of m, in one call. An output beyond the observed ones meets the wall."""
    model = run_program(program, outputs, constants, point, ZERO + 2)
    jet = distance(model, observed, weights, point.size)
    if outputs.size > observed.size:
        add_wall(jet, model[observed.size], limit, steepness, point.size)
    return jet
