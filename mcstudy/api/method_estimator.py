"""A named method as an estimator of one scenario's targets."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mcstudy.api.targets import Targets
from mcstudy.protocols import Estimate
from mcstudy.study.results import critical_value


@dataclass(frozen=True)
class MethodEstimator:
    """Holds the family and not the law: only `start` can tell it the truth."""

    method: Any
    family: Any
    fixed: Mapping[str, float]
    start: Mapping[str, float] | None
    targets: Targets
    intervals: str
    bootstrap_replications: int
    level: float

    def __call__(self, sample: Any, /, rng: Any = None) -> Estimate:
        from mcstudy.estimators import fit

        result = fit(sample, self.family, self.method, fixed=self.fixed, start=self.start, rng=rng)
        plain, names = (
            self.targets.estimate(result),
            self.targets.estimated(result.law, result.fixed),
        )
        values, errors, z = plain.params, plain.stderr, critical_value(self.level)
        ends = {k: (v - z * errors[k], v + z * errors[k]) for k, v in values.items()}
        notes = [result.message]
        if self.intervals == "profile" and self.method.maximises_likelihood:
            if result.status.converged:
                ends |= result.conf_int(self.level, "profile", params=names) if names else {}
            else:
                notes.insert(0, "Wald intervals, as a profile needs a maximum")
        elif self.intervals == "bootstrap":
            found, fault = result._bootstrap(
                self.targets.values, self.level, self.bootstrap_replications, rng
            )
            ends = {name: found[name] for name in values}
            notes.insert(0, fault)
        return Estimate(
            params=values,
            stderr=errors,
            lower={name: low for name, (low, _) in ends.items()},
            upper={name: high for name, (_, high) in ends.items()},
            status=result.status,
            objective=result.objective,
            message="; ".join(filter(None, notes)),
        )

    @staticmethod
    def warm_up() -> None:
        from mcstudy.estimators import warm_up

        warm_up()
