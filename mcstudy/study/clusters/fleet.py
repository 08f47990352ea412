"""Keep a number of worker jobs in the queue.

dask-jobqueue's own clusters replace a job only when they scale adaptively, never notice one that
dies before its workers connect, and only log a refused submission.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from itertools import count

from mcstudy.study.clusters.systems import System
from mcstudy.study.errors import StudyError

log = logging.getLogger(__name__)

_TRIES = 3  # jobs in a row that may come to nothing before we stop replacing them


class Fleet:
    """`script(name)` is a job whose workers' names are `name`, or start with `name-`."""

    def __init__(self, system: System, size: int, script: Callable[[str], str], hint: str) -> None:
        self._system, self._size, self._script, self._hint = system, size, script, hint
        self._names = (f"job{index}" for index in count())
        self._jobs: dict[str, str] = {}  # id -> name
        self._joined: set[str] = set()
        self._failures = 0

    def start(self) -> None:
        for _ in range(self._size):
            self._add()
        log.info("queued %s worker jobs: %s", self._system.name, ", ".join(self._jobs))

    def joined(self, worker: str) -> None:
        self._joined.add(worker.partition("-")[0])

    def tend(self) -> None:
        """Replace the jobs that have ended. Raises StudyError once that is hopeless."""
        try:
            active = self._system.active(self._jobs) if self._jobs else set()
        except StudyError as error:  # controllers have outages, which workers outlive
            log.warning("%s; asking again later", error)
            return
        for job in [job for job in self._jobs if job not in active]:
            worked = self._jobs.pop(job) in self._joined
            self._failures = 0 if worked else self._failures + 1
            log.info("job %s ended%s", job, "" if worked else " before a worker connected")
        while len(self._jobs) < self._size and self._failures < _TRIES:
            try:
                log.info("queued job %s as a replacement", self._add())
            except StudyError as error:
                log.warning("%s", error)
                self._failures += 1
                break
        if not self._jobs and self._failures >= _TRIES:
            raise StudyError(
                f"{self._failures} {self._system.name} jobs in a row gave no worker. {self._hint}"
            )

    def cancel(self) -> None:
        try:
            self._system.cancel(self._jobs)
        except StudyError as error:
            log.warning("%s", error)

    def _add(self) -> str:
        name = next(self._names)
        job = self._system.enqueue(self._script(name))
        self._jobs[job] = name
        return job
