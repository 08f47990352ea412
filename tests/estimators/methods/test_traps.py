"""Likelihoods that trap a search, and errors beside an end of the support that is not known.

benchmarks/maxima.py has the sweep over all families, and the intervals' coverage.
"""

import numpy as np
import pytest
from scipy import stats

from mcstudy import fit
from mcstudy.laws import SkewT


@pytest.mark.parametrize("seed", [92, 58, 85], ids=["an edge", "a hair inside it", "a corner"])
def test_a_search_that_overshoots_to_an_edge_tries_again(seed):
    truth = SkewT(nu=8, lam=0.9, mu=0, sigma=1)
    x = truth.rvs(500, rng=seed)
    result = fit(x, SkewT)
    assert result.params["lam"] < 0.99 and result.loglik > truth.logpdf(x).sum()
    assert fit(x, SkewT, starts=1).loglik < result.loglik - 2


@pytest.mark.parametrize("seed", [25, 2])
def test_a_dip_in_the_density_does_not_hold_the_location(seed):
    x = stats.dweibull.rvs(2.07, size=500, random_state=seed)
    theirs = stats.dweibull.logpdf(x, *stats.dweibull.fit(x)).sum()
    assert fit(x, stats.dweibull).loglik > max(theirs, stats.dweibull.logpdf(x, 2.07).sum()) - 1e-3


@pytest.mark.parametrize("seed", [4, 6, 10])
def test_a_flat_ridge_does_not_hold_the_search(seed):
    x = stats.foldnorm.rvs(1.95, size=500, random_state=seed)
    assert fit(x, stats.foldnorm).loglik > stats.foldnorm.logpdf(x, 1.95).sum()


def test_a_density_that_takes_no_single_row_of_shapes():
    truth = stats.dpareto_lognorm(3, 1.2, 1.5, 2)
    x = truth.rvs(200, random_state=0)
    result = fit(x, truth.dist, fixed={"loc": 0, "scale": 1, "u": 3})
    assert result.loglik > truth.logpdf(x).sum()


def test_the_shape_is_covered_though_loc_has_no_error():
    count = 150  # taking loc as known covers 82%, which is 7 standard errors short
    fits = [fit(stats.gamma.rvs(2, size=500, random_state=s), stats.gamma) for s in range(count)]
    assert sum(np.isnan(result.stderr["loc"]) for result in fits) > count / 2
    low, high = np.transpose([result.conf_int()["a"] for result in fits])
    assert abs(np.mean((low < 2) & (high > 2)) - 0.95) < 3 * np.sqrt(0.95 * 0.05 / count)


def test_no_errors_where_several_parameters_move_the_end():
    result = fit(stats.beta.rvs(4, 1.5, size=300, random_state=0), stats.beta)
    assert np.isnan(list(result.stderr.values())).all()
    assert "loc, scale; nor have the others" in result.message
