"""The law of Carr, Geman, Madan and Yor."""

from dataclasses import dataclass

from mcstudy.laws.two_sided import TwoSided
from mcstudy.laws.variance_gamma import VarianceGamma


@dataclass(frozen=True, kw_only=True)
class CGMY(TwoSided, alphas=("alpha", "alpha"), deltas=("delta", "delta")):
    """GTS with one alpha and one delta: C = delta, G = lam_minus, M = lam_plus, Y = alpha."""

    alpha: float
    delta: float
    lam_plus: float
    lam_minus: float
    mu: float

    _restrictions = (VarianceGamma,)
