"""Fisher's randomisation test of paired differences, from a summary of a fixed size.

If two estimators are alike, each replication's difference of their losses is as likely to have the
other sign, whatever the errors' law. The p-value is the share of all choices of signs whose sum is
as far from 0 as the real one. The largest differences are flipped exactly, and the sum of the rest
is taken as normal, whose tails are no lighter. So one wild fit can never decide a comparison.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_KEPT = 32  # differences, which is enough for any p-value down to 1e-9
_STEPS = 64  # of the grid to which they are rounded, up to the largest


class Differences(NamedTuple):
    """The summary. Its arrays may have leading axes, for many tests."""

    total: np.ndarray
    largest: np.ndarray  # absolute values, along one more axis
    rest: np.ndarray  # the sum of the squares of the others
    smallest: np.ndarray  # absolute value above 0; infinite if there is none

    def at(self, *index: int) -> Differences:
        return Differences(*(x[index] for x in self))

    @property
    def spread(self) -> float:
        """The standard deviation of the total, over all choices of signs."""
        return math.sqrt((self.largest**2).sum() + self.rest)


def summarized(differences: np.ndarray) -> Differences:
    """Along the last axis."""
    sizes = np.abs(differences)
    smallest = sizes.min(axis=-1, where=sizes > 0, initial=np.inf)
    return Differences(differences.sum(axis=-1), *_split(sizes), smallest)


def joined(parts: Sequence[Differences]) -> Differences:
    """Of independent cases."""
    total, largest, rest, smallest = zip(*parts, strict=True)
    kept, dropped = _split(np.concatenate(largest))
    return Differences(np.sum(total), kept, np.sum(rest) + dropped, np.min(smallest))


def _split(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    others = max(sizes.shape[-1] - _KEPT, 0)
    if others:
        sizes = np.partition(sizes, others, axis=-1)
    return sizes[..., others:].copy(), (sizes[..., :others] ** 2).sum(axis=-1)


def significant(differences: Differences, risk: float) -> bool:
    """Whether the total is above 0, with a p-value below the risk."""
    # If the k largest alone can reach the total, the p-value is at least 2^-k: a quick bound.
    reached = np.sort(differences.largest)[::-1].cumsum() >= differences.total
    if differences.total <= 0 or (reached.any() and 0.5 ** (reached.argmax() + 1) >= risk):
        return False
    return pvalue(differences) < risk


def pvalue(differences: Differences) -> float:
    """Two-sided."""
    from scipy.special import ndtr

    total, largest, rest, smallest = differences
    # On a lattice, the sums next to the real one are two of the smallest differences away.
    reach = abs(total) - (smallest if np.isfinite(smallest) else 0.0)
    if not reach > 0:
        return 1.0
    step = largest.max(initial=0.0) / _STEPS or 1.0
    sizes = np.rint(largest / step).astype(int)
    chances = np.zeros(sizes.sum() + 1)  # of each sum of those that get a plus
    chances[0] = 1.0
    for size in sizes[sizes > 0]:
        chances[size:] += chances[:-size].copy()
        chances /= 2
    sums = (2 * np.arange(chances.size) - sizes.sum()) * step
    noise = math.sqrt(rest + ((largest - sizes * step) ** 2).sum())
    with np.errstate(all="ignore"):
        beyond = ndtr((sums - reach) / noise) if noise else sums >= reach
    return min(2 * float((chances * beyond).sum()), 1.0)
