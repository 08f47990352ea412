"""Performance measures with their Monte Carlo standard errors."""

from mcstudy.study.measures.cells import COUNTS, INPUTS, measure
from mcstudy.study.measures.datasets import blocks, summarize
from mcstudy.study.measures.series import MEASURES

__all__ = ["COUNTS", "INPUTS", "MEASURES", "blocks", "measure", "summarize"]
