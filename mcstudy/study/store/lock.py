"""The lock that gives a store one writer."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from mcstudy.study.errors import StudyError
from mcstudy.study.store.folder import LOCK, committed


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Be the one writer. The operating system frees the lock of a writer that dies."""
    lock = FileLock(path / LOCK)
    try:
        committed(path)  # not even a lock file goes into somebody else's folder
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise StudyError(
            f"another process is writing to {path}. Wait for it, or choose another output."
        ) from None
    except OSError as error:
        raise StudyError(f"cannot write to {path}: {error.strerror or error}.") from error
    try:
        yield
    finally:
        lock.release()
