"""Read a table of simulation results: a header, and a row for each fit."""

from __future__ import annotations

import re
from collections.abc import Collection
from itertools import islice
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pandas as pd

from mcstudy.tables import LINE, DataError
from mcstudy.tables.files import Row, read_rows
from mcstudy.tables.numbers import DecimalHints, is_missing, is_number, parse_numbers

_INFINITE = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_POINTED = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_TRUTH_VALUES = {"true": True, "false": False}
_HEADER_WITHIN = 30  # rows


def read_results(
    path: Path,
    numbers: Collection[str],
    labels: Collection[str],
    notes: list[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """The table, indexed by line. Columns in `numbers` must hold numbers, and `labels` may."""
    rows, delimiter = read_rows(path, sheet, encoding, decimal, notes)
    names, body = _table(rows, {*numbers, *labels}, notes)
    lines = [row.line for row in body]
    texts = [[normalize("NFC", row.cell(j)) for row in body] for j in range(len(names))]
    others = [x for k, cells in zip(names, texts, strict=True) if k in numbers for x in cells[:500]]

    def parsed(cells: list[str]) -> np.ndarray:
        if delimiter == "," and decimal != "," and all(map(_POINTED.fullmatch, cells)):
            return np.array(cells, float)
        infinite = {k: float(x) for k, x in enumerate(cells) if _INFINITE.fullmatch(x)}
        finite = ["" if k in infinite else x for k, x in enumerate(cells)]
        found = parse_numbers(finite, lines, DecimalHints(decimal, others, delimiter))
        if found.percent:
            found.values[:] /= 100
        found.values[list(infinite)] = list(infinite.values())
        return found.values

    columns: list[object] = []
    for name, cells in zip(names, texts, strict=True):
        given = {x for x in cells if x not in ("", "NA")} if name in labels else set()
        try:
            if given and all(x.isdecimal() for x in given):  # a seed may not fit a float
                columns.append(np.array([int(x) if x in given else None for x in cells], object))
            elif name in numbers or (given and all(map(is_number, given))):
                columns.append(parsed(cells))
            elif given and {x.lower() for x in given} <= _TRUTH_VALUES.keys():
                columns.append([_TRUTH_VALUES.get(x.lower()) for x in cells])
            else:
                columns.append(cells)
        except DataError as error:
            raise DataError(f"column {name!r}: {error}") from None
    frame = pd.DataFrame(dict(enumerate(columns)), pd.Index(lines, name=LINE))
    return frame.set_axis(names, axis=1)


def _table(rows: list[Row], wanted: set[str], notes: list[str]) -> tuple[list[str], list[Row]]:
    """The header is the first of the rows that name the most columns that are asked for."""
    start, header = max(
        enumerate(islice(rows, _HEADER_WITHIN)),
        key=lambda pair: (len(wanted & set(pair[1].cells)), all(pair[1].cells[1:2] or [""])),
    )
    body = [row for row in rows[start + 1 :] if row.cells != header.cells]
    body = [row for row in body if not (row.cells[0].startswith("#") and not any(row.cells[1:]))]
    if skipped := len(rows) - len(body) - 1:
        notes.append(f"skipped {skipped} line(s): titles, comments or repeated headers.")
    names = header.cells
    longer = all(len(row.cells) == len(names) + 1 and row.cells[-1] for row in body)
    if longer and len({row.cells[0] for row in body}) == len(body) > 1:
        names = ["", *names]  # R leaves out the name of the row names
        notes.append("the first column has no heading, and is taken for row names.")
    width = max(j + 1 for j, name in enumerate(names) if name)
    for row in body:
        if len(row.cells) < width or not all(map(is_missing, row.cells[len(names) :])):
            raise DataError(
                f"{row.quoted()} has {len(row.cells)} field(s), but the header in line "
                f"{header.line} has {len(names)}."
            )
    return [name or f"column {j + 1}" for j, name in enumerate(names[:width])], body
