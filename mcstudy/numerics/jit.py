"""Compilation of kernels with Numba, cached on disk."""

import hashlib
import logging
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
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
    try:
        return cast(Kernel, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable cache folder: compile in each process
        return cast(Kernel, numba.njit(**options)(function))


def compiled(function: Kernel) -> Kernel:
    """Compile with the order of floating-point operations kept."""
    return _compile(function, {"contract"})


def vectorised(function: Kernel) -> Kernel:
    """Compile with sums free to be reordered, so that their loops use SIMD."""
    return _compile(function, {"contract", "reassoc", "nsz"})
