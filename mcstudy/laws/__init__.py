"""Tempered stable laws and their baselines, one family a file.

Start at `base.py`, the interface that all share, and then `tss.py`, the shortest whole family.
`two_sided.py` is the base of GTS and its restrictions, and `conventions.py` converts to the papers'
parameters. The machinery is in `_core/`.
"""

from mcstudy.laws.base import Law
from mcstudy.laws.bilateral_gamma import BilateralGamma
from mcstudy.laws.centred_tss import CentredTSS
from mcstudy.laws.cgmy import CGMY
from mcstudy.laws.conventions import CONVENTIONS, from_convention, to_convention
from mcstudy.laws.cts import CTS
from mcstudy.laws.gts import GTS
from mcstudy.laws.normal import Normal
from mcstudy.laws.nts import NTS
from mcstudy.laws.stable import Stable
from mcstudy.laws.tar_innovation import TARInnovation
from mcstudy.laws.tss import TSS
from mcstudy.laws.variance_gamma import VarianceGamma

FAMILIES: dict[str, type[Law]] = {
    "tss": TSS,
    "centred_tss": CentredTSS,
    "cts": CTS,
    "cgmy": CGMY,
    "gts": GTS,
    "bilateral_gamma": BilateralGamma,
    "variance_gamma": VarianceGamma,
    "nts": NTS,
    "tar_innovation": TARInnovation,
    "stable": Stable,
    "normal": Normal,
}

__all__ = [
    "CGMY",
    "CONVENTIONS",
    "CTS",
    "FAMILIES",
    "GTS",
    "NTS",
    "TSS",
    "BilateralGamma",
    "CentredTSS",
    "Law",
    "Normal",
    "Stable",
    "TARInnovation",
    "VarianceGamma",
    "from_convention",
    "to_convention",
]
