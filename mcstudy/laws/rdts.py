"""The rapidly decreasing tempered stable law."""

import math
from dataclasses import dataclass
from typing import ClassVar

from mcstudy.laws.tempered import MatchedChart, TemperedLaw
from mcstudy.numerics.formula import Scalar, log_gamma
from mcstudy.numerics.gaussian_tempering import gaussian_exponent
from mcstudy.numerics.jit import Complexes


@dataclass(frozen=True, kw_only=True)
class RDTS(TemperedLaw):
    """The rapidly decreasing tempered stable (RDTS) law of Kim, Rachev, Bianchi and Fabozzi.

    It is like `CGMY`, but tempered so strongly that E[exp(sX)] is finite for all s. The expected
    number of jumps of size x (the Lévy density) takes lam_plus for x > 0, and lam_minus for x < 0::

        delta · exp(−lam²·x²/2) / |x|^(1+alpha)

    Parameters
    ----------
    alpha : float
        The stability index, in (0, 2).
    delta : float
        The jumps' intensity, positive.
    lam_plus, lam_minus : float
        The tempering of each side, positive.
    mu : float
        The mean.

    References
    ----------
    Rachev, Kim, Bianchi and Fabozzi (2011), Financial Models with Lévy Processes and Volatility
    Clustering.

    Examples
    --------
    >>> from mcstudy.laws import RDTS
    >>> law = RDTS(alpha=1, delta=1, lam_plus=1, lam_minus=1, mu=0)
    >>> round(law.var(), 6)  # √(2π)
    2.506628
    """

    alpha: float
    delta: float
    lam_plus: float
    lam_minus: float
    mu: float

    _analytic_off_axis: ClassVar[bool] = False  # the exponent grows as exp(−t²/2)

    @staticmethod
    def _log_moment(k: int, *shape: Scalar) -> Scalar:
        half = (k - shape[0]) / 2
        return (half - 1) * math.log(2) + log_gamma(half)

    @staticmethod
    def _side_exponent(z: Complexes, *shape: float) -> Complexes:
        return gaussian_exponent(z, *shape)

    @classmethod
    def _strip(cls, **params: float) -> tuple[float, float]:
        return -math.inf, math.inf

    _chart: ClassVar = MatchedChart(_log_moment)
