"""The GARCH(1,1) filter on plain arrays, for `market` and for the fits in two steps."""

import warnings
from collections.abc import Mapping

import numpy as np

from mcstudy.numerics.jit import Floats

FEWEST = 30  # values for a filter


class NotConverged(ValueError):
    """Its text is the optimiser's."""


def quasi_mle(x: Floats, lags: int = 0, gjr: bool = False) -> tuple[dict[str, float], float]:
    """const, phi1, ..., omega, alpha, [gamma,] beta by normal likelihood; the first variance."""
    from arch import arch_model  # a second to import, and most runs use no filter

    scale = float(x.std())  # the optimiser's tolerances suit a unit variance
    x = x / scale
    model = arch_model(x, mean="ar" if lags else "constant", lags=lags, o=int(gjr), rescale=False)
    for start in (None, np.array([x.mean(), *[0.0] * lags, 0.1, 0.1, *[0.0] * gjr, 0.8])):
        with warnings.catch_warnings():  # arch's fit changes the process's warning filters
            result = model.fit(disp="off", show_warning=False, starting_values=start)
        if result.convergence_flag == 0 and np.isfinite(result.loglikelihood):
            break
    else:
        raise NotConverged(result.optimization_result.message)
    names = ["const", *(f"phi{k + 1}" for k in range(lags)), "omega", "alpha"]
    names += ["gamma", "beta"] if gjr else ["beta"]
    params = dict(zip(names, map(float, result.params), strict=True))
    params["const"] *= scale
    params["omega"] *= scale**2
    return params, (float(np.asarray(result.conditional_volatility)[lags]) * scale) ** 2


def variances(shocks: Floats, params: Mapping[str, float], first: float) -> Floats:
    """Each day's, given the days before it."""
    # Not arch's own recursion: that clips the variance to bounds taken from the whole series,
    # which would let the future in.
    from scipy.signal import lfilter

    weights = params["alpha"] + params.get("gamma", 0.0) * (shocks[:-1] < 0)
    news = np.r_[first, params["omega"] + np.maximum(weights, 0) * shocks[:-1] ** 2]
    return np.asarray(lfilter([1.0], [1.0, -params["beta"]], news))
