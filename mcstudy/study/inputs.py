"""What fits read on their own machine: data files and installed packages.

The user's code travels by value, but these do not, so two machines may differ in them. Where a
study may span machines, each process that fits has a `Watch`, and its results carry digests of what
it has read. The driver compares a worker's with its own, in `Agreement`. A part keeps them in its
store, for `merge` and later runs to compare.

Files are learnt of by Python's audit events, so one that only compiled code or another process
opens is not seen. One that changes while the study runs is a cache or a scratch file, not an input.
"""

from __future__ import annotations

import hashlib
import logging
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

from mcstudy.study.ownership import is_users_path

log = logging.getLogger(__name__)

FILE, PACKAGE = "the file ", "the package "  # how the name of an input begins
_WRITTEN, _CHANGED = "written", "changed"  # for a digest: by the fits, or by something else
_MOST_FILES = 1000
_BLOCK, _BLOCKS = 2**20, 64  # of a larger file, so many blocks are read, evenly spread
_SKEW_SECONDS = 60  # of a file server's clock
_SYSTEM = ("/proc/", "/sys/", "/etc/")
_DERIVED = (".pyc", ".nbi", ".nbc")  # Python's and Numba's caches
_COMPILED = (".so", ".pyd")
_distributions = cache(metadata.packages_distributions)


def digest(name: str) -> str | None:
    """Of an input as this machine has it now. None if it has none."""
    with suppress(OSError, ImportError, ValueError):
        if name.startswith(PACKAGE):
            return _of_package(name.removeprefix(PACKAGE))
        for folder in _homes():
            if (path := folder / name.removeprefix(FILE)).is_file():
                return _of_file(path)
    return None


def portable(name: str) -> str:
    """A name that holds wherever the project lies."""
    path = Path(name.removeprefix(FILE))
    for folder in sorted(_homes(), reverse=True):  # the inner one first
        if path.is_relative_to(folder):
            return FILE + path.relative_to(folder).as_posix()
    return name


def _homes() -> list[Path]:
    script = getattr(sys.modules["__main__"], "__file__", None)
    return [Path.cwd(), *([Path(script).absolute().parent] if script else [])]


def _of_file(path: Path) -> str:
    found = path.stat()
    return _hashed(path, found.st_size, found.st_mtime_ns, found.st_ctime_ns)


@lru_cache(maxsize=4 * _MOST_FILES)
def _hashed(path: Path, size: int, *times: int) -> str:
    total = hashlib.sha256(str(size).encode())
    with path.open("rb") as file:
        for start in range(0, size, max(_BLOCK, (size - _BLOCK) // _BLOCKS)):
            file.seek(start)
            total.update(file.read(_BLOCK))
    return total.hexdigest()[:16]


def _of_package(name: str) -> str | None:
    """Its files, as an edit need not raise its version. But a compiled one's vary by platform."""
    spec = find_spec(name)
    if spec is None or spec.origin is None or spec.name != name:  # Cython gives modules aliases
        return None
    origin = Path(spec.origin)
    files = sorted(origin.parent.rglob("*")) if spec.submodule_search_locations else [origin]
    if any(x.suffix in _COMPILED for x in files):
        for distribution in _distributions().get(name, ()):
            return f"version {metadata.version(distribution)}"
    digests = sorted(_of_file(x) for x in files if x.suffix not in _DERIVED and x.is_file())
    return hashlib.sha256("".join(digests).encode()).hexdigest()[:16]


def _has_changed(name: str, since: float) -> bool:
    with suppress(OSError):
        changed = Path(name.removeprefix(FILE)).stat().st_mtime
        return since <= changed <= time.time() + _SKEW_SECONDS
    return False


# In the process that fits.

_watching: list[Watch] = []


@cache
def _listen() -> None:
    def hook(event: str, arguments: tuple[str | int, str | None, int]) -> None:
        if event == "open" and not isinstance(arguments[0], int):
            for watch in _watching:
                watch.notice(os.fsdecode(arguments[0]), arguments[2])

    sys.addaudithook(hook)  # for good: Python has no way to remove one


class Watch:
    """One for a run, which its scenarios share. Each process gets a copy."""

    def __init__(self, packages: Iterable[str]) -> None:
        self.opened: set[str] = set()  # and not yet reported
        self._names = [PACKAGE + name for name in packages]
        self._packages: dict[str, str] = {}
        self._read: set[str] = set()
        self._written: set[str] = set()
        self._began = 0.0

    def notice(self, path: str, flags: int) -> None:
        name = FILE + path
        if flags & (os.O_WRONLY | os.O_TRUNC | os.O_APPEND | os.O_CREAT):
            if name in self._read or name in self.opened:
                self._written.add(name)
        elif name not in self._read and len(self._read) < _MOST_FILES and _is_data(path):
            self.opened.add(name)

    @contextmanager
    def watching(self, send: Callable[[dict[str, str]], object]) -> Iterator[Callable[[], None]]:
        """For a batch, which gets all that this process has read: it may hold that in memory.

        Yields a function that reports what was `opened`, before a crash could hide it.
        """

        def report(known: Iterable[str] = ()) -> None:
            names = {*known, *self.opened}
            found = {name: x for name in names if (x := self._of(name))}
            self._read.update(found)
            self.opened -= names
            if found:
                send(found)

        if not self._began:
            self._packages = {name: x for name in self._names if (x := digest(name))}
            self._began = time.time()
            _listen()
        send(self._packages)
        report(self._read)
        _watching.append(self)
        try:
            yield report
        finally:
            _watching.remove(self)
        report(self._read)

    def _of(self, name: str) -> str | None:
        if name in self._written or _has_changed(name, self._began):
            if name not in self._read:
                return None
            return _WRITTEN if name in self._written else _CHANGED
        path = name.removeprefix(FILE)
        return digest(name) if Path(path).is_file() and is_users_path(path) else None


def _is_data(path: str) -> bool:
    """Of a file being opened. Not so if a traceback, a library's import or our digest reads it."""
    if path.startswith(_SYSTEM) or path.endswith((".py", *_DERIVED)):
        return False
    for frame, _ in traceback.walk_stack(sys._getframe()):
        if frame.f_code.co_name == "_find_and_load" or frame.f_code is digest.__code__:
            return False
        if frame.f_globals.get("__name__") == "mcstudy.study.run.batch":
            break  # the whole study may run within an import
    return True


# On the driver.


class Agreement:
    """Whether each batch has read what the driver has or, where it has nothing, what others did."""

    def __init__(self, note: Callable[[str, str | None], None]) -> None:
        self._note, self._began = note, time.time()
        self._known: dict[str, tuple[str, str]] = {}  # the digest, and who has that
        self._unsteady: set[str] = set()

    def fault(self, read: Mapping[str, str], worker: str) -> str | None:
        """Why the batch must not be stored."""
        for name, theirs in read.items():
            if theirs == _WRITTEN:
                self._unsteady.add(name)
                self._note(portable(name), None)
            if name in self._unsteady or self._known.get(name, ("",))[0] == theirs:
                continue
            if theirs == _CHANGED or _has_changed(name, self._began):
                log.warning("%s has changed during the run, and fits read it.", name)
                self._unsteady.add(name)
                continue
            if name not in self._known:
                own = digest(name)
                self._known[name] = (own, "the driver") if own else (theirs, worker)
                self._note(portable(name), own or theirs)
            ours, holder = self._known[name]
            if ours != theirs:
                return (
                    f"{name} differs between {worker} ({theirs}) and {holder} ({ours}). No fit "
                    f"that read the former is stored. Make them the same, and run again to resume."
                )
        return None
