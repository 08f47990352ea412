"""Plots of a study's results. Each takes a Dataset, and gives a Figure that pyplot never sees.

A scenario, n or parameter of None means all that the Dataset holds.
"""

from mcstudy.report.plots._accuracy import rmse_plot, runtime_plot
from mcstudy.report.plots._box import box_plot
from mcstudy.report.plots._forest import forest_plot
from mcstudy.report.plots._heat import heat_plot
from mcstudy.report.plots._laws import density_plot, law_error_plot
from mcstudy.report.plots._nested_loop import nested_loop_plot
from mcstudy.report.plots._power import power_plot
from mcstudy.report.plots._zip import zip_plot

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
