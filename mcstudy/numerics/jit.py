"""Compilation of kernels with Numba, cached on disk."""

import hashlib
import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache
from numba.extending import is_jitted
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]
# For a literal argument, Numba would compile a variant of the callee.
ZERO: Any = np.int64(0)
Kernel = TypeVar("Kernel", bound=Callable[..., Any])


class _Notice(event.Listener):
    """Explains the wait, once, when a kernel is not in the cache."""

    told = False

    def on_start(self, started: event.Event) -> None:
        module = getattr(started.data["dispatcher"].py_func, "__module__", None) or ""
        if not self.told and module.startswith("mcstudy."):
            self.told = True
            logging.getLogger(__name__).info("compiling kernels, once: this takes up to a minute")

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())


_UNCACHED = (
    "The work goes on, but each process compiles anew: "
    "free some space, or set NUMBA_CACHE_DIR to another folder."
)
_faults: list[str] = []


def _warn(fault: str) -> None:
    if not _faults:
        logging.getLogger(__name__).warning("the cache of compiled kernels %s", fault)
    _faults.append(fault)


class _ForgivingCache(FunctionCache):
    """A full disk or a damaged file costs a compilation, not the work."""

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
            super().save_overload(sig, data)
        except Exception as error:
            _warn(f"in {self.cache_path} cannot be written ({error}). {_UNCACHED}")
            # The index is written first, and may now point to an older kernel's data.
            with suppress(OSError):
                Path(self._cache_file._index_path).unlink()


@cache
def _fingerprint(module_name: str) -> str:
    """A digest of a module's source and of every module whose kernels it imports."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    callees = {value.py_func.__module__ for value in vars(module).values() if is_jitted(value)}
    for name in sorted(callees - {module_name}):
        digest.update(_fingerprint(name).encode())
    return digest.hexdigest()[:8]


def _compile(function: Kernel, fastmath: set[str]) -> Kernel:
    # Numba's cache misses changes to callees in other files; it names entries by qualname.
    function.__qualname__ += "_" + _fingerprint(function.__module__)
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": fastmath, "nogil": True}
    kernel: Any = numba.njit(**options)(function)
    if kernel is not function:  # it is under NUMBA_DISABLE_JIT
        try:
            kernel._cache = _ForgivingCache(function)  # as cache=True does with Numba's own class
        except (RuntimeError, OSError):
            _warn(f"has no folder that can be written. {_UNCACHED}")
    return cast(Kernel, kernel)


def compiled(function: Kernel) -> Kernel:
    """Compile with the order of floating-point operations kept."""
    return _compile(function, {"contract"})


def vectorised(function: Kernel) -> Kernel:
    """Compile with sums free to be reordered, so that their loops use SIMD."""
    return _compile(function, {"contract", "reassoc", "nsz"})
