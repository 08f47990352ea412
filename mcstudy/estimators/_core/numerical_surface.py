"""The likelihood of a family without an exponent, and the search on it.

Nothing is known of such a likelihood beforehand. Newton's method runs on finite differences. Where
it stalls, or ends where two stencils disagree on the curvature, the search goes on with the drift
held on a data point, or by line searches along the rough coordinates, or else by the simplex
method. Its end is one of:

a smooth maximum                   errors from the Hessian
a kink (Laplace)                   errors from the scores, as the information is still finite
the support's end on a data point  no error for what moves that end; the others' allow for it
a spike on a data point            the likelihood is unbounded

A search that has used up its share of a fixed count of evaluations ends unconverged.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr
from scipy.optimize import minimize_scalar

from mcstudy.estimators._core.likelihood_surface import Surface
from mcstudy.estimators._core.prior import Prior
from mcstudy.estimators._core.problem import STEP, NumericalProblem, Problem
from mcstudy.estimators._core.series import SeriesProblem, SeriesSurface
from mcstudy.estimators._core.surface import TOLERANCE, BaseSurface, Peak, hessian_root
from mcstudy.numerics.differences import Stencil
from mcstudy.numerics.effort import CALL, effort
from mcstudy.numerics.jets import GRADIENT, VALUE, jet_width, unpack_hessian
from mcstudy.numerics.jit import Floats
from mcstudy.numerics.matrices import inverse_root
from mcstudy.numerics.optimiser import Minimum, minimise, propose, simplex
from mcstudy.numerics.sample_sum import SampleSum

# The ends of a support that moves with the parameters, found from the log density alone.
#
# With a density like |x − end|^(a − 1), the information about the end is infinite for a ≤ 2, and
# its estimate has no normal limit (Smith 1985). For a ≤ 1 the likelihood rises all the way to where
# the end meets the data, so the maximum lies on that wall.

Flags = NDArray[np.bool_]
Placing = Callable[[Floats], Floats]  # moves some coordinates of each row
_SECTIONS = np.arange(1, 32) / 32
_FINEST = 1e-15  # of a section, relative to the first grid
_OUTWARD = 16.0 ** np.arange(-8, 1) * 4
_OFFSETS = np.concatenate([-_OUTWARD[::-1], [0], _OUTWARD])
_ON_IT = 1e-13  # in a coordinate
_CLOSE = 1e-6  # to an end, in the sample's scale
_NEAR, _GAP = 1e-3, 1e-12  # in that scale: an end that has met the data, and where it is then held
_NUDGE, _SOLVING = 1e-7, 8  # the difference and the steps of Newton's method for that
_UNDERFLOW = 100.0  # a log density this far below the data's has only underflowed


def _last_inside(inside: Callable[[Floats], Flags], grid: Floats) -> float:
    """The grid runs from inside to outside. NaN if it does not cross."""
    if (flags := inside(grid))[-1] or not flags.any():
        return math.nan
    last, finest = np.flatnonzero(flags)[-1], _FINEST * np.ptp(grid) / 8
    near, far = grid[last : last + 2]
    while abs(far - near) > max(finest, np.spacing(abs(near))):
        grid = np.concatenate([[near], near + (far - near) * _SECTIONS, [far]])
        last = np.flatnonzero(np.append(True, inside(grid[1:-1])))[-1]
        near, far = grid[last : last + 2]
    return float(near)


def _lost(problem: NumericalProblem, x: Floats, point: Floats, step: float) -> Flags:
    """By side (up, down), coordinate and x: whether that step leaves x outside the support."""
    moves = step * np.concatenate([np.eye(point.size), -np.eye(point.size)])
    rows = problem.rows(np.clip(point + moves, problem.lower, problem.upper))
    return np.asarray(problem.log_densities(x, rows) == -np.inf).reshape(2, point.size, x.size)


def _touches_an_end(problem: NumericalProblem, point: Floats) -> bool:
    return bool(_lost(problem, problem.ordered[[0, -1]], point, _CLOSE / 10).any())


def _irregular(problem: NumericalProblem, point: Floats) -> Flags:
    """The coordinates that move an end with a ≤ 2."""
    row, ends = problem.rows(point[None]), problem.ordered[[0, -1]]
    found, beyond = np.full(point.size, False), ends + (ends - ends[::-1])

    def log_density(x: Floats) -> Floats:
        return np.asarray(problem.log_densities(x, row)[0])

    for k in np.flatnonzero(log_density(beyond) == -np.inf).tolist():
        end = _last_inside(lambda x: log_density(x) > -np.inf, np.array([ends[k], beyond[k]]))
        inward = 1 if k == 0 else -1
        gap = inward * max(_CLOSE * problem.scaling.scale, 100 * np.spacing(abs(end)))
        near, far, datum = log_density(np.array([end + gap, end + 10 * gap, ends[k]]))
        if far - near <= math.log(10) and near > datum - _UNDERFLOW:
            found |= _lost(problem, np.array([end + gap]), point, STEP).any(axis=(0, 2))
    return found


def _wall(problem: NumericalProblem, point: Floats) -> tuple[Flags, Placing] | None:
    """For a point next to it: a coordinate, and the move along that which puts any point on it."""
    ends = problem.ordered[[0, -1]]
    if not (ways := np.argwhere(_lost(problem, ends, point, STEP)).tolist()):
        return None
    # A location reaches the wall from anywhere, and it is the last real parameter by custom.
    domains = [problem.family.domains[name] for name in problem.free]
    down, k, end = max(ways, key=lambda way: (domains[way[1]].low == -math.inf, way[1]))
    outward = -1 if down else 1

    def onto(start: Floats) -> Floats:
        def inside(values: Floats) -> Flags:
            points = np.tile(start, (values.size, 1))
            points[:, k] = values
            return np.isfinite(problem.log_densities(ends[[end]], problem.rows(points))[:, 0])

        if inside(start[k] + outward * np.array([0, _ON_IT])).tolist() == [True, False]:
            return start  # as always, if only this coordinate moves the wall
        grid = np.clip(start[k] + outward * _OFFSETS, problem.lower[k], problem.upper[k])
        moved, value = start.copy(), _last_inside(inside, grid)
        moved[k] = start[k] if math.isnan(value) else value
        return moved

    return np.arange(point.size) == k, lambda points: np.array([onto(x) for x in points])


def _stated_walls(problem: NumericalProblem, point: Floats) -> tuple[Flags, Placing] | None:
    """As `_wall`, if the family has a formula for its support: for both ends, and many points."""
    family: Any = problem.family
    ends, scale, axes = problem.ordered[[0, -1]], problem.scaling.scale, np.eye(point.size)
    wanted = _GAP + 16 * np.spacing(np.abs(ends)) / scale

    def gaps(points: Floats, moves: Floats) -> tuple[Floats, Floats]:
        """By point and end; and their slopes, by move too."""
        effort.spent += CALL
        rows = problem.rows(np.concatenate([points, *(points + _NUDGE * moves[:, None])]))
        found = (family._supports(rows).reshape(-1, len(points), 2) - ends) * [-1, 1] / scale
        with np.errstate(invalid="ignore"):
            return found[0] - wanted, (found[1:] - found[0]).transpose(1, 2, 0) / _NUDGE

    (gap,), (slopes,) = gaps(point[None], axes)
    slopes = np.nan_to_num(slopes[met := gap < _NEAR])
    slopes *= (problem.lower < point - STEP) & (point + STEP < problem.upper)
    if not 0 < met.sum() == np.linalg.matrix_rank(slopes, STEP):
        return None
    held = axes[qr(slopes, pivoting=True)[-1][: met.sum()]].any(axis=0)

    def onto(points: Floats) -> Floats:
        points = points.copy()
        for _ in range(_SOLVING):
            gap, slopes = (part[:, met] for part in gaps(points, axes[held]))
            if not (off := (np.abs(gap) > wanted[met] / 2).any(axis=1)).any():
                break
            off &= np.abs(np.linalg.det(np.nan_to_num(slopes, posinf=0, neginf=0))) > 0
            points[np.ix_(off, held)] -= np.linalg.solve(slopes[off], gap[off, :, None])[..., 0]
            points = points.clip(problem.lower, problem.upper)
        return points

    return held, onto


# Finite differences, kinks and spikes
_SHORTEST, _SHORTER = 1e-10, 30.0  # a stencil that is too wide shrinks down to this, by this
_WIDER, _FAR = 4.0, 100.0  # the second stencil, whose curvature must agree with the first's:
_AGREE, _NOISE = 0.01, 1e-4  # to this share, plus this much for each observation
_AGREE_ON_AN_EDGE = 0.2  # where the two have different centres
_NODE_ERROR = 1e-9  # for each observation, beyond which the nodes have missed something
_SPIKE = 1e-6  # the width, in the sample's scale, within which a spike is looked for
_ON_A_POINT = 1e-4  # in that scale: a drift this near to a value has met it

# The search
_EVALUATIONS = 200  # of one Newton search; a smooth maximum takes about ten
_UNSEEN = 1e-4  # in log-likelihood: what a stalled search may leave, as noise hides it
_ROUNDS, _BRACKET = 5, 0.1  # of a search by axes, and how far each looks
_SAME = 1e-3  # two searches that end this close, and equally high, have found one point
_RESTARTS, _SIMPLEX_FLAT = 12, TOLERANCE / 100
_BESIDE = 1e-5  # in the sample's scale: a drift that is just off a value
# By how much a held drift misses its value. An inversion is slow at the second, where the integrand
# hardly dies, so only a deep cusp is searched there.
_HAIRS = 1e-7, 1e-12
_HELD = 40  # evaluations of such a search
_SLOWING, _SLOW = 1.0, 1e-3  # gains of a step that may be among sharp cusps, or circling one
_NEIGHBOURS = 9  # data points about a cusp, on none of which the drift may do better
_WALK = 12  # moves of the drift from one to the next
_PATIENCE = 6  # evaluations before a search looks for a collapse; a smooth one has ended by then
_LATER = 1.4  # the factor by which their count must grow before it tries a cusp again
_SIDES = 1e-4 * np.outer([-1, 1], [1, 4, 16])  # of the drift, in interquartile ranges
# If the log density falls from the drift as distance^p: the p below which every data point holds a
# maximum, and that above which the density is smooth.
_SHARP, _ROUND = 1.0, 1.9
_LAST_STEPS, _JOINED = 0.05, 0.02  # in log-likelihood and in the coordinates, from a known maximum
_SAME_CUSP = 0.3  # in the coordinates: from here the drift's data point decides the end
# In `effort`: what the searches on a surface may spend, which takes about as long as six of the
# benchmarks' textbook fits. One may use most of it. A further start, beyond the family's own, has
# a share of its own.
_EFFORT, _MOST, _OWN_SHARE = 3e7, 0.8, 0.1

# Trying again
_AWAY = 1.0  # from the first start, in a coordinate
_SCAN = np.sinh(np.linspace(-6, 6, 240)) / 100  # moves of a coordinate, from 0.0005 to 2
_SCAN_STARTS = 3

# Standard errors and remarks
_NARROW = 100.0  # a variance over what it would be with the other parameters known
_CONFIRMED = 0.2  # the share by which two stencils may then differ in any direction
_FLAT, _FURTHER, _AS_HIGH = 3.0, 2.0, 1e-3  # a standard error, a move, and in log-likelihood
_DRAWN_BACK = 2.0 ** np.arange(-8, 3)  # moves of a coordinate
_KINK = (
    "the likelihood has a kink here, so standard errors come from the scores; if the density has "
    "a cusp, other maxima lie close by"
)


class _Spent(Exception):
    """A search has used up its effort."""


class NumericalSurface(BaseSurface):
    """That of a family without an exponent, whose derivatives are finite differences."""

    problem: NumericalProblem
    why_unbounded = (
        "the likelihood is unbounded: the density grows without limit on a data point, as when a "
        "scale collapses on ties, or a pole at the support's end meets the nearest value"
    )

    def __init__(self, problem: NumericalProblem, prior: Prior | None = None) -> None:
        super().__init__(problem, prior)
        self._sum = SampleSum(problem.log_densities, problem.ordered, problem.chart.positive)
        self._offset = problem.n * math.log(problem.scaling.scale)
        self._box = problem.lower, problem.upper
        self._widest = self._steps = np.minimum(STEP, (problem.upper - problem.lower) / 20)
        self._diagonal = [GRADIENT + self._count + k * (k + 3) // 2 for k in range(self._count)]
        self._path: list[Floats] = []  # of the current descent
        self._polished: list[tuple[Minimum, Peak]] = []  # Newton's end, and what became of it
        self._cusps: dict[float, Minimum] = {}  # a data point, and the end of the walk from there
        self._allowed = _EFFORT * max(problem.n / 1000, 1) * max(self._count / 8, 1) ** 2
        self._last_effort, self._limit = effort.spent + self._allowed, math.inf
        self._cut_short = False
        self._seen: list[tuple[float, Floats]] = []  # by the current descent

    # Finite differences, kinks and spikes

    def _values(self, points: Floats) -> Floats:
        """At points close together."""
        if effort.spent > self._limit:
            raise _Spent
        values = -self._sum(self.problem.rows(points)) - self._offset
        values = np.where(np.isfinite(values), values, np.inf)
        if self._limit < math.inf:
            self._seen.append((values[0], points[0].copy()))
        return values

    def _penalised(self, point: Floats) -> float:
        penalty = self._prior.penalty(point)[VALUE] if self._prior else 0.0
        return float(self._values(point[None])[0] + penalty)

    def negative_logliks(self, points: Floats) -> Floats:
        lower, upper = self._box
        values = np.full(len(points), np.inf)
        for k in np.flatnonzero(((lower <= points) & (points <= upper)).all(axis=1)).tolist():
            values[k] = self._values(points[k : k + 1])[0]
        return values

    def __call__(self, point: Floats, placed: Placing | None = None) -> Floats:
        """The steps follow the curvature, so that each changes a log density by about `STEP`.

        `placed` holds the drift or the support's ends, whatever the coordinates say of them.
        """
        steps = self._steps
        for _ in range(3):
            stencil = Stencil(point, steps, *self._box, 2)
            values = self._values(placed(stencil.points) if placed else stencil.points)
            if not np.isfinite(values).all():
                jet = np.append(values[0], np.full(jet_width(self._count, 2) - 1, np.nan))
                if values[0] == np.inf:
                    break
                steps = np.maximum(steps / _SHORTER, _SHORTEST)
                continue
            jet = stencil.jets(values[:, None])[0]
            sharpness = np.sqrt(np.maximum(np.abs(jet[self._diagonal]) / self.problem.n, 1))
            used, steps = steps, np.maximum(self._widest / sharpness, _SHORTEST)
            self._steps = steps
            if (used < _SHORTER * steps).all():
                break
        return jet + self._prior.penalty(point) if self._prior else jet

    def _meets_a_value(self, point: Floats, within: float = _ON_A_POINT) -> bool:
        distance = np.abs(self._sum.points - self.problem.drift(point)).min()
        return self._prior is None and bool(distance < within * self.problem.scaling.scale)

    def _cusp_power(self, point: Floats) -> float:
        """The p for which the log density falls from the drift as distance^p; 2 if it does not."""
        if self._prior or math.isnan(drift := self.problem.drift(point)):
            return 2.0
        _, low, _, high, _ = self.problem.summary.quantiles  # outliers inflate the scale
        x, row = (
            drift + (high - low or self.problem.scaling.scale) * _SIDES.ravel(),
            self.problem.rows(point[None]),
        )
        near, middle, far = self.problem.log_densities(x, row).reshape(2, 3).sum(axis=0).tolist()
        return (
            math.log((middle - far) / (near - middle), 4) if math.inf > near > middle > far else 2.0
        )

    def _is_smooth(self, found: Minimum) -> bool:
        """Whether a wider stencil sees the same curvature along each coordinate."""
        if not np.isfinite(found.jet).all():
            return False
        jet = found.jet - self._prior.penalty(found.point) if self._prior else found.jet
        narrow, noise = jet[self._diagonal], _NOISE * self.problem.n
        wide = self._curvatures(found.point, _WIDER * self._steps)
        inside = self._has_room(found.point, _WIDER * self._steps)  # else it is taken elsewhere
        share = _AGREE if inside.all() else _AGREE_ON_AN_EDGE
        if not (np.abs(wide - narrow) < share * np.abs(narrow) + noise).all():
            return False
        # No curvature at all may be a flat stretch between two kinks: look further.
        flat = (np.abs(narrow) < noise) & self._has_room(found.point, _FAR * self._widest)
        steps = np.where(flat, _FAR * self._widest, self._steps)
        return not flat.any() or all(self._curvatures(found.point, steps)[flat] < _FAR * noise)

    def _has_room(self, point: Floats, steps: Floats) -> NDArray[np.bool_]:
        return (self.problem.lower < point - steps) & (point + steps < self.problem.upper)

    def _curvatures(self, point: Floats, steps: Floats) -> Floats:
        """Along each coordinate; infinite if a step leaves the support."""
        values = self._values(Stencil(point, steps, *self._box, 1).points)
        if not np.isfinite(values).all():
            return np.full(self._count, np.inf)
        up, down = values[-2 * self._count :].reshape(2, -1) - values[-2 * self._count - 1]
        return np.asarray((up + down) / steps**2)

    def _has_spike(self, point: Floats) -> bool:
        """Whether the log density falls from a data point like −log(distance), or faster.

        At a finite cusp it falls less in the first `_SPIKE` than twice the next decade's fall.
        """
        if self._has_collapsed(point):
            return True
        if self._meets_a_value(point, _SPIKE) and self.problem.has_pole(point):
            return True
        row, points = self.problem.rows(point[None]), self._sum.points
        values = self.problem.log_densities(points, row)[0]
        top = points[values.argmax()]
        width = max(_SPIKE * self.problem.scaling.scale, 1e3 * np.spacing(abs(top)))
        beside = self.problem.log_densities(top + width * np.array([-10, -1, 1, 10]), row)[0]
        near, far = np.fmax(beside[1], beside[2]), np.fmax(beside[0], beside[3])
        return bool(near == -np.inf or values.max() - near > max(2 * (near - far), 1e-3))

    def _nodes_hold(self, point: Floats) -> bool:
        """Whether the sum over interpolation nodes agrees with that over the sample itself."""
        if self._sum.direct:
            return True
        row = self.problem.rows(point[None])
        with np.errstate(invalid="ignore"):
            error = abs(self._sum(row)[0] - self._sum.exact(row)[0])
        return bool(error < TOLERANCE + _NODE_ERROR * self.problem.n)

    # The search

    def _newton(self, start: Floats) -> tuple[Minimum, Minimum | None]:
        """Its end; and the top of a cusp that slowed it down, or a known one that it has joined."""
        jets, last = dict[bytes, Floats](), math.inf
        top, tried = None, 0

        def objective(point: Floats) -> Floats:
            jets[point.tobytes()] = jet = self(point)
            return jet

        def visit(point: Floats) -> bool:
            nonlocal top, tried, last
            self._path.append(point)
            here = Minimum(point, jets[point.tobytes()], False, len(jets))
            top, gain, last = self._joins(here), last - here.value, here.value
            if not top and gain < _SLOWING and here.evaluations > _LATER * tried:
                power = self._cusp_power(point)
                circles = power < _ROUND and gain < _SLOW and self._meets_a_value(point)
                if power < _SHARP or circles:
                    tried, top = here.evaluations, self._on_the_cusp(here)
            return top is not None or (len(jets) > _PATIENCE and self._has_collapsed(point))

        found = minimise(objective, start, *self._box, TOLERANCE, visit, _EVALUATIONS)
        return found, top

    def _joins(self, here: Minimum) -> Minimum | None:
        """The known maximum that a search is about to reach, unless others may lie close by."""
        for _, peak in self._polished:
            known = peak.minimum
            if known.converged and 0 <= here.value - known.value < _LAST_STEPS:
                aim = propose(here.point, here.jet, *self._box, 1.0)[0]
                near = min(math.dist(x, known.point) for x in (aim, here.point)) < _JOINED
                if near and (not peak.on_cusp or _SHARP < self._cusp_power(known.point) < _ROUND):
                    return known
        return None

    def _on_the_cusp(self, found: Minimum) -> Minimum | None:
        """Move the drift from one data point to a better one, until none nearby is better."""
        problem, points, passed = self.problem, self._sum.points, []
        value = points[np.abs(points - problem.drift(found.point)).argmin()].item()
        beside = _BESIDE * problem.scaling.scale

        def best_drift(drifts: list[float]) -> float | None:
            heights = [self._penalised(problem.with_drift(found.point, x)) for x in drifts]
            return drifts[np.argmin(heights)] if min(heights) < found.value - TOLERANCE else None

        for _ in range(_WALK):
            known = self._cusps.get(value)
            known = known if known and math.dist(known.point, found.point) < _SAME_CUSP else None
            top = known or self._on_a_value(found, value)
            if top is None or not top.value < found.value + TOLERANCE:
                return None
            found = top
            passed.append(value)
            if known or self._has_spike(top.point):
                break
            others = points[np.argsort(np.abs(points - value))[1:_NEIGHBOURS]].tolist()
            if (better := best_drift(others)) is None:
                if best_drift([value - beside, value + beside]) is not None:
                    return None
                break
            value = better
        self._cusps |= dict.fromkeys(passed, found)
        return found

    def _on_a_value(self, found: Minimum, value: float) -> Minimum | None:
        """A cusp at the drift is oblique in the chart, but with the drift held all is smooth."""
        problem, steps, scale = self.problem, self._steps, self.problem.scaling.scale
        side, held = problem.drift(found.point) - value, np.array(problem.free) == "mu"
        near, on = (value + math.copysign(hair * scale, side) for hair in _HAIRS)
        low, high = (np.where(held, found.point, end) for end in self._box)

        def halt(point: Floats) -> bool:
            return problem.has_pole(point) or self._cusp_power(point) > _ROUND

        top, self._steps = found, self._widest
        for drift in (near, on):
            height = partial(self, placed=partial(problem.with_drift, drift=drift))
            top = minimise(height, top.point, low, high, TOLERANCE, halt, _HELD)
            closer = self._penalised(point := problem.with_drift(top.point, on))
            if (pole := self._has_spike(point)) or not closer < top.value - _UNSEEN:
                break
        self._steps = steps
        if not (pole or closer < math.inf):
            return None
        if not closer < top.value:
            point, closer = problem.with_drift(top.point, drift), top.value
        if not (pole or top.converged or propose(top.point, top.jet, low, high, 1.0)[1] < _UNSEEN):
            return None
        self._path.append(point)
        jet = top.jet.copy() if pole else self(point)
        jet[VALUE] = closer
        return Minimum(point, jet, True, found.evaluations + top.evaluations)

    def _newton_on_walls(self, point: Floats) -> Floats | None:
        """The maximum along the stated ends, if it is smooth. One end may lead to the other."""
        for _ in range(_ROUNDS):
            if (walls := _stated_walls(self.problem, point)) is None:
                break
            self._steps = self._widest
            top = self._holding(point, *walls, TOLERANCE)
            point = walls[1](top.point[None])[0]
            if top.converged:
                return point
        return None

    def _along_wall(self, point: Floats, value: float, size: Floats) -> tuple[Floats, float]:
        """A simplex jams against the support's end, so search with a coordinate held on it."""
        for walls in (_stated_walls(self.problem, point), _wall(self.problem, point)):
            if (
                walls
                and (height := self._penalised(best := walls[1](point[None])[0]))
                <= value + TOLERANCE
            ):
                break
        else:
            return point, value
        others, onto = ~walls[0], walls[1]

        def placed(rest: Floats) -> Floats:
            moved = best.copy()
            moved[others] = rest
            return np.asarray(onto(moved[None])[0])

        if others.any() and not self._has_spike(best):
            if (top := self._newton_on_walls(best)) is None:
                start, edges, low, high = (x[others] for x in (best, size, *self._box))
                along, halt = (
                    lambda x: self._penalised(placed(x)),
                    lambda x: self._has_spike(placed(x)),
                )
                top = placed(simplex(along, start, edges, low, high, _SIMPLEX_FLAT, halt)[0])
            best, height = top, self._penalised(top)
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
        clear = np.minimum(point - lower, upper - point) > _WIDER * self._widest
        narrow, wide = found.jet[self._diagonal], self._curvatures(point, _WIDER * self._steps)
        rough = ~(np.abs(wide - narrow) < _AGREE * np.abs(narrow) + _NOISE * self.problem.n)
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
                        options={"xatol": _SHORTEST if clear[k] else STEP / 100},
                    )
                if line.fun < value:
                    point, value = np.where(axis, line.x, point), line.fun
            box = np.where(rough, point, lower), np.where(rough, point, upper)
            rest = minimise(self, point, *box, TOLERANCE, limit=_EVALUATIONS // 10)
            found = rest._replace(evaluations=found.evaluations + rest.evaluations)
            point, value = found.point, found.value
            self._path.append(point)
            if before - value < TOLERANCE:
                return found
        return found._replace(converged=False)

    def _known(self, end: Minimum) -> Peak | None:
        """What became of an earlier search that ended here, or as high on the same flat ridge."""
        for earlier, peak in self._polished:
            close = np.abs(end.point - earlier.point).max() < _SAME
            if close and abs(end.value - earlier.value) < TOLERANCE:
                return peak
            if peak.minimum.converged and abs(end.value - peak.minimum.value) < 10 * TOLERANCE:
                return peak
        return None

    def descend(self, start: Floats, ceiling: float = math.inf) -> Peak:
        left, share = self._last_effort - effort.spent, _OWN_SHARE * self._allowed
        if left < share and not any(np.allclose(start, x) for x in self.problem.starts()):
            left = share
        self._seen, self._limit = (
            [(math.inf, start)],
            effort.spent + min(left, _MOST * self._allowed),
        )
        try:
            return self._descend(start)
        except _Spent:
            self._cut_short = True
        finally:
            self._limit = math.inf
        value, point = min(self._seen, key=lambda seen: seen[0])
        if value == math.inf:
            return Peak(Minimum(start, np.full(jet_width(self._count, 2), np.inf), False, 0))
        found = Minimum(point, self(point), False, len(self._seen))
        return Peak(found, False, self._has_spike(point), [*self._path, point])

    def _descend(self, start: Floats) -> Peak:
        """Newton's method, and then the slower searches if its end is rough or unsettled."""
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
            self._sum.direct, self._polished, self._cusps = True, [], {}
            return self._descend(start)
        suspect = not (smooth and found.converged) or bool(self.problem.edges(found.point))
        unbounded = suspect and self._has_spike(found.point)
        peak = Peak(found, not smooth, unbounded, self._path or [start])
        self._polished.append((end, peak))
        return peak

    def _is_settled(self, found: Minimum) -> bool:
        """The differences' own error can stall a search where next to nothing is left to gain."""
        return found.converged or propose(found.point, found.jet, *self._box, 1.0)[1] < _UNSEEN

    # Trying again

    def elsewhere(self, peak: Peak) -> Iterator[Floats]:
        """An edge or a flat ridge holds a search that has overshot. A kink or a dip in the density
        gives the likelihood a maximum for each data point that a location can put there.
        """
        if effort.spent > self._last_effort:
            return
        problem, found = self.problem, peak.minimum
        row = problem.rows(found.point[None])
        rises = np.diff(problem.log_densities(self._sum.points, row)[0])
        has_dip = (np.logical_or.accumulate(rises < -_UNSEEN) & (rises > _UNSEEN)).any()
        on_edge = ~self._has_room(found.point, self._widest)
        on_kink = peak.on_cusp and not (on_edge.any() or _touches_an_end(problem, found.point))
        if has_dip or on_kink:
            for k, name in enumerate(problem.free):
                if problem.family.domains[name][:2] == (-math.inf, math.inf):
                    yield from self._scanned(found, k)
        if on_edge.any():
            yield self._held_toward(found.point, on_edge)
        elif np.isfinite(found.jet).all() and not peak.on_cusp:
            curvatures, directions = np.linalg.eigh(unpack_hessian(found.jet, self._count))
            if curvatures[0] < _FLAT**-2:
                flattest = np.arange(self._count) == np.abs(directions[:, 0]).argmax()
                yield from (self._held_toward(end, flattest) for end in self._box)

    def _scanned(self, found: Minimum, k: int) -> Floats:
        """The highest of the other maxima along one coordinate."""
        points = found.point + np.outer(_SCAN, np.arange(self._count) == k)
        values = self.negative_logliks(points)
        tops = 1 + np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] < values[2:]))
        tops = tops[np.abs(_SCAN[tops]) > _SAME]
        return points[tops[np.argsort(values[tops])[:_SCAN_STARTS]]]

    def _held_toward(self, end: Floats, held: Flags) -> Floats:
        """The best point with these coordinates part of the way from the first start to `end`."""
        first = self.problem.starts()[0]
        start = np.where(held, first + np.clip((end - first) / 2, -_AWAY, _AWAY), first)
        self._steps = self._widest
        return self._holding(start, held).point

    def _holding(
        self, start: Floats, held: Flags, placed: Placing | None = None, tolerance: float = _AS_HIGH
    ) -> Minimum:
        low, high = (np.where(held, start, end) for end in self._box)
        return minimise(partial(self, placed=placed), start, low, high, tolerance, limit=_HELD)

    # Standard errors and remarks

    def _hessian_root(self, found: Minimum) -> Floats | None:
        """Along a narrow valley second differences may be mostly error: a wider stencil tells."""
        if (root := hessian_root(found.jet, self._count)) is None:
            return None
        if ((root * root).sum(axis=1) * found.jet[self._diagonal]).max() < _NARROW:
            return root
        stencil = Stencil(found.point, _WIDER * self._steps, *self._box, 2)
        if not np.isfinite(values := self._values(stencil.points)).all():
            return None
        jet = stencil.jets(values[:, None])[0]
        jet += self._prior.penalty(found.point) if self._prior else 0.0
        ratios = np.linalg.eigvalsh(root.T @ unpack_hessian(jet, self._count) @ root)
        return root if np.abs(ratios - 1).max() < _CONFIRMED else None

    def covariance_root(self, peak: Peak) -> tuple[Floats, bool]:
        point, root = peak.minimum.point, np.full((self._count, self._count), np.nan)
        if peak.unbounded or (pinned := _irregular(self.problem, point)).all():
            return root, False
        regular = peak.minimum.converged and not (peak.on_cusp or pinned.any())
        regular = regular and not self.problem.edges(point)
        if regular and (exact := self._hessian_root(peak.minimum)) is not None:
            return exact, False
        stencil = Stencil(point, self._steps, *self._box, 1)
        values = self.problem.log_densities(self._sum.points, self.problem.rows(stencil.points))
        values[~np.isfinite(values)] = 0.0 if pinned.any() else np.nan  # pinned columns are dropped
        scores = stencil.jets(values)[:, GRADIENT:] * np.sqrt(self._sum.counts)[:, None]
        if self._prior is not None:
            scores = np.concatenate([scores, self._prior.precision_root(point)])
        if not np.isfinite(scores).all():
            return root, True
        part, singular = inverse_root(np.ascontiguousarray(scores[:, ~pinned]))
        root[~pinned] = np.pad(part, ((0, 0), (0, self._count - part.shape[1])))
        if pinned.any():
            root[:, -1] = self._error_from_the_end(peak.minimum, pinned)
            root[np.isnan(root).any(axis=1)] = np.nan
        return root, singular

    def _error_from_the_end(self, found: Minimum, pinned: Flags) -> Floats:
        """What the other coordinates' errors gain, as the support's end is not known.

        The end is drawn back from the data until the profile likelihood has fallen by 2. If the
        density jumps there, the end's error is exponential, and that distance is √2 times its root
        mean square; so the others gain their own move over √2. NaN if the likelihood never falls
        so far, or if several coordinates move the end.
        """
        point, unknown = found.point, np.full(self._count, np.nan)
        if pinned.sum() > 1:
            return unknown
        up, down = self.negative_logliks(point + np.outer([1, -1], pinned) * _BRACKET)
        outward, last, fall = (1 if up < down else -1), point, 0.0
        for distance in _DRAWN_BACK:
            held = np.clip(point + outward * distance, *self._box)
            top = self._holding(np.where(pinned, held, last), pinned)
            if not math.isfinite(further := top.value - found.value):
                break
            if further > 2:
                there = last + (top.point - last) * (2 - fall) / (further - fall)
                return np.where(pinned, np.nan, (there - point) / math.sqrt(2))
            last, fall = top.point, further
        return unknown

    def _runs_off(self, peak: Peak, root: Floats, k: int) -> int:
        """The side, if any, toward which the likelihood stays as high: it is too flat to follow."""
        point, (lower, upper) = peak.minimum.point, self._box
        side = 1 if point[k] > self.problem.starts()[0][k] else -1
        low, high = lower.copy(), upper.copy()
        valley = root @ root[k] / (root[k] @ root[k])
        start = np.clip(point + side * _FURTHER * valley, lower, upper)
        low[k] = high[k] = start[k]
        value = self._penalised(start)
        if value > peak.minimum.value + _AS_HIGH and self._count > 1:
            value = minimise(self, start, low, high, _AS_HIGH / 10, limit=_EVALUATIONS // 5).value
        return side if value < peak.minimum.value + _AS_HIGH else 0

    def remarks(self, peak: Peak, root: Floats) -> tuple[list[str], list[str]]:
        point, problem = peak.minimum.point, self.problem
        if peak.unbounded:
            return [], []
        limits, notes, errors = [], [], np.linalg.norm(root, axis=1)
        if np.isnan(errors).any() and (pinned := _irregular(self.problem, point)).any():
            names = ", ".join(np.array(problem.free)[pinned])
            if _touches_an_end(problem, point):
                limits.append("the support ends on a data point")
            notes.append(
                f"the support ends abruptly, and what moves its end has no standard error: {names}"
            )
            if np.isnan(errors[~pinned]).any():
                notes.append("nor have the others, which depend on it: hold it with fixed=")
        elif peak.minimum.converged and not problem.edges(point) and self._prior is None:
            for k in np.argsort(-errors)[: min(2, (errors > _FLAT).sum())].tolist():
                if side := self._runs_off(peak, root, k):
                    bounds = problem.coordinates[k]
                    limits += filter(None, [bounds.at_high if side > 0 else bounds.at_low])
        if peak.on_cusp and not (limits or notes or problem.edges(point)):
            notes.append(_KINK)
        if self._cut_short and peak.minimum.converged:
            notes.append("another search ran out of evaluations, so there may be a higher maximum")
        return limits, notes


def surface_of(problem: Problem, prior: Prior | None = None) -> BaseSurface:
    if isinstance(problem, SeriesProblem):
        return SeriesSurface(problem, prior)
    if isinstance(problem, NumericalProblem):
        return NumericalSurface(problem, prior)
    return Surface(problem, prior)
