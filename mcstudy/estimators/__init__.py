"""Estimators: `fit(x, family, method)`."""

from mcstudy.estimators.base import Method
from mcstudy.estimators.fitting import METHODS, fit, method, warm_up
from mcstudy.estimators.nested import likelihood_ratio
from mcstudy.estimators.result import Fit
from mcstudy.estimators.samples import TiesWarning

__all__ = [
    "METHODS",
    "Fit",
    "Method",
    "TiesWarning",
    "fit",
    "likelihood_ratio",
    "method",
    "warm_up",
]
