"""What the reader makes of summaries, other levels, joined results and parts of results."""

import pickle

import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import mcstudy
from mcstudy import Estimate, StudyError, grid, rank, report, summarize
from mcstudy.laws import Normal
from tests.analysis.tables import run, said, shifted


def interval(x, df=None, ends=None):
    mean, stderr = x.mean(), x.std(ddof=1) / len(x) ** 0.5
    own = (
        {} if ends is None else {"lower": mean - ends[0] * stderr, "upper": mean + ends[1] * stderr}
    )
    return Estimate({"shift": mean}, {"shift": stderr}, df=df, **own)


MOVABLE = {
    "wald": interval,
    "student": lambda x: interval(x, len(x) - 1),
    "welch": lambda x: interval(x, 1 + abs(x[0])),
}
FIXED = {
    "two": lambda x: interval(x, ends=(2, 2)),
    "skewed": lambda x: interval(x, ends=(1, 3)),
    "wide": lambda x: interval(x, ends=[2 + abs(x[0])] * 2),
}
CENTRES = {"mean": lambda x: {"shift": x.mean()}, "first": lambda x: {"shift": x[0]}}


def test_wald_and_student_intervals_move_and_the_others_say_that_they_cannot(caplog):
    settings = {"scenarios": grid(shifted, shift=[1]), "n": 5, "replications": 100}
    ds, wanted = (run(estimators=MOVABLE | FIXED, level=x, **settings) for x in (0.95, 0.8))
    found, names = summarize(ds, level=0.8), ["coverage", "interval_width", "rejection_rate"]
    xr.testing.assert_allclose(*(x[names].sel(estimator=list(MOVABLE)) for x in (found, wanted)))
    assert found[names].sel(estimator=list(FIXED)).to_dataarray().isnull().all()
    assert "two, skewed, wide are neither Wald's nor Student's, and cannot move" in caplog.text
    assert "cannot move" in report.table(found) and "80% coverage" in report.table(found)

    # An older store does not say which estimators gave a df.
    older = ds.assign_attrs(config=ds.config.replace('"with_df"', '"unknown"'))
    found = summarize(older, level=0.8).coverage
    xr.testing.assert_allclose(*(x.sel(estimator=list(MOVABLE)) for x in (found, wanted.coverage)))
    assert found.sel(estimator=["two", "skewed"]).isnull().all()


def test_imported_intervals_move_too():
    rows = pd.DataFrame({"estimate": [-1.0, 2], "stderr": 1, "df": 2.5, "replication": [0, 1]})
    found = summarize(mcstudy.from_table(rows, truth=0), level=0.5)
    assert found.interval_width.item() == pytest.approx(2 * stats.t.ppf(0.75, 2.5))


def centres(shifts, replications, n=10, estimators=CENTRES):
    scenarios = grid(shifted, shift=shifts, sd=[1, 2])
    return run(scenarios=scenarios, n=n, estimators=estimators, replications=replications)


def concat(parts, dim):
    return xr.concat(parts, dim, join="outer", data_vars="all", coords="different", compat="equals")


def test_a_summary_and_its_parts_have_a_verdict():
    ds = centres([0, 1], 40)
    summary = summarize(ds)
    assert report.table(summary) == report.table(ds)
    assert rank(mcstudy.unstack(summary)).equals(rank(ds))
    part = {"scenario": "sd=1,shift=1", "n": 10}
    assert said(summary.sel(part)) == said(ds.sel(part)) != said(ds)
    pd.testing.assert_frame_equal(rank(mcstudy.unstack(ds)), rank(ds))
    assert len(pickle.dumps(summary)) < len(pickle.dumps(ds)) / 2
    with pytest.raises(StudyError, match="lost its fits"):
        report.verdict(pickle.loads(pickle.dumps(summary)))


@pytest.mark.parametrize("dim", ["scenario", "n", "estimator", "replication", "seed"])
def test_joined_results_have_no_failures_and_keep_their_levels(dim, tmp_path):
    first = centres([0], 30)
    second = {
        "scenario": lambda: centres([7], 50),
        "n": lambda: centres([0], 50, n=77),
        "estimator": lambda: centres([0], 50, estimators={"last": lambda x: {"shift": x[-1]}}),
        "replication": lambda: centres([0], 50).isel(replication=slice(30, None)),
        "seed": lambda: centres([0], 50),
    }[dim]()
    joined = concat([first, second], dim)
    printed, summary = report.table(joined), summarize(joined)
    assert printed.startswith("mean has the lowest RMSE") and "Fits failed" not in printed
    assert (summary.failure_rate == 0).all()
    assert summary.completed.sum() == first.completed.sum() + (second.status > 0).sum()
    report.write(joined, tmp_path / "joined.csv")
    rows = pd.read_csv(tmp_path / "joined.csv").query("measure == 'bias'")
    assert len(rows) == summary.bias.size and rows[["shift", "sd", "truth"]].notna().all(axis=None)
    assert set(rows["shift"]) == ({0, 7} if dim == "scenario" else {0})


def test_a_joined_law_keeps_its_law_error():
    parts = [
        run(scenarios={name: Normal(mu=0, sigma=1)}, n=20, estimators=["mle"], replications=5)
        for name in "ab"
    ]
    joined = concat(parts, "scenario")
    xr.testing.assert_allclose(summarize(joined).law_error, joined.law_error)


def test_the_mean_needs_no_truth():
    model = {"s": lambda n, rng: rng.exponential(size=n)}
    ds = run(scenarios=model, n=3, estimators={"top": lambda x: {"m": x.max()}}, replications=900)
    assert abs(ds["mean"].item() - 11 / 6) < 3.5 * ds.mean_mcse.item()
    assert ds.mean_mcse.item() == pytest.approx(stats.sem(ds.estimate.values.ravel()))


def test_a_factor_or_a_measure_may_still_be_called_mean(tmp_path):
    def model(n, rng, mean=0):
        return shifted(n, rng, mean)

    settings = {"n": 5, "estimators": CENTRES, "replications": 30}
    assert run(tmp_path, scenarios={"plain": model}, **settings)["mean"].ndim == 4
    ds = run(tmp_path, scenarios=grid(model, mean=[1, 2]), **settings)
    assert ds["mean"].values.tolist() == summarize(ds)["mean"].values.tolist() == [1, 2]
    assert xr.open_zarr(tmp_path)["mean"].values[1:].tolist() == [1, 2] and "mean_mcse" not in ds
    assert rank(tmp_path).index[0] == "mean" and "mean_mcse" not in xr.open_zarr(tmp_path)

    measures = {"mean": lambda fits: 100 + fits.estimate.mean("replication")}
    ds = run(scenarios={"plain": model}, measures=measures, **settings)
    assert (ds["mean"] > 90).all() and (rank(ds, "mean").value > 90).all()
