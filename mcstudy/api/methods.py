"""Estimators: turn a named method into a function of the sample, for one scenario.

`mcstudy.estimators` is imported late, so that a study of the user's own needs no Numba.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

from mcstudy.api import models
from mcstudy.study.errors import StudyError
from mcstudy.study.run.outcome import steps_of
from mcstudy.study.store.record import UsersCode, plain


def is_method(spec: Any) -> bool:
    return any(cls.__module__.startswith("mcstudy.estimators") for cls in type(spec).__mro__)


def is_fit(answer: Any) -> bool:
    module = sys.modules.get("mcstudy.estimators.result")
    return module is not None and isinstance(answer, module.Fit)


def named(label: str, spec: Any, options: Mapping[str, Any]) -> Any:
    """A method or its name, with all its options and its families as classes."""
    from mcstudy.estimators import method, select
    from mcstudy.estimators.empirical import Empirical
    from mcstudy.estimators.selection import Selection

    try:
        if spec in ("empirical", Empirical()):
            if options:
                raise ValueError(f"empirical has no option {min(options)!r}, nor any other")
            return Empirical()
        if spec == "select" or isinstance(spec, Selection):
            chosen = select(**{**getattr(spec, "options", {}), **options})
            classes = {x.__name__: x for x in map(models.family_named, chosen.families)}
            if len(classes) < len(chosen.families):
                raise ValueError("select has two families of one name")
            return select(classes.values(), chosen.by)
        made = method(spec, **options)
        if made.own_family is None:
            return made
        return method(made, family=models.family_named(made.own_family))
    except (TypeError, ValueError) as error:
        raise StudyError(f"estimator {label!r}: {error}") from error


def families(spec: Any) -> tuple[Any, ...] | None:
    """Those that a named method fits, whatever the model. None if it leaves that to the study."""
    if not hasattr(spec, "own_family"):
        return tuple(getattr(spec, "families", ()))
    return None if spec.own_family is None else (spec.own_family,)


def resolve(name: str, spec: Any) -> Any:
    """A method with all its options, or the user's function."""
    if isinstance(spec, str) or is_method(spec):
        return named(name, spec, {})
    if not callable(spec):
        raise StudyError(
            f"estimator {name!r} must be a method's name or a function of the sample, not {spec!r}."
        )
    return spec


def record(spec: Any, family: Any, scores: Mapping[str, Any], shared: Mapping[str, Any]) -> Any:
    """What decides the estimator's results. `family` is the user's own that methods fit."""
    entry: dict[str, Any] = {}
    if is_method(spec):
        options = dict(spec.options)
        if (own := families(spec)) is not None:
            names = [x.__name__ for x in own]
            if own:
                options |= {"families": names} if len(own) > 1 else {"family": names[0]}
            family = [code for x in own if (code := models.definition(x))]
        entry = {"method": spec.name, "options": plain(options), "revision": spec.revision}
        entry |= {"prior": True} if spec.has_prior else {}  # for reports
        entry |= {"family": family} if family else {}
    if not (entry and type(spec).__module__.startswith("mcstudy.")):
        entry["definition"] = UsersCode(spec)
    if scores:
        entry["scores"] = {name: UsersCode(score) for name, score in scores.items()}
    if steps := [] if is_method(spec) else steps_of(spec, shared):
        entry["shared"] = {name: UsersCode(shared[name]) for name in steps}
    return entry
