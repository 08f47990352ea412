"""The stability index of an untempered autoregression, from its innovations' upper tail.

P(ε > x) ≈ share · delta · x^(−alpha) / alpha, so log rank is linear in log x. Ranks are
shifted by 1/2, and the slope's error is alpha·√(2/k) (Gabaix and Ibragimov 2011).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mcstudy._validation import check
from mcstudy.estimators._core.method import ProcessEstimate, ProcessMethod
from mcstudy.numerics.jit import Floats
from mcstudy.processes.autoregression import Autoregression
from mcstudy.protocols import Status

_FEWEST = 5


@dataclass(frozen=True, kw_only=True)
class TailIndex(ProcessMethod):
    """Tail-index regression, for a process without tempering (lam = 0): the method "tail_index".

    rho is the least ratio X[t]/X[t−1], which converges faster than √n and gets no standard error.
    Least squares on the k largest innovations ε then gives alpha, with the error alpha·√(2/k)::

        log(rank − 1/2) = constant − alpha · log ε

    The constant gives delta. If alpha comes out at 1 or more, the status is `no_solution`.

    Parameters
    ----------
    tail : float, default 0.05
        The share of the innovations to use, in (0, 1]. It must leave five or more.
    threshold : float, optional
        Use those above this positive value instead.

    References
    ----------
    Bhootna and Kumar (2021), "Tempered stable autoregressive models".

    Gabaix and Ibragimov (2011), "Rank − 1/2: a simple way to improve the OLS estimation of tail
    exponents".

    Examples
    --------
    >>> import mcstudy
    >>> from mcstudy.processes import TemperedAR1
    >>> x = TemperedAR1(rho=0.6, alpha=0.5, delta=1, lam=0).rvs(2000, rng=1)
    >>> fit = mcstudy.fit(x, TemperedAR1, "tail_index", tail=0.1)
    >>> round(fit.params["rho"], 2), round(fit.params["alpha"], 2)
    (0.6, 0.5)
    """

    tail: float = 0.05
    threshold: float | None = None

    def __post_init__(self) -> None:
        check.positive("tail", self.tail)
        if self.tail > 1:
            raise ValueError(f"tail is a share of the sample, at most 1, not {self.tail!r}")
        if self.threshold is not None:
            check.positive("threshold", self.threshold)

    def _held(self, fixed: Mapping[str, float]) -> Mapping[str, float]:
        if fixed.get("lam", 0) != 0:
            raise ValueError("tail_index is for lam = 0; with tempering use method='cls_moments'")
        return {**fixed, "lam": 0.0}

    def solve(
        self, x: Floats, family: type[Autoregression], fixed: Mapping[str, float]
    ) -> ProcessEstimate:
        # Innovations are positive, so no ratio is below rho, and after a spike one is all but rho.
        rho = fixed.get("rho", float((x[1:] / x[:-1]).min()))
        if rho >= 1:
            raise ValueError("the series never falls, so no stationary model fits it")
        innovations = np.sort(x[1:] - rho * x[:-1])[::-1]
        if self.threshold is None:
            top = innovations[: round(self.tail * innovations.size)]
        else:
            top = innovations[innovations > self.threshold]
        if top.size < _FEWEST or not 0 < top[-1] < top[0]:
            raise ValueError(
                f"the tail needs {_FEWEST} positive innovations that are not all equal, and "
                f"holds {top.size} values: change tail or threshold"
            )
        sizes, ranks = np.log(top), np.log((np.arange(top.size) + 0.5) / innovations.size)
        slope = -float(np.polyfit(sizes - sizes.mean(), ranks, 1)[0])
        alpha = fixed.get("alpha", min(slope, 1 - 1e-6))

        def log_delta(index: float) -> float:
            share = family._innovation_share(rho, index)
            return math.log(index / share) + ranks.mean() + index * sizes.mean()

        delta = fixed.get("delta", math.exp(log_delta(alpha)))
        params = np.array([rho, alpha, delta, 0.0])
        if "alpha" not in fixed and slope >= 1:
            message = f"the tail's slope is {slope:.3g}, and no positive stable law has 1 or more"
            return ProcessEstimate(params, np.full((4, 2), np.nan), Status.NO_SOLUTION, message)

        # The line's level has variance 2/k, and covariance −alpha/k with its slope.
        on_alpha = np.array([0.0 if "alpha" in fixed else alpha * math.sqrt(2), 0.0])
        by_alpha = (log_delta(alpha * (1 + 1e-6)) - log_delta(alpha * (1 - 1e-6))) / (2e-6 * alpha)
        on_delta = delta * (by_alpha * on_alpha + np.sqrt([0.5, 1.5]) * [-1, 1])
        if "delta" in fixed:
            on_delta = np.zeros(2)
        on_rho = np.full(2, 0.0 if "rho" in fixed else np.nan)
        root = np.array([on_rho, on_alpha, on_delta, [0, 0]])
        message = (
            "" if "rho" in fixed else "rho converges faster than √n, and has no standard error"
        )
        return ProcessEstimate(params, root / math.sqrt(top.size), Status.OK, message)
