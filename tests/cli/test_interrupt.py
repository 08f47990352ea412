import shlex
import signal
import subprocess
import sys

import pytest
import xarray as xr

from mcstudy.cli import main

MODULE = """
import itertools, os, time

calls = itertools.count()

class Uniform:
    params = {"mean": 0.5}

    def rvs(self, size, rng):
        return rng.random(size)

def mean(x):
    if "STOP" in os.environ and next(calls) == 150:
        os.kill(os.getpid(), int(os.environ["STOP"]))
        time.sleep(1)
    return {"mean": x.mean()}
"""
STUDY = "{model: {_target_: own.Uniform}, estimator: {m: {_target_: own.mean}}, overwrite: %s}"


@pytest.mark.parametrize(("signum", "in_file"), [(signal.SIGINT, False), (signal.SIGTERM, True)])
def test_the_printed_command_resumes_without_overwriting(
    signum, in_file, folder, monkeypatch, capsys
):
    (folder / "mine/own.py").write_text(MODULE)
    (folder / "mine/experiment/own.yaml").write_text(STUDY % in_file)
    words = ["+experiment=own", "--config-dir", "mine", "cluster=serial", "output=a b.zarr"]
    with monkeypatch.context() as patch:
        patch.setenv("STOP", str(int(signum)))
        stopped = subprocess.run(
            [sys.executable, "-m", "mcstudy", *words, "replications=100000", "overwrite=true"],
            capture_output=True,
            text=True,
            # A shell's background jobs inherit an ignored SIGINT.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
    assert stopped.returncode == 128 + signum and "Traceback" not in stopped.stderr
    saved = int((xr.open_zarr("a b.zarr").status > 0).sum())
    assert 0 < saved < 100000
    command = [*shlex.split(stopped.stderr.splitlines()[-1]), f"replications={saved + 5}"]
    assert command[:3] == [sys.executable, "-m", "mcstudy"] and main(command[3:]) == 0
    del sys.modules["own"]
    assert f"5 fits to do, {saved:,} stored" in capsys.readouterr().err
