"""From a study's cells to the document that every format for reading lays out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mcstudy.analysis.cells import Cell, varying
from mcstudy.analysis.findings import findings
from mcstudy.analysis.reading import Reader
from mcstudy.report import notes, standings
from mcstudy.report.blocks import Document, Medium, Paragraph
from mcstudy.report.compact import compact
from mcstudy.report.sections import section
from mcstudy.report.shown_measures import ShownMeasure, choose, is_full, only_outputs
from mcstudy.report.text import counted, listed
from mcstudy.report.verdict import sentences

_FEW_CELLS, _FEW_PARAMETERS = 4, 12  # the most for a section a cell, with a column a parameter


def document(
    reader: Reader, found: list[Cell], measures: Sequence[str] | None, medium: Medium
) -> Document:
    """A section for each of a few cells, or else one with the factors as columns."""
    results = findings(found) if found else None
    named = measures is not None and not is_full(found, measures)
    found, left_out = (found, []) if named else _without_nuisance(found)
    many = (
        len(found) > _FEW_CELLS
        or bool(varying(found).keys() - {"scenario", "n"})
        or any(len(cell.known) > _FEW_PARAMETERS for cell in found)
    )
    chosen = choose(found, measures, brief=many)
    parameters = list(dict.fromkeys(name for cell in found for name in cell.known))
    shown = [x for x in chosen if x.has_figures(found, [None] if x.of_fits else parameters)]
    verdict, ranking = sentences(results), results.rankings[0].ranking if results else None
    table = standings.table(ranking) if ranking else None
    ranked = ranking.order if ranking and ranking.entrants else []
    everyone = [*ranked, *range(len(reader.labels("estimator")))]
    order = list(dict.fromkeys(everyone)) if measures is None else None
    by_law_error = ranking and ranking.criterion.name == "law_error"
    if by_law_error and len(found) == 1 and order is not None:
        if medium.dense and found[0].weak and not many:
            table = None  # the section's first table is the ranking
        elif table:
            shown = [x for x in shown if x.variable != "law_error"]
    if many:
        sections = [compact(found, shown, medium, full=measures is not None)]
    else:
        tallied = notes.kinds_of_fits(found)
        sections = [section(x, k, shown, tallied, medium, order) for k, x in enumerate(found)]
    said = notes.outdated(found) if any(x.variable in found[0].custom for x in chosen) else []
    said += left_out
    if named and (empty := [x.name for x in chosen if x not in shown]):
        said.append(f"These results have no figure for {', '.join(empty)}.")
    if said:
        sections[-1].blocks.extend(Paragraph(x, note=True) for x in said)
    legend = _legend(found, shown)
    return Document(_title(reader, found), notes.warnings(reader), verdict, table, legend, sections)


def _title(reader: Reader, found: list[Cell]) -> str:
    """The config's description, or else who is compared on what."""
    if description := notes.description(reader):
        return description
    if not found or not found[0].current:
        return "Results of a Monte Carlo study"
    names = [found[0].estimators[e] for e in found[0].current]
    who = listed(names) if len(names) <= _FEW_CELLS else f"{len(names)} estimators"
    scenarios = list(dict.fromkeys(cell.scenario for cell in found))
    where = f"{len(scenarios):,} scenarios"
    if len(scenarios) == 1:
        where = scenarios[0] if scenarios[0] != "base" else notes.model(found)
    title = f"A Monte Carlo study of {who}"
    return f"{title}: {where}" if where else title


def _without_nuisance(found: list[Cell]) -> tuple[list[Cell], list[str]]:
    """Where some estimates have true values, the others need a null hypothesis to be shown."""
    if found and only_outputs(found):  # nor is a true value of interest without any estimate
        return [cell.only(()) for cell in found], []
    if not any(cell.parameters for cell in found) or found[0].config.analysis.quantiles:
        return found, []
    kept = {p for cell in found for p in cell.known if not cell.is_nuisance(p)}
    if not (others := list(dict.fromkeys(p for x in found for p in x.known if p not in kept))):
        return found, []
    line = (
        f"Not shown: {counted(len(others), 'estimate')} with no true value and no known null "
        f"({listed(others, most=3)}). Naming measures, as in --measures mean, shows all."
    )
    return [cell.only(kept) for cell in found], [line]


def _legend(found: list[Cell], shown: list[ShownMeasure]) -> str:
    said = ["Each figure is rounded to its error; Monte Carlo standard errors are in parentheses."]
    if any(x.name == "mad" for x in shown):
        said.append("MAD is the median absolute deviation from the truth, unscaled.")
    if any(not np.isnan(cell.facts["cramer_rao"]).all() for cell in found):
        said.append(f"The {notes.BOUND} is a standard deviation.")
    if any("law_error" in cell.measures for cell in found[:1]):
        said.append(
            "The law error is the mean of 8 n H² / k, for the Hellinger distance H between the "
            "fitted and the true law and k free parameters."
        )
    if not (found and only_outputs(found)):
        said.append("Valid fits have finite estimates or p-values that count.")
    if "runtime" in notes.kinds_of_fits(found):
        said.append("Runtime is the mean CPU time of a fit.")
    return " ".join(said)
