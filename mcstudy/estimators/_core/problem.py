"""A sample and a family, in the unit-free coordinates that every estimator works in.

`Problem` gives the methods their starts, their box and the jets of the law's statistics. Its `Ties`
tell whether a law has collapsed onto a repeated value. `NumericalProblem` is the same for a family
without an exponent.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, cached_property, lru_cache, partial
from typing import Any

import numpy as np
from scipy.special import expit

from mcstudy.laws._core.chart import Chart, Coordinate, SampleSummary, Scaling, Values
from mcstudy.laws.base import Law
from mcstudy.numerics.contour.bulk import QuantilePath
from mcstudy.numerics.contour.derivatives import characteristic_jets
from mcstudy.numerics.differences import Stencil, formula_rows, quantile_slopes
from mcstudy.numerics.effort import CALL, effort
from mcstudy.numerics.exponent import Exponent, moments_from_cumulants
from mcstudy.numerics.formula import Formula, Scalar, Symbol, log
from mcstudy.numerics.jets import jet_width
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

    def collapse(self, law: Law, beside: bool = True) -> str:
        """What has collapsed, on a value or `beside` it, in words; empty if nothing has."""
        with np.errstate(all="ignore"):
            if (rank := self.under_a_spike(law.logpdf)) is None and beside:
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
_WITH_JUMPS = " and log jump size"


def _recorded(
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
        if output.startswith("exponent"):
            results = exponent.rows()
        else:
            results = moments_from_cumulants(exponent.cumulants(count)) if count else []
        if not output.endswith(_WITH_JUMPS):
            return results
        _, variance, _, fourth = exponent.cumulants(4)
        return [*results, 0.5 * log(fourth / variance)]

    return Formula(record, len(free), 3 + len(fixed))


_formula = cache(_recorded)


@lru_cache(maxsize=32)
def coordinates_of(chart: Chart, fixed: tuple[str, ...]) -> Mapping[str, Coordinate]:
    return chart.coordinates(fixed)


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
    # The work spent, and how far a search may go: in evaluations of the likelihood, or in tails
    # for `quantiles`, whose cost varies a hundredfold.
    work, allowed = 0.0, math.inf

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
        coordinates = coordinates_of(self.chart, tuple(fixed))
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

        def rows(point: Floats, order: int) -> Floats:
            found, work = path.jets(exponent(point, order), point)
            self.work += work
            return found

        return rows

    def moments(self, count: int) -> Jets:
        """The first raw moments of the standardised law."""
        return self._jets("moments", count=count)

    def log_jump_size(self) -> Jets:
        """log √(fourth cumulant / variance) of the standardised law."""
        return self._jets("moments" + _WITH_JUMPS)

    def program(self, output: str, with_jump_size: bool, count: int = 0) -> tuple[Any, ...]:
        """What `run_program` needs for "exponent" or "moments", perhaps with the log jump size."""
        return self._jets(output + _WITH_JUMPS * with_jump_size, count=count).args

    def parameter_jets(self, point: Floats, order: int) -> Floats:
        return self._jets("parameters")(point, order)

    def law(self, point: Floats) -> Law:
        return self.family._from_row(self.parameter_jets(point, 0)[:, 0])

    def point(self, params: Values) -> Floats:
        """The coordinates of these parameters, or the nearest ones in the box."""
        return self._boxed(self.chart.point({**params, **self.fixed}, self.fixed, self.scaling))

    def _boxed(self, point: Values) -> Floats:
        return np.minimum(np.maximum([point[name] for name in self.free], self.lower), self.upper)

    def each_start(self) -> Iterator[Floats]:
        """Distinct starting points, from the data and the user's `start`, made on demand."""
        seen, given = set(), {**self.start, **self.fixed}
        if not given and (ready := self.chart.free_starts(self.summary)):
            points = map(self._boxed, ready)
        else:
            points = map(self.point, self.chart.guesses(self.summary, given))
        for point in points:
            if (key := point.tobytes()) not in seen:
                seen.add(key)
                yield point

    def starts(self) -> list[Floats]:
        return list(self.each_start())

    def is_trapped(self, point: Floats) -> bool:
        """Whether the point is on an edge that holds a search even where it is no optimum."""
        pairs = zip(point, self.coordinates, strict=True)
        return any(bounds.traps and not bounds.low < value < bounds.high for value, bounds in pairs)

    def released(self, point: Floats) -> Floats | None:
        """A start for the peak that a trapping edge may hide, if the chart has one."""
        moves = self.chart.release(dict(zip(self.free, point.tolist(), strict=True)))
        return (
            np.array([moves.get(*pair) for pair in zip(self.free, point, strict=True)])
            if moves
            else None
        )

    def edges(self, point: Floats) -> list[str]:
        """What it means for each coordinate that is on a bound."""
        return [
            coordinate.at_low if value <= coordinate.low else coordinate.at_high
            for value, coordinate in zip(point, self.coordinates, strict=True)
            if not coordinate.low < value < min(coordinate.high, coordinate.flat_beyond)
        ]


# The problem of a family without an exponent: its jets come from finite differences.

STEP = 3e-4  # of a difference: its error is 1e-7, and noise of 1e-13 in a value becomes 1e-6
_NO_LAW = (ValueError, ArithmeticError)  # what a family raises at parameters it cannot take
_MOVES = 2.0 ** np.arange(-6, 5)  # of a start, to bring the data into its support
_FAR_OUT = np.array([1e8, 2e8])  # frequencies, per unit of the sample's scale
_REPAIRS = 4  # such moves in a row


def log_densities(family: Any, x: Floats, rows: Floats) -> Floats:
    """NaN where the family has no value, so that a search passes over the place."""
    effort.spent += CALL + len(rows) * x.size
    try:
        with np.errstate(all="ignore"):
            return np.asarray(family._log_densities(x, rows))
    except _NO_LAW:
        return np.full((len(rows), x.size), np.nan)


class NumericalProblem(Problem):
    exact = False

    def _chart_for_sample(self, chart: Chart) -> Chart:
        return chart.adapted(self.summary, {**self.start, **self.fixed}, self.log_densities)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_parameters"}

    @cached_property
    def _parameters(self) -> partial[Floats]:
        if self._adapted is None:
            return self._jets("parameters")
        formula = _recorded(self.family, self.chart, tuple(self.fixed), "parameters")
        return formula.bind([self.scaling.centre, *self.scaling, *self.fixed.values()])

    def parameter_jets(self, point: Floats, order: int) -> Floats:
        return self._parameters(point, order)

    def rows(self, points: Floats) -> Floats:
        """The parameters at each point."""
        program, outputs, constants = self._parameters.args
        return formula_rows(program, outputs, constants, np.ascontiguousarray(points))

    def log_densities(self, x: Floats, rows: Floats) -> Floats:
        return log_densities(self.family, x, rows)

    def drifts(self, points: Floats) -> Floats:
        """Where the density may have a cusp; NaN if nowhere, or if no coordinate moves it."""
        family: Any = self.family
        laws = (dict(zip(family.domains, row, strict=True)) for row in self.rows(points).tolist())
        return np.array(
            [family._drift(**law) if "mu" in self.free else None for law in laws], float
        )

    def drift(self, point: Floats) -> float:
        return self.drifts(point[None]).item()

    def has_pole(self, point: Floats) -> bool:
        """At the drift: |φ| falls no faster than 1/t, as far out as the data can tell."""
        try:
            with np.errstate(all="ignore"):
                first, second = np.abs(self.law(point).cf(_FAR_OUT / self.scaling.scale))
        except _NO_LAW:
            return False
        return bool(0 < first < 2 * second)

    def with_drift(self, points: Floats, drift: float | Floats) -> Floats:
        """One point, or a row for each."""
        moved = np.array(points, ndmin=2)
        moved[:, self.free.index("mu")] += (drift - self.drifts(moved)) / self.scaling.scale
        return moved.reshape(points.shape)

    # Starts

    def each_start(self) -> Iterator[Floats]:
        return iter(self._starts)

    @cached_property
    def _starts(self) -> list[Floats]:
        """The first has all the data in its support."""
        starts, ends = list(super().each_start()), self.ordered[[0, -1]]
        for k, start in enumerate(starts):
            if np.isfinite(self.log_densities(ends, self.rows(start[None]))).all():
                return starts[k:]
        return [self.repaired(starts[0])]

    def repaired(self, start: Floats) -> Floats:
        """A point nearby at which every value has a density, or an error that says why none has."""

        def faults(point: Floats) -> int:
            values = self.log_densities(self.ordered, self.rows(point[None]))
            return int((~np.isfinite(values)).sum())

        point, count, axes = start, faults(start), np.eye(start.size)
        for _ in range(_REPAIRS):
            before = point
            for move in (size * axis for size in _MOVES for axis in (*axes, *-axes)):
                moved = np.clip(before + move, self.lower, self.upper)
                if count and (fewer := faults(moved)) < count:
                    point, count = moved, fewer
            if not count:
                return point
            if point is before:
                break
        law = self.law(start)
        with np.errstate(all="ignore"):  # an error of the family's own comes out here
            values = self.family._log_densities(self.ordered, self.rows(start[None]))[0]  # type: ignore[attr-defined]
        outside = values == -np.inf
        where = outside if outside.any() else ~np.isfinite(values)
        fault = (
            "are outside the support of" if outside.any() else "have no finite log density under"
        )
        raise ValueError(
            f"{where.sum()} of the sample's {self.n} values, such as {self.ordered[where][0]:g}, "
            f"{fault} the starting law {law}, and no change of the free parameters was found "
            "that mends it; check the data, fixed= and start="
        )

    # Statistics of the standardised law

    def _stencil(self, point: Floats, order: int) -> Stencil:
        steps = np.minimum(STEP, (self.upper - self.lower) / 4)
        return Stencil(point, steps, self.lower, self.upper, min(order, 1))

    def _quantile_slopes(self, point: Floats, odds: Floats) -> Floats | None:
        """From one table of quantiles and the stencil's densities; None if those do not serve."""
        stencil = self._stencil(point, 1)

        def density_jets(x: Floats) -> Floats:
            logs = self.log_densities(x, self.rows(stencil.points))
            return stencil.jets(np.where(logs > -np.inf, np.exp(logs), np.nan))

        try:
            with np.errstate(all="ignore"):
                return quantile_slopes(self.law(point).ppf, density_jets, odds)
        except _NO_LAW:
            return None

    def _differenced(self, function: Callable[[Law], Floats], size: int) -> Jets:
        """Second derivatives are left at 0, which makes a search Gauss–Newton's."""
        count = len(self.free)

        def jets(point: Floats, order: int) -> Floats:
            stencil = self._stencil(point, order)
            rows = np.zeros((size, jet_width(count, order)))
            try:
                with np.errstate(all="ignore"):
                    found = stencil.jets(np.array([function(self.law(x)) for x in stencil.points]))
            except _NO_LAW:
                return rows + np.nan
            rows[:, : found.shape[1]] = found
            return rows if np.isfinite(found).all() else rows + np.nan

        return jets

    def characteristic(self, frequencies: Floats) -> Jets:
        t = frequencies / self.scaling.scale
        shift = np.exp(-1j * t * self.scaling.centre)

        def parts(law: Law) -> Floats:
            values = law.cf(t) * shift
            return np.concatenate([values.real, values.imag])

        return self._differenced(parts, 2 * t.size)

    def moments(self, count: int) -> Jets:
        centre, scale = self.scaling

        def moments(law: Law) -> Floats:
            cumulants = [(law.cumulant(1) - centre) / scale]
            cumulants += [law.cumulant(k) / scale**k for k in range(2, count + 1)]
            return np.array(moments_from_cumulants(cumulants))

        return self._differenced(moments, count)

    def quantiles(self, odds: Floats, origin: float | None) -> Jets:
        """Rows of jets, each followed by the density, which only order 0 works out."""
        shift, scale = self.scaling.centre if origin is None else origin, self.scaling.scale
        levels = expit(odds)
        jets = self._differenced(lambda law: (law.ppf(levels) - shift) / scale, odds.size)

        def rows(point: Floats, order: int) -> Floats:
            density = np.full(odds.size, math.nan)
            if order and (slopes := self._quantile_slopes(point, odds)) is not None:
                found = np.zeros((odds.size, jet_width(point.size, order)))
                slopes[:, 0] -= shift
                found[:, : 1 + point.size] = slopes / scale
            else:
                found = jets(point, order)
            if not order and np.isfinite(found).all():
                density = scale * self.law(point).pdf(shift + scale * found[:, 0])
            return np.column_stack([found, density])

        return rows


def problem_of(
    ordered: Floats, family: type[Law], fixed: Mapping[str, float], start: Mapping[str, float]
) -> Problem:
    return (Problem if family._has_exponent else NumericalProblem)(ordered, family, fixed, start)
