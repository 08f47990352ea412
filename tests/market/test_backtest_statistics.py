import math

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA

from mcstudy.market import DataError, berkowitz, christoffersen

TESTS = ("clr_uc", "clr_ind", "clr_cc", "blr_ind", "blr_tail")


def all_five(scores, level):
    return christoffersen(scores < stats.norm.ppf(level), level) | berkowitz(scores, level)


def rejections(draw, level, replications):
    rng = np.random.default_rng(1)
    results = [all_five(draw(rng), level) for _ in range(replications)]
    return {name: np.mean([r[name].pvalue < 0.05 for r in results]) for name in TESTS}


@pytest.mark.parametrize(
    ("count", "published"),
    [
        (2, [0.1662, 0.6835, 0.0308, 0.8608, 0.1969, 0.9062]),
        (3, [0.0503, 0.8225, 0.0695, 0.7921, 0.1198, 0.9419]),
        (4, [0.6217, 0.4304, 0.1240, 0.7247, 0.7457, 0.6888]),
    ],
)
def test_known_answers_of_fallahgouls_table_8(count, published):
    hits = np.zeros(263, dtype=bool)
    hits[10 : 10 + 20 * count : 20] = True
    ours = [x for test in christoffersen(hits).values() for x in (test.statistic, test.pvalue)]
    assert ours == pytest.approx(published, abs=6e-5)


def test_independence_is_the_g_test_of_the_transitions():
    hits = np.repeat(np.random.default_rng(2).random(300) < 0.1, 2)
    table = stats.contingency.crosstab(hits[:-1], hits[1:]).count
    expected = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    assert christoffersen(hits, 0.1)["clr_ind"].statistic == pytest.approx(expected.statistic)


def test_blr_ind_agrees_with_statsmodels():
    z = 0.3 + lfilter([1.2], [1, -0.25], np.random.default_rng(3).standard_normal(200))
    gain = ARIMA(z, order=(1, 0, 0)).fit().llf - stats.norm.logpdf(z, z.mean(), z.std()).sum()
    assert berkowitz(z)["blr_ind"].statistic == pytest.approx(2 * gain, abs=1e-4)


@pytest.mark.parametrize(("shift", "level"), [(0, 0.003), (0, 0.05), (-2, 0.5), (-20, 0.01)])
def test_blr_tail_agrees_with_scipys_censored_fit(shift, level):
    z, cut = shift + np.random.default_rng(4).standard_normal(400), stats.norm.ppf(level)
    tail, rest = z[z < cut], np.full((z >= cut).sum(), cut)
    assert tail.size

    def loglik(*params):
        return stats.norm.logpdf(tail, *params).sum() + stats.norm.logsf(rest, *params).sum()

    best = stats.norm.fit(stats.CensoredData(uncensored=tail, right=rest))
    expected = 2 * (loglik(*best) - loglik(0, 1))
    assert berkowitz(z, level)["blr_tail"].statistic == pytest.approx(expected, abs=1e-4)


def test_no_violation_and_nothing_but_violations():
    z = np.random.default_rng(5).uniform(-1, 1, 500)
    none, every = all_five(z, 0.01), all_five(z - 9, 0.01)
    for name in ("clr_uc", "clr_cc", "blr_tail"):
        assert none[name].statistic == pytest.approx(-1000 * math.log(0.99))
        assert every[name].pvalue < 1e-100
    assert every["clr_uc"].statistic == pytest.approx(-1000 * math.log(0.01))
    assert none["clr_ind"] == every["clr_ind"] == (0, 1, 1)


def test_each_rejects_5_percent_under_its_null():
    # At this level and length some 50 violations follow another, enough for clr_ind's χ² law.
    replications = 2000
    rates = rejections(lambda rng: rng.standard_normal(5000), 0.1, replications)
    mcse = math.sqrt(0.05 * 0.95 / replications)
    assert rates == pytest.approx(dict.fromkeys(TESTS, 0.05), abs=3 * mcse)


def deep_tail(rng):
    z, cut = rng.standard_normal(2000), stats.norm.ppf(0.05)
    return np.where(z < cut, cut + 2 * (z - cut), z)


@pytest.mark.parametrize(
    ("draw", "seeing", "blind"),
    [
        (lambda rng: 1.2 * rng.standard_normal(2000), ["clr_uc", "clr_cc"], ["clr_ind", "blr_ind"]),
        (
            lambda rng: lfilter([0.8], [1, -0.6], rng.standard_normal(2000)),
            ["clr_ind", "clr_cc", "blr_ind"],
            [],
        ),
        (deep_tail, ["blr_tail"], ["clr_uc", "blr_ind"]),
    ],
    ids=["too many", "clustered", "too deep"],
)
def test_each_has_power_against_its_own_fault(draw, seeing, blind):
    rates = rejections(draw, 0.05, 200)
    assert min(rates[name] for name in seeing) > 0.9
    assert all(rates[name] < 0.05 + 4 * math.sqrt(0.05 * 0.95 / 200) for name in blind)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: christoffersen([0, 1, 0], 0.99), "0.01 for a 99% VaR"),
        (lambda: christoffersen([0, 2, 0]), "true or false"),
        (lambda: christoffersen([]), "2 or more"),
        (lambda: berkowitz([0, np.inf, 1]), "1 of the 3"),
        (lambda: berkowitz([1, 1, 1]), "constant"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(DataError, match=message):
        call()
