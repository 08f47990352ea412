"""What a fit reports: its text and tables, and the summaries of a posterior."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr

from mcstudy.estimators._core.numerical_problem import STEP, log_densities
from mcstudy.estimators._core.solution import Draws, RawFit
from mcstudy.estimators.inference.estimands import Named
from mcstudy.laws._core.chart import natural_step
from mcstudy.laws.base import exponent_jets
from mcstudy.laws.conventions import to_convention
from mcstudy.numerics.contour.likelihood import Likelihood
from mcstudy.numerics.differences import Stencil
from mcstudy.numerics.jets import unpack_hessian
from mcstudy.numerics.jit import Floats
from mcstudy.numerics.sample_sum import SampleSum

if TYPE_CHECKING:
    import pandas as pd

    from mcstudy.laws.base import Law


def coefficients(
    params: Mapping[str, float],
    errors: Mapping[str, float],
    intervals: Mapping[str, tuple[float, float]],
    level: float,
) -> list[str]:
    """The lines of a table of estimates."""
    width = max(map(len, params))
    labels = ["estimate", "std. error", "z", "p", f"{level * 100:g}% from", "to"]
    lines = [" " * width + "".join(f"{label:>13}" for label in labels)]
    for name, value in params.items():
        cells = [f"{value:.6g}", "fixed"]
        if errors[name] != 0:
            z = value / errors[name]
            cells[1:] = [f"{errors[name]:.4g}", f"{z:.2f}", f"{2 * ndtr(-abs(z)):.2g}"]
            cells += [f"{end:.5g}" for end in intervals[name]]
        lines.append(name.ljust(width) + "".join(f"{cell:>13}" for cell in cells))
    return lines


def prior_shares(shares: Mapping[str, float]) -> list[str]:
    listed = ", ".join(f"{name} {share:.0%}" for name, share in shares.items())
    lines = [f"prior share (posterior over prior variance): {listed}"]
    if mostly := [name for name, share in shares.items() if share > 0.5]:
        lines.append(f"mostly the prior's, as the data say little: {', '.join(mostly)}")
    return lines


def moments(law: Any, x: Floats, order: int) -> pd.DataFrame:
    import pandas as pd

    centred = x - x.mean()
    sample = {
        "mean": x.mean(),
        "std": x.std(),
        "skewness": np.mean(centred**3) / x.std() ** 3,
        "kurtosis": np.mean(centred**4) / x.var() ** 2 - 3,
    }
    rows = {name: (value, Named(name)(law)) for name, value in sample.items()}
    rows |= {f"moment_{k}": (np.mean(x**k), law.moment(k)) for k in range(1, order + 1)}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["sample", "fitted"])


def _differenced_loglik(law: Law, ordered: Floats) -> Floats:
    densities, row = partial(log_densities, type(law)), np.array(list(law.params.values()))
    lower, upper = np.array([domain[:2] for domain in law.domains.values()], dtype=float).T
    room = np.minimum(row - lower, upper - row)
    room = np.where(room > 0, room, np.minimum(upper - lower, 1.0))  # on a closed end
    steps = [
        STEP * natural_step(densities, ordered, row, k, float(ordered.std()), most)
        for k, most in enumerate(room.tolist())
    ]
    stencil = Stencil(row, np.array(steps), lower, upper, 2)
    sums = SampleSum(densities, ordered, law._chart.positive).exact(stencil.points)
    with np.errstate(invalid="ignore"):
        return np.asarray(stencil.jets(sums[:, None])[0])


def loglik_derivatives(law: Law, sample: Floats) -> tuple[float, Floats, Floats]:
    """The log-likelihood with its gradient and Hessian in `law.params`."""
    count = len(law.params)
    if law._has_exponent:
        jets = exponent_jets(type(law))(np.array(list(law.params.values())), 2)
        jet = -Likelihood(sample, law._chart.spacing).negative_log(jets, count)
    else:
        jet = _differenced_loglik(law, sample)
    return float(jet[0]), jet[1 : 1 + count], unpack_hessian(jet, count)


def trace(raw: RawFit, convention: str) -> pd.DataFrame:
    import pandas as pd

    rows = []
    for point in raw.solution.path:
        law = raw.model_at(point)
        free = [name not in raw.fixed for name in law.params]
        loglik, slopes, hessian = loglik_derivatives(law, raw.sample)
        hessian = hessian[np.ix_(free, free)]
        finite = np.isfinite(hessian).all()
        rows.append(
            {
                **to_convention(law, convention).params,
                "loglik": loglik,
                "gradient_norm": np.linalg.norm(slopes[free]),
                "largest_eigenvalue": np.linalg.eigvalsh(hessian)[-1] if finite else math.nan,
            }
        )
    return pd.DataFrame(rows).rename_axis("step")


# The posterior: what it says of the parameters, and how much of that the prior said

_DRAWS = 2000  # which make a variance good to 3%


def parameters(raw: RawFit, points: Floats) -> Floats:
    """At each point, in the family's order."""
    assert raw.problem is not None
    return np.array([raw.problem.parameter_jets(point, 0)[:, 0] for point in points])


def covariance_root(draws: Draws, values: Floats) -> Floats:
    """Of the columns of `values`; exactly 0 for one that is fixed."""
    deviations = np.where(np.ptp(values, axis=0) > 0, values - draws.weights @ values, 0.0)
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
            spread = x.var()
            if name == "mu":
                spread += problem.scaling.scale**2
            variance = draws.weights @ (y - draws.weights @ y) ** 2
            shares[name] = float(variance / spread) if np.ptp(x) or name == "mu" else 0.0
    return shares
