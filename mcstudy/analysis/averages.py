"""Averages along the last axis, that of the replications, each with its Monte Carlo error.

Each takes values and a mask of those that count. No error assumes a normal law.
"""

from __future__ import annotations

import numpy as np

from mcstudy.analysis.levels import Z95

_RUN = 128  # values that are added up before they join a series' total
_TIED = 1e-9  # relative: points of a lattice may be rounded differently
BEYOND = 10  # the values beyond a quantile without which its error cannot be told

Figure = tuple[np.ndarray, np.ndarray]  # a value and its Monte Carlo error, for each series


def total(x: np.ndarray, where: np.ndarray) -> np.ndarray:
    """The sum along the last axis, rounded alike whatever the shape and the layout of `x`.

    NumPy's own order of addition depends on both. Here, runs of a fixed length are summed, and
    then added one by one, so values that are left out at the end change no bit.
    """
    *shape, length = np.broadcast_shapes(x.shape, where.shape)
    if not where.any():
        return np.zeros(shape)
    runs = max(-(-length // _RUN), 1)
    padded = np.zeros((*shape, runs * _RUN))
    np.copyto(padded[..., :length], x, where=True if where.all() else where)
    sums: np.ndarray = padded.reshape(*shape, runs, _RUN).sum(axis=-1).cumsum(axis=-1)
    return sums[..., -1]


def size(where: np.ndarray) -> np.ndarray:
    """Of each series. By bytes, as NumPy is slow to count along an axis."""
    return np.asarray(np.bitwise_count(np.packbits(where, axis=-1)).sum(axis=-1, dtype=np.int64))


def centre(x: np.ndarray, where: np.ndarray) -> np.ndarray:
    """The mean alone, which keeps its axis."""
    return np.asarray(total(x, where) / size(where))[..., None]


def mean(x: np.ndarray, where: np.ndarray) -> Figure:
    count = size(where)
    value = np.asarray(total(x, where) / count)
    variance = total((x - value[..., None]) ** 2, where) / np.maximum(count - 1, 0)
    return value, np.sqrt(variance) / np.sqrt(count)


def root_mean(squares: np.ndarray, where: np.ndarray) -> Figure:
    value, mcse = mean(squares, where)
    root = np.sqrt(value)
    return root, np.where(mcse == 0, 0.0, mcse / (2 * root))  # delta method


def share(hits: np.ndarray, where: np.ndarray) -> Figure:
    count = size(where)
    value = size((hits > 0) & where) / count
    return value, np.sqrt(value * (1 - value) / count)


def squared_deviations(x: np.ndarray, where: np.ndarray) -> np.ndarray:
    """Scaled so that their mean is the sample variance."""
    count = size(where)[..., None]
    return np.asarray((x - centre(x, where)) ** 2 * (count / np.maximum(count - 1, 0)))


def variances(deviations: np.ndarray, where: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From `squared_deviations`: the variance, and that without each replication in turn."""
    count, variance = size(where)[..., None], centre(deviations, where)
    rest = np.maximum((count - 1) * variance - deviations, 0)
    return variance, rest / np.where(count > 2, count - 2, np.nan)


def pseudo_values(figure: np.ndarray, without_each: np.ndarray, where: np.ndarray) -> np.ndarray:
    """Tukey's, centred on the figure. The error of their mean is the jackknife's."""
    return figure + (size(where)[..., None] - 1) * (centre(without_each, where) - without_each)


def spread(deviations: np.ndarray, where: np.ndarray) -> Figure:
    """The standard deviation, from `squared_deviations`, with the jackknife's error."""
    value, without_each = map(np.sqrt, variances(deviations, where))
    return value[..., 0], mean(pseudo_values(value, without_each, where), where)[1]


def median(x: np.ndarray, where: np.ndarray) -> Figure:
    return _from_order_statistics(x, where, 0.5)


def quantile(x: np.ndarray, where: np.ndarray, probability: float) -> Figure:
    """Its error is NaN where the values say too little of the law beyond it."""
    value, mcse = _from_order_statistics(x, where, probability)
    return value, np.where(size(where) < enough_for(probability), np.nan, mcse)


def enough_for(probability: float) -> float:
    """The number of values that give its quantile an error."""
    return float(np.ceil(BEYOND / min(probability, 1 - probability) * (1 - _TIED)))


def _from_order_statistics(x: np.ndarray, where: np.ndarray, p: float) -> Figure:
    """A quantile, with the error that makes ±1.96 errors the distribution-free 95% interval.

    That interval lies between two order statistics. Where the quantile is a tied value, as on a
    lattice, the interval is lopsided, and the error must reach its farther end.
    """
    *shape, length = np.broadcast_shapes(x.shape, where.shape)
    ordered = np.full((*shape, length + 1), np.nan)  # NaN sorts last
    np.add(x, 0.0, out=ordered[..., :-1], where=where)  # -0 and 0 would sort in any order
    ordered.sort()
    count = np.broadcast_to(size(where), shape)
    last, scale = np.maximum(count - 1, 0), np.sqrt(p * (1 - p)) / np.sqrt(count)

    def at(places: np.ndarray) -> np.ndarray:
        """The order statistics. The first axis of `places` holds several for each series."""
        inside = np.clip(places, 0, last).astype(np.intp)
        return np.take_along_axis(ordered[None], inside[..., None], -1)[..., 0]

    half = np.minimum(Z95 * scale, min(p, 1 - p))
    places = last * (p + np.multiply.outer([-1, 0, 1], half))
    below = np.floor(places)
    a, b, t = at(below), at(below + 1), places - below
    quantiles = np.where(t < 0.5, a + (b - a) * t, b - (b - a) * (1 - t))
    low, value, high = np.where((count < 2) | np.isnan(at(last[None])), np.nan, quantiles)
    mcse = scale * (high - low) / (2 * half)
    middle = at(np.add.outer([-1, 0, 1], below[1]))
    tied = (np.diff(middle, axis=0) <= _TIED * np.abs(value)).any(axis=0) & (count > 2)
    reach = np.maximum(value - a[0], b[2] - value) * (1 + _TIED)
    return np.where(count == 1, ordered[..., 0], value), np.where(tied, reach / Z95, mcse)
