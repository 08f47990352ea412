"""Coordinates in which a family is easy to fit: unit-free, nearly orthogonal, in a box."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from mcstudy.laws._core.model import Interval
from mcstudy.numerics.formula import Scalar, exp
from mcstudy.numerics.jit import Floats

Values = Mapping[str, Scalar]
LogDensities = Callable[[Floats, Floats], Floats]  # (x, rows of parameters) -> a row for each


class Coordinate(NamedTuple):
    """Bounds, and what it means to end on each."""

    low: float
    high: float
    at_low: str
    at_high: str
    flat_beyond: float = math.inf  # past this the objective is too flat to reach the bound
    traps: bool = False  # on a bound, other coordinates cease to matter, so a search stays there
    kind: str = ""  # "index", "share" or "jump", for a prior; any other coordinate has a flat one
    cusp: float = 0.0  # within this of `low`, a distance has a false minimum at `low` itself


class Scaling(NamedTuple):
    """The data's origin and unit: a standardised value is (x − centre) / scale."""

    centre: Scalar
    scale: Scalar


class SampleSummary(NamedTuple):
    """What starting values may know of a sample."""

    scaling: Scaling
    skewness: float
    kurtosis: float  # in excess of the normal's
    ordered: Floats
    quantiles: tuple[float, ...]  # at 5, 25, 50, 75 and 95%


class Chart(ABC):
    """Each coordinate bears the name of a parameter, and is dropped when that is fixed."""

    positive = False  # the support starts at 0
    finite_variance = True

    def release(self, point: Values) -> Values:
        """Coordinates to change, for a search from an edge that traps; none if there is no way."""
        return {}

    @abstractmethod
    def coordinates(self, fixed: Collection[str]) -> dict[str, Coordinate]: ...

    @abstractmethod
    def parameters(self, point: Values, fixed: Values, scaling: Scaling) -> Values:
        """All parameters at a point; written with the functions of `numerics.formula`."""

    @abstractmethod
    def point(self, params: Values, fixed: Collection[str], scaling: Scaling) -> Values:
        """The inverse of `parameters`."""

    @abstractmethod
    def guesses(self, sample: SampleSummary, given: Values) -> Iterable[Values]:
        """Starting values that keep those `given`, the most promising first."""

    def free_starts(self, sample: SampleSummary) -> Iterable[Values] | None:
        """The coordinates of `guesses` when nothing is given, if it has them at hand."""
        return None

    def adapted(self, sample: SampleSummary, given: Values, densities: LogDensities) -> "Chart":
        """The chart for one sample, if the sample's scaling is not all that it needs."""
        return self

    def guess(self, point: Values, given: Values, scaling: Scaling) -> Values:
        free = {name: value for name, value in point.items() if name not in given}
        return self.parameters(free, given, scaling)


def index_coordinate(name: str, high: float, low: float = 0.0) -> Coordinate:
    """A stability index; it stays clear of an open upper end."""
    return Coordinate(
        low, high - 1e-4, f"{name} is at {low:g}", f"{name} tends to {high:g}", kind="index"
    )


def log_coordinate(name: str) -> Coordinate:
    return Coordinate(-60, 60, f"{name} tends to 0", f"{name} grows without bound", 25)


def jump_coordinate(name: str) -> Coordinate:
    """log(1 + c), with c the jumps' size in standard deviations: 0 is the normal limit."""
    normal = f"{name} grows without bound (a normal limit)"
    return Coordinate(1e-4, 10, normal, f"{name} tends to 0 (the untempered limit)", kind="jump")


def jump_size(coordinate: Scalar) -> Scalar:
    return exp(coordinate) - 1


# Charts take moments under this much extra tempering, per unit of the sample's scale. They then
# stay finite as lam tends to 0, and that limit lies along one coordinate.
EXTRA_TEMPERING = 0.03
LOCATION = Coordinate(-math.inf, math.inf, "", "")


# The chart of a family that gives only its parameters' ranges and a guess.
#
# A coordinate u is 0 at the first guess θ₀, and the parameter is
#
#     θ₀ + unit·sinh u                    on the whole line,
#     end + (θ₀ − end)·eᵘ                 on a half line,
#     low + (high − low)·expit(u₀ + u)    in an interval.
#
# Nothing says which real parameter is a location, so its unit is the step that changes the log
# density noticeably. A closed end must be reached: u is then the share of the interval, or
# log(1 + distance/unit) on a half line.

_REACH = 60.0  # of a logarithm
_DIGITS = 1e-12  # the closest approach to an open end, relative to its size
_PROBES = 15  # quantiles of the sample, at which a change of the log density is measured
_NOTICEABLE = 0.5  # such a change
_LEAP, _LEAPS = 30.0, 60  # the largest factor from one trial step to the next, and their number


def natural_step(
    densities: LogDensities, ordered: Floats, row: Floats, k: int, first: float, most: float
) -> float:
    """A step in parameter k, up to `most`, that changes the typical log density by about ½."""
    x = ordered[((np.arange(_PROBES) + 0.5) * ordered.size / _PROBES).astype(int)]
    base = densities(x, row[None])[0]
    if not (inside := np.isfinite(base)).any():
        return min(first, most)
    step, small, large = min(first, most), 0.0, math.inf
    for _ in range(_LEAPS):
        moved = row.copy()
        moved[k] += step
        changes = np.abs(densities(x[inside], moved[None])[0] - base[inside])
        change = float(np.sort(changes)[changes.size // 2])
        factor = 0.0 if math.isnan(change) else _NOTICEABLE / max(change, 1e-300)
        small, large = (step, large) if factor > 1 else (small, step)
        if 0.5 < factor < 2 or large < 3 * small or small == most:
            return step
        step = min(step * min(max(factor, 1 / _LEAP), _LEAP), most)
        if not small < step < large:
            step = math.sqrt(small * large)
    return min(first, most)  # the parameter has no influence here


class Axis:
    """One parameter's coordinate."""

    def __init__(self, domain: Interval, origin: float | None = None, unit: float = 1.0) -> None:
        low, high = self._low, self._high = domain.low, domain.high
        self._ends = math.isfinite(low) + math.isfinite(high)
        self._closed = domain.closed_low, domain.closed_high
        self._end, self._side = (low, 1.0) if math.isfinite(low) else (high, -1.0)
        self._origin, self._unit = 0.0, unit
        if origin is not None and not any(self._closed):
            self._origin = self.position(origin) if self._ends else origin

    def value(self, u: Scalar) -> Scalar:
        if not self._ends:
            return self._origin + self._unit * (exp(u) - exp(-u)) / 2
        if self._ends == 2:
            share = u if any(self._closed) else 1 / (1 + exp(-self._origin - u))
            return self._low * (1 - share) + self._high * share
        distance = self._unit * (exp(u) - 1) if any(self._closed) else exp(self._origin + u)
        return self._end + self._side * distance

    def position(self, value: float) -> float:
        if not self._ends:
            return math.asinh((value - self._origin) / self._unit)
        distance = abs(value - self._end)
        if not any(self._closed):
            rest = self._high - value if self._ends == 2 else 1.0
            return math.log(distance) - math.log(rest) - self._origin
        if self._ends == 2:
            return distance / (self._high - self._low)
        return math.log1p(distance / self._unit)

    def coordinate(self, name: str) -> Coordinate:
        meanings = [
            f"{name} is at {end:g}"
            if closed
            else f"{name} tends to {end:g}"
            if math.isfinite(end)
            else f"{name} {'grows' if end > 0 else 'falls'} without bound"
            for end, closed in zip((self._low, self._high), self._closed, strict=True)
        ]
        low, high = -_REACH, _REACH
        if self._ends == 2:
            gap = _DIGITS * max(abs(self._low), abs(self._high)) / (self._high - self._low)
            low, high = math.log(gap) - self._origin, -math.log(gap) - self._origin
            if any(self._closed):
                low = 0.0 if self._closed[0] else gap
                high = 1.0 if self._closed[1] else 1 - gap
        elif any(self._closed):
            low = 0.0
        elif self._ends and self._end:
            low = max(low, math.log(_DIGITS * abs(self._end)) - self._origin)
        at_low, at_high = meanings[:: int(self._side) if self._ends else 1]
        return Coordinate(low, high, at_low, at_high)


class DomainChart(Chart):
    """`guess(x)` gives starting values for an ascending sample: a dict, or a list of them."""

    finite_variance = False  # for all that is known

    def __init__(
        self, domains: Mapping[str, Interval], guess: Callable[[Floats], Values | list[Values]]
    ) -> None:
        self.domains, self._guess = domains, guess
        self._axes = {name: Axis(domain) for name, domain in domains.items()}

    def coordinates(self, fixed: Collection[str]) -> dict[str, Coordinate]:
        return {name: x.coordinate(name) for name, x in self._axes.items() if name not in fixed}

    def parameters(self, point: Values, fixed: Values, scaling: Scaling) -> Values:
        return {**fixed, **{name: self._axes[name].value(u) for name, u in point.items()}}

    def point(self, params: Values, fixed: Collection[str], scaling: Scaling) -> Values:
        return {
            name: x.position(params[name]) for name, x in self._axes.items() if name not in fixed
        }

    def guesses(self, sample: SampleSummary, given: Values) -> list[Values]:
        if len(given) == len(self.domains):
            return [given]
        try:
            found = self._guess(sample.ordered.copy())
        except Exception as error:
            raise ValueError(
                f"guess(x) failed on this sample with {type(error).__name__}: {error}; "
                "mend it, or give every parameter in start="
            ) from error
        guesses = list(found) if isinstance(found, list | tuple) else [found]
        if not guesses or not all(isinstance(guess, Mapping) for guess in guesses):
            raise ValueError(
                f"guess(x) must return a dict of {', '.join(self.domains)}, or a list of such "
                f"dicts, not {found!r}"
            )
        return [self._checked({**guess, **given}) for guess in guesses]

    def _checked(self, guess: Values) -> Values:
        if set(guess) != set(self.domains):
            raise ValueError(
                f"guess(x) must give {', '.join(self.domains)}, "
                f"not {', '.join(map(str, guess)) or 'nothing'}"
            )
        return {
            name: domain.checked(f"the {name} that guess(x) gives", np.asarray(guess[name])[()])
            for name, domain in self.domains.items()
        }

    def adapted(self, sample: SampleSummary, given: Values, densities: LogDensities) -> Chart:
        guesses = self.guesses(sample, given)
        row, axes = np.array([guesses[0][name] for name in self.domains]), {}
        for k, (name, domain) in enumerate(self.domains.items()):
            unit, value = 1.0, float(row[k])
            if domain.high == math.inf and (domain.low == -math.inf or domain.closed_low):
                unit = natural_step(densities, sample.ordered, row, k, sample.scaling.scale, 1e300)
            elif domain.low == -math.inf and domain.closed_high:
                unit = domain.high - value or 1.0
            axes[name] = Axis(domain, value, unit)
        return _AdaptedChart(self.domains, axes, guesses)


class _AdaptedChart(DomainChart):
    """Holds what the user's function gave, and not the function, which may not pickle."""

    def __init__(
        self, domains: Mapping[str, Interval], axes: dict[str, Axis], guesses: list[Values]
    ) -> None:
        self.domains, self._axes, self._guesses = dict(domains), axes, guesses

    def guesses(self, sample: SampleSummary, given: Values) -> list[Values]:
        return [{**guess, **given} for guess in self._guesses]

    def adapted(self, sample: SampleSummary, given: Values, densities: LogDensities) -> Chart:
        return self
