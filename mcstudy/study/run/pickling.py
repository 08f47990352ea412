"""Pack a study, with the user's code as the driver has loaded it, for `mirror.unpack`.

Plain pickle names a function by its module, which a worker may lack, or have in a newer version
than the one that was fingerprinted. cloudpickle can send it by value, but into a namespace that no
`import` finds, so that a module and its functions no longer share their globals. Here a function
of the user's goes as its code and the name of its module, which `mirror.py` makes on the worker.
With it go the globals that its bytecode names, or a formula's text. A module that is used as an
object, or imported inside a function, goes whole. Installed code goes by name.

A global that cannot be pickled, such as a connection, is made again from its module's source. That
is refused for a script, whose source would run the study again. `_Pickler` tries a value to find
out, and `_Packer` makes the real pickle.

cloudpickle is used by its public names only. Numba offers no public way to have its functions
pickled like the others. If its private one has changed, they are left to Numba, with a warning.
"""

from __future__ import annotations

import io
import logging
import marshal
import os
import pickle
import pkgutil
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property, lru_cache, singledispatch
from importlib import import_module
from importlib.util import find_spec, module_from_spec, resolve_name
from pathlib import Path
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from mcstudy.study.design import Scenario
from mcstudy.study.errors import StudyError
from mcstudy.study.fingerprint.bytecode import names_in, nested, uses_of
from mcstudy.study.fingerprint.inspection import package_of
from mcstudy.study.ownership import is_users_module
from mcstudy.study.run import mirror
from mcstudy.study.run.mirror import named_files
from mcstudy.study.run.outcome import explain

log = logging.getLogger(__name__)

_LOCKS = {type(make()): make for make in (threading.Lock, threading.RLock)}
# Numba's and ctypes' kinds of class, which would pickle but not load.
_UNLOADABLE = {"JitClassType", "PyCFuncPtrType", "PyCStructType"}
_CACHED, _DISPATCHING = type(lru_cache(abs)), singledispatch(abs).__code__  # type: ignore[attr-defined]
_ATTRIBUTES = ["__name__", "__qualname__", "__module__", "__doc__", "__dict__"]
_ATTRIBUTES += ["__defaults__", "__kwdefaults__", "__annotations__"]
_OF_THE_IMPORT = {"__builtins__", "__cached__", "__loader__", "__spec__", "__name__"}
_OF_THE_IMPORT |= {"__file__", "__path__", "__package__"}
# A table tells of mixed versions of the first three. The others only compile and carry.
_OF_THE_ENGINE = {"mcstudy", "numpy", "scipy", "numba", "llvmlite", "cloudpickle"}


def pack(scenarios: Mapping[str, Scenario]) -> bytes:
    """All scenarios in one pickle, so that what they share is there once."""
    try:
        return _packed(dict(scenarios))
    except Exception as error:
        name = next((name for name, s in scenarios.items() if _fault(s, _Packer)), None)
        raise StudyError(
            f"scenario {name!r} or its estimators cannot be sent to a worker ({explain(error)}). "
            "Make them picklable, or run with cluster=serial and no timeout."
        ) from error


def _packed(scenarios: dict[str, Scenario]) -> bytes:
    """The outlines and files, the scenarios, and modules' attributes until an empty dict."""
    body = io.BytesIO()
    packer = _Packer(body)
    packer.dump(scenarios)
    while values := packer.take_bindings():
        packer.dump(values)
    packer.dump({})
    if packer.left_to_numba:
        log.warning(
            "mcstudy does not know how this version of Numba pickles %s. Workers will import the "
            "modules that such a function uses, and miss what was changed in them since your "
            "import. Upgrade mcstudy, or run with cluster=serial and no timeout.",
            ", ".join(sorted(packer.left_to_numba)),
        )
    outlines = {name: _outline(name) for name in packer.modules}
    files = named_files(packer.paths, packer.strings)
    return pickle.dumps((outlines, files)) + body.getbuffer()


def packages_used(scenarios: Mapping[str, Scenario]) -> list[str]:
    """The installed packages that go by name, and those that their loaded modules refer to."""
    packer = _Packer(io.BytesIO(), buffer_callback=lambda buffer: None)
    with suppress(Exception):  # a serial run need not be picklable; others fail in `pack`
        packer.dump(dict(scenarios))
        while values := packer.take_bindings():
            packer.dump(values)
    passed = {*_OF_THE_ENGINE, *sys.stdlib_module_names, "__main__", *map(_top, packer.modules)}
    found: set[str] = set()
    names = packer.named
    while new := set(filter(str.isidentifier, map(_top, names))) - passed - found:
        found |= new
        modules = [x for name, x in list(sys.modules.items()) if _top(name) in new]
        names = {_home(value) for x in modules for value in [*getattr(x, "__dict__", {}).values()]}
    return sorted(name for name in found if not _is_mirrored(name))


def _top(module: str) -> str:
    return module.partition(".")[0]


def _home(obj: Any) -> str:
    """The name of the module that it is, or that it or its class comes from."""
    kind = type(obj)
    if issubclass(kind, ModuleType):
        return str(object.__getattribute__(obj, "__dict__").get("__name__"))  # a lazy one stays so
    is_named = issubclass(kind, FunctionType | BuiltinFunctionType | type)
    return str(getattr(obj if is_named else kind, "__module__", ""))


def _fault(value: Any, kind: type[_Pickler]) -> Exception | None:
    """Why a value cannot be pickled. Arrays are not copied to find out."""
    try:
        kind(io.BytesIO(), buffer_callback=lambda buffer: None).dump(value)
    except Exception as error:
        return error
    return None


def _is_mirrored(name: object) -> bool:
    """Whether workers get the module from us, and do not import it."""
    return isinstance(name, str) and (name == "__main__" or is_users_module(name))


def _outline(name: str) -> mirror.Outline:
    found = vars(sys.modules[name])
    file, path, source = found.get("__file__"), found.get("__path__"), None
    if file and name != "__main__":
        with suppress(OSError):
            source = Path(file).read_bytes()
    file = file and str(Path(file).absolute())
    names = frozenset(found) - _OF_THE_IMPORT
    return mirror.Outline(file, found.get("__package__"), path and list(path), names, source)


class _Call:
    """Unpickles as the result of a call."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> Any:
        return self._call


@contextmanager
def _by_value(module: ModuleType) -> Iterator[None]:
    """Have cloudpickle send a module's code, and leave its registry as the user had it."""
    try:
        cloudpickle.unregister_pickle_by_value(module)  # the only public way to ask
        was_registered = True
    except ValueError:
        was_registered = False
    cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        if not was_registered:
            cloudpickle.unregister_pickle_by_value(module)


def _is_numba_state(obj: Any) -> bool:
    """Whether it is the private record to which Numba reduces a function, in the form we know."""
    if type(obj).__name__ != "_CustomPickled" or package_of(type(obj)) != "numba":
        return False
    states = getattr(obj, "states", None)
    if not isinstance(states, dict) or not hasattr(getattr(obj, "ctor", None), "_rebuild"):
        return False
    return "py_func" not in states or {"sigs", "can_compile"} <= states.keys()


def _is_left_to_numba(obj: Any) -> bool:
    """Whether it is a compiled function that Numba reduces to something that we do not know."""
    if package_of(type(obj)) != "numba" or not hasattr(obj, "py_func"):
        return False
    return not any(map(_is_numba_state, obj.__reduce__()[1]))


class _Deferred:
    """Rebuilds a Numba function with signatures, but compiles them once its globals are there."""

    def __init__(self, kind: Any) -> None:
        self._kind = kind

    def _rebuild(self, **states: Any) -> Any:
        function = self._kind._rebuild(**states | {"sigs": [], "can_compile": True})

        def finish() -> None:
            for signature in states["sigs"]:
                if signature.args not in function.signatures:
                    function.compile(signature)
            function.disable_compile()

        mirror.after_loading.append(finish)
        return function


class _Pickler(cloudpickle.Pickler):
    """Sends the user's functions and classes by value, but no module's globals."""

    def reducer_override(self, obj: Any) -> Any:
        kind = type(obj)
        if kind is CodeType:
            return marshal.loads, (marshal.dumps(obj),)  # with its file's name, for tracebacks
        if kind in _LOCKS:
            return _LOCKS[kind], ()
        if kind is np.ufunc:
            # SciPy's name no module, so pickle would take any that imported them: a script, say.
            name = obj.__name__
            if getattr(sys.modules.get("scipy.special"), name, None) is obj:
                return pkgutil.resolve_name, (f"scipy.special:{name}",)
        if _is_numba_state(obj):
            # Or Numba would use a pickler of its own.
            eager = "py_func" in obj.states and obj.states.get("sigs")
            return kind, (_Deferred(obj.ctor) if eager else obj.ctor, obj.states)
        if kind.__name__ in _UNLOADABLE:
            raise pickle.PicklingError(f"{obj!r} can only be made by importing a module")
        if kind is _CACHED and _is_mirrored(obj.__module__):
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        if kind is FunctionType and obj.__code__ is _DISPATCHING and _is_mirrored(obj.__module__):
            return _dispatching, (dict(obj.registry),)
        if kind is FunctionType:
            home = obj.__globals__.get("__name__")
            if _is_mirrored(home) and vars(sys.modules[home]) is obj.__globals__:
                return self._function(obj, home)
        if kind is FunctionType or issubclass(kind, type):
            name = obj.__module__ or ""
            if is_users_module(name):
                with _by_value(sys.modules[name]):
                    return super().reducer_override(obj)
        return super().reducer_override(obj)

    def _function(self, function: FunctionType, home: str) -> Any:
        # Cells are filled later, as they may hold the function; shared ones stay shared.
        cells, contents = [], {}
        for place, cell in enumerate(function.__closure__ or ()):
            cells.append(self._cells.setdefault(id(cell), _Call(_cell)))
            with suppress(ValueError):
                contents[place] = cell.cell_contents
        attributes = {name: getattr(function, name) for name in _ATTRIBUTES}
        state = attributes, contents, self._globals(function, home)
        return _function, (function.__code__, home, tuple(cells)), state, None, None, _complete

    @cached_property
    def _cells(self) -> dict[int, _Call]:
        return {}

    def _globals(self, function: FunctionType, home: str) -> dict[str, Any]:
        return {}


class _Packer(_Pickler):
    """Also sends the globals that functions use, and the whole of modules that are objects."""

    def __init__(self, file: io.BytesIO, **options: Any) -> None:
        super().__init__(file, **options)
        self.modules: set[str] = set()
        self.named: set[str] = set()  # the modules of all that was met, sent or not
        self.paths: set[Path] = set()
        self.strings: set[str] = set()
        self.left_to_numba: set[str] = set()  # the names of such functions
        self._folders: set[Path] = set()
        self._whole: set[str] = set()
        self._values: dict[tuple[str, str], Any] = {}
        self._bindings: dict[tuple[str, str], Any] = {}
        self._texts: set[str] = set()  # every string that was sent, in code or as data
        self._docstrings: set[str | None] = set()

    def persistent_id(self, obj: Any) -> None:
        """The only hook that sees a string."""
        if type(obj) is str:
            self._texts.add(obj)

    def take_bindings(self) -> dict[tuple[str, str], Any]:
        """The modules' attributes that are still to be sent."""
        names = {name for text in self._texts - self._docstrings for name in names_in(text)}
        for module in sorted(self.modules):
            for key in sorted((names & vars(sys.modules[module]).keys()) - _OF_THE_IMPORT):
                # The text may be mere prose, so what cannot be sent is no error.
                is_new = (module, key) not in self._values
                if is_new and not _fault(vars(sys.modules[module])[key], _Packer):
                    self._bindings[module, key] = self._value(module, key)
        bindings, self._bindings = self._bindings, {}
        return bindings

    def reducer_override(self, obj: Any) -> Any:
        kind = type(obj)
        self.named.add(_home(obj))
        if issubclass(kind, ModuleType) and id(sys.modules.get(obj.__name__)) == id(obj):
            if _is_mirrored(obj.__name__) or self._is_users_folder(obj):
                self._send_whole(obj.__name__)
                return mirror.module, (obj.__name__,)
        elif issubclass(kind, Path) and self._is_beside(str(obj)):
            return Path, (_Call(mirror.local_path, str(obj)),)
        elif kind in (FunctionType, _CACHED) or issubclass(kind, type):
            if _is_mirrored(home := obj.__module__):
                self._add(home)
                # By its name too, which is how multiprocessing pickles it.
                key = obj.__qualname__.partition(".")[0]
                if vars(sys.modules[home]).get(key) is obj:
                    self._bindings[home, key] = obj
            if kind is FunctionType and (_is_mirrored(home) or home not in sys.modules):
                self._send_imports(obj)
        elif _is_left_to_numba(obj):
            self.left_to_numba.add(obj.py_func.__name__)
        return super().reducer_override(obj)

    def _is_users_folder(self, module: ModuleType) -> bool:
        """Whether it is a package without __init__.py, with modules of the user's."""
        found = vars(module)
        if "__path__" not in found or found.get("__file__"):
            return False
        prefix = f"{module.__name__}."
        return any(name.startswith(prefix) and is_users_module(name) for name in list(sys.modules))

    def _add(self, name: str) -> None:
        while name in sys.modules and name not in self.modules:
            self.modules.add(name)
            if file := vars(sys.modules[name]).get("__file__"):
                self._folders.add(Path(file).absolute().parent)
            name = name.rpartition(".")[0]

    def _send_whole(self, name: str) -> None:
        if name not in self._whole:
            self._whole.add(name)
            self._add(name)
            for key in sorted(vars(sys.modules[name]).keys() - _OF_THE_IMPORT):
                value = self._value(name, key)
                if not isinstance(value, _Unpicklable):  # made from the source, if it is asked for
                    self._bindings[name, key] = value

    def _send_imports(self, function: FunctionType) -> None:
        for name in _references(function.__code__).imports:
            self.named.add(name)
            for module in _modules_run_by(name, function.__globals__.get("__package__")):
                self._send_whole(module)

    def _globals(self, function: FunctionType, home: str) -> dict[str, Any]:
        self._add(home)
        self._send_imports(function)
        names, strings, _ = _references(function.__code__)
        self.strings |= strings
        self._texts |= uses_of(function.__code__).names
        self._docstrings.add(function.__doc__)
        self.strings.update(word for word in function.__defaults__ or () if isinstance(word, str))
        if "__file__" in names and "__file__" in function.__globals__:
            self.paths.add(Path(function.__globals__["__file__"]).absolute().parent)
        if home != "__main__" and names & {"globals", "eval"}:
            self._send_whole(home)
        keys = sorted((names & function.__globals__.keys()) - _OF_THE_IMPORT)
        values = {key: self._value(home, key) for key in keys}
        for key, value in values.items():
            if home == "__main__" and isinstance(value, _Unpicklable):
                raise pickle.PicklingError(f"the global {key!r}: {value.fault}")
        return values

    def _value(self, module: str, key: str) -> Any:
        if (module, key) not in self._values:
            value = vars(sys.modules[module])[key]
            if type(value) is str:
                self.strings.add(value)
                value = _Call(mirror.local_path, value) if self._is_beside(value) else value
            elif fault := _fault(value, _Pickler):
                value = _Unpicklable(module, key, fault)
            self._values[module, key] = value
        return self._values[module, key]

    def _is_beside(self, text: str) -> bool:
        """Whether it is a path in the folder of a module. If so, it is noted."""
        path = Path(os.path.normpath(text))
        beside = path.is_absolute() and any(map(path.is_relative_to, self._folders))
        if beside:
            self.paths.add(path)
        return beside


class _Unpicklable(_Call):
    """Stands for a global that the worker must make from its module's source."""

    def __init__(self, module: str, key: str, fault: Exception) -> None:
        super().__init__(mirror.made_again, module, key)
        self.fault = fault


# What the pickle calls as it is loaded.


def _cell() -> CellType:
    return CellType()


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return lru_cache(**options)(function)


def _dispatching(registry: dict[type, Callable[..., Any]]) -> Any:
    function = singledispatch(registry[object])
    for kind, implementation in registry.items():
        function.register(kind, implementation)
    return function


def _function(code: CodeType, home: str, cells: tuple[CellType, ...]) -> FunctionType:
    return FunctionType(code, vars(mirror.module(home)), closure=cells)


def _complete(function: FunctionType, state: tuple[dict[Any, Any], ...]) -> None:
    attributes, contents, values = state
    for name, value in attributes.items():
        setattr(function, name, value)
    for place, cell in enumerate(function.__closure__ or ()):
        if place in contents:
            cell.cell_contents = contents[place]
    function.__globals__.update(values)


# What a function needs beside its code.


class _References(NamedTuple):
    globals: set[str]
    strings: set[str]  # which may name files
    imports: set[str]  # with leading dots, if relative; `from a import b` gives "a" and "a.b"


@lru_cache(maxsize=4096)
def _references(code: CodeType) -> _References:
    uses = uses_of(code)
    imports = set()
    for module, level, members in uses.imports:
        name = "." * level + module
        prefix = f"{name}." if module else name
        imports.update([name, *(prefix + member for member in members)])
    for part in nested(code):
        if {"import_module", "__import__"} & set(part.co_names):
            imports |= _strings(part)
    return _References(uses.globals | uses.bound_globals, _strings(code), imports)


def _strings(code: CodeType) -> set[str]:
    found: set[str] = set()
    for constant in (constant for part in nested(code) for constant in part.co_consts):
        items = constant if isinstance(constant, tuple | frozenset) else [constant]
        found.update(item for item in items if isinstance(item, str))
    return found


def _modules_run_by(name: str, package: str | None) -> Iterator[str]:
    """The user's modules that an import of `name` runs. They are loaded now, if they were not."""
    with suppress(Exception):  # the fit will meet the same error, and report it
        parts = resolve_name(name, package).split(".")
        for depth in range(1, len(parts) + 1):
            module = ".".join(parts[:depth])
            if module not in sys.modules and _would_be_users(module):
                import_module(module)
            if is_users_module(module):
                yield module
            elif module not in sys.modules or getattr(sys.modules[module], "__file__", None):
                return


def _would_be_users(name: str) -> bool:
    spec = find_spec(name)
    if spec is None or spec.origin is None:
        return spec is not None  # a folder without __init__.py runs nothing
    if not spec.origin.endswith(".py"):
        return False
    sys.modules[name] = module_from_spec(spec)
    try:
        return is_users_module(name)
    finally:
        del sys.modules[name]
