"""Scores, shared steps, the scenario, and the results of other libraries."""

import logging
import time
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import mcstudy
from mcstudy import Draw, Status, Study, StudyError

QUIET = {"cluster": "serial", "progress": False}
ERROR = list(Status).index(Status.ERROR)


def split(n, rng, sd=1):
    return Draw(rng.normal(0, sd, n), {"mean": 0.0}, hidden=rng.normal(0, sd, 50))


def centre(x):
    return pd.Interval(x.mean() - 1, x.mean() + 1)  # no estimate of ours


def held_out(interval, draw):
    return ((draw.hidden - interval.mid) ** 2).mean()


def study(estimators=None, **settings):
    settings = {"scenarios": {"s": split}, "n": 10, "replications": 20} | settings
    return Study(estimators=estimators or {"centre": centre}, **settings)


def test_a_score_sees_any_answer_and_the_hidden_part():
    scores = {"loss": held_out, "more": lambda fit, draw: {"truth": draw.truth["mean"] + 2}}
    ds = study(scores=scores, replications=400).run(**QUIET).squeeze()
    found, error = (float(x.sel(output="loss")) for x in (ds.extra_mean, ds.extra_mean_mcse))
    assert abs(found - (1 + 1 / 10)) < 4 * error
    assert (ds.extra.sel(output="truth") == 2).all() and ds.valid == 400


def test_any_other_object_needs_scores():
    assert "needs the study's `scores`" in study().run(**QUIET).message.values.ravel()[0]


def test_a_score_cannot_spoil_the_draw_for_another():
    def spoiling(fit, draw):
        draw.hidden[:] = 0
        return 0

    both = study({"a": centre, "b": centre}, scores={"first": spoiling, "loss": held_out})
    alone = study(scores={"loss": held_out}).run(**QUIET).extra.squeeze()
    for fits in both.run(**QUIET).extra.sel(output="loss").squeeze():
        np.testing.assert_array_equal(fits, alone)


def test_a_score_that_raises_fails_that_fit_and_keeps_the_rest():
    def touchy(fit, draw):
        return 1 / int(fit["mean"] > -0.3)

    scores = {"touchy": touchy, "size": lambda fit, draw: len(draw.data), "none": lambda *_: None}
    ds = study({"mean": lambda x: {"mean": x.mean()}}, scores=scores).run(**QUIET).squeeze()
    failed = ds.estimate.values <= -0.3
    assert failed.any() and ((ds.status == ERROR) == failed).all()
    assert "score 'touchy': ZeroDivisionError" in ds.message.values[failed][0]
    assert {*ds.output.values} == {"touchy", "size"}
    assert (ds.extra.sel(output="size") == 10).all()


def test_scores_resume_replay_and_need_redo_when_edited(tmp_path):
    path, scores = tmp_path / "x.zarr", {"loss": held_out}
    study(scores=scores, replications=7).run(path, **QUIET)
    whole = study(scores=scores)
    ds = whole.run(path, **QUIET)
    np.testing.assert_array_equal(ds.extra, whole.run(**QUIET).extra)
    assert whole.replay(11)["centre"].extra == {"loss": ds.extra.values.ravel()[11]}
    for changed in ({"loss": lambda fit, draw: 3.0}, scores | {"new": held_out}):
        with pytest.raises(StudyError, match="redo"):
            study(scores=changed).run(path, **QUIET)
    edited = study(scores={"loss": lambda fit, draw: 3.0})
    assert (edited.run(path, redo=["centre"], **QUIET).extra == 3).all()


# Shared steps


def test_a_step_runs_once_a_sample_and_each_estimator_gets_a_copy():
    def token(x):
        return [time.perf_counter_ns() % 10**12, x.mean()]

    def reader(token):
        return mcstudy.Estimate({"mean": token.pop()}, extra={"token": token.pop()})

    def beside(x, token, other=5):
        return mcstudy.Estimate({"mean": token[1] - x.mean() + other}, extra={"token": token[0]})

    estimators = {"a": reader, "b": reader, "c": beside}
    ds = study(estimators, shared={"token": token, "other": token}).run(**QUIET).squeeze()
    assert (ds.extra == ds.extra[0]).all() and np.unique(ds.extra).size == 20
    assert (ds.estimate[0] == ds.estimate[1]).all() and (ds.estimate[2] == 5).all()


def test_each_estimator_is_charged_its_steps():
    def step(x):
        end = time.thread_time() + 0.005
        while time.thread_time() < end:
            pass
        warnings.warn("slow", stacklevel=1)
        return 1 / int(x[0] > -0.5)

    def later(step):
        return step

    estimators = {
        "a": lambda step: {"mean": step},
        "b": lambda later: {"mean": later},
        "alone": lambda x: {"mean": x[0]},
    }
    ds = study(estimators, shared={"step": step, "later": later}).run(**QUIET).squeeze()
    failed, users = ds.estimate[2].values <= -0.5, ds.isel(estimator=[0, 1])
    assert failed.any() and ((users.status == ERROR) == failed).all()
    assert all("shared step 'step': Zero" in x for x in users.message.values[:, failed].ravel())
    assert (users.seconds >= 0.005).all() and (users.warning_rate == 1).all()
    assert ds.failure_rate[2] == 0 and ds.warning_rate[2] == 0


def test_a_step_has_its_own_random_numbers_whoever_asks(tmp_path):
    shared = {"noise": lambda x, rng: rng.normal()}
    one, two = {"a": lambda noise: {"mean": noise}}, {"b": lambda noise, rng: {"mean": noise}}
    study(one, shared=shared).run(tmp_path / "x.zarr", **QUIET)
    both = study(one | two, shared=shared)
    ds = both.run(tmp_path / "x.zarr", **QUIET).squeeze()
    assert (ds.estimate[0] == ds.estimate[1]).all() and np.unique(ds.estimate).size == 20
    assert both.replay(3)["b"].params["mean"] == ds.estimate[1, 3]


def test_an_edited_step_concerns_those_that_use_it(tmp_path):
    estimators = {"user": lambda step: {"mean": step}, "other": lambda x: {"mean": x[0]}}
    study(estimators, shared={"step": lambda x: x.min()}).run(tmp_path / "x.zarr", **QUIET)
    with pytest.raises(StudyError, match=r"redo=\[user\]"):
        study(estimators, shared={"step": lambda x: x.max()}).run(tmp_path / "x.zarr", **QUIET)


@pytest.mark.parametrize(
    ("shared", "cause"),
    [
        ({"rng": abs}, "other than rng"),
        ({"a b": abs}, "one word"),
        ({"a": 3}, "must be a function"),
        ({"a": lambda b: b, "b": abs}, "list that first"),
    ],
)
def test_mistakes_in_steps(shared, cause):
    with pytest.raises(StudyError, match=cause):
        study(shared=shared)


def test_an_estimator_may_ask_for_the_scenario():
    estimators = {
        "asks": lambda x, scenario: {"mean": scenario["sd"] * scenario["n"]},
        "released": lambda x, scenario=7: {"mean": scenario},
    }
    ds = study(estimators, scenarios=mcstudy.grid(split, sd=[1, 3]), n=[2, 5]).run(**QUIET)
    assert ds["mean"].squeeze().values.tolist() == [[[2, 7], [5, 7]], [[6, 7], [15, 7]]]


# What users already have


def line(n, rng, truth):
    x = rng.normal(size=n)
    data = pd.DataFrame({"x": x, "z": rng.normal(size=n), "y": 1 + 2 * x + rng.normal(size=n)})
    return Draw(data, truth)


@pytest.mark.parametrize(
    ("fit", "truth", "kept"),
    [
        (lambda d: smf.ols("y ~ x + z", d).fit(), {"x": 2}, [1]),
        (lambda d: smf.ols("y ~ x + z", d).fit(cov_type="HC3"), {"x": 2, "z": 0}, [1, 2]),
        (lambda d: sm.OLS(d.y.values, d[["x", "z"]].values).fit(), {"b": [2, 0]}, [0, 1]),
        (lambda d: smf.logit("I((y > 3) * 1) ~ z", d).fit(disp=0), {"z": 0}, [1]),
    ],
)
def test_a_statsmodels_result_is_taken_as_it_is(fit, truth, kept):
    scenarios = {"s": lambda n, rng: line(n, rng, truth)}
    one = study({"fit": fit}, scenarios=scenarios, n=60, replications=2, level=0.9)
    ds, theirs = one.run(**QUIET).isel(replication=1), fit(one.sample(1))
    ends = np.asarray(theirs.conf_int(0.1)).T
    parts = theirs.params, theirs.bse, theirs.pvalues, *ends
    for name, part in zip(("estimate", "stderr", "pvalue", "lower", "upper"), parts, strict=True):
        np.testing.assert_allclose(ds[name].values.ravel(), np.asarray(part)[kept])


def test_a_models_test_of_zero_is_no_test_of_another_null():
    scenarios = {"s": lambda n, rng: line(n, rng, {"x": 2})}
    fit = {"ols": lambda d: smf.ols("y ~ x", d).fit()}
    ds = study(fit, scenarios=scenarios, null={"x": 2}).run(**QUIET)
    assert (ds.pvalue < 0.05).mean() > 0.8
    for found in (ds, mcstudy.summarize(ds)):
        assert found.rejection_rate.item() == pytest.approx(1 - ds.coverage.item())


def test_a_scipy_test_is_taken_as_it_is():
    one = study({"t": lambda x: stats.ttest_1samp(x, 0)})
    ds, theirs = one.run(**QUIET).isel(replication=4), stats.ttest_1samp(one.sample(4), 0)
    assert ds.pvalue.sel(parameter="mean").item() == theirs.pvalue
    assert ds.extra.sel(output="statistic").item() == theirs.statistic


def test_nuisance_terms_get_one_warning_in_all(caplog):
    def many(x):
        return {"mean": x.mean(), "nuisance": np.zeros(2000)}

    with caplog.at_level(logging.WARNING):
        ds = study({"a": many, "b": many}, replications=3).run(**QUIET)
    assert ds.parameter.values.tolist() == ["mean"]
    assert len(caplog.records) == 1 and "2,000 names" in caplog.text and len(caplog.text) < 500


def test_one_nan_fails_its_parameter_alone():
    def holed(x):
        return {"b": [x[0], x[1] if x[1] > 0 else np.nan]}

    scenarios = {"s": lambda n, rng: Draw(rng.normal(size=n), {"b": [0, 0]})}
    ds = study({"holed": holed}, scenarios=scenarios).run(**QUIET).squeeze()
    assert ds.failure_rate == 0 and ds.estimate[1].isnull().any()
    np.testing.assert_allclose(ds.bias, ds.estimate.mean("replication"))
    assert "b[1] is not finite" in ds.message.values[ds.estimate[1].isnull()][0]


def test_levels_may_be_tuples_or_none_and_exclude_may_name_n(tmp_path):
    def model(n, rng, sizes, cap):
        assert type(sizes) is tuple
        return Draw(sum(sizes) + (cap or 0), {"mean": 0})

    levels = {"sizes": [(1, 2), (3, 4)], "cap": [None, 10]}
    for exclude in ([{"sizes": (3, 4), "n": 5}], lambda sizes, n: sizes == (3, 4) and n == 5):
        scenarios = mcstudy.grid(model, exclude=exclude, **levels)
        ds = study({"e": lambda x: {"mean": x}}, scenarios=scenarios, n=[5, 6]).run(**QUIET)
        found = mcstudy.unstack(ds).bias.squeeze()
        assert found.sel(sizes="(1, 2)", cap="None").values.tolist() == [3, 3]
        np.testing.assert_array_equal(found.sel(sizes="(3, 4)", cap="10"), [np.nan, 17])


def test_a_tuple_draws_the_samples_of_a_configs_list():
    names = [list(mcstudy.grid(split, sd=[x])) for x in ((1, (2, 3)), [1, [2, 3]])]
    assert names[0] == names[1] == ["sd=[1, [2, 3]]"]


def test_a_mixed_models_variance_is_on_the_scale_of_the_data():
    def grouped(n, rng):
        group, x = np.repeat(np.arange(n), 4), np.c_[np.ones(4 * n), rng.normal(size=4 * n)]
        y = x @ [1, 2] + 3 * rng.normal(size=n)[group] + 3 * rng.normal(size=4 * n)
        return Draw((y, x, group), {"beta": [1, 2], "Group Var": 9})

    one = study({"m": lambda data: sm.MixedLM(*data).fit()}, scenarios={"s": grouped}, n=30)
    ours, theirs = one.replay(0)["m"], sm.MixedLM(*one.sample(0)).fit()
    assert list(ours.params) == ["beta[0]", "beta[1]", "Group Var"]
    np.testing.assert_allclose([*ours.params.values()], [*theirs.fe_params, theirs.cov_re.item()])


def test_named_terms_that_fill_a_vector_are_told_of():
    scenarios = {"s": lambda n, rng: line(n, rng, {"beta": [2, 0]})}
    ds = study({"ols": lambda d: smf.ols("y ~ x", d).fit()}, scenarios=scenarios).run(**QUIET)
    assert "Intercept, x are taken for beta[0], beta[1]" in ds.warning.values.ravel()[0]


def test_linregress_is_a_regression_and_tests_its_slope():
    scenarios = {"s": lambda n, rng: line(n, rng, {"intercept": 1, "slope": 2})}
    estimators = {
        "scipy": lambda d: stats.linregress(d.x, d.y),
        "ols": lambda d: smf.ols("y ~ slope", d.assign(slope=d.x)).fit(),
    }
    ds = study(estimators, scenarios=scenarios).run(**QUIET).squeeze()
    for name in ("estimate", "lower", "pvalue"):
        np.testing.assert_allclose(*ds[name].sel(parameter="slope"))
    assert ds.pvalue.sel(parameter="intercept").isnull().all()
