"""What a function's bytecode refers to: globals, strings and the user's modules."""

from __future__ import annotations

import dis
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from importlib import import_module
from importlib.util import find_spec, module_from_spec, resolve_name
from types import CodeType
from typing import NamedTuple

from mcstudy.study.ownership import is_users_module


class References(NamedTuple):
    names: set[str]
    strings: set[str]
    imports: set[str]  # with leading dots, if relative; `from a import b` gives "a" and "a.b"


@lru_cache(maxsize=4096)
def references(code: CodeType) -> References:
    """Of this code and the code nested in it."""
    found = References(set(), set(), set())
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for at, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "STORE_GLOBAL", "DELETE_GLOBAL", "LOAD_NAME"):
            found.names.add(step.argval)
        elif step.opname == "IMPORT_NAME":
            name = "." * steps[at - 2].argval + step.argval
            prefix = name + "." * bool(step.argval)
            found.imports.update([name, *(prefix + part for part in steps[at - 1].argval or ())])
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            for ours, theirs in zip(found, references(constant), strict=True):
                ours.update(theirs)
        else:
            items = constant if isinstance(constant, tuple | frozenset) else [constant]
            found.strings.update(item for item in items if isinstance(item, str))
    if {"import_module", "__import__"} & set(code.co_names):
        found.imports.update(found.strings)
    return found


def imported(name: str, package: str | None) -> Iterator[str]:
    """The user's modules that an import of `name` runs. They are loaded now, if they were not."""
    with suppress(Exception):  # the fit will meet the same error, and report it
        parts = resolve_name(name, package).split(".")
        for depth in range(1, len(parts) + 1):
            module = ".".join(parts[:depth])
            if module not in sys.modules and _would_be_users(module):
                import_module(module)
            if is_users_module(module):
                yield module
            elif module not in sys.modules or getattr(sys.modules[module], "__file__", None):
                return


def _would_be_users(name: str) -> bool:
    spec = find_spec(name)
    if spec is None or spec.origin is None:
        return spec is not None  # a folder without __init__.py runs nothing
    if not spec.origin.endswith(".py"):
        return False
    sys.modules[name] = module_from_spec(spec)
    try:
        return is_users_module(name)
    finally:
        del sys.modules[name]
