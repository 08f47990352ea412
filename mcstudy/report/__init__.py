"""Tables and plots of a study's results.

`cells.py` reads the results, `sections.py` makes them rounded tables, and `table.py` and `formats/`
lay those out. `comparison.py`, `backtest.py` and `market_plots.py` are for real data.
"""

from mcstudy.report.status import status
from mcstudy.report.table import table
from mcstudy.report.writing import write

__all__ = ["status", "table", "write"]
