"""The Fisher information by adaptive quadrature, and its inverse without squaring."""

import numpy as np

from mcstudy.numerics.contour.integral import invert
from mcstudy.numerics.contour.inversion import Inversion
from mcstudy.numerics.contour.saddle import DENSITY
from mcstudy.numerics.jit import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_LAST_TWO = np.polynomial.legendre.legvander(_NODES, 15)[:, -2:].T * _WEIGHTS
_ODDS = np.array([-45.0, -30, -20, -12, -6, -2, 0, 2, 6, 12, 20, 30, 45])
_SINGULAR = 1e-9  # scores are good to about 1e-12
_FAILED = "the Fisher information could not be integrated"


def information_root(jets: Floats) -> Floats:
    """A triangular R with RᵀR the information in the variables of the exponent's jets."""
    count = jets.shape[1] - 1
    jets = jets.copy()
    has_drift = bool((jets[3::4, 0] < 1).all())
    bulk = Inversion(jets)
    # The density may be singular at the drift: measure from there, where floats are dense.
    at_drift = has_drift and abs(jets[1, 0] - bulk.centre) < 1e3 * bulk.width
    jets[:2, 0] -= jets[1, 0] if at_drift else bulk.centre
    law = Inversion(jets)
    drift_moves = at_drift and bool(jets[1, 1:].any())
    scale = max(law.width * (1e-30 if drift_moves else 1e-280), 1e-300) if at_drift else law.width

    with np.errstate(all="ignore"):
        try:
            edges = np.arcsinh(law.quantiles(_ODDS) / scale)
        except FloatingPointError as fault:  # mass that floats cannot tell from the drift
            raise ValueError(_FAILED) from fault
        edges = np.unique(np.append(edges, 0.0) if edges[0] < 0 < edges[-1] else edges)
        low, high = edges[:-1], edges[1:]
        accepted, distances, total = [], [], np.zeros(count)
        while low.size:
            if low.size > 4000 or not np.isfinite(edges).all():
                raise ValueError(_FAILED)
            half = (high - low)[:, None] / 2
            y = low[:, None] + half * (1 + _NODES)
            rows = invert(jets, count, scale * np.sinh(y.ravel()), DENSITY).reshape(*y.shape, -1)
            mass = np.exp(rows[..., 0] + np.log(scale * np.cosh(y) * half))
            roots = np.where(mass[..., None] > 0, np.sqrt(mass)[..., None] * rows[..., 1:], 0.0)
            if not np.isfinite(roots).all():
                raise ValueError("the Fisher information is infinite")
            parts = _WEIGHTS @ roots**2
            error = np.abs(_LAST_TWO @ roots**2).sum(axis=1)
            rough = (error > 1e-9 * (total + parts.sum(axis=0))).any(axis=1)
            rough = (rough | (half[:, 0] > 8)) & (half[:, 0] > 1e-6)
            accepted.append((roots[~rough] * np.sqrt(_WEIGHTS)[:, None]).reshape(-1, count))
            distances.append(np.abs(scale * np.sinh(y[~rough].ravel())) / law.width)
            total += parts[~rough].sum(axis=0)
            middle = (low + high)[rough] / 2
            low = np.sort(np.concatenate([low[rough], middle]))
            high = np.sort(np.concatenate([middle, high[rough]]))
    root, distance = np.concatenate(accepted), np.concatenate(distances)
    if drift_moves:  # a divergent integral gains as much from each decade nearer the drift
        inner = (root[(distance > 1e-24) & (distance <= 1e-18)] ** 2).sum(axis=0)
        outer = (root[(distance > 1e-18) & (distance <= 1e-12)] ** 2).sum(axis=0)
        bulk_part = (root[distance > 1e-12] ** 2).sum(axis=0)
        if ((inner > 0.5 * outer) & (inner > 1e-9 * bulk_part)).any():
            raise ValueError("the Fisher information is infinite: the density has a cusp or pole")
    return np.asarray(np.linalg.qr(root, mode="r"))


def inverse_root(root: Floats) -> tuple[Floats, bool]:
    """B with BBᵀ = (RᵀR)⁻¹, and whether R is singular, in which case B is only a lower bound."""
    norms = np.linalg.norm(root, axis=0)
    norms = np.where(norms > 0, norms, 1e-150)
    _, values, directions = np.linalg.svd(root / norms, full_matrices=False)
    floor = _SINGULAR * max(values[0], 1.0)
    return directions.T / np.maximum(values, floor) / norms[:, None], bool(values[-1] < floor)
