"""Whether the user's models and estimators are functions of their `rng`.

Each probe poses as one more estimator, so that it runs where the fits run, under their timeout,
and makes both of its calls in one process. Its verdict is its message.
"""

from __future__ import annotations

import copy
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcstudy.protocols import FLAGS, Draw, Estimator, Status
from mcstudy.specification import is_users
from mcstudy.study.design import Design, Scenario
from mcstudy.study.fingerprint import fingerprints, keeps_state
from mcstudy.study.plan import Batch, Results
from mcstudy.study.run.batch import make_draw
from mcstudy.study.run.outcome import NAN, Caller, Outcome, Shared

_PROBE = "\0"  # alone, the model's; before an estimator's name, its own
_VERDICT = Status.NO_SOLUTION  # a status that needs no estimate
_SAMPLES = {"scenario": 8, "estimator": 2}  # where the first shows that probes are cheap
_CHEAP_SECONDS = 0.1
_ROUNDING = 1e-9
# An optimiser that starts elsewhere stops elsewhere, by up to this share of the estimates' spread.
SEARCH_TOLERANCE = 1e-2
_OTHER_FITS = 3  # to tell that spread
_OF_THE_MACHINE = {"time", "runtime", "walltime", "timestamp", "seconds", "secs", "ms", "elapsed"}
_OF_THE_MACHINE |= {"duration", "cpu", "memory", "pid", "host"}


def is_of_the_machine(output: str) -> bool:
    """Whether its name says so. No trial can: a rounded time may repeat, until another day."""
    return not _OF_THE_MACHINE.isdisjoint(re.findall("[a-z]+", output.lower()))


@dataclass(frozen=True)
class _DrawTwice:
    scenario: Scenario
    n: int

    def __call__(self, sample: Any, /, rng: np.random.Generator) -> Outcome:
        used = copy.deepcopy(rng)
        first = _digest(make_draw(self.scenario, self.n, used)[0].data)
        second = _digest(make_draw(self.scenario, self.n, copy.deepcopy(rng))[0].data)
        verdict = ""
        if first != second:
            verdict = "unrepeatable_model"
        elif used.bit_generator.state == rng.bit_generator.state and first == _digest(sample):
            verdict = "constant_model"
        return Outcome(_VERDICT, verdict, NAN)


@dataclass(frozen=True)
class _FitTwice:
    estimator: Estimator
    scenario: Scenario
    n: int

    def __call__(self, sample: Any, /, rng: np.random.Generator) -> Outcome:
        stateful, others = keeps_state(self.estimator), copy.deepcopy(rng)
        draw = Draw(sample)
        if self.scenario.rules.scores:  # they need all of a draw, and an estimator gets its data
            draw = make_draw(self.scenario, self.n, others)[0]
        first = self._numbers(draw, copy.deepcopy(rng))
        rows = [first]
        if stateful:
            rows += self._elsewhere(others, 1)  # moves a warm start away
        second = self._numbers(draw, copy.deepcopy(rng))
        same = first.shape == second.shape and np.allclose(first, second, _ROUNDING, 0, True)
        if not same and first.shape == second.shape and stateful:
            rows += self._elsewhere(others, _OTHER_FITS - 1)
            alike = np.array([row for row in rows if row.shape == first.shape], float)
            alike[~np.isfinite(alike)] = np.nan
            spread = np.nan_to_num(np.fmax.reduce(alike) - np.fmin.reduce(alike))
            same = np.allclose(first, second, _ROUNDING, SEARCH_TOLERANCE * spread, True)
        return Outcome(_VERDICT, "" if same else "unrepeatable_estimator", NAN)

    def _elsewhere(self, rng: np.random.Generator, count: int) -> list[np.ndarray]:
        """Its results on other samples."""
        rows = []
        for _ in range(count):
            with suppress(Exception):  # the study's own fits report that
                rows.append(self._numbers(make_draw(self.scenario, self.n, rng)[0], rng))
        return rows

    def _numbers(self, draw: Draw, rng: np.random.Generator) -> np.ndarray:
        shared, rules = Shared(self.scenario, self.n), self.scenario.rules
        shared.begin(draw.data, lambda _: rng)
        answer = Caller(self.estimator, shared).estimate(draw, rng, rules, {})
        parts = [answer.params, answer.stderr, answer.lower, answer.upper, answer.pvalue]
        if rules.scores or not any(parts):  # beside estimates, an output may well be a time
            parts.append({k: x for k, x in answer.extra.items() if not is_of_the_machine(k)})
        return np.array([x for part in parts for x in part.values()])


def _digest(sample: Any) -> Any:
    if type(sample) is np.ndarray and not sample.dtype.hasobject:
        return sample.tobytes()
    return fingerprints({0: sample})[0]


def with_probes(design: Design) -> Design:
    """The design with a probe for each model and estimator of the user's."""
    settings, scenarios = design.specification, {}
    for name, scenario in design.scenarios.items():
        n = min(design.sizes(name))
        probes: dict[str, Any] = {
            _PROBE + label: _FitTwice(estimator, scenario, n)
            for label, estimator in scenario.estimators.items()
            if is_users(settings.estimators[label])
        }
        if is_users(settings.scenarios[name]):
            probes[_PROBE] = _DrawTwice(scenario, n)
        scenarios[name] = replace(scenario, estimators={**scenario.estimators, **probes})
    return replace(design, scenarios=scenarios)


def probe(design: Design, scenario: str, estimator: str = "", samples: int = 1) -> Iterator[Batch]:
    """The batch for an estimator or, without one, for the model, if that is the user's."""
    if _PROBE + estimator in design.scenarios[scenario].estimators:
        yield Batch(scenario, min(design.sizes(scenario)), (_PROBE + estimator,), 0, samples)


def is_probe(batch: Batch) -> bool:
    return batch.estimators[0].startswith(_PROBE)


def verdicts(results: Results) -> set[tuple[str, str]]:
    """A probe's cautions: each one's key, and the name that it is about."""
    batch, arrays = results.batch, results.arrays
    said = arrays["message"][arrays["status"] == FLAGS[_VERDICT]].tolist()
    name = batch.estimators[0].removeprefix(_PROBE) or batch.scenario
    return {(key.decode(), name) for key in said if key}


class Probes:
    """The probes at the start of a run: of these scenarios, and of estimators new to the store."""

    def __init__(self, design: Design, scenarios: Iterable[str], estimators: Iterable[str]) -> None:
        names = list(scenarios)
        self._first = names[:1]
        self.waiting = deque(
            [batch for s in names for batch in probe(design, s)]
            + [batch for s in self._first for e in estimators for batch in probe(design, s, e)]
        )

    def learn(self, results: Results) -> set[tuple[str, str]]:
        batch, found = results.batch, verdicts(results)
        cheap = results.arrays["seconds"].sum() < _CHEAP_SECONDS
        if cheap and not found and batch.start == 0 and batch.scenario in self._first:
            kind = "scenario" if batch.estimators == (_PROBE,) else "estimator"
            self.waiting.append(replace(batch, start=1, stop=_SAMPLES[kind]))
        return found
