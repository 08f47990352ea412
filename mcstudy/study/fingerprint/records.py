"""The record of an object that a store keeps, and what differs between two records.

A record has these entries:

- "python": the interpreter that made it.
- "code": for each function, its title, the digests of its bytecode and of its syntax (None
  without source), and the names of its parameters. If its scan failed: the reason, and no digest.
- "values": a label such as "the global CUT" -> a short text. A long text ends in ` #digest`, and
  a path is a pair: absolute, and relative to the code.
- "optional": the same, for values whose absence from another record means nothing, such as an
  attribute that another release of a package lacks.
- "written": for each variable that the code both writes and reads, its labels and texts as they
  were before any study ran in the process. Earlier releases lack this entry and the next.
- "unread": the labels of the fields that no code reads, which an earlier release has among values.

A function is unchanged if either digest agrees. Bytecode is compared under the same Python only,
so code without source is taken on trust under another.

The first release kept a simpler record, which `legacy_changes` compares with an object.
"""

from __future__ import annotations

import dataclasses
import json
import math
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from types import FunctionType, MethodType
from typing import Any, TypeVar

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
from mcstudy.study.fingerprint.walk import Walk, WalkCache, Written, walked
from mcstudy.study.ownership import is_users_class, is_users_function, targets_as_users

K = TypeVar("K")
PYTHON = f"{sys.implementation.name} {sys.version_info.major}.{sys.version_info.minor}"
# By a variable and the digest of what a study left in it: the variable as it began, with no entries
# if it did not exist. Any other change gives it another digest. Keeping an owner keeps its id.
_BEGAN: dict[tuple[int, Any, str], Written] = {}


def fingerprints(objects: Mapping[K, Any]) -> dict[K, dict[str, Any]]:
    """For each object, a JSON-able record of the user's code and data that it reaches."""
    cache = WalkCache()
    return {key: _record(walked(obj, cache)) for key, obj in objects.items()}


def as_released(obj: Any) -> dict[str, Any]:
    """Its record by the rules of the releases whose records lack "written". It may be slow."""
    with targets_as_users():
        return _record(walked(obj, WalkCache(repeats_code=True)))


def _record(walk: Walk) -> dict[str, Any]:
    began = {label: _BEGAN.get(_key(x), x).entries for label, x in walk.written.items()}
    return {
        "python": PYTHON,
        "code": walk.code,
        "values": walk.values,
        "optional": walk.optional,
        "written": {label: entries for label, entries in began.items() if entries},
        "unread": walk.unread,
    }


def _key(variable: Written) -> tuple[int, Any, str]:
    return id(variable.owner), variable.name, digest(variable.entries)


@contextmanager
def running(objects: Iterable[Any]) -> Iterator[None]:
    """Around calls of these objects in this process: what they write meanwhile is no edit."""
    cache = WalkCache()
    before = []
    for obj in objects:
        walk = walked(obj, cache)
        if walk.state or walk.written or walk.state.fits_unknown:
            before.append((obj, _record(walk)["written"]))
    try:
        yield
    finally:
        cache = WalkCache()
        for obj, began in before:
            for label, variable in walked(obj, cache).written.items():
                if variable.entries != began.get(label):
                    _BEGAN[_key(variable)] = variable._replace(entries=began.get(label, {}))


def keeps_state(obj: Any) -> bool:
    """Whether its code writes something that outlasts a call, such as the next starting value."""
    return bool(walked(obj, WalkCache()).state)


def changes(stored: Mapping[str, Any], current: Mapping[str, Any]) -> list[str]:
    """What differs and can change a result, one line each."""
    lines = list(_edits(stored, current))
    unread = {*stored.get("unread", ()), *current.get("unread", ())}
    old, new = (record["optional"] | record["values"] for record in (stored, current))
    lines += _differing(old, new)
    gone = {k: old[k] for k in _only_in(stored, new) if k not in unread}
    came = {k: new[k] for k in _only_in(current, old) if k not in unread}
    if "written" in stored and "written" in current:
        for label in stored["written"] | current["written"]:
            old, new = (record["written"].get(label, {}) for record in (stored, current))
            lines += _differing(old, new)
            gone |= {k: old[k] for k in old if k not in new}
            came |= {k: new[k] for k in new if k not in old}
    if not lines:  # otherwise what came or went is mostly a consequence
        lines += [f"{k} was {_text(value)}, and is now gone" for k, value in gone.items()]
        lines += [f"{k} is new: {_text(value)}" for k, value in came.items()]
    return list(dict.fromkeys(lines))


def _differing(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    return [line for k in old if k in new and (line := _difference(k, old[k], new[k]))]


def _only_in(record: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    """Without the parts of an optional value that the other record lacks."""
    excused = [label for label in record["optional"] if label not in other]
    lacking = [label for label in record["values"] if label not in other]
    return [label for label in lacking if not any(holder in label for holder in excused)]


def _unreadable(code: Mapping[str, Any]) -> list[str]:
    return [f"{why}, which may have been edited" for why, known, *_ in code.values() if not known]


def _edits(stored: Mapping[str, Any], current: Mapping[str, Any]) -> Iterator[str]:
    yield from _unreadable(stored["code"]) + _unreadable(current["code"])
    for key, (title, bytecode, syntax, signature) in current["code"].items():
        if key not in stored["code"] or not bytecode:
            continue
        _, old_bytecode, old_syntax, old_signature = stored["code"][key]
        agree = [bytecode == old_bytecode] if stored["python"] == current["python"] else []
        agree += [syntax == old_syntax] if syntax and old_syntax else []
        # A parameter may be renamed, but a call by keyword sees two that change places.
        before, now = old_signature.split(), signature.split()
        moved = any(before.index(name) != i for i, name in enumerate(now) if name in before)
        if moved or (agree and not any(agree)):
            yield f"the function {title} was edited"


def _difference(label: str, old: Any, new: Any) -> str | None:
    """A path has two forms, absolute and relative to the code, and either may agree."""
    paths = isinstance(old, list) and isinstance(new, list)
    if old == new or (paths and (old[0] == new[0] or old[1] == new[1])):
        return None
    before, now = _text(old), _text(new)
    if before == now:
        return f"{label} ({now}) has other values"
    return f"{label}: stored {before}, now {now}"


def _text(value: Any) -> str:
    if isinstance(value, list):
        return _text(value[0]) if value[0].startswith(("a ", "an ")) else repr(value[0])
    return value.partition(" #")[0] if value.startswith(("a ", "an ")) else value


# Checking an object against the description that the first release of mcstudy stored.
#
# That description is rebuilt here, with `_SKIP` wherever a difference would prove nothing.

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
    walk = walked(obj, WalkCache())
    current = _Describer(walk.state, same_python).describe(obj, _DEPTH)
    return list(dict.fromkeys([*_unreadable(walk.code), *_differences(definition, current, ())]))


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
            ours = package_of(function) == "mcstudy"
            return _SKIP if ours else _Object(function=function.__name__)
        found = _Object(function=function.__name__, code=self._code(function))
        found["defaults"] = self.describe(list(defaults(function).values()), depth - 1)
        if depth > 1:
            found["closure"] = _Some(
                (name, self.describe(contents(cell), depth - 2, cell))
                for name, cell in captured(function).items()
            )
        return found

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
