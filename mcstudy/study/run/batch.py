"""A batch: consecutive replications of one scenario and n, computed in one go."""

from __future__ import annotations

import copy
import math
import sys
import time
import traceback
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import scipy
from threadpoolctl import ThreadpoolController

from mcstudy.study.design import Scenario
from mcstudy.study.limits import FIRST_SAMPLES, TEXT_BYTES, encoded
from mcstudy.study.results import FLAGS, Batch, Results
from mcstudy.study.run.clock import Clock, shared_process
from mcstudy.study.run.outcome import Outcome, explain, failure, run_fit, takes_rng
from mcstudy.study.seeds import Streams

DRAWING = "drawing the sample: "
VERSIONS = {"numpy": np.__version__, "scipy": scipy.__version__}


def draw(scenario: Scenario, n: int, rng: np.random.Generator) -> Any:
    """One replication's sample."""
    return scenario.model.rvs(n, rng=rng)


def run_batch(scenario: Scenario, seed: int, batch: Batch) -> Results:
    """Compute a batch in this process."""
    started = time.perf_counter()
    rows = np.zeros(
        (batch.stop - batch.start, len(batch.estimators)), row_type(len(scenario.truth))
    )
    traces: dict[str, str] = {}
    fill(scenario, seed, batch, rows, [0], traces.setdefault)
    return gathered(batch, rows, time.perf_counter() - started, traces)


def row_type(parameters: int) -> np.dtype:
    """One fit. The status is last, so a row that is not pending is all there."""
    numbers = [("values", "f8", (parameters, 4)), ("seconds", "f8"), ("objective", "f8")]
    return np.dtype([*numbers, ("message", f"S{TEXT_BYTES}"), ("status", "i1")], align=True)


def row(outcome: Outcome) -> tuple[Any, ...]:
    message, flag = encoded(outcome.message), FLAGS[outcome.status]
    return outcome.values, outcome.seconds, outcome.objective, message, flag


def fill(
    scenario: Scenario,
    seed: int,
    batch: Batch,
    rows: np.ndarray,
    step: Any,
    tell: Callable[[str, str], object],
    clock: Clock = shared_process,
) -> None:
    """Compute the pending `rows`, whose axes are (replication, estimator).

    `step[0]` numbers, from 1, the draw or the fit that is under way: each replication has its
    draw and then a step for each estimator. `tell` gets the tracebacks of the first samples.
    """
    parameters = list(scenario.truth)
    samples = Streams(seed, batch.scenario, batch.n)
    estimators = [scenario.estimators[name] for name in batch.estimators]
    streams = [
        Streams(seed, batch.scenario, batch.n, name) if takes_rng(estimator) else None
        for name, estimator in zip(batch.estimators, estimators, strict=True)
    ]
    # One thread, so that results and times are the same everywhere.
    with _thread_pools(len(sys.modules)).limit(limits=1):
        for r, flags in enumerate(rows["status"].tolist()):
            if all(flags):
                continue
            replication, first = batch.start + r, r * (len(estimators) + 1) + 1
            step[0] = first
            sample, no_sample = None, None
            try:
                sample = draw(scenario, batch.n, samples[replication])
            except Exception as error:
                no_sample = failure(DRAWING + explain(error), parameters, math.nan)
                no_sample = no_sample._replace(error=error)
            for e, (estimator, stream) in enumerate(zip(estimators, streams, strict=True)):
                if flags[e]:
                    continue
                step[0] = first + 1 + e
                rng = None if stream is None else stream[replication]
                # A copy, because an estimator may sort or overwrite its sample.
                outcome = no_sample or run_fit(
                    estimator, copy.deepcopy(sample), rng, parameters, clock
                )
                rows[r, e] = row(outcome)
                if outcome.error is not None and replication < FIRST_SAMPLES:
                    tell(batch.estimators[e], "".join(traceback.format_exception(outcome.error)))
        step[0] = 0


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Finding the libraries takes milliseconds, so it is done again only after an import."""
    return ThreadpoolController()


def gathered(batch: Batch, rows: np.ndarray, elapsed: float, traces: dict[str, str]) -> Results:
    """A copy of the rows as the store's variables."""
    values = rows["values"].transpose(3, 1, 2, 0).copy()
    arrays = dict(zip(("estimate", "stderr", "lower", "upper"), values, strict=True))
    arrays |= {name: rows[name].T.copy() for name in ("seconds", "objective", "status")}
    arrays["message"] = rows["message"].T.astype(object)  # most are empty
    return Results(batch, arrays, elapsed, traces, dict(VERSIONS))
