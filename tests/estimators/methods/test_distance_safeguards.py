"""The limit on jumps, hard searches, and the J test."""

import numpy as np
import pytest
from scipy import stats

from mcstudy import fit
from mcstudy.estimators import method
from mcstudy.estimators._core import minimum_distance
from mcstudy.estimators._core.overidentification import j_test
from mcstudy.laws import CTS, NTS, TSS, Normal, Stable, TARInnovation
from mcstudy.numerics.contour.bulk import QuantilePath


def law(family, *values):
    return family(**dict(zip(family.domains, values, strict=True)))


FLAGSHIP, REGULAR = law(CTS, 1.5, 1, 1, 1, 1, 0), law(TSS, 0.5, 1, 1)
WILD = [
    (FLAGSHIP, 1000, 1, "msq_soq"),
    (FLAGSHIP, 1000, 15, "msq_soq"),
    (law(NTS, 0.78, -0.19, 0.12, 0.045, 0.05), 100, 5, "gmm"),
    (law(NTS, 0.94, -0.35, 1e-5, 3000, 0.0005), 1000, 14, "cgmm"),
]


def jump_size(model):
    return np.sqrt(model.cumulant(4) / model.cumulant(2))


@pytest.mark.parametrize(("truth", "n", "seed", "name"), WILD)
def test_jumps_stay_within_the_sample_unless_the_limit_is_lifted(truth, n, seed, name):
    x = truth.rvs(n, rng=seed)
    result = fit(x, type(truth), name)
    assert 0.5 < result.law.var() / x.var() < 2
    assert abs(result.law.mean() - x.mean()) < 3 * stats.sem(x)
    assert jump_size(result.law) == pytest.approx(np.abs(x - x.mean()).max(), rel=0.05)
    assert result.status == "boundary"
    assert "limit_jumps=False" in result.message
    assert fit(x, type(truth), name, limit_jumps=False).law.var() > 100 * x.var()


def test_the_limit_is_free_of_the_unit():
    x = FLAGSHIP.rvs(1000, rng=1)
    small, large = (fit(x * unit, CTS, "msq_soq").law for unit in (1e-3, 1e3))
    assert large.std() == pytest.approx(1e6 * small.std(), rel=1e-3)


def test_a_fixed_tempering_is_not_fought():
    x = FLAGSHIP.rvs(1000, rng=1)
    fixed = {"alpha": 1.5, "lam_plus": 1e-3}
    limited, free = (fit(x, CTS, "gmm", fixed=fixed, limit_jumps=on) for on in (True, False))
    assert limited.objective == pytest.approx(free.objective, abs=1e-3)


@pytest.mark.parametrize("name", ["gmm", "cgmm", "gmc4", "msq_soq", "msq_foq"])
def test_the_limit_leaves_a_regular_fit_alone(name):
    x = REGULAR.rvs(1000, rng=1)
    free = fit(x, TSS, name, limit_jumps=False)
    assert fit(x, TSS, name).params == pytest.approx(free.params, rel=1e-4)
    with pytest.raises(ValueError, match="limit_jumps must be True or False"):
        method(name, limit_jumps="no")


@pytest.mark.parametrize("name", ["gmm_published", "cgmm_published"])
def test_published_methods_have_no_safeguards(name):
    assert "limit_jumps" not in method(name).options
    result = fit(np.random.default_rng(0).laplace(size=5000), Normal, name)
    assert result.j_test().pvalue < 1e-4
    assert not result.message


@pytest.mark.parametrize(
    ("values", "seed", "name", "minimum"),
    [((0.44, 0.38, 0.058, 47), 4, "gmm", 27), ((0.25, 0.39, 0.047, 42), 6, "cgmm", 9)],
)
def test_the_search_clears_the_cusp_at_rho_zero(values, seed, name, minimum):
    result = fit(law(TARInnovation, *values).rvs(10_000, rng=seed), TARInnovation, name)
    assert result.objective == pytest.approx(minimum, abs=0.5)


def test_quantiles_of_very_different_sizes_are_fitted():
    truth = law(TARInnovation, 0.33, 0.14, 0.71, 0.81)
    result = fit(truth.rvs(100, rng=13), TARInnovation, "msq_foq")
    assert result.status.converged
    assert result.j_test().pvalue > 0.05


def test_poor_first_weights_are_replaced():
    truth = law(Stable, 0.8, 0.058, 0.01, 0)
    result = fit(truth.rvs(100, rng=14), Stable, "gmm")
    assert result.objective < stats.chi2(20).isf(0.01)
    assert result.params["sigma"] == pytest.approx(truth.sigma, rel=0.2)


@pytest.mark.parametrize("name", ["gmm", "cgmm", "gmc4", "msq_soq", "msq_foq"])
def test_the_j_test_has_its_size(name):
    count = 200
    tests = [fit(REGULAR.rvs(1000, rng=seed), TSS, name).j_test() for seed in range(count)]
    for level in (0.05, 0.25):
        rejected = np.mean([test.pvalue < level for test in tests])
        assert abs(rejected - level) < 3 * np.sqrt(level * (1 - level) / count)


def test_optimal_weights_give_the_usual_test():
    result = fit(REGULAR.rvs(1000, rng=1), TSS, "msq_soq")
    expected = result.objective, 19 - 3, stats.chi2(16).sf(result.objective)
    assert result.j_test() == pytest.approx(expected)


def test_other_weights_are_matched_in_mean_and_variance():
    # The fit absorbs the first condition, and leaves 2 χ²₁ + χ²₁: mean 3, variance 10.
    test = j_test(6.0, np.diag([0.0, 2.0, 1.0]))
    scale = 6.0 / test.statistic
    assert stats.chi2(test.df, scale=scale).stats() == pytest.approx((3, 10))


@pytest.mark.parametrize("name", ["gmm", "cgmm", "gmc4", "msq_soq", "msq_foq"])
def test_a_wrong_law_gets_a_message(name):
    result = fit(np.random.default_rng(0).laplace(size=3000), Normal, name)
    assert result.j_test().pvalue < 1e-4
    assert "the law does not fit" in result.summary()


def test_the_j_test_needs_spare_conditions_and_a_distance():
    x = REGULAR.rvs(3000, rng=2)
    assert fit(x, TSS, "gmc3").j_test() == (0, 0, 1)
    with pytest.raises(ValueError, match="needs a converged fit by cgmm, gmm, gmc or msq"):
        fit(x, TSS).j_test()


@pytest.mark.parametrize("name", ["gmm", "cgmm", "gmc4", "gmc8"])
def test_a_sample_in_which_few_conditions_vary_gives_a_fit(name):
    x = law(TARInnovation, 0.847, 0.12, 0.206, 0.258).rvs(40, rng=130)
    result = fit(x, TARInnovation, name)
    assert result.status == "ok" or result.message
    assert np.isfinite(list(result.params.values())).all()


@pytest.mark.parametrize(("name", "n", "outlier"), [("msq_foq", 10, 1e3), ("msq_soq", 12, 1e8)])
def test_a_huge_outlier_does_not_make_the_search_crawl(monkeypatch, name, n, outlier):
    """Stepping in the location too, each of these takes tens of thousands of evaluations."""
    points, jets = [], QuantilePath.jets

    def counted(path, exponent, point):
        points.append(point)
        assert len(points) < 2000
        return jets(path, exponent, point)

    monkeypatch.setattr(QuantilePath, "jets", counted)
    x = np.append(np.random.default_rng(n).normal(size=n), outlier)
    assert fit(x, CTS, name).status.converged


def test_a_search_that_cannot_finish_stops_after_a_count_of_work(monkeypatch):
    """Half of this sample lies within a millionth of its standard deviation."""
    x = law(CTS, 0.2, 0.01, 0.01, 1, 1, 0).rvs(1000, rng=0)
    monkeypatch.setattr(minimum_distance, "_WORK", 5000)
    result = fit(x, CTS, "msq_soq")
    assert result.status == "not_converged"
    assert "stopped short of an optimum" in result.message
    assert result._raw.problem.work < 10_000
