"""Nzokem and Maposa's tables for Bitcoin, Ether, the S&P 500 and SPY, beside ours."""

from pathlib import Path

import numpy as np
import pandas as pd
from common import Page, data_folder, published
from scipy import integrate, stats

from mcstudy.laws import FAMILIES, from_convention, to_convention
from mcstudy.market.comparing import compare, goodness_of_fit
from mcstudy.market.preparing import prepare
from mcstudy.market.reading import read_series
from mcstudy.report.market_plots import density_plot

# The files (the first wins where they overlap), the dates, and the paper's extreme returns.
ASSETS = {
    "Bitcoin": (["btc_cmc_2013_2021.csv", "btc_yahoo.csv"], None, "2024-07-04", (-26.63, 28.06)),
    "Ether": (["eth_cmc_2015_2020.csv", "eth_yahoo.csv"], None, "2024-07-04", (-29.18, 29.02)),
    "S&P 500": (["sp500_yahoo.csv"], "2010-01-04", "2024-07-22", (-7.91, 6.80)),
    "SPY": (["spy_adjusted.csv"], "2010-01-04", "2024-07-22", (-6.74, 6.51)),
}
REFITS = 99
SAMPLES = published("nzokem_samples").set_index("asset")
ESTIMATES, FITS = published("nzokem_estimates"), published("nzokem_fits")


def returns(folder: Path, asset: str) -> pd.Series:
    files, start, end, trim = ASSETS[asset]
    prices = pd.concat(read_series(folder / name, column="Close").series for name in files)
    prices.index = prices.index.normalize()
    prices = prices[~prices.index.duplicated()].sort_index()
    return prepare(prices, start=start, end=end, trim=trim).values


def convention(law: str) -> str:
    return "massing" if law == "normal" else "nzokem"


def their_law(asset: str, law: str):
    rows = ESTIMATES[(ESTIMATES.asset == asset) & (ESTIMATES.law == law)]
    params = dict(zip(rows.parameter, rows.estimate, strict=True))
    return from_convention(FAMILIES[law], convention(law), params)


def convolved_loglik(law, x: np.ndarray) -> float:
    """A bilateral gamma's log-likelihood from SciPy's gamma densities, with no inversion."""
    up = stats.gamma(law.delta_plus, scale=1 / law.lam_plus)
    down = stats.gamma(law.delta_minus, scale=1 / law.lam_minus)
    z = x - (law.mu - up.mean() + down.mean())

    def integrand(log_t: float) -> np.ndarray:
        t = np.exp(log_t)
        return t * up.pdf(np.maximum(z, 0) + t) * down.pdf(np.maximum(-z, 0) + t)

    return float(np.log(integrate.quad_vec(integrand, -60, 5, epsrel=1e-10)[0]).sum())


def samples(page: Page, results: dict) -> None:
    page.heading("Samples")
    rows = [
        (asset, len(r.values), SAMPLES.n[asset], r.values.mean(), SAMPLES["mean"][asset])
        for asset, r in results.items()
    ]
    page.table(pd.DataFrame(rows, columns=["asset", "n", "paper", "mean", "paper"]), ".6f")
    page.text(
        "Daily log returns in percent, over the paper's dates and within the extremes that its "
        "tables 3 and 7 print. The coins' prices are CoinMarketCap's, continued with Yahoo's. Our "
        "Bitcoin file starts a day late, so its sample lacks one return, and its log-likelihoods "
        "lack one term. Our early Ether prices are rounded to cents."
    )


def likelihoods(page: Page, results: dict) -> None:
    page.heading("Likelihoods and their ratios (tables 1, 2, 4, 5 and 6)")
    rows, ratios, checks = [], [], []
    for paper in FITS.itertuples():
        result = results[paper.asset]
        fit, x = result.fits[paper.law], result.values.to_numpy()
        theirs = their_law(paper.asset, paper.law)
        row = (paper.asset, paper.law, fit.status.value, fit.loglik, paper.loglik)
        rows.append((*row, theirs.logpdf(x).sum(), fit.aic, paper.aic, fit.bic, paper.bic))
        if paper.law not in ("gts", "normal"):
            tests = result.likelihood_ratios.set_index(["restricted", "general"])
            test = tests.loc[paper.law, "gts"]
            plain = stats.chi2.sf(test.statistic, test.df)
            row = (paper.asset, paper.law, test.statistic, paper.lr, int(test.df))
            ratios.append((*row, test.pvalue, plain, paper.lr_p))
        if paper.law == "bilateral_gamma":
            ours, at_theirs = convolved_loglik(fit.law, x), convolved_loglik(theirs, x)
            checks.append(f"{paper.asset}: {ours:.2f} at our estimates, {at_theirs:.2f} at theirs")
    columns = ["asset", "law", "status", "log-likelihood", "paper", "ours at its estimates"]
    page.table(pd.DataFrame(rows, columns=[*columns, "AIC", "paper", "BIC", "paper"]), ".2f")
    columns = ["asset", "within GTS", "statistic", "paper", "df", "p", "p by plain χ²", "paper"]
    page.table(pd.DataFrame(ratios, columns=columns), ".4f")
    page.text(
        "Our searches start from the data alone. For the bilateral gamma they end higher than the "
        "paper's, which lowers the ratio statistics. Convolving two of SciPy's gamma densities "
        f"gives the same log-likelihoods without any inversion ({'; '.join(checks)}). That law "
        "puts both indices on the edge of their range, so our p-value is from a mixture of χ² "
        "laws, and the paper's from a plain one. The printed log-likelihoods of that law differ "
        "from both computations at the same estimates, which suggests an error of inversion.",
        "The printed AIC of the S&P 500's GTS is 4 below what its log-likelihood and seven "
        "parameters give. SPY's normal log-likelihood is printed as −54275, where its AIC implies "
        "−5275.",
    )


def estimates(page: Page, results: dict) -> None:
    page.heading("Estimates, in the paper's convention (tables 1, 2, 4, 5 and C1 to F1)")
    rows = []
    for paper in ESTIMATES.itertuples():
        fit, name = results[paper.asset].fits[paper.law], paper.parameter
        ours = to_convention(fit.law, convention(paper.law), fit.cov)
        row = (paper.asset, paper.law, name, ours.params[name], paper.estimate)
        rows.append((*row, ours.stderr[name], paper.stderr))
    columns = ["asset", "law", "parameter", "estimate", "paper", "standard error", "paper"]
    page.table(pd.DataFrame(rows, columns=columns), ".4f")
    variances = [f"{results[asset].values.var():.6f}" for asset in ("S&P 500", "SPY")]
    page.text(
        "The GTS likelihood has a flat ridge, along which estimates and their errors move while "
        "the log-likelihood hardly does. The paper's normal sigma for the S&P 500 and SPY is the "
        f"variance: ours are {' and '.join(variances)}. Its error of sigma is "
        "sigma²·√(2/n), the error of a variance. Wherever this page evaluates the paper's normal "
        "law, it takes sigma as printed."
    )


def moments(page: Page, results: dict) -> None:
    page.heading("Moments of the sample and of the GTS (tables 3 and 7)")
    tables = {asset: result.fits["gts"].moments(7) for asset, result in results.items()}
    rows = []
    for paper in published("nzokem_moments").itertuples():
        ours = tables[paper.asset].loc[paper.moment] + 3 * (paper.moment == "kurtosis")
        row = (paper.asset, paper.moment, ours["sample"], paper.empirical)
        rows.append((*row, ours["fitted"], paper.theoretical))
    columns = ["asset", "moment", "sample", "paper", "fitted", "paper"]
    page.table(pd.DataFrame(rows, columns=columns), ".5g")
    page.text(
        "In the S&P 500's rows for moments 2 to 7, the paper's two columns have changed places: "
        "its theoretical figures are our sample's. Its empirical standard deviations of the "
        "S&P 500 and SPY are the variances."
    )


def goodness(page: Page, results: dict) -> None:
    page.heading("Goodness of fit (tables 8, 9 and 10)")
    rows = []
    for paper in FITS.itertuples():
        result, sample = results[paper.asset], SAMPLES.loc[paper.asset]
        law = result.fits[paper.law].law
        limits = np.linspace(sample.first_limit, sample.last_limit, int(sample.classes) - 1)
        ours, theirs = (
            goodness_of_fit(result.values, each, estimated=len(law.params), limits=limits)
            for each in (law, their_law(paper.asset, paper.law))
        )
        for test in ours.index:
            row = (test, paper.asset, paper.law, ours.statistic[test], getattr(paper, test))
            ends = (theirs.statistic[test], ours.pvalue[test], getattr(paper, f"{test}_p"))
            rows.append((*row, *ends))
    columns = ["test", "asset", "law", "statistic", "paper", "ours at its estimates", "p", "paper"]
    table = pd.DataFrame(rows, columns=columns)
    page.table(pd.concat(table[table.test == test] for test in ours.index))
    page.text(
        "The p-values are asymptotic, as the paper's are. Our KS statistic is the exact supremum, "
        "and is lower than the paper's for the tempered laws even at its estimates. Its (52) "
        "compares the two distribution functions at neighbouring points of a grid, which would "
        "add up to one cell's probability; the grid is not given, so we have not confirmed this.",
        "Pearson's classes are those of table B1, equally spaced between its end limits. Under "
        "the normal law the outer ones expect almost no value, which makes the statistic huge; "
        "the paper gives its classes for the GTS alone. Other classes may also be why SPY's "
        "bilateral gamma has another χ² at the paper's estimates.",
    )

    page.heading("The GTS, with p-values that allow for the estimation")
    rows = []
    for asset, result in results.items():
        row = compare(result.values, "gts", bootstrap=REFITS).table.loc["gts"]
        pvalues = [row[f"{test}_p{end}"] for test in ours.index for end in ("", "_bootstrap")]
        rows.append((asset, *pvalues, row.refits, row.failed_refits))
    columns = [name for test in ("KS", "AD", "χ²") for name in (f"{test} p", "bootstrap")]
    page.table(pd.DataFrame(rows, columns=["asset", *columns, "refits", "failed"]), ".2f")
    page.text(
        f"With {REFITS} refits a p-value has a Monte Carlo error of up to 0.05. Here Pearson's 21 "
        "classes are equally likely, so they look more closely at the centre than table B1's. "
        "Like the paper, these tests treat the returns as independent, and ignore the trimming."
    )


def ranking(page: Page, results: dict) -> None:
    page.heading("All ten laws: AIC above the best")
    gaps = {asset: r.table.aic - r.best.aic for asset, r in results.items()}
    page.table(pd.DataFrame(gaps).reset_index(), ".1f")
    for asset, result in results.items():
        remarks = result.table[result.table.message != ""]
        page.text(*(f"{asset}, {r.Index} ({r.status}): {r.message}." for r in remarks.itertuples()))
    page.figure(density_plot(results["S&P 500"], "S&P 500"), "density", "The S&P 500's densities")


def main() -> None:
    folder = data_folder(__doc__, *(name for files, *_ in ASSETS.values() for name in files))
    page = Page("nzokem_real", "Nzokem and Maposa (2024): the GTS on four assets")
    page.text("Each column headed “paper” gives the published figure for the column before it.")
    results = {asset: compare(returns(folder, asset)) for asset in ASSETS}
    for section in (samples, likelihoods, estimates, moments, goodness, ranking):
        section(page, results)
    page.write()


if __name__ == "__main__":
    main()
