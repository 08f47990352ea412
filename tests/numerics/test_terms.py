import mpmath
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from mcstudy.numerics.cgf import (
    G_ALPHA,
    G_ALPHA_ALPHA,
    G_U,
    G_U_ALPHA,
    INVERSE_Z,
    POWER_OVER_Z,
    WORK_SIZE,
    G,
    T,
    fill_term,
)
from mcstudy.numerics.contour.derivatives import characteristic_jets
from mcstudy.numerics.exponent import Term
from mcstudy.numerics.exponentials import POINTS


def exact(alpha, z, centred):
    """By differences at 200 digits, from an alpha moved off the removable singularities."""
    with mpmath.workdps(200):
        z, h = mpmath.mpc(z) + 0, mpmath.mpf(10) ** -30
        alphas = [alpha + k * h + h / 3 for k in (-1, 0, 1)]
        powers = [z**a for a in alphas]
        pairs = list(zip(alphas, powers, strict=True))
        g = [(p - 1 + centred * a * (1 - z)) / (a * (a - 1)) for a, p in pairs]
        g_u = [(centred - p / z) / (a - 1) for a, p in pairs]
        values = {
            G: g[1],
            G_ALPHA: (g[2] - g[0]) / (2 * h),
            G_ALPHA_ALPHA: (g[2] - 2 * g[1] + g[0]) / h**2,
            G_U: g_u[1],
            G_U_ALPHA: (g_u[2] - g_u[0]) / (2 * h),
            POWER_OVER_Z: powers[1] / z,
            INVERSE_Z: 1 / z,
        }
        return {row: complex(value) for row, value in values.items()}


def check(alpha, anchor, t, centred, rtol):
    work = np.zeros(WORK_SIZE)
    work[T : T + 2 * POINTS] = np.concatenate([t.real, t.imag])
    fill_term(work, Term(1.0, alpha, 1.0, 0.0), anchor, centred)
    for k in range(POINTS):
        with mpmath.workdps(200):
            z = mpmath.mpf(1 - anchor) - mpmath.mpc(t[k])
        for row, value in exact(alpha, z, centred).items():
            found = complex(work[row + k], work[row + POINTS + k])
            slack = {G_ALPHA: 100, G_U_ALPHA: 100, G_ALPHA_ALPHA: 1e4}.get(row, 1)  # these cancel
            assert abs(found - value) <= slack * rtol * abs(value), (row, t[k])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from([0.0, 1e-9, 0.5, 1 - 1e-9, 1.0, 2.0]) | st.floats(1e-3, 2),
    st.booleans(),
    st.integers(0, 1000),
)
def test_a_term_is_accurate_in_every_direction(alpha, centred, seed):
    rng = np.random.default_rng(seed)
    sizes = 10 ** np.concatenate([rng.uniform(-12, 6, 6), rng.uniform(-1.5, 0.5, POINTS - 6)])
    t = sizes * np.exp(1j * rng.uniform(-np.pi, np.pi, POINTS))
    check(alpha, 0.0, t, centred or alpha > 0.99, 2e-14)


def test_a_term_is_accurate_where_squares_leave_the_floats():
    t = np.geomspace(1e-300, 1e300, POINTS) * np.exp(1j * np.linspace(0.1, 3.1, POINTS))
    check(0.3, 1.0, t, False, 2e-13)


def test_the_characteristic_function_underflows_to_zero():
    normal = np.array([0.5, np.nan, 1, 2, 1, 0])[:, None]
    t = np.array([1e-3, 1, 30, 37.5, 40, 1e9, 1e100])
    real, imaginary = characteristic_jets(normal, 0, t).reshape(2, -1)
    np.testing.assert_allclose(real + 1j * imaginary, np.exp(0.5j * t - t * t / 2), rtol=1e-11)
