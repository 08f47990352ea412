"""Processes that compile, on spare cores, the kernels that this one will probably need next.

They start when a kernel is first missing from the disk cache, and leave their code there. They only
save time: this process never waits for them, compiles what it does not find, and ends them when it
exits. MCSTUDY_HELPERS=0 turns them off. What they compile is for the layers above to `plan`.
"""

import atexit
import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

# Calls that compile kernels, and share enough of them to belong in one process. They are pickled.
Task = Sequence[Callable[[], object]]

# Not multiprocessing, which would run the user's script again.
_PROGRAM = (
    "import pickle, sys; sys.path[:] = sys.argv[2:]\n"
    "for call in pickle.loads(bytes.fromhex(sys.argv[1])): call()"
)
_planned: list[Task] = []
_running: list[subprocess.Popen[bytes]] = []


def _spare_cores() -> int:
    is_worker = (  # one of many, which already fill the cores
        multiprocessing.parent_process() is not None
        or threading.current_thread() is not threading.main_thread()
        or "PYTEST_XDIST_WORKER" in os.environ
    )
    # In a frozen or embedding program, the executable is that program.
    has_python = Path(sys.executable or "").name.lower().startswith("python")
    if is_worker or not has_python or os.environ.get("MCSTUDY_HELPERS") == "0":
        return 0
    return (len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1) - 1


def plan(tasks: Iterable[Task]) -> None:
    """Set what helpers will do if a kernel is missing, in the order in which it is needed."""
    _planned[:] = tasks


def start(cache_folder: str) -> None:
    """Share the planned tasks among the spare cores, once."""
    if not _planned:
        return
    tasks, count = _planned.copy(), _spare_cores()
    stop()
    environment = os.environ | {"MCSTUDY_HELPERS": "0", "NUMBA_CACHE_DIR": cache_folder}
    environment |= {f"{name}_NUM_THREADS": "1" for name in ("OMP", "MKL", "OPENBLAS")}
    for first in range(min(count, len(tasks))):
        calls = [call for task in tasks[first::count] for call in task]
        command = [sys.executable, "-c", _PROGRAM, pickle.dumps(calls).hex()]
        with suppress(OSError):
            helper = subprocess.Popen(
                [*command, *map(str, sys.path)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,  # a fault shows when this process compiles the kernel
                env=environment,
            )
            _running.append(helper)


@atexit.register
def stop() -> None:
    """End the helpers, and start no more."""
    _planned.clear()
    while _running:
        with _running.pop() as helper:  # which waits for it
            helper.kill()


@contextmanager
def planning(tasks: Iterable[Task]) -> Iterator[None]:
    """Within this, helpers do these tasks. None outlives it."""
    plan(tasks)
    try:
        yield
    finally:
        stop()
