"""Telling state from data: what the code itself writes, be it a log, a cache or a setting.

State differs before and after a run, so a record holds it as it was before (`records.running`).
`bytecode.py` gives each write as a path from a global, a captured variable or a parameter.
`State` follows that path through the live objects, and marks what it ends at:

- a variable, attribute or key that is bound anew, whatever its value;
- a container or array that is filled or grown;
- a model that is fitted, whose settings are still data while its fitted attributes are not.

The argument behind a parameter is not known. A write to `self.x` is applied to every instance of
that class which the walk meets, and one to another parameter's `x` to every instance at all. A
value that is passed on to a function of the user's is followed two calls deep.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec, resolve_name
from inspect import getattr_static
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from mcstudy.study.fingerprint.bytecode import ANY, BOUND, FITTED, GROWN, Path, parameters, uses_of
from mcstudy.study.fingerprint.inspection import (
    attributes,
    captured,
    defaults,
    package_of,
)
from mcstudy.study.ownership import is_users_function, is_users_path

Write = tuple[Path, str]
_CONTAINERS = (list, dict, set, deque, bytearray)
_INDEXERS = ("loc", "iloc", "at", "iat", "flat")
_SEARCHED = 1000  # items of a container, for one that is written


def imported(statement: tuple[str, int, tuple[str, ...]], function: FunctionType) -> Any:
    """What an `import` inside the function gives, if it is the user's: it is loaded for this."""
    name, level, members = statement
    with suppress(Exception, SystemExit):
        name = resolve_name("." * level + name, function.__globals__.get("__package__"))
        top = name.partition(".")[0]
        spec = find_spec(top) if top != "__main__" else None
        places = [spec.origin] if spec and spec.has_location else []
        places += (spec and spec.submodule_search_locations) or []
        if top == "__main__" or any(is_users_path(str(place)) for place in places):
            import_module(name)
            return __import__(name, fromlist=members)
    return None


class State:
    """The variables and objects that some code writes."""

    def __init__(self, writes: Callable[[FunctionType], set[Write]], refitted: bool) -> None:
        self._writes = writes
        self._slots: set[tuple[int, Any]] = set()  # an owner's id, and a name that is bound anew
        self._objects: dict[int, Any] = {}  # by id, those that are changed in place
        self._fitted: dict[int, Any] = {}
        self.fits_unknown = refitted  # some code fits a model that it could not be traced to
        self._on_arguments: set[tuple[str, Path, str]] = set()  # class or "", path, how
        self._instances: dict[int, Any] = {}
        self.partly_written: set[int] = set()  # the containers that hold some state

    def holds(self, owner: Any, name: Any, value: Any) -> bool:
        """Whether the value, which `owner` has under `name`, is state."""
        return id(value) in self._objects or (id(owner), name) in self._slots

    def __bool__(self) -> bool:
        return bool(self._slots or self._objects or self._fitted)

    def refits(self, obj: Any) -> bool:
        return self.fits_unknown or id(obj) in self._fitted

    def add_function(self, function: FunctionType, constructing: bool) -> None:
        """What a constructor writes to its object is that object's data."""
        if not self._writes(function):
            return
        given = defaults(function)
        owner = ["", *function.__code__.co_qualname.split(".")][-2]
        for path, how in self._writes(function):
            kind, name = path[0] if path else ANY
            if kind == "global":
                self._mark(function.__globals__, (("item", name), *path[1:]), how)
            elif kind == "import":
                self._mark(imported(name, function), path[1:], how)
            elif kind == "captured":
                self._mark(captured(function)[name], (("cell", None), *path[1:]), how)
            elif constructing:
                continue
            elif kind == "parameter" and len(path) > 1:
                write = owner if name in ("self", "cls") else "", path[1:], how
                if write not in self._on_arguments:
                    self._on_arguments.add(write)
                    for instance in self._instances.values():
                        self._mark_instance(instance, *write)
            elif how == FITTED and kind != "fresh" and name != "self":
                self.fits_unknown = True
            if kind == "parameter" and name in given:
                self._mark(given[name], path[1:], how)

    def add_instance(self, obj: Any) -> None:
        """Any instance may be the argument whose attributes a function writes."""
        self._instances[id(obj)] = obj
        for write in self._on_arguments:
            self._mark_instance(obj, *write)

    def add_arguments(self, callee: Any, arguments: dict[int | str, Any]) -> None:
        """The arguments that a `partial` holds."""
        for place, value in arguments.items():
            for path, how in _writes_to_argument(callee, place, self._writes):
                self._mark(value, path, how)

    def _mark_instance(self, obj: Any, owner: str, path: Path, how: str) -> None:
        if not owner or any(cls.__name__ == owner for cls in _classes(obj)):
            self._mark(obj, path, how)

    def _mark(self, obj: Any, path: Path, how: str) -> None:
        """Follow a write's path from `obj`, and note what it ends at."""
        cls = type(obj)
        table = issubclass(cls, np.ndarray) or package_of(cls) == "pandas"
        if table:  # a selection from it is mostly a copy
            steps = 1 if how == BOUND else 0  # a binding's path ends with the column that it sets
            direct = len(path) == steps or (path and path[0][1] in _INDEXERS)
            if direct and how not in (GROWN, FITTED):
                self._objects[id(obj)] = obj
        elif not path and how == FITTED:
            self._fitted[id(obj)] = obj
        elif not path:
            if issubclass(cls, _CONTAINERS):
                self._objects[id(obj)] = obj
        elif path[0] == ANY:
            if issubclass(cls, dict | list | tuple):
                self.partly_written.add(id(obj))
                if hasattr(cls, "default_factory"):  # reading it adds a key
                    self._objects[id(obj)] = obj
                for item in list(obj.values() if issubclass(cls, dict) else obj)[:_SEARCHED]:
                    self._mark(item, path[1:], how)
        else:
            self._mark_member(obj, path, how)

    def _mark_member(self, obj: Any, path: Path, how: str) -> None:
        (kind, name), rest = path[0], path[1:]
        if issubclass(type(obj), ModuleType):
            obj = vars(obj)
        self.partly_written.add(id(obj))
        if not rest and how == BOUND:
            self._slots.update((id(owner), name) for owner in (obj, *_classes(obj)))
        elif kind == "cell":
            with suppress(ValueError):  # not assigned yet
                self._mark(obj.cell_contents, rest, how)
        elif issubclass(type(obj), dict) and name in obj:
            self._mark(obj[name], rest, how)
        elif hasattr(type(obj), "default_factory"):
            self._objects[id(obj)] = obj
        else:
            for members in (attributes(obj), *map(vars, _classes(obj))):
                if name in members:
                    return self._mark(members[name], rest, how)


def _classes(obj: Any) -> tuple[type, ...]:
    """Those in which an attribute of this instance or class is looked up."""
    return obj.__mro__ if issubclass(type(obj), type) else type(obj).__mro__


def writes_of(function: FunctionType, depth: int = 2) -> Iterator[Write]:
    """Its own writes, and those of the functions to which it passes a value."""
    uses = uses_of(function.__code__)
    yield from uses.writes
    for callee, place, value in uses.passes if depth else ():
        if value[0][0] not in ("constant", "fresh"):
            target, bound = _callee(function, callee)
            at = place + bound if isinstance(place, int) else place
            for path, how in _writes_to_argument(target, at, lambda f: writes_of(f, depth - 1)):
                yield value + path, how


def _writes_to_argument(
    callee: Any, place: Any, writes: Callable[[FunctionType], Iterable[Write]]
) -> Iterator[Write]:
    if type(callee) is MethodType:
        callee, place = callee.__func__, place + 1 if isinstance(place, int) else place
    if is_users_function(callee):
        name = dict(enumerate(parameters(callee.__code__))).get(place, place)
        for path, how in writes(callee):
            if path[:1] == (("parameter", name),):
                yield path[1:], how


def _callee(function: FunctionType, path: Path) -> tuple[Any, int]:
    """The function that a path names, if that is plain, and how many arguments it has bound."""
    (kind, name), shift = path[0], 0
    if kind == "global":
        obj = function.__globals__.get(name)
    elif (kind, name) == ("parameter", "self") and "." in function.__qualname__:
        obj, shift = function.__globals__.get(function.__qualname__.split(".")[-2]), 1
    else:
        return None, 0
    for _, name in path[1:]:
        if type(obj) is ModuleType:
            obj = vars(obj).get(name)
        else:
            obj = getattr_static(obj, str(name), None)
    return (obj.__func__, 0) if type(obj) is staticmethod else (obj, shift)
