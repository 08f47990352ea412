"""Where a density lives: the ends of its support, its peaks and its bulk, at any unit and offset.

The log density is probed on geometric grids about some hints (a law's parameters). Unlike the
density, it still slopes far from the bulk, so subdividing about each local maximum climbs to it.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mcstudy.numerics.jit import Floats

LogDensity = Callable[[Floats], Floats]  # takes 1-D finite points; −inf off the support
Support = tuple[float, float]

_MARGIN = 10  # octaves that the first grid reaches past the sizes of the hints
_WIDE = 2.0 ** np.arange(-1000, 1000, 2.0)
_CUTS = np.linspace(0, 1, 34)[1:-1]
_RESOLVED = 1.5  # the log density may fall this much from a peak to the next probe
_MOST_PEAKS, _MOST_ROUNDS = 12, 14
_FOUND = 0.2  # of the mass: with less, the first grid has missed the bulk
_UNDERFLOW = 600.0  # a fall of the log density after which −inf may be the floats' doing
_SIGN = np.int64(-(2**63))
NO_BULK = "its density has no bulk that floating point can resolve"


class NotADensity(ValueError):
    """The message says why, of "its density"."""


class Bulk(NamedTuple):
    quartiles: Floats  # roughly
    landmarks: Floats  # points that quadrature must not step over


def _about(origins: Sequence[float], offsets: Floats) -> Floats:
    return np.add.outer(origins, np.concatenate([-offsets, [0.0], offsets])).ravel()


class Survey:
    """Probes of a log density strictly inside `within`."""

    def __init__(self, log_density: LogDensity, hints: Sequence[float], within: Support) -> None:
        self._log_density, self._within = log_density, within
        self._origins = sorted({0.0, *hints, *filter(math.isfinite, within)})
        self.x, self.logs = np.empty(0), np.empty(0)
        octaves = [math.frexp(size)[1] for size in (1.0, *self._origins)]
        powers = np.arange(min(octaves) - _MARGIN, min(max(octaves) + _MARGIN, 1000), 0.75)
        with np.errstate(all="ignore"):
            self._probe(_about(self._origins, 2.0**powers))
            self._climb()
            if not self._masses().sum() > _FOUND:
                self._probe(_about(self._origins, _WIDE))
                self._climb()
        if not np.isfinite(self.logs).any():
            raise NotADensity("its log density is finite at no point that was tried")

    def _probe(self, points: Floats) -> None:
        points = points[(points > self._within[0]) & (points < self._within[1])]
        if points.size:
            logs = np.concatenate([self.logs, self._log_density(points)])
            self.x, first = np.unique(np.concatenate([self.x, points]), return_index=True)
            self.logs = logs[first]

    def _peaks(self) -> np.ndarray:
        left, middle, right = self.logs[:-2], self.logs[1:-1], self.logs[2:]
        peaks = np.flatnonzero((middle > left) & (middle >= right)) + 1
        return peaks[np.argsort(-self.logs[peaks])[:_MOST_PEAKS]]

    def _climb(self) -> None:
        for _ in range(_MOST_ROUNDS):
            peaks = self._peaks()
            cells = np.concatenate([peaks - 1, peaks])
            falls = np.abs(self.logs[cells + 1] - self.logs[cells])
            # Next to an end of the support one cut suffices, once the mass is in sight.
            found = self._masses().sum() > _FOUND
            cells = cells[(falls > _RESOLVED) & ~(found & np.isinf(falls))]
            if not cells.size:
                return
            low, high = self.x[cells, None], self.x[cells + 1, None]
            self._probe((low + (high - low) * _CUTS).ravel())

    def _masses(self) -> Floats:
        """Between neighbouring probes; too small, if anything."""
        return np.exp(np.minimum(self.logs[:-1], self.logs[1:])) * np.diff(self.x)

    def bulk(self) -> Bulk:
        with np.errstate(all="ignore"):
            logs = np.minimum(self.logs[:-1], self.logs[1:]) + np.log(np.diff(self.x))
            total = np.append(0.0, np.exp(logs - logs.max(initial=-np.inf)).cumsum())
        if not total[-1] > 0:
            raise NotADensity(NO_BULK)
        quartiles = np.interp(total[-1] * np.array([0.25, 0.5, 0.75]), total, self.x)
        # The hints are among the landmarks as a kink usually lies at a parameter, or at 0.
        return Bulk(quartiles, np.concatenate([self.x[self._peaks()], self._origins]))

    def support(self) -> Support:
        """The least interval outside of which the density is 0."""
        with np.errstate(all="ignore"):
            centre = float(self.bulk().quartiles[1])
            return self._end(-1, centre), self._end(1, centre)

    def _end(self, side: int, centre: float) -> float:
        x, logs = self.x[::side], self.logs[::side]
        if logs[-1] > -np.inf:
            far = x[-1] + side * abs(x[-1] - centre) * _WIDE[_WIDE > 1][:60]
            far = far[np.isfinite(far)]
            x, logs = np.append(x, far), np.append(logs, self._log_density(far))
        last = np.flatnonzero(logs > -np.inf)[-1]
        if last == x.size - 1:
            return side * math.inf
        inside, outside = self._boundary(x[last], x[last + 1])
        span = abs(inside - centre)
        at_end, near, top = self._log_density(
            np.array([inside, inside - side * 1e-6 * span, centre])
        )
        # A true end has density left, or loses it steeply. Otherwise a formula has overflowed.
        steep = abs(at_end - near) > 0.01 * abs(near - top)
        if span > 1e30 * np.ptp(self.bulk().quartiles):
            return side * math.inf
        if top - at_end > _UNDERFLOW and not steep:
            for end in self._origins:  # as exp(−1/x) underflows a little short of 0
                if 0 < side * (end - inside) < 0.03 * span:
                    further_in = self._log_density(np.array([2 * inside - end]))[0]
                    if top - further_in < 0.75 * (top - at_end):
                        return end
            return side * math.inf
        if abs(inside) < 1e-15 * span:
            return 0.0
        # The end is whichever of the two neighbours is the rounder number.
        return min(outside, inside, key=lambda end: (end not in self._origins, len(repr(end))))

    def _boundary(self, inside: float, outside: float) -> tuple[float, float]:
        """Neighbouring floats, with and without density. The search runs over their ranks."""
        first, last = (int(rank) for rank in _ranks(np.array([inside, outside]).view(np.int64)))
        while abs(last - first) > 1:
            step = 1 if last > first else -1
            cuts = [first + (last - first) * k // 64 for k in range(1, 64)]
            ranks = [first, first + step, *cuts, last - step, last]
            off = self._log_density(_ranks(np.array(ranks[1:-1])).view(float)) == -np.inf
            k = int(np.append(off, True).argmax())
            first, last = ranks[k], ranks[k + 1]
        inside, outside = _ranks(np.array([first, last])).view(float).tolist()
        return inside, outside


def _ranks(bits: np.ndarray) -> np.ndarray:
    """The bits of floats as integers in the same order; its own inverse."""
    return np.where(bits < 0, _SIGN - bits, bits)
