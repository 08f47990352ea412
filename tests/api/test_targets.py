"""Estimands, conventions, other families and intervals in a study."""

import numpy as np
import pytest
from scipy import stats

from mcstudy import Study, StudyError, report
from mcstudy.laws import NTS, Normal, Stable, from_convention
from mcstudy.processes import TAR1

NORMAL = Normal(mu=1, sigma=2)


def run(model, **settings):
    settings = {"n": 100, "estimators": ["mle"], "replications": 20} | settings
    study = Study(scenarios={"base": model}, **settings)
    return study.run(cluster="serial", progress=False).squeeze()


def test_estimands_get_truth_bound_and_measures():
    estimands = {"tail": "quantile_0.01", "ratio": lambda law: law.mu / law.sigma}
    ds, z = run(NORMAL, estimands=estimands, replications=400), stats.norm.ppf(0.01)
    np.testing.assert_allclose(ds.truth, [1, 2, 1 + 2 * z, 0.5])
    bounds = [0.2, 0.2 / np.sqrt(2), 0.2 * np.sqrt(1 + z**2 / 2), 0.1 * np.sqrt(1 + 0.5**2 / 2)]
    np.testing.assert_allclose(ds.cramer_rao, bounds, rtol=1e-6)
    assert (abs(ds.rmse - ds.cramer_rao) < 4 * ds.rmse_mcse).all()
    assert (abs(ds.coverage - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 400)).all()


def test_another_family_is_compared_on_estimands_alone():
    ds = run(NTS(alpha=0.5, beta=0, delta=0.3, lam=0.3, mu=0), family="normal", n=5000)
    assert ds.parameter.values.tolist() == ["mean", "variance", "quantile_0.01"]
    off = abs(ds.bias) > 5 * ds.bias_mcse
    assert off.values.tolist() == [False, False, True]  # a normal law misses the tail


def test_a_convention_changes_truth_estimates_and_errors():
    law = NTS(alpha=0.4, beta=0.3, delta=0.5, lam=1, mu=0)
    ours, theirs = (
        run(law, n=2000, replications=3, convention=c) for c in ("massing", "fallahgoul")
    )
    assert theirs.parameter.values.tolist() == ["alpha", "C", "lambda", "beta", "mu"]
    for name in ("truth", "estimate", "stderr", "cramer_rao", "domain_high"):
        np.testing.assert_allclose(
            *(f * ds[name].sel(parameter="alpha") for f, ds in ((2, ours), (1, theirs)))
        )
    assert theirs.truth.sel(parameter="mu") == pytest.approx(law.mean())


@pytest.mark.parametrize("intervals", ["profile", "bootstrap"])
def test_intervals_other_than_walds(intervals):
    ds = run(NORMAL, n=10, intervals=intervals, replications=10).sel(parameter="sigma")
    above, below = (ds.upper - ds.estimate).mean(), (ds.estimate - ds.lower).mean()
    assert above > 1.3 * below if intervals == "profile" else below > 1.1 * above
    assert (ds.lower > 0).all()


@pytest.mark.parametrize(("method", "lam"), [("cls_moments", 1), ("tail_index", 0)])
def test_processes_run_like_any_model(method, lam):
    process = from_convention(TAR1, "bhootna", {"rho": 0.5, "lambda": lam, "beta": 0.5})
    ds = run(process, n=20_000, estimators=[method], convention="bhootna").sel(parameter="beta")
    assert ds.failure_rate == 0
    assert abs(ds.bias) < 4 * ds.bias_mcse


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        (NORMAL, {"estimands": ["quantil_0.01"]}, "unknown estimand"),
        (NORMAL, {"estimands": {"mu": "mean"}}, "name of a parameter"),
        (Stable(alpha=1.5, beta=0, sigma=1, mu=0), {"estimands": ["variance"]}, "finite number"),
        (NORMAL, {"convention": "nzokem"}, "does not cover Normal"),
        (NORMAL, {"family": "cts", "start": "truth"}, "start=truth needs"),
        (NORMAL, {"intervals": "profile", "estimators": ["cgmm"]}, "is for mle"),
    ],
)
def test_impossible_targets_are_refused(model, settings, message):
    with pytest.raises(StudyError, match=message):
        run(model, **settings)


def test_each_scenario_may_have_its_own_n(tmp_path):
    settings = {"scenarios": {"a": NORMAL, "b": NORMAL}, "estimators": ["mle"], "replications": 3}
    ds = Study(n={"a": 20, "b": [30, 40]}, **settings).run(tmp_path, cluster="serial")
    assert ds.completed.squeeze().values.tolist() == [[3, 0, 0], [0, 3, 3]]
    assert "9 of 9 fits done" in report.status(ds)
    assert report.table(ds).count("replications; seed") == 3
    assert Study.from_store(tmp_path).sample(0, "a").size == 20
    with pytest.raises(StudyError, match="must name each"):
        Study(n={"a": 20}, **settings)
