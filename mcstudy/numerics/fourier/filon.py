"""Densities with absolute accuracy, from a characteristic function φ on the real line.

    f(x) = (1/π) Re ∫ ψ(t) exp(−ity) dt over t > 0,   ψ(t) = φ(t) exp(−itm),   y = x − m.

The centre m is the slope of φ's phase at large t, so ψ does not oscillate. On panels that are
halved until it has converged, ψ is a Legendre series, and (Filon's idea)

    ∫ Pₖ(s) exp(−iωs) ds = 2 (−i)ᵏ jₖ(ω)   over (−1, 1),

so the cost is the same at any x. Once all further panels hold many waves, the rest of the integral
follows by parts, however slowly φ decays.
"""

import cmath
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import legendre

from mcstudy.numerics.fourier.estimate import EPSILON
from mcstudy.numerics.jit import Complexes, Floats
from mcstudy.numerics.quadrature.survey import NotADensity

Cf = Callable[[np.ndarray], Complexes]

_POINTS, _HALF = 24, 12
_NODES, _WEIGHTS = legendre.leggauss(_POINTS)
_ORDERS = np.arange(_POINTS)
_SERIES = np.linalg.inv(legendre.legvander(_NODES, _POINTS - 1))
_TURNS = np.array([1, -1j, -1, 1j])[_ORDERS % 4]
_RULE = (_SERIES / (_ORDERS + 0.5)[:, None])[:, _HALF:].T * (-1.0) ** (_ORDERS // 2)
_DERIVATIVES = np.array([legendre.legval(-1, legendre.legder(np.eye(_POINTS), k)) for k in _ORDERS])
_SLOW, _MANY = 12.0, 48.0  # in ω: up to where Gauss's rule gives jₖ, and from where parts serve
_OCTAVES = 2.0 ** np.arange(-330, 331)
_MOST_PANELS, _MOST_CUTS = 1500, 100
_CELLS = 8_000  # points times panels at a time


def _scan(cf: Cf) -> tuple[int, int]:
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
        top, end = _scan(cf)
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
            harm = errors * np.maximum((high - low) / self.scale, low < self.scale)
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
        errors[0] *= 3e4 if self._rough[0] else 1  # a series converges slowly next to a cusp
        values, bounds = np.empty((2, x.size, len(laws)))
        order = np.argsort(counts)
        for block in np.array_split(order, 1 + int(counts.sum()) // _CELLS):
            if block.size:
                values[block] = self._integrals(y[block], counts[block], series)
                reached = np.arange(low.size) <= counts[block, None]
                reach = np.minimum(high - low, 2 / np.abs(y[block, None])) * reached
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
