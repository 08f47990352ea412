"""Moments, tail means, the Fisher information and the characteristic function of a `DensityTable`.

The first three are integrated anew out to the limits of the axis, as their weight may lie far
beyond the mass. Past a limit, a power tail is integrated in closed form.
"""

from collections.abc import Callable

import numpy as np

from mcstudy.numerics.exponent import cumulants_from_moments
from mcstudy.numerics.jit import Complexes, Floats
from mcstudy.numerics.quadrature.rule import WEIGHTS, refine
from mcstudy.numerics.quadrature.table import DensityTable

_TOLERANCE = 1e-12
_INFORMATION_TOLERANCE = 1e-9  # scores come from differences
_MARGINAL = 1e-8  # a moment this near to the tail's index is taken to diverge
_DOUBLINGS = 2.0 ** np.arange(64)
_SPIKE_WIDTH, _SPIKE_SHARE = 1e-6, 1e-3  # of the bulk's width, and of the information


def _outwards(table: DensityTable, start: float, step: float) -> Floats:
    """Edges from `start` to the limit of the axis, ever further apart."""
    limit = table.integrand.limits[1 if step > 0 else 0]
    edges = start + step * _DOUBLINGS
    return np.append(edges[(limit - edges) * step > 0], limit)


def _powers(
    table: DensityTable, origin: float, unit: float, orders: np.ndarray, edges: Floats
) -> Floats:
    """∫ ((x − origin)/unit)^k g dy for each order k, over `edges` and any power tail past them."""
    axis, integrand, k = table.axis, table.integrand, orders[:, None, None]
    log_unit = integrand(edges[-1:])[0][0] if edges[-1] < 0 else table.log_mass
    log_unit = log_unit if np.isfinite(log_unit) else table.log_mass

    def weighted(y: Floats) -> Floats:
        z = (axis.to_x(y) - origin) / unit
        g = table.density(y, log_unit)
        values = g * z**k
        if (faint := g < 1e-280).any():  # the product may be within floats though no factor is
            logs = integrand(y[faint])[0] - log_unit + k[:, 0] * np.log(np.abs(z[faint]) + 1e-300)
            values[:, faint] = np.sign(z[faint]) ** k[:, 0] * np.exp(logs)
        return values

    def allowed(sizes: Floats) -> Floats:
        return np.asarray(_TOLERANCE * sizes.sum(axis=1, keepdims=True))

    panels = refine(weighted, np.unique(edges), allowed, table.narrowest)
    total = panels.integrals.sum(axis=1)
    for end, at, bound in ((0, panels.low[0], axis.low), (-1, panels.high[-1], axis.high)):
        if (end == 0 or at == integrand.limits[end]) and integrand.rates[end] < np.inf:
            growth = orders if np.isinf(bound) else -orders if origin == bound else 0.0
            total += panels.values[:, end, end] / (integrand.rates[end] - growth)
    return np.asarray(total)


def _diverges(table: DensityTable, order: int) -> tuple[bool, bool]:
    """Whether |x|^order has an infinite integral below and above."""
    lower, upper = (table.integrand.rates < order + _MARGINAL) & ~np.array(table.axis.bounded)
    return bool(lower), bool(upper)


@np.errstate(all="ignore")
def _moments(table: DensityTable, origin: float, unit: float, count: int) -> Floats:
    """E[((X − origin)/unit)^k] for k = 1, …, count: ±inf if it diverges, NaN if both ways."""
    values = np.zeros(count + 1)
    for k in range(1, count + 1):
        lower, upper = _diverges(table, k)
        values[k] = ((-1) ** k * np.inf if lower else 0) + (np.inf if upper else 0)
    edges = table.edges
    lower_edges = _outwards(table, edges[0], edges[0] - edges[1])
    upper_edges = _outwards(table, edges[-1], edges[-1] - edges[-2])
    orders = np.flatnonzero(values == 0)
    all_edges = np.concatenate([lower_edges, edges, upper_edges])
    values[orders] = _powers(table, origin, unit, orders, all_edges)
    return np.asarray(values[1:] / values[0])


@np.errstate(all="ignore")
def cumulants(table: DensityTable, count: int) -> list[float]:
    """κₙ = mₙ − Σ C(n−1, k−1) κₖ mₙ₋ₖ, from moments about the median, where little cancels."""
    centre, unit = table.axis.centre, table.axis.spread
    moments = _moments(table, centre, unit, count)
    found = np.where(np.isfinite(moments), cumulants_from_moments(list(moments)), moments)
    found *= unit ** np.arange(1.0, count + 1)
    found[0] += centre
    return [float(value) for value in found]


@np.errstate(all="ignore")
def tail_mean(table: DensityTable, odds: float) -> float:
    """E[X | X ≤ x], for the x with these log odds."""
    if _diverges(table, 1)[0]:
        return -np.inf
    axis, near = table.axis, table.solve(np.array([odds - 1, odds]))
    y, x = near[1], float(axis.to_x(near)[1])
    if y <= table.integrand.limits[0]:  # wholly in a power tail
        rate = table.integrand.rates[0]
        if axis.bounded[0]:
            return float(axis.low + (x - axis.low) / (1 + 1 / rate))
        return float(x / (1 - 1 / rate))
    origin = axis.low if axis.bounded[0] and x - axis.low < 10 * axis.spread else axis.centre
    unit = min(x - axis.low, axis.spread)
    inner = table.edges[table.edges < y]
    step = min(near[0] - y, -1e-12 * axis.width)
    edges = np.concatenate([_outwards(table, y, step), inner, [y]])
    mass, first = _powers(table, origin, unit, np.arange(2), edges)
    return float(origin + unit * first / mass)


@np.errstate(all="ignore")
def information_root(table: DensityTable, score: Callable[[Floats], Floats]) -> Floats:
    """A triangular R with RᵀR = E[S Sᵀ], from a row √(weight·g)·S for each node."""
    axis, integrand = table.axis, table.integrand

    def roots(y: Floats) -> Floats:
        """√g·S, by parameter, panel and node."""
        g = np.exp(integrand(y)[0] - table.log_mass)
        scores = score(axis.to_x(y[g > 0]))
        # So near a moving end that no difference fits, there is no mass to speak of.
        scores[np.isnan(scores) & (g[g > 0] < 1e-14)[:, None]] = 0.0
        values = np.zeros((scores.shape[1], *y.shape))
        values[:, g > 0] = scores.T * np.sqrt(g[g > 0])
        if not np.isfinite(values).all():
            raise ValueError("the Fisher information is infinite: the score is not finite")
        return values

    def with_squares(y: Floats) -> Floats:
        values = roots(y)
        return np.concatenate([values**2, values])

    def allowed(sizes: Floats) -> Floats:
        bounds = _INFORMATION_TOLERANCE * sizes.sum(axis=1, keepdims=True)
        bounds[len(bounds) // 2 :] = np.inf  # the roots are only carried along
        return np.asarray(bounds)

    def narrowest(y: Floats) -> Floats:
        return np.maximum(table.narrowest(y), 1e-9 * axis.width)

    panels = refine(with_squares, table.edges, allowed, narrowest)
    squares, values = np.split(panels.values, 2)
    parts = squares @ WEIGHTS * panels.half
    spike = parts[:, panels.half < _SPIKE_WIDTH * axis.width].sum(axis=1)
    if (spike > _SPIKE_SHARE * parts.sum(axis=1)).any():
        raise ValueError(
            "the Fisher information is infinite, or nearly so: the density has a jump, cusp or pole"
        )
    rows = [(values * np.sqrt(panels.half[:, None] * WEIGHTS)).reshape(len(values), -1).T]
    for end, inwards in ((0, 1.0), (-1, -1.0)):
        at, rate = table.edges[end], integrand.rates[end]
        if at == integrand.limits[end] and rate < np.inf:  # the score of a power is straight in y
            last, before = score(axis.to_x(np.array([at, at + inwards])))
            mass = np.exp(integrand(np.array([at]))[0][0] - table.log_mass) / rate
            if mass > 1e-14:
                slope = (last - before) / rate
                rows.append(np.sqrt(mass) * np.array([last + slope, slope]))
    return np.asarray(np.linalg.qr(np.concatenate(rows), mode="r"))


# The characteristic function of a tabulated density, at a cost that is the same at any frequency.
#
# On a panel in x, scaled to s in (−1, 1), the density is a Legendre series, and (Filon's idea)
#
#     ∫ Pₖ(s) exp(iωs) ds = 2 iᵏ jₖ(ω),   with the spherical Bessel functions jₖ.
#
# At small ω, where their recurrence is unstable, the Gauss–Legendre rule itself is exact.

_POINTS = 24
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_POINTS)
_ORDERS = np.arange(_POINTS)
_FILON = np.polynomial.legendre.legvander(_NODES, _POINTS - 1) * (2 * _ORDERS + 1) * 1j**_ORDERS
_HALF = _POINTS // 2
_SLOW = 12.0  # the ω up to which the Gauss–Legendre rule serves
_WIDEST = 1.0  # in y: over more, x is too far from straight
_AT_END = 1e-17  # of the bulk's width: mass nearer to an end is taken to lie on it
_CELLS = 20_000  # frequencies times panels at a time


class Transform:
    """Call it with 1-D finite frequencies."""

    @np.errstate(all="ignore")
    def __init__(self, table: DensityTable) -> None:
        axis, self._centre = table.axis, table.axis.centre
        effort = np.append(0.0, np.ceil(np.diff(table.edges) / _WIDEST).cumsum())
        x = axis.to_x(np.interp(np.arange(effort[-1] + 1), effort, table.edges))
        gap = _AT_END * axis.spread
        x = np.unique(np.clip(x, axis.low + gap, axis.high - gap))
        self._half, self._middle = np.diff(x) / 2, (x[:-1] - self._centre) + np.diff(x) / 2
        at = x[:-1, None] + self._half[:, None] * (1 + _NODES)
        logs = table.integrand(axis.to_y(at))[0] - axis.log_stretch(at) - table.log_mass
        masses = np.exp(logs) * self._half[:, None] * _WEIGHTS
        upper, lower = masses[:, _HALF:], masses[:, _HALF - 1 :: -1]
        self._even, self._odd, self._series = upper + lower, upper - lower, masses @ _FILON
        # Beyond the panels, mass lies on a finite end; towards an infinite one its waves cancel.
        self._ends, self._on_ends = x[[0, -1]] - self._centre, np.zeros(2)
        if any(axis.bounded):
            tails = 1 / (1 + np.exp(table.log_odds(x[[0, -1]]) * [-1, 1]))
            self._on_ends = np.where(axis.bounded, tails, 0.0)

    @np.errstate(all="ignore")
    def __call__(self, t: Floats) -> Complexes:
        sizes, inverse = np.unique(np.abs(t), return_inverse=True)
        blocks = np.array_split(sizes, 1 + sizes.size * self._half.size // _CELLS)
        values = np.concatenate([self._positive(block) for block in blocks])[inverse]
        return np.where(t == 0, 1, np.where(t < 0, values.conj(), values))

    def _positive(self, t: Floats) -> Complexes:
        omega = t[:, None] * self._half
        parts, slow = np.zeros(omega.shape, complex), omega <= _SLOW
        panel, angles = np.nonzero(slow)[1], omega[slow][:, None] * _NODES[_HALF:]
        real = np.einsum("ij,ij->i", np.cos(angles), self._even[panel])
        parts[slow] = real + 1j * np.einsum("ij,ij->i", np.sin(angles), self._odd[panel])
        if (fast := ~slow & (omega < 1e100)).any():
            w = omega[fast]
            bessel = np.empty((_POINTS, w.size))
            bessel[0] = np.sin(w) / w
            bessel[1] = (bessel[0] - np.cos(w)) / w
            for k in range(1, _POINTS - 1):
                bessel[k + 1] = (2 * k + 1) / w * bessel[k] - bessel[k - 1]
            parts[fast] = np.einsum("ki,ik->i", bessel, self._series[np.nonzero(fast)[1]])
        total = np.where(parts != 0, parts * np.exp(1j * t[:, None] * self._middle), 0).sum(axis=1)
        total += np.exp(1j * t[:, None] * self._ends) @ self._on_ends
        return np.asarray(total * np.exp(1j * t * self._centre))
