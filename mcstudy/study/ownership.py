"""Which code is the user's own: it may be edited between runs, and workers may lack it."""

from __future__ import annotations

import csv
import os
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from glob import glob
from pathlib import Path
from types import FunctionType
from typing import Any

_INSTALLED = tuple(
    os.path.realpath(folder) + os.sep
    for folder in (
        sysconfig.get_path("stdlib"),
        *site.getsitepackages(),
        site.getusersitepackages(),
        str(Path(__file__).parents[1]),
    )
)
_TARGETS_INSTALLED = ContextVar("targets_installed", default=True)


def is_users_path(path: str) -> bool:
    """Whether a file or folder lies outside mcstudy and the installed packages."""
    return _is_outside_sites(path) and not (_TARGETS_INSTALLED.get() and _is_in_target(path))


@contextmanager
def targets_as_users() -> Iterator[None]:
    """Take the packages from `pip install --target` for the user's, as earlier releases did."""
    token = _TARGETS_INSTALLED.set(False)
    try:
        yield
    finally:
        _TARGETS_INSTALLED.reset(token)


@cache
def _is_in_target(path: str) -> bool:
    """Whether an installer has listed it. The user's own files may lie in the same folder."""
    file = Path(path).absolute()
    return any(file.relative_to(folder).as_posix() in _listed(folder) for folder in file.parents)


@cache
def _listed(folder: Path) -> frozenset[str]:
    """The files that a `*.dist-info` in the folder lists, and the folders that they lie in."""
    files: set[str] = set()
    for record in glob("*.dist-info/RECORD", root_dir=folder):  # noqa: PTH207 (it never raises)
        with suppress(OSError, ValueError, csv.Error):
            rows = csv.reader((folder / record).read_text("utf-8").splitlines())
            files.update(row[0] for row in rows if row)
    return frozenset(files | {file.rpartition("/")[0] for file in files})


@cache
def _is_outside_sites(path: str) -> bool:
    real = os.path.realpath(path) + os.sep
    packaged = {"site-packages", "dist-packages"}.intersection(Path(path).parts)
    return not (packaged or real.startswith(_INSTALLED))


def is_users_module(name: str) -> bool:
    """Whether a loaded module is a Python file outside mcstudy and the installed packages."""
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return file.endswith(".py") and is_users_path(file)


def is_users_namespace(namespace: Mapping[str, Any]) -> bool:
    """Whether these are the globals of a user's file or package, a notebook or an `exec`."""
    file = namespace.get("__file__")
    if isinstance(file, str) and not file.startswith("<"):
        return is_users_path(file)
    if "__path__" in namespace:  # a folder without __init__.py
        return any(map(is_users_path, namespace["__path__"]))
    name = namespace.get("__name__")
    return name == "__main__" or getattr(sys.modules.get(str(name)), "__dict__", 0) is not namespace


def is_users_function(obj: Any) -> bool:
    """Whether this is a plain Python function that the user wrote."""
    return type(obj) is FunctionType and is_users_namespace(obj.__globals__)


def is_users_class(cls: type) -> bool:
    """Whether the user defined this class."""
    module = sys.modules.get(cls.__module__)
    if module is None or cls.__module__ == "builtins":  # as for a class made by `exec`
        return any(map(is_users_function, vars(cls).values()))
    return is_users_namespace(vars(module))
