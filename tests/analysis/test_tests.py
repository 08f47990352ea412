"""Rejections, null hypotheses, valid and liberal tests, and the power at the true size."""

import logging
import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.special import ndtr

import mcstudy
from mcstudy import Draw, Estimate, grid, rank, report, summarize
from tests.analysis.tables import of_pvalue, run, said, shifted, standings, z_test

Z = {"z": of_pvalue(z_test), "liberal": of_pvalue(lambda x: z_test(x) / 4)}


def power(effect):
    return ndtr(effect - 1.959964) + ndtr(-effect - 1.959964)


def near(ds, name, expected):
    return bool((abs(ds[name] - expected) < 3.5 * ds[f"{name}_mcse"]).all())


@pytest.mark.parametrize("level", [0.8, 0.9, 0.95, 0.99, 0.999, 1 - 1e-7])
def test_a_pvalue_at_the_level_rejects(level):
    size = round(1 - level, 10)
    equal = [size, 1 - level, float(np.float32(size)), 1 / round(1 / size)]
    rows = pd.DataFrame({"pvalue": [*equal, size * 1.0001], "replication": range(5)})
    assert mcstudy.from_table(rows, truth=0, level=level).rejection_rate.item() == 0.8


def test_a_truth_within_rounding_is_null_and_a_liberal_test_is_not_ranked():
    def model(n, rng, shift):
        return Draw(rng.normal(shift, 1, n), truth={"shift": shift + 0.1 + 0.2 - 0.3})

    ds = run(scenarios=grid(model, shift=[0, 0.5]), n=20, estimators=Z, replications=600)
    assert standings(ds) == standings(ds, "power") == [("z", "best"), ("liberal", "unranked")]
    assert "liberal rejects a true null (shift = 0) too often" in said(ds)
    adjusted = ds.sel(scenario="shift=0.5")
    assert near(adjusted, "adjusted_power", power(0.5 * math.sqrt(20)))
    assert np.ptp(adjusted.adjusted_power.values) == 0  # both order the samples alike
    assert ds.adjusted_power.sel(scenario="shift=0").isnull().all()
    assert [x for _, x in standings(ds, "adjusted_power")] == ["best", "tied"]
    xr.testing.assert_allclose(summarize(ds).adjusted_power, ds.adjusted_power)


def test_a_tiny_truth_in_tiny_units_is_an_effect():
    def mean(x):
        return Estimate({"shift": x.mean()}, {"shift": 1e-15 / 2})

    scenarios = grid(shifted, shift=[1e-15], sd=1e-15)
    ds = run(scenarios=scenarios, n=4, estimators={"m": mean}, replications=50, null={"shift": 0})
    assert "holds in no case" in said(ds)


def test_a_conservative_test_is_ranked():
    estimators = {
        "quarter": of_pvalue(lambda x: z_test(x[:5])),
        "safe": of_pvalue(lambda x: min(1, 2 * z_test(x))),
    }
    ds = run(
        scenarios=grid(shifted, shift=[0, 0.6]), n=20, estimators=estimators, replications=2000
    )
    assert standings(ds) == [("safe", "best"), ("quarter", "worse")]
    assert "safe is valid, but conservative" in said(ds)


def test_a_size_that_is_only_doubtful_is_said():
    z = stats.norm.ppf((np.arange(200) + 0.5) / 200) + np.array([[0], [2]])
    pvalue = 2 * ndtr(-abs(z[:, None]) * [[1], [1.12]])
    dims = ("shift", "estimator", "replication")
    variables = {"pvalue": (dims, pvalue), "estimate": (dims, np.nan * pvalue)}
    words = said(xr.Dataset(variables | {"truth": ("shift", [0, 2])}, {"estimator": ["z", "bold"]}))
    assert "The size of bold may be too large (8%" in words
    assert "(adjusted_power) is 50% for z and 50% for bold" in words


def one_sided(n, rng, shift):
    return Draw(rng.normal(shift, 1, n), truth={"shift": shift}, null=shift <= 0)


UPPER = {
    "upper": of_pvalue(lambda x: ndtr(-x.sum() / len(x) ** 0.5)),
    "both": of_pvalue(z_test),
}


@pytest.mark.parametrize("cluster", ["serial", "local"])
def test_a_draw_states_its_null(tmp_path, cluster):
    def study(shifts, replications):
        settings = {"n": 16, "estimators": UPPER, "replications": replications}
        return mcstudy.Study(scenarios=grid(one_sided, shift=shifts), **settings)

    assert study([0.5], 100).run(tmp_path, cluster=cluster).adjusted_power.isnull().all()
    ds = study([0.5, -0.5, 0], 500).run(tmp_path, cluster=cluster)
    assert standings(ds) == [("upper", "best"), ("both", "unranked")]
    assert "conservative" not in said(ds)
    assert "(as the model states it) too often" in said(ds) and "shift=-0.5" in said(ds)
    assert "the null is as the model states it" in " ".join(report.table(ds).split())
    # Its size is that of the least favourable null case.
    found = xr.open_zarr(tmp_path).sel(scenario="shift=0.5").load()
    assert near(found.sel(estimator="upper"), "adjusted_power", ndtr(2 - 1.644854))
    assert found.adjusted_power.sel(estimator="both").item() < 0.15
    assert study([0.5], 500).run(tmp_path, cluster=cluster).adjusted_power.isnull().all()


def test_a_lost_statement_is_damage(tmp_path, caplog):
    settings = {"scenarios": grid(one_sided, shift=[-1]), "n": 4, "estimators": UPPER}
    before = run(tmp_path, replications=20, **settings)
    next((tmp_path / "null-holds").glob("0.*")).unlink()
    after = run(tmp_path, replications=20, **settings)
    assert "damaged" in caplog.text and after["null-holds"].equals(before["null-holds"])


def test_nulls_by_name_by_vector_and_by_replication():
    def model(n, rng):
        on = rng.random() < 0.5
        means = np.array([0, 1, on])
        return Draw(rng.normal(means, 1, (n, 3)), null={"b": means[:2] == 0, "c": not on})

    def tests(x):
        p = [z_test(column) for column in x.T]
        return Estimate(pvalue={"b": p[:2], "c": p[2]})

    ds = run(scenarios={"s": model}, n=4, estimators={"z": tests}, replications=1500)
    assert "no test rejects a true null" in said(ds)
    assert abs(rank(ds).value.item() - power(2)) < 3.5 * rank(ds).mcse.item()
    assert near(ds.sel(parameter="c"), "adjusted_power", power(2))


def test_a_null_that_is_no_flag_or_names_nothing_is_refused(caplog):
    def study(null):
        model = {"s": lambda n, rng: Draw(rng.normal(size=n), {"shift": 0}, null=null)}
        return run(scenarios=model, n=4, estimators=Z, replications=30)

    with pytest.raises(mcstudy.StudyError, match="must be True, False or"):
        study({"shift": 0})
    with caplog.at_level(logging.WARNING):
        study({"shfit": True})
    assert caplog.text.count("Did you mean 'shift'?") == 1


def test_the_matching_null_case_has_the_same_other_factors():
    """The z test takes sd for 1, so its threshold must follow sd and not n."""
    scenarios = grid(shifted, shift=[0, 1], sd=[1, 2, 3], exclude=[{"shift": 0, "sd": 3}])
    ds = run(scenarios=scenarios, n=[4, 16], estimators={"z": Z["z"]}, replications=800)
    found = mcstudy.unstack(ds).sel(shift=1)
    assert near(found.sel(sd=[1, 2]), "adjusted_power", power(found.n**0.5 / found.sd))
    assert found.adjusted_power.sel(sd=3).isnull().all()


def test_intervals_and_tied_pvalues_have_an_adjusted_power():
    estimators = {
        "narrow": lambda x: Estimate({"shift": x.mean()}, {"shift": 0.1}),
        "sign": of_pvalue(lambda x: 0.5 if x[0] > 0 else 1.0),
    }
    settings = {"n": 4, "estimators": estimators, "replications": 2000}
    found = run(scenarios=grid(shifted, shift=[0, 1]), **settings).sel(scenario="shift=1")
    assert near(found.sel(estimator="narrow"), "adjusted_power", power(2))
    # A tenth of the positive samples are rejected, at random.
    assert near(found.sel(estimator="sign"), "adjusted_power", stats.norm.cdf(1) / 10)
