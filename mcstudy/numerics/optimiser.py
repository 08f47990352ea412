"""Minimisation in a box: a trust-region Newton method, and the simplex method to fall back on.

At a point with the gradient g and the Hessian H, a step p minimises the quadratic model

    gᵀp + pᵀHp/2   subject to   |p| ≤ radius,   lower ≤ point + p ≤ upper.

The radius shrinks when the objective falls by much less than the model promised, and grows when
the model was good. H need not be positive definite. Start reading at `minimise`;
`ball_step` solves the model without the box. `simplex`, at the end, serves an objective that is
too rough for such a model.
"""

import math
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np
import scipy

from mcstudy.numerics.jets import GRADIENT, VALUE
from mcstudy.numerics.jit import ZERO, Floats, compiled

# The minimum of gᵀp + pᵀHp/2 within the ball |p| ≤ radius, by the method of Moré and Sorensen.
#
# It is p = −(H + shift·I)⁻¹g, for the least shift ≥ 0 that makes the matrix positive definite and
# |p| ≤ radius. Elimination serves where that shift is 0, and H's eigenvectors elsewhere. Both are
# written out: for a few coordinates, LAPACK is slower to call, and far slower to compile a call of.
# The kernels use the first `size` rows and columns of their arrays.

ON_BOUNDARY = 0.02  # a step whose square is this near to radius² is on the boundary
_SHIFT_STEPS = 50  # a guard only: Newton's method rises to the shift without overshooting
_TINY_SHIFT = 1e-300  # keeps 0/0 out of a flat direction
_QR_STEPS = 30  # for each eigenvalue; a guard only, as two or three are usual
_PIVOT_ROUNDING = 1.1e-16
_NEGLIGIBLE = 1e-140  # relative to the largest entry: the square of more does not underflow


@compiled
def _newton_step(gradient: Floats, hessian: Floats, size: int, room: Floats, step: Floats) -> float:
    """Write p = −H⁻¹g, by H = LDLᵀ, and return |p|²: infinity if H is not positive definite."""
    for i in range(size):  # `room` takes L below its diagonal, 1/D on it, and DLᵀ above
        pivot, total = hessian[i, i], -gradient[i]
        for j in range(i):
            entry = hessian[i, j]
            for k in range(j):
                entry -= room[k, i] * room[j, k]
            room[j, i], room[i, j] = entry, entry * room[j, j]
            pivot -= entry * room[i, j]
            total -= room[i, j] * step[j]
        if not pivot > 0:
            return math.inf
        room[i, i], step[i] = 1 / pivot, total
    square = 0.0
    for i in range(size - 1, -1, -1):
        step[i] *= room[i, i]
        for j in range(i + 1, size):
            step[i] -= room[j, i] * step[j]
        square += step[i] * step[i]
    return square


@compiled
def _rotate(matrix: Floats, vectors: Floats, size: int, first: int, x: float, y: float) -> None:
    """Rotate the axes `first` and `first + 1`, by the angle that takes (x, y) to (r, 0)."""
    square = x * x + y * y
    rate = 1 / math.sqrt(square)
    cos, sin = (x * rate, y * rate) if square > _NEGLIGIBLE**2 else (1.0, 0.0)
    p, q = np.uint64(first), np.uint64(first + 1)
    a, b, off = matrix[p, p], matrix[q, q], matrix[p, q]
    for k in range(size):
        u, v = matrix[p, k], matrix[q, k]
        matrix[p, k] = matrix[k, p] = cos * u + sin * v
        matrix[q, k] = matrix[k, q] = cos * v - sin * u
        u, v = vectors[p, k], vectors[q, k]
        vectors[p, k], vectors[q, k] = cos * u + sin * v, cos * v - sin * u
    matrix[p, p] = cos * cos * a + 2 * cos * sin * off + sin * sin * b
    matrix[q, q] = sin * sin * a - 2 * cos * sin * off + cos * cos * b
    matrix[p, q] = matrix[q, p] = cos * sin * (b - a) + (cos * cos - sin * sin) * off


@compiled
def _is_split(matrix: Floats, i: int) -> bool:
    """Whether rounding hides the entry that joins rows i − 1 and i of a tridiagonal matrix."""
    beside = math.sqrt(abs(matrix[i, i] * matrix[i - 1, i - 1]))
    return not abs(matrix[i, i - 1]) > _PIVOT_ROUNDING * beside + _NEGLIGIBLE


@compiled
def _diagonalise(matrix: Floats, size: int, vectors: Floats) -> None:
    """Leave the eigenvalues on the diagonal, and write an eigenvector in each row of `vectors`.

    This is the symmetric QR algorithm (Golub and Van Loan, section 8.3).
    """
    largest = _TINY_SHIFT
    for i in range(size):
        for j in range(size):
            vectors[i, j] = i == j
            largest = max(largest, abs(matrix[i, j]))
    for i in range(size):
        for j in range(size):
            matrix[i, j] *= 1 / largest
    for column in range(size - 2):  # make it tridiagonal
        for i in range(size - 2, column, -1):
            _rotate(matrix, vectors, size, i, matrix[i, column], matrix[i + 1, column])
            matrix[i + 1, column] = matrix[column, i + 1] = 0.0
    for last in range(size - 1, 0, -1):
        for _ in range(_QR_STEPS):
            first = last
            while first > 0 and not _is_split(matrix, first):
                first -= 1
            if first == last:
                break
            half = (matrix[last - 1, last - 1] - matrix[last, last]) / 2
            off = matrix[last, last - 1]
            root = math.copysign(math.sqrt(half * half + off * off), half)
            shift = matrix[last, last] - off * off / (half + root)  # Wilkinson's
            x, y = matrix[first, first] - shift, matrix[first + 1, first]
            for i in range(first, last):  # chase the bulge down the diagonal
                _rotate(matrix, vectors, size, i, x, y)
                if i > first:
                    matrix[i + 1, i - 1] = matrix[i - 1, i + 1] = 0.0
                x, y = matrix[i + 1, i], matrix[min(i + 2, last), i]
    for i in range(size):
        matrix[i, i] *= largest


@compiled
def ball_step(gradient: Floats, hessian: Floats, size: int, radius: float) -> None:
    """Overwrite `gradient` with the step. `hessian` is destroyed."""
    vectors, along, step = np.empty((size, size)), np.empty(size), np.empty(size)
    if _newton_step(gradient, hessian, size, vectors, step) <= radius * radius:
        for i in range(size):
            gradient[i] = step[i]
        return
    _diagonalise(hessian, size, vectors)  # in this basis the inverse is a division
    lowest, least, shift = 0.0, -1, _TINY_SHIFT
    for i in range(size):
        if hessian[i, i] < lowest:
            lowest, least = hessian[i, i], i
    for i in range(size):
        along[i] = 0.0
        for j in range(size):
            along[i] += vectors[i, j] * gradient[j]
        hessian[i, i] -= lowest
        shift = max(shift, abs(along[i]) / radius - hessian[i, i])
    square = 0.0  # |p|²
    for _ in range(_SHIFT_STEPS):  # Newton's method on 1/|p| = 1/radius
        square, slope = 0.0, 0.0
        for i in range(size):
            step[i] = -along[i] / (hessian[i, i] + shift)
            square += step[i] * step[i]
            slope += step[i] * step[i] / (hessian[i, i] + shift)
        if square <= (1 + ON_BOUNDARY) * radius * radius:
            break
        shift += square / slope * (math.sqrt(square) / radius - 1)
    if lowest < 0 and square < radius * radius:  # the hard case: g has no part along the way down
        rest = radius * radius - square + step[least] * step[least]
        step[least] = math.copysign(math.sqrt(rest), step[least])
    for j in range(size):
        gradient[j] = 0.0
        for i in range(size):
            gradient[j] += vectors[i, j] * step[i]


# The steps within the box, and the search.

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


class Minimum(NamedTuple):
    """Where a search ended, and the objective's jet there."""

    point: Floats
    jet: Floats
    converged: bool
    evaluations: int

    @property
    def value(self) -> float:
        return self.jet.item(VALUE)


@compiled
def _propose(
    point: Floats, jet: Floats, lower: Floats, upper: Floats, radius: float, candidate: Floats
) -> tuple[float, float]:
    """Writes the next point into `candidate`: to return an array would cost as much as the step."""
    size = point.size
    hessian, gradient, free = np.empty((size, size)), np.empty(size), np.empty(size, np.uint64)
    part_hessian, step = np.empty((size, size)), np.empty(size)
    count, column = ZERO, GRADIENT + size
    for i in range(size):
        candidate[i], gradient[i] = point[i], jet[GRADIENT + i]
        for j in range(i + 1):
            hessian[i, j] = hessian[j, i] = jet[column + j]
        column += i + 1
        held = point[i] <= lower[i] if gradient[i] > 0 else gradient[i] < 0 and point[i] >= upper[i]
        if not held:  # against a bound, by the gradient
            free[count] = i
            count += 1
    decrease, used = 0.0, 0.0
    while count and used < (1 - ON_BOUNDARY) * radius * radius:
        # The best step in the free coordinates, within what is left of the radius.
        for a in range(count):
            step[a] = gradient[free[a]]
            for b in range(count):
                part_hessian[a, b] = hessian[free[a], free[b]]
        ball_step(step, part_hessian, count, math.sqrt(radius * radius - used))
        # The share of it that stays in the box, and the coordinate that blocks the rest.
        share, blocked = 1.0, -1
        for a in range(count):
            room = (upper[free[a]] if step[a] > 0 else lower[free[a]]) - candidate[free[a]]
            if abs(room) < share * abs(step[a]):
                share, blocked = abs(room / step[a]), a
        # Go that far, and move the model along.
        for a in range(count):
            k, move = free[a], share * step[a]
            decrease -= move * (gradient[k] + hessian[k, k] * move / 2)
            used += move * move
            candidate[k] += move
            if candidate[k] < lower[k] or candidate[k] > upper[k] or a == blocked:
                candidate[k] = upper[k] if step[a] > 0 else lower[k]
            for j in range(size):
                gradient[j] += hessian[k, j] * move
        if blocked < 0:
            break
        count -= 1
        for a in range(blocked, count):
            free[a] = free[a + 1]
    return decrease, math.sqrt(used)


def propose(
    point: Floats, jet: Floats, lower: Floats, upper: Floats, radius: float
) -> tuple[Floats, float, float]:
    """The next point, the decrease that the model predicts, and the step's length.

    A coordinate that reaches its bound stays there, and the others go on.
    """
    candidate = np.empty(point.size)
    decrease, length = _propose(point, jet, lower, upper, radius, candidate)
    return candidate, decrease, length


@compiled
def _finite_value(jet: Floats) -> float:
    """The value, or infinity if any of the jet is not finite."""
    for k in range(jet.size):
        if not abs(jet[k]) < math.inf:
            return math.inf
    return jet[VALUE]


@compiled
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
    if (value := _finite_value(jet)) == math.inf:
        return Minimum(point, np.full_like(jet, np.inf), False, evaluations)
    halted = halt is not None and halt(point)
    while not halted and evaluations < limit and radius > _MIN_RADIUS:
        candidate, promised, length = propose(point, jet, lower, upper, radius)
        enough = tolerance + _ROUNDING * abs(value)
        if promised < enough and propose(point, jet, lower, upper, 1.0)[1] < enough:
            return Minimum(point, jet, True, evaluations)
        candidate_jet = objective(candidate)
        evaluations += 1
        gain = value - (candidate_value := _finite_value(candidate_jet))
        if -math.inf < gain < _POOR * promised:
            # In a curved valley a good step lands on the wall: return to the floor, then judge.
            second, recovery, _ = propose(candidate, candidate_jet, lower, upper, length / 2)
            if gain + recovery > _WORTH_CORRECTING * promised:
                second_jet = objective(second)
                evaluations += 1
                if (second_value := _finite_value(second_jet)) < candidate_value:
                    candidate, candidate_jet, candidate_value = second, second_jet, second_value
                    gain = value - second_value
        radius = _next_radius(radius, length, gain, promised)
        if gain > 0:
            point, jet, value = candidate, candidate_jet, candidate_value
            halted = halt is not None and halt(point)
    return Minimum(point, jet, False, evaluations)


# Minimisation in a box without derivatives, by Nelder and Mead's method.

_SIMPLEX_EVALUATIONS = 400  # for each coordinate
_SMALL_SIMPLEX = 1e-7  # a simplex must be this small to count as flat: it may straddle a kink
_HALT_PERIOD = 20  # steps from one call of `halt` to the next


def simplex(
    function: Callable[[Floats], float],
    start: Floats,
    size: Floats,
    lower: Floats,
    upper: Floats,
    tolerance: float,
    halt: Callable[[Floats], bool] | None = None,
) -> tuple[Floats, float]:
    """The best point and its value, from a first simplex with the edges `size`.

    `halt` sees the best point now and then, and may end the search there.
    """
    steps = count(1)

    def visit(best: Floats) -> None:
        if halt is not None and next(steps) % _HALT_PERIOD == 0 and halt(best):
            raise StopIteration

    size = np.where((lower < start + size) & (start + size < upper), size, -size)
    options = {
        "initial_simplex": np.vstack([start, start + np.diag(size)]),
        "xatol": _SMALL_SIMPLEX,
        "fatol": tolerance,
        "maxfev": _SIMPLEX_EVALUATIONS * start.size,
        "adaptive": start.size > 2,
    }
    with np.errstate(invalid="ignore"):  # infinite values are compared
        found = scipy.optimize.minimize(
            function,
            start,
            method="Nelder-Mead",
            bounds=scipy.optimize.Bounds(lower, upper),
            callback=visit,
            options=options,
        )
    # The vertices' mean can fall a rounding error short of a bound that they all lie on.
    ends = np.where(found.x - lower < upper - found.x, lower, upper)
    return np.where(np.isclose(found.x, ends, 1e-14, 0), ends, found.x), float(found.fun)
