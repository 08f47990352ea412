"""What every inversion here returns."""

from typing import NamedTuple, Self

import numpy as np

from mcstudy.numerics.jit import Floats

EPSILON = 2.0**-52
RESOLVED = 1e-4  # the largest estimated error of a log density that is still returned


class Estimate(NamedTuple):
    """Log densities and their estimated errors, by law and point."""

    logs: Floats
    errors: Floats  # inf where nothing is known

    @classmethod
    def unknown(cls, laws: int, points: int) -> Self:
        return cls(np.full((laws, points), -np.inf), np.full((laws, points), np.inf))

    @classmethod
    def from_sums(cls, sums: Floats, errors: Floats, log_unit: Floats | float = 0.0) -> Self:
        """A negative sum is all error, so only its size is kept."""
        held, sizes = (sums != 0) & np.isfinite(sums + errors), np.abs(sums)
        logs = np.where(held, np.log(sizes) + log_unit, -np.inf)
        least_errors = np.where(sums < 0, 2.0, 0.0)
        return cls(logs, np.where(held, np.maximum(errors / sizes, least_errors), np.inf))

    def improve(
        self, points: np.ndarray, other: "Estimate", law: slice | np.ndarray = slice(None)
    ) -> None:
        """Take the other's values wherever they are more accurate; `law` may be a column."""
        better = other.errors <= self.errors[law, points]
        for mine, theirs in zip(self, other, strict=True):
            mine[law, points] = np.where(better, theirs, mine[law, points])

    def resolved(self, allowed: float = RESOLVED) -> Floats:
        """NaN where the error is too large."""
        return np.where(self.errors <= allowed, self.logs, np.nan)
