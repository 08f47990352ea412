import math
import sys
import time
import warnings
from collections import OrderedDict
from functools import partial

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from mcstudy import Draw, Estimate, Status
from tests.study import toys


def fits(estimators):
    """Each estimator's one fit, where the true parameters are `a` and `b`."""
    scenarios = {"s": lambda n, rng: Draw(rng.random(n), {"a": 0.0, "b": 0.0})}
    ds = toys.run(scenarios=scenarios, estimators=estimators, replications=1)
    return ds.isel(scenario=0, n=0, replication=0)


def test_intervals_are_wald_unless_given():
    answer = Estimate({"a": 1, "b": 2}, {"a": 0.5, "b": 1}, lower={"b": 0}, upper={"b": 9})
    fit = fits({"e": lambda x: answer}).sel(estimator="e", parameter=["a", "b"])
    a, b = zip(
        *(fit[name].values for name in ("estimate", "stderr", "lower", "upper")), strict=True
    )
    assert a == pytest.approx((1, 0.5, 0.02, 1.98), abs=1e-4)
    assert b == (2, 1, 0, 9)


BAD_ANSWERS = [
    (lambda x: 1 / 0, "ZeroDivisionError"),
    (lambda x: sys.exit(3), "SystemExit"),
    (lambda x: 1.0, "must return"),
    (lambda x: {"c": 1.0}, "no such parameter: c"),
    (lambda x: {"a": math.nan, "b": math.inf}, "of a, b is not finite"),
    (lambda x: Estimate({"a": 1}, {"a": -1}), "negative"),
    (lambda x: Estimate({"a": 1}, lower={"a": 2}, upper={"a": 0}), "swapped"),
    (lambda x: Estimate({"a": 1}, {"a": 1}, df=0), "df of a is not positive"),
    (lambda x: Estimate(pvalue={"a": 1.5}), "not between 0 and 1"),
    (lambda x: Estimate(pvalue={"a": math.nan}), "p-value of a is not finite"),
    (lambda x: Estimate(pvalue=0.5), "needs the name"),
    (lambda x: Estimate({"a": [1, 2]}, {"a": [1, 2, 3]}), "3 values, for 2 estimates"),
    (lambda x: Estimate({"a": 1}, extra={"how": "fast"}), "must be a number"),
    (lambda x: Estimate({"a": 1}, status="fine"), "'fine'"),
    (lambda x: Estimate({"a": 1}, status="pending"), "pending"),
]


@pytest.fixture(scope="module")
def bad_fits():
    return fits({f"e{k}": estimator for k, (estimator, _) in enumerate(BAD_ANSWERS)})


@pytest.mark.parametrize(("k", "message"), [(k, said) for k, (_, said) in enumerate(BAD_ANSWERS)])
def test_a_bad_answer_is_an_error_that_says_why(bad_fits, k, message):
    fit = bad_fits.sel(estimator=f"e{k}")
    assert list(Status)[fit.status.item()] is Status.ERROR
    assert message in fit.message.item()


def test_an_exception_is_stored_and_the_study_goes_on():
    ds = toys.run(estimators={"fussy": toys.fussy, "first": lambda x: {"mean": x[0]}}).squeeze()
    high = ds.estimate.sel(estimator="first", parameter="mean").values > 2
    fussy = ds.sel(estimator="fussy")
    assert 0 < high.sum() < high.size
    assert fussy.status.values.tolist() == np.where(high, 6, 1).tolist()
    assert set(fussy.message.values[high]) == {"ArithmeticError: [red]trop élevé[/red]"}
    assert (fussy.failure_rate, fussy.valid) == (high.mean(), (~high).sum())


def test_a_long_message_is_cut_between_characters():
    ds = toys.run(estimators={"e": lambda x: Estimate({"mean": 0}, message="é" * 999)})
    assert set(ds.message.values.flat) == {"é" * 126 + "..."}


def test_a_sampler_that_raises_fails_its_replication():
    class Broken(toys.Normal):
        def rvs(self, size, rng=None):
            raise OverflowError("no draw")

    ds = toys.run(scenarios={"broken": Broken()})
    assert (ds.failure_rate == 1).all()
    assert set(ds.message.values.flat) == {"drawing the sample: OverflowError: no draw"}


def test_an_estimator_cannot_spoil_the_next_ones_sample():
    first = {"first": lambda x: {"mean": x[0]}}
    after_sorting = toys.run(estimators={"trimmed": toys.trimmed} | first)
    assert after_sorting.estimate.sel(estimator=["first"]).equals(
        toys.run(estimators=first).estimate
    )


def test_fits_run_on_one_thread_after_the_warm_up():
    class Probe:
        _warm = False

        def warm_up(self):
            self._warm = True

        def __call__(self, x):
            threads = max((pool["num_threads"] for pool in threadpool_info()), default=1)
            return {"mean": threads, "sd": self._warm}

    with threadpool_limits(2):
        assert (toys.run(estimators={"probe": Probe()}, replications=2).estimate == 1).all()


def test_seconds_are_cpu_time_not_waiting_time():
    assert fits({"e": lambda x: time.sleep(0.1) or {"a": 1}}).seconds.item() < 0.1


ANSWERS = [
    {"mean": 1.5},
    {"sd": np.float64(2), "mean": -0.0},
    {"mean": 1.0, "sd": np.inf},
    {"mean": np.nan},
    {"mean": 1.0, "slip": 2.0},
    {"mean": 3, "sd": np.float32(0.1)},
    {"mean": 1.0, "sd": "2"},
    {"mean": np.ones(1)},
    {},
]


@pytest.mark.parametrize("truth", [None, {"mean": 1.0, "sd": 2.0}, "varying"])
def test_the_shortcut_for_dicts_stores_what_any_mapping_would(truth):
    def model(n, rng):
        x = rng.random(n)
        given = {"mean": x[1], "sd": x[2]} if truth == "varying" else truth
        return Draw(x, given) if given else x

    def estimator(x, kind):
        if x[3] < 0.2:
            warnings.warn("low", stacklevel=1)
        return kind(ANSWERS[int(x[0] * len(ANSWERS))])

    quick, slow = (
        toys.run(
            scenarios={"s": model}, estimators={"e": partial(estimator, kind=k)}, replications=100
        )
        for k in (dict, OrderedDict)
    )
    toys.assert_same_results(quick, slow)
    assert 0 < (quick.status == 1).sum() < 100 and (quick.warning != "").any()
