"""Following an object to all the user's code and data that it reaches.

The walk is breadth first. A function leads to the globals that it reads, its closure, its defaults
and the user's modules that it imports. A value leads to its parts (`values.split`), and an
instance to its class. Installed code is known by name and not entered. Four rules keep out what
cannot change a result:

- A member of a class or module waits until some code that was reached names it, so an edit of an
  unused helper is no conflict. Types are not inferred: `x.trim` releases every member `trim`.
- A field that no code reads is left out (`reads.py`).
- What the code itself writes is set apart (`state.py`), and left out if no code reads it. A write
  may be found after its value was described, and then the walk is made again with what the first
  has learnt.
- A value that is long or deep gets one entry: an inner walk describes it, and the record keeps the
  digest of that description.

A label tells how an object was reached, and repeated labels are numbered. So the order of the walk
is part of the stored format.

What cannot be read gives a warning: such data is known by its class, such code counts as edited.
"""

from __future__ import annotations

import builtins
import dataclasses
import os
import warnings
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from types import FunctionType, MemberDescriptorType, ModuleType
from typing import Any, NamedTuple

from mcstudy.study.fingerprint import values
from mcstudy.study.fingerprint.bytecode import (
    ScanError,
    digests,
    names_in,
    parameters,
    scanning,
    uses_of,
)
from mcstudy.study.fingerprint.inspection import (
    UnknownScipy,
    attributes,
    captured,
    contents,
    defaults,
    digest,
    has_installed_base,
    is_cached,
    leads_to_user,
)
from mcstudy.study.fingerprint.reads import ITSELF, Reads, Step
from mcstudy.study.fingerprint.state import State, Write, imported, writes_of
from mcstudy.study.fingerprint.values import MANY, Part
from mcstudy.study.ownership import is_users_class, is_users_function, is_users_namespace

ROOT = "it"  # what a message calls the object itself
CONSTRUCTORS = ("__init__", "__post_init__", "__new__", "__setstate__")
# Special names that no result depends on.
_IDLE = ("__repr__", "__str__", "__del__", "__annotate_func__", "__orig_bases__")
_CALLED_BY_US = ("rvs", "params", "domains", "cramer_rao")  # so the user's code need not name them
_DEEP = 8  # what lies deeper in one value is described as a whole
_CROWD = 100 * MANY  # once a walk has met more objects, so is what lies two levels deep
_VAST = 300  # functions; past that, the walks of large values do not enter them again
_MOST = 200_000  # objects in one walk


class Visit(NamedTuple):
    """An object to describe, under the label that a record and a message give it."""

    label: str
    obj: Any
    optional: bool = False  # its absence from another record means nothing
    holders: tuple[int, ...] = ()  # the ids of the values that it lies in
    refitted: bool = False  # it lies in a model that the code fits anew
    variable: str | None = None  # what the code calls it, if that is known
    route: tuple[Step, ...] = ()  # through the values that it lies in


class Written(NamedTuple):
    """A variable that the code both writes and reads."""

    owner: Any
    name: Any
    entries: dict[str, Any]


class Member(NamedTuple):
    """An attribute of a class, module or object, which is visited once some code names it."""

    owner: Any
    name: str
    visit: Visit
    always: bool = False  # it counts even if no code names it


_Known = Iterable[tuple[int, str]]  # the ids of functions, and their keys in `code`
_Entry = tuple[Any, Any, Visit]  # the owner of a variable, its name, and its value


class WalkCache:
    """The work that the objects of one call have in common."""

    def __init__(self, sees_writes: bool = True, repeats_code: bool = False) -> None:
        self.repeats_code = repeats_code  # however vast it is, as earlier releases did
        self._results: dict[Any, tuple[Any, Any]] = {}
        self._sees_writes = sees_writes

    @cached_property
    def without_writes(self) -> WalkCache:
        """For the walks of what is written, in which everything is data."""
        return WalkCache(sees_writes=False)

    def once(self, job: Callable[[Any], Any], obj: Any, key: Any = None) -> Any:
        """`job(obj)`, by the object's identity. A job that is made anew each time needs a `key`."""
        key = key or job, id(obj)
        if key not in self._results:
            self._results[key] = job(obj), obj  # keeping the object keeps its id
        return self._results[key][0]

    def writes(self, function: FunctionType) -> set[Write]:
        if not self._sees_writes:
            return set()
        return self.once(lambda f: set(writes_of(f)), function, "writes")


def walked(obj: Any, cache: WalkCache) -> Walk:
    """The finished walk of a model, an estimator or the like."""
    return _walked(Visit(ROOT, obj, variable=ITSELF), cache)


def _walked(
    root: Visit,
    cache: WalkCache,
    names: Iterable[str] = (),
    folder: str | None = None,
    whole: bool = False,
    refitted: bool = False,
    known: _Known = (),
) -> Walk:
    """Writes may be found after the value was read, so it may take two passes."""
    state = State(cache.writes, refitted)
    make = partial(Walk, root, cache, state, names, folder, whole, known)
    walk = make()
    if walk.met_state():
        walk = make()
    walk.finish()
    return walk


class Walk:
    """One pass over all that an object reaches, which fills the entries of a record.

    An inner walk is given `names`, the attributes that the outer one's code uses, and that of a
    large value is `whole`. It does not enter the `known` functions. Paths are also noted relative
    to `folder`, by default that of the first function met.
    """

    def __init__(
        self,
        root: Visit,
        cache: WalkCache,
        state: State,
        names: Iterable[str],
        folder: str | None,
        whole: bool,
        known: _Known,
    ) -> None:
        self.code: dict[str, list[Any]] = {}
        self.values: dict[str, Any] = {}
        self.optional: dict[str, Any] = {}
        self.written: dict[str, Written] = {}
        self.unread: list[str] = []
        self.state, self._cache, self._whole = state, cache, whole
        self._names = {*_CALLED_BY_US, *names}
        self._reads = Reads(_CALLED_BY_US)
        self._routes: dict[str, tuple[Step, ...]] = {}  # by label
        self._set_apart: list[_Entry] = []
        self._refitted: list[_Entry] = []  # the fitted attributes of models that may be fitted anew
        self._computes_names = self._constructing = False
        self._seen: dict[int, tuple[str, Any]] = {}
        self._functions = dict(known)
        self._counts: dict[str, int] = {}
        self._scopes: dict[int, dict[str, Any]] = {}  # the globals of the functions met
        self._waiting: list[Member] = []  # members that no code has named yet
        self._large: list[Visit] = []
        self._paths: list[tuple[Visit, str]] = []
        self._followed: list[_Entry] = []
        self._described: list[tuple[Any, tuple[bool, bool]]] = []
        self._variables: set[tuple[int, Any]] = set()
        self._folder = folder
        self._queue: deque[_Entry] = deque([(None, None, root)])
        self._parts: deque[_Entry] = deque()
        self._run()
        # Constructors go last, as what only they write is data and not state.
        self._constructing = True
        self._run()

    def _run(self) -> None:
        """Code goes before the parts of values, so that most writes are known in time."""
        while len(self._followed) < _MOST:
            if not self._queue:
                self._queue_due_members()
            if not self._queue:
                self._queue, self._parts = self._parts, self._queue
            if not self._queue:
                self._queue_globals_in_text()
            if not self._queue:
                return
            owner, name, visit = entry = self._queue.popleft()
            if self.state.holds(owner, name, visit.obj):
                self._set_apart.append(entry)
            else:
                self._followed.append(entry)
                self._visit_or_name(visit)

    def _visit_or_name(self, visit: Visit) -> None:
        try:
            self._visit(visit)
        except UnknownScipy:
            raise
        except ScanError as error:
            self.code[self._unique("unreadable code")] = [str(error), None, None, ""]
            message = f"{error}, so it counts as edited when the study is resumed or merged."
            warnings.warn(message, RuntimeWarning, stacklevel=1)
        except Exception as error:
            kind = f"an instance of {type(visit.obj).__name__}"
            self._note(visit, kind)
            message = f"mcstudy cannot read {visit.label}, {kind} ({error!r}), so a change of it "
            warnings.warn(f"{message}may go unnoticed.", RuntimeWarning, stacklevel=1)

    def _queue_due_members(self) -> None:
        """Those that the code so far may reach. The `fit` of a model counts as a constructor."""
        waiting, self._waiting = self._waiting, []
        for member in waiting:
            owner, name, visit, always = member
            named = name in self._names
            if name in CONSTRUCTORS or (name == "fit" and always and not named):
                due = self._constructing
            else:
                due = always or named or (self._computes_names and callable(visit.obj))
            if due:
                self._follow(owner, name, visit)
            else:
                self._waiting.append(member)

    def _queue_globals_in_text(self) -> None:
        """A formula may be data, so any function that was met may pass it on."""
        names = {name for text in self._names for name in names_in(text)} if self._scopes else set()
        self._reads.use_whole(names)
        for scope in self._scopes.values():
            for name in sorted(names & scope.keys()):
                self._global(scope, name)

    def met_state(self) -> bool:
        """Whether something was described before the code that writes it was found."""
        state = self.state
        return any(state.holds(owner, name, v.obj) for owner, name, v in self._followed) or any(
            known != self._written(obj) for obj, known in self._described
        )

    def _written(self, obj: Any) -> tuple[bool, bool]:
        partly_written = type(obj) in (list, tuple, dict) and id(obj) in self.state.partly_written
        return partly_written, self.state.refits(obj)

    def finish(self) -> None:
        """Do what had to wait for the folder, and for all the code."""
        for visit, path in self._paths:  # it is the same path if either form agrees
            near = path
            with suppress(ValueError, OSError):
                near = os.path.relpath(path, self._folder)
            self._note(visit, [path, near])
        names = frozenset(self._names)
        vast = len(self._functions) > _VAST and not self._cache.repeats_code
        known = frozenset(self._functions.items() if vast else ())
        for visit in self._large:
            key = names, known, visit.refitted, self._folder
            text, inner = self._cache.once(partial(_as_a_whole, self._cache, *key), visit.obj, key)
            self._note(visit, text)
            if not self._reads.skips(visit.route):
                self._add_code(inner, visit.label)
                if found := [written.entries for written in inner.written.values()]:
                    entries = {visit.label: values.summary(type(visit.obj).__name__, found)}
                    self.written[self._unique(visit.label)] = Written(visit.obj, None, entries)
        if not self._whole:
            self.unread = [k for k, route in self._routes.items() if self._reads.skips(route)]
        for label in self.unread:
            del (self.values if label in self.values else self.optional)[label]
        self._describe_written()

    def _describe_written(self) -> None:
        reads, cache = self._reads, self._cache.without_writes
        known = self._functions.items()
        read = [
            (owner, name, visit)
            for owner, name, visit in self._set_apart
            if not reads.only_writes(visit.variable, visit.route, visit.obj)
        ]
        read += [
            (model, name, visit)
            for model, name, visit in self._refitted
            if attributes(model).get("warm_start") or not reads.fits(visit.route)
        ]
        for owner, name, visit in read:
            if not reads.skips(visit.route):
                root = Visit(visit.label, visit.obj)
                inner = _walked(root, cache, self._names, self._folder, known=known)
                label = self._unique(visit.label)
                self.written[label] = Written(owner, name, inner.values | inner.optional)
                self._add_code(inner, label)

    def _add_code(self, inner: Walk, label: str) -> None:
        """Up to a limit, before which comes the code that could not be read."""
        entries = sorted(inner.code.items(), key=lambda pair: pair[1][1] is not None)
        self.code |= {f"{name} in {label}": entry for name, entry in entries[: 10 * MANY]}

    def _unique(self, label: str) -> str:
        count = self._counts[label] = self._counts.get(label, 0) + 1
        return label if count == 1 else f"{label} ({count})"

    def _note(self, visit: Visit, text: Any) -> None:
        label = self._unique(visit.label)
        (self.optional if visit.optional else self.values)[label] = text
        self._routes[label] = visit.route

    def _follow(self, owner: Any, name: Any, visit: Visit) -> None:
        self._queue.append((owner, name, visit))

    def _is_new(self, key: Any, name: Any = None) -> bool:
        """Whether a variable or a class is met for the first time."""
        new = (id(key), name) not in self._variables
        self._variables.add((id(key), name))
        return new

    def _visit(self, visit: Visit) -> None:
        obj, cls = visit.obj, type(visit.obj)
        if cls is float or cls is bool or obj is None:
            self._note(visit, repr(obj))
        elif cls is FunctionType and self._cache.once(is_users_function, obj):
            with scanning(obj.__code__):
                self._note(visit, self._function(obj, visit.label))
        elif path := values.absolute_path(obj):
            self._paths.append((visit, path))
        elif issubclass(cls, type) and self._cache.once(is_users_class, obj):
            self._note(visit, f"the class {obj.__name__}")
            self._class(obj, constructed=True)
        elif issubclass(cls, ModuleType) and is_users_namespace(vars(obj)):
            self._note(visit, "a module of yours")
            self._module(vars(obj))
        else:
            self._value(visit)

    def _value(self, visit: Visit) -> None:
        """Note an object's own text and queue its parts, unless it is too large to take apart."""
        obj, cls = visit.obj, type(visit.obj)
        text, parts = self._cache.once(values.split, obj)
        if cls is str:  # it may be given to `getattr`
            self._names.add(obj)
        partly_written, refitted = self._written(obj)
        self._described.append((obj, (partly_written, refitted)))
        if partly_written:
            text, parts = f"a {cls.__name__}", values.items(obj)
        users = self._cache.once(is_users_class, cls)
        if not (parts or users):
            return self._note(visit, text)
        # Equal objects may or may not be one object, so only a cycle ends the description.
        if id(obj) in visit.holders or (self._whole and id(obj) in self._seen):
            return self._note(visit, f"the same as {self._seen[id(obj)][0]}")
        depth = len(visit.holders)
        holders = () if self._whole else (*visit.holders, id(obj))
        refitted |= visit.refitted
        many_items = len(parts) > MANY and parts[0].kind == "item"
        large = many_items and id(obj) not in self.state.partly_written
        crowded = len(self._followed) + len(self._parts) > _CROWD
        sprawling = depth >= _DEEP or (depth > 1 and crowded)
        if not self._whole and (large or sprawling):
            return self._large.append(visit._replace(refitted=refitted))
        self._seen.setdefault(id(obj), (str(len(self._seen)) if self._whole else visit.label, obj))
        if self._whole and len(parts) > MANY and not users:
            text, parts = self._with_plain_items_digested(obj, text, parts)
        if text:
            self._note(visit, text)
        if issubclass(cls, partial):
            self.state.add_arguments(obj.func, dict(enumerate(obj.args)) | obj.keywords)
        if users or cls.__name__.endswith("Namespace"):
            self.state.add_instance(obj)
        if users:
            self._class(cls, constructed=False)

        def below(part: Part) -> Visit:
            label = str(part.name) if self._whole else _label_of(visit.label, part)
            optional = part.optional or (visit.optional and part.kind not in ("item", "option"))
            return Visit(label, part.value, optional, holders, refitted, *_way_to(part, visit))

        for part in parts:
            queue = self._refitted if part.kind == "fitted" and refitted else self._parts
            queue.append((obj, part.name, below(part)))
        if users and self._cache.once(has_installed_base, cls):
            listed = {part.name for part in parts}
            for name, value in sorted(attributes(obj).items()):
                # The user's, if their code names it.
                if name not in listed and not is_cached(cls, name):
                    inner = below(Part("attribute", name, value, True))
                    self._waiting.append(Member(obj, name, inner))

    def _with_plain_items_digested(
        self, obj: Any, text: str, parts: list[Part]
    ) -> tuple[str, list[Part]]:
        """Plain items go into the text, so that they do not count toward the walk's limit."""
        plain, rest = [], []
        for part in parts:
            data = part.kind == "item" and not self.state.holds(obj, part.name, part.value)
            if data and type(part.value) is str:
                self._names.add(part.value)
            unwritten = data and id(part.value) not in self.state.partly_written
            if unwritten and (known := values.literal(part.value)):
                plain.append((part.name, known))
            else:
                rest.append(part)
        return f"{text} {digest(plain)}", rest

    def _function(self, function: FunctionType, label: str) -> str:
        """Record its digests and queue all that it refers to. Returns its key in `code`."""
        if id(function) in self._functions:
            return self._functions[id(function)]
        code, scope = function.__code__, function.__globals__
        name = code.co_qualname.rpartition("<locals>.")[2]
        key = self._functions[id(function)] = self._unique(f"the function {name}")
        self._seen[id(function)], self._scopes[id(scope)] = (key, function), scope
        module, file = scope.get("__name__"), scope.get("__file__")
        if self._folder is None and isinstance(file, str):
            self._folder = self._cache.once(_folder_of, file)
        title = f"{module}.{name}" if module not in (None, "__main__") else name
        self.code[key] = [title, *digests(code, code.co_filename), " ".join(parameters(code))]

        uses = uses_of(code)
        is_method = ("." in name or label.startswith("the method")) and "__new__" not in label
        self._reads.add(uses, parameters(code)[:1] if is_method else ())
        self._names |= uses.names
        self._computes_names |= uses.computes_names
        self.state.add_function(function, self._constructing)
        if uses.computes_names and uses.globals & {"globals", "eval"}:
            self._module(scope)
        for variable in sorted(uses.globals & scope.keys()):
            self._global(scope, variable)
        for variable, cell in captured(function).items():
            if variable != "__class__" and self._is_new(cell):
                label = f"the captured value {variable}"
                self._follow(cell, None, Visit(label, contents(cell), True, variable=variable))
        for variable, value in defaults(function).items():
            label = f"the default of {variable} in {name}"
            self._follow(None, None, Visit(label, value, variable=variable))
        for variable, value in vars(function).items():
            if not variable.startswith("__"):
                visit = Visit(f"the attribute {name}.{variable}", value, True, variable=variable)
                self._waiting.append(Member(function, variable, visit))
        for statement in sorted(uses.imports):
            if found := self._cache.once(partial(imported, statement), function, statement):
                self._module(vars(found))
        return key

    def _global(self, scope: dict[str, Any], name: str) -> None:
        if not name.startswith("__") and self._is_new(scope, name):
            # A name is missing only if the code has changed, or if it meant a built-in.
            optional = not hasattr(builtins, name)
            visit = Visit(f"the global {name}", scope[name], optional, variable=name)
            self._follow(scope, name, visit)

    def _module(self, scope: dict[str, Any]) -> None:
        if self._is_new(scope):
            self._waiting += self._cache.once(_module_members, scope)

    def _class(self, cls: type, constructed: bool) -> None:
        if constructed and self._is_new(cls, "constructed"):
            self.state.add_instance(cls)
            self._waiting += self._cache.once(_new_instance_members, cls)
        if self._is_new(cls):
            self._waiting += self._cache.once(_class_members, cls)


def _folder_of(file: str) -> str:
    return str(Path(file).absolute().parent)


def _as_a_whole(
    cache: WalkCache,
    names: frozenset[str],
    known: _Known,
    refitted: bool,
    folder: str | None,
    obj: Any,
) -> tuple[str | list[str], Walk]:
    """Like a path, a value that holds paths has two forms."""
    walk = _walked(
        Visit(ROOT, obj), cache, names, folder, whole=True, refitted=refitted, known=known
    )
    found = (walk.values | walk.optional).items()
    forms = [
        values.summary(type(obj).__name__, [(k, v if type(v) is str else v[i]) for k, v in found])
        for i in (0, 1)
    ]
    return forms[0] if forms[0] == forms[1] else forms, walk


def _way_to(part: Part, holder: Visit) -> tuple[str | None, tuple[Step, ...]]:
    """What the code calls a part, and the route to it."""
    obj, name = holder.obj, part.name
    if not part.kind:
        return holder.variable, holder.route
    if type(obj) is partial and is_users_function(obj.func):
        code = obj.func.__code__
        name = dict(enumerate(code.co_varnames[: code.co_argcount])).get(name, name)
        return name if name in parameters(code) else None, ()
    if part.kind == "item" and issubclass(type(obj), tuple):
        name = dict(enumerate(getattr(type(obj), "_fields", ()))).get(name)
    if part.kind != "item" and not str(name).isidentifier():  # as for a key that has no short text
        return None, (*holder.route, Step(None, obj, name))
    return name if type(name) is str else None, (*holder.route, Step(holder.variable, obj, name))


# The members of the user's classes and modules, and what a message calls them.


def _module_members(scope: dict[str, Any]) -> list[Member]:
    names = sorted(name for name in scope if not name.startswith("__"))
    return [
        Member(scope, name, Visit(f"the global {name}", scope[name], True, variable=name))
        for name in names
    ]


def _class_members(cls: type) -> list[Member]:
    own = list(filter(is_users_class, cls.__mro__))
    bases = [c.__name__ for base in own for c in base.__bases__ if c is not object]
    ancestry = Member(cls, "", Visit(f"the ancestry of {cls.__name__}", bases), True)
    found = [ancestry] if bases else []
    called_back = has_installed_base(cls)
    for base in own:
        for name, member in sorted(vars(base).items()):
            special = name.startswith("__") and name.endswith("__")
            if name in _IDLE or name.startswith("_abc_") or _is_generated(member):
                continue
            code = type(member) in (property, classmethod) or leads_to_user(member)
            if special and not (callable(member) and (code or name == "__call__")):
                continue
            label = f"the {'method' if code else 'attribute'} {base.__name__}.{name}"
            variable = None if called_back else name  # installed code may read any of it
            visit = Visit(label, member, called_back and not code, variable=variable)
            found.append(Member(base, name, visit, special or called_back))
    return found


def _new_instance_members(cls: type) -> list[Member]:
    """The defaults of its fields, and its properties: the study reads those of a result."""
    visits = [member.visit for member in _class_members(cls) if type(member.visit.obj) is property]
    if dataclasses.is_dataclass(cls):
        theirs = [c for c in cls.__mro__ if not is_users_class(c) and dataclasses.is_dataclass(c)]
        inherited = [field for base in theirs for field in dataclasses.fields(base)]
        fields = [field for field in dataclasses.fields(cls) if field not in inherited]
        visits.append(Visit(f"the list of fields of {cls.__name__}", [f.name for f in fields]))
        visits += [
            Visit(f"the default of {field.name} in {cls.__name__}", default)
            for field in fields
            for default in (field.default, field.default_factory)
            if default is not dataclasses.MISSING
        ]
    return [Member(cls, "", visit, True) for visit in visits]


def _is_generated(member: Any) -> bool:
    """A slot, or a method that `dataclass` wrote: that depends on Python and on our own fields."""
    if type(member) is FunctionType:
        return "__create_fn__" in member.__code__.co_qualname
    return type(member) is MemberDescriptorType


def _label_of(holder: str, part: Part) -> str:
    if not part.kind:
        return holder
    if part.kind == "item":
        return f"the item {part.name!r}" if holder == ROOT else f"{holder}[{part.name!r}]"
    if part.kind == "option":
        name = f"argument {part.name + 1}" if type(part.name) is int else f"the option {part.name}"
        return name if holder == ROOT else f"{name} of {holder}"
    return f"the attribute {part.name}" if holder == ROOT else f"{holder}.{part.name}"
