"""Performance measures with their Monte Carlo standard errors."""

from typing import TYPE_CHECKING

from mcstudy._lazy import lazy_exports
from mcstudy.study.measures.cells import COUNTS, INPUTS, blocks, measure, which_count
from mcstudy.study.measures.formulas import MEASURES

if TYPE_CHECKING:
    from mcstudy.study.measures.datasets import summarize

__all__ = ["COUNTS", "INPUTS", "MEASURES", "blocks", "measure", "summarize", "which_count"]

__getattr__, __dir__ = lazy_exports(globals(), {"summarize": "datasets"})  # it needs xarray
