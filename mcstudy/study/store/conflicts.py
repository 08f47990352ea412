"""The record of a study's settings: describing users' objects, and finding conflicts."""

from __future__ import annotations

import dataclasses
import dis
import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

_BY_NAME = ("scenarios", "estimators")
# These decide which cells there are and how they are summarized, not what is in them.
_EXTENT = ("n", "sizes", "replications", "precision", "count")
_DEPTH = 5


def conflicts(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    """The settings that would give a stored cell another result, one line each."""
    old, new = ({k: v for k, v in s.items() if k not in _EXTENT} for s in (stored, wanted))
    for key in _BY_NAME:
        shared = [name for name in new[key] if name in old[key]]
        old[key], new[key] = ({name: s[key][name] for name in shared} for s in (old, new))
    return list(_differences(old, json.loads(json.dumps(new)), ""))


def merged(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of a store once it also holds the wanted cells."""
    return {**wanted, **{key: {**stored.get(key, {}), **wanted[key]} for key in _BY_NAME}}


def _differences(old: Any, new: Any, path: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _differences(old.get(key), new.get(key), f"{path}.{key}" if path else key)
    elif old != new:
        yield f"{path}: stored {json.dumps(old)}, now {json.dumps(new)}"


def describe(obj: Any, depth: int = _DEPTH) -> Any:
    """A JSON-able description that is the same in every process.

    It follows a function's code, defaults and closure, and an object's public attributes. It
    does not follow globals, so it notices most changes to an estimator, not all.
    """
    if isinstance(obj, np.generic):
        obj = obj.item()
    if isinstance(obj, float):
        return obj if math.isfinite(obj) else repr(obj)
    if obj is None or isinstance(obj, int | str):
        return obj
    if isinstance(obj, np.ndarray) and not obj.dtype.hasobject:
        return f"array{obj.shape} {_digest(obj.tobytes())}"
    if depth == 0 or isinstance(obj, type):
        return getattr(obj, "__name__", type(obj).__name__)

    inner = partial(describe, depth=depth - 1)
    if isinstance(obj, Mapping):
        return {str(key): inner(value) for key, value in obj.items()}
    if isinstance(obj, list | tuple):
        return [inner(item) for item in obj]
    if isinstance(obj, partial):
        return {"partial": inner(obj.func), "args": inner(obj.args), "options": inner(obj.keywords)}
    if isinstance(obj, MethodType):
        return {"method": inner(obj.__func__), "of": inner(obj.__self__)}
    if isinstance(obj, FunctionType):
        return {
            "function": obj.__name__,
            "code": _code_digest(obj.__code__),
            "defaults": inner([*(obj.__defaults__ or ()), *(obj.__kwdefaults__ or {}).values()]),
            "closure": inner(_closure(obj)),
        }
    if hasattr(obj, "__name__"):  # a module or a compiled function
        return str(obj.__name__)
    methods = {name: getattr(type(obj), name, None) for name in ("__call__", "rvs")}
    code = {n: _code_digest(f.__code__) for n, f in methods.items() if isinstance(f, FunctionType)}
    return {"class": type(obj).__name__, "code": code, "attributes": inner(_attributes(obj))}


def _attributes(obj: Any) -> dict[str, Any]:
    if dataclasses.is_dataclass(obj):
        names = [field.name for field in dataclasses.fields(obj) if field.init]
    else:
        names = list(getattr(obj, "__dict__", ()))
    return {name: getattr(obj, name) for name in names if not name.startswith("_")}


def _closure(function: FunctionType) -> dict[str, Any]:
    """The captured values, without lists, sets and dicts: those are mostly logs and caches."""
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            value = cell.cell_contents
        except ValueError:  # not assigned yet
            continue
        if not isinstance(value, list | set | dict):
            values[name] = value
    return values


def _code_digest(code: CodeType) -> str:
    """A digest of the names, constants and operators in use: blind to comments and layout."""
    tokens = []
    for instruction in dis.get_instructions(code):
        value, operation = instruction.argval, instruction.opname
        if isinstance(value, CodeType):
            tokens.append(_code_digest(value))
        elif isinstance(value, frozenset):  # its order changes from process to process
            tokens.extend(sorted(map(repr, value)))
        elif operation.startswith(("LOAD_", "COMPARE_", "RETURN_CONST")):
            tokens.append(repr(value))
        elif operation.startswith(("BINARY_", "UNARY_")):
            tokens.append(operation + instruction.argrepr)
    return _digest(json.dumps(tokens).encode())


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]
