"""Read one series from a file as a vendor or a spreadsheet saved it.

Start at `reader.py`. The rows of cells come from `mcstudy.tables`.
"""

from mcstudy.market.reading.reader import Reading, read_series

__all__ = ["Reading", "read_series"]
