"""The error that a user can put right, for the layers from `analysis` up."""

import shlex
import sys
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from subprocess import list2cmdline

from mcstudy._validation import Validator

_NAMED = 3


class StudyError(ValueError):
    """A study cannot run as asked. It is a `ValueError`, whose message says why."""

    __module__ = (
        "mcstudy.study.errors"  # its public home, which stores record for code that uses it
    )


check = Validator(StudyError)


def unknown(kind: str, name: object, valid: Iterable[str]) -> StudyError:
    """The error for a name that is not among the valid ones."""
    names = list(valid)
    close = get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return StudyError(f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(names)}.")


def some(names: Sequence[str], separator: str = ", ") -> str:
    """The first few, and the number of the rest."""
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return separator.join(names[:_NAMED]) + more


def typed(words: Sequence[str]) -> str:
    """A command as it is typed in this system's shell."""
    return list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


class Failed(Exception):
    """A command ran, and found a failure that is not a mistake in the command. Exits with 1."""
