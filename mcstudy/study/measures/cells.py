"""The measures of cells whose fits are NumPy arrays, and which of those fits count."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mcstudy.protocols import Status
from mcstudy.study.errors import unknown
from mcstudy.study.measures import formulas
from mcstudy.study.results import CONVERGED, FLAGS, LEVEL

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
    "pvalue": _OF_ESTIMATES,
    "extra": _OF_ESTIMATES,  # with outputs in place of parameters
    "seconds": _OF_FITS,
    "hellinger": _OF_FITS,
    "law_scale": (),  # 8 n / k
    "warning": _OF_FITS,  # whether there is one
    "drawn_truth": ("parameter", "replication"),
    "truth": ("parameter",),
    "null": ("parameter",),
    "cramer_rao": ("parameter",),
}
# The summaries without an axis of parameters.
TALLIES = (
    "law_error",
    "law_error_mcse",
    "runtime",
    "valid",
    "boundary_rate",
    "failure_rate",
    "warning_rate",
    "completed",
)
_STAND_INS = {"null": 0.0, "warning": False}  # for a missing input; else NaN
_BLOCK_VALUES = 2**20  # of one variable, unless a single cell has more
_AT_ONCE = 2**15  # values of a temporary array: a few of them fit in the processor's cache


def measure(
    fits: Mapping[str, np.ndarray], count: str, level: float = LEVEL
) -> dict[str, np.ndarray]:
    """Every summary of a store, with axes (..., estimator, parameter), or (..., estimator).

    `fits` holds `status`, `estimate` and any other `INPUTS`, with leading axes of cells. No bit of
    a figure depends on the other cells, on the layout in memory, or on pending replications at
    the end.
    """
    figures = measure_aligned(aligned(fits), count, level)
    return figures | {name: figures[name][..., 0] for name in TALLIES if name in figures}


def aligned(fits: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The inputs, each with an axis for estimator, parameter and replication."""
    return {
        name: fits[name][..., *(slice(None) if dim in dims else None for dim in _OF_ESTIMATES)]
        for name, dims in INPUTS.items()
        if name in fits
    }


def measure_aligned(
    fits: Mapping[str, np.ndarray], count: str, level: float = LEVEL
) -> dict[str, np.ndarray]:
    """As `measure`, for inputs that all broadcast to (..., estimator, parameter, replication).

    So `truth` itself may vary by replication. Every result has an axis of parameters or outputs.
    """
    given, status = fits, fits["status"]
    nothing = (1,) * status.ndim
    fits = {name: np.full(nothing, _STAND_INS.get(name, np.nan)) for name in INPUTS} | dict(given)
    admitted, done = which_count(status, count), status != FLAGS[Status.PENDING]
    answered = admitted & (np.isfinite(fits["estimate"]) | ~np.isnan(fits["pvalue"]))
    completed = done.sum(axis=-1)
    seconds, timed = np.broadcast_arrays(fits["seconds"], done & ~np.isnan(fits["seconds"]))
    with np.errstate(all="ignore"):  # overflow shows as inf, and 0/0 as NaN
        figures = _accuracy(fits, admitted, level) | {
            "runtime": formulas.total(seconds, timed) / timed.sum(axis=-1),
            "valid": whole(answered).sum(axis=-1),
            "boundary_rate": (status == FLAGS[Status.BOUNDARY]).sum(axis=-1) / completed,
            "failure_rate": (done & ~_converged(status)).sum(axis=-1) / completed,
            "warning_rate": (done & fits["warning"]).sum(axis=-1) / completed,
            "completed": completed,
        }
    if "extra" in given:
        figures |= _means("extra_mean", fits["extra"], admitted)
    if "hellinger" in given:
        figures |= _means("law_error", fits["law_scale"] * fits["hellinger"] ** 2, admitted)
    return figures


def _means(name: str, values: np.ndarray, admitted: np.ndarray) -> dict[str, np.ndarray]:
    """With their errors, over the fits that count and have a value."""
    rows = -1, values.shape[-1]
    with np.errstate(all="ignore"):
        means = formulas.mean_of(values.reshape(rows), (admitted & ~np.isnan(values)).reshape(rows))
    names = (name, f"{name}_mcse")
    return {key: x.reshape(values.shape[:-1]) for key, x in zip(names, means, strict=True)}


def own_truth(fits: Mapping[str, np.ndarray]) -> np.ndarray:
    """Each replication's, from aligned inputs."""
    return np.where(np.isnan(fits["truth"]), fits.get("drawn_truth", np.nan), fits["truth"])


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


def _accuracy(
    fits: Mapping[str, np.ndarray], admitted: np.ndarray, level: float
) -> dict[str, np.ndarray]:
    inputs = (fits[name] for name in ("estimate", "pvalue", "stderr", "lower", "upper"))
    admitted, truth, estimate, pvalue, *errors = np.broadcast_arrays(
        admitted, own_truth(fits), *inputs
    )
    *shape, length = admitted.shape
    bound, null = (np.broadcast_to(fits[name][..., 0], shape) for name in ("cramer_rao", "null"))
    size, step = math.prod(shape), max(_AT_ONCE // max(length, 1), 1)
    parts = []
    for start in range(0, max(size, 1), step):
        rows = np.unravel_index(np.arange(start, min(start + step, size)), np.maximum(shape, 1))
        first = (*rows[:-2], np.zeros_like(rows[-2]), rows[-1])
        counted = [
            np.where(admitted[at], _rows(x, at), np.nan)
            for x, at in ((estimate, rows), (estimate, first), (pvalue, rows))
        ]
        series = formulas.Series(*counted, *(_rows(x, rows) for x in (truth, *errors)))
        parts.append(formulas.accuracy(series, _rows(bound, rows), _rows(null, rows), level))
    return {name: np.concatenate([x[name] for x in parts]).reshape(shape) for name in parts[0]}


def _rows(x: np.ndarray, rows: tuple[np.ndarray, ...]) -> np.ndarray:
    return np.ascontiguousarray(x[rows], float)
