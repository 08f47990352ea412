"""What passes between the plan, the workers and the store: a batch of fits, and its results."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

DISTANCE = "hellinger"  # what a store calls a fit's distance from the truth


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
    # An estimator, or "" for a Draw's null, and a name of its that matches nothing -> those known.
    strays: dict[tuple[str, ...], list[str]] = field(default_factory=dict)
    with_df: tuple[str, ...] = ()  # the estimators that gave degrees of freedom
