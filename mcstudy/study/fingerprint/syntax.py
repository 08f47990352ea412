"""The digest of a function's syntax, by which it is compared under another version of Python.

Bytecode changes with each version, and the syntax tree hardly does. But a file may have been edited
since its import. So it is compiled again, and a definition in it is used only if it gives the
bytecode that is loaded. Like that of the bytecode, this digest ignores layout, docstrings,
annotations and the names of local variables, which are numbered as they appear.
"""

from __future__ import annotations
import __future__

import ast
import linecache
import tokenize
import warnings
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType
from typing import Any

from mcstudy.study.fingerprint.bytecode import bytecode_digest, nested, parameters, uses_of
from mcstudy.study.fingerprint.inspection import digest

_COSMETIC = ("annotation", "returns", "type_comment", "type_params", "kind", "ctx", "simple")
_Function = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda


class Sources:
    """The syntax of functions, trusted only where it compiles to the code that is loaded."""

    def __init__(self) -> None:
        self._files: dict[tuple[str, int], list[tuple[CodeType, list[_Function]]]] = {}

    def syntax_digest(self, code: CodeType, loaded: str) -> str | None:
        """`loaded` is the digest of the code's bytecode."""
        key = code.co_filename, code.co_flags & __future__.annotations.compiler_flag
        if key not in self._files:
            self._files[key] = list(_compiled(*key))
        alike = [pair for pair in self._files[key] if pair[0].co_name == code.co_name]
        alike.sort(key=lambda pair: abs(pair[0].co_firstlineno - code.co_firstlineno))
        for candidate, nodes in alike:
            if bytecode_digest(candidate) == loaded and (node := _node_of(candidate, nodes)):
                with suppress(RecursionError, ValueError):
                    return _syntax_digest(node, candidate)
        return None


def _texts(file: str) -> set[str]:
    """A notebook's cells are in `linecache`, which may also hold a file as it was loaded."""
    texts = {"".join(linecache.getlines(file))} if file in linecache.cache else set()
    with suppress(OSError, SyntaxError, ValueError), tokenize.open(file) as stream:
        texts.add(stream.read())
    return texts


def _compiled(file: str, flags: int) -> Iterator[tuple[CodeType, list[_Function]]]:
    """Each function of a file, with the definitions that start on its line."""
    for text in _texts(file):
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(text)
                flags |= ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
                module = compile(tree, file, "exec", flags, dont_inherit=True)
        except (SyntaxError, ValueError, RecursionError):
            continue
        starts: dict[tuple[str, int], list[_Function]] = {}
        for node in ast.walk(tree):
            if isinstance(node, _Function):
                line = min(part.lineno for part in [node, *getattr(node, "decorator_list", ())])
                starts.setdefault((getattr(node, "name", "<lambda>"), line), []).append(node)
        for code in nested(module):
            yield code, starts.get((code.co_name, code.co_firstlineno), [])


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
