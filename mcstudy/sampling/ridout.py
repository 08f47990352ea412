"""Sampling a positive variable from its Laplace transform Φ, with |F(x) − u| < 1e-8.

This is Ridout's method, which Bhootna and Kumar (2021) use. `EulerInversion` gives knots: F and
two derivatives at a point y = log x. The set-up covers the law with knots. Then each uniform u is
solved, F = u, by Newton's method in y, kept inside a bracket. The uniforms are sorted, so solved
neighbours give the bracket, and their Hermite polynomial the start. The middle one of each gap
goes first; where its start needed no step, the others keep theirs too.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from mcstudy.numerics.cgf import cumulant_function
from mcstudy.numerics.contour.inversion import Inversion
from mcstudy.numerics.exponent import DRIFT, MEAN, Exponent, Term
from mcstudy.numerics.jets import VALUE
from mcstudy.numerics.jit import Complexes, Floats
from mcstudy.sampling.sampler import NotApplicable, Sampler, Side

# A positive variable's distribution function F from its Laplace transform Φ(s) = E exp(−sX).
#
# This is the Euler algorithm of Abate and Whitt. The trapezoid rule on the Bromwich line, at
# sₖ = (A/2 + πik)/x and with the term k = 0 halved, gives
#
#     exp(A/2) · Σ (−1)ᵏ Re Φ(sₖ)/(x·sₖ) = F(x) + exp(−A)·F(3x) + ...,
#
# and a binomial average of the last partial sums (Euler summation) speeds up the alternating
# series.

Laplace = Callable[[Complexes], Complexes]

# The columns of a knot: y = log x, F, dF/dy, d²F/dy², and an estimate of the error of F.
Y, CDF, SLOPE, BEND, ERROR = range(5)

_A = 23.0  # the rule's error is exp(−A) = 1e-10, and rounding grows by exp(A/2) = 1e5
_AVERAGED = 15  # the order of the average: each smooths the alternating remainder once more
_CHECK_SHARE = 0.75  # the error estimate is the change when only this share of the terms is kept
_BLOCK = 2**18  # values of Φ at a time, which bounds the memory


def _taper(kept: int, length: int) -> Floats:
    """Each term's weight in the average of the partial sums from `kept` terms on."""
    binomial = np.array([math.comb(_AVERAGED, j) for j in range(_AVERAGED + 1)]) / 2**_AVERAGED
    weights = np.zeros(length)
    weights[:kept] = 1
    weights[kept : kept + _AVERAGED] = 1 - np.cumsum(binomial)[:-1]
    weights[0] = 0.5
    return weights


class EulerInversion:
    """F from `terms` terms of the series, and the further ones that are averaged."""

    def __init__(self, transform: Laplace, terms: int) -> None:
        self._transform = transform
        k = np.arange(terms + _AVERAGED)
        self._nodes = z = _A / 2 + 1j * math.pi * k  # x·sₖ
        # Dividing by Σ exp(−jA) makes F end at 1.
        signs = (-1.0) ** k * math.exp(_A / 2) * -math.expm1(-_A)
        full = signs * _taper(terms, k.size)
        shorter = signs * _taper(int(_CHECK_SHARE * terms), k.size)
        cdf, slope, bend, error = full / z, full, full * (1 + z), (full - shorter) / z
        self._weights = np.array([cdf, slope, bend, error]).T

    def knots(self, y: Floats) -> Floats:
        """A knot, which is a row, for each y = log x."""
        knots, step = np.empty((y.size, ERROR + 1)), max(1, _BLOCK // self._nodes.size)
        knots[:, Y] = y
        for first in range(0, y.size, step):
            part = slice(first, first + step)
            s = np.exp(-y[part, None]) * self._nodes
            with np.errstate(all="ignore"):  # the caller looks for NaN
                values = self._transform(s.ravel()).reshape(s.shape)
                knots[part, CDF:] = np.einsum("ik,kj->ij", values, self._weights).real
        return knots


# The set-up, and the search for each u.

_TOLERANCE = 1e-9  # for each of the series, the search and the two cut tails
_NOISE = 10 * _TOLERANCE  # F may fall, or leave [0, 1], by this much
_SLOPE_NOISE = 1e-5  # dF/dy may be this far below 0: its series converges more slowly
_SOLVED_ERROR = 5 * _TOLERANCE  # of the series, which may be worse between the first knots
# Lengths of the series, tried in turn: a concentrated law needs a long one.
_TERMS = [count << k for k in range(8) for count in (24, 32)]
_LOG_RANGE = 680.0  # of |y|: beyond it the series' points s, up to 1e4/x, near overflow
_COARSE_STEP = 2  # in y, of the search for the bulk, which need not be exact
_STEP = 0.25  # in y: near enough for the series to feel a kink or an atom between two knots
_FIRST_BATCH, _LARGEST_BATCH = 16, 128  # knots at a time: few calls, and few knots too many
_WIDEST_GAP = 1 / 32  # in F, between knots, so that the starts are good
_MOST_KNOTS = 20_000  # a gap that stays wide for so long holds an atom
_NEWTON_STEPS = 12  # Newton's method has failed if it needs more: bisection takes over
_MOST_STEPS = 60  # by then the bracket is down to rounding


class _TooFewTerms(Exception):
    """The series is not accurate at this length."""


def _checked(knots: Floats) -> Floats:
    if not np.isfinite(knots).all():
        raise NotApplicable("the transform is not finite everywhere in the right half-plane")
    if (np.abs(knots[:, ERROR]) > _TOLERANCE).any():
        raise _TooFewTerms
    return knots


def _bulk(transform: Laplace) -> float:
    """A y among the bulk: where Φ(1/x) passes 1/2."""
    direction = y = 0.0
    while abs(y) < _LOG_RANGE:
        with np.errstate(all="ignore"):
            toward = -1.0 if transform(np.array([math.exp(-y) + 0j]))[0].real > 0.5 else 1.0
        if toward == -direction:
            return y
        direction, y = toward, y + _COARSE_STEP * toward
    raise NotApplicable(_out_of_range(direction))


def _out_of_range(direction: float) -> str:
    where = "at 0, or too near it for" if direction < 0 else "beyond the range of"
    return f"the law has mass {where} floating point"


def _tail_knots(euler: EulerInversion, start: float, direction: float) -> Floats:
    """Knots outward from `start`, until the tail in that direction is negligible."""
    parts, count = list[Floats](), _FIRST_BATCH
    limit = 1.0 if direction > 0 else 0.0  # of F
    while abs(start) < _LOG_RANGE:
        y = start + direction * _STEP * np.arange(count)
        knots = euler.knots(y[np.abs(y) < _LOG_RANGE])
        arrived = np.abs(knots[:, CDF] - limit) < _TOLERANCE
        if arrived.any():
            return np.vstack([*parts, _checked(knots[: arrived.argmax() + 1])])
        parts.append(_checked(knots))
        if np.abs(knots[:, CDF] - 0.5).max() > 0.5 + _NOISE:
            return np.vstack(parts)  # no distribution function, as `_covering_knots` will find
        start, count = y[-1] + direction * _STEP, min(2 * count, _LARGEST_BATCH)
    raise NotApplicable(_out_of_range(direction))


def _merged(knots: Floats, more: Floats) -> Floats:
    both = np.vstack([knots, more])
    return both[np.argsort(both[:, Y])]


def _covering_knots(euler: EulerInversion, middle: float) -> Floats:
    """Knots over the whole law, none far from the next, at each of which the series is accurate."""
    knots = _merged(_tail_knots(euler, middle, -1.0), _tail_knots(euler, middle + _STEP, 1.0))
    while knots.shape[0] < _MOST_KNOTS:
        rises = np.diff(knots[:, CDF], prepend=0, append=1)
        if rises.min() < -_NOISE or knots[:, SLOPE].min() < -_SLOPE_NOISE:
            raise NotApplicable(
                "this is not the Laplace transform of a positive variable: "
                "its inverse is not a distribution function"
            )
        if not (wide := rises[1:-1] > _WIDEST_GAP).any():
            return knots
        halves = (knots[:-1, Y] + knots[1:, Y])[wide] / 2
        knots = _merged(knots, _checked(euler.knots(halves)))
    raise _TooFewTerms


def _hermite(low: Floats, high: Floats, u: Floats) -> tuple[Floats, Floats, Floats]:
    """From the quintic y(F) between two knots: y, dy/dF, and the place of u in the gap."""
    with np.errstate(all="ignore"):  # flat tails give inf and NaN, which fail the bracket
        mass, rise = high[:, CDF] - low[:, CDF], high[:, Y] - low[:, Y]
        t = (u - low[:, CDF]) / mass
        # dy/dt and half of d²y/dt² at both ends, then the coefficients of t³, t⁴ and t⁵.
        d0, d1 = mass / low[:, SLOPE], mass / high[:, SLOPE]
        e0 = -0.5 * d0 * d0 * low[:, BEND] / low[:, SLOPE]
        e1 = -0.5 * d1 * d1 * high[:, BEND] / high[:, SLOPE]
        c3 = 10 * rise - 6 * d0 - 4 * d1 - 3 * e0 + e1
        c4 = -15 * rise + 8 * d0 + 7 * d1 + 3 * e0 - 2 * e1
        c5 = 6 * rise - 3 * d0 - 3 * d1 - e0 + e1
        y = low[:, Y] + t * (d0 + t * (e0 + t * (c3 + t * (c4 + t * c5))))
        slope = (d0 + t * (2 * e0 + t * (3 * c3 + t * (4 * c4 + t * 5 * c5)))) / mass
    return y, slope, t


def _within(y: Floats, low: Floats, high: Floats) -> Floats:
    """The safeguard: a step that leaves the bracket gives way to bisection."""
    return np.where((y >= low) & (y <= high), y, (low + high) / 2)


def _newton(euler: EulerInversion, u: Floats, start: Floats, low: Floats, high: Floats) -> Floats:
    """The knots at which F = u, from the knots `start`."""
    knots, low, high = start.copy(), low.copy(), high.copy()
    for step in range(_MOST_STEPS):
        miss = knots[:, CDF] - u
        if not (active := ~(np.abs(miss) <= _TOLERANCE)).any():
            if (np.abs(knots[:, ERROR]) <= _SOLVED_ERROR).all():
                return knots
            break
        y = knots[:, Y]
        low, high = np.where(miss < 0, y, low), np.where(miss > 0, y, high)
        with np.errstate(all="ignore"):
            newton = _within(y - miss / knots[:, SLOPE], low, high)
        y = newton if step < _NEWTON_STEPS else (low + high) / 2
        knots[active] = euler.knots(y[active])
    raise NotApplicable("the inversion of the transform lost its accuracy between two knots")


def _start(
    euler: EulerInversion, low: Floats, high: Floats, u: Floats
) -> tuple[Floats, NDArray[np.bool_]]:
    """A knot near each u, and whether the polynomial that gave it is accurate in all its gap."""
    guess, slope, t = _hermite(low, high, u)
    start = euler.knots(_within(guess, low[:, Y], high[:, Y]))
    # The polynomial's error has the shape (t(1 − t))³; its slope guards against a chance zero.
    with np.errstate(all="ignore"):
        tilt = np.abs(slope * start[:, SLOPE] - 1) * (high[:, CDF] - low[:, CDF]) * t * (1 - t)
        allowed = _TOLERANCE * (4 * t * (1 - t)) ** 3
        return start, (start[:, Y] == guess) & (np.abs(start[:, CDF] - u) + tilt < allowed)


def _solve(euler: EulerInversion, knots: Floats, u: Floats) -> Floats:
    """y for each of the sorted u."""
    u = np.clip(u, knots[0, CDF], knots[-1, CDF])  # moves u by less than the tolerance
    y, pending = np.empty(u.size), np.arange(u.size)
    while pending.size:
        levels = np.maximum.accumulate(knots[:, CDF])
        gaps = np.searchsorted(levels[1:-1], u[pending])
        used, first, counts = np.unique(gaps, return_index=True, return_counts=True)
        middle = first + counts // 2
        low, high, targets = knots[used], knots[used + 1], u[pending[middle]]
        start, accurate = _start(euler, low, high, targets)
        solved = _newton(euler, targets, start, low[:, Y], high[:, Y])
        done = np.repeat(accurate, counts)
        easy = pending[done]
        y[easy], _, _ = _hermite(knots[gaps[done]], knots[gaps[done] + 1], u[easy])
        y[pending[middle]], done[middle] = solved[:, Y], True
        knots, pending = _merged(knots, solved), pending[~done]
    return y


def _set_up(transform: Laplace) -> tuple[EulerInversion, Floats]:
    """The shortest series that is accurate over the whole law, and its knots."""
    middle = _bulk(transform)
    for terms in _TERMS:
        euler = EulerInversion(transform, terms)
        with suppress(_TooFewTerms):
            return euler, _covering_knots(euler, middle)
    raise NotApplicable(
        f"{_TERMS[-1]:,} terms do not invert the transform: the law is too concentrated "
        "or has no smooth density, or the transform is inaccurate"
    )


def ridout(transform: Laplace) -> Sampler:
    """A sampler of the positive variable with E exp(−sX) = transform(s), on 1-D complex arrays."""
    euler, knots = _set_up(transform)

    def draw(size: int, rng: np.random.Generator) -> Floats:
        uniforms, values = rng.random(size), np.empty(size)
        order = np.argsort(uniforms)
        values[order] = np.exp(_solve(euler, knots, uniforms[order]))
        return values

    return draw


def _of_exponent(rows: Floats, sign: float) -> Sampler:
    """sign·X, for the exponent of an X without drift."""
    return ridout(lambda s: np.exp(cumulant_function(rows, -sign * s)))


def ridout_side(side: Side) -> Sampler:
    """A sampler of the sum of the side's jumps."""
    if side.alpha >= 1:
        raise NotApplicable("it needs alpha < 1")
    exponent = Exponent(side.mean, 0.0, [Term(side.weight, side.alpha, 1 / side.lam)])
    return _of_exponent(np.array([[row] for row in exponent.rows()]), 1.0)


def ridout_law(law: Inversion) -> Sampler:
    """A sampler of a law whose support ends on one side, at its drift."""
    sign, end = (1.0, law.lowest) if law.lowest > -math.inf else (-1.0, law.highest)
    if math.isinf(end):
        raise NotApplicable("it needs a support that ends on one side")
    rows = law.values.copy()
    rows[MEAN, VALUE] -= end
    rows[DRIFT, VALUE] = 0.0
    distance = _of_exponent(rows, sign)
    return lambda size, rng: end + sign * distance(size, rng)
