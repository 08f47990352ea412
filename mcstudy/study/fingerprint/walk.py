"""Following an object to all the user's code and data that it reaches."""

from __future__ import annotations

import builtins
import os
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

from mcstudy.study.fingerprint import values
from mcstudy.study.fingerprint.digests import Sources, bytecode_digest, digest, parameters
from mcstudy.study.fingerprint.state import State, imported
from mcstudy.study.fingerprint.uses import Uses, uses_of
from mcstudy.study.fingerprint.values import MANY, Part
from mcstudy.study.ownership import is_users_class, is_users_function, is_users_namespace

ROOT = "it"
_CALLED_BY_US = ("rvs", "params", "domains", "cramer_rao")
_CONSTRUCTORS = ("__init__", "__post_init__", "__new__", "__setstate__", "__init_subclass__")
_IDLE = ("__repr__", "__str__", "__del__", "__annotate__", "__annotate_func__")
_DEEP = 8  # what lies deeper in one value is described as a whole
_MOST = 200_000  # objects in one walk


class Shared:
    """The work that the objects of one call have in common."""

    def __init__(self) -> None:
        self._results: dict[Any, tuple[Any, Any]] = {}
        self._sources = Sources()

    def once(self, job: Callable[[Any], Any], obj: Any, key: Any = None) -> Any:
        key = key or job, id(obj)
        if key not in self._results:
            self._results[key] = job(obj), obj  # keeping the object keeps its id
        return self._results[key][0]

    def uses(self, function: FunctionType) -> Uses:
        return self.once(uses_of, function.__code__)

    def digests(self, code: Any) -> list[Any]:
        loaded = bytecode_digest(code)
        return [loaded, self._sources.syntax_digest(code, loaded), " ".join(parameters(code))]


class _Visit(NamedTuple):
    label: str
    obj: Any
    optional: bool = False
    depth: int = 0
    refitted: bool = False


def walked(obj: Any, shared: Shared, names: Iterable[str] | None = None) -> Walk:
    """A finished walk. Writes may be found after the value was read, so it may take two."""
    state = State(shared.uses)
    walk = Walk(obj, shared, state, names)
    if len(state):
        walk = Walk(obj, shared, state, names)
    walk.finish()
    return walk


class Walk:
    """With `names`, the attributes that its holder uses, a large value is described as a whole."""

    def __init__(self, obj: Any, shared: Shared, state: State, names: Iterable[str] | None) -> None:
        self.code: dict[str, list[Any]] = {}
        self.values: dict[str, Any] = {}
        self.optional: dict[str, Any] = {}
        self.state, self._shared, self._whole = state, shared, names is not None
        self._names = {*_CALLED_BY_US, *(names or ())}
        self._computes_names = self._constructing = False
        self._seen: dict[int, tuple[str, Any]] = {}
        self._counts: dict[str, int] = {}
        self._waiting: list[tuple[Any, str, _Visit]] = []  # members that no code has named yet
        self._large: list[_Visit] = []
        self._paths: list[tuple[_Visit, str]] = []
        self._folder: str | None = None
        self._queue = deque([_Visit(ROOT, obj)])
        self._run()
        self._constructing = True
        self._run()

    def _run(self) -> None:
        self._release()
        while self._queue and len(self._seen) < _MOST:
            visit = self._queue.popleft()
            try:
                self._visit(visit)
            except Exception:  # an object that cannot be read is known by its class
                self._note(visit, f"an instance of {type(visit.obj).__name__}")
            if not self._queue:
                self._release()

    def _release(self) -> None:
        waiting, self._waiting = self._waiting, []
        for owner, name, visit in waiting:
            if name in _CONSTRUCTORS or (name == "fit" and name not in self._names):
                due = self._constructing
            else:
                due = not name or name in self._names
                due = due or (self._computes_names and callable(visit.obj))
            if due:
                self._follow(owner, name, visit)
            else:
                self._waiting.append((owner, name, visit))

    def finish(self) -> None:
        for visit, path in self._paths:  # it is the same path if either form agrees
            near = path
            with suppress(ValueError, OSError):
                near = os.path.relpath(path, self._folder)
            self._note(visit, [path, near])
        names = frozenset(self._names)
        for visit in self._large:
            job = partial(_as_a_whole, shared=self._shared, names=names, refitted=visit.refitted)
            text, code = self._shared.once(job, visit.obj, (names, visit.refitted))
            self._note(visit, text)
            self.code |= {f"{name} in {visit.label}": entry for name, entry in code.items()}

    def _unique(self, label: str) -> str:
        count = self._counts[label] = self._counts.get(label, 0) + 1
        return label if count == 1 else f"{label} ({count})"

    def _note(self, visit: _Visit, text: Any) -> None:
        (self.optional if visit.optional else self.values)[self._unique(visit.label)] = text

    def _follow(self, owner: Any, name: Any, visit: _Visit) -> None:
        if not self.state.holds(owner, name, visit.obj):
            self._queue.append(visit)

    def _first(self, key: Any, name: Any = None) -> bool:
        """Whether a variable or a class is met for the first time."""
        mark = hash((id(key), name))
        return mark not in self._seen and bool(self._seen.setdefault(mark, ("", key)))

    def _visit(self, visit: _Visit) -> None:
        obj, cls = visit.obj, type(visit.obj)
        if path := values.absolute_path(obj):
            self._paths.append((visit, path))
        elif cls is FunctionType and is_users_function(obj):
            self._note(visit, self._function(obj))
        elif issubclass(cls, type) and self._shared.once(is_users_class, obj):
            self._note(visit, f"the class {obj.__name__}")
            self._class(obj, constructed=True)
        elif issubclass(cls, ModuleType) and is_users_namespace(vars(obj)):
            self._note(visit, "a module of yours")
            self._module(vars(obj))
        else:
            self._value(visit)

    def _value(self, visit: _Visit) -> None:
        obj, cls = visit.obj, type(visit.obj)
        text, parts = self._shared.once(values.split, obj)
        if cls is str:
            self._names.add(obj)
        opened = id(obj) in self.state.opened
        if opened and cls in (list, tuple, dict):
            text, parts = f"a {cls.__name__}", values.items(obj)
        users = self._shared.once(is_users_class, cls)
        if not (parts or users):
            return self._note(visit, text)
        if id(obj) in self._seen:
            first = self._seen[id(obj)][0]
            # Equal objects may or may not be one object, so only a cycle ends the description.
            if self._whole or visit.depth >= _DEEP:
                return self._note(visit, f"the same as {first}")
        refitted = visit.refitted or self.state.refits(obj)
        large = len(parts) > MANY and parts[0].kind == "item" and not opened
        if not self._whole and (large or visit.depth >= _DEEP or len(self._counts) > 50 * MANY):
            return self._large.append(visit._replace(refitted=refitted))
        self._seen.setdefault(id(obj), (str(len(self._seen)) if self._whole else visit.label, obj))
        if text:
            self._note(visit, text)
        if issubclass(cls, partial):
            self.state.add_arguments(obj.func, dict(enumerate(obj.args)) | obj.keywords)
        if users or cls.__name__.endswith("Namespace"):
            self.state.add_instance(obj)
        if users:
            self._class(cls, constructed=False)

        def below(part: Part) -> _Visit:
            label = str(part.name) if self._whole else _label(visit.label, part)
            optional = part.optional or (visit.optional and part.kind not in ("item", "option"))
            return _Visit(label, part.value, optional, visit.depth + 1, refitted)

        for part in parts:
            if not (part.kind == "fitted" and refitted):
                self._follow(obj, part.name, below(part))
        if users and self._shared.once(values.has_installed_base, cls):
            listed = {part.name for part in parts}
            for name, value in sorted(values.attributes(obj).items()):
                cached = values.is_cached_property(getattr(cls, name, None))
                if name not in listed and not cached:  # the user's, if their code names it
                    self._waiting.append((obj, name, below(Part("attribute", name, value, True))))

    def _function(self, function: FunctionType) -> str:
        if id(function) in self._seen:
            return self._seen[id(function)][0]
        code, scope = function.__code__, function.__globals__
        name = code.co_qualname.rpartition("<locals>.")[2]
        key = self._unique(f"the function {name}")
        self._seen[id(function)] = key, function
        module, file = scope.get("__name__"), scope.get("__file__")
        if self._folder is None and isinstance(file, str):
            self._folder = self._shared.once(_folder_of, file)
        title = f"{module}.{name}" if module not in (None, "__main__") else name
        self.code[key] = [title, *self._shared.once(self._shared.digests, code)]

        uses = self._shared.uses(function)
        self._names |= uses.names
        self._computes_names |= uses.computes_names
        self.state.add_function(function, self._constructing)
        if uses.computes_names and uses.globals & {"globals", "eval"}:
            self._module(scope)
        for variable in sorted(uses.globals & scope.keys()):
            self._global(scope, variable)
        for variable, cell in values.captured(function).items():
            if variable != "__class__" and self._first(cell):
                label = f"the captured value {variable}"
                self._follow(cell, None, _Visit(label, values.contents(cell), True))
        for variable, value in values.defaults(function).items():
            self._follow(None, None, _Visit(f"the default of {variable} in {name}", value))
        for variable, value in vars(function).items():
            if not variable.startswith("__"):
                visit = _Visit(f"the attribute {name}.{variable}", value, True)
                self._waiting.append((function, variable, visit))
        for statement in sorted(uses.imports):
            job = partial(_imported, statement)
            if found := self._shared.once(job, function, statement):
                self._module(vars(found))
        return key

    def _global(self, scope: dict[str, Any], name: str) -> None:
        if not name.startswith("__") and self._first(scope, name):
            # A name is missing only if the code has changed, or if it meant a built-in.
            visit = _Visit(f"the global {name}", scope[name], not hasattr(builtins, name))
            self._follow(scope, name, visit)

    def _module(self, scope: dict[str, Any]) -> None:
        if self._first(scope):
            self._waiting += self._shared.once(_globals, scope)

    def _class(self, cls: type, constructed: bool) -> None:
        if constructed:
            self.state.add_instance(cls)
        if self._first(cls, constructed):
            self._waiting += self._shared.once(_properties if constructed else _nothing, cls)
        if self._first(cls):
            self._waiting += self._shared.once(_members, cls)


def _nothing(cls: type) -> list[Any]:
    return []


def _properties(cls: type) -> list[tuple[Any, str, _Visit]]:
    """An instance that the code makes may be its result, whose properties the study reads."""
    return [(c, "", visit) for c, _, visit in _members(cls) if type(visit.obj) is property]


def _members(cls: type) -> list[tuple[Any, str, _Visit]]:
    """Each with the name that makes it count, or "" if it counts without being named."""
    bases = [base.__name__ for base in cls.__mro__[1:-1] if is_users_class(base)]
    bases += [base.__name__ for base in cls.__bases__ if base.__name__ not in (*bases, "object")]
    found = [(cls, "", _Visit(f"the ancestry of {cls.__name__}", bases))] if bases else []
    called_back = values.has_installed_base(cls)
    for base in filter(is_users_class, cls.__mro__):
        for name, member in sorted(vars(base).items()):
            inner = getattr(member, "__func__", member) if callable(member) else member
            code = is_users_function(inner) or type(member) in (property, classmethod)
            special = name.startswith("__") and name.endswith("__")
            generated = (
                is_users_function(inner) and inner.__qualname__ != inner.__code__.co_qualname
            )
            generated = generated and "__create_fn__" in inner.__code__.co_qualname
            if special and (name in _IDLE or not callable(member) or type(member) is type):
                continue
            if special and ((generated and name != "__init__") or not values.leads_to_user(inner)):
                continue
            label = f"the {'method' if code else 'attribute'} {base.__name__}.{name}"
            visit = _Visit(label, member, generated or (called_back and not code))
            always = (special or called_back) and name not in (*_CONSTRUCTORS, "fit")
            if not name.startswith("_abc_") and type(member).__name__ != "member_descriptor":
                found.append((base, "" if always and (code or special) else name, visit))
                if always and not (code or special):
                    found[-1] = (base, "", visit)
    return found


def _globals(scope: dict[str, Any]) -> list[tuple[Any, str, _Visit]]:
    names = sorted(name for name in scope if not name.startswith("__"))
    return [(scope, name, _Visit(f"the global {name}", scope[name], True)) for name in names]


def _imported(statement: tuple[str, int, tuple[str, ...]], function: FunctionType) -> Any:
    return imported(function, *statement)


def _folder_of(file: str) -> str:
    return str(Path(file).absolute().parent)


def _label(holder: str, part: Part) -> str:
    if not part.kind:
        return holder
    if part.kind == "item":
        return f"the item {part.name!r}" if holder == ROOT else f"{holder}[{part.name!r}]"
    if part.kind == "option":
        name = f"argument {part.name + 1}" if type(part.name) is int else f"the option {part.name}"
        return name if holder == ROOT else f"{name} of {holder}"
    return f"the attribute {part.name}" if holder == ROOT else f"{holder}.{part.name}"


def _as_a_whole(
    obj: Any, shared: Shared, names: frozenset[str], refitted: bool
) -> tuple[str, dict[str, list[Any]]]:
    walk = walked(obj, shared, names)
    texts = [
        (k, v if isinstance(v, str) else v[1]) for k, v in (walk.values | walk.optional).items()
    ]
    code = dict(list(walk.code.items())[: 10 * MANY])
    return values.summary(type(obj).__name__, digest(texts)), code
