"""A sample and a family, in the unit-free coordinates that every estimator works in.

`Problem` gives the methods their starts, their box and the jets of the law's statistics. Its `Ties`
tell whether a law has collapsed onto a repeated value.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, cached_property, partial

import numpy as np

from mcstudy.laws._core.chart import Chart, SampleSummary, Scaling, Values
from mcstudy.laws.base import Law
from mcstudy.numerics.contour.bulk import QuantilePath
from mcstudy.numerics.contour.derivatives import characteristic_jets
from mcstudy.numerics.exponent import Exponent, moments_from_cumulants
from mcstudy.numerics.formula import Formula, Scalar, Symbol, log
from mcstudy.numerics.jit import Floats

_WATCHED = 3  # the most frequent values: a spike gains most on them
_NEIGHBOURS = 4  # that set the spacing, so that one near miss does not
_FALL, _GAIN = math.log(3), 10.0  # the least d and k·d of a collapse
# An atom is a twentieth of a spacing that holds this share of the tie, and of the mass about it.
_ATOM, _ABOUT = 0.1, np.linspace(-2, 2, 161)


class Ties:
    """The most frequent values of a sorted sample; false if none is repeated.

    A sample says nothing of the density on a scale finer than the spacing of its values. If the
    log density falls by d from a value that occurs k times to half a spacing away, then k·d of the
    log-likelihood comes from the tie alone, and a narrower spike would give more. An honest sample
    of a spiked law has no ties, or else values as close together as the spike is narrow.
    """

    def __init__(self, ordered: Floats) -> None:
        self._n, self._tied = ordered.size, list[tuple[float, int, float]]()
        if not (ordered[1:] == ordered[:-1]).any():
            return
        values, counts = np.unique(ordered, return_counts=True)
        for k in np.argsort(-counts, kind="stable")[: min(_WATCHED, (counts > 1).sum())]:
            near = values[max(k - _NEIGHBOURS, 0) : k + _NEIGHBOURS + 1]
            distances = np.sort(np.abs(near - values[k]))[1 : _NEIGHBOURS + 1]
            # A law as wide as the sample is no spike, however coarse the values are.
            spacing = min(distances[-1] / math.ceil(distances.size / 2), ordered.std())
            if spacing > 1e3 * np.spacing(abs(values[k])):  # else floats made the tie
                self._tied.append((float(values[k]), int(counts[k]), float(spacing)))

    def __bool__(self) -> bool:
        return bool(self._tied)

    def under_a_spike(self, logpdf: Callable[[Floats], Floats]) -> int | None:
        """The rank of the tied value on which the density has a spike, if any."""
        for rank, (value, count, spacing) in enumerate(self._tied):
            try:
                left, top, right = logpdf(value + spacing * np.array([-0.5, 0, 0.5])).tolist()
            except (ValueError, ArithmeticError):  # the family has no value there
                continue
            if top - max(left, right) > max(_FALL, _GAIN / count):
                return rank
        return None

    def _beside_an_atom(self, law: Law) -> int | None:
        """A distance does not need the spike exactly on the value, so look for its mass."""
        for rank, (value, count, spacing) in enumerate(self._tied):
            if count < _GAIN:
                break
            try:
                masses = np.diff(law.cdf(value + spacing * _ABOUT))
            except (ValueError, ArithmeticError):
                continue
            if (masses[1:] + masses[:-1]).max() > _ATOM * max(masses.sum(), count / self._n):
                return rank
        return None

    def collapse(self, law: Law) -> str:
        """What has collapsed, in words; empty if nothing has."""
        with np.errstate(all="ignore"):
            if (rank := self.under_a_spike(law.logpdf)) is None:
                rank = self._beside_an_atom(law)
        if rank is None:
            return ""
        return (
            f"the law has collapsed onto tied values: {self.commonest(rank)}, and the density has "
            "a spike there that is narrower than the data can show"
        )

    def commonest(self, rank: int = 0) -> str:
        value, count, _ = self._tied[rank]
        return f"{value + 0.0:g} occurs {count} times in {self._n}"


Jets = Callable[[Floats, int], Floats]  # (point, order) -> a row of jets for each output


def recorded(
    family: type[Law], chart: Chart, fixed: tuple[str, ...], output: str, count: int = 0
) -> Formula:
    free = [name for name in family.domains if name not in fixed]

    def record(point: list[Symbol], constants: list[Symbol]) -> Sequence[Scalar]:
        origin, centre, scale, *values = constants
        params = chart.parameters(
            dict(zip(free, point, strict=True)),
            dict(zip(fixed, values, strict=True)),
            Scaling(centre, scale),
        )
        if output == "parameters":
            return [params[name] for name in family.domains]
        exponent: Exponent = family._exponent(params).standardised(origin, scale)
        if output == "exponent":
            return exponent.rows()
        moments = moments_from_cumulants(exponent.cumulants(count)) if count else []
        if output == "moments":
            return moments
        _, variance, _, fourth = exponent.cumulants(4)
        return [*moments, 0.5 * log(fourth / variance)]

    return Formula(record, len(free), 3 + len(fixed))


_formula = cache(recorded)


def _summary(ordered: Floats, finite_variance: bool) -> SampleSummary:
    quantiles = []
    for level in (0.05, 0.25, 0.5, 0.75, 0.95):
        below, share = divmod((ordered.size - 1) * level, 1)
        low, high = ordered[int(below)], ordered[int(below) + 1]
        quantiles.append(low + share * (high - low))
    mean, span = ordered.sum() / ordered.size, ordered[-1] - ordered[0]
    if not 1e-75 < span < 1e75:
        raise ValueError(f"the sample spans {span:g}, too much or little for floats: rescale it")
    deviations = (ordered - mean) / span
    squares = deviations * deviations
    variance = squares.sum() / ordered.size
    scaling = Scaling(float(mean), float(span * math.sqrt(variance)))
    if not finite_variance:
        spread = (quantiles[3] - quantiles[1]) / 1.349 or scaling.scale
        scaling = Scaling(float(quantiles[2]), float(spread))
    skewness = squares @ deviations / (ordered.size * variance**1.5)
    kurtosis = squares @ squares / (ordered.size * variance**2) - 3
    return SampleSummary(scaling, float(skewness), float(kurtosis), ordered, tuple(quantiles))


class Problem:
    exact = True  # its jets come from the family's exponent

    def __init__(
        self,
        ordered: Floats,
        family: type[Law],
        fixed: Mapping[str, float],
        start: Mapping[str, float],
        chart: Chart | None = None,
    ) -> None:
        """`ordered` is the checked sample, sorted; `chart` is one already adapted to it."""
        self.ordered, self.family, self.fixed, self.start = ordered, family, fixed, start
        self.n = ordered.size
        self.summary = _summary(ordered, family._chart.finite_variance)
        self.scaling = self.summary.scaling
        self.free = [name for name in family.domains if name not in fixed]
        chart = chart or self._chart_for_sample(family._chart)
        self._adapted = None if chart is family._chart else chart  # a family's need not pickle
        coordinates = self.chart.coordinates(fixed)
        self.coordinates = [coordinates[name] for name in self.free]
        self.lower = np.array([coordinate.low for coordinate in self.coordinates], dtype=float)
        self.upper = np.array([coordinate.high for coordinate in self.coordinates], dtype=float)

    @property
    def chart(self) -> Chart:
        return self._adapted or self.family._chart

    @cached_property
    def ties(self) -> Ties:
        return Ties(self.ordered)

    def _chart_for_sample(self, chart: Chart) -> Chart:
        return chart

    def holding(self, name: str, value: float) -> Problem:
        """The problem with one more parameter fixed."""
        held = {**self.fixed, name: value}
        fixed = {name: held[name] for name in self.family.domains if name in held}
        return type(self)(self.ordered, self.family, fixed, {}, self.chart)

    def standardised(self, origin: float | None = None) -> Floats:
        """The sample less `origin` (by default its centre), in its own unit."""
        return (
            self.ordered - (self.scaling.centre if origin is None else origin)
        ) / self.scaling.scale

    def _jets(self, output: str, origin: float | None = None, count: int = 0) -> partial[Floats]:
        origin = self.scaling.centre if origin is None else origin
        formula = _formula(self.family, self.chart, tuple(self.fixed), output, count)
        return formula.bind([origin, *self.scaling, *self.fixed.values()])

    def exponent(self, origin: float | None = None) -> Jets:
        """The exponent of the standardised law."""
        return self._jets("exponent", origin)

    def characteristic(self, frequencies: Floats) -> Jets:
        """The real parts of the standardised law's cf, and then the imaginary parts."""
        exponent, count = self.exponent(), len(self.free)
        return lambda point, order: characteristic_jets(
            exponent(point, order), count if order else 0, frequencies
        )

    def quantiles(self, odds: Floats, origin: float | None) -> Jets:
        """The standardised law's, at these log odds: rows of jets, each followed by the density."""
        exponent, path = self.exponent(origin), QuantilePath(odds, len(self.free))
        return lambda point, order: path.jets(exponent(point, order), point)

    def moments(self, count: int) -> Jets:
        """The first raw moments of the standardised law."""
        return self._jets("moments", count=count)

    def log_jump_size(self) -> Jets:
        """log √(fourth cumulant / variance) of the standardised law."""
        return self._jets("log jump size")

    def moment_formula(self, count: int, with_jump_size: bool) -> partial[Floats]:
        """`moments` as a bound formula, which may end with `log_jump_size`."""
        return self._jets("log jump size" if with_jump_size else "moments", count=count)

    def parameter_jets(self, point: Floats, order: int) -> Floats:
        return self._jets("parameters")(point, order)

    def law(self, point: Floats) -> Law:
        values = self.parameter_jets(point, 0)[:, 0].tolist()
        return self.family(**dict(zip(self.family.domains, values, strict=True)))

    def point(self, params: Values) -> Floats:
        """The coordinates of these parameters, or the nearest ones in the box."""
        point = self.chart.point({**params, **self.fixed}, self.fixed, self.scaling)
        return np.minimum(np.maximum([point[name] for name in self.free], self.lower), self.upper)

    def each_start(self) -> Iterator[Floats]:
        """Distinct starting points, from the data and the user's `start`, made on demand."""
        seen = set()
        for guess in self.chart.guesses(self.summary, {**self.start, **self.fixed}):
            if (key := (point := self.point(guess)).tobytes()) not in seen:
                seen.add(key)
                yield point

    def starts(self) -> list[Floats]:
        return list(self.each_start())

    def is_trapped(self, point: Floats) -> bool:
        """Whether the point is on an edge that holds a search even where it is no optimum."""
        pairs = zip(point, self.coordinates, strict=True)
        return any(bounds.traps and not bounds.low < value < bounds.high for value, bounds in pairs)

    def edges(self, point: Floats) -> list[str]:
        """What it means for each coordinate that is on a bound."""
        return [
            coordinate.at_low if value <= coordinate.low else coordinate.at_high
            for value, coordinate in zip(point, self.coordinates, strict=True)
            if not coordinate.low < value < min(coordinate.high, coordinate.flat_beyond)
        ]
