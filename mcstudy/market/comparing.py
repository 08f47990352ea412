"""Fit several laws to one sample, rank them, and test them."""

from __future__ import annotations

import logging
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc, kolmogorov

from mcstudy import estimators
from mcstudy.api import Study
from mcstudy.estimators import Fit, Method, fit
from mcstudy.estimators._core.method import checked_sample
from mcstudy.laws import FAMILIES
from mcstudy.market.coverage_tests import checked_levels
from mcstudy.market.errors import check
from mcstudy.market.filters import Filtered
from mcstudy.market.fitting import (
    FAILURES,
    STAND_IN,
    named_families,
    replaced,
    shared_out,
    tied_zeros,
)
from mcstudy.market.risk import risk_table
from mcstudy.numerics.jit import Floats
from mcstudy.protocols import Estimate, Status
from mcstudy.study.clusters.local import local_cluster
from mcstudy.study.errors import StudyError

log = logging.getLogger(__name__)

LAWS = (
    *("normal", "stable", "cts", "cgmy", "nts", "gts", "bilateral_gamma", "variance_gamma"),
    *("student_t", "nig"),
)
TESTS = ("ks", "ad", "chi2")
RISK = (0.01, 0.05)
_WIDER = {
    "cts": ("gts",),
    "cgmy": ("cts", "gts"),
    "bilateral_gamma": ("cts", "gts"),
    "variance_gamma": ("bilateral_gamma", "cgmy", "nts", "cts", "gts"),
}
_MEASURES = ["loglik", "aic", "bic", *(f"{test}{end}" for test in TESTS for end in ("", "_p"))]
_BOOTSTRAP = [*(f"{test}_p_bootstrap" for test in TESTS), "refits", "failed_refits"]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns.

    Attributes
    ----------
    values : pandas.Series
        What was fitted.
    method : str
        The name of the method that was asked for.
    table : pandas.DataFrame
        A row for each law, in rank order, with these columns:

        - `rank`, `status`, `message`, `method`, and the number of free `parameters`;
        - `loglik`, `aic` and `bic`;
        - the statistics `ks`, `ad` and `chi2` of `goodness_of_fit`, each with `_p` its p-value,
          and `chi2_df`;
        - after a bootstrap, each with `_p_bootstrap`, the `refits` that count, and
          `failed_refits`.
    fits : dict of str to Fit
        In rank order, without the laws that could not be fitted.
    likelihood_ratios : pandas.DataFrame
        `restricted`, `general`, `statistic`, `df` and `pvalue`, for each nested pair of ranked
        fits by mle.
    notes : tuple of str
        Every caveat.
    risk : pandas.DataFrame
        `value_at_risk` and `expected_shortfall`, each with `_se` its standard error, by (law,
        level), for "empirical" and each ranked law. They are in the values' unit: a loss is
        negative.
    """

    values: pd.Series
    method: str
    table: pd.DataFrame
    fits: dict[str, Fit]
    likelihood_ratios: pd.DataFrame
    notes: tuple[str, ...]
    risk: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def best(self) -> Fit:
        """The converged fit with the least AIC."""
        if pd.isna(self.table["rank"].iloc[0]):
            raise StudyError(f"no law is ranked. {' '.join(self.notes)}")
        return self.fits[self.table.index[0]]

    def __repr__(self) -> str:
        return "\n".join([self.table.drop(columns="message").to_string(), *self.notes])


def compare(
    values: ArrayLike | Filtered,
    laws: Any = LAWS,
    method: str | Method = "mle",
    *,
    bootstrap: int = 0,
    seed: int = 1,
    workers: int = 1,
    fixed: Mapping[str, float] | None = None,
    risk: Iterable[float] | float = RISK,
) -> Comparison:
    """Fit several laws to one sample, rank them, and test their fit.

    Converged fits are ranked by Akaike's information criterion, least first. With k free
    parameters::

        AIC = 2k − 2 · log-likelihood

    Where mle is unbounded, the pmle fit stands in if it converges; the column `method` says so.

    Parameters
    ----------
    values : array_like or Filtered
        Finite numbers in the order of time, or a fitted filter for its residuals. The fits and
        tests take them as independent; the errors in `risk` allow for dependence and the filter.
    laws : sequence of str or type
        Families of `mcstudy.laws` or their names in any case, families of your own, or SciPy's
        continuous distributions.
    method : str or Method
        A name from `mcstudy.estimators.METHODS`, or a `mcstudy.estimators.method(...)`.
    bootstrap : int
        Refits of each ranked law, for p-values that allow for the estimation; 0 for none.
    seed : int
        Of the bootstrap, and of methods that simulate; 0 or more.
    workers : int
        Processes for the bootstrap; 1 works in this one.
    fixed : mapping, optional
        Name -> value, held in each law that has a parameter of that name.
    risk : float or sequence of float
        The tail probabilities of the value at risk and the expected shortfall, each in (0, 0.5].

    Returns
    -------
    Comparison

    Raises
    ------
    ValueError
        For a mistake in the arguments, or if no law can be fitted.

    References
    ----------
    Massing (2023), "Parametric estimation of tempered stable laws".

    Nzokem and Maposa (2024), "Fitting the seven-parameter generalized tempered stable
    distribution to the financial data".

    Examples
    --------
    >>> import numpy as np
    >>> from mcstudy.market import compare
    >>> x = np.random.default_rng(1).standard_t(4, 1000)
    >>> result = compare(x, ["normal", "nts"])
    >>> result.table["aic"].round().to_dict()
    {'nts': 3377.0, 'normal': 3535.0}
    >>> round(float(result.risk.loc[("nts", 0.01), "value_at_risk"]), 1)
    -3.7
    """
    families, chosen = named_families(laws, FAMILIES, "law"), estimators.method(method)
    bootstrap, seed = check.whole("bootstrap", bootstrap, 0), check.whole("seed", seed, 0)
    filtered = values if isinstance(values, Filtered) else None
    series = as_series(values.residuals if isinstance(values, Filtered) else values)
    workers, held = check.whole("workers", workers, 1), shared_out(fixed, families)
    levels = checked_levels(risk)

    fits, rows, notes = dict[str, Fit](), dict[str, dict[str, Any]](), list[str]()
    for name, family in families.items():
        rows[name] = {"parameters": len(family.domains) - len(held[name]), "method": chosen.name}
        try:
            result = estimators.fit(series, family, chosen, fixed=held[name], rng=seed)
        except FAILURES as error:
            rows[name] |= {"status": Status.ERROR.value, "message": str(error)}
        else:
            fits[name], message = replaced(result)
            rows[name] |= _measured(fits[name], message, series)
    if not fits:
        reasons = dict.fromkeys(row["message"] for row in rows.values())
        raise StudyError(f"cannot fit {', '.join(rows)}: {'; '.join(reasons)}")

    # An unbounded likelihood has whatever height the search stopped at, so it gets no rank.
    ranked = [k for k in fits if fits[k].status.converged and math.isfinite(rows[k]["aic"])]
    ranked.sort(key=lambda name: rows[name]["aic"])
    for rank, name in enumerate(ranked, 1):
        rows[name]["rank"] = rank
    order = list(dict.fromkeys([*ranked, *fits, *rows]))
    for name in order:
        if rows[name]["message"] or name not in ranked:
            ending = rows[name]["status"] + ("" if name in ranked else ", not ranked")
            notes.append(f"{name} ({ending}): {rows[name]['message']}".rstrip(".: ") + ".")
    notes += _collapses(fits, chosen, series) + _held(held)

    leading = {name: fits[name] for name in ranked}
    ratios = _likelihood_ratios(leading, notes)
    figures, gaps = risk_table(series, leading, levels, filtered)
    notes += gaps + _cautions(chosen, bootstrap)
    if bootstrap:
        with local_cluster(workers) if workers > 1 else nullcontext() as client:
            for name in (name for name in ranked if "ks" in rows[name]):
                log.info("Bootstrap of %s: %d refits.", name, bootstrap)
                notes += _bootstrap(name, fits[name], rows[name], bootstrap, seed, client)

    columns = ["rank", "status", "parameters", *_MEASURES, "chi2_df"]
    columns += [*(_BOOTSTRAP if bootstrap else ()), "message", "method"]
    table = pd.DataFrame([rows[k] for k in order], pd.Index(order, name="law"), columns)
    counts = [c for c in ("rank", "chi2_df", "refits", "failed_refits") if c in table]
    table = table.astype(dict.fromkeys(counts, "Int64"))
    fits = {name: fits[name] for name in order if name in fits}
    return Comparison(series, chosen.name, table, fits, ratios, tuple(notes), figures)


def as_series(values: ArrayLike) -> pd.Series:
    """A checked copy, which keeps the index and the name of a Series."""
    sample = checked_sample(values, 2)
    if isinstance(values, pd.Series):
        return pd.Series(sample, values.index, name=values.name)
    return pd.Series(sample)


def _measured(result: Fit, message: str, series: pd.Series) -> dict[str, Any]:
    row: dict[str, Any] = {"status": result.status.value, "method": result.method, "aic": math.nan}
    messages = [message]
    try:
        row |= {"loglik": result.loglik, "aic": result.aic, "bic": result.bic}
        if not math.isfinite(result.loglik):
            messages.append(f"the log-likelihood at this estimate is {result.loglik}")
        tests = goodness_of_fit(series, result.law, estimated=result._free_count)
    except FAILURES as error:
        messages.append(f"the fitted law cannot be evaluated at every value: {error}")
    else:
        row |= tests["statistic"].to_dict() | tests["pvalue"].add_suffix("_p").to_dict()
        if (df := tests["df"]["chi2"]) > 0:
            row["chi2_df"] = int(df)
        else:
            messages.append("too few values leave Pearson's test no degree of freedom")
        if math.isinf(row["ad"]):
            messages.append("AD is infinite, as a value has a tail probability below 1e-308")
    return row | {"message": "; ".join(filter(None, messages))}


def _likelihood_ratios(fits: Mapping[str, Fit], notes: list[str]) -> pd.DataFrame:
    rows = []
    for inner, outer in permutations(fits, 2):
        maxima = fits[inner]._is_maximum and fits[outer]._is_maximum
        if outer not in _WIDER.get(inner, ()) or not maxima:
            continue
        nested = not fits[outer].fixed  # or else the test decides
        try:
            test = estimators.likelihood_ratio(fits[inner], fits[outer])
        except FAILURES as error:
            notes.append(f"No likelihood-ratio test of {inner} within {outer}: {error}.")
        else:
            nested = True
            rows.append((inner, outer, test.statistic, test.df, test.pvalue))
        if nested and (gap := fits[inner].loglik - fits[outer].loglik) > 0.01:
            notes.append(
                f"{outer} contains {inner}, yet its log-likelihood is {gap:.2f} lower: its "
                "search ended on a lower peak, so its rank may be too poor."
            )
    return pd.DataFrame(rows, columns=["restricted", "general", "statistic", "df", "pvalue"])


def _collapses(fits: Mapping[str, Fit], method: Method, series: pd.Series) -> list[str]:
    notes = []
    if others := [name for name, result in fits.items() if result.method != method.name]:
        notes.append(
            f"A {STAND_IN} fit ({', '.join(others)}) maximises the likelihood times a weak prior. "
            "It is ranked at its own log-likelihood, has no likelihood-ratio test, and is "
            f"refitted by {STAND_IN} in a bootstrap. Near a pole its standard errors, those of "
            "VaR and ES included, are too small."
        )
    collapsed = any(result.status == Status.UNBOUNDED for result in fits.values())
    return notes + tied_zeros(series, collapsed or bool(others))


def _held(fixed: Mapping[str, Mapping[str, float]]) -> list[str]:
    laws: dict[tuple[str, float], list[str]] = {}
    for law, values in fixed.items():
        for pair in values.items():
            laws.setdefault(pair, []).append(law)
    return [
        f"{name} is fixed at {value:g} in {', '.join(names)}, and not counted as a parameter."
        for (name, value), names in laws.items()
    ]


def _cautions(method: Method, bootstrap: int) -> list[str]:
    notes = [
        "The asymptotic p-values of KS and AD are too high, since the parameters were estimated "
        "from the same values, and Pearson's is approximate. "
        + ("Prefer the bootstrap ones." if bootstrap else "A bootstrap corrects them.")
    ]
    if not method.maximises_likelihood:
        notes.append(
            f"The log-likelihood, AIC and BIC are taken at the {method.name} estimates, not at "
            "the maximum. Likelihood-ratio tests need mle."
        )
    return notes


# Goodness of fit: the Kolmogorov–Smirnov, Anderson–Darling and Pearson statistics.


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
    found = _statistics(x, law, limits)
    df = (_class_count(x.size) if limits is None else np.size(limits) + 1) - 1 - estimated
    pvalues = [
        kolmogorov(math.sqrt(x.size) * found["ks"]),
        anderson_darling_sf(found["ad"]),
        chdtrc(df, found["chi2"]) if df > 0 else math.nan,
    ]
    columns = {"statistic": list(found.values()), "pvalue": pvalues, "df": [math.nan, math.nan, df]}
    return pd.DataFrame(columns, index=pd.Index(TESTS, name="test"))


def _statistics(ordered: Floats, law: Any, limits: ArrayLike | None = None) -> dict[str, float]:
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


@dataclass(frozen=True)
class _Null:
    """The fitted law as a study's model, whose "parameters" are the statistics."""

    law: Any

    @property
    def params(self) -> dict[str, float]:
        return dict.fromkeys(TESTS, 0.0)

    def rvs(self, size: int, rng: Any = None) -> Floats:
        return self.law.rvs(size, rng=rng)


@dataclass(frozen=True)
class _BootstrapFit:
    family: type
    method: Method
    fixed: dict[str, float]

    def __call__(self, sample: Floats, rng: np.random.Generator) -> Estimate:
        result = fit(sample, self.family, self.method, fixed=self.fixed, rng=rng)
        found = _statistics(np.sort(sample), result.law) if result.status.converged else {}
        return Estimate(found, status=result.status, message=result.message)


def _bootstrap(
    name: str, result: Fit, row: dict[str, Any], count: int, seed: int, client: Any
) -> list[str]:
    """Add the columns of `count` refits to the law's row, and return the notes on them.

    Each refit has the method and the fixed parameters of `result`. `name` seeds the samples, so a
    law's p-values do not depend on which others are fitted.
    """
    refit = _BootstrapFit(type(result.law), result._method, dict(result.fixed))
    cluster = "serial" if client is None else "local"
    try:
        ds = Study(
            scenarios={name: _Null(result.law)},
            n=result.n,
            estimators={"refit": refit},
            replications=count,
            seed=seed,
        ).run(cluster=cluster, client=client, progress=False)
    except StudyError as error:
        return [f"{name}: the bootstrap stopped: {' '.join(str(error).split())}"]
    ds = ds.isel(scenario=0, n=0, estimator=0)
    endings = [list(Status)[flag] for flag in ds["status"].values]
    converged = np.array([ending.converged for ending in endings])
    valid = int(converged.sum())
    for test in TESTS:
        # Pearson's statistic is discrete, and its ties must count whatever the rounding.
        reached = ds["estimate"].sel(parameter=test).values[converged] >= row[test] * (1 - 1e-12)
        row[f"{test}_p_bootstrap"] = (1 + int(reached.sum())) / (1 + valid) if valid else math.nan
    row |= {"refits": valid, "failed_refits": count - valid}
    failed = Counter(ending.value for ending in endings if not ending.converged)
    if not failed:
        return []
    reasons = ", ".join(f"{number} {status}" for status, number in failed.items())
    return [
        f"{name}: {count - valid} of {count} bootstrap refits failed ({reasons}); "
        f"its p-values rest on the other {valid}."
    ]
