"""The driver: feed pending batches to a backend, and write results as they arrive."""

from __future__ import annotations

import logging
import time
from pathlib import Path

import numpy as np
import xarray as xr

from mcstudy.study.backends import Backend, Connect, open_backend
from mcstudy.study.batch import FLAGS, Results
from mcstudy.study.design import Design
from mcstudy.study.plan import Plan
from mcstudy.study.progress import Report, progress
from mcstudy.study.store import Store, writing

log = logging.getLogger(__name__)

_WRITE_SECONDS = 2.0  # the most finished work that a killed driver loses
_SUMMARY_SECONDS = 15.0
_SUMMARY_SHARE = 0.02  # of the driver's time, however large the store
_CONVERGED = [flag for status, flag in FLAGS.items() if status.converged]


def run(
    design: Design, path: Path, connect: Connect | None, overwrite: bool, show_progress: bool
) -> xr.Dataset:
    """Compute the design's pending cells, and return all of its cells, lazily."""
    with writing(path, design, overwrite) as store:
        plan = Plan(design, store.pending)
        fits = len(design.scenarios) * len(design.n) * len(design.estimators) * design.replications
        log.info("%s: %s fits to do, %s stored", path, f"{plan.fits:,}", f"{fits - plan.fits:,}")
        if plan.fits:
            with (
                open_backend(design, connect) as backend,
                progress(plan.fits, show_progress) as report,
            ):
                _drive(plan, backend, store, report)
        store.summarize()
        return store.dataset()


def _drive(plan: Plan, backend: Backend, store: Store, report: Report) -> None:
    recorder = _Recorder(store)
    done = failed = 0
    try:
        while done < plan.fits:
            while backend.has_room() and (batch := plan.take()):
                backend.submit(batch)
            recorder.tick()  # after submitting, so that workers are busy meanwhile
            if results := backend.collect(timeout=0.5):
                recorder.waiting.append(results)
                plan.learn(results)
                done += results.batch.fits
                failed += int(np.isin(results.arrays["status"], _CONVERGED, invert=True).sum())
            report(done, failed)
    finally:
        recorder.write()
        store.summarize()


class _Recorder:
    """Gathers results, so that the cost of writing does not grow with the number of workers."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.waiting: list[Results] = []
        self._next_write = time.monotonic()
        self._next_summary = self._next_write + _WRITE_SECONDS

    def tick(self) -> None:
        if not self.waiting or time.monotonic() < self._next_write:
            return
        self.write()
        began = time.monotonic()
        if began >= self._next_summary:
            self._store.summarize()
            now = time.monotonic()
            self._next_summary = now + max(_SUMMARY_SECONDS, (now - began) / _SUMMARY_SHARE)

    def write(self) -> None:
        self._store.write(self.waiting)
        self.waiting.clear()
        self._next_write = time.monotonic() + _WRITE_SECONDS
