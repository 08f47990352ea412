"""The record of all that decides a study's results, and how two records differ."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcstudy.study.fingerprint import changes, fingerprints, legacy_changes

_FINGERPRINT = "fingerprint"


@dataclass(frozen=True, eq=False)
class UsersCode:
    """Stands in a design's settings. It is described when a run starts, not before."""

    source: Any


class _Described(dict[str, Any]):
    """JSON, which remembers what it describes."""

    source: Any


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
        elif old is None:
            lines = ["it is your own code now"]
        else:
            lines = legacy_changes(old, new.source, same_python)
        yield from (prefix + line for line in lines)
    elif _has_fingerprint(old):
        yield f"{prefix}it was your own code"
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
