"""What passes between the plan, the workers and the store: a batch of fits, and its results."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from mcstudy.protocols import Status

LEVEL = 0.95  # of intervals, unless a study says otherwise
Z95 = 1.959963984540054  # the 97.5% point of the standard normal law
FLAGS = {status: flag for flag, status in enumerate(Status)}
CONVERGED = [flag for status, flag in FLAGS.items() if status.converged]
FAULTS = [FLAGS[status] for status in (Status.ERROR, Status.TIMEOUT, Status.CRASHED)]


@lru_cache(maxsize=256)
def critical_value(level: float, df: float = math.inf) -> float:
    """Of a two-sided interval: Student's t, or for an infinite `df` the normal law."""
    if df == math.inf and level == LEVEL:
        return Z95
    from scipy import special

    return float(special.stdtrit(df, (1 + level) / 2))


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
    # An estimator and a name of its that matches nothing -> the names of the true values.
    strays: dict[tuple[str, ...], list[str]] = field(default_factory=dict)
