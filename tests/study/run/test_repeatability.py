"""Models and estimators that are not functions of their `rng`."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import minimize

from mcstudy import report
from tests.study import toys


class OwnGenerator:
    params = toys.Normal().params

    def __init__(self):
        self.generator = np.random.default_rng(0)

    def rvs(self, size, rng=None):
        return self.generator.normal(1, 2, size)


class Reseeded(toys.Normal):
    def rvs(self, size, rng=None):
        return np.random.default_rng(0).normal(1, 2, size)


class Rare(toys.Normal):
    def rvs(self, size, rng=None):
        return rng.binomial(1, 1e-9, size)


def jittered(x):
    return {"mean": x.mean() + np.random.default_rng().normal()}


@pytest.mark.parametrize(
    ("model", "options", "said"),
    [
        (OwnGenerator, {"workers": 2}, "scenario 'base' is not a function of its `rng`"),
        (OwnGenerator, {"cluster": "serial"}, "scenario 'base' is not a function of its `rng`"),
        (Reseeded, {"cluster": "serial"}, "scenario 'base' ignores its `rng`"),
    ],
)
def test_a_model_that_ignores_rng_is_named_in_every_table(tmp_path, caplog, model, options, said):
    for replications in (40, 50):  # and is no conflict
        caplog.clear()
        study = toys.study(scenarios={"base": model()}, replications=replications)
        ds = study.run(tmp_path / "store", **options)
        assert caplog.text.count(said) == 1
    assert said in report.table(ds) and said in report.table(xr.open_zarr(tmp_path / "store"))
    for ending in ("md", "csv", "tex"):
        report.write(ds, tmp_path / f"report.{ending}")
        assert "Draw every random number" in (tmp_path / f"report.{ending}").read_text()
    mended = toys.study().run(tmp_path / "store", cluster="serial", redo=["base"])
    assert "rng" not in report.table(mended)


def test_an_estimator_that_does_not_repeat_gets_a_warning_not_a_refusal(tmp_path, caplog):
    estimators = {"a": toys.average, "j": jittered}
    for replications in (20, 30):
        ds = toys.run(tmp_path, estimators=estimators, replications=replications)
    assert caplog.text.count("estimator 'j' is not a function of the sample and `rng`") == 2
    assert "`rng`" in report.table(ds) and "`rng`" not in report.table(ds.sel(estimator=["a"]))


def test_so_does_one_whose_store_did_not_know(tmp_path, caplog, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("mcstudy.study.run.repeatability.probe", lambda *args: ())
        toys.run(tmp_path, estimators={"j": jittered})
    assert "`rng`" not in caplog.text
    assert "'j' is not a function" in report.table(toys.run(tmp_path, estimators={"j": jittered}))


@pytest.mark.parametrize("model", [toys.Normal(), Rare()])
def test_sound_code_gets_no_warning(model, caplog):
    estimators = {"r": toys.resampled, "t": toys.trimmed, "f": toys.fussy}
    assert "rng" not in report.table(toys.run(scenarios={"s": model}, estimators=estimators))
    assert "rng" not in caplog.text


class WarmStart:
    def __init__(self, **options):
        self.start, self.options = [0.0], options

    def __call__(self, x):
        self.start = minimize(
            lambda p: np.log1p((x - p) ** 2 / 9).mean(), self.start, **self.options
        ).x
        return {"mean": self.start[0]}


@pytest.mark.parametrize(
    ("options", "matters"),
    [({}, False), ({"method": "Nelder-Mead"}, False), ({"options": {"gtol": 0.02}}, True)],
)
def test_a_warm_start_is_no_conflict_and_is_named_only_if_it_matters(tmp_path, options, matters):
    for replications in (10, 15):
        ds = toys.run(tmp_path, estimators={"w": WarmStart(**options)}, replications=replications)
    assert ("depend on another" in report.table(ds)) is matters
