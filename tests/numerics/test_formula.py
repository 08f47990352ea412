import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcstudy.numerics import formula
from mcstudy.numerics.formula import Formula
from mcstudy.numerics.jets import unpack_hessian

FUNCTIONS = {
    "exp": mpmath.exp,
    "log": mpmath.log,
    "sqrt": mpmath.sqrt,
    "log_gamma": mpmath.loggamma,
    "exprel": lambda x: mpmath.expm1(x) / x,
    "sinc": mpmath.sinc,
}


@pytest.mark.parametrize("name", FUNCTIONS)
@given(a=st.floats(0.05, 1.5), b=st.floats(0.3, 1.5))
def test_jets_match_mpmath(name, a, b):
    def expression(function, x, y, constant):
        return (2 - x) / (y + constant) * function(x * y) - x * x

    ours = Formula(lambda v, c: [expression(getattr(formula, name), *v, c[0])], 2, 1)
    jet = ours.bind([0.7])(np.array([a, b]), 2)[0]
    orders = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
    with mpmath.workdps(30):
        exact = [
            float(mpmath.diff(lambda x, y: expression(FUNCTIONS[name], x, y, 0.7), (a, b), order))
            for order in orders
        ]
    np.testing.assert_allclose(jet, exact, rtol=1e-11, atol=1e-12)
    np.testing.assert_array_equal(unpack_hessian(jet, 2), jet[[[3, 4], [4, 5]]])


def test_outputs_may_be_inputs_or_numbers():
    jets = Formula(lambda v, c: [v[0], c[0], 3.0, 0 * v[0]], 1, 1).bind([5.0])(np.array([2.0]), 1)
    assert jets.tolist() == [[2, 1], [5, 0], [3, 0], [0, 0]]


def test_equal_operations_are_recorded_once():
    def twice(v, _):
        return [formula.exp(v[0] * v[1]) + formula.exp(v[1] * v[0]), (v[0] - v[1]) * (v[1] - v[0])]

    bound = Formula(twice, 2).bind()
    program, _, _ = bound.args
    assert len(program) == 6
    values = bound(np.array([2.0, 0.5]), 0)[:, 0]
    np.testing.assert_allclose(values, [2 * np.e, -2.25])
