"""The (scenario, n) of a Dataset that its study planned, each with its measures.

The fits are read a block at a time and then let go, so a cell holds little more than its figures.
"""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mcstudy.protocols import Status
from mcstudy.study.errors import StudyError, unknown
from mcstudy.study.measures import blocks
from mcstudy.study.measures.cells import TALLIES, measure_aligned, which_count
from mcstudy.study.measures.datasets import read_block
from mcstudy.study.store.layout import DIMS, SUMMARIES

_STATUSES = list(Status)
_FAILED = [i for i, s in enumerate(Status) if not s.converged and s is not Status.PENDING]
_FACTS = ("truth", "cramer_rao", "domain_low", "domain_high")

Arrays = dict[str, np.ndarray]
Place = tuple[int, int]  # along scenario and n


class Failure(NamedTuple):
    """An estimator's failed fits in a cell, and the first of them."""

    counts: list[tuple[Status, int]]  # the most common first
    replication: int
    message: str


class Fits(NamedTuple):
    """With axes (estimator, parameter, replication). An estimate that does not count is NaN."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True)
class Cell:
    scenario: str
    n: int
    settings: Mapping[str, Any]  # the study's config
    estimators: list[str]
    known: list[str]  # the parameters that have a true value: the axis of all arrays here
    facts: Arrays  # the truth, the bound and the ends of the range
    why_no_bound: str
    measures: Arrays  # by estimator, and for most by parameter
    failures: dict[str, Failure]
    fits: Callable[[], Fits]  # may read them again

    @property
    def label(self) -> str:
        return f"{self.scenario}, n = {self.n:,}"

    @cached_property
    def parameters(self) -> list[str]:
        """Those of which there is an estimate."""
        none = np.isnan(self.measures["mse"]).all(axis=0)
        return [name for name, missing in zip(self.known, none, strict=True) if not missing]

    def fact(self, name: str, parameter: str) -> float:
        return float(self.facts[name][self.known.index(parameter)])

    def measure(self, name: str, parameter: str) -> np.ndarray:
        """For each estimator."""
        return self.measures[name][:, self.known.index(parameter)]


def config(ds: xr.Dataset) -> dict[str, Any]:
    """The study's settings. They are parsed on each call."""
    return dict(json.loads(ds.attrs.get("config", "{}")))


def retired(settings: Mapping[str, Any], estimator: str) -> bool:
    """Whether the estimator only holds old fits, so that none of its fits is still to do."""
    return bool(settings.get("estimators", {}).get(estimator, {}).get("retired"))


def cells(ds: xr.Dataset, *, stored: bool = False, **chosen: Any) -> list[Cell]:
    """`chosen` gives a label of a dimension, or None for all of them.

    The measures come from the fits, so that they agree with each other during a run too; or,
    with `stored`, from the Dataset's own summaries.
    """
    for dim in DIMS[:4]:
        if dim not in ds.dims:
            raise StudyError(f"the Dataset has no dimension {dim!r}: select it with a list.")
        if (label := chosen.get(dim)) is not None:
            if label not in (labels := ds[dim].values.tolist()):
                raise unknown(dim, label, map(str, labels))
            ds = ds.sel({dim: [label]})
    reader = _Reader(ds)
    found = dict(reader.from_summaries() if stored else reader.from_fits())
    return [found[place] for place in sorted(found, key=lambda at: (at[0], reader.n[at[1]]))]


class _Reader:
    def __init__(self, ds: xr.Dataset) -> None:
        self._ds, self._settings = ds, config(ds)
        self._count = self._settings.get("count", "finite")
        self._scenarios, self.n, self._estimators = (ds[x].values.tolist() for x in DIMS[:3])
        self._parameters = ds["parameter"].values
        self._shape = len(self._scenarios), len(self.n)
        grid = {dim: ds.sizes[dim] for dim in ("scenario", "n", "parameter")}
        self._facts = {name: ds[name].variable.compute().set_dims(grid).values for name in _FACTS}
        self._known = np.isfinite(self._facts["truth"])
        self._why_no_bound = ds["cramer_rao_message"].values
        sizes = self._settings.get("sizes", {})
        self._planned = np.array(
            [[n in sizes.get(name, [n]) for n in self.n] for name in self._scenarios], bool
        ).reshape(self._shape)

    def from_fits(self) -> Iterator[tuple[Place, Cell]]:
        every = list(blocks(self._shape, self._ds["estimate"].size // max(self._planned.size, 1)))
        for block in every:
            if self._planned[block].any():
                yield from self._block(block, keep=len(every) == 1)

    def from_summaries(self) -> Iterator[tuple[Place, Cell]]:
        ds = self._ds
        figures = {name: ds[name].transpose(*x.dims).values for name, x in SUMMARIES.items()}
        places = [(s, n) for s, n in np.argwhere(self._planned).tolist()]
        status = ds["status"].variable.transpose(*DIMS[:3], "replication")
        failed = (figures["failure_rate"] > 0).any(axis=-1)
        failures = self._failures((at, status[at].values) for at in places if failed[at])
        for at in places:
            measures = {name: values[at] for name, values in figures.items()}
            yield at, self._cell(at, measures, failures.get(at, {}), partial(self._reread, at))

    def _block(self, block: tuple[slice, ...], keep: bool) -> Iterator[tuple[Place, Cell]]:
        fits = self._read(block)
        figures = measure_aligned(fits, self._count)
        figures |= {name: figures[name][..., 0] for name in TALLIES}
        inside = {
            (block[0].start + s, block[1].start + n): (s, n)
            for s, n in np.argwhere(self._planned[block]).tolist()
        }
        failures = self._failures((at, fits["status"][own][:, 0]) for at, own in inside.items())
        for at, own in inside.items():
            measures = {name: values[own] for name, values in figures.items()}
            get = partial(self._counted, fits, own, at) if keep else partial(self._reread, at)
            yield at, self._cell(at, measures, failures.get(at, {}), get)

    def _read(self, block: tuple[slice, ...]) -> Arrays:
        fits = read_block(self._ds, dict(zip(DIMS, block, strict=False)), DIMS)
        known = self._known[block][:, :, None, :, None]
        if not known.all():  # a parameter that is not shown makes no fit invalid
            fits["estimate"] = np.where(known, fits["estimate"], np.nan)
        cells = fits["estimate"].shape[:3]
        return {name: np.broadcast_to(x, cells + x.shape[3:]) for name, x in fits.items()}

    def _reread(self, at: Place) -> Fits:
        return self._counted(self._read(tuple(slice(k, k + 1) for k in at)), (0, 0), at)

    def _counted(self, fits: Arrays, own: Place, at: Place) -> Fits:
        estimate, lower, upper = np.broadcast_arrays(*(fits[name][own] for name in Fits._fields))
        counted = which_count(fits["status"][own], self._count) & np.isfinite(estimate)
        estimate = np.where(counted, estimate, np.nan)
        return Fits(*(x[:, self._known[at]] for x in (estimate, lower, upper)))

    def _cell(
        self, at: Place, measures: Arrays, failures: dict[str, Failure], fits: Callable[[], Fits]
    ) -> Cell:
        known = self._known[at]
        if not known.all():
            measures = {name: x[:, known] if x.ndim > 1 else x for name, x in measures.items()}
        return Cell(
            scenario=self._scenarios[at[0]],
            n=self.n[at[1]],
            settings=self._settings,
            estimators=self._estimators,
            known=self._parameters[known].tolist(),
            facts={name: values[at][known] for name, values in self._facts.items()},
            why_no_bound=str(self._why_no_bound[at[0]]),
            measures=measures,
            failures=failures,
            fits=fits,
        )

    def _failures(
        self, statuses: Iterator[tuple[Place, np.ndarray]]
    ) -> dict[Place, dict[str, Failure]]:
        """From cells' flags, by estimator and replication. Only first messages are read."""
        counts = {}
        for at, flags in statuses:
            failed = np.isin(flags, _FAILED)
            for e in np.flatnonzero(failed.any(axis=1)).tolist():
                kinds = Counter(flags[e, failed[e]].tolist()).most_common()
                counts[*at, e, int(failed[e].argmax())] = [(_STATUSES[f], k) for f, k in kinds]
        found: dict[Place, dict[str, Failure]] = {}
        if counts:
            axes = (xr.Variable("fit", list(axis)) for axis in zip(*counts, strict=True))
            first = dict(zip((*DIMS[:3], "replication"), axes, strict=True))
            messages = self._ds["message"].variable.isel(first).values
            replications = self._ds["replication"].values
            for ((s, n, e, r), kinds), message in zip(counts.items(), messages, strict=True):
                failure = Failure(kinds, int(replications[r]), str(message))
                found.setdefault((s, n), {})[self._estimators[e]] = failure
        return found
