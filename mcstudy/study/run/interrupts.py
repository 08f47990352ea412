"""Ctrl-C and SIGTERM as one exception, which never cuts a write short."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mcstudy.study.errors import WriteError


class Interrupted(KeyboardInterrupt):
    """A run was stopped by the signal `signum`."""

    def __init__(self, signum: int) -> None:
        super().__init__(signum)
        self.signum = signum

    def __str__(self) -> str:
        return signal.Signals(self.signum).name


class Interrupts:
    def __init__(self) -> None:
        self._signum: int | None = None
        self._deferring = False
        self.previous: dict[signal.Signals, Any] = {}  # the handlers that it replaced

    @contextmanager
    def installed(self) -> Iterator[None]:
        previous = self.previous = {}
        try:
            if threading.current_thread() is threading.main_thread():
                for signum in (signal.SIGINT, signal.SIGTERM):
                    # None is a handler set outside Python, which could not be restored.
                    if signal.getsignal(signum) not in (signal.SIG_IGN, None):
                        previous[signum] = signal.signal(signum, self._handle)
            yield
        except WriteError:  # the user must not think that all was saved
            raise
        except Exception:
            self.check()  # a library may turn the interruption into an error of its own
            raise
        finally:
            for signum, handler in previous.items():
                signal.signal(signum, handler)
        self.check()

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Hold back a first signal until the block ends. A second one is not held back."""
        self._deferring = True
        try:
            yield
        finally:
            self._deferring = False
        self.check()

    def check(self) -> None:
        """Raise if a signal has come, even one whose exception was swallowed."""
        if self._signum is not None:
            raise Interrupted(self._signum)

    def _handle(self, signum: int, frame: Any) -> None:
        first, self._signum = self._signum is None, signum
        if not (first and self._deferring):
            self.check()


def _uninstall() -> None:
    """A process that an estimator forks is no driver: its pool ends it with SIGTERM."""
    for signum in (signal.SIGINT, signal.SIGTERM):
        while isinstance(owner := getattr(signal.getsignal(signum), "__self__", None), Interrupts):
            signal.signal(signum, owner.previous.get(signum, signal.SIG_DFL))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_uninstall)
