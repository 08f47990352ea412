"""The approximate rejection sampler of Baeumer and Meerschaert, for 1 < alpha < 2.

A centred stable proposal V is kept with probability min(1, exp(−lam·(V + c))) (Massing 2023,
section 2.2). A variate is a sum of pieces of delta/pieces each, as in `rejection`. The error, in
total variation, is at most a piece's tempered mass below −c, times the number of pieces.
The cut is lam·c; it and the number of pieces are chosen for the least cost within a tolerance.
"""

import math

import numpy as np
import scipy

from mcstudy.numerics.exponentials import ATANH, MANTISSA_BITS, PI_REST, SIN, horner, power_of_two
from mcstudy.numerics.jit import Floats, compiled
from mcstudy.sampling.sampler import NotApplicable, Sampler, Side, require_affordable

# The proposals: totally skewed stable variates, in a loop that compiles to SIMD.
#
# By Chambers, Mallows and Stuck, with U uniform on (0, π] and R an exponential variate over
# sin((alpha − 1)·U),
#
#     V = −sin(alpha·U) · R · (R·sin U)^(−1/alpha)    has    E exp(−sV) = exp(s^alpha).
#
# Calls of the C library would keep the loop scalar, so each function is a polynomial on a reduced
# range, accurate to rounding for the arguments that occur here.

_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Taylor coefficients.
_HALF_POWER = tuple((math.log(2) / 2) ** k / math.factorial(k) for k in range(11))  # 2^(y/2)


@compiled
def _sin(angle: float) -> float:
    """For angles from 0 to 2π."""
    turns = np.rint(angle * (1 / math.pi))
    angle = angle - turns * math.pi - turns * PI_REST
    return (-angle if turns == 1 else angle) * horner(SIN, angle * angle)


@compiled
def _power(x: float, p: float) -> float:
    """x^p for |p| < 1. With x = 2ⁿ·m and m near 1, log m = 2·atanh((m − 1)/(m + 1))."""
    bits = np.float64(x).view(np.int64)
    twos = (bits - _ROOT_HALF_BITS) >> MANTISSA_BITS
    m = np.int64(bits - (twos << MANTISSA_BITS)).view(np.float64)
    t = (m - 1) / (m + 1)
    y = p * (twos + 2 / math.log(2) * t * horner(ATANH, t * t))
    whole = np.rint(y)
    root = horner(_HALF_POWER, y - whole)
    return root * root * power_of_two(int(whole))


@compiled
def to_stable(alpha: float, uniforms: Floats, exponentials: Floats, count: int) -> None:
    """Overwrite the first `count` uniforms, which lie in [0, 1), with V."""
    for k in range(count):
        u = math.pi * (1 - uniforms[k])
        ratio = exponentials[k] / _sin((alpha - 1) * u)
        uniforms[k] = -_sin(alpha * u) * ratio * _power(_sin(u) * ratio, -1 / alpha)


# The rejection step, and its settings.

_LEAST_ALPHA = 1 + 1e-7  # nearer to 1, centring cancels all digits
# The numbers of pieces that are tried, up to about the most proposals that a variate may cost.
_PIECES = sorted({round(1.25**k) for k in range(42)})
_LARGEST_LOG_TILT = 300  # keeps tilt^alpha finite
_BLOCK = 256  # proposals at a time


@compiled
def _draw(
    alpha: float, intensity: float, cut: float, pieces: int, size: int, rng: np.random.Generator
) -> Floats:
    values, scale = np.zeros(size), intensity ** (1 / alpha)
    proposals, exponentials, bounds = np.zeros(_BLOCK), np.zeros(_BLOCK), np.zeros(_BLOCK)
    i = accepted = 0
    while i < size:
        # No more proposals than acceptances still needed, so no random number goes unused.
        count = min(_BLOCK, (size - i) * pieces - accepted)
        for k in range(count):
            proposals[k] = rng.random()
            exponentials[k] = rng.standard_exponential()
            bounds[k] = rng.standard_exponential()
        to_stable(alpha, proposals, exponentials, count)
        kept = 0
        for k in range(count):  # without a branch, which could not be predicted
            proposals[kept] = proposal = scale * proposals[k]
            kept += proposal + cut < bounds[k]
        for k in range(kept):
            values[i] += proposals[k] + alpha * intensity
            accepted += 1
            if accepted == pieces:
                i, accepted = i + 1, 0
    return values


def _cut(alpha: float, intensity: float, error: float) -> float:
    """lam·c at which the Chernoff bound on the tempered mass below −c equals `error`.

    Tempering by tilt·lam moves the mean to −c for lam·c = alpha·intensity·tilt^(alpha − 1).
    The bound there is exp(−intensity·rate).
    """

    def excess(log_tilt: float) -> float:
        lower = math.expm1((alpha - 1) * log_tilt)
        rate = (alpha - 1) * math.expm1(alpha * log_tilt) - alpha * lower
        return intensity * rate + math.log(error)

    log_tilt = scipy.optimize.brentq(excess, 0, _LARGEST_LOG_TILT)
    return alpha * intensity * math.exp((alpha - 1) * log_tilt)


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
    if not alpha > _LEAST_ALPHA:
        raise NotApplicable("it needs alpha > 1")
    if c is not None:
        cuts = {int(pieces or 1): side.lam * c}
    else:
        counts = [int(pieces)] if pieces else _PIECES
        cuts = {m: _cut(alpha, intensity / m, tolerance / m) for m in counts}
    log_cost, best = min((_log_cost(alpha, intensity / m, cut, m), m) for m, cut in cuts.items())
    require_affordable(log_cost)
    return lambda size, rng: _draw(alpha, intensity / best, cuts[best], best, size, rng) / side.lam
