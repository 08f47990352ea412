"""The classical tempered stable law, also known as KoBoL."""

from dataclasses import dataclass
from typing import ClassVar

from mcstudy.laws.domains import BELOW_TWO, POSITIVE, REAL
from mcstudy.laws.two_sided import TwoSided
from mcstudy.laws.two_sided_chart import TwoSidedChart


@dataclass(frozen=True, kw_only=True)
class CTS(TwoSided):
    """Mean mu and Lévy density delta± · exp(−lam±·|x|) / |x|^(1+alpha)."""

    alpha: float
    delta_plus: float
    delta_minus: float
    lam_plus: float
    lam_minus: float
    mu: float

    domains: ClassVar = {
        "alpha": BELOW_TWO,
        **dict.fromkeys(["delta_plus", "delta_minus", "lam_plus", "lam_minus"], POSITIVE),
        "mu": REAL,
    }
    _chart: ClassVar = TwoSidedChart(("alpha", "alpha"), ("delta_plus", "delta_minus"))
