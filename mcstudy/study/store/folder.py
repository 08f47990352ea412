"""A store's folder: whose it is, and its commit point.

A store grows by resizing its arrays and then replacing `.zmetadata` in one rename, so a reader, or
a run that follows a crash, sees the old shape or the new. A fit's status is written last. Of the
data only `.zmetadata` is synced: what else a power cut loses fails its checksum (hidden files in
`status/`), and is computed again by the next run.
"""

from __future__ import annotations

import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mcstudy.specification import FORMAT
from mcstudy.study.errors import StudyError
from mcstudy.study.store.arrays import replace_file
from mcstudy.study.store.layout import FORMAT_VERSION, NAMED_BY_THE_USER, VARIABLES

COMMIT = ".zmetadata"
LOCK = ".mcstudy.lock"
_UNBORN = ".mcstudy.creating"  # marks a folder as ours until its first commit


def committed(path: Path) -> dict[str, Any] | None:
    """Zarr's metadata at the last commit, by file, or None where a new store may be created."""
    if not path.exists() or (path / _UNBORN).exists():
        return None
    if path.is_dir() and all(entry.name.startswith(LOCK) for entry in path.iterdir()):
        return None
    # The consolidated metadata only repeats the other files, so either can restore the other.
    metadata: dict[str, Any] = read_json(path / COMMIT).get("metadata") or {
        key: read_json(path / key) for key in (".zattrs", *(f"{x}/.zarray" for x in _arrays(path)))
    }
    try:
        attrs = metadata[".zattrs"]
        ours, version = attrs["format"] == FORMAT, int(attrs["format_version"])
    except (ValueError, KeyError, TypeError):
        ours = False
    if not ours:
        hint = (
            " If it is a copy of one, copy the hidden files .zmetadata and .zattrs too."
            if (path / "estimate").is_dir() and (path / "status").is_dir()
            else ""
        )
        raise StudyError(f"{path} exists and is not an mcstudy store; it is left untouched.{hint}")
    if version > FORMAT_VERSION:
        raise StudyError(
            f"{path} has store format {version}, and this mcstudy knows formats up to "
            f"{FORMAT_VERSION}. Upgrade mcstudy to use it."
        )
    return metadata


def read_json(file: Path) -> dict[str, Any]:
    """Empty if the file is missing or is no JSON object."""
    try:
        content = json.loads(file.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def clear(path: Path) -> None:
    """Remove what we wrote into a folder of ours, and nothing else."""
    (path / _UNBORN).touch()
    (path / COMMIT).unlink(missing_ok=True)
    for name in _arrays(path):
        shutil.rmtree(path / name)


def _arrays(path: Path) -> list[str]:
    """The folders of a store's variables."""
    entries = path.iterdir() if path.is_dir() else ()
    return [x.name for x in entries if x.is_dir() and (x.name in VARIABLES or _is_ours(x))]


def _is_ours(array: Path) -> bool:
    """A factor or a custom measure, and not an array that the user has added."""
    return str(read_json(array / ".zattrs").get("long_name")).startswith(NAMED_BY_THE_USER)


def commit(path: Path, metadata: Mapping[str, Any], previous: Mapping[str, Any]) -> None:
    """Publish the arrays' shapes and the attributes by one atomic rename.

    Readers take shapes from the consolidated metadata, so they never see half a resize.
    `previous` is what this writer committed last.
    """
    files = {".zgroup": {"zarr_format": 2}, **metadata}
    for key, content in files.items():
        if content != previous.get(key):
            replace_file(path / key, json.dumps(content).encode())
    consolidated = {"metadata": files, "zarr_consolidated_format": 1}
    # Synced, as this is the one file from which a run can restore or compute all the others.
    replace_file(path / COMMIT, json.dumps(consolidated).encode(), synced=True)
    (path / _UNBORN).unlink(missing_ok=True)
    if metadata.keys() != previous.keys():
        for name in _arrays(path):
            if f"{name}/.zarray" not in metadata:
                shutil.rmtree(path / name)
