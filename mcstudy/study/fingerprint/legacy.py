"""Checking an object against the description that the first release of mcstudy stored.

That description is rebuilt here, with `_SKIP` wherever a difference would prove nothing.
"""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Iterator, Mapping
from functools import partial
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from mcstudy.study.fingerprint import values
from mcstudy.study.fingerprint.bytecode import legacy_digest
from mcstudy.study.fingerprint.inspection import (
    captured,
    contents,
    defaults,
    descends,
    digest,
    package_of,
)
from mcstudy.study.fingerprint.state import State
from mcstudy.study.fingerprint.walk import WalkCache, walked
from mcstudy.study.ownership import is_users_class, is_users_function

_SKIP = object()
_DEPTH = 5
_STRUCTURE = ("attributes", "closure", "options", "partial", "method", "of", "function", "class")


class _Some(dict[str, Any]):
    """Entries of which only those that both sides have are compared."""


class _Object(_Some):
    """Its first key tells a function from a method, a partial and an instance."""

    @property
    def kind(self) -> str:
        return next(iter(self))


@dataclasses.dataclass
class _Code:
    name: str
    digest: str


def legacy_changes(definition: Any, obj: Any, same_python: bool) -> list[str]:
    """What differs from the stored `definition` and can change a result, one line each."""
    current = _Describer(walked(obj, WalkCache()).state, same_python).describe(obj, _DEPTH)
    return list(dict.fromkeys(_differences(definition, current, ())))


def _differences(old: Any, new: Any, path: tuple[str, ...]) -> Iterator[str]:
    if isinstance(new, _Code):
        if old != new.digest:
            yield f"the function {new.name} was edited"
    elif isinstance(old, dict) and isinstance(new, _Object) and new.kind not in old:
        yield f"{_label(path)} is now another kind of object"
    elif isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            if not isinstance(new, _Some) or (key in old and key in new):
                yield from _differences(old.get(key), new.get(key), (*path, key))
    elif old in ("list", "tuple", "dict") and isinstance(new, dict | list):
        return  # an estimand was described one level less deep
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for i, pair in enumerate(zip(old, new, strict=True)):
            yield from _differences(*pair, (*path, str(i)))
    elif new is not _SKIP and old != new:
        if any(isinstance(v, dict | list) or str(v).startswith("array(") for v in (old, new)):
            yield f"{_label(path)} has other values"
        else:
            yield f"{_label(path)}: stored {old!r}, now {new!r}"


def _label(path: tuple[str, ...]) -> str:
    kinds = {"options": "option", "closure": "captured value", "attributes": "attribute"}
    kind = next((kinds[step] for step in path if step in kinds), "value")
    name = ".".join(step for step in path if step not in _STRUCTURE)
    return f"the {kind} {name}" if name else "it"


@dataclasses.dataclass
class _Describer:
    state: State
    same_python: bool

    def describe(self, obj: Any, depth: int, owner: Any = None, name: Any = None) -> Any:
        if self.state.holds(owner, name, obj) or values.absolute_path(obj) or obj is values.DEFAULT:
            return _SKIP
        try:
            return self._describe(obj, depth)
        except Exception:  # an object that cannot be read proves nothing
            return _SKIP

    def _describe(self, obj: Any, depth: int) -> Any:
        if isinstance(obj, np.generic):
            obj = obj.item()
        if isinstance(obj, float):
            return obj if math.isfinite(obj) else repr(obj)
        if obj is None or isinstance(obj, int | str):
            return json.loads(json.dumps(obj))
        if isinstance(obj, np.ndarray) and not obj.dtype.hasobject:
            return f"array{obj.shape} {digest(obj.tobytes())}"
        if isinstance(obj, type):
            return obj.__name__
        if depth == 0:
            return _SKIP

        inner = partial(self.describe, depth=depth - 1)
        if isinstance(obj, Mapping):
            if any(" at 0x" in str(key) for key in obj):
                return _SKIP
            found = {str(key): inner(value, owner=obj, name=key) for key, value in obj.items()}
            return _Some(found) if id(obj) in self.state.partly_written else found
        if isinstance(obj, list | tuple):
            return [inner(item) for item in obj]
        if isinstance(obj, partial):
            return _Object(
                partial=inner(obj.func), args=inner(obj.args), options=inner(obj.keywords)
            )
        if isinstance(obj, MethodType):
            return _Object(method=inner(obj.__func__), of=inner(obj.__self__))
        if isinstance(obj, FunctionType):
            return self._function(obj, depth)
        if hasattr(obj, "__name__"):  # a module or a compiled function
            return str(obj.__name__)
        return self._instance(obj, depth)

    def _function(self, function: FunctionType, depth: int) -> Any:
        if not is_users_function(function):
            # Ours may be made in another way by now, and another package's may be compiled.
            return (
                _SKIP if package_of(function) == "mcstudy" else _Object(function=function.__name__)
            )
        given = list(defaults(function).values())
        cells = captured(function) if depth > 1 else {}
        return _Object(
            function=function.__name__,
            code=self._code(function),
            defaults=self.describe(given, depth - 1),
            closure=_Some(
                (name, self.describe(contents(cell), depth - 2, cell))
                for name, cell in cells.items()
            )
            if depth > 1
            else _SKIP,
        )

    def _instance(self, obj: Any, depth: int) -> Any:
        cls = type(obj)
        parts = [part for part in values.split(obj)[1] if part.kind == "attribute"]
        held = {part.name: part.value for part in parts}
        if descends(cls, "scipy", "rv_frozen"):
            held = {"args": obj.args, "kwds": obj.kwds, "dist": obj.dist}
        methods = {name: getattr(cls, name, None) for name in ("__call__", "rvs")}
        public = is_users_class(cls) or not cls.__name__.startswith("_")
        found = _Object({"class": cls.__name__ if public else _SKIP})
        found["code"] = _Some((name, self._code(f)) for name, f in methods.items())
        if depth > 1:
            found["attributes"] = _Some(
                (name, self.describe(value, depth - 2, obj, name)) for name, value in held.items()
            )
        return found

    def _code(self, function: Any) -> Any:
        if not (self.same_python and is_users_function(function)):
            return _SKIP
        return _Code(function.__qualname__, legacy_digest(function.__code__))
