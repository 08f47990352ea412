"""Finding damage, without reading the cells that nothing has touched since they were checked.

A cell's seal is a digest of its files' sizes and times, its true values and its measures. While
the seal holds, the cell is intact and its stored measures are current.
"""

from __future__ import annotations

import hashlib
import json
import os
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil

from mcstudy._errors import Failed
from mcstudy.analysis.measures import REVISION
from mcstudy.study.errors import some
from mcstudy.study.store import folder, layout
from mcstudy.study.store.arrays import replace_file
from mcstudy.study.store.blocks import read_blocks
from mcstudy.study.store.cautions import sentence
from mcstudy.study.store.contents import Cell, Contents

_SEALS = Path("status", ".seals")
# A file younger than this may be only in memory, so its seal must not outlive a power cut.
_UNSYNCED_SECONDS = 120


@dataclass
class Audit:
    lost_files: list[str] = field(default_factory=list)
    lost_fits: dict[Cell, int] = field(default_factory=dict)
    broken: list[tuple[Cell, int]] = field(default_factory=list)  # blocks, by first replication

    def findings(self, contents: Contents) -> str:
        """What is damaged, in words; empty if nothing is."""
        parts = []
        if files := self.lost_files:
            count = "1 file is" if len(files) == 1 else f"{len(files):,} files are"
            parts.append(f"{count} missing, unreadable or altered ({some(files)})")
        if fits := sum(self.lost_fits.values()):
            where = some([contents.name(cell) for cell in self.lost_fits], "; ")
            parts.append(f"{'1 fit is' if fits == 1 else f'{fits:,} fits are'} lost ({where})")
        return ", and ".join(parts)


def audit(contents: Contents, trust_seals: bool = True) -> Audit:
    """Read every cell whose seal does not hold, or all. Nothing is written."""
    found = Audit(lost_files=list(contents.lost_files))
    for cell in unsealed(contents) if trust_seals else contents.cells():
        done = np.zeros(contents.sizes["estimator"], int)
        damaged = done.copy()
        for block in read_blocks(contents, cell):
            done += np.count_nonzero(block.values["status"], axis=1)
            damaged += block.damaged.sum(axis=1)
            if not block.intact:
                found.lost_files += block.lost_files
                found.broken.append((cell, block.first))
        # Fits whose status is lost look pending, but the measures have counted them.
        if lost := int(np.maximum(damaged, contents.tables["completed"][cell] - done).sum()):
            found.lost_fits[cell] = lost
    return found


def check(contents: Contents) -> str:
    """Read every file. Says what was verified, or raises `Failed` with the damage."""
    path, found = contents.path, audit(contents, trust_seals=False)
    if findings := found.findings(contents):
        remedy = "Run the study's command again to repair it."
        if not {cell for cell, _ in found.broken} <= set(unsealed(contents)):  # the disk's fault
            remedy = f"Delete {path / _SEALS}, or a run will not look there. {remedy}"
        raise Failed(f"{path} is damaged: {findings}. {remedy}")
    if names := contents.config.cautions.get("lost_truth"):
        raise Failed(f"{path} is damaged. {sentence('lost_truth', names)}")
    if not contents.has_digests:
        version = contents.attrs["format_version"]
        fits = "the fits" if version == 1 else "drawn truths, times, messages, fits of format 1"
        return (
            f"{path} is sound as far as its format {version} can tell: every file is there and can "
            f"be read. Without checksums, these could not be verified: true values, bounds, "
            f"measures, {fits}. A run of the study adds checksums."
        )
    if not contents.settled:
        return (
            f"{path} is sound: every chunk and fit matches its checksum. A run is writing to it, "
            "or was killed at that, so it could not be verified that its tables are the latest."
        )
    return f"{path} is sound: its fits, true values, measures, labels and config are as written."


def unsealed(contents: Contents) -> list[Cell]:
    stored = folder.read_json(contents.path / _SEALS)
    seals = _seals(contents, contents.cells())
    return [cell for cell, (_, *valid) in seals if stored.get(_key(cell)) not in valid]


def seal(contents: Contents, cells: Iterable[Cell]) -> None:
    """For cells that were just read whole, and whose measures were then written."""
    seals = folder.read_json(contents.path / _SEALS)
    for cell, (newest, lasting, passing) in _seals(contents, cells):
        seals[_key(cell)] = passing if time.time() - newest < _UNSYNCED_SECONDS else lasting
    replace_file(contents.path / _SEALS, json.dumps(seals).encode())


def _seals(
    contents: Contents, cells: Iterable[Cell]
) -> Iterator[tuple[Cell, tuple[float, str, str]]]:
    """Each cell's last write, its seal, and a seal that holds until this machine restarts."""
    files: defaultdict[str, list[tuple[int, int, int, str]]] = defaultdict(list)
    for name in layout.RESULTS:
        with suppress(FileNotFoundError), os.scandir(contents.path / name) as entries:
            for entry in entries:
                if not entry.name.startswith("."):
                    info = entry.stat()
                    record = info.st_ctime_ns, info.st_mtime_ns, info.st_size, name + entry.name
                    files[".".join(entry.name.split(".")[:2])].append(record)
    boot = str(round(psutil.boot_time())).encode()
    config = contents.config
    # The adjusted power rests on other cells too, so every run computes it again.
    own = [name for name in layout.summaries(config) if not name.startswith("adjusted_power")]
    tables = [contents.tables.get(name) for name in ("cramer_rao", *own)]
    analysis = config.analysis
    rules = json.dumps([REVISION, analysis.count, analysis.null, analysis.measures], sort_keys=True)
    for cell in cells:
        records = sorted(files[_key(cell)])
        digest = hashlib.sha1(repr((records, rules)).encode())
        digest.update(contents.tables["truth"][cell[0]].tobytes())
        for table in tables:
            digest.update(b"" if table is None else table[cell].tobytes())
        lasting = digest.hexdigest()[:16]
        digest.update(boot)
        yield cell, (records[-1][0] / 1e9 if records else 0.0, lasting, digest.hexdigest()[:16])


def _key(cell: Cell) -> str:
    return f"{cell[0]}.{cell[1]}"
