import numpy as np
import pytest
import xarray as xr
from scipy import stats

from mcstudy import StudyError, summarize

STUDIES, REPLICATIONS, BIAS, SD = 600, 500, 0.3, 2.0


def dataset(truth=0.0, **columns):
    return xr.Dataset({k: ("replication", v) for k, v in columns.items()} | {"truth": truth})


@pytest.fixture(scope="module")
def many():
    """Many studies of an estimator that is N(truth + BIAS, SD²), with noisy standard errors."""
    rng = np.random.default_rng(1)
    dims, shape = ("study", "replication"), (STUDIES, REPLICATIONS)
    variables = {
        "estimate": (dims, rng.normal(5 + BIAS, SD, shape)),
        "stderr": (dims, SD * np.sqrt(rng.chisquare(10, shape) / 10)),
    }
    return summarize(xr.Dataset(variables | {"truth": 5.0, "cramer_rao": 1.5}))


Z = stats.norm.ppf(0.975)
THEORY = {
    "bias": BIAS,
    "rmse": np.hypot(BIAS, SD),
    "mad": stats.foldnorm(BIAS / SD, scale=SD).median(),
    "coverage": stats.nct(10, BIAS / SD).cdf(Z) - stats.nct(10, BIAS / SD).cdf(-Z),
    "median": 5 + BIAS,
    "empirical_se": SD,
    "model_se": SD,
    "interval_width": 2 * Z * SD * stats.chi(10).mean() / np.sqrt(10),
    "relative_efficiency": 1.5**2 / (BIAS**2 + SD**2),
}


@pytest.mark.parametrize("name", THEORY)
def test_a_measure_agrees_with_theory(many, name):
    values = many[name].values
    assert abs(values.mean() - THEORY[name]) < 4 * values.std() / np.sqrt(STUDIES)


@pytest.mark.parametrize("name", THEORY)
def test_a_monte_carlo_error_is_the_spread_between_studies(many, name):
    ratio = many[f"{name}_mcse"].values.mean() / many[name].values.std(ddof=1)
    assert abs(ratio - 1) < 4 / np.sqrt(2 * STUDIES)


def test_a_missing_standard_error_does_not_discard_its_estimate():
    summary = summarize(dataset(estimate=[1.0, -2, 7, np.nan], stderr=[1.0, 1, np.nan, 1]))
    assert (summary.bias, summary.mad, summary["median"]) == (2, 2, 1)
    assert (summary.coverage, summary.interval_count) == (0.5, 2)
    assert (summary.completed, summary.valid, summary.failure_rate) == (4, 3, 0.25)


@pytest.mark.parametrize("status", [[1, 2, 3, 0], ["ok", "boundary", "not_converged", "pending"]])
def test_every_finite_estimate_counts_unless_it_is_pending(status):
    summary = summarize(dataset(estimate=[1.0, 2, 6, 99], status=status, seconds=[1.0, 2, 3, 99]))
    assert (summary.bias, summary.runtime, summary.completed) == (3, 2, 3)
    assert summary.boundary_rate == summary.failure_rate == 1 / 3


def test_given_intervals_take_the_place_of_wald_intervals():
    ds = dataset(estimate=[1.0, 1], stderr=[9.0, 9], lower=[-1, 0.5], upper=[2.0, 2])
    summary = summarize(ds)
    assert (summary.coverage, summary.interval_width) == (0.5, 2.25)


def test_too_few_estimates_give_nan_without_a_warning():
    none, one = summarize(dataset(estimate=[np.nan])), summarize(dataset(estimate=[2.0]))
    assert np.isnan(none.rmse) and none.valid == 0
    assert one.rmse == 2 and np.isnan(one.rmse_mcse) and np.isnan(one.coverage)


def test_a_dataset_without_the_truth_is_refused():
    with pytest.raises(StudyError, match="truth"):
        summarize(dataset(estimate=[1.0]).drop_vars("truth"))
