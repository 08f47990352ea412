"""A normal model and estimators whose sampling laws are known exactly."""

import contextlib
import io
import os
import time
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from mcstudy import Estimate, Study


@dataclass(frozen=True)
class Normal:
    mean: float = 1.0
    sd: float = 2.0

    @property
    def params(self):
        return {"mean": self.mean, "sd": self.sd}

    def rvs(self, size, rng=None):
        return rng.normal(self.mean, self.sd, size)

    def cramer_rao(self, n):
        return {"mean": self.sd / np.sqrt(n), "sd": self.sd / np.sqrt(2 * n)}


@dataclass(frozen=True)
class Exponential:
    mean: float = 3.0

    @property
    def params(self):
        return {"rate": 1 / self.mean, "mean": self.mean}

    def rvs(self, size, rng=None):
        return rng.exponential(self.mean, size)


def average(x):
    return Estimate({"mean": x.mean()}, {"mean": x.std(ddof=1) / np.sqrt(x.size)})


def resampled(x, rng):
    return {"mean": rng.choice(x, x.size).mean()}


def trimmed(x, cut=1):
    x.sort()
    return {"mean": x[cut:-cut].mean()}


def fussy(x):
    if x[0] > 2:
        raise ArithmeticError("[red]trop élevé[/red]")
    return {"mean": x[0]}


def study(**changes):
    settings = {
        "scenarios": {"base": Normal()},
        "n": 10,
        "estimators": {"average": average, "resampled": resampled},
        "replications": 20,
    }
    return Study(**settings | changes)


def run(output=None, overwrite=False, **changes):
    return study(**changes).run(output, cluster="serial", overwrite=overwrite, progress=False)


def assert_same_results(left, right):
    """Bit for bit, but for the times."""
    xr.testing.assert_equal(*(ds.drop_vars(["seconds", "runtime"]) for ds in (left, right)))


def assert_undamaged(store):
    from mcstudy.cli import main  # late, as the processes of studies import this module

    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(["status", str(store)]) == 0
    assert "damaged" not in printed.getvalue()


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def gated(x, folder):
    """`average`, which waits at a rare sample for as long as the file `closed` exists."""
    if x[0] > 5 and (folder / "closed").exists():
        (folder / f"waiting-{os.getpid()}").touch()
        wait_until(lambda: not (folder / "closed").exists())
    return average(x)


def gated_study(folder, **changes):
    return study(estimators={"e": partial(gated, folder=folder)}, replications=200, **changes)


def waiting(folder):
    """The processes that have reached the gate."""
    return [int(file.name.partition("-")[2]) for file in folder.glob("waiting-*")]
