"""How often a verdict tells equal estimators apart, and how often it finds a real gap.

    python benchmarks/verdicts.py [--tables 1000] [--only PART]

A table is one simulated study. A verdict counts as telling estimators apart if it calls one worse,
leaves one unranked, or has a sentence on an exception. The exit code is 1 if a figure misses its
mark by more than three Monte Carlo errors.
"""

import argparse
import math
import re
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import xarray as xr
from scipy import stats

import mcstudy
from mcstudy.analysis.cells import cells
from mcstudy.analysis.findings import findings
from mcstudy.report import verdict
from mcstudy.specification import FORMAT, StoreConfig

ERRORS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "t3": lambda rng, shape: rng.standard_t(3, shape),
    "Cauchy": lambda rng, shape: rng.standard_cauchy(shape),
    "lognormal": lambda rng, shape: rng.lognormal(size=shape),
    "0/1, 1% ones": lambda rng, shape: 1.0 * (rng.random(shape) < 0.01),
    "whole numbers": lambda rng, shape: np.rint(2 * rng.normal(size=shape)),
    "t3, shared": lambda rng, shape: (
        rng.standard_t(3, (shape[0], 1, shape[2])) + rng.standard_t(3, shape) / 3
    ),
    "t3, 10% failed": lambda rng, shape: np.where(
        rng.random(shape) < 0.1, np.nan, rng.standard_t(3, shape)
    ),
}
# The numbers of estimators, cases and replications.
SMALL = [(2, 1, 30), (2, 1, 1000), (10, 1, 200), (3, 6, 500)]
LARGE = [(2, 24, 200), (10, 24, 100)]
CLAIM = re.compile(r"^(Worse|But|Not ranked)|it depends|and so \w+ not ranked", re.MULTILINE)
DIMS = ("estimator", "replication")


def results(errors, **more):
    """From errors by case, estimator and replication. Several cases span two factors."""
    first = 2 if len(errors) % 2 == 0 else 1
    grid = {"estimate": errors, **more}
    variables = {
        k: (("a", "b", *DIMS), x.reshape(first, -1, *x.shape[1:])) for k, x in grid.items()
    }
    return xr.Dataset(variables | {"truth": 0.0})


def tells_apart(ds):
    return bool(CLAIM.search("\n".join(verdict(ds))))


def equal(rng, law, estimators, cases, replications):
    return tells_apart(results(ERRORS[law](rng, (cases, estimators, replications))))


def equal_settings(rng, law, cases, rival):
    """Four equal variants. A `rival` that clearly wins leaves their comparison the whole risk."""
    errors = ERRORS[law](rng, (cases, 4 + rival, 200))
    errors[:, 4:] /= 10
    names = [f"f(k={k})" for k in range(4)]
    config = StoreConfig(
        options={name: {"k": k} for k, name in enumerate(names)},
        variant_of=dict.fromkeys(names, "f"),
    )
    ds = results(errors).assign_coords(estimator=[*names, "rival"][: 4 + rival])
    ds.attrs = {"format": FORMAT, "config": config.text()}
    found = findings(cells(ds))
    in_a_case = any(case.beaten_by for case in found.settings.get("f", ()))
    return in_a_case or (not rival and tells_apart(ds))


def equal_by(rng, by, cases):
    """Unbiased, with exact intervals. For the bias and the coverage, the spreads differ."""
    scales = np.array([[1.0], [3.0 if by in ("bias", "coverage") else 1.0]])
    errors = scales * rng.normal(size=(cases, 2, 200))
    ds = results(errors, stderr=scales * np.ones(errors.shape))
    return "worse" in mcstudy.rank(ds, by).standing.values


def equal_in_rmse(rng, law, cases):
    """Normal errors against others of the same RMSE: the test is then only approximate."""
    shape = cases, 1, 1000 // cases
    other = rng.standard_t(5, shape) * 0.6**0.5 if law == "t5" else rng.exponential(size=shape) - 1
    ds = results(np.concatenate([rng.normal(size=shape), other], axis=1))
    return "worse" in mcstudy.rank(ds, "rmse").standing.values


def unequal(rng, law, gap, cases):
    """Whether the better of two independent estimators is the clear winner."""
    errors = ERRORS[law](rng, (cases, 2, 1000 // cases)) * [[1 + gap], [1]]
    standings = mcstudy.rank(results(errors)).standing
    return standings.to_dict() == {"1": "best", "0": "worse"}


def tests(rng, estimators, replications, discrete):
    """Independent z tests, with no effect and with one."""
    z = rng.normal(size=(2, estimators, replications)) + np.array([0, 2.0])[:, None, None]
    pvalue = 2 * stats.norm.sf(abs(z))
    pvalue = np.ceil(20 * pvalue) / 20 if discrete else pvalue
    dims = ("shift", *DIMS)
    variables = {"pvalue": (dims, pvalue), "estimate": (dims, np.nan * z)}
    return xr.Dataset(variables | {"truth": ("shift", [0.0, 2.0])})


def equal_tests(rng, estimators, replications, discrete):
    return tells_apart(tests(rng, estimators, replications, discrete))


def adjusted_covers(rng, replications):
    ds = tests(rng, 1, replications, False)
    found = mcstudy.summarize(ds.assign(pvalue=ds.pvalue / 4)).isel(shift=1, estimator=0)
    power = stats.norm.sf(1.96 - 2) + stats.norm.cdf(-1.96 - 2)
    return abs(found.adjusted_power.item() - power) <= 1.96 * found.adjusted_power_mcse.item()


def share(job):
    trial, tables, arguments = job
    rng = np.random.default_rng(list(repr((trial.__name__, arguments)).encode()))
    return np.mean([trial(rng, *arguments) for _ in range(tables)])


def grid(pool, tables, title, rows, mark, columns=("share, %",)):
    """Print a row of shares for each name; `mark` is (limit, 1 for a ceiling or -1 for a floor)."""
    print(f"\n| {title} | {' | '.join(columns)} |\n|{' --- |' * (len(columns) + 1)}")
    jobs = [(trial, tables, rest) for row in rows.values() for trial, *rest in row]
    shares, met = pool.map(share, jobs), True
    for name, row in rows.items():
        own = [next(shares) for _ in row]
        if mark:
            limit, sign = mark
            slack = 3 * math.sqrt(limit * (1 - limit) / tables)
            met &= all(sign * (x - limit) <= slack for x in own)
        print(f"| {name} | {' | '.join(f'{100 * x:.1f}' for x in own)} |", flush=True)
    return met


def level(pool, tables):
    met = True
    for designs, count in ((SMALL, tables), (LARGE, tables // 4)):
        rows = {law: [(equal, law, *design) for design in designs] for law in ERRORS}
        columns = [f"{e} × {c} × {r:,}" for e, c, r in designs]
        met &= grid(pool, count, f"{count:,} tables of these errors", rows, (0.05, 1), columns)
    criteria = ("bias", "coverage", "mad", "empirical_se", "relative_error")
    rows = {by: [(equal_by, by, cases) for cases in (1, 24)] for by in criteria}
    met &= grid(pool, tables // 2, "ranked by", rows, (0.05, 1), ["1 case", "24 cases"])
    rows = {
        law: [(equal_in_rmse, law, cases) for cases in (1, 10)] for law in ("t5", "exponential")
    }
    return met & grid(pool, tables, "normal errors against", rows, None, ["1 × 1,000", "10 × 100"])


def power(pool, tables):
    columns = ["1 case × 1,000", "4 cases × 250"]
    rows = {"normal, 10%": [(unequal, "normal", 0.1, cases) for cases in (1, 4)]}
    met = grid(pool, tables, "errors, gap", rows, (0.84, -1), columns)
    rows = {
        f"{law}, {gap:.0%}": [(unequal, law, gap, cases) for cases in (1, 4)]
        for law, gap in (("t3", 0.25), ("Cauchy", 0.25))
    }
    return met & grid(pool, tables, "errors, gap", rows, None, columns)


def of_tests(pool, tables):
    designs = [(2, 200), (2, 2000), (5, 1000)]
    rows = {
        name: [(equal_tests, *design, discrete) for design in designs]
        for name, discrete in (("continuous", False), ("twentieths", True))
    }
    met = grid(pool, tables, "p-values", rows, (0.05, 1), [f"{e} × {r:,}" for e, r in designs])
    rows = {f"{r:,} replications": [(adjusted_covers, r)] for r in (200, 1000)}
    return met & grid(pool, tables, "adjusted_power ± 1.96 errors covers", rows, None)


def settings(pool, tables):
    designs = {"6 cases": (6, False), "1 case, a rival": (1, True), "6 cases, a rival": (6, True)}
    rows = {law: [(equal_settings, law, *x) for x in designs.values()] for law in ERRORS}
    return grid(pool, tables // 2, "equal variants", rows, (0.05, 1), list(designs))


def errors(pool, tables):
    """Each measure's Monte Carlo error against its spread between tables, and their coverage."""
    print("\n| errors, measure | mean error / real spread | coverage, % |\n| --- | --- | --- |")
    rng, shape = np.random.default_rng(1), (tables, 2, 1000)
    laws = {"normal": stats.norm(), "t5": stats.t(5), "exponential": stats.expon()}
    for name, law in laws.items():
        ds = results(law.rvs(shape, random_state=rng), stderr=np.sqrt(rng.chisquare(8, shape) / 8))
        truths = {"empirical_se": law.std(), "relative_error": 1 / law.std() - 1}
        for measure, truth in (truths | {"precision_gain": 0}).items():
            against(f"{name}, {measure}", mcstudy.summarize(ds), measure, truth)
    # A median of 1, with 1% of the law to spare: so a table often has 2.
    lattice = rng.choice(4, shape, p=[0.21, 0.3, 0.29, 0.2]).astype(float)
    against("whole numbers, mad", mcstudy.summarize(results(lattice)), "mad", 1)
    return True


def quantiles(pool, tables):
    """Whether ±1.96 errors cover a quantile. With 1,000 replications, 10 lie beyond the last."""
    print("\n| errors, quantile | mean error / real spread | coverage, % |\n| --- | --- | --- |")
    rng, shape, wanted = np.random.default_rng(1), (tables, 2, 1000), [0.05, 0.5, 0.95, 0.99]
    laws = {"normal": stats.norm(), "t3": stats.t(3), "Cauchy": stats.cauchy()}
    laws |= {"Poisson(4)": stats.poisson(4), "Poisson(400)": stats.poisson(400)}
    draws = {name: (law, law.rvs(shape, random_state=rng)) for name, law in laws.items()}
    failed = np.where(rng.random(shape) < 0.1, np.nan, draws["t3"][1])
    for name, (law, values) in (draws | {"t3, 10% failed": (laws["t3"], failed)}).items():
        summary = mcstudy.summarize(results(values.astype(float)), quantiles=wanted)
        for p in wanted[:-1] if values is failed else wanted:
            against(f"{name}, {p}", summary, f"quantile_{p}", law.ppf(p))
    return True


def against(name, summary, measure, truth):
    value, mcse = (summary[measure + x].isel(estimator=1).values for x in ("", "_mcse"))
    covered = np.mean(abs(value - truth) <= 1.96 * mcse)
    ratio = f"{mcse.mean() / value.std():.2f}" if value.std() else "no spread"
    print(f"| {name} | {ratio} | {100 * covered:.1f} |")


def main():
    parts = {"level": level, "power": power, "tests": of_tests, "errors": errors}
    parts |= {"quantiles": quantiles, "settings": settings}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tables", type=int, default=1000)
    parser.add_argument("--only", choices=list(parts))
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        met = [x(pool, options.tables) for name, x in parts.items() if options.only in (None, name)]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
