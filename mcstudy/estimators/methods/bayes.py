"""The posterior under `pmle`'s prior, by adaptive importance sampling.

Each round draws unconstrained coordinates u from a Student's t law: first about the mode with its
curvature, then with the weighted mean and covariance of the draws so far. A draw's weight is

    w = likelihood(u) · prior(u) / q(u),   with q the mixture of all rounds' laws,

and the effective sample size is (Σ w)² / Σ w².
"""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import logsumexp

from mcstudy._validation import check
from mcstudy.estimators._core.numerical_surface import surface_of
from mcstudy.estimators._core.problem import Problem
from mcstudy.estimators._core.solution import Draws, Solution
from mcstudy.estimators.methods.pmle import PenalisedLikelihood
from mcstudy.numerics.jit import Floats
from mcstudy.protocols import Status

_ROUND = 150  # draws
_DF = 8  # of the proposals: their tails must be heavier than the posterior's
_INERTIA = 15.0  # a new proposal trusts the last one as much as this many effective draws
_PATIENCE = 15  # times the effective size that is asked for: the most draws


class _Proposal(NamedTuple):
    centre: Floats
    root: Floats  # triangular, of the scale matrix

    def draw(self, rng: np.random.Generator) -> Floats:
        steps = rng.standard_normal((_ROUND // 2, self.centre.size)) @ self.root.T
        steps *= np.sqrt(_DF / rng.chisquare(_DF, (_ROUND // 2, 1)))
        return self.centre + np.concatenate([steps, -steps])  # antithetic

    def log_density(self, u: Floats) -> Floats:
        squares = (np.linalg.solve(self.root, (u - self.centre).T) ** 2).sum(axis=0)
        power = (_DF + self.centre.size) / 2
        return np.asarray(-power * np.log1p(squares / _DF) - np.log(np.diag(self.root)).sum())

    def adapted(self, u: Floats, weights: Floats) -> "_Proposal":
        size = 1 / (weights @ weights)
        share, mean = size / (size + _INERTIA), weights @ u
        covariance = (u - mean).T * weights @ (u - mean)
        scale = share * covariance + (1 - share) * self.root @ self.root.T
        root = np.asarray(np.linalg.cholesky(scale), float)
        return _Proposal(self.centre + share * (mean - self.centre), root)


@dataclass(frozen=True, kw_only=True)
class Bayes(PenalisedLikelihood):
    """Bayesian estimation under the prior of pmle: the method "bayes".

    It gives posterior medians, standard deviations and equal-tailed intervals, by adaptive
    importance sampling with the `rng` of `fit`. A draw u from the proposal q has the weight::

        w = likelihood(u) · prior(u) / q(u)

    Parameters
    ----------
    alpha_prior, share_prior, jump_prior : (float, float)
        The prior: see `help(method("pmle"))`.
    effective_draws : int, default 200
        It draws until the effective sample size (Σ w)² / Σ w² is this, from 20 to 1,000,000. If
        15 times as many draws do not get there, the fit is `not_converged` and says so.

    References
    ----------
    Cornuet et al. (2012), "Adaptive multiple importance sampling".

    Examples
    --------
    >>> import mcstudy
    >>> from mcstudy.laws import TSS
    >>> x = TSS(alpha=0.5, delta=1, lam=1).rvs(2000, rng=1)
    >>> fit = mcstudy.fit(x, TSS, "bayes", rng=1)
    >>> round(fit.params["alpha"], 2), round(fit.stderr["alpha"], 2)
    (0.52, 0.02)
    """

    effective_draws: int = 200
    intervals: ClassVar[str] = "posterior"

    def __post_init__(self) -> None:
        super().__post_init__()
        check.count("effective_draws", self.effective_draws, 20, 10**6)

    def solve(self, problem: Problem, rng: np.random.Generator) -> Solution:
        mode = self._mode(problem)
        if mode.status is Status.UNBOUNDED and problem.ties.collapse(problem.law(mode.point)):
            return mode
        prior, surface = mode.prior, surface_of(problem)
        assert prior is not None
        if not np.isfinite(mode.root).all():
            raise ValueError("the posterior has no curvature at its mode to draw by; try pmle")
        root = prior.slopes(mode.point)[:, None] * mode.root
        proposals = [_Proposal(prior.free(mode.point), _triangular(root))]
        u, log_posterior = np.empty((0, mode.point.size)), np.empty(0)
        while True:
            new = proposals[-1].draw(rng)
            at_new = prior.log_density(new) - surface.negative_logliks(prior.bound(new))
            u, log_posterior = np.concatenate([u, new]), np.append(log_posterior, at_new)
            log_weights = log_posterior - logsumexp([q.log_density(u) for q in proposals], axis=0)
            if not np.isfinite(log_weights).any():
                raise ValueError("no draw about the posterior's mode has a likelihood; try pmle")
            weights = np.exp(log_weights - logsumexp(log_weights[~np.isnan(log_weights)]))
            lost, weights = np.isnan(weights).sum(), np.nan_to_num(weights)
            size = 1 / (weights @ weights)
            if size >= self.effective_draws or len(u) >= _PATIENCE * self.effective_draws:
                break
            proposals.append(proposals[-1].adapted(u, weights))

        draws = Draws(prior.bound(u[weights > 0]), weights[weights > 0])
        deviations = (draws.points - draws.weights @ draws.points) * np.sqrt(draws.weights)[:, None]
        status, notes = Status.OK, []
        if size < self.effective_draws:
            status = Status.NOT_CONVERGED
            notes.append(
                f"the effective sample size is only {size:.0f} after {len(u):,} draws, "
                f"not {self.effective_draws}: medians and intervals are rough"
            )
        if lost:
            notes.append(f"{lost} of {len(u):,} draws have a density that floats cannot hold")
        return replace(
            mode,
            point=draws.quantiles(draws.points, 0.5),
            root=_triangular(deviations.T),
            status=status,
            message="; ".join(notes),
            draws=draws,
        )


def _triangular(root: Floats) -> Floats:
    """L with LLᵀ = root · rootᵀ and a positive diagonal, without forming the product."""
    lower = np.asarray(np.linalg.qr(root.T, mode="r")).T
    return np.asarray(lower * np.where(np.diag(lower) < 0, -1, 1))
