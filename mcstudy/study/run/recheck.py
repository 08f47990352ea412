"""Compute a few stored fits again, since no description of the user's code is complete.

They are fitted on the driver's machine. Where only the model is the user's, one of our methods
stands in for an estimator of theirs. The spread of the stored values is their interquartile range.
An edit that the user asks to keep gets a larger check, all of which must succeed.

The same means tell, once, where an older store has scored a Fit of another family by the names of
its parameters. Those fits are discarded, so that the run computes them again.
"""

from __future__ import annotations

import json
import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mcstudy.analysis.series import NULL_HOLDS
from mcstudy.protocols import FAULTS, FLAGS, Status
from mcstudy.specification import is_users
from mcstudy.study.design import Design
from mcstudy.study.errors import StudyError, some
from mcstudy.study.fingerprint import keeps_state
from mcstudy.study.plan import DISTANCE, Batch, Results
from mcstudy.study.run import repeatability, sandbox
from mcstudy.study.run.backends import Backend, open_backend
from mcstudy.study.run.outcome import OTHER_FAMILY
from mcstudy.study.run.stored_fits import Stored, StoredFits
from mcstudy.study.store import cautions, preparing, record
from mcstudy.study.store.blocks import read_blocks
from mcstudy.study.store.conflicts import (
    Clearance,
    Conflict,
    Name,
    Redo,
    has_answers,
    refusal,
    spelt,
)
from mcstudy.study.store.contents import Contents

log = logging.getLogger(__name__)

_FIRST_FITS = 3  # of each estimator, in its first scenario; then one in each other
# An estimator's budget is this share of its stored seconds, but within these limits.
_SHARE, _LEAST_SECONDS, _MOST_SECONDS = 0.02, 0.5, 60.0
_KEEP_FACTOR = 10  # to keep an edit, the budget is this many times as large
_REPEATS = 4  # of a fit, to tell an output that changes from call to call
_PATIENCE = 2 * _MOST_SECONDS  # for a fit that now hangs
# A difference is measured against the spread of the stored values. Other versions of NumPy or
# SciPy may end an optimiser's search elsewhere, and so may a warm start.
_TOLERANCE, _LOOSE_TOLERANCE, _ROUNDING = 1e-6, repeatability.SEARCH_TOLERANCE, 1e-12
_TRUTH_SHARE = 1e-3  # of the tolerance, for a true value, which is measured against itself
_COMPARED = {
    "estimate": "estimate",
    "stderr": "standard error",
    "lower": "lower end",
    "upper": "upper end",
    "pvalue": "p-value",
}
_ONCE_ERRORS = (b"no estimate of any of", b"does not cover")  # for a Fit of another family

Pair = tuple[str, str]  # a scenario and an estimator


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
    _edits: Mapping[Name, list[str]] = field(default_factory=dict)  # those to keep
    _agreed: Counter[Pair] = field(default_factory=Counter)  # fits that gave their stored results
    _obstacles: dict[Name, str] = field(default_factory=dict)  # why others could not be compared
    _unsteady: set[tuple[str, str]] = field(default_factory=set)  # an estimator and an output

    def __call__(self, contents: Contents, gone: Clearance) -> None:
        self._unchecked = {
            (scenario, name)
            for scenario, names in cautions.unchecked(contents.attrs, contents.config).items()
            for name in names
            if scenario not in gone.discard.of("scenario")
            and name not in gone.discard.of("estimator")
        }
        self._edits = gone.edits
        if found := list(self._static_truths(contents, gone)) or self._check(contents, gone):
            raise refusal(contents, self.design, found, self.redo)
        self._keep(contents, gone)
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

    def _static_truths(self, contents: Contents, gone: Clearance) -> Iterator[Conflict]:
        """The estimands' true values. The parameters' are in the store's record."""
        config, index = contents.config, contents.positions()
        methods = {name for name, entry in config.estimators.items() if "method" in entry}
        if methods and methods <= gone.discard.of("estimator"):  # as after an edit of an estimand
            return
        specification, tolerance = self.design.specification, _tolerance(contents)
        for name in self._staying(contents, gone, "scenario"):
            row = contents.tables["truth"][index["scenario"][name]]
            old = {
                p: row[index["parameter"][p]]
                for p, estimand in specification.fitting.estimands.items()
                if isinstance(estimand, record.UsersCode) or is_users(specification.scenarios[name])
                if p in index["parameter"] and p not in config.drawn.get(name, {})
            }
            if what := _moved_truth(old, self.design.scenarios[name].truth, tolerance):
                yield _conflict("scenario", name, what)

    def _staying(self, contents: Contents, gone: Clearance, dim: str) -> list[str]:
        """Those of the design that have stored fits, which stay and are repeatable."""
        skipped = gone.discard.of(dim).union(gone.retire if dim == "estimator" else ())
        for key, names in contents.config.cautions.items():
            if key.startswith("unrepeatable") and cautions.dimension(key) == dim:
                skipped.update(names)
                self._obstacles |= {(dim, x): _unrepeatable(dim, x) for x in names}
        stored = contents.config.labels(dim)
        return [x for x in self.design.labels[dim] if x in stored and x not in skipped]

    def _keep(self, contents: Contents, gone: Clearance) -> None:
        """Record the edits, if the check has reached every scenario that they bear on."""
        index, found, records = contents.positions(), [], []
        for (kind, name), changes in self._edits.items():
            scenarios = [name]
            if kind == "estimator":
                e, status = index[kind][name], contents.arrays["status"]
                scenarios = [
                    x
                    for x, s in index["scenario"].items()
                    if x not in gone.discard.of("scenario")
                    and has_answers(status.read([s])[:, e]).any()
                ]
            agreed = Counter[str]()
            for (scenario, estimator), count in self._agreed.items():
                if name == (estimator if kind == "estimator" else scenario):
                    agreed[scenario] += count
            why = self._obstacles.get((kind, name))
            for x in (x for x in scenarios if not agreed[x]):
                lacking = f"this study cannot compute any stored fit of scenario {x!r}"
                why = why or self._obstacles.get(("scenario", x), lacking)
            if why:
                found.append(_conflict(kind, name, f"its edit cannot be checked, as {why}"))
            total = agreed.total()
            records.append({"kind": kind, "name": name, "changes": changes, "rechecked": total})
        if found:
            raise refusal(contents, self.design, found, self.redo)
        contents.config.kept += records
        for edit in records:
            log.info("%s", cautions.kept(edit))

    def _is_kept(self, scenario: str, estimator: str) -> bool:
        return ("scenario", scenario) in self._edits or ("estimator", estimator) in self._edits

    def _obstruct(self, batch: Batch, why: str) -> None:
        self._obstacles["scenario", batch.scenario] = why
        self._obstacles["estimator", batch.estimators[0]] = why

    def _check(self, contents: Contents, gone: Clearance) -> list[Conflict]:
        budgets = _budgets(contents)
        chosen = list(self._choose(contents, gone, budgets))
        suspects = list(self._suspects(contents))
        batches = [*suspects, *(x.batch for x in chosen)]
        if not batches:
            return []
        design = self.design
        design = replace(
            design, scenarios={x.scenario: design.scenarios[x.scenario] for x in batches}
        )
        patience = max([_PATIENCE, *(2 * float(x.fit.get("seconds", 0)) for x in chosen)])
        guarded = None if self.in_process or not sandbox.AVAILABLE else patience
        try:
            with open_backend(design, None, self.timeout or guarded) as backend:
                for batch in suspects:
                    if _pair(batch) not in self._misjudged:
                        self._judge_family(_compute(backend, batch))
                return list(self._conflicts(backend, chosen, budgets, _tolerance(contents)))
        except StudyError as error:  # the workers may well be able to run it
            log.warning("the stored fits were not computed again as a check: %s", error)
            self._undecided |= set(map(_pair, suspects))
            self._obstacles |= dict.fromkeys(self._edits, f"the check failed: {error}")
            return []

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
    ) -> Iterator[Stored]:
        specification = self.design.specification
        scenarios = self._staying(contents, gone, "scenario")
        estimators = self._staying(contents, gone, "estimator")
        users = [e for e in estimators if is_users(specification.estimators[e])]
        for name in estimators:
            kept = [x for x in scenarios if self._is_kept(x, name)]
            cases = [(x, n) for x in kept for n in contents.config.sizes[x]]
            for scenario, n in cases:
                if fits := StoredFits.read(contents, scenario, n, name):
                    errors = Status.ERROR not in self.redo.of("status")
                    yield from fits.many(_KEEP_FACTOR * budgets[name], len(cases), errors)

        left, taken = dict(budgets), Counter[str]()
        reserve, unfitted = _MOST_SECONDS, []  # so that every scenario gets a fit
        for turn, scenario in enumerate(scenarios):
            is_own = is_users(specification.scenarios[scenario])
            chosen: list[Stored] = []
            for name in (x for x in users if not self._is_kept(scenario, x)):
                if fits := self._fits(contents, scenario, name, turn):
                    for r in fits.few(1 if taken[name] else _FIRST_FITS, left[name]):
                        if fits.seconds[r] <= left[name]:
                            left[name] -= fits.seconds[r]
                            taken[name] += 1
                            chosen.append(fits.stored(r, required=is_own and not chosen))
                    if not taken[name] and turn == 0:
                        log.info("%s is too slow to compute a stored fit again as a check", name)
            yield from chosen
            if chosen or not is_own or any(self._is_kept(scenario, x) for x in estimators):
                continue
            # Our own methods stand in where nothing else could show that a model has changed.
            each = [x for name in estimators if (x := self._fits(contents, scenario, name, turn))]
            if fits := min(each, key=lambda x: np.median(x.seconds[x.answered]), default=None):
                for r in (some_fits := fits.few(1 if turn else _FIRST_FITS, reserve)):
                    if fits.seconds[r] <= reserve:
                        reserve -= fits.seconds[r]
                        yield fits.stored(r, required=True)
                if not some_fits:
                    unfitted.append(repr(scenario))
                    if scenario in contents.config.drawn:
                        (probe,) = repeatability.probe(self.design, scenario)
                        drawn = fits.stored(int(fits.answered[0]), required=True)
                        batch = replace(drawn.batch, estimators=probe.estimators)
                        yield replace(drawn, batch=batch)
        if unfitted:
            log.warning(
                "the fits of scenario %s are too slow to check that its samples are unchanged",
                some(unfitted),
            )

    def _fits(self, contents: Contents, scenario: str, name: str, turn: int) -> StoredFits | None:
        """At one n, which differs from turn to turn. The design's come first."""
        stored = sorted(contents.config.sizes[scenario])
        sizes = [n for n in stored if n in self.design.sizes(scenario)] or stored
        each = (
            StoredFits.read(contents, scenario, n, name)
            for n in [sizes[turn % len(sizes)], *stored]
        )
        return next(filter(None, each), None)

    def _conflicts(
        self, backend: Backend, chosen: list[Stored], budgets: dict[str, float], tolerance: float
    ) -> Iterator[Conflict]:
        settled: set[Name] = set()
        differing: dict[str, tuple[Batch, str]] = {}
        moved = Counter[Pair]()
        for turn, stored in enumerate(chosen):
            batch = stored.batch
            (name,), scenario = batch.estimators, batch.scenario
            if settled & {("estimator", name), ("scenario", scenario)}:
                continue
            if _pair(batch) in self._misjudged or (not stored.required and budgets[name] < 0):
                continue
            if name in differing and self._is_kept(scenario, name):
                continue
            results = _compute(backend, batch)
            if turn > 0 and not stored.required:  # the first starts a process
                budgets[name] -= results.elapsed
            what = truth = _drawn_difference(stored, results, tolerance)
            if not (truth or repeatability.is_probe(batch)):
                what = self._difference(backend, stored, results, tolerance)
                if what and _pair(batch) in self._unchecked:
                    self._judge_family(results)
                    if _pair(batch) in self._misjudged:
                        continue
                estimator = self.design.scenarios[scenario].estimators[name]
                if what and not self._is_kept(scenario, name) and keeps_state(estimator):
                    what = self._difference(backend, stored, results, _LOOSE_TOLERANCE)
                if what and self._is_equal_optimum(stored, results):
                    moved[scenario, name] += 1
                    if moved[scenario, name] < _FIRST_FITS:
                        continue
            if what is None:
                self._agreed[scenario, name] += 1
            elif excuses := self._excuses(backend, batch):
                self.cautions |= excuses
                for key, about in excuses:
                    settled.add((cautions.dimension(key), about))
                    self._obstruct(batch, _unrepeatable(cautions.dimension(key), about))
            elif truth:
                settled.add(("scenario", scenario))
                yield _conflict("scenario", scenario, f"in replication {batch.start}, {truth}")
            else:
                differing.setdefault(name, (batch, what))
        for name, (batch, what) in differing.items():
            yield self._blamed(
                name, batch, what, {e for s, e in self._agreed if s == batch.scenario}
            )

    def _blamed(self, name: str, batch: Batch, what: str, agreeing: set[str]) -> Conflict:
        """Where another estimator gave its stored result, the samples have not changed."""
        specification, scenario = self.design.specification, batch.scenario
        where = f"in replication {batch.start} of scenario {scenario!r}, n = {batch.n}, {what}"
        is_own = is_users(specification.scenarios[scenario])
        is_edited = ("estimator", name) in self._edits
        is_ours = not is_users(specification.estimators[name])
        if not is_edited and (is_ours or ("scenario", scenario) in self._edits):
            return _conflict("scenario", scenario, f"its samples seem to have changed: {where}")
        doubt = ""
        if is_own and not is_edited and not agreeing - {name}:
            doubt = " (if it is the model that has changed, redo its scenarios instead)"
        return _conflict("estimator", name, f"it no longer gives its stored result: {where}{doubt}")

    def _difference(
        self, backend: Backend, stored: Stored, results: Results, tolerance: float
    ) -> str | None:
        new = {name: results.arrays[name][0, ..., 0] for name in (*_COMPARED, "status", "message")}
        old, (name,) = stored.fit, stored.batch.estimators
        parameters, is_kept = stored.batch.parameters, self._is_kept(*_pair(stored.batch))
        before, after = (list(Status)[int(fit["status"])] for fit in (old, new))
        if before is Status.ERROR and after is before:
            return None
        if before is Status.ERROR:
            return f"the status was error, and is now {after} (redo=[error] would mend that)"
        if FLAGS[after] in FAULTS:
            what = f"the status was {before}, and is now {after} ({new['message'].item().decode()})"
            if after is Status.ERROR and self.local:
                return what
            log.warning("could not check a stored fit of %s on this machine: %s", name, what)
            self._obstruct(stored.batch, f"on this machine {what}")
            return None
        users = is_users(self.design.specification.estimators[name])
        tolerance = tolerance if users else _LOOSE_TOLERANCE

        def differs(key: str) -> np.ndarray:
            allowed = tolerance * stored.spread[key]
            return ~np.isclose(new[key][: len(parameters)], old[key], _ROUNDING, allowed, True)

        for key, words in _COMPARED.items():
            for p in np.flatnonzero(differs(key)):
                was, now = old[key][p], new[key][p]
                return f"the {words} of {parameters[p]} was {was:.9g}, and is now {now:.9g}"
        was, now = old.get(DISTANCE, np.nan), results.arrays[DISTANCE].item()
        only_distance = np.isfinite(was) and np.isnan(old["estimate"]).all()
        if only_distance and not np.isclose(now, was, _LOOSE_TOLERANCE, 0):
            return f"the distance from the true law was {was:.9g}, and is now {now:.9g}"
        if before is not after:
            return f"the status was {before}, and is now {after}"
        if is_kept and (more := results.batch.parameters[len(parameters) :]):
            return f"it now gives {more[0]} too"
        return self._output_difference(backend, stored, results, tolerance)

    def _output_difference(
        self, backend: Backend, stored: Stored, results: Results, tolerance: float
    ) -> str | None:
        """Among the scores and extra outputs, without those that change from call to call."""
        batch, name, new = stored.batch, stored.batch.estimators[0], _outputs(results)
        old = dict(zip(batch.outputs, stored.fit["extra"], strict=True))
        allowed = dict(zip(batch.outputs, tolerance * stored.spread["extra"], strict=True))
        moved = [
            x
            for x in new
            if not np.isclose(new[x], old.get(x, np.nan), _ROUNDING, allowed.get(x, 0), True)
            and (name, x) not in self._unsteady
        ]
        for _ in range(_REPEATS):
            again = _outputs(_compute(backend, batch)) if moved else {}
            steady = [x for x in moved if np.array_equal(new[x], again.get(x, np.nan), True)]
            self._unsteady.update((name, x) for x in moved if x not in steady)
            moved = steady
        for x in moved:
            what = f"the output {x} was {old.get(x, np.nan):.9g}, and is now {new[x]:.9g}"
            if x not in old or not repeatability.is_of_the_machine(x):
                return what
            log.warning("%s: %s. By its name, it is taken to depend on the machine.", name, what)
            self._unsteady.add((name, x))
        return None

    def _is_equal_optimum(self, stored: Stored, results: Results) -> bool:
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


def _conflict(kind: str, name: str, what: str) -> Conflict:
    return Conflict((kind, name), what, ((kind, name),))


def _unrepeatable(kind: str, name: str) -> str:
    return f"{kind} {name!r} is not a function of its `rng`"


def _outputs(results: Results) -> dict[str, float]:
    return dict(zip(results.batch.outputs, results.arrays["extra"][0, :, 0], strict=True))


def _drawn_difference(stored: Stored, results: Results, tolerance: float) -> str | None:
    """In what a Draw states: its true values, and whether a null hypothesis holds."""
    arrays, names = results.arrays, results.batch.parameters
    if arrays["status"].item() in FAULTS:  # there may have been no draw
        return None
    for name, was, now in zip(names, stored.fit[NULL_HOLDS], arrays[NULL_HOLDS][0], strict=False):
        if abs(was - now[0]) == 1:
            return f"the null hypothesis of {name} {'no longer' if was else 'now'} holds"
        if np.isnan(was) != np.isnan(now[0]) and not repeatability.is_probe(results.batch):
            return f"the Draw {'now' if np.isnan(was) else 'no longer'} states the null of {name}"
    new = dict(zip(names, arrays["drawn_truth"][:, 0], strict=True))
    return _moved_truth(stored.truth, new, tolerance)


def _moved_truth(
    old: Mapping[str, float], new: Mapping[str, float], tolerance: float
) -> str | None:
    for name, was in old.items():
        now = new.get(name, np.nan)
        if not (np.isnan(was) or np.isclose(now, was, tolerance * _TRUTH_SHARE, _ROUNDING)):
            return f"the true value of {name} was {was:.12g}, and is now {now:.12g}"
    return None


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
