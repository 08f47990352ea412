"""What GTS and its restrictions share: a chart, and X = mu + Y₊ − Y₋ with centred sides."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

from mcstudy._validation import check
from mcstudy.laws._core.chart import (
    EXTRA_TEMPERING,
    LOCATION,
    Chart,
    Coordinate,
    SampleSummary,
    Scaling,
    Values,
    index_coordinate,
    jump_coordinate,
    jump_size,
    log_coordinate,
)
from mcstudy.laws._core.drawing import Samplers
from mcstudy.laws._core.model import BELOW_TWO, POSITIVE, REAL
from mcstudy.laws._core.sides import centred, jump_factor, side_term, unit_variance
from mcstudy.laws.base import Law, SubFamilies
from mcstudy.numerics.exponent import Exponent
from mcstudy.numerics.formula import Scalar, exp, exprel, log
from mcstudy.sampling.baeumer_meerschaert import baeumer_meerschaert
from mcstudy.sampling.double_rejection import double_rejection
from mcstudy.sampling.rejection import rejection
from mcstudy.sampling.ridout import ridout_side
from mcstudy.sampling.sampler import NotApplicable, Sampler, Side

_LAMS = ("lam_plus", "lam_minus")
_NOISE, _LARGE_JUMPS = 0.01, 1.0  # a side's share and jump coordinate; a jump coordinate
_SHARE = Coordinate(
    1e-8, 1 - 1e-8, "delta_plus tends to 0", "delta_minus tends to 0", traps=True, kind="share"
)


class TwoSidedChart(Chart):
    """The indices, the log variance, the upper side's share of it, the jump sizes, the mean.

    The first four cumulants hardly move along alpha, so the likelihood's ridge is nearly straight.
    """

    def __init__(self, alphas: tuple[str, str] | None, deltas: tuple[str, str]) -> None:
        """The family's names for the upper and lower side's; no alphas means alpha = 0."""
        self.alphas, self.deltas = alphas, deltas

    def indices(self, params: Values) -> list[Scalar]:
        return [params[name] for name in self.alphas] if self.alphas else [0.0, 0.0]

    def _unit_variances(self, params: Values, scaling: Scaling) -> list[Scalar]:
        pairs = zip(self.indices(params), _LAMS, strict=True)
        extra = EXTRA_TEMPERING / scaling.scale
        return [unit_variance(alpha, params[lam] + extra) for alpha, lam in pairs]

    def _far_mean(self, params: Values, scaling: Scaling) -> Scalar:
        """The part of the mean that the extra tempering removes."""
        parts = []
        for alpha, delta, name in zip(self.indices(params), self.deltas, _LAMS, strict=True):
            lam = params[name]
            stretch = log(1 + EXTRA_TEMPERING / (scaling.scale * lam))
            variance = params[delta] * unit_variance(alpha, lam)
            parts.append(variance * lam * stretch * exprel((alpha - 1) * stretch))
        return parts[0] - parts[1]

    def _has_share(self, fixed: Collection[str]) -> bool:
        return len({name for name in self.deltas if name not in fixed}) == 2

    def coordinates(self, fixed: Collection[str]) -> dict[str, Coordinate]:
        coordinates = {name: index_coordinate(name, 2) for name in self.alphas or ()}
        coordinates |= {name: log_coordinate("the variance") for name in self.deltas}
        if self._has_share(fixed):
            coordinates[self.deltas[1]] = _SHARE
        return coordinates | {name: jump_coordinate(name) for name in _LAMS} | {"mu": LOCATION}

    def parameters(self, point: Values, fixed: Values, scaling: Scaling) -> Values:
        params = {**point, **fixed}
        for name, alpha in zip(_LAMS, self.indices(params), strict=True):
            if name in point:
                params[name] = jump_factor(alpha) / (jump_size(point[name]) * scaling.scale)
        units = self._unit_variances(params, scaling)
        upper, lower = self.deltas
        square = scaling.scale * scaling.scale
        if self._has_share(fixed):
            variance = square * exp(point[upper])
            params[upper] = variance * point[lower] / units[0]
            params[lower] = variance * (1 - point[lower]) / units[1]
        else:
            for name in point.keys() & self.deltas:
                params[name] = square * exp(point[name]) / self._total(name, units)
        if "mu" in point:
            params["mu"] = (
                scaling.centre + scaling.scale * point["mu"] + self._far_mean(params, scaling)
            )
        return params

    def _total(self, name: str, units: list[Scalar]) -> Scalar:
        return sum(unit for owner, unit in zip(self.deltas, units, strict=True) if owner == name)

    def point(self, params: Values, fixed: Collection[str], scaling: Scaling) -> Values:
        location = params["mu"] - scaling.centre - self._far_mean(params, scaling)
        point = {**params, "mu": location / scaling.scale}
        for name, alpha in zip(_LAMS, self.indices(params), strict=True):
            point[name] = math.log1p(jump_factor(alpha) / (params[name] * scaling.scale))
        units = self._unit_variances(params, scaling)
        parts = {d: params[d] * self._total(d, units) / scaling.scale**2 for d in self.deltas}
        if self._has_share(fixed):
            upper, lower = self.deltas
            total = parts[upper] + parts[lower]
            return {**point, upper: math.log(total), lower: parts[upper] / total}
        return point | {name: math.log(part) for name, part in parts.items()}

    def release(self, point: Values) -> Values:
        """A side that has vanished may fit better as a little noise of many small jumps."""
        upper, lower = self.deltas
        if upper == lower or not point.keys() >= {upper, lower, *_LAMS}:
            return {}
        if _SHARE.low < point[lower] < _SHARE.high:
            return {}
        gone, left = _LAMS if point[lower] < 0.5 else _LAMS[::-1]
        if point[left] < _LARGE_JUMPS:  # then it is nearly normal, with many peaks
            return {}
        return {lower: abs(round(point[lower]) - _NOISE), gone: _NOISE}

    def guesses(self, sample: SampleSummary, given: Values) -> Iterator[Values]:
        return (self.guess(point, given, sample.scaling) for point in self._points(sample, given))

    def free_starts(self, sample: SampleSummary) -> Iterator[Values]:
        return self._points(sample, {})

    def _points(self, sample: SampleSummary, given: Values) -> Iterator[Values]:
        size = math.sqrt(max(sample.kurtosis, 0.02, 1.6 * sample.skewness**2))
        starts = [(1.8, 0.5, 1.5), (0.5, 0.5, 1.1), (1.2, 0.5, 1.9)]
        starts += [(alpha, share, 1.5) for alpha in (1.3, 0.3) for share in (0.1, 0.9)]
        # With alpha held near 0, large jumps mean a pole: start on the smooth side of it.
        held = max(given.get(name, 1.0) for name in self.alphas) if self.alphas else 0.0
        for alpha, share, cap in starts:
            yield self._point(sample, given, min(size, cap) if held < 0.2 else size, alpha, share)

    def _point(
        self, sample: SampleSummary, given: Values, size: float, alpha: float, share: float
    ) -> Values:
        shared = self._has_share(given)
        share = share if shared else 0.5
        # Jump sizes that give about the sample's skewness and kurtosis.
        tilt = min(max(0.6 * sample.skewness / size, -0.6), 0.6)  # a capped size cannot give it all
        sizes = [size * (1 + tilt), size * (1 - tilt)]
        point = dict.fromkeys(self.alphas or (), alpha) | {"mu": 0.0}
        for name, jump, part in zip(_LAMS, sizes, (share, 1 - share), strict=True):
            point[name] = math.log1p(jump / math.sqrt(2 * part))
        whole = shared or self.deltas[0] == self.deltas[1]
        point |= dict.fromkeys(self.deltas, 0.0 if whole else math.log(0.5))
        if shared:
            point[self.deltas[1]] = share
        return point


@dataclass(frozen=True, kw_only=True)
class TwoSided(Law):
    """A family names each side's alpha and delta: one name ties them, no alphas sets them to 0."""

    _chart: ClassVar[TwoSidedChart]
    _restrictions: ClassVar[tuple[type["TwoSided"], ...]] = ()

    def __init_subclass__(
        cls, alphas: tuple[str, str] | None = None, deltas: tuple[str, str] | None = None
    ) -> None:
        super().__init_subclass__()
        if deltas is not None:
            cls._chart = TwoSidedChart(alphas, deltas)
            positive = dict.fromkeys([*deltas, "lam_plus", "lam_minus"], POSITIVE)
            cls.domains = {**dict.fromkeys(alphas or (), BELOW_TWO), **positive, "mu": REAL}

    @classmethod
    def _sub_families(cls, fixed: Collection[str]) -> SubFamilies:
        usable = [family for family in cls._restrictions if set(fixed) <= family.domains.keys()]
        return {family: partial(cls._from_restriction, family) for family in usable}

    @classmethod
    def _from_restriction(cls, family: type["TwoSided"], params: Values) -> Values:
        return cls._from_sides(*family._sides(params), params["mu"])

    @classmethod
    def _from_sides(cls, upper: Side, lower: Side, mu: Scalar) -> Values:
        alphas = dict(zip(cls._chart.alphas or (), (upper.alpha, lower.alpha), strict=False))
        deltas = dict(zip(cls._chart.deltas, (upper.delta, lower.delta), strict=True))
        return alphas | deltas | {"lam_plus": upper.lam, "lam_minus": lower.lam, "mu": mu}

    @classmethod
    def _sides(cls, params: Values) -> tuple[Side, Side]:
        alphas, deltas = cls._chart.indices(params), cls._chart.deltas
        return (
            Side(alphas[0], params[deltas[0]], params["lam_plus"]),
            Side(alphas[1], params[deltas[1]], params["lam_minus"]),
        )

    @classmethod
    def _exponent(cls, params: Values) -> Exponent:
        upper, lower = cls._sides(params)
        terms = [side_term(*upper), side_term(*lower, sign=-1.0)]
        return Exponent(params["mu"], params["mu"] - terms[0].mean() - terms[1].mean(), terms)

    def _affine(self, a: float, b: float) -> Self:
        sides = [
            Side(alpha, delta * abs(a) ** alpha, lam / abs(a))
            for alpha, delta, lam in self._sides(self.params)
        ]
        upper, lower = sides if a > 0 else sides[::-1]
        return replace(self, **self._from_sides(upper, lower, a * self.params["mu"] + b))

    def entropy(self) -> float:
        """The differential entropy −E[logpdf(X)], in nats."""
        # Taken with the drift at 0, where floating point resolves a pole.
        if max(self._chart.indices(self.params)) >= 1:
            return super().entropy()
        return Law.entropy(self - self._exponent(self.params).drift)

    def _difference(self, sampler: Callable[[Side], Sampler]) -> Sampler:
        upper, lower = map(sampler, self._sides(self.params))
        mu = self.params["mu"]
        return lambda size, rng: mu + upper(size, rng) - lower(size, rng)

    def _baeumer_meerschaert(
        self, tolerance: float = 1e-6, c: float | None = None, pieces: int | None = None
    ) -> Sampler:
        if max(self._chart.indices(self.params)) < 1:
            raise NotApplicable("it needs alpha > 1")
        check.probability("tolerance", tolerance)

        def sampler(side: Side) -> Sampler:
            if side.alpha < 1:
                return centred(double_rejection, side)
            return baeumer_meerschaert(side, tolerance=tolerance / 2, c=c, pieces=pieces)

        return self._difference(sampler)

    def _samplers(self) -> Samplers:
        return {
            **super()._samplers(),
            "rejection": lambda: self._difference(partial(centred, rejection)),
            "double_rejection": lambda: self._difference(partial(centred, double_rejection)),
            "ridout": lambda: self._difference(partial(centred, ridout_side)),
            "baeumer_meerschaert": self._baeumer_meerschaert,
        }
