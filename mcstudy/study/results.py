"""What passes between the plan, the workers and the store: a batch of fits, and its results."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from mcstudy.protocols import Status

Z95 = 1.959963984540054  # the 97.5% point of the standard normal law
FLAGS = {status: flag for flag, status in enumerate(Status)}
CONVERGED = [flag for status, flag in FLAGS.items() if status.converged]
FAULTS = [FLAGS[status] for status in (Status.ERROR, Status.TIMEOUT, Status.CRASHED)]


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
    traces: dict[str, str] = field(default_factory=dict)  # by estimator, its first traceback
    versions: dict[str, str] = field(default_factory=dict)  # of the libraries that fitted
