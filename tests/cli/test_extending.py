"""docs/extending.md, followed as a user would."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import xarray as xr

from mcstudy.cli import main

PAGE = Path(__file__).parents[2] / "docs/extending.md"


def test_the_example_gives_the_same_results_from_python_and_from_a_config_folder(folder):
    blocks = re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    for _, text in blocks:
        if file := re.match(r"# (mine/\S+)\n", text):
            (folder / file[1]).write_text(text)
    (folder / "script.py").write_text("\n".join(text for kind, text in blocks if kind == "python"))
    (command,) = [shlex.split(text) for kind, text in blocks if kind == "sh"]
    subprocess.run([sys.executable, "script.py"], check=True)
    assert command[0] == "mcstudy" and main([*command[1:], "cluster=serial"]) == 0

    python, config = xr.open_zarr("results/uniform.zarr"), xr.open_zarr("results/top.zarr")
    xr.testing.assert_equal(*(ds.estimate.sel(estimator="moments") for ds in (python, config)))
    largest = python.sel(estimator="maximum")
    assert (abs(largest.bias + 2 / (largest.n + 1)) < 4 * largest.bias_mcse).all()
