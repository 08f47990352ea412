"""A batch's fits as rows of a fixed size, which a child process can share with its supervisor.

The columns are the names that the batch knows of. Any other is told of in a note.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from math import isfinite
from typing import Any

import numpy as np
import scipy

from mcstudy.analysis.series import NULL_HOLDS
from mcstudy.protocols import FLAGS, Status
from mcstudy.study.limits import TEXT_BYTES, encoded
from mcstudy.study.plan import DISTANCE, Batch, Results
from mcstudy.study.run.outcome import NAN, Outcome, Values

VERSIONS = {"numpy": np.__version__, "scipy": scipy.__version__}
TRACE, STRAY, OVERFLOW, WITH_DF = "trace", "stray", "overflow", "df"  # the kinds of notes
_NONE = Values()
_OK = FLAGS[Status.OK]
_TEXTS = np.dtype([(name, f"S{TEXT_BYTES}") for name in ("message", "warning")])

Notes = dict[tuple[Any, ...], Any]  # a kind and what it is about -> the note
SendNote = Callable[[tuple[Any, ...], Any], object]


@lru_cache(maxsize=64)
def _row_type(parameters: int, outputs: int) -> np.dtype:
    """One fit. The status is last, so a row that is not pending is all there."""
    fields = [
        ("values", "f8", (parameters, len(Values._fields))),
        ("drawn_truth", "f8", (parameters,)),
        ("extra", "f8", (outputs,)),
        *((name, "f8") for name in ("seconds", "objective", "distance")),
        ("has_text", "?"),
        ("status", "i1"),
    ]
    return np.dtype(fields, align=True)


def row_type(batch: Batch) -> np.dtype:
    return _row_type(len(batch.parameters), len(batch.outputs))


class Rows:
    """`fits` and `texts` have the axes (replication, estimator); `place` is a flat index in them.

    Texts lie apart because most fits have none, and memory costs nothing until it is touched.
    """

    def __init__(self, batch: Batch, memory: memoryview) -> None:
        kind, shape = row_type(batch), (batch.stop - batch.start, len(batch.estimators))
        self.batch = batch
        self._bytes = memory[: batch.fits * kind.itemsize]
        self._doubles = self._bytes.cast("d")
        self.fits = np.frombuffer(self._bytes, kind).reshape(shape)
        self.texts = np.frombuffer(memory[len(self._bytes) :], _TEXTS).reshape(shape)
        offsets = {name: field[1] for name, field in (kind.fields or {}).items()}
        self._length, self._status = kind.itemsize, offsets["status"]
        # Among a row's doubles.
        self._seconds = offsets["seconds"] // 8
        self._estimates = {name: k * len(_NONE) for k, name in enumerate(batch.parameters)}
        self._truths = {x: k for k, x in enumerate(batch.parameters, offsets["drawn_truth"] // 8)}

    @classmethod
    def blank(cls, batch: Batch) -> Rows:
        """In this process's own memory."""
        rows = cls(batch, np.empty(cls.size(batch), np.uint8).data)
        rows.clear()
        return rows

    @staticmethod
    def size(batch: Batch) -> int:
        """In bytes."""
        return batch.fits * (row_type(batch).itemsize + _TEXTS.itemsize)

    def clear(self) -> None:
        """Make every fit pending and blank."""
        np.frombuffer(self._bytes).fill(NAN)
        self.fits["has_text"] = self.fits["status"] = 0

    def put(
        self, place: int, outcome: Outcome, drawn: Mapping[str, float] = {}, warning: str = ""
    ) -> None:
        batch, index = self.batch, divmod(place, self.fits.shape[1])
        if has_text := bool(outcome.message or warning):
            self.texts[index] = encoded(outcome.message), encoded(warning)
        self.fits[index] = (
            [outcome.values.get(name, _NONE) for name in batch.parameters] or NAN,
            [drawn.get(name, NAN) for name in batch.parameters] if drawn else NAN,
            [outcome.extra.get(name, NAN) for name in batch.outputs],
            outcome.seconds,
            outcome.objective,
            outcome.distance,
            has_text,
            FLAGS[outcome.status],
        )

    def put_plain(
        self,
        place: int,
        answer: Any,
        seconds: float,
        drawn: Mapping[str, float],
        truth: Mapping[str, float],
    ) -> bool:
        """A shortcut for the commonest answer: a dict of finite floats under known names.

        Returns False for any other, which must then be made an `Outcome` and `put`.
        """
        if type(answer) is not dict or not answer:
            return False
        doubles, start = self._doubles, place * self._length
        first = start >> 3
        try:
            for name, value in answer.items():
                known = type(name) is str and (name in truth or not truth)
                if not (known and isinstance(value, float) and isfinite(value)):
                    return False
                doubles[first + self._estimates[name]] = value
            for name in drawn:
                doubles[first + self._truths[name]] = drawn[name]
        except KeyError:  # it has no column yet
            return False
        doubles[first + self._seconds] = seconds
        self._bytes[start + self._status] = _OK
        return True


def gathered(filled: Rows, elapsed: float, notes: Notes) -> Results:
    """A copy of the rows as the store's variables, with a column for every name."""
    batch, rows = filled.batch, filled.fits
    overflowing = {key[1:]: note for key, note in sorted(notes.items()) if key[0] == OVERFLOW}
    parameters, outputs = dict.fromkeys(batch.parameters), dict.fromkeys(batch.outputs)
    for drawn, values, extra in overflowing.values():
        parameters |= drawn | values
        outputs |= extra
    wide = replace(batch, parameters=tuple(parameters), outputs=tuple(outputs))
    if overflowing:
        rows = _widened(rows, wide)
    for place, (drawn, values, extra) in overflowing.items():
        fit = rows[place]
        fit["values"][...] = np.reshape(
            [values.get(p, _NONE) for p in parameters], (-1, len(_NONE))
        )
        fit["drawn_truth"][...] = [drawn.get(name, NAN) for name in parameters]
        fit["extra"][...] = [extra.get(name, NAN) for name in outputs]

    arrays = dict(zip(Values._fields, rows["values"].transpose(3, 1, 2, 0).copy(), strict=True))
    arrays[NULL_HOLDS] = arrays.pop("null_holds")
    arrays["drawn_truth"] = np.fmax.reduce(rows["drawn_truth"], axis=1).T  # NaN for a crash
    arrays["extra"] = rows["extra"].transpose(1, 2, 0).copy()
    arrays |= {name: rows[name].T.copy() for name in ("seconds", "objective", "status")}
    arrays[DISTANCE] = rows["distance"].T.copy()
    written = rows["has_text"].T
    texts = filled.texts.T[written]
    for name in _TEXTS.names or ():
        if (texts[name] != b"").any():
            arrays[name] = np.full(written.shape, b"", object)
            arrays[name][written] = texts[name]
        else:  # one byte each
            arrays[name] = np.zeros(written.shape, "S1")
    traces = {key[1]: note for key, note in notes.items() if key[0] == TRACE}
    strays = {key[1:]: note for key, note in notes.items() if key[0] == STRAY}
    with_df = tuple(key[1] for key in notes if key[0] == WITH_DF)
    return Results(wide, arrays, elapsed, traces, dict(VERSIONS), strays, with_df)


def _widened(rows: np.ndarray, batch: Batch) -> np.ndarray:
    wider = np.zeros(rows.shape, row_type(batch))
    for name in wider.dtype.names or ():
        if wider[name].dtype.kind == "f":
            wider[name] = NAN
        wider[name][tuple(map(slice, rows[name].shape))] = rows[name]
    return wider
