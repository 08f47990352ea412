"""How far a study has got."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import timedelta
from typing import TYPE_CHECKING

import numpy as np

from mcstudy.analysis.datasets import reader_of
from mcstudy.analysis.reading import Reader
from mcstudy.protocols import FLAGS, Status
from mcstudy.report import notes, text
from mcstudy.report.blocks import Table
from mcstudy.report.formats.terminal import table_lines
from mcstudy.report.notebook import Text

if TYPE_CHECKING:
    import xarray as xr

_PENDING = FLAGS[Status.PENDING]


def status(ds: xr.Dataset, width: int = 100) -> str:
    """Count the fits with each status, for each scenario, n and estimator.

    Parameters
    ----------
    ds : xarray.Dataset
        A store, which may be in mid-run.
    width : int, default 100
        The characters in a line.

    Returns
    -------
    str
        A table, under the share of the fits that are done.
    """
    reader, labels, counts = reader_of(ds), [], np.zeros((0, len(Status)), int)
    if rows := list(_rows(reader)):
        labels, counts = [label for label, _ in rows], np.array([row for _, row in rows])
    columns = [
        [name.value, *(f"{count:,}" for count in column)]
        for name, column in zip(Status, np.transpose(counts), strict=True)
        if column.any() or name in (Status.PENDING, Status.OK)
    ]
    total = counts.sum()
    done = total - counts[:, _PENDING].sum()
    heading = f"{done:,} of {total:,} fits done ({text.percent(done / max(total, 1))})."
    if {"updated", "elapsed"} <= ds.attrs.keys():  # results from elsewhere have neither
        elapsed = timedelta(seconds=round(ds.attrs["elapsed"]))
        heading += f" As of {ds.attrs['updated']}, runs had taken {elapsed}."
    lines = table_lines(Table.from_columns(["scenario, n, estimator", *labels], columns), width)
    above = [
        line for x in (*notes.warnings(reader), heading) for line in (*text.paragraph(x, width), "")
    ]
    return Text("\n".join([*above, *lines]).rstrip())


def _rows(reader: Reader) -> Iterator[tuple[str, np.ndarray]]:
    config = reader.config
    for place, (scenario, n, _) in reader.cases.items():
        flags = reader.series_at(place)["status"][:, 0]
        if n in config.sizes.get(scenario, ()) or flags.any():
            for name, own in zip(reader.labels("estimator"), flags, strict=True):
                counts = np.bincount(own, minlength=len(Status))
                if config.is_retired(name):
                    counts[_PENDING] = 0
                if counts.any():
                    yield ", ".join(str(x) for x in (scenario, n, name) if x is not None), counts
