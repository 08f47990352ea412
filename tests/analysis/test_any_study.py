"""Drawn truths, tests, vectors, warnings and the user's measures, against closed forms."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import mcstudy
from mcstudy import Draw, Estimate, StudyError, summarize
from mcstudy.laws import TSS
from tests import inner
from tests.study import toys


@dataclass(frozen=True)
class Model:
    draw: object

    @property
    def params(self):
        return {"sd": 1.0}

    def rvs(self, size, rng=None):
        return self.draw(size, rng)


def from_prior(n, rng):
    mean = rng.normal(0, 3)
    return Draw(rng.normal(mean, 1, n), {"mean": mean, "one": 1})


def rarely_moved(n, rng):
    mean = 5.0 * (rng.random() < 0.01)
    return Draw(rng.normal(mean, 1, n), {"mean": mean})


def student(x):
    stderr, test = x.std(ddof=1) / np.sqrt(x.size), stats.ttest_1samp(x, 1)
    return Estimate(
        {"mean": x.mean()}, {"mean": stderr}, df=x.size - 1, pvalue={"mean": test.pvalue}
    )


def known_sd(x):
    return Estimate({"mean": x.mean()}, {"mean": x.size**-0.5}, extra={"first": x[0]})


def run(draw, path=None, **changes):
    return toys.run(
        path, **{"scenarios": {"s": Model(draw)}, "estimators": {"z": known_sd}} | changes
    )


def near(ds, measure, expected):
    return bool((abs(ds[measure] - expected) < 3.5 * ds[f"{measure}_mcse"]).all())


def assert_sound(path):
    """Undamaged, and with the measures that its fits give."""
    (path / "status/.seals").unlink()
    toys.assert_undamaged(path)
    ds = xr.open_zarr(path, chunks=None).load()
    summary = summarize(ds)
    xr.testing.assert_equal(summary, ds[list(summary)])
    return ds


def test_every_measure_uses_each_replications_own_truth(tmp_path):
    ds = run(from_prior, tmp_path, replications=1500)
    assert ds.parameter.values.tolist() == ["sd", "mean", "one"]
    np.testing.assert_array_equal(ds.truth, [[1, np.nan, 1]])
    mean, sd = ds.sel(parameter="mean"), 10**-0.5
    assert 2.8 < mean.drawn_truth.std() < 3.2
    expected = {"coverage": 0.95, "bias_eliminated_coverage": 0.95, "bias": 0, "relative_error": 0}
    for measure, value in (expected | {"rmse": sd, "empirical_se": sd}).items():
        assert near(mean, measure, value), measure
    xr.testing.assert_equal(assert_sound(tmp_path), ds)


def test_a_truth_that_never_varies_needs_no_variable():
    ds = run(lambda n, rng: Draw(rng.normal(2, 1, n), {"mean": 2}))
    assert "drawn_truth" not in ds and ds.truth.sel(parameter="mean") == 2


def test_a_truth_may_turn_out_to_vary_in_a_later_run(tmp_path, monkeypatch):
    inner.limit_chunks(monkeypatch, 64)
    clean = run(rarely_moved, replications=400, n=[10, 20])
    first = int((clean.drawn_truth.sel(parameter="mean") > 0).any("n").argmax("replication").item())
    assert "drawn_truth" not in run(rarely_moved, tmp_path, replications=first, n=[10, 20])
    toys.assert_same_results(run(rarely_moved, tmp_path, replications=400, n=[10, 20]), clean)
    assert_sound(tmp_path)
    for file in ("drawn_truth/0.0.0.1", "drawn_truth/0.0.1.1", "extra/0.1.0.0.2", "truth/0.0"):
        (tmp_path / file).unlink(missing_ok=True)
    toys.assert_same_results(run(rarely_moved, tmp_path, replications=400, n=[10, 20]), clean)


def test_degrees_of_freedom_levels_and_p_values():
    estimators = {"t": student, "z": toys.average}
    settings = {"n": 5, "estimators": estimators, "replications": 2500, "null": {"mean": 1}}
    ds = toys.run(level=0.9, **settings).sel(parameter="mean")
    t, z = ds.sel(estimator="t"), ds.sel(estimator="z")
    wald = 2 * stats.t(4).cdf(stats.norm.ppf(0.95)) - 1
    assert near(t, "coverage", 0.9) and near(z, "coverage", wald)
    assert (
        t.rejection_rate.item() == (t.pvalue < 0.1).mean() == pytest.approx(1 - t.coverage.item())
    )
    assert z.rejection_rate.item() == pytest.approx(1 - z.coverage.item())
    assert z.relative_bias.item() == pytest.approx(z.bias.item())


def test_level_is_a_conflict_and_null_is_not(tmp_path):
    before = toys.run(tmp_path)
    after = toys.run(tmp_path, null={"mean": 1})
    assert after.seconds.equals(before.seconds)
    assert (after.rejection_rate + after.coverage).max() == pytest.approx(1)
    with pytest.raises(StudyError, match=r"level: stored 0\.95, now 0\.9"):
        toys.run(tmp_path, level=0.9)


def test_names_that_only_some_fits_have_are_kept_on_workers_too(tmp_path):
    def sometimes(x):
        rare = {"rare": x[0]} if x[0] > 5 else {}
        return Estimate(pvalue={"normal": stats.norm.cdf(x[0], 1, 2)}, extra={"n": x.size} | rare)

    study = toys.study(estimators={"a": toys.average, "s": sometimes}, replications=600)
    ds = study.run(tmp_path, workers=2, progress=False)
    toys.assert_same_results(ds, study.run(cluster="serial", progress=False))
    test = ds.sel(estimator="s")
    assert near(test.sel(parameter="normal"), "rejection_rate", 0.05) and test.valid == 600
    assert test.extra_mean.sel(output="n") == 10 and 5 < test.extra_mean.sel(output="rare") < 7
    assert_sound(tmp_path)
    assert "extra" not in toys.run(tmp_path, estimators={"a": toys.average})


def test_vectors_and_series_become_labelled_parameters():
    slopes = pd.Series([1.0, 2.0], ["x1", "x2"])
    model = Model(lambda n, rng: Draw(None, {"b": slopes, "v": np.eye(2)[0], "x1": 1, "x2": 2}))
    estimators = {
        "nested": lambda x: Estimate({"b": slopes, "v": [3, 4]}, {"b": np.array([5, 6]), "v": 7}),
        "bare": lambda x: Estimate(slopes[::-1], [8, 9], df=3),
        "series": lambda x: slopes,
    }
    ds = toys.run(scenarios={"s": model}, estimators=estimators, replications=2)
    fit = ds.isel(scenario=0, n=0, replication=0)
    errors = fit.stderr.to_series().dropna().droplevel("estimator").to_dict()
    assert errors == {"b[x1]": 5, "b[x2]": 6, "v[0]": 7, "v[1]": 7, "x1": 9, "x2": 8}
    assert fit.bias.sel(estimator="nested", parameter=["v[0]", "v[1]"]).values.tolist() == [2, 4]
    assert fit.estimate.sel(estimator="series", parameter="x2") == 2


def test_a_fit_of_ours_may_be_returned_as_it_is():
    ds = toys.run(
        scenarios={"s": TSS(alpha=0.5, delta=1, lam=1)},
        estimators={"named": "mle", "own": lambda x: mcstudy.fit(x, TSS)},
        n=100,
        replications=3,
        estimands=["variance"],
        level=0.8,
    )
    for name in ("estimate", "lower", "status", "objective"):
        np.testing.assert_array_equal(*(ds[name].sel(estimator=e) for e in ("named", "own")))


def test_warnings_are_stored_and_not_printed(tmp_path, capfd):
    def wary(x):
        if x[0] > 1:
            warnings.warn("too high", stacklevel=1)
            np.log(-x[:1])
        return {"mean": x[0]}

    ds = toys.run(tmp_path, estimators={"w": wary, "a": toys.average}).squeeze()
    high = (ds.estimate.sel(estimator="w", parameter="mean") > 1).values
    text = "UserWarning: too high; RuntimeWarning: invalid value encountered in log"
    assert ds.warning.sel(estimator="w").values.tolist() == np.where(high, text, "").tolist()
    assert ds.warning_rate.values.tolist() == [high.mean(), 0] and (ds.status == 1).all()
    assert "too high" not in capfd.readouterr().err
    assert_sound(tmp_path)


def test_a_one_sided_interval_stays_one_sided():
    def bound(x):
        return Estimate({"mean": x.mean()}, {"mean": 1}, lower={"mean": x.mean() - 1.04})

    ds = toys.run(estimators={"b": bound}, replications=2000).sel(parameter="mean")
    assert (ds.upper == np.inf).all() and near(ds, "coverage", stats.norm.cdf(1.04 / 0.4**0.5))


def test_a_misspelt_name_gets_one_warning(caplog):
    toys.run(estimators={"e": lambda x: {"mean": 1, "sdd": 2}}, n=[5, 6], replications=100)
    assert caplog.text.count("'sdd'. Did you mean 'sd'?") == 1


def mae(fits):
    return abs(fits.estimate - fits.truth).mean("replication")


def test_custom_measures_have_bootstrap_errors_and_refit_nothing(tmp_path):
    def plain(fits):  # NumPy inside, so it cannot take many resamples at once
        errors = np.abs(fits.estimate.values - fits.truth.values)
        return xr.DataArray(errors.mean(axis=2), dims=("estimator", "parameter"))

    before = run(from_prior, tmp_path, replications=400)
    ds = run(from_prior, tmp_path, replications=400, measures={"mae": mae, "plain": plain})
    assert ds.seconds.equals(before.seconds)
    errors = abs(ds.estimate - ds.drawn_truth).sel(parameter="mean")
    mean = ds.sel(parameter="mean")
    assert mean.mae.item() == pytest.approx(errors.mean().item())
    assert mean.mae_mcse.item() == pytest.approx(errors.std().item() / 20, rel=0.15)
    np.testing.assert_allclose(ds.plain_mcse, ds.mae_mcse)
    stored = xr.open_zarr(tmp_path)
    xr.testing.assert_equal(summarize(stored, measures={"mae": mae}).mae_mcse, stored.mae_mcse)

    doubled = run(from_prior, tmp_path, replications=400, measures={"mae": lambda x: 2 * mae(x)})
    xr.testing.assert_allclose(doubled.mae, 2 * ds.mae)
    assert "plain" not in xr.open_zarr(tmp_path) and not (tmp_path / "plain").exists()


def test_a_custom_measure_sees_only_the_fits_that_count():
    measures = {"close": lambda fits: (abs(fits.estimate - fits.truth) < 9).mean("replication")}
    ds = toys.run(estimators={"f": toys.fussy, "a": toys.average}, measures=measures)
    assert 0 < ds.failure_rate.max() < 1
    np.testing.assert_array_equal(ds["close"].squeeze(), [[1, np.nan], [1, np.nan]])


def test_a_custom_measure_may_be_a_precision_target():
    ds = run(from_prior, replications=5000, measures={"mae": mae}, precision={"mae": 0.012})
    assert ds.sizes["replication"] == 300 and ds.mae_mcse.max() <= 0.012


def test_a_broken_measure_is_named_and_loses_no_fit(tmp_path):
    with pytest.raises(StudyError, match=r"measure 'm' failed.*must reduce along 'replication'"):
        toys.run(tmp_path, measures={"m": lambda fits: fits.estimate.mean()})
    assert (xr.open_zarr(tmp_path).status == 1).all()


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"measures": {"bias": mae}}, "name of a variable of the store"),
        ({"measures": {"a/b": mae}}, "one word"),
        ({"measures": {"m": 3}}, "must be a function"),
        ({"level": 95}, "level must lie between 0 and 1"),
        ({"null": {"mean": "zero"}}, "null of mean must be a number"),
        ({"null": 0}, "must map names"),
    ],
)
def test_bad_settings_are_named(settings, said):
    with pytest.raises(StudyError, match=said):
        toys.study(**settings)
