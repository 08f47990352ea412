"""Exact first and second derivatives of a recorded formula (forward mode).

A jet is a row: the value, then p first derivatives, then the p(p+1)/2 second derivatives
(0,0), (1,0), (1,1), (2,0), ... A jet of order 0 or 1 stops early.
"""

import math

import numpy as np

from mcstudy.numerics.jit import Floats, Integers, compiled

ADD, SUBTRACT, MULTIPLY, RECIPROCAL, EXP, LOG, SQRT, LOG_GAMMA, EXPREL, SINC = range(10)


@compiled
def jet_width(count: int, order: int) -> int:
    return 1 + (count if order > 0 else 0) + (count * (count + 1) // 2 if order > 1 else 0)


@compiled
def unpack_hessian(jet: Floats, count: int) -> Floats:
    hessian = np.empty((count, count))
    column = 1 + count
    for i in range(count):
        for j in range(i + 1):
            hessian[i, j] = hessian[j, i] = jet[column]
            column += 1
    return hessian


@compiled
def _log_gamma(x: float) -> tuple[float, float, float]:
    """log Γ, digamma and trigamma for x > 0: recurrence, then Stirling's series."""
    if not x > 0:
        return math.nan, math.nan, math.nan
    value, first, second = math.lgamma(x), 0.0, 0.0
    while x < 16:
        first -= 1 / x
        second += 1 / (x * x)
        x += 1
    r = 1 / (x * x)
    first += math.log(x) - 0.5 / x
    first -= r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    series = 1 + r * (1 / 6 - r * (1 / 30 - r * (1 / 42 - r * (1 / 30 - r * 5 / 66))))
    return value, first, second + 0.5 * r + series / x


@compiled
def _exprel(x: float) -> tuple[float, float, float]:
    """(eˣ − 1)/x and two derivatives."""
    power = math.exp(x)
    if abs(x) > 0.5:
        value = (power - 1) / x
        first = (power - value) / x
        return value, first, (power - 2 * first) / x
    second, term = 0.0, 1.0
    for k in range(16):
        second += term / (k + 3)
        term *= x / (k + 1)
    first = (power - x * second) / 2
    return power - x * first, first, second


@compiled
def _sinc(x: float) -> tuple[float, float, float]:
    """sin(x)/x and two derivatives, by its series: meant for |x| ≤ π."""
    value, first, second, term = 1.0, 0.0, 0.0, -1 / 6
    for k in range(2, 36, 2):
        value += term * x * x
        first += term * k * x
        second += term * k * (k - 1)
        term *= -x * x / ((k + 2) * (k + 3))
    return value, first, second


@compiled
def _unary(code: int, x: float) -> tuple[float, float, float]:
    if code == RECIPROCAL:
        r = 1 / x
        return r, -r * r, 2 * r * r * r
    if code == EXP:
        e = math.exp(x)
        return e, e, e
    if code == LOG:
        return np.log(x), 1 / x, -1 / (x * x)
    if code == SQRT:
        root = np.sqrt(x)
        return root, 0.5 / root, -0.25 / (root * x)
    if code == LOG_GAMMA:
        return _log_gamma(x)
    return _exprel(x) if code == EXPREL else _sinc(x)


@compiled
def run_program(
    program: Integers, outputs: Integers, variables: Floats, constants: Floats, order: int
) -> Floats:
    """The outputs' jets in the variables. Slots: variables, constants, then one a step."""
    count, given = variables.size, variables.size + constants.size
    width = jet_width(count, order)
    slots = np.zeros((given + len(program), width))
    varies = np.zeros(len(slots), np.bool_)
    for i in range(count):
        slots[i, 0] = variables[i]
        if order > 0:
            slots[i, 1 + i], varies[i] = 1.0, True
    for i in range(constants.size):
        slots[count + i, 0] = constants[i]
    for step in range(len(program)):
        code, a, b, out = program[step, 0], program[step, 1], program[step, 2], given + step
        varies[out] = varies[a] or varies[b]
        x, y = slots[a, 0], slots[b, 0]
        if code == ADD:
            value, by_a, by_b, mixed = x + y, 1.0, 1.0, 0.0
        elif code == SUBTRACT:
            value, by_a, by_b, mixed = x - y, 1.0, -1.0, 0.0
        elif code == MULTIPLY:
            value, by_a, by_b, mixed = x * y, y, x, 1.0
        else:
            value, by_a, second = _unary(code, x)
            by_b, mixed = 0.0, second / 2
        if varies[out]:
            for k in range(width):
                slots[out, k] = by_a * slots[a, k] + by_b * slots[b, k]
            if order > 1 and mixed != 0 and varies[a] and varies[b]:
                column = 1 + count
                for i in range(1, count + 1):
                    left, right = mixed * slots[a, i], mixed * slots[b, i]
                    for j in range(1, i + 1):
                        slots[out, column] += left * slots[b, j] + right * slots[a, j]
                        column += 1
        slots[out, 0] = value
    result = np.empty((outputs.size, width))
    for i in range(outputs.size):
        for k in range(width):
            result[i, k] = slots[outputs[i], k]
    return result


@compiled
def divide(numerators: Floats, denominators: Floats, count: int) -> Floats:
    """The jets of quotients, row by row."""
    result = np.empty_like(numerators)
    for k in range(len(result)):
        rate = 1 / denominators[k, 0]
        value = numerators[k, 0] * rate
        for column in range(result.shape[1]):
            result[k, column] = (numerators[k, column] - value * denominators[k, column]) * rate
        result[k, 0] = value
        if result.shape[1] > 1 + count:
            column = 1 + count
            for i in range(1, count + 1):
                for j in range(1, i + 1):
                    mixed = result[k, i] * denominators[k, j] + result[k, j] * denominators[k, i]
                    result[k, column] -= mixed * rate
                    column += 1
    return result
