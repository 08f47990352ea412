"""Released names of what `mcstudy.analysis` now holds."""

import json
from typing import Any

from mcstudy.analysis.cells import Cell, cells, measured_cells, varying
from mcstudy.specification import StoreConfig

__all__ = ["Cell", "cells", "config", "measured_cells", "retired", "varying"]


def config(ds: Any) -> dict[str, Any]:
    """The study's settings."""
    return dict(json.loads(ds.attrs.get("config", "{}")))


def retired(settings: Any, estimator: str) -> bool:
    """Whether, by that `config`, the estimator only holds old fits."""
    return StoreConfig(estimators=settings.get("estimators", {})).is_retired(estimator)
