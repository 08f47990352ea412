"""Estimators: `fit(x, family, method)` gives a `Fit`.

Start at `fitting.py` and `result.py`. `methods/` has one method a file, `inference/` the intervals
and estimands of a fit, `nested_tests.py` the tests between two, and `_core/` the shared machinery.
`selection.py`, `empirical.py` and `two_steps.py` are estimators that only a study runs.
"""

from mcstudy.estimators._core.method import Method, TiesWarning
from mcstudy.estimators.fitting import METHODS, fit, method
from mcstudy.estimators.nested_tests import likelihood_ratio
from mcstudy.estimators.result import Fit
from mcstudy.estimators.selection import select
from mcstudy.estimators.warming import warm_up

__all__ = [
    "METHODS",
    "Fit",
    "Method",
    "TiesWarning",
    "fit",
    "likelihood_ratio",
    "method",
    "select",
    "warm_up",
]
