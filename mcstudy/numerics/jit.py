"""Compilation of kernels with Numba, cached on disk.

A kernel is a function under `@compiled`, `@vectorised` or `@separate`. It is compiled at its first
call, and again after an edit of its module or of any module of the package that this imports, at
any depth.
Set NUMBA_DISABLE_JIT=1 to step through kernels as plain Python.

Three things here rest on Numba's inner classes: the shorter `linking`, a cache that forgives a bad
disk, and the notice of a compilation. The results need none of them. If Numba has moved what the
first two need, a kernel is a plain `numba.njit`; if what the third needs, it compiles in silence.
"""

import hashlib
import logging
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from io import FileIO
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from mcstudy.numerics import helpers

# `linking` extends Numba's inner classes, and a change in them could give wrong code without any
# error. Raise this only when the whole suite passes with the newer Numba.
_NEWEST_TESTED = (0, 68)
linking: Any = None
if numba.version_info.short <= _NEWEST_TESTED:
    with suppress(ImportError, AttributeError):  # an older Numba has its inner classes elsewhere
        from mcstudy.numerics import linking

try:
    from numba.core.caching import FunctionCache
except ImportError:
    FunctionCache = object  # type: ignore[assignment, misc]

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]
EPSILON = sys.float_info.epsilon
# For a literal argument, Numba would compile a variant of the callee.
ZERO: Any = np.int64(0)
Kernel = TypeVar("Kernel", bound=Callable[..., Any])

log = logging.getLogger(__name__)

_UNCACHED = (
    "The work goes on, but each process compiles anew: "
    "free some space, or set NUMBA_CACHE_DIR to another folder."
)
_faults: list[str] = []


def _warn(fault: str) -> None:
    if not _faults:
        log.warning("the cache of compiled kernels %s", fault)
    _faults.append(fault)
    helpers.stop()


class _ForgivingCache(FunctionCache):
    """A full disk or a damaged file costs a compilation, not the work."""

    @classmethod
    def attach(cls, kernel: Any) -> bool:
        """Do what cache=True does with Numba's own class. False if Numba has changed too much."""
        try:
            made = cls(kernel.py_func)
            attrgetter("_cache_file._index_path", "_impl.filename_base", "cache_path")(made)
        except (AttributeError, TypeError):
            return False
        if not hasattr(kernel, "_cache"):
            return False
        kernel._cache = made
        return True

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception as error:  # unpickling a cut file can raise anything
            _warn(f"in {self.cache_path} has a damaged file ({error}). It is compiled again.")
            with suppress(OSError):
                self.flush()  # Numba reads the index before it saves
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            # Numba only numbers a kernel's variants, so two processes could mix theirs up.
            variant = repr((sig, data.codegen.magic_tuple(), numba.__version__))
            stem = f"{self._impl.filename_base}.{hashlib.sha256(variant.encode()).hexdigest()[:8]}"
            self._cache_file._data_name_pattern = stem + ".{number:d}.nbc"
            super().save_overload(sig, data)
        except Exception as error:
            _warn(f"in {self.cache_path} cannot be written ({error}). {_UNCACHED}")
            # The index is written first, and may now point to an older kernel's data.
            with suppress(OSError):
                Path(self._cache_file._index_path).unlink()


def _on_miss(kernel: Any) -> None:
    if (getattr(kernel.py_func, "__module__", None) or "").startswith("mcstudy."):
        _explain_wait()
        # Only our cache keeps apart what several processes write at once.
        if not _faults and isinstance(getattr(kernel, "_cache", None), _ForgivingCache):
            helpers.start(numba.config.CACHE_DIR)  # type: ignore[attr-defined]


@cache
def _explain_wait() -> None:
    log.info("compiling kernels, once: this takes some seconds")
    if linking is None:
        log.warning(
            "compiling takes about twice as long with Numba %s, as mcstudy's shorter way is made "
            "for versions up to %d.%d. Later runs use the cache, and are as fast as ever.",
            numba.__version__,
            *_NEWEST_TESTED,
        )


with suppress(ImportError, AttributeError):
    from numba.core import event

    class _Miss(event.Listener):
        """Hears of each kernel that is not in the cache."""

        def on_start(self, started: Any) -> None:
            if kernel := started.data.get("dispatcher"):
                _on_miss(kernel)

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", _Miss())


# Parsing the sources instead, or using pathlib here, would slow every start.
_IMPORT = re.compile(r"\n *(?:from (\S+) )?import (\([^)]*\)|.*)")


@cache
def _source(root: str, module_name: str) -> tuple[bytes, list[str]]:
    """A module's source, if it is one, and the names that it imports from its top package."""
    stem = f"{root}/{module_name.replace('.', '/')}"
    for ending, package in ((".py", module_name.rpartition(".")[0]), ("/__init__.py", module_name)):
        with suppress(OSError), FileIO(stem + ending) as file:
            source, imported = file.readall(), []
            for origin, names in _IMPORT.findall("\n" + source.decode(errors="replace")):
                prefix = resolve_name(origin, package) + "." if origin else ""
                imported += [prefix[:-1], *(prefix + name for name in re.findall(r"[\w.]+", names))]
            top = module_name.partition(".")[0]
            return source, [name for name in imported if name.partition(".")[0] == top]
    return b"", []


@cache
def _fingerprint(module_name: str) -> str:
    """A digest of a module's source and of all that it imports from its package, at any depth.

    Compiled code holds copies of the kernels, constants and named tuples that it uses.
    """
    file = Path(str(sys.modules[module_name].__file__))
    module_path = file.parent if file.name == "__init__.py" else file
    root = str(module_path.parents[module_name.count(".")])
    names, seen, digest = [module_name], set(), hashlib.sha256()
    for name in names:  # grows as imports are found
        if name not in seen:
            seen.add(name)
            source, imported = _source(root, name)
            digest.update(source)
            names += imported
    return digest.hexdigest()[:8]


def _compile(function: Kernel, fastmath: set[str], is_separate: bool = False) -> Kernel:
    # Numba's cache misses changes in other files; it names entries by qualname.
    function.__qualname__ += "_" + _fingerprint(function.__module__)
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": fastmath, "nogil": True}
    if linking is None:
        kernel = numba.njit(**options)(function)
    else:
        kernel = linking.kernel(function, options, is_separate)
    try:
        if not _ForgivingCache.attach(kernel):
            kernel = numba.njit(cache=True, **options)(function)
    except (RuntimeError, OSError):
        _warn(f"has no folder that can be written. {_UNCACHED}")
    return cast(Kernel, kernel)


def compiled(function: Kernel) -> Kernel:
    """Compile with the order of floating-point operations kept; a·b + c may be fused."""
    return _compile(function, {"contract"})


def vectorised(function: Kernel) -> Kernel:
    """Compile with sums free to be reordered, so that their loops use SIMD.

    Keep complex products and quotients out of it. Numba compiles each once for all kernels, with
    the freedom of the first, so that last bits would depend on the order of compilation.
    """
    return _compile(function, {"contract", "reassoc", "nsz"})


def separate(function: Kernel) -> Kernel:
    """As `compiled`, for a large kernel whose callers should share it, not each copy it."""
    return _compile(function, {"contract"}, is_separate=True)
