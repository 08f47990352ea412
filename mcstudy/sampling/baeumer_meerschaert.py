"""The approximate rejection sampler of Baeumer and Meerschaert (2010), for 1 < alpha < 2.

A centred stable proposal V is kept with probability min(1, exp(−lam·(V + c))). The error, in
total variation, is at most the tempered law's mass below −c, times the number of pieces.
"""

import math

import numpy as np
from scipy.optimize import brentq

from mcstudy.numerics.jit import Floats, compiled
from mcstudy.sampling.sampler import NotApplicable, Sampler, require_affordable
from mcstudy.sampling.side import Side


@compiled
def _draw(
    alpha: float, intensity: float, cut: float, pieces: int, size: int, rng: np.random.Generator
) -> Floats:
    values = np.zeros(size)
    for i in range(size):
        accepted = 0
        while accepted < pieces:
            # Chambers, Mallows and Stuck: E exp(−sV) = exp(intensity · s^alpha).
            u = math.pi * (1 - rng.random())
            ratio = rng.standard_exponential() / math.sin((alpha - 1) * u)
            power = np.log(intensity / (math.sin(u) * ratio)) / alpha
            proposal = -math.sin(alpha * u) * ratio * math.exp(power)
            if proposal + cut < rng.standard_exponential():
                values[i] += proposal + alpha * intensity
                accepted += 1
    return values


def _cut(alpha: float, intensity: float, error: float) -> float:
    """lam·c at which the Chernoff bound on the tempered mass below −c equals `error`."""

    def excess(log_tilt: float) -> float:
        lower = math.expm1((alpha - 1) * log_tilt)
        rate = (alpha - 1) * math.expm1(alpha * log_tilt) - alpha * lower
        return intensity * rate + math.log(error)

    return alpha * intensity * math.exp((alpha - 1) * brentq(excess, 0, 300))


def _log_cost(alpha: float, intensity: float, cut: float, pieces: int) -> float:
    """About the log of the number of proposals a variate."""
    tilt = min(1.0, cut / (alpha * intensity)) ** (1 / (alpha - 1))
    return math.log(pieces) + tilt * cut - intensity * tilt**alpha


def baeumer_meerschaert(
    side: Side, *, tolerance: float = 1e-6, c: float | None = None, pieces: int | None = None
) -> Sampler:
    """A sampler of the side, centred. A given `c` replaces `tolerance`, and uses one piece."""
    if not 0 < tolerance < 1:
        raise ValueError(f"tolerance must lie between 0 and 1, not {tolerance!r}")
    if c is not None and not 0 < c < math.inf:
        raise ValueError(f"c must be positive, not {c!r}")
    if pieces is not None and not (pieces >= 1 and pieces == int(pieces)):
        raise ValueError(f"pieces must be a positive whole number, not {pieces!r}")
    alpha, intensity = side.alpha, side.intensity
    if not alpha > 1 + 1e-7:  # nearer to 1, centring cancels all digits
        raise NotApplicable("it needs alpha > 1")
    if c is not None:
        cuts = {int(pieces or 1): side.lam * c}
    else:
        counts = [int(pieces)] if pieces else sorted({round(1.25**k) for k in range(42)})
        cuts = {m: _cut(alpha, intensity / m, tolerance / m) for m in counts}
    cost, best = min((_log_cost(alpha, intensity / m, cut, m), m) for m, cut in cuts.items())
    require_affordable(cost)
    return lambda size, rng: _draw(alpha, intensity / best, cuts[best], best, size, rng) / side.lam
