"""Quantiles in the bulk of a smooth law, all from one contour: the imaginary axis.

    F(x) = 1/2 − (1/π) ∫₀^∞ Im(exp(−i t x) φ(t))/t dt   (Gil-Pelaez),

by the midpoint rule in y, for t = scale·sinh y. The integrand is even and analytic in y, so the
rule converges geometrically (Boyarchenko and Levendorskiĭ's sinh-acceleration). φ and its jets are
computed once, and each step toward each quantile costs only a sine and a cosine a node.

Accuracy is absolute, not relative, and φ must die out soon. So an answer counts only if a finer
rule confirms it; `quantiles` serves the rest, and has the formulas for the derivatives.

A search uses `QuantilePath`, which predicts the quantiles at each point from those at the last.
"""

import math
from typing import NamedTuple

import numpy as np

from mcstudy.numerics.contour.derivatives import characteristic_jets
from mcstudy.numerics.contour.integrand import DENSITY, WIDEST_BARRIER, make_integrand
from mcstudy.numerics.contour.quantiles import (
    SMALL_MISS,
    complete_jet,
    exponent_values,
    quantile_jets,
    rough_quantile,
)
from mcstudy.numerics.exponentials import POINTS, reduced_cos_sin
from mcstudy.numerics.jets import GRADIENT, VALUE
from mcstudy.numerics.jit import ZERO, Floats, compiled, vectorised

_FURTHEST_ODDS = 7.0  # in a tail of 1e-3, rounding in F is a relative error of 1e-12
_PROBES = 6 * 1.25 ** np.arange(POINTS)  # frequencies, in units of 1/width, at which a rule may end
_NEGLIGIBLE = 1e-15  # |φ| there
_LARGEST_SCALE = 4.0  # in units of 1/width
_SCALE_PER_STRIP = 2.0  # the scale over the nearest branch point, which is then at y = iπ/6
_WIDEST_SPACING = 0.11  # in y: the error is about exp(−2π·(π/6)/spacing)
_TURN = 8.0  # the most that t·(x − centre) may advance between the last nodes
_FINER = 1.25  # times as many nodes confirm a rule, with as many times the digits
_AGREEMENT = 1e-11  # of the two rules' F, relative to the tail
_LARGEST_SLIP = 1e-8  # between their f, relative: it is compared across the last step
_MOST_NODES = 256  # beyond these, paths of steepest descent are cheaper
_FURTHEST_PHASE = 1e3  # t·x, whose rounding is an error in F
_MAX_STEPS = 12
_T, _WEIGHT, _REAL, _IMAG = range(4)  # rows of a rule: the last are φ's


class _Root(NamedTuple):
    """A point near a quantile, the step that is left, and what the rule gives at the point."""

    x: float
    step: float
    density: float
    slope: float


@compiled
def _lay_rule(
    jets: Floats, count: int, scale: float, end: float, size: int
) -> tuple[Floats, Floats]:
    """The rule with so many nodes for y up to `end`, and the jets of φ at them."""
    rule, spacing = np.empty((_IMAG + 1, size)), end / size
    growth, rise = math.expm1(spacing), 0.0  # rise is exp y − 1
    for k in range(size):
        if k % POINTS == 0:  # lest rounding errors add up
            rise = math.expm1((k + 0.5) * spacing)
        sinh = (rise + rise / (1 + rise)) / 2
        rule[_T, k] = scale * sinh
        rule[_WEIGHT, k] = scale * (1 + rise - sinh) * (spacing / math.pi)
        rise += growth * (1 + rise)
    phi = characteristic_jets(jets, count, rule[_T])
    for k in range(size):
        rule[_REAL, k], rule[_IMAG, k] = phi[k, VALUE], phi[size + k, VALUE]
    return rule, phi


@vectorised
def _sum_rule(rule: Floats, x: float, waves: Floats, row: int) -> tuple[float, float, float]:
    """F − 1/2, f and f′ at x. That row of `waves` gets the weights of Re φ and Im φ in f."""
    size, cdf, density, slope = rule.shape[1], 0.0, 0.0, 0.0
    for k in range(size):
        t, weight, real, imag = rule[_T, k], rule[_WEIGHT, k], rule[_REAL, k], rule[_IMAG, k]
        cos, sin = reduced_cos_sin(t * x)
        cos, sin = weight * cos, weight * sin
        odd = real * sin - imag * cos
        cdf += odd / t
        density += real * cos + imag * sin
        slope -= odd * t
        waves[row, 0, k], waves[row, 1, k] = cos, sin
    return cdf, density, slope


@compiled
def _last_frequency(values: Floats, width: float) -> float:
    """Where |φ| has become negligible; infinite if that is far out."""
    probes = np.empty(POINTS)
    for k in range(POINTS):
        probes[k] = _PROBES[k] / width
    phi, last = characteristic_jets(values, ZERO, probes), math.inf
    for k in range(POINTS - 1, -1, -1):
        if not abs(phi[k, VALUE]) + abs(phi[POINTS + k, VALUE]) < _NEGLIGIBLE:
            break
        last = probes[k]
    return last


@compiled
def _solve(rule: Floats, level: float, x: float, longest: float, waves: Floats, row: int) -> _Root:
    """Halley's method for F − 1/2 = level from x. The root's x is NaN if it fails."""
    for _ in range(_MAX_STEPS):
        cdf, density, slope = _sum_rule(rule, x, waves, row)
        if not density > 0:
            break
        step = (level - cdf) / density
        change = step * slope / density  # of log f
        step /= max(1 + change / 2, 0.5)
        if max(abs(level - cdf) / (0.5 - abs(level)), abs(change)) < SMALL_MISS:
            return _Root(x, step, density, slope)
        x += min(max(step, -longest), longest)
    return _Root(math.nan, 0.0, 0.0, 0.0)


@compiled
def _differentiate(
    rule: Floats, phi: Floats, waves: Floats, count: int, lasts: Floats, result: Floats
) -> None:
    """The quantiles' derivatives, from the first half of `waves` and each root's f′/f and step."""
    points, size, entries = len(result), rule.shape[1], phi.shape[1]
    for i in range(points):  # the second half: the weights in F
        for k in range(size):
            waves[points + i, 0, k] = waves[i, 1, k] / rule[_T, k]
        for k in range(size):
            waves[points + i, 1, k] = -waves[i, 0, k] / rule[_T, k]
    sums = np.empty((2 * points, entries))
    np.dot(waves.reshape(2 * points, 2 * size), phi, sums)
    for i in range(points):
        rate = 1 / sums[i, VALUE]
        for entry in range(GRADIENT, entries):
            result[i, entry] = -rate * sums[points + i, entry]
            sums[i, entry] *= rate
        complete_jet(result, sums, i, count, lasts[i, 0], lasts[i, 1])


@compiled
def bulk_quantile_jets(
    jets: Floats, count: int, targets: Floats, guesses: Floats, result: Floats
) -> bool:
    """Write what `quantile_jets` gives into `result`, or return False."""
    points, entries = targets.size, jets.shape[1]
    if not max(-targets[0], targets[-1]) < _FURTHEST_ODDS:
        return False
    values = exponent_values(jets)
    law = make_integrand(values, DENSITY, WIDEST_BARRIER)
    last, spread = _last_frequency(values, law.width), law.width
    starts, lasts = np.empty(points), np.empty((points, 2))
    for i in range(points):
        starts[i] = guesses[i]
        if math.isnan(starts[i]):
            starts[i] = law.centre + rough_quantile(targets[i]) * law.width
        spread = max(spread, abs(starts[i] - law.centre))
    if not 0 < last * (abs(law.centre) + spread) < _FURTHEST_PHASE:
        return False
    scale = min(_SCALE_PER_STRIP * min(law.upper_end, -law.lower_end), _LARGEST_SCALE / law.width)
    end = math.asinh(last / scale)
    wanted = end * max(1 / _WIDEST_SPACING, last * spread / _TURN)
    while wanted <= _MOST_NODES:
        size = POINTS * math.ceil(wanted / POINTS)
        wanted = size * _FINER
        rule, phi = _lay_rule(jets, count, scale, end, size)
        fine, _ = _lay_rule(values, ZERO, scale, end, POINTS * math.ceil(wanted / POINTS))
        waves, spare = np.empty((2 * points, 2, size)), np.empty((1, 2, fine.shape[1]))
        for i in range(points):
            level = math.tanh(targets[i] / 2) / 2
            root = _solve(rule, level, starts[i], 2 * law.width, waves, i)
            x = root.x + root.step
            cdf, density, _ = _sum_rule(fine, x, spare, ZERO)
            slip = abs((root.density + root.slope * root.step) / density - 1)
            if not (abs(level - cdf) < _AGREEMENT * (0.5 - abs(level)) and slip < _LARGEST_SLIP):
                break
            starts[i], lasts[i, 0], lasts[i, 1] = x, root.slope / root.density, root.step
            result[i, VALUE], result[i, entries] = x + (level - cdf) / density, density
        else:
            _differentiate(rule, phi, waves, count, lasts, result)
            return True
    return False


# Quantiles' jets at one point of a search after another, each predicted from the last.

_LONGEST_STEP = 0.6  # in any coordinate; beyond it, a prediction is worse than none
_BULK_WORK = 4  # one contour costs about as much as so many tails
_USUAL = 20  # a search for more quantiles than these may take longer in proportion


@compiled
def _predict(rows: Floats, before: Floats, point: Floats, guesses: Floats) -> None:
    """By Taylor's formula, from the rows at the point `before`; NaN if that is far."""
    count, near = point.size, True
    for i in range(count):
        near = near and abs(point[i] - before[i]) < _LONGEST_STEP
    curved = rows.shape[1] > GRADIENT + count + 1
    for k in range(guesses.size):
        guess, entry = rows[k, VALUE], GRADIENT + count
        for i in range(count):
            slope = rows[k, GRADIENT + i]
            for j in range(i + 1 if curved else 0):
                slope += rows[k, entry] * (point[j] - before[j]) * (0.5 if j == i else 1.0)
                entry += 1
            guess += slope * (point[i] - before[i])
        guesses[k] = guess if near else math.nan


class QuantilePath:
    """The quantiles at these log odds, of laws with `count` coordinates."""

    def __init__(self, odds: Floats, count: int) -> None:
        self._targets, self._order = odds, None
        if not (odds[1:] > odds[:-1]).all():
            self._targets, self._order = np.unique(odds, return_inverse=True)
        self._count, self._guesses = count, np.full(self._targets.size, math.nan)
        self._last: tuple[Floats, Floats] | None = None

    def jets(self, exponent: Floats, point: Floats) -> tuple[Floats, float]:
        """From the exponent's jets at the point, a row each: a jet, and then the density.

        With them comes the work done, counted as by `quantile_jets`, for up to _USUAL quantiles.
        """
        size, width, work = self._targets.size, exponent.shape[1], 0
        repeated = self._last is not None and self._last[1].tobytes() == point.tobytes()
        if self._last is not None and repeated and width < self._last[0].shape[1]:
            rows = np.concatenate([self._last[0][:, :width], self._last[0][:, -1:]], axis=1)
        else:
            if self._last is not None:
                _predict(*self._last, point, self._guesses)
            question = exponent, self._count, self._targets, self._guesses
            rows = np.empty((size, width + 1))
            if not (found := bulk_quantile_jets(*question, rows)):
                rows, work = quantile_jets(*question)
            if width > 1 and (found or np.isfinite(rows).all()):
                self._last = rows, point
        rows = rows if self._order is None else rows[self._order]
        return rows, _BULK_WORK + work * min(1, _USUAL / size)
