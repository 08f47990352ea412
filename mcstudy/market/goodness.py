"""Goodness of fit: three statistics, with asymptotic and with bootstrap p-values."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc, kolmogorov

from mcstudy.api import Study
from mcstudy.estimators import Fit, Method, fit
from mcstudy.estimators._core.method import checked_sample
from mcstudy.numerics.jit import Floats
from mcstudy.protocols import Estimate, Status

if TYPE_CHECKING:
    from distributed import Client


# The Kolmogorov–Smirnov, Anderson–Darling and Pearson statistics.

TESTS = ("ks", "ad", "chi2")
_CLASSES = 21  # as Nzokem and Maposa have
_LEAST_EXPECTED = 5


def goodness_of_fit(
    values: ArrayLike, law: Any, *, estimated: int = 0, limits: ArrayLike | None = None
) -> pd.DataFrame:
    """The Kolmogorov–Smirnov (`ks`), Anderson–Darling (`ad`) and Pearson (`chi2`) tests of a law.

    The p-values of `ks` and `ad` hold for a law chosen without seeing the values, and are too high
    for a fitted one. `compare` corrects them by a bootstrap.

    Parameters
    ----------
    values : array_like
        Two or more finite numbers.
    law : object
        Anything with `cdf` and `sf`.
    estimated : int
        How many parameters were estimated. Pearson's test loses a degree of freedom for each, and
        has no p-value if none is left.
    limits : array_like, optional
        The rising points between Pearson's classes. By default there are 21 classes (fewer below
        105 values), equally likely under the law.

    Returns
    -------
    pandas.DataFrame
        Each test's `statistic`, asymptotic `pvalue` and `df`.

    Examples
    --------
    >>> import numpy as np
    >>> from mcstudy.laws import Normal
    >>> from mcstudy.market import goodness_of_fit
    >>> x = np.random.default_rng(1).normal(size=200)
    >>> goodness_of_fit(x, Normal(mu=0, sigma=1))["pvalue"].round(2).to_dict()
    {'ks': 0.08, 'ad': 0.18, 'chi2': 0.45}
    """
    x = np.sort(checked_sample(values, 2))
    found = statistics(x, law, limits)
    df = (_class_count(x.size) if limits is None else np.size(limits) + 1) - 1 - estimated
    pvalues = [
        kolmogorov(math.sqrt(x.size) * found["ks"]),
        anderson_darling_sf(found["ad"]),
        chdtrc(df, found["chi2"]) if df > 0 else math.nan,
    ]
    columns = {"statistic": list(found.values()), "pvalue": pvalues, "df": [math.nan, math.nan, df]}
    return pd.DataFrame(columns, index=pd.Index(TESTS, name="test"))


def statistics(ordered: Floats, law: Any, limits: ArrayLike | None = None) -> dict[str, float]:
    """The three statistics of a sorted sample."""
    n, below, above = ordered.size, law.cdf(ordered), law.sf(ordered)
    if np.isnan(below).any() or np.isnan(above).any():
        raise FloatingPointError("the law's distribution function is NaN at some of the values")
    ranks = np.arange(1, n + 1)
    ks = max((ranks / n - below).max(), (below - (ranks - 1) / n).max())
    # 1 − cdf would round to 0 in the upper tail. A value of probability 0 rightly gives inf.
    with np.errstate(divide="ignore"):
        ad = -n - np.mean((2 * ranks - 1) * (np.log(below) + np.log(above[::-1])))
    if limits is None:
        count = _class_count(n)
        classes, shares = np.minimum(below * count, count - 1).astype(int), np.ones(count) / count
    else:
        edges = np.asarray(limits, dtype=float)
        classes, shares = np.searchsorted(edges.ravel(), ordered), _shares(law, edges)
    chi2 = np.sum((np.bincount(classes, minlength=shares.size) - n * shares) ** 2 / (n * shares))
    return {"ks": float(ks), "ad": float(ad), "chi2": float(chi2)}


def _class_count(n: int) -> int:
    return max(2, min(_CLASSES, n // _LEAST_EXPECTED))


def _shares(law: Any, limits: Floats) -> Floats:
    if limits.ndim != 1 or not limits.size or not (np.diff(limits) > 0).all():
        raise ValueError("limits must be a rising sequence of numbers")
    below, above = np.r_[0, law.cdf(limits), 1], np.r_[1, law.sf(limits), 0]
    shares = np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))
    if not (shares > 0).all():
        raise ValueError("limits: the law gives one of the classes no probability")
    return shares


def anderson_darling_sf(statistic: float) -> float:
    """The upper tail of the limit law Σ χ²₁ / (j(j + 1)), which SciPy lacks.

    Smirnov's alternating series of integrals between the zeros j(j + 1) of the Fredholm
    determinant keeps its relative accuracy in the tail.
    """
    if statistic < 0.02:  # the lower tail is below 1e-25
        return 1.0
    odd = np.arange(1, 80, 2)[:, None]
    low, high = odd * (odd + 1), (odd + 1) * (odd + 2)
    angles = (np.arange(200) + 0.5) * np.pi / 200  # Gauss–Chebyshev absorbs the ends' poles
    y = low + (high - low) * np.sin(angles / 2) ** 2
    determinant = np.cos(np.pi * np.sqrt(y + 0.25)) / (np.pi * y)
    terms = np.exp(-statistic * y / 2) / y * np.sqrt((y - low) * (high - y) / determinant)
    integrals = terms.mean(axis=1)
    return min(float(integrals[::2].sum() - integrals[1::2].sum()), 1.0)


# Parametric-bootstrap p-values, as a study: draw, refit, measure.


class Bootstrap(NamedTuple):
    """The p-values rest on the `valid` refits; `failed` counts the others by status."""

    pvalues: dict[str, float]
    valid: int
    failed: dict[str, int]


@dataclass(frozen=True)
class _Null:
    """The fitted law as a study's model, whose "parameters" are the statistics."""

    law: Any
    names: tuple[str, ...]

    @property
    def params(self) -> dict[str, float]:
        return dict.fromkeys(self.names, 0.0)

    def rvs(self, size: int, rng: Any = None) -> Floats:
        return self.law.rvs(size, rng=rng)


@dataclass(frozen=True)
class _Refit:
    family: type
    method: Method
    fixed: dict[str, float]

    def __call__(self, sample: Floats, rng: np.random.Generator) -> Estimate:
        result = fit(sample, self.family, self.method, fixed=self.fixed, rng=rng)
        found = statistics(np.sort(sample), result.law) if result.status.converged else {}
        return Estimate(found, status=result.status, message=result.message)


def bootstrap_pvalues(
    name: str,
    result: Fit,
    observed: Mapping[str, float],
    replications: int,
    seed: int,
    client: Client | None,
) -> Bootstrap:
    """Each refit has the method and the fixed parameters of `result`.

    `name` seeds the samples, so a law's p-values do not depend on which others are fitted.
    """
    study = Study(
        scenarios={name: _Null(result.law, tuple(observed))},
        n=result.n,
        estimators={"refit": _Refit(type(result.law), result._method, dict(result.fixed))},
        replications=replications,
        seed=seed,
    )
    ds = study.run(cluster="serial" if client is None else "local", client=client, progress=False)
    ds = ds.isel(scenario=0, n=0, estimator=0)
    endings = [list(Status)[flag] for flag in ds["status"].values]
    valid = np.array([ending.converged for ending in endings])
    count, pvalues = int(valid.sum()), {}
    for test, value in observed.items():
        # Pearson's statistic is discrete, and its ties must count whatever the rounding.
        reached = ds["estimate"].sel(parameter=test).values[valid] >= value * (1 - 1e-12)
        pvalues[test] = (1 + int(reached.sum())) / (1 + count) if count else math.nan
    return Bootstrap(pvalues, count, dict(Counter(e.value for e in endings if not e.converged)))
