import math

import numpy as np
import pytest
from scipy import integrate, stats

from mcstudy.laws import CTS, Normal
from mcstudy.market import goodness_of_fit
from mcstudy.market.comparing import anderson_darling_sf

NORMAL = Normal(mu=0, sigma=1)


def test_statistics_match_scipy():
    x, known = np.random.default_rng(1).standard_t(8, 400), {"loc": 0, "scale": 1}
    ours = goodness_of_fit(x, NORMAL, estimated=2)
    ks = stats.kstest(x, "norm", method="asymp")
    ad = stats.goodness_of_fit(stats.norm, x, known_params=known, n_mc_samples=2)
    chi2 = stats.chisquare(np.histogram(x, stats.norm.ppf(np.linspace(0, 1, 22)))[0], ddof=2)
    assert list(ours.statistic) == pytest.approx([ks.statistic, ad.statistic, chi2.statistic])
    assert list(ours.pvalue[["ks", "chi2"]]) == pytest.approx([ks.pvalue, chi2.pvalue])
    assert ours.df["chi2"] == 18


def test_given_class_limits_match_scipy():
    x, edges = NORMAL.rvs(300, rng=2), [-np.inf, -1, 0.2, 0.5, 2, np.inf]
    theirs = stats.chisquare(np.histogram(x, edges)[0], 300 * np.diff(stats.norm.cdf(edges)))
    ours = goodness_of_fit(x, NORMAL, limits=edges[1:-1]).loc["chi2"]
    assert list(ours) == pytest.approx([theirs.statistic, theirs.pvalue, 4])


@pytest.mark.parametrize("limits", [[], [1, 0], [[0, 1]], [0, np.nan], [50, 60]])
def test_impossible_limits_are_refused(limits):
    with pytest.raises(ValueError, match="limits"):
        goodness_of_fit(NORMAL.rvs(50, rng=1), NORMAL, limits=limits)


def test_the_upper_tail_does_not_round():
    x = np.r_[NORMAL.rvs(99, rng=3), 20.0]  # cdf(20) is exactly 1
    ad = goodness_of_fit(x, NORMAL).statistic["ad"]
    assert math.isfinite(ad)
    assert ad == pytest.approx(goodness_of_fit(-x, NORMAL).statistic["ad"])


def test_the_limit_law_has_its_known_points_and_moments():
    # Anderson and Darling's critical values, and two of Nzokem and Maposa's table 9.
    for statistic, p in [(1.933, 0.1), (2.492, 0.05), (0.3007, 0.9376), (0.6684, 0.5857)]:
        assert anderson_darling_sf(statistic) == pytest.approx(p, abs=2e-4)
    assert integrate.quad(anderson_darling_sf, 0, 40)[0] == pytest.approx(1)
    second = integrate.quad(lambda a: 2 * a * anderson_darling_sf(a), 0, 40)[0]
    assert second - 1 == pytest.approx(2 * (math.pi**2 - 9) / 3)
    # Far out, the largest term χ²₁/2 decides, and the others give the factor √3.
    assert anderson_darling_sf(300) / stats.chi2.sf(600, 1) == pytest.approx(3**0.5, rel=0.002)
    assert anderson_darling_sf(math.inf) == 0


def test_each_test_rejects_5_percent_under_its_null():
    law = CTS(alpha=0.7, delta_plus=1, delta_minus=0.5, lam_plus=1, lam_minus=2, mu=0)
    samples = law.rvs((800, 1000), rng=4, method="double_rejection")
    rates = np.mean([goodness_of_fit(x, law).pvalue < 0.05 for x in samples], axis=0)
    assert rates == pytest.approx(0.05, abs=3 * math.sqrt(0.05 * 0.95 / len(samples)))
