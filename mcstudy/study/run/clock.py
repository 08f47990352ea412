"""The CPU time that a fit is charged."""

from __future__ import annotations

import multiprocessing
import os
import time
from collections.abc import Callable
from contextlib import suppress

# The seconds so far of the fit's own threads, and of child processes.
Clock = Callable[[], tuple[float, float]]


def shared_process() -> tuple[float, float]:
    """Where other threads, and the children that live on, are somebody else's."""
    return time.thread_time(), _ended_children()


def own_process() -> tuple[float, float]:
    """Where nothing but fits runs: every thread, and the pools that are kept between fits."""
    living = 0.0
    for child in multiprocessing.active_children():  # first, as it reaps those that have ended
        import psutil

        with suppress(psutil.Error):
            living += sum(psutil.Process(child.pid).cpu_times()[:4])
    return time.process_time(), living + _ended_children()


def since(clock: Clock, start: tuple[float, float]) -> float:
    own, children = clock()
    # The time of a fork server's child leaves the sum when it ends.
    return own - start[0] + max(children - start[1], 0.0)


def _ended_children() -> float:
    times = os.times()
    return times.children_user + times.children_system
