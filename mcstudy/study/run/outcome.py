"""One fit: call an estimator, time it, and turn whatever happens into a row of the store."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcstudy.protocols import Estimate, Status
from mcstudy.study.results import Z95
from mcstudy.study.run.clock import Clock, shared_process, since
from mcstudy.study.run.mirror import advice


class Outcome(NamedTuple):
    """`values` holds (estimate, stderr, lower, upper) for each parameter."""

    values: list[tuple[float, float, float, float]]
    status: Status
    objective: float
    message: str
    seconds: float
    error: BaseException | None = None


def takes_rng(estimator: Callable[..., Any]) -> bool:
    """Whether the estimator asks for a generator of its own."""
    try:
        return "rng" in inspect.signature(estimator).parameters
    except ValueError:  # compiled functions may have no signature
        return False


def run_fit(
    estimator: Callable[..., Any],
    sample: Any,
    rng: np.random.Generator | None,
    parameters: Sequence[str],
    clock: Clock = shared_process,
) -> Outcome:
    """Run one fit. An exception becomes an outcome with the status `error`."""
    started = clock()
    try:
        answer = estimator(sample) if rng is None else estimator(sample, rng=rng)
        return _outcome(as_estimate(answer), parameters, since(clock, started))
    except (Exception, SystemExit) as error:
        seconds = since(clock, started)
        return failure(explain(error), parameters, seconds)._replace(error=error)


def failure(
    message: str, parameters: Sequence[str], seconds: float, status: Status = Status.ERROR
) -> Outcome:
    """The outcome of a fit that gave no answer."""
    values = [(math.nan, math.nan, math.nan, math.nan)] * len(parameters)
    return Outcome(values, status, math.nan, message, seconds)


def explain(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}{advice(error)}"


def as_estimate(answer: Any) -> Estimate:
    if isinstance(answer, Estimate):
        return answer
    if isinstance(answer, Mapping):
        return Estimate(answer)
    raise TypeError(
        f"an estimator must return {{name: value}} or an Estimate, not {type(answer).__name__}"
    )


def _outcome(answer: Estimate, parameters: Sequence[str], seconds: float) -> Outcome:
    status = Status(answer.status)
    if status is Status.PENDING:
        raise ValueError("an estimator cannot return the status 'pending'")

    values = [_row(answer, name) for name in parameters]
    notes = [str(answer.message)] if answer.message else []
    foreign = [str(name) for name in answer.params if name not in parameters]
    if foreign:
        notes.append(f"not stored, as the model has no such parameter: {', '.join(foreign)}")
    if status.converged:
        given = {p: row[0] for p, row in zip(parameters, values, strict=True) if p in answer.params}
        if not given:
            status = Status.ERROR
            notes.append(f"no estimate of any of {', '.join(parameters)}")
        elif broken := [name for name, value in given.items() if not math.isfinite(value)]:
            status = Status.ERROR
            notes.append(f"the estimate of {', '.join(broken)} is not finite")
    return Outcome(values, status, float(answer.objective), "; ".join(notes), seconds)


def _row(answer: Estimate, name: str) -> tuple[float, float, float, float]:
    estimate = float(answer.params.get(name, math.nan))
    stderr = float(answer.stderr.get(name, math.nan))
    if stderr < 0:
        raise ValueError(f"the standard error of {name} is negative: {stderr}")
    lower = float(answer.lower.get(name, estimate - Z95 * stderr))
    upper = float(answer.upper.get(name, estimate + Z95 * stderr))
    return estimate, stderr, lower, upper
