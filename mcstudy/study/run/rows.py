"""A batch's fits as rows of a fixed size, which a child process can share with its supervisor.

The columns are the names that the batch knows of. Any other is told of in a note.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from mcstudy.study.limits import TEXT_BYTES, encoded
from mcstudy.study.results import FLAGS, Batch, Results
from mcstudy.study.run.outcome import NAN, Outcome, Values

VERSIONS = {"numpy": np.__version__, "scipy": scipy.__version__}
TRACE, STRAY, OVERFLOW = "trace", "stray", "overflow"  # the kinds of notes
_NONE = Values()

Notes = dict[tuple[Any, ...], Any]  # a kind and what it is about -> the note
Tell = Callable[[tuple[Any, ...], Any], object]


def row_type(batch: Batch) -> np.dtype:
    """One fit. The status is last, so a row that is not pending is all there."""
    width = len(batch.parameters)
    fields = [
        ("values", "f8", (width, len(Values._fields))),
        ("drawn_truth", "f8", (width,)),
        ("extra", "f8", (len(batch.outputs),)),
        *((name, "f8") for name in ("seconds", "objective", "hellinger")),
        *((name, f"S{TEXT_BYTES}") for name in ("message", "warning")),
        ("status", "i1"),
    ]
    return np.dtype(fields, align=True)


def row(
    batch: Batch, outcome: Outcome, drawn: Mapping[str, float] = {}, warning: str = ""
) -> tuple[Any, ...]:
    return (
        [outcome.values.get(name, _NONE) for name in batch.parameters] or NAN,
        [drawn.get(name, NAN) for name in batch.parameters] if drawn else NAN,
        [outcome.extra.get(name, NAN) for name in batch.outputs],
        outcome.seconds,
        outcome.objective,
        outcome.hellinger,
        encoded(outcome.message),
        encoded(warning),
        FLAGS[outcome.status],
    )


def gathered(batch: Batch, rows: np.ndarray, elapsed: float, notes: Notes) -> Results:
    """A copy of the rows as the store's variables, with a column for every name."""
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
    arrays["drawn_truth"] = np.fmax.reduce(rows["drawn_truth"], axis=1).T  # NaN for a crash
    arrays["extra"] = rows["extra"].transpose(1, 2, 0).copy()
    arrays |= {
        name: rows[name].T.copy() for name in ("seconds", "objective", "hellinger", "status")
    }
    for name in ("message", "warning"):  # most are empty, and then need one byte each
        texts = rows[name].T
        arrays[name] = (
            texts.astype(object)
            if (short := texts.astype("S1", order="C")).view("u1").any()
            else short
        )
    traces = {key[1]: note for key, note in notes.items() if key[0] == TRACE}
    strays = {key[1:]: note for key, note in notes.items() if key[0] == STRAY}
    return Results(wide, arrays, elapsed, traces, dict(VERSIONS), strays)


def _widened(rows: np.ndarray, batch: Batch) -> np.ndarray:
    wider = np.zeros(rows.shape, row_type(batch))
    for name in wider.dtype.names or ():
        if wider[name].dtype.kind == "f":
            wider[name] = NAN
        wider[name][tuple(map(slice, rows[name].shape))] = rows[name]
    return wider
