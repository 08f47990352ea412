import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear, rosen, rosen_der, rosen_hess

from mcstudy.numerics.optimiser import minimise

FREE = np.full(4, np.inf)


def jet(value, gradient, hessian):
    return np.concatenate([[value], gradient, hessian[np.tril_indices(len(gradient))]])


def rosenbrock(x):
    return jet(rosen(x), rosen_der(x), rosen_hess(x))


def test_follows_a_curved_valley():
    found = minimise(rosenbrock, np.array([0.3, -1.0, 2.0, 0.0]), -FREE, FREE, 1e-14)
    assert found.converged
    np.testing.assert_allclose(found.point, 1, atol=1e-6)


@given(seed=st.integers(0, 10**6))
def test_bounded_least_squares_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(6, 4)), 3 * rng.normal(size=6)

    def objective(x):
        return jet(((a @ x - b) ** 2).sum() / 2, a.T @ (a @ x - b), a.T @ a)

    found = minimise(objective, np.zeros(4), -np.ones(4), np.ones(4), 1e-14)
    assert found.converged
    np.testing.assert_allclose(found.point, lsq_linear(a, b, (-1, 1), "bvls").x, atol=1e-6)


def test_leaves_a_saddle_point():
    def objective(x):
        return jet(x[0] ** 4 - x[0] ** 2, 4 * x**3 - 2 * x, np.array([12 * x**2 - 2]))

    found = minimise(objective, np.zeros(1), -FREE[:1], FREE[:1], 1e-14)
    assert abs(found.point[0]) == pytest.approx(0.5**0.5, abs=1e-6)


def test_does_not_claim_a_minimum_that_is_not_there():
    def slope(x):
        return jet(-x[0], [-1.0], np.zeros((1, 1)))

    assert not minimise(slope, np.zeros(1), -FREE[:1], FREE[:1], 1e-9).converged
    assert not minimise(lambda x: np.full(3, np.nan), np.zeros(1), -FREE, FREE, 1e-9).converged
