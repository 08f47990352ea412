"""Plots of a study's results.

Each takes a Dataset and returns a matplotlib Figure, which pyplot never sees: keep it with its
`savefig`. The plots rest on the same fits as the measures. A *case* is a scenario at one n, and
where a factor is asked for, n counts as one.

Examples
--------
>>> import pandas as pd
>>> from mcstudy import from_table
>>> from mcstudy.report import plots
>>> frame = pd.DataFrame({"replication": range(4), "estimate": [0.9, 1.1, 1.3, 1.5]})
>>> type(plots.box_plot(from_table(frame, truth=1))).__name__
'Figure'
"""

from mcstudy.report.plots._accuracy import density_plot, law_error_plot, rmse_plot, runtime_plot
from mcstudy.report.plots._fits import box_plot, zip_plot
from mcstudy.report.plots._over_cases import forest_plot, heat_plot, nested_loop_plot, power_plot

__all__ = [
    "box_plot",
    "density_plot",
    "forest_plot",
    "heat_plot",
    "law_error_plot",
    "nested_loop_plot",
    "power_plot",
    "rmse_plot",
    "runtime_plot",
    "zip_plot",
]
