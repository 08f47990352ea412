import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

from mcstudy import estimators
from mcstudy.cli import main
from tests import inner

TOY = ["+experiment=toy", "--config-dir", "mine", "cluster=serial"]
CONF = Path(__file__).parents[2] / "conf"
BRIEFLY = ["replications=1", "cluster=serial"]


def stored_config(store):
    """The command line's own, as the store keeps it."""
    return json.loads(xr.open_zarr(store).origin)["config"]


def test_a_users_experiment_runs_and_leaves_only_its_store(folder, capsys):
    assert main(TOY) == 0
    out, err = capsys.readouterr()
    assert "bias (RMSE) [MAD]" in out and "24/24 fits" in err and "24/24" not in out
    assert sorted(entry.name for entry in folder.iterdir()) == ["mine", "results"]
    assert main(["report", "results/toy.zarr"]) == 0
    assert capsys.readouterr().out == out
    assert main(["status", "results/toy.zarr"]) == 0
    assert "24 of 24 fits done" in capsys.readouterr().out


def test_the_same_command_extends_or_refuses(capsys):
    assert main(TOY) == main([*TOY, "replications=2e1"]) == 0
    assert "16 fits to do, 24 stored" in capsys.readouterr().err
    assert main([*TOY, "estimator.trimmed.cut=3"]) == 2
    assert "cut: stored 2, now 3" in capsys.readouterr().err
    assert main([*TOY, "estimator.trimmed.cut=3", "overwrite=true"]) == 0


def test_scenarios_cross_with_the_grid():
    more = ["scenarios.low.mean=0", "scenarios.high.mean=9", "grid.sd=[1.0,2.5]", "n=[6,8]"]
    assert main([*TOY, *more, "estimator=trimmed", "output=my runs/a,b.zarr"]) == 0
    ds = xr.open_zarr("my runs/a,b.zarr")
    assert ds.scenario.values.tolist() == ["low,sd=1", "low,sd=2.5", "high,sd=1", "high,sd=2.5"]
    assert ds.truth.values.tolist() == [[0, 1], [0, 2.5], [9, 1], [9, 2.5]]
    assert (ds.n.values.tolist(), ds.estimator.values.tolist()) == ([6, 8], ["trimmed"])


def test_multirun_gives_each_job_a_store_that_a_longer_sweep_finds(folder, capsys):
    assert main([*TOY, "-m", "seed=1,2"]) == 0
    assert capsys.readouterr().out.count("== results/toy/seed=") == 2
    assert main(["--multirun", *TOY, "seed=range(2,4)"]) == 0
    assert capsys.readouterr().err.count(": 0 fits to do") == 1
    stores = sorted((folder / "results/toy").iterdir())
    assert [store.name for store in stores] == ["seed=1.zarr", "seed=2.zarr", "seed=3.zarr"]
    assert [json.loads(xr.open_zarr(store).config)["seed"] for store in stores] == [1, 2, 3]
    assert sorted(entry.name for entry in folder.iterdir()) == ["mine", "results"]


@pytest.mark.parametrize(
    ("words", "stores"),
    [
        (
            "+experiment=glob(tss*) estimator=[gmc3]",
            ["results/tss_n100.zarr", "results/tss_n1000.zarr"],
        ),
        ("+experiment=toy seed=1,2 n=[5,6] output=x.zarr", ["x/seed=1.zarr", "x/seed=2.zarr"]),
        ("+experiment=toy seed=1,2 output=x${seed}.zarr", ["x1.zarr", "x2.zarr"]),
        (
            "+experiment=toy description=a/b,c output=x",
            ["x/description=a%2Fb.zarr", "x/description=c.zarr"],
        ),
    ],
)
def test_the_stores_of_a_sweep(words, stores, folder, capsys):
    assert main(["--multirun", "--config-dir=mine", *words.split(), *BRIEFLY]) == 0
    assert re.findall("(?m)^== (.*) ==$", capsys.readouterr().out) == stores
    assert sorted(folder.rglob("*.zarr")) == [folder / store for store in stores]


def test_precision_and_count_reach_the_study():
    keys = ["replications=20000", "precision.bias.mean=0.1", "count=converged", "timeout=60"]
    assert main([*TOY, *keys]) == 0
    ds = xr.open_zarr("results/toy.zarr")
    assert (ds.bias_mcse.sel(parameter="mean") < 0.1).all() and (ds.completed < 20000).all()


def test_a_users_experiment_wins_over_a_shipped_one(folder):
    (folder / "mine/experiment/toy.yaml").rename(folder / "mine/experiment/cts_n1000.yaml")
    assert main(["+experiment=cts_n1000", *TOY[1:]]) == 0
    assert xr.open_zarr("results/cts_n1000.zarr").sizes["replication"] == 12


def test_overrides_replace_the_estimators_and_set_their_options():
    changes = ["estimator=[cgmm,mle]", "estimator.cgmm.gamma=0.1"]
    assert main(["+experiment=cts_n1000", *changes, *BRIEFLY]) == 0
    config = stored_config("results/cts_n1000.zarr")
    assert config["description"].endswith(f"(changed: {' '.join(changes)})")
    assert list(config["estimator"].items()) == [
        ("cgmm", {"method": "cgmm", "gamma": 0.1}),
        ("mle", {"method": "mle"}),
    ]


def test_every_method_is_a_config_option():
    config = inner.load([f"estimator=[{','.join(estimators.METHODS)}]"])
    assert config.estimator == {name: {"method": name} for name in estimators.METHODS}


@pytest.mark.parametrize("name", sorted(file.stem for file in CONF.glob("experiment/*.yaml")))
def test_every_shipped_experiment_is_a_valid_study(name):
    config = inner.load([f"+experiment={name}"])
    assert config.description and config.output == f"results/{name}.zarr"
    assert f"replications={config.replications}" in repr(inner.build(config))


def test_the_main_experiment_runs(capsys):
    assert main(["+experiment=cts_n1000", "replications=2", "cluster=serial"]) == 0
    assert "alpha needs n = 450,000" in capsys.readouterr().out
    ds = xr.open_zarr("results/cts_n1000.zarr")
    assert (ds.valid == 2).all()
    assert json.loads(ds.config)["scenarios"]["base"]["sampler"] == "baeumer_meerschaert"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("replicatons=5", "Did you mean 'replications'"),
        ("+replicatons=5", "Did you mean 'replications'"),
        ("replications=0", "replications must be"),
        ("replications=many", "replications must be"),
        ("n=2", "too small"),
        ("n=10,20", "[a,b]"),
        ("n=[10", "cannot parse"),
        ("n", "KEY=VALUE"),
        ("seed=x", "seed"),
        ("model.alpha=2.5", "alpha"),
        ("model.alpha=high", "must be a number"),
        ("model.alpah=1", "Did you mean 'alpha'"),
        ("model.family=cst", "unknown family"),
        ("model.sampler=magic", "baeumer_meerschaert"),
        ("model.sampler_options.cc=1", "cc"),
        ("sampler=auto", "model.sampler"),
        ("estimator=[mel]", "unknown estimator 'mel'"),
        ("estimator=[]", "no estimator"),
        ("estimator.cgmm.gama=1", "gamma"),
        ("estimator.cgm.gamma=1", "not one of this study's estimators"),
        ("estimator=[mle] estimator.cgmm.gamma=1", "not in estimator="),
        ("estimator.e._target_=no.such.thing", "cannot import"),
        ("cluster=cloud", "local, pbs, remote, serial, slurm"),
        ("cluster=remote", "needs cluster.address"),
        ("cluster=remote cluster.address=localhost", "HOST:PORT"),
        ("cluster.jobs=2", "cluster=slurm or cluster=pbs"),
        ("cluster=slurm cluster.workers=2", "is for cluster=local"),
        ("cluster=slurm cluster.jobs=0", "cluster.jobs must be"),
        ("cluster=slurm cluster.memory=4", "like 4GB"),
        ("cluster=pbs cluster.walltime=3600", "HH:MM:SS"),
        ("timeout=0", "positive number"),
        ("count=some", "finite, converged, common"),
        ("precision.bais=0.1", "bias"),
        ("-m seed=1,-1", "seed must be"),
        ("-m seed=1,1", "share the store"),
        ("-m seed=interval(0,1)", "cannot sweep"),
        ("-m seed=range(1000000000)", "1,000 jobs"),
        ("cluster.worker=2", "Did you mean 'cluster.workers'"),
        ("cluster.workers=0", "workers must be"),
        ("grid.alpha=1.2", "must be a list"),
        ("+experiment=cts_n10000", "unknown experiment"),
        ("--config-dir nowhere", "must be a folder"),
    ],
)
def test_a_mistake_exits_with_one_message_before_any_work(words, message, capsys, folder):
    (folder / "results").touch()  # a study that started would end at once, with another message
    assert main(["+experiment=cts_n1000", *words.split()]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


@pytest.mark.parametrize("content", ["replicatons: 3", "n: [1", "- 1", "defaults: [absent]"])
def test_a_broken_experiment_file_is_a_mistake(folder, content, capsys):
    (folder / "mine/experiment/toy.yaml").write_text(content)
    assert main(TOY) == 2
    assert capsys.readouterr().err.startswith("mcstudy: error: ")


@pytest.mark.parametrize("words", ["", "lst", "status absent.zarr", "report mine"])
def test_a_wrong_command_is_a_mistake(words, capsys):
    assert main(words.split()) == 2
    assert capsys.readouterr().err.startswith("mcstudy: error: ")


@pytest.mark.parametrize(("word", "shown"), [("--help", "status STORE"), ("list", "cts_n1000 ")])
def test_help_and_list_import_nothing_heavy(word, shown):
    command = [sys.executable, "-X", "importtime", "-m", "mcstudy", word]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert shown in done.stdout and "argparse" in imported
    assert not imported & {"numpy", "numba", "scipy", "xarray", "dask", "hydra"}
