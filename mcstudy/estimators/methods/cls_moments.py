"""Conditional least squares for rho, then the residuals' cumulants (Bhootna and Kumar).

With cⱼ the j-th cumulant of TSS(alpha, delta, lam), c₁/c₂ gives lam and c₁ gives delta, each in
terms of alpha. What is left is one equation in alpha, from the first cumulant not yet used.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, gammaln

from mcstudy._validation import check
from mcstudy.estimators._core.method import ProcessEstimate, ProcessMethod
from mcstudy.numerics.jit import Floats
from mcstudy.processes.autoregression import Autoregression
from mcstudy.protocols import Status

_ALPHAS = expit(np.linspace(-12, 12, 1201))
_ORDERS = np.arange(1, 4)


def _statistics(x: Floats, rho: float | None) -> tuple[Floats, Floats]:
    """rho and the residuals' three cumulants, and each observation's influence on them."""
    past = x[:-1] - x[:-1].mean()
    if not past.any():
        raise ValueError("the series is constant but for its last value")
    slope = past @ x[1:] / (past @ past) if rho is None else rho
    residuals = x[1:] - max(slope, 0) * x[:-1]
    centred = residuals - residuals.mean()
    second, third = np.mean(centred**2), np.mean(centred**3)
    on_rho = past * centred / np.mean(past**2) if rho is None else np.zeros(past.size)
    influence = [
        on_rho,
        centred - x[:-1].mean() * on_rho,
        centred**2 - second,
        centred**3 - third - 3 * second * centred,
    ]
    return np.array([slope, residuals.mean(), second, third]), np.array(influence)


def _model_root(
    x: Floats, family: type[Autoregression], params: Floats, rho_is_free: bool
) -> Floats:
    """A root of the statistics' covariance, from six cumulants of the fitted innovations.

    The sample's own would not do. A few large jumps carry them, so a sample that lacks those has
    both too large a lam and too small an error.
    """
    (rho, alpha, delta, lam), orders = params, np.arange(1, 7)
    logs = math.log(delta) + gammaln(orders - alpha) + (alpha - orders) * math.log(lam)
    logs += np.log(family._innovation_share(rho, orders))
    deviation, (k3, k4, k5, k6) = math.exp(logs[1] / 2), np.exp(logs - orders * logs[1] / 2)[2:]
    sizes = np.sqrt([1, k4 + 2, k6 + 9 * k4 + 9 * k3**2 + 6])  # of e, e² and e³ − 3e
    above = np.array([[0, k3, k4], [0, 0, k5 + 6 * k3], [0, 0, 0]]) / np.outer(sizes, sizes)
    values, vectors = np.linalg.eigh(np.eye(3) + above + above.T)
    root = np.zeros((4, 4))
    root[1:, 1:] = (deviation**_ORDERS * sizes)[:, None] * vectors * np.sqrt(np.abs(values))
    root[:2, 0] = rho_is_free * np.array([1, -x[:-1].mean()]) * deviation / x[:-1].std()
    return root / math.sqrt(x.size - 1)


@dataclass(frozen=True, kw_only=True)
class CLSMoments(ProcessMethod):
    """Conditional least squares (CLS), then moments: "cls_moments" and "cls_moments_published".

    For the process X[t] = rho · X[t−1] + ε[t], rho is the least-squares slope of X[t] on X[t−1].
    The other parameters match the residuals' first three cumulants to::

        κⱼ = delta · Γ(j − alpha) · lam^(alpha − j),   for TAR1 times 1 − rho^j

    If there is no root, the status is `no_solution`. Standard errors take six cumulants from the
    fitted model, so they assume that it is right.

    Parameters
    ----------
    scale : {"free", "paper"}
        "paper", the default of cls_moments_published, sets delta = alpha/Γ(1 − alpha), so the fit
        depends on the data's unit. It matches two cumulants; of two roots, the third cumulant
        chooses, and the message names both. Its errors come from the sample's four moments.

    References
    ----------
    Bhootna and Kumar (2021), "Tempered stable autoregressive models".

    Klimko and Nelson (1978), "On conditional least squares estimation for stochastic processes".

    Examples
    --------
    >>> import mcstudy
    >>> from mcstudy.processes import TemperedAR1
    >>> x = TemperedAR1(rho=0.6, alpha=0.5, delta=1, lam=1).rvs(2000, rng=1)
    >>> fit = mcstudy.fit(x, TemperedAR1, "cls_moments")
    >>> round(fit.params["rho"], 2), round(fit.params["alpha"], 2)
    (0.61, 0.5)
    """

    scale: str = "free"

    @property
    def revision(self) -> int:  # type: ignore[override]
        """The published variant has its own."""
        return {"free": 2, "paper": 1}[self.scale]

    @property
    def tied_parameters(self) -> int:
        return int(self.scale == "paper")  # delta follows from alpha

    def __post_init__(self) -> None:
        check.choice("scale", self.scale, ("free", "paper"))

    def check(self, family: type, fixed: Collection[str] | None = None) -> None:
        super().check(family, fixed)
        if self.scale == "paper" and "delta" in (fixed or ()):
            raise ValueError("the paper's scale ties delta to alpha, so delta cannot be fixed too")
        if isinstance(fixed, Mapping) and fixed.get("lam") == 0:
            raise ValueError("at lam = 0 there are no moments: use method='tail_index'")

    def _given(self, alpha: Any, c: Floats, fixed: Mapping[str, float]) -> tuple[Any, Any, Any]:
        """log delta and log lam at this alpha, and the error of the equation that is left."""
        log_lam = np.log(fixed.get("lam", (1 - alpha) * c[0] / c[1]))
        if self.scale == "free" and "delta" not in fixed:
            log_delta = math.log(c[0]) - gammaln(1 - alpha) + (1 - alpha) * log_lam
            if "lam" in fixed:
                return log_delta, log_lam, (1 - alpha) * c[0] / (c[1] * fixed["lam"]) - 1
            return log_delta, log_lam, 2 - alpha - (1 - alpha) * c[0] * c[2] / c[1] ** 2
        log_delta = np.log(fixed.get("delta", alpha / np.exp(gammaln(1 - alpha))))
        log_ratio = log_delta + gammaln(1 - alpha) - math.log(c[0])
        if "alpha" in fixed and "lam" not in fixed:
            log_lam = log_ratio / (1 - alpha)
        return log_delta, log_lam, log_ratio - (1 - alpha) * log_lam

    def _roots(self, c: Floats, fixed: Mapping[str, float]) -> tuple[list[float], bool]:
        """The roots, best first by the third cumulant; if there is none, the nearest miss."""
        if "alpha" in fixed:
            return [fixed["alpha"]], True
        errors = self._given(_ALPHAS, c, fixed)[2]
        roots = [
            brentq(lambda a: self._given(a, c, fixed)[2], _ALPHAS[i], _ALPHAS[i + 1], xtol=1e-15)
            for i in np.flatnonzero((errors[:-1] < 0) != (errors[1:] < 0))
        ]

        def third_cumulant_error(alpha: float) -> float:
            log_delta, log_lam, _ = self._given(alpha, c, fixed)
            return abs(math.exp(log_delta + gammaln(3 - alpha) + (alpha - 3) * log_lam) - c[2])

        nearest = [float(_ALPHAS[np.abs(errors).argmin()])]
        return sorted(roots, key=third_cumulant_error) or nearest, bool(roots)

    def solve(
        self, x: Floats, family: type[Autoregression], fixed: Mapping[str, float]
    ) -> ProcessEstimate:
        statistics, influence = _statistics(x, fixed.get("rho"))
        notes, status = [], Status.OK
        if statistics[0] < 0:
            notes, status = [f"rho is at 0: the slope is {statistics[0]:.3g}"], Status.BOUNDARY
            statistics[0] = 0.0
        if not (statistics[0] < 1 and statistics[1] > 0 and statistics[2] > 1e-24 * x.var()):
            raise ValueError(
                f"no stationary model with positive innovations fits: the slope is "
                f"{statistics[0]:.4g}, and the residuals have mean {statistics[1]:.4g} and "
                f"variance {statistics[2]:.4g}"
            )

        def cumulants(values: Floats) -> Floats:
            return values[1:] / family._innovation_share(values[0], _ORDERS)

        def at(values: Floats, alpha: float) -> Floats:
            """rho, alpha, delta, lam and the equation's error."""
            log_delta, log_lam, error = self._given(alpha, cumulants(values), fixed)
            return np.array([values[0], alpha, np.exp(log_delta), np.exp(log_lam), error])

        (alpha, *others), solved = self._roots(cumulants(statistics), fixed)
        params = at(statistics, alpha)[:4]
        params = np.array([fixed.get(k, v) for k, v in zip(family.domains, params, strict=True)])
        if not solved:
            message = "the moment equations have no root in 0 < alpha < 1: this is the nearest miss"
            return ProcessEstimate(params, np.full((4, 4), np.nan), Status.NO_SOLUTION, message)
        if others:
            listed = ", ".join(f"{other:.4g}" for other in others)
            notes.append(
                f"two roots: alpha = {alpha:.4g} fits the third cumulant better than {listed}"
            )

        # The delta method, with alpha following the root.
        steps = 1e-6 * np.array(
            [1 - statistics[0], statistics[1], statistics[2], statistics[2] ** 1.5]
        )
        slopes = np.array(
            [at(statistics + h, alpha) - at(statistics - h, alpha) for h in np.diag(steps)]
        )
        slopes = slopes.T / (2 * steps)
        if "alpha" not in fixed:
            h = 1e-5 * alpha * (1 - alpha)
            along = at(statistics, alpha + h) - at(statistics, alpha - h)
            slopes -= np.outer(along, slopes[4] / along[4])
        if self.scale == "paper":
            spread = (slopes[:4] @ influence).T / (x.size - 1)
            root = np.linalg.qr(spread, mode="r").T  # type: ignore[attr-defined]
        else:
            root = slopes[:4] @ _model_root(x, family, params, "rho" not in fixed)
        return ProcessEstimate(params, root, status, "; ".join(notes))
