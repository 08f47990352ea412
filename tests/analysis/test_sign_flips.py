"""The randomisation test, against all choices of signs and the binomial law."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from mcstudy.analysis.sign_flips import joined, pvalue, summarized

SIGNS = np.array(list(itertools.product([-1, 1], repeat=14)))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([1, 3, 100]), st.floats(0, 3))
def test_it_is_near_the_exact_pvalue_and_hardly_below(seed, df, shift):
    differences = np.random.default_rng(seed).standard_t(df, 14) + shift
    exact = np.mean(abs(SIGNS @ differences) >= abs(differences.sum()) * (1 - 1e-12))
    found = pvalue(summarized(differences))
    assert found > 0.7 * exact - 1 / len(SIGNS)  # rounding may blur one choice of signs
    slack = 3 * abs(differences).min() + abs(differences).max() / 30
    assert found <= 1.01 * np.mean(abs(SIGNS @ differences) >= abs(differences.sum()) - slack)


@pytest.mark.parametrize(("plus", "minus"), [(1, 0), (5, 0), (12, 4), (30, 12), (330, 270)])
def test_on_a_lattice_it_is_the_sign_test(plus, minus):
    differences = np.r_[[0.1] * plus, [-0.1] * minus, np.zeros(50)]
    exact = stats.binomtest(plus, plus + minus).pvalue
    # Past 32 differences, the rest are taken as normal.
    assert 0.999 * exact <= pvalue(summarized(differences)) <= 1.06 * exact


def test_cases_join_into_one_sample():
    differences = np.random.default_rng(1).standard_t(2, (5, 100)) + 0.3
    whole = pvalue(summarized(differences.ravel()))
    assert 1e-6 < whole < 0.2
    assert pvalue(joined([summarized(x) for x in differences])) == pytest.approx(whole)


def test_no_difference_is_no_evidence():
    assert pvalue(summarized(np.zeros(10))) == 1
