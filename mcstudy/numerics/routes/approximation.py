"""What every route returns: values with an estimate of their error."""

from typing import NamedTuple

import numpy as np

from mcstudy.numerics.jit import Floats

EPSILON = float(np.finfo(float).eps)


class Approximation(NamedTuple):
    """The answer is (value ± error) · exp(log_unit)."""

    value: Floats
    error: Floats | float
    log_unit: Floats | float = 0.0
