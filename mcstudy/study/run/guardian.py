"""The parent of a process that fits, which sees that nothing outlives it or its supervisor.

An estimator may start processes of its own, and a supervisor that is killed cannot clean up. So
the program that `sandbox.py` starts forks at once. The fork fits. The parent waits until that ends
or the supervisor goes, ends every descendant, removes the temporary folder, and exits as the fork
did, so that the supervisor sees the true exit code or signal.
"""

from __future__ import annotations

import ctypes
import os
import resource
import select
import shutil
import signal
import sys
import tempfile
import threading
import time
from contextlib import suppress

_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36
_GRACE_SECONDS = 2.0


def main() -> None:
    """Arguments: the supervisor's process id, then the files of `sandbox.serve`."""
    supervisor, *files = map(int, sys.argv[1:5])
    try:
        folder = tempfile.mkdtemp(prefix="mcstudy-")
    except OSError:  # most studies need none
        folder = None
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)  # orphans come to us, whatever their session
    fitter = os.fork()
    if not fitter:
        os.setpgid(0, 0)
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        from mcstudy.study.run.sandbox import serve

        serve(files, folder)
        os._exit(0)  # without waiting for an estimator's threads

    for signum in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGUSR1):
        signal.signal(signum, lambda signum, _: _send(fitter, signum))
    for file in files:
        os.close(file)
    threading.Thread(target=_follow, args=(supervisor, fitter), daemon=True).start()
    while (ended := os.wait())[0] != fitter:
        pass
    # Resource trackers ignore SIGTERM, and free semaphores and shared memory once they are alone.
    for signum in (signal.SIGTERM, signal.SIGKILL):
        _end_descendants(fitter, signum)
    if folder:
        shutil.rmtree(folder, ignore_errors=True)
    _exit_as(os.waitstatus_to_exitcode(ended[1]))


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, int(value), 0, 0, 0)


def _send(pid: int, signum: int) -> bool:
    try:
        os.kill(pid, signum)
    except (ProcessLookupError, PermissionError):
        return False
    return True


def _follow(supervisor: int, fitter: int) -> None:
    """The supervisor writes to our input or closes it; but a fork of it may hold that open."""
    while os.getppid() == supervisor and not select.select([0], [], [], 1.0)[0]:
        pass
    _send(fitter, signal.SIGKILL)


def _end_descendants(group: int, signum: int) -> None:
    deadline = time.monotonic() + _GRACE_SECONDS
    while time.monotonic() < deadline:
        alive = _send(-group, signum)
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
            import psutil

            alive = True
            for process in psutil.Process().children(recursive=True):
                _send(process.pid, signum)
        if not alive:
            return
        time.sleep(0.01)


def _exit_as(code: int) -> None:
    if code < 0:
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with suppress(OSError):  # SIGKILL has no handler to reset
            signal.signal(-code, signal.SIG_DFL)
        os.kill(os.getpid(), -code)
    os._exit(code)
