"""The driver: feed pending batches to a backend, and write results as they arrive."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import xarray as xr

from mcstudy.study import precision
from mcstudy.study.design import Design
from mcstudy.study.errors import WriteError
from mcstudy.study.limits import FIRST_SAMPLES
from mcstudy.study.plan import Plan
from mcstudy.study.run.backends import Backend, Connect, open_backend
from mcstudy.study.run.batch import CONVERGED, Results
from mcstudy.study.run.first_samples import FirstSamples
from mcstudy.study.run.interrupts import Interrupts
from mcstudy.study.run.progress import Report, progress
from mcstudy.study.store.writer import Store, writing

log = logging.getLogger(__name__)

_WRITE_SECONDS = 5.0  # the most finished work that a killed driver loses
_SUMMARY_SECONDS = 15.0
_SUMMARY_SHARE = 0.02  # of the driver's time, however large the store


def run(
    design: Design,
    path: Path,
    connect: Connect | None,
    *,
    timeout: float | None,
    overwrite: bool,
    show_progress: bool,
    kept: bool = True,
) -> xr.Dataset:
    """Compute the design's pending cells, and return all of its cells, lazily."""
    maximum = design.replications
    stops = list(precision.checkpoints(maximum)) if design.precision else [maximum]
    interrupts = Interrupts()
    try:
        with interrupts.installed(), ExitStack() as stack:
            with interrupts.deferred():
                store = stack.enter_context(writing(path, design, overwrite, stops[0]))
            plan = Plan(design, store.pending)
            cells = sum(len(design.sizes(scenario)) for scenario in design.scenarios)
            stored = cells * len(design.estimators) * maximum
            to_do = f"{'up to ' * bool(design.precision)}{plan.fits:,}"
            log.info("%s: %s fits to do, %s stored", path, to_do, f"{stored - plan.fits:,}")

            def start() -> tuple[Backend, Report]:
                backend = stack.enter_context(open_backend(design, connect, timeout))
                return backend, stack.enter_context(progress(plan.fits, show_progress))

            driver = _Driver(plan, store, FirstSamples(design, store), interrupts, start)
            try:
                _advance(driver, store, design, stops)
            except WriteError:
                raise
            except BaseException:
                driver.save()
                raise
            driver.save()
            return store.dataset()
    except KeyboardInterrupt:
        if kept:
            resume = "the same call without overwrite" if overwrite else "the same call"
            log.warning("interrupted. Finished fits are in %s; %s resumes.", path, resume)
        raise


def _advance(driver: _Driver, store: Store, design: Design, stops: list[int]) -> None:
    targets = design.precision
    for stop in stops:
        driver.complete(stop)
        if not targets:
            return
        errors = precision.largest_errors(targets, store.summaries(), stop)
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
    """Gathers results, so that the cost of writing does not grow with the number of workers."""

    def __init__(
        self,
        plan: Plan,
        store: Store,
        first_samples: FirstSamples,
        interrupts: Interrupts,
        start: Callable[[], tuple[Backend, Report]],
    ) -> None:
        self._plan, self._store, self._first_samples = plan, store, first_samples
        self._interrupts, self._start = interrupts, start
        self._started: tuple[Backend, Report] | None = None
        self._waiting: list[Results] = []
        self._running = self._done = self._failed = 0
        self._next_write = time.monotonic()
        self._next_summary = self._next_write + _WRITE_SECONDS

    def complete(self, replications: int) -> None:
        """Compute and store every fit of the first `replications`, and none beyond."""
        with self._interrupts.deferred():
            self._store.extend(replications)
        if self._first_samples.unproven:
            self._plan.allow(min(FIRST_SAMPLES, replications))
            while self._first_samples.unproven and (self._running or self._plan.ready):
                self._step()
            if self._first_samples.unproven:
                self._write()
                self._first_samples.judge()
        self._plan.allow(replications)
        while self._running or self._plan.ready:
            self._step()
        self._write()

    def save(self) -> None:
        """Store all that has arrived, and its summaries."""
        with self._interrupts.deferred():
            if self._started:
                self._waiting += self._started[0].arrived()
            self._store.write(self._waiting)
            self._store.summarize()

    def _step(self) -> None:
        # Only now, so that a run with nothing to do starts no cluster.
        backend, report = self._started = self._started or self._start()
        while backend.has_room() and (batch := self._plan.take(self._running)):
            backend.submit(batch)
            self._running += 1
        if self._waiting and time.monotonic() >= self._next_write:
            self._write()  # after submitting, so that workers are busy meanwhile
            self._refresh()
        results = backend.collect(timeout=0.5)
        self._interrupts.check()  # a fit that swallowed the interruption is not to be trusted
        if results:
            self._waiting.append(results)
            self._running -= 1
            self._plan.learn(results)
            self._first_samples.learn(results)
            self._done += results.batch.fits
            self._failed += int(np.isin(results.arrays["status"], CONVERGED, invert=True).sum())
        report(self._done, self._failed)

    def _write(self) -> None:
        with self._interrupts.deferred():
            self._store.write(self._waiting)
            self._waiting.clear()
        self._next_write = time.monotonic() + _WRITE_SECONDS

    def _refresh(self) -> None:
        began = time.monotonic()
        if began >= self._next_summary:
            with self._interrupts.deferred():
                self._store.summarize()
            now = time.monotonic()
            self._next_summary = now + max(_SUMMARY_SECONDS, (now - began) / _SUMMARY_SHARE)
