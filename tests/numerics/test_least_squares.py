from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcstudy.numerics.formula import Formula, exp, log, log_gamma
from mcstudy.numerics.least_squares import Program, add_wall, descend, distance, formula_distance
from mcstudy.numerics.optimiser import minimise

STEEPNESS, NONE = 7.0, np.empty(0)


def model(v, c):
    """Three statistics, one of them constant, and what the wall limits."""
    product = v[0] * v[1]
    return [exp(product) / (c[0] + v[2] * v[2]), log_gamma(3 + product) * v[2], c[0], log(3 + v[1])]


@given(seed=st.integers(0, 10**6), walled=st.booleans())
def test_both_routes_give_the_jet_of_the_distance_written_out(seed, walled):
    rng = np.random.default_rng(seed)
    point, observed, weights = rng.uniform(-1, 1, 3), rng.normal(size=3), rng.normal(size=(2, 3))
    limit = 0.0 if walled else 2.0

    def written_out(v, c):
        *values, size = model(v, c)
        misses = [value - g for value, g in zip(values, observed.tolist(), strict=True)]
        rows = [sum(w * m for w, m in zip(row, misses, strict=True)) for row in weights.tolist()]
        return [(sum(r * r for r in rows) + walled * STEEPNESS * size * size) * 0.5]

    expected = Formula(written_out, 3, 1).bind([0.7])(point, 2)[0]
    bound = Formula(model, 3, 1).bind([0.7])
    fused = formula_distance(
        Program(*bound.args, NONE, False, observed, weights, limit, STEEPNESS), point
    )
    rows = bound(point, 2)
    jet = distance(rows[:3], observed, weights, 3)
    add_wall(jet, rows[3], limit, STEEPNESS, 3)
    np.testing.assert_allclose([jet[:10], fused[:10]], [expected] * 2, rtol=1e-10, atol=1e-11)
    residuals = np.vstack([weights @ rows[:3], walled * STEEPNESS**0.5 * rows[3]])
    pulls = residuals[:, 1:4].T @ residuals[:, 1:]
    np.testing.assert_allclose(fused.reshape(4, 10)[1:, 1:], pulls, rtol=1e-10, atol=1e-11)


def ring(stiffness):
    """Its valley is the unit circle, and its minimum is at (0.6, 0.8)."""
    bound = Formula(lambda v, _: [v[0] * v[0] + v[1] * v[1], v[0], v[1]], 2).bind()
    observed, weights = np.array([1, 0.6, 0.8]), np.diag([stiffness, 1.0, 1.0])
    return Program(*bound.args, NONE, False, observed, weights, np.inf, 0.0)


START, LOWER = np.array([-1.0, 0.0]), np.full(2, -9.0)


@pytest.mark.parametrize("in_python", [False, True])
@pytest.mark.parametrize(("highest", "expected"), [(9.0, [0.6, 0.8]), (0.0, [0, 1])])
def test_bent_steps_follow_a_narrow_valley_in_few_evaluations(in_python, highest, expected):
    program, upper = ring(1e4), np.array([highest, 9.0])
    function = partial(formula_distance, program)
    found = descend(function if in_python else program, START, LOWER, upper, 1e-12, 5000, 5)
    assert found.converged
    np.testing.assert_allclose(found.point, expected, atol=1e-5)
    assert 2 * found.evaluations < minimise(function, START, LOWER, upper, 1e-12).evaluations


def test_straight_steps_are_those_of_minimise():
    """The published methods rely on it."""
    program = ring(30.0)
    found = descend(program, START, LOWER, -LOWER, 1e-9, 1000, 1000)
    expected = minimise(partial(formula_distance, program), START, LOWER, -LOWER, 1e-9)
    assert found.evaluations == expected.evaluations
    np.testing.assert_array_equal(found.point, expected.point)


def test_a_descent_ends_at_a_known_minimum():
    question = ring(30.0), START, LOWER, -LOWER, 1e-9, 1000, 5
    known = descend(*question)
    assert descend(*question, [known]) is known
