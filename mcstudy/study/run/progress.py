"""Progress on standard error: a bar on a terminal, plain lines in a log."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

_LINE_SECONDS = 10.0

Report = Callable[[int, int], None]  # (fits done, fits failed)


@contextmanager
def progress(total: int, show: bool) -> Iterator[Report]:
    """A function to call with the counts so far."""
    if not show:
        yield lambda done, failed: None
    elif sys.stderr.isatty():
        yield from _bar(total)
    else:
        yield _Lines(total)


class _Lines:
    def __init__(self, total: int) -> None:
        self._total = total
        self._began = self._printed = time.monotonic()

    def __call__(self, done: int, failed: int) -> None:
        now = time.monotonic()
        if done == self._total or now - self._printed >= _LINE_SECONDS:
            self._printed = now
            print(_line(done, failed, self._total, now - self._began), file=sys.stderr, flush=True)


def _bar(total: int) -> Iterator[Report]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    began = time.monotonic()
    columns = BarColumn(bar_width=None), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns, console=Console(stderr=True), refresh_per_second=2, redirect_stdout=False
    ) as bar:
        task = bar.add_task(_line(0, 0, total, 0), total=total)

        def report(done: int, failed: int) -> None:
            text = _line(done, failed, total, time.monotonic() - began)
            bar.update(task, completed=done, description=text)

        yield report


def _line(done: int, failed: int, total: int, elapsed: float) -> str:
    text = f"{done:,}/{total:,} fits, {failed:,} failed, {timedelta(seconds=round(elapsed))} gone"
    if 0 < done < total:
        text += f", {timedelta(seconds=round(elapsed * (total - done) / done))} left"
    return text
