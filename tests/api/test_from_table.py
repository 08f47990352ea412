import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import mcstudy
from mcstudy import Draw, Estimate, Study, StudyError, from_table, grid, report, summarize, unstack
from mcstudy.cli import main
from mcstudy.report import table
from tests.analysis.test_simsum import STATA, expected_error

MAE = {"mae": lambda fits: abs(fits.estimate - fits.truth).mean("replication")}


def drawn_mean(n, rng, sd, kind):
    mean = rng.normal()
    return Draw(rng.normal(mean, sd, n), truth={"mean": mean, "sd": sd})


def student(x):
    se = x.std(ddof=1) / np.sqrt(x.size)
    return Estimate({"mean": x.mean(), "sd": x.std()}, {"mean": se}, df=x.size - 1)


def median(x):
    return {"mean": np.median(x)}


@pytest.fixture(scope="module")
def study():
    scenarios = grid(drawn_mean, sd=[2, 0.5], kind=["z", "a"])
    estimators = {"median": median, "student": student}
    settings = {"replications": 20, "level": 0.9, "measures": MAE}
    return Study(scenarios=scenarios, n=[5, 9], estimators=estimators, **settings).run(
        cluster="serial"
    )


@pytest.fixture
def frame():
    rng = np.random.default_rng(1)
    index = pd.MultiIndex.from_product(
        [["b", "a"], range(1, 7)], names=["estimator", "replication"]
    )
    return pd.DataFrame({"estimate": rng.normal(size=12), "stderr": 1.0}, index).reset_index()


def test_a_studys_fits_give_its_own_measures_in_any_row_order(study):
    fits = study[["estimate", "stderr"]].assign(truth=study.truth.fillna(study.drawn_truth))
    rows = fits.to_dataframe().reset_index().drop(columns="scenario")
    rows = rows.assign(df=rows.n - 1, replication=rows.replication.map("r{:02}".format))
    one, other = (
        from_table(x, factors=["sd", "n", "kind"], level=0.9, measures=MAE)
        for x in (rows, rows.sample(frac=1, random_state=1))
    )
    xr.testing.assert_identical(one, other)
    assert set(one.variables) == set(study.variables)
    one = one.sel(scenario=study.scenario.values, parameter=study.parameter.values)
    for name in set(study.data_vars) - {"seconds", "runtime"}:
        xr.testing.assert_allclose(one[name].variable, study[name].variable, rtol=1e-12)
    assert "student" in table(one)


@pytest.mark.skipif("MCSTUDY_DATA" not in os.environ, reason="needs MCSTUDY_DATA")
def test_white_and_roystons_study():
    folder = Path(os.environ["MCSTUDY_DATA"]) / "summaries"
    names = {"replication": "dataset", "estimator": "method", "estimate": "b", "stderr": "se"}
    rows = pd.read_csv(folder / "MIsim.csv").iloc[::-1]
    ds = from_table(rows, truth=0.5, **names)
    rows = rows.rename(columns={column: role for role, column in names.items()})
    for row in pd.read_csv(folder / "MIsim_expected_stata.csv").itertuples():
        name, unit = STATA[row.stat]
        found = unit * ds[[name, f"{name}_mcse"]].sel(estimator=row.method)
        assert found[name].item() == pytest.approx(row.est, rel=3e-6, abs=1e-5)
        assert found[f"{name}_mcse"].item() == expected_error(row, rows)


def test_absent_fits_are_pending_and_empty_ones_failed(frame, caplog):
    frame.loc[0, "estimate"] = np.nan
    ds = from_table(frame.drop([1, 2]), truth=0).sel(estimator="b").squeeze()
    assert ds.status.values.tolist() == [6, 0, 0, 1, 1, 1]
    assert (ds.completed, ds.valid, ds.failure_rate) == (4, 3, 0.25)
    assert ds.bias == pytest.approx(frame.estimate[3:6].mean())
    assert "2 of 12 fits have no row" in caplog.text
    assert "1 fit(s) have no finite result and count as failed, first in row 0" in caplog.text


def test_labels_that_run_through_the_table_start_afresh_in_each_case(frame, caplog):
    both = pd.concat([frame.assign(g=1), frame.assign(g=2, replication=frame.replication + 6)])
    ds = from_table(both, factors="g")
    assert ds.sizes["replication"] == 6
    assert (ds.status == 1).all()
    assert not caplog.text
    config = json.loads(ds.attrs["config"])
    assert (config["imported"], config["seed"], config["has_n"]) == (True, None, False)


def test_tests_and_one_sided_intervals_need_no_truth(frame):
    p = stats.norm.sf(frame.estimate)
    ds = from_table(frame[["estimator", "replication"]].assign(p=p), pvalue="p", level=0.6)
    assert ds.rejection_rate.sel(estimator="b").item() == (p[:6] < 0.4).mean() > 0
    assert (ds.failure_rate == 0).all()
    ds = from_table(frame.assign(lower=frame.estimate - 0.1), null=0.3)
    assert (ds.upper == np.inf).all()
    assert ds.rejection_rate.sel(estimator="b").item() == (frame.estimate[:6] > 0.4).mean() > 0


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("replication", 1, "row 3 duplicates row 0"),
        ("estimate", "oops", "row 3: 'oops' in the column 'estimate' is not a number"),
        ("stderr", -1, "row 3: the standard error is negative"),
        ("lower", 9, "row 3: the ends of the interval are swapped: 9 > 5"),
        ("truth", 1, "row 9: the true value is 0.0, but 1.0 in row 3"),
        ("estimator", None, "row 3: the column 'estimator' is empty"),
        ("n", 2.5, "row 3: n is the sample size"),
    ],
)
def test_an_error_names_the_row_and_the_cause(frame, column, value, message):
    frame = frame.assign(lower=-5, upper=5, truth=0, n=10).astype(object)
    frame.loc[3, column] = value
    with pytest.raises(StudyError, match=message):
        from_table(frame, factors=["n"])


def test_a_missing_column_lists_the_others(frame):
    with pytest.raises(StudyError, match=r"unknown stderr column 'stder'\. Did you mean 'stderr'"):
        from_table(frame, stderr="stder")
    with pytest.raises(StudyError, match="which of these is the replication: run"):
        from_table(frame.rename(columns={"replication": "run"}))
    with pytest.raises(StudyError, match="They differ in 'g'"):
        from_table(pd.concat([frame.assign(g=1), frame.assign(g=2)]))


@pytest.mark.parametrize(
    "form", [{}, {"sep": ";", "decimal": ",", "encoding": "utf-16"}, {"index_label": False}]
)
def test_report_reads_a_file(frame, tmp_path, capsys, form):
    frame = frame.assign(g=0.25, n=10).rename(columns={"estimate": "b"})
    frame.loc[2, "b"] = np.nan
    frame.to_csv(path := tmp_path / "results.csv", na_rep="NA", **form)
    command = ["report", str(path), "--estimate", "b", "--truth", "0.5", "--factors", "n", "g"]
    assert main(command) == 0
    expected = table(from_table(frame, estimate="b", truth=0.5, factors=["n", "g"]))
    assert capsys.readouterr().out.split() == expected.split()
    assert main([*command, "--output", str(path)]) == main([*command, "--df", "estimator"]) == 2
    assert "line 2: 'b' is not a number" in capsys.readouterr().err


def test_unstack_sorts_numbers_and_blanks_what_was_left_out(study):
    ds = study.drop_sel(scenario="kind=z,sd=2")
    wide = unstack(ds)
    assert wide.bias.dims == ("sd", "kind", "n", "estimator", "parameter")
    assert (wide.sd.values.tolist(), wide.kind.values.tolist()) == ([0.5, 2], ["z", "a"])
    assert all(wide[name].dtype == ds[name].dtype for name in ds.data_vars)
    for name in ds.scenario.values:
        one = ds.sel(scenario=name)
        at = wide.sel(sd=one.sd.item(), kind=one.kind.item())
        np.testing.assert_array_equal(at.estimate, one.estimate)
    gap = wide.sel(sd=2, kind="z")
    assert gap.estimate.isnull().all()
    assert not (gap.status.any() or gap.completed.any() or (gap.message != "").any())
    xr.testing.assert_equal(unstack(ds.bias), wide.bias.transpose(*unstack(ds.bias).dims))
    xr.testing.assert_allclose(unstack(summarize(ds)).bias.variable, wide.bias.variable)


def test_unstack_of_a_store_that_xarray_opened(tmp_path):
    scenarios = grid(drawn_mean, sd=[2, 1], kind=[True, False])
    path = tmp_path / "a.zarr"
    ds = Study(scenarios=scenarios, n=5, estimators={"m": median}, replications=3).run(
        path, cluster="serial"
    )
    opened = xr.open_zarr(path).isel(scenario=[0, 1, 2])
    wide = unstack(opened)
    xr.testing.assert_equal(wide.compute(), unstack(ds.isel(scenario=[0, 1, 2])))
    assert unstack(opened.bias).sel(sd=2, kind=False).values.ravel()[0] == ds.bias.values[1].flat[0]


def test_unstack_needs_factors_that_tell_scenarios_apart(study, frame):
    with pytest.raises(StudyError, match="no factors"):
        unstack(from_table(frame))
    with pytest.raises(StudyError, match="do not tell the scenarios"):
        unstack(study.drop_vars("kind"))


def test_the_status_of_a_table():
    frame = pd.DataFrame({"replication": range(4), "estimate": [0.9, 1.1, np.nan, 1.5]})
    assert report.status(mcstudy.from_table(frame, truth=1)).startswith("4 of 4 fits done")
