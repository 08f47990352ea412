"""One fit: call an estimator, time it, and turn whatever happens into an outcome to store.

`Caller` makes the call, which a `Clock` times. It gives what is asked for by name from `Shared`.
`judged` checks the answer, and adds its intervals and scores. An exception, or an answer that makes
no sense, becomes a fit with the status `error` and a message, so that the study goes on.
"""

from __future__ import annotations

import copy
import inspect
import math
import multiprocessing
import os
import sys
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from time import perf_counter, process_time, thread_time
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray  # looking it up in `np` would slow the cheapest fits

from mcstudy.analysis.levels import critical_value
from mcstudy.protocols import Draw, Estimate, Status
from mcstudy.study.design import Rules, Scenario
from mcstudy.study.errors import some
from mcstudy.study.naming import covering, flattened, is_labelled
from mcstudy.study.plan import TESTS_OF_ZERO, WITH_DF
from mcstudy.study.run.answers import TestsOfZero, as_estimate, is_statsmodels
from mcstudy.study.run.mirror import advice

NAN = math.nan
DRAWING = "drawing the sample: "  # begins a message for which the model is to blame
# How the message of a user's `Fit` begins, if its parameters were left out for this reason.
OTHER_FAMILY = "not of the true family, so its parameters are not compared"
SCENARIO = "scenario"  # the parameter by which the factors and n are asked for


class Values(NamedTuple):
    """Of one parameter in one fit."""

    estimate: float = NAN
    stderr: float = NAN
    lower: float = NAN
    upper: float = NAN
    pvalue: float = NAN
    null_holds: float = NAN  # 1 or 0, if the Draw says


class Outcome(NamedTuple):
    status: Status
    message: str
    seconds: float
    objective: float = NAN
    values: Mapping[str, Values] = {}
    extra: Mapping[str, float] = {}
    strays: Sequence[str] = ()  # names that match nothing, and are not stored
    error: BaseException | None = None
    distance: float = NAN  # by `Rules.distance`
    traits: Sequence[str] = ()  # what a store notes of the estimator: `WITH_DF`, `TESTS_OF_ZERO`

    def under(self, null: Mapping[str, float]) -> Outcome:
        """With what a Draw has stated of the null hypotheses."""
        values = {
            name: x._replace(null_holds=next((null[k] for k in covering(name) if k in null), NAN))
            for name, x in self.values.items()
        }
        return self._replace(values=values)


def asked_for(function: Callable[..., Any], steps: Collection[str]) -> list[str]:
    """The shared steps among its parameters, and `scenario`. One with a default keeps that."""
    return [
        name
        for k, (name, x) in enumerate(_parameters(function).items())
        if x.default is x.empty and x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)
        if name in steps or (name == SCENARIO and k > 0)  # the sample may have any name
    ]


def steps_of(function: Callable[..., Any], steps: Mapping[str, Any]) -> list[str]:
    """The shared steps that it rests on, directly or through later ones, in their order."""
    needed, earlier = set(asked_for(function, steps)), list(steps)
    while earlier:
        if (name := earlier.pop()) in needed:
            needed.update(asked_for(steps[name], earlier))
    return [name for name in steps if name in needed]


def _parameters(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except ValueError:  # compiled functions may have no signature
        return {}


def _copy(value: Any) -> Any:
    """Whoever gets a sample or a shared result may sort or overwrite it."""
    if type(value) is ndarray and not value.dtype.hasobject:
        return value.__copy__()  # as `deepcopy` would, but much quicker
    # To copy the model behind a statsmodels result would cost more than to fit it.
    model = getattr(value, "model", None) if is_statsmodels(value) else None
    return copy.deepcopy(value, {id(model): model})


class _Step(NamedTuple):
    result: Any  # an `Outcome` if it failed
    seconds: float
    warnings: list[warnings.WarningMessage]


class Shared:
    """The shared steps of one scenario and n. Each is run on a sample when it is first needed."""

    def __init__(self, scenario: Scenario, n: int, clock: Clock | None = None) -> None:
        self.scenario = {**scenario.factors, "n": n}
        self.true_names: Collection[str] = ()  # of the sample at hand
        self.clock = clock or shared_process()
        self.functions: dict[str, Callable[..., Any]] = {}
        self._callers: dict[str, Caller] = {}
        for name, function in scenario.shared.items():  # each may ask for the earlier ones
            self._callers[name] = Caller(function, self)
            self.functions[name] = function

    def begin(self, sample: Any, rng_of: Callable[[str], np.random.Generator]) -> None:
        """Forget the last sample."""
        self._sample, self._rng_of, self._done = sample, rng_of, dict[str, _Step]()

    def step(self, name: str) -> _Step:
        """Those that it asks for must have been run."""
        if name not in self._done:
            caller = self._callers[name]
            rng = self._rng_of(name) if caller.takes_rng else None
            with warnings.catch_warnings(record=True) as caught:
                result, seconds = caller.call_alone(self._sample, rng)
            self._done[name] = _Step(result, seconds, caught)
        return self._done[name]

    def value(self, name: str) -> Any:
        return _copy(self.scenario if name == SCENARIO else self._done[name].result)


class Caller:
    """The one place where an estimator is called: by a run, by a probe and by a replay."""

    def __init__(self, estimator: Callable[..., Any], shared: Shared) -> None:
        self._estimator, self._shared, self._clock = estimator, shared, shared.clock
        parameters = list(_parameters(estimator))
        self.takes_rng = "rng" in parameters
        # A named method learns what to estimate from the names in a Draw's truth, never its values.
        self._takes_names = getattr(type(estimator), "takes_true_names", False)
        asks = not {SCENARIO, *shared.functions}.isdisjoint(parameters)  # most need no closer look
        self._asked = asked_for(estimator, shared.functions) if asks else []
        self._steps = steps_of(estimator, shared.functions) if asks else []
        self._takes_sample = not self._asked or self._asked[0] != parameters[0]
        # The estimator's answer, or an `Outcome` if it raised; and its seconds.
        self.call = self._call_after_steps if self._steps else self.call_alone

    def _call_after_steps(self, sample: Any, rng: np.random.Generator | None) -> tuple[Any, float]:
        """It is charged as if it ran alone: with its steps' time, warnings and failures."""
        spent = 0.0
        for name in self._steps:
            result, seconds, caught = self._shared.step(name)
            spent += seconds
            for x in caught:
                warnings.warn_explicit(x.message, x.category, x.filename, x.lineno)
            if type(result) is Outcome:
                return result._replace(message=f"shared step {name!r}: {result.message}"), spent
        answer, seconds = self.call_alone(sample, rng)
        return answer, spent + seconds

    def call_alone(self, sample: Any, rng: np.random.Generator | None) -> tuple[Any, float]:
        """Once its steps have been run. It gets a copy of all that it is given."""
        keywords: dict[str, Any] = {"rng": rng} if self.takes_rng else {}
        if self._takes_names:
            keywords["true_names"] = tuple(self._shared.true_names)
        try:
            first = _copy(sample) if self._takes_sample else None
        except Exception as error:
            why = f"it cannot be copied for each estimator ({explain(error)})"
            return without_sample(why, error), NAN
        for name in self._asked:
            try:
                keywords[name] = self._shared.value(name)
            except Exception as error:
                why = f"the result of {name!r} cannot be copied for each estimator"
                return Outcome(Status.ERROR, f"{why} ({explain(error)})", NAN, error=error), NAN
        if not self._takes_sample:
            first = keywords.pop(self._asked[0])
        clock = self._clock
        clock.start()
        try:
            answer = self._estimator(first, **keywords)
        except (Exception, SystemExit) as error:
            seconds = clock.seconds()
            return Outcome(Status.ERROR, explain(error), seconds, error=error), seconds
        return answer, clock.seconds()

    def estimate(
        self, draw: Draw, rng: np.random.Generator, rules: Rules, truth: Mapping[str, float]
    ) -> Estimate:
        """The answer of a fit that is not stored. An exception is raised, with its traceback."""
        self._shared.true_names = truth
        answer, _ = self.call(draw.data, rng)
        if type(answer) is Outcome and answer.error is not None:
            raise answer.error
        estimate = as_estimate(answer, rules, truth)
        extra = dict(estimate.extra)
        for name, score in rules.scores.items():
            extra |= _scored(name, score, answer, draw, extra)
        return replace(estimate, extra=extra)


def without_sample(why: str, error: Exception) -> Outcome:
    return Outcome(Status.ERROR, DRAWING + why, NAN, error=error)


def judged(
    answer: Any, seconds: float, draw: Draw, truth: Mapping[str, float], rules: Rules
) -> Outcome:
    """An answer that makes no sense becomes an outcome with the status `error`."""
    if type(answer) is Outcome:
        return answer._replace(seconds=seconds)
    try:
        outcome = _outcome(as_estimate(answer, rules, truth), truth, rules, seconds)
    except (Exception, SystemExit) as error:
        return Outcome(Status.ERROR, explain(error), seconds, error=error)
    if not rules.scores:
        return outcome
    extra, faults = dict(outcome.extra), []
    for name, score in rules.scores.items():
        try:
            extra |= _scored(name, score, answer, draw, extra)
        except (Exception, SystemExit) as error:  # the estimates and the other scores are kept
            faults.append(f"score {name!r}: {explain(error)}")
            outcome = outcome._replace(status=Status.ERROR, error=outcome.error or error)
    return outcome._replace(
        extra=extra, message="; ".join(filter(None, [*faults, outcome.message]))
    )


def _scored(
    name: str, score: Callable[[Any, Draw], Any], answer: Any, draw: Draw, taken: Collection[str]
) -> dict[str, float]:
    """A score's outputs. None says that it does not apply."""
    found = score(answer, copy.deepcopy(draw))
    named = found if is_labelled(found) else {name: found}
    outputs = flattened({k: x for k, x in named.items() if x is not None}, "the value")
    if twice := [key for key in outputs if key in taken]:
        raise ValueError(f"the fit already has an output named {twice[0]!r}")
    return outputs


def explain(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}{advice(error)}"


def _outcome(answer: Estimate, truth: Mapping[str, float], rules: Rules, seconds: float) -> Outcome:
    status = Status(answer.status)
    if status is Status.PENDING:
        raise ValueError("an estimator cannot return the status 'pending'")

    # Where there are true values, a name needs one, or else a test, to be more than a slip.
    names = {**answer.params, **answer.lower, **answer.upper, **answer.pvalue}
    values = {
        name: _values(answer, name, rules.level)
        for name in names
        if name in truth or not truth or name in answer.pvalue or name in rules.tested
    }
    strays = [name for name in {**names, **answer.stderr, **answer.df} if name not in values]
    notes = [str(answer.message)] if answer.message else []
    if strays:
        notes.append(f"not stored, as the model has no such parameter: {some(strays)}")
    objective, distance = float(answer.objective), NAN
    try:
        distance = rules.distance(answer) if rules.distance else NAN
    except ArithmeticError as error:
        notes.append(f"no distance from the true law: {error}")
    if status.converged:
        fault, is_fatal = _fault(answer, values, truth, rules, distance)
        status = Status.ERROR if is_fatal else status
        notes += [fault] if fault else []
    message = "; ".join(notes)
    traits = [WITH_DF] if answer.df and not (answer.lower or answer.upper) else []
    if isinstance(answer, TestsOfZero):
        traits.append(TESTS_OF_ZERO)
    return Outcome(
        status, message, seconds, objective, values, answer.extra, strays, None, distance, traits
    )


def _fault(
    answer: Estimate,
    values: Mapping[str, Values],
    truth: Mapping[str, float],
    rules: Rules,
    distance: float,
) -> tuple[str, bool]:
    """What is amiss in a fit that calls itself converged, and whether nothing of it is left."""
    if not answer.params and str(answer.message).startswith(OTHER_FAMILY):
        if math.isfinite(distance) or rules.scores:
            return "", False
        return "nothing is left to compare: give the study `estimands`, such as ['variance']", True
    if not any(name in answer.params or name in answer.pvalue for name in values):
        if rules.scores or (not answer.params and any(x == x for x in answer.extra.values())):
            return "", False
        if answer.extra and not answer.params:
            return "every extra output is NaN", True
        lacking = f"any of {some(list(truth))}" if truth else "anything, nor a p-value or an output"
        return f"no estimate of {lacking}", True
    for what, given in (("estimate", answer.params), ("p-value", answer.pvalue)):
        stored = [name for name in given if name in values]
        if broken := [name for name in stored if not math.isfinite(given[name])]:
            return f"the {what} of {some(broken)} is not finite", len(broken) == len(stored)
    return "", False


def _values(answer: Estimate, name: str, level: float) -> Values:
    estimate, stderr = answer.params.get(name, NAN), answer.stderr.get(name, NAN)
    pvalue, df = answer.pvalue.get(name, NAN), answer.df.get(name, math.inf)
    if stderr < 0:
        raise ValueError(f"the standard error of {name} is negative: {stderr}")
    if pvalue < 0 or pvalue > 1:
        raise ValueError(f"the p-value of {name} is not between 0 and 1: {pvalue}")
    if df <= 0:
        raise ValueError(f"df of {name} is not positive: {df}")
    if name in answer.lower or name in answer.upper:
        lower, upper = answer.lower.get(name, -math.inf), answer.upper.get(name, math.inf)
        if lower > upper:
            raise ValueError(f"the ends of {name}'s interval are swapped: {lower} > {upper}")
    else:
        half = critical_value(level, df) * stderr
        lower, upper = estimate - half, estimate + half
    return Values(estimate, stderr, lower, upper, pvalue)


# The CPU time that a fit is charged: that of its threads and, to about 10 ms, its children.
#
# It leaves out programs that still run, unless they are `multiprocessing` or joblib workers, and a
# fork server's children that have ended. Windows gives no children's time.

# CPU time is slow to read, so it is not read more often than this. A fit that is over sooner cannot
# have waited for long, and is charged its time by the wall clock.
_BRIEF_SECONDS = 1e-4
# Windows counts CPU time in ticks. The wall clock tells the time within one.
_TICK_SECONDS = 1 / 64 if sys.platform == "win32" else 0.0


class Clock:
    """A stopwatch, from the seconds so far of the fit's `own` threads and of child processes."""

    def __init__(self, own: Callable[[], float], children: Callable[[], float]) -> None:
        self._own, self._children = own, children
        self._began = self._own_before = self._children_before = 0.0
        self._read = -math.inf  # when those two were

    def start(self) -> None:
        self._began = perf_counter()
        if self._began - self._read >= _BRIEF_SECONDS:
            self._children_before, self._own_before = self._children(), self._own()
            self._began = self._read = perf_counter()

    def seconds(self) -> float:
        if (wall := perf_counter() - self._began) < _BRIEF_SECONDS:
            return wall
        own = max(self._own() - self._own_before - (self._began - self._read), 0.0)
        own = min(max(wall, own - _TICK_SECONDS), own + _TICK_SECONDS)
        # The time of a fork server's child leaves the sum when it ends.
        return own + max(self._children() - self._children_before, 0.0)


def shared_process() -> Clock:
    """Where other threads, and the children that live on, are somebody else's."""
    return Clock(thread_time, _ended_children)


def own_process() -> Clock:
    """Where nothing but fits runs: every thread, and the pools that are kept between fits."""
    return Clock(process_time, _all_children)


def _all_children() -> float:
    living = 0.0
    for child in multiprocessing.active_children():  # first, as it reaps those that have ended
        import psutil

        with suppress(psutil.Error):
            living += sum(psutil.Process(child.pid).cpu_times()[:4])
    return living + _ended_children()


def _ended_children() -> float:
    times = os.times()
    return times.children_user + times.children_system
