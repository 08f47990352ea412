"""The search on a likelihood of which nothing is known beforehand.

Newton's method runs on finite differences. Where it stalls, or ends where two stencils disagree
on the curvature, it goes on with the drift held on a data point, or by line searches along the
rough coordinates, or else by the simplex method.
"""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar

from mcstudy.estimators._core import support_end
from mcstudy.estimators._core.open_heights import AGREE, NOISE, SHORTEST, WIDER, OpenHeights
from mcstudy.estimators._core.open_problem import STEP, OpenProblem
from mcstudy.estimators._core.prior import Prior
from mcstudy.estimators._core.surface import TOLERANCE, Peak
from mcstudy.numerics.jets import VALUE
from mcstudy.numerics.jit import Floats
from mcstudy.numerics.newton import Minimum, minimise, propose
from mcstudy.numerics.simplex import simplex

EVALUATIONS = 200  # of one Newton search; a smooth maximum takes about ten
_UNSEEN = 1e-4  # in log-likelihood: what a stalled search may leave, as noise hides it
_ROUNDS, _BRACKET = 5, 0.1  # of a search by axes, and how far each looks
_SAME = 1e-3  # two searches that end this close, and equally high, have found one point
_RESTARTS, _SIMPLEX_FLAT = 12, TOLERANCE / 100
_BESIDE = 1e-5  # in the sample's scale: a drift that is just off a value
# By how much a held drift misses its value. An inversion is slow at the second, where the integrand
# hardly dies, so only a deep cusp is searched there.
_HAIRS = 1e-7, 1e-12
_HELD = 40  # evaluations of such a search
_SLOW = 1e-3  # in log-likelihood: a step that gains less may be circling a cusp
_NEIGHBOURS = 9  # data points about a cusp, on none of which the drift may do better


class OpenSearch(OpenHeights):
    def __init__(self, problem: OpenProblem, prior: Prior | None = None) -> None:
        super().__init__(problem, prior)
        self._path: list[Floats] = []  # of the current descent
        self._polished: list[tuple[Minimum, Peak]] = []  # Newton's end, and what became of it

    def _newton(self, start: Floats) -> tuple[Minimum, Minimum | None]:
        """Its end; and the top of a cusp, if it slowed down on one."""
        jets, heights = dict[bytes, Floats](), [math.inf]
        cusp, tried = None, False

        def objective(point: Floats) -> Floats:
            jets[point.tobytes()] = jet = self(point)
            return jet

        def visit(point: Floats) -> bool:
            nonlocal cusp, tried
            self._path.append(point)
            heights.append((jet := jets[point.tobytes()])[VALUE])
            if not tried and heights[-2] - heights[-1] < _SLOW and self._meets_a_value(point):
                tried, cusp = True, self._on_the_cusp(Minimum(point, jet, False, len(jets)))
            return cusp is not None or self._has_collapsed(point)

        found = minimise(objective, start, *self._box, TOLERANCE, visit, EVALUATIONS)
        return found, cusp

    def _on_the_cusp(self, found: Minimum) -> Minimum | None:
        """A cusp at the drift is oblique in the chart, but with the drift held all is smooth."""
        problem, steps, scale = self.problem, self._steps, self.problem.scaling.scale
        offsets = problem.drift(found.point) - self._sum.points
        nearest, held = np.argsort(np.abs(offsets))[:_NEIGHBOURS], np.array(problem.free) == "mu"
        value, *others = self._sum.points[nearest].tolist()
        near, on = (value + math.copysign(hair * scale, offsets[nearest[0]]) for hair in _HAIRS)
        low, high = (np.where(held, found.point, end) for end in self._box)

        top, self._steps = found, self._widest
        for drift in (near, on):
            height = partial(self, drift=drift)
            top = minimise(height, top.point, low, high, TOLERANCE, problem.has_pole, _HELD)
            if known := self._known(top._replace(point=problem.with_drift(top.point, drift))):
                return known.minimum
            closer = self._penalised(point := problem.with_drift(top.point, on))
            if (pole := self._has_spike(point)) or not closer < top.value - _UNSEEN:
                break
        self._steps = steps
        if not (pole or closer < math.inf):
            return None
        if not closer < top.value:
            point, closer = problem.with_drift(top.point, drift), top.value
        if not closer < found.value + TOLERANCE:
            return None
        if not pole:
            if not (top.converged or propose(top.point, top.jet, low, high, 1.0)[1] < _UNSEEN):
                return None
            for drift in (value - _BESIDE * scale, value + _BESIDE * scale, *others):
                if self._penalised(problem.with_drift(point, drift)) < closer - TOLERANCE:
                    return None
        self._path.append(point)
        jet = top.jet.copy() if pole else self(point)
        jet[VALUE] = closer
        return Minimum(point, jet, True, found.evaluations + top.evaluations)

    def _along_wall(self, point: Floats, value: float, size: Floats) -> tuple[Floats, float]:
        """A simplex jams against the support's end, so search with one coordinate held on it."""
        if (found := support_end.wall(self.problem, point)) is None:
            return point, value
        k, onto = found
        best, others = onto(point), np.arange(self._count) != k
        if not (height := self._penalised(best)) <= value + TOLERANCE:
            return point, value

        def placed(rest: Floats) -> Floats:
            moved = best.copy()
            moved[others] = rest
            return onto(moved)

        if others.any() and not self._has_spike(best):
            start, edges, low, high = (x[others] for x in (best, size, *self._box))
            rest, height = simplex(
                lambda rest: self._penalised(placed(rest)), start, edges, low, high, _SIMPLEX_FLAT
            )
            best = placed(rest)
        return (best, height) if height < value else (point, value)

    def _simplex(self, found: Minimum, rounds: int) -> Minimum:
        """Restarted until it gains nothing, since a simplex can collapse."""
        point, value = found.point, self._penalised(found.point)
        # A slide into a pole would end the search before it has looked for a maximum.
        slid = self._along_wall(point, value, np.full(self._count, 0.1))
        if slid[1] < value and not self._has_spike(slid[0]):
            point, value = slid
        for k in range(rounds):
            size, before = np.full(self._count, (-1) ** k * 0.1 / (1 + k) ** 2), value
            point, value = simplex(
                self._penalised, point, size, *self._box, _SIMPLEX_FLAT, self._has_spike
            )
            point, value = self._along_wall(point, value, size)
            self._path.append(point)
            if (settled := before - value < _UNSEEN) or self._has_spike(point):
                break
        jet = self(point)
        jet[VALUE] = value
        return Minimum(point, jet, settled, found.evaluations + k + 1)

    def _on_axis(self, t: float, point: Floats, axis: NDArray[np.bool_]) -> float:
        return self._penalised(np.where(axis, t, point))

    def _by_axes(self, found: Minimum) -> Minimum:
        """Line searches in the rough coordinates, in turn with Newton's method in the others.

        An oblique kink would jam this, but it makes two coordinates rough, away from their bounds.
        """
        point, value, (lower, upper) = found.point.copy(), found.value, self._box
        clear = np.minimum(point - lower, upper - point) > WIDER * self._widest
        narrow, wide = found.jet[self._diagonal], self._curvatures(point, WIDER * self._steps)
        rough = ~(np.abs(wide - narrow) < AGREE * np.abs(narrow) + NOISE * self.problem.n)
        if self._prior or not (rough.any() and np.isfinite(wide + narrow).all()):
            return found._replace(converged=False)
        if (rough & clear).sum() > 1:
            return found._replace(converged=False)
        for _ in range(_ROUNDS):
            before = value
            for k in np.flatnonzero(rough).tolist():
                axis = np.arange(self._count) == k
                ends = max(lower[k], point[k] - _BRACKET), min(upper[k], point[k] + _BRACKET)
                with np.errstate(invalid="ignore"):  # infinite values are subtracted
                    line = minimize_scalar(
                        self._on_axis,
                        args=(point, axis),
                        bounds=ends,
                        options={"xatol": SHORTEST if clear[k] else STEP / 100},
                    )
                if line.fun < value:
                    point, value = np.where(axis, line.x, point), line.fun
            box = np.where(rough, point, lower), np.where(rough, point, upper)
            rest = minimise(self, point, *box, TOLERANCE, limit=EVALUATIONS // 10)
            found = rest._replace(evaluations=found.evaluations + rest.evaluations)
            point, value = found.point, found.value
            self._path.append(point)
            if before - value < TOLERANCE:
                return found
        return found._replace(converged=False)

    def _known(self, end: Minimum) -> Peak | None:
        for earlier, peak in self._polished:
            close = np.abs(end.point - earlier.point).max() < _SAME
            if close and abs(end.value - earlier.value) < TOLERANCE:
                return peak
        return None

    def descend(self, start: Floats, ceiling: float = math.inf) -> Peak:
        self._path, self._steps = [], self._widest
        found, cusp = self._newton(start)
        if not self._path and self._penalised(start) == np.inf:
            return Peak(found)
        if self._has_collapsed(found.point):
            return Peak(found, True, True, self._path or [start])
        if peak := self._known(end := cusp or found):
            return peak
        if cusp is not None:
            found, smooth = cusp, False
        elif not (smooth := self._is_smooth(found)) or not self._is_settled(found):
            self._sum.reset()
            if not smooth:
                cusp = self._on_the_cusp(found) if self._meets_a_value(found.point) else None
                found = cusp or self._by_axes(found)
            if smooth or not found.converged:
                found = self._simplex(found, 1 if smooth else _RESTARTS)
            smooth = self._is_smooth(found)
        else:
            found = found._replace(converged=True)
        if not self._nodes_hold(found.point):
            self._sum.direct, self._polished = True, []
            return self.descend(start)
        suspect = not (smooth and found.converged) or bool(self.problem.edges(found.point))
        unbounded = suspect and self._has_spike(found.point)
        peak = Peak(found, not smooth, unbounded, self._path or [start])
        if not smooth:
            self._polished.append((end, peak))
        return peak

    def _is_settled(self, found: Minimum) -> bool:
        """The differences' own error can stall a search where next to nothing is left to gain."""
        return found.converged or propose(found.point, found.jet, *self._box, 1.0)[1] < _UNSEEN
