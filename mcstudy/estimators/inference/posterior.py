"""What a fit with a prior says of its parameters, and how much of that the prior said."""

from __future__ import annotations

import math

import numpy as np

from mcstudy.estimators._core.solution import Draws, RawFit
from mcstudy.numerics.jit import Floats

_DRAWS = 2000  # which make a variance good to 3%


def parameters(raw: RawFit, points: Floats) -> Floats:
    """At each point, in the family's order."""
    assert raw.problem is not None
    return np.array([raw.problem.parameter_jets(point, 0)[:, 0] for point in points])


def covariance_root(draws: Draws, values: Floats) -> Floats:
    """Of the columns of `values`; exactly 0 for one that is fixed."""
    deviations = (values - draws.weights @ values) * (np.ptp(values, axis=0) > 0)
    return np.asarray(np.linalg.qr(deviations * np.sqrt(draws.weights)[:, None], mode="r")).T


def interval(
    draws: Draws, names: list[str], values: Floats, level: float
) -> dict[str, tuple[float, float]]:
    ends = (draws.quantiles(values, tail).tolist() for tail in ((1 - level) / 2, (1 + level) / 2))
    return dict(zip(names, zip(*ends, strict=True), strict=True))


def resampled(draws: Draws) -> np.ndarray:
    """Positions of equally weighted draws, by systematic resampling, in a shuffled order."""
    size = draws.weights.size
    picks = np.searchsorted(np.cumsum(draws.weights), (np.arange(size) + 0.5) / size)
    return np.random.default_rng(0).permutation(np.minimum(picks, size - 1))


def prior_share(raw: RawFit) -> dict[str, float]:
    """Posterior over prior variance, of the logarithm for a positive parameter.

    A flat prior has no variance, so the law's mean and variance are held at their estimates. A
    location then gets the sample's variance, and what the prior does not move gets a share of 0.
    """
    problem, solution, prior = raw.problem, raw.solution, raw.solution.prior
    assert problem is not None and prior is not None
    rng = np.random.default_rng(0)
    if (draws := solution.draws) is None:  # the normal law about the mode
        root = prior.slopes(solution.point)[:, None] * solution.root
        u = prior.free(solution.point) + rng.standard_normal((_DRAWS, root.shape[1])) @ root.T
        draws = Draws(prior.bound(u), np.full(_DRAWS, 1 / _DRAWS))
    before, after = (
        parameters(raw, prior.draws(_DRAWS, solution.point, rng)),
        parameters(raw, draws.points),
    )
    shares = {}
    for k, (name, domain) in enumerate(problem.family.domains.items()):
        if name in problem.free:
            positive = domain.low == 0 and domain.high == math.inf
            x, y = (np.log(z[:, k]) if positive else z[:, k] for z in (before, after))
            spread = x.var() + (name == "mu") * problem.scaling.scale**2
            variance = draws.weights @ (y - draws.weights @ y) ** 2
            shares[name] = float(variance / spread) if np.ptp(x) or name == "mu" else 0.0
    return shares
