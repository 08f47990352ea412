"""Compute a few stored fits again, since no description of the user's code is complete.

They are fitted on the driver's machine. Where only the model is the user's, one of our methods
stands in for an estimator of theirs. The spread of the stored values is their interquartile range.

The same means tell, once, where an older store has scored a Fit of another family by the names of
its parameters. Those fits are discarded, so that the run computes them again.
"""

from __future__ import annotations

import json
import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from mcstudy.protocols import FAULTS, FLAGS, Status
from mcstudy.specification import is_users
from mcstudy.study.design import Design
from mcstudy.study.errors import StudyError, some
from mcstudy.study.fingerprint import keeps_state
from mcstudy.study.plan import DISTANCE, Batch, Results
from mcstudy.study.run import repeatability, sandbox
from mcstudy.study.run.backends import Backend, open_backend
from mcstudy.study.run.outcome import OTHER_FAMILY
from mcstudy.study.store import cautions, preparing, record
from mcstudy.study.store.blocks import read_block, read_blocks
from mcstudy.study.store.conflicts import Clearance, Conflict, Name, Redo, refusal, spelt
from mcstudy.study.store.contents import Contents

log = logging.getLogger(__name__)

_FIRST_FITS = 3  # of each estimator, in its first scenario; then one in each other
_SCENARIOS = 16  # evenly spread
# An estimator's budget is this share of its stored seconds, but within these limits.
_SHARE, _LEAST_SECONDS, _MOST_SECONDS = 0.02, 0.5, 60.0
_PATIENCE = 2 * _MOST_SECONDS  # for a fit that now hangs
# A difference is measured against the spread of the stored values. Other versions of NumPy or
# SciPy may end an optimiser's search elsewhere, and so may a warm start.
_TOLERANCE, _LOOSE_TOLERANCE, _ROUNDING = 1e-6, repeatability.SEARCH_TOLERANCE, 1e-12
_COMPARED = {
    "estimate": "estimate",
    "stderr": "standard error",
    "lower": "lower end",
    "upper": "upper end",
    "pvalue": "p-value",
}
_ONCE_ERRORS = (b"no estimate of any of", b"does not cover")  # for a Fit of another family

Pair = tuple[str, str]  # a scenario and an estimator


@dataclass(frozen=True)
class _Stored:
    """One fit, beside the spread of its neighbours."""

    batch: Batch
    fit: dict[str, np.ndarray]
    spread: dict[str, np.ndarray]


@dataclass
class Recheck:
    """Call it with a store. It raises StudyError, or leaves `cautions` to be noted."""

    design: Design  # with its probes
    redo: Redo
    timeout: float | None
    in_process: bool  # whether the run's own fits are made in this process
    local: bool  # and whether on this machine
    cautions: set[tuple[str, str]] = field(default_factory=set)
    _unchecked: set[Pair] = field(default_factory=set)  # as the store was found
    _undecided: set[Pair] = field(default_factory=set)  # those that this run cannot judge
    _misjudged: set[Pair] = field(default_factory=set)

    def __call__(self, contents: Contents, gone: Clearance) -> None:
        self._unchecked = {
            (scenario, name)
            for scenario, names in cautions.unchecked(contents.attrs, contents.config).items()
            for name in names
            if scenario not in gone.discard.of("scenario")
            and name not in gone.discard.of("estimator")
        }
        self._check(contents, gone)
        if self._misjudged:
            log.warning(
                "an earlier mcstudy scored the Fits of %s by the names of their parameters, though "
                "they are not of the true family. They are computed again, in scenario %s.",
                *(some(sorted({repr(pair[k]) for pair in self._misjudged})) for k in (1, 0)),
            )
            preparing.discard_pairs(contents, self._misjudged)
        if names := sorted({name for _, name in self._undecided - self._misjudged}):
            log.warning(
                "could not check whether the stored fits of %s are Fits of another family than the "
                "true one, which an earlier mcstudy scored wrongly. If they are, add %s.",
                some([repr(name) for name in names]),
                spelt([("estimator", name) for name in names], self.design),
            )
        left: dict[str, list[str]] = {}
        for scenario, name in sorted(self._unchecked - self._misjudged):
            in_study = scenario in self.design.scenarios and name in self.design.estimators
            if not in_study or (scenario, name) in self._undecided:
                left.setdefault(scenario, []).append(name)
        contents.attrs[cautions.UNCHECKED] = json.dumps(left)

    def _check(self, contents: Contents, gone: Clearance) -> None:
        budgets = _budgets(contents)
        chosen = list(self._choose(contents, gone, budgets))
        suspects = list(self._suspects(contents))
        batches = [*suspects, *(x.batch for x in chosen)]
        if not batches:
            return
        design = self.design
        design = replace(
            design, scenarios={x.scenario: design.scenarios[x.scenario] for x in batches}
        )
        guarded = None if self.in_process or not sandbox.AVAILABLE else _PATIENCE
        try:
            with open_backend(design, None, self.timeout or guarded) as backend:
                for batch in suspects:
                    if _pair(batch) not in self._misjudged:
                        self._judge_family(_compute(backend, batch))
                found = list(self._conflicts(backend, chosen, budgets, _tolerance(contents)))
        except StudyError as error:  # the workers may well be able to run it
            log.warning("the stored fits were not computed again as a check: %s", error)
            self._undecided |= set(map(_pair, suspects))
            return
        if found:
            raise refusal(contents, self.design, found, self.redo)

    def _suspects(self, contents: Contents) -> Iterator[Batch]:
        """The quickest unchecked fit of each kind, as an estimator may choose among families."""
        index = contents.positions()
        parameters = tuple(index["parameter"])
        own = [p not in self.design.specification.fitting.estimands for p in parameters]
        for scenario, made in self.design.scenarios.items():
            names = [x for x in self.design.estimators if (scenario, x) in self._unchecked]
            if not (names and made.truth):
                continue
            kinds: dict[tuple[str, bytes], Batch] = {}
            for n in sorted(contents.config.sizes[scenario]):
                for block in read_blocks(contents, (index["scenario"][scenario], index["n"][n])):
                    for name in names:
                        for kind, r in _kinds(block.values, index["estimator"][name], own):
                            first = block.first + r
                            batch = Batch(scenario, n, (name,), first, first + 1, parameters)
                            kinds.setdefault((name, kind), batch)
            yield from kinds.values()

    def _judge_family(self, results: Results) -> None:
        pair, message = _pair(results.batch), results.arrays["message"].item()
        answered = any(text in message for text in _ONCE_ERRORS)  # and wrongly, as it did before
        if message.startswith(OTHER_FAMILY.encode()):
            self._misjudged.add(pair)
        elif results.arrays["status"].item() in FAULTS and not answered:
            self._undecided.add(pair)

    def _choose(
        self, contents: Contents, gone: Clearance, budgets: dict[str, float]
    ) -> Iterator[_Stored]:
        design, index = self.design, contents.positions()
        skipped = gone.discard.plus(("estimator", name) for name in gone.retire).plus(
            (cautions.dimension(key), name)
            for key, names in contents.config.cautions.items()
            if key.startswith("unrepeatable")
            for name in names
        )
        scenarios, estimators = (
            [x for x in design.labels[dim] if x in index[dim] and x not in skipped.of(dim)]
            for dim in ("scenario", "estimator")
        )
        users = [e for e in estimators if is_users(design.specification.estimators[e])]
        if not users:
            scenarios = [s for s in scenarios if is_users(design.specification.scenarios[s])]
        left, taken = dict(budgets), Counter[str]()
        for turn, scenario in enumerate(scenarios[:: -(-len(scenarios) // _SCENARIOS) or 1]):
            s = index["scenario"][scenario]
            sizes = [n for n in design.sizes(scenario) if n in contents.config.sizes[scenario]]
            if not sizes:  # the new n are to join fits at others
                sizes = contents.config.sizes[scenario]
            n = sorted(sizes)[turn % len(sizes)]
            values = read_block(contents, (s, index["n"][n]), 0).values
            # Our own methods stand in where nothing else could show that a model has changed.
            for name in users or estimators[:1]:
                e = index["estimator"][name]
                fits = {key: array[e] for key, array in values.items() if key != "drawn_truth"}
                fits.setdefault("pvalue", np.full(fits["estimate"].shape, np.nan))
                usable = np.isin(fits["status"], [0, *FAULTS], invert=True)
                (found,) = np.nonzero(usable & (fits["seconds"] <= left[name]))
                count = min(found.size, 1 if taken[name] else _FIRST_FITS)
                for r in found[np.linspace(found.size - 1, 0, count, dtype=int)].tolist():
                    if fits["seconds"][r] <= left[name]:
                        left[name] -= fits["seconds"][r]
                        taken[name] += 1
                        batch = Batch(scenario, n, (name,), r, r + 1, tuple(index["parameter"]))
                        yield _stored(batch, fits)
                if usable.any() and not taken[name] and turn == 0:
                    log.info("%s is too slow to compute a stored fit again as a check", name)

    def _conflicts(
        self, backend: Backend, chosen: list[_Stored], budgets: dict[str, float], tolerance: float
    ) -> Iterator[Conflict]:
        settled: set[Name] = set()
        differing: dict[str, tuple[Batch, str]] = {}
        agreeing: set[tuple[str, str]] = set()
        moved = Counter[tuple[str, str]]()
        for turn, stored in enumerate(chosen):
            batch = stored.batch
            (name,), scenario = batch.estimators, batch.scenario
            if budgets[name] < 0 or settled & {("estimator", name), ("scenario", scenario)}:
                continue
            if _pair(batch) in self._misjudged:
                continue
            results = _compute(backend, batch)
            if turn > 0:  # the first starts a process
                budgets[name] -= results.elapsed
            what = self._difference(stored, results, tolerance)
            if what and _pair(batch) in self._unchecked:
                self._judge_family(results)
                if _pair(batch) in self._misjudged:
                    continue
            if what and keeps_state(self.design.scenarios[scenario].estimators[name]):
                what = self._difference(stored, results, _LOOSE_TOLERANCE)
            if what and self._is_equal_optimum(stored, results):
                moved[scenario, name] += 1
                if moved[scenario, name] < _FIRST_FITS:
                    continue
            if what is None:
                agreeing.add((scenario, name))
            elif excuses := self._excuses(backend, batch):
                self.cautions |= excuses
                settled |= {(cautions.dimension(key), about) for key, about in excuses}
            else:
                differing.setdefault(name, (batch, what))
        for name, (batch, what) in differing.items():
            yield self._blamed(name, batch, what, {e for s, e in agreeing if s == batch.scenario})

    def _blamed(self, name: str, batch: Batch, what: str, agreeing: set[str]) -> Conflict:
        """Where another estimator gave its stored result, the samples have not changed."""
        specification, scenario = self.design.specification, batch.scenario
        where = f"in replication {batch.start} of scenario {scenario!r}, n = {batch.n}, {what}"
        if not is_users(specification.estimators[name]):
            subject = "scenario", scenario
            return Conflict(subject, f"its samples seem to have changed: {where}", (subject,))
        doubt = ""
        if is_users(specification.scenarios[scenario]) and not agreeing - {name}:
            doubt = " (if it is the model that has changed, redo its scenarios instead)"
        subject = "estimator", name
        return Conflict(
            subject, f"it no longer gives its stored result: {where}{doubt}", (subject,)
        )

    def _difference(self, stored: _Stored, results: Results, tolerance: float) -> str | None:
        new = {name: results.arrays[name][0, ..., 0] for name in (*_COMPARED, "status", "message")}
        parameters = stored.batch.parameters
        new |= {name: new[name][: len(parameters)] for name in _COMPARED}
        old, (name,) = stored.fit, stored.batch.estimators
        before, after = (list(Status)[int(fit["status"])] for fit in (old, new))
        if FLAGS[after] in FAULTS:
            what = f"the status was {before}, and is now {after} ({new['message'].item().decode()})"
            if after is Status.ERROR and self.local:
                return what
            log.warning("could not check a stored fit of %s on this machine: %s", name, what)
            return None
        users = is_users(self.design.specification.estimators[name])
        tolerance = tolerance if users else _LOOSE_TOLERANCE

        def differs(key: str) -> np.ndarray:
            allowed = tolerance * stored.spread[key]
            return ~np.isclose(new[key], old[key], _ROUNDING, allowed, equal_nan=True)

        for key, words in _COMPARED.items():
            for p in np.flatnonzero(differs(key)):
                was, now = old[key][p], new[key][p]
                return f"the {words} of {parameters[p]} was {was:.9g}, and is now {now:.9g}"
        was, now = old.get(DISTANCE, np.nan), results.arrays[DISTANCE].item()
        only_distance = np.isfinite(was) and np.isnan(old["estimate"]).all()
        if only_distance and not np.isclose(now, was, _LOOSE_TOLERANCE, 0):
            return f"the distance from the true law was {was:.9g}, and is now {now:.9g}"
        return None if before is after else f"the status was {before}, and is now {after}"

    def _is_equal_optimum(self, stored: _Stored, results: Results) -> bool:
        """On a flat ridge, another processor may take our own methods to one now and then.

        Where every fit moves, the sample has changed in a way that the objective does not see,
        such as its unit.
        """
        if is_users(self.design.specification.estimators[stored.batch.estimators[0]]):
            return False
        old, new = stored.fit["objective"], results.arrays["objective"].item()
        allowed = _LOOSE_TOLERANCE * stored.spread["objective"]
        return bool(np.isclose(new, old, _ROUNDING, allowed))

    def _excuses(self, backend: Backend, batch: Batch) -> set[tuple[str, str]]:
        """The cautions that explain a difference: the model or the estimator does not repeat."""
        for estimator, samples in (("", 8), (batch.estimators[0], _FIRST_FITS)):
            for probe in repeatability.probe(self.design, batch.scenario, estimator, samples):
                found = repeatability.verdicts(_compute(backend, probe))
                if found := {x for x in found if x[0].startswith("unrepeatable")}:
                    return found
        return set()


def _pair(batch: Batch) -> Pair:
    return batch.scenario, batch.estimators[0]


def _kinds(values: dict[str, np.ndarray], e: int, own: list[bool]) -> Iterator[tuple[bytes, int]]:
    """Estimator e's quickest fit with each set of parameters, of those that may be from a Fit."""
    status, messages = values["status"][e], values["message"][e].astype(bytes)
    given = np.isfinite(values["estimate"][e, own])
    # A plain dict leaves no objective, no standard error and no message.
    rich = np.isfinite(values["objective"][e]) | np.isfinite(values["stderr"][e]).any(axis=0)
    rich |= messages != b""
    wanted = rich & given.any(axis=0) & np.isin(status, [0, *FAULTS], invert=True)
    for text in _ONCE_ERRORS:
        wanted |= np.char.find(messages, text) >= 0
    (found,) = np.nonzero(wanted)
    found = found[np.argsort(values["seconds"][e, found])]
    strays = np.char.find(messages, b"not stored") >= 0
    kinds = np.vstack([given, strays]).T[found]
    for k in np.unique(kinds, axis=0, return_index=True)[1]:
        yield kinds[k].tobytes(), int(found[k])


def _stored(batch: Batch, fits: dict[str, np.ndarray]) -> _Stored:
    spread = {name: _spread(fits[name]) for name in (*_COMPARED, "objective")}
    return _Stored(batch, {name: x[..., batch.start] for name, x in fits.items()}, spread)


def _compute(backend: Backend, batch: Batch) -> Results:
    backend.submit(batch)
    while (results := backend.collect(timeout=1)) is None:
        pass
    return results


def _budgets(contents: Contents) -> dict[str, float]:
    spent = np.nansum(contents.tables["runtime"] * contents.tables["completed"], axis=(0, 1))
    seconds = np.clip(_SHARE * spent, _LEAST_SECONDS, _MOST_SECONDS)
    return dict(zip(contents.labels["estimator"], seconds.tolist(), strict=True))


def _tolerance(contents: Contents) -> float:
    stored, now = json.loads(contents.attrs["versions"]), record.installed()
    same = all(stored.get(package) == [now[package]] for package in ("numpy", "scipy"))
    return _TOLERANCE if same else _LOOSE_TOLERANCE


def _spread(values: np.ndarray) -> np.ndarray:
    """The interquartile range along the last axis, which a wild fit does not move; 0 for none."""
    rows = [row[np.isfinite(row)] for row in np.atleast_2d(values)]
    ranges = [np.ptp(np.quantile(row, [0.25, 0.75])) if row.size else 0.0 for row in rows]
    return np.reshape(ranges, values.shape[:-1])
