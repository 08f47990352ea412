"""The density of a characteristic function that is promised for real t only.

Filon's rule serves the bulk. Where its absolute error is no longer small against the density,
tilted contours take over, if the formula takes complex t and the two agree where both resolve.
`continuation` finds the strip for those contours, and `Tail` goes on where neither resolves.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from mcstudy.numerics.fourier import tilted
from mcstudy.numerics.fourier.estimate import Estimate
from mcstudy.numerics.fourier.filon import Cf, Filon
from mcstudy.numerics.fourier.tilted import Analytic, Cgf
from mcstudy.numerics.jit import Complexes, Floats
from mcstudy.numerics.quadrature.survey import NotADensity

# The strip in which a formula for φ(t) still gives E exp(sX) at t = −is.
#
# That function is real, positive and log-convex. A pole, a branch point, an overflow or an `abs(t)`
# breaks one of these. Passing proves nothing: the densities must still be checked on the real line.

_GRID = 2.0 ** np.arange(-14, 150, 0.5)
_ZOOM, _ZOOMS = np.linspace(0, 1, 100), 5
_ROUNDING = 1e-13
_MARGIN = 1e-7  # from the first fault, relative
_SMALLEST = -690.0  # a logarithm, below which φ has lost digits


def continuation(cf: Cf, scale: float, drift: float) -> Analytic | None:
    def cgf(s: Complexes) -> Complexes:
        try:
            logs = np.where(s == 0, 0, np.log(cf(-1j * s)))
        except (TypeError, ValueError, ArithmeticError):  # it was promised for real t only
            return np.full(s.shape, np.nan, complex)
        return np.where(logs.real > _SMALLEST, logs, np.nan)

    low, high = (_edge(cgf, side * scale * _GRID) for side in (-1, 1))
    return Analytic(cgf, (low, high), True, drift, from_cf=True) if low and high else None


def _edge(cgf: Cgf, s: Floats) -> float:
    """0 if there is no room on this side."""
    for zoom in range(_ZOOMS):
        values = cgf(s.astype(complex))
        noise = _ROUNDING * (1 + np.abs(values.real))
        sound = np.isfinite(values) & (np.abs(values.imag) <= noise)
        steps = np.abs(np.diff(s))
        sound[2:] &= np.diff(np.diff(values.real) / steps) >= -100 * noise[2:] / steps[1:]
        if sound.all():
            return float(s[-1])
        # The two points before a fault of convexity may already be past a pole.
        fault = int(sound.argmin())
        if fault < 3 and not zoom:
            return 0.0
        s = s[max(fault - 3, 0)] + (s[fault] - s[max(fault - 3, 0)]) * _ZOOM
    return float(s[0]) * (1 - _MARGIN)


# A density's tail, continued from the last point at which an inversion resolves it.
#
# Integrals of the density need some value there. A power goes on as that power, so that moments
# diverge when they should; any other tail goes on as a parabola in the log density.

_BLOCK, _BLOCKS = 2.0 ** np.arange(0, 6, 0.5), 24
_ROUGH, _FINE = 1e-5, 1e-7  # errors at the last point of a light tail, and of a power
_STEADY = 0.15  # the relative change of the log-log slope, below which the tail is a power
_UNDERFLOW = -750.0
_STENCIL = 2.0 ** np.array([0, -0.5, -1])


class Tail:
    """In r, the distance from `origin`; or towards a finite `end`, one over the distance to it."""

    def __init__(
        self, estimate: Callable[[Floats], Estimate], origin: float, width: float, end: float
    ) -> None:
        self._estimate, self._origin, self._end = estimate, origin, end
        self._side = math.copysign(1, end - origin)
        r, logs, errors = self._scan(width / 8 if math.isinf(end) else 1 / abs(end - origin))
        self._start = r[np.flatnonzero(errors < _FINE).max(initial=0)]
        logs = self._at(self._start * _STENCIL)[0]
        outer, inner = np.diff(logs) / math.log(_STENCIL[0] / _STENCIL[1])
        self._is_power = abs(outer - inner) < _STEADY * (abs(inner) + 0.1)
        if self._is_power:
            whole = abs(outer - np.round(outer)) < 3 * abs(outer - inner) + 10 * _FINE
            self._height, self._slope = logs[0], np.round(outer) if whole else outer
            return
        r = r[np.flatnonzero(errors < _ROUGH).max(initial=0)] * np.linspace(1, 1.5, 33)
        self._start = r[np.flatnonzero(self._at(r)[1] < _ROUGH).max(initial=0)]
        step = self._start / 32
        self._height, before, earlier = self._at(self._start - step * np.arange(3))[0]
        self._bend = np.fmax(2 * before - earlier - self._height, 0) / step**2 / 2
        self._slope = np.fmax((before - self._height) / step + self._bend * step, 1 / self._start)

    def _at(self, r: Floats) -> tuple[Floats, Floats]:
        x = self._origin + self._side * r if math.isinf(self._end) else self._end - self._side / r
        logs, errors = self._estimate(x)
        return logs[0], np.where(logs[0] > _UNDERFLOW, errors[0], np.inf)

    def _scan(self, first: float) -> tuple[Floats, Floats, Floats]:
        blocks = []
        for k in range(_BLOCKS):
            r = first * 64.0**k * _BLOCK
            blocks.append((r, *self._at(r)))
            if k and not (blocks[-1][2][-4:] < _ROUGH).any():
                break
        r, logs, errors = np.concatenate(blocks, axis=1)
        return r, logs, errors

    def __call__(self, x: Floats) -> tuple[np.ndarray, Floats]:
        """Which points are beyond the last resolved one, and their log densities."""
        finite = math.isfinite(self._end)
        r = self._side / (self._end - x) if finite else self._side * (x - self._origin)
        r = r[beyond := r > self._start]
        if self._is_power:
            return beyond, self._height - self._slope * np.log(r / self._start)
        excess = r - self._start
        return beyond, self._height - excess * (self._slope + self._bend * excess)


# The density.

_GOOD = 1e-10  # the relative error beyond which contours are tried
_CHECKS = np.outer([-1, 1], [0.3, 0.7, 1.5, 3, 6, 12]).ravel()  # in widths from the middle
_DISTANCES = 2.0 ** np.arange(-12, 12, 0.25)
_ROUGHEST = 1e-6  # the error, over the density's height, at which a law is refused


class RealLine:
    """Raises `NotADensity`. `hints` are numbers that a kink or an end is likely to equal."""

    def __init__(
        self, cf: Cf, hints: Sequence[float], support: tuple[float, float] | None = None
    ) -> None:
        self._cf, self._stated = cf, support
        self.filon = Filon(cf, hints)
        self._width = 1 / self.filon.scale

    @cached_property
    def support(self) -> tuple[float, float]:
        """Unless it is stated, an end is found only where it makes φ decay slowly."""
        if self._stated is None and self.filon.is_sharp:
            centre = self.filon.centre
            side = math.copysign(1, centre - self.filon.middle)
            values, errors = self.filon(centre + side * self._width * _DISTANCES)
            if (np.abs(values) < 10 * errors).all():
                return (centre, math.inf) if side < 0 else (-math.inf, centre)
        return self._stated or (-math.inf, math.inf)

    @cached_property
    def _analytic(self) -> tilted.Analytic | None:
        if (law := continuation(self._cf, self.filon.scale, self.filon.centre)) is None:
            return None
        x = self.filon.middle + self._width * _CHECKS
        real = Estimate.from_sums(*self.filon(x))
        if not (known := real.errors[0] < 1e-6).any():
            return None
        bent = tilted.log_densities([law], x[known])
        errors = real.errors[0, known] + bent.errors[0]
        gaps = np.abs(real.logs[0, known] - bent.logs[0])[errors < 1e-5]
        return law if gaps.size > 2 and (gaps < _GOOD + 10 * errors[errors < 1e-5]).all() else None

    @np.errstate(all="ignore")
    def estimate(self, x: Floats, others: Sequence[Cf] = ()) -> Estimate:
        """For this law, and for `others` that are close to it."""
        values, errors = self.filon(x, others)
        found = Estimate.from_sums(values, errors)
        poor = found.errors[0] > _GOOD
        if poor.any() or self._stated:
            off = (x <= self.support[0]) | (x >= self.support[1])
            found.logs[0, off], found.errors[0, off] = -np.inf, 0.0
            poor &= ~off
        if poor.any() and self._analytic:
            laws = [continuation(cf, self.filon.scale, self.filon.centre) for cf in others]
            if all(laws):
                bent = tilted.log_densities([self._analytic, *filter(None, laws)], x[poor])
                gaps = np.abs(np.exp(bent.logs) - values[:, poor])
                bent.errors[gaps > 100 * errors[:, poor] + _GOOD * values[:, poor]] = np.inf
                found.improve(poor, bent)
        return found

    @cached_property
    def _tails(self) -> list[Tail]:
        low, high = self.support
        middle = self.filon.middle
        if not low < middle < high:
            raise NotADensity(f"its mass lies about {middle:.6g}, outside its support")
        return [Tail(self.estimate, middle, self._width, end) for end in (low, high)]

    @np.errstate(all="ignore")
    def completed(self, x: Floats) -> Floats:
        """Log densities for quadrature, with the tails continued where they are not resolved."""
        logs, inner = np.empty(x.size), np.ones(x.size, bool)
        for tail in self._tails:
            beyond, values = tail(x)
            logs[beyond], inner[beyond] = values, False
        logs[inner] = self.estimate(x[inner]).logs[0]
        return logs

    @np.errstate(all="ignore")
    def check(self) -> None:
        """That φ is Hermitian and positive definite, and that it can be inverted."""
        t = self.filon.scale * _DISTANCES[24:64]
        gaps = np.abs(self._cf(-t) - self._cf(t).conj())
        if (wrong := gaps > 1e-9 + 1e-14 * t * abs(self.filon.middle)).any():
            raise NotADensity(
                f"cf(-t) must be the conjugate of cf(t), but at t = {t[wrong][0]:.6g} they differ "
                f"by {gaps[wrong][0]:.3g}. Is an abs(t) or a sign(t) missing?"
            )
        z = np.concatenate([-_DISTANCES, _DISTANCES, np.linspace(-4, 4, 80)])
        x = self.filon.middle + self._width * z
        (values,), (errors,) = self.filon(x)
        if (values < -100 * errors - 1e-12 * self.filon.scale).any():
            k = (values + 100 * errors).argmin()
            raise NotADensity(
                f"cf is not positive definite: its inverse transform is {values[k]:.3g} at "
                f"x = {x[k]:.6g}"
            )
        floor = max(_ROUGHEST, 1e-13 * abs(self.filon.middle) * self.filon.scale)
        if (error := np.median(errors)) > floor * self.filon.scale:
            raise NotADensity(
                f"cf decays slowly and oscillates, so its density is known only to {error:.1g}. "
                "A density with several jumps or kinks, like the uniform, needs from_logpdf"
            )
