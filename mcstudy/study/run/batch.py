"""Computing a batch: for each replication, draw the sample and run the estimators.

`fill` is the engine's inner loop, and a cheap fit takes only microseconds. So the commonest answer,
a dict of floats, goes straight into its row, and only the others become an `Outcome`. It computes
the rows that are still pending, which lets a new child finish the batch of one that crashed.
"""

from __future__ import annotations

import math
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from mcstudy.protocols import Draw, Model
from mcstudy.study.design import Scenario
from mcstudy.study.limits import FIRST_SAMPLES
from mcstudy.study.naming import covering, flattened, stated_null
from mcstudy.study.plan import Batch, Results
from mcstudy.study.run.clock import Clock, shared_process
from mcstudy.study.run.outcome import DRAWING, Caller, Outcome, explain, judged, without_sample
from mcstudy.study.run.rows import OVERFLOW, STRAY, TRACE, WITH_DF, Notes, Rows, SendNote, gathered
from mcstudy.study.seeds import Streams

# Python hides these from a program's users too: they are about its code, not its results.
_FOR_DEVELOPERS = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)


def draw(
    model: Model, n: int, rng: np.random.Generator
) -> tuple[Any, dict[str, float], dict[str, float]]:
    """One replication's sample, and the true values and the `stated_null` that came with it."""
    sample = model.rvs(n, rng=rng)
    if not isinstance(sample, Draw):
        return sample, {}, {}
    truth = flattened(sample.truth, "the truth")
    for name, value in truth.items():
        if not math.isfinite(value):
            raise ValueError(f"the true value of {name} is {value}")
    return sample.data, truth, stated_null(sample.null, sample.truth)


def run_batch(scenario: Scenario, seed: int, batch: Batch) -> Results:
    """Compute a batch in this process."""
    started, notes = time.perf_counter(), Notes()
    rows = Rows.blank(batch)
    fill(scenario, seed, rows, [0], notes.setdefault, shared_process())
    return gathered(rows, time.perf_counter() - started, notes)


def fill(
    scenario: Scenario, seed: int, rows: Rows, step: Any, send_note: SendNote, clock: Clock
) -> None:
    """Compute the pending `rows`.

    `step[0]` numbers, from 1, the draw or the fit that is under way: each replication has its
    draw and then a step for each estimator.
    """
    batch, rules = rows.batch, scenario.rules

    def streams(estimator: str | None = None) -> Callable[[int], np.random.Generator]:
        return Streams(seed, batch.scenario, batch.n, estimator).between(batch.start, batch.stop)

    samples, notes, width = streams(), _Notes(batch, send_note), len(batch.estimators)
    estimators = []
    for e, name in enumerate(batch.estimators):
        caller = Caller(scenario.estimators[name], clock)
        estimators.append((e, caller.call, streams(name) if caller.takes_rng else None))
    done, outcomes = rows.fits["status"].tobytes(), list[Outcome]()
    # One thread, so that results and times are the same everywhere.
    with _thread_pools(len(sys.modules)).limit(limits=1), _caught_warnings() as caught:
        for r in np.flatnonzero(~rows.fits["status"].all(axis=1)).tolist():
            replication, first = batch.start + r, r * (width + 1) + 1
            step[0] = first
            try:
                sample, drawn, null = draw(scenario.model, batch.n, samples(replication))
                no_sample = None
            except Exception as error:
                sample, drawn, null = None, {}, {}
                no_sample = without_sample(explain(error), error)
            truth = {**scenario.truth, **drawn} if drawn else scenario.truth
            of_the_draw = _drained(caught, DRAWING) if caught else []
            # Whether a dict of floats is all that there will be to store.
            plain = not (of_the_draw or rules.distance)
            for e, call, stream in estimators:
                if done[place := r * width + e]:
                    continue
                step[0] = first + 1 + e
                if no_sample:
                    answer, seconds = no_sample, math.nan
                else:
                    answer, seconds = call(sample, None if stream is None else stream(replication))
                if plain and not caught and rows.put_plain(place, answer, seconds, drawn, truth):
                    continue
                outcome = judged(answer, seconds, truth, rules)
                if null:
                    outcome = outcome.under(null)
                    outcomes.append(outcome)
                notes.add(r, e, outcome, drawn, truth)
                rows.put(place, outcome, drawn, "; ".join(of_the_draw + _drained(caught)))
            if null:
                notes.check_names(null, outcomes, truth)
                outcomes.clear()
        step[0] = 0


class _Notes:
    """Sends what a row has no room for."""

    def __init__(self, batch: Batch, send_note: SendNote) -> None:
        self._batch, self._send_note = batch, send_note
        self._parameters, self._outputs = set(batch.parameters), set(batch.outputs)
        self._told: set[tuple[str, ...]] = set()

    def add(
        self, r: int, e: int, outcome: Outcome, drawn: dict[str, float], truth: Mapping[str, float]
    ) -> None:
        columns, estimator = self._parameters, self._batch.estimators[e]
        if not (
            columns.issuperset(outcome.values)
            and columns.issuperset(drawn)
            and self._outputs.issuperset(outcome.extra)
        ):
            self._send_note((OVERFLOW, r, e), (drawn, dict(outcome.values), dict(outcome.extra)))
        if outcome.error is not None and self._batch.start + r < FIRST_SAMPLES:
            self._send_note((TRACE, estimator), "".join(traceback.format_exception(outcome.error)))
        for name in outcome.strays:
            self._once((STRAY, estimator, name), truth)
        if outcome.with_df:
            self._once((WITH_DF, estimator), ())

    def check_names(
        self, null: Mapping[str, float], outcomes: list[Outcome], truth: Mapping[str, float]
    ) -> None:
        """Those in a replication's `stated_null`. A fit that failed may have had any."""
        if null.keys() - {""} - truth.keys() and all(x.status.converged for x in outcomes):
            known = [*truth, *self._parameters, *(name for x in outcomes for name in x.values)]
            for name in null.keys() - {key for each in known for key in covering(each)}:
                self._once((STRAY, "", name), dict.fromkeys(known))

    def _once(self, key: tuple[str, ...], names: Iterable[str]) -> None:
        if key not in self._told:
            self._told.add(key)
            self._send_note(key, list(names))


@contextmanager
def _caught_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Every one, whatever the process's filters, so that a fit is the same on every worker."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for category in _FOR_DEVELOPERS:
            warnings.simplefilter("ignore", category)
        yield caught


def _drained(caught: list[warnings.WarningMessage], prefix: str = "") -> list[str]:
    if not caught:
        return []
    texts = dict.fromkeys(f"{prefix}{x.category.__name__}: {x.message}" for x in caught)
    caught.clear()
    return list(texts)


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Finding the libraries takes milliseconds, so it is done again only after an import."""
    return ThreadpoolController()
