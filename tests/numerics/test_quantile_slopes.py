import numpy as np
from scipy import stats
from scipy.special import expit

from mcstudy.numerics.differences import quantile_slopes

ODDS = np.array([3.0, -4.6, 0.0, 0.3])


def test_the_quantiles_of_a_normal_law_move_with_its_location_and_scale():
    def density_jets(x):
        return stats.norm.pdf(x)[:, None] * np.column_stack([np.ones(x.size), x, x * x - 1])

    z = stats.norm.ppf(expit(ODDS))
    found = quantile_slopes(stats.norm.ppf, density_jets, ODDS)
    np.testing.assert_allclose(found, np.column_stack([z, np.ones(4), z]), atol=1e-6)


def test_a_moving_end_of_the_support_is_refused():
    def density_jets(x):
        return np.exp(-x)[:, None] * np.ones(2)  # in the location

    assert quantile_slopes(stats.expon.ppf, density_jets, ODDS) is None
