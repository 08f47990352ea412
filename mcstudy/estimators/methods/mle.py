"""Maximum likelihood, by Newton's method with exact derivatives where there is an exponent.

The likelihood can have several maxima, cusps and poles. A surface (`_core/surface.py`) makes one
descent; this file decides which descents to make, and which of their ends is the estimate:

1. Descend from the family's own starts, until enough of them agree on the best (`_own_peak`). A
   pole counts only if the best of the other ends has not converged, or there is none.
2. From that peak try two places that searches miss: the drift at the sample's mode, and lam → 0.
3. If the peak is of a kind that traps searches, try again from elsewhere (`_retried`).
4. If the tails may be heavy, fit each sub-family in the same way, and descend from its estimate
   where that is higher (`_peak`).
5. Look for a higher cusp close to the winner, and work out its errors and status (`solve`).

Until the last step the surface is rough, and only the winner is climbed to full accuracy.

Values are of minus the log-likelihood, so lower is better. A sub-family's search has a `ceiling`:
the value above which its result is of no use to the wider family.

The comment on each constant says what it is for. Unless it derives the value too, that is a tuned
choice. A change to any of them can move fits, and then needs a new `revision`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import ClassVar, TypeGuard

import numpy as np

from mcstudy._validation import check
from mcstudy.estimators._core.method import LawMethod
from mcstudy.estimators._core.numerical_surface import surface_of
from mcstudy.estimators._core.problem import NumericalProblem, Problem, problem_of
from mcstudy.estimators._core.series import SeriesProblem
from mcstudy.estimators._core.solution import Solution, best_minimum, conclude, required
from mcstudy.estimators._core.surface import BaseSurface, Peak
from mcstudy.laws._core.chart import Values
from mcstudy.laws.base import Law
from mcstudy.numerics.jit import Floats
from mcstudy.numerics.optimiser import Minimum, propose
from mcstudy.protocols import Status

# All that a two-sided family plans, so that by default none is left out where searches disagree.
_DEFAULT_STARTS = 7
# Starts that must reach the best maximum. Two are the fewest that can agree. An edge holds searches
# more easily, so it takes one more.
_VOTES, _VOTES_ON_AN_EDGE = 2, 3
# Searches that run into a pole, after which more are no use. Poles have no vote, so without this a
# sample that draws every search to one would use up all the starts.
_ENOUGH_POLES = 2
# Searches of a sub-family, all ending above its ceiling, after which it is given up.
_ENOUGH_OUT_OF_REACH = 3
# Starts beyond the planned ones are scattered about those with this standard deviation, in
# coordinates where 1 is a large step. They keep this clear of the edges, which hold searches.
_SCATTER, _CLEARANCE = 0.4, 0.01
# The excess kurtosis from which cusps and outliers make separate peaks. Below it the slow fits of
# the sub-families are saved.
_HEAVY_TAILS = 1.0
# In log-likelihood: the most that a search is taken to gain among the cusps. A sub-family that is
# further than this below the wider family's peak is not expected to overtake it.
_REACH = 5.0
# Values, from which cusps bring little luck. With fewer, alpha = 0 won one search in twenty.
_MANY = 500
# In log-likelihood: what a lucky cusp may gain among 1,000 values; among more, less.
_LUCK = 2.0
# A share of alpha's range. Below it the peak is one of many that rounded cusps make.
_ROUNDED_CUSP = 0.05
# A share of alpha's range. Beyond it, rare jumps at alpha = 0 may fit outliers better, whatever
# the peak's curvature says.
_NEARLY_NORMAL = 0.75
# Values, above which a sub-family gets one start: its cusps made a GTS fit to daily returns several
# times dearer. The price is that the sub-family's own fit can end slightly higher.
_LARGE = 2000
# In log-likelihood: by how much a sub-family's estimate must be higher to be worth a descent. It
# is well above a search's tolerance, so the same peak found twice does not count.
_GAIN = 1e-4
# Rounds of searches from elsewhere. Each but the last has found a higher peak.
_RETRIES = 4
# Of a whole fit, after which no new search begins. Most take under 100; a huge outlier makes a
# narrow valley, in which each search takes hundreds.
_EVALUATIONS = 2500

_Known = dict[type[Law], Values | None]  # the maxima of the sub-families searched so far


def _is_spent(problem: Problem) -> bool:
    return problem.exact and problem.work > _EVALUATIONS


def _is_maximum(peak: Peak | None) -> TypeGuard[Peak]:
    return peak is not None and not peak.unbounded


def _starts_at_zero(surface: BaseSurface, peak: Peak) -> int | None:
    """How many searches a sub-family with alpha = 0 deserves; None for all that it plans.

    It wins by a lucky cusp, by rare jumps that fit outliers, or from another basin. The peak's
    curvature may rule all that out. Among many untied values there is little luck left for it.
    """
    problem, point = surface.problem, peak.minimum.point
    if not (problem.exact and "alpha" in problem.free and peak.minimum.converged):
        return None
    if (alpha := point[k := problem.free.index("alpha")]) == 0 and problem.n > _LARGE:
        return 0
    if peak.unbounded or alpha > _NEARLY_NORMAL * problem.upper[k]:
        return None
    if not problem.edges(point):
        root, singular = surface.covariance_root(peak)
        # By the quadratic model, the log-likelihood at alpha = 0 is lower by this.
        fall = 0.0 if singular else alpha**2 / 2 / (root[k] @ root[k])
        if fall > _REACH:
            return 0
        if fall < _LUCK * min(1000 / problem.n, 1):
            return None
    if problem.n < _MANY or problem.ties or 0 < alpha < _ROUNDED_CUSP * problem.upper[k]:
        return None
    return 0 if alpha == 0 or problem.n > _LARGE else 1


@dataclass(frozen=True, kw_only=True)
class MaximumLikelihood(LawMethod):
    """Maximum likelihood estimation (MLE): the method "mle".

    With f the family's density::

        θ̂ maximises Σ log f(x[i]; θ)

    The search is Newton's, within a trust region and the parameters' bounds. It ends when less
    than 1e-7 of log-likelihood is left to gain. The covariance is the inverse Hessian at a smooth
    interior maximum, and otherwise the inverse of the scores' outer products.

    For an autoregression, x[i] is the residual X[t] − rho·X[t−1], and f the innovations' density.

    Parameters
    ----------
    starts : int, optional
        How many searches to run, from 1 to 1,000. By default up to seven, until two agree (three
        on a boundary). With fewer than seven, it does not search from the fits of sub-families,
        nor try again after ending on an edge, a ridge or a kink.

    References
    ----------
    Massing (2023), "Parametric estimation of tempered stable laws".

    Examples
    --------
    >>> import mcstudy
    >>> from mcstudy.laws import TSS
    >>> x = TSS(alpha=0.5, delta=1, lam=1).rvs(2000, rng=1)
    >>> fit = mcstudy.fit(x, TSS, "mle")
    >>> round(fit.params["alpha"], 2), round(fit.stderr["alpha"], 2)
    (0.52, 0.02)
    """

    starts: int | None = None
    revision: ClassVar[int] = 3
    maximises_likelihood: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.starts is not None:
            check.count("starts", self.starts, 1, 1000)

    def _starts(self, problem: Problem) -> Iterator[Floats]:
        """The family's planned starts; if more are asked for, then others scattered about them."""
        if self.starts is None:
            yield from islice(problem.each_start(), _DEFAULT_STARTS)
            return
        planned = problem.starts()
        yield from planned[: self.starts]
        scatter = np.random.default_rng(0)  # the same for every sample: a fit is reproducible
        for k in range(len(planned), self.starts):
            moved = planned[k % len(planned)] + scatter.normal(0, _SCATTER, problem.lower.size)
            yield np.clip(moved, problem.lower + _CLEARANCE, problem.upper - _CLEARANCE)

    def _own_peak(self, surface: BaseSurface, ceiling: float) -> tuple[Peak | None, bool]:
        """The best from the family's own starts, and whether any of them ran into a pole."""
        problem, maxima, poles = surface.problem, list[Peak](), list[Peak]()
        brief = problem.n > _LARGE and ceiling < math.inf  # only a sub-family has a ceiling

        def searches() -> Iterator[Minimum]:
            # A pole is higher than any maximum, in every sample, so it takes no part in the vote.
            for start in islice(self._starts(problem), 1 if brief else None):
                peak = surface.descend(start, ceiling)
                (poles if peak.unbounded else maxima).append(peak)
                if not peak.unbounded:
                    yield peak.minimum
                elif len(poles) == _ENOUGH_POLES and not self.starts:
                    return
                if _is_spent(problem) and not self.starts:
                    return
                values = [found.minimum.value for found in maxima + poles]
                if len(values) == _ENOUGH_OUT_OF_REACH and min(values) > ceiling:
                    return

        def votes(point: Floats) -> float:
            if self.starts:
                return np.inf
            ends = [point]
            if problem.exact:  # a rough search stops short of an edge where the way is flat
                jet = next(x.minimum.jet for x in maxima if x.minimum.point is point)
                ends.append(propose(point, jet, problem.lower, problem.upper, 1.0)[0])
            if any(problem.is_trapped(end) and problem.released(end) is None for end in ends):
                return np.inf
            return _VOTES_ON_AN_EDGE if problem.edges(point) else _VOTES

        best = best_minimum(searches(), votes)
        if poles and not (best and best.converged):
            peak = min(poles, key=lambda pole: pole.minimum.value)
        elif best and math.isfinite(best.value):
            peak = next(peak for peak in maxima if peak.minimum is best)
        else:
            return None, False
        return surface.untempered(surface.at_the_mode(peak)), bool(poles)

    def _peak(
        self, surface: BaseSurface, ceiling: float, known: _Known
    ) -> tuple[Peak | None, bool]:
        """The family's own peak, or a higher one that is reached from a sub-family's.

        Cusps and outliers make peaks at alpha = 0 that a family's own starts miss. The nesting is
        GTS ⊃ CTS ⊃ CGMY, bilateral gamma ⊃ variance gamma ⊂ NTS; a sub-family that lacks a fixed
        parameter is left out. Their fits are slow, so they are also left out where they should not
        win: see `_tries_sub_families` and `_starts_at_zero`.

        Nothing above `ceiling` matters.
        """
        problem = surface.problem
        peak, poles = self._own_peak(surface, ceiling)
        if peak is None:
            return None, False
        if problem.exact:  # first, as the sub-families are then judged by a better peak
            peak, poles = self._retried(surface, peak, poles)
        if isinstance(problem, SeriesProblem) or not self._tries_sub_families(problem):
            return peak, poles
        for family, embed in problem.family._sub_families(problem.fixed).items():
            height = math.inf if peak.unbounded else peak.minimum.value
            if family not in known:
                is_open = self.starts or "alpha" in family.domains
                starts = None if is_open else _starts_at_zero(surface, peak)
                if peak.minimum.value > ceiling or _is_spent(problem):
                    starts = 0
                known[family] = self._inner(
                    problem, family, starts, min(ceiling, height + _REACH), known
                )
            if (params := known[family]) is None:
                continue
            start = problem.point(embed(params))
            if not surface.negative_logliks(start[None])[0] < height - _GAIN:
                continue
            top = surface.untempered(surface.at_the_mode(surface.refine(start)))
            escapes = peak.unbounded and top.minimum.converged and not top.unbounded
            if escapes or top.minimum.value < peak.minimum.value:
                peak, poles = top, poles or peak.unbounded
        return peak, poles

    def _inner(
        self, outer: Problem, family: type[Law], starts: int | None, ceiling: float, known: _Known
    ) -> Values | None:
        """A sub-family's maximum. If its one start comes near the wider peak, it gets them all."""
        if starts != 0:
            problem = problem_of(outer.ordered, family, outer.fixed, {})
            surface, problem.work = surface_of(problem).roughly(), outer.work
            near, first = ceiling - _REACH + _LUCK, next(problem.each_start())
            if starts is None or surface.descend(first, near).minimum.value < near:
                top, _ = self._peak(surface, ceiling, known)
                outer.work = problem.work
                return problem.law(top.minimum.point).params if _is_maximum(top) else None
        for within in family._sub_families(()):  # they can come no higher
            known.setdefault(within, None)
        return None

    def _retried(self, surface: BaseSurface, peak: Peak, poles: bool) -> tuple[Peak, bool]:
        """As `_peak`, after searches from the surface's further starts."""
        for _ in range(_RETRIES if self._thorough and not peak.unbounded else 0):
            before = peak
            for other in map(surface.descend, surface.elsewhere(before)):
                higher = other.minimum.value < peak.minimum.value - _GAIN
                if other.unbounded:
                    poles = True
                elif higher and other.minimum.converged:
                    peak = other
            if peak is before:
                break
        return peak, poles

    @property
    def _thorough(self) -> bool:
        return (self.starts or _DEFAULT_STARTS) >= _DEFAULT_STARTS

    def _tries_sub_families(self, problem: Problem) -> bool:
        """Unless few starts are asked for, or the sample rules out heavy tails."""
        # √(24/n) is the standard error of a normal sample's kurtosis.
        kurtosis = problem.summary.kurtosis + 2 * math.sqrt(24 / problem.n)
        return self._thorough and kurtosis > _HEAVY_TAILS

    def solve(self, problem: Problem, rng: np.random.Generator) -> Solution:
        surface = surface_of(problem).roughly()
        peak, poles = self._peak(surface, math.inf, {})
        required(peak and peak.minimum)
        assert peak is not None
        if not problem.exact:
            peak, poles = self._retried(surface, peak, poles)
        peak = surface.polished(peak)
        if problem.exact and not peak.unbounded:  # rough heights could not tell which is as high
            peak = surface.untempered(peak)
        objective = -surface.loglik(peak.minimum.value)
        root, singular = surface.covariance_root(peak)
        limits, notes = surface.remarks(peak, root)
        solution = conclude(problem, peak.minimum, root, singular, objective, limits)
        solution = replace(solution, path=peak.path, smooth=problem.exact or not peak.on_cusp)
        if peak.unbounded:
            message = f"{surface.why_unbounded}; method='cgmm' is not affected"
            return replace(solution, status=Status.UNBOUNDED, message=message)
        if isinstance(problem, NumericalProblem):  # raises if an unresolved value held the search
            problem.law(peak.minimum.point).logpdf(problem.ordered[[0, -1]])
        notes = [solution.message, *notes]
        if _is_spent(problem) and not self.starts:
            notes.append("the searches were long, so some may have been left out; try starts=7")
        notes.append(
            f"this is a local maximum, and elsewhere {surface.why_unbounded}" if poles else ""
        )
        return replace(solution, message="; ".join(filter(None, notes)))
