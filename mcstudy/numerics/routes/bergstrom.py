"""The density of a tempered positive stable law from Bergström's series.

    f(x) = exp(c·lam^α − lam·x)/(πx) · Σ (−1)^(k+1) · Γ(1 + αk)/k! · sin(παk) · (c/x^α)^k

over k ≥ 1, where c is the intensity δ·Γ(1 − α)/α (Massing 2023, equation 6), and z = c/x^α.
It converges for every x > 0, but toward 0 its terms grow large and cancel.
"""

import math

import numpy as np

from mcstudy.numerics.jit import Floats
from mcstudy.numerics.routes.approximation import EPSILON, Approximation

_MOST_TERMS = 5000  # bounds the time; what is left then counts as error
_NEGLIGIBLE = EPSILON / 100  # a term over the sum: so small that the rest, too, is below rounding
_HOPELESS = 60.0  # the log of a term, over the first, that leaves no digit of the sum


def series_density(
    alpha: float, intensity: float, lam: float, x: Floats, terms: int | None
) -> Approximation:
    """The Laplace transform is exp(−intensity · ((s + lam)^alpha − lam^alpha))."""
    log_z = math.log(intensity) - alpha * np.log(x)
    total, error, active = np.zeros(x.size), np.zeros(x.size), np.arange(x.size)

    def log_size(k: int) -> Floats:
        """Of term k without its sine, over z."""
        return math.lgamma(1 + alpha * k) - math.lgamma(1 + k) + (k - 1) * log_z[active]

    for k in range(1, (terms or _MOST_TERMS) + 1):
        logs = log_size(k)
        size = np.exp(np.minimum(logs, _HOPELESS))
        sine = math.sin(math.pi * alpha * k)
        total[active] += (-1) ** (k + 1) * sine * size
        # Rounding in a logarithm is a relative error of the term.
        lost = 2 + 2 * math.lgamma(1 + k) + k * np.abs(log_z[active])
        error[active] += EPSILON * size * (lost * abs(sine) + math.pi * alpha * k)
        error[active[logs >= _HOPELESS]] = np.inf
        active = active[(logs < _HOPELESS) & (size > _NEGLIGIBLE * np.abs(total[active]))]
        if not active.size:
            break
    # The ratio of neighbouring terms falls, so a geometric series bounds the rest.
    with np.errstate(over="ignore", divide="ignore"):
        ratio = np.minimum(np.exp(log_size(k + 2) - log_size(k + 1)), 1)
        error[active] += np.exp(log_size(k + 1)) / (1 - ratio)
        log_unit = intensity * lam**alpha - lam * x + log_z - np.log(x) - math.log(math.pi)
    return Approximation(total, error, log_unit)
