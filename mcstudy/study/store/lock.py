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
import socket
import sys
import time
import uuid
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil  # type: ignore[import-untyped, unused-ignore]
from filelock import FileLock, Timeout

from mcstudy.study.errors import StudyError
from mcstudy.study.store.arrays import remove_file
from mcstudy.study.store.folder import HELD, LOCK, committed

# Who holds a store's lock, and whether that process is certainly gone.

_DISKS = {"apfs", "btrfs", "ext2", "ext3", "ext4", "f2fs", "hfs", "overlay", "tmpfs", "xfs", "zfs"}


@dataclass(frozen=True)
class Holder:
    host: str
    pid: int
    since: float
    folder: str
    birth: str | None  # tells the process from a later one with its pid
    boot: str  # the running kernel; empty where the system does not say
    pids: str  # the namespace in which the pid counts
    flock: bool
    reach: str | None  # the kind of file system, if its flock excludes all who mount it so

    @classmethod
    def this_process(cls, folder: Path, flock: bool) -> Holder:
        boot = pids = ""
        with suppress(OSError):
            boot = Path("/proc/sys/kernel/random/boot_id").read_text("ascii").strip()
            pids = str(Path("/proc/self/ns/pid").readlink())
        folder, pid = folder.resolve(), os.getpid()
        reach = _reach(folder) if flock else None
        host, now = socket.gethostname(), time.time()
        return cls(host, pid, now, str(folder), _birth(pid), boot, pids, flock, reach)

    def __str__(self) -> str:
        since = time.strftime("%Y-%m-%d %H:%M:%S %Z", time.localtime(self.since))
        return f"pid {self.pid} on {self.host}, since {since}"

    def has_left(self, me: Holder) -> bool:
        """Whether this holder certainly does not write to the folder that `me` is locking."""
        if (self.host, self.boot, self.pids) == (me.host, me.boot, me.pids):
            with suppress(OSError, psutil.Error):  # another user's process may be hidden
                if _birth(self.pid) != self.birth:
                    return True
            if self.folder == me.folder:
                return False
        if self.host == me.host and self.boot != me.boot and self.since < psutil.boot_time():
            return True
        # If its flock would have kept us from ours, it is dead, or this folder is a copy.
        same_kernel = bool(me.boot) and self.boot == me.boot
        same_reach = me.reach is not None and self.reach == me.reach
        return self.flock and me.flock and (same_kernel or same_reach)


def _birth(pid: int) -> str | None:
    """When a process started, or None if it has ended."""
    try:
        if os.name == "posix":
            os.kill(pid, 0)
        if psutil.LINUX:  # in ticks since boot: psutil's time moves when the clock is set
            state, *fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
            return None if state == b"Z" else fields[18].decode()
        return str(psutil.Process(pid).create_time())
    except (ProcessLookupError, psutil.NoSuchProcess):
        return None


def _reach(folder: Path) -> str | None:
    """A flock that succeeds may bind one node only, so only known mounts are trusted."""
    mounts = [m for m in psutil.disk_partitions(all=True) if folder.is_relative_to(m.mountpoint)]
    if not mounts:
        return None
    mount = max(reversed(mounts), key=lambda m: len(m.mountpoint))  # the last covers the others
    options = set(mount.opts.split(","))
    if mount.fstype in _DISKS:
        return "disk"
    if mount.fstype in ("nfs", "nfs4") and "local_lock=none" in options:
        return None if "nolock" in options else "nfs"
    return "lustre" if mount.fstype == "lustre" and "flock" in options else None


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
        with (draft / name).open("w", encoding="ascii") as file:
            me = Holder.this_process(path, _has_flock(file.fileno()))
            json.dump(asdict(me), file)
            file.flush()
            os.fsync(file.fileno())  # a power cut must leave a record that can be judged
        if me.flock:
            _take_flock(path, stack)
        stack.callback(_remove, path / HELD / name)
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
            remove_file(record)
        with suppress(OSError):
            (path / HELD).rmdir()  # only if it is empty
        try:
            draft.rename(path / HELD)
        except OSError:
            # NFS may report a failure for a rename that it carried out.
            if (path / HELD / draft.name).exists():
                return
            if not tries_left:
                raise
        else:
            return


def _records(path: Path) -> dict[Path, Holder | None]:
    records: dict[Path, Holder | None] = {}
    with suppress(FileNotFoundError):
        for record in (path / HELD).iterdir():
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
        return Path(holder.folder, HELD, record.name).stat().st_ino != record.stat().st_ino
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
        remove_file(record)
        record.parent.rmdir()
