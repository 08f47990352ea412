"""Vectors as named numbers: an array `beta` gives beta[0], beta[1], and a Series beta[x1]."""

from __future__ import annotations

from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from mcstudy.study.limits import LABEL_LENGTH

_MAPPINGS = (dict, Mapping)  # the first is much quicker to tell


def is_labelled(values: Any) -> bool:
    """Whether it is a mapping or a pandas Series, without importing pandas."""
    return isinstance(values, _MAPPINGS) or (hasattr(values, "items") and hasattr(values, "index"))


def flattened(
    values: Any, what: str, like: Any = None, scalars: Container[str] = ()
) -> dict[str, float]:
    """Name -> number, from a mapping or a Series of numbers and vectors.

    What has no labels of its own takes those of `like`, and a lone number is repeated for each.
    A vector of length 1 is a number if its name is among `scalars`.
    """
    if not is_labelled(values):
        if like is None:
            raise TypeError(f"{what} must map names to numbers, not be a {type(values).__name__}")
        return _spread(values, list(flattened(like, what, scalars=scalars)), what)
    found: dict[str, float] = {}
    for key, value in values.items():
        name, model = str(key), None if like is None else like.get(key)
        if isinstance(value, float) and (model is None or isinstance(model, float)):
            found[name] = value
        elif model is not None and not is_labelled(value):
            names = list(flattened({name: model}, what, scalars=scalars))
            found |= _spread(value, names, f"{what} of {name}")
        else:
            found |= _entries(name, value, what, name in scalars)
    if not isinstance(values, _MAPPINGS) and not values.index.is_unique:
        raise ValueError(f"{what} has a label twice: {list(values.index)}")
    for name in found:
        if not 0 < len(name) <= LABEL_LENGTH:
            raise ValueError(f"{what} needs names of 1 to {LABEL_LENGTH} characters, not {name!r}")
    return found


def _entries(name: str, value: Any, what: str, scalar: bool) -> dict[str, float]:
    if is_labelled(value):
        return {f"{name}[{k}]": x for k, x in flattened(value, f"{what} of {name}").items()}
    array = _numbers(value, f"{what} of {name}")
    if array.ndim == 0 or (scalar and array.size == 1):
        return {name: array.item()}
    places = (",".join(map(str, index)) for index in np.ndindex(array.shape))
    return {f"{name}[{place}]": x for place, x in zip(places, array.ravel().tolist(), strict=True)}


def _spread(value: Any, names: list[str], what: str) -> dict[str, float]:
    array = _numbers(value, what)
    if array.ndim and array.size != len(names):
        raise ValueError(f"{what} has {array.size} values, for {len(names)} estimates")
    return dict(zip(names, np.broadcast_to(array.ravel(), len(names)).tolist(), strict=True))


def _numbers(value: Any, what: str) -> np.ndarray:
    try:
        if value is None or np.asarray(value).dtype.kind in "USc":
            raise TypeError
        return np.asarray(value, float)
    except (TypeError, ValueError):
        raise TypeError(f"{what} must be a number or a vector, not {value!r:.60}") from None


def stated_null(null: Any, truth: Any) -> dict[str, float]:
    """Name -> 1 or 0, from a Draw's `null`. The name "" stands for all tests."""
    if null is None:
        return {}
    if not _are_flags(null):
        raise TypeError(
            "a Draw's null says whether the null hypothesis holds, so it must be True, False or "
            f"name -> one of those, not {null!r:.60}. A null value belongs in Study(null=...)"
        )
    if is_labelled(null):
        return flattened(null, "the null")
    return flattened(null, "the null", like=truth) if np.ndim(null) else {"": float(null)}


def _are_flags(values: Any) -> bool:
    if is_labelled(values):
        return all(_are_flags(value) for _, value in values.items())
    return bool(np.asarray(values).dtype == bool)


def vector_of(name: str) -> str:
    """The vector that it is an element of, or else itself."""
    return name.partition("[")[0]


def covering(name: str) -> tuple[str, str, str]:
    """The names in a `stated_null` that speak of this one: its own, its vector's, and all."""
    return name, vector_of(name), ""
