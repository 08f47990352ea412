"""Computing a batch: for each replication, draw the sample and put each fit in its row.

`fill` is the engine's inner loop, and a cheap fit takes only microseconds. So the commonest answer,
a dict of floats, goes straight into its row, and only the others become an `Outcome`. It computes
the rows that are still pending, which lets a new child finish the batch of one that crashed.
`gathered` then turns the `Rows` into the arrays that the store takes.
"""

from __future__ import annotations

import math
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import lru_cache, partial
from math import isfinite
from typing import Any

import numpy as np
import scipy
from threadpoolctl import ThreadpoolController

from mcstudy.analysis.series import NULL_HOLDS
from mcstudy.protocols import FLAGS, Draw, Status
from mcstudy.study.design import Scenario
from mcstudy.study.limits import FIRST_SAMPLES, TEXT_BYTES, encoded
from mcstudy.study.naming import covering, flattened, stated_null
from mcstudy.study.plan import DISTANCE, Batch, Results
from mcstudy.study.run.leaks import Gauge, spare_files
from mcstudy.study.run.outcome import (
    DRAWING,
    NAN,
    Caller,
    Clock,
    Outcome,
    Shared,
    Values,
    explain,
    judged,
    shared_process,
    without_sample,
)
from mcstudy.study.seeds import Streams

# Python hides these from a program's users too: they are about its code, not its results.
_FOR_DEVELOPERS = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)
_NOTHING: Mapping[str, float] = {}
_MODEL = "the model"


def make_draw(
    scenario: Scenario, n: int, rng: np.random.Generator
) -> tuple[Draw, dict[str, float], dict[str, float]]:
    """One replication's draw, and the true values and the `stated_null` that came with it."""
    draw = scenario.model.rvs(n, rng=rng)
    if not isinstance(draw, Draw):
        return Draw(draw, scenario.truth), {}, {}
    return draw, *_stated(draw)


def _stated(draw: Draw) -> tuple[dict[str, float], dict[str, float]]:
    truth = flattened(draw.truth, "the truth")
    for name, value in truth.items():
        if not math.isfinite(value):
            raise ValueError(f"the true value of {name} is {value}")
    return truth, stated_null(draw.null, draw.truth)


def run_batch(scenario: Scenario, seed: int, batch: Batch, gauge: Gauge) -> Results:
    """Compute a batch in this process."""
    started, notes = time.perf_counter(), Notes()
    rows = Rows.blank(batch)
    with spare_files():  # to save with, after a leak
        fill(scenario, seed, rows, [0], notes.setdefault, shared_process(), gauge)
    return gathered(rows, time.perf_counter() - started, notes)


def fill(
    scenario: Scenario,
    seed: int,
    rows: Rows,
    step: Any,
    send_note: SendNote,
    clock: Clock,
    gauge: Gauge,
) -> None:
    """Compute the pending `rows`.

    `step[0]` numbers, from 1, the draw or the fit that is under way: each replication has its
    draw and then a step for each estimator.
    """
    batch, rules = rows.batch, scenario.rules

    def streams(estimator: Any = None) -> Callable[[int], np.random.Generator]:
        return Streams(seed, batch.scenario, batch.n, estimator).between(batch.start, batch.stop)

    samples, notes, width = streams(), _NoteSender(batch, send_note), len(batch.estimators)
    shared, estimators = Shared(scenario, batch.n, clock), []
    of_steps = {name: streams([name]) for name in scenario.shared}
    for e, name in enumerate(batch.estimators):
        caller = Caller(scenario.estimators[name], shared)
        estimators.append((e, caller.call, streams(name) if caller.takes_rng else None))
    done, outcomes = rows.fits["status"].tobytes(), list[Outcome]()
    names = [f"estimator {name!r}" for name in batch.estimators]

    def measure(who: str = "") -> None:
        if leak := gauge.measure(who, (batch.scenario, batch.n)):
            send_note((LEAK, leak), None)

    watch = scenario.watch
    opened = watch.opened if watch else ()
    with (
        # One thread, so that results and times are the same everywhere.
        _thread_pools(len(sys.modules)).limit(limits=1),
        _caught_warnings() as caught,
        watch.watching(notes.inputs) if watch else nullcontext(lambda: None) as report,
    ):
        for r in np.flatnonzero(~rows.fits["status"].all(axis=1)).tolist():
            replication, first = batch.start + r, r * (width + 1) + 1
            step[0] = first
            if gauge.steps_to_measure:
                measure(_MODEL)
            # As `make_draw`, but a bare sample becomes a Draw only if a fit has to be judged.
            draw = sample = no_sample = None
            drawn = null = _NOTHING
            try:
                sample = scenario.model.rvs(batch.n, rng=samples(replication))
                if isinstance(sample, Draw):
                    draw, sample, (drawn, null) = sample, sample.data, _stated(sample)
            except Exception as error:
                no_sample = without_sample(explain(error), error)
            if of_steps:
                shared.begin(sample, partial(_stream, of_steps, replication))
            truth = {**scenario.truth, **drawn} if drawn else scenario.truth
            shared.true_names = truth
            of_the_draw = _drained(caught, DRAWING) if caught else []
            # Whether a dict of floats is all that there will be to store.
            plain = not (of_the_draw or null or rules.distance or rules.scores)
            for e, call, stream in estimators:
                if done[place := r * width + e]:
                    continue
                step[0] = first + 1 + e
                if gauge.steps_to_measure:
                    measure(names[e])
                if no_sample:
                    answer, seconds = no_sample, math.nan
                else:
                    answer, seconds = call(sample, None if stream is None else stream(replication))
                if opened:
                    report()
                if plain and not caught and rows.put_plain(place, answer, seconds, drawn, truth):
                    gauge.is_new = False
                    del answer
                    continue
                draw = draw or Draw(sample, scenario.truth)
                outcome = judged(answer, seconds, draw, truth, rules)
                if not outcome.status.converged:
                    gauge.check(_MODEL if no_sample else names[e], outcome.message)
                if null:
                    outcome = outcome.under(null)
                    outcomes.append(outcome)
                notes.add(r, e, outcome, drawn, truth)
                rows.put(place, outcome, drawn, "; ".join(of_the_draw + _drained(caught)))
                gauge.is_new = False
                del answer, outcome  # what they hold is not for the next step to free
            if null:
                notes.check_names(null, outcomes, truth)
                outcomes.clear()
        if gauge.steps_to_measure:
            measure()
        step[0] = 0


def _stream(streams: Mapping[str, Any], replication: int, name: str) -> Any:
    return streams[name](replication)


class _NoteSender:
    """Sends what a row has no room for."""

    def __init__(self, batch: Batch, send_note: SendNote) -> None:
        self._batch, self._send_note = batch, send_note
        self._parameters, self._outputs = set(batch.parameters), set(batch.outputs)
        self._told: set[tuple[str, ...]] = set()

    def add(
        self,
        r: int,
        e: int,
        outcome: Outcome,
        drawn: Mapping[str, float],
        truth: Mapping[str, float],
    ) -> None:
        columns, estimator = self._parameters, self._batch.estimators[e]
        if not (
            columns.issuperset(outcome.values)
            and columns.issuperset(drawn)
            and self._outputs.issuperset(outcome.extra)
        ):
            self._send_note((OVERFLOW, r, e), (drawn, dict(outcome.values), dict(outcome.extra)))
        if outcome.error is not None and self._batch.start + r < FIRST_SAMPLES:
            self._send_note((TRACE, estimator), "".join(traceback.format_exception(outcome.error)))
        if outcome.strays:
            self._once((STRAY, estimator), outcome.strays, truth)
        for trait in outcome.traits:
            self._once((TRAIT, trait, estimator))

    def inputs(self, digests: Mapping[str, str]) -> None:
        self._send_note((INPUTS, *sorted(digests.items())), None)

    def check_names(
        self, null: Mapping[str, float], outcomes: list[Outcome], truth: Mapping[str, float]
    ) -> None:
        """Those in a replication's `stated_null`. A fit that failed may have had any."""
        if null.keys() - {""} - truth.keys() and all(x.status.converged for x in outcomes):
            known = [*truth, *self._parameters, *(name for x in outcomes for name in x.values)]
            if strays := null.keys() - {key for each in known for key in covering(each)}:
                self._once((STRAY, ""), sorted(strays), dict.fromkeys(known))

    def _once(self, key: tuple[str, ...], *names: Iterable[str]) -> None:
        if key not in self._told:
            self._told.add(key)
            self._send_note(key, tuple(map(list, names)))


@contextmanager
def _caught_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Every one, whatever the process's filters, so that a fit is the same on every worker."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for category in _FOR_DEVELOPERS:
            warnings.simplefilter("ignore", category)
        yield caught


def _drained(caught: list[warnings.WarningMessage], prefix: str = "") -> list[str]:
    if not caught:
        return []
    texts = dict.fromkeys(f"{prefix}{x.category.__name__}: {x.message}" for x in caught)
    caught.clear()
    return list(texts)


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Finding the libraries takes milliseconds, so it is done again only after an import."""
    return ThreadpoolController()


# A batch's fits as rows of a fixed size, which a child process can share with its supervisor.
#
# The columns are the names that the batch knows of. Any other is told of in a note.

VERSIONS = {"numpy": np.__version__, "scipy": scipy.__version__}
TRACE, STRAY, OVERFLOW, TRAIT = "trace", "stray", "overflow", "trait"  # the kinds of notes
INPUTS, LEAK = "inputs", "leak"
_NONE = Values()
_OK = FLAGS[Status.OK]
_TEXTS = np.dtype([(name, f"S{TEXT_BYTES}") for name in ("message", "warning")])

Notes = dict[tuple[Any, ...], Any]  # a kind and what it is about -> the note
SendNote = Callable[[tuple[Any, ...], Any], object]


@lru_cache(maxsize=64)
def _row_type(parameters: int, outputs: int) -> np.dtype:
    """One fit. The status is last, so a row that is not pending is all there."""
    fields = [
        ("values", "f8", (parameters, len(Values._fields))),
        ("drawn_truth", "f8", (parameters,)),
        ("extra", "f8", (outputs,)),
        *((name, "f8") for name in ("seconds", "objective", "distance")),
        ("has_text", "?"),
        ("status", "i1"),
    ]
    return np.dtype(fields, align=True)


def row_type(batch: Batch) -> np.dtype:
    return _row_type(len(batch.parameters), len(batch.outputs))


class Rows:
    """`fits` and `texts` have the axes (replication, estimator); `place` is a flat index in them.

    Texts lie apart because most fits have none, and memory costs nothing until it is touched.
    """

    def __init__(self, batch: Batch, memory: memoryview) -> None:
        kind, shape = row_type(batch), (batch.stop - batch.start, len(batch.estimators))
        self.batch = batch
        self._bytes = memory[: batch.fits * kind.itemsize]
        self._doubles = self._bytes.cast("d")
        self.fits = np.frombuffer(self._bytes, kind).reshape(shape)
        self.texts = np.frombuffer(memory[len(self._bytes) :], _TEXTS).reshape(shape)
        offsets = {name: field[1] for name, field in (kind.fields or {}).items()}
        self._length, self._status = kind.itemsize, offsets["status"]
        # Among a row's doubles.
        self._seconds = offsets["seconds"] // 8
        self._estimates = {name: k * len(_NONE) for k, name in enumerate(batch.parameters)}
        self._truths = {x: k for k, x in enumerate(batch.parameters, offsets["drawn_truth"] // 8)}

    @classmethod
    def blank(cls, batch: Batch) -> Rows:
        """In this process's own memory."""
        rows = cls(batch, np.empty(cls.size(batch), np.uint8).data)
        rows.clear()
        return rows

    @staticmethod
    def size(batch: Batch) -> int:
        """In bytes."""
        return batch.fits * (row_type(batch).itemsize + _TEXTS.itemsize)

    def clear(self) -> None:
        """Make every fit pending and blank."""
        np.frombuffer(self._bytes).fill(NAN)
        self.fits["has_text"] = self.fits["status"] = 0

    def put(
        self, place: int, outcome: Outcome, drawn: Mapping[str, float] = {}, warning: str = ""
    ) -> None:
        batch, index = self.batch, divmod(place, self.fits.shape[1])
        if has_text := bool(outcome.message or warning):
            self.texts[index] = encoded(outcome.message), encoded(warning)
        self.fits[index] = (
            [outcome.values.get(name, _NONE) for name in batch.parameters] or NAN,
            [drawn.get(name, NAN) for name in batch.parameters] if drawn else NAN,
            [outcome.extra.get(name, NAN) for name in batch.outputs],
            outcome.seconds,
            outcome.objective,
            outcome.distance,
            has_text,
            FLAGS[outcome.status],
        )

    def put_plain(
        self,
        place: int,
        answer: Any,
        seconds: float,
        drawn: Mapping[str, float],
        truth: Mapping[str, float],
    ) -> bool:
        """A shortcut for the commonest answer: a dict of finite floats under known names.

        Returns False for any other, which must then be made an `Outcome` and `put`.
        """
        if type(answer) is not dict or not answer:
            return False
        doubles, start = self._doubles, place * self._length
        first = start >> 3
        try:
            for name, value in answer.items():
                known = type(name) is str and (name in truth or not truth)
                if not (known and isinstance(value, float) and isfinite(value)):
                    return False
                doubles[first + self._estimates[name]] = value
            for name in drawn:
                doubles[first + self._truths[name]] = drawn[name]
        except KeyError:  # it has no column yet
            return False
        doubles[first + self._seconds] = seconds
        self._bytes[start + self._status] = _OK
        return True


def gathered(filled: Rows, elapsed: float, notes: Notes) -> Results:
    """A copy of the rows as the store's variables, with a column for every name."""
    batch, rows = filled.batch, filled.fits
    overflowing = {key[1:]: note for key, note in sorted(notes.items()) if key[0] == OVERFLOW}
    parameters, outputs = dict.fromkeys(batch.parameters), dict.fromkeys(batch.outputs)
    for drawn, values, extra in overflowing.values():
        parameters |= drawn | values
        outputs |= extra
    wide = replace(batch, parameters=tuple(parameters), outputs=tuple(outputs))
    if overflowing:
        rows = _widened(rows, wide)
    for place, (drawn, values, extra) in overflowing.items():
        fit = rows[place]
        fit["values"][...] = [values.get(name, _NONE) for name in parameters] or NAN
        fit["drawn_truth"][...] = [drawn.get(name, NAN) for name in parameters]
        fit["extra"][...] = [extra.get(name, NAN) for name in outputs]

    arrays = dict(zip(Values._fields, rows["values"].transpose(3, 1, 2, 0).copy(), strict=True))
    arrays[NULL_HOLDS] = arrays.pop("null_holds")
    arrays["drawn_truth"] = np.fmax.reduce(rows["drawn_truth"], axis=1).T  # NaN for a crash
    arrays["extra"] = rows["extra"].transpose(1, 2, 0).copy()
    arrays |= {name: rows[name].T.copy() for name in ("seconds", "objective", "status")}
    arrays[DISTANCE] = rows["distance"].T.copy()
    written = rows["has_text"].T
    texts = filled.texts.T[written]
    for name in _TEXTS.names or ():
        if (texts[name] != b"").any():
            arrays[name] = np.full(written.shape, b"", object)
            arrays[name][written] = texts[name]
        else:  # one byte each
            arrays[name] = np.zeros(written.shape, "S1")
    traces = {key[1]: note for key, note in notes.items() if key[0] == TRACE}
    strays = {key[1]: note for key, note in notes.items() if key[0] == STRAY}
    traits = tuple(key[1:] for key in notes if key[0] == TRAIT)
    leaks = tuple(key[1] for key in notes if key[0] == LEAK)
    inputs = dict(pair for key in notes if key[0] == INPUTS for pair in key[1:])
    return Results(wide, arrays, elapsed, traces, dict(VERSIONS), strays, traits, leaks, inputs)


def _widened(rows: np.ndarray, batch: Batch) -> np.ndarray:
    wider = np.zeros(rows.shape, row_type(batch))
    for name in wider.dtype.names or ():
        if wider[name].dtype.kind == "f":
            wider[name] = NAN
        wider[name][tuple(map(slice, rows[name].shape))] = rows[name]
    return wider
