"""One replication in this process, where an estimator's exception reaches a debugger."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from threadpoolctl import threadpool_limits

from mcstudy.protocols import Estimate
from mcstudy.study.design import Design
from mcstudy.study.errors import StudyError, check, unknown
from mcstudy.study.run.batch import draw
from mcstudy.study.run.outcome import Caller
from mcstudy.study.seeds import Streams


def drawn(
    design: Design, replication: int, scenario: str | None, n: int | None
) -> tuple[Any, dict[str, float]]:
    """A replication's sample and true values."""
    replication, scenario, n = _locate(design, replication, scenario, n)
    with threadpool_limits(1):
        rng = Streams(design.seed, scenario, n)[replication]
        sample, truth, _ = draw(design.scenarios[scenario].model, n, rng)
    return sample, {**design.scenarios[scenario].truth, **truth}


def replay(
    design: Design, replication: int, estimator: str | None, scenario: str | None, n: int | None
) -> dict[str, Estimate]:
    replication, scenario, n = _locate(design, replication, scenario, n)
    estimators: Mapping[str, Any] = design.scenarios[scenario].estimators
    if estimator is not None:
        estimators = {estimator: estimators[_choose("estimator", estimator, estimators)]}
    design.scenarios[scenario].warm_up()
    (sample, truth), answers = drawn(design, replication, scenario, n), {}
    rules = design.scenarios[scenario].rules
    with threadpool_limits(1):
        for name, function in estimators.items():
            rng = Streams(design.seed, scenario, n, name)[replication]
            answers[name] = Caller(function).estimate(sample, rng, rules, truth)
    return answers


def _locate(design: Design, replication: int, scenario: Any, n: Any) -> tuple[int, str, int]:
    replication = check.whole("replication", replication, 0)
    if replication >= design.replications:
        raise StudyError(
            f"there is no replication {replication}: they run from 0 to {design.replications - 1}."
        )
    n = None if n is None else check.whole("n", n, 1)
    scenario = _choose("scenario", scenario, design.scenarios)
    return replication, scenario, _choose("n", n, design.sizes(scenario))


def _choose(kind: str, given: Any, choices: Collection[Any]) -> Any:
    if given is None and len(choices) > 1:
        raise StudyError(f"say which {kind}. Choose from: {', '.join(map(str, choices))}.")
    if given is None:
        return next(iter(choices))
    if given not in list(choices):
        raise unknown(kind, given, map(str, choices))
    return given
