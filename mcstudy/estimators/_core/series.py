"""The likelihood of an autoregression given its first value: Σ log f(X[t] − rho·X[t−1]).

Innovations are positive, so rho lies below `top`, the least ratio X[t]/X[t−1], and for a small
alpha very close to it. So its coordinate is u = log(gap/top), with gap = top − rho, in which the
likelihood is nearly quadratic. For a residual e = (X[t] − top·X[t−1]) + gap·X[t−1] and y = log e,

    dy/du = w = gap·X[t−1]/e,    d²y/du² = w (1 − w).

To move y is to rescale the law, so the exponent's jets take one more variable, the log of a unit.

An innovation can be too small to change the sum that it is added to. Several ratios then equal rho
but for rounding. `top` is put just above them, and they count as censored, by P(ε ≤ gap·X[t−1]).
To censor the least ratio in that way also bounds a likelihood that has a pole there.
"""

import math
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from mcstudy.estimators._core.problem import Problem
from mcstudy.estimators._core.surface import TOLERANCE, BaseSurface, Peak, hessian_root
from mcstudy.laws._core.chart import EXTRA_TEMPERING, Coordinate, Scaling, Values, index_coordinate
from mcstudy.laws.tss import TSS
from mcstudy.numerics.contour.integrand import DENSITY, LOWER_TAIL
from mcstudy.numerics.contour.likelihood import negative_logs
from mcstudy.numerics.contour.panels import evaluate_many
from mcstudy.numerics.formula import Formula, Scalar, Symbol, exp
from mcstudy.numerics.jets import GRADIENT, VALUE, jet_width
from mcstudy.numerics.jit import Floats
from mcstudy.numerics.matrices import inverse_root
from mcstudy.numerics.optimiser import minimise

_TIED = 1e-12  # ratios this close are one; the residuals that are left keep four digits
_LEAST_GAP = 1e-15  # relative: any less, and rho would round to `top`
_HIGHEST_RHO = 1 - 1e-6
_ON_TOP = "rho is at the least ratio"
_FIRST_ALPHAS = np.array([0.8, 0.5, 1.2])  # times a guess
_FIRST_RANK = 5  # the first gap is that from `top` up to the ratio of this rank


def _per_delta(family: Any, params: Values, scale: Scalar) -> Scalar:
    """The process's mean over delta, under a little more tempering, which keeps it finite."""
    unit = {**params, "delta": 1.0, "lam": params["lam"] + EXTRA_TEMPERING / scale}
    return family._innovation_family._exponent(unit).mean / ((1 - params["rho"]) * scale)


@cache
def _formula(family: Any, fixed: tuple[str, ...], output: str) -> Formula:
    """The coordinates are u, alpha, and the logs of the mean and of variance over mean."""
    free = [name for name in family.domains if name not in fixed]

    def record(point: list[Symbol], constants: list[Symbol]) -> list[Scalar]:
        top, scale, *values = constants
        params = dict(zip([*fixed, *free], [*values, *point], strict=False))
        if "rho" in free:
            params["rho"] = top * (1 - exp(params["rho"]))
        if "lam" in free:
            params["lam"] = (1 - params["alpha"]) * exp(-params["lam"]) / scale
        if "delta" in free:
            params["delta"] = exp(params["delta"]) / _per_delta(family, params, scale)
        if output == "parameters":
            return [params[name] for name in family.domains]
        if output == "untempered":  # as for `Stable`: too faint to change a digit
            params["lam"] = exp(-32 - 30 / params["alpha"]) / scale
        exponent = family._innovation_family._exponent(params)
        return list(exponent.standardised(0.0, scale * exp(point[-1])).rows())

    return Formula(record, len(free) + (output != "parameters"), 2 + len(fixed))


class SeriesProblem(Problem):
    """A series and a family of autoregressions. `n` counts the steps that are not censored."""

    exact = False  # what it fits is no law

    def __init__(
        self, series: Floats, family: Any, fixed: Values, start: Values, censor: bool = False
    ) -> None:
        self.series, self.family, self.fixed, self.start = series, family, fixed, start
        self.free = [name for name in family.domains if name not in fixed]
        self.ratios = series[1:] / series[:-1]
        self.top = float(self.ratios.min())
        self.censored = self.ratios <= self.top * (1 + _TIED)
        if censor or self.censored.sum() > 1 or fixed.get("rho", 0) >= self.top:
            self.top *= 1 + _TIED
        else:
            self.censored[:] = False
        self.excess = np.maximum(self.ratios - self.top, 0) * series[:-1]
        if not self.excess.any():
            raise ValueError(f"the series has no innovations: each ratio is {self.top:g}")
        self.n, self.scaling = int((~self.censored).sum()), Scaling(0.0, self.excess.mean())
        if not 1e-75 < self.scaling.scale < 1e75:
            raise ValueError("the series is too large or too small for floats: rescale it")
        alpha = index_coordinate("alpha", 1, low=1e-3)
        rho = Coordinate(math.log(_LEAST_GAP), 0, _ON_TOP, "rho is at 0")
        if self.top > _HIGHEST_RHO:
            rho = rho._replace(low=math.log1p(-_HIGHEST_RHO / self.top), at_low="rho tends to 1")
        coordinates = {**TSS._chart.coordinates(fixed), "rho": rho, "alpha": alpha}
        self.coordinates = [coordinates[name] for name in self.free]
        self.lower = np.array([x.low for x in self.coordinates], dtype=float)
        self.upper = np.array([x.high for x in self.coordinates], dtype=float)

    def holding(self, name: str, value: float) -> "SeriesProblem":
        fixed = {**self.fixed, name: value}
        return SeriesProblem(self.series, self.family, fixed, {}, bool(self.censored.any()))

    def rho_interval(self, rho: float, error: float, z: float) -> tuple[float, float]:
        """Wald's on the scale of u, out to the normal quantile z."""
        steps, gap = np.array([z, -z]), self.top - rho
        if self.censored.sum() == 1:  # at a pole one value sets the gap: u errs by Gumbel's law
            steps = np.log(-log_ndtr(-steps))
        with np.errstate(over="ignore"):
            low, high = np.clip(rho - gap * np.expm1(steps * error / gap), 0, 1).tolist()
        return low, high

    def _jets(self, output: str, origin: float | None = None, count: int = 0) -> Any:
        if output == "exponent" and self.fixed.get("lam") == 0:
            output = "untempered"
        formula = _formula(self.family, tuple(self.fixed), output)
        return formula.bind([self.top, self.scaling.scale, *self.fixed.values()])

    def each_start(self) -> Iterator[Floats]:
        """With the mean and variance of the residuals, unless the user's `start` says otherwise."""
        given, scale = {**self.start, **self.fixed}, self.scaling.scale
        above = np.sort(self.ratios[self.ratios > self.top])[:_FIRST_RANK]
        gap = min(above[-1] - self.top, self.top / 2)
        if not (rho := given.get("rho", math.inf)) < self.top and "rho" in self.free:
            rho = min(self.top - gap, _HIGHEST_RHO)
        if not rho < self.top:
            raise ValueError(
                f"at rho = {rho:g} the series is impossible: innovations are positive, so rho "
                f"must be below the least ratio of a value to the one before, {self.top:g}"
            )
        residuals = self.excess + (self.top - rho) * self.series[:-1]
        mean, spread = residuals.mean() / scale, (residuals / scale).var()
        # A positive stable law has var log ε = (1/alpha² − 1)·π²/6, and tempering lowers that.
        index = min((1 + 6 * np.log(residuals).var() / math.pi**2) ** -0.5, 0.75)
        for alpha in [given["alpha"]] if "alpha" in given else index * _FIRST_ALPHAS:
            lam = given.get("lam", (1 - alpha) * mean / spread / scale)
            level = mean / (1 - rho)
            if "delta" in given:
                params = {"rho": rho, "alpha": alpha, "lam": lam}
                level = given["delta"] * _per_delta(self.family, params, scale)
            point = {"rho": math.log1p(-rho / self.top), "alpha": alpha, "delta": math.log(level)}
            point["lam"] = math.log((1 - alpha) / (lam * scale)) if lam else math.inf
            yield np.clip([point[name] for name in self.free], self.lower, self.upper)


def _at_logs(jets: Floats, count: int, kind: int, y: Floats) -> Floats:
    return negative_logs(jets, count, np.exp(y), kind)


class SeriesSurface(BaseSurface):
    problem: SeriesProblem
    why_unbounded = "the likelihood has a pole, where rho meets the least ratio X[t]/X[t−1]"

    def _steps(self, point: Floats) -> Floats:
        """For each step of the series, the jet of minus its log-likelihood."""
        problem, count = self.problem, self._count
        moves = "rho" in problem.free
        gap = problem.top * math.exp(point[0]) if moves else problem.top - problem.fixed["rho"]
        if not gap > 0:  # a profile may hold rho there
            return np.full((1, jet_width(count, 2)), np.inf)
        lift = gap * problem.series[:-1]
        residuals = problem.excess + lift
        y = np.log(residuals / problem.scaling.scale)
        jets = problem.exponent()(np.append(point, 0.0), 2)
        rows = np.empty((y.size, jets.shape[1]))
        for kind, where in ((DENSITY, ~problem.censored), (LOWER_TAIL, problem.censored)):
            if where.any():
                rows[where] = evaluate_many(partial(_at_logs, jets, count + 1, kind), y[where])
        rows[~problem.censored, GRADIENT + count] += 1  # a new unit also multiplies a density
        # Fold the derivatives in y, which come last, into those in u, which come first.
        once, mixed, twice = rows[:, GRADIENT + count], rows[:, -count - 1 : -1], rows[:, -1]
        steps = np.delete(rows[:, : -count - 1], GRADIENT + count, axis=1)
        if moves:
            w, i = lift / residuals, np.arange(count)
            steps[:, GRADIENT] += w * once
            steps[:, GRADIENT + count + i * (i + 1) // 2] += w[:, None] * mixed
            steps[:, GRADIENT + count] += w * (mixed[:, 0] + w * twice + (1 - w) * once)
        return steps

    def __call__(self, point: Floats) -> Floats:
        with np.errstate(all="ignore"):  # a search steps back from what is not finite
            return np.asarray(self._steps(point).sum(axis=0))

    def negative_logliks(self, points: Floats) -> Floats:
        return np.array([self(point)[VALUE] for point in points])

    def descend(self, start: Floats, ceiling: float = math.inf) -> Peak:
        problem = self.problem
        found = minimise(self, start, problem.lower, problem.upper, TOLERANCE)
        return Peak(found, unbounded=_ON_TOP in problem.edges(found.point))

    def covariance_root(self, peak: Peak) -> tuple[Floats, bool]:
        """From the Hessian at an interior maximum, else from the scores' outer products."""
        found = peak.minimum
        regular = found.converged and not self.problem.edges(found.point)
        if regular and (root := hessian_root(found.jet, self._count)) is not None:
            return root, False
        return inverse_root(self._steps(found.point)[:, GRADIENT : GRADIENT + self._count])

    def remarks(self, peak: Peak, root: Floats) -> tuple[list[str], list[str]]:
        count = self.problem.censored.sum()
        cause = f"{count} ratios X[t]/X[t−1] tie for the least" if count > 1 else self.why_unbounded
        note = f"{cause}, so the least innovations count as censored, and AIC does not apply"
        return [], [note] if count else []
