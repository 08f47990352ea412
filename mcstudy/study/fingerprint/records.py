"""The record of an object that a store keeps, and what differs between two records.

A record has four entries:

- "python": the interpreter that made it.
- "code": for each function, its title, the digests of its bytecode and of its syntax (None
  without source), and the names of its parameters.
- "values": a label such as "the global CUT" -> a short text. A long text ends in ` #digest`, and
  a path is a pair: absolute, and relative to the code.
- "optional": the same, for values whose absence from another record means nothing, such as an
  attribute that another release of a package lacks.

A function is unchanged if either digest agrees. Bytecode is compared under the same Python only,
so code without source is taken on trust under another.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from mcstudy.study.fingerprint.walk import WalkCache, walked

K = TypeVar("K")
PYTHON = f"{sys.implementation.name} {sys.version_info.major}.{sys.version_info.minor}"


def fingerprints(objects: Mapping[K, Any]) -> dict[K, dict[str, Any]]:
    """For each object, a JSON-able record of the user's code and data that it reaches."""
    cache = WalkCache()
    walks = ((key, walked(obj, cache)) for key, obj in objects.items())
    return {
        key: {"python": PYTHON, "code": walk.code, "values": walk.values, "optional": walk.optional}
        for key, walk in walks
    }


def keeps_state(obj: Any) -> bool:
    """Whether its code writes something that outlasts a call, such as the next starting value."""
    return bool(walked(obj, WalkCache()).state)


def changes(stored: Mapping[str, Any], current: Mapping[str, Any]) -> list[str]:
    """What differs and can change a result, one line each."""
    lines = list(_edits(stored, current))
    old, new = (record["optional"] | record["values"] for record in (stored, current))
    lines += [line for k in old if k in new and (line := _difference(k, old[k], new[k]))]
    if not lines:  # otherwise what came or went is mostly a consequence
        lines += [f"{k} was {_text(old[k])}, and is now gone" for k in _only_in(stored, new)]
        lines += [f"{k} is new: {_text(new[k])}" for k in _only_in(current, old)]
    return list(dict.fromkeys(lines))


def _only_in(record: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    """Without the parts of an optional value that the other record lacks."""
    excused = [label for label in record["optional"] if label not in other]
    lacking = [label for label in record["values"] if label not in other]
    return [label for label in lacking if not any(holder in label for holder in excused)]


def _edits(stored: Mapping[str, Any], current: Mapping[str, Any]) -> Iterator[str]:
    for key, (title, bytecode, syntax, signature) in current["code"].items():
        if key not in stored["code"]:
            continue
        _, old_bytecode, old_syntax, old_signature = stored["code"][key]
        agree = [bytecode == old_bytecode] if stored["python"] == current["python"] else []
        agree += [syntax == old_syntax] if syntax and old_syntax else []
        # A parameter may be renamed, but a call by keyword sees two that change places.
        before, now = old_signature.split(), signature.split()
        moved = any(before.index(name) != i for i, name in enumerate(now) if name in before)
        if moved or (agree and not any(agree)):
            yield f"the function {title} was edited"


def _difference(label: str, old: Any, new: Any) -> str | None:
    """A path has two forms, absolute and relative to the code, and either may agree."""
    paths = isinstance(old, list) and isinstance(new, list)
    if old == new or (paths and (old[0] == new[0] or old[1] == new[1])):
        return None
    before, now = _text(old), _text(new)
    if before == now:
        return f"{label} ({now}) has other values"
    return f"{label}: stored {before}, now {now}"


def _text(value: Any) -> str:
    if isinstance(value, list):
        return _text(value[0]) if value[0].startswith(("a ", "an ")) else repr(value[0])
    return value.partition(" #")[0] if value.startswith(("a ", "an ")) else value
