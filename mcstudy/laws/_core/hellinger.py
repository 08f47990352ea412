"""The Hellinger distance H from one law to others: H² = ½ ∫ (√f − √g)² dx.

The integral is taken between the first law's far quantiles, by Gauss–Legendre rules on intervals
that are halved until they are smooth. Beyond those quantiles f has no mass to speak of, so the
integrand is g. So is it in a spike of g that lies between the nodes. Both are counted at once, as
the part of g's unit mass that the rules do not find.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from mcstudy.numerics.contour.panels import halved
from mcstudy.numerics.jit import Floats

_POINTS = 12
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_POINTS)
_LAST_TWO = np.polynomial.legendre.legvander(_NODES, _POINTS - 1)[:, -2:].T * _WEIGHTS
_RULES = np.vstack([_WEIGHTS, _LAST_TWO]).T  # an integral, and two measures of its error
_ODDS = np.array([-23.0, -12, -6, -3, -1, 1, 3, 6, 12, 23])  # of F at the first intervals' ends
_INSIDE = 1 - 2 * expit(_ODDS[0])  # the mass of f between the outer ones
# A bound on an interval's error, against H², and where that is 0.
_RELATIVE, _ABSOLUTE = 1e-3, 1e-11
_HALVINGS = 30  # by then an interval about a pole is too narrow for floats to halve usefully


class _Intervals(NamedTuple):
    """Their ends on the axis y; the rest is by interval and node."""

    low: Floats
    high: Floats
    x: Floats
    stretch: Floats  # dx/dy · half-width
    roots: Floats  # √(f · stretch)


class Hellinger:
    """Call it with the other law."""

    def __init__(self, law: Any) -> None:
        self._law = law

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._law,)

    @cached_property
    def _first(self) -> _Intervals:
        edges = np.unique(self._to_axis(self._law.ppf(expit(_ODDS))))
        edges = edges[np.isfinite(edges)]
        return self._intervals(edges[:-1], edges[1:])

    @cached_property
    def _axis(self) -> tuple[float, float]:
        """x = origin + scale·sinh y. Next to the end of the support, y is logarithmic."""
        first, lower, median, upper = self._law.ppf([expit(_ODDS[0]), 0.25, 0.5, 0.75])
        if self._law.support()[0] == 0:
            return 0.0, max(float(first), np.finfo(float).tiny)
        return float(median), float(upper - lower)

    def _to_axis(self, x: Floats) -> Floats:
        origin, scale = self._axis
        return np.arcsinh((x - origin) / scale)

    def _intervals(self, low: Floats, high: Floats) -> _Intervals:
        (origin, scale), half = self._axis, (high - low)[:, None] / 2
        y = low[:, None] + half * (1 + _NODES)
        x, stretch = origin + scale * np.sinh(y), scale * half * np.cosh(y)
        return _Intervals(low, high, x, stretch, np.sqrt(self._law.pdf(x) * stretch))

    def __call__(self, other: Any) -> float:
        at, square, mass = self._first, 0.0, 0.0
        for halvings in range(_HALVINGS + 1):
            # Not `logpdf`, which a Fourier inversion refuses where the density is below rounding.
            theirs = other.pdf(at.x) * at.stretch
            gaps, masses = (at.roots - np.sqrt(theirs)) ** 2 @ _RULES, theirs @ _RULES
            errors = (np.abs(gaps) + np.abs(masses))[:, 1:].sum(axis=1)
            rough = errors > _RELATIVE * (square + gaps[:, 0].sum()) + _ABSOLUTE
            rough &= halvings < _HALVINGS
            square += gaps[~rough, 0].sum()
            mass += masses[~rough, 0].sum()
            if not rough.any():
                break
            at = self._intervals(*halved(at.low[rough], at.high[rough]))
        # Rounding alone can take the sum past either end of its range.
        return float(np.sqrt(min(max((square + _INSIDE - mass) / 2, 0), 1)))
