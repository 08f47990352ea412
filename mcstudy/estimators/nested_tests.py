"""Likelihood-ratio tests between nested fits, with the null law right on a boundary."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from mcstudy.estimators.fitting import fit
from mcstudy.estimators.result import Fit
from mcstudy.laws import GTS, NTS, VarianceGamma
from mcstudy.laws.two_sided import TwoSided


class LikelihoodRatio(NamedTuple):
    """What `likelihood_ratio` returns.

    Attributes
    ----------
    statistic : float
        Twice the general fit's gain in log-likelihood.
    df : int
        The number of restrictions.
    pvalue : float
        The asymptotic p-value.
    weights : dict of int to float
        Degrees of freedom -> their share in the null law, a mixture of χ² laws.
    """

    statistic: float
    df: int
    pvalue: float
    weights: dict[int, float]


def _slots(result: Fit, family: type) -> dict[str, Any]:
    """For each parameter of the widest family: the fit's name for it, or its fixed value."""
    law = result.law
    slots: dict[str, Any] = {name: name for name in law.params}
    if isinstance(law, TwoSided) and issubclass(family, TwoSided):
        owners = [*(law._chart.alphas or (0.0, 0.0)), *law._chart.deltas, "lam_plus", "lam_minus"]
        slots = dict(zip(GTS.domains, [*owners, "mu"], strict=True))
    elif isinstance(law, VarianceGamma) and family is NTS and not result.fixed:
        slots = {name: name for name in NTS.domains} | {"alpha": 0.0}
    elif type(law) is not family:
        return {}
    return {slot: result.fixed.get(owner, owner) for slot, owner in slots.items()}


def _embedding(restricted: Fit, general: Fit) -> dict[str, Any]:
    """For each free parameter of the general fit, the restricted one's name or fixed value."""
    family = type(general.law)
    inner, outer, owners = _slots(restricted, family), _slots(general, family), dict[str, Any]()
    nested = bool(inner)
    for slot, owner in outer.items() if nested else ():
        required = owners.setdefault(owner, inner[slot]) if isinstance(owner, str) else owner
        nested = nested and inner[slot] == required
    if not nested or restricted._free_count >= general._free_count:
        raise ValueError(
            f"the first fit ({type(restricted.law).__name__}) is not a regular restriction of the "
            f"second ({family.__name__}); compare them by AIC, or by a parametric bootstrap"
        )
    return owners


def _higher_loglik(restricted: Fit, general: Fit, owners: dict[str, Any]) -> float:
    """The general search ended on a lower peak: start it again from the restricted maximum."""
    family, values = type(general.law), restricted.params
    start = {name: values.get(owner, owner) for name, owner in owners.items()}
    if family is NTS and isinstance(law := restricted.law, VarianceGamma):
        beta, lam = (law.lam_minus - law.lam_plus) / 2, law.lam_plus * law.lam_minus / 2
        start |= {"beta": beta, "lam": lam, "mu": law.mu - beta * law.delta / lam}
    again = fit(general._sample, family, fixed=general.fixed, start=start)
    return max(again.loglik, restricted.loglik) if again.status.converged else restricted.loglik


def likelihood_ratio(restricted: Fit, general: Fit) -> LikelihoodRatio:
    """The likelihood-ratio test of a restriction against the general fit.

    Where the restriction puts parameters on the edge of their range, as alpha = 0 does, the null
    law is a mixture of χ² laws, and the usual p-value would be too large.

    Parameters
    ----------
    restricted, general : Fit
        Converged fits of one sample by mle. The first is of a sub-family of the second, or has
        more parameters fixed.

    Returns
    -------
    LikelihoodRatio

    Raises
    ------
    ValueError
        If the fits are not such a pair, or the null law is unknown.

    References
    ----------
    Self and Liang (1987), "Asymptotic properties of maximum likelihood estimators and likelihood
    ratio tests under nonstandard conditions".

    Examples
    --------
    >>> from mcstudy.estimators import fit, likelihood_ratio
    >>> from mcstudy.laws import TSS
    >>> x = TSS(alpha=0.5, delta=1, lam=1).rvs(2000, rng=1)
    >>> test = likelihood_ratio(fit(x, TSS, fixed={"alpha": 0.5}), fit(x, TSS))
    >>> test.df, round(test.pvalue, 2)
    (1, 0.47)
    """
    for result in (restricted, general):
        if not result._is_maximum:
            raise ValueError(f"the test needs two converged fits by mle, not {result!r}")
    if not np.array_equal(restricted._sample, general._sample):
        raise ValueError("the two fits are of different samples")
    owners, domains = _embedding(restricted, general), general.law.domains
    if len({result._raw.problem.n for result in (restricted, general) if result._raw.problem}) > 1:
        raise ValueError("one fit censors an innovation, so their likelihoods do not compare")
    tested = [name for name, owner in owners.items() if owner != name]
    if odd := general._irregular(tested):
        raise ValueError(
            f"{odd[0]} moves the end of the support, so the ratio has no χ² law; "
            "use a parametric bootstrap"
        )
    on_edge = [name for name, owner in owners.items() if owner in domains[name][:2]]
    if on_edge and not getattr(general.law, "_has_exponent", False):
        raise ValueError("the information on that edge is unknown; use a parametric bootstrap")
    if not all(name.startswith(("alpha", "rho")) and owners[name] == 0 for name in on_edge):
        raise ValueError("the information is infinite on that edge; use a parametric bootstrap")

    df = general._free_count - restricted._free_count
    weights = {df: 1.0} if not on_edge else {df - 1: 0.5, df: 0.5}
    if len(on_edge) == 2:
        i, j = (list(domains).index(name) for name in on_edge)
        correlation = general.cov[i, j] / math.sqrt(general.cov[i, i] * general.cov[j, j])
        both_free = 0.25 + math.asin(min(max(correlation, -1), 1)) / (2 * math.pi)
        weights = {df - 2: 0.5 - both_free, df - 1: 0.5, df: both_free}

    loglik = general.loglik
    if loglik < restricted.loglik - 1e-5:
        loglik = _higher_loglik(restricted, general, owners)
    statistic = 2 * (loglik - restricted.loglik)
    if statistic < 2e-5:  # the same maximum, to the optimiser's tolerance
        return LikelihoodRatio(0.0, df, 1.0, weights)
    pvalue = sum(weight * float(chdtrc(k, statistic)) for k, weight in weights.items() if k)
    return LikelihoodRatio(statistic, df, pvalue, weights)
