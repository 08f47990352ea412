"""A distribution's functions on arrays, from its exponent."""

from collections.abc import Callable

import numpy as np

from mcstudy.numerics.cgf import cumulant_function
from mcstudy.numerics.contour.integral import invert
from mcstudy.numerics.contour.panels import evaluate_many
from mcstudy.numerics.contour.quantiles import log_odds, natural_axis, solve_quantiles
from mcstudy.numerics.contour.saddle import DENSITY, LOWER_TAIL, survey
from mcstudy.numerics.jit import Floats

_FEW = 64  # up to here, evaluating every point is as quick as interpolating


class Inversion:
    """Methods take non-empty 1-D arrays of finite points, strictly inside the support."""

    def __init__(self, jets: Floats) -> None:
        """`jets` are the exponent's, to first order."""
        self.jets = jets
        self.values = np.ascontiguousarray(jets[:, :1])
        land = survey(self.values, DENSITY, 0.5)
        self.lowest, self.highest = land.lowest, land.highest
        self.centre, self.width = land.centre, land.width
        self.strip = (float(land.singular[0]), float(land.singular[1]))
        self.axis = natural_axis(self.values)

    def _at(self, function: Callable[[Floats], Floats], x: Floats) -> Floats:
        if x.size <= _FEW:
            points, inverse = np.unique(x, return_inverse=True)
            return function(points)[inverse]
        if self.axis.side > 0 and self.axis.pivot == 0:
            return evaluate_many(lambda y: function(np.exp(y)), np.log(x))
        return evaluate_many(function, np.array(x))

    def log_density(self, x: Floats) -> Floats:
        return _checked(self._at(lambda at: invert(self.values, 0, at, DENSITY), x)[:, 0], x)

    def is_spiked(self) -> bool:
        """Whether much of the mass lies in a spike far narrower than the jumps."""
        if (self.values[3::4, 0] > 0.5).any():
            return False
        frequency = 1e12 / (np.abs(self.values[4::4, 0]) + np.sqrt(self.values[5::4, 0])).max()
        return bool(self.cumulant_function(np.array([1j * frequency]))[0].real > -25)

    def log_density_at_lowest(self) -> float:
        """The limit at the lower end of the support, where only a gamma law keeps any density."""
        if len(self.values) > 6 or self.values[3, 0] != 0 or self.lowest == -np.inf:
            return -np.inf
        shape, _, scale, _ = self.values[2:, 0]
        return -np.inf if shape > 1 + 1e-15 else np.inf if shape < 1 - 1e-15 else -np.log(scale)

    def score(self, x: Floats) -> Floats:
        count = self.jets.shape[1] - 1
        return self._at(lambda at: invert(self.jets, count, at, DENSITY), x)[:, 1:]

    def log_odds(self, x: Floats) -> Floats:
        """log(F / (1 − F)), from which both tails follow with relative accuracy."""
        return _checked(self._at(lambda at: log_odds(self.values, at)[:, :1].copy(), x)[:, 0], x)

    def quantiles(self, odds: Floats) -> Floats:
        """The inverse of `log_odds`."""

        def solve(targets: Floats) -> Floats:
            return solve_quantiles(self.values, targets, np.full(targets.size, np.nan), 1e-8)

        if odds.size <= _FEW:
            return _checked(solve(np.array(odds)), odds)
        side, pivot, width, _ = self.axis

        def on_axis(squeezed: Floats) -> Floats:
            x = solve(np.sinh(squeezed))
            with np.errstate(divide="ignore", over="ignore"):
                y = side * np.log(side * (x - pivot)) if side else np.arcsinh((x - pivot) / width)
            return y[:, None]

        y = _checked(evaluate_many(on_axis, np.arcsinh(odds))[:, 0], odds)
        with np.errstate(over="ignore"):
            x = pivot + (side * np.exp(side * y) if side else width * np.sinh(y))
        if (lost := np.isinf(x)).any():
            x[lost] = solve(odds[lost])
        return x

    def shortfall(self, x: Floats) -> Floats:
        """E[max(x − X, 0)], the integral with (K′(s) − x)/s."""
        # s·K′(s) is the derivative of K in a scale; the origin is moved to the bulk, or to
        # the end of the support, near which x may be far smaller than the bulk.
        jets = np.repeat(self.values, 2, axis=1)
        jets[:2] -= self.axis.pivot
        jets[2::4, 1] = jets[3::4, 1] = 0.0
        jets[5::4, 1] *= 2
        jets[:2, 0] = self.values[:2, 0]
        points, inverse = np.unique(x, return_inverse=True)
        rows = invert(jets, 1, points, LOWER_TAIL)[inverse]
        inside = np.exp(rows[:, 2]) * (rows[:, 5] + (x - self.axis.pivot))
        return _checked(np.where(rows[:, 2] == -np.inf, 0.0, inside), x)

    def cumulant_function(self, s: np.ndarray) -> np.ndarray:
        return cumulant_function(self.values, np.array(s, dtype=complex))


def _checked(values: Floats, arguments: Floats) -> Floats:
    if (failed := np.isnan(values)).any():
        raise FloatingPointError(f"the inversion failed at {arguments[failed][0]:.17g}")
    return values
