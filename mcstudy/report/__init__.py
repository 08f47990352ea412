"""Tables and plots of a study's results.

`cells.py` reads the results, `document.py` makes them paragraphs and rounded tables (`blocks.py`),
by `sections.py` for a few cells or `compact.py` for many, and `formats/` lays those out.
`findings.py` words the verdict that opens them, from `ranking.py`, `misses.py` and `learning.py`.
`comparison.py`, `backtest.py` and `market_plots.py` are for real data.
"""

from mcstudy.report.findings import verdict
from mcstudy.report.status import status
from mcstudy.report.table import table
from mcstudy.report.writing import write

__all__ = ["status", "table", "verdict", "write"]
