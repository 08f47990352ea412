"""A store's folder: whose it is, its commit point, and reading it."""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from mcstudy.study.errors import StudyError
from mcstudy.study.store.layout import FORMAT, FORMAT_VERSION, VARIABLES

_COMMIT = ".zmetadata"
LOCK = ".mcstudy.lock"
_UNBORN = ".mcstudy.creating"  # marks a folder as ours until its first commit


def committed(path: Path) -> dict[str, Any] | None:
    """The attributes at the last commit, or None where a new store may be created."""
    if not path.exists() or (path / _UNBORN).exists():
        return None
    if path.is_dir() and all(entry.name.startswith(LOCK) for entry in path.iterdir()):
        return None
    try:
        attrs: dict[str, Any] = json.loads((path / _COMMIT).read_bytes())["metadata"][".zattrs"]
        ours, version = attrs["format"] == FORMAT, int(attrs["format_version"])
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        ours = False
    if not ours:
        raise StudyError(f"{path} exists and is not an mcstudy store; it is left untouched.")
    if version > FORMAT_VERSION:
        raise StudyError(
            f"{path} has store format {version}, and this mcstudy knows formats up to "
            f"{FORMAT_VERSION}. Upgrade mcstudy to use it."
        )
    return attrs


def open_store(path: str | os.PathLike[str]) -> xr.Dataset:
    """A store as a lazy Dataset."""
    if committed(Path(path)) is None:
        raise StudyError(f"there is no store at {path}.")
    ds: xr.Dataset = xr.open_zarr(Path(path), chunks=None, consolidated=True, zarr_format=2)
    return ds


def clear(path: Path) -> None:
    """Remove what we wrote into a folder of ours, and nothing else."""
    (path / _UNBORN).touch()
    (path / _COMMIT).unlink(missing_ok=True)
    for name in VARIABLES:
        if (path / name).exists():
            shutil.rmtree(path / name)


def commit(path: Path, attrs: Mapping[str, Any]) -> None:
    """Publish the arrays' shapes and the attributes by one atomic rename.

    Readers take shapes from the consolidated metadata, so they never see half a resize.
    """
    metadata: dict[str, Any] = {".zgroup": {"zarr_format": 2}, ".zattrs": dict(attrs)}
    for key, content in metadata.items():
        _replace(path / key, content)
    for name in VARIABLES:
        for key in (f"{name}/.zarray", f"{name}/.zattrs"):
            metadata[key] = json.loads((path / key).read_bytes())
    _replace(path / _COMMIT, {"metadata": metadata, "zarr_consolidated_format": 1})
    (path / _UNBORN).unlink(missing_ok=True)


def _replace(file: Path, content: object) -> None:
    draft = file.with_name(file.name + ".partial")
    draft.write_text(json.dumps(content), encoding="utf-8")
    draft.replace(file)
