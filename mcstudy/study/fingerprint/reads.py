"""Telling what the code never reads: a field such as `args.reps`, or a log that is only added to.

`bytecode.py` gives pairs of a name and what is taken from it: `self.args.k` gives `(self, args)`,
`(args, k)` and `(k, WHOLE)`. Any use of a value but the taking of a member, such as passing it on
or giving it another name, is a use of the whole. The pairs of all functions are pooled by name, so
a name with two meanings can only make more count.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterable
from typing import Any, NamedTuple

from mcstudy.study.fingerprint.bytecode import STORED, WHOLE, Uses
from mcstudy.study.fingerprint.inspection import has_installed_base, package_of
from mcstudy.study.ownership import is_users_class, is_users_function

ITSELF = "<itself>"  # the variable of the object that is described
_INTROSPECTION = {"globals", "locals", "vars", "eval", "exec"}
_FIELDS = ("member_descriptor", "_tuplegetter")  # a slot, and a field of a named tuple
_ADDING = {STORED, "append", "appendleft", "extend", "add", "update", "clear"}


class Step(NamedTuple):
    """From an object to one of its fields."""

    variable: str | None  # what the code calls the object, if that is known
    holder: Any
    field: Any


class Reads:
    """What the functions of one walk take from each name."""

    def __init__(self, used_whole: Iterable[str]) -> None:
        self._taken: dict[Any, set[Any]] = defaultdict(set, {name: {WHOLE} for name in used_whole})
        self._selves = {"self"}  # what methods call their object
        self._introspects = False

    def add(self, uses: Uses, selves: Iterable[str]) -> None:
        for name, member in uses.taken:
            self._taken[name].add(member)
        self._selves.update(selves)
        self._introspects |= bool(uses.globals & _INTROSPECTION)

    def use_whole(self, names: Iterable[str]) -> None:
        for name in names:
            self._taken[name].add(WHOLE)

    def skips(self, route: tuple[Step, ...]) -> bool:
        """Whether the route passes a field that no code reads. The object's own all count."""
        for step in route:
            if (fields := self._fields(step)) is None:
                return False
            if step.field not in fields and step.variable != ITSELF:
                return True
        return False

    def only_writes(self, variable: str | None, route: tuple[Step, ...], value: Any) -> bool:
        """Whether nothing is read from a variable, as from a log or a counter."""
        if variable is None or self._introspects or None in map(self._fields, route):
            return False
        return self._taken[variable] <= (_ADDING if type(value) in (list, set, deque) else {STORED})

    def fits(self, route: tuple[Step, ...]) -> bool:
        """Whether `fit` is called on one of these very objects, which forgets an earlier fit."""
        # A user's `fit` may leave a model that its object holds as it is.
        steps = [step for step in route[:-1] if not is_users_class(type(step.holder))]
        return any("fit" in self._taken[s.variable] for s in (*steps, route[-1]) if s.variable)

    def _fields(self, step: Step) -> set[Any] | None:
        """Those that are taken from the holder, or None if it may be used as a whole."""
        cls = type(step.holder)
        taken = set(self._taken[step.variable])
        if self._introspects or not step.variable or not (taken or step.variable == ITSELF):
            return None
        if is_users_class(cls) and not has_installed_base(cls):
            taken = taken.union(*(self._taken[name] for name in self._selves))
        elif cls is not dict and package_of(cls) not in ("argparse", "types", "omegaconf"):
            return None
        return None if WHOLE in taken or taken & _unfollowed(cls) else taken


def _unfollowed(cls: type) -> set[str]:
    """The members that may read any field unseen: a method such as `items`, or a descriptor."""
    found = set()
    for base in cls.__mro__:
        users = is_users_class(base)
        for name, member in vars(base).items():
            code = member.fget if type(member) is property else member
            plain = is_users_function(code) or type(member).__name__ in _FIELDS
            if not users or (hasattr(type(member), "__get__") and not plain):
                found.add(name)
    return found
