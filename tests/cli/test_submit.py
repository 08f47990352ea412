import os
import shlex
import subprocess
from pathlib import Path
from unittest import mock

import pytest
import xarray as xr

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
        (["--array=1"], "--array must be"),
        (["--array=2", "overwrite=true"], "no overwrite or redo"),
        (["--array=2", "redo=[error]"], "no overwrite or redo"),
        (["--array=2", "-m", "n=10,20"], "divides one study"),
        (["--array=2", "part=1/2"], "leave out part="),
        (["--array=2", "precision.bias=0.1"], "precision"),
        (["--array=2", "cluster=slurm", "cluster.jobs=4"], "leave out cluster.jobs"),
        (["--array=2", "cluster=pbs", "cluster.workers=4"], "give cluster.cores"),
        (["--array=2", "output=mine"], "not an mcstudy store"),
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


# Stands for Python in a script, and hands each command to this process, which has its imports done.
RELAY = """#!/bin/bash
printf '%s\\0' "$@" >&2; echo >&2
read code; cat answer; exit $code
"""


def run_relayed(text, capsys, **variables):
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(["bash", "-c", text], env=os.environ | variables, **pipes) as job:
        for line in job.stderr:
            code = main(line.split("\0")[2:-1])
            Path("answer").write_text(capsys.readouterr().out)
            print(code, file=job.stdin, flush=True)
    return job.returncode


def test_an_array_merges_what_there_is_and_adds_own_measures_once_whole(folder, capsys):
    (folder / "mine/parted.py").write_text(
        "def worst(fits):\n    return abs(fits.estimate - fits.truth).max('replication')\n"
    )
    here = folder / "a,b=[c] ${d} 'K'"  # nothing in a path is for Hydra or the shell to read
    here.mkdir()
    os.chdir(here)
    (here / "relay").write_text(RELAY)
    (here / "relay").chmod(0o755)
    submit = ["submit", "+experiment=toy", "--config-dir=../mine", "--to=pbs", "--dry-run"]
    submit[2:2] = ["measures.worst._target_=parted.worst", "output=-it's $K.zarr", "cluster=serial"]
    with mock.patch("sys.executable", "./relay"):
        assert main([*submit, "--array=2"]) == 0
    _, part, merge = capsys.readouterr().out.split("#!/usr/bin/env bash")
    assert "#PBS -J 1-2\n" in part and "#PBS -W depend=afterany:ARRAY_ID\n" in merge
    assert run_relayed(merge, capsys) == 2  # no part has run
    for index, done in [("2", 12), ("1", 24), ("1", 24)]:
        assert run_relayed(part, capsys, PBS_ARRAY_INDEX=index) == 0
        assert run_relayed(merge, capsys) == 0
        ds = xr.open_zarr("-it's $K.zarr").load()
        assert (ds.status != 0).sum() == done
        if done == 24:
            xr.testing.assert_equal(ds.worst, abs(ds.estimate - ds.truth).max("replication"))
    assert main([*submit, "--array=3"]) == 2
    assert "Resume them with --array 2" in capsys.readouterr().err
    assert main([*submit[:2], "seed=99", *submit[2:], "--array=2"]) == 2
    assert "other settings or code" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("to", "answer", "waiting"),
    [
        ("pbs", "41[].server", "#PBS -W depend=afterany:41[].server\n"),
        ("slurm", "41;east", "#SBATCH --clusters=east\n#SBATCH --dependency=afterany:41\n"),
    ],
)
def test_the_merge_waits_for_the_array(to, answer, waiting, folder, monkeypatch, capsys):
    command = folder / {"pbs": "qsub", "slurm": "sbatch"}[to]
    command.write_text(
        f"#!/bin/sh\n[ -e parts ] || {{ cat > parts; echo '{answer}'; exit; }}\n"
        "[ -e merge ] && { echo 'too many jobs' >&2; exit 1; }; cat > merge; echo 42\n"
    )
    command.chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    words, array = [*SUBMIT, f"--to={to}", "--array=3"], answer.removesuffix(";east")
    assert main(words) == 0
    assert capsys.readouterr().out == f"{array}\n42\n"
    assert waiting in (folder / "merge").read_text()
    (folder / "parts").unlink()
    assert main(words) == 2
    assert f"queued as job {array}, but not their merge" in capsys.readouterr().err


@pytest.mark.parametrize("file", sorted(JOBS.glob("cluster/*.yaml")), ids=lambda file: file.stem)
def test_the_example_jobs_are_valid(file, capsys):
    study = ["model=normal", "estimator=mle", f"cluster={file.stem}", f"--config-dir={JOBS}"]
    assert main(["submit", *study, "--dry-run"]) == 0
    assert "module load python" in capsys.readouterr().out
