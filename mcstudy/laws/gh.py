"""The generalised hyperbolic law."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import kve

from mcstudy._validation import check
from mcstudy.laws._core.chart import Values
from mcstudy.laws._core.model import REAL
from mcstudy.laws.base import SubFamilies
from mcstudy.laws.hyperbolic import HyperbolicChart, HyperbolicLaw
from mcstudy.laws.nig import NIG
from mcstudy.laws.student_t import StudentT
from mcstudy.numerics import gig
from mcstudy.numerics.jit import Complexes, Floats


def _from_student(params: Values) -> Values:
    nu, delta = params["nu"], params["sigma"] * math.sqrt(params["nu"])
    alpha = 1e-12 * nu / delta
    return {"lam": -nu / 2, "alpha": alpha, "beta": 0.0, "delta": delta, "mu": params["mu"]}


@dataclass(frozen=True, kw_only=True)
class GH(HyperbolicLaw):
    """The generalised hyperbolic (GH) law.

    It is SciPy's `genhyperbolic(lam, alpha*delta, beta*delta, mu, delta)`. With K the modified
    Bessel function of the second kind, the density is proportional to::

        q^(lam − 1/2) · K_(lam − 1/2)(alpha·q) · exp(beta·(x − mu)),    q = √(delta² + (x − mu)²)

    Its limits include the normal law, the variance gamma (delta → 0, lam > 0) and the hyperbolic
    skew t (`alpha → |beta|`, lam < 0), which at beta = 0 is Student's t with nu = −2·lam. The
    variance gamma limit has a cusp for lam ≤ 1, and a pole for lam ≤ 1/2.

    Parameters
    ----------
    lam : float
        The order, any real number: −1/2 is `NIG`, and 1 the hyperbolic law.
    alpha : float
        The steepness, positive: the tails fall at the rates alpha ∓ beta.
    beta : float
        The asymmetry, in (−alpha, alpha).
    delta : float
        The scale, positive.
    mu : float
        The location.

    References
    ----------
    Barndorff-Nielsen (1977), Exponentially decreasing distributions for the logarithm of particle
    size, Proceedings of the Royal Society A 353.

    Examples
    --------
    >>> from mcstudy.laws import GH
    >>> round(GH(lam=-0.5, alpha=5, beta=3, delta=2, mu=0).mean(), 12)
    1.5
    """

    lam: float
    alpha: float
    beta: float
    delta: float
    mu: float

    domains: ClassVar = {"lam": REAL, **NIG.domains}
    _chart: ClassVar = HyperbolicChart()

    @classmethod
    def _sub_families(cls, fixed: Collection[str]) -> SubFamilies:
        inner: SubFamilies = {} if "lam" in fixed else {NIG: lambda params: {"lam": -0.5, **params}}
        return {**inner, StudentT: _from_student} if set(fixed) <= {"mu"} else inner

    @classmethod
    def _logpdf(cls, x: Floats, /, **params: Floats | float) -> Floats:
        return gig.log_density(x, **params)

    @classmethod
    def _drift(cls, **params: float) -> float | None:
        return params["mu"]

    def _cf(self, t: Floats) -> Complexes:
        gamma = self._gamma
        exponent, root = self._nig_exponent(t)
        with np.errstate(all="ignore"):
            ratio = np.log(kve(self.lam, self.delta * root) / kve(self.lam, self.delta * gamma))
            values = np.where(t == 0, 1, np.exp(exponent + ratio - self.lam * np.log(root / gamma)))
        if (overflowed := ~np.isfinite(ratio) & (t != 0)).any():
            values[overflowed] = super()._cf(t[overflowed])
        return values

    def cumulant(self, k: int) -> float:
        k = check.whole("the order", k, 1)
        clock = gig.clock_cumulants(self.lam, self.delta, self._gamma, k)
        return gig.mixture_cumulant(clock, self.beta) + (self.mu if k == 1 else 0)
