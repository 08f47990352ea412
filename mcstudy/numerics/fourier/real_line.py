"""The density of a characteristic function that is promised for real t only.

`Filon` serves the bulk. Where its absolute error is no longer small against the density, tilted
contours take over, if the formula takes complex t and the two agree where both resolve.
`continuation` finds the strip for those contours, and `Tail` goes on where neither resolves.
Start reading at `RealLine`, at the end, which joins the three.
"""

import cmath
import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from mcstudy.numerics.fourier.tilted import Analytic, Cgf, Estimate, log_densities
from mcstudy.numerics.jit import EPSILON, Complexes, Floats
from mcstudy.numerics.quadrature.survey import NotADensity

# Densities with absolute accuracy, from a characteristic function φ on the real line.
#
#     f(x) = (1/π) Re ∫ ψ(t) exp(−ity) dt over t > 0,   ψ(t) = φ(t) exp(−itm),   y = x − m.
#
# The centre m is the slope of φ's phase at large t, so ψ does not oscillate. On panels that are
# halved until it has converged, ψ is a Legendre series, and (Filon's idea)
#
#     ∫ Pₖ(s) exp(−iωs) ds = 2 (−i)ᵏ jₖ(ω)   over (−1, 1),
#
# so the cost is the same at any x. Once all further panels hold many waves, the rest of the
# integral follows by parts, however slowly φ decays.

Cf = Callable[[np.ndarray], Complexes]

_POINTS, _HALF = 24, 12
_NODES, _ = legendre.leggauss(_POINTS)
_ORDERS = np.arange(_POINTS)
_SERIES = np.linalg.inv(legendre.legvander(_NODES, _POINTS - 1))
_TURNS = np.array([1, -1j, -1, 1j])[_ORDERS % 4]
_RULE = (_SERIES / (_ORDERS + 0.5)[:, None])[:, _HALF:].T * (-1.0) ** (_ORDERS // 2)
_DERIVATIVES = np.array([legendre.legval(-1, legendre.legder(np.eye(_POINTS), k)) for k in _ORDERS])
_SLOW, _MANY = 12.0, 48.0  # in ω: up to where Gauss's rule gives jₖ, and from where parts serve
_OCTAVES = 2.0 ** np.arange(-330, 331)
_MOST_PANELS, _MOST_CUTS = 1500, 100
_CELLS = 8_000  # points times panels at a time


def _live_octaves(cf: Cf) -> tuple[int, int]:
    """The octaves at which |φ| starts to fall, and after which it is negligible."""
    values = cf(np.append(0.0, _OCTAVES))
    if np.isfinite(values[0]) and abs(values[0] - 1) > 1e-9:
        raise NotADensity(f"cf(0) must be 1, not {np.real_if_close(values[0]):.10g}")
    values = values[1:]
    sizes, at_one = np.abs(values), np.abs(values - 1) < 1e-9
    if not at_one.any():
        first = values[np.isfinite(values)][:1]
        limit = f"tends to {np.real_if_close(first[0]):.10g}" if first.size else "is not finite"
        raise NotADensity(f"cf(0) must be 1, but as t tends to 0, cf(t) {limit}")
    start = int(at_one.argmax())
    sizes[: start + 1] = 1.0
    fallen = ~(sizes > 0.8)
    top = int(fallen.argmax()) if fallen.any() else sizes.size
    if (over := np.flatnonzero(sizes > 1 + 1e-7)).size and not (sizes[: over[0]] < 1e-18).any():
        t, size = _OCTAVES[over[0]], sizes[over[0]]
        raise NotADensity(f"|cf(t)| cannot exceed 1, but is {size:.10g} at t = {t:.6g}")
    alive = sizes * np.maximum(_OCTAVES / _OCTAVES[min(top, sizes.size - 1)], 1) > 1e-19
    # A formula may overflow once its value no longer matters.
    dead = ~(alive[:-2] | alive[1:-1] | alive[2:])
    end = int(dead.argmax()) if dead.any() else sizes.size - 1
    if (broken := np.flatnonzero(~np.isfinite(sizes[: end + 1]))).size:
        end = int(broken[0]) - 1
        if not sizes[end] < 1e-3:
            raise NotADensity(f"cf(t) is not finite at t = {_OCTAVES[end + 1]:.6g}")
        if sizes[end] < 1e-9:
            end += 1
    elif not dead.any() and sizes[-40:].max() > max(0.9 * sizes[-140:-100].max(), 1e-12):
        raise NotADensity(
            "|cf(t)| does not tend to 0, so the law has an atom or lives on a lattice, and has no "
            "density"
        )
    return top, min(end, top + 150)


class Filon:
    """Raises `NotADensity`. The centre is rounded to one of the `hints` if it may be that."""

    @np.errstate(all="ignore")
    def __init__(self, cf: Cf, hints: Sequence[float] = ()) -> None:
        top, end = _live_octaves(cf)
        self._cf, self.scale = cf, float(_OCTAVES[top])
        self._slow = end > top + 7
        self.middle, self.centre = self._centres(top, max(end, top), hints)
        self.is_sharp = self._slow and self.centre in (0.0, *hints)  # a kink or an end, if any
        edges = _OCTAVES[top : max(end, top) + 1]
        edges = edges[: max(np.count_nonzero(edges * abs(self.centre) < 1e15), 1)]
        self._refine(np.append(0.0, edges))

    def _centres(self, top: int, end: int, hints: Sequence[float]) -> tuple[float, float]:
        """The slope of the phase at the scale, and at last. Each octave unwraps the next."""
        t = _OCTAVES[max(top - 50, 0) : (end if self._slow else top) + 1]
        values = self._cf(np.concatenate([t, 1.125 * t])).reshape(2, -1)
        slope = middle = change = 0.0
        for at, ratio in zip(t.tolist(), (values[1] / values[0]).tolist(), strict=True):
            if at * abs(slope) > 1e14:
                break
            if cmath.isfinite(ratio) and ratio:
                turn = cmath.phase(ratio * cmath.exp(-0.125j * at * slope))
                change = math.remainder(turn, math.pi) * 8 / at  # φ may change its sign
                slope += change
            middle = slope if at <= self.scale else middle
        doubt = 4 * abs(change) + 64 * EPSILON * abs(slope) if self._slow else 0.0
        return middle, next((h for h in (0.0, *hints) if abs(h - slope) <= doubt), slope)

    def _series(self, cf: Cf, low: Floats, high: Floats) -> tuple[Complexes, Floats, Floats]:
        """ψ's coefficients by panel and order, its size, and the size of the last ones."""
        t = low[:, None] + (high - low)[:, None] * ((1 + _NODES) / 2)
        values = cf(t.ravel()).reshape(t.shape) * np.exp(-1j * self.centre * t)
        if not (finite := np.isfinite(values)).all():
            before = np.abs(values[np.arange(len(t)), finite.argmin(axis=1) - 1])
            if ((before > 1e-15) | (low < self.scale))[~finite.all(axis=1)].any():
                raise NotADensity(f"cf(t) is not finite at t = {t[~finite][0]:.6g}")
            values[~finite] = 0.0
        # Without the first value, the rounding of the transform is relative to ψ's variation.
        series = (values - values[:, :1]) @ _SERIES.T
        series[:, 0] += values[:, 0]
        return series, np.abs(values).max(axis=1), np.abs(series[:, -3:]).max(axis=1)

    def _noise(self, high: Floats, sizes: Floats) -> Floats:
        return EPSILON * sizes * (4 + 4 * high * abs(self.centre) - 2 * np.log(sizes + 1e-300))

    def _refine(self, edges: Floats) -> None:
        low, high = edges[:-1], edges[1:]
        series, sizes, errors = self._series(self._cf, low, high)
        noisy = np.zeros(low.size, bool)
        while True:
            rough = (errors > 2 * self._noise(high, sizes)) & ~noisy
            least_share = np.where(low < self.scale, 1.0, 0.0)  # below the scale, count it in full
            harm = errors * np.maximum((high - low) / self.scale, least_share)
            cut = np.flatnonzero(rough & (harm > 1e-17) & (high - low > 1e-14 * high))
            cut = cut[high[cut] > 1e-22 * self.scale]
            if not cut.size or low.size > _MOST_PANELS:
                break
            cut = cut[np.argsort(-harm[cut])[:_MOST_CUTS]]
            middle = (low[cut] + high[cut]) / 2
            starts, ends = np.append(low[cut], middle), np.append(middle, high[cut])
            new = self._series(self._cf, starts, ends)
            # Halving cures a kink in one half, and the formula's own noise in neither.
            stuck = (new[2].reshape(2, -1) > errors[cut] / 8).all(axis=0)
            stuck &= errors[cut] < 1e-10 * np.maximum(sizes[cut], 1e-5)
            low, high, series, sizes, errors, noisy = (
                np.concatenate([np.delete(old, cut, axis=0), added])
                for old, added in zip(
                    (low, high, series, sizes, errors, noisy),
                    (starts, ends, *new, np.tile(stuck, 2)),
                    strict=True,
                )
            )
        order = np.argsort(low)
        self._low, self._high, self._rough = low[order], high[order], rough[order]
        self._own = series[order], sizes[order], errors[order]
        self._half = (self._high - self._low) / 2
        # The least |y| at which a panel and all later ones hold many waves.
        enough = np.where(self._rough & (harm[order] > 1e-17), np.inf, _MANY / self._half)
        self._enough = np.maximum.accumulate(enough[::-1])[::-1]

    @np.errstate(all="ignore")
    def __call__(self, x: Floats, others: Sequence[Cf] = ()) -> tuple[Floats, Floats]:
        """Densities and estimated absolute errors by law and point; `others` are laws close by."""
        y = np.clip(x - self.centre, -1e100 / self.scale, 1e100 / self.scale)  # f is 0 beyond
        counts = np.searchsorted(-self._enough, -np.abs(y))
        used = slice(counts.max(initial=0) + 1)
        low, high = self._low[used], self._high[used]
        laws = [tuple(part[used] for part in self._own)]
        laws += [self._series(cf, low, high) for cf in others]
        series, sizes, errors = (np.stack(part, axis=-1) for part in zip(*laws, strict=True))
        noise = self._noise(high[:, None], sizes)
        # What is not resolved may resonate with a wave; rounding and a series' remainder do not.
        rough = np.where(errors > 1e-6 * sizes, errors, 0.0) * (high - low)[:, None]
        errors = np.maximum(errors, noise)
        if self._rough[0]:  # a series converges slowly next to a cusp
            errors[0] *= 3e4
        values, bounds = np.empty((2, x.size, len(laws)))
        order = np.argsort(counts)
        for block in np.array_split(order, 1 + int(counts.sum()) // _CELLS):
            if block.size:
                values[block] = self._integrals(y[block], counts[block], series)
                reached = np.arange(low.size) <= counts[block, None]
                reach = np.where(reached, np.minimum(high - low, 2 / np.abs(y[block, None])), 0.0)
                bounds[block] = np.sqrt(reach**2 @ errors**2) + reached @ rough
        beyond = counts == self._low.size
        last = np.abs(series[-1].sum(axis=0))
        bounds[beyond] += 4 * np.minimum(high[-1], 1 / np.abs(y[beyond, None])) * last
        return values.T / np.pi, bounds.T / np.pi

    def _integrals(self, y: Floats, counts: np.ndarray, series: Complexes) -> Floats:
        """Over the first `counts` panels one by one, and over the rest by parts."""
        n = counts.max()
        half, wanted = self._half[:n, None], np.arange(n)[:, None] < counts
        bessel = np.zeros((n, y.size, _POINTS))
        bessel[wanted] = _spherical_bessel((half * y)[wanted])
        turned = np.ascontiguousarray(series[:n] * _TURNS[:, None])
        parts = (bessel @ turned.view(float)).view(complex)
        phases = 2 * half * np.exp(-1j * (self._low[:n, None] + half) * y)
        total = np.einsum("px,pxr->xr", phases, parts)
        if (rest := counts < self._low.size).any():
            panel, y = counts[rest], y[rest]
            powers = np.vander(-1j / (self._half[panel] * y), _POINTS, increasing=True)
            ends = np.einsum("xk,xkr->xr", powers, (_DERIVATIVES @ series)[panel])
            total[rest] += ends * (np.exp(-1j * self._low[panel] * y) / (1j * y))[:, None]
        return np.asarray(total.real)


def _spherical_bessel(omega: Floats) -> Floats:
    """jₖ(ω) along a new last axis. Gauss's rule serves where the recurrence is unstable."""
    values, slow = np.empty((omega.size, _POINTS)), np.abs(omega) <= _SLOW
    angles = omega[slow, None] * _NODES[_HALF:]
    values[slow, ::2] = np.cos(angles) @ _RULE[:, ::2]
    values[slow, 1::2] = np.sin(angles) @ _RULE[:, 1::2]
    inverse = 1 / omega[~slow]
    fast = np.empty((_POINTS, inverse.size))
    fast[0] = np.sin(omega[~slow]) * inverse
    fast[1] = (fast[0] - np.cos(omega[~slow])) * inverse
    for k in range(1, _POINTS - 1):
        fast[k + 1] = (2 * k + 1) * inverse * fast[k] - fast[k - 1]
    values[~slow] = fast.T
    return values


# The strip in which a formula for φ(t) still gives E exp(sX) at t = −is.
#
# That function is real, positive and log-convex. A pole, a branch point, an overflow or an `abs(t)`
# breaks one of these. Passing proves nothing: the densities must still be checked on the real line.

_GRID = 2.0 ** np.arange(-14, 150, 0.5)
_ZOOM, _ZOOMS = np.linspace(0, 1, 100), 5
_CGF_ROUNDING = 1e-13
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
        noise = _CGF_ROUNDING * (1 + np.abs(values.real))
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
            self._log_at_start, self._slope = logs[0], np.round(outer) if whole else outer
            return
        r = r[np.flatnonzero(errors < _ROUGH).max(initial=0)] * np.linspace(1, 1.5, 33)
        self._start = r[np.flatnonzero(self._at(r)[1] < _ROUGH).max(initial=0)]
        step = self._start / 32
        self._log_at_start, before, earlier = self._at(self._start - step * np.arange(3))[0]
        self._bend = np.fmax(2 * before - earlier - self._log_at_start, 0) / step**2 / 2
        self._slope = np.fmax(
            (before - self._log_at_start) / step + self._bend * step, 1 / self._start
        )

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
            return beyond, self._log_at_start - self._slope * np.log(r / self._start)
        excess = r - self._start
        return beyond, self._log_at_start - excess * (self._slope + self._bend * excess)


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
    def _analytic(self) -> Analytic | None:
        if (law := continuation(self._cf, self.filon.scale, self.filon.centre)) is None:
            return None
        x = self.filon.middle + self._width * _CHECKS
        real = Estimate.from_sums(*self.filon(x))
        if not (known := real.errors[0] < 1e-6).any():
            return None
        bent = log_densities([law], x[known])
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
                bent = log_densities([self._analytic, *filter(None, laws)], x[poor])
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
