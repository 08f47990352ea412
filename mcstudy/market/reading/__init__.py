"""Read one series from a file as a vendor or a spreadsheet saved it.

Start at `reader.py`. The rows of cells come from `mcstudy.tables`. `blocks.py` tells a file's
tables apart, and `table.py` finds the header and body of one. `dates.py` reads its dates, and
`meaning.py` says what its numbers are.
"""

from mcstudy.market.reading.reader import Reading, read_series

__all__ = ["Reading", "read_series"]
