"""The signals that stop a run as one exception, which never cuts a write short."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mcstudy.study.errors import WriteError

# A closed terminal, and a batch system's warning. They may come twice, with nobody in a hurry.
_NOTICES = [getattr(signal, name) for name in ("SIGHUP", "SIGUSR1") if hasattr(signal, name)]
_SIGNALS = (signal.SIGINT, signal.SIGTERM, *_NOTICES)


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
                for signum in filter(_may_take, _SIGNALS):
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
        if self._signum is not None and signum in _NOTICES:
            return
        first, self._signum = self._signum is None, signum
        if not (first and self._deferring):
            self.check()


def _owner(signum: signal.Signals) -> Interrupts | None:
    owner = getattr(signal.getsignal(signum), "__self__", None)
    return owner if isinstance(owner, Interrupts) else None


def _may_take(signum: signal.Signals) -> bool:
    handler = signal.getsignal(signum)
    if signum in _NOTICES:  # a program may have its own use for them
        return handler is signal.SIG_DFL or _owner(signum) is not None
    return handler not in (signal.SIG_IGN, None)  # None was set outside Python: it would be lost


def _uninstall() -> None:
    """A process that an estimator forks is no driver: its pool ends it with SIGTERM."""
    for signum in _SIGNALS:
        while owner := _owner(signum):
            signal.signal(signum, owner.previous.get(signum, signal.SIG_DFL))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_uninstall)
