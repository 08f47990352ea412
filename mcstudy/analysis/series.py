"""Fits as NumPy arrays, and which of them count. A series is the replications of one estimate."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from mcstudy._errors import unknown
from mcstudy.analysis.levels import rejects
from mcstudy.protocols import CONVERGED, FLAGS, Status
from mcstudy.specification import LEVEL

COUNTS = {
    "finite": "every finite estimate counts",
    "converged": "only fits that are ok or on a boundary count",
    "common": "only replications count in which every estimator converged",
}
AXES = ("estimator", "parameter", "replication")  # of a cell's fits
_OF_FITS = ("estimator", "replication")
# What the measures rest on, with its axes in a cell, in the order of reading. The status is read
# first and written last: a fit that it calls done is all there.
INPUTS = {
    "status": _OF_FITS,
    "estimate": AXES,
    "stderr": AXES,
    "lower": AXES,
    "upper": AXES,
    "pvalue": AXES,
    "extra": AXES,  # with outputs in place of parameters
    "seconds": _OF_FITS,
    "hellinger": _OF_FITS,
    "law_scale": (),  # 8 n / k
    "warning": _OF_FITS,  # whether there is one
    "drawn_truth": ("parameter", "replication"),
    "truth": ("parameter",),
    "null": ("parameter",),
    "cramer_rao": ("parameter",),
}
# The variable that says of each fit whether its Draw stated a true null. No factor has such a name.
NULL_HOLDS = "null-holds"
_STAND_INS = {"null": 0.0, "warning": False}  # for a missing input; else NaN
_BLOCK_VALUES = 2**20  # of one variable, unless a single cell has more

Block = tuple[slice, ...]  # of a grid of cells


@dataclass
class Series:
    """Many at once. `series[name]` is an input, read when it is first used.

    Every array broadcasts to (..., estimator, parameter, replication), so even `truth` may vary by
    replication. Three more names are derived: `admitted`, the fits that `count` lets in;
    `own_truth`, each replication's; and `reference`, the first estimator's estimates.
    """

    read: Callable[[str], np.ndarray | None]  # None for an input that there is not
    count: str = "finite"
    level: float = LEVEL
    _held: dict[str, np.ndarray] = field(default_factory=dict)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._held:
            if name != "status":
                self["status"]  # see INPUTS
            found = self.read(name)
            self._held[name] = self._derived(name) if found is None else found
        return self._held[name]

    def _derived(self, name: str) -> np.ndarray:
        if name == "admitted":
            return which_count(self["status"], self.count)
        if name == "own_truth":
            if not self.has("drawn_truth"):
                return self["truth"]
            return np.where(np.isnan(self["truth"]), self["drawn_truth"], self["truth"])
        if name == "reference":
            first = np.s_[..., :1, :, :]
            return np.where(self["admitted"][first], self["estimate"][first], np.nan)
        return np.full((1,) * self["status"].ndim, _STAND_INS.get(name, np.nan))

    def has(self, name: str) -> bool:
        return not np.isnan(self[name]).all()

    def changed(self, change: Callable[[str, np.ndarray], np.ndarray]) -> Series:
        """With each array, given by its name, cut or altered. What counts stays as it is."""
        return Series(lambda name: change(name, self[name]), self.count, self.level)

    def recounted(self, count: str) -> Series:
        derived = ("admitted", "reference")
        return Series(lambda name: None if name in derived else self[name], count, self.level)

    @cached_property
    def done(self) -> np.ndarray:
        return np.asarray(self["status"] != FLAGS[Status.PENDING])

    @cached_property
    def failed(self) -> np.ndarray:
        return np.asarray(self.done & ~_converged(self["status"]))

    @cached_property
    def sound(self) -> np.ndarray:
        """The fits that count and did not fail."""
        return np.asarray(self["admitted"] & ~self.failed)

    @cached_property
    def counted(self) -> np.ndarray:
        """The estimates that count: only finite ones do."""
        return np.asarray(self["admitted"] & np.isfinite(self["estimate"]))

    @cached_property
    def tested(self) -> np.ndarray:
        """The p-values that count."""
        return np.asarray(self["admitted"] & ~np.isnan(self["pvalue"]))

    @cached_property
    def with_interval(self) -> np.ndarray:
        return np.asarray(self.counted & ~np.isnan(self["lower"]) & ~np.isnan(self["upper"]))

    @cached_property
    def with_output(self) -> np.ndarray:
        return np.asarray(self["admitted"] & ~np.isnan(self["extra"]))

    def gaps(self, along: str | None) -> np.ndarray:
        """Where a fit that did not fail lacks a result that its estimator has in other fits."""
        kinds = [self.with_output] if along == "output" else [self.counted, self.tested]
        lacking = (self.sound & ~has & has.any(axis=-1, keepdims=True) for has in kinds)
        return np.asarray(reduce(np.logical_or, lacking))

    @cached_property
    def error(self) -> np.ndarray:
        return np.asarray(self["estimate"] - self["own_truth"])

    @cached_property
    def shift(self) -> np.ndarray | float:
        """The truth where it varies, and else 0: there, a spread is that of the errors."""
        truth = self["own_truth"]
        low = np.fmin.reduce(truth, -1, initial=np.inf, keepdims=True)
        varies = low < np.fmax.reduce(truth, -1, initial=-np.inf, keepdims=True)
        return np.where(varies, truth, 0.0) if varies.any() else 0.0

    @cached_property
    def by_pvalue(self) -> np.ndarray:
        """The series that have p-values. The others test by their intervals."""
        return np.asarray(self.tested.any(axis=-1, keepdims=True))

    @cached_property
    def rejections(self) -> tuple[np.ndarray, np.ndarray]:
        """Whether each fit rejects the null hypothesis, and whether it has a test that counts."""
        excludes = (self["lower"] > self["null"]) | (self["upper"] < self["null"])
        return (
            np.where(self.by_pvalue, rejects(self["pvalue"], self.level), excludes),
            np.where(self.by_pvalue, self.tested, self.with_interval),
        )


def aligned(fits: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The `INPUTS` among them, each with an axis for estimator, parameter and replication."""
    return {
        name: fits[name][..., *(slice(None) if dim in dims else None for dim in AXES)]
        for name, dims in INPUTS.items()
        if name in fits
    }


def blocks(shape: Sequence[int], values: int) -> Iterator[Block]:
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
