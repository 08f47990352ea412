"""Estimators: turn a named method into a function of the sample, for one scenario.

`mcstudy.estimators` is imported late, so that a study of the user's own needs no Numba.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

from mcstudy.study.errors import StudyError
from mcstudy.study.run.outcome import steps_of
from mcstudy.study.store.record import UsersCode, plain


def is_method(spec: Any) -> bool:
    return any(cls.__module__.startswith("mcstudy.estimators") for cls in type(spec).__mro__)


def is_fit(answer: Any) -> bool:
    module = sys.modules.get("mcstudy.estimators.result")
    return module is not None and isinstance(answer, module.Fit)


def named(label: str, name: str, options: Mapping[str, Any]) -> Any:
    """The method `name` with all its options, for the estimator that is called `label`."""
    from mcstudy.estimators import method

    try:
        return method(name, **options)
    except (TypeError, ValueError) as error:
        raise StudyError(f"estimator {label!r}: {error}") from error


def resolve(name: str, spec: Any) -> Any:
    """A method with all its options, or the user's function."""
    if isinstance(spec, str):
        return named(name, spec, {})
    if not (is_method(spec) or callable(spec)):
        raise StudyError(
            f"estimator {name!r} must be a method's name or a function of the sample, not {spec!r}."
        )
    return spec


def record(
    spec: Any, family: UsersCode | None, scores: Mapping[str, Any], shared: Mapping[str, Any]
) -> Any:
    """What decides the estimator's results. `family` is the user's own that methods fit."""
    entry: dict[str, Any] = {}
    if is_method(spec):
        entry = {"method": spec.name, "options": plain(spec.options), "revision": spec.revision}
        entry |= {"prior": True} if spec.has_prior else {}  # for reports
        entry |= {"family": family} if family else {}
    if not (entry and type(spec).__module__.startswith("mcstudy.")):
        entry["definition"] = UsersCode(spec)
    if scores:
        entry["scores"] = {name: UsersCode(score) for name, score in scores.items()}
    if steps := [] if is_method(spec) else steps_of(spec, shared):
        entry["shared"] = {name: UsersCode(shared[name]) for name in steps}
    return entry
