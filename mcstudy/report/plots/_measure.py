"""One measure over many cells: its figures, its Monte Carlo intervals and its ideal value."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcstudy.report.cells import Cell
from mcstudy.study.errors import unknown
from mcstudy.study.measures import MEASURES
from mcstudy.study.results import Z95

_COVERAGES = ("coverage", "bias_eliminated_coverage")
_CENTRED = ("bias", "relative_bias", "relative_error")


@dataclass(frozen=True)
class Measure:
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
    def is_share(self) -> bool:
        return self.name in (*_COVERAGES, "rejection_rate")

    @property
    def title(self) -> str:
        return f"{self.name}: {MEASURES[self.name]}" if self.name in MEASURES else self.name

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
        if self.name not in MEASURES and any(cell.outdated for cell in self.found):
            return f"{self.name} was stored for other fits than these: run the study again."
        return f"These results have no {self.name} to plot."

    @property
    def ideal(self) -> tuple[str, float] | None:
        """What the measure should be, and its words in a legend."""
        level = self.found[0].level
        if self.name == "rejection_rate":
            return f"nominal size, {1 - level:g}", 1 - level
        if self.name in _COVERAGES:
            return f"nominal level, {level:g}", level
        if self.name == "relative_efficiency":
            return "Cramér–Rao bound", 1
        if self.name == "precision_gain":
            return "the first estimator", 0
        return ("ideal value", 0) if self.name in _CENTRED else None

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


def pick(found: list[Cell], name: str | None, *defaults: str) -> Measure:
    """The named measure, or else the first of the `defaults` that these cells have."""
    if name is None:
        others = (*defaults, "rejection_rate", "empirical_se")
        name = next((x for x in others if Measure(x, found).parameters), others[0])
    elif name not in (valid := [*MEASURES, *(found[0].custom if found else ())]):
        raise unknown("measure", name, valid)
    return Measure(name, found)


def has_tests(found: list[Cell]) -> bool:
    """Whether the study is about testing: it names a null value, or has p-values."""
    begun = [cell for cell in found if cell.measures["valid"].any()]
    if not begun or not Measure("rejection_rate", begun).parameters:
        return False
    return bool(begun[0].settings.get("null")) or not np.isnan(begun[0].fits().pvalue).all()
