"""A batch: consecutive replications of one scenario and n, computed in one go."""

from __future__ import annotations

import copy
import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mcstudy.protocols import Status
from mcstudy.study.design import Scenario
from mcstudy.study.fitting import explain, failure, run_fit, takes_rng
from mcstudy.study.limits import encoded
from mcstudy.study.seeds import Streams

FLAGS = {status: flag for flag, status in enumerate(Status)}


@dataclass(frozen=True)
class Batch:
    scenario: str
    n: int
    estimators: tuple[str, ...]
    start: int
    stop: int

    @property
    def fits(self) -> int:
        return len(self.estimators) * (self.stop - self.start)


@dataclass(frozen=True)
class Results:
    """The store's variables for a batch, with axes (estimator, [parameter,] replication)."""

    batch: Batch
    arrays: dict[str, np.ndarray]
    elapsed: float


def draw(scenario: Scenario, n: int, rng: np.random.Generator) -> Any:
    """One replication's sample."""
    return scenario.model.rvs(n, rng=rng)


def run_batch(scenario: Scenario, seed: int, batch: Batch) -> Results:
    """Compute a batch on one thread, so that results and times are the same everywhere."""
    with threadpool_limits(1):
        started = time.perf_counter()
        arrays = _compute(scenario, seed, batch)
        return Results(batch, arrays, time.perf_counter() - started)


def _compute(scenario: Scenario, seed: int, batch: Batch) -> dict[str, np.ndarray]:
    parameters = list(scenario.truth)
    samples = Streams(seed, batch.scenario, batch.n)
    estimators = [scenario.estimators[name] for name in batch.estimators]
    streams = [
        Streams(seed, batch.scenario, batch.n, name) if takes_rng(estimator) else None
        for name, estimator in zip(batch.estimators, estimators, strict=True)
    ]
    shape = (len(estimators), batch.stop - batch.start)
    values = np.empty((*shape, len(parameters), 4))
    status, message = np.empty(shape, np.int8), np.empty(shape, object)
    seconds, objective = np.empty(shape), np.empty(shape)

    for r, replication in enumerate(range(batch.start, batch.stop)):
        sample, no_sample = None, None
        try:
            sample = draw(scenario, batch.n, samples[replication])
        except Exception as error:
            no_sample = failure(f"drawing the sample: {explain(error)}", parameters, math.nan)
        for e, (estimator, stream) in enumerate(zip(estimators, streams, strict=True)):
            rng = None if stream is None else stream[replication]
            # A copy, because an estimator may sort or overwrite its sample.
            outcome = no_sample or run_fit(estimator, copy.deepcopy(sample), rng, parameters)
            values[e, r] = outcome.values
            status[e, r] = FLAGS[outcome.status]
            seconds[e, r], objective[e, r] = outcome.seconds, outcome.objective
            message[e, r] = encoded(outcome.message)

    columns = zip(
        ("estimate", "stderr", "lower", "upper"), values.transpose(3, 0, 2, 1), strict=True
    )
    return dict(columns, seconds=seconds, objective=objective, message=message, status=status)
