"""CPU time on one thread, as speed-ups over a textbook fit, with the accuracy reached.

    python benchmarks/speed.py [--samples 200] [--only NAME ...] [--study]

The part `gts` needs MCSTUDY_DATA. --study adds cts_n1000 at 10,000 replications on two
workers, which takes minutes. So does `hard`, which runs only if named: it fits every family by
every method to the samples of hard_samples.py. The exit code is 1 if a figure misses its floor.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from contextlib import suppress
from functools import cache
from itertools import product
from pathlib import Path

import hard_samples
import numpy as np
import textbook
import xarray as xr
from arch.data import sp500
from scipy import stats
from threadpoolctl import threadpool_limits

import mcstudy
from mcstudy import estimators, laws
from mcstudy.estimators import warm_up
from mcstudy.laws._core.drawing import prepared
from mcstudy.laws._core.hellinger import Hellinger
from mcstudy.market import prepare, read_series

METHODS = ["mle", "cgmm", "gmm", "gmc6", "gmc7", "gmc8", "msq_soq", "msq_foq"]


def make(family, *values):
    return family(**dict(zip(family.domains, values, strict=True)))


CTS = make(laws.CTS, 1.5, 1, 1, 1, 1, 0)
TSS, NTS = make(laws.TSS, 0.5, 1, 1), make(laws.NTS, 0.5, 0, 1, 1, 0)
GTS = make(laws.GTS, 0.3286, 0.0886, 0.7924, 0.5422, 1.2797, 0.9371, 0.0447)
LAWS = [
    *(CTS, TSS, NTS, GTS),
    make(laws.CentredTSS, 1.3, 1, 0.5),
    make(laws.CGMY, 1, 1, 3, 3, 0),
    make(laws.BilateralGamma, 1.09, 0.7, 1.54, 1.11, 0.05),
    make(laws.VarianceGamma, 0.9, 1.35, 1.3, 0),
    make(laws.TARInnovation, 0.9, 0.5, 0.28, 1),
    make(laws.Stable, 1.5, 0.3, 1, 0),
    make(laws.Normal, 0, 1),
]
TEMPERED = [
    make(laws.MTS, 0.8, 1, 1, 2, 0.1),
    make(laws.KR, 1.3, 1, 0.7, 1, 0.6, 2, 1, -0.2),
    make(laws.RDTS, 0.8, 1, 1, 2, 0.1),
]
misses, textbook_seconds = [], []


def timed(function, *arguments, **options):
    began = time.process_time()
    result = function(*arguments, **options)
    return time.process_time() - began, result


def row(work, figure, floor, met, accuracy=""):
    print(f"| {work} | {figure} | {floor}{'' if met else ' (MISSED)'} | {accuracy} |", flush=True)
    misses.extend([] if met else [work])


def versus(work, seconds, floor, accuracy, accurate=True):
    mean, slowest = np.mean(seconds), np.quantile(seconds, 0.99)
    ratio = baseline() / mean
    figure = f"{1e3 * mean:.1f} ms, {ratio:.1f}×"
    figure += f"; slowest 1% from {1e3 * slowest:.0f} ms" if len(seconds) >= 100 else ""
    row(work, figure, f"{floor}×", ratio >= floor and accurate, accuracy)


def samples(law, sampler, count):
    """Those of the shipped experiment."""
    scenarios = {"base": mcstudy.with_sampler(law, sampler)}
    study = mcstudy.Study(scenarios=scenarios, n=1000, estimators=["mle"], replications=count)
    return [study.sample(replication) for replication in range(count)]


@cache
def baseline():
    """The mean time of a textbook fit: of those in `cts_fits`, if that part has run."""
    seconds = textbook_seconds or [
        timed(textbook.fit, x)[0] for x in samples(CTS, "baeumer_meerschaert", 20)
    ]
    mean = np.mean(seconds)
    row("the baseline: textbook CTS MLE, n = 1,000", f"{1e3 * mean:.0f} ms", "", True)
    return mean


def converged(fits):
    return f"{sum(result.status.converged for result in fits):,} of {len(fits):,} converged"


def cts_fits(count):
    """Baseline and ours take turns, so that a change in the machine's speed touches both."""
    seconds, gains, fits = [], [], []
    for x in samples(CTS, "baeumer_meerschaert", count):
        elapsed, theta = timed(textbook.fit, x)
        runs = [timed(mcstudy.fit, x, laws.CTS, method) for method in METHODS]
        textbook_seconds.append(elapsed)
        seconds.append([elapsed for elapsed, _ in runs])
        fits += [result for _, result in runs]
        gains.append(runs[0][1].loglik - make(laws.CTS, *theta).logpdf(x).sum())
    seconds = np.array(seconds)
    accuracy = (
        f"log-likelihood over the baseline's: mean {np.mean(gains):+.3f}, least {min(gains):+.1e}"
    )
    versus("CTS MLE, with covariance", seconds[:, 0], 20, accuracy, min(gains) > -1e-5)
    each = ", ".join(f"{m} {1e3 * s:.1f}" for m, s in zip(METHODS, seconds.mean(0), strict=True))
    versus("all eight estimators", seconds.sum(1), 20, f"{converged(fits)}; ms: {each}")


def swept_laws(family, count):
    """Alpha is uniform on (0.2, 1.9), which is half that for NTS; each lam log-uniform; delta 1."""
    generator = np.random.default_rng(1)
    for _ in range(count):
        alpha, lams = generator.uniform(0.2, 1.9), 10 ** generator.uniform(-2, 1, 2)
        if family is laws.CTS:
            yield make(family, alpha, 1, 1, *lams, 0)
        else:
            yield make(family, alpha / 2, 0, 1, lams[0], 0)


def sweep(count):
    """The headline. A textbook fit of the flagship is timed after every fourth truth."""
    flagship = samples(CTS, "baeumer_meerschaert", count // 4 + 1)
    for family in (laws.CTS, laws.NTS):
        seconds, textbooks, fits, gains = [], [], [], []
        for k, law in enumerate(swept_laws(family, count)):
            x = law.rvs(1000, rng=k)
            elapsed, result = timed(mcstudy.fit, x, family)
            seconds.append(elapsed)
            fits.append(result)
            gains.append(result.loglik - law.logpdf(x).sum())
            textbooks += [timed(textbook.fit, flagship[k // 4])[0]] if k % 4 == 0 else []
        times = np.array([np.mean(seconds), np.median(seconds), max(seconds)])
        ratios = np.mean(textbooks) / times
        figure = "; ".join(
            f"{1e3 * t:.1f} ms, {r:.1f}×" for t, r in zip(times, ratios, strict=True)
        )
        accuracy = f"{converged(fits)}; log-likelihood over the truth's: least {min(gains):+.2f}"
        work = f"{family.__name__} MLE over {count} truths: mean; median; worst"
        row(work, figure, "16×; 3×", ratios[0] >= 16 and ratios[2] >= 3, accuracy)


def other_fits(count):
    for law, sampler in ((TSS, "rejection"), (NTS, "subordination")):
        family, xs = type(law), samples(law, sampler, count)
        seconds, fits = zip(*(timed(mcstudy.fit, x, family) for x in xs), strict=True)
        gap = max(
            mcstudy.fit(x, family, starts=10).loglik - result.loglik
            for x, result in zip(xs, fits, strict=True)
        )
        accuracy = f"{converged(fits)}; ten starts gain at most {gap:.1e}"
        versus(f"{family.__name__} MLE, n = 1,000", seconds, 20, accuracy)


def gts_returns():
    if "MCSTUDY_DATA" not in os.environ:
        row("GTS MLE, S&P 500", "not run: set MCSTUDY_DATA", "12×", True)
        return
    prices = read_series(Path(os.environ["MCSTUDY_DATA"], "sp500_yahoo.csv")).series
    x = prepare(prices, start="2010-01-04", end="2024-07-22", trim=(-7.91, 6.80)).values
    seconds, fits = zip(*(timed(mcstudy.fit, x, laws.GTS) for _ in range(10)), strict=True)
    versus(f"GTS MLE, {x.size:,} S&P 500 returns", seconds, 12, f"{fits[0].loglik:.3f}")


def bilateral_gamma_returns():
    x = prepare(sp500.load()["Adj Close"]).values
    mcstudy.fit(x, laws.BilateralGamma)  # loads the kernels
    seconds, fits = zip(
        *(timed(mcstudy.fit, x, laws.BilateralGamma) for _ in range(5)), strict=True
    )
    work = f"bilateral gamma MLE, {x.size:,} returns of `arch.data.sp500`"
    versus(work, seconds, 1, f"log-likelihood {fits[0].loglik:.3f}")


def tempered_fits(count):
    for law in TEMPERED:
        family, xs = type(law), [law.rvs(1000, rng=seed) for seed in range(count)]
        mcstudy.fit(xs[0], family)  # loads the kernels
        seconds, fits = zip(*(timed(mcstudy.fit, x, family) for x in xs), strict=True)
        gain = min(fit.loglik - law.logpdf(x).sum() for x, fit in zip(xs, fits, strict=True))
        figure = f"{np.mean(seconds):.2f} s; slowest {max(seconds):.2f} s"
        accuracy = f"{converged(fits)}; log-likelihood over the truth's: least {gain:+.2f}"
        met = np.mean(seconds) < 1 and gain >= 0
        row(f"{family.__name__} MLE, n = 1,000", figure, "1 s", met, accuracy)


def numerical_fits():
    """Without an exponent: on outliers, on a cusp, and with both ends of the support free."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=1000)
    hard = [np.append(far, z[1:500]) for far in (50, 1e4)] + [z * rng.gamma(0.6, size=1000) ** 0.5]
    cases = [(x, type(law)) for law in TEMPERED for x in hard]
    truncated = stats.truncnorm(0.1, 2), stats.truncpareto(2, 5), stats.loguniform(0.01, 1)
    cases += [(law.rvs(500, random_state=0), law.dist) for law in truncated]
    for law in TEMPERED:  # loads the kernels
        mcstudy.fit(z, type(law), starts=1)
    seconds, fits = zip(*(timed(mcstudy.fit, *case) for case in cases), strict=True)
    slowest = max(seconds) / baseline()
    figure = f"{max(seconds):.1f} s, or {slowest:.1f} textbook fits"
    row("the slowest hard fit without an exponent", figure, "10", slowest <= 10, converged(fits))


def hard_fits(seeds, families, methods):
    """Each method's slowest fit. A fit may refuse its sample or not converge, but not crash."""
    runs = {name: [] for name in methods}
    for case in product(families, hard_samples.KINDS, range(seeds)):
        x, family = hard_samples.sample(*case), hard_samples.family(case[0])
        for name in methods:
            with warnings.catch_warnings(action="ignore"), suppress(ValueError):
                seconds, result = timed(mcstudy.fit, x, family, name)
                if seconds > 3 * baseline():  # it may have compiled a kernel
                    seconds, result = timed(mcstudy.fit, x, family, name)
                runs[name].append((seconds / baseline(), case, result))
    for name, found in runs.items():
        if found:
            ratio, case, _ = max(found, key=lambda run: run[0])
            figure = f"{ratio:.1f} textbook fits, at {case}"
            accuracy = converged([result for *_, result in found])
            row(f"the slowest `{name}` on hard samples", figure, "10", ratio <= 10, accuracy)


def densities():
    for law in (CTS, GTS):
        x = law.rvs(1_000_000, rng=1)
        seconds, values = zip(*(timed(law.logpdf, x) for _ in range(3)), strict=True)
        error = max(abs(law.logpdf(x[i]) - values[0][i]) for i in range(300))
        work = f"{type(law).__name__} `logpdf` at 1,000,000 points"
        versus(work, seconds, 1, f"within {error:.0e} of single points")


def large_samples():
    ratios, peak = {}, 0
    for law in LAWS:
        small, large = (
            np.mean([timed(mcstudy.fit, law.rvs(n, rng=k), type(law))[0] for k in range(5)])
            for n in (10_000, 100_000)
        )
        ratios[type(law).__name__] = (large / small, large)
        x = law.rvs(100_000, rng=0)
        tracemalloc.start()
        mcstudy.fit(x, type(law))
        peak = max(peak, tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    name = max(ratios, key=lambda name: ratios[name])
    figure = f"at most {ratios[name][0]:.1f} times ({name}); CTS {1e3 * ratios['CTS'][1]:.0f} ms"
    met = ratios[name][0] <= 10 and peak < 500
    row("MLE at n = 100,000 over 10,000", figure, "10, 500 MB", met, f"{peak:.0f} MB allocated")


def draws():
    generator = np.random.default_rng(1)
    normal = np.mean([timed(generator.standard_normal, 1_000_000)[0] for _ in range(20)])
    costs, least = {}, 1.0
    for law in LAWS:
        runs = []
        for seed in range(3):
            prepared.cache_clear()
            runs.append(timed(type(law)(**law.params).rvs, 1_000_000, rng=seed))
        costs[type(law).__name__] = np.mean([seconds for seconds, _ in runs]) / normal
        least = min(least, stats.kstest(runs[0][1], law.cdf).pvalue)
    name = max(costs, key=lambda name: costs[name])
    figure = f"{min(costs.values()):.1f} to {costs[name]:.1f} times ({name}) {1e3 * normal:.0f} ms"
    work = "1,000,000 draws with set-up, over NumPy's normals"
    row(work, figure, "10", costs[name] <= 10, f"least KS p of {len(LAWS)} laws: {least:.2f}")


def baeumer_meerschaert():
    CTS.rvs(1, 0, "baeumer_meerschaert")  # the set-up, which a study does once
    runs = [timed(CTS.rvs, 1000, seed, "baeumer_meerschaert") for seed in range(200)]
    seconds, xs = zip(*runs, strict=True)
    p = stats.kstest(np.concatenate(xs), CTS.cdf).pvalue
    versus("1,000 Baeumer–Meerschaert draws", seconds, 100, f"KS p of all 200,000: {p:.2f}")


def command(*arguments):
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "mcstudy", *arguments], check=True, capture_output=True)
    return time.perf_counter() - began


def start_up():
    seconds = [np.mean([command(name) for _ in range(3)]) for name in ("--help", "list")]
    row("`--help`, `list` (wall)", "{:.2f} s, {:.2f} s".format(*seconds), "1 s", max(seconds) < 1)


def study(replications=10_000):
    """The engine's share is the two cores' time that goes not to fits, draws or distances."""
    with tempfile.TemporaryDirectory() as folder:
        settings = [f"replications={replications}", "cluster.workers=2", f"output={folder}/s.zarr"]
        wall = command("+experiment=cts_n1000", *settings)
        ds = xr.open_zarr(f"{folder}/s.zarr")
        fitting, failed = float(ds.seconds.sum()), (ds.failure_rate * ds.completed).squeeze()
        failed = ", ".join(
            f"{count:.0f} {name}" for name, count in failed.to_series().items() if count
        )
        for message in ds.message.values[ds.status.values > 2]:
            print(message, file=sys.stderr)
    drawing = timed(CTS.rvs, 1000 * 200, rng=1, method="baeumer_meerschaert")[0] / 200
    distance, fitted = Hellinger(CTS), [mcstudy.fit(CTS.rvs(1000, k), laws.CTS) for k in range(50)]
    measuring = np.mean([timed(distance, fit.law)[0] for fit in fitted]) * ds.sizes["estimator"]
    share = 1 - (fitting + replications * (drawing + measuring)) / (2 * wall)
    work = f"`cts_n1000 replications={replications}` on two cores (wall)"
    figure = f"{wall / 60:.1f} min, the engine {share:.1%}"
    row(work, figure, "10 min, 10%", wall < 600 and share < 0.1, f"failed fits: {failed or 0}")


def main():
    parts = {
        "sweep": lambda: sweep(options.samples),
        "cts": lambda: cts_fits(options.samples),
        "fits": lambda: other_fits(options.samples),
        "gts": gts_returns,
        "bilateral_gamma": bilateral_gamma_returns,
        "tempered": lambda: tempered_fits(min(options.samples, 5)),
        "numerical": numerical_fits,
        "hard": lambda: hard_fits(options.seeds, options.families, options.methods),
        "densities": densities,
        "large": large_samples,
        "draws": draws,
        "baeumer_meerschaert": baeumer_meerschaert,
        "start_up": start_up,
        "study": study,
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--only", nargs="+", choices=parts, metavar="NAME", help=", ".join(parts))
    parser.add_argument("--study", action="store_true")
    parser.add_argument("--seeds", type=int, default=1, help="of each kind of hard sample")
    parser.add_argument("--families", nargs="+", default=laws.FAMILIES, help="for `hard`")
    parser.add_argument("--methods", nargs="+", default=estimators.METHODS, help="for `hard`")
    options = parser.parse_args()
    chosen = {*(options.only or parts.keys() - {"study", "hard"}), *["study"] * options.study}
    print("| work | measured | floor | accuracy |\n| --- | --- | --- | --- |")
    with threadpool_limits(1):
        warm_up()
        for law in LAWS:  # load every kernel before anything is timed
            mcstudy.fit(law.rvs(200, rng=1), type(law)).law.logpdf(law.rvs(200, rng=2))
        for name, part in parts.items():
            if name in chosen:
                part()
    sys.exit(bool(misses))


if __name__ == "__main__":
    main()
