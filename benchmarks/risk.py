"""The error rates behind the risk figures of `mcstudy fit` and the tests of `mcstudy backtest`.

    python benchmarks/risk.py {errors,shortfall,choice} [--series N]

errors: how often ± 1.96 standard errors cover the 1% VaR and ES of GARCH returns.
shortfall: how often `shortfall_test` rejects right forecasts, and wrong ones.
choice: how often a backtest calls one of several equally good models worse, or finds a bad one.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import optimize, stats

import mcstudy
from mcstudy.laws import NIG, StudentT
from mcstudy.market import DataError, fit_filter, shortfall_test
from mcstudy.market.choosing import choose
from mcstudy.market.risk import risk_table, sample_risk


def student(df):
    return stats.t(df, scale=np.sqrt(1 - 2 / df))


def risk(df, level):
    """The VaR and ES of Student's t with unit variance."""
    q = stats.t.ppf(level, df)
    es = -stats.t.pdf(q, df) * (df + q * q) / (df - 1) / level
    return np.sqrt(1 - 2 / df) * np.array([q, es])


def garch(rng, series, days, df, alpha=0.1, beta=0.85):
    """Returns and their volatilities, a row for each series."""
    z = student(df).rvs((days + 500, series), random_state=rng)
    variance = np.ones_like(z)
    for t in range(1, len(z)):
        variance[t] = 1 - alpha - beta + (alpha * z[t - 1] ** 2 + beta) * variance[t - 1]
    volatility = np.sqrt(variance[500:].T)
    return z[500:].T * volatility, volatility


def errors(rng, series):
    print("coverage of VaR and ES, in percent; then that of errors for independent values")
    for days, df, alpha, beta in [(1000, 6, 0.1, 0.85), (5000, 6, 0.1, 0.85), (5000, 6, 0.09, 0.9)]:
        returns = garch(rng, series, days, df, alpha, beta)[0]
        pool = garch(rng, 2000, 2000, df, alpha, beta)[0][:, ::20].ravel()
        for filtering in (False, True):
            if filtering:
                models = {"t": (StudentT, "mle")}
                truth = dict.fromkeys(["empirical", "t"], risk(df, 0.01))
            else:  # no family is true, so a fit aims at its own limit
                models = {"t": (StudentT, "mle"), "nig": (NIG, "mle")}
                laws = {name: mcstudy.fit(pool, *model).law for name, model in models.items()}
                truth = {k: (x.ppf(0.01), x.expected_shortfall(0.01)) for k, x in laws.items()}
                truth["empirical"] = sample_risk(pool, 0.01)
            truth, covered, failed = pd.DataFrame(truth).T, [], 0
            for x in returns:
                try:
                    filtered = fit_filter(x, "garch") if filtering else None
                except DataError:
                    failed += 1
                    continue
                values = filtered.residuals.to_numpy() if filtering else x
                fits = {name: mcstudy.fit(values, *model) for name, model in models.items()}
                ours = risk_table(values, fits, [0.01], filtered)[0]
                shuffled = risk_table(rng.permutation(values), fits, [0.01])[0]
                tables = [t.xs(0.01, level=1).loc[truth.index].to_numpy() for t in (ours, shuffled)]
                covered.append([abs(t[:, ::2] - truth) < 1.96 * t[:, 1::2] for t in tables])
            print(f"{days} days, persistence {alpha + beta:g}, filter {filtering}, {failed} failed")
            for name, new, old in zip(truth.index, *100 * np.mean(covered, axis=0), strict=True):
                print(f"  {name:10} {new.round(1)}  {old.round(1)}")


def shortfall(rng, series):
    print("rejections at 5%, in percent, under t with 1000, 5 and 3 degrees; then the power")
    print("against the right VaR with a normal law's ES, under t with 5")
    for days, level in [(250, 0.01), (250, 0.025), (1000, 0.01), (1000, 0.025), (5000, 0.01)]:
        rates = []
        for df, wrong in [(1000, False), (5, False), (3, False), (5, True)]:
            var, es = risk(df, level)
            if wrong:
                es = var * np.divide(*risk(1000, level)[::-1])
            forecasts = np.full(days, var), np.full(days, es)
            samples = student(df).rvs((series, days), random_state=rng)
            rates.append(np.mean([shortfall_test(x, *forecasts, level)[1] < 0.05 for x in samples]))
        print(f"{days:5} days, level {level:<6}", (100 * np.array(rates)).round(1))


def equal_to(factor, df, level):
    """The multiple above 1 of the true figures whose expected loss is that of `factor`, below 1."""
    law, (var, es) = student(df), risk(df, level)

    def loss(c):
        below = law.cdf(c * var)
        beyond = below * (c * var - risk(df, below)[1])
        return (c * var - beyond / level) / (c * es) + np.log(c)

    return optimize.brentq(lambda c: loss(c) - loss(factor), 1, 5)


def choice(rng, series):
    print("verdicts that call a model worse, in percent. Equally good: five with fleeting errors;")
    print("five with lasting ones; one too bold and one too timid. Unequal: the truth, a constant")
    for days, level in [(1000, 0.01), (1000, 0.05), (4000, 0.01)]:
        for df in (3, 8):
            returns, volatilities = garch(rng, series, days, df)
            opposed, found = [0.8, equal_to(0.8, df, level)], []
            constant, figures = np.array(sample_risk(returns.ravel(), level)), risk(df, level)
            for x, s in zip(returns, volatilities, strict=True):
                noise, true = np.exp(0.15 * rng.normal(size=(5, days))), np.outer(s, figures)
                cases = [
                    [true * e[:, None] for e in noise],
                    [true * e[np.arange(days) // 50, None] for e in noise],
                    [true * c for c in opposed],
                    [true, np.tile(constant, (days, 1))],
                ]
                found.append([_finds(x, models, level) for models in cases])
            print(f"{days:5} days, level {level:<6} t{df}", (100 * np.mean(found, axis=0)).round(1))


def _finds(x, models, level):
    columns = ["return", "value_at_risk", "expected_shortfall"]
    days = {(str(k), ""): pd.DataFrame(np.c_[x, m], columns=columns) for k, m in enumerate(models)}
    return "worse" in set(choose(days, level).ranking["standing"])


if __name__ == "__main__":
    parts = {"errors": (errors, 250), "shortfall": (shortfall, 2000), "choice": (choice, 250)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("--series", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    part, usual = parts[arguments.part]
    part(np.random.default_rng(1), arguments.series or usual)
