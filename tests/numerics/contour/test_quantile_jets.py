import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logit

from mcstudy.numerics.contour.bulk import QuantilePath, bulk_quantile_jets
from mcstudy.numerics.contour.quantiles import quantile_jets

LEVELS = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
ODDS, NO_GUESSES = logit(LEVELS), np.full(LEVELS.size, np.nan)


def in_bulk(jets, count, odds=ODDS):
    rows = np.empty((odds.size, jets.shape[1] + 1))
    return rows if bulk_quantile_jets(jets, count, odds, np.full(odds.size, np.nan), rows) else None


def gamma(shape):
    return np.array([shape, 0, shape, 0, 1, 0.0])[:, None]


def test_one_contour_gives_the_quantiles_of_a_gamma_law():
    quantiles, densities = in_bulk(gamma(30), 0).T
    np.testing.assert_allclose(quantiles, stats.gamma(30).ppf(LEVELS), rtol=1e-13)
    np.testing.assert_allclose(densities, stats.gamma(30).pdf(quantiles), rtol=1e-11)


def test_a_rough_law_and_a_far_tail_are_left_to_steepest_descent():
    far = np.array([-30.0, 0.0])
    assert in_bulk(gamma(0.5), 0) is None
    assert in_bulk(gamma(30), 0, far) is None
    for shape, odds in ((0.5, ODDS[::-1].copy()), (30, far)):
        found = QuantilePath(odds, 0).jets(gamma(shape), np.zeros(0))[0][:, 0]
        np.testing.assert_allclose(found, stats.gamma(shape).ppf(1 / (1 + np.exp(-odds))), 1e-11)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(1.2, 1.95), st.floats(0.1, 3), st.floats(0.1, 3), st.integers(0, 1000))
def test_one_contour_agrees_with_steepest_descent(alpha, up, down, seed):
    jets = np.random.default_rng(seed).normal(scale=0.1, size=(10, 6))  # in two variables
    jets[:, 0] = [0.1, np.nan, 0.5 / up**2, alpha, up, 0, 0.5 / down**2, alpha, -down, 0]
    jets[[5, 9]] = 0
    found, expected = in_bulk(jets, 2), quantile_jets(jets, 2, ODDS, NO_GUESSES)[0]
    errors = np.abs(found - expected).max(axis=0) / (1 + np.abs(expected).max(axis=0))
    assert (errors < [1e-12, 1e-8, 1e-8, 1e-4, 1e-4, 1e-4, 1e-9]).all()


@pytest.mark.parametrize("level", [0.49, 0.499, 0.5, 0.51])
def test_a_quantile_inside_a_spike_moves_with_the_drift(level):
    """A variance gamma law of shape 0.02 has 4% of its mass within 1e-35 of its drift."""
    jets = np.zeros((10, 3))
    jets[:, 0] = [0.3, 0.3, 0.02, 0, 1, 0, 0.02, 0, -1, 0]
    jets[:2, 1:] = [2, 5]
    row = quantile_jets(jets, 1, logit([level]), np.full(1, np.nan))[0][0]
    np.testing.assert_allclose(row[:3], [0.3, 2, 5], rtol=1e-12)
