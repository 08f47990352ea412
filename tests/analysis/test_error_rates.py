"""Small versions of benchmarks/verdicts.py, with its tables."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mcstudy

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/verdicts.py"))


def excess(trial, tables, nominal, *arguments):
    """Of a share over its nominal value, in Monte Carlo standard errors."""
    share = BENCHMARK["share"]((BENCHMARK[trial], tables, arguments))
    return (share - nominal) / math.sqrt(nominal * (1 - nominal) / tables)


@pytest.mark.parametrize("law", BENCHMARK["ERRORS"])
def test_equal_estimators_are_rarely_told_apart(law):
    assert excess("equal", 200, 0.05, law, 2, 1, 200) < 3


@pytest.mark.parametrize(
    ("law", "design"), [("Cauchy", (2, 24, 60)), ("0/1, 1% ones", (10, 2, 200))]
)
def test_nor_among_many_or_by_an_exception(law, design):
    assert excess("equal", 40, 0.05, law, *design) < 3


def test_nor_by_a_bias_that_is_only_noise():
    assert excess("equal_by", 40, 0.05, "bias", 24) < 3


def test_nor_equal_tests():
    assert excess("equal_tests", 200, 0.05, 2, 200, False) < 3


def test_a_gap_of_a_tenth_is_found():
    assert excess("unequal", 400, 0.84, "normal", 0.1, 1) > -3


def test_the_error_of_the_adjusted_power_allows_for_its_threshold():
    assert abs(excess("adjusted_covers", 300, 0.95, 400)) < 3


@pytest.mark.parametrize("law", [stats.t(5), stats.expon(), stats.uniform()], ids=["t", "e", "u"])
def test_the_errors_of_spreads_hold_for_any_law(law):
    tables, rng = 2000, np.random.default_rng(1)
    errors = law.rvs((tables, 2, 500), random_state=rng)
    found = mcstudy.summarize(BENCHMARK["results"](errors, stderr=np.ones(errors.shape)))
    for name in ("empirical_se", "relative_error", "precision_gain"):
        value, mcse = (found[name + x].isel(estimator=1).values.ravel() for x in ("", "_mcse"))
        # The difference of the two estimates of one variance, table by table.
        differences = mcse**2 - (value - value.mean()) ** 2
        assert abs(differences.mean()) < 3.5 * stats.sem(differences), name
        assert mcse.mean() > 0.8 * value.std(), name


@pytest.mark.parametrize("spare", [0.002, 0.01, 0.04])
def test_the_error_of_a_median_on_a_lattice_covers(spare):
    chances = [0.2 + spare, 0.3, 0.3 - spare, 0.2]
    errors = 0.1 * np.random.default_rng(1).choice(4, (1000, 1, 400), p=chances)
    found = mcstudy.summarize(BENCHMARK["results"](errors))
    assert (abs(found.mad - 0.1) <= 1.96 * found.mad_mcse).mean() > 0.95 - 3 * 0.007
