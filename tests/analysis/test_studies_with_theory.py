"""Five classic studies, each with the conclusion that theory gives."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from mcstudy import Draw, Estimate, grid, rank
from tests.analysis.tables import of_pvalue, run, said, standings


def agrees(row, expected):
    return abs(row.value - expected) < 3.5 * row.mcse


def test_james_and_stein_beat_the_mle_for_ten_means():
    """They dominate it in total, though not in each mean. At 0 their risk is 2 against 10."""

    def model(n, rng, first):
        theta = np.r_[first, np.zeros(9)]
        return Draw(rng.normal(theta), truth={"theta": theta})

    estimators = {
        "mle": lambda x: {"theta": x},
        "stein": lambda x: {"theta": (1 - 8 / (x @ x)) * x},
    }
    ds = run(scenarios=grid(model, first=[0, 3, 8]), n=1, estimators=estimators, replications=1000)
    assert standings(ds) == [("stein", "best"), ("mle", "worse")] and "But" not in said(ds)
    assert agrees(rank(ds.sel(scenario="first=0"), "mse").loc["stein"], 2)
    assert rank(ds.sel(scenario="first=3", parameter="theta[0]")).index[0] == "mle"


def test_the_end_of_a_uniform_law():
    """The MSEs are 1 / (n (n + 2)), 2 / ((n + 1)(n + 2)) and 1 / (3 n)."""
    estimators = {
        "moments": lambda x: {"scale": 2 * x.mean()},
        "maximum": lambda x: {"scale": x.max()},
        "unbiased": lambda x: {"scale": 1.1 * x.max()},
    }
    ds = run(scenarios={"u": stats.uniform()}, n=10, estimators=estimators, replications=2000)
    assert standings(ds) == [("unbiased", "best"), ("maximum", "worse"), ("moments", "worse")]
    for (_, row), mse in zip(rank(ds).iterrows(), (1 / 120, 2 / 132, 1 / 30), strict=True):
        assert agrees(row, math.sqrt(mse))
    by_bias = dict(standings(ds, "bias"))
    assert by_bias.pop("maximum") == "worse" and set(by_bias.values()) == {"best", "tied"}


def test_wilsons_interval_for_a_proportion_covers_better_than_walds():
    """Their exact coverages are sums of binomial chances: 95.2% and 86.8%."""

    def wald(k):
        return Estimate({"p": k / 40}, {"p": math.sqrt(k * (40 - k) / 40**3)})

    def wilson(k):
        low, high = stats.binomtest(k, 40).proportion_ci(method="wilson")
        return Estimate({"p": k / 40}, lower={"p": low}, upper={"p": high})

    model = {"rare": lambda n, rng: Draw(int(rng.binomial(n, 0.05)), truth={"p": 0.05})}
    estimators = {"wald": wald, "wilson": wilson}
    ds = run(scenarios=model, n=40, estimators=estimators, replications=1500, rank_by="coverage")
    assert standings(ds) == [("wilson", "best"), ("wald", "worse")]
    assert agrees(rank(ds).loc["wilson"], 0.952) and agrees(rank(ds).loc["wald"], 0.868)
    assert "cover too rarely for wald (" in said(ds) and "same RMSE" in said(ds, rank_by="rmse")


def test_an_instrument_helps_unless_it_is_weak():
    """With one instrument the estimate has no mean. Least squares has the bias 0.5 / (1 + π²)."""

    def model(n, rng, strength):
        z, u, v = rng.normal(size=(3, n))
        x = strength * z + v
        return Draw((z, x, x + 0.5 * v + 0.75**0.5 * u), truth={"slope": 1})

    estimators = {
        "ols": lambda d: {"slope": d[1] @ d[2] / (d[1] @ d[1])},
        "iv": lambda d: {"slope": d[0] @ d[2] / (d[0] @ d[1])},
    }
    scenarios = grid(model, strength=[0.02, 0.5, 1])
    ds = run(scenarios=scenarios, n=200, estimators=estimators, replications=500)
    words = said(ds)
    assert standings(ds) == [("iv", "best"), ("ols", "worse")]
    assert "But ols is clearly better than iv at strength = 0.02" in words
    assert "A few fits make most of the RMSE of iv in strength=0.02" in words
    assert rank(ds.sel(scenario="strength=0.02")).value["ols"] == pytest.approx(0.5, abs=0.015)


def test_equivalence_needs_two_one_sided_tests():
    """Taking no significant difference for equivalence is wrong in 15% at the margin of 0.5."""

    def model(n, rng, shift):
        return Draw(rng.normal(shift, 1, n), truth={"shift": shift}, null=abs(shift) >= 0.5)

    estimators = {
        "not significant": of_pvalue(lambda x: float(abs(6 * x.mean()) > 1.96)),
        "tost": of_pvalue(lambda x: ndtr(6 * (abs(x.mean()) - 0.5))),
    }
    scenarios = grid(model, shift=[0, 0.5, 1])
    ds = run(scenarios=scenarios, n=36, estimators=estimators, replications=1000)
    assert standings(ds) == [("tost", "best"), ("not significant", "unranked")]
    assert agrees(rank(ds).loc["tost"], 2 * ndtr(3 - 1.644854) - 1)
    assert "not significant rejects a true null (as the model states it) too often" in said(ds)
