"""One fit: call an estimator, time it, and turn whatever happens into an outcome to store.

`Caller` makes the call, which a `Clock` times. `as_estimate` brings each kind of answer to one
form, and `judged` checks that and adds the intervals. An exception, or an answer that makes no
sense, becomes a fit with the status `error` and a message, so that the study goes on.
"""

from __future__ import annotations

import copy
import inspect
import math
import multiprocessing
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from time import perf_counter, process_time, thread_time
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray  # looking it up in `np` would slow the cheapest fits

from mcstudy.analysis.levels import critical_value
from mcstudy.protocols import Estimate, Status
from mcstudy.study.design import Rules
from mcstudy.study.naming import covering, flattened, is_labelled
from mcstudy.study.run.mirror import advice

NAN = math.nan
DRAWING = "drawing the sample: "  # begins a message for which the model is to blame
# How the message of a user's `Fit` begins, if its parameters were left out for this reason.
OTHER_FAMILY = "not of the true family, so its parameters are not compared"
_PARTS = {
    "stderr": "the standard error",
    "lower": "the lower end",
    "upper": "the upper end",
    "pvalue": "the p-value",
    "df": "df",
}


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
    with_df: bool = False

    def under(self, null: Mapping[str, float]) -> Outcome:
        """With what a Draw has stated of the null hypotheses."""
        values = {
            name: x._replace(null_holds=next((null[k] for k in covering(name) if k in null), NAN))
            for name, x in self.values.items()
        }
        return self._replace(values=values)


class Caller:
    """The one place where an estimator is called: by a run, by a probe and by a replay."""

    def __init__(self, estimator: Callable[..., Any], clock: Clock | None = None) -> None:
        self._estimator, self._clock = estimator, clock or shared_process()
        try:
            self.takes_rng = "rng" in inspect.signature(estimator).parameters
        except ValueError:  # compiled functions may have no signature
            self.takes_rng = False

    def call(self, sample: Any, rng: np.random.Generator | None) -> tuple[Any, float]:
        """The estimator's answer, or an `Outcome` if it raised; and its seconds.

        It gets a copy, because it may sort or overwrite its sample, and `rng` if it asks for one.
        """
        if type(sample) is ndarray and not sample.dtype.hasobject:
            sample = sample.__copy__()  # as `deepcopy` would, but much quicker
        else:
            try:
                sample = copy.deepcopy(sample)
            except Exception as error:
                why = f"it cannot be copied for each estimator ({explain(error)})"
                return without_sample(why, error), NAN
        estimator, clock = self._estimator, self._clock
        clock.start()
        try:
            answer = estimator(sample, rng=rng) if self.takes_rng else estimator(sample)
        except (Exception, SystemExit) as error:
            seconds = clock.seconds()
            return Outcome(Status.ERROR, explain(error), seconds, error=error), seconds
        return answer, clock.seconds()

    def estimate(
        self, sample: Any, rng: np.random.Generator, rules: Rules, truth: Mapping[str, float]
    ) -> Estimate:
        """The answer of a fit that is not stored. An exception is raised, with its traceback."""
        answer, _ = self.call(sample, rng)
        if type(answer) is Outcome and answer.error is not None:
            raise answer.error
        return as_estimate(answer, rules, truth)


def without_sample(why: str, error: Exception) -> Outcome:
    return Outcome(Status.ERROR, DRAWING + why, NAN, error=error)


def judged(answer: Any, seconds: float, truth: Mapping[str, float], rules: Rules) -> Outcome:
    """An answer that makes no sense becomes an outcome with the status `error`."""
    if type(answer) is Outcome:
        return answer
    try:
        return _outcome(as_estimate(answer, rules, truth), truth, rules, seconds)
    except (Exception, SystemExit) as error:
        return Outcome(Status.ERROR, explain(error), seconds, error=error)


def explain(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}{advice(error)}"


def as_estimate(answer: Any, rules: Rules, truth: Mapping[str, float]) -> Estimate:
    """Whatever an estimator may return, as an Estimate whose every part maps names to numbers."""
    if type(answer) is not dict and not isinstance(answer, Estimate):
        answer = rules.convert(answer)
    if not isinstance(answer, Estimate):
        if not is_labelled(answer):
            raise TypeError(
                "an estimator must return {name: value}, a Series, an Estimate or a Fit, "
                f"not {type(answer).__name__}"
            )
        return Estimate(flattened(answer, "the estimate", scalars=truth))
    parts = {"params": flattened(answer.params, "the estimate", scalars=truth)}
    if not is_labelled(answer.pvalue) and np.ndim(answer.pvalue) == 0 and len(parts["params"]) != 1:
        raise TypeError("a p-value needs the name of what it tests: pvalue={name: p}")
    for part, what in _PARTS.items():
        if not (type(given := getattr(answer, part)) is dict and not given):
            parts[part] = {} if given is None else flattened(given, what, answer.params, truth)
    return replace(answer, **parts, extra=flattened(answer.extra, "the extra output"))  # type: ignore[arg-type]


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
        notes.append(f"not stored, as the model has no such parameter: {', '.join(strays)}")
    objective, distance = float(answer.objective), NAN
    try:
        distance = rules.distance(answer) if rules.distance else NAN
    except ArithmeticError as error:
        notes.append(f"no distance from the true law: {error}")
    if status.converged and (fault := _fault(answer, values, truth, distance)):
        status = Status.ERROR
        notes.append(fault)
    message = "; ".join(notes)
    with_df = bool(answer.df) and not (answer.lower or answer.upper)
    return Outcome(
        status, message, seconds, objective, values, answer.extra, strays, None, distance, with_df
    )


def _fault(
    answer: Estimate, values: Mapping[str, Values], truth: Mapping[str, float], distance: float
) -> str:
    """Why a fit that calls itself converged is not."""
    if not answer.params and str(answer.message).startswith(OTHER_FAMILY):
        if math.isfinite(distance):
            return ""
        return "nothing is left to compare: give the study `estimands`, such as ['variance']"
    if not any(name in answer.params or name in answer.pvalue for name in values):
        return f"no estimate of any of {', '.join(truth)}" if truth else "no estimate or p-value"
    for what, given in (("estimate", answer.params), ("p-value", answer.pvalue)):
        if broken := [k for k, x in given.items() if k in values and not math.isfinite(x)]:
            return f"the {what} of {', '.join(broken)} is not finite"
    return ""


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

# Children's time comes in ticks of 10 ms and is slow to read, so it is not read more often than
# this, and a fit that is over sooner is charged none.
_BRIEF_SECONDS = 1e-4


class Clock:
    """A stopwatch, from the seconds so far of the fit's `own` threads and of child processes."""

    def __init__(self, own: Callable[[], float], children: Callable[[], float]) -> None:
        self._own, self._children = own, children
        self._began = self._own_before = self._children_before = 0.0
        self._stale = perf_counter()

    def start(self) -> None:
        now = self._began = perf_counter()
        if now >= self._stale:
            self._children_before = self._children()
            self._stale = now + _BRIEF_SECONDS
        self._own_before = self._own()

    def seconds(self) -> float:
        own = self._own() - self._own_before
        if perf_counter() - self._began < _BRIEF_SECONDS:
            return own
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
