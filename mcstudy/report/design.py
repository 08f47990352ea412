"""A study's design in words, for a paper, in the ADEMP order of Morris, White and Crowther (2019).

Each sentence is made from the cells at hand, so it holds for a part of a study too.
"""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mcstudy._errors import StudyError
from mcstudy.analysis.cells import Cell, cells, tallies, varying
from mcstudy.report import notes
from mcstudy.report.shown_measures import FULL, ShownMeasure, choose
from mcstudy.report.text import about, clean, counted, listed, percent
from mcstudy.specification import StoreConfig
from mcstudy.study.store.record import DECISIVE, Versions

if TYPE_CHECKING:
    import xarray as xr

_MEASURES = {  # those whose heading does not explain itself
    "RMSE": "root mean squared error (RMSE)",
    "MAD": "median absolute deviation from the truth (MAD)",
    "SE ratio": "ratio of the model to the empirical standard error (SE ratio)",
    "law error": "law error (the mean of 8 n H² / k, for the Hellinger distance H between the "
    "fitted and the true law and k free parameters)",
}
_COUNTED = {
    "finite": "A failed fit was left out of the measures, unless it still gave a finite result",
    "converged": "Failed fits were left out of the measures",
    "common": "A replication in which any method failed was left out for all methods",
}


def methods(ds: xr.Dataset, measures: Sequence[str] | None = None) -> str:
    """Describe a study's design in words, for the methods section of a paper.

    The paragraphs follow Morris, White and Crowther (2019): aims, data-generating mechanisms,
    estimands, methods and performance measures. The failed fits and the software come last.

    Parameters
    ----------
    ds : xarray.Dataset
        A study's results, or a part of them, which is then all that is described.
    measures : list of str, optional
        Those that the paper reports, as in `table`.

    Returns
    -------
    str
        Plain text, with an empty line between paragraphs.
    """
    if not (found := cells(ds)):
        raise StudyError("these results have no case to describe.")
    return "\n\n".join([*notes.warnings(found[0].reader), *paragraphs(found, measures)])


def paragraphs(found: list[Cell], measures: Sequence[str] | None) -> list[str]:
    parts: dict[str, Iterable[str]] = {
        "Aims": _aims(found),
        "Data-generating mechanisms": _mechanisms(found),
        "Estimands": _estimands(found),
        "Methods": _methods(found[0]),
        "Performance measures": _performance(found, measures),
        "Failures": failures(found),
        "Software": _software(found[0]),
    }
    return [clean(" ".join(filter(None, [f"{title}.", *said]))) for title, said in parts.items()]


def _aims(found: list[Cell]) -> Iterator[str]:
    count, cases = len(found[0].estimators), counted(len(found), "case")
    what = f"compared {count:,} methods" if count > 1 else "evaluated one method"
    yield f"We {what} by simulation" + (f", in {cases}." if len(found) > 1 else ".")
    if description := notes.description(found[0].reader):
        yield f'The study is described as "{description.removesuffix(".")}".'


def _mechanisms(found: list[Cell]) -> Iterator[str]:
    scenarios = list({cell.scenario: cell for cell in found}.values())
    factors = varying(scenarios)
    factors.pop("n", None)
    if found[0].config.imported:
        yield "The results were computed elsewhere, and do not record how samples were drawn."
    elif "scenario" in factors:
        each = [f"{notes.model([x]) or 'its own model'} in {x.scenario}" for x in scenarios]
        yield f"Samples were drawn from {listed(each, most=4)}."
    elif model := notes.model(scenarios):
        yield f"Samples were drawn from {model}."
    elif len(scenarios) == 1:
        yield f'Samples were drawn from the model "{scenarios[0].scenario}".'
    if "scenario" in factors:
        yield f"There were {len(scenarios):,} scenarios."
    elif factors:
        crossed = math.prod(len(set(levels)) for levels in factors.values())
        kind = "a full" if crossed == len(scenarios) else "an incomplete"
        how = f"formed {kind} factorial design of" if len(factors) > 1 else "differed in"
        yield f"The {len(scenarios):,} scenarios {how} {_factors(factors)}."
    if found[0].has_n:
        sizes = {cell.n for cell in found}
        uneven = len(sizes) * len(scenarios) > len(found)
        some = ", though not every scenario had each" if uneven else ""
        yield f"The sample size{'s were' if len(sizes) > 1 else ' was'} n = {_levels(sizes)}{some}."
    if samplers := {notes.sampler(x) for x in map(notes.scenario, found) if "sampler" in x}:
        yield f"The sampler was {listed(sorted(samplers), last=' or ')}."


def _levels(levels: Iterable[Any]) -> str:
    """Those that are given. Of many, the first few and the last."""
    given = [x for x in dict.fromkeys(levels) if x is not None]
    if all(isinstance(x, int | float) for x in given):
        given.sort()
    said = list(map(notes.level, given))
    if len(said) < 10:
        return listed(said)
    return f"{', '.join(said[:3])}, ..., {said[-1]}: {len(said):,} levels"


def _factors(factors: Mapping[str, list[Any]]) -> str:
    return listed([f"{name} ({_levels(levels)})" for name, levels in factors.items()], most=20)


def _estimands(found: list[Cell]) -> Iterator[str]:
    """A model may have true values that no method estimates. The entries of a vector are one."""
    vectors: dict[str, list[tuple[Cell, str]]] = {}
    for cell in found:
        for p in cell.known:
            if not np.isnan(cell.measure("median", p)).all():
                vectors.setdefault(p.partition("[")[0], []).append((cell, p))
    if said := [_estimand(name, own) for name, own in vectors.items()]:
        yield f"The target{'s were' if len(said) > 1 else ' was'} {listed(said)}."
    elif outputs := found[0].outputs:
        yield f"No parameter was estimated: the methods were judged by {listed(outputs)}."
    else:
        yield "The results hold no estimate of a parameter."
    if tested := list(dict.fromkeys(p for cell in found for p in cell.tests)):
        null, level = notes.null(found, tested), 100 * (1 - found[0].level)
        yield f"Tests of {listed(tested, most=3)} were at the {level:g}% level."
        yield f"The null hypothesis was {null}." if null else ""


def _estimand(name: str, own: list[tuple[Cell, str]]) -> str:
    entries = list(dict.fromkeys(p for _, p in own))
    name = entries[0] if len(entries) == 1 else f"the {len(entries):,} entries of {name}"
    if any(cell.truth_varies(p) for cell, p in own):
        return f"{name} (whose true value varies from sample to sample)"
    truths = sorted({x for cell, p in own if not math.isnan(x := cell.fact("truth", p))})
    if len(truths) > 1:
        return f"{name} (true values from {truths[0]:g} to {truths[-1]:g})"
    return f"{name} (true value {truths[0]:g})" if truths else f"{name} (with no true value)"


def _methods(cell: Cell) -> Iterator[str]:
    config = cell.config
    functions: dict[str, list[str]] = {}
    for name in cell.estimators:
        functions.setdefault(config.variant_of.get(name, name), []).append(name)
    said = listed([_method(config, *x) for x in functions.items()], most=20)
    yield f"The results are those of {said}." if config.imported else f"We applied {said}."
    for function, names in functions.items():
        if len(names) > 1:
            own = [config.options[name] for name in names]
            options = {k: [x.get(k) for x in own] for each in own for k in each}
            yield f"The variants of {function} differed in {_factors(options)}."
    if steps := _recorded(cell, "shared"):
        yield (
            f"The shared step{'s' if len(steps) > 1 else ''} {listed(steps)} ran once for each "
            "sample. A method that used a shared step was charged its time and its failure."
        )
    yield from conditions(config)


def _method(config: StoreConfig, function: str, names: list[str]) -> str:
    if len(names) > 1:
        return f"{len(names):,} variants of {function}"
    entry = config.estimators.get(name := names[0], {})
    if "method" not in entry:
        return name
    settings = {"method": entry["method"]} if entry["method"] != name else {}
    settings |= {k: x for k, x in entry.get("options", {}).items() if x is not None}
    return f"{name} ({notes.assignments(settings)})" if settings else name


def _recorded(cell: Cell, key: str) -> list[str]:
    """The names of the estimators' `scores`, or of their `shared` steps."""
    entries = (cell.config.estimators.get(name, {}) for name in cell.estimators)
    return list(dict.fromkeys(name for entry in entries for name in entry.get(key, ())))


def conditions(config: StoreConfig) -> list[str]:
    """Without `count`, which `failures` puts in words."""
    return notes.conditions(replace(config, analysis=replace(config.analysis, count="finite")))


def _performance(found: list[Cell], measures: Sequence[str] | None) -> Iterator[str]:
    def errors(x: ShownMeasure) -> list[float]:
        figures = (
            x.figures(cell, p) for cell in found for p in ([""] if x.of_fits else cell.known)
        )
        return [error for own in figures for value, error in own if not math.isnan(value)]

    if scores := _recorded(found[0], "scores"):
        yield f"Each fit was scored by {listed(scores)}."
    chosen = choose(found, [FULL] if measures is None else measures)
    shown = {x: own for x in chosen if (own := errors(x))}
    names = listed([_MEASURES.get(x.heading, x.heading) for x in shown], most=12)
    yield f"Performance was measured by the {names}." if names else "No measure has a figure."
    yield replications(found)
    precision = found[0].config.precision or {}
    if precision.get("replications") == len(found[0].reader.labels("replication")):
        targets = listed([f"{x:g} for {name}" for name, x in precision["targets"].items()])
        how = "stopped on meeting" if precision["met"] else "reached its limit without meeting"
        yield f"The run {how} its target, a Monte Carlo standard error of at most {targets}."
    yield largest_errors((x.heading, error) for x, own in shown.items() for error in own)


def largest_errors(errors: Iterable[tuple[str, float]]) -> str:
    largest: dict[str, float] = {}
    for heading, error in errors:
        if not math.isnan(error):
            largest[heading] = max(error, largest.get(heading, 0))
    said = listed([f"{about(x)} for {heading}" for heading, x in largest.items()], most=12)
    verb = "s were" if len(largest) > 1 else " was"
    return f"The largest Monte Carlo standard error{verb} {said}." if said else ""


def progress(found: Sequence[Cell]) -> tuple[int, int]:
    """The fits that are done, and those that were planned."""
    done = np.array([cell.measures["completed"] for cell in found])
    planned = done.copy()  # a retired estimator gets no more
    planned[:, found[0].current] = len(found[0].reader.labels("replication"))
    return int(done.sum()), int(planned.sum())


def replications(found: Sequence[Cell]) -> str:
    completed = [count for cell in found for count in cell.tallies["completed"]]
    least, most, (done, planned) = min(completed), max(completed), progress(found)
    count = (f"{least:,} to " if least < most else "") + counted(most, "replication")
    said = f"{'Each case' if len(found) > 1 else 'The study'} had {count}"
    if done < planned:
        return f"{said}: {planned - done:,} of the {planned:,} planned fits have no result."
    return f"{said}."


def failures(found: Sequence[Cell], label: Callable[[str], str] = str) -> list[str]:
    """How many fits failed, whose they were, and how they were counted."""
    counts, config = tallies(found), found[0].config
    done, failed, valid = (sum(counts[kind]) for kind in ("completed", "failed", "valid"))
    said = [f"None of the {counted(done, 'fit')} failed." if done else "No fit is done yet."]
    if failed:
        each = [
            f"{count:,} for {label(found[0].estimators[e])} ({_how_it_failed(found, e)})"
            for e, count in enumerate(counts["failed"])
            if count
        ]
        share = percent(failed / done)
        said = [f"Of {counted(done, 'fit')}, {failed:,} ({share}) failed: {listed(each, most=20)}."]
        redrawn = "" if config.imported else "; no sample was replaced"
        said.append(f"{_COUNTED[config.analysis.count]}{redrawn}.")
    said += [*notes.gaps(found, label).values(), *_partial_outputs(found, label)]
    if valid != done - failed:
        said.append(f"In all, {counted(valid, 'fit')} counted for every parameter.")
    for kind, words in (("boundary", "ended on a boundary"), ("warned", "gave a warning")):
        if count := sum(counts[kind]):
            said.append(f"{counted(count, 'fit')} {words}, which is not counted as a failure.")
    return said


def _partial_outputs(found: Sequence[Cell], label: Callable[[str], str]) -> Iterator[str]:
    for k, name in enumerate(found[0].outputs):
        having = np.array([cell.output_counts[:, k] for cell in found])
        valid = np.array([cell.tallies["valid"] for cell in found])
        if (partly := (having > 0) & (having < valid)).any():
            share = percent((having[partly] / valid[partly]).min())
            yield f"The mean of {label(name)} rests on the fits that gave one: as few as {share}."


def _how_it_failed(found: Sequence[Cell], e: int) -> str:
    name, kinds = found[0].estimators[e], Counter[str]()
    for cell in found:
        kinds.update(dict(cell.failures[name].counts) if name in cell.failures else {})
    said = "status " + " or ".join(kind.replace("_", " ") for kind, _ in kinds.most_common())
    rates = np.nan_to_num([cell.measures["failure_rate"][e] for cell in found])
    worst = f"; at most {percent(rates.max())}, in the case {found[int(rates.argmax())].label}"
    return said + (worst if len(found) > 1 else "")


def _software(cell: Cell) -> Iterator[str]:
    config = cell.config
    if config.imported:
        yield "The measures were computed by mcstudy. The results record no seed or versions."
        return
    stored = json.loads(cell.reader.attrs.get("versions", "{}"))
    versions = Versions(stored, config.fitted_with, config.estimators).listed(cell.estimators)
    names = {"mcstudy": "mcstudy", "python": "Python"} | DECISIVE
    used = [f"{name} {' and '.join(versions[k])}" for k, name in names.items() if versions.get(k)]
    yield f"The study was run with {listed(used) or 'mcstudy'}, from the seed {config.seed}."
    yield "Each replication had its own stream of random numbers."
