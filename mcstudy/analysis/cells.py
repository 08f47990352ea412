"""The cells that a study planned, each with its figures and what follows from them.

The fits are read a block at a time and then let go, so a cell holds little more than its figures.
"""

from __future__ import annotations

import json
import math
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mcstudy.analysis import measures
from mcstudy.analysis.averages import Figure, size
from mcstudy.analysis.datasets import reader_of, selected
from mcstudy.analysis.levels import Z95
from mcstudy.analysis.measures import ALONG, Measure
from mcstudy.analysis.power import Nulls
from mcstudy.analysis.reading import Place, Reader, alone
from mcstudy.analysis.series import Series
from mcstudy.protocols import Status
from mcstudy.specification import StoreConfig

if TYPE_CHECKING:
    import xarray as xr

FACTS = ("truth", "cramer_rao", "domain_low", "domain_high")

Arrays = dict[str, np.ndarray]


class Failure(NamedTuple):
    """An estimator's failed fits in a cell, and the first of them."""

    counts: list[tuple[Status, int]]  # the most common first
    replication: int
    message: str


class Fits(NamedTuple):
    """With axes (estimator, parameter, replication). What does not count is NaN."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    truth: np.ndarray  # each replication's own


@dataclass(frozen=True, eq=False)
class Cell:
    """One scenario at one n."""

    reader: Reader
    nulls: Nulls
    place: Place
    scenario: str
    n: int  # 0 unless it `has_n`
    factors: Mapping[str, Any]  # the scenario's level of each
    known: list[str]  # the parameters with a true value or a result: the axis of the arrays here
    columns: np.ndarray  # their positions in the reader's arrays
    facts: Arrays  # the truth (NaN if it varies or there is none), the bound, the range's ends
    why_no_bound: str
    measures: Arrays  # by estimator, and for most by parameter; `extra_mean` by output
    custom: list[str]  # the user's measures, which are NaN where they are `outdated`
    outdated: bool  # whether they were stored for other fits than these
    # Those of the user's measures that are of all parameters at once, by estimator.
    overall: dict[str, Figure] = field(default_factory=dict)
    _taken: dict[str, Figure] = field(default_factory=dict)

    @property
    def config(self) -> StoreConfig:
        return self.reader.config

    @property
    def settings(self) -> Mapping[str, Any]:
        """The config as plain JSON, under its released name."""
        return dict(json.loads(self.config.text()))

    @property
    def level(self) -> float:
        return self.reader.level

    @property
    def has_n(self) -> bool:
        return self.reader.cases[self.place].n is not None

    @property
    def label(self) -> str:
        return f"{self.scenario}, n = {self.n:,}" if self.has_n else self.scenario

    @cached_property
    def estimators(self) -> list[str]:
        return list(map(str, self.reader.labels("estimator")))

    @property
    def outputs(self) -> list[str]:
        return list(map(str, self.reader.labels("output"))) if "extra_mean" in self.measures else []

    @cached_property
    def current(self) -> list[int]:
        """The positions of the estimators that are not retired."""
        return [e for e, name in enumerate(self.estimators) if not self.config.is_retired(name)]

    def has_prior(self, e: int) -> bool:
        return self.config.has_prior(self.estimators[e])

    @cached_property
    def position(self) -> dict[str, int]:
        """Of each parameter that is `known`."""
        return {name: k for k, name in enumerate(self.known)}

    def fact(self, name: str, parameter: str) -> float:
        return float(self.facts[name][self.position[parameter]])

    def measure(self, name: str, parameter: str) -> np.ndarray:
        """For each estimator."""
        return self.measures[name][:, self.position[parameter]]

    def errors_of_fits(self, name: str) -> np.ndarray:
        """The Monte Carlo errors of a measure that has no parameter, by estimator."""
        values = self.measures[name]
        if measures.MEASURES[name].percent:
            with np.errstate(all="ignore"):
                return np.asarray(np.sqrt(values * (1 - values) / self.measures["completed"]))
        return self.measures.get(f"{name}_mcse", np.full(values.shape, np.nan))

    def taken(self, measure: Measure) -> Figure:
        """One that no store holds, from the fits: by estimator, and parameter or output."""
        if measure.name not in self._taken:
            self._taken[measure.name] = taken(measure, self.reader, self.series())
        value, mcse = self._taken[measure.name]
        columns = self.columns if measure.along == "parameter" else slice(None)
        return value[:, columns], mcse[:, columns]

    def only(self, names: Collection[str]) -> Cell:
        """With no other parameters than these."""
        kept = [k for k, name in enumerate(self.known) if name in names]
        if len(kept) == len(self.known):
            return self
        return replace(
            self,
            known=[self.known[k] for k in kept],
            columns=self.columns[kept],
            facts={name: values[kept] for name, values in self.facts.items()},
            measures=_narrowed(self.measures, kept),
        )

    @cached_property
    def answered(self) -> list[str]:
        """The parameters that have an estimate or a test."""
        return list(compress(self.known, _answered(self.measures)))

    @cached_property
    def gaps(self) -> np.ndarray:
        """By estimator and parameter, the fits that did not fail, but have no finite result."""
        counts = np.zeros((len(self.estimators), len(self.reader.labels("parameter"))), int)
        if self.tallies["valid"] != self.tallies["completed"] or self.tests:
            counts += size(self.series().gaps("parameter"))
        counts = counts[:, self.columns]
        # Only a fit's message tells a result that is always NaN from one that is not attempted.
        for kind, measure in (("estimate", "median"), ("p-value", "rejection_rate")):
            absent = np.isnan(self.measures[measure])
            for e in np.flatnonzero(absent.any(axis=1) & ~absent.all(axis=1)).tolist():
                sound = self.series().sound[e, 0]
                _, message = self._text("message", e, sound)
                if said := re.search(
                    rf"the {kind} of (.+?)( and \S+ more)? is not finite", message
                ):
                    named = absent[e] & [f", {p}, " in f", {said[1]}, " for p in self.known]
                    counts[e, absent[e] if said[2] and named.any() else named] = sound.sum()
        return counts

    @cached_property
    def output_counts(self) -> np.ndarray:
        """By estimator and output, the fits that its figures rest on."""
        return np.broadcast_to(size(self.series().with_output), self.measures["extra_mean"].shape)

    @cached_property
    def tallies(self) -> dict[str, list[int]]:
        """The numbers of fits, for each estimator."""
        done = self.measures["completed"]
        counts = {"completed": done, "valid": self.measures["valid"]}
        for kind, rate in (("boundary", "boundary"), ("failed", "failure"), ("warned", "warning")):
            counts[kind] = np.rint(np.nan_to_num(self.measures[f"{rate}_rate"]) * done)
        return {kind: x.astype(int).tolist() for kind, x in counts.items()}

    @cached_property
    def parameters(self) -> list[str]:
        """Those that have both an estimate and a true value."""
        none = np.asarray(np.isnan(self.measures["mse"]).all(axis=0))
        return [name for name, missing in zip(self.known, none, strict=True) if not missing]

    def truth_varies(self, parameter: str) -> bool:
        if parameter in self.config.varying_truths(self.scenario):
            return True
        if parameter not in self.position or not math.isnan(self.fact("truth", parameter)):
            return False
        return not np.isnan(self.measure("mse", parameter)).all()

    @cached_property
    def weak(self) -> dict[str, str]:
        """The weakly identified parameters, each with the name of the rule that says so."""
        facts = zip(self.known, *(self.facts[name].tolist() for name in FACTS), strict=True)
        return {name: rule for name, *own in facts if (rule := weakness(*own))}

    @cached_property
    def below_the_bound(self) -> np.ndarray:
        """Whether an RMSE is clearly below the Cramér-Rao bound, by estimator and parameter."""
        efficiency = self.measures["relative_efficiency"]
        with np.errstate(all="ignore"):
            clearly = efficiency - 3 * self.measures["relative_efficiency_mcse"] > 1
        return np.asarray(clearly & (efficiency < math.inf))

    def null(self, parameter: str) -> float:
        return float(self.config.analysis.null.get(parameter, 0.0))

    def null_share(self, parameter: str) -> float:
        """Of the replications in which the null hypothesis holds; NaN if that is not known."""
        return float(self.nulls.share[self.place][self.column(parameter)])

    def null_is_stated(self, parameter: str) -> bool:
        """Whether the model's `Draw` says when it holds."""
        return bool(self.nulls.stated[self.place][self.column(parameter)])

    def is_nuisance(self, parameter: str) -> bool:
        """Whether it is estimated, but has no true value or null hypothesis to be judged by."""
        stated = parameter in self.config.analysis.null or self.null_is_stated(parameter)
        unjudged = not stated and np.isnan(self.measure("mse", parameter)).all()
        return bool(unjudged and not np.isnan(self.measure("median", parameter)).all())

    def has_pvalues(self, parameter: str) -> bool:
        return bool(self.nulls.has_pvalue[self.place][:, self.column(parameter)].any())

    def column(self, parameter: str) -> int:
        """Its position in the reader's arrays."""
        return int(self.columns[self.position[parameter]])

    def kind_of_rejections(self, parameter: str) -> str:
        return {1.0: "size", 0.0: "power"}.get(self.null_share(parameter), "rejections")

    @cached_property
    def tests(self) -> list[str]:
        """The parameters that have a rejection rate, and p-values or a null of the user's."""
        rated = np.asarray(~np.isnan(self.measures["rejection_rate"][self.current]).all(axis=0))
        names = [p for p, has in zip(self.known, rated, strict=True) if has]
        valued = self.config.analysis.null
        tested = [p for p in names if p in valued or self.has_pvalues(p)]
        return tested or [p for p in names if self.null_is_stated(p)]

    def series(self) -> Series:
        """Its fits, which may be read again. They have all the reader's parameters."""
        return self.reader.series_at(self.place)

    def fits(self) -> Fits:
        series = self.series()
        estimate = np.where(series.counted, series["estimate"], np.nan)
        arrays = estimate, series["lower"], series["upper"], series["own_truth"]
        return Fits(*(x[:, self.columns] for x in np.broadcast_arrays(*arrays)))

    @cached_property
    def failures(self) -> dict[str, Failure]:
        """By estimator. Only the first messages are read."""
        if not any(self.tallies["failed"]):
            return {}
        series, found = self.series(), {}
        shape = len(self.estimators), *series.failed.shape[1:]
        failed, flags = (np.broadcast_to(x, shape)[:, 0] for x in (series.failed, series["status"]))
        for e in np.flatnonzero(failed.any(axis=1)).tolist():
            kinds = Counter(flags[e, failed[e]].tolist()).most_common()
            counts = [(list(Status)[flag], count) for flag, count in kinds]
            found[self.estimators[e]] = Failure(counts, *self._text("message", e, failed[e]))
        return found

    def first_warning(self, e: int) -> tuple[int, str]:
        """An estimator's: its replication and its text."""
        return self._text("warning", e, self.series()["warning"][e, 0])

    def _text(self, name: str, e: int, among: np.ndarray) -> tuple[int, str]:
        first, text = int(among.argmax()), ""
        if name in self.reader:
            text = self.reader.read(name, alone(self.place), np.array([first])).ravel()[e]
        return self.reader.labels("replication")[first], text if isinstance(text, str) else ""


def measured(reader: Reader) -> tuple[Arrays, Nulls]:
    """Every summary, from the fits, by cell and estimator, and for most by parameter."""
    figures: Arrays = {}
    estimators, parameters = (len(reader.labels(dim)) for dim in ("estimator", "parameter"))
    widths = {"parameter": [parameters], "output": [len(reader.labels("output"))], None: []}
    for block in reader.blocks:
        for name, values in measures.figures(reader.series(block), reader.__contains__).items():
            if name not in figures:
                shape = (*reader.shape, estimators, *widths[ALONG[name]])
                figures[name] = np.empty(shape, values.dtype)
            figures[name][block] = values
    nulls = Nulls(reader, figures)
    return figures | nulls.adjusted_power(), nulls


def taken(measure: Measure, reader: Reader, series: Series) -> Figure:
    """With full axes for the estimators, and the parameters or outputs."""
    sizes = (len(reader.labels(str(dim))) for dim in ("estimator", measure.along))
    shape = (*series["status"].shape[:-3], *sizes)
    with np.errstate(all="ignore"):
        value, mcse = measure.of(series)
    return np.broadcast_to(value, shape), np.broadcast_to(mcse, shape)


def cells(results: xr.Dataset | Reader, **chosen: Any) -> list[Cell]:
    """`chosen` gives a label of a dimension, or None for all of them.

    The measures come from the fits, so that they agree with each other during a run too.
    """
    reader = selected(reader_of(results), **chosen)
    return _cells(reader, *measured(reader))


def measured_cells(reader: Reader) -> list[Cell]:
    """From summaries that are up to date. Fits are read only for failures and for the verdict."""
    config = reader.config
    taken = {*config.analysis.measures, *(k for x in reader.cases.values() for k in x.factors)}
    if not taken.isdisjoint(measures.NEWER):  # then the store has no figures of ours by that name
        return cells(reader)
    tables = {name: reader.table(name) for name in ALONG if name in reader}
    figures = {name: x if ALONG[name] else x[..., 0] for name, x in tables.items()}
    return _cells(reader, figures, Nulls(reader, figures))


def _cells(reader: Reader, figures: Arrays, nulls: Nulls) -> list[Cell]:
    config, parameters = reader.config, list(map(str, reader.labels("parameter")))
    facts = {name: reader.fact(name) for name in FACTS}
    notes = reader.table("cramer_rao_message") if "cramer_rao_message" in reader else None
    custom = [name for name in config.analysis.measures if name in reader]
    current = np.ones(figures["completed"].shape, bool)
    if custom:  # a store has their figures, but not their code
        current = reader.table("completed")[..., 0] == figures["completed"]
        for name in (name + suffix for name in custom for suffix in ("", "_mcse")):
            figures[name] = np.where(current[..., None], reader.table(name), np.nan)
    overall = [name for name in custom if _is_overall(figures[name], figures[f"{name}_mcse"])]
    found = []
    for place, (scenario, n, factors) in reader.cases.items():
        own = {name: values[place] for name, values in figures.items()}
        planned = (n or 0) in config.sizes.get(scenario, ())
        if not (planned or own["completed"].any()):
            continue
        (columns,) = np.nonzero(np.isfinite(facts["truth"][place]) | _answered(own))
        texts = [] if notes is None else [x for x in notes[place].ravel() if isinstance(x, str)]
        cell = Cell(
            *(reader, nulls, place, scenario, n or 0, factors),
            known=[parameters[k] for k in columns],
            columns=columns,
            facts={name: values[place][columns] for name, values in facts.items()},
            why_no_bound=max(texts, default=""),
            measures=own if columns.size == len(parameters) else _narrowed(own, columns),
            custom=custom,
            outdated=not current[place].all(),
            overall={
                name: (np.fmax.reduce(own[name], -1), np.fmax.reduce(own[f"{name}_mcse"], -1))
                for name in overall
            },
        )
        found.append(cell)
    order = {name: k for k, name in enumerate(dict.fromkeys(cell.scenario for cell in found))}
    return sorted(found, key=lambda cell: (order[cell.scenario], cell.n))


def _answered(figures: Arrays) -> np.ndarray:
    return np.asarray(~np.isnan([figures["median"], figures["rejection_rate"]]).all(axis=(0, 1)))


def _narrowed(figures: Arrays, kept: Any) -> Arrays:
    return {
        name: x[:, kept] if ALONG.get(name, "parameter") == "parameter" else x
        for name, x in figures.items()
    }


def _is_overall(values: np.ndarray, errors: np.ndarray) -> bool:
    """Whether the user's measure is one figure for all parameters, which a store repeats."""
    if not (size(~np.isnan(values)) > 1).any():
        return False
    low, high = ([f.reduce(x, -1) for x in (values, errors)] for f in (np.fmin, np.fmax))
    return np.array_equal(low, high, equal_nan=True)


def varying(found: Sequence[Cell]) -> dict[str, list[Any]]:
    """The factors that vary over these cells, each with its level in every cell, or None.

    `n` is the last. The scenario's name stands in for factors that do not tell scenarios apart.
    """
    rows = {cell.scenario: cell.factors for cell in found}
    names = list(dict.fromkeys(name for row in rows.values() for name in row))
    columns = {name: [rows[cell.scenario].get(name) for cell in found] for name in names}
    if len({tuple(repr(row.get(name)) for name in names) for row in rows.values()}) < len(rows):
        columns = {"scenario": [cell.scenario for cell in found]}
    columns["n"] = [cell.n for cell in found]
    return {name: levels for name, levels in columns.items() if len(set(map(repr, levels))) > 1}


def runtimes(found: Sequence[Cell]) -> np.ndarray:
    """Each estimator's mean over all these cells."""
    means = np.array([cell.measures["runtime"] for cell in found])
    timed = np.where(np.isnan(means), 0, [cell.measures["completed"] for cell in found])
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(means * timed, axis=0) / timed.sum(axis=0))


def tallies(found: Sequence[Cell]) -> dict[str, list[int]]:
    """Each estimator's, over all these cells."""
    kinds = found[0].tallies
    return {kind: np.sum([x.tallies[kind] for x in found], axis=0).tolist() for kind in kinds}


# Which parameters a sample of this size can say little about, and the n that they need.


OF_RANGE, OF_VALUE = 0.05, 0.25  # the standard deviation at which a parameter counts as learned
_ABOUT = 0.8  # "about as large" means at least this share


def weakness(truth: float, bound: float, low: float, high: float) -> str | None:
    """What the Cramér-Rao bound is about as large as: the parameter's "range", or its "value"."""
    if math.isfinite(high - low) and 2 * Z95 * bound >= _ABOUT * (high - low):
        return "range"
    if low == 0 and high == math.inf and 0 < _ABOUT * truth <= bound:
        return "value"
    return None


def needed_n(n: int, truth: float, bound: float, low: float, high: float) -> float:
    """At which the bound, which falls as 1 / √n, lets the parameter count as learned."""
    wanted = OF_RANGE * (high - low) if math.isfinite(high - low) else OF_VALUE * truth
    return n * min(bound / wanted, 1e100) ** 2
