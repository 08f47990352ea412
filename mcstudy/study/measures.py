"""Released names of what `mcstudy.analysis` now holds."""

from typing import TYPE_CHECKING, Any

from mcstudy.analysis.measures import OF_PARAMETERS, measure
from mcstudy.analysis.series import COUNTS, INPUTS, blocks, which_count

if TYPE_CHECKING:
    from mcstudy.analysis.summary import summarize

__all__ = ["COUNTS", "INPUTS", "MEASURES", "blocks", "measure", "summarize", "which_count"]

MEASURES = {name: x.meaning for name, x in OF_PARAMETERS.items()}


def __getattr__(name: str) -> Any:
    if name != "summarize":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from mcstudy.analysis.summary import summarize  # it needs xarray

    return summarize
