"""Checks of a study's arguments that are mappings."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from mcstudy.study.errors import StudyError, check, unknown
from mcstudy.study.limits import LABEL_LENGTH
from mcstudy.study.naming import flattened
from mcstudy.study.store.layout import variable_name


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


def null_values(values: Any) -> dict[str, float]:
    try:
        flat = flattened({} if values is None else values, "null")
    except (TypeError, ValueError) as error:
        raise StudyError(f"{error}.") from error
    return {name: check.number(f"null.{name}", value) for name, value in flat.items()}


def measures(functions: Any) -> dict[str, Any]:
    """The user's own, each of which becomes a variable of the store."""
    found = {} if functions in (None, {}) else named("measures", functions)
    for name, function in found.items():
        variable_name("measure", name)
        if not callable(function):
            raise StudyError(f"the measure {name!r} must be a function of the fits.")
    return found
