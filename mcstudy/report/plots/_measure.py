"""One measure over many cells: its figures, its Monte Carlo intervals and its ideal value."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcstudy.analysis import measures
from mcstudy.analysis.cells import Cell
from mcstudy.analysis.levels import Z95
from mcstudy.study.errors import unknown

# A measure's ideal value in a legend, if it has words of its own.
_IDEALS = {
    "rejection_rate": "nominal size, {:g}",
    "coverage": "nominal level, {:g}",
    "bias_eliminated_coverage": "nominal level, {:g}",
    "relative_efficiency": "Cramér–Rao bound",
    "precision_gain": "the first estimator",
}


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


def pick(found: list[Cell], name: str | None, *defaults: str) -> Measure:
    """The named measure, or else the first of the `defaults` that these cells have."""
    if name is None:
        others = (*defaults, "rejection_rate", "empirical_se")
        name = next((x for x in others if Measure(x, found).parameters), others[0])
    elif name not in (valid := [*measures.OF_PARAMETERS, *(found[0].custom if found else ())]):
        raise unknown("measure", name, valid)
    return Measure(name, found)


def has_tests(found: list[Cell]) -> bool:
    """Whether the study is about testing: it names a null value, or has p-values."""
    return any(cell.tests for cell in found)
