"""The bilateral gamma law."""

from dataclasses import dataclass

from mcstudy.laws.two_sided import TwoSided
from mcstudy.laws.variance_gamma import VarianceGamma


@dataclass(frozen=True, kw_only=True)
class BilateralGamma(TwoSided, alphas=None, deltas=("delta_plus", "delta_minus")):
    """GTS at alpha± = 0: the difference of two gamma variables, moved to the mean mu."""

    delta_plus: float
    delta_minus: float
    lam_plus: float
    lam_minus: float
    mu: float

    _restrictions = (VarianceGamma,)
