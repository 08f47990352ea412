"""The problem of a family without an exponent: its jets come from finite differences."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from mcstudy.estimators._core.problem import Jets, Problem, recorded
from mcstudy.laws._core.chart import Chart
from mcstudy.laws.base import Law
from mcstudy.numerics.differences import Stencil, quantile_slopes
from mcstudy.numerics.exponent import moments_from_cumulants
from mcstudy.numerics.jets import jet_width
from mcstudy.numerics.jit import Floats

STEP = 3e-4  # of a difference: its error is 1e-7, and noise of 1e-13 in a value becomes 1e-6
_NO_LAW = (ValueError, ArithmeticError)  # what a family raises at parameters it cannot take
_MOVES = 2.0 ** np.arange(-6, 5)  # of a start, to bring the data into its support
_FAR_OUT = np.array([1e8, 2e8])  # frequencies, per unit of the sample's scale
_REPAIRS = 4  # such moves in a row


def log_densities(family: Any, x: Floats, rows: Floats) -> Floats:
    """NaN where the family has no value, so that a search passes over the place."""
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
    def _parameters(self) -> Jets:
        if self._adapted is None:
            return self._jets("parameters")
        formula = recorded(self.family, self.chart, tuple(self.fixed), "parameters")
        return formula.bind([self.scaling.centre, *self.scaling, *self.fixed.values()])

    def parameter_jets(self, point: Floats, order: int) -> Floats:
        return self._parameters(point, order)

    def rows(self, points: Floats) -> Floats:
        """The parameters at each point."""
        return np.array([self._parameters(point, 0) for point in points])[:, :, 0]

    def log_densities(self, x: Floats, rows: Floats) -> Floats:
        return log_densities(self.family, x, rows)

    def drift(self, point: Floats) -> float:
        """Where the density may have a cusp; NaN if nowhere, or if no coordinate moves it."""
        family: Any = self.family
        row = self._parameters(point, 0)[:, 0].tolist()
        drift = family._drift(**dict(zip(family.domains, row, strict=True)))
        return math.nan if drift is None or "mu" not in self.free else float(drift)

    def has_pole(self, point: Floats) -> bool:
        """At the drift: |φ| falls no faster than 1/t, as far out as the data can tell."""
        try:
            with np.errstate(all="ignore"):
                first, second = np.abs(self.law(point).cf(_FAR_OUT / self.scaling.scale))
        except _NO_LAW:
            return False
        return bool(0 < first < 2 * second)

    def with_drift(self, point: Floats, drift: float) -> Floats:
        moved = point.copy()
        moved[self.free.index("mu")] += (drift - self.drift(point)) / self.scaling.scale
        return moved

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
            return int(
                (~np.isfinite(self.log_densities(self.ordered, self.rows(point[None])))).sum()
            )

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
