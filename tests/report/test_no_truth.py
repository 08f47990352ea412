"""Null laws, scores alone, nuisance terms, and fits that lack some of their estimates."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import mcstudy
from mcstudy import Draw, Estimate, StudyError, report
from tests.analysis.tables import noise, results, run, said, standings


def normal(n, rng):
    return rng.normal(size=n)


def student(x):
    return {"t": x.mean() / x.std(ddof=1) * len(x) ** 0.5}


def printed(ds, **options):
    return " ".join(report.table(ds, **options).split())


@pytest.mark.parametrize("prefix", ["", "extra_"])
def test_a_null_law_is_tabulated(prefix, tmp_path):
    statistic = (lambda x: Estimate(extra=student(x))) if prefix else student
    settings = {"scenarios": {"null": normal}, "n": 10, "estimators": {"student": statistic}}
    ds = run(tmp_path / "s.zarr", **settings, replications=600, quantiles=[0.95, 0.99])
    value, mcse = (ds[f"{prefix}quantile_0.95{x}"].item() for x in ("", "_mcse"))
    values = ds["extra" if prefix else "estimate"].values
    assert value == pytest.approx(np.quantile(values, 0.95))
    assert abs(value - stats.t(9).ppf(0.95)) < 3 * mcse
    assert ds.valid.item() == 600
    text = printed(xr.open_zarr(tmp_path / "s.zarr"))
    assert "mean SD 95% quantile 99% quantile" in text
    assert report.digits.with_error(value, mcse) in text
    assert report.digits.with_error(values.mean(), stats.sem(values, axis=None)) in text
    assert "takes at least 1,000 valid fits" in text  # only six lie beyond the last
    assert report.frame(ds, measures=["quantile_0.95"]).to_numpy().item() == pytest.approx(value)
    report.write(ds, tmp_path / "s.csv")
    assert repr(value) in (tmp_path / "s.csv").read_text()


@pytest.mark.parametrize("law", [stats.norm(), stats.cauchy(), stats.poisson(30)])
def test_the_error_of_a_quantile_holds_its_level(law):
    values = law.rvs((500, 1, 1000), random_state=np.random.default_rng(2))
    ds = mcstudy.summarize(results({"a": values}), quantiles=0.95)
    covered = abs(ds["quantile_0.95"] - law.ppf(0.95)) <= 1.96 * ds["quantile_0.95_mcse"]
    margin = 3 * (0.95 * 0.05 / 500) ** 0.5
    assert covered.mean() > 0.95 - margin
    assert covered.mean() < 0.95 + margin or law.dist.name == "poisson"


@pytest.mark.parametrize("bad", [95, [0.5, 1], "high"])
def test_quantiles_are_probabilities(bad):
    with pytest.raises(StudyError, match="quantiles"):
        run(scenarios={"a": normal}, n=5, estimators={"t": student}, replications=5, quantiles=bad)


def held_out(n, rng):
    return Draw(rng.normal(size=n), truth={"mu": 0}, hidden=rng.normal(size=5))


def loss(fit, draw):
    if fit[0] > 0.6:
        raise ValueError("too large")
    return ((fit[0] - draw.hidden) ** 2).mean()


def scored(**settings):
    estimators = {"mean": lambda x: [x.mean()], "zero": lambda x: [0.0]}
    return run(
        scenarios={"a": held_out}, n=10, estimators=estimators, scores={"loss": loss}, **settings
    )


def test_scores_alone_give_a_verdict_and_a_place_to_stop():
    ds = scored(replications=5000, rank_by="loss", precision={"loss": 0.04})
    done = ds.sizes["replication"]
    assert done < 1000 and ds.extra_mean_mcse.max() <= 0.04
    raised = int(ds.extra.sel(estimator="mean").isnull().sum())
    assert raised and ds.valid.values.ravel().tolist() == [done - raised, done]
    assert standings(ds) == [("zero", "best"), ("mean", "worse")]
    assert f"Fits failed: {raised} of {done} for mean." in said(ds)
    assert "mean loss" in printed(ds) and "true value" not in printed(ds)


def test_precision_must_name_an_output_that_there_is():
    with pytest.raises(StudyError, match=r"precision.*lost"):
        scored(replications=200, precision={"lost": 0.1})


def test_nuisance_terms_get_one_line():
    def fit(x):
        return Estimate({"mu": x.mean(), "g": x}, pvalue={"g": stats.norm.cdf(x), "shape": 0.5})

    ds = run(scenarios={"a": held_out}, n=10, estimators={"fit": fit}, replications=20)
    text = printed(ds)
    assert "Not shown: 10 estimates" in text and "g[9]" not in text
    assert "shape" in text  # a test alone is meant
    assert "g[9]" in printed(ds, measures=["mean"])


def pair(n, rng):
    return Draw(rng.normal(size=(n, 2)), truth={"a": 0, "b": 0})


def means(x):
    return dict(zip("ab", x.mean(axis=0), strict=True))


def test_a_measure_of_all_parameters_is_shown_once():
    def total(fits):
        return (fits.estimate**2).sum("parameter").mean("replication")

    settings = {"scenarios": {"a": pair}, "n": 10, "estimators": {"means": means}}
    ds = run(**settings, replications=20, measures={"total": total})
    figure = report.digits.with_error(ds.total.values.flat[0], ds.total_mcse.values.flat[0])
    assert printed(ds, measures=["total"]).count(figure) == 1


def test_withholding_bad_estimates_wins_nothing():
    honest, other = noise(2, 400), 1.1 * noise(2, 400, seed=1)
    other[0, abs(other[0]) > 1.2] = np.nan
    ds = results({"shy": other, "honest": honest}, ["a", "b"])
    ds["status"] = ("estimator", "replication"), np.full((2, 400), "ok")
    assert standings(ds) == [("honest", "best"), ("shy", "unranked")]
    note = f"shy gave no finite result for a in {np.isnan(other).sum()} of 400 fits."
    assert note in said(ds) and printed(ds).count(note) == 2


def test_a_few_missing_estimates_do_not_cost_a_clear_lead():
    good = 0.5 * noise(2, 400, seed=1)
    good[0, :3] = np.nan
    ds = results({"good": good, "poor": noise(2, 400)}, ["a", "b"])
    ds["status"] = ("estimator", "replication"), np.full((2, 400), "ok")
    assert standings(ds) == [("good", "best"), ("poor", "worse")]
    assert "for a in 3 of 400 fits" in said(ds)


@pytest.mark.parametrize("first", [{"a": np.nan}, {}])
def test_an_estimate_that_is_always_nan_is_missing_and_one_not_attempted_is_not(first):
    estimators = {"means": means, "half": lambda x: first | {"b": x[:, 1].mean() / 2}}
    ds = run(scenarios={"a": pair}, n=10, estimators=estimators, replications=50)
    assert ("half gave no finite result for a in 50 of 50 fits" in said(ds)) == bool(first)
    assert dict(standings(ds))["half"] == ("unranked" if first else "best")
