"""Runs that end before their last replication, and settings that are no conflict."""

import json

import numpy as np
import pytest
import xarray as xr

from mcstudy import Draw, Estimate, StudyError
from mcstudy.study.errors import EstimatorFailure
from tests.study import toys


def broken(x):
    return {"mean": x.maen()}


def never():
    raise AssertionError("no cluster is needed")


def test_a_broken_estimator_stops_the_run_and_can_be_mended(tmp_path):
    settings = {"n": [5, 10], "replications": 60}
    with pytest.raises(EstimatorFailure, match=r"(?s)'e' failed.*Traceback.*x\.maen\(\)"):
        toys.run(tmp_path, estimators={"a": toys.average, "e": broken}, **settings)
    stopped = xr.open_zarr(tmp_path).load()
    assert (stopped.completed == 20).all()

    settings["estimators"] = {"a": toys.average, "e": toys.resampled}
    mended = toys.run(tmp_path, **settings)
    toys.assert_same_results(mended, toys.run(**settings))
    kept = {"estimator": "a", "replication": slice(19)}
    assert mended.seconds.sel(kept).equals(stopped.seconds.sel(kept))


def test_an_estimator_mended_out_of_sight_is_tried_again(tmp_path):
    table = {}
    settings = {"estimators": {"e": lambda x: {"mean": table["key"]}}, "replications": 30}
    with pytest.raises(EstimatorFailure, match="KeyError"):
        toys.run(tmp_path, **settings)
    table["key"] = 1
    assert toys.run(tmp_path, **settings).valid == 30


def test_an_estimator_may_always_fail_in_some_scenarios():
    scenarios = {"high": toys.Normal(100), "low": toys.Normal(-100)}
    ds = toys.run(scenarios=scenarios, estimators={"fussy": toys.fussy}, replications=50)
    assert ds.valid.values.ravel().tolist() == [0, 50]


def precision(ds):
    return json.loads(ds.config)["precision"]


def test_a_precision_target_stops_at_the_first_checkpoint_that_meets_it(tmp_path):
    settings = {"estimators": {"a": toys.average}, "replications": 5000}
    ds = toys.run(tmp_path / "a", precision={"bias.mean": 0.04}, **settings)
    assert (precision(ds)["met"], precision(ds)["replications"]) == (True, 300)
    assert xr.open_zarr(tmp_path / "a").sizes["replication"] == 300
    before = toys.run(tmp_path / "b", **settings | {"replications": 200})
    assert ds.bias_mcse.max() <= 0.04 < before.bias_mcse.max()

    # A store that holds more gives the same answer, without a cluster.
    toys.run(tmp_path / "b", **settings | {"replications": 450})
    study = toys.study(precision={"bias.mean": 0.04}, **settings)
    toys.assert_same_results(study.run(tmp_path / "b", cluster=never), ds)


@pytest.mark.parametrize(
    "estimator",
    [toys.resampled, lambda x: Estimate({"mean": 1}, {"mean": 1})],
    ids=["no intervals", "always covers"],
)
def test_a_missing_or_zero_error_does_not_meet_a_target(estimator, caplog):
    ds = toys.run(estimators={"e": estimator}, precision={"coverage": 0.005}, replications=150)
    assert (precision(ds)["met"], ds.completed.item()) == (False, 150)
    assert "not met at 150" in caplog.text


def test_count_and_origin_are_no_conflict(tmp_path):
    settings = {"estimators": {"a": toys.average, "f": toys.fussy}}
    first = toys.run(tmp_path, **settings)
    study = toys.study(count="common", **settings)
    study._origin = {"experiment": "mine"}
    ds = study.run(tmp_path, cluster=never)
    good = first.estimate.sel(parameter="mean").where(first.status.sel(estimator="f") == 1)
    np.testing.assert_allclose(ds.bias.sel(parameter="mean"), good.mean("replication") - 1)
    assert json.loads(ds.config)["count"] == "common"
    assert json.loads(ds.origin) == study._origin


def test_a_store_cannot_be_extended_past_the_limit(tmp_path):
    toys.run(tmp_path)
    with pytest.raises(StudyError, match="limit"):
        toys.run(tmp_path, estimators={"t": toys.trimmed}, replications=4 * 10**7)


@pytest.mark.parametrize("drawn", [False, True])
@pytest.mark.parametrize("scored", [False, True])
def test_outputs_count_in_the_limit(tmp_path, drawn, scored):
    def model(n, rng):
        return Draw(rng.normal(size=n), truth={"mean": 0})

    def wide(x):
        return Estimate({"mean": x.mean()}, extra={} if scored else {"path": np.zeros(2000)})

    settings = {"estimators": {"e": wide}, "replications": 10**5}
    settings |= {"scenarios": {"s": model}} if drawn else {}
    settings |= {"scores": {"path": lambda answer, draw: np.zeros(2000)}} if scored else {}
    with pytest.raises(StudyError, match=r"limit is 100,000,000.* 2,000 outputs") as refusal:
        toys.run(tmp_path, **settings)
    assert refusal.value.__context__ is None
    assert not xr.open_zarr(tmp_path).status.values.any()
