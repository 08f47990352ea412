"""Reading a function's code: what it reads and writes, and its digests.

No other module knows an opcode, so this is the one to adapt to a new version of Python. Bytecode
is read because there may be no source, or a newer one than was loaded. The source serves only for
a second digest, which stands in for the bytecode's under another version of Python.

`uses_of` is the scan that fingerprints and `run/pickling.py` share. It goes once through the
instructions, and follows the operand stack with a path for each value: `self.log["a"]` is
`(("parameter", "self"), ("attribute", "log"), ("item", "a"))`. A store to a path, or a call such
as `append` on it, is a write. An unknown value has the path `()`, and is what an instruction leaves
if the scan has no rule for it: `dis.stack_effect` keeps the stack's height right.

Loops are not repeated and branches are not merged, so a write may be missed. The value then
counts as data, which errs on the side of a conflict. So does the rule for reads: a path that leaves
the stack is read as a whole, unless the instruction is known to do less.
"""

from __future__ import annotations
import __future__

import ast
import dis
import json
import linecache
import re
import tokenize
import warnings
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from inspect import CO_VARARGS, CO_VARKEYWORDS
from itertools import pairwise
from types import CodeType
from typing import Any

from mcstudy.study.fingerprint.inspection import digest

Path = tuple[tuple[str, Any], ...]
ANY: tuple[str, Any] = ("any", None)  # an item whose key is not a constant
WHOLE, STORED = None, ""  # in place of a member that is taken: all of them, or none, by a store
_FRESH: Path = (("fresh", None),)  # the result of a call
_SLICE: Path = (("constant", ...),)
_REMEMBERED = 2**14  # functions, as a run describes its code several times
_LONGEST_FORMULA = 2000  # characters
_SPARE = 8  # more values than an instruction takes, beside those that its argument counts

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
# These leave no new value on the stack.
_SILENT = ("POP_", "JUMP", "NOP", "EXTENDED_ARG", "KW_NAMES", "RESUME", "NOT_TAKEN", "GET_ITER")
# These say themselves what they read, or read nothing.
_SPARING = {"LOAD_ATTR", "LOAD_METHOD", "BINARY_SUBSCR", "STORE_ATTR", "STORE_SUBSCR"}
_SPARING |= {"STORE_SLICE", "COPY", "SWAP", "PRECALL", "CALL", "CALL_KW"}
_JUMPS = frozenset(dis.hasjrel + dis.hasjabs)
_VARIABLES = frozenset(dis.haslocal + dis.hasfree)
# These depend on the layout, or on whether the same file or cell imports a name.
_PADDING = ("NOP", "EXTENDED_ARG", "PUSH_NULL")


class ScanError(Exception):
    """A function's code could not be read, as may happen under a Python that is newer than us."""


@contextmanager
def scanning(code: CodeType) -> Iterator[None]:
    """Turn any failure into a `ScanError` that names the function."""
    try:
        yield
    except ScanError:  # of a function that this one calls
        raise
    except Exception as error:
        raise ScanError(
            f"mcstudy cannot read the code of {code.co_qualname} in {code.co_filename} ({error!r})"
        ) from error


def parameters(code: CodeType) -> tuple[str, ...]:
    """Their names, with those of `*args` and `**kwargs`."""
    starred = (code.co_flags & (CO_VARARGS | CO_VARKEYWORDS)).bit_count()
    return code.co_varnames[: code.co_argcount + code.co_kwonlyargcount + starred]


def nested(code: CodeType) -> Iterator[CodeType]:
    """The code and all that is defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


# What code reads and writes.


@dataclass
class Uses:
    """Of a function and of all that is defined inside it."""

    globals: set[str] = field(default_factory=set)  # those that it reads
    # The names whose spelling matters: of globals, imported modules and members of inner classes.
    spelled: set[str] = field(default_factory=set)
    names: set[str] = field(default_factory=set)  # attributes, and strings that may name one
    # Each statement's module, its number of leading dots, and the members that it takes.
    imports: set[tuple[str, int, tuple[str, ...]]] = field(default_factory=set)
    writes: set[tuple[Path, str]] = field(default_factory=set)
    passes: set[tuple[Path, int | str, Path]] = field(default_factory=set)  # callee, place, value
    taken: set[tuple[Any, Any]] = field(default_factory=set)  # a name, and a member that it gives
    computes_names: bool = False  # as in getattr(self, "fit_" + kind)

    @property
    def bound_globals(self) -> set[str]:
        """Those that it assigns or deletes."""
        bound = (path for path, how in self.writes if how == BOUND and len(path) == 1)
        return {name for ((kind, name),) in bound if kind == "global"}


def names_in(text: str) -> list[str]:
    """The variables that a library may look up for a formula or a query: `y ~ f(x)`, `y < @cap`.

    A formula's bare terms are taken to be columns of its data.
    """
    if len(text) > _LONGEST_FORMULA:
        return []
    names = re.findall(r"@(\w+)", text) + re.findall(r"\b(\w+)[\w.]*\((?!\))", text)
    if "~" in text:
        names += re.findall(r"\w+", text.partition("(")[2].rpartition(")")[0])
    return names


@lru_cache(_REMEMBERED)
def uses_of(code: CodeType) -> Uses:
    """Scan a function's code. Raises `ScanError` if that fails."""
    uses = Uses()
    variables: dict[str, Path] = {name: (("parameter", name),) for name in parameters(code)}
    variables |= {name: (("captured", name),) for name in code.co_freevars}
    with scanning(code):
        _Scanner(uses, code, variables).read()
    return uses


class _Scanner:
    """Goes through one code object, with a path in place of each value of the stack."""

    def __init__(self, uses: Uses, code: CodeType, variables: dict[str, Path]) -> None:
        self.uses, self.code, self.variables = uses, code, variables
        self.stack: list[Path] = []
        self.keywords: tuple[str, ...] = ()

    def read(self) -> None:
        at_target: dict[int, list[Path]] = {}  # the stack that a jump brings to an offset
        for step in dis.get_instructions(self.code):
            if step.opname.endswith(("_GLOBAL", "_NAME")):
                self.uses.spelled.add(step.argval)
            if (arriving := at_target.pop(step.offset, None)) is not None:
                self._read(*(path for path in self.stack if path not in arriving))
                self.stack = arriving
            # No jump leads to an exception handler, so it finds unknown values to take.
            self.stack[:0] = [()] * (_SPARE + (step.arg or 0) - len(self.stack))
            if step.opcode in _JUMPS:
                effect = dis.stack_effect(step.opcode, step.arg, jump=True)
                at_target[step.argval] = [*self.stack, ()][: len(self.stack) + effect]
            effect = dis.stack_effect(step.opcode, step.arg, jump=False)
            size = len(self.stack) + effect
            results = self._results(step, effect)
            self._note_reads(step, self.stack[size - len(results) :])
            self.stack = (self.stack + [()] * effect)[:size]
            if results:
                self.stack[-len(results) :] = results
        for inner in self.code.co_consts:
            if isinstance(inner, CodeType):
                shared = {name: self.variables.get(name, ()) for name in inner.co_freevars}
                _Scanner(self.uses, inner, shared).read()

    def _note_reads(self, step: dis.Instruction, leaving: list[Path]) -> None:
        """`leaving` are the values that the instruction takes from the stack."""
        operation, stack = step.opname, self.stack
        if operation in ("LOAD_ATTR", "LOAD_METHOD") and stack[-1] in ((), _FRESH):
            self.uses.taken.add((step.argval, WHOLE))  # there is no path to follow it by
        elif operation == "BINARY_SUBSCR" or (operation, step.argrepr) == ("BINARY_OP", "[]"):
            if not isinstance(_constant(stack[-1]), str):
                self._read(stack[-1])
            if _is_slice(stack[-1]):
                self._read(stack[-2])
        elif operation in ("STORE_ATTR", "STORE_SUBSCR", "STORE_SLICE"):
            value, target, *keys = leaving
            self._read(value, *(key for key in keys if _constant(key) is None))
            self._read(_then(target, "attribute", STORED))
        elif operation == "BINARY_OP" and step.argrepr.endswith("="):  # it goes back where it was
            self._read(stack[-1])
        elif operation in ("LOAD_CLASSDEREF", "LOAD_FROM_DICT_OR_DEREF"):
            self._read(self.variables.get(step.argval, ()))
        elif (operation, step.argval) == ("LOAD_GLOBAL", "super"):
            self.uses.taken.add(("self", WHOLE))
        elif operation == "GET_ITER":
            self._read(stack[-1])
        elif operation not in _SPARING:
            self._read(*leaving)

    def _read(self, *paths: Path) -> None:
        for path in paths:
            names = [name if isinstance(name, str) else WHOLE for _, name in path]
            self.uses.taken.update(pairwise([*names, WHOLE]))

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
            path = stack[-1] if same else _then(stack[-1], "attribute", value)
            return [path] * max(1, effect + 1)  # a method takes two places
        if operation == "BINARY_SUBSCR" or (operation, step.argrepr) == ("BINARY_OP", "[]"):
            return [() if _is_slice(stack[-1]) else _item(stack[-2], stack[-1])]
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
        elif operation == "CALL" and "PRECALL" in dis.opmap:  # Python 3.11 has noted it there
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
        """From Python 3.13, one instruction may store or load two variables."""
        stores = operation.count("STORE_")
        for depth, name in enumerate(names[:stores], 1):
            if self.variables.get(name) == (("captured", name),):
                self._set(self.variables[name])
            else:
                self._read(self.variables.get(name, ()))  # another branch may keep it
                self.variables[name] = self.stack[-depth]
        return [self.variables.get(name, ()) for name in names[stores:]]

    def _set(self, path: Path) -> None:
        if path:
            self.uses.writes.add((path[:-1], FILLED) if path[-1] == ANY else (path, BOUND))

    def _call(self, callee: Path, arguments: list[Path]) -> Path:
        """Note what a call is given and what it is known to write, and give its result."""
        places = [*range(len(arguments) - len(self.keywords)), *self.keywords]
        self.keywords = ()
        self._read(callee, *arguments)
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


def _is_slice(key: Path) -> bool:
    return key == _SLICE or isinstance(_constant(key), slice)


def _then(path: Path, kind: str, name: Any) -> Path:
    return (*path, (kind, name)) if path and path != _FRESH else path


def _item(container: Path, key: Path) -> Path:
    name = _constant(key)
    return _then(container, "item", name) if isinstance(name, str) else _then(container, *ANY)


# Digests. Stores hold them, so they must never change.


def bytecode_digest(code: CodeType) -> str:
    """Blind to layout, docstrings and the names of local variables."""
    bytecode = dis.Bytecode(code)
    steps = [step for step in bytecode if step.opname not in _PADDING]
    offsets = [step.offset for step in steps]
    local = {name: i for i, name in enumerate(dict.fromkeys(code.co_varnames + code.co_cellvars))}
    starred = code.co_flags & (CO_VARARGS | CO_VARKEYWORDS)
    tokens: list[Any] = [code.co_argcount, code.co_kwonlyargcount, starred]
    for step in steps:
        value = step.argval
        if step.opcode in dis.hasconst:
            value = _constant_token(code.co_consts[step.arg or 0])
        elif step.opcode in _JUMPS:
            value = bisect_left(offsets, value)
        elif step.opcode in _VARIABLES:
            value = [local.get(v, v) for v in (value if isinstance(value, tuple) else [value])]
        tokens.append((step.opname.replace("LOAD_METHOD", "LOAD_ATTR"), value))
    for entry in bytecode.exception_entries:  # type: ignore[attr-defined]
        tokens.append([bisect_left(offsets, at) for at in (entry.start, entry.end, entry.target)])
    return digest(tokens)


def _constant_token(value: Any) -> Any:
    if isinstance(value, CodeType):
        return bytecode_digest(value), parameters(value)
    if isinstance(value, frozenset):  # its order changes from process to process
        return sorted(map(ascii, value))
    return hex(value) if type(value) is int else value


def legacy_digest(code: CodeType) -> str:
    """The first release's digest: of the names, constants and operators in use."""
    tokens = []
    for instruction in dis.get_instructions(code):
        value, operation = instruction.argval, instruction.opname
        if isinstance(value, CodeType):
            tokens.append(legacy_digest(value))
        elif isinstance(value, frozenset):  # its order changes from process to process
            tokens.extend(sorted(map(repr, value)))
        elif operation.startswith(("LOAD_", "COMPARE_", "RETURN_CONST")):
            tokens.append(repr(value))
        elif operation.startswith(("BINARY_", "UNARY_")):
            tokens.append(operation + instruction.argrepr)
    return digest(json.dumps(tokens).encode())


# The digest of a function's syntax, by which it is compared under another version of Python.
#
# Bytecode changes with each version, and the syntax tree hardly does. But a file may have been
# edited since its import. So it is compiled again, and a definition in it is used only if it gives
# the bytecode that is loaded. Like that of the bytecode, this digest ignores layout, docstrings,
# annotations and the names of local variables, which are numbered as they appear.

_COSMETIC = ("annotation", "returns", "type_comment", "type_params", "kind", "ctx", "simple")
_Function = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda


@lru_cache(_REMEMBERED)
def digests(code: CodeType, file: str) -> tuple[str, str | None]:
    """Of its bytecode and of its syntax. Code objects of different files may be equal."""
    loaded, flags = bytecode_digest(code), code.co_flags & __future__.annotations.compiler_flag
    found = (pair for text in _texts(file) for pair in _compiled(text, file, flags))
    alike = [pair for pair in found if pair[0].co_name == code.co_name]
    alike.sort(key=lambda pair: abs(pair[0].co_firstlineno - code.co_firstlineno))
    for candidate, nodes in alike:
        same = candidate == code or bytecode_digest(candidate) == loaded
        if same and (node := _node_of(candidate, nodes)):
            with suppress(RecursionError, ValueError):
                return loaded, _syntax_digest(node, candidate)
    return loaded, None


def _texts(file: str) -> set[str]:
    """A notebook's cells are in `linecache`, which may also hold a file as it was loaded."""
    texts = {"".join(linecache.getlines(file))} if file in linecache.cache else set()
    with suppress(OSError, SyntaxError, ValueError), tokenize.open(file) as stream:
        texts.add(stream.read())
    return texts


@lru_cache(maxsize=256)
def _compiled(text: str, file: str, flags: int) -> list[tuple[CodeType, list[_Function]]]:
    """Each function of a file, with the definitions that start on its line."""
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text)
            flags |= ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
            module = compile(tree, file, "exec", flags, dont_inherit=True)
    except (SyntaxError, ValueError, RecursionError):
        return []
    starts: dict[tuple[str, int], list[_Function]] = {}
    for node in ast.walk(tree):
        if isinstance(node, _Function):
            line = min(part.lineno for part in [node, *getattr(node, "decorator_list", ())])
            starts.setdefault((getattr(node, "name", "<lambda>"), line), []).append(node)
    return [(code, starts.get((code.co_name, code.co_firstlineno), [])) for code in nested(module)]


def _node_of(code: CodeType, nodes: list[Any]) -> _Function | None:
    if len(nodes) == 1:
        return nodes[0]
    spots = [(line, column) for line, _, column, end in code.co_positions() if end]
    for node in reversed(nodes):  # lambdas on one line, the innermost first
        body = node.body
        start, end = (body.lineno, body.col_offset), (body.end_lineno, body.end_col_offset)
        if any(start <= spot < end for spot in spots):
            return node
    return None


def _syntax_digest(function: _Function, code: CodeType) -> str:
    """Without the name, decorators and defaults, whose values are described instead."""
    body = function.body if isinstance(function.body, list) else [ast.Return(function.body)]
    inside = [node for statement in body for node in ast.walk(statement)]
    local = {n.id for n in inside if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    local -= {node.arg for node in inside if isinstance(node, ast.arg)} | set(code.co_freevars)
    local -= uses_of(code).spelled
    numbers = {name: i for i, name in enumerate(parameters(code))}

    def dump(node: Any) -> Any:
        if isinstance(node, list):
            return [dump(item) for item in node if not _is_idle(item)]
        if isinstance(node, ast.Name) and (node.id in local or node.id in numbers):
            return numbers.setdefault(node.id, len(numbers))
        if isinstance(node, ast.Constant):
            return ascii(node.value)
        if isinstance(node, ast.JoinedStr):  # some versions add empty pieces
            return ["f", dump([v for v in node.values if getattr(v, "value", None) != ""])]
        if isinstance(node, ast.AnnAssign) and node.value:
            node = ast.Assign([node.target], node.value)
        if not isinstance(node, ast.AST):
            return node
        fields = {k: dump(v) for k, v in ast.iter_fields(node) if k not in _COSMETIC}
        return type(node).__name__, sorted((k, v) for k, v in fields.items() if v not in (None, []))

    starred = bool(function.args.vararg), bool(function.args.kwarg)
    return digest([code.co_argcount, code.co_kwonlyargcount, starred, dump(body)])


def _is_idle(node: Any) -> bool:
    docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return docstring or isinstance(node, ast.Pass)
