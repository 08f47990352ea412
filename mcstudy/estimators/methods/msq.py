"""The method of simulated quantiles (Fallahgoul, Veredas and Fabozzi).

Simulation is by inversion with common random numbers. A path's quantile then depends on two
of its order statistics only, so only those are ever computed.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import logit

from mcstudy._validation import check
from mcstudy.estimators._core.minimum_distance import (
    Conditions,
    DistanceMethod,
    correlation_weights,
)
from mcstudy.estimators._core.problem import Problem
from mcstudy.estimators._core.solution import Solution
from mcstudy.laws.base import Law
from mcstudy.numerics.jit import Floats, Integers, compiled

# Rows act on the quantiles at 1, 5, 25, 50, 75, 95 and 99%. All but two are divided by the IQR.
_FUNCTIONS = np.array(
    [
        [0.0, 0, 0, 1, 0, 0, 0],  # the median
        [0, 0, -1, 0, 1, 0, 0],  # the IQR
        [0, 0, 0, -1, 0, 1, 0],  # the upper and lower tail
        [0, -1, 0, 1, 0, 0, 0],
        [0, 0, 1, -2, 1, 0, 0],  # Bowley's skewness
        [0, 0, 0, 0, 0, -1, 1],  # the far tails, in place of the paper's redundant functions
        [-1, 1, 0, 0, 0, 0, 0],
    ]
)
_IQR = 1  # its row


def _checked_levels(given: Any, least: int, most: int) -> tuple[float, ...]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise ValueError(
            f"levels must be a list of probabilities, not {given!r} (in variants, a list of lists)"
        )
    levels = tuple(check.probability("each of levels", level) for level in given)
    if not least <= len(levels) <= most:
        wanted = least if least == most else f"from {least} to {most}"
        raise ValueError(f"levels must hold {wanted} probabilities, not {len(levels)}")
    if (np.diff(levels) <= 0).any():
        raise ValueError(f"levels must rise, with none repeated, not {list(levels)}")
    return levels


def _positions(n: int, levels: Floats) -> tuple[Integers, Floats]:
    """The order statistic below each median-unbiased sample quantile, and the next one's share."""
    position = np.clip((n + 1 / 3) * levels - 2 / 3, 0, n - 1)
    below = np.minimum(position.astype(np.int64), n - 2)
    return below, position - below


@compiled
def _functions(quantiles: Floats, count: int) -> Floats:
    """From the quantiles' jets in `count` variables, those of `_FUNCTIONS`."""
    width = quantiles.shape[1]
    values = np.zeros((len(_FUNCTIONS), width))
    for row in range(len(values)):
        for k in range(len(quantiles)):
            for column in range(width):
                values[row, column] += _FUNCTIONS[row, k] * quantiles[k, column]
    for row in range(_IQR + 1, len(values)):  # differentiate ratio · IQR = value
        rate = 1 / values[_IQR, 0]
        values[row, 0] *= rate
        for column in range(1, width):
            values[row, column] -= values[row, 0] * values[_IQR, column]
            values[row, column] *= rate
        column = 1 + count
        for i in range(1, count + 1 if width > column else 0):
            for j in range(1, i + 1):
                mixed = values[row, i] * values[_IQR, j] + values[row, j] * values[_IQR, i]
                values[row, column] -= mixed * rate
                column += 1
    return values


@compiled
def _take_logarithms(jets: Floats, rows: Integers, count: int) -> Floats:
    """Jets in `count` variables with these rows' logarithms; NaN where there is none."""
    logs = jets.copy()
    for row in rows:
        value = jets[row, 0] if jets[row, 0] > 0 else np.nan
        logs[row, 0] = np.log(value)
        for column in range(1, jets.shape[1]):
            logs[row, column] /= value
        column = 1 + count
        for i in range(1, count + 1 if jets.shape[1] > column else 0):
            for j in range(1, i + 1):
                logs[row, column] -= logs[row, i] * logs[row, j]
                column += 1
    return logs


@dataclass(frozen=True, kw_only=True)
class SetOfQuantiles(DistanceMethod):
    """The method of simulated quantiles (MSQ) on a set of quantiles: the method "msq_soq".

    With g the sample's quantiles at 5, 10, …, 95%, m(θ) the law's, and S their covariance::

        θ̂ minimises (g − m(θ))ᵀ S⁻¹ (g − m(θ))

    S is the identity in a first step, and the fitted law's in a second. For a positive law it
    matches the quantiles' logarithms. It does not see the tails beyond its outermost levels.

    Parameters
    ----------
    levels : sequence of float, optional
        The quantiles' probabilities, rising, in place of 0.05, 0.1, …, 0.95. From 2 to 200, and no
        fewer than there are free parameters. The sample must reach beyond the outermost.
    paths : int, optional
        Simulate m from this many samples, from 1 to 1,000, with common random numbers from the
        `rng` of `fit`. That multiplies the covariance by 1 + 1/paths. By default m is exact.
    limit_jumps : bool, default True
        Keep the law's jump size √(κ₄/κ₂) within the sample's largest deviation from its mean.

    References
    ----------
    Dominicy and Veredas (2013), "The method of simulated quantiles".

    Fallahgoul, Veredas and Fabozzi (2019), "Quantile-based inference for tempered stable
    distributions".

    Examples
    --------
    >>> import mcstudy
    >>> from mcstudy.laws import TSS
    >>> x = TSS(alpha=0.5, delta=1, lam=1).rvs(2000, rng=1)
    >>> fit = mcstudy.fit(x, TSS, "msq_soq")
    >>> round(fit.params["alpha"], 2), round(fit.stderr["alpha"], 2)
    (0.53, 0.03)
    """

    revision = 3
    paths: int | None = None
    levels: Sequence[float] | None = None
    _usual: ClassVar[Floats] = np.arange(1, 20) / 20
    _counts: ClassVar[tuple[int, int]] = 2, 200  # of levels: the least and the most
    _signed: ClassVar[tuple[int, ...]] = ()  # statistics that a positive law can make negative

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.paths is not None:
            check.count("paths", self.paths, 1, 1000)
        if self.levels is not None:
            object.__setattr__(self, "levels", _checked_levels(self.levels, *self._counts))

    @property
    def _levels(self) -> Floats:
        return self._usual if self.levels is None else np.array(self.levels)

    def _check_family(self, family: type[Law], fixed: Collection[str]) -> None:
        self._require_conditions(self._levels.size, family, fixed)

    def _statistics(self, quantiles: Floats, count: int) -> Floats:
        """From the quantiles' jets in `count` variables, those of the statistics."""
        return quantiles

    def solve(self, problem: Problem, rng: np.random.Generator) -> Solution:
        levels, count = self._levels, len(problem.free)
        below, share = _positions(problem.n, levels)
        if self.levels and problem.n < (least := round(1 / min(levels[0], 1 - levels[-1]))):
            raise ValueError(
                f"levels from {levels[0]:g} to {levels[-1]:g} need at least {least} values, and "
                f"the sample has {problem.n}"
            )
        # A positive law's quantiles can differ by orders of magnitude: match their logarithms.
        origin = 0.0 if problem.family._chart.positive else None
        sample = problem.standardised(origin)
        sample_quantiles = sample[below] * (1 - share) + sample[below + 1] * share
        observed = self._statistics(sample_quantiles[:, None], 0)[:, 0]
        if not np.isfinite(observed).all() or sample_quantiles[0] == sample_quantiles[-1]:
            raise ValueError(f"{self.name} needs quantiles that differ, and ties make them equal")
        positive = (observed > 0) & (origin is not None)
        positive[list(self._signed)] = False
        logged = positive.nonzero()[0]

        def statistics(quantiles: Floats, count: int) -> Floats:
            values = self._statistics(quantiles, count)
            if not logged.size:
                return values
            return _take_logarithms(np.ascontiguousarray(values), logged, count)

        observed = statistics(sample_quantiles[:, None], 0)[:, 0]
        exact = problem.quantiles(logit(levels), origin)

        def exact_model(point: Floats, order: int) -> Floats:
            return statistics(np.ascontiguousarray(exact(point, order)[:, :-1]), count)

        def simulated_model(point: Floats, order: int) -> Floats:
            pairs = simulated(point, order)[:, :-1].reshape(self.paths or 0, 2, levels.size, -1)
            paths = pairs[:, 0] * (1 - share[:, None]) + pairs[:, 1] * share[:, None]
            return np.mean([statistics(path, count) for path in paths], axis=0)

        bridge = np.minimum.outer(levels, levels) - levels[:, None] * levels

        def covariance(point: Floats) -> Floats:
            quantiles, density = exact(point, 0).T
            seeds = np.column_stack([quantiles, np.diag(1 / density)])
            slopes = statistics(seeds, levels.size)[:, 1:]
            return slopes @ bridge @ slopes.T * (1 + 1 / self.paths if self.paths else 1)

        if self.paths:
            picks = np.concatenate([below, below + 1])
            uniforms = [np.sort(rng.random(problem.n))[picks] for _ in range(self.paths)]
            odds = logit(np.maximum(np.concatenate(uniforms), 2.0**-54))
            simulated = problem.quantiles(odds, origin)
        conditions = Conditions(
            observed,
            simulated_model if self.paths else exact_model,
            np.eye(observed.size),
            covariance,
            lambda kernel: correlation_weights(kernel, "tikhonov", 1e-20),
            covariance,
            location=problem.free.index("mu") if "mu" in problem.free and origin is None else None,
        )
        return self.two_step(problem, conditions)


@dataclass(frozen=True, kw_only=True)
class FunctionsOfQuantiles(SetOfQuantiles):
    """The method of simulated quantiles (MSQ) on functions of quantiles: the method "msq_foq".

    It is msq_soq on seven statistics. With qP the quantile at P%, and IQR = q75 − q25::

        q50,  IQR,  (q75 − 2·q50 + q25)/IQR,
        (q95 − q50)/IQR,  (q50 − q5)/IQR,  (q99 − q95)/IQR,  (q5 − q1)/IQR

    The last two replace functions of the paper's that follow from the others. For a positive law
    it matches the logarithms of all but the third, the skewness.

    Parameters
    ----------
    levels : sequence of float, optional
        Seven rising probabilities, in place of 0.01, 0.05, 0.25, 0.5, 0.75, 0.95 and 0.99.
    paths : int, optional
        Simulate the law's statistics from this many samples, from 1 to 1,000. That multiplies the
        covariance by 1 + 1/paths. By default they are exact.
    limit_jumps : bool, default True
        Keep the law's jump size √(κ₄/κ₂) within the sample's largest deviation from its mean.

    References
    ----------
    Fallahgoul, Veredas and Fabozzi (2019), "Quantile-based inference for tempered stable
    distributions".

    Examples
    --------
    >>> import mcstudy
    >>> from mcstudy.laws import TSS
    >>> x = TSS(alpha=0.5, delta=1, lam=1).rvs(2000, rng=1)
    >>> fit = mcstudy.fit(x, TSS, "msq_foq")
    >>> round(fit.params["alpha"], 2), round(fit.stderr["alpha"], 2)
    (0.52, 0.03)
    """

    _usual: ClassVar[Floats] = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
    _counts: ClassVar[tuple[int, int]] = 7, 7
    _signed: ClassVar[tuple[int, ...]] = (4,)  # the skewness

    def _statistics(self, quantiles: Floats, count: int) -> Floats:
        return _functions(np.ascontiguousarray(quantiles), count)
