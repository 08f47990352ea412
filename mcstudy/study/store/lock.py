"""The lock that gives a store one writer.

flock is missing on some file systems, and binds only one node on others. So a writer also renames
a folder with its record into place, which fails while another record is there. Each record has a
name of its own: two processes that clear a dead one cannot remove each other's.
"""

from __future__ import annotations

import errno
import json
import os
import shlex
import shutil
import sys
import uuid
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

from filelock import FileLock, Timeout

from mcstudy.study.errors import StudyError
from mcstudy.study.store.folder import LOCK, committed
from mcstudy.study.store.holder import Holder

_HELD = f"{LOCK}.holder"
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)
_TRIES = 5


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Be the one writer. A dead writer's lock is cleared where its death is certain."""
    with ExitStack() as stack:
        try:
            committed(path)  # not even a lock file goes into somebody else's folder
            path.mkdir(parents=True, exist_ok=True)
            _acquire(path.absolute(), stack)
        except OSError as error:
            raise StudyError(f"cannot write to {path}: {error.strerror or error}.") from error
        yield


def _acquire(path: Path, stack: ExitStack) -> None:
    name = f"{LOCK}.{uuid.uuid4().hex}"
    draft = path / name
    draft.mkdir()
    try:
        with (draft / name).open("w") as file:
            me = Holder.this_process(path, _has_flock(file.fileno()))
            json.dump(asdict(me), file)
            file.flush()
            os.fsync(file.fileno())  # a power cut must leave a record that can be judged
        if me.flock:
            _take_flock(path, stack)
        stack.callback(_remove, path / _HELD / name)
        _claim(path, draft, me)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    if not me.flock:
        _take_marker(path, stack)


def _has_flock(descriptor: int) -> bool:
    if sys.platform == "win32":  # filelock has its equivalent
        return True
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        return False
    return True


def _take_flock(path: Path, stack: ExitStack) -> None:
    try:
        stack.enter_context(FileLock(path / LOCK, timeout=0))
    except Timeout:
        who = "".join(f" ({holder})" for holder in _records(path).values() if holder)
        raise StudyError(
            f"another process{who} is writing to {path}. Wait for it, or choose another output."
        ) from None


def _take_marker(path: Path, stack: ExitStack) -> None:
    """Without flock, earlier releases know only filelock's stand-in: a file with pid and host."""
    if (path / LOCK).exists() and not _marker(path):
        return  # left by a flock elsewhere, and never held here
    try:
        with warnings.catch_warnings(action="ignore"):  # that it falls back
            stack.enter_context(FileLock(path / LOCK, timeout=0))
    except Timeout:
        raise _refusal(path, "pid " + " on ".join(_marker(path)[:2]), [path / LOCK]) from None
    except (NotImplementedError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_FLOCK:
            raise


def _marker(path: Path) -> list[str]:
    try:
        return (path / LOCK).read_text(errors="replace").split()
    except FileNotFoundError:
        return []


def _claim(path: Path, draft: Path, me: Holder) -> None:
    for tries_left in reversed(range(_TRIES)):
        for record, holder in _records(path).items():
            if holder is None or not (holder.has_left(me) or _is_copy(record, holder)):
                files = [record, path / LOCK] if _marker(path) else [record]
                raise _refusal(path, str(holder or "its record cannot be read"), files)
            record.unlink(missing_ok=True)
        with suppress(OSError):
            (path / _HELD).rmdir()  # only if it is empty
        try:
            draft.rename(path / _HELD)
        except OSError:
            # NFS may report a failure for a rename that it carried out.
            if (path / _HELD / draft.name).exists():
                return
            if not tries_left:
                raise
        else:
            return


def _records(path: Path) -> dict[Path, Holder | None]:
    records: dict[Path, Holder | None] = {}
    with suppress(FileNotFoundError):
        for record in (path / _HELD).iterdir():
            try:
                records[record] = Holder(**json.loads(record.read_bytes()))
            except FileNotFoundError:
                continue
            except (OSError, ValueError, TypeError):
                records[record] = None
    return records


def _is_copy(record: Path, holder: Holder) -> bool:
    """Whether the record also lies, as another file, in the folder that it was written for."""
    try:
        return Path(holder.folder, _HELD, record.name).stat().st_ino != record.stat().st_ino
    except OSError:
        return False


def _refusal(path: Path, who: str, files: list[Path]) -> StudyError:
    return StudyError(
        f"another process ({who}) has locked {path}, and may still be writing to it. "
        "Wait for it, or choose another output. If that run has ended, or this folder is a copy "
        f"made while it ran, clear the lock with:\n  {shlex.join(['rm', '-f', *map(str, files)])}"
    )


def _remove(record: Path) -> None:
    with suppress(OSError):
        record.unlink()
        record.parent.rmdir()
