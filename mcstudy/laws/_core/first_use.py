"""The kernels that a first draw and a first fit need, and that share little with the density's.

Each function compiles some of them, so that `numerics.helpers` can do so on a spare core while this
process compiles the density.
"""

from typing import Any, cast

import numba
import numpy as np

from mcstudy.numerics.cgf import cumulant_function
from mcstudy.numerics.contour.derivatives import Nodes, fill_factors
from mcstudy.numerics.contour.likelihood import _negative_sum
from mcstudy.numerics.contour.panels import Panels, evaluate_many
from mcstudy.numerics.contour.quantiles import QuantileAxis, to_axis
from mcstudy.numerics.exponent import FIRST_TERM
from mcstudy.numerics.formula import Formula
from mcstudy.numerics.jets import unpack_hessian
from mcstudy.numerics.jit import Floats
from mcstudy.numerics.optimiser import minimise
from mcstudy.numerics.sample_sum import ShiftedSums
from mcstudy.sampling.inversion import _ROW_SIZE, _look_up


def trial_sample() -> Floats:
    """From a TSS law, with no kernel needed."""
    return np.random.default_rng(0).wald(1.0, 2.0, 100)


def factors() -> None:
    """By the types alone: to make real nodes takes more kernels."""
    real, complex_, table = np.empty(0), np.empty(0, complex), np.empty((0, 0))
    arguments = (table, Nodes(0, table, complex_, complex_, real, table), 0.0, True)
    cast(Any, fill_factors).compile(tuple(map(numba.typeof, arguments)))


def sampler() -> None:
    axis = QuantileAxis(0.0, 0.0, 1.0, 0.0)
    _look_up(np.zeros((1, _ROW_SIZE)), to_axis(axis, 1.0), axis, np.zeros(1))


def panels() -> None:
    sample = trial_sample()
    evaluate_many(lambda x: x.reshape(-1, 1), sample)
    Panels(np.unique(sample)).sum_weights(np.ones(sample.size))


def optimiser() -> None:
    square = Formula(lambda x, _: [x[0] * x[0]], 1).bind()
    minimise(lambda x: square(x, 2)[0], np.ones(1), np.zeros(1), np.ones(1), 1e-6)


def likelihood() -> None:
    unpack_hessian(_negative_sum(np.ones((1, 3)), np.ones(1), 1), 1)
    cumulant_function(np.zeros((FIRST_TERM, 1)), np.zeros(1, complex))
    ShiftedSums(np.arange(3.0), np.ones(3)).weights(0, 3)


# For two helpers, in the order in which they are needed.
TASKS = [[factors], [sampler, panels, optimiser, likelihood]]
