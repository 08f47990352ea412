"""The fractional FFT with composite Newton–Cotes weights, as in Nzokem and Maposa (2024).

    f(x) = (1/π) Re ∫ φ(t) exp(−itx) dt   over t > 0,

for the characteristic function φ, on nodes a step h apart.
The grid in x is free of the grid in t, so it covers only the points asked for. The weights
repeat every panel, which repeats the law at 2π/(panel·h): that must hold the window.
"""

import math

import numpy as np

from mcstudy.numerics.jit import Complexes, Floats
from mcstudy.numerics.routes.approximation import EPSILON, Approximation
from mcstudy.numerics.routes.fourier_sum import (
    Decay,
    Transform,
    Window,
    frequencies,
    grid_size,
    spline,
    spline_error,
)

_PANEL = 12  # steps in one Newton–Cotes rule
_MARGIN = 48  # grid steps in which the spline forgets its ends
_LEAST_SPAN = 1 / 16  # of the law's width: a single point needs a grid too
_FEWEST_POINTS = 64  # the margins take more than this anyway
_CHIRP_ROUNDINGS = 64  # allowed for the three FFTs of a chirp z-transform


def _rule(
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
    t, weights = _rule(decay, window, nodes, cutoff)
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
    t, weights = _rule(decay, window, nodes, cutoff)
    held = np.clip(x, window.low, window.high)
    integrand = np.append(0, 1j * cf(t[1:]) / t[1:])
    values, errors = _with_check(integrand, t, weights, held, window, at_zero=held)
    values = np.where(x == held, 0.5 + values, x > 0)
    return Approximation(values, errors + decay.beyond(t[-1]) + 2 * window.outside)
