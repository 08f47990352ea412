"""The baseline: a CTS maximum likelihood fit as a textbook would write it."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import gamma

POINTS, HALF_WIDTH = 2048, 20.0
GRID = np.linspace(-HALF_WIDTH, HALF_WIDTH, POINTS, endpoint=False)
FREQUENCIES = (np.arange(POINTS) - POINTS / 2) * np.pi / HALF_WIDTH
SIGNS = (-1.0) ** np.arange(POINTS)
BOUNDS = [(0.01, 1.99), *[(1e-3, None)] * 4, (None, None)]


def density(theta, x):
    alpha, delta_plus, delta_minus, lam_plus, lam_minus, mu = theta

    def side(lam, s):
        return (lam - s) ** alpha - lam**alpha + s * alpha * lam ** (alpha - 1)

    s = 1j * FREQUENCIES
    jumps = delta_plus * side(lam_plus, s) + delta_minus * side(lam_minus, -s)
    values = SIGNS * np.fft.fft(SIGNS * np.exp(mu * s + gamma(-alpha) * jumps)).real
    return np.interp(x, GRID, values / (2 * HALF_WIDTH))


def fit(x):
    """The estimate, in the order of CTS's parameters."""

    def objective(theta):
        return -np.log(np.maximum(density(theta, x), 1e-300)).sum()

    with np.errstate(all="ignore"):
        return minimize(objective, [1.2, 1, 1, 1, 1, x.mean()], method="L-BFGS-B", bounds=BOUNDS).x
