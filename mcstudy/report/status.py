"""How far a study has got."""

from __future__ import annotations

from datetime import timedelta

import numpy as np
import xarray as xr

from mcstudy.protocols import Status
from mcstudy.report import text
from mcstudy.report.cells import config


def status(ds: xr.Dataset, width: int = 100) -> str:
    """The number of fits with each status, for each scenario, n and estimator."""
    flags = ds["status"].transpose("scenario", "n", "estimator", "replication").values
    labels, counts, planned = [], [], config(ds)["sizes"]
    for s, n, e in np.ndindex(flags.shape[:3]):
        if ds["n"].values[n] not in planned[ds["scenario"].values[s]]:
            continue
        labels.append(
            f"{ds['scenario'].values[s]}, {ds['n'].values[n]}, {ds['estimator'].values[e]}"
        )
        counts.append(np.bincount(flags[s, n, e], minlength=len(Status)))
    columns = [
        [name.value, *(f"{count:,}" for count in column)]
        for name, column in zip(Status, np.transpose(counts), strict=True)
        if column.any() or name in (Status.PENDING, Status.OK)
    ]
    done, total = np.count_nonzero(flags), np.sum(counts)
    heading = (
        f"{done:,} of {total:,} fits done ({text.percent(done / total)}). As of "
        f"{ds.attrs['updated']}, runs had taken {timedelta(seconds=round(ds.attrs['elapsed']))}."
    )
    lines = text.grid(["scenario, n, estimator", *labels], columns, width)
    return "\n".join([*text.paragraph(heading, width), "", *lines]).rstrip()
