import os
import shlex
import subprocess
from pathlib import Path

import pytest

from mcstudy.cli import main

SUBMIT = ["submit", "+experiment=toy", "--config-dir", "mine"]
JOBS = Path(__file__).parents[2] / "experiments/jobs"


def script(capsys, *words):
    assert main([*SUBMIT, *words, "--dry-run"]) == 0
    return capsys.readouterr().out


def test_a_local_study_gets_a_core_for_each_worker(folder, capsys):
    keys = ["cluster.workers=8", "cluster.queue=long", "cluster.directives='--qos=x'"]
    lines = script(capsys, *keys, "--walltime=02:00:00").splitlines()
    options = ["--cpus-per-task=8", "--partition=long", "--time=02:00:00", "--qos=x"]
    assert {f"#SBATCH {option}" for option in options} <= set(lines)
    assert shlex.split(lines[-1])[4:] == ["+experiment=toy", keys[0], "--config-dir=mine"]
    assert not (folder / "results").exists()


def test_the_driver_of_worker_jobs_is_small_and_is_not_rerun_to_overwrite(capsys):
    text = script(capsys, "cluster=pbs", "cluster.cores=32", "overwrite=true")
    assert "#PBS -l select=1:ncpus=1:mem=4096MB\n#PBS -l walltime=24:00:00\n" in text
    assert "#PBS -r n\n" in text and "#PBS -V\n" in text and "cluster.cores=32" in text


def test_the_script_runs_and_the_users_text_stays_text(folder, capsys):
    (folder / "mine/cluster").mkdir()
    (folder / "mine/cluster/site.yaml").write_text("{kind: serial, prologue: [touch began]}")
    (folder / "mine/own.py").write_text(
        "class Model:\n    params = {'m': 0.5}\n    def rvs(self, size, rng):\n"
        "        return rng.random(size)\ndef mean(x):\n    return {'m': x.mean()}\n"
    )
    study = "{model: {_target_: own.Model}, estimator: {m: {_target_: own.mean}}, replications: 3}"
    (folder / "mine/experiment/toy.yaml").write_text(study)
    output = "it's $(touch oops); `touch oops`.zarr"
    text = script(capsys, "cluster=site", f"output={output}")
    subprocess.run(["bash"], input=text, text=True, check=True, cwd=folder / "mine")
    assert sorted(entry.name for entry in folder.iterdir()) == ["began", output, "mine"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["cluster.queue='a\ntouch oops'"], "one plain name"),
        (["cluster.account='a --exclusive'"], "one plain name"),
        (["cluster.directives='--qos=a\ntouch oops'"], "newline"),
        (['cluster.directives="--comment=it\'s"'], "No closing quotation"),
        (["output=a\ntouch oops/x.zarr"], "newline"),
        (["--walltime=soon"], "HH:MM:SS"),
        (["model.sdd=1"], "sdd"),
        (["replications=0"], "replications must be"),
        (["cluster.workers=0"], "workers must be"),
        (["output=mine"], "not an mcstudy store"),
        (["cluster=pbs", "--to=slurm"], "contradicts"),
        (["-m", "cluster.workers=1,2"], "cannot sweep"),
        (["cluster.workers=1"], "sbatch is not on the PATH"),
    ],
)
def test_a_mistake_is_found_before_queueing(words, message, folder, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(folder))
    assert main([*SUBMIT, *words]) == 2
    out, err = capsys.readouterr()
    assert out == "" and message in err


def test_the_job_id_is_the_output(folder, monkeypatch, capsys):
    (folder / "qsub").write_text("#!/bin/sh\ncat > queued; echo Welcome; echo 41.server\n")
    (folder / "qsub").chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    assert main([*SUBMIT, "--to=pbs"]) == 0
    assert capsys.readouterr().out == "41.server\n"
    assert (folder / "queued").read_text() == script(capsys, "--to=pbs")


@pytest.mark.parametrize("file", sorted(JOBS.glob("cluster/*.yaml")), ids=lambda file: file.stem)
def test_the_example_jobs_are_valid(file, capsys):
    study = ["model=normal", "estimator=mle", f"cluster={file.stem}", f"--config-dir={JOBS}"]
    assert main(["submit", *study, "--dry-run"]) == 0
    assert "module load python" in capsys.readouterr().out
