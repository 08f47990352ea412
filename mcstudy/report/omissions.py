"""The parameters that a default table leaves out, and the line that says so."""

from __future__ import annotations

import math

import numpy as np

from mcstudy.analysis.cells import Cell
from mcstudy.report.shown_measures import FULL, only_outputs
from mcstudy.report.text import counted, listed

_LONG, _FIRST = 30, 10  # of a vector with more elements than that, so many are shown


def without_nuisance(found: list[Cell]) -> tuple[list[Cell], list[str]]:
    """Where results have true values, a name needs one too, or a null hypothesis that is known."""
    if found and only_outputs(found):  # nor is a true value of interest without any estimate
        return [cell.only(()) for cell in found], []
    true = {
        p
        for cell in found
        for p in cell.known
        if not math.isnan(cell.fact("truth", p)) or cell.truth_varies(p)
    }
    answered = dict.fromkeys(p for cell in found for p in cell.answered)
    others = [p for p in answered if p not in true and p not in found[0].config.analysis.null]
    stated = {p for cell in found for p in cell.tests if cell.null_is_stated(p)}
    if true.isdisjoint(answered) or not (others := [p for p in others if p not in stated]):
        return found, []
    line = (
        f"Not shown: {counted(len(others), 'name')} with no true value and no known null "
        f"({listed(others, most=3)}). Naming measures, as in --measures rejection_rate, shows all."
    )
    return _without(found, others), [line]


def with_short_vectors(found: list[Cell]) -> tuple[list[Cell], list[str]]:
    """A long vector keeps its first elements, and the one that is estimated worst."""
    rmse: dict[str, float] = {}
    for cell in found:
        largest = np.fmax.reduce(cell.measures["rmse"], axis=0, initial=0)
        rmse |= {p: max(x, rmse.get(p, 0)) for p, x in zip(cell.known, largest, strict=True)}
    vectors: dict[str, list[str]] = {}
    for name in rmse:
        if name.endswith("]"):
            vectors.setdefault(name.partition("[")[0], []).append(name)
    dropped, lines = [], []
    for vector, names in vectors.items():
        if len(names) > _LONG:
            worst = max(names, key=rmse.__getitem__)
            dropped += [p for p in names[_FIRST:] if p != worst]
            more = f" and {worst}, which has the largest RMSE" if worst in names[_FIRST:] else ""
            lines.append(
                f"Of the {len(names):,} elements of {vector}, the table has the first {_FIRST}"
                f"{more}. The verdict rests on all, and --measures {FULL} prints every row."
            )
    return _without(found, dropped), lines


def _without(found: list[Cell], names: list[str]) -> list[Cell]:
    return [cell.only({*cell.known} - {*names}) for cell in found]
