"""The papers' ways to a density or a distribution function, which users choose by name.

Each returns an `Approximation`: values with an estimate of their error. In the order of this file:

    fft_density                       the trapezoid rule and one FFT; the shortest
    frft_density, frft_distribution   the fractional FFT, with Newton–Cotes weights
    damped_distribution               a damped transform
    series_density                    Bergström's series
    branch_cut                        an integral along the branch cuts

The Fourier routes invert any characteristic function, and their shared tools come first. The last
two serve positive laws.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from mcstudy.numerics.jit import EPSILON, Complexes, Floats


class Approximation(NamedTuple):
    """The answer is (value ± error) · exp(log_unit)."""

    value: Floats
    error: Floats | float
    log_unit: Floats | float = 0.0


# What the Fourier routes share: the sum (1/π) Re Σ cₖ exp(−i tₖ x), and its errors.
#
# The nodes tₖ are equally spaced frequencies, and the terms cₖ the transform there, times a weight.
# An FFT gives the sum on a grid of points in x, and a spline between them. Three errors arise:
# the sum repeats in x (see `Window`), it ends at a cutoff (`Decay`), and the spline misses.

Transform = Callable[[Floats], Complexes]

MOST_NODES = 2**20  # in t; this and the next bound the time and the memory
_MOST_POINTS = 2**22  # in x
_FEWEST_NODES = 16  # so that a short reach still gives a rule
_AIM = 1e-13  # of each source of error, relative to the largest value
FFT_ROUNDING = 16 * EPSILON  # relative to Σ|cₖ|: about one rounding for each stage of the FFT
# Octaves of t·width at which `Decay` looks: from where the transform is flat to beyond any cutoff.
_FIRST_OCTAVE, _LAST_OCTAVE, _OCTAVE_STEP = -4, 60, 0.125
# A quintic spline misses a unit cosine of θ radians a step by at most this times (θ/(2π − θ))⁶.
_SPLINE_BOUND = 4.1


class Window(NamedTuple):
    """An interval around 0, the probability outside it, and the width of the law's bulk."""

    low: float
    high: float
    outside: float
    width: float

    @property
    def length(self) -> float:
        return self.high - self.low


class Decay:
    """The integral of |transform|/π beyond a frequency, by upper sums on a geometric grid."""

    def __init__(self, transform: Transform, width: float) -> None:
        self._t = 2.0 ** np.arange(_FIRST_OCTAVE, _LAST_OCTAVE, _OCTAVE_STEP) / width
        pieces = np.abs(transform(self._t)) * self._t * (2**_OCTAVE_STEP - 1) / math.pi
        self._beyond = np.cumsum(pieces[::-1])[::-1]

    def cutoff(self) -> float:
        """From where the rest is negligible, if anywhere."""
        needed = int(np.count_nonzero(self._beyond > _AIM * self._beyond[0]))
        return float(self._t[min(needed, self._t.size - 1)])

    def beyond(self, t: float) -> float:
        index = np.searchsorted(self._t, t, side="right") - 1
        return float(self._beyond[index]) if index >= 0 else math.inf


def frequencies(
    decay: Decay, step: float, nodes: int | None, cutoff: float | None, panel: int = 1
) -> Floats:
    """0, step, ... in whole panels. Either of `nodes` and `cutoff` keeps the step; both set it."""
    reach = cutoff or decay.cutoff()
    count = nodes or min(max(reach / step, _FEWEST_NODES), MOST_NODES)
    count = panel * math.ceil(count / panel)
    return np.arange(count + 1, dtype=float) * (cutoff / count if nodes and cutoff else step)


def spline_error(sizes: Floats, t: Floats, spacing: float) -> float:
    """A bound for the quintic spline through Σ sizes·cos(t·x + phase) at this spacing."""
    angle = np.minimum(t * spacing, math.pi)
    ratio = (angle / (2 * math.pi - angle)) ** 2
    return _SPLINE_BOUND * float(sizes @ (ratio * ratio * ratio))


def grid_size(sizes: Floats, t: Floats, length: float, least: int) -> int:
    """The points on `length` that make that error negligible, within the budget."""
    points = 1 << math.ceil(math.log2(least))
    while points < _MOST_POINTS and spline_error(sizes, t, length / points) > _AIM * sizes.sum():
        points *= 2
    return points


def spline(values: Floats, positions: Floats) -> Floats:
    """The periodic quintic spline through `values`, at positions counted in grid steps."""
    from scipy.ndimage import map_coordinates  # slow to import, and seldom needed

    return map_coordinates(values, positions[None], order=5, mode="grid-wrap")


# The density by the trapezoid rule and one FFT, as in Massing (2023).
#
#     f(x) = (1/π) Re ∫ φ(t) exp(−itx) dt   over t > 0,
#
# for the characteristic function φ. With a step h the rule gives Σ f(x + 2πk/h) over all whole k,
# so the period 2π/h must hold the law.


def fft_density(
    cf: Transform, window: Window, x: Floats, nodes: int | None, cutoff: float | None
) -> Approximation:
    decay = Decay(cf, window.width)
    t = frequencies(decay, 2 * math.pi / window.length, nodes, cutoff)
    step = t[1]
    period, terms = 2 * math.pi / step, cf(t) * (step / math.pi)
    sizes = np.abs(terms)
    points = grid_size(sizes, t, period, 2 * t.size)
    grid = np.fft.irfft(terms.conj(), points) * (points / 2)

    # What wraps round is largest where the two ends of the period meet.
    low, high = np.array([window.low, window.high]) * (period / window.length)
    inside = (x > low) & (x < high)
    values = spline(grid, np.append(np.where(inside, x, 0), low) * (points / period))
    values, at_seam = values[:-1], values[-1]
    error = 2 * abs(at_seam) + decay.beyond(t[-1]) + spline_error(sizes, t, period / points)
    return Approximation(np.where(inside, values, 0), error + FFT_ROUNDING * sizes.sum())


# The fractional FFT with composite Newton–Cotes weights, as in Nzokem and Maposa (2024).
#
#     f(x) = (1/π) Re ∫ φ(t) exp(−itx) dt   over t > 0,
#
# for the characteristic function φ, on nodes a step h apart.
# The grid in x is free of the grid in t, so it covers only the points asked for. The weights
# repeat every panel, which repeats the law at 2π/(panel·h): that must hold the window.

_PANEL = 12  # steps in one Newton–Cotes rule
_MARGIN = 48  # grid steps in which the spline forgets its ends
_LEAST_SPAN = 1 / 16  # of the law's width: a single point needs a grid too
_FEWEST_POINTS = 64  # the margins take more than this anyway
_CHIRP_ROUNDINGS = 64  # allowed for the three FFTs of a chirp z-transform


def _newton_cotes_rule(
    decay: Decay, window: Window, nodes: int | None, cutoff: float | None
) -> tuple[Floats, Floats]:
    """Nodes, and weights over π."""
    from scipy.integrate import newton_cotes  # slow to import, and seldom needed

    t = frequencies(decay, 2 * math.pi / (_PANEL * window.length), nodes, cutoff, _PANEL)
    panel = newton_cotes(_PANEL, 1)[0]
    weights = np.append(np.tile(panel[:-1], t.size // _PANEL), 0.0)
    weights[_PANEL::_PANEL] += panel[-1]
    return t, weights * (t[1] / math.pi)


def _chirp_sum(terms: Complexes, t: Floats, x: Floats, width: float) -> tuple[Floats, float]:
    """Re Σ terms·exp(−i t x), and the error of rounding and interpolation."""
    from scipy.signal import zoom_fft  # the chirp z-transform, with exact moduli

    sizes, span = np.abs(terms), max(float(np.ptp(x)), width * _LEAST_SPAN)
    points = grid_size(sizes, t, span, _FEWEST_POINTS)
    spacing, count = span / points, points + 2 * _MARGIN
    first = x.min() - _MARGIN * spacing
    grid = zoom_fft(terms, [first, first + count * spacing], count, fs=2 * math.pi / t[1]).real
    phase = t[1] * spacing * count**2  # of the chirp, whose rounding grows with it
    error = spline_error(sizes, t, spacing) + EPSILON * (_CHIRP_ROUNDINGS + phase) * sizes.sum()
    return spline(grid, (x - first) / spacing), error


def _with_check(
    integrand: Complexes,
    t: Floats,
    weights: Floats,
    x: Floats,
    window: Window,
    at_zero: Floats | float = 0.0,
) -> tuple[Floats, Floats]:
    """The integral and its error. `at_zero` is added to the integrand at t = 0.

    The check is the trapezoid rule on the same nodes, whose period is a panel times longer.
    """
    trapezoid = np.full(t.size, t[1] / math.pi)
    trapezoid[[0, -1]] /= 2
    values, error = _chirp_sum(weights * integrand, t, x, window.width)
    check, _ = _chirp_sum(trapezoid * integrand, t, x, window.width)
    values += weights[0] * at_zero
    if t[1] * window.length > 2 * math.pi:  # a user's step, at which both rules wrap round
        error = math.inf
    return values, error + 2 * np.abs(values - check - trapezoid[0] * at_zero)


def frft_density(
    cf: Transform, window: Window, x: Floats, nodes: int | None, cutoff: float | None
) -> Approximation:
    decay = Decay(cf, window.width)
    t, weights = _newton_cotes_rule(decay, window, nodes, cutoff)
    values, errors = _with_check(cf(t), t, weights, np.clip(x, window.low, window.high), window)
    # Beyond the window the density is below its value at the edge.
    outside = (x < window.low) | (x > window.high)
    errors += np.where(outside, np.abs(values), 0) + decay.beyond(t[-1])
    return Approximation(np.where(outside, 0, values), errors + window.outside / window.length)


def frft_distribution(
    cf: Transform, window: Window, x: Floats, nodes: int | None, cutoff: float | None
) -> Approximation:
    """For a law with mean 0: F(x) = 1/2 + (1/π) Re ∫ i·cf(t)·exp(−itx)/t dt (Gil-Pelaez)."""
    decay = Decay(lambda t: cf(t) / t, window.width)
    t, weights = _newton_cotes_rule(decay, window, nodes, cutoff)
    held = np.clip(x, window.low, window.high)
    integrand = np.append(0, 1j * cf(t[1:]) / t[1:])
    values, errors = _with_check(integrand, t, weights, held, window, at_zero=held)
    values = np.where(x == held, 0.5 + values, np.where(x > 0, 1.0, 0.0))
    return Approximation(values, errors + decay.beyond(t[-1]) + 2 * window.outside)


# The distribution function from a damped transform, as in Fallahgoul et al. (2019).
#
#     F(x) = exp(ρx)/π · Re ∫ exp(−iux) · φ(u + iρ)/(ρ − iu) du   over u > 0,
#
# for the characteristic function φ and a damping ρ > 0, by the midpoint rule and one FFT.
# With the period L = 2π/step the rule gives Σ (−1)ᵏ exp(−ρkL)·F(x + kL) over all whole k,
# and Chernoff's bound at 2ρ limits the terms with k < 0.

_WRAP_EXPONENT = 34  # the period leaves the terms k ≠ 0 about exp(−34) = 2e-15


def damped_distribution(
    cgf: Callable[[Complexes], Complexes],
    damping: float,
    width: float,
    x: Floats,
    nodes: int | None,
    cutoff: float | None,
) -> Approximation:
    """F at x ≤ 0, where exp(ρx) shrinks the error. `cgf` must exist at −2·damping."""

    def transform(u: Floats) -> Complexes:
        s = 1j * u.astype(complex) - damping
        return -np.exp(cgf(s)) / s

    chernoff = float(np.logaddexp(0, cgf(np.array([-2 * damping + 0j]))[0].real))
    decay = Decay(transform, width)
    edges = frequencies(decay, 2 * math.pi * damping / (_WRAP_EXPONENT + chernoff), nodes, cutoff)
    step, period = edges[1], 2 * math.pi / edges[1]
    u = edges[1:] - step / 2
    terms = transform(u) * (step / math.pi)
    sizes = np.abs(terms)
    points = grid_size(sizes, u, period, 2 * u.size)
    # The midpoints make the sum change sign from one period to the next.
    grid = (np.fft.fft(terms, points) * np.exp(-1j * math.pi / points * np.arange(points))).real
    held = np.maximum(x, -period)
    values = spline(np.concatenate([grid, -grid]), held * (points / period))
    error = decay.beyond(edges[-1]) + spline_error(sizes, u, period / points)
    error += FFT_ROUNDING * sizes.sum()
    wrapped = 2 * math.exp(min(chernoff - damping * period, 0))
    factor = np.exp(damping * held)
    return Approximation(np.where(x == held, factor * values, 0), factor * error + wrapped)


# The density of a tempered positive stable law from Bergström's series.
#
#     f(x) = exp(c·lam^α − lam·x)/(πx) · Σ (−1)^(k+1) · Γ(1 + αk)/k! · sin(παk) · (c/x^α)^k
#
# over k ≥ 1, where c is the intensity δ·Γ(1 − α)/α (Massing 2023, equation 6), and z = c/x^α.
# It converges for every x > 0, but toward 0 its terms grow large and cancel.

_MOST_TERMS = 5000  # bounds the time; what is left then counts as error
_NEGLIGIBLE = EPSILON / 100  # a term over the sum: so small that the rest, too, is below rounding
_HOPELESS = 60.0  # the log of a term, over the first, that leaves no digit of the sum


def series_density(
    alpha: float, intensity: float, lam: float, x: Floats, terms: int | None
) -> Approximation:
    """The Laplace transform is exp(−intensity · ((s + lam)^alpha − lam^alpha))."""
    log_z = math.log(intensity) - alpha * np.log(x)
    total, error, active = np.zeros(x.size), np.zeros(x.size), np.arange(x.size)

    def log_size(k: int) -> Floats:
        """Of term k without its sine, over z."""
        return math.lgamma(1 + alpha * k) - math.lgamma(1 + k) + (k - 1) * log_z[active]

    for k in range(1, (terms or _MOST_TERMS) + 1):
        logs = log_size(k)
        size = np.exp(np.minimum(logs, _HOPELESS))
        sine = math.sin(math.pi * alpha * k)
        total[active] += (-1) ** (k + 1) * sine * size
        # Rounding in a logarithm is a relative error of the term.
        lost = 2 + 2 * math.lgamma(1 + k) + k * np.abs(log_z[active])
        error[active] += EPSILON * size * (lost * abs(sine) + math.pi * alpha * k)
        error[active[logs >= _HOPELESS]] = np.inf
        active = active[(logs < _HOPELESS) & (size > _NEGLIGIBLE * np.abs(total[active]))]
        if not active.size:
            break
    # The ratio of neighbouring terms falls, so a geometric series bounds the rest.
    with np.errstate(over="ignore", divide="ignore"):
        ratio = np.minimum(np.exp(log_size(k + 2) - log_size(k + 1)), 1)
        error[active] += np.exp(log_size(k + 1)) / (1 - ratio)
        log_unit = intensity * lam**alpha - lam * x + log_z - np.log(x) - math.log(math.pi)
    return Approximation(total, error, log_unit)


# The TAR(1) innovation as an integral along the branch cuts, after Bhootna and Kumar (2021).
#
# With the intensity c, the Laplace transform Φ(s) = exp(c·(lam + rho·s)^α − c·(lam + s)^α) has cuts
# from −lam and from −lam/rho. Folding the Bromwich line round them, with Φ taken just below the
# axis at s = −lam − w,
#
#     f(x) = exp(−lam·x)/π · ∫ exp(−wx) · Im Φ dw   over w > 0,
#
# and the survival function has 1/(lam + w) under the integral too. The second cut starts at
# w = lam/rho − lam, so the integral is split there. Each part takes the tanh-sinh rule.
# For α > 1/2, |Φ| grows along the cut, and at small x the integral cancels.

_TANH_SINH_REACH = 4.0  # of the tanh-sinh variable: with a small α, even w = 1e-30 counts
_FIRST_STEPS = 16  # of the rule at level 0; each level halves the step
_FIRST_TRUSTED_LEVEL = 2  # coarser rules can agree by chance
_LEVELS = 10  # bounds the time; the last change then counts as error
_TOLERANCE = 1e-13  # of the relative change from one level to the next
_LAST_FALL = 44  # the integral ends where the integrand has fallen by exp(−44) = 8e-20
_STRETCH, _MOST_STRETCHES = 1.5, 64  # the search for that end covers eleven decades
_BLOCK = 128  # points at a time, which bounds the memory


class _CutIntegrand(NamedTuple):
    """exp(−wx)·Im Φ over |Φ| at w = 0; with `tail`, also over lam + w."""

    rho: float
    alpha: float
    intensity: float
    lam: float
    tail: bool

    @property
    def gap(self) -> float:
        """lam + rho·s at w = 0."""
        return self.lam * (1 - self.rho)

    @property
    def at_origin(self) -> float:
        """log Φ at w = 0."""
        return float(self.intensity * self.gap**self.alpha)

    def logarithm(self, w: Floats, x: Floats) -> tuple[Floats, Floats]:
        """The real and imaginary parts of log Φ − wx, less its value at w = 0."""
        cosine, sine = math.cos(math.pi * self.alpha), math.sin(math.pi * self.alpha)
        base = self.gap - self.rho * w  # negative on the second cut
        first, second = self.intensity * w**self.alpha, self.intensity * np.abs(base) ** self.alpha
        turned = first - np.where(base < 0, second, 0)
        real = np.where(base < 0, 0, second) - self.at_origin - cosine * turned - w * x
        return real, sine * turned


def _node_sums(integrand: _CutIntegrand, x: Floats, low: Floats, high: Floats, v: Floats) -> Floats:
    """The rule's sum over the nodes v, its rounding error, and the part too fast for them."""
    share = scipy.special.expit(math.pi * np.sinh(v))
    weights = math.pi * np.cosh(v) * share * scipy.special.expit(-math.pi * np.sinh(v))
    w = low[:, None] + (high - low)[:, None] * share
    real, phase = integrand.logarithm(w, x[:, None])
    size = np.exp(real) / (integrand.lam + w if integrand.tail else 1)
    # Rounding in the logarithm's terms is a relative error of the integrand.
    lost = 4 + integrand.at_origin + integrand.intensity * w**integrand.alpha + w * x[:, None]
    rounding = EPSILON * size * lost * np.minimum(np.abs(phase), 1)
    # Two steps can alias an oscillation alike, so their agreement alone proves nothing.
    unresolved = np.where(np.abs(np.gradient(phase, axis=1)) > math.pi, size, 0.0)
    return (high - low) * (np.array([size * np.sin(phase), rounding, unresolved]) @ weights)


def _integral(
    integrand: _CutIntegrand, x: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Values and errors. The step is halved for each point until its value settles."""
    step, active = 2 * _TANH_SINH_REACH / _FIRST_STEPS, np.flatnonzero(high > low)
    value, rounding, change = np.zeros((3, x.size))
    for level in range(_LEVELS):
        v = np.linspace(-_TANH_SINH_REACH, _TANH_SINH_REACH, (_FIRST_STEPS << level) + 1)
        v = v[1::2] if level else v  # the others are in the sum already
        sums = _node_sums(integrand, x[active], low[active], high[active], v)
        added, added_rounding, unresolved = step * sums
        before = value[active]
        value[active] = before / 2 + added
        rounding[active] = rounding[active] / 2 + added_rounding
        change[active] = np.abs(value[active] - before) + 2 * unresolved
        if level >= _FIRST_TRUSTED_LEVEL:
            active = active[change[active] > _TOLERANCE * np.abs(value[active]) + rounding[active]]
        if not active.size:
            break
        step /= 2
    return value, rounding + change


def _limits(integrand: _CutIntegrand, x: Floats) -> tuple[Floats, Floats, Floats]:
    """The w at which the integral is split, the w at which it ends, and what that leaves out."""
    end = (_LAST_FALL + 1) / x
    for _ in range(_MOST_STRETCHES):
        if not (short := integrand.logarithm(end, x)[0] > -_LAST_FALL).any():
            break
        end[short] *= _STRETCH
    split = np.minimum(end, integrand.gap / integrand.rho if integrand.rho else np.inf)
    # The rule stops short of w = 0 too, which matters where the integral cancels.
    log_size, _ = integrand.logarithm(end, x)
    share = scipy.special.expit(-math.pi * math.sinh(_TANH_SINH_REACH))
    left_out = split * share + np.exp(log_size) / x
    return split, end, np.where(short, np.inf, left_out / (integrand.lam if integrand.tail else 1))


def branch_cut(
    rho: float, alpha: float, intensity: float, lam: float, x: Floats, tail: bool
) -> Approximation:
    """The density at x > 0, or with `tail` the survival function."""
    integrand, values = _CutIntegrand(rho, alpha, intensity, lam, tail), np.zeros(x.size)
    with np.errstate(over="ignore", invalid="ignore"):  # an overflow ends as an error of inf or NaN
        split, end, errors = _limits(integrand, x)
        for first in range(0, x.size, _BLOCK):
            part = slice(first, first + _BLOCK)
            for low, high in ((np.zeros_like(x[part]), split[part]), (split[part], end[part])):
                value, error = _integral(integrand, x[part], low, high)
                values[part] += value
                errors[part] += error
        return Approximation(values, errors, integrand.at_origin - lam * x - math.log(math.pi))
