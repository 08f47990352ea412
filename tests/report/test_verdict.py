"""The sentences that open a report, against paired tests and formulas from elsewhere."""

import csv
import json
import math
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcstudy
from mcstudy.laws import CTS
from mcstudy.report import plots, table, verdict, write
from tests import inner
from tests.report import designs, hostile
from tests.report.test_formats import written
from tests.study import toys

LAW = CTS(alpha=1.5, delta_plus=1, delta_minus=1, lam_plus=1, lam_minus=1, mu=0)


@pytest.fixture(scope="module")
def laws():
    estimators = {name: name for name in ("gmc6", "pmle", "gmc8")}
    return designs.run(scenarios={"base": LAW}, n=1000, estimators=estimators, replications=24)


def imported(errors, **columns):
    """From each estimator's errors, by replication, or by n and replication."""
    rows = [
        {"estimator": name, "n": 10 ** (k + 1), "replication": r, "estimate": 0.5 + x}
        for name, own in errors.items()
        for k, row in enumerate(np.atleast_2d(own))
        for r, x in enumerate(row)
    ]
    return mcstudy.from_table(pd.DataFrame(rows), **{"truth": 0.5, "factors": ["n"]} | columns)


def said(ds):
    return " ".join(verdict(ds))


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def test_law_errors_are_compared_by_flipping_signs(laws):
    ranking = mcstudy.rank(laws)
    losses = (8 * 1000 / 6 * laws.hellinger.squeeze() ** 2).to_pandas().loc[ranking.index]
    assert losses.mean(axis=1).is_monotonic_increasing
    np.testing.assert_allclose(ranking.value, losses.mean(axis=1))
    np.testing.assert_allclose(ranking.mcse, losses.sem(axis=1))
    for name in ranking.index[1:]:
        differences = (losses.loc[name] - losses.iloc[0]).values
        test = stats.permutation_test([differences], np.mean, permutation_type="samples", rng=0)
        assert (ranking.standing[name] == "tied") == (test.pvalue > 0.048 / 3)
    assert ranking.index[0] in verdict(laws)[0] and "law error" in verdict(laws)[0]


def test_the_needed_n_is_that_of_the_law(laws):
    for name, bound, words in (("alpha", 0.1, "alpha needs"), ("lam_plus", 0.25, "lam_minus")):
        n = float(f"{LAW.sample_size(**{name: bound}):.2g}")
        assert f"{words} n = {n:,.0f}" in said(laws)


def test_a_weak_parameter_shows_its_moments_only_on_request(laws, tmp_path):
    printed, full = table(laws), table(laws, measures=["full"])
    assert printed == inner.table_after_a_run(laws)
    assert "median [MAD] 95% coverage" in printed and not re.search(r"\de\d", printed)
    assert re.search(r"bias \(RMSE\) \[MAD\] +alpha", full)
    assert "pmle§" in printed and "gmc6§" not in printed and "§ With a prior" in full
    rows = csv.DictReader(written(laws, tmp_path / "r.csv").splitlines())
    lucky = {
        (x["estimator"], x["measure"], x["parameter"]) for x in rows if "prior's" in x["notes"]
    }
    beaten = (laws.rmse < laws.cramer_rao).sel(estimator="pmle").squeeze()
    assert {x[0] for x in lucky} == {"pmle"}
    assert {p for _, m, p in lucky if m == "rmse"} == set(laws.parameter[beaten].values)


def test_a_runaway_median_is_cut_short():
    ds = hostile.run()
    assert ">100" in table(ds) and not re.search(r"\de[6-8]", table(ds))
    assert re.search(r"\de[6-8]", table(ds, measures=["full"]))


def test_the_plots_draw_the_stored_laws(laws):
    axes = plots.density_plot(laws.sel(estimator=["pmle"])).axes[0]
    first = laws.estimate.sel(estimator="pmle", replication=0).squeeze().to_series().to_dict()
    for line, law in ((axes.lines[0], CTS(**first)), (axes.lines[-1], LAW)):
        np.testing.assert_allclose(line.get_ydata(), law.pdf(line.get_xdata()), rtol=1e-6)
    assert len(axes.lines) == 25 and axes.get_yscale() == "log"
    points = [x.get_xydata()[0] for x in plots.law_error_plot(laws).axes[0].lines[:-1:2]]
    expected = np.c_[1000 * laws.runtime.values.ravel(), laws.law_error.values.ravel()]
    np.testing.assert_allclose(points, expected[expected[:, 1].argsort()])
    assert not plots.density_plot(toys.run()).axes and not plots.law_error_plot(toys.run()).axes


def test_pairing_sees_a_small_steady_loss_and_no_loss_in_noise():
    x = noise(200)
    words = said(imported({"wider": 1.02 * x + 0.01 * noise(200, seed=1), "b": x, "c": x[::-1]}))
    assert re.search(r"c \(the same RMSE\) cannot be told apart", words)
    words = said(imported({"wider": 1.02 * x + 0.01 * noise(200, seed=1), "b": x}))
    assert re.search(
        r"^b has the lowest .* Worse beyond Monte Carlo error: wider \(1\.0[12]", words
    )


def test_a_lead_that_turns_with_n_is_said():
    x = noise(2, 100)
    words = said(imported({"a": x * [[1], [1.3]], "b": x * [[3], [1]]}))
    assert (
        "a has the lowest RMSE" in words and "But b is clearly better than a at n = 100." in words
    )


def test_one_estimator_equal_ones_few_replications_and_no_truth():
    x = noise(40)
    assert f"a has an RMSE of {math.sqrt(np.mean(x**2)):.2f}" in said(imported({"a": x}))
    assert "a and b have the same RMSE" in said(imported({"a": x, "b": x}))
    for few in (1, 3):
        assert "too few replications" in said(imported({"a": x[:few], "b": 9 * x[:few]}))
    assert verdict(imported({"a": x, "b": x}, truth=None)) == [
        "No estimate has a true value, so nothing is ranked.",
        "The table gives the sampling distribution of estimate.",
    ]
    assert "imported" not in table(imported({"a": x}))


def test_progress_failures_and_retired_estimators():
    ds = toys.run(estimators={"average": toys.average, "fussy": toys.fussy}, replications=40)
    assert f"Fits failed: {(ds.status == 6).sum().item()} of 40 for fussy." in verdict(ds)
    begun = ds.assign(status=ds.status.where(ds.replication < 10, 0))
    assert "This rests on 20 of 80 fits." in verdict(begun)
    stored = json.loads(ds.attrs["config"])
    stored["estimators"]["fussy"]["retired"] = True
    assert "fussy" not in said(ds.assign_attrs(config=json.dumps(stored)))


def test_a_test_whose_size_is_off_is_not_crowned():
    scenarios = mcstudy.grid(designs.groups, shift=[0, 2], sd=[4], ratio=[3])
    tests = {"student": designs.student, "welch": designs.welch}
    ds = designs.run(scenarios=scenarios, n=10, estimators=tests, replications=200)
    power = ds.rejection_rate.isel(scenario=1).squeeze()
    assert power.sel(estimator="student") > power.sel(estimator="welch")
    words = said(ds)
    assert "student rejects a true null (difference = 0) too often" in words
    assert "cover too rarely for student (" in words
    assert "welch, the only test whose size holds, has a power" in words
    alone = said(ds.isel(scenario=[1]))
    assert "student has the highest power" in alone and "the size is unchecked" in alone
    assert "the null is difference = 0" in table(ds)


@pytest.mark.parametrize("ending", ["md", "tex", "csv", "html"])
def test_every_format_opens_with_the_verdict(ending, tmp_path, undrawn):
    ds = imported({"a": noise(30), "b": 3 * noise(30)})
    ds = ds.assign_attrs(origin=json.dumps({"config": {"description": "Mine <b> & 5%"}}))
    write(ds, path := tmp_path / f"r.{ending}")
    source = path.read_text(encoding="utf-8")
    assert source.index("a has the lowest RMSE") < source.index("bias")
    title = {"md": r"# Mine \<b\> \&", "tex": r"Mine $<$b$>$ \& 5\%", "html": "<h1>Mine &lt;b&gt;"}
    assert title.get(ending, "notes") in source
