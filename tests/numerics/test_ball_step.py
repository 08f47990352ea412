import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcstudy.numerics.optimiser import ON_BOUNDARY, ball_step


def stepped(gradient, hessian, radius):
    step = np.array(gradient, dtype=float)
    ball_step(step, np.array(hessian, dtype=float), step.size, radius)
    return step


@given(
    seed=st.integers(0, 10**6),
    size=st.integers(1, 9),
    definite=st.booleans(),
    repeated=st.booleans(),
    unit=st.sampled_from([1e-200, 1.0, 1e200]),
)
def test_the_step_meets_the_conditions_for_a_global_minimum(seed, size, definite, repeated, unit):
    rng = np.random.default_rng(seed)
    values = 10.0 ** (rng.integers(-1, 1, size) if repeated else rng.uniform(-3, 3, size))
    values *= 1 if definite else rng.choice([-1, 1], size)
    basis = np.linalg.qr(rng.normal(size=(size, size)))[0]
    hessian, gradient = basis * values @ basis.T, rng.normal(size=size)
    hessian, radius = (hessian + hessian.T) / 2, 10 ** rng.uniform(-2, 2)
    step = stepped(gradient * unit, hessian * unit, radius)
    shift = -step @ (gradient + hessian @ step) / (step @ step)
    np.testing.assert_allclose(hessian @ step + shift * step, -gradient, atol=1e-8)
    assert shift > max(0, -values.min()) - 1e-8
    assert step @ step <= (1 + ON_BOUNDARY) * radius**2
    assert shift < 1e-8 or step @ step >= (1 - 1e-9) * radius**2


def test_goes_down_a_direction_in_which_the_gradient_has_no_part():
    step = stepped([3, 0, 0], np.diag([4, -2, 1]), 1.0)
    assert np.abs(step) == pytest.approx([0.5, 0.75**0.5, 0])


def test_a_flat_model_gives_no_step_or_the_steepest():
    assert stepped([0, 0], np.zeros((2, 2)), 1.0).tolist() == [0, 0]
    assert stepped([3, 4], np.zeros((2, 2)), 1.0) == pytest.approx([-0.6, -0.8], rel=ON_BOUNDARY)
