"""A study as the engine sees it: everything resolved, validated and named."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mcstudy.protocols import Draw, Estimate, Estimator, Model
from mcstudy.specification import LEVEL, Analysis, Specification
from mcstudy.study.inputs import Watch
from mcstudy.study.parts import Part


def _as_it_is(answer: Any) -> Any:
    return answer


@dataclass(frozen=True)
class Rules:
    """How an estimator's answer becomes a stored fit."""

    level: float = LEVEL
    tested: Collection[str] = ()  # the names that have a null value, and so need no true one
    convert: Callable[[Any], Any] = _as_it_is  # an answer of a kind that the engine does not know
    distance: Callable[[Estimate], float] | None = (
        None  # of a fit from the model that was drawn from
    )
    free_parameters: int = 0  # of that model
    scores: Mapping[str, Callable[[Any, Draw], Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Scenario:
    """A model, with the estimators made ready for it."""

    model: Model
    estimators: Mapping[str, Estimator]
    truth: Mapping[str, float]  # unless a draw brings its own
    domains: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    cramer_rao: Mapping[int, Mapping[str, float]] = field(default_factory=dict)  # by n
    note: str = ""  # why there is no bound
    sizes: tuple[int, ...] = ()  # if it runs at only some of the design's n
    rules: Rules = Rules()
    factors: Mapping[str, Any] = field(default_factory=dict)  # its level of each
    shared: Mapping[str, Callable[..., Any]] = field(default_factory=dict)  # the steps, in order
    watch: Watch | None = None  # in a run that may span machines

    def warm_up(self) -> None:
        """Call each distinct `warm_up` hook, so that no fit is charged for compilation."""
        owners = (self.model, *self.shared.values(), *self.estimators.values())
        for hook in dict.fromkeys(getattr(owner, "warm_up", None) for owner in owners):
            if hook is not None:
                hook()


class Variant(NamedTuple):
    """An estimator as one setting of a function's options."""

    function: str
    options: Mapping[str, Any]


@dataclass(frozen=True)
class Design:
    """The cells of a study, and the specification that they were made from."""

    scenarios: Mapping[str, Scenario]
    n: tuple[int, ...]
    estimators: tuple[str, ...]
    replications: int
    specification: Specification
    precision: Mapping[str, float] = field(default_factory=dict)
    origin: Mapping[str, Any] | None = None  # the command line's config
    variants: Mapping[str, Variant] = field(default_factory=dict)  # the estimators that are
    part: Part | None = None  # if a run is to compute no more than that

    @property
    def seed(self) -> int:
        return self.specification.seed

    @property
    def analysis(self) -> Analysis:
        return self.specification.analysis

    def sizes(self, scenario: str) -> tuple[int, ...]:
        return self.scenarios[scenario].sizes or self.n

    @property
    def labels(self) -> dict[str, list[Any]]:
        """The labels that are known before a run. Draws and fits may bring more parameters."""
        parameters = (name for scenario in self.scenarios.values() for name in scenario.truth)
        return {
            "scenario": list(self.scenarios),
            "n": list(self.n),
            "estimator": list(self.estimators),
            "parameter": list(dict.fromkeys(parameters)),
        }

    @property
    def shares(self) -> dict[tuple[str, int], range]:
        """The replications to compute, of each scenario and n that has any."""
        sizes = {name: self.sizes(name) for name in self.scenarios}
        every = (self.part or Part(1, 1)).shares(sizes, self.replications)
        return {(s, n): every[s, n] for s, own in sizes.items() for n in own if every[s, n]}
