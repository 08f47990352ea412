"""Released names of what `mcstudy.analysis` now holds."""

from typing import Any

from mcstudy.analysis.measures import OF_PARAMETERS, measure
from mcstudy.analysis.series import COUNTS, INPUTS, blocks, which_count

__all__ = ["COUNTS", "INPUTS", "MEASURES", "blocks", "measure", "summarize", "which_count"]

MEASURES = {name: x.meaning for name, x in OF_PARAMETERS.items()}


def summarize(*arguments: Any, **options: Any) -> Any:
    """As `mcstudy.summarize`, for a Dataset."""
    from mcstudy.analysis import summary  # it needs xarray

    return summary.summarize(*arguments, **options)
