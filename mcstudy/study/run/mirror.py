"""The driver's modules, rebuilt from their values in the process that fits.

`unpack` reads what `pickling.pack` wrote. It makes an empty module from each `Outline`, loads the
scenarios, whose functions take those modules as their globals, and then sets the other attributes.
No module is imported, so none runs again or is read from a file that was edited meanwhile.

The modules stand in `sys.modules` under their own names, so imports and plain pickle find them. A
process that an estimator spawns finds stubs on its path instead, which rebuild them again.

Small files that the code names beside itself go along. On a machine that lacks them they are
written to a folder of the child's, and `__file__` and the paths in globals point there.
"""

from __future__ import annotations

import builtins
import gc
import os
import pickle
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import IO, Any

from mcstudy.study.design import Scenario

# On the driver: choosing the files that go along.

LIMIT = 20 * 10**6  # bytes, of all files together
ADVICE = (
    f"this worker gets only files that the code names beside itself, {LIMIT // 10**6} MB in all"
)
_DEPTH = 3  # names that may be joined into one path
_LONGEST = 255  # characters in a file's name


def named_files(paths: Iterable[Path], words: Iterable[str]) -> dict[str, bytes]:
    """The files among `paths`, and those in its folders whose name or ending is among `words`."""
    names = {word.strip("/") for word in words if 0 < len(word) <= _LONGEST} - {"", "."}
    endings = tuple({name.rpartition("*")[2] for name in names if "." in name[-9:-1]} - {""})
    found, level = set(paths), set(paths)
    for _ in range(_DEPTH):
        folders = list(filter(os.path.isdir, level))
        level = {Path(os.path.normpath(folder / name)) for folder in folders for name in names}
        level = set(filter(os.path.exists, level)) - found
        found |= level
    exact = set(filter(os.path.isfile, found))
    alike: set[Path] = set()
    for folder in filter(os.path.isdir, found):
        with suppress(OSError):
            alike.update(f for f in folder.iterdir() if f.name.endswith(endings) and f.is_file())

    files, room = {}, LIMIT
    for file in (*sorted(exact), *sorted(alike - exact)):
        with suppress(OSError):
            if file.stat().st_size <= room:
                files[str(file)] = file.read_bytes()
                room -= len(files[str(file)])
    return files


# In the process that fits: rebuilding the modules.

# Imports make many objects and little garbage: collecting it would take a fifth of their time.
_LOADING_THRESHOLD = 200_000
_MAIN_STUB = "_mcstudy_main"
_STUB = f"import {__name__} as _mirror\n_mirror.respawn({{!r}}, {{!r}}, globals())\n"


@dataclass(frozen=True)
class Outline:
    """A module without its values. `source` is run only for a name that was not sent."""

    file: str | None
    package: str | None
    path: list[str] | None
    names: frozenset[str]
    source: bytes | None


class _Mirrored(ModuleType):
    """A module that was made here, which a later study may replace."""


after_loading: list[Callable[[], None]] = []
_modules: dict[str, ModuleType] = {}
_copies: dict[str, str] = {}  # by the driver's path, if this machine lacks the driver's files


def unpack(study_file: IO[bytes], folder: str | None, alone: bool = True) -> dict[str, Scenario]:
    """The scenarios. A process that is not `alone` with them keeps its own modules."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_LOADING_THRESHOLD)
    try:
        outlines, files = pickle.load(study_file)
        _modules.clear()
        _copies.clear()
        after_loading.clear()
        if folder:
            _copy(files, [outline.file for outline in outlines.values()], folder)
        for name in sorted(outlines):  # a package before its modules
            _create(name, outlines[name], alone)
        unpickler = pickle.Unpickler(study_file)
        scenarios: dict[str, Scenario] = unpickler.load()
        while values := unpickler.load():
            for (name, key), value in values.items():
                setattr(_modules[name], key, value)
        for finish in after_loading:
            finish()
    finally:
        gc.set_threshold(*thresholds)
    return scenarios


def _copy(files: dict[str, bytes], sources: list[str | None], folder: str) -> None:
    """Lay the driver's files out under `folder`, unless this machine has them all."""
    paths = [Path(path) for path in (*files, *filter(None, sources))]
    if all(map(os.path.exists, paths)):
        return
    for path in paths:
        copy = Path(folder, "files", *path.parts[1:])
        copy.parent.mkdir(parents=True, exist_ok=True)
        if str(path) in files and not copy.exists():
            copy.write_bytes(files[str(path)])
        pairs = zip((path, *path.parents), (copy, *copy.parents), strict=False)
        _copies.update((str(theirs), str(ours)) for theirs, ours in pairs)


def _create(name: str, outline: Outline, alone: bool) -> None:
    present = sys.modules.get(name)
    module = _modules[name] = present if present and alone else _Mirrored(name)
    if present is None or isinstance(present, _Mirrored):
        sys.modules[name] = module
    vars(module).setdefault("__builtins__", vars(builtins))
    module.__package__ = outline.package
    if outline.file:
        module.__file__ = local_path(outline.file)
    if outline.path is not None:
        module.__path__ = list(outline.path)
    if name != "__main__":
        module.__spec__ = module.__spec__ or ModuleSpec(name, None, origin=outline.file)
        module.__spec__.submodule_search_locations = getattr(module, "__path__", None)
        vars(module)["__getattr__"] = partial(_from_source, name, outline, {})
    parent, _, child = name.rpartition(".")
    if parent in _modules:
        setattr(_modules[parent], child, module)


def _from_source(name: str, outline: Outline, made: dict[str, Any], key: str) -> Any:
    """A global that could not be pickled, such as a connection, as its module makes it."""
    if key in outline.names and outline.source is not None:
        if not made:
            made.update(
                __name__=name, __package__=outline.package, __file__=_modules[name].__file__
            )
            try:
                exec(compile(outline.source, str(outline.file), "exec"), made)
            except BaseException:
                made.clear()
                raise
        if key in made:
            return made[key]
    raise AttributeError(f"module {name!r} has no attribute {key!r}")


class _Unsent:
    """A global that could be neither sent nor made again: an error, if it is ever used."""

    def __init__(self, why: str) -> None:
        self._why = why

    def _fail(self, *arguments: Any, **options: Any) -> Any:
        raise RuntimeError(self._why)

    __getattr__ = __call__ = __bool__ = __iter__ = __getitem__ = __enter__ = __exit__ = _fail


def module(name: str) -> ModuleType:
    return _modules[name]


def made_again(name: str, key: str) -> Any:
    """A global that could not be pickled, from its module's source."""
    try:
        return getattr(_modules[name], key)
    except Exception as error:
        return _Unsent(f"{name}.{key} cannot be pickled, nor made again on a worker ({error!r})")


def local_path(path: str) -> str:
    """Where this machine has a file or folder of the driver's."""
    return _copies.get(os.path.normpath(path), path)


def advice(error: BaseException) -> str:
    """What to add to the message of a fit that missed a file."""
    return f" ({ADVICE})" if _copies and isinstance(error, FileNotFoundError) else ""


def prepare_spawning(study_file: str, folder: str) -> None:
    """Let new Python processes, which inherit `sys.path`, import the mirrored modules."""
    stubs = Path(folder, "modules")
    sys.modules["__main__"].__spec__ = ModuleSpec(
        "__main__", None
    )  # multiprocessing then runs no script
    with suppress(OSError):  # a full disk must not stop the fits that spawn nothing
        for name, mirrored in _modules.items():
            parts = [_MAIN_STUB] if name == "__main__" else name.split(".")
            if hasattr(mirrored, "__path__"):
                parts.append("__init__")
            stub = stubs.joinpath(*parts[:-1], f"{parts[-1]}.py")
            stub.parent.mkdir(parents=True, exist_ok=True)
            stub.write_text(_STUB.format(study_file, folder), encoding="utf-8")
        sys.path.insert(0, str(stubs))
        _redirect_main()


def _redirect_main() -> None:
    """Have multiprocessing run the stub of the main module, if that was mirrored, or nothing."""
    name = _MAIN_STUB if "__main__" in _modules else "__main__"
    sys.modules["__main__"].__spec__ = ModuleSpec(name, None)


def respawn(study_file: str, folder: str, namespace: dict[str, Any]) -> None:
    """A stub's program."""
    if not _modules:
        with Path(study_file).open("rb") as file:
            unpack(file, folder)
        _redirect_main()
    if namespace["__name__"] == "__mp_main__":  # which multiprocessing makes the new __main__
        namespace.update(vars(_modules["__main__"]))
