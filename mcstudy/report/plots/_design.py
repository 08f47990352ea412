"""The factors of the cells that a plot shows, and the cells laid out by them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mcstudy.analysis.cells import Cell, varying
from mcstudy.study.errors import StudyError, unknown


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
    labels = [[f"{k} = " * (k != "scenario") + x for x in f.labels] for k, f in every.items()]
    names = [", ".join(own[k] for own, k in zip(labels, row, strict=True)) for row in rows]
    return Factor(names, codes.ravel())


def _true_values(found: list[Cell]) -> dict[str, list[Any]]:
    estimands = found[0].settings.get("estimands") or ()  # they follow from the parameters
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
    levels += [None] * (None in column)
    places = {level: k for k, level in enumerate(levels)}
    return Factor(levels, np.array([places[x] for x in column]))
