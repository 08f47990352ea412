"""The driver: feed pending batches to a backend, and write results as they arrive.

It stops early where an estimator fails on all its first samples, or a precision target is met.
"""

from __future__ import annotations

import logging
import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from mcstudy.analysis.measures import MEASURES
from mcstudy.protocols import CONVERGED, FAULTS
from mcstudy.study.design import Design
from mcstudy.study.errors import EstimatorFailure, StudyError, TooLarge, WriteError, unknown
from mcstudy.study.fingerprint.records import running
from mcstudy.study.inputs import Agreement, Watch
from mcstudy.study.limits import FIRST_SAMPLES
from mcstudy.study.plan import Batch, Plan, Results
from mcstudy.study.run import repeatability
from mcstudy.study.run.backends import Backend, Connect, open_backend
from mcstudy.study.run.interrupts import Interrupts
from mcstudy.study.run.outcome import DRAWING
from mcstudy.study.run.pickling import packages_used
from mcstudy.study.run.recheck import Recheck
from mcstudy.study.store.conflicts import Redo, spelt
from mcstudy.study.store.record import users_code
from mcstudy.study.store.views import StoreReader
from mcstudy.study.store.writer import Store, writing

log = logging.getLogger(__name__)

_WRITE_SECONDS = 5.0  # the most finished work that a killed driver loses
_PAUSE_SECONDS = 0.4  # in feeding workers, each of which has a batch of a second in reserve
_SUMMARY_SECONDS = 15.0
_SUMMARY_SHARE = 0.02  # of the driver's time, however large the store
_CHECKPOINT_STEP = 100  # replications
_CHECKPOINT_GROWTH = 1.25  # so all checks together cost five times the last


@dataclass(frozen=True, kw_only=True)
class Options:
    """How a design is run. Nothing here changes a result."""

    connect: Connect | None = None  # None computes one batch at a time, on this machine
    local: bool = True  # whether the cluster is this machine
    on_demand: bool = False  # whether that cluster is started only where it pays
    timeout: float | None = None
    overwrite: bool = False
    redo: Redo = field(default_factory=Redo)
    show_progress: bool = True
    kept: bool = True  # whether the store outlives the run
    meanwhile: Callable[[], object] | None = None  # a job for the wait for the first batch


def run(design: Design, path: Path, options: Options) -> StoreReader:
    """Compute the design's pending cells, and return all of its cells."""
    maximum, timeout = design.replications, options.timeout
    stops = list(_checkpoints(maximum)) if design.precision else [maximum]
    probed, interrupts = repeatability.with_probes(design), Interrupts()
    recheck = Recheck(probed, options.redo, timeout, options.connect is None, options.local)
    try:
        with interrupts.installed(), ExitStack() as stack:
            stack.enter_context(running(users_code(design.specification.record())))
            opening = writing(path, design, options.overwrite, stops[0], options.redo, recheck)
            with interrupts.deferred():
                store = stack.enter_context(opening)
            for key, name in sorted(recheck.cautions):
                store.caution(key, name)
            plan = Plan(design, store.pending)
            stored = sum(map(len, design.shares.values())) * len(design.estimators)
            to_do = f"up to {plan.fits:,}" if design.precision else f"{plan.fits:,}"
            log.info("%s: %s fits to do, %s stored", path, to_do, f"{stored - plan.fits:,}")

            def start() -> tuple[Backend, Report]:
                fits = plan.fits if options.on_demand else None
                sent = probed if options.local and not design.part else _watched(probed)
                backend = stack.enter_context(open_backend(sent, options.connect, timeout, fits))
                return backend, stack.enter_context(progress(plan.fits, options.show_progress))

            first_samples = FirstSamples(design, store)
            probes = repeatability.Probes(probed, plan.scenarios, first_samples.unproven)
            driver = _Driver(
                plan, store, first_samples, probes, interrupts, start, options.meanwhile
            )
            try:
                _advance(driver, store, design, stops)
            except WriteError:
                raise
            except BaseException:
                driver.save()
                raise
            driver.save()
            return store.view()
    except KeyboardInterrupt:
        if options.kept:
            without = "overwrite" if options.overwrite else "redo" if options.redo.names else ""
            resume = f"the same call without {without}" if without else "the same call"
            log.warning("interrupted. Finished fits are in %s; %s resumes.", path, resume)
        raise


def _watched(design: Design) -> Design:
    """For fits that may be joined with those of another machine."""
    watch = Watch(packages_used(design.scenarios))
    scenarios = {name: replace(x, watch=watch) for name, x in design.scenarios.items()}
    return replace(design, scenarios=scenarios)


def _advance(driver: _Driver, store: Store, design: Design, stops: list[int]) -> None:
    targets = design.precision
    for stop in stops:
        driver.complete(stop)
        if not targets:
            return
        driver.save()
        errors = _largest_errors(targets, store.measures(), store.labels(), stop)
        met = all(errors[target] <= allowed for target, allowed in targets.items())
        if met or stop == design.replications:
            store.note_precision(met)
            log.log(
                logging.INFO if met else logging.WARNING,
                "the precision target is %s at %s replications; largest Monte Carlo errors: %s",
                "met" if met else "not met",
                f"{stop:,}",
                ", ".join(f"{k} {errors[k]:.3g} (target {v:g})" for k, v in targets.items()),
            )
            return


class _Driver:
    """Gathers each cell's results, so that a chunk is rewritten once for many batches."""

    def __init__(
        self,
        plan: Plan,
        store: Store,
        first_samples: FirstSamples,
        probes: repeatability.Probes,
        interrupts: Interrupts,
        start: Callable[[], tuple[Backend, Report]],
        meanwhile: Callable[[], object] | None,
    ) -> None:
        self._plan, self._store, self._interrupts = plan, store, interrupts
        self._first_samples, self._probes, self._start = first_samples, probes, start
        self._meanwhile = meanwhile
        self._agreement = Agreement(store.note_input)
        self._disagreement: str | None = None
        self._started: tuple[Backend, Report] | None = None
        # By cell, the oldest first: when its results are due to be written, and the results.
        self._waiting: dict[tuple[str, int], tuple[float, list[Results]]] = {}
        self._running = self._done = self._failed = 0
        self._next_summary = time.monotonic() + _WRITE_SECONDS

    def complete(self, replications: int) -> None:
        """Compute every fit of the first `replications`, and none beyond."""
        with self._interrupts.deferred():
            self._store.extend(replications)
        if self._first_samples.unproven:
            self._plan.allow(min(FIRST_SAMPLES, replications))
            while self._first_samples.unproven and self._busy:
                self._step()
            if self._first_samples.unproven:
                self.save()
                self._first_samples.judge()
        self._plan.allow(replications)
        while self._busy:
            self._step()

    def save(self) -> None:
        """Store all that has arrived, and its summaries."""
        with self._interrupts.deferred():
            for results in self._started[0].arrived() if self._started else ():
                with suppress(TooLarge):  # the run is ending already
                    self._receive(results)
            while self._waiting:
                self._write_oldest()
            self._store.summarize()

    @property
    def _busy(self) -> bool:
        return bool(self._running or self._plan.ready or (self._started and self._probes.waiting))

    def _take(self) -> Batch | None:
        if self._probes.waiting:
            return self._probes.waiting.popleft()
        batch = self._plan.take(self._running)
        return batch and self._store.with_columns(batch)

    def _step(self) -> None:
        # Only now, so that a run with nothing to do starts no cluster.
        backend, report = self._started = self._started or self._start()
        while backend.has_room() and (batch := self._take()):
            backend.submit(batch)
            self._running += 1
        if job := self._meanwhile:
            self._meanwhile = None
            with self._interrupts.deferred():
                job()
        # After submitting, and for a short while, so that workers are busy meanwhile.
        pause = time.monotonic() + _PAUSE_SECONDS
        while self._is_due() and time.monotonic() < pause:
            with self._interrupts.deferred():
                self._write_oldest()
            self._refresh()
        results = backend.collect(timeout=0.5)
        self._interrupts.check()  # a fit that swallowed the interruption is not to be trusted
        if results:
            self._receive(results)
        if self._disagreement:
            raise StudyError(self._disagreement)
        report(self._done, self._failed)

    def _receive(self, results: Results) -> None:
        batch = results.batch
        self._running -= 1
        if fault := self._agreement.fault(results.inputs, results.worker):
            self._disagreement = fault  # not raised here, where it would cut a save short
            return
        if repeatability.is_probe(batch):
            for key, name in self._probes.learn(results):
                self._store.caution(key, name)
            return
        self._store.learn(results)  # first, as it may refuse them
        due = time.monotonic()
        if self._done:  # the very first results are written at once
            due += _WRITE_SECONDS
        self._waiting.setdefault((batch.scenario, batch.n), (due, []))[1].append(results)
        self._plan.learn(results)
        self._first_samples.learn(results)
        self._done += batch.fits
        self._failed += batch.fits - sum(map(results.arrays["status"].tobytes().count, CONVERGED))

    def _is_due(self) -> bool:
        return bool(self._waiting) and time.monotonic() >= next(iter(self._waiting.values()))[0]

    def _write_oldest(self) -> None:
        cell = next(iter(self._waiting))
        self._store.write(self._waiting[cell][1])
        del self._waiting[cell]

    def _refresh(self) -> None:
        began = time.monotonic()
        if began >= self._next_summary:
            with self._interrupts.deferred():
                self._store.summarize(until=began + _PAUSE_SECONDS)
            self._next_summary = began + (time.monotonic() - began) / _SUMMARY_SHARE
            self._next_summary = max(self._next_summary, began + _SUMMARY_SECONDS)


# A run goes past its first samples once every estimator has answered on one of them.


class FirstSamples:
    """One answer in any scenario will do, as a method may rightly fail in some of them."""

    def __init__(self, design: Design, store: Store) -> None:
        self._design, self._store = design, store
        self._shares = design.shares
        self._first = next(iter(self._shares), ("", 0))
        self._traces: dict[str, dict[int, str]] = {}
        self.unproven = store.unanswered() if self._shares else []

    def learn(self, results: Results) -> None:
        if not self.unproven:
            return
        batch = results.batch
        faults = [np.isin(flags, FAULTS).all() for flags in results.arrays["status"]]
        answered = {name for name, bad in zip(batch.estimators, faults, strict=True) if not bad}
        self.unproven = [name for name in self.unproven if name not in answered]
        if (batch.scenario, batch.n) == self._first:
            for name, trace in results.traces.items():
                self._traces.setdefault(name, {})[batch.start] = trace

    def judge(self) -> None:
        """Once the first samples are all stored: stop the run, if there is any of it left."""
        for name in self.unproven:
            scenario, n = self._first
            message = self._store.message(scenario, n, name, self._shares[self._first].start)
            replications = max(map(len, self._shares.values()))
            traces = self._traces.get(name)
            text = (
                f"estimator {name!r} failed on all of its first "
                f"{min(FIRST_SAMPLES, replications)} samples, in every scenario and "
                f"n. In scenario {scenario!r}, n = {n}:\n"
                f"{traces[min(traces)].rstrip() if traces else message}"
            )
            if replications <= FIRST_SAMPLES:
                log.warning("%s", text)
            elif message.startswith(DRAWING):
                raise EstimatorFailure(f"{text}\nMend the model, and run again.")
            elif name in self._store.unanswered(anywhere=True):
                raise EstimatorFailure(
                    f"{text}\nMend it or leave it out, and run again: its failed fits are then "
                    "redone, and the others are kept."
                )
            else:
                redo = spelt([("estimator", name)], self._design)
                raise EstimatorFailure(
                    f"{text}\nIt has results elsewhere in the store. Run those scenarios too to "
                    f"go on regardless, or mend it and add {redo}."
                )
        self.unproven = []


# A precision target: stop at the first checkpoint where Monte Carlo errors are small enough.


def _checkpoints(maximum: int) -> Iterator[int]:
    """100, 200, 300, 400, 500, 700, 900, 1200, ..., and the maximum."""
    stop = _CHECKPOINT_STEP
    while stop < maximum:
        yield stop
        stop = math.ceil(stop * _CHECKPOINT_GROWTH / _CHECKPOINT_STEP) * _CHECKPOINT_STEP
    yield maximum


def _largest_errors(
    targets: Mapping[str, float],
    measures: Mapping[str, np.ndarray],
    labels: Mapping[str, list[Any]],
    replications: int,
) -> dict[str, float]:
    """For each target, the largest error wherever its measure exists; inf if that is nowhere."""
    errors = {}
    for target in targets:
        measure, _, parameter = target.partition(".")
        if target in labels["output"] and np.isnan(measures.get(target, np.nan)).all():
            measure, parameter = "extra_mean", target
        if f"{measure}_mcse" not in measures:
            if measures["valid"].any():  # until a fit answers, no output has a name
                known = [x for x in measures if f"{x}_mcse" in measures]
                raise unknown("measure in precision:", target, [*labels["output"], *known])
            errors[target] = math.inf
            continue
        along = labels["output" if measure == "extra_mean" else "parameter"]
        part = ..., [parameter in ("", name) for name in along]
        values, found = measures[measure][part], measures[f"{measure}_mcse"][part]
        # A share of 0 or 1 has an estimated error of 0: take that of one exception.
        if measure == "extra_mean":
            found = np.where(np.isin(values, (0, 1)) & (found == 0), 1 / replications, found)
        elif measure in MEASURES and MEASURES[measure].percent:
            found = np.maximum(found, 1 / replications)
        found = found[~np.isnan(values)]
        errors[target] = max(np.where(np.isnan(found), np.inf, found).tolist(), default=math.inf)
    return errors


# Progress: a bar in a notebook; on standard error, a bar on a terminal and plain lines in a log.

_LINE_SECONDS = 10.0
_DISPLAY_SECONDS = 0.5

Report = Callable[[int, int], None]  # (fits done, fits failed)


@contextmanager
def progress(total: int, show: bool) -> Iterator[Report]:
    """A function to call with the counts so far."""
    if not show:
        yield lambda done, failed: None
    elif _in_notebook():
        yield from _display(total)
    elif sys.stderr.isatty():
        yield from _bar(total)
    else:
        yield _Lines(total)


class _Lines:
    def __init__(self, total: int) -> None:
        self._total = total
        self._began = self._printed = time.monotonic()

    def __call__(self, done: int, failed: int) -> None:
        now = time.monotonic()
        if done == self._total or now - self._printed >= _LINE_SECONDS:
            self._printed = now
            print(_line(done, failed, self._total, now - self._began), file=sys.stderr, flush=True)


def _bar(total: int) -> Iterator[Report]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    began = time.monotonic()
    columns = BarColumn(bar_width=None), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns, console=Console(stderr=True), refresh_per_second=2, redirect_stdout=False
    ) as bar:
        task = bar.add_task(_line(0, 0, total, 0), total=total)

        def report(done: int, failed: int) -> None:
            text = _line(done, failed, total, time.monotonic() - began)
            bar.update(task, completed=done, description=text)

        yield report


def _in_notebook() -> bool:
    if "spyder_kernels" in sys.modules:  # its console cannot replace an output
        return False
    ipython = sys.modules.get("IPython")  # a kernel has imported it
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _display(total: int) -> Iterator[Report]:
    """One output of the cell, which is replaced. That needs no widget."""
    began = shown = time.monotonic()
    counts = 0, 0

    def bar(running: bool) -> dict[str, str]:
        text = _line(*counts, total, time.monotonic() - began, running)
        html = f'<progress value="{counts[0]}" max="{total}"></progress> {text}'
        return {"text/plain": text, "text/html": html}

    def report(done: int, failed: int) -> None:
        nonlocal counts, shown
        counts = done, failed
        if time.monotonic() - shown >= _DISPLAY_SECONDS:
            shown = time.monotonic()
            output.update(bar(running=True), raw=True)

    display = import_module("IPython.display").display
    output = display(bar(running=True), raw=True, display_id=True)
    try:
        yield report
    finally:
        output.update(bar(running=False), raw=True)


def _line(done: int, failed: int, total: int, elapsed: float, running: bool = True) -> str:
    text = f"{done:,}/{total:,} fits, {failed:,} failed, {timedelta(seconds=round(elapsed))} gone"
    if running and 0 < done < total:
        text += f", {timedelta(seconds=round(elapsed * (total - done) / done))} left"
    return text
