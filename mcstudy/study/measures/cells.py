"""The measures of cells whose fits are NumPy arrays, and which of those fits count."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mcstudy.protocols import Status
from mcstudy.study.errors import unknown
from mcstudy.study.measures import formulas
from mcstudy.study.results import CONVERGED, FLAGS

COUNTS = {
    "finite": "every finite estimate counts",
    "converged": "only fits that are ok or on a boundary count",
    "common": "only replications count in which every estimator converged",
}
_OF_FITS = ("estimator", "replication")
_OF_ESTIMATES = ("estimator", "parameter", "replication")
# What the measures rest on, with its axes in a cell, in the order of reading. The status is read
# first and written last: a fit that it calls done is all there.
INPUTS = {
    "status": _OF_FITS,
    "estimate": _OF_ESTIMATES,
    "stderr": _OF_ESTIMATES,
    "lower": _OF_ESTIMATES,
    "upper": _OF_ESTIMATES,
    "seconds": _OF_FITS,
    "truth": ("parameter",),
    "cramer_rao": ("parameter",),
}
TALLIES = ("runtime", "valid", "boundary_rate", "failure_rate", "completed")
_BLOCK_VALUES = 2**20  # of one variable, unless a single cell has more
_AT_ONCE = 2**15  # values of a temporary array: a few of them fit in the processor's cache


def measure(fits: Mapping[str, np.ndarray], count: str) -> dict[str, np.ndarray]:
    """Every summary of a store, with axes (..., estimator, parameter), or (..., estimator).

    `fits` holds `INPUTS`, each with the same leading axes of cells. No bit of a figure depends
    on the other cells, on the layout in memory, or on pending replications at the end.
    """
    figures = measure_aligned(aligned(fits), count)
    return figures | {name: figures[name][..., 0] for name in TALLIES}


def aligned(fits: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The inputs, each with an axis for estimator, parameter and replication."""
    return {
        name: fits[name][..., *(slice(None) if dim in dims else None for dim in _OF_ESTIMATES)]
        for name, dims in INPUTS.items()
    }


def measure_aligned(fits: Mapping[str, np.ndarray], count: str) -> dict[str, np.ndarray]:
    """As `measure`, for inputs that all broadcast to (..., estimator, parameter, replication).

    So the truth may vary by replication. Every result has an axis of parameters.
    """
    status = fits["status"]
    counted = np.isfinite(fits["estimate"]) & which_count(status, count)
    done = status != FLAGS[Status.PENDING]
    completed = done.sum(axis=-1)
    seconds, timed = np.broadcast_arrays(fits["seconds"], done & ~np.isnan(fits["seconds"]))
    with np.errstate(all="ignore"):  # overflow shows as inf, and 0/0 as NaN
        return _accuracy(fits, counted) | {
            "runtime": formulas.total(seconds, timed) / timed.sum(axis=-1),
            "valid": whole(counted).sum(axis=-1),
            "boundary_rate": (status == FLAGS[Status.BOUNDARY]).sum(axis=-1) / completed,
            "failure_rate": (done & ~_converged(status)).sum(axis=-1) / completed,
            "completed": completed,
        }


def blocks(shape: Sequence[int], values: int) -> Iterator[tuple[slice, ...]]:
    """Cut a grid of cells with so many values each into blocks of a bounded size, in C order."""
    room, cuts = max(_BLOCK_VALUES // max(values, 1), 1), []
    for size in reversed([max(size, 1) for size in shape]):
        step = min(size, room)
        cuts.append([slice(start, start + step) for start in range(0, size, step)])
        room //= step
    return itertools.product(*reversed(cuts))


def which_count(status: np.ndarray, count: str) -> np.ndarray:
    """The fits that `count` admits, with axes (..., estimator, parameter, replication)."""
    if count not in COUNTS:
        raise unknown("count", count, COUNTS)
    pending: np.ndarray = status == FLAGS[Status.PENDING]
    if count == "finite":
        return ~pending
    counted = _converged(status)
    if count == "common":  # an estimator that was not run here holds up no other
        counted &= (counted | pending.all(axis=-1, keepdims=True)).all(axis=-3, keepdims=True)
    return counted


def whole(finite: np.ndarray) -> np.ndarray:
    """Which fits have all their estimates. The axis of parameters is left with length 1."""
    # An estimator is not blamed for parameters that it never estimates.
    unused = ~finite.any(axis=-1, keepdims=True)
    complete = (finite | unused).all(axis=-2, keepdims=True)
    return np.asarray(complete & finite.any(axis=-2, keepdims=True))


def _converged(status: np.ndarray) -> np.ndarray:
    return np.asarray(np.logical_or.reduce([status == flag for flag in CONVERGED]))


def _accuracy(fits: Mapping[str, np.ndarray], counted: np.ndarray) -> dict[str, np.ndarray]:
    names = ("estimate", "truth", "stderr", "lower", "upper")
    counted, estimate, *others = np.broadcast_arrays(counted, *(fits[x] for x in names))
    *shape, length = counted.shape
    bound = np.broadcast_to(fits["cramer_rao"][..., 0], shape)
    size, step = math.prod(shape), max(_AT_ONCE // max(length, 1), 1)
    parts = []
    for start in range(0, max(size, 1), step):
        rows = np.unravel_index(np.arange(start, min(start + step, size)), shape)
        first = (*rows[:-2], np.zeros_like(rows[-2]), rows[-1])
        own, reference = (
            np.where(counted[at], _rows(estimate, at), np.nan) for at in (rows, first)
        )
        truth, stderr, lower, upper = (_rows(x, rows) for x in others)
        parts.append(
            formulas.accuracy(own, truth, stderr, lower, upper, reference, _rows(bound, rows))
        )
    return {name: np.concatenate([x[name] for x in parts]).reshape(shape) for name in parts[0]}


def _rows(x: np.ndarray, rows: tuple[np.ndarray, ...]) -> np.ndarray:
    return np.ascontiguousarray(x[rows], float)
