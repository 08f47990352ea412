"""Sampling a positive variable from its Laplace transform (Ridout 2009), with |F(x) − u| < 1e-8.

Each uniform is solved by Newton's method in y = log x, kept inside a bracket. The uniforms are
sorted, so solved neighbours give the bracket, and their Hermite polynomial the start. The
middle one of each gap goes first; where its start needed no step, the others keep theirs too.
"""

import math

import numpy as np

from mcstudy.numerics.cgf import cumulant_function
from mcstudy.numerics.contour.inversion import Inversion
from mcstudy.numerics.jit import Complexes, Floats
from mcstudy.numerics.laplace import Euler, Laplace
from mcstudy.sampling.sampler import NotApplicable, Sampler
from mcstudy.sampling.side import Side

_TOLERANCE = 1e-9  # for each of the series, the search and the two cut tails
_TERMS = [count << k for k in range(8) for count in (24, 32)]
_LOG_RANGE = 680.0
_STEP = 0.25  # in y: near enough for the series to feel a kink or an atom between two knots
_MOST_KNOTS = 20_000
_NEWTON_STEPS = 60
_Y, _F, _SLOPE, _BEND, _ERROR = range(5)  # the columns of a knot


class _TooFewTerms(Exception):
    pass


def _knots(euler: Euler, y: Floats) -> Floats:
    return np.column_stack([y, euler(y)])


def _checked(knots: Floats) -> Floats:
    if not np.isfinite(knots).all():
        raise NotApplicable("the transform is not finite everywhere in the right half-plane")
    if (np.abs(knots[:, _ERROR]) > _TOLERANCE).any():
        raise _TooFewTerms
    return knots


def _middle(transform: Laplace) -> float:
    """A y among the bulk: where Φ(1/x) passes 1/2."""
    side = y = 0.0
    while abs(y) < _LOG_RANGE:
        with np.errstate(all="ignore"):
            toward = -1.0 if transform(np.array([math.exp(-y) + 0j]))[0].real > 0.5 else 1.0
        if toward == -side:
            return y
        side, y = toward, y + 2 * toward
    raise NotApplicable(_out_of_range(side))


def _out_of_range(side: float) -> str:
    where = "at 0, or too near it for" if side < 0 else "beyond the range of"
    return f"the law has mass {where} floating point"


def _march(euler: Euler, start: float, side: float) -> Floats:
    """Knots outward from `start`, until the tail on that side is negligible."""
    parts, count = list[Floats](), 16
    while abs(start) < _LOG_RANGE:
        y = start + side * _STEP * np.arange(count)
        knots = _knots(euler, y[np.abs(y) < _LOG_RANGE])
        arrived = np.abs(knots[:, _F] - (side > 0)) < _TOLERANCE
        if arrived.any():
            return np.vstack([*parts, _checked(knots[: arrived.argmax() + 1])])
        parts.append(_checked(knots))
        if np.abs(knots[:, _F] - 0.5).max() > 0.5 + 10 * _TOLERANCE:
            return np.vstack(parts)  # no distribution function, as `_survey` will find
        start, count = y[-1] + side * _STEP, min(2 * count, 128)
    raise NotApplicable(_out_of_range(side))


def _merged(knots: Floats, more: Floats) -> Floats:
    both = np.vstack([knots, more])
    return both[np.argsort(both[:, _Y])]


def _survey(euler: Euler, middle: float) -> Floats:
    """Knots over the whole law, none far from the next, at each of which the series is accurate."""
    knots = _merged(_march(euler, middle, -1.0), _march(euler, middle + _STEP, 1.0))
    while knots.shape[0] < _MOST_KNOTS:
        rises = np.diff(knots[:, _F], prepend=0, append=1)
        if rises.min() < -10 * _TOLERANCE or knots[:, _SLOPE].min() < -1e-5:
            raise NotApplicable(
                "this is not the Laplace transform of a positive variable: "
                "its inverse is not a distribution function"
            )
        if not (wide := rises[1:-1] > 1 / 32).any():
            return knots
        halves = (knots[:-1, _Y] + knots[1:, _Y])[wide] / 2
        knots = _merged(knots, _checked(_knots(euler, halves)))
    raise _TooFewTerms


def _hermite(low: Floats, high: Floats, u: Floats) -> tuple[Floats, Floats, Floats]:
    """From the quintic y(F) between two knots: y, dy/dF, and the place of u in the gap."""
    with np.errstate(all="ignore"):  # flat tails give inf and NaN, which fail the bracket
        mass, rise = high[:, _F] - low[:, _F], high[:, _Y] - low[:, _Y]
        t = (u - low[:, _F]) / mass
        d0, d1 = mass / low[:, _SLOPE], mass / high[:, _SLOPE]
        e0 = -0.5 * d0 * d0 * low[:, _BEND] / low[:, _SLOPE]
        e1 = -0.5 * d1 * d1 * high[:, _BEND] / high[:, _SLOPE]
        c3 = 10 * rise - 6 * d0 - 4 * d1 - 3 * e0 + e1
        c4 = -15 * rise + 8 * d0 + 7 * d1 + 3 * e0 - 2 * e1
        c5 = 6 * rise - 3 * d0 - 3 * d1 - e0 + e1
        y = low[:, _Y] + t * (d0 + t * (e0 + t * (c3 + t * (c4 + t * c5))))
        slope = (d0 + t * (2 * e0 + t * (3 * c3 + t * (4 * c4 + t * 5 * c5)))) / mass
    return y, slope, t


def _within(y: Floats, low: Floats, high: Floats) -> Floats:
    """The safeguard: a step that leaves the bracket gives way to bisection."""
    return np.where((y >= low) & (y <= high), y, (low + high) / 2)


def _newton(euler: Euler, u: Floats, start: Floats, low: Floats, high: Floats) -> Floats:
    """The knots at which F = u, from the knots `start`."""
    knots, low, high = start.copy(), low.copy(), high.copy()
    for step in range(_NEWTON_STEPS):
        miss = knots[:, _F] - u
        if not (active := ~(np.abs(miss) <= _TOLERANCE)).any():
            if (np.abs(knots[:, _ERROR]) <= 5 * _TOLERANCE).all():
                return knots
            break
        y = knots[:, _Y]
        low, high = np.where(miss < 0, y, low), np.where(miss > 0, y, high)
        with np.errstate(all="ignore"):
            y = _within(y - miss / knots[:, _SLOPE], low, high) if step < 12 else (low + high) / 2
        knots[active] = _knots(euler, y[active])
    raise NotApplicable("the inversion of the transform lost its accuracy between two knots")


def _solve(euler: Euler, knots: Floats, u: Floats) -> Floats:
    """y for each of the sorted u."""
    u = np.clip(u, knots[0, _F], knots[-1, _F])  # moves u by less than the tolerance
    y, pending = np.empty(u.size), np.arange(u.size)
    while pending.size:
        levels = np.maximum.accumulate(knots[:, _F])
        gaps = np.searchsorted(levels[1:-1], u[pending])
        used, first, counts = np.unique(gaps, return_index=True, return_counts=True)
        middle = first + counts // 2
        low, high, targets = knots[used], knots[used + 1], u[pending[middle]]
        guess, slope, t = _hermite(low, high, targets)
        start = _knots(euler, _within(guess, low[:, _Y], high[:, _Y]))
        solved = _newton(euler, targets, start, low[:, _Y], high[:, _Y])

        # The polynomial's error has the shape (t(1 − t))³; its slope guards against a chance zero.
        with np.errstate(all="ignore"):
            tilt = np.abs(slope * start[:, _SLOPE] - 1) * (high[:, _F] - low[:, _F]) * t * (1 - t)
            allowed = _TOLERANCE * (4 * t * (1 - t)) ** 3
            exact = (start[:, _Y] == guess) & (np.abs(start[:, _F] - targets) + tilt < allowed)
        done = np.repeat(exact, counts)
        y[pending[done]] = _hermite(knots[gaps[done]], knots[gaps[done] + 1], u[pending[done]])[0]
        y[pending[middle]], done[middle] = solved[:, _Y], True
        knots, pending = _merged(knots, solved), pending[~done]
    return y


def ridout(transform: Laplace) -> Sampler:
    """A sampler of the positive variable with E exp(−sX) = transform(s), on 1-D complex arrays."""
    middle = _middle(transform)
    for terms in _TERMS:
        euler = Euler(transform, terms)
        try:
            knots = _survey(euler, middle)
        except _TooFewTerms:
            continue
        break
    else:
        raise NotApplicable(
            f"{_TERMS[-1]:,} terms do not invert the transform: the law is too concentrated "
            "or has no smooth density, or the transform is inaccurate"
        )

    def draw(size: int, rng: np.random.Generator) -> Floats:
        uniforms, values = rng.random(size), np.empty(size)
        order = np.argsort(uniforms)
        values[order] = np.exp(_solve(euler, knots, uniforms[order]))
        return values

    return draw


def _of_exponent(rows: Floats, sign: float) -> Sampler:
    """sign·X, for the exponent of an X without drift."""

    def transform(s: Complexes) -> Complexes:
        return np.exp(cumulant_function(rows, -sign * s))

    return ridout(transform)


def ridout_side(side: Side) -> Sampler:
    """A sampler of the sum of the side's jumps."""
    if side.alpha >= 1:
        raise NotApplicable("it needs alpha < 1")
    rows = np.array([side.mean, 0, side.weight, side.alpha, 1 / side.lam, 0])
    return _of_exponent(rows[:, None].copy(), 1.0)


def ridout_law(law: Inversion) -> Sampler:
    """A sampler of a law whose support ends on one side, at its drift."""
    sign, end = (1.0, law.lowest) if law.lowest > -math.inf else (-1.0, law.highest)
    if math.isinf(end):
        raise NotApplicable("it needs a support that ends on one side")
    rows = law.values.copy()
    rows[:2, 0] = rows[0, 0] - end, 0.0
    distance = _of_exponent(rows, sign)
    return lambda size, rng: end + sign * distance(size, rng)
