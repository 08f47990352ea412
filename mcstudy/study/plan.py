"""The plan: the pending cells of a study, handed out in batches of about a second."""

from __future__ import annotations

import heapq
import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from mcstudy.study.design import Design

# What passes between the plan, the workers and the store: a batch of fits, and its results.


DISTANCE = "hellinger"  # what a store calls a fit's distance from the truth
# What an estimator's answers tell of it. Each is a list of estimators in a store's config.
WITH_DF, TESTS_OF_ZERO = "with_df", "tests_of_zero"


@dataclass(frozen=True)
class Batch:
    scenario: str
    n: int
    estimators: tuple[str, ...]
    start: int
    stop: int
    parameters: tuple[str, ...] = ()  # the names that are known so far: its results may have more
    outputs: tuple[str, ...] = ()

    @property
    def fits(self) -> int:
        return len(self.estimators) * (self.stop - self.start)


@dataclass(frozen=True)
class Results:
    """The store's variables for a batch, with axes (estimator, [parameter,] replication)."""

    batch: Batch
    arrays: dict[str, np.ndarray]
    elapsed: float
    traces: dict[str, str] = field(default_factory=dict)  # by estimator, its first traceback
    versions: dict[str, str] = field(default_factory=dict)  # of the libraries that fitted
    # An estimator, or "" for a Draw's null -> its names that match nothing, and those that would.
    strays: dict[str, tuple[list[str], list[str]]] = field(default_factory=dict)
    traits: tuple[tuple[str, str], ...] = ()  # such as `WITH_DF`, each with an estimator
    inputs: dict[str, str] = field(default_factory=dict)  # digests of what its process has read
    worker: str = "the process that fits"


# The plan: the pending cells of a study, handed out in batches of about a second.


_TARGET_SECONDS = 1.0  # a batch costs the driver a few milliseconds
# Past 100 workers, with two batches each, batches grow longer, so that no more arrive a second.
_IN_FLIGHT_A_SECOND = 200
_GROWTH = 8  # a few fast fits say little about the slow ones
_UNLIKE = 100  # times as slow as another scenario at the same n: a first batch allows for that
_TAPER = 8  # the last batches are this much shorter, so that workers finish together
# A cell gets this many batches in a row, or as many as are running, if that is more. They share
# the cost of rewriting its chunks.
_BATCHES_A_TURN = 16
_MAX_VALUES = 200_000  # fits times parameters in a batch: bounds the size of its results


@dataclass(order=True)
class _Cell:
    share: float  # of its fits that were handed out before this turn
    order: int
    fits: int
    runs: deque[Batch]
    first: int  # the replication at which a part's share begins
    taken: int = 0
    turn_batches: int = 0  # handed out in this turn


class Plan:
    """`pending(scenario, n)` is a boolean array with axes (estimator, replication)."""

    def __init__(self, design: Design, pending: Callable[[str, int], np.ndarray]) -> None:
        # The size of the next batches, and whether it has stopped growing.
        self._sizes: dict[tuple[str, int, tuple[str, ...]], tuple[int, bool]] = {}
        self._first_sizes: dict[tuple[int, tuple[str, ...]], int] = {}  # by another scenario's
        # Whichever (scenario, n) is least advanced gets the next turn. All rows of the table then
        # fill at one pace, and the time left can be extrapolated from the share that is done.
        self._queue: list[_Cell] = []
        self._held: list[_Cell] = []
        self._horizon = design.replications
        self.fits, self.scenarios = 0, dict[str, None]()  # those with work to do
        for (scenario, n), share in design.shares.items():
            own = pending(scenario, n)[:, share.start : share.stop]
            runs = deque(_runs(Batch(scenario, n, design.estimators, share.start, share.stop), own))
            if fits := sum(run.fits for run in runs):
                self._queue.append(_Cell(0.0, len(self._queue), fits, runs, share.start))
                self.scenarios[scenario] = None
                self.fits += fits
        self._left, self._seconds = self.fits, _TARGET_SECONDS  # fits before the horizon

    def allow(self, replications: int) -> None:
        """From now on, hand out the first `replications` of each cell's share only."""
        cells, self._queue, self._held = self._queue + self._held, [], []
        self._horizon = replications
        self._left = sum(
            len(run.estimators) * max(min(run.stop, cell.first + replications) - run.start, 0)
            for cell in cells
            for run in cell.runs
        )
        for cell in cells:
            self._enqueue(cell)

    @property
    def ready(self) -> bool:
        """Whether there is a batch to take."""
        return bool(self._queue)

    def _enqueue(self, cell: _Cell) -> None:
        allowed = cell.runs[0].start < cell.first + self._horizon
        heapq.heappush(self._queue if allowed else self._held, cell)

    def take(self, running: int = 0) -> Batch | None:
        """The next batch beside those `running`, or None when no more are allowed."""
        if not self._queue:
            return None
        cell = heapq.heappop(self._queue)
        run = cell.runs.popleft()
        first = self._first_sizes.get((run.n, run.estimators), 1), False
        size, settled = self._sizes.get((run.scenario, run.n, run.estimators), first)
        left = min(run.stop, cell.first + self._horizon) - run.start
        # Guided self-scheduling: at most an even share of the rest.
        even = math.ceil(self._left / len(run.estimators) / (running + 1))
        batch = replace(run, stop=run.start + min(left, size, max(even, size // _TAPER)))
        if batch.stop < run.stop:
            cell.runs.appendleft(replace(run, start=batch.stop))
        cell.taken += batch.fits
        self._left -= batch.fits
        self._seconds = max(_TARGET_SECONDS, running / _IN_FLIGHT_A_SECOND)
        if settled and cell.turn_batches < max(_BATCHES_A_TURN, running):
            cell.turn_batches += 1
        else:  # its turn ends, and it takes its new place in the queue
            cell.turn_batches, cell.share = 0, cell.taken / cell.fits
        if cell.runs:
            self._enqueue(cell)
        return batch

    def learn(self, results: Results) -> None:
        """Size the next batches of this kind by the time that this one took."""
        batch = results.batch
        done = batch.stop - batch.start
        values = len(batch.estimators) * (len(batch.parameters) + len(batch.outputs) or 1)
        wanted = done * self._seconds / max(results.elapsed, 1e-9)
        size = min(int(wanted), _GROWTH * done, _MAX_VALUES // values)
        self._sizes[batch.scenario, batch.n, batch.estimators] = max(size, 1), size < _GROWTH * done
        first = min(wanted // _UNLIKE, _GROWTH**2, _MAX_VALUES // values)
        self._first_sizes[batch.n, batch.estimators] = max(int(first), 1)


def _runs(whole: Batch, pending: np.ndarray) -> Iterator[Batch]:
    """The longest stretches of replications in which the same estimators are pending."""
    changes = np.flatnonzero((pending[:, 1:] != pending[:, :-1]).any(axis=0)) + 1
    for start, stop in pairwise([0, *changes.tolist(), pending.shape[1]]):
        if estimators := tuple(whole.estimators[e] for e in np.flatnonzero(pending[:, start])):
            yield Batch(
                whole.scenario, whole.n, estimators, whole.start + start, whole.start + stop
            )
