"""Two-step minimum distance between sample statistics and their model values.

With statistics g of the sample, their values m(θ) under the law, and a weight matrix W = RᵀR,

    θ̂ minimises n |R (m(θ) − g)|²,    cov θ̂ = (GᵀWG)⁻¹ GᵀW S W G (GᵀWG)⁻¹ / n,

where G = ∂m/∂θ and S is the covariance of √n g. The first step's estimate gives the second its
weights, a regularised S⁻¹. GMM, CGMM, GMC and MSQ differ only in their `Conditions`. The sample
enters once, so a step of the search costs the same at any n.

`JumpLimit`, an aid to the search, comes first. The regularised inverses come last.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import chain, islice, tee
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from mcstudy._validation import check
from mcstudy.estimators._core.method import LawMethod
from mcstudy.estimators._core.overidentification import JTest, j_test
from mcstudy.estimators._core.problem import Jets, Problem
from mcstudy.estimators._core.solution import Solution, best_minimum, conclude, required
from mcstudy.laws._core.sides import jump_factor
from mcstudy.numerics.jets import jet_width
from mcstudy.numerics.jit import Floats
from mcstudy.numerics.least_squares import Program, add_wall, descend, distance
from mcstudy.numerics.matrices import column_norms, complement, eigh, inverse_root
from mcstudy.numerics.optimiser import Minimum, Objective, minimise
from mcstudy.protocols import Status

# A slope of 1 in the objective buys an excess of 1%. A steeper wall doubles the search along it.
_STEEPNESS = 100.0
EDGE = "the jumps are as large as the sample's largest deviation (limit_jumps=False lifts this)"


class JumpLimit:
    """Keeps a search from jumps that the sample gives no sign of.

    Central quantiles, or frequencies away from 0, cannot tell very rare, very large jumps from
    none, and such jumps can carry the moments anywhere. A law's jump size is √(κ₄/κ₂): the root
    mean square of its jumps, each weighted by its part of the variance. The sample's own is always
    below its largest deviation from its mean, and that is the limit. It is no bound on one
    coordinate, so it is a steep wall in the objective, which is zero inside.
    """

    def __init__(self, problem: Problem, size: float) -> None:
        """`size` is in standard deviations of the sample."""
        self._log_size, self._log_limit = problem.log_jump_size(), math.log(size)
        self.wall = self._log_limit, _STEEPNESS

    def add_wall(self, jet: Floats, point: Floats) -> None:
        """Add to the objective's jet the wall, which is quadratic in the excess of the log size."""
        if not self._log_size(point, 0).item() <= self._log_limit:
            add_wall(jet, self._log_size(point, 2)[0], *self.wall, point.size)

    def normal(self, point: Floats) -> Floats | None:
        """The direction into the wall, for a point that is on it."""
        size = self._log_size(point, 1)[0]
        return size[1:] if size[0] > self._log_limit else None


def jump_limit(problem: Problem) -> JumpLimit | None:
    """None where no tempering is estimated. The jumps that a fixed lam implies are allowed."""
    if not (problem.exact and any(name.startswith("lam") for name in problem.free)):
        return None
    rates = [value for name, value in problem.fixed.items() if name.startswith("lam")]
    given = [jump_factor(0.0) / (rate * problem.scaling.scale) for rate in rates]
    (centre, scale), ordered = problem.scaling, problem.ordered
    largest = max(centre - ordered[0], ordered[-1] - centre) / scale
    return JumpLimit(problem, max([largest, *given]))


_TOLERANCE = 1e-9  # in n/2 times the distance, which is on the scale of a log-likelihood
_EVALUATIONS = 20_000  # they are cheap, and a valley toward a stable limit can be long
_BENT_EVALUATIONS = 2000  # bent steps go much further
# Statistics by quadrature are dear, and their noise hides a smaller gain than the likelihood's.
_NUMERICAL_TOLERANCE, _NUMERICAL_EVALUATIONS = 1e-7, 200
_STARTS = 4  # at most: the most promising of the family's
_CONFIRMED = 2  # starts that must reach the same minimum
_POOR = 10  # weights are poor if the distance is this many times what their kernel expects
_REWEIGHTINGS = 3  # at most, of a fit whose first estimate gave poor weights
_REJECTED = 1e-4  # a p-value of the J test below which a fit says that the law does not fit


class Conditions(NamedTuple):
    """All that a minimum-distance method has to say."""

    observed: Floats  # g, of the standardised sample
    model: Jets  # m, with its derivatives in the coordinates
    first_weights: Floats  # R, for the weight matrix RᵀR
    kernel: Callable[[Floats], Floats]  # S for the second step, given the first estimate
    second_weights: Callable[[Floats], Floats]  # R, given that S
    covariance: Callable[[Floats], Floats]  # of √n times the statistics, given the estimate
    false_minima: bool = False  # whether the first step has some that would spoil the weights
    # Given the kernel and the estimate, candidates for S in the J test; the most lenient decides.
    nulls: Callable[[Floats, Floats], list[Floats]] = lambda kernel, _: [kernel]
    # For a family with an exponent, the fields of a `Program` that give m, and if True the wall's.
    formula: Callable[[bool], tuple[Any, ...]] | None = None
    location: int | None = None  # a coordinate in which m is linear, with a constant slope


class _Starts:
    """The family's most promising starts. Each is made once, and only if a search gets to it."""

    def __init__(self, problem: Problem) -> None:
        self._unread: Iterator[Floats] = islice(problem.each_start(), _STARTS)

    def __iter__(self) -> Iterator[Floats]:
        self._unread, reader = tee(self._unread)
        return reader


def _objective(
    problem: Problem, conditions: Conditions, weights: Floats, limit: JumpLimit | None
) -> Objective | Program:
    count, scaled = len(problem.free), weights * math.sqrt(problem.n)
    if len(weights) < count:
        raise ValueError(
            f"the regularised weights keep {len(weights)} conditions, too few for {count} "
            "parameters: lower gamma, or use a larger sample"
        )
    model, observed = conditions.model, conditions.observed
    if conditions.formula and problem.exact:
        wall = limit.wall if limit else (np.inf, 0.0)
        return Program._make([*conditions.formula(limit is not None), observed, scaled, *wall])

    def objective(point: Floats) -> Floats:
        if problem.work > problem.allowed:  # as if no step led anywhere, so that the descent ends
            return np.full(jet_width(count, 2) * (1 + count), np.inf)
        jet = distance(model(point, 2), observed, scaled, count)
        if limit:
            limit.add_wall(jet, point)
        return jet

    return objective


_STRAIGHT = 20  # evaluations before the steps are bent; with fewer, more descents change basin
_SLIDE_AFTER = 50  # evaluations, which most descents stay under
# A fit's quantiles may take so much `Problem.work`, and each descent this share of what is left.
_WORK, _SHARE = 120_000, 1 / 3


class _Search:
    """Of one objective. Steps may have the same weights, so no descent is run twice."""

    def __init__(
        self,
        problem: Problem,
        conditions: Conditions,
        weights: Floats,
        limit: JumpLimit | None,
        published: bool,
    ) -> None:
        self._problem, self._conditions, self._weights = problem, conditions, weights
        self._objective_for = partial(_objective, problem, conditions, limit=limit)
        self._objective, self._published = self._objective_for(weights), published
        self._found = dict[bytes, Minimum]()
        self._cusps = [coordinate.cusp for coordinate in problem.coordinates]

    def _slide(self, k: int, start: Minimum, lower: Floats) -> Minimum:
        """Go on, solving for the location coordinate k.

        If the sample's quantiles are close together beside its standard deviation, as with a huge
        outlier, they pin the law's centre, while the location coordinate is its mean. That valley
        can be too narrow for floats. But the residual r = R (m − g) is linear in the location, with
        a constant slope v. So the distance at the best location has the weights (I − v vᵀ/vᵀv) R,
        and no such valley; and that location is −vᵀr/vᵀv away (variable projection, Golub and
        Pereyra).
        """
        model, upper = self._conditions.model, self._problem.upper
        slope = self._weights @ model(start.point, 1)[:, 1 + k]
        if not 0 < slope @ slope < np.inf:
            return start
        to_shift = slope @ self._weights / (slope @ slope)
        projected = self._objective_for(self._weights - np.outer(slope, to_shift))
        low, high = lower.copy(), upper.copy()
        low[k] = high[k] = start.point[k]
        slid = descend(projected, start.point, low, high, _TOLERANCE, _BENT_EVALUATIONS, 0)
        point = slid.point.copy()
        point[k] -= to_shift @ (model(point, 0)[:, 0] - self._conditions.observed)
        self._allow()
        last = descend(self._objective, point, lower, upper, _TOLERANCE, _SLIDE_AFTER, 0)
        best = last if last.value <= start.value + _TOLERANCE else start
        return best._replace(evaluations=start.evaluations + slid.evaluations + last.evaluations)

    def _allow(self) -> None:
        """Set the work at which the next descent gives up."""
        self._problem.allowed = self._problem.work + _SHARE * max(_WORK - self._problem.work, 0)

    def _minimise(self, start: Floats, lower: Floats) -> Minimum:
        problem, k = self._problem, self._conditions.location
        question = self._objective, start, lower, problem.upper
        if not problem.exact:
            return minimise(*question, _NUMERICAL_TOLERANCE, limit=_NUMERICAL_EVALUATIONS)  # type: ignore[arg-type]
        if self._published:
            return descend(*question, _TOLERANCE, _EVALUATIONS, _EVALUATIONS)
        # A descent that passes near a trap or a cusp may yet get away, so those are no goals.
        goals = () if any(self._cusps) else self._found.values()
        known = [x for x in goals if x.converged and not problem.is_trapped(x.point)]
        self._allow()
        limit = _BENT_EVALUATIONS if k is None else _SLIDE_AFTER
        found = descend(*question, _TOLERANCE, limit, _STRAIGHT, known)
        if k is None or found.converged or problem.work > problem.allowed:
            return found
        return self._slide(k, found, lower)

    def _descend(self, start: Floats, lower: Floats) -> Minimum:
        if (key := start.tobytes() + lower.tobytes()) not in self._found:
            self._found[key] = self._minimise(np.maximum(start, lower), lower)
        return self._found[key]

    def lowest(
        self, estimates: Sequence[Floats], starts: _Starts, votes: int, clear_cusps: bool
    ) -> Minimum | None:
        """With `clear_cusps`, a search that ends in a cusp is repeated in a box without it."""
        descend, lower, cusps = self._descend, self._problem.lower, self._cusps
        best = best_minimum((descend(x, lower) for x in chain(estimates, starts)), lambda _: votes)
        if best is None or not (clear_cusps and any(cusps)):
            return best
        inner = lower + cusps
        if best.converged and (best.point >= inner).all():
            return best
        released = (descend(descend(x, inner).point, lower) for x in chain(estimates, starts))
        return best_minimum([best, *released], lambda _: np.inf)


def _sandwich(
    problem: Problem, slopes: Floats, weights: Floats, covariance: Floats
) -> tuple[Floats, bool]:
    """A root of (GᵀWG)⁻¹ GᵀW S W G (GᵀWG)⁻¹ / n, from the slopes RG without squaring them."""
    if not (np.isfinite(slopes).all() and np.isfinite(covariance).all()):
        return np.full((slopes.shape[1],) * 2, np.nan), False
    bread, singular = inverse_root(slopes)
    directions = slopes @ bread
    directions /= np.maximum(column_norms(directions), 1e-300)
    influence = directions.T @ weights
    values, vectors = eigh(influence @ covariance @ influence.T)
    return bread @ (vectors * np.sqrt(np.maximum(values, 0) / problem.n)), singular


def _free_slopes(problem: Problem, point: Floats, slopes: Floats, wall: Floats | None) -> Floats:
    """Those in the directions in which neither a bound nor the wall holds the estimate."""
    free = (problem.lower < point) & (point < problem.upper)
    if wall is None:
        return slopes[:, free]
    return slopes[:, free] @ complement(wall[free, None])


def _solution(
    problem: Problem,
    conditions: Conditions,
    minimum: Minimum,
    weights: Floats,
    kernel: Floats,
    limit: JumpLimit | None,
) -> tuple[Solution, bool]:
    """With whether the weights are poor: far from chance by their own kernel, and only by it."""
    point = minimum.point
    rows = conditions.model(point, 1)
    slopes, objective = weights @ rows[:, 1:], 2 * minimum.value
    if (wall := limit.normal(point) if limit else None) is not None:
        objective = problem.n * float(np.sum((weights @ (rows[:, 0] - conditions.observed)) ** 2))
    root, singular = _sandwich(problem, slopes, weights, conditions.covariance(point))
    solution = conclude(problem, minimum, root, singular, objective, [] if wall is None else [EDGE])
    spare = complement(_free_slopes(problem, point, slopes, wall)).T @ weights

    def tested(covariance: Floats) -> JTest | None:
        return j_test(objective, spare @ covariance @ spare.T)

    tests = filter(None, map(tested, conditions.nulls(kernel, point)))
    test = max(tests, key=lambda test: test.pvalue, default=None)
    own = tested(kernel) if test and objective > _POOR and not _rejects(test) else None
    poor = own is not None and _rejects(own) and own.statistic > _POOR * own.df
    return replace(solution, j_test=test), poor


def _unfinished(point: Floats, reason: str) -> Solution:
    root = np.full((point.size, point.size), np.nan)
    return Solution(point, root, Status.NOT_CONVERGED, np.nan, f"{reason}; try start=, or mle")


def _rejects(test: JTest | None) -> bool:
    return test is not None and test.pvalue < _REJECTED


@dataclass(frozen=True, kw_only=True)
class DistanceMethod(LawMethod):
    """`limit_jumps` keeps the law's jump size within the sample's largest deviation."""

    limit_jumps: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.limit_jumps, bool | np.bool_):
            raise ValueError(f"limit_jumps must be True or False, not {self.limit_jumps!r}")

    @property
    def _cuts_off(self) -> bool:
        """Whether the options drop conditions, so that having too few is the options' fault."""
        return False

    def two_step(self, problem: Problem, conditions: Conditions) -> Solution:
        """Search with the first weights, then with those that the first estimate gives.

        The estimate is confirmed from a second start; the first step's too, where it must be. If
        the distance is far above what its weights expect while the J test accepts the fit, the
        weights were poor, and the second step is repeated with those of its own estimate.
        """
        limit = jump_limit(problem) if self.limit_jumps else None
        starts, searches = _Starts(problem), dict[bytes, _Search]()

        def search(weights: Floats, votes: int, *estimate: Floats) -> Minimum | None:
            if len(weights) < len(problem.free) and not (self._published or self._cuts_off):
                return None
            if (key := weights.tobytes()) not in searches:
                searches[key] = _Search(problem, conditions, weights, limit, self._published)
            best = searches[key].lowest(estimate, starts, votes, not self._published)
            if self._published:
                return required(best)
            return best if best and math.isfinite(best.value) else None

        votes = _CONFIRMED if conditions.false_minima else 1
        first = search(conditions.first_weights, votes)
        kernel = conditions.kernel(first.point) if first else np.full(1, np.nan)
        for start in starts:  # a first step that gives no weights is redone with a start's
            if np.isfinite(kernel).all():
                break
            if np.isfinite(rough := conditions.kernel(start)).all():
                first = search(conditions.second_weights(rough), _CONFIRMED) or first
                kernel = conditions.kernel(first.point) if first else kernel
        if first is None:
            reason = "this is a starting value: too few conditions vary, or no distance is finite"
            return _unfinished(next(iter(starts)), reason)

        def step(point: Floats, kernel: Floats) -> tuple[Solution, bool] | None:
            if not np.isfinite(kernel).all():
                return None
            weights = conditions.second_weights(kernel)
            best = search(weights, _CONFIRMED, point)
            return best and _solution(problem, conditions, best, weights, kernel, limit)

        if (second := step(first.point, kernel)) is None:
            return _unfinished(first.point, "this is the first step, which gives no usable weights")
        solution, poor_weights = second
        for _ in range(0 if self._published else _REWEIGHTINGS):
            again = poor_weights and step(solution.point, conditions.kernel(solution.point))
            if not (again and again[0].status.converged) or _rejects(again[0].j_test):
                break
            solution, poor_weights = again
        if self._published or not (solution.status.converged and _rejects(solution.j_test)):
            return solution
        note = f"the law does not fit: the J test rejects it with p below {_REJECTED:g}"
        return replace(solution, message="; ".join(filter(None, [note, solution.message])))


# Regularised inverses of a covariance matrix (Carrasco, Florens and Renault 2007).

_NOISE = 1e-14  # an eigenvalue of this size, relative to the largest, is rounding
_MANY = 16  # conditions, from which Cholesky factors are faster than eigenvectors
_SAFE_GAMMA = 1e-8  # times |K|²: with a lower gamma, squaring K would cost over half the digits


def _tikhonov(values: Floats, gamma: float) -> Floats:
    return values**2 / (values**2 + gamma)


def _cutoff(values: Floats, gamma: float) -> Floats:
    return (values**2 >= gamma).astype(float)


def _landweber(values: Floats, gamma: float) -> Floats:
    """1/gamma iterations, with a step that keeps them stable."""
    step = 0.5 / max(values.max() ** 2, 0.5)
    return -np.expm1(np.log1p(-np.minimum(step * values**2, 1 - 1e-16)) / gamma)


_FILTERS = {"tikhonov": _tikhonov, "cutoff": _cutoff, "landweber": _landweber}
_triangle = lru_cache(maxsize=4)(np.tri)


def _tikhonov_root(covariance: Floats, gamma: float) -> Floats:
    """With K = LLᵀ and (LᵀL)² + gamma = CCᵀ, the root of (K² + gamma)⁻¹K is C⁻¹Lᵀ."""
    noise = _NOISE * covariance.diagonal().max()
    factor, order, rank, _ = lapack.dpstrf(covariance, tol=noise, lower=1)
    root = np.empty((len(covariance), rank))
    root[order - 1] = factor[:, :rank] * _triangle(len(covariance))[:, :rank]
    gram = root.T @ root
    damped = gram @ gram
    damped.flat[:: rank + 1] += gamma
    inverse = lapack.dtrtri(lapack.dpotrf(damped, lower=1)[0], lower=1)[0]
    return np.asarray(inverse @ root.T)


def weight_root(covariance: Floats, regularization: str, gamma: float) -> Floats:
    """R with RᵀR the inverse, each eigenvalue μ's 1/μ damped where μ² is below about gamma."""
    is_large_tikhonov = regularization == "tikhonov" and len(covariance) >= _MANY
    if is_large_tikhonov and gamma < np.vdot(covariance, covariance) < gamma / _SAFE_GAMMA:
        return _tikhonov_root(covariance, gamma)
    values, vectors = eigh(covariance)
    first = values.searchsorted(_NOISE * values[-1], "right")
    values, vectors = values[first:], vectors[:, first:]
    weights = _FILTERS[regularization](values, gamma) / values
    kept = weights > 1e-16 * weights.max(initial=0.0)
    return np.ascontiguousarray(vectors.T[kept] * np.sqrt(weights[kept, None]))


def correlation_weights(covariance: Floats, regularization: str, gamma: float) -> Floats:
    """The same for conditions of very different sizes: their correlations are regularised."""
    spreads = np.sqrt(np.maximum(covariance.diagonal(), 1e-30))
    return weight_root(covariance / (spreads[:, None] * spreads), regularization, gamma) / spreads


@dataclass(frozen=True, kw_only=True)
class Regularised(DistanceMethod):
    regularization: str = "tikhonov"
    gamma: float = 1e-6

    def __post_init__(self) -> None:
        super().__post_init__()
        check.choice("regularization", self.regularization, _FILTERS)
        check.positive("gamma", self.gamma)

    @property
    def _cuts_off(self) -> bool:
        return self.regularization == "cutoff"

    def weights(self, covariance: Floats) -> Floats:
        """R such that RᵀR is the regularised inverse of the covariance."""
        return weight_root(covariance, self.regularization, self.gamma)
