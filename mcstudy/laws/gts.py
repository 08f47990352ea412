"""The generalised tempered stable law."""

from dataclasses import dataclass

from mcstudy.laws.cts import CTS
from mcstudy.laws.two_sided import TwoSided


@dataclass(frozen=True, kw_only=True)
class GTS(TwoSided, alphas=("alpha_plus", "alpha_minus"), deltas=("delta_plus", "delta_minus")):
    """Mean mu and Lévy density delta± · exp(−lam±·|x|) / |x|^(1+alpha±)."""

    alpha_plus: float
    alpha_minus: float
    delta_plus: float
    delta_minus: float
    lam_plus: float
    lam_minus: float
    mu: float

    _restrictions = (CTS,)
