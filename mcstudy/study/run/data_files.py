"""The small files that the user's code names beside itself, for workers that lack them."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

LIMIT = 20 * 10**6  # bytes, of all files together
ADVICE = (
    f"this worker gets only files that the code names beside itself, {LIMIT // 10**6} MB in all"
)
_DEPTH = 3
_LONGEST = 255


def named_files(paths: Iterable[Path], words: Iterable[str]) -> dict[str, bytes]:
    """The files among `paths`, and those in its folders whose name or ending is among `words`."""
    names = {word.strip("/") for word in words if 0 < len(word) <= _LONGEST} - {"", "."}
    endings = tuple({name.rpartition("*")[2] for name in names if "." in name[-9:-1]} - {""})
    found, level = set(paths), set(paths)
    for _ in range(_DEPTH):
        folders = list(filter(os.path.isdir, level))
        level = {Path(os.path.normpath(folder / name)) for folder in folders for name in names}
        level = set(filter(os.path.exists, level)) - found
        found |= level
    exact = set(filter(os.path.isfile, found))
    alike: set[Path] = set()
    for folder in filter(os.path.isdir, found):
        with suppress(OSError):
            alike.update(f for f in folder.iterdir() if f.name.endswith(endings) and f.is_file())

    files, room = {}, LIMIT
    for file in (*sorted(exact), *sorted(alike - exact)):
        with suppress(OSError):
            if file.stat().st_size <= room:
                files[str(file)] = file.read_bytes()
                room -= len(files[str(file)])
    return files
