"""What the engine costs when the estimators cost nearly nothing: a mean and a median.

    python benchmarks/cheap_studies.py [--rounds 5] [--only cells|long|start]

A serial study, from its creation to its loaded Dataset, takes turns with the loop that one would
write by hand. Imports are left out of both, but not out of the last row. The exit code is 1 if a
figure misses its floor.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from itertools import product

import numpy as np

import mcstudy

WORK = {  # its name, the true means, the sample sizes, the replications and the floor
    "cells": ("72 cells × 1,000 replications", range(24), [20, 30, 50], 1000, 2.0),
    "long": ("100,000 replications in one cell", [0], [30], 100_000, 2.0),
}
SMALL_STUDY = """
import mcstudy

class Normal:
    params = {"mu": 0.0}

    def rvs(self, size, rng=None):
        return rng.normal(self.params["mu"], 1.0, size)

if __name__ == "__main__":
    mean = {"mean": lambda x: {"mu": x.mean()}}
    ds = mcstudy.Study(scenarios={"base": Normal()}, n=30, estimators=mean, replications=100).run()
    assert ds.completed.item() == 100
"""


@dataclass
class Normal:
    params: dict

    def rvs(self, size, rng=None):
        return rng.normal(self.params["mu"], 1.0, size)


def mean(x):
    return {"mu": np.mean(x)}


def median(x):
    return {"mu": np.median(x)}


def plain_loop(means, sizes, replications):
    rng, bias, rmse = np.random.default_rng(0), [], []
    for mu, n in product(means, sizes):
        estimates = np.empty((2, replications))
        for i in range(replications):
            x = rng.normal(mu, 1.0, n)
            estimates[0, i] = np.mean(x)
            estimates[1, i] = np.median(x)
        bias.append((estimates - mu).mean(axis=1))
        rmse.append(np.sqrt(((estimates - mu) ** 2).mean(axis=1)))
    return np.ravel(bias), np.ravel(rmse)


def study(folder, means, sizes, replications):
    ds = mcstudy.Study(
        scenarios={f"mu{mu}": Normal({"mu": float(mu)}) for mu in means},
        n=sizes,
        estimators={"mean": mean, "median": median},
        replications=replications,
    ).run(folder, cluster="serial", progress=False)
    return ds.bias.values.ravel(), ds.rmse.values.ravel()


def timed(function, *arguments):
    """Its seconds of CPU and by the clock, and its result."""
    began = np.array([time.process_time(), time.perf_counter()])
    result = function(*arguments)
    return [time.process_time(), time.perf_counter()] - began, result


def against_the_loop(rounds, name, means, sizes, replications, floor):
    """Each study is set against the loops before and after it."""
    design = means, sizes, replications
    loops, studies = [timed(plain_loop, *design)[0]], []
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as folder:
            seconds, (_, rmse) = timed(study, folder, *design)
        studies.append(seconds)
        seconds, (_, expected) = timed(plain_loop, *design)
        loops.append(seconds)
        # Both did the same work: the ratio of two RMSEs has an error of 1 / sqrt(replications).
        np.testing.assert_allclose(rmse, expected, rtol=6 / np.sqrt(replications))
    ratios = np.array(studies) / (np.add(loops[:-1], loops[1:]) / 2)
    cpu, clock = np.median(ratios, axis=0)
    print(
        f"| {name} | {np.median(studies, axis=0)[0]:.2f} s of CPU: {cpu:.2f} × the loop "
        f"({ratios[:, 0].min():.2f} to {ratios[:, 0].max():.2f}), {clock:.2f} × by the clock "
        f"| {floor} ×{'' if cpu <= floor else ' (MISSED)'} |",
        flush=True,
    )
    return cpu <= floor


def small_study(rounds):
    with tempfile.NamedTemporaryFile("w", suffix=".py") as script:
        print(SMALL_STUDY, file=script, flush=True)
        command, seconds = [sys.executable, script.name], []
        for _ in range(rounds):
            began = time.perf_counter()
            subprocess.run(command, check=True, capture_output=True)
            seconds.append(time.perf_counter() - began)
    print(f"| a process that runs 100 replications | {np.median(seconds):.2f} s by the clock | |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only", choices=[*WORK, "start"])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        study(folder, [0], [30], 50)  # for the imports
    print("| work | median | floor |\n| --- | --- | --- |")
    chosen = [work for key, work in WORK.items() if options.only in (None, key)]
    met = [against_the_loop(options.rounds, *work) for work in chosen]
    if options.only in (None, "start"):
        small_study(options.rounds)
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
