"""Densities with relative accuracy, from a cumulant function K that is analytic in a strip.

    f(x) = (1/π) Im ∫ exp(K(s) − sx) ds   along   s(u) = c + b (sin ω (cosh u − 1) + i cos ω sinh u)

for u > 0. The tilt c is near the saddle point, and ω has the sign of x − drift, so that exp(−sx)
damps a slowly decaying characteristic function (the sinh acceleration of Boyarchenko and
Levendorskii). The trapezoidal rule converges geometrically; its even nodes estimate the error.
`Tilts` chooses c, and `log_densities` integrates. It returns an `Estimate`, in which
`real_line` weighs its own results against these.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit

from mcstudy.numerics.effort import CALL, effort
from mcstudy.numerics.exponentials import reduced_cos_sin, reduced_exp
from mcstudy.numerics.jit import EPSILON, Complexes, Floats, compiled, vectorised

RESOLVED = 1e-4  # the largest estimated error of a log density that is still returned


class Estimate(NamedTuple):
    """Log densities and their estimated errors, by law and point."""

    logs: Floats
    errors: Floats  # inf where nothing is known

    @classmethod
    def unknown(cls, laws: int, points: int) -> Self:
        return cls(np.full((laws, points), -np.inf), np.full((laws, points), np.inf))

    @classmethod
    def from_sums(cls, sums: Floats, errors: Floats, log_unit: Floats | float = 0.0) -> Self:
        """A negative sum is all error, so only its size is kept."""
        held, sizes = (sums != 0) & np.isfinite(sums + errors), np.abs(sums)
        logs = np.where(held, np.log(sizes) + log_unit, -np.inf)
        least_errors = np.where(sums < 0, 2.0, 0.0)
        return cls(logs, np.where(held, np.maximum(errors / sizes, least_errors), np.inf))

    def improve(
        self, points: np.ndarray, other: "Estimate", law: slice | np.ndarray = slice(None)
    ) -> None:
        """Take the other's values wherever they are more accurate; `law` may be a column."""
        better = other.errors <= self.errors[law, points]
        for mine, theirs in zip(self, other, strict=True):
            mine[law, points] = np.where(better, theirs, mine[law, points])

    def resolved(self, allowed: float = RESOLVED) -> Floats:
        """NaN where the error is too large."""
        return np.where(self.errors <= allowed, self.logs, np.nan)


# Saddle points of K(s) − sx on the real axis, and which points x may share one.
#
# The function minimised is K plus a logarithmic barrier at each finite end of the strip. A far x
# then has its tilt about 1/x from the end, even if K has a finite slope there.

Cgf = Callable[[Complexes], Complexes]  # K(s) = log E exp(sX)
Strip = tuple[float, float]

_LOSS = 4.0  # the logarithm of the cancellation that sharing a tilt may add
_COARSE = 1.5  # the rise from the best tilt of the grid to a neighbour, beyond which it is cut
_SOARED = 40.0  # K above its tangent; a normal law gets there after nine widths
_CUTS = np.linspace(0, 1, 9)[1:-1]
_OCTAVES = 2.0 ** np.arange(-8, 9)


def frequency_scale(cgf: Cgf, strip: Strip) -> float:
    """About where |φ| has fallen to e^−½, or the distance to the strip's end if that is less."""
    edge = min(-strip[0], strip[1])
    middle = edge / _OCTAVES[-1] if edge < math.inf else 1.0
    for _ in range(60):
        t = middle * _OCTAVES
        fallen = ~(cgf(1j * t).real > -0.5)
        if fallen[0]:
            middle = t[0] / _OCTAVES[-2]
        elif fallen.any() or t[-1] >= edge:
            return min(float(t[fallen].min(initial=np.inf)), edge)
        else:
            middle = t[-1] * _OCTAVES[-2]
    return math.nan


class Tilt(NamedTuple):
    at: float
    cgf_value: float  # K at the tilt
    width: float  # of the integrand's peak across the real axis


class Tilts:
    """A grid of tilts, fine enough about the saddle point of each of the ascending `x`."""

    def __init__(self, cgf: Cgf, strip: Strip, scale: float, x: Floats) -> None:
        self._cgf, self._strip, self._x = cgf, strip, x
        self._at = self._cgf_values = np.empty(0)
        sides = [
            edge * expit(np.arange(math.log(scale / 8 / edge), 35, 0.5))
            if edge < math.inf
            else scale * np.exp(np.arange(-2, 60, 0.5))
            for edge in (-strip[0], strip[1])
        ]
        self._add(np.concatenate([-sides[0], [0.0], sides[1]]))
        for _ in range(24):
            best, least = self._best, self._cost(self._best, x)
            rise = np.maximum(self._cost(best - 1, x), self._cost(best + 1, x)) - least
            coarse = best[~(rise < _COARSE + 1e-12 * np.abs(least)) & self._bracketed]
            cells = np.unique(np.concatenate([coarse - 1, coarse]))
            low, high = self._at[cells, None], self._at[cells + 1, None]
            if not self._add((low + (high - low) * _CUTS).ravel()):
                break

    def _add(self, new: Floats) -> bool:
        if not (new := np.setdiff1d(new, self._at)).size:
            return False
        at = np.concatenate([self._at, new])
        cgf_values = np.concatenate([self._cgf_values, self._cgf(new.astype(complex)).real])
        order = np.argsort(at)
        self._at = at = at[order]
        self._cgf_values = np.where(np.isfinite(cgf_values), cgf_values, np.inf)[order]
        self._barred = self._cgf_values - sum(np.log1p(-at / edge) for edge in self._strip)
        slopes = np.diff(self._barred) / np.diff(at)
        slopes = np.where(np.isnan(slopes), np.copysign(np.inf, at[1:] + at[:-1]), slopes)
        self._slopes = np.maximum.accumulate(slopes)
        best = np.searchsorted(self._slopes, self._x)
        self._best = np.clip(best, 1, at.size - 2)
        self._bracketed = best == self._best
        return True

    def _cost(self, k: np.ndarray | int, x: Floats | float) -> Floats:
        return np.asarray(self._barred[k] - self._at[k] * x)

    def bounds(self) -> Floats:
        """Chernoff's bound on the logarithm of each point's tail."""
        return np.asarray(self._cgf_values[self._best] - self._at[self._best] * self._x)

    def groups(self, points: np.ndarray) -> Iterator[tuple[Tilt, np.ndarray]]:
        """Few tilts that serve these points (ascending indices), each with those it serves."""
        while points.size:
            x, best = self._x[points], self._best[points]
            least, options = self._cost(best, x), np.arange(best[0], best[-1] + 1)
            first, last = (self._cost(options, x[j]) - least[j] for j in (0, -1))
            allowed = max(int(np.count_nonzero(first <= _LOSS)), 1)
            k = int(options[np.maximum(first, last)[:allowed].argmin()])
            if not max(first[k - best[0]], last[k - best[0]]) <= _LOSS:
                k = int(options[allowed - 1])
            count = max(int(np.append(self._cost(k, x) - least <= _LOSS, False).argmin()), 1)
            curvature = 2 * (self._slopes[k] - self._slopes[k - 1])
            width = np.sqrt((self._at[k + 1] - self._at[k - 1]) / curvature)
            if math.inf in (-self._strip[0], self._strip[1]):
                # K may soar well within that width, and then limits a rule as a pole would.
                away = self._at - self._at[k]
                soared = self._barred - self._barred[k] - self._slopes[k] * away > _SOARED
                width = np.minimum(width, np.abs(away[soared]).min(initial=np.inf) / 3)
            yield Tilt(self._at[k], self._cgf_values[k], width), points[:count]
            points = points[count:]


# The contours and their sums.

# The angle ω and the step in u, in the order in which they are tried.
_ATTEMPTS = ((0.4, 0.05), (0.3, 0.03), (0.12, 0.012), (0.04, 0.004), (0.01, 0.001))
_TOLERANCE = 1e-11
_NEGLIGIBLE = -39.0  # the logarithm of a term, over the first one
_PROBES = 2.0 ** np.concatenate([np.arange(12), np.arange(12, 56, 2)])
_HUGE = 1e12  # a log density that equals Chernoff's bound to ten digits
_CIRCLE = 128


class Analytic(NamedTuple):
    """A law whose K is known inside `strip`, and if it `bends`, everywhere off the real axis."""

    cgf: Cgf
    strip: Strip
    bends: bool
    drift: float | None = None
    from_cf: bool = False  # K = log φ: its phase is wrapped, and the strip may end by overflow


class _Contour(NamedTuple):
    tilt: Tilt
    points: np.ndarray
    offsets: Complexes  # s − c
    weights: Complexes


@np.errstate(all="ignore")
def log_densities(laws: Sequence[Analytic], x: Floats) -> Estimate:
    """On contours that are chosen for the first law. The others should be close to it."""
    x, inverse = np.unique(x, return_inverse=True)
    found, law = Estimate.unknown(len(laws), x.size), laws[0]
    strip = max(each.strip[0] for each in laws), min(each.strip[1] for each in laws)
    if x.size and 0 < (scale := frequency_scale(law.cgf, strip)) < math.inf:
        tilts = Tilts(law.cgf, strip, scale, x)
        bounds = tilts.bounds()
        huge = (bounds < -_HUGE) & (not law.from_cf)
        found.logs[0, huge], found.errors[0, huge] = bounds[huge], 0.0
        pending = np.flatnonzero(~huge)
        for angle, step in _ATTEMPTS[: 3 if law.from_cf else None]:
            if pending.size:
                groups = list(tilts.groups(pending))
                contours = _contours(law, strip, groups, x, angle, step)
                pending = _integrate(laws, contours, x, found)
    return Estimate(found.logs[:, inverse], found.errors[:, inverse])


def _contours(
    law: Analytic,
    strip: Strip,
    groups: list[tuple[Tilt, np.ndarray]],
    x: Floats,
    angle: float,
    step: float,
) -> list[_Contour]:
    """Up to two for each tilt. K straight above the tilt tells how long they must be."""
    at, cgf_value, width = np.array([tilt for tilt, _ in groups]).T
    radii = np.fmin(3 * width, 2 * np.minimum(at - strip[0], strip[1] - at))
    radii = np.where((radii > 0) & (radii < np.inf), radii, np.abs(at))
    above = radii[:, None] * _PROBES
    probed = law.cgf((at[:, None] + 1j * above).ravel()).reshape(above.shape) - cgf_value[:, None]
    contours = []
    for (tilt, points), b, t, values in zip(groups, radii, above, probed, strict=True):
        sizes = values.real + np.log(_PROBES)
        end = _last(sizes > _NEGLIGIBLE) + 1
        if law.drift is not None and (law.from_cf or end >= t.size):
            drift = law.drift
        else:  # as it appears where the integrand dies out
            k = min(max(end, 1), t.size - 1)
            drift = (values[k] - values[k - 1]).imag / (t[k] - t[k - 1])
        upper = x[points] >= drift
        for side, served in ((-1, points[~upper]), (1, points[upper])):
            if not served.size:
                continue
            strip_end = strip[1] if side > 0 else strip[0]
            omega = side * angle if law.bends or math.isinf(strip_end) else 0.0
            damping = np.abs(x[served] - drift).min() * abs(math.sin(omega)) * (t - b)
            end = min(_last(0.6 * values.real + np.log(_PROBES) - damping > _NEGLIGIBLE), end) + 1
            u = np.arange(0, math.asinh(1.3 * _PROBES[min(end, t.size - 1)]), step)
            sinh, cosh, sin, cos = np.sinh(u), np.cosh(u), math.sin(omega), math.cos(omega)
            weights = b * step / math.pi * (sin * sinh + 1j * cos * cosh)
            weights[0] /= 2
            offsets = b * (sin * (cosh - 1) + 1j * cos * sinh)
            contours.append(_Contour(tilt, served, offsets, weights))
    return contours


def _last(mask: np.ndarray) -> int:
    return int(np.flatnonzero(mask).max(initial=-1))


def _integrate(
    laws: Sequence[Analytic], contours: list[_Contour], x: Floats, found: Estimate
) -> np.ndarray:
    """Improves `found`, and returns the points at which a finer rule may do better."""
    nodes = np.concatenate([each.tilt.at + each.offsets for each in contours])
    values = np.array([law.cgf(nodes) for law in laws], dtype=complex)
    terms = sum(each.points.size * each.offsets.size for each in contours)
    effort.spent += 3 * CALL + len(laws) * CALL // 5 + 2 * values.size + terms // 10
    parts = np.split(values, np.cumsum([each.offsets.size for each in contours])[:-1], axis=1)
    pending = []
    for contour, part in zip(contours, parts, strict=True):
        estimate, settled = _sums(contour, np.ascontiguousarray(part), x[contour.points])
        found.improve(contour.points, estimate)
        pending.append(contour.points[~settled])
    return np.sort(np.concatenate(pending))


@compiled
def _exponentials(logs: Complexes, others: Complexes, factor: float, parts: Floats) -> None:
    """Write the moduli, the real and the imaginary parts of exp(logs − factor·others), by SIMD.

    Subnormal numbers are slow, and rounding leaves nothing of a huge angle. NaN stays NaN.
    """
    for j in range(logs.size):
        y, angle = logs[j].real - factor * others[j].real, logs[j].imag - factor * others[j].imag
        size = reduced_exp(-200.0 if y < -200 else 300.0 if y > 300 else y)
        cos, sin = reduced_cos_sin(0 * angle if abs(angle) > 1e15 else angle)
        parts[0, j], parts[1, j], parts[2, j] = size, size * cos, size * sin


@vectorised
def _products(terms: Floats, ratios: Floats, count: int) -> tuple[float, float, float]:
    """Over the products of two sets of such parts: Σ Im, its alternating sum, and Σ modulus."""
    plain, alternating, total = 0.0, 0.0, 0.0
    for j in range(count):
        term = terms[1, j] * ratios[2, j] + terms[2, j] * ratios[1, j]
        plain += term
        alternating += -term if j & 1 else term
        total += terms[0, j] * ratios[0, j]
    return plain, abs(alternating), total


@compiled
def _end(first: Complexes, offsets: Complexes, x: float) -> int:
    """A point's sum ends once its terms are negligible: further out they may grow again."""
    end, matters, least = 0, 0, math.inf
    for j in range(first.size):
        size = first[j].real - x * offsets[j].real
        if size > _NEGLIGIBLE:
            matters = j + 1
        if size < least:
            end, least = min(matters, j), size
    return end


@compiled
def _trapezoids(
    first: Complexes, offsets: Complexes, values: Complexes, x: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """`first` holds the logarithms of the first law's terms at x = 0.

    By point and law: the sum, the size of the alternating sum, the sum of the terms' sizes, and the
    last term's size. By point: the terms' sizes weighted by those of their exponents.
    """
    count, laws = first.size, len(values)
    ratios, terms = np.empty((laws, 3, count)), np.empty((3, count))
    for k in range(laws):
        _exponentials(values[k, :count], values[0], 1.0, ratios[k])
    cgf_sizes, lengths = np.empty(count), np.empty(count)
    for j in range(count):
        cgf_sizes[j], lengths[j] = 4 * abs(values[0, j]), abs(offsets[j])
    shape = x.size, laws
    sums, gaps, total, last = np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape)
    exponents = np.empty(x.size)
    for i in range(x.size):
        end = _end(first, offsets, x[i])
        _exponentials(first[: end + 1], offsets, x[i], terms)
        weighted = 0.0
        for j in range(end + 1):
            weighted += terms[0, j] * (cgf_sizes[j] + lengths[j] * abs(x[i]))
        exponents[i] = weighted
        for k in range(laws):
            sums[i, k], gaps[i, k], total[i, k] = _products(terms, ratios[k], end + 1)
            last[i, k] = terms[0, end] * ratios[k, 0, end]
    return sums, gaps, total, last, exponents


def _sums(contour: _Contour, values: Complexes, x: Floats) -> tuple[Estimate, np.ndarray]:
    """`values` holds K by law and node."""
    tilt, _, offsets, weights = contour
    first = values[0] - tilt.cgf_value + np.log(weights / abs(weights[0]))
    count = max(int(np.append(np.isfinite(first), False).argmin()), 1)
    sums, gaps, total, last, exponents = _trapezoids(first[:count], offsets, values, x)
    rounding = EPSILON * total * (4 + exponents / total[:, 0])[:, None]
    # Halving the step squares the relative error.
    errors = gaps * np.clip(10 * gaps / total, 1e-5, 1)
    errors += 30 * last
    log_unit = tilt.cgf_value - tilt.at * x + np.log(abs(weights[0]))
    # Beyond e^−1000 no density is a float, and what counts is the logarithm's relative error.
    slack = np.maximum(1, -log_unit / 1e3)[:, None]
    settled = (errors < np.maximum(_TOLERANCE * slack * sums, rounding)) & (total < 1e4 * count)
    errors += rounding
    settled |= errors < _TOLERANCE * sums  # a spike's terms are many and large, but do not cancel
    lost = (slack > 1) & settled & (sums < errors)  # the sum is then known only within some orders
    sums, errors = np.where(lost, errors, sums), np.where(lost, 30 * errors, errors)
    estimate = Estimate.from_sums(sums.T, (errors / slack).T, log_unit)
    return estimate, settled[:, 0]


@np.errstate(all="ignore")
def cumulant(law: Analytic, k: int) -> float:
    """By Cauchy's integral, on whichever of some circles has the least rounding error."""
    edge = 0.7 * min(-law.strip[0], law.strip[1])
    radii = np.minimum(frequency_scale(law.cgf, law.strip) * 2.0 ** np.arange(-2, 8), edge)
    count = max(_CIRCLE, 4 * k)
    turns = np.exp(2j * np.pi * (np.arange(count) + 0.5) / count)
    values = law.cgf(np.outer(radii, turns).ravel()).reshape(-1, count)
    best = np.nanargmin(np.log(np.abs(values).max(axis=1)) - k * np.log(radii))
    factor = np.exp(math.lgamma(k + 1) - k * np.log(radii[best]))
    return float(factor * (values[best] / turns**k).mean().real)
