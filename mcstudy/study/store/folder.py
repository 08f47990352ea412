"""A store's folder: whose it is, and its commit point.

A store grows by resizing its arrays and then replacing `.zmetadata` in one rename, so a reader, or
a run that follows a crash, sees the old shape or the new. A fit's status is written last. Of the
data only `.zmetadata` is synced: what else a power cut loses fails its checksum (hidden files in
`status/`), and is computed again by the next run.

`.zmetadata` repeats the other files of metadata, so either can restore the other. The attribute
`digests` tells which copy of the config is right, and has a digest of each table. Tables are
written before the commit that has their digests, so a marker says when the two may disagree.
"""

from __future__ import annotations

import json
import shutil
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from mcstudy.specification import FORMAT, StoreConfig
from mcstudy.study.errors import StudyError
from mcstudy.study.store.arrays import patiently, remove_file, replace_file
from mcstudy.study.store.layout import COMPRESSOR, FORMAT_VERSION, NAMED_BY_THE_USER, VARIABLES

COMMIT = ".zmetadata"
LOCK = ".mcstudy.lock"
HELD = f"{LOCK}.holder"
UNSETTLED = ".mcstudy.writing"  # from a change of a table or of metadata until its commit
_UNBORN = ".mcstudy.creating"  # marks a folder as ours until its first commit

DIGESTS = "digests"
_DIGESTED = ("format_version", "config", "versions", "unchecked_families")
# Times and paths are in no digest, so that a merge writes the same digests as one run.
_INCIDENTAL = ("created", "updated", "elapsed", "origin")
ATTRIBUTES = ("format", DIGESTS, *_DIGESTED, *_INCIDENTAL)


def committed(path: Path) -> dict[str, Any] | None:
    """The attributes at the last commit, or None where a new store may be created."""
    if not path.exists() or (path / _UNBORN).exists():
        return None
    if path.is_dir() and all(entry.name.startswith(LOCK) for entry in path.iterdir()):
        return None
    if saved_by_xarray(path):
        raise StudyError(
            f"{path} is a copy that xarray saved. It can be reported, but not extended, merged, "
            "replayed or checked: it has no checksums, and may be only a part of the study that "
            "its config describes. Use the original, or a copy of that whole folder."
        )
    both = consolidated(path).get(".zattrs"), read_json(path / ".zattrs")
    if not (copies := [x for x in both if isinstance(x, dict) and x.get("format") == FORMAT]):
        hint = (
            " If it is a copy of one, copy the hidden files .zmetadata and .zattrs too."
            if (path / "estimate").is_dir() and (path / "status").is_dir()
            else ""
        )
        raise StudyError(f"{path} exists and is not an mcstudy store; it is left untouched.{hint}")
    version = copies[0].get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        hint = f" If no newer one wrote it, delete {COMMIT}." if is_verified(copies[-1]) else ""
        raise StudyError(
            f"{path} has store format {version}, and this mcstudy knows formats up to "
            f"{FORMAT_VERSION}. Upgrade mcstudy to use it.{hint}"
        )
    # An older format has no digests. And what both copies say was edited, not struck by chance.
    unproven = all(DIGESTS not in x for x in copies) or both[0] == both[1]
    for attrs in sorted(copies, key=is_verified, reverse=True):
        if _is_legible(attrs) and (unproven or is_verified(attrs)):
            spare = {key: x[key] for x in copies for key in _INCIDENTAL if key in x}
            return spare | {key: x for key, x in attrs.items() if key != "coordinates"}
    return {}


def _is_legible(attrs: Mapping[str, Any]) -> bool:
    try:
        int(attrs["format_version"]), float(attrs.get("elapsed", 0))
        dict(json.loads(attrs["versions"])), dict(json.loads(attrs.get(DIGESTS, "{}")))
        return bool(StoreConfig.read(attrs).scenarios)
    except (ValueError, KeyError, TypeError, AttributeError):
        return False


def digest(data: bytes) -> str:
    return f"{zlib.crc32(data):08x}"


def digests(attrs: Mapping[str, Any], of_tables: Mapping[str, str]) -> str:
    """The attribute. Its entry `.zattrs` covers the config, and the other entries too."""
    tables = {name: x for name, x in sorted(of_tables.items()) if name != ".zattrs"}
    covered = json.dumps([tables, *map(attrs.get, _DIGESTED)])
    return json.dumps({".zattrs": digest(covered.encode())} | tables)


def is_verified(attrs: Mapping[str, Any]) -> bool:
    try:
        return bool(attrs[DIGESTS] == digests(attrs, json.loads(attrs[DIGESTS])))
    except (ValueError, KeyError, TypeError, AttributeError):
        return False


def consolidated(path: Path) -> dict[str, Any]:
    """What `.zmetadata` says of each file; empty if it cannot be read."""
    content = read_json(path / COMMIT)
    files = content.get("metadata")
    return files if isinstance(files, dict) and content.get("zarr_consolidated_format") == 1 else {}


def saved_by_xarray(path: Path) -> dict[str, Any]:
    """The attributes of results that xarray saved here, in Zarr 2 or 3; otherwise empty."""
    if (path / "status" / ".checksums").exists():
        return {}
    attrs: dict[str, Any] = read_json(path / "zarr.json").get("attributes", {})
    with suppress(FileNotFoundError, NotADirectoryError):
        if b'{\n  "zarr_format"' in (path / ".zgroup").read_bytes():  # we write one line
            attrs = read_json(path / ".zattrs")
    # Format 1 has no checksums, and xarray rewrites `.zgroup` when it adds a variable there.
    compressor = read_json(path / "status" / ".zarray").get("compressor")
    if attrs.get("format_version") == 1 and compressor == COMPRESSOR:
        return {}
    return attrs if attrs.get("format") == FORMAT else {}


def ignores_case(path: Path) -> bool:
    """For a store that we have locked."""
    return (path / HELD.upper()).exists()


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
    remove_file(path / COMMIT)
    for name in _arrays(path):
        patiently(shutil.rmtree, path / name)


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
    patiently(Path.touch, path / UNSETTLED)
    for key, content in metadata.items():
        if content != previous.get(key):
            replace_file(path / key, json.dumps(content).encode())
    whole = {"metadata": metadata, "zarr_consolidated_format": 1}
    # Synced, as this is the one file from which a run can restore or compute all the others.
    replace_file(path / COMMIT, json.dumps(whole).encode(), synced=True)
    remove_file(path / _UNBORN)
    remove_file(path / UNSETTLED)
    if metadata.keys() != previous.keys():
        spelt = str.casefold if ignores_case(path) else str
        kept = set(map(spelt, metadata))
        for name in _arrays(path):
            if spelt(f"{name}/.zarray") not in kept:
                patiently(shutil.rmtree, path / name)
