"""The variance gamma law."""

from dataclasses import dataclass

from mcstudy.laws.two_sided import TwoSided


@dataclass(frozen=True, kw_only=True)
class VarianceGamma(TwoSided, alphas=None, deltas=("delta", "delta")):
    """The bilateral gamma law with one shape delta, and the mean mu."""

    delta: float
    lam_plus: float
    lam_minus: float
    mu: float
