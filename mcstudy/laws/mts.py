"""The modified tempered stable law."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mcstudy.laws.tempered import MatchedChart, TemperedLaw
from mcstudy.numerics.formula import Scalar, log_gamma
from mcstudy.numerics.jit import Complexes, Floats
from mcstudy.numerics.stieltjes import stieltjes_exponent


@dataclass(frozen=True, kw_only=True)
class MTS(TemperedLaw):
    """The modified tempered stable (MTS) law of Kim, Rachev, Chung and Bianchi.

    It is like `CGMY`, but tempered by K, the modified Bessel function of the second kind. The
    expected number of jumps of size x (the Lévy density) takes lam_plus for x > 0, and lam_minus
    for x < 0::

        delta · (lam/|x|)^v · K_v(lam·|x|),    v = (alpha + 1)/2

    Parameters
    ----------
    alpha : float
        The stability index, in (0, 2).
    delta : float
        The jumps' intensity, positive.
    lam_plus, lam_minus : float
        The tails' exponential rates, positive.
    mu : float
        The mean.

    References
    ----------
    Rachev, Kim, Bianchi and Fabozzi (2011), Financial Models with Lévy Processes and Volatility
    Clustering.

    Examples
    --------
    >>> from mcstudy.laws import MTS
    >>> law = MTS(alpha=1, delta=1, lam_plus=1, lam_minus=1, mu=0)
    >>> round(law.var(), 6)  # π
    3.141593
    """

    alpha: float
    delta: float
    lam_plus: float
    lam_minus: float
    mu: float

    @staticmethod
    def _log_moment(k: int, *shape: Scalar) -> Scalar:
        (alpha,) = shape
        gammas = math.lgamma((k + 1) / 2) + log_gamma((k - alpha) / 2)
        return (k - (alpha + 3) / 2) * math.log(2) + gammas

    @staticmethod
    def _side_exponent(z: Complexes, *shape: float) -> Complexes:
        (alpha,) = shape
        factor = math.sqrt(math.pi) / (2 ** ((alpha + 1) / 2) * math.gamma(1 + alpha / 2))

        # K_v(x) / x^v is a mixture of exp(−x/s), which gives w = s^(1−alpha) (1 − s²)^(alpha/2).
        def weight(log_s: Floats, log_rest: Floats) -> Floats:
            log_gap = log_rest + np.log1p(np.exp(log_s))
            return np.exp((2 - alpha) * log_s + log_rest + alpha / 2 * log_gap)

        return factor * stieltjes_exponent(z, weight, 2 - alpha)

    _chart: ClassVar = MatchedChart(_log_moment)
