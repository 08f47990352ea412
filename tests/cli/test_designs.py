"""Factors, function models, tests and own measures, from a config."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import mcstudy
from mcstudy.cli import main

CODE = """
import mcstudy

def shifted(n, rng, shift, tails="light", centred=False, lower=0):
    noise = rng.normal(size=n) if tails == "light" else rng.standard_t(5, n)
    return mcstudy.Draw(shift + noise, {"mean": shift})

def factory(shift):
    return lambda rng, n: mcstudy.Draw(rng.normal(shift, 1, n), {"mean": shift})

def mean(x):
    return mcstudy.Estimate({"mean": x.mean()}, x.std(ddof=1) / len(x) ** 0.5, df=len(x) - 1)

def signs(x):
    return mcstudy.Estimate(pvalue={"mean": (x < 0).mean()}, extra={"top": x.max()})

def loss(fits, power):
    return (abs(fits.estimate - fits.truth) ** power).mean("replication")

def heavy(tails):
    return tails == "heavy"

def ordered(x):
    return sorted(x)

def cut(ordered, drop):
    return ordered[drop:]

def miss(kept, draw, power):
    return abs(sum(kept) / len(kept) - draw.truth["mean"]) ** power
"""
EXPERIMENT = """
model: {_target_: designed.shifted, centred: true}
grid: {shift: [0, 0.5], tails: [light, heavy]}
exclude: [{shift: 0, tails: heavy}]
estimator:
  mean: {_target_: designed.mean}
  signs: {_target_: designed.signs}
level: 0.8
null: {mean: 0.5}
measures:
  mae: {_target_: designed.loss, power: 1}
n: 8
replications: 20
"""
RUN = ["+experiment=design", "--config-dir=mine", "output=x.zarr", "cluster=serial"]


@pytest.fixture(autouse=True)
def design(folder):
    (folder / "mine/designed.py").write_text(CODE)
    (folder / "mine/experiment/design.yaml").write_text(EXPERIMENT)
    yield
    sys.modules.pop("designed", None)


def stored(path="x.zarr"):
    return xr.open_zarr(path).load()


def test_the_settings_reach_the_store():
    from scipy import stats

    assert main(RUN) == 0
    ds = stored()
    assert ds["shift"].values.tolist() == [0, 0.5, 0.5]
    assert ds["tails"].values.tolist() == ["light", "light", "heavy"]
    fits = ds.sel(estimator="mean")
    np.testing.assert_allclose(fits.upper - fits.estimate, stats.t.isf(0.1, 7) * fits.stderr)
    rejected = (fits.lower > 0.5) | (fits.upper < 0.5)
    np.testing.assert_allclose(fits.rejection_rate, rejected.mean("replication"))
    np.testing.assert_allclose(fits.mae, abs(fits.estimate - fits.truth).mean("replication"))


def test_python_and_a_config_on_workers_extend_each_others_store():
    assert main([*RUN[:-1], "cluster.workers=2"]) == 0
    first = stored()
    import designed

    def study(shift):
        return mcstudy.Study(
            scenarios=mcstudy.grid(designed.shifted, tails=["light"], shift=shift, centred=True),
            n=8,
            estimators={"mean": designed.mean, "signs": designed.signs},
            replications=20,
            level=0.8,
        )

    study([np.float64(0.5), np.int64(1)]).run("x.zarr", cluster="serial")
    assert main([*RUN, "grid.shift=[0,1,2]", "replications=30"]) == 0
    last = stored()
    assert sorted(set(last["shift"].values)) == [0, 0.5, 1, 2]
    kept = last.sel(scenario=first.scenario, replication=first.replication)
    np.testing.assert_array_equal(kept.seconds, first.seconds)
    fresh = study([0, 2]).run(cluster="serial")
    same = last.sel(scenario=fresh.scenario, replication=fresh.replication)
    np.testing.assert_array_equal(same.estimate, fresh.estimate)


def test_replay_shows_p_values_and_outputs(capsys):
    assert main(RUN) == 0
    capsys.readouterr()
    assert main(["replay", "x.zarr", "--replication=3", "--scenario=shift=0,tails=light"]) == 0
    out = capsys.readouterr().out
    assert "pvalue(mean)" in out and "extra(top)" in out and out.count("identical") == 2


def test_a_config_without_the_newer_keys_replays(capsys, folder):
    assert main(["+experiment=toy", *RUN[1:]]) == 0
    origin = json.loads(stored().origin)
    for key in ("exclude", "level", "null", "measures", "show"):
        del origin["config"][key]
    metadata = json.loads((folder / "x.zarr/.zmetadata").read_text())
    metadata["metadata"][".zattrs"]["origin"] = json.dumps(origin)
    (folder / "x.zarr/.zmetadata").write_text(json.dumps(metadata))
    (folder / "x.zarr/.zattrs").write_text(json.dumps(metadata["metadata"][".zattrs"]))
    assert main(["replay", "x.zarr", "--replication=3"]) == 0
    assert capsys.readouterr().out.count("identical") == 2


def test_a_precision_target_on_the_users_measure():
    words = ["estimator=[mean]", "grid.shift=[0]", "precision.mae=0.02", "replications=5000"]
    assert main([*RUN, *words]) == 0
    ds = stored()
    assert ds.mae_mcse.item() <= 0.02 and ds.completed.item() < 1000


def test_show_chooses_the_measures(capsys):
    assert main([*RUN, "show=[mae]"]) == 0
    _verdict, _, out = capsys.readouterr().out.lower().partition("\n\n")
    assert "mae" in out and "rmse" not in out


@pytest.mark.parametrize("word", ["null.mean=1", "null={mean:1}", "+null.mean=1"])
def test_null_on_the_command_line(word):
    assert main([*RUN, word, "grid.shift=[0]", "replications=2"]) == 0
    assert json.loads(stored().config)["null"] == {"mean": 1}


@pytest.mark.parametrize("text", ["{n: 5, null: {mean: 1}}", "'null':\n  mean: 1\ntimeout: null"])
def test_null_in_a_file(text, folder):
    (folder / "mine/experiment/other.yaml").write_text(text)
    words = ["model._target_=scipy.stats.norm", "estimator.m._target_=designed.mean"]
    assert main(["+experiment=other", *RUN[1:], *words, "n=5", "replications=2"]) == 0
    assert json.loads(stored().config)["null"] == {"mean": 1}


def test_named_scenarios_booleans_and_a_key_that_the_store_has(capsys):
    words = ["scenarios.a.centred=false", "scenarios.b.centred=true", "grid.lower=[true,false]"]
    assert main([*RUN, *words, "exclude=[{case:b,lower:true},{tails:heavy},{shift:0}]"]) == 0
    assert "its coordinate is lower_" in capsys.readouterr().err
    ds = stored()
    assert ds.scenario.values[0] == "a,lower=True,shift=0.5,tails=light"
    assert ds["case"].values.tolist() == ["a", "a", "b"]
    assert ds["lower_"].values.tolist() == [True, False, False]


def test_exclude_may_be_a_function(folder):
    text = EXPERIMENT.replace("[{shift: 0, tails: heavy}]", "{_target_: designed.heavy}")
    (folder / "mine/experiment/design.yaml").write_text(text)
    assert main(RUN) == 0
    assert stored()["tails"].values.tolist() == ["light", "light"]


@pytest.mark.parametrize(
    "target, key", [("designed.factory", "shift"), ("scipy.stats.norm", "loc")]
)
def test_factories_and_scipy_laws(target, key):
    words = [f"model._target_={target}", f"grid.{key}=[1,3]", "estimator.m._target_=designed.mean"]
    assert main([*RUN[1:], *words, "n=100", "replications=20"]) == 0
    ds = stored().sel(parameter="mean")
    assert ds.truth.values.tolist() == [1, 3] and (abs(ds.bias) < 4 * ds.bias_mcse).all()


@pytest.mark.parametrize(
    "word, cause",
    [
        ("show=3", "list of measures"),
        ("measures.mae.powr=1", "measures.mae"),
        ("measures.mse2=3", "needs a _target_"),
        ("exclude=[{shif:0}]", "Did you mean 'shift'"),
        ("model.tail=heavy", "Did you mean 'tails'"),
        ("model.sampler=rejection", "no samplers"),
        ("level=95", "level"),
        ("null=0", "null must map names"),
    ],
)
def test_mistakes(word, cause, capsys, folder):
    assert main([*RUN, word]) == 2
    assert cause in capsys.readouterr().err and not (folder / "x.zarr").exists()


def test_an_estimand_of_your_own_in_a_config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("own_estimand.py").write_text(
        "def spread(law, p):\n    return law.ppf(1 - p) - law.ppf(p)\n"
    )
    words = ["model=normal", "estimator=[mle]", "n=20", "replications=2", "cluster=serial"]
    own = ["estimands.spread._target_=own_estimand.spread", "estimands.spread.p=0.025"]
    assert main([*words, *own, "output=s.zarr"]) == 0
    truth = xr.open_zarr("s.zarr").truth.sel(parameter="spread").values.item()
    assert truth == pytest.approx(2 * 1.959964)
    assert main([*words, "estimands=[mean]", *own]) == 2


SCORED = """
model: {_target_: designed.shifted, shift: 1}
estimator:
  cut: {_target_: designed.cut}
variants:
  cut: {drop: [0, 3]}
shared:
  ordered: {_target_: designed.ordered}
scores:
  miss: {_target_: designed.miss, power: 2}
rank_by: miss
n: 8
replications: 12
"""


def test_scores_variants_and_steps_from_a_config(folder, capsys):
    (folder / "mine/experiment/design.yaml").write_text(SCORED)
    assert main([*RUN[:-1], "cluster=local", "cluster.workers=2", "replications=5"]) == 0
    assert main([*RUN, "variants.cut.drop=[0,3,5]"]) == 0
    ds, module = stored(), sys.modules["designed"]
    in_python = mcstudy.Study(
        scenarios={"base": lambda n, rng: module.shifted(n, rng, 1)},
        estimators=mcstudy.variants(module.cut, drop=[0, 3, 5]),
        shared={"ordered": module.ordered},
        scores={"miss": lambda fit, draw: module.miss(fit, draw, 2)},
        n=8,
        replications=12,
    ).run(cluster="serial", progress=False)
    xr.testing.assert_equal(ds.extra, in_python.extra)
    assert "lowest mean miss" in capsys.readouterr().out
    assert main(["replay", "x.zarr", "--replication=3", "--estimator=cut(drop=3)"]) == 0
    assert "miss" in capsys.readouterr().out
    assert main([*RUN, "scores.miss.power=1"]) == 2
    assert main([*RUN, "scores.miss.power=1", "variants.cut.drop=[0,3,5]", "redo=[cut]"]) == 0
    np.testing.assert_allclose(stored().extra ** 2, ds.extra)


def test_solve_finds_a_level_of_a_configs_grid(capsys):
    study = [*RUN, "estimator=[mean]", "grid.tails=[light]", "exclude=[]"]
    question = ["--for", "shift", "--between", "-1", "4", "--tolerance", "0.2"]
    assert main(["solve", *study, *question, "--target", "mean=2"]) == 0
    header, row = (line.split() for line in capsys.readouterr().out.splitlines()[-2:])
    found = dict(zip(header, row, strict=True))
    assert (found["estimator"], found["tails"], found["n"]) == ("mean", "light", "8")
    assert float(found["value"]) == pytest.approx(2, abs=0.1)
    assert Path("x.solve").is_dir() and not Path("x.zarr").exists()
    assert main(["solve", *study, *question, "--target", "mean"]) == 2
    assert "rejection_rate=0.8" in capsys.readouterr().err
