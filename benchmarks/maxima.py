"""How often maximum likelihood misses the maximum, in all our families and SciPy's continuous ones.

    python benchmarks/maxima.py [--truths 3] [--laws skew_t dweibull] [--seconds 2] [--each]
    python benchmarks/maxima.py --coverage 400

Each truth is drawn about the family's example values, and gives one sample. A miss is a fit that
claims a maximum (`ok` or `boundary`), but lies more than 0.01 below the truth's log-likelihood, or
below that of SciPy's own `fit`. SciPy's does not count where it has run onto a pole, as any fit
could. Fits with another status, refusals, and those that the alarm ends are listed by name.
The alarm needs Unix. --coverage measures instead the 95% intervals of laws whose support ends
abruptly at a free `loc`.
"""

import argparse
import math
import signal
import time
import warnings
import zlib
from collections import Counter, defaultdict
from contextlib import contextmanager, suppress

import numpy as np
from scipy import stats
from scipy.stats._distr_params import distcont
from threadpoolctl import threadpool_limits

import mcstudy
from mcstudy import _listing, laws

SIZE, SLACK, SPREAD = 500, 0.01, 0.3
SCIPY = {name: shapes for name, shapes in reversed(distcont) if name != "vonmises"}  # periodic
ABRUPT = [
    (stats.gamma(2), 500),
    (stats.gamma(1.5), 500),
    (stats.weibull_min(1.5), 500),
    (stats.gamma(2), 100),
]


class Alarm(BaseException):
    """Not an `Exception`, which a search might take for a point without a law."""


@contextmanager
def alarm(seconds):
    def ring(*_):
        raise Alarm

    signal.signal(signal.SIGPROF, ring)
    signal.setitimer(signal.ITIMER_PROF, seconds, 0.1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def our_truth(name, rng):
    """A bounded parameter is uniform on the middle 90% of its range."""
    family = laws.FAMILIES[name]
    while True:
        params = {}
        for key, value in _listing.LAWS[name].keywords.items():
            low, high = family.domains[key][:2]
            if math.isfinite(high - low):
                params[key] = low + (high - low) * rng.uniform(0.05, 0.95)
            else:
                params[key] = (value or rng.normal(0, SPREAD)) * rng.lognormal(0, SPREAD)
        with suppress(ValueError):
            return family(**params)


def scipy_truth(dist, rng):
    """With what must be fixed: the shapes that are whole numbers."""
    example = dict(zip(dist._shape_info(), SCIPY[dist.name], strict=True))
    fixed = {shape.name: value for shape, value in example.items() if shape.integrality}
    while True:
        shapes = [fixed.get(k.name, x * rng.lognormal(0, SPREAD)) for k, x in example.items()]
        truth = dist(*shapes, rng.normal(), rng.lognormal())
        if not math.isnan(truth.support()[0]):
            return truth, fixed


def scipy_height(dist, x, fixed, seconds):
    """The log-likelihood of SciPy's fit; −inf if there is none, or if it is on a pole."""
    with suppress(Alarm, Exception), alarm(seconds):
        law = dist(*dist.fit(x, **{f"fix_{name}": value for name, value in fixed.items()}))
        logs = law.logpdf(x)
        beside = law.logpdf(x[logs.argmax()] + 1e-6 * stats.iqr(x) * np.array([-1, 1]))
        if logs.max() - beside.max() < 0.1 and np.isfinite(logs).all():
            return logs.sum()
    return -math.inf


def outcome(name, index, seconds):
    """What became of one fit, and its details."""
    rng, fixed = np.random.default_rng([zlib.crc32(name.encode()), index]), {}
    try:
        with alarm(seconds):
            if name in laws.FAMILIES:
                family = type(truth := our_truth(name, rng))
                x = truth.rvs(SIZE, rng=rng)
            else:
                truth, fixed = scipy_truth(family := getattr(stats, name), rng)
                x = truth.rvs(SIZE, random_state=rng)
            floor = truth.logpdf(x).sum()
        start = time.process_time()
        with alarm(seconds):
            fit = mcstudy.fit(x, family, fixed=fixed)
    except (Alarm, SystemError):  # the second is what Numba makes of the first
        return "not finished", ""
    except ValueError as error:
        return "refused", str(error)
    details = f"{time.process_time() - start:.2f} s, {fit.loglik - floor:+.2f} on the truth"
    if not fit.status.converged:
        return str(fit.status), details
    peer = -math.inf if name in laws.FAMILIES else scipy_height(family, x, fixed, seconds / 2)
    details += f", {fit.loglik - peer:+.2f} on SciPy, {fit.status}"
    if fit.loglik < floor - SLACK:
        return "missed: below the truth", details
    return "missed: below SciPy only" if fit.loglik < peer - SLACK else "reached", details


def coverage(count):
    for law, size in ABRUPT:
        truth, hits = dict(zip(law.dist.shapes.split(), law.args, strict=True), scale=1), []
        for seed in range(count):
            ends = mcstudy.fit(law.rvs(size, random_state=seed), law.dist).conf_int()
            if np.isfinite([ends[name] for name in truth]).all():
                hits.append(
                    [ends[name][0] < value < ends[name][1] for name, value in truth.items()]
                )
        shares = ", ".join(f"{k} {x:.1%}" for k, x in zip(truth, np.mean(hits, 0), strict=True))
        print(
            f"{law.dist.name}({law.args[0]}), n = {size}: {shares}, of {len(hits)} with intervals"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--truths", type=int, default=3, help="for each family")
    parser.add_argument("--laws", nargs="+", default=[*laws.FAMILIES, *sorted(SCIPY)])
    parser.add_argument("--seconds", type=float, default=2, help="of CPU, for each fit")
    parser.add_argument("--each", action="store_true", help="print a line for every fit")
    parser.add_argument("--coverage", type=int, metavar="SAMPLES")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.coverage:
        coverage(args.coverage)
        return
    for name in set(args.laws) & set(laws.FAMILIES):  # no alarm may ring while kernels load
        law = laws.FAMILIES[name](**_listing.LAWS[name].keywords)
        mcstudy.fit(law.rvs(SIZE, rng=0), type(law), starts=1)
    found = defaultdict(Counter)
    for name in args.laws:
        for index in range(args.truths):
            kind, details = outcome(name, index, args.seconds)
            found[kind][name] += 1
            if args.each:
                print(f"{name} {index}: {kind}; {details}", flush=True)
    print(f"{len(args.laws)} families, {args.truths} truths each, n = {SIZE}")
    for kind, counts in sorted(found.items()):
        names = ", ".join(f"{name} ({count})" for name, count in counts.items())
        print(f"{counts.total():5} {kind}" + ("" if kind == "reached" else f": {names}"))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
