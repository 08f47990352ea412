"""The arguments of `Study` and of its `run`, checked and in the form that the engine takes."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Mapping
from contextlib import nullcontext
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcstudy.api import methods
from mcstudy.specification import Analysis, is_users
from mcstudy.study.clusters.local import local_cluster
from mcstudy.study.design import Design
from mcstudy.study.errors import StudyError, check, unknown
from mcstudy.study.limits import LABEL_LENGTH
from mcstudy.study.naming import flattened
from mcstudy.study.parts import Part
from mcstudy.study.run.backends import Connect
from mcstudy.study.run.outcome import SCENARIO, asked_for
from mcstudy.study.store.layout import variable_name

if TYPE_CHECKING:
    from distributed import Client

_SLIP = 0.75  # the likeness of "bais" to "bias"


def numbers(name: str, values: Any, valid: Iterable[str]) -> dict[str, float]:
    """A mapping from some of the `valid` parameters to finite numbers."""
    if not isinstance(values, Mapping):
        raise StudyError(f"{name} must map parameters to numbers, not {values!r}.")
    names = list(valid)
    for key in values:
        if key not in names:
            raise unknown(f"parameter in {name}:", key, names)
    return {key: check.number(f"{name}.{key}", value) for key, value in values.items()}


def named(name: str, values: Any) -> dict[str, Any]:
    """A mapping that is not empty and whose keys are names."""
    if not isinstance(values, Mapping) or not values:
        raise StudyError(f"{name} must be a mapping with at least one entry, not {values!r}.")
    for key in values:
        if not isinstance(key, str) or not 0 < len(key) <= LABEL_LENGTH:
            raise StudyError(
                f"names in {name} must have 1 to {LABEL_LENGTH} characters, not {key!r}."
            )
    return dict(values)


def count(name: Any) -> str:
    from mcstudy.analysis.series import COUNTS

    if not isinstance(name, str) or name not in COUNTS:
        raise unknown("count", name, COUNTS)
    return name


def null_values(values: Any) -> dict[str, float]:
    try:
        flat = flattened({} if values is None else values, "null")
    except (TypeError, ValueError) as error:
        raise StudyError(f"{error}.") from error
    return {name: check.number(f"null.{name}", value) for name, value in flat.items()}


def functions(kind: str, given: Any, of_what: str) -> dict[str, Any]:
    """The user's measures, scores or shared steps, by name."""
    found = {} if given in (None, {}) else named(f"{kind}s", given)
    for name, function in found.items():
        if not callable(function):
            raise StudyError(f"the {kind} {name!r} must be a function of {of_what}.")
    return found


def measures(given: Any) -> dict[str, Any]:
    """Each becomes a variable of the store."""
    found = functions("measure", given, "the fits")
    return {variable_name("measure", name): function for name, function in found.items()}


def shared(given: Any) -> dict[str, Any]:
    steps = functions("shared step", given, "the sample")
    for k, (name, function) in enumerate(steps.items()):
        if not name.isidentifier() or name in ("rng", SCENARIO):
            raise StudyError(
                f"a shared step is asked for as a parameter, so its name must be one word other "
                f"than rng and {SCENARIO}, not {name!r}."
            )
        if later := set(asked_for(function, list(steps)[k + 1 :])) - {SCENARIO}:
            raise StudyError(f"the shared step {name!r} asks for {min(later)!r}: list that first.")
    return steps


def planned_sizes(n: Any, scenarios: Collection[str]) -> dict[str, tuple[int, ...]]:
    """The n of each scenario, without those that its grid excludes. A scenario may have none."""
    if isinstance(n, Mapping) and set(n) != set(scenarios):
        raise StudyError(
            f"n by scenario must name each of {', '.join(scenarios)}, not {dict(n)!r}."
        )
    planned, common = {}, () if isinstance(n, Mapping) else _sizes(n)
    for name in scenarios:
        sizes = common or _sizes(n[name])
        excludes = getattr(name, "excludes", None)
        planned[str(name)] = tuple(x for x in sizes if not (excludes and excludes(x)))
    if not any(planned.values()):
        raise StudyError("`exclude` leaves none of the grid's combinations at any n.")
    return planned


def _sizes(n: Any) -> tuple[int, ...]:
    values = list(n) if isinstance(n, Iterable) and not isinstance(n, str | Mapping) else [n]
    sizes = tuple(check.whole("n", value, 1) for value in values)
    if not sizes or len(set(sizes)) < len(sizes):
        raise StudyError(f"n must be one sample size or several different ones, not {n!r}.")
    return sizes


def specs(estimators: Any) -> dict[str, Any]:
    if isinstance(estimators, str):
        estimators = [estimators]
    if isinstance(estimators, list | tuple) and all(isinstance(x, str) for x in estimators):
        estimators = {name: name for name in estimators}
    specs = named("estimators", estimators)
    return {name: methods.resolve(name, spec) for name, spec in specs.items()}


def precision(targets: Any, design: Design) -> dict[str, float]:
    from mcstudy.analysis.measures import OF_PARAMETERS

    if not isinstance(targets, Mapping):
        raise StudyError(f"precision must map measures to Monte Carlo errors, not {targets!r}.")
    entries = design.specification.estimators.values()
    for target in targets:
        measure, dot, parameter = str(target).partition(".")
        if measure not in (known := [*OF_PARAMETERS, *design.analysis.measures]):
            # Only fits tell the names of outputs, so here only a likely slip can be refused.
            slip = measure != "extra_mean" and get_close_matches(measure, known, cutoff=_SLIP)
            if any("scores" in x or (is_users(x) and not slip) for x in entries):
                continue
            raise unknown("measure in precision:", measure, known)
        parameters = [*design.labels["parameter"], *design.analysis.null]
        closed = all(scenario.truth for scenario in design.scenarios.values())
        if dot and closed and parameter not in parameters:
            raise unknown("parameter in precision:", parameter, parameters)
    return {key: check.positive(f"precision.{key}", value) for key, value in targets.items()}


def check_rank_by(analysis: Analysis, estimators: Mapping[str, Any]) -> None:
    """Only the fits of `select` and the user's estimators tell the names of their outputs."""
    from mcstudy.analysis.criteria import check_known

    is_open = any(is_users(x) or x["method"] == "select" for x in estimators.values())
    if analysis.rank_by and not is_open:
        check_known(analysis.rank_by, [], list(analysis.measures))


def offsets(start: str, offset: Any, parameters: list[str]) -> dict[str, float]:
    """Each parameter's offset from the truth; none if fits start from the data."""
    if start not in ("data", "truth"):
        raise unknown("start", start, ("data", "truth"))
    if not isinstance(offset, Mapping):
        offset = dict.fromkeys(parameters, check.number("start_offset", offset))
    offsets = dict.fromkeys(parameters, 0.0) | numbers("start_offset", offset, parameters)
    if start == "data" and any(offsets.values()):
        raise StudyError("start_offset needs start=truth.")
    return offsets if start == "truth" else {}


def part(given: Any, design: Design) -> Part | None:
    if given is not None and design.precision:
        raise StudyError(
            "a part cannot have a precision target, which only the whole study can check. Give a "
            "number of replications; the merged store can then be run to a precision."
        )
    return None if given is None else Part.parse(given)


def folder(output: Any, name: str = "output") -> Path:
    if not isinstance(output, str | os.PathLike) or not str(output) or "://" in str(output):
        raise StudyError(f"{name} must be the path of a local folder, not {output!r}.")
    return Path(output).expanduser()


def connect(cluster: str | Connect, workers: int | None, client: Client | None) -> Connect | None:
    if callable(cluster):
        if workers is not None or client is not None:
            raise StudyError("a function as `cluster` takes neither `workers` nor `client`.")
        return cluster
    if cluster not in ("local", "serial"):
        raise unknown("cluster", cluster, ("local", "serial"))
    if client is not None:
        if cluster != "local" or workers is not None:
            raise StudyError("give either `client`, or `cluster` and `workers`.")
        return lambda: nullcontext(client)
    if cluster == "serial":
        if workers is not None:
            raise StudyError("cluster=serial has no workers.")
        return None
    return partial(local_cluster, None if workers is None else check.whole("workers", workers, 1))
