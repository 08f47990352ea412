"""Tables and plots of a study's results.

Each function takes the Dataset that `Study.run` or `from_table` returns, or a store opened with
`xarray.open_zarr`. `table` gives text for a terminal, `write` a Markdown, LaTeX, CSV or HTML file,
`frame` a DataFrame, `verdict` the findings in words, `methods` the design in words, and `status`
the progress of a run. The figures are in `mcstudy.report.plots`.
"""

# Every statistic comes from mcstudy.analysis. document.py makes paragraphs and rounded tables of
# them (blocks.py), by sections.py for a few cells or compact.py for many, and formats/ lays those
# out. shown_measures.py says which measures they hold; verdict.py and standings.py word the
# findings that open them. writing.py has the entry points, and notebook.py their display.
# layout.py makes the one table of a paper, and design.py its paragraphs.
# market_text.py and market_plots.py are for real data.

from mcstudy.report.design import methods
from mcstudy.report.layout import frame
from mcstudy.report.status import status
from mcstudy.report.verdict import verdict
from mcstudy.report.writing import table, write

__all__ = ["frame", "methods", "status", "table", "verdict", "write"]
