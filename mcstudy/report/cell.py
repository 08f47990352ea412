"""One scenario at one n: its measures, and what follows from them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mcstudy.protocols import Status
from mcstudy.report import pairs
from mcstudy.report.identification import weakness
from mcstudy.study.results import LEVEL

FACTS = ("truth", "cramer_rao", "domain_low", "domain_high")

Arrays = dict[str, np.ndarray]


class Failure(NamedTuple):
    """An estimator's failed fits in a cell, and the first of them."""

    counts: list[tuple[Status, int]]  # the most common first
    replication: int
    message: str


class Fits(NamedTuple):
    """With axes (estimator, parameter, replication). What does not count is NaN."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    pvalue: np.ndarray
    truth: np.ndarray  # each replication's own


@dataclass(frozen=True)
class Cell:
    scenario: str
    n: int
    settings: Mapping[str, Any]  # the study's config
    estimators: list[str]
    known: list[str]  # the parameters with a true value or a result: the axis of all arrays here
    facts: Arrays  # the truth (NaN if it varies or there is none), the bound, the range's ends
    why_no_bound: str
    measures: Arrays  # by estimator, and for most by parameter; `extra_mean` by output
    failures: dict[str, Failure]
    fits: Callable[[], Fits]  # may read them again
    outputs: list[str]
    custom: list[str]  # the user's measures, which are NaN where they are `outdated`
    outdated: bool  # whether they were stored for other fits than these
    first_warning: Callable[[str], tuple[int, str]]  # an estimator's: its replication and text
    tested: Callable[[], list[str]]  # the parameters that have p-values
    losses: Callable[[pairs.Criterion], np.ndarray]  # of each fit that counts; reads them again
    _paired: dict[str, pairs.Paired | None] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return f"{self.scenario}, n = {self.n:,}" if self.has_n else self.scenario

    @property
    def has_n(self) -> bool:
        """Results from elsewhere may have no sample size."""
        return bool(self.settings.get("has_n", True))

    @property
    def level(self) -> float:
        return float(self.settings.get("level", LEVEL))

    @property
    def factors(self) -> dict[str, Any]:
        """The scenario's level of each."""
        return dict(self.settings.get("factors", {}).get(self.scenario, {}))

    @property
    def warned(self) -> list[int]:
        """The number of each estimator's fits that gave a warning."""
        shares = zip(self.measures["warning_rate"], self.measures["completed"], strict=True)
        return [round(share * done) if done else 0 for share, done in shares]

    def null(self, parameter: str) -> float:
        return float(self.settings.get("null", {}).get(parameter, 0.0))

    def truth_varies(self, parameter: str) -> bool:
        return self.settings.get("drawn", {}).get(self.scenario, {}).get(parameter, 0) is None

    @cached_property
    def parameters(self) -> list[str]:
        """Those that have both an estimate and a true value."""
        none = np.asarray(np.isnan(self.measures["mse"]).all(axis=0))
        return [name for name, missing in zip(self.known, none, strict=True) if not missing]

    @cached_property
    def current(self) -> list[int]:
        """The positions of the estimators that are not retired."""
        return [e for e, name in enumerate(self.estimators) if not retired(self.settings, name)]

    def has_prior(self, e: int) -> bool:
        return bool(self.settings.get("estimators", {}).get(self.estimators[e], {}).get("prior"))

    @cached_property
    def weak(self) -> dict[str, str]:
        """The weakly identified parameters, each with the reason."""
        facts = zip(self.known, *(self.facts[name].tolist() for name in FACTS), strict=True)
        return {name: why for name, *own in facts if (why := weakness(*own))}

    @cached_property
    def tests(self) -> list[str]:
        """The parameters with a null value or p-values, and a rejection rate."""
        named = {*self.settings.get("null", {}), *self.tested()}
        rated = np.asarray(~np.isnan(self.measures["rejection_rate"][self.current]).all(axis=0))
        return [p for p, has in zip(self.known, rated, strict=True) if has and p in named]

    def kind_of_rejections(self, parameter: str) -> str:
        if math.isnan(truth := self.fact("truth", parameter)):
            return "rejections"
        return "size" if math.isclose(truth, self.null(parameter), rel_tol=1e-12) else "power"

    def paired(self, criterion: pairs.Criterion) -> pairs.Paired | None:
        """Over the parameters that all current estimators with this measure have, if any."""
        if criterion not in self._paired:
            self._paired[criterion] = self._pair(criterion)
        return self._paired[criterion]

    def _pair(self, criterion: pairs.Criterion) -> pairs.Paired | None:
        if criterion not in self.measures:
            return None
        has = ~np.isnan(self.measures[criterion]).reshape(len(self.estimators), -1)
        has[[e for e in range(len(has)) if e not in self.current]] = False
        names, at = [], [0]
        if criterion != "law_error":
            if criterion == "rmse":
                names = [p for p in self.known if p not in self.settings.get("fixed", {})]
            else:
                names = [p for p in self.tests if self.kind_of_rejections(p) == "power"]
            place = {p: k for k, p in enumerate(self.known)}
            shared = np.asarray(has[has[:, [place[p] for p in names]].any(axis=1)].all(axis=0))
            names = [p for p in names if shared[place[p]]]
            if criterion == "rmse":  # that of a weak parameter marks where a search stopped
                names = [p for p in names if p not in self.weak] or names
            at = [place[p] for p in names]
        if not (taking_part := np.asarray(has[:, at].any(axis=1))).any():
            return None
        values = np.where(taking_part[:, None, None], self.losses(criterion)[:, at], np.nan)
        return pairs.paired(values, names, log=criterion == "rmse")

    def fact(self, name: str, parameter: str) -> float:
        return float(self.facts[name][self.known.index(parameter)])

    def measure(self, name: str, parameter: str) -> np.ndarray:
        """For each estimator."""
        return self.measures[name][:, self.known.index(parameter)]


def retired(settings: Mapping[str, Any], estimator: str) -> bool:
    """Whether the estimator only holds old fits, so that none of its fits is still to do."""
    return bool(settings.get("estimators", {}).get(estimator, {}).get("retired"))
