"""Tables and plots of a study's results. Everything here reads a Dataset and nothing else."""

from mcstudy.report.status import status
from mcstudy.report.table import table
from mcstudy.report.writing import write

__all__ = ["status", "table", "write"]
