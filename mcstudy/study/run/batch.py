"""Computing a batch: for each replication, draw the sample and run the estimators."""

from __future__ import annotations

import copy
import math
import sys
import time
import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from mcstudy.protocols import Draw, Model, Status
from mcstudy.study.design import Scenario
from mcstudy.study.limits import FIRST_SAMPLES
from mcstudy.study.naming import flattened
from mcstudy.study.results import Batch, Results
from mcstudy.study.run.clock import Clock, shared_process
from mcstudy.study.run.outcome import Outcome, explain, run_fit, takes_rng
from mcstudy.study.run.rows import OVERFLOW, STRAY, TRACE, Notes, Tell, gathered, row, row_type
from mcstudy.study.seeds import Streams

DRAWING = "drawing the sample: "
# Python hides these from a program's users too: they are about its code, not its results.
_FOR_DEVELOPERS = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)


def draw(model: Model, n: int, rng: np.random.Generator) -> tuple[Any, dict[str, float]]:
    """One replication's sample, and the true values that came with it."""
    sample = model.rvs(n, rng=rng)
    if not isinstance(sample, Draw):
        return sample, {}
    truth = flattened(sample.truth, "the truth")
    for name, value in truth.items():
        if not math.isfinite(value):
            raise ValueError(f"the true value of {name} is {value}")
    return sample.data, truth


def run_batch(scenario: Scenario, seed: int, batch: Batch) -> Results:
    """Compute a batch in this process."""
    started, notes = time.perf_counter(), Notes()
    rows = np.zeros((batch.stop - batch.start, len(batch.estimators)), row_type(batch))
    fill(scenario, seed, batch, rows, [0], notes.setdefault)
    return gathered(batch, rows, time.perf_counter() - started, notes)


def fill(
    scenario: Scenario,
    seed: int,
    batch: Batch,
    rows: np.ndarray,
    step: Any,
    tell: Tell,
    clock: Clock = shared_process,
) -> None:
    """Compute the pending `rows`, whose axes are (replication, estimator).

    `step[0]` numbers, from 1, the draw or the fit that is under way: each replication has its
    draw and then a step for each estimator.
    """
    samples, notes = Streams(seed, batch.scenario, batch.n), _Notes(batch, tell)
    estimators = [scenario.estimators[name] for name in batch.estimators]
    streams = [
        Streams(seed, batch.scenario, batch.n, name) if takes_rng(estimator) else None
        for name, estimator in zip(batch.estimators, estimators, strict=True)
    ]
    # One thread, so that results and times are the same everywhere.
    with _thread_pools(len(sys.modules)).limit(limits=1), _caught_warnings() as caught:
        for r, flags in enumerate(rows["status"].tolist()):
            if all(flags):
                continue
            replication, first = batch.start + r, r * (len(estimators) + 1) + 1
            step[0] = first
            sample, drawn, no_sample = None, dict[str, float](), None
            try:
                sample, drawn = draw(scenario.model, batch.n, samples[replication])
            except Exception as error:
                no_sample = Outcome(Status.ERROR, DRAWING + explain(error), math.nan, error=error)
            truth = {**scenario.truth, **drawn} if drawn else scenario.truth
            of_the_draw = _taken(caught, DRAWING)
            for e, (estimator, stream) in enumerate(zip(estimators, streams, strict=True)):
                if flags[e]:
                    continue
                step[0] = first + 1 + e
                rng = None if stream is None else stream[replication]
                outcome = no_sample or _fit(estimator, sample, rng, truth, scenario, clock)
                notes.add(r, e, outcome, drawn, truth)
                rows[r, e] = row(batch, outcome, drawn, "; ".join(of_the_draw + _taken(caught)))
        step[0] = 0


def _fit(
    estimator: Any,
    sample: Any,
    rng: Any,
    truth: Mapping[str, float],
    scenario: Scenario,
    clock: Any,
) -> Outcome:
    try:  # a copy, because an estimator may sort or overwrite its sample
        sample = copy.deepcopy(sample)
    except Exception as error:
        message = f"{DRAWING}it cannot be copied for each estimator ({explain(error)})"
        return Outcome(Status.ERROR, message, math.nan, error=error)
    return run_fit(estimator, sample, rng, truth, scenario.rules, clock)


class _Notes:
    """Tells what a row has no room for."""

    def __init__(self, batch: Batch, tell: Tell) -> None:
        self._batch, self._tell = batch, tell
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
            self._tell((OVERFLOW, r, e), (drawn, dict(outcome.values), dict(outcome.extra)))
        if outcome.error is not None and self._batch.start + r < FIRST_SAMPLES:
            self._tell((TRACE, estimator), "".join(traceback.format_exception(outcome.error)))
        for name in outcome.strays:
            if (key := (STRAY, estimator, name)) not in self._told:
                self._told.add(key)
                self._tell(key, list(truth))


@contextmanager
def _caught_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Every one, whatever the process's filters, so that a fit is the same on every worker."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for category in _FOR_DEVELOPERS:
            warnings.simplefilter("ignore", category)
        yield caught


def _taken(caught: list[warnings.WarningMessage], prefix: str = "") -> list[str]:
    if not caught:
        return []
    texts = dict.fromkeys(f"{prefix}{x.category.__name__}: {x.message}" for x in caught)
    caught.clear()
    return list(texts)


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Finding the libraries takes milliseconds, so it is done again only after an import."""
    return ThreadpoolController()
