"""Edited code, `redo`, and releases that revise a method or a sampler."""

import json
import shlex
import sys
from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr

from mcstudy import Study, StudyError, report, with_sampler
from mcstudy.cli import main
from mcstudy.estimators import method
from mcstudy.laws import TSS
from mcstudy.laws._core import drawing
from mcstudy.study.run import batch, outcome, recheck
from tests.study import toys
from tests.study.store.test_store import contents

LAW = TSS(alpha=0.5, delta=1, lam=1)
SERIAL = {"cluster": "serial", "progress": False}
MODULE = """
import helpers

class Model:
    def __init__(self, mean):
        self.params = {"mean": mean}

    def rvs(self, size, rng=None):
        return rng.normal(loc=self.params["mean"], size=size)

def mine(x):
    return {"mean": helpers.positive(x).mean()}

def other(x):
    return {"mean": x.mean()}
"""
EXPERIMENT = """
model: {_target_: edited.Model, mean: 1.0}
grid: {mean: [1, 2.5]}
estimator: {mine: {_target_: edited.mine}, other: {_target_: edited.other}}
n: 10
replications: 30
"""


def kept(before, after):
    """Which fits were not made again."""
    return after.seconds.reindex_like(before) == before.seconds


def test_an_edit_in_a_config_folder_is_refused_and_its_remedy_works(tmp_path, capsys, monkeypatch):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/e.yaml").write_text(EXPERIMENT)
    (tmp_path / "edited.py").write_text(MODULE)
    (tmp_path / "helpers.py").write_text("def positive(x):\n    return x.clip(min=0)\n")
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    store = tmp_path / "e.zarr"

    def run(*words):
        code = main(
            [
                "+experiment=e",
                f"--config-dir={tmp_path}",
                f"output={store}",
                "cluster=serial",
                *words,
            ]
        )
        del sys.modules["edited"], sys.modules["helpers"]
        return code, capsys.readouterr().err

    def edit_and_redo(file, old, new, named):
        before, files = xr.open_zarr(store).load(), contents(store)
        (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
        code, said = run("replications=40")
        assert code == 2 and named in said and contents(store) == files
        assert run(*shlex.split(said.partition("add ")[2].partition(" (in Python")[0]))[0] == 0
        assert run()[0] == 0
        return kept(before, xr.open_zarr(store))

    assert run()[0] == 0
    same = edit_and_redo("helpers.py", "min=", "max=", "estimator 'mine': the function helpers.pos")
    assert same.sel(estimator="other").all() and xr.open_zarr(store).estimate[:, :, 0].max() <= 0
    same = edit_and_redo("edited.py", "loc=", "scale=", "scenarios 'mean=1', 'mean=2.5': ")
    assert same.mean() < 0.1


def reading(file):
    return lambda x: {"mean": x.mean() + float(file.read_text())}


@pytest.mark.parametrize("options", [SERIAL, {"workers": 1}], ids=["serial", "local"])
def test_a_change_that_no_description_shows_is_found_by_refitting(tmp_path, options):
    file, store = tmp_path / "shift", tmp_path / "store"
    file.write_text("0")
    estimators = {"a": toys.average, "e": reading(file)}
    before = toys.run(store, estimators=estimators)
    files = contents(store)
    file.write_text("1e-4")
    with pytest.raises(StudyError, match=r"(?s)'e': it no longer gives .* mean was .*redo=\[e\]"):
        toys.study(estimators=estimators).run(store, **options)
    assert contents(store) == files
    after = toys.study(estimators=estimators).run(store, redo=["e"], **SERIAL)
    toys.assert_same_results(after, toys.run(estimators=estimators))
    assert kept(before, after).sel(estimator="a").all()


def test_our_methods_show_that_the_users_model_has_changed(tmp_path):
    class Model(TSS):
        def rvs(self, size, rng=None):
            return LAW.rvs(size, rng) * float((tmp_path / "unit").read_text())

    study = ours(scenarios={"s": Model(**LAW.params)})
    (tmp_path / "unit").write_text("1")
    for _ in range(2):
        study.run(tmp_path / "store", **SERIAL)
    (tmp_path / "unit").write_text("1.1")
    with pytest.raises(StudyError, match=r"(?s)scenario 's': its samples .*redo=\[s\]"):
        study.run(tmp_path / "store", **SERIAL)


def test_the_stored_seconds_limit_the_check(tmp_path, monkeypatch):
    calls = []
    settings = {"estimators": {"e": lambda x: calls.append(0) or {"mean": 0}}, "replications": 60}
    monkeypatch.setattr(outcome.Clock, "seconds", lambda self: 10.0)
    toys.run(tmp_path, **settings)
    for most, checks in ((60.0, 1), (5.0, 0)):  # 2% of 600 s holds one fit
        calls.clear()
        monkeypatch.setattr(recheck, "_MOST_SECONDS", most)
        toys.run(tmp_path, **settings)
        assert len(calls) == checks


def test_a_scenario_is_redone_with_its_new_truth(tmp_path):
    before = toys.run(tmp_path, scenarios={"a": toys.Normal(), "b": toys.Normal()})
    scenarios = {"a": toys.Normal(), "b": toys.Exponential()}
    after = toys.study(scenarios=scenarios).run(tmp_path, redo="b", **SERIAL)
    toys.assert_same_results(after, toys.run(scenarios=scenarios))
    assert kept(before, after).sel(scenario="a").all()


def test_faults_are_redone_by_their_status(tmp_path):
    def hungry(x):
        if x[0] > 2 and not (tmp_path / "memory").exists():
            raise MemoryError
        return {"mean": x.mean()}

    study = toys.study(estimators={"error": toys.average, "hungry": hungry})
    before = study.run(tmp_path / "store", **SERIAL)
    (tmp_path / "memory").touch()
    assert kept(before, study.run(tmp_path / "store", redo=["timeout"], **SERIAL)).all()
    after = study.run(tmp_path / "store", redo=["status:error"], **SERIAL)
    assert (before.status == 6).any() and (after.status == 1).all()
    assert kept(before, after).where(before.status == 1, True).all()
    with pytest.raises(StudyError, match="Did you mean 'hungry'"):
        study.run(tmp_path / "store", redo=["hungy"], **SERIAL)


def test_a_model_that_never_drew_a_sample_may_be_mended(tmp_path):
    with pytest.raises(StudyError, match="Mend the model"):
        toys.run(tmp_path, scenarios={"base": toys.Normal(sd=-1.0)}, replications=30)
    toys.assert_same_results(toys.run(tmp_path, replications=30), toys.run(replications=30))


def ours(replications=4, **changes):
    settings = {"scenarios": {"base": LAW}, "n": 50, "estimators": ["gmc3", "mle"]}
    return Study(**settings | changes, replications=replications)


def test_a_subclass_of_our_method_and_an_estimand_are_the_users_code(tmp_path):
    @dataclass(frozen=True, kw_only=True)
    class Mine(type(method("mle"))):
        pass

    ours(estimands={"e": lambda law: law.mean()}).run(tmp_path, **SERIAL)
    with pytest.raises(StudyError, match=r"'mle': it is your own code now"):
        changes = {"estimators": {"mle": Mine(name="mle")}}
        ours(estimands={"e": lambda law: law.mean()}, **changes).run(tmp_path, **SERIAL)
    edited = ours(estimands={"e": lambda law: law.var()})
    with pytest.raises(StudyError, match=r"(?s)estimands\.e: .*redo=\[gmc3,mle\]"):
        edited.run(tmp_path, **SERIAL)
    after = edited.run(tmp_path, redo=["gmc3", "mle"], **SERIAL)
    toys.assert_same_results(after, edited.run(**SERIAL))


def test_a_revised_method_is_refitted_beside_its_old_fits(tmp_path, monkeypatch, caplog):
    before = ours().run(tmp_path, **SERIAL)
    revision = method("gmc3").revision
    with monkeypatch.context() as release:
        release.setattr(type(method("gmc3")), "revision", revision + 1)
        after = ours(6).run(tmp_path, **SERIAL)
        toys.assert_same_results(after, ours(6).run(**SERIAL))
        assert kept(after, Study.from_store(tmp_path).run(tmp_path, **SERIAL)).all()
        replay = ["replay", str(tmp_path), "--replication=1"]
        assert (main(replay), main([*replay, f"--estimator=gmc3@{revision}"])) == (0, 2)
    assert caplog.text.count(f"as gmc3@{revision}") == 1
    whole = xr.open_zarr(tmp_path)
    assert whole.estimator.values.tolist() == [f"gmc3@{revision}", "mle", "gmc3"]
    np.testing.assert_array_equal(whole.seconds[:, :, :2, :4], before.seconds)
    assert "16 of 16 fits done" in report.status(whole)
    said = f"gmc3@{revision} holds the fits of an earlier mcstudy"
    assert said in report.table(whole) and said not in report.table(after)
    with pytest.raises(StudyError, match=f"revision: stored {revision + 1}, now {revision}"):
        ours().run(tmp_path, **SERIAL)


def test_a_store_keeps_its_samples_when_a_sampler_is_revised(tmp_path, monkeypatch, request):
    ours().run(tmp_path, **SERIAL)
    clean, sample = ours(6).run(**SERIAL), ours().sample(2)
    new, samplers = drawing.REVISIONS["auto"] + 1, TSS._samplers
    other = {"other": lambda: lambda n, rng: rng.gamma(3, size=n)}
    monkeypatch.setattr(TSS, "_samplers", lambda law: samplers(law) | other)
    monkeypatch.setitem(drawing.REVISIONS, "auto", new)
    monkeypatch.setitem(drawing.CHOICES, new, lambda law: ["other"])
    request.addfinalizer(drawing.prepared.cache_clear)

    study = ours(6)
    assert not np.array_equal(study.sample(2), sample)
    toys.assert_same_results(study.run(tmp_path, redo=["base"], **SERIAL), clean)
    np.testing.assert_array_equal(study.sample(2), sample)
    np.testing.assert_array_equal(Study.from_store(tmp_path).sample(2), sample)
    with pytest.raises(StudyError, match="sampler_revision"):
        ours(scenarios={"base": with_sampler(LAW, f"auto@{new}")}).run(tmp_path, **SERIAL)


def test_a_table_says_when_its_fits_come_from_several_versions(tmp_path, monkeypatch):
    said = f"different versions of NumPy (1.0, {np.__version__})"
    with monkeypatch.context() as earlier:
        earlier.setitem(batch.VERSIONS, "numpy", "1.0")
        toys.run(tmp_path)
    assert "different versions" not in report.table(toys.run(tmp_path))  # it made no fit
    assert said in report.table(toys.run(tmp_path, replications=30))
    study = toys.study(replications=30)
    ds = study.run(tmp_path, redo=["average"], **SERIAL)
    assert said in report.table(ds) and said not in report.table(ds.sel(estimator=["average"]))
    ds = study.run(tmp_path, redo=["resampled"], **SERIAL)
    assert json.loads(ds.versions)["numpy"] == [np.__version__]
