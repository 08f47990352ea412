"""What a function reads and what it writes, from its bytecode, as there may be no source.

The operand stack is followed with a path for each value: `self.log["a"]` is the path
`(("parameter", "self"), ("attribute", "log"), ("item", "a"))`. An unknown value has the path `()`.
"""

from __future__ import annotations

import dis
from dataclasses import dataclass, field
from types import CodeType
from typing import Any

from mcstudy.study.fingerprint.digests import JUMPS, parameters

Path = tuple[tuple[str, Any], ...]
ANY: tuple[str, Any] = ("any", None)  # an item whose key is not a constant
_FRESH: Path = (("fresh", None),)  # the result of a call
_SLICE: Path = (("constant", ...),)

# How a value is written: its name is bound anew, its items are set, a method of the built-in
# containers is called on it, or it is fitted.
BOUND, FILLED, GROWN, FITTED = "bound", "filled", "grown", "fitted"
_GROWING = "append appendleft extend extendleft insert add update setdefault pop popleft popitem"
_METHODS = {
    **dict.fromkeys([*_GROWING.split(), "remove", "discard", "clear", "move_to_end"], GROWN),
    **dict.fromkeys(["sort", "reverse", "fill"], FILLED),
    **dict.fromkeys(["fit", "partial_fit", "fit_transform", "fit_predict"], FITTED),
}
_FUNCTIONS = {"heappush": GROWN, "insort": GROWN, "shuffle": FILLED, "copyto": FILLED}
_FUNCTIONS |= dict.fromkeys(
    ["clone", "cross_val_score", "cross_val_predict", "cross_validate"], FITTED
)
_SILENT = ("POP_", "JUMP", "NOP", "EXTENDED_ARG", "KW_NAMES", "RESUME", "NOT_TAKEN", "GET_ITER")


@dataclass
class Uses:
    globals: set[str] = field(default_factory=set)
    names: set[str] = field(default_factory=set)  # attributes, and strings that may name one
    imports: set[tuple[str, int, tuple[str, ...]]] = field(default_factory=set)
    writes: set[tuple[Path, str]] = field(default_factory=set)
    passes: set[tuple[Path, int | str, Path]] = field(default_factory=set)  # callee, place, value
    computes_names: bool = False  # as in getattr(self, "fit_" + kind)


def uses_of(code: CodeType) -> Uses:
    uses = Uses()
    variables: dict[str, Path] = {name: (("parameter", name),) for name in parameters(code)}
    _Reader(uses, code, variables | {n: (("captured", n),) for n in code.co_freevars}).read()
    return uses


class _Reader:
    def __init__(self, uses: Uses, code: CodeType, variables: dict[str, Path]) -> None:
        self.uses, self.code, self.variables = uses, code, variables
        self.stack: list[Path] = []
        self.keywords: tuple[str, ...] = ()

    def read(self) -> None:
        at_target: dict[int, list[Path]] = {}
        for step in dis.get_instructions(self.code):
            self.stack = at_target.pop(step.offset, self.stack)
            self.stack[:0] = [()] * (8 + (step.arg or 0) - len(self.stack))  # handlers start blind
            if step.opcode in JUMPS:
                effect = dis.stack_effect(step.opcode, step.arg, jump=True)
                at_target[step.argval] = [*self.stack, ()][: len(self.stack) + effect]
            effect = dis.stack_effect(step.opcode, step.arg, jump=False)
            size = len(self.stack) + effect
            results = self._results(step, effect)
            self.stack = (self.stack + [()] * effect)[:size]
            if results:
                self.stack[-len(results) :] = results
        for inner in self.code.co_consts:
            if isinstance(inner, CodeType):
                shared = {name: self.variables.get(name, ()) for name in inner.co_freevars}
                _Reader(self.uses, inner, shared).read()

    def _results(self, step: dis.Instruction, effect: int) -> list[Path]:
        """Note what an instruction does, and give the values that it leaves on top."""
        operation, value, stack, uses = step.opname, step.argval, self.stack, self.uses
        if operation in ("LOAD_GLOBAL", "LOAD_NAME"):
            uses.globals.add(value)
            return [(("global", value),)] * effect
        if operation in ("LOAD_CONST", "LOAD_SMALL_INT", "RETURN_CONST"):
            texts = value if isinstance(value, tuple | frozenset) else [value]
            uses.names.update(text for text in texts if isinstance(text, str))
            return [(("constant", value),)]
        if operation.startswith(("LOAD_FAST", "LOAD_DEREF", "STORE_FAST", "STORE_DEREF")):
            return self._variables(operation, value if isinstance(value, tuple) else (value,))
        if operation in ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR"):
            uses.names.add(value)
            if value in _METHODS:
                uses.writes.add((stack[-1], _METHODS[value]))
            same = value in ("__class__", "__dict__")
            return [stack[-1] if same else _then(stack[-1], "attribute", value)] * max(
                1, effect + 1
            )
        if operation == "BINARY_SUBSCR" or (operation, step.argrepr) == ("BINARY_OP", "[]"):
            sliced = stack[-1] == _SLICE or isinstance(_constant(stack[-1]), slice)
            return [() if sliced else _item(stack[-2], stack[-1])]
        if operation == "BUILD_SLICE":
            return [_SLICE]
        if operation in ("STORE_SUBSCR", "DELETE_SUBSCR"):
            self._set(_item(stack[-2], stack[-1]))
        elif operation == "STORE_SLICE":
            uses.writes.add((stack[-3], FILLED))
        elif operation in ("STORE_ATTR", "DELETE_ATTR"):
            self._set(_then(stack[-1], "attribute", value))
        elif operation in ("STORE_GLOBAL", "DELETE_GLOBAL"):
            self._set((("global", value),))
        elif operation == "IMPORT_NAME":
            module = value, _constant(stack[-2]) or 0, _constant(stack[-1]) or ()
            uses.imports.add(module)
            uses.names.update(value.split("."))
            return [(("import", module),)]
        elif operation == "IMPORT_FROM":
            uses.names.add(value)
            return [_then(stack[-1], "attribute", value)]
        elif operation == "KW_NAMES":
            self.keywords = self.code.co_consts[step.arg or 0]
            uses.names.update(self.keywords)  # as in later versions, where they are a constant
        elif operation == "COPY":
            return [stack[-value]]
        elif operation == "SWAP":
            return [stack[-1], *stack[1 - value : -1], stack[-value]]
        elif operation == "FOR_ITER":
            return [_then(stack[-1], *ANY)]
        elif operation == "CALL" and "PRECALL" in dis.opmap:
            return [stack[-1]]
        elif operation in ("PRECALL", "CALL", "CALL_KW"):
            if operation == "CALL_KW":
                self.keywords = _constant(stack.pop()) or ()
            first = len(stack) - value
            return [self._call(stack[first - 1] or stack[first - 2], stack[first:])]
        elif not operation.startswith(_SILENT):
            return [()]
        return []

    def _variables(self, operation: str, names: tuple[str, ...]) -> list[Path]:
        stores = operation.count("STORE_")
        for depth, name in enumerate(names[:stores], 1):
            if self.variables.get(name) == (("captured", name),):
                self._set(self.variables[name])
            else:
                self.variables[name] = self.stack[-depth]
        return [self.variables.get(name, ()) for name in names[stores:]]

    def _set(self, path: Path) -> None:
        if path:
            self.uses.writes.add((path[:-1], FILLED) if path[-1] == ANY else (path, BOUND))

    def _call(self, callee: Path, arguments: list[Path]) -> Path:
        places = [*range(len(arguments) - len(self.keywords)), *self.keywords]
        self.keywords = ()
        if not callee:
            return _FRESH
        self.uses.passes.update(
            (callee, place, path) for place, path in zip(places, arguments, strict=False) if path
        )
        if "out" in places:
            self.uses.writes.add((arguments[places.index("out")], FILLED))
        name, (first, second) = callee[-1][1], [*arguments, (), ()][:2]
        if name in _FUNCTIONS:
            self.uses.writes.add((first, _FUNCTIONS[name]))
        elif name in ("setattr", "__setattr__") and isinstance(_constant(second), str):
            self._set(_then(first, "attribute", _constant(second)))
        elif name == "getattr" and isinstance(_constant(second), str):
            return _then(first, "attribute", _constant(second))
        elif name in ("getattr", "globals", "eval"):
            self.uses.computes_names = True
        elif name in ("type", "vars"):
            return first
        elif name in ("get", "setdefault"):
            if name == "setdefault":
                self._set(_item(callee[:-1], first))
            return _item(callee[:-1], first)
        elif name in ("values", "items"):
            return callee[:-1]
        return _FRESH


def _constant(path: Path) -> Any:
    return path[0][1] if len(path) == 1 and path[0][0] == "constant" else None


def _then(path: Path, kind: str, name: Any) -> Path:
    return (*path, (kind, name)) if path and path != _FRESH else path


def _item(container: Path, key: Path) -> Path:
    name = _constant(key)
    return _then(container, "item", name) if isinstance(name, str) else _then(container, *ANY)
