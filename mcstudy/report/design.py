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
    factors = {k: _distinct(x) for k, x in varying(scenarios).items() if k != "n"}
    if imported := found[0].config.imported:
        yield "The results were computed elsewhere, and do not record how samples were drawn."
    elif "scenario" not in factors:
        yield f"Samples were drawn from {_models(scenarios)}."
    if "scenario" in factors:
        each = [x.scenario if imported else f"{x.scenario}, from {_models([x])}" for x in scenarios]
        yield f"There were {len(each):,} scenarios: {listed(each, '; ', '; and ', most=4)}."
    elif factors:
        crossed = math.prod(map(len, factors.values()))
        shared = all(factors.keys() <= cell.factors.keys() for cell in scenarios)
        kind = "a full" if shared and crossed == len(scenarios) else "an incomplete"
        how = f"formed {kind} factorial design of" if len(factors) > 1 else "differed in"
        yield f"The {len(scenarios):,} scenarios {how} {_factors(factors)}."
    if found[0].has_n:
        sizes = [f"{n:,}" for n in sorted({cell.n for cell in found})]
        said = f"The sample size{'s were' if len(sizes) > 1 else ' was'} n = {_levels(sizes)}"
        if len(sizes) * len(scenarios) > len(found):
            yield f"{said}, though not every scenario had each."
        else:
            yield said + (" in every scenario." if len(scenarios) > 1 else ".")
    if samplers := _distinct(
        notes.sampler(x) for x in map(notes.scenario, found) if "sampler" in x
    ):
        yield f"The sampler was {listed(samplers, last=' or ')}."


def _models(scenarios: list[Cell]) -> str:
    """Each with the arguments that all its scenarios share."""
    models: dict[str, list[dict[str, Any]]] = {}
    for cell in scenarios:
        entry = notes.scenario(cell)
        name = f"the model {entry['model']}" if "model" in entry else "an unrecorded model"
        name = name.replace("the model <lambda>", "an unnamed function")
        models.setdefault(name, []).append({**cell.factors, **entry.get("params", {})})
    said = []
    for name, own in models.items():
        shared = {k: x for k, x in own[0].items() if all(k in y and y[k] == x for y in own)}
        said.append(name + _settings(shared))
    return listed(said, most=4)


def _settings(values: Mapping[str, Any]) -> str:
    said = [f"{k} = {_level(x)}" for k, x in values.items()]
    return f" ({listed(said, last=', ' if len(said) < 10 else ' and ')})" if said else ""


def _level(value: Any) -> str:
    return "None" if value is None else notes.level(value)


def _distinct(levels: Iterable[Any]) -> list[str]:
    every = list(levels)
    numbers = all(isinstance(x, int | float) for x in every)
    return list(dict.fromkeys(map(_level, sorted(every) if numbers else every)))


def _levels(levels: list[str]) -> str:
    if len(levels) < 10:
        return listed(levels)
    return f"{', '.join(levels[:3])}, ..., {levels[-1]}: {len(levels):,} levels"


def _factors(factors: Mapping[str, list[str]]) -> str:
    return listed([f"{name} ({_levels(levels)})" for name, levels in factors.items()])


def _estimands(found: list[Cell]) -> Iterator[str]:
    """A model may have true values that no method estimates. The entries of a vector are one."""
    every = [(cell, p) for cell in found for p in cell.known]
    answered = [(c, p) for c, p in every if not np.isnan(c.measure("median", p)).all()]
    tested = list(dict.fromkeys(p for cell in found for p in cell.tests))
    vectors: dict[str, list[tuple[Cell, str]]] = {}
    for cell, p in answered if answered or tested or found[0].outputs else every:
        vectors.setdefault(p.partition("[")[0], []).append((cell, p))
    if said := [_estimand(name, own) for name, own in vectors.items()]:
        yield f"The target{'s were' if len(said) > 1 else ' was'} {listed(said)}."
    if tested:
        null, level = notes.null(found, tested), 100 * (1 - found[0].level)
        yield f"Tests of {listed(tested, most=3)} were at the {level:g}% level."
        yield f"The null hypothesis was {null}." if null else ""
    if not (said or tested):
        yield "No parameter was estimated or tested."
    if found[0].outputs:
        yield f"For each fit we also recorded {listed(found[0].outputs)}, where it gave one."


def _estimand(name: str, own: list[tuple[Cell, str]]) -> str:
    entries = list(dict.fromkeys(p for _, p in own))
    name = entries[0] if len(entries) == 1 else f"the {len(entries):,} entries of {name}"
    truths = [cell.fact("truth", p) for cell, p in own]
    fixed = sorted({x for x in truths if not math.isnan(x)})
    same = [k for k in own[0][0].factors if truths == [cell.factors.get(k) for cell, _ in own]]
    said = [f"true value {fixed[0]:g}"] if fixed else []
    if len(fixed) > 1:
        said = [f"true values from {fixed[0]:g} to {fixed[-1]:g}"]
        said = [f"whose true value is the factor {same[0]}"] if same else said
    if rest := [cell.truth_varies(p) for cell, p in own if math.isnan(cell.fact("truth", p))]:
        said += ["with a true value that varies from sample to sample"] * any(rest)
        said += ["without a true value"] * (not all(rest))
    return f"{name} ({', or '.join(said)})"


def _methods(cell: Cell) -> Iterator[str]:
    config = cell.config
    functions: dict[str, list[str]] = {}
    for name in cell.estimators:
        functions.setdefault(config.variant_of.get(name, name), []).append(name)
    said = listed([_method(config, *x) for x in functions.items()], most=20)
    if config.imported:
        yield f"The results are those of {said}."
    else:
        yield f"Each sample was analysed by {said}."
    for key, words in (("shared", "Computed once a sample, and shared"), ("scores", "The scores")):
        if names := _distinct(
            x for e in cell.estimators for x in config.estimators.get(e, {}).get(key, ())
        ):
            yield f"{words}: {listed(names)}."
    yield from conditions(config)


def _method(config: StoreConfig, function: str, names: list[str]) -> str:
    if len(names) > 1:
        own = [config.options.get(name, {}) for name in names]
        options = {k: _distinct(x[k] for x in own if k in x) for each in own for k in each}
        return f"{len(names):,} variants of {function}, over {_factors(options)}"
    entry = config.estimators.get(name := names[0], {})
    settings = {"method": entry["method"]} if entry.get("method", name) != name else {}
    if "method" in entry:
        settings |= {k: x for k, x in entry.get("options", {}).items() if x is not None}
    return name + _settings(settings)


def conditions(config: StoreConfig) -> list[str]:
    """Without `count`, which `failures` puts in words."""
    return notes.conditions(replace(config, analysis=replace(config.analysis, count="finite")))


def _performance(found: list[Cell], measures: Sequence[str] | None) -> Iterator[str]:
    def errors(x: ShownMeasure) -> list[float]:
        figures = (
            x.figures(cell, p) for cell in found for p in ([""] if x.of_fits else cell.known)
        )
        return [error for own in figures for value, error in own if not math.isnan(value)]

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
            f"{counts['failed'][e]:,} for {label(name)} ({_how_it_failed(found, e)})"
            for e, name in enumerate(found[0].estimators)
            if counts["failed"][e]
        ]
        said = [
            f"Of {counted(done, 'fit')}, {failed:,} ({percent(failed / done)}) failed: {listed(each)}."
        ]
        said.append(
            _COUNTED[config.analysis.count]
            + ("." if config.imported else "; no sample was replaced.")
        )
    if valid < done:
        said.append(f"That left {counted(valid, 'valid fit')}.")
    for kind, words in (("boundary", "ended on a boundary"), ("warned", "gave a warning")):
        if count := sum(counts[kind]):
            said.append(f"{counted(count, 'fit')} {words}, which is not counted as a failure.")
    return said


def _how_it_failed(found: Sequence[Cell], e: int) -> str:
    name, kinds = found[0].estimators[e], Counter[str]()
    for cell in found:
        kinds.update(dict(cell.failures[name].counts) if name in cell.failures else {})
    said = "status " + " or ".join(kind.replace("_", " ") for kind, _ in kinds.most_common())
    rates = np.nan_to_num([cell.measures["failure_rate"][e] for cell in found])
    worst = f"; at most {percent(rates.max())} in one case, {found[rates.argmax()].label}"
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
