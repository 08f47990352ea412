"""A sample's log-likelihood with its exact gradient and Hessian, at a cost nearly free of n.

    ℓ = Σ log f(xᵢ) ≈ Σ Wₖ log f(yₖ),   ∂ᵢℓ = Σ Wₖ fᵢ/f,   ∂ᵢ∂ⱼℓ = Σ Wₖ (fᵢⱼ/f − fᵢ fⱼ/f²)

fᵢ and fᵢⱼ are the density's derivatives in the parameters. The nodes yₖ and weights Wₖ come from
Chebyshev interpolation of log f over the sample (`panels`), on an axis that may be centred where
the sample is `densest`.
"""

from collections.abc import Callable
from copy import copy

import numpy as np

from mcstudy.numerics.contour.integral import invert
from mcstudy.numerics.contour.integrand import DENSITY
from mcstudy.numerics.contour.panels import Panels, distinct
from mcstudy.numerics.jets import GRADIENT
from mcstudy.numerics.jit import Floats, compiled

Map = Callable[[Floats], Floats]
_PEAK_POINTS = 48  # a peak with fewer points needs no axis: two panels evaluate them directly


def densest(points: Floats, size: int) -> Floats:
    """The shortest half of ascending points, and of that, until at most `size` are left.

    This is the half-sample mode: of n points, keep the m = ⌊n/2⌋ + 1 neighbours with the least
    range x[i + m − 1] − x[i], and repeat.
    """
    while points.size > size:
        half = points.size // 2 + 1
        first = np.argmin(points[half - 1 :] - points[: points.size - half + 1])
        points = points[first : first + half]
    return points


def _axis(sample: Floats, spacing: str) -> tuple[Map, Map]:
    """The scale on which to interpolate over the sample, and its inverse."""
    if spacing == "log":
        return np.log, np.exp
    if spacing == "linear":
        return np.asarray, np.asarray
    # Power laws hold on both sides of the peak, down to its width, which may be a spike's.
    points, _ = distinct(sample)
    peak = densest(points, _PEAK_POINTS)
    mode, width = np.median(peak), (peak[-1] - peak[0]) * points.size / peak.size / 2
    return lambda x: np.arcsinh((x - mode) / width), lambda y: mode + width * np.sinh(y)


@compiled
def _negative_sum(rows: Floats, weights: Floats, count: int) -> Floats:
    """The jet of −Σ weight·log f, from rows of log f and f's relative jet."""
    jet = np.zeros(rows.shape[1])
    for k in range(weights.size):
        for entry in range(jet.size):
            jet[entry] -= weights[k] * rows[k, entry]
        if jet.size > GRADIENT + count:
            entry = GRADIENT + count
            for i in range(GRADIENT, GRADIENT + count):
                for j in range(GRADIENT, i + 1):
                    jet[entry] += weights[k] * rows[k, i] * rows[k, j]
                    entry += 1
    return jet


def negative_logs(jets: Floats, count: int, x: Floats, kind: int = DENSITY) -> Floats:
    """For ascending x, a row each: the second-order jet of −log f, or of that of a tail."""
    first = 0 if kind == DENSITY else jets.shape[1]
    rows = invert(jets, count, x, kind)[:, first : first + jets.shape[1]]
    i, j = np.nonzero(np.tri(count))
    with np.errstate(all="ignore"):  # at a pole, or outside the support
        rows[:, GRADIENT + count :] -= rows[:, GRADIENT + i] * rows[:, GRADIENT + j]
    return -rows


class Likelihood:
    """The log density is interpolated, so its sum is a weighted sum over a few nodes."""

    def __init__(self, sample: Floats, spacing: str) -> None:
        """`spacing` names the scale of x on which to interpolate."""
        forward, self._back = _axis(sample, spacing)
        self._points, self._counts = distinct(forward(sample))
        panels = Panels(self._points)
        self._unrefined = panels, panels.sum_weights(self._counts)
        self.reset()

    def reset(self) -> None:
        """Forget the refinements that earlier parameter values needed."""
        self._panels, self._weights = copy(self._unrefined[0]), self._unrefined[1]

    def _rows(self, jets: Floats, count: int) -> Floats:
        nodes = self._panels.nodes
        rows = self._panels.resolve(lambda y: invert(jets, count, self._back(y), DENSITY))
        if self._panels.nodes is not nodes:
            self._weights = self._panels.sum_weights(self._counts)
        return rows

    def negative_log(self, jets: Floats, count: int) -> Floats:
        """The jet of minus the log-likelihood, to the order of the exponent's jets."""
        rows = self._rows(jets, count)
        return _negative_sum(rows, self._weights, count)

    def score_root(self, jets: Floats, count: int) -> Floats:
        """R with RᵀR the sum of the scores' outer products; `jets` are of first order."""
        rows = self._rows(jets, count)
        scores = self._panels.interpolate(rows, self._points)[:, GRADIENT:]
        return scores * np.sqrt(self._counts)[:, None]
