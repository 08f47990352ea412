"""The Kim–Rachev tempered stable law."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mcstudy.laws._core.model import POSITIVE, REAL, Interval
from mcstudy.laws.tempered import INDEX, Jumps, KRChart, TemperedLaw
from mcstudy.numerics.formula import Scalar, log, log_gamma
from mcstudy.numerics.jit import Complexes, Floats
from mcstudy.numerics.stieltjes import power_mixture, stieltjes_exponent


@dataclass(frozen=True, kw_only=True)
class KR(TemperedLaw):
    """The Kim–Rachev (KR) tempered stable law: the jumps of `CTS`, mixed over their tempering.

    The expected number of jumps of size x (the Lévy density) takes the `_plus` parameters for
    x > 0, and the `_minus` ones for x < 0::

        k · r^(−p) / |x|^(1+alpha) · ∫ exp(−|x|/s) · s^(alpha+p−1) ds    over 0 < s < r

    As p grows with k/p held, the law tends to CTS with lam = 1/r. Data say little of p.

    Parameters
    ----------
    alpha : float
        The stability index, in (0, 2).
    k_plus, k_minus : float
        The jumps' intensities, positive.
    r_plus, r_minus : float
        The reciprocals of the tails' exponential rates, positive.
    p_plus, p_minus : float
        The mixtures' powers, above −alpha.
    mu : float
        The mean.

    References
    ----------
    Rachev, Kim, Bianchi and Fabozzi (2011), Financial Models with Lévy Processes and Volatility
    Clustering.

    Examples
    --------
    >>> from mcstudy.laws import KR
    >>> law = KR(alpha=1, k_plus=1, k_minus=1, r_plus=1, r_minus=1, p_plus=2, p_minus=2, mu=0)
    >>> round(law.var(), 6)
    0.5
    """

    alpha: float
    k_plus: float
    k_minus: float
    r_plus: float
    r_minus: float
    p_plus: float
    p_minus: float
    mu: float

    domains: ClassVar = {
        "alpha": INDEX,
        **dict.fromkeys(("k_plus", "k_minus", "r_plus", "r_minus"), POSITIVE),
        **dict.fromkeys(("p_plus", "p_minus"), Interval(-2, math.inf)),
        "mu": REAL,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("p_plus", "p_minus"):
            if (p := getattr(self, name)) <= -self.alpha:
                raise ValueError(f"KR: {name} must exceed -alpha = {-self.alpha!r}, not {p!r}")

    @classmethod
    def _sides(cls, params: dict[str, float]) -> list[Jumps]:
        return [
            Jumps(params["k_plus"], params["r_plus"], (params["alpha"], params["p_plus"])),
            Jumps(params["k_minus"], -params["r_minus"], (params["alpha"], params["p_minus"])),
        ]

    def _stretched(self, a: float) -> dict[str, float]:
        return {"r_plus": a * self.r_plus, "r_minus": a * self.r_minus}

    @staticmethod
    def _log_moment(k: int, *shape: Scalar) -> Scalar:
        alpha, p = shape
        return log_gamma(k - alpha) - log(p + k)

    @staticmethod
    def _side_exponent(z: Complexes, *shape: float) -> Complexes:
        alpha, p = shape

        def weight(log_s: Floats, log_rest: Floats) -> Floats:
            return np.exp((2 - alpha) * log_s + log_rest) * power_mixture(log_s, log_rest, alpha, p)

        return stieltjes_exponent(z, weight, 2 - alpha, 1 / max(p, 1)) / math.gamma(1 + alpha)

    _chart: ClassVar = KRChart(_log_moment)
