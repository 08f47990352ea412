"""Rebuild tables 6 to 8 of Fallahgoul, Veredas and Fabozzi for four stock indices."""

import numpy as np
import pandas as pd
from common import Page, data_folder, published
from scipy import stats

import mcstudy
from mcstudy.laws import FAMILIES, from_convention, to_convention
from mcstudy.market.backtesting import backtest
from mcstudy.market.coverage_tests import TESTS, berkowitz, christoffersen
from mcstudy.market.filters import fit_filter

FILE = "indices_1994_2018.csv"
MARKETS = {"spx": "S&P 500", "dax": "DAX", "ftse": "FTSE", "nikkei": "Nikkei"}
LAWS = {"cgmy": "CTS", "nts": "NTS"}  # our names and the paper's
METHODS = {"mle": "MLE", "msq_foq": "MSQ"}
SAMPLE = slice("2000-01-04", "2013-04-26")
PERIODS = {
    "2008": slice("2008", "2008"),
    "2007-2008": slice("2007", "2008"),
    "2004-2008": slice("2005", "2008"),  # the paper's four years start in December 2004
}
HEADINGS = dict(zip(TESTS, ["CLRuc", "CLRind", "CLRcc", "BLRind", "BLRtail"], strict=True))


def read_returns(folder):
    table = pd.read_csv(folder / FILE, index_col="date")
    table.index = pd.to_datetime(table.index, format="%d/%m/%Y")
    return 100 * np.log(table).diff().iloc[1:]


def describe_data(page, weekdays, residuals):
    rows = [
        {
            "index": name,
            "weekdays": len(weekdays),
            "zero returns, left out": int((weekdays[market] == 0).sum()),
            "longest run of them": longest_run(weekdays[market] == 0),
            "residuals": len(residuals[market]),
            "their s.d.": residuals[market].std(),
            "their 1% quantile": residuals[market].quantile(0.01),
        }
        for market, name in MARKETS.items()
    ]
    page.heading("Data")
    page.text(
        f"Log returns from {SAMPLE.start} to {SAMPLE.stop}, from `{FILE}`, after an "
        "AR(2)-GARCH(1,1) filter. Names and parameters are the paper's: its CTS is our `CGMY`, "
        "and MSQ is `msq_foq`, in which the quantiles at 1% and 99% replace the paper's "
        "redundant functions.",
        "The file repeats the last close on holidays. We leave out all zero returns, which also "
        "drops trading days with a stale close (the DAX has some in 2007), so that the next "
        "return spans two days. The paper counts 3,474 observations for "
        f"every index, and the period has {len(pd.bdate_range(SAMPLE.start, SAMPLE.stop)):,} "
        "weekdays, so its series seem to include holidays.",
    )
    page.table(pd.DataFrame(rows), ".3f")


def estimates(page, number, law, residuals):
    family, rows, checks, below = FAMILIES[law], [], [], []
    printed = published("fallahgoul_real_estimates").query("law == @law")
    printed_ks = published("fallahgoul_real_ks").query("law == @law").set_index("market")
    for market, name in MARKETS.items():
        z, paper = residuals[market], printed[printed["market"] == market].set_index("parameter")
        fits = {label: mcstudy.fit(z, family, method) for method, label in METHODS.items()}
        mle, msq = (to_convention(fit.law, "fallahgoul", fit.cov) for fit in fits.values())
        theirs = from_convention(family, "fallahgoul", paper["estimate"].to_dict())
        information = len(z) * theirs.fisher_information()
        bound = to_convention(theirs, "fallahgoul", np.linalg.inv(information)).stderr
        rows += [
            {
                "index": name,
                "parameter": p,
                "paper (s.e.)": f"{row.estimate:.4f} ({row.stderr:.4f})",
                "our MSQ (s.e.)": f"{msq.params[p]:.4f} ({msq.stderr[p]:.4f})",
                "our MLE (s.e.)": f"{mle.params[p]:.4f} ({mle.stderr[p]:.4f})",
                "Cramér–Rao at the paper's": bound[p],
                "variance ratio, paper": row.efficiency,
                "variance ratio, ours": (msq.stderr[p] / mle.stderr[p]) ** 2,
            }
            for p, row in paper.iterrows()
        ]
        fitted = {"paper": (theirs, "")}
        fitted |= {f"our {label}": (fit.law, str(fit.status)) for label, fit in fits.items()}
        for label, (model, status) in fitted.items():
            ks = stats.kstest(z, model.cdf)
            checks.append(
                {
                    "index": name,
                    "estimate": label,
                    "status": status,
                    "s.d.": model.std(),
                    "1% quantile": model.ppf(0.01),
                    "log-likelihood": model.logpdf(z).sum(),
                    "KS [p]": f"{ks.statistic:.4f} [{ks.pvalue:.4f}]",
                    "printed KS [p]": "{:.4f} [{:.4f}]".format(
                        *printed_ks.loc[market, ["ks", "pvalue"]]
                    )
                    if label == "paper"
                    else "",
                }
            )
        below += [bound[p] > row.stderr for p, row in paper.iterrows()]
    table, laws = pd.DataFrame(rows), pd.DataFrame(checks)
    loglik = laws.pivot(index="index", columns="estimate", values="log-likelihood")
    gaps = {k: loglik["our MLE"] - loglik[k] for k in ("paper", "our MSQ")}
    page.heading(f"Table {number}: the {LAWS[law]}")
    page.table(table, ".3g")
    page.text(
        f"{sum(below)} of the {len(below)} printed standard errors lie below the Cramér–Rao bound "
        "at the printed estimates. The variance ratio is MSQ's over MLE's. Ours takes each at its "
        "own estimate, so it also reflects the distance between the two, and it means little "
        "where a fit is on the boundary. At alpha = 0 the CTS and the NTS are the same law, the "
        "variance gamma.",
        "With errors this large, distant parameters can give much the same law. So here is each "
        "law on our residuals. The KS p-values ignore the estimation, as the paper's do, and are "
        "too high.",
    )
    page.table(laws, {"s.d.": ".3f", "1% quantile": ".3f", "log-likelihood": ".1f"})
    page.text(
        "The printed estimates fall short of our maximum log-likelihood by "
        "{:.1f} to {:.1f}, and our MSQ by {:.1f} to {:.1f}. ".format(
            *(f(gap) for gap in gaps.values() for f in (min, max))
        )
        + "The printed ones were fitted to other residuals, which accounts for some of that; "
        "where the two KS statistics agree, the residuals are probably much the same. "
        "A law whose s.d. is far from 1 does not describe standardised residuals."
    )


def backtests(page, history, residuals):
    paper = published("fallahgoul_real_backtests")
    paper = paper.set_index(["period", "market", "law", "method"]).sort_index()
    rows, results = [], []
    for market, name in MARKETS.items():
        whole = backtest(history[market][SAMPLE], LAWS, METHODS, in_sample=True)
        rolling = backtest(history[market]["2000":"2008"], LAWS, METHODS)
        results += [whole, rolling]
        for period, span in PERIODS.items():
            local = backtest(residuals[market][span], LAWS, METHODS, filter=None, in_sample=True)
            results.append(local)
            for key, forecasts in whole.forecasts.items():
                days = forecasts[span]
                tests = christoffersen(days["violation"]) | berkowitz(days["score"])
                label = {"period": period, "index": name}
                label["model"] = f"{METHODS[key[1]]}-{LAWS[key[0]]}"
                ours = {
                    "source": "ours",
                    "days": len(days),
                    "N": int(days["violation"].sum()),
                    "N, refitted": int(local.table.loc[key, "violations"]),
                    "N, rolling": int(rolling.forecasts[key]["violation"][span].sum()),
                }
                rows.append(label | ours | {t: (r.statistic, r.pvalue) for t, r in tests.items()})
                if (period, market, *key) in paper.index:
                    row = paper.loc[(period, market, *key)]
                    theirs = {"source": "paper", "N": int(row["violations"])}
                    rows.append(label | theirs | {t: (row[t], row[f"{t}_p"]) for t in TESTS})
    counts = ["days", "N", "N, refitted", "N, rolling"]
    table = pd.DataFrame(rows).astype(dict.fromkeys(counts, "Int64"))
    page.heading("Table 8: backtests of the 1% VaR")
    page.text(
        "Each test shows its statistic [p-value], and N counts violations. The paper does not "
        "make clear which days its laws were fitted to. Our N and tests use the fits of tables 6 "
        'and 7, to the whole sample. For "N, refitted" the law is fitted to the residuals of the '
        'period alone, and "N, rolling" is out of sample (1,000 days, refitted every 125). '
        "The paper has no DAX in this table.",
        "Our periods are 2008, 2007–2008 and 2005–2008. The paper's lengths follow from its N and "
        f"CLRuc: {implied_days(paper)}, which suggests that holidays count.",
        fit_counts(results),
    )
    for period, part in table.groupby("period", sort=False):
        shown = part.drop(columns="period").rename(columns=HEADINGS)
        for heading in HEADINGS.values():
            shown[heading] = [f"{value:.3f} [{p:.3f}]" for value, p in shown[heading]]
        page.text(f"### {period}")
        page.table(shown)
    differences(page, table[table["index"] != "DAX"], paper)


def implied_days(paper):
    """For each period, the number of days that gives the most printed CLRuc values."""
    lengths, found = np.arange(100, 1500), []
    for period in PERIODS:
        counts, printed = paper.loc[period, ["violations", "clr_uc"]].to_numpy().T[:, :, None]
        best, null = (stats.binom.logpmf(counts, lengths, p) for p in (counts / lengths, 0.01))
        matches = (abs(2 * (best - null) - printed) < 1.5e-4).sum(axis=0)
        found.append(f"{lengths[matches.argmax()]:,} days ({matches.max()} of {len(counts)} rows)")
    return ", ".join(found)


def longest_run(flags):
    return int(flags.groupby((~flags).cumsum()).sum().max())


def differences(page, table, paper):
    ours, theirs = (table[table["source"] == source] for source in ("ours", "paper"))
    page.text("### Differences", "Mean violations over the three indices and four models:")
    means = ours.groupby("period", sort=False)[["N", "N, refitted", "N, rolling"]].mean()
    means.insert(0, "paper", theirs.groupby("period")["N"].mean())
    page.table(means.astype(float).reset_index(), ".1f")
    page.text(
        "A law fitted to the period itself adapts its tail to that period's losses, so the "
        "choice of the fitting sample moves N by more than the choice of MLE or MSQ. Neither "
        "reading gives the printed counts in all three periods. The paper's vendor, holidays and "
        "filter estimates may also differ from ours, and we cannot separate these causes.",
        f"Rejections at 5%, out of {len(theirs)}:",
    )
    page.table(
        pd.DataFrame(
            {"source": source} | {h: sum(p < 0.05 for _, p in part[t]) for t, h in HEADINGS.items()}
            for source, part in (("paper", theirs), ("ours", ours))
        )
    )
    agree = {
        df: int((abs(stats.chi2.sf(paper["blr_ind"], df) - paper["blr_ind_p"]) < 1e-3).sum())
        for df in (1, 3)
    }
    page.text(
        "The paper's equation (13) gives BLRind three degrees of freedom. Of its "
        f"{len(paper)} printed p-values, {agree[1]} follow from the statistic with one degree, and "
        f"{agree[3]} with three. Ours is therefore the test of ρ = 0 alone, with one."
    )


def out_of_sample(page, history):
    page.heading("Beyond the paper: out of sample, 1998 to 2018")
    page.text(
        "The whole file, with the filter and the laws refitted every 250 days to the last 1,000. "
        "`msq_soq` matches no quantile below 5%, so its 1% tail is an extrapolation. The last "
        "column is the range of the refitted laws' 1% quantiles, in units of volatility."
    )
    rows, results = [], []
    for market, name in MARKETS.items():
        result = backtest(history[market], LAWS, [*METHODS, "msq_soq"], refit=250)
        results.append(result)
        fitted = result.fits.dropna(subset="fitted").groupby(["law", "method"])["fitted"]
        for (law, method), row in result.table.iterrows():
            quantiles = [model.ppf(0.01) for model in fitted.get_group((law, method))]
            rows.append(
                {"index": name, "law": LAWS[law], "method": method, "expected": row["expected"]}
                | {"N": int(row["violations"]), "failed fits": int(row["failed"])}
                | {f"{heading} p": row[f"{test}_p"] for test, heading in HEADINGS.items()}
                | {"1% quantile": f"{min(quantiles):.2f} to {max(quantiles):.2f}"}
            )
    page.table(
        pd.DataFrame(rows), {"expected": ".1f"} | {f"{h} p": ".3f" for h in HEADINGS.values()}
    )
    page.text(fit_counts(results))
    page.text(
        *(f"- {MARKETS[m]}, {w}" for m, r in zip(MARKETS, results, strict=True) for w in r.warnings)
    )


def fit_counts(results):
    statuses = pd.concat(result.fits for result in results)["status"].value_counts()
    counts = ", ".join(f"{count} {status}" for status, count in statuses.items())
    return f"The fits of laws and filters ended as: {counts}."


def main():
    weekdays = read_returns(data_folder(__doc__, FILE))
    page = Page("fallahgoul_real", "Fallahgoul, Veredas and Fabozzi: tables 6 to 8")
    history = {market: weekdays[market][weekdays[market] != 0] for market in MARKETS}
    residuals = {m: fit_filter(x[SAMPLE], "ar2_garch").residuals for m, x in history.items()}
    describe_data(page, weekdays[SAMPLE], residuals)
    estimates(page, 6, "cgmy", residuals)
    estimates(page, 7, "nts", residuals)
    backtests(page, history, residuals)
    out_of_sample(page, history)
    page.write()


if __name__ == "__main__":
    main()
