"""Who holds a store's lock, and whether that process is certainly gone."""

from __future__ import annotations

import os
import socket
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil  # type: ignore[import-untyped, unused-ignore]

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
            boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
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
