"""A fit that fails for want of files, threads or memory, which earlier fits may have leaked.

Such a failure says nothing of the fit, so a `Gauge` raises `Spent` before it is stored. A sandbox
then tries the fit in a new process, where the failure stands if it comes again. That process also
measures what each step leaves behind, to name the leak. That is too slow to do always.
"""

from __future__ import annotations

import gc
import os
import re
from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from mcstudy.study.errors import StudyError

_NO_MEMORY = re.compile("(?i)MemoryError|bad_alloc|out of memory|allocate memory|to map segment")
_NO_OTHER = re.compile("(?i)too many open files|can't start new thread|temporarily unavailable")
_KINDS = ("open files", "threads", "memory")
_LEAK = np.array([16, 16, 64])  # memory in MB; less may be a pool or a cache
_SHARE_OF_MEMORY = 0.1  # imports take less, and are no leak
_MEASURED_STEPS = 5000  # they cost about as much as the new process did
_LEAKING_STEPS = 3
_SPARE_FILES = 8


class Spent(StudyError):
    """This process must fit no more. A run that cannot replace it stops."""


@contextmanager
def spare_files() -> Iterator[None]:
    """Keep a few files open, so that as many can be opened afterwards."""
    with ExitStack() as stack:
        for _ in range(_SPARE_FILES):
            stack.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        yield


def is_shortage(message: str) -> bool:
    """Whether a failure with this message may be the process's fault."""
    try:
        with spare_files():  # many libraries say only that they cannot open something
            return bool(_NO_MEMORY.search(message) or _NO_OTHER.search(message))
    except OSError:
        return True


def _held() -> np.ndarray:
    """Of each of `_KINDS`. NaN if the process has not even the means to tell."""
    try:
        import psutil

        process = psutil.Process()
        files = process.num_fds() if psutil.POSIX else process.num_handles()
        return np.array([files, process.num_threads(), process.memory_info().vms / 1e6])
    except (OSError, MemoryError):
        return np.full(len(_KINDS), np.nan)


def _has_leaked(before: np.ndarray, message: str) -> bool:
    """Whether the process has grown by much of what the message says that it lacks."""
    growth = _held() - before
    if np.isnan(growth).any() or (any(growth[:2] >= _LEAK[:2]) and not _NO_MEMORY.search(message)):
        return True
    import psutil

    limits = [psutil.virtual_memory().total]
    if psutil.LINUX:
        limits += [psutil.Process().rlimit(x)[0] for x in (psutil.RLIMIT_AS, psutil.RLIMIT_DATA)]
    return bool(growth[2] * 1e6 > _SHARE_OF_MEMORY * min(x for x in limits if x > 0))


class Gauge:
    """Of what one process holds. A `successor` has replaced another."""

    def __init__(self, replaceable: bool = False, successor: bool = False) -> None:
        self._replaceable = replaceable
        self._needy: set[str] = set()  # those who ran short even in a new process
        self._before = np.zeros(len(_KINDS)) if replaceable else _held()
        self.steps_to_measure = _MEASURED_STEPS if successor else 0
        # By who took them: what its steps have left, and how many of them left something.
        self._left: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((2, len(_KINDS))))
        self._seen: set[Hashable] = set()
        self._last: tuple[str, np.ndarray] | None = None
        self.is_new = True  # until a fit is stored

    def check(self, who: str, message: str) -> None:
        """Raise unless this failure is the fit's own."""
        if not is_shortage(message):
            return
        if self._replaceable and self.is_new:
            self._needy.add(who)
            self._before = _held()
        elif self._replaceable and who not in self._needy:
            raise Spent(message)
        elif _has_leaked(self._before, message):
            raise Spent(
                f"the fits have leaked open files, threads or memory, until {who} failed "
                f"({message}). That failure is not stored, as the leak may be another's. Run "
                "again to resume in a new process. On Linux and macOS, cluster=local replaces "
                "the process by itself, and names the leak."
            )

    def measure(self, who: str = "", cell: Hashable = None) -> str:
        """Between two steps; `who` takes the next. Returns a warning if it finds the leak."""
        gc.collect(1)
        self.steps_to_measure -= 1
        now, last = _held(), self._last
        # A first step imports and caches.
        self._last = (who, now) if who and (who, cell) in self._seen else None
        self._seen.add((who, cell))
        if not last:
            return ""
        left, growth = self._left[last[0]], now - last[1]
        if growth[1] > 0:  # the memory is a thread's stack
            growth[2] = 0
        left += [growth, growth > 0]
        # The process must have grown too, as what one step takes the next may free.
        total = sum(x[0] for x in self._left.values())
        leaked = (np.minimum(left[0], total) >= _LEAK) & (left[1] >= _LEAKING_STEPS)
        if not leaked.any():
            return ""
        self.steps_to_measure = 0
        return (
            f"{last[0]} leaks {_KINDS[leaked.argmax()]}. A process that runs short is replaced, "
            "and the fit that failed in it is tried again."
        )
