import numpy as np
import pytest
from scipy import stats

from mcstudy.laws import TSS
from mcstudy.processes import TAR1, TemperedAR1

PARAMS = {"rho": 0.8, "alpha": 0.6, "delta": 0.7, "lam": 1.5}


@pytest.mark.parametrize("family", [TAR1, TemperedAR1])
@pytest.mark.parametrize("lam", [0, 1.5])
def test_paths_are_stationary_from_the_first_value(family, lam):
    process = family(**PARAMS | {"lam": lam})
    first, last = process.rvs((8000, 1), rng=1)[:, 0], process.rvs((8000, 80), rng=2)[:, -1]
    assert stats.ks_2samp(first, last).pvalue > 1e-3
    path = process.rvs(20_000, rng=3)
    assert stats.kstest(path[1:] - 0.8 * path[:-1], process.innovation.cdf).pvalue > 1e-3
    if lam:
        assert abs(first.mean() - process.mean()) < 4 * np.sqrt(process.var() / 8000)
        spread = np.sqrt((process.cumulant(4) + 2 * process.var() ** 2) / 8000)
        assert abs(first.var() - process.var()) < 4 * spread


def test_tar1_has_its_marginals():
    last = TAR1(**PARAMS).rvs((8000, 60), rng=4, method="ridout")[:, -1]
    assert stats.kstest(last, TSS(alpha=0.6, delta=0.7, lam=1.5).cdf).pvalue > 1e-3


@pytest.mark.parametrize("method", ["auto", "rejection", "ridout"])
def test_without_tempering_alpha_one_half_is_levys_law(method):
    process = TAR1(rho=0.5, alpha=0.5, delta=0.5 / np.sqrt(np.pi), lam=0)
    last = process.rvs((4000, 40), rng=5, method=method)[:, -1]
    assert stats.kstest(last, stats.levy(scale=0.5).cdf).pvalue > 1e-3
    assert process.marginal.cdf(2.0) == pytest.approx(stats.levy(scale=0.5).cdf(2.0))


def test_bad_parameters_are_refused():
    with pytest.raises(ValueError, match=r"rho must lie in \[0, 1\)"):
        TAR1(**PARAMS | {"rho": 1})
    with pytest.raises(ValueError, match="too near 1"):
        TemperedAR1(**PARAMS | {"rho": 1 - 1e-10}).rvs(5)


@pytest.mark.parametrize("family", [TAR1, TemperedAR1])
def test_information_matches_the_scores_of_a_path(family):
    process = family(**PARAMS)
    x = process.rvs(200_000, rng=6)

    def log_likelihoods(**changes):
        moved = family(**PARAMS | changes)
        return moved.innovation.logpdf(x[1:] - moved.rho * x[:-1])

    differences = [
        log_likelihoods(**{name: value + 1e-6}) - log_likelihoods(**{name: value - 1e-6})
        for name, value in PARAMS.items()
    ]
    scores = np.array(differences) / 2e-6
    products = scores[:, None] * scores[None]
    error = products.std(-1) / np.sqrt(x.size)
    assert (np.abs(products.mean(-1) - process.fisher_information()) < 4.5 * error).all()
