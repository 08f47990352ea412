"""What a plot over many cells shows: the factors that lay them out, and one measure."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mcstudy.analysis import measures
from mcstudy.analysis.cells import Cell, varying
from mcstudy.analysis.levels import Z95
from mcstudy.study.errors import StudyError, unknown

# The factors of the cells that a plot shows, and the cells laid out by them.


class Factor(NamedTuple):
    levels: list[Any]  # sorted if they are numbers; None stands for a scenario without the factor
    codes: np.ndarray  # each cell's position in `levels`

    @property
    def numeric(self) -> bool:
        return all(type(x) in (int, float) and math.isfinite(x) for x in self.levels)

    @property
    def labels(self) -> list[str]:
        texts = [
            "–" if x is None else f"{x:g}" if type(x) is float else str(x) for x in self.levels
        ]
        return texts if len(set(texts)) == len(texts) else list(map(repr, self.levels))


Factors = dict[str, Factor]


def factors(found: list[Cell]) -> Factors:
    """Those that vary, with n last. A study without factors has its true values in their place."""
    columns = varying(found)
    if "scenario" in columns and not any(cell.factors for cell in found):
        true = _true_values(found)
        if len(set(zip(*true.values(), strict=True))) == len(set(columns["scenario"])):
            del columns["scenario"]
        columns = true | columns
    return {name: _factor(column) for name, column in columns.items()}


def chosen(every: Factors, name: str) -> str:
    if not every:
        raise StudyError(f"no factor varies here, so there is no {name!r} to plot against.")
    if name not in every:
        raise unknown("varying factor", name, every)
    return name


def separable(every: Factors) -> list[str]:
    """Those that can have an axis of their own: a scenario's name holds all but n."""
    return [name for name in every if name == "n" or "scenario" not in every]


def without(every: Factors, *names: str | None) -> Factors:
    return {name: factor for name, factor in every.items() if name not in names}


def crossed(every: Factors, size: int) -> Factor:
    """The combinations that occur among `size` cells, as one factor with levels like "a = 1"."""
    if "scenario" in every:  # which says all that the true values would
        every = {name: every[name] for name in ("scenario", "n") if name in every}
    if not every:
        return Factor([""], np.zeros(size, int))
    table = np.column_stack([factor.codes for factor in every.values()])
    rows, codes = np.unique(table, axis=0, return_inverse=True)
    labels = [[x if k == "scenario" else f"{k} = {x}" for x in f.labels] for k, f in every.items()]
    names = [", ".join(own[k] for own, k in zip(labels, row, strict=True)) for row in rows]
    return Factor(names, codes.ravel())


def _true_values(found: list[Cell]) -> dict[str, list[Any]]:
    estimands = found[0].config.fitting.estimands or ()  # they follow from the parameters
    columns = {}
    for name in dict.fromkeys(name for cell in found for name in cell.known):
        truths = (cell.fact("truth", name) if name in cell.known else math.nan for cell in found)
        values = [None if math.isnan(x) else x for x in truths]
        if name not in estimands and len(set(values)) > 1:
            columns[f"true {name}" if name in ("n", "scenario") else name] = values
    return columns


def _factor(column: Sequence[Any]) -> Factor:
    levels = [x for x in dict.fromkeys(column) if x is not None]
    if all(type(x) in (int, float) for x in levels):
        levels.sort()
    if None in column:
        levels.append(None)
    places = {level: k for k, level in enumerate(levels)}
    return Factor(levels, np.array([places[x] for x in column]))


# One measure over many cells: its figures, its Monte Carlo intervals and its ideal value.

# A measure's ideal value in a legend, if it has words of its own.
_IDEALS = {
    "rejection_rate": "nominal size, {:g}",
    "coverage": "nominal level, {:g}",
    "bias_eliminated_coverage": "nominal level, {:g}",
    "relative_efficiency": "Cramér–Rao bound",
    "precision_gain": "the first estimator",
}


@dataclass(frozen=True)
class PlottedMeasure:
    name: str
    found: list[Cell]
    only: str | None = None  # the one parameter to show

    @cached_property
    def parameters(self) -> list[str]:
        """Those for which there is a figure."""
        return list(
            dict.fromkeys(
                name
                for cell in self.found
                for name, figures in zip(cell.known, cell.measures[self.name].T, strict=True)
                if not np.isnan(figures).all() and self.only in (None, name)
            )
        )

    @property
    def _ours(self) -> measures.Measure | None:
        custom = any(self.name in cell.custom for cell in self.found[:1])
        return None if custom else measures.OF_PARAMETERS[self.name]

    @property
    def is_share(self) -> bool:
        return bool(self._ours and self._ours.percent)

    @property
    def title(self) -> str:
        return f"{self.name}: {self._ours.meaning}" if self._ours else self.name

    @property
    def scope(self) -> str:
        """What all the cells share, and so no axis shows."""
        first = self.found[0]
        shared = [
            f"{name} = {level}"
            for name, level in first.factors.items()
            if all(cell.factors.get(name) == level for cell in self.found)
        ]
        if first.has_n and all(cell.n == first.n for cell in self.found):
            shared.append(f"n = {first.n:,}")
        return f" ({', '.join(shared)})" if shared else ""

    @property
    def lacking(self) -> str:
        if not self._ours and any(cell.outdated for cell in self.found):
            return f"{self.name} was stored for other fits than these: run the study again."
        return f"These results have no {self.name} to plot."

    @property
    def ideal(self) -> tuple[str, float] | None:
        """What the measure should be, and its words in a legend."""
        if self._ours is None or self._ours.ideal is None:
            return None
        value = self._ours.ideal(self.found[0].level)
        return _IDEALS.get(self.name, "ideal value").format(value), value

    def values(self, parameter: str, suffix: str = "") -> np.ndarray:
        """By cell and estimator."""
        table = np.full((len(self.found), len(self.found[0].estimators)), np.nan)
        for row, cell in zip(table, self.found, strict=True):
            if parameter in cell.known:
                row[:] = cell.measure(self.name + suffix, parameter)
        return table

    def intervals(self, parameter: str) -> np.ndarray:
        """The lower and the upper ends of the 95% Monte Carlo intervals."""
        with np.errstate(all="ignore"):
            half = Z95 * self.values(parameter, "_mcse")
            ends = self.values(parameter) + np.array([-half, half])
        return np.clip(ends, 0, 1) if self.is_share else ends


def pick(found: list[Cell], name: str | None, *defaults: str) -> PlottedMeasure:
    """The named measure, or else the first of the `defaults` that these cells have."""
    if name is None:
        others = (*defaults, "rejection_rate", "empirical_se")
        name = next((x for x in others if PlottedMeasure(x, found).parameters), others[0])
    elif name not in (valid := [*measures.OF_PARAMETERS, *(found[0].custom if found else ())]):
        raise unknown("measure", name, valid)
    return PlottedMeasure(name, found)


def has_tests(found: list[Cell]) -> bool:
    """Whether the study is about testing: it names a null value, or has p-values."""
    return any(cell.tests for cell in found)
