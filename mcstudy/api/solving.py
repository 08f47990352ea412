"""`Study.solve`: a search for each row of the answer, and the small studies that feed them.

Each round of each estimator is a study of its own, with its own seed and store. So it runs wherever
a study does, and a search that is repeated finds its rounds stored and takes the same steps.
"""

from __future__ import annotations

import logging
import math
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mcstudy.analysis.averages import enough_for
from mcstudy.analysis.crossing import FIRST_REPLICATIONS, LEVELS, Point, Search, tooth
from mcstudy.analysis.measures import MEASURES, probability_of, quantiles
from mcstudy.api import arguments, grids, models
from mcstudy.study.design import Design
from mcstudy.study.errors import StudyError, check, some, unknown
from mcstudy.study.store.views import StoreReader

log = logging.getLogger(__name__)

_NO_TARGETS = {
    "runtime": "it does not follow from the seed",
    "adjusted_power": "it rests on a null case at each level tried",
    "extra_mean": "name the output itself",
}


class Case(NamedTuple):
    """A combination of the other factors."""

    scenario: str  # the first of the study's that has it
    others: dict[str, Any]  # with n, unless that is solved for


@dataclass
class Row:
    estimator: str
    case: Case
    search: Search
    failed: int = 0
    last_failed: float = 0.0  # the share in the last round


@dataclass
class Solver:
    design: Design
    study: partial[Any]  # makes the study again, with other arguments
    makers: Mapping[str, grids.Maker]  # by scenario
    factor: str
    target: Mapping[str, Any]
    parameter: str | None

    def __post_init__(self) -> None:
        if len(self.target) != 1:
            given = ", ".join(self.target) or "none"
            raise StudyError(f"solve needs one target, such as rejection_rate=0.8; it has {given}.")
        ((self.name, goal),) = self.target.items()
        self.goal, self.own = check.number(self.name, goal), self.design.analysis.measures
        is_users = self.name in (*self.own, *(self.study.keywords["scores"] or ()))
        if self.name == "power" and not is_users:
            self.name = "rejection_rate"
        self.measure = None if is_users else MEASURES.get(self.name)
        # The valid targets and parameters. Only the fits can tell all of them.
        self._names = dict.fromkeys([*self.own, *(x for x in MEASURES if x not in _NO_TARGETS)])
        self._parameters: dict[str, None] = {}
        if not is_users and (probability := probability_of(self.name)):
            self.measure = quantiles(probability)[0]
            self.name = self.measure.name
        if self.measure and self.name in _NO_TARGETS:
            raise StudyError(f"{self.name} cannot be a target: {_NO_TARGETS[self.name]}.")
        if self.measure and self.measure.percent:
            check.probability(self.name, goal)

    def solve(
        self,
        between: Any,
        whole: bool | None,
        tolerance: float,
        budget: int,
        output: Any,
        **how: Any,
    ) -> pd.DataFrame:
        cases = self._cases()
        ends, whole = self._range(between, whole, cases[0])
        tolerance = check.probability("tolerance", tolerance)
        first = FIRST_REPLICATIONS
        if self.measure and (probability := probability_of(self.name)):
            first = max(first, 2 * int(enough_for(probability)))  # or it would have no error
        budget = check.whole("budget", budget, 2 * LEVELS * first)
        rows = [
            Row(estimator, case, Search(self.goal, ends, whole, tolerance, budget, first))
            for estimator in self.design.estimators
            for case in cases
        ]
        with _running(output, **how) as run:
            step = 0
            while waiting := [row for row in rows if not row.search.done]:
                step += 1
                for k, estimator in enumerate(self.design.estimators, 1):
                    if own := [row for row in waiting if row.estimator == estimator]:
                        self._round(own, step, partial(run, f"estimator{k}-round{step}.zarr"))
        return self._table(rows)

    def _cases(self) -> list[Case]:
        scenarios, factor = self.design.scenarios, self.factor
        if factor == "n":
            cases = [Case(name, dict(x.factors)) for name, x in scenarios.items()]
        else:
            known = dict.fromkeys(key for x in scenarios.values() for key in x.factors)
            if factor not in known:
                raise unknown("factor to solve for:", factor, ["n", *known])
            found: dict[Any, Case] = {}
            for name, scenario in scenarios.items():
                others = dict(scenario.factors)
                level = others.pop(factor, None)
                if type(level) not in (int, float) or name not in self.makers:
                    raise StudyError(
                        f"to solve for {factor}, each scenario must be as `grid` made it, with a "
                        f"number as its {factor}, and {name!r} is not."
                    )
                for n in self.design.sizes(name):
                    key = self.makers[name], grids.scenario_name(others), n
                    found.setdefault(key, Case(name, others | {"n": n}))
            cases = list(found.values())
        if len({grids.scenario_name(x.others) for x in cases}) < len(cases):
            return [Case(name, {"scenario": name} | others) for name, others in cases]
        return cases

    def _range(self, between: Any, whole: bool | None, case: Case) -> tuple[Any, bool]:
        if np.asarray(between, object).shape != (2,):
            raise StudyError(f"between must be two numbers, such as (5, 600), not {between!r}.")
        low, high = (check.number("an end of between", x) for x in between)
        if low >= high:
            raise StudyError(f"between must be a lower and a higher level, not {between!r}.")
        if self.factor == "n" or whole or (whole is None and self._refuses_fractions(case)):
            least = 1 if self.factor == "n" else math.floor(low)
            name = f"an end of between, for {self.factor},"
            return tuple(check.whole(name, x, least) for x in (low, high)), True
        return (low, high), False

    def _refuses_fractions(self, case: Case) -> bool:
        """Types cannot tell: `shift=[0, 1]` is as usual as `groups=[2, 5]`."""
        level = self.design.scenarios[case.scenario].factors[self.factor]
        if isinstance(level, float):
            return False
        try:  # the level itself as a float: one with a fraction might be out of range
            name, model, n = self._cell(case, float(level))
            models.as_model(name, model).rvs(n, rng=np.random.default_rng(0))
        except Exception:
            return True
        return False

    def _cell(self, case: Case, level: float) -> tuple[str, Any, Any]:
        """The scenario's name, its model and n."""
        levels = dict(self.design.scenarios[case.scenario].factors)
        if self.factor == "n":
            model = self.study.keywords["scenarios"][case.scenario]
            return grids.labelled(case.scenario, levels), model, level
        levels[self.factor] = level
        name = grids.scenario_name(case.others | {self.factor: level})
        return (
            grids.labelled(name, levels),
            self.makers[case.scenario](name, levels),
            case.others["n"],
        )

    def _round(self, rows: list[Row], step: int, run: Callable[[Any], StoreReader]) -> None:
        """Of one estimator."""
        cells = [{x: self._cell(row.case, x) for x in row.search.levels()} for row in rows]
        scenarios, sizes = {}, dict[str, list[int]]()
        for name, model, n in (cell for own in cells for cell in own.values()):
            scenarios[name] = model
            sizes.setdefault(name, []).append(n)
        replications = max(row.search.replications for row in rows)
        replications = min(replications, *(row.search.affordable() for row in rows))
        estimators, estimator = self.study.keywords["estimators"], rows[0].estimator
        compares = (
            self.name in (*self.own, "precision_gain") or self.design.analysis.count == "common"
        )
        study = self.study(
            scenarios=scenarios,
            n=sizes,
            estimators={k: x for k, x in estimators.items() if compares or k == estimator},
            replications=replications,
            seed=int(np.random.SeedSequence([self.design.seed, step]).generate_state(1)[0]),
            measures={k: x for k, x in self.own.items() if k == self.name},
            precision=None,
            rank_by=None,
        )
        results = run(study)
        for row, own in zip(rows, cells, strict=True):
            found = [self._point(results, x, name, n, estimator) for x, (name, _, n) in own.items()]
            failed = sum(failures for _, failures in found)
            row.failed, row.last_failed = row.failed + failed, failed / replications / len(own)
            row.search.learn([point for point, _ in found], replications)

    def _point(
        self, results: StoreReader, level: float, scenario: str, n: int, estimator: str
    ) -> tuple[Point, int]:
        """And the number of fits that failed, or gave the measure nothing."""
        labels = {"scenario": scenario, "n": n, "estimator": estimator}
        s, k, e = (results.labels(dim).index(label) for dim, label in labels.items())
        figures = {name: table[s, k, e] for name, table in results.measures.items()}
        fits, measure = results.replications, self.measure
        failed, height = round(figures["failure_rate"] * fits), 0.0
        if measure and self.name not in MEASURES:  # no store holds a quantile
            with np.errstate(all="ignore"):
                found = measure.of(results.series_at((s, k)))
            figures |= {x: y[e] for x, y in zip(measure.variables, found, strict=True) if y.ndim}
        name, column = self._column(results, figures, estimator)
        if column is None:
            return Point(level, math.nan, math.nan, fits), failed
        value, mcse = (np.ravel(figures.get(x, 0.0))[column] for x in (name, f"{name}_mcse"))
        if measure and measure.terms and measure.along:
            series = results.series_at((s, k))
            statistic = (
                "pvalue"
                if name == "rejection_rate" and series.by_pvalue[e, column].all()
                else "lower"
            )
            with np.errstate(all="ignore"):
                arrays = np.broadcast_arrays(*measure.terms(series)[:2], series[statistic])
            terms, where, statistics = (x[e, column] for x in arrays)
            failed, fits = max(failed, fits - int(where.sum())), int(where.sum())
            height = tooth(statistics[where], terms[where]) if measure.percent else 0.0
        if measure and measure.percent:  # a share of 0 or 1 has an estimated error of 0
            mcse = max(math.sqrt(value * (1 - value) / fits), 1 / fits)
        return Point(level, float(value), float(mcse), fits, height), failed

    def _column(
        self, results: StoreReader, figures: Mapping[str, Any], estimator: str
    ) -> tuple[str, int | None]:
        """The target's variable, and its place among the parameters or outputs, if it has one."""
        name, outputs, parameters = self.name, results.labels("output"), results.labels("parameter")
        self._names |= dict.fromkeys(outputs)
        self._parameters |= dict.fromkeys(parameters)
        if not self.measure and name not in self.own:
            return "extra_mean", outputs.index(name) if name in outputs else None
        values = np.ravel(figures.get(name, math.nan))
        columns = np.flatnonzero(~np.isnan(values)).tolist()
        if self.parameter is not None and np.ndim(figures.get(name, 0)):
            columns = [k for k in columns if parameters[k] == self.parameter]
        if len(set(values[columns])) > 1:  # a measure of the whole fit has one value for all
            raise StudyError(
                f"estimator {estimator!r} has a {name} for several parameters "
                f"({some([parameters[k] for k in columns])}). Choose one with `parameter`."
            )
        return name, columns[0] if columns else None

    def _table(self, rows: list[Row]) -> pd.DataFrame:
        if not self.measure and self.name not in self._names:
            raise unknown("target", self.name, self._names)
        if self.parameter is not None and self.parameter not in self._parameters:
            raise unknown("parameter", self.parameter, self._parameters)
        records, remarks = [], []
        factors = list(dict.fromkeys(key for row in rows for key in row.case.others))
        for row in rows:
            search, notes = row.search, [row.search.note]
            if row.failed:
                share = f"{100 * row.last_failed:.2g}% of the last round's"
                notes.append(f"{row.failed:,} of {search.spent:,} fits failed, {share}")
            if note := "; ".join(filter(None, notes)):
                where = filter(None, [row.estimator, grids.scenario_name(row.case.others)])
                remarks.append(f"{', '.join(where)}: {note}.")
            levels = [row.case.others.get(key, "") for key in factors]
            levels = [x if isinstance(x, str | int | float) else str(x) for x in levels]
            records.append([row.estimator, *levels, *search.found, search.spent, row.failed, note])
        aim = f"{self.name} = {self.goal:g}"
        if all(math.isnan(row.search.found.value) for row in rows):
            raise StudyError("\n  ".join([f"found no {self.factor} at which {aim}.", *remarks]))
        for remark in remarks:
            log.warning("solving for %s. %s", aim, remark)
        index = pd.DataFrame([x[:-6] for x in records], columns=["estimator", *factors])
        return pd.DataFrame(
            [x[-6:] for x in records],
            index.set_index(list(index)).index,
            ["value", "low", "high", "replications", "failed", "note"],
        )


@contextmanager
def _running(
    output: Any, cluster: Any, workers: int | None, client: Any, **options: Any
) -> Iterator[Callable[[str, Any], StoreReader]]:
    """A function that runs a study into a store of that name. All share one cluster."""
    connect = arguments.connect(cluster, workers, client)
    with ExitStack() as stack:
        if connect and (cluster != "local" or workers or client):  # else it starts where it pays
            started = cache(lambda: stack.enter_context(connect()))
            cluster = lambda: nullcontext(started())  # noqa: E731
        kept = output is not None
        folder = arguments.folder(
            output if kept else stack.enter_context(tempfile.TemporaryDirectory())
        )
        try:
            yield lambda name, study: study._run(
                folder / name, cluster=cluster, kept=kept, **options
            )
        except StudyError as error:
            if "redo=" not in str(error):  # the advice of a store that holds other code's fits
                raise
            raise StudyError(
                f"{error}\nOf these, solve has only overwrite: it has no redo or keep."
            ) from None
