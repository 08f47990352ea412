"""What a reader must be told beside a table: its conditions, weak parameters and failures."""

from __future__ import annotations

import json
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mcstudy.analysis.cells import FACTS, Cell
from mcstudy.analysis.levels import Z95
from mcstudy.analysis.reading import Reader
from mcstudy.analysis.series import COUNTS
from mcstudy.report.text import MISSING, counted, listed, number, percent
from mcstudy.specification import StoreConfig
from mcstudy.study.errors import some
from mcstudy.study.store.cautions import cautions

BOUND = "Cramér–Rao bound"
_ROUNDING = 1e-12


def warnings(reader: Reader) -> list[str]:
    """What casts doubt on all the results. It stands above them."""
    return [f"CAUTION: {sentence}" for sentence in cautions(reader)]


def description(reader: Reader) -> str:
    """That of the command line's config, if there is one."""
    origin = json.loads(reader.attrs.get("origin", "null")) or {}
    return str(origin.get("config", {}).get("description") or "").strip()


def conditions(config: StoreConfig) -> list[str]:
    """The settings that change what the figures mean."""
    lines, fitting, count = [], config.fitting, config.analysis.count
    if fitting.fixed:
        lines.append(f"Held fixed by the named methods: {assignments(fitting.fixed)}.")
    if count != "finite":
        lines.append(f"count={count}: {COUNTS[count]}.")
    if fitting.family:
        lines.append(f"The named methods fit the family {fitting.family}.")
    lines += _of_named_methods(config)
    if fitting.convention != "massing":
        lines.append(
            f"Results are in the convention {fitting.convention!r}. "
            "The model's arguments are in the default one, 'massing'."
        )
    if fitting.intervals == "profile":
        lines.append("Intervals: profile likelihood for the parameters of mle, Wald for the rest.")
    if fitting.intervals == "bootstrap":
        refits = fitting.bootstrap_replications
        lines.append(f"Intervals of the named methods: parametric bootstrap, {refits:,} refits.")
    if fitting.start == "truth":
        offset: Any = fitting.start_offset
        offset = assignments(offset) if isinstance(offset, dict) else offset
        lines.append(
            "start=truth: the named methods start at the true values"
            + (f" plus an offset ({offset})" if offset else "")
            + ", which no fit to real data can."
        )
    return lines


def _of_named_methods(config: StoreConfig) -> list[str]:
    named = {name: x for name, x in config.estimators.items() if "method" in x}
    options = {name: x.get("options", {}) for name, x in named.items()}
    own = [f"{name} fits {x['family']}" for name, x in options.items() if "family" in x]
    lines = [f"With a family of its own: {', '.join(own)}."] if own else []
    for name, x in options.items():
        if named[name]["method"] == "select":
            lines.append(
                f"{name} chooses among {', '.join(x['families'])} by {x['by'].upper()}, leaving "
                "out a candidate whose fit fails. Its intervals take the choice as given."
            )
    if named and any("innovation" in x for x in config.scenarios.values()):
        lines.append(
            "GARCH's estimands are those of its standardised innovation, fitted to the filter's "
            "residuals. Their errors and intervals do not allow for the filter's step."
        )
    return lines


def assignments(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{k}={v:g}" if isinstance(v, float) else f"{k}={v}" for k, v in values.items()
    )


def level(value: Any) -> str:
    """A factor's."""
    if value is None:
        return MISSING
    return f"{value:.10g}" if isinstance(value, float) else str(value) or '""'


def true_value(cell: Cell, parameter: str) -> str:
    if parameter not in cell.known or math.isnan(truth := cell.fact("truth", parameter)):
        return "varies" if cell.truth_varies(parameter) else MISSING
    if 0 < abs(truth) < _ROUNDING:  # such as sin(π), unless it is estimated as finely
        finest = np.fmin.reduce(cell.measure("rmse", parameter))
        return "0" if abs(truth) < _ROUNDING * finest else f"{truth:g}"
    return f"{truth:g}"


def scenario(cell: Cell) -> Mapping[str, Any]:
    return dict(cell.config.scenarios.get(cell.scenario, {}))


def model(found: Sequence[Cell]) -> str:
    """Each model of these cells, with the arguments that all its scenarios share."""
    shared: dict[str, dict[str, Any]] = {}
    more: dict[str, bool] = {}
    for cell in found:
        if name := (entry := scenario(cell)).get("model"):
            own = dict(entry.get("params") or cell.factors)
            if inner := entry.get("innovation"):
                own["innovation"] = f"{inner['model']}({assignments(inner['params'])})"
            before = shared.setdefault(name, own)
            shared[name] = {k: v for k, v in before.items() if k in own and own[k] == v}
            more[name] = more.get(name, False) or shared[name] != own
    calls = {name: [assignments(x)] if x else [] for name, x in shared.items()}
    for name, arguments in calls.items():
        if more[name]:
            arguments.append("...")
    nameless = {"<lambda>"}
    if found and found[0].config.imported:
        nameless.add("imported")
    if len(found) == 1 and not calls.get(found[0].scenario):
        nameless.add(found[0].scenario)
    said = []
    for name, arguments in calls.items():
        if name in nameless:
            said.append(assignments(shared[name]))
        else:
            said.append(f"{name}({', '.join(arguments)})" if arguments else name)
    return some([x for x in said if x])


def sampler(entry: Mapping[str, Any]) -> str:
    options = assignments(entry["sampler_options"])
    return str(entry["sampler"]) + (f" ({options})" if options else "")


def design(found: Sequence[Cell]) -> str:
    """What these cells have in common."""
    first, completed = found[0], np.array([cell.measures["completed"] for cell in found])
    least, most = int(completed.min()), int(completed.max())
    count = f"{most:,}" if least == most else f"{least:,} to {most:,}"
    said = [f"n = {first.n:,}"] if first.has_n and all(cell.n == first.n for cell in found) else []
    count += " replication" if most == 1 else " replications"
    said.append(f"{count} a case" if len(found) > 1 else count)
    if not first.config.imported:
        said.append(f"seed {first.config.seed}")
    if samplers := [sampler(x) for x in map(scenario, found) if "sampler" in x]:
        said.append(f"sampler {some(list(dict.fromkeys(samplers)))}")
    return "; ".join(said)


def weak(cell: Cell) -> dict[str, str]:
    """A note for each weakly identified parameter."""
    return {p: f"{p} is weakly identified at n = {cell.n:,}: {_why(cell, p)}." for p in cell.weak}


def _why(cell: Cell, parameter: str) -> str:
    truth, bound, low, high = (cell.fact(name, parameter) for name in FACTS)
    if cell.weak[parameter] == "value":
        return f"the bound is {number(bound)} for a true value of {truth:g}"
    return (
        f"an interval of ±{Z95:.2f} times the bound is {number(2 * Z95 * bound)} wide, "
        f"and its whole range is {low:g} to {high:g}"
    )


def null(found: Sequence[Cell], among: Sequence[str] | None = None) -> str:
    """The null hypotheses of these cells' tests, or of those of some parameters."""
    said: dict[str, None] = {}
    for cell in found:
        for name in cell.tests or cell.known if among is None else among:
            if name in cell.position and not math.isnan(cell.null_share(name)):
                stated = cell.null_is_stated(name)
                said["as the model states it" if stated else f"{name} = {cell.null(name):g}"] = None
    values = {x.rpartition(" = ")[2] for x in said}
    return (
        f"a parameter = {values.pop()}"
        if len(said) > 3 and len(values) == 1
        else listed([*said], "; ", "; ", most=3)
    )


def about_all_bounds(found: Sequence[Cell], mark: str, full: bool) -> list[str]:
    """`weak` and `about_the_bound`, each said once."""
    cases: dict[str, list[Cell]] = {}
    others: dict[str, None] = {}
    for cell in found:
        if cell.why_no_bound or not np.isnan(cell.facts["cramer_rao"]).all():
            for name in weak(cell):
                cases.setdefault(name, []).append(cell)
            others |= dict.fromkeys(about_the_bound(cell, full))
    return [
        f"{name} is weakly identified in {len(own):,} of {len(found):,} cases{mark}. "
        f"In {own[0].label}: {_why(own[0], name)}."
        for name, own in cases.items()
        if full
    ] + list(others)


def about_the_bound(cell: Cell, full: bool = True) -> list[str]:
    """Unless `full`, the RMSE of a weak parameter is not shown, and needs no note."""
    notes = []
    if cell.why_no_bound:
        notes.append(f"There is no {BOUND}: {cell.why_no_bound}")
    beaten = cell.below_the_bound.copy()
    beaten[[e for e in range(len(beaten)) if cell.has_prior(e)]] = False  # these have a mark
    if not full:
        beaten[:, [cell.known.index(name) for name in cell.weak]] = False
    if beaten.any() and (notes or weak(cell)):
        notes.append(
            "The bound is for unbiased estimators. An RMSE below it comes from bias towards a "
            "start or from the edge of the range, not from information in the data."
        )
    return notes


def kinds_of_fits(found: Sequence[Cell]) -> list[str]:
    """Those of the tallies, and the runtime, that mean something in this study."""

    def anywhere(name: str) -> bool:
        return any((cell.measures[name] > 0).any() for cell in found)

    ends = (cell.facts[name] for cell in found for name in ("domain_low", "domain_high"))
    applies = {
        "boundary": anywhere("boundary_rate") or any(np.isfinite(x).any() for x in ends),
        "failed": True,
        "warned": anywhere("warning_rate"),
        "runtime": any(not np.isnan(cell.measures["runtime"]).all() for cell in found),
    }
    return ["completed", "valid", *(kind for kind, shown in applies.items() if shown)]


def failures(found: Sequence[Cell]) -> dict[str, str]:
    """A note for each estimator that has failed."""
    notes = {}
    for e, name in enumerate(found[0].estimators):
        if own := [cell for cell in found if name in cell.failures]:
            counts: Counter[str] = Counter()
            for cell in own:
                counts.update(dict(cell.failures[name].counts))
            kinds = ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
            _, index, message = own[0].failures[name]
            notes[name] = (
                f"{name} failed: {kinds}{_spread(found, 'failure_rate', e)}. "
                f"First in {_place(found, own[0], index)}: {message or 'no message'}"
            )
    for name, said in gaps(found).items():
        notes[name] = f"{said} {notes.get(name, '')}".rstrip()
    return notes


def gaps(found: Sequence[Cell], label: Callable[[str], str] = str) -> dict[str, str]:
    """A note for each estimator that failed for some parameters alone, the most frequent first."""
    counts: defaultdict[int, Counter[str]] = defaultdict(Counter)
    for cell in found:
        for e, k in np.argwhere(cell.gaps).tolist():
            counts[e][cell.known[k]] += int(cell.gaps[e, k])
    notes = {}
    for e, own in sorted(counts.items()):
        name, done = found[0].estimators[e], sum(cell.tallies["completed"][e] for cell in found)
        (worst, most), *rest = own.most_common()
        parts = [f"{worst} in {most:,} of {done:,} fits", *(f"{p} in {k:,}" for p, k in rest)]
        notes[name] = f"{label(name)} gave no finite result for {listed(parts, most=4)}."
    return notes


def warned(found: Sequence[Cell]) -> dict[str, str]:
    """A note for each estimator that gave warnings."""
    notes, counts = {}, np.array([cell.tallies["warned"] for cell in found])
    for e in np.flatnonzero(counts.any(axis=0)).tolist():
        name, total = found[0].estimators[e], int(counts[:, e].sum())
        first = found[counts[:, e].nonzero()[0][0]]
        spread = _spread(found, "warning_rate", e)
        index, message = first.first_warning(e)
        notes[name] = (
            f"{name} warned in {counted(total, 'fit')}{spread}. "
            f"First in {_place(found, first, index)}: {message}"
        )
    return notes


def troubles(found: Sequence[Cell]) -> list[str]:
    """The failures, the warnings, and what a total of boundary fits would hide."""
    edges = [
        f"{name} ended on a boundary{where.removeprefix(',')}."
        for e, name in enumerate(found[0].estimators)
        if (where := _spread(found, "boundary_rate", e))
    ]
    return [*edges, *failures(found).values(), *warned(found).values()]


def outdated(found: Sequence[Cell]) -> list[str]:
    if not (count := sum(cell.outdated for cell in found)):
        return []
    where = f" in {count:,} of {len(found):,} cases" if len(found) > 1 else ""
    return [
        f"Not shown{where}: {', '.join(found[0].custom)}, whose stored figures rest on other fits "
        "than these. Running the study brings them up to date."
    ]


def _spread(found: Sequence[Cell], rate: str, e: int) -> str:
    """Over several cells: how many have such fits, and which has the most."""
    rates = np.nan_to_num([cell.measures[rate][e] for cell in found])
    if len(found) == 1 or not rates.any():
        return ""
    return (
        f", in {np.count_nonzero(rates):,} of {len(found):,} cases, at most in "
        f"{percent(rates.max())} of a case's fits ({found[int(rates.argmax())].label})"
    )


def _place(found: Sequence[Cell], cell: Cell, replication: int) -> str:
    place = f"replication {replication}"
    return f"{cell.label}, {place}" if len(found) > 1 else place
