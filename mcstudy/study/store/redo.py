"""The fits that a user asks to have computed again."""

from __future__ import annotations

import json
import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from mcstudy.protocols import FAULTS, FLAGS
from mcstudy.study.design import Design
from mcstudy.study.errors import StudyError, unknown

Name = tuple[str, str]  # "estimator", "scenario" or "status", and which


@dataclass(frozen=True)
class Redo:
    names: frozenset[Name] = frozenset()

    @classmethod
    def parse(cls, words: Any, design: Design) -> Redo:
        words = [words] if isinstance(words, str) else () if words is None else words
        if not isinstance(words, Iterable):
            raise StudyError(f"redo must be a list of names, not {words!r}.")
        meanings = _meanings(design)
        for word in (words := [str(word) for word in words]):
            if word not in meanings:
                raise unknown("name in redo:", word, dict.fromkeys(x for _, x in meanings.values()))
        return cls(frozenset(meanings[word] for word in words))

    def of(self, kind: str) -> set[str]:
        return {name for its_kind, name in self.names if its_kind == kind}

    def plus(self, names: Iterable[Name]) -> Redo:
        return Redo(self.names.union(names))


def spelt(names: Iterable[Name], design: Design) -> str:
    """What to add to the command, and to the call."""
    meanings = _meanings(design)
    words = [name[1] if meanings[name[1]] == name else ":".join(name) for name in names]
    items = [w if re.fullmatch(r"[A-Za-z_][\w:]*", w, re.ASCII) else _quoted(w) for w in words]
    word = f"redo=[{','.join(items)}]"
    typed = word if items == words else shlex.quote(word)
    return f"{typed} (in Python, redo={json.dumps(words, ensure_ascii=False)})"


def _quoted(word: str) -> str:
    return '"' + word.replace('"', '\\"') + '"'


def _meanings(design: Design) -> dict[str, Name]:
    """A bare name is an estimator's if it can be, and else a scenario's."""
    names = [
        *(("estimator", name) for name in design.estimators),
        *(("scenario", name) for name in design.scenarios),
        *(("status", str(status)) for status, flag in FLAGS.items() if flag in FAULTS),
    ]
    return {":".join(name): name for name in names} | {name[1]: name for name in reversed(names)}
