"""The autoregressions' MLE on paths of 1,000 values: coverage of its 95% intervals, and its cost.

    python benchmarks/autoregressions.py [--replications 300] [--truths 300]

Coverage is at set truths, and counts a fit that has not converged as a miss. The cost is in
textbook fits, over random truths. The exit code is 1 if one of those takes more than two.
"""

import argparse
import sys

import numpy as np
import speed
from threadpoolctl import threadpool_limits

import mcstudy
from mcstudy.processes import TAR1, TemperedAR1

N = 1000
CASES = [  # rho, alpha, delta, lam
    speed.make(TAR1, 0.9, 0.5, 0.3, 1),
    speed.make(TAR1, 0.75, 0.9, 0.1, 1.5),
    speed.make(TAR1, 0.5, 0.2, 0.5, 1),
    speed.make(TAR1, 0.9, 0.05, 1, 1),
    speed.make(TemperedAR1, 0.9, 0.5, 0.3, 1),
    speed.make(TemperedAR1, 0.9, 0.1, 1.5, 1),
    speed.make(TemperedAR1, 0.5, 0.1, 0.5, 1),
    speed.make(TemperedAR1, 0.5, 0.05, 0.3, 1),
]


def covers(model, fit):
    ends = fit.conf_int()
    inside = [ends[name][0] <= truth <= ends[name][1] for name, truth in model.params.items()]
    return np.array(inside) & fit.status.converged


def row(label, models):
    """The k-th model's path has the seed k. Returns the times, in textbook fits."""
    paths = [model.rvs(N, rng=seed) for seed, model in enumerate(models)]
    runs = [speed.timed(mcstudy.fit, x, type(m)) for m, x in zip(models, paths, strict=True)]
    costs, fits = (
        np.array([seconds for seconds, _ in runs]) / speed.baseline(),
        [x for _, x in runs],
    )
    coverage = np.mean([covers(*pair) for pair in zip(models, fits, strict=True)], axis=0)
    shares = " | ".join(f"{100 * share:.1f}" for share in coverage)
    cost = f"{costs.mean():.2f} | {costs.max():.2f}"
    print(f"| {label} | {shares} | {speed.converged(fits)} | {cost} |", flush=True)
    return costs


def random_truths(family, count):
    """rho and alpha are uniform, and delta and lam log-uniform from 0.1 to 10."""
    uniform = np.random.default_rng(0).uniform([0, 0.05, -1, -1], [0.98, 0.95, 1, 1], (count, 4))
    return [speed.make(family, rho, alpha, 10**d, 10**k) for rho, alpha, d, k in uniform.tolist()]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--replications", type=int, default=300)
    parser.add_argument("--truths", type=int, default=300)
    options, slowest = parser.parse_args(), 0.0
    with threadpool_limits(1):
        mcstudy.fit(CASES[0].rvs(N, rng=0), TAR1)  # loads the kernels
        speed.baseline()
        print("\n| truth | rho | alpha | delta | lam | fits | mean cost | greatest |")
        print("| --- " * 8 + "|")
        for model in CASES:
            row(model, [model] * options.replications)
        for family in (TAR1, TemperedAR1):
            costs = row(f"random {family.__name__}", random_truths(family, options.truths))
            slowest = max(slowest, costs.max())
    sys.exit(int(slowest > 2))


if __name__ == "__main__":
    main()
