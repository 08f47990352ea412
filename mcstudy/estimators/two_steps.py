"""A GARCH model in two steps: the filter, and then any estimator on its residuals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcstudy.estimators._core.method import checked_sample
from mcstudy.estimators._core.volatility import NotConverged, quasi_mle, variances
from mcstudy.numerics.jit import Floats
from mcstudy.protocols import Estimate, Status

_NAMES = {"omega": "omega", "arch": "alpha", "garch": "beta"}  # the model's, and the filter's
_EDGE = 1e-4


def _errors(shocks: Floats, variance: Floats, beta: float) -> Floats:
    """The sandwich of Bollerslev and Wooldridge (1992), which holds for any innovation."""
    from scipy.signal import lfilter

    unit = variance.mean()
    inputs = np.column_stack([np.full(shocks.size, unit), shocks**2, variance])
    slopes = lfilter([0.0, 1.0], [1.0, -beta], inputs, axis=0) / variance[:, None]
    influence = np.linalg.pinv(slopes) * (shocks**2 / variance - 1)
    return np.asarray(np.linalg.norm(influence, axis=1) * [unit, 1, 1])


@dataclass(frozen=True)
class TwoSteps:
    """The second step's errors and intervals take the residuals for the innovations."""

    second: Callable[..., Estimate]

    def __call__(self, sample: Any, /, rng: Any = None) -> Estimate:
        x = checked_sample(sample, len(_NAMES))
        try:
            found, first = quasi_mle(x)
        except NotConverged as error:
            return Estimate(status=Status.NOT_CONVERGED, message=f"the filter: {error}")
        shocks = x - found["const"]
        variance = variances(shocks, found, first)
        answer = self.second(shocks / np.sqrt(variance), rng=rng)
        params = {ours: found[theirs] for ours, theirs in _NAMES.items()}
        errors = dict(zip(_NAMES, _errors(shocks, variance, params["garch"]).tolist(), strict=True))
        answer = replace(answer, params=params | answer.params, stderr=errors | answer.stderr)
        if min(params["arch"], params["garch"], 1 - params["arch"] - params["garch"]) > _EDGE:
            return answer
        notes = ["the filter is on the boundary, where Wald intervals fail", answer.message]
        status = Status.BOUNDARY if answer.status == Status.OK else answer.status
        return replace(answer, status=status, message="; ".join(filter(None, notes)))

    def warm_up(self) -> None:
        quasi_mle(np.random.default_rng(0).standard_normal(100))  # imports arch
        if hook := getattr(self.second, "warm_up", None):
            hook()
