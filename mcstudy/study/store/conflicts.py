"""What gives way when a study adds to a store: the fits to redo, and those that conflict."""

from __future__ import annotations

import json
import platform
import re
import shlex
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mcstudy.protocols import FAULTS, FLAGS
from mcstudy.specification import UNDESCRIBED
from mcstudy.study.design import Design
from mcstudy.study.errors import StudyError, some, unknown
from mcstudy.study.inputs import digest
from mcstudy.study.store.contents import Contents
from mcstudy.study.store.record import Edit, differences

# The fits that a user asks to have computed again, or kept in spite of an edit.


Name = tuple[str, str]  # "estimator", "scenario" or "status", and which


@dataclass(frozen=True)
class Redo:
    names: frozenset[Name] = frozenset()
    keep: frozenset[Name] = frozenset()  # one that is in both is redone

    @classmethod
    def parse(cls, words: Any, design: Design, keep: Any = ()) -> Redo:
        return cls(_parsed("redo", words, design), _parsed("keep", keep, design))

    def of(self, kind: str) -> set[str]:
        return {name for its_kind, name in self.names if its_kind == kind}

    def plus(self, names: Iterable[Name]) -> Redo:
        return replace(self, names=self.names.union(names))


def _parsed(key: str, words: Any, design: Design) -> frozenset[Name]:
    words = [words] if isinstance(words, str) else () if words is None else words
    if not isinstance(words, Iterable):
        raise StudyError(f"{key} must be a list of names, not {words!r}.")
    meanings = {k: x for k, x in _meanings(design).items() if key == "redo" or x[0] != "status"}
    names: set[Name] = set()
    for word in map(str, words):
        if word in meanings:
            names.add(meanings[word])
        elif variants := [name for name, x in design.variants.items() if x.function == word]:
            names.update(("estimator", name) for name in variants)
        else:
            raise unknown(f"name in {key}:", word, dict.fromkeys(x for _, x in meanings.values()))
    return frozenset(names)


def spelt(names: Iterable[Name], design: Design, key: str = "redo") -> str:
    """What to add to the command, and to the call."""
    meanings = _meanings(design)
    words = [name[1] if meanings[name[1]] == name else ":".join(name) for name in names]
    for function in {x.function for x in design.variants.values()} - meanings.keys():
        variants = {name for name, x in design.variants.items() if x.function == function}
        if variants <= set(words):  # one word then stands for them all
            words = list(dict.fromkeys(function if word in variants else word for word in words))
    items = [w if re.fullmatch(r"[A-Za-z_][\w:]*", w, re.ASCII) else _quoted(w) for w in words]
    word = f"{key}=[{','.join(items)}]"
    typed = word if items == words else shlex.quote(word)
    return f"{typed} (in Python, {key}={json.dumps(words, ensure_ascii=False)})"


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


# Whether a study may add to a store: it must give the same results as the fits that stay.


_BY_NAME = {"scenario": "scenarios", "estimator": "estimators"}
_LINES = 12  # of a refusal


class Conflict(NamedTuple):
    subject: Name | None  # None for a setting of the whole study
    what: str
    remedy: tuple[Name, ...] = ()  # redoing all of these ends it; without any, nothing does

    @property
    def is_edit(self) -> bool:
        """Whether `keep` may end it too."""
        return isinstance(self.what, Edit) and bool(self.remedy)


@dataclass(frozen=True)
class Clearance:
    """What has to give way in a store before a study adds to it."""

    discard: Redo
    retire: Mapping[str, str] = field(default_factory=dict)  # a method's name -> its old fits'
    edits: Mapping[Name, list[str]] = field(default_factory=dict)  # to keep, if a recheck agrees


def clear(contents: Contents, design: Design, record: Mapping[str, Any], redo: Redo) -> Clearance:
    """Raises StudyError where old and new results would be mixed. Nothing is written."""
    stored = contents.config.estimators
    # What has never answered has nothing to lose, and may be mended.
    shared = [name for name in design.estimators if name in stored]
    discard = redo.plus(("estimator", name) for name in unanswered(contents, shared, redo))
    retire = {}
    for name in shared:
        old, new = stored[name], record["estimators"][name]
        revised = "method" in old and old["method"] == new.get("method")
        if revised and old["revision"] < new["revision"] and name not in discard.of("estimator"):
            label = f"{name}@{old['revision']}"
            while label in stored or label in design.estimators:
                label += "'"
            retire[name] = label

    settled = discard.plus(("estimator", name) for name in retire)
    found = [c for c in _conflicts(contents, record, settled) if c.subject not in settled.names]
    void = {c.subject for c in found if c.subject and _is_void(contents, c.subject, discard)}
    edits: dict[Name, list[str]] = {}
    refused = []
    for conflict in (c for c in found if c.subject not in void):
        staying = [name for name in conflict.remedy if name not in settled.names]
        if conflict.is_edit and redo.keep.issuperset(staying):
            for subject in staying:
                edits.setdefault(subject, []).append(conflict.what)
        else:
            refused.append(conflict)
    if refused:
        raise refusal(contents, design, refused, redo)
    return Clearance(discard.plus(void), retire, edits)


def unanswered(contents: Contents, estimators: list[str], redo: Redo) -> list[str]:
    """Those that have nothing but faults in the scenarios that stay."""
    labels = contents.labels
    left = {name: labels["estimator"].index(name) for name in estimators}
    for cell in contents.cells():
        if left and labels["scenario"][cell[0]] not in redo.of("scenario"):
            answered = has_answers(contents.arrays["status"].read(cell))
            left = {name: e for name, e in left.items() if not answered[e]}
    return list(left)


def has_answers(status: np.ndarray) -> np.ndarray:
    """Along the last axis, whether any fit is neither pending nor a fault."""
    return np.asarray(np.isin(status, [0, *FAULTS], invert=True).any(axis=-1))


def refusal(contents: Contents, design: Design, found: list[Conflict], redo: Redo) -> StudyError:
    subjects: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
    for conflict in found:
        kind, name = conflict.subject or ("", "")
        subjects[kind, conflict.what].append(repr(name))
    lines = []
    for (kind, what), quoted in subjects.items():
        noun = f"{kind}s" if len(quoted) > 1 else kind
        lines.append(f"{noun} {some(quoted)}: {what}" if kind else what)
    if len(lines) > _LINES:
        lines[_LINES:] = [f"and {len(lines) - _LINES:,} more"]
    advice = "Choose another output, or discard all its results with overwrite=true."
    if all(conflict.remedy for conflict in found):
        names = dict.fromkeys([*sorted(redo.names), *(x for c in found for x in c.remedy)])
        ways = [f"To compute those fits again and keep the others, add {spelt(names, design)}."]
        if all(conflict.is_edit for conflict in found):
            names = dict.fromkeys([*sorted(redo.keep), *(x for c in found for x in c.remedy)])
            keep = spelt(names, design, "keep")
            ways.append(f"If the edit changes no result, add {keep}, which checks that.")
        advice = "\n".join([*ways, f"Or undo the change, {advice[0].lower()}{advice[1:]}"])
    return StudyError(
        f"{contents.path} holds a study with other settings or code:\n"
        + "".join(f"  {line}\n" for line in lines)
        + advice
    )


def _conflicts(contents: Contents, record: Mapping[str, Any], settled: Redo) -> Iterator[Conflict]:
    stored = contents.config.record()
    pythons = json.loads(contents.attrs["versions"]).get("python", [])
    minor = platform.python_version().rpartition(".")[0]
    same_python = all(version.rpartition(".")[0] == minor for version in pythons)
    for key, wanted in record.items():
        if key not in _BY_NAME.values():
            remedy = _estimands_remedy(stored, record) if key == "estimands" else ()
            if not (remedy and settled.names.issuperset(remedy)):
                lines = differences(stored[key], wanted, same_python, key)
                yield from (Conflict(None, line, remedy) for line in lines)
    readers = tuple(("estimator", name) for name in stored["estimators"])  # any may have read it
    is_redone = settled.of("scenario") >= stored["scenarios"].keys()
    for name, old in contents.config.inputs.items():
        if not (is_redone or settled.names.issuperset(readers)) and digest(name) not in (old, None):
            possible = record["estimators"].keys() >= stored["estimators"].keys()
            yield Conflict(None, Edit(f"{name} has changed"), readers if possible else ())
    for kind, key in _BY_NAME.items():
        for name, entry in record[key].items():
            if (old := stored[key].get(name)) is not None:
                if old.get(UNDESCRIBED):
                    entry = {k: v for k, v in entry.items() if k != "definition"}
                    entry[UNDESCRIBED] = True
                for line in differences(old, entry, same_python):
                    if line.startswith("model: ") and "definition" in old.keys() & entry.keys():
                        line = Edit(line)  # the name of the user's class or function
                    yield Conflict((kind, name), line, ((kind, name),))


def _estimands_remedy(stored: Mapping[str, Any], record: Mapping[str, Any]) -> tuple[Name, ...]:
    """An edited estimand changes the named methods' fits, and every scenario's true values."""
    methods = [name for name, entry in stored["estimators"].items() if "method" in entry]
    possible = (
        stored["estimands"].keys() == record["estimands"].keys()
        and stored["scenarios"].keys() <= record["scenarios"].keys()
        and record["estimators"].keys() >= set(methods)
    )
    return tuple(("estimator", name) for name in methods if possible)


def _is_void(contents: Contents, subject: Name, discard: Redo) -> bool:
    """Whether a scenario has nothing but faults from the estimators that stay."""
    kind, name = subject
    if kind != "scenario":
        return False
    labels = contents.labels
    answered = has_answers(contents.arrays["status"].read([labels["scenario"].index(name)]))
    return not answered[:, [e not in discard.of("estimator") for e in labels["estimator"]]].any()
