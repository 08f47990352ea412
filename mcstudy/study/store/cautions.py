"""What a reader of a store's results must be warned of."""

from __future__ import annotations

import json

import xarray as xr


def cautions(ds: xr.Dataset) -> list[str]:
    """The sentences that stand at the top of every table of this Dataset."""
    return list(json.loads(ds.attrs.get("cautions", "[]")))
