"""How often the interval of `Study.solve` covers an answer that is known, and what it costs.

    python benchmarks/solving.py [--searches 2000] [--studies 0]

A search runs on figures drawn straight from their exact law or, for an RMSE, from simulated errors.
`--studies` adds so many whole calls of `Study.solve`, with their time by the clock. The exit code
is 1 if a coverage is below 95% by more than three Monte Carlo errors.
"""

import argparse
import math
import sys
import time
from functools import cache

import numpy as np
from scipy import optimize, special, stats

import mcstudy
from mcstudy.analysis.averages import root_mean
from mcstudy.analysis.crossing import Point, Search, tooth


def z_power(n, shift=0.3):
    return special.ndtr(shift * n**0.5 - 1.959964) + special.ndtr(-shift * n**0.5 - 1.959964)


@cache
def t_power(n):
    critical = stats.t.isf(0.025, n - 1)
    return stats.nct.sf(critical, n - 1, 0.8 * n**0.5) + stats.nct.sf(
        critical, n - 1, -0.8 * n**0.5
    )


@cache
def critical_count(n):
    """Of the exact test of 1/2 against more, at 5%."""
    return stats.binom.isf(0.05, n, 0.5)


@cache
def binomial_power(n, p):
    return stats.binom.sf(critical_count(n), n, p)


def share(power, failing=lambda level: 0):
    def measure(level, replications, rng):
        fits = rng.binomial(replications, 1 - failing(level))
        if not fits:
            return Point(level, math.nan, math.nan, 1)
        p = rng.binomial(fits, min(power(level), 1)) / fits
        return Point(level, p, max(math.sqrt(p * (1 - p) / fits), 1 / fits), fits)

    return measure


def binomial_test(p):
    def measure(n, replications, rng):
        successes = rng.binomial(n, p, replications)
        rejects = successes > critical_count(n)
        rate = rejects.mean()
        mcse = max(math.sqrt(rate * (1 - rate) / replications), 1 / replications)
        return Point(n, rate, mcse, replications, tooth(successes, rejects))

    return measure, 0.8, (5, 2000), crossings(lambda n: binomial_power(n, p), 0.8)


def rmse(errors):
    """Of an estimator whose error is one of these, which have variance 1, over √n."""

    def measure(n, replications, rng):
        squares = errors(rng, replications) ** 2 / n
        return Point(n, *map(float, root_mean(squares, squares >= 0)), replications)

    return measure


def crossings(power, target):
    """Each n that has the power while n - 1 has not."""
    return [n for n in range(6, 2001) if power(n - 1) < target <= power(n)]


def of_n(power, target=0.8, most=600, **more):
    return share(power, **more), target, (5, most), crossings(power, target)


def of_rmse(errors):
    return rmse(errors), 1000.5**-0.5, (5, 5000), [1001]


SHIFT = optimize.brentq(lambda shift: z_power(50, shift) - 0.8, 0, 2)
# The measure, its target, the range, and the true answers.
CASES = {
    "z test, n": of_n(z_power),
    "z test, n of 785": of_n(lambda n: z_power(n, 0.1), most=2000),
    "z test, power 0.99": of_n(z_power, 0.99),
    "z test, n near the range's end": of_n(z_power, most=92),
    "t test, n of 15": of_n(t_power),
    "z test, effect size": (share(lambda x: z_power(50, x)), 0.8, (0.0, 2.0), [SHIFT]),
    "z test, 30% or more fail": of_n(z_power, failing=lambda n: min(0.3 + 8 / n, 1)),
    "RMSE, normal errors": of_rmse(lambda rng, size: rng.normal(size=size)),
    "RMSE, t(5) errors": of_rmse(lambda rng, size: rng.standard_t(5, size) * 0.6**0.5),
    "RMSE, t(3) errors": of_rmse(lambda rng, size: rng.standard_t(3, size) / 3**0.5),
    "exact binomial test, p = 0.8": binomial_test(0.8),
    "exact binomial test, p = 0.65": binomial_test(0.65),
    "exact binomial test, p = 0.55": binomial_test(0.55),
}


def searched(measure, target, between, seed):
    rng = np.random.default_rng(seed)
    search = Search(target, between, isinstance(between[0], int), 0.03, 200_000)
    while not search.done:
        replications = min(search.replications, search.affordable())
        search.learn([measure(x, replications, rng) for x in search.levels()], replications)
    return *search.found, search.spent


def normal(n, rng):
    return mcstudy.Draw(rng.normal(0.3, 1, n), {"mean": 0.3})


def z_test(x):
    return mcstudy.Estimate({"mean": x.mean()}, stderr=len(x) ** -0.5)


def solved(seed):
    study = mcstudy.Study(
        scenarios={"normal": normal}, n=5, estimators={"z": z_test}, replications=1, seed=seed
    )
    found = study.solve("n", rejection_rate=0.8, between=(5, 600), progress=False)
    return found[["value", "low", "high", "replications"]].to_numpy()[0]


def report(name, results, answers):
    """Of several answers, `first` is the smallest; `all` must hold the largest too."""
    _, low, high, spent = np.transpose(results)
    first, every = (np.mean((low <= answers[0]) & (x <= high)) for x in (answers[0], answers[-1]))
    half = np.nanmedian(high - low) / 2 / answers[0]
    print(f"{name:32}{first:7.1%}{every:7.1%}{half:8.1%}{np.median(spent):14,.0f}", flush=True)
    return first >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / len(results))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--searches", type=int, default=2000)
    parser.add_argument("--studies", type=int, default=0)
    arguments = parser.parse_args()
    print(f"{'covers the':>32}{'first':>7}{'all':>7}{'±':>8}{'replications':>14}")
    met = []
    for k, (name, (*case, answers)) in enumerate(CASES.items() if arguments.searches else ()):
        results = [searched(*case, [k, seed]) for seed in range(arguments.searches)]
        met.append(report(name, results, answers))
    if arguments.studies:
        began = time.perf_counter()
        results = [solved(seed) for seed in range(arguments.studies)]
        met.append(report("z test, n, by Study.solve", results, CASES["z test, n"][-1]))
        print(f"{(time.perf_counter() - began) / arguments.studies:.1f} s a call")
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
