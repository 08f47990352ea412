"""The standard Student t law, to rounding at any degrees of freedom and in the far tails."""

import math

import numpy as np
from scipy.special import stdtr, stdtrit

from mcstudy.numerics.gig import log_mass
from mcstudy.numerics.jit import Floats, compiled

_FAR = 35.0  # from here on, ten terms of the tail's series are exact; before, no tail underflows
_STIRLING = (691 / 180224, -31 / 18432, 17 / 14336, -1 / 640, 1 / 192, -1 / 8)


@compiled
def _peaks(nu: Floats) -> Floats:
    peaks = np.empty(nu.size)
    for i in range(nu.size):
        a, factor, series = nu[i] / 2, 1.0, 0.0
        while 0 < a < 16:
            factor *= a / (a + 0.5)
            a += 1
        for coefficient in _STIRLING:  # log Γ(a + 1/2) − log Γ(a) − log(a)/2
            series = series / (a * a) + coefficient
        peaks[i] = factor * math.exp(series / a) * math.sqrt(a / nu[i] / math.pi)
    return peaks


def peak(nu: Floats | float) -> Floats:
    """The density at 0, Γ((nu + 1)/2)/(Γ(nu/2)·√(π·nu)), without a difference of log Γ."""
    degrees = np.array(nu, dtype=float)
    return _peaks(degrees.ravel()).reshape(degrees.shape)


def log_density(y: Floats, nu: Floats | float, scale: Floats | float = 1.0) -> Floats:
    """Of scale·T, at y."""
    width = scale * np.sqrt(nu)
    with np.errstate(over="ignore", divide="ignore"):
        values = np.asarray(y * (1 / width))
        np.log1p(np.square(values, out=values), out=values)
        if values.size and values.max() == np.inf:
            values = np.where(values == np.inf, 2 * (np.log(np.abs(y)) - np.log(width)), values)
    values *= -(nu + 1) / 2
    values += np.log(peak(nu) / scale)
    return values


def log_tail(z: Floats, nu: float) -> Floats:
    """log P(T > z), for z ≥ 0."""
    values = np.log(stdtr(nu, -np.minimum(z, _FAR)))
    if (far := z > _FAR).any():
        # density · (nu + z²)/(nu·z) · ₂F₁(1, 1/2; nu/2 + 1; −nu/z²)
        z, series = z[far], np.ones(far.sum())
        for k in range(10, 0, -1):
            series = 1 - series * (2 * k - 1) / (1 + 2 * k / nu) / z / z
        values[far] = log_density(z, nu) + np.log(z * series) + np.log(1 / nu + z**-2.0)
    return values


def tail_quantiles(log_tails: Floats, nu: float) -> Floats:
    """The inverse of `log_tail`; infinite where that is beyond floating point."""
    with np.errstate(over="ignore"):
        power_law = np.exp((np.log(peak(nu) / math.sqrt(nu)) - log_tails) / nu) * math.sqrt(nu)
    # SciPy's quantile only starts Newton's method: it fails far out, and was rough before 1.17.
    z = np.abs(stdtrit(nu, np.exp(np.maximum(log_tails, -100))))
    z = np.where(power_law > 1e4 * math.sqrt(nu), power_law, z)
    (active,) = np.nonzero((z > 1e-3) & (z < np.inf))
    for _ in range(100):  # the log tail is concave in log z, so the steps cannot diverge
        at = z[active]
        tails = log_tail(at, nu)
        steps = (tails - log_tails[active]) * np.exp(tails - log_density(at, nu) - np.log(at))
        z[active] = at * np.exp(np.minimum(steps, 1))
        if not (active := active[np.abs(steps) > 1e-9]).size:
            break
    return z


def tail_moment(z: Floats, nu: float) -> Floats:
    """E[T; T > z], for nu > 1; it is even in z."""
    log_fall = log_density(z, nu) - np.log(peak(nu))
    return nu / (nu - 1) * peak(nu) * np.exp(log_fall * (nu - 1) / (nu + 1))


def cf(t: Floats, nu: float) -> Floats:
    """2·(z/2)ᵃ·Kₐ(z)/Γ(a), with a = nu/2 and z = √nu·|t|."""
    a, values = nu / 2, np.ones(t.size)
    at_zero = math.lgamma(a) + a - a * math.log(a) if a < 1 else log_mass(a, -100.0)
    z = math.sqrt(nu) * np.abs(t[t != 0])
    rise = z / (np.hypot(a, z) + a) * z
    masses = np.array([log_mass(a, log_z) for log_z in np.log(z)])
    values[t != 0] = np.exp(a * np.log1p(rise / nu) - rise + masses - at_zero)
    return values
