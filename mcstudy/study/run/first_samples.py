"""A run goes past its first samples once every estimator has answered on one of them."""

from __future__ import annotations

import logging

import numpy as np

from mcstudy.protocols import FAULTS
from mcstudy.study.design import Design
from mcstudy.study.errors import EstimatorFailure
from mcstudy.study.limits import FIRST_SAMPLES
from mcstudy.study.results import Results
from mcstudy.study.run.batch import DRAWING
from mcstudy.study.store.redo import spelt
from mcstudy.study.store.writer import Store

log = logging.getLogger(__name__)


class FirstSamples:
    """One answer in any scenario will do, as a method may rightly fail in some of them."""

    def __init__(self, design: Design, store: Store) -> None:
        self._design, self._store = design, store
        scenario = next(iter(design.scenarios))
        self._first = scenario, design.sizes(scenario)[0]
        self._traces: dict[str, dict[int, str]] = {}
        self.unproven = store.unanswered()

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
            message = self._store.message(scenario, n, name, 0)
            traces = self._traces.get(name)
            text = (
                f"estimator {name!r} failed on all of its first "
                f"{min(FIRST_SAMPLES, self._design.replications)} samples, in every scenario and "
                f"n. In scenario {scenario!r}, n = {n}:\n"
                f"{traces[min(traces)].rstrip() if traces else message}"
            )
            if self._design.replications <= FIRST_SAMPLES:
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
