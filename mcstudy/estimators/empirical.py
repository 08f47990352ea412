"""The sample's own figures, which assume no family."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import bdtr

from mcstudy.estimators._core.method import checked_sample
from mcstudy.estimators.inference.estimands import Named
from mcstudy.numerics.jit import Floats
from mcstudy.protocols import Estimate


@dataclass(frozen=True)
class _Sample:
    """What the named estimands ask of a law."""

    ordered: Floats

    def cumulant(self, k: int) -> float:
        """The unbiased estimate."""
        from scipy.stats import kstat  # slow to import

        mean = float(self.ordered.mean())
        return mean if k == 1 else float(kstat(self.ordered - mean, k))

    def ppf(self, p: float) -> float:
        return float(np.quantile(self.ordered, p))

    def expected_shortfall(self, p: float) -> float:
        """The mean of the lowest n·p values, of which the last may count in part."""
        weights = np.clip(self.ordered.size * p - np.arange(self.ordered.size), 0, 1)
        return float(weights @ self.ordered / weights.sum())

    def quantile_interval(self, p: float, level: float) -> tuple[float, float]:
        """The count of values below the quantile is binomial, whatever the law.

        Each end misses with probability (1 − level)/2 at most. It is infinite if even the most
        extreme value would miss more often.
        """
        n, tail = self.ordered.size, (1 - level) / 2
        below, above = (np.count_nonzero(bdtr(np.arange(n), n, q) <= tail) for q in (p, 1 - p))
        padded = np.r_[-math.inf, self.ordered, math.inf]
        return float(padded[below]), float(padded[-1 - above])


@dataclass(frozen=True)
class Empirical:
    """The estimator "empirical". A study records it as it does a `Method`.

    Only quantiles get intervals: none of a mean or a shortfall holds for all laws (Bahadur and
    Savage, 1956).
    """

    name: ClassVar = "empirical"
    options: ClassVar[dict[str, Any]] = {}
    revision: ClassVar = 1
    has_prior: ClassVar = False
    maximises_likelihood: ClassVar = False

    def estimate(self, x: Any, estimands: Mapping[str, Any], level: float | None) -> Estimate:
        """Without a `level`, as for values that are not independent, there are no intervals."""
        sample, values, lower, upper = _Sample(np.sort(checked_sample(x, 2))), {}, {}, {}
        for name, function in estimands.items():
            if type(function) is not Named:  # the user's own may ask anything of a law
                continue
            values[name] = function(sample)
            if level and function.level and function.kind == "quantile":
                lower[name], upper[name] = sample.quantile_interval(function.level, level)
        left = ", ".join(name for name in estimands if name not in values)
        notes = [f"only named estimands have an empirical value, not {left}"] if left else []
        if open_ended := [name for name in lower if math.isinf(upper[name] - lower[name])]:
            notes.append(f"the sample is too small to bound {', '.join(open_ended)} on both sides")
        return Estimate(values, lower=lower, upper=upper, message="; ".join(notes))
