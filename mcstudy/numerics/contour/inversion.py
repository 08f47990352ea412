"""A distribution's functions on arrays, from its exponent K: what the laws call.

    log f,   the score ∂ log f/∂θ,   the log odds log(F/(1 − F)),   its inverse,   E[max(x − X, 0)]

f is the density, F the cdf and θ the parameters. A few points are integrated one by one
(`integral`), many are interpolated (`panels`).
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from mcstudy.numerics.cgf import cumulant_function
from mcstudy.numerics.contour.derivatives import integral_layout
from mcstudy.numerics.contour.integral import invert
from mcstudy.numerics.contour.integrand import (
    DENSITY,
    LOWER_TAIL,
    WIDEST_BARRIER,
    make_integrand,
)
from mcstudy.numerics.contour.panels import evaluate_many
from mcstudy.numerics.contour.quantiles import (
    FULL_ACCURACY,
    LOG_ODDS,
    log_odds,
    natural_axis,
    solve_quantiles,
)
from mcstudy.numerics.exponent import Exponent
from mcstudy.numerics.jets import GRADIENT, VALUE
from mcstudy.numerics.jit import Floats

_FEW = 64  # up to here, evaluating every point is as quick as interpolating
_FEW_DENSITIES = 128  # likewise, for the density alone, whose further points cost least
# A law is spiked if |φ| is still above exp(_SPIKE_LOG_CF) at _SPIKE_FREQUENCY over its largest
# jump size. Beyond _SPIKE_ALPHA, φ falls so fast that the test is skipped.
_SPIKE_FREQUENCY, _SPIKE_LOG_CF, _SPIKE_ALPHA = 1e12, -25, 0.5
_ROUNDING = 1e-15  # a gamma law whose shape is this near to 1 is exponential
_layout = cache(integral_layout)  # a kernel is slow to return a named tuple to Python


class Inversion:
    """Methods take non-empty 1-D arrays of finite points, strictly inside the support."""

    def __init__(self, jets: Floats) -> None:
        """`jets` are the exponent's, to first order."""
        self.jets = jets
        self.values = np.ascontiguousarray(jets[:, :GRADIENT])
        integrand = make_integrand(self.values, DENSITY, WIDEST_BARRIER)
        self.lowest, self.highest = integrand.lowest, integrand.highest
        self.centre, self.width = integrand.centre, integrand.width
        self.strip = (integrand.lower_end, integrand.upper_end)
        self.axis = natural_axis(self.values)

    def _at(self, function: Callable[[Floats], Floats], x: Floats, few: int = _FEW) -> Floats:
        if x.size <= few:
            points, inverse = np.unique(x, return_inverse=True)
            return function(points)[inverse]
        if self.axis.side > 0 and self.axis.pivot == 0:
            return evaluate_many(lambda y: function(np.exp(y)), np.log(x))
        return evaluate_many(function, np.array(x))

    def log_density(self, x: Floats) -> Floats:
        rows = self._at(lambda at: invert(self.values, 0, at, DENSITY), x, _FEW_DENSITIES)
        return _checked(rows[:, VALUE], x)

    def is_spiked(self) -> bool:
        """Whether much of the mass lies in a spike far narrower than the jumps."""
        terms = Exponent.from_rows(self.values[:, VALUE].tolist()).terms
        if any(term.alpha > _SPIKE_ALPHA for term in terms):
            return False
        jump = max(abs(term.linear) + np.sqrt(term.quadratic) for term in terms)
        frequency = _SPIKE_FREQUENCY / jump
        return bool(self.cumulant_function(np.array([1j * frequency]))[0].real > _SPIKE_LOG_CF)

    def log_density_at_lowest(self) -> float:
        """The limit at the lower end of the support, where only a gamma law keeps any density."""
        term, *others = Exponent.from_rows(self.values[:, VALUE].tolist()).terms
        if others or term.alpha != 0 or self.lowest == -np.inf:
            return -np.inf
        shape, scale = term.weight, term.linear
        if shape > 1 + _ROUNDING:
            return -np.inf
        return np.inf if shape < 1 - _ROUNDING else -np.log(scale)

    def score(self, x: Floats) -> Floats:
        count = self.jets.shape[1] - 1
        return self._at(lambda at: invert(self.jets, count, at, DENSITY), x)[:, GRADIENT:]

    def log_odds(self, x: Floats) -> Floats:
        """log(F / (1 − F)), from which both tails follow with relative accuracy."""
        rows = self._at(lambda at: log_odds(self.values, at)[:, LOG_ODDS, None].copy(), x)
        return _checked(rows.ravel(), x)

    def quantiles(self, odds: Floats) -> Floats:
        """The inverse of `log_odds`."""

        def solve(targets: Floats) -> Floats:
            guesses = np.full(targets.size, np.nan)
            return solve_quantiles(self.values, targets, guesses, FULL_ACCURACY, 1.0)[0]

        if odds.size <= _FEW:
            return _checked(solve(np.array(odds)), odds)
        side, pivot, width = self.axis.side, self.axis.pivot, self.axis.width

        def on_axis(squeezed: Floats) -> Floats:
            x = solve(np.sinh(squeezed))
            with np.errstate(divide="ignore", over="ignore"):
                y = side * np.log(side * (x - pivot)) if side else np.arcsinh((x - pivot) / width)
            return y[:, None]

        y = _checked(evaluate_many(on_axis, np.arcsinh(odds)).ravel(), odds)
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
        exponent = Exponent.from_rows(list(jets))  # views, through which `jets` is changed
        exponent.mean[GRADIENT] -= self.axis.pivot
        exponent.drift[GRADIENT] -= self.axis.pivot
        for term in exponent.terms:
            term.weight[GRADIENT] = term.alpha[GRADIENT] = 0.0
            term.quadratic[GRADIENT] *= 2
        points, inverse = np.unique(x, return_inverse=True)
        rows = invert(jets, 1, points, LOWER_TAIL)[inverse]
        layout = _layout(jets.shape[1], LOWER_TAIL)
        log_cdf = rows[:, layout.main]
        inside = np.exp(log_cdf) * (rows[:, layout.shortfall] + (x - self.axis.pivot))
        return _checked(np.where(log_cdf == -np.inf, 0.0, inside), x)

    def cumulant_function(self, s: np.ndarray) -> np.ndarray:
        return cumulant_function(self.values, np.array(s, dtype=complex))


def _checked(values: Floats, arguments: Floats) -> Floats:
    if (failed := np.isnan(values)).any():
        raise FloatingPointError(f"the inversion failed at {arguments[failed][0]:.17g}")
    return values
