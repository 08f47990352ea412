"""What MTS, KR and RDTS share: X = mu + Y₊ − Y₋, with centred sides of one kind of tempering.

First come their charts, then their base class, `TemperedLaw`.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar, NamedTuple, Self

import numpy as np

from mcstudy._validation import check
from mcstudy.laws._core.chart import Chart, Coordinate, SampleSummary, Scaling, Values, jump_size
from mcstudy.laws._core.model import POSITIVE, REAL, Interval
from mcstudy.laws._core.sides import jump_factor
from mcstudy.laws.characteristic import CharacteristicLaw
from mcstudy.laws.two_sided import TwoSidedChart
from mcstudy.numerics.formula import Scalar, exp, log, log_gamma
from mcstudy.numerics.jit import Complexes

# Their charts go by way of the CTS law that is most like them.

_SIDES = ("plus", "minus")
# With one delta, a side's variance goes as size^(2 − alpha), which cannot be differenced near 0.
# Jumps of this size, in standard deviations, add less than 0.001 to the kurtosis.
_LEAST_JUMP = 0.02


class MatchedChart(Chart):
    """The coordinates of the CTS law whose sides have the same alpha, variance and kurtosis.

    This class serves the parameters (alpha, delta, lam_plus, lam_minus, mu), where a side's k-th
    cumulant is delta · lam^(alpha − k) · exp(log_moment(k, alpha)).
    """

    weights, sizes = ("delta", "delta"), ("lam_plus", "lam_minus")

    def __init__(self, log_moment: Callable[..., Scalar]) -> None:
        self._log_moment = log_moment
        self._cts = TwoSidedChart(("alpha", "alpha"), self.weights)
        self._names = {size: f"lam_{side}" for size, side in zip(self.sizes, _SIDES, strict=True)}

    def _shape(self, params: Values, side: str) -> tuple[Scalar, ...]:
        return (params["alpha"],)

    def _rate(self, size: Scalar) -> Scalar:
        """lam from the family's parameter for it, and the reverse."""
        return size

    def _weight_unit(self, alpha: Scalar, lam: Scalar) -> Scalar:
        """The family's weight at delta = 1."""
        return 1.0

    def _ratios(self, params: Values, side: str) -> tuple[Scalar, Scalar]:
        """The family's lam and delta over those of CTS."""
        alpha = params["alpha"]
        second, fourth = (
            self._log_moment(k, *self._shape(params, side)) - log_gamma(k - alpha) for k in (2, 4)
        )
        stretch = (fourth - second) / 2
        return exp(stretch), exp((2 - alpha) * stretch - second)

    def _renamed(self, values: Values) -> dict[str, Scalar]:
        return {self._names.get(name, name): value for name, value in values.items()}

    def _restored(self, values: Values) -> dict[str, Scalar]:
        names = {lam: size for size, lam in self._names.items()}
        return {names.get(name, name): value for name, value in values.items()}

    def _matched(self, params: Values) -> dict[str, Scalar]:
        matched = self._renamed(params)
        for side, weight, size in zip(_SIDES, self.weights, self.sizes, strict=True):
            (stretch, gain), lam = self._ratios(params, side), self._rate(params[size])
            matched[f"lam_{side}"] = lam / stretch
            if weight in params:
                matched[weight] = params[weight] / (gain * self._weight_unit(params["alpha"], lam))
        return matched

    def coordinates(self, fixed: Collection[str]) -> dict[str, Coordinate]:
        coordinates = self._restored(self._cts.coordinates(fixed))
        if self.weights[0] == self.weights[1]:
            coordinates |= {
                size: coordinates[size]._replace(low=_LEAST_JUMP) for size in self.sizes
            }
        positive = coordinates["alpha"]._replace(low=1e-4, at_low="alpha tends to 0")
        return coordinates | {"alpha": positive}

    def parameters(self, point: Values, fixed: Values, scaling: Scaling) -> Values:
        params = {**point, **fixed}
        alpha, gains = params["alpha"], {}
        for side, weight, size in zip(_SIDES, self.weights, self.sizes, strict=True):
            stretch, gain = self._ratios(params, side)
            if size in point:
                lam = jump_factor(alpha) / (jump_size(point[size]) * scaling.scale)
                params[size] = self._rate(stretch * lam)
            gains[weight] = gain * self._weight_unit(alpha, self._rate(params[size]))
        free = {name: point[name] for name in (*gains, "mu") if name in point}
        held = self._matched({name: value for name, value in params.items() if name not in free})
        cts = self._cts.parameters(free, held, scaling)
        weights = {name: gain * cts[name] for name, gain in gains.items() if name in point}
        return params | weights | {"mu": cts["mu"]}

    def point(self, params: Values, fixed: Collection[str], scaling: Scaling) -> Values:
        return self._restored(self._cts.point(self._matched(params), fixed, scaling))

    def _starts(self, sample: SampleSummary, given: Values) -> list[Values]:
        """CTS's starting points, which are free of the units that the two families differ in."""
        held = {name: given[name] for name in given.keys() & {"alpha"}}
        guesses = self._cts.guesses(sample, held)
        return [self._restored(self._cts.point(cts, given, sample.scaling)) for cts in guesses]

    def guesses(self, sample: SampleSummary, given: Values) -> list[Values]:
        return [self.guess(start, given, sample.scaling) for start in self._starts(sample, given)]


class KRChart(MatchedChart):
    """A power p has the coordinate 1 / (1 + p + alpha), in which the CTS limit at 0 is regular."""

    weights, sizes = ("k_plus", "k_minus"), ("r_plus", "r_minus")
    _powers = ("p_plus", "p_minus")

    def _shape(self, params: Values, side: str) -> tuple[Scalar, ...]:
        return params["alpha"], params[f"p_{side}"]

    def _rate(self, size: Scalar) -> Scalar:
        return 1 / size

    def _weight_unit(self, alpha: Scalar, lam: Scalar) -> Scalar:
        return exp(alpha * log(lam))

    def _least_alpha(self, fixed: Collection[str]) -> float:
        held = fixed if isinstance(fixed, Mapping) else {}
        return float(max(-held.get(name, math.inf) for name in self._powers))

    def coordinates(self, fixed: Collection[str]) -> dict[str, Coordinate]:
        coordinates = super().coordinates(fixed)
        for size, power in zip(self.sizes, self._powers, strict=True):
            coordinates[size] = coordinates[size]._replace(
                at_low=f"{size} tends to 0 (a normal limit)",
                at_high=f"{size} grows without bound (the untempered limit)",
            )
            limits = f"{power} grows without bound (a CTS limit)", f"{power} tends to -alpha"
            coordinates[power] = Coordinate(1e-4, 1 - 1e-4, *limits, kind="index")
        if coordinates["k_minus"].kind == "share":
            coordinates["k_minus"] = coordinates["k_minus"]._replace(
                at_low="k_plus tends to 0", at_high="k_minus tends to 0"
            )
        if (least := self._least_alpha(fixed)) > 0:
            coordinates["alpha"] = coordinates["alpha"]._replace(
                low=least + 1e-4, at_low=f"alpha tends to {least:g}, the least that p allows"
            )
        return coordinates

    def parameters(self, point: Values, fixed: Values, scaling: Scaling) -> Values:
        alpha = {**point, **fixed}["alpha"]
        powers = {name: 1 / point[name] - 1 - alpha for name in self._powers if name in point}
        return super().parameters({**point, **powers}, fixed, scaling)

    def point(self, params: Values, fixed: Collection[str], scaling: Scaling) -> Values:
        powers = {name: 1 / (1 + params[name] + params["alpha"]) for name in self._powers}
        return {**super().point(params, fixed, scaling), **powers}

    def _starts(self, sample: SampleSummary, given: Values) -> list[Values]:
        least = max(self._least_alpha(given), 0.0)
        return [
            {**start, "alpha": least + start["alpha"] * (1 - least / 2)}
            | dict.fromkeys(self._powers, 0.3)
            for start in super()._starts(sample, given)
        ]


# The laws.

INDEX = Interval(0, 2)
_REMEMBERED = 8192  # frequencies, up to which a side's exponent is kept


class Jumps(NamedTuple):
    """A side, with k-th cumulant weight · size^k · exp(_log_moment(k, *shape))."""

    weight: float
    size: float  # negative for the lower side
    shape: tuple[float, ...]


@lru_cache(maxsize=32)
def _side(
    exponent: Callable[..., Complexes], nodes: bytes, size: float, shape: tuple[float, ...]
) -> Complexes:
    """A stencil's rows share their nodes, and most of them a side: KR's 73 rows have 26 sides."""
    return exponent(size * np.frombuffer(nodes, complex), *shape)


@dataclass(frozen=True, kw_only=True)
class TemperedLaw(CharacteristicLaw):
    """A family gives the moments and the exponent of one side's Lévy measure, at unit size."""

    domains: ClassVar = {
        "alpha": INDEX,
        **dict.fromkeys(("delta", "lam_plus", "lam_minus"), POSITIVE),
        "mu": REAL,
    }
    _chart: ClassVar[MatchedChart]
    _analytic_off_axis: ClassVar[bool] = True

    @staticmethod
    @abstractmethod
    def _log_moment(k: int, *shape: Scalar) -> Scalar:
        """log ∫ x^k ν(dx), for k > alpha; written with the functions of `numerics.formula`."""

    @staticmethod
    @abstractmethod
    def _side_exponent(z: Complexes, *shape: float) -> Complexes:
        """∫ (e^(zx) − 1 − zx) ν(dx)."""

    @classmethod
    def _sides(cls, params: dict[str, float]) -> list[Jumps]:
        alpha, lams = params["alpha"], (params["lam_plus"], -params["lam_minus"])
        return [Jumps(params["delta"] * abs(lam) ** alpha, 1 / lam, (alpha,)) for lam in lams]

    @classmethod
    def _jump_moment(cls, k: int, params: dict[str, float]) -> float:
        return sum(
            math.copysign(1, size) ** k
            * weight
            * float(np.exp(k * math.log(abs(size)) + cls._log_moment(k, *shape)))
            for weight, size, shape in cls._sides(params)
        )

    @classmethod
    def _log_cf(cls, t: Complexes, /, **params: float) -> Complexes:
        s = 1j * np.asarray(t, dtype=complex)
        total, nodes = params["mu"] * s, s.tobytes()
        side = _side if s.size <= _REMEMBERED else _side.__wrapped__
        for weight, size, shape in cls._sides(params):
            total += weight * side(cls._side_exponent, nodes, size, shape)
        return total

    @classmethod
    def _strip(cls, **params: float) -> tuple[float, float]:
        upper, lower = cls._sides(params)
        return 1 / lower.size, 1 / upper.size

    @classmethod
    def _drift(cls, **params: float) -> float | None:
        return params["mu"] - cls._jump_moment(1, params) if params["alpha"] < 1 else None

    def cumulant(self, k: int) -> float:
        k = check.whole("the order", k, 1)
        return self.params["mu"] if k == 1 else self._jump_moment(k, self.params)

    def _at_time(self, t: float) -> Self:
        return replace(self, **{k: t * self.params[k] for k in (*self._chart.weights, "mu")})

    def _stretched(self, a: float) -> dict[str, float]:
        """The parameters that differ for aX with a > 0, but for mu."""
        lams = {name: self.params[name] / a for name in self._chart.sizes}
        return {"delta": self.params["delta"] * a ** self.params["alpha"], **lams}

    def _affine(self, a: float, b: float) -> Self:
        params = self.params | self._stretched(abs(a)) | {"mu": a * self.params["mu"] + b}
        if a < 0:
            for upper in [name for name in params if name.endswith("_plus")]:
                lower = upper.replace("_plus", "_minus")
                params[upper], params[lower] = params[lower], params[upper]
        return replace(self, **params)
