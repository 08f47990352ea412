"""A measure as the criterion of a ranking, and each fit's part in it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from mcstudy._errors import unknown
from mcstudy.analysis import averages
from mcstudy.analysis.measures import MEASURES, Measure
from mcstudy.analysis.series import Series

if TYPE_CHECKING:
    from mcstudy.analysis.cells import Cell

ALIASES = {"power": "rejection_rate", "se_ratio": "relative_error"}
_EXACT = 1e-14  # of the truth: an estimate that is nearer has only been rounded

Groups = dict[str, list[int]]  # a parameter or a vector -> its columns in the reader's arrays


@dataclass(frozen=True)
class Criterion:
    measure: Measure
    level: float
    output: int | None = None  # its position, for an extra output
    custom: bool = False  # the user's measure, of which there are only figures
    asked: bool = False  # whether the user chose it

    @property
    def name(self) -> str:
        return self.measure.name

    @property
    def of_tests(self) -> bool:
        return not self.custom and self.name in ("rejection_rate", "adjusted_power")

    @property
    def of_all_fits(self) -> bool:
        """Whether a failed fit counts in it like any other, as in the runtime."""
        return self.measure.needs in (("status",), ("seconds",))

    @property
    def is_median(self) -> bool:
        return self.measure.average is averages.median

    @property
    def is_root(self) -> bool:
        """Whether it is the root of the mean of its terms."""
        return self.measure.average in (averages.root_mean, averages.spread)

    @property
    def by_ratio(self) -> bool:
        """Whether it has a unit, which ratios take out. Its vectors then count as a whole."""
        return self.measure.degree > 0 and self.measure.ideal is None

    @property
    def ideal(self) -> float | None:
        """The value to which it should be near, if it is neither a loss nor a gain."""
        ideal = self.measure.ideal
        return ideal(self.level) if ideal and self.measure.better == "nearer" else None

    @property
    def second_opinion(self) -> Criterion | None:
        name, better = self.measure.second_opinion, self.measure.better
        if name == "median":
            title = "median " + self.measure.heading.removeprefix("mean ")
            own = replace(self.measure, average=averages.median, title=title, second_opinion="")
            return replace(self, measure=own)
        return replace(self, measure=replace(MEASURES[name], better=better)) if name else None

    def figures(self, cell: Cell) -> np.ndarray:
        """On each estimator's own fits, by estimator and by parameter if it has them."""
        if self.custom and self.name in cell.overall:
            return cell.overall[self.name][0][:, None]
        values = cell.measures.get(self.name, np.full(len(cell.estimators), np.nan))
        if self.output is not None:
            values = values[:, self.output]
        return values if values.ndim == 2 else values[:, None]

    def groups(self, cell: Cell) -> Groups:
        """What it compares in a cell: the parameters that all who have any of them have."""
        has = ~np.isnan(self.figures(cell)[cell.current])
        if self.measure.along != "parameter":
            return {"": [self.output or 0]} if has.any() else {}
        wanted: dict[str, list[str]] = {}
        for name in self.candidates(cell):
            is_element = self.by_ratio and name.endswith("]")
            wanted.setdefault((is_element and name.partition("[")[0]) or name, []).append(name)

        def having(names: list[str]) -> np.ndarray:
            return has[:, [cell.position[p] for p in names]]

        taking_part = np.zeros(len(has), bool)
        for names in wanted.values():
            taking_part |= having(names).any(axis=1)
        for names in wanted.values():  # a piece of a vector must not cut it down for all
            if (whole := having(names).all(axis=1)).sum() > 1:
                taking_part &= whole | ~having(names).any(axis=1)
        groups: Groups = {}
        for label, names in wanted.items() if taking_part.any() else ():
            if shared := [p for p in names if having([p])[taking_part].all()]:
                if shared != names:
                    label = shared[0] if len(shared) == 1 else f"{len(shared)} elements of {label}"
                groups[label] = [cell.column(p) for p in shared]
        return groups

    def candidates(self, cell: Cell) -> list[str]:
        """The parameters for which any estimator has it.

        The error of a weakly identified one only marks where a search stopped, so those are a last
        resort.
        """
        if self.measure.along != "parameter":
            return []
        has = np.asarray(~np.isnan(self.figures(cell)[cell.current]).all(axis=0))
        names = [p for p in self._eligible(cell) if has[cell.position[p]]]
        return [p for p in names if p not in cell.weak] or names

    def _eligible(self, cell: Cell) -> list[str]:
        if not self.of_tests:
            config = cell.config
            scenarios, estimators = config.scenarios.values(), config.estimators.values()
            if all("innovation" in x for x in scenarios) and all("method" in x for x in estimators):
                # They share GARCH's filter, whose equal errors would only dilute the others.
                return [p for p in cell.known if p in config.fitting.estimands] or cell.known
            return [p for p in cell.known if p not in config.fitting.fixed]
        if self.asked:  # then any interval is a test, and a truth is not needed
            return [p for p in cell.tests or cell.known if cell.null_share(p) != 1]
        return [p for p in cell.tests if cell.null_share(p) < 1]

    def incomplete(self, cell: Cell, groups: Groups) -> np.ndarray:
        """By estimator and replication, the fits that did not fail, but lack what is compared."""
        along, columns = self.measure.along, [k for own in groups.values() for k in own]
        if along is None:  # the user's measure may rest on any parameter
            columns = cell.columns.tolist() if self.custom else []
        if along != "output" and not (columns and cell.gaps.any()):
            return np.zeros((len(cell.estimators), 1), bool)
        return np.asarray(cell.series().gaps(along)[:, columns].any(axis=1))

    def terms(self, cell: Cell, groups: Groups, series: Series) -> np.ndarray:
        """Each fit's, by estimator, group and replication; NaN for a fit that does not count."""
        assert self.measure.terms is not None
        columns = [k for own in groups.values() for k in own]

        def narrowed(name: str, x: np.ndarray) -> np.ndarray:
            of_outputs = self.measure.along == "output"
            return x[:, columns] if x.shape[1] > 1 and (name == "extra") == of_outputs else x

        some = series.changed(narrowed)

        def unrounded(name: str, x: np.ndarray) -> np.ndarray:
            if name != "estimate":
                return x
            truth = some["own_truth"]
            return np.where(np.abs(x - truth) <= _EXACT * np.abs(truth), truth, x)

        with np.errstate(all="ignore"):
            values, where, _ = self.measure.terms(some.changed(unrounded))
            if self.of_tests:
                where = where & (narrowed("", cell.nulls.holds(cell.place, series)) != 1)
            values = np.where(where, values, np.nan)
            shape = len(cell.estimators), len(columns), series["status"].shape[-1]
            values = np.broadcast_to(values, shape)
            if len(columns) > len(groups):  # a vector's total, or for a median its length
                starts = np.cumsum([0, *map(len, groups.values())])[:-1]
                values = (np.hypot if self.is_median else np.add).reduceat(values, starts, axis=1)
        # One that has only a part of a vector takes no part at all.
        return np.where(np.isnan(values).all(axis=2).any(axis=1)[:, None, None], np.nan, values)


def check_known(name: str, outputs: Sequence[str], custom: Sequence[str]) -> None:
    known = names(outputs, custom)
    if name not in known and name.removeprefix("-") not in known:
        raise unknown("rank_by", name.removeprefix("-"), known)


def names(outputs: Sequence[str], custom: Sequence[str]) -> list[str]:
    ours = [name for name in MEASURES if name != "extra_mean"]
    return list(dict.fromkeys([*outputs, *custom, *ours, *ALIASES]))


def criterion(name: str, cell: Cell, asked: bool = True) -> Criterion:
    """The user's outputs and measures come before ours. A leading minus says more is better."""
    outputs, custom = (cell.outputs, cell.custom) if asked else ([], [])
    check_known(name, outputs, custom)
    bare = name if name in outputs else name.removeprefix("-")
    if bare in outputs:
        measure = replace(MEASURES["extra_mean"], title=f"mean {bare}")
        found = Criterion(measure, cell.level, output=outputs.index(bare))
    elif bare in custom:
        along = None if bare in cell.overall else "parameter"
        found = Criterion(Measure(bare, "", None, title=bare, along=along), cell.level, custom=True)
    else:
        measure = MEASURES[ALIASES.get(bare, bare)]
        if measure.ranked_as:
            return Criterion(MEASURES[measure.ranked_as], cell.level, asked=asked)
        titles = {"rejection_rate": "power", "runtime": "runtime"}
        found = Criterion(
            replace(measure, title=titles.get(measure.name, measure.title)), cell.level
        )
    better = found.measure.better if bare == name else "higher"
    return replace(found, measure=replace(found.measure, better=better), asked=asked)
