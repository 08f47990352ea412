"""Tempered stable laws and their rivals. `CTS` explains the idea, and `Law` has the methods.

- Two-sided: `CTS`, `GTS`, `CGMY`, `BilateralGamma`, `VarianceGamma`, `NTS`.
- One-sided: `TSS`, `CentredTSS`, `TARInnovation`.
- Tempered in other ways: `MTS`, `KR`, `RDTS`.
- Rivals: `Normal`, `StudentT`, `SkewT`, `NIG`, `GH`, `Stable`.
- Your own: `from_logpdf`, `from_cf`.

`FAMILIES` maps the names used in configs to these classes. `to_convention` and `from_convention`
translate the parameters of the papers named in `CONVENTIONS`.

In the source, start at `base.py`. A family has one file, and states a tempered stable exponent
(`tss.py`), a log density (`student_t.py`) or a characteristic function (`mts.py`). `two_sided.py`
is the base of GTS and its restrictions, `tempered.py` of MTS, KR and RDTS, and `hyperbolic.py` of
GH and NIG. The machinery is in `_core/`.
"""

from typing import TYPE_CHECKING

from mcstudy._lazy import lazy_exports
from mcstudy._listing import LAWS as _LAWS
from mcstudy.laws._core import first_use as _first_use
from mcstudy.laws.base import Law
from mcstudy.laws.conventions import CONVENTIONS, from_convention, to_convention
from mcstudy.numerics import helpers as _helpers

if TYPE_CHECKING:
    from mcstudy.laws.bilateral_gamma import BilateralGamma
    from mcstudy.laws.centred_tss import CentredTSS
    from mcstudy.laws.cgmy import CGMY
    from mcstudy.laws.cts import CTS
    from mcstudy.laws.families import FAMILIES
    from mcstudy.laws.gh import GH
    from mcstudy.laws.gts import GTS
    from mcstudy.laws.kr import KR
    from mcstudy.laws.mts import MTS
    from mcstudy.laws.nig import NIG
    from mcstudy.laws.normal import Normal
    from mcstudy.laws.nts import NTS
    from mcstudy.laws.rdts import RDTS
    from mcstudy.laws.skew_t import SkewT
    from mcstudy.laws.stable import Stable
    from mcstudy.laws.student_t import StudentT
    from mcstudy.laws.tar_innovation import TARInnovation
    from mcstudy.laws.tss import TSS
    from mcstudy.laws.user_family import from_cf, from_logpdf
    from mcstudy.laws.variance_gamma import VarianceGamma

_helpers.plan(_first_use.TASKS)

# Written out, because type checkers read no computed list.
__all__ = [
    "CGMY",
    "CONVENTIONS",
    "CTS",
    "FAMILIES",
    "GH",
    "GTS",
    "KR",
    "MTS",
    "NIG",
    "NTS",
    "RDTS",
    "TSS",
    "BilateralGamma",
    "CentredTSS",
    "Law",
    "Normal",
    "SkewT",
    "Stable",
    "StudentT",
    "TARInnovation",
    "VarianceGamma",
    "from_cf",
    "from_convention",
    "from_logpdf",
    "to_convention",
]

# A family loads on first use. What they all share writes `scipy.special.expit` in full, as SciPy
# then loads that part late too: its parts take as long to import as all the rest.
_HOMES = {entry.class_name: name for name, entry in _LAWS.items()}
_HOMES |= {"FAMILIES": "families", "from_cf": "user_family", "from_logpdf": "user_family"}

if not TYPE_CHECKING:  # or a type checker would accept any name
    __getattr__, __dir__ = lazy_exports(globals(), _HOMES)
