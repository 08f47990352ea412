"""The error of a mean over days that are not independent."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chdtrc
from scipy.stats import rankdata

from mcstudy.numerics.jit import Floats

_LAGS, _SIZE = 10, 0.005  # of each of the two tests of independence


def variance_of_mean(x: Floats, block: int) -> float:
    """As a circular bootstrap of blocks of this length would find it, which is Bartlett's kernel.

    The divisor allows for the estimated mean, so that it is unbiased for independent values.
    """
    centred = x - x.mean()
    sums = np.convolve(np.r_[centred, centred[: block - 1]], np.ones(block), "valid")
    return float(np.mean(sums**2) / (block * (x.size - block)))


def block_length(x: Floats) -> int:
    """1, unless Ljung and Box's test finds memory in the values or in their sizes.

    The test is of ranks, whose law no heavy tail disturbs. The blocks are longer than the rules
    for a least squared error ask, since volatility fades slowly and a short block flatters.
    """
    n, lags = x.size, np.arange(1, _LAGS + 1)
    steps = np.diff(x)
    if n < 5 * _LAGS or steps.min() >= 0 or steps.max() <= 0:  # sorted values have no time
        return 1
    for series in (x, np.abs(x - np.median(x))):
        ranks = rankdata(series) - (n + 1) / 2
        if ranks.any():
            correlations = np.array([ranks[k:] @ ranks[:-k] for k in lags]) / (ranks @ ranks)
            if chdtrc(_LAGS, n * (n + 2) * np.sum(correlations**2 / (n - lags))) < _SIZE:
                return min(round(4 * math.sqrt(n)), n // 5)
    return 1
