"""The members of the user's classes and modules, and what a message calls them."""

from __future__ import annotations

import dataclasses
from types import FunctionType, MemberDescriptorType
from typing import Any, NamedTuple

from mcstudy.study.fingerprint.inspection import (
    has_installed_base,
    leads_to_user,
)
from mcstudy.study.fingerprint.values import Part
from mcstudy.study.ownership import is_users_class

ROOT = "it"
CONSTRUCTORS = ("__init__", "__post_init__", "__new__", "__setstate__")
_IDLE = ("__repr__", "__str__", "__del__", "__annotate_func__", "__orig_bases__")


class Visit(NamedTuple):
    label: str
    obj: Any
    optional: bool = False  # its absence from another record means nothing
    holders: tuple[int, ...] = ()  # the ids of the values that it lies in
    refitted: bool = False


class Member(NamedTuple):
    owner: Any
    name: str
    visit: Visit
    always: bool = False  # it counts even if no code names it


def of_module(scope: dict[str, Any]) -> list[Member]:
    names = sorted(name for name in scope if not name.startswith("__"))
    return [Member(scope, name, Visit(f"the global {name}", scope[name], True)) for name in names]


def of_class(cls: type) -> list[Member]:
    own = list(filter(is_users_class, cls.__mro__))
    bases = [c.__name__ for base in own for c in base.__bases__ if c is not object]
    found = (
        [Member(cls, "", Visit(f"the ancestry of {cls.__name__}", bases), True)] if bases else []
    )
    called_back = has_installed_base(cls)
    for base in own:
        for name, member in sorted(vars(base).items()):
            special = name.startswith("__") and name.endswith("__")
            if name in _IDLE or name.startswith("_abc_") or _is_generated(member):
                continue
            code = type(member) in (property, classmethod) or leads_to_user(member)
            if special and not (callable(member) and (code or name == "__call__")):
                continue
            label = f"the {'method' if code else 'attribute'} {base.__name__}.{name}"
            visit = Visit(label, member, called_back and not code)
            found.append(Member(base, name, visit, special or called_back))
    return found


def of_new_instances(cls: type) -> list[Member]:
    """The defaults of its fields, and its properties: the study reads those of a result."""
    visits = [member.visit for member in of_class(cls) if type(member.visit.obj) is property]
    if dataclasses.is_dataclass(cls):
        theirs = [c for c in cls.__mro__ if not is_users_class(c) and dataclasses.is_dataclass(c)]
        inherited = [field for base in theirs for field in dataclasses.fields(base)]
        fields = [field for field in dataclasses.fields(cls) if field not in inherited]
        visits.append(Visit(f"the list of fields of {cls.__name__}", [f.name for f in fields]))
        visits += [
            Visit(f"the default of {field.name} in {cls.__name__}", default)
            for field in fields
            for default in (field.default, field.default_factory)
            if default is not dataclasses.MISSING
        ]
    return [Member(cls, "", visit, True) for visit in visits]


def _is_generated(member: Any) -> bool:
    """A slot, or a method that `dataclass` wrote: that depends on Python and on our own fields."""
    if type(member) is FunctionType:
        return "__create_fn__" in member.__code__.co_qualname
    return type(member) is MemberDescriptorType


def label_of(holder: str, part: Part) -> str:
    if not part.kind:
        return holder
    if part.kind == "item":
        return f"the item {part.name!r}" if holder == ROOT else f"{holder}[{part.name!r}]"
    if part.kind == "option":
        name = f"argument {part.name + 1}" if type(part.name) is int else f"the option {part.name}"
        return name if holder == ROOT else f"{name} of {holder}"
    return f"the attribute {part.name}" if holder == ROOT else f"{holder}.{part.name}"
