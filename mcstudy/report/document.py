"""From a study's cells to the document that every format for reading lays out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mcstudy.report import notes
from mcstudy.report.blocks import Document, Medium, Paragraph
from mcstudy.report.cells import Cell, varying
from mcstudy.report.choice import Shown, choose
from mcstudy.report.compact import compact
from mcstudy.report.sections import section
from mcstudy.study.store.views import View

TITLE = "Results of a Monte Carlo study"
_FEW_CELLS, _FEW_PARAMETERS = 4, 12  # the most for a section a cell, with a column a parameter


def document(
    view: View, found: list[Cell], measures: Sequence[str] | None, medium: Medium
) -> Document:
    """A section for each of a few cells, or else one with the factors as columns."""
    many = (
        len(found) > _FEW_CELLS
        or bool(varying(found).keys() - {"scenario", "n"})
        or any(len(cell.known) > _FEW_PARAMETERS for cell in found)
    )
    chosen = choose(found, measures, brief=many)
    parameters = list(dict.fromkeys(name for cell in found for name in cell.known))
    shown = [x for x in chosen if x.has_figures(found, [None] if x.of_fits else parameters)]
    if many:
        sections = [compact(found, shown, medium)]
    else:
        tallied = notes.kinds_of_fits(found)
        sections = [section(x, k, shown, tallied, medium) for k, x in enumerate(found)]
    said = notes.outdated(found) if any(x.variable in found[0].custom for x in chosen) else []
    if measures is not None and (empty := [x.name for x in chosen if x not in shown]):
        said.append(f"These results have no figure for {', '.join(empty)}.")
    if said:
        sections[-1].blocks.extend(Paragraph(x, note=True) for x in said)
    return Document(notes.warnings(view), _legend(found, shown), sections)


def _legend(found: list[Cell], shown: list[Shown]) -> str:
    said = ["Each figure is rounded to its error; Monte Carlo standard errors are in parentheses."]
    if any(x.name == "mad" for x in shown):
        said.append("MAD is the median absolute deviation from the truth, unscaled.")
    if any(not np.isnan(cell.facts["cramer_rao"]).all() for cell in found):
        said.append(f"The {notes.BOUND} is a standard deviation.")
    said.append("Valid fits have finite estimates or p-values that count.")
    if "runtime" in notes.kinds_of_fits(found):
        said.append("Runtime is the mean CPU time of a fit.")
    return " ".join(said)
