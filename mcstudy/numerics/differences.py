"""Jets by central differences, for a function that can only be evaluated.

With steps a along coordinate i and b along j, and errors of second order in them,

    fᵢ = (f(+a) − f(−a)) / 2a,      a² fᵢᵢ = f(+a) + f(−a) − 2f,
    2ab fᵢⱼ = f(+a+b) + f(−a−b) − 2f − a² fᵢᵢ − b² fⱼⱼ,

so a gradient takes 1 + 2p points and a Hessian 1 + p + p².
"""

from functools import cache

import numpy as np

from mcstudy.numerics.jit import Floats, Integers


@cache
def _pattern(count: int, order: int) -> tuple[Floats, Floats, Integers, Integers]:
    """For unit steps: the offsets, the jet's weights on them, and the Hessian's index pairs."""
    axes, (rows, columns) = np.eye(count), np.tril_indices(count)
    mixed = rows != columns
    corners = axes[rows[mixed]] + axes[columns[mixed]]
    parts = [np.zeros((1, count)), axes, -axes, corners, -corners]
    offsets = np.concatenate(parts[: 1 + 2 * order])
    _, up, down, above, below = np.split(
        np.eye(1 + count + count**2), np.cumsum([len(part) for part in parts[:-1]])
    )
    second = (up + down)[rows]
    second[mixed] = (above + below - second[mixed] - (up + down)[columns[mixed]]) / 2
    weights = np.concatenate([np.zeros((1, up.shape[1])), (up - down) / 2, second])
    if order == 0:
        weights = weights[:1]
    elif order == 1:
        weights = weights[: 1 + count]
    return offsets, weights[:, : len(offsets)], rows, columns


class Stencil:
    """`points` at which to evaluate; the first is the point itself, and none leaves the box.

    Near a bound the differences are taken about a centre further in, and carried back by Taylor.
    """

    def __init__(self, point: Floats, steps: Floats, lower: Floats, upper: Floats, order: int):
        offsets, self._weights, self._rows, self._columns = _pattern(point.size, order)
        centre = np.minimum(np.maximum(point, lower + steps), upper - steps) if order else point
        self._steps, self._order, self._back = steps, order, point - centre
        self._moved = bool(self._back.any())
        self.points = centre + offsets * steps
        if self._moved:
            self.points = np.clip(np.concatenate([point[None], self.points]), lower, upper)

    def jets(self, values: Floats) -> Floats:
        """From a row of values for each point, a jet for each column."""
        count, steps, around = self._steps.size, self._steps, values[int(self._moved) :]
        changes = around - around[0]
        jets = self._weights @ changes
        jets[0] = values[0]
        slopes, curvatures = jets[1 : 1 + count], jets[1 + count :]
        if self._order:
            slopes /= steps[:, None]
        if self._order == 2:
            curvatures /= (steps[self._rows] * steps[self._columns])[:, None]
        if self._moved and self._order == 2:
            hessian = np.empty((count, count, values.shape[1]))
            hessian[self._rows, self._columns] = hessian[self._columns, self._rows] = curvatures
            slopes += np.tensordot(self._back, hessian, 1)
        elif self._moved:
            slopes += (changes[1 : 1 + count] + changes[1 + count :]) * (self._back / steps**2)[
                :, None
            ]
        return np.ascontiguousarray(jets.T)
