"""The record of all that decides a study's results: its settings, its code and the packages."""

from __future__ import annotations

import json
import math
import platform
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from mcstudy._version import __version__
from mcstudy.study.fingerprint.records import as_released, changes, fingerprints, legacy_changes

_FINGERPRINT = "fingerprint"


@dataclass(frozen=True, eq=False)
class UsersCode:
    """Stands in a design's settings. It is described when a run starts, not before."""

    source: Any


class _Described(dict[str, Any]):
    """JSON, which remembers what it describes."""

    source: Any


class Edit(str):
    """A line of `differences` that is about the user's code or what it reads, not a setting."""


def plain(value: Any) -> Any:
    """Numbers, text and their containers as JSON has them. Anything else is the user's."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else repr(value)
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return UsersCode(value)


def users_code(settings: Any) -> Iterator[Any]:
    """The objects that `described` describes."""
    if isinstance(settings, UsersCode):
        yield settings.source
    elif isinstance(settings, Mapping | list):
        for item in settings.values() if isinstance(settings, Mapping) else settings:
            yield from users_code(item)


def described(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings with the user's code as it is now."""
    found: list[_Described] = []

    def copied(value: Any) -> Any:
        if isinstance(value, UsersCode):
            found.append(_Described())
            found[-1].source = value.source
            return found[-1]
        if isinstance(value, Mapping):
            return {key: copied(item) for key, item in value.items()}
        return list(map(copied, value)) if isinstance(value, list) else value

    record: dict[str, Any] = copied(settings)
    for index, digest in fingerprints({i: entry.source for i, entry in enumerate(found)}).items():
        found[index][_FINGERPRINT] = digest
    return record


def differences(old: Any, new: Any, same_python: bool, path: str = "") -> Iterator[str]:
    """One line for each. `same_python` is for the bytecode digests of format 1."""
    prefix = f"{path}: " if path and path != "definition" else ""
    if isinstance(new, _Described):
        if _has_fingerprint(old):
            lines = changes(old[_FINGERPRINT], json.loads(json.dumps(new[_FINGERPRINT])))
            if lines and "written" not in old[_FINGERPRINT]:  # of an earlier release
                lines = changes(old[_FINGERPRINT], json.loads(json.dumps(as_released(new.source))))
        elif old is None:
            lines = ["it is your own code now" if path == "definition" else "it is new"]
        else:
            lines = legacy_changes(old, new.source, same_python)
        yield from (prefix + line if old is None else Edit(prefix + line) for line in lines)
    elif _has_fingerprint(old) and _has_fingerprint(new):  # of two stores
        yield from (prefix + line for line in changes(old[_FINGERPRINT], new[_FINGERPRINT]))
    elif _has_fingerprint(old):
        yield prefix + ("it was your own code" if new or path == "definition" else "it is gone")
    elif path in ("scores", "shared") and None in (old, new):
        yield from differences(old or {}, new or {}, same_python, path)
    elif isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            inner = f"{path}.{key}" if path else key
            yield from differences(old.get(key), new.get(key), same_python, inner)
    elif isinstance(old, list) and isinstance(new, list) and _holds_code(new, len(old)):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, same_python, f"{path}[{index}]")
    elif old != new:
        yield f"{prefix}stored {json.dumps(old)}, now {json.dumps(new)}"


def _has_fingerprint(value: Any) -> bool:
    return isinstance(value, dict) and value.keys() == {_FINGERPRINT}


def _holds_code(items: list[Any], length: int) -> bool:
    return len(items) == length and any(isinstance(item, dict | list) for item in items)


# The versions of the packages that computed a store's fits.


# These can change a result, so a table says when they are mixed.
DECISIVE = {"mcstudy": "mcstudy", "numpy": "NumPy", "scipy": "SciPy"}


@cache
def installed() -> dict[str, str]:
    ours = {"mcstudy": __version__, "python": platform.python_version()}
    return ours | {p: version(p) for p in ("numpy", "scipy", "numba", "xarray", "zarr", "dask")}


class Versions:
    """For each package and version, the estimators that have fits from it."""

    def __init__(
        self,
        listed: Mapping[str, list[str]],
        users: Mapping[str, Mapping[str, list[str]]],
        estimators: Iterable[str],
    ) -> None:
        everyone = list(estimators)  # where a store does not say
        self.users = {
            package: {v: list(users.get(package, {}).get(v, everyone)) for v in found}
            for package, found in listed.items()
        }

    def listed(self, estimators: Collection[str] | None = None) -> dict[str, list[str]]:
        """Each package's versions behind the fits of these estimators; by default, of all."""
        return {
            package: [
                v
                for v, names in found.items()
                if any(estimators is None or name in estimators for name in names)
            ]
            for package, found in self.users.items()
        }

    def add(self, estimators: Iterable[str], worker: Mapping[str, str]) -> bool:
        """Note fits by a worker with these versions. Returns whether that is news."""
        news = False
        for package, found in (installed() | dict(worker)).items():
            names = self.users.setdefault(package, {}).setdefault(found, [])
            new = [name for name in estimators if name not in names]
            names += new
            news |= bool(new)
        return news

    def rename(self, name: str, label: str | None) -> None:
        """Follow an estimator's fits to another label, or forget them."""
        for found in self.users.values():
            for names in found.values():
                if name in names:
                    names.remove(name)
                    names += [label] if label else []
