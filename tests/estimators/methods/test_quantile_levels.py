"""MSQ at the user's own levels."""

import numpy as np
import pytest
from scipy import stats

from mcstudy import Study, StudyError, fit, variants
from mcstudy.estimators import method
from mcstudy.laws import TSS, Normal
from mcstudy.study.store.contents import stored_config

X = np.random.default_rng(0).normal(size=400)
SCENARIOS = {"normal": Normal(mu=0, sigma=1)}


def test_two_levels_give_the_normal_law_through_those_quantiles():
    levels = np.array([0.1, 0.7])
    result, z = fit(X, Normal, "msq_soq", levels=levels), stats.norm.ppf(levels)
    low, high = np.quantile(X, levels, method="median_unbiased")
    sigma = (high - low) / (z[1] - z[0])
    assert result.params == pytest.approx({"mu": low - sigma * z[0], "sigma": sigma}, abs=1e-4)
    bridge = np.minimum.outer(levels, levels) - np.outer(levels, levels)
    slopes = sigma * np.array([-1, 1]) / (z[1] - z[0]) / stats.norm.pdf(z)
    assert result.stderr["sigma"] == pytest.approx(np.sqrt(slopes @ bridge @ slopes / 400), 1e-3)


def test_the_functions_take_seven_levels_of_their_own():
    x, usual = TSS(alpha=0.5, delta=1, lam=1).rvs(1000, rng=1), [1, 5, 25, 50, 75, 95, 99]
    default = fit(x, TSS, "msq_foq")
    assert fit(x, TSS, "msq_foq", levels=np.divide(usual, 100)).params == default.params
    other = fit(x, TSS, "msq_foq", levels=np.arange(1, 8) / 8)
    assert other.stderr["lam"] > default.stderr["lam"]
    assert abs(other.params["alpha"] - 0.5) < 3 * other.stderr["alpha"]


@pytest.mark.parametrize(
    ("name", "levels", "message"),
    [
        ("msq_soq", 0.5, "a list of probabilities"),
        ("msq_soq", [5, 50, 95], "between 0 and 1, not 5"),
        ("msq_soq", [0.1, 0.5, 0.5], "must rise"),
        ("msq_soq", [], "from 2 to 200"),
        ("msq_soq", [0.1, 0.5], "2 conditions, too few for 3"),
        ("msq_soq", [0.001, 0.5, 0.9], "at least 1000 values, and the sample has 400"),
        ("msq_foq", [0.1, 0.5, 0.9], "hold 7 probabilities"),
    ],
)
def test_bad_levels(name, levels, message):
    with pytest.raises(ValueError, match=message):
        fit(np.exp(X), TSS, name, levels=levels)


def test_levels_are_a_factor_of_a_study_and_are_stored(tmp_path):
    estimators = variants("msq_soq", levels=[[0.1, 0.9], [0.45, 0.55]])
    study = Study(scenarios=SCENARIOS, estimators=estimators, n=200, replications=3)
    study.run(tmp_path)
    stored = stored_config(tmp_path).estimators.values()
    assert [entry["options"]["levels"] for entry in stored] == [[0.1, 0.9], [0.45, 0.55]]
    Study.from_store(tmp_path).run(tmp_path)  # which is refused if they come back otherwise


def test_a_store_from_before_there_were_levels_extends(tmp_path, monkeypatch):
    def run(estimator, count):
        study = Study(scenarios=SCENARIOS, estimators={"q": estimator}, n=200, replications=count)
        return study.run(tmp_path)

    with monkeypatch.context() as patch:
        patch.setattr(type(method("msq_soq")), "options", {"limit_jumps": True, "paths": None})
        run("msq_soq", 2)
    assert "levels" not in stored_config(tmp_path).estimators["q"]["options"]
    run("msq_soq", 3)
    with pytest.raises(StudyError, match="levels"):
        run(method("msq_soq", levels=[0.1, 0.9]), 4)
