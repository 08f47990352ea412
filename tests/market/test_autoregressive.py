import math

import numpy as np
import pytest

from mcstudy.market import fit_autoregression
from mcstudy.processes import TAR1, TemperedAR1
from mcstudy.report.market_plots import correlation_plot

TRUTH = {"rho": 0.6, "alpha": 0.5, "delta": 1, "lam": 1}


@pytest.mark.parametrize("family", [TAR1, TemperedAR1])
def test_a_path_of_the_model_passes(family):
    x = family(**TRUTH).rvs(5000, rng=1)
    result = fit_autoregression(x, family)
    for name, value in TRUTH.items():
        assert result.fit.params[name] == pytest.approx(value, abs=4 * result.fit.stderr[name])
    assert result.residuals.to_numpy() == pytest.approx(x[1:] - result.fit.law.rho * x[:-1])
    assert result.tests.pvalue["adf"] < 0.001
    assert result.tests.pvalue["mann_whitney"] > 0.001

    centred, table = x - x.mean(), result.correlations
    r1, r2 = (centred[k:] @ centred[:-k] / (centred @ centred) for k in (1, 2))
    assert list(table.acf[:2]) == pytest.approx([r1, r2])
    assert table.pacf[2] == pytest.approx((r2 - r1**2) / (1 - r1**2))
    assert table.pacf[2:].abs().max() < 4 / math.sqrt(x.size)
    bars = correlation_plot(result).axes[1].containers[0]
    assert [bar.get_height() for bar in bars] == list(table.pacf)


def test_innovations_skewed_the_wrong_way_are_rejected_and_named():
    x = 30 - TemperedAR1(**TRUTH).rvs(1000, rng=2)
    result = fit_autoregression(x, method="cls_moments_published")
    assert result.tests.pvalue["ks"] < 0.001
    assert any("skewed to the left" in note for note in result.notes)


def test_a_random_walk_is_named():
    x = 100 + np.random.default_rng(3).normal(size=300).cumsum()
    assert any("unit root" in note for note in fit_autoregression(x).notes)


def test_the_seed_decides_the_two_sample_tests():
    x = TemperedAR1(**TRUTH).rvs(500, rng=4)
    first, again, other = (fit_autoregression(x, seed=seed).tests for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    ("values", "process", "message"),
    [
        (np.arange(1.0, 9), "tar1", "too few"),
        (np.sin(np.arange(50)), "tar1", "outside the support"),
        (np.arange(1.0, 50), "gts", "unknown process"),
    ],
)
def test_mistakes_are_named(values, process, message):
    with pytest.raises(ValueError, match=message):
        fit_autoregression(values, process)
