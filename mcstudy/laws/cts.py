"""The classical tempered stable law, also known as KoBoL."""

from dataclasses import dataclass

from mcstudy.laws.bilateral_gamma import BilateralGamma
from mcstudy.laws.cgmy import CGMY
from mcstudy.laws.two_sided import TwoSided


@dataclass(frozen=True, kw_only=True)
class CTS(TwoSided, alphas=("alpha", "alpha"), deltas=("delta_plus", "delta_minus")):
    """Mean mu and Lévy density delta± · exp(−lam±·|x|) / |x|^(1+alpha)."""

    alpha: float
    delta_plus: float
    delta_minus: float
    lam_plus: float
    lam_minus: float
    mu: float

    _restrictions = (BilateralGamma, CGMY)
