"""The Fisher information by adaptive quadrature.

    I = ∫ S(x) S(x)ᵀ f(x) dx,   with the density f and the score S = ∂ log f / ∂θ.

The integral is taken in y, where x = scale·sinh y, by Gauss–Legendre rules on intervals that are
halved until they are smooth. Each node gives a row √(weight·f)·S of a matrix A with AᵀA = I.
Only the triangle R of A's QR decomposition is kept, as forming I would square its condition
number, and that of a weakly identified law is large. `matrices.inverse_root` inverts it from R.
"""

from itertools import pairwise

import numpy as np

from mcstudy.numerics.contour.integral import invert
from mcstudy.numerics.contour.integrand import DENSITY
from mcstudy.numerics.contour.inversion import Inversion
from mcstudy.numerics.contour.panels import halved
from mcstudy.numerics.exponent import ALPHA, DRIFT, FIRST_TERM, MEAN, TERM_ROWS
from mcstudy.numerics.jets import GRADIENT, VALUE
from mcstudy.numerics.jit import Floats

_POINTS = 16
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_POINTS)
# Gives an integrand's last two Legendre coefficients, whose size stands for the rule's error.
_LAST_TWO = np.polynomial.legendre.legvander(_NODES, _POINTS - 1)[:, -2:].T * _WEIGHTS
# The log odds of F at the first intervals' ends: 3e-20 of the mass lies beyond each outer one.
_FIRST_ODDS = np.array([-45.0, -30, -20, -12, -6, -2, 0, 2, 6, 12, 20, 30, 45])
_TOLERANCE = 1e-9  # of an interval's error, relative to the whole integral
_WIDEST = 8.0  # half-width in y: the nodes of a wider interval could miss a peak
_NARROWEST = 1e-6  # half-width in y: halving stops here, as it never would at a singularity
_MOST_INTERVALS = 4000  # that are still rough: so many mean noise, which halving does not cure

# Distances from the drift, in widths of the law's bulk.
_NEAR_DRIFT = 1e3  # from further off, measuring from the drift would cost the bulk its digits
_FINEST = 1e-280  # to which y resolves x, for a density that piles up its mass at the drift
_FINEST_IF_MOVING = 1e-30  # the score of the drift grows as 1/distance, and must not overflow
_SHELLS = (1e-24, 1e-18, 1e-12)  # two shells of six decades, to test for divergence
_SMALLEST_SCALE = 1e-300  # short of underflow

_FAILED = "the Fisher information could not be integrated"


def _recentred(jets: Floats) -> tuple[Floats, bool]:
    """The exponent with the origin moved to the bulk or to the drift, and whether to the drift.

    The density may be singular at the drift, so measure from there, where floats are dense.
    """
    bulk, drift = Inversion(jets), jets[DRIFT, VALUE]
    has_drift = bool((jets[FIRST_TERM + ALPHA :: TERM_ROWS, VALUE] < 1).all())
    at_drift = has_drift and abs(drift - bulk.centre) < _NEAR_DRIFT * bulk.width
    moved = jets.copy()
    moved[[MEAN, DRIFT], VALUE] -= drift if at_drift else bulk.centre
    return moved, at_drift


def _first_edges(law: Inversion, scale: float) -> Floats:
    """The ends of the first intervals in y: quantiles, and the origin."""
    try:
        edges = np.arcsinh(law.quantiles(_FIRST_ODDS) / scale)
    except FloatingPointError as fault:  # mass that floats cannot tell from the drift
        raise ValueError(_FAILED) from fault
    if not np.isfinite(edges).all():
        raise ValueError(_FAILED)
    return np.unique(np.append(edges, 0.0) if edges[0] < 0 < edges[-1] else edges)


def _integrand_roots(jets: Floats, scale: float, y: Floats, half_widths: Floats) -> Floats:
    """√(f·dx/dy·half-width)·S, indexed by interval, node and variable."""
    count = jets.shape[1] - GRADIENT
    log_density = invert(jets, count, scale * np.sinh(y.ravel()), DENSITY).reshape(*y.shape, -1)
    mass = np.exp(log_density[..., VALUE] + np.log(scale * np.cosh(y) * half_widths))[..., None]
    roots = np.where(mass > 0, np.sqrt(mass) * log_density[..., GRADIENT:], 0.0)
    if not np.isfinite(roots).all():
        raise ValueError("the Fisher information is infinite")
    return roots


def _quadrature(jets: Floats, scale: float, edges: Floats) -> tuple[Floats, Floats]:
    """The matrix A, and the x of each of its rows."""
    count = jets.shape[1] - GRADIENT
    low, high = edges[:-1], edges[1:]
    rows, x, diagonal = [], [], np.zeros(count)
    while low.size:
        if low.size > _MOST_INTERVALS:
            raise ValueError(_FAILED)
        half = (high - low) / 2
        y = low[:, None] + half[:, None] * (1 + _NODES)
        roots = _integrand_roots(jets, scale, y, half[:, None])
        parts, error = _WEIGHTS @ roots**2, np.abs(_LAST_TWO @ roots**2).sum(axis=1)
        rough = (error > _TOLERANCE * (diagonal + parts.sum(axis=0))).any(axis=1)
        rough = (rough | (half > _WIDEST)) & (half > _NARROWEST)
        rows.append((roots[~rough] * np.sqrt(_WEIGHTS)[:, None]).reshape(-1, count))
        x.append(scale * np.sinh(y[~rough].ravel()))
        diagonal += parts[~rough].sum(axis=0)
        low, high = halved(low[rough], high[rough])
    return np.concatenate(rows), np.concatenate(x)


def _diverges(rows: Floats, distance: Floats) -> bool:
    """A divergent integral gains as much from each decade nearer the drift; half is the line."""
    inner, outer, bulk = (
        (rows[(distance > near) & (distance <= far)] ** 2).sum(axis=0)
        for near, far in pairwise((*_SHELLS, np.inf))
    )
    return bool(((inner > outer / 2) & (inner > _TOLERANCE * bulk)).any())


def information_root(jets: Floats) -> Floats:
    """A triangular R with RᵀR the information in the variables of the exponent's jets."""
    jets, at_drift = _recentred(jets)
    law = Inversion(jets)
    drift_moves = at_drift and bool(jets[DRIFT, GRADIENT:].any())
    scale = law.width
    if at_drift:
        scale = max(scale * (_FINEST_IF_MOVING if drift_moves else _FINEST), _SMALLEST_SCALE)
    with np.errstate(all="ignore"):
        rows, x = _quadrature(jets, scale, _first_edges(law, scale))
        distance = np.abs(x) / law.width
    if drift_moves and _diverges(rows, distance):
        raise ValueError("the Fisher information is infinite: the density has a cusp or pole")
    return np.asarray(np.linalg.qr(rows, mode="r"))
