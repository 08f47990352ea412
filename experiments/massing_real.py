"""Massing's tables 5 and 6 beside ours, with Spanish spot prices in place of the EEX."""

import math
from pathlib import Path

import pandas as pd
from common import Page, data_folder, published
from scipy.special import gamma

from mcstudy.laws import CTS, NTS, Stable
from mcstudy.market.comparing import compare, goodness_of_fit
from mcstudy.market.preparing import Prepared, prepare
from mcstudy.market.reading import read_series
from mcstudy.report.market_plots import qq_plot

FILES = {
    "S&P 500": "sp500_yahoo.csv",
    "DAX": "dax_yfinance.csv",
    "Spain": "spain_energy_market.csv",
}
LAWS = ("stable", "cts", "nts")
METHODS = ("cgmm_published", "cgmm", "mle")
REFITS = 99
TABLE5 = published("massing_table5").set_index(["series", "law"])
TABLE6 = published("massing_table6").set_index(["series", "law"])


def residuals(folder: Path, name: str) -> Prepared:
    if name != "Spain":
        prices = read_series(folder / FILES[name], column="Close").series
        return prepare(prices, start="2012-06-01", end="2022-05-31", filter="garch")
    spot = {"name": "Precio mercado SPOT Diario ESP"}
    reading = read_series(
        folder / FILES[name], column="value", kind="prices", date_order="dmy", where=spot
    )
    return prepare(reading.series, deseasonalize=True, nonpositive="drop", filter="garch")


def in_paper(name: str) -> str:
    return "EEX" if name == "Spain" else name


def their_law(series: str, law: str, mu_is_mean: bool = False):
    row = TABLE5.loc[series, law]
    if law == "cts":
        return CTS(**row[list(CTS.domains)])
    if law == "nts":
        return NTS(
            alpha=row.alpha, beta=row.beta, delta=row.delta_plus, lam=row.lam_plus, mu=row.mu
        )
    # From the Lévy measure to Nolan's S0.
    alpha, total = row.alpha, row.delta_plus + row.delta_minus
    beta = (row.delta_plus - row.delta_minus) / total
    sigma = (-total * gamma(-alpha) * math.cos(math.pi * alpha / 2)) ** (1 / alpha)
    mu = row.mu + mu_is_mean * beta * sigma * math.tan(math.pi * alpha / 2)
    return Stable(alpha=alpha, beta=beta, sigma=sigma, mu=mu)


def stable_columns(law: Stable) -> dict[str, float]:
    """The reverse: the Lévy measure's intensities, as table 5 has them."""
    total = -(law.sigma**law.alpha) / (gamma(-law.alpha) * math.cos(math.pi * law.alpha / 2))
    sides = {"delta_plus": total * (1 + law.beta) / 2, "delta_minus": total * (1 - law.beta) / 2}
    return {"alpha": law.alpha, **sides, "mu": law.mu}


def estimates(page: Page, results: dict) -> None:
    page.heading("Table 5: estimates")
    rows = []
    for name in FILES:
        for law in LAWS:
            paper = TABLE5.loc[in_paper(name), law].drop("n").to_dict()
            rows.append({"series": in_paper(name), "law": law, "by": "paper", **paper})
            for method in METHODS:
                fit = results[name][method].fits[law]
                params = stable_columns(fit.law) if law == "stable" else fit.params
                params = {k + "_plus" * (k in ("delta", "lam")): v for k, v in params.items()}
                labels = {"series": name, "law": law, "by": method, "status": fit.status.value}
                rows.append(labels | params)
    page.table(pd.DataFrame(rows), ".3f")
    page.text(
        "The NTS has its delta and lam under delta_plus and lam_plus. The stable law is written by "
        "its Lévy measure and its S0 location. `cgmm_published` has the settings of the author's R "
        "package, but our start and optimiser. The CTS and NTS parameters lie on flat ridges, so "
        "estimates far apart give nearly the same law: compare the AIC below."
    )


def goodness(page: Page, results: dict) -> None:
    page.heading("Table 6: goodness of fit")
    rows, gaps = [], []
    for name in FILES:
        x = results[name]["mle"].values
        for law in LAWS:
            paper, theirs = TABLE6.loc[in_paper(name), law], their_law(in_paper(name), law)
            k, n = len(theirs.params), TABLE5.n[in_paper(name), law]
            gaps.append(abs(paper.aic - 2 * k + k * n - paper.bic))
            rows.append((in_paper(name), law, "paper", *paper[["ks", "ad", "aic", "bic"]]))
            if name != "Spain":
                ks, ad, _ = goodness_of_fit(x, theirs).statistic
                deviance = -2 * theirs.logpdf(x).sum()
                criteria = deviance + 2 * k, deviance + k * math.log(len(x))
                rows.append((name, law, "its estimates, our residuals", ks, ad, *criteria))
            for method in METHODS:
                ours = results[name][method].table.loc[law, ["ks", "ad", "aic", "bic"]]
                rows.append((name, law, method, *ours))
    table = pd.DataFrame(rows, columns=["series", "law", "by", "KS", "AD", "AIC", "BIC"])
    page.table(table, {"KS": ".3f", "AD": ".3f", "AIC": ".0f", "BIC": ".0f"})
    winners = [f"{name}: {r['mle'].table.bic.idxmin()}" for name, r in results.items()]
    page.text(
        f"The paper's BIC is −2 log L + k·n (the largest gap in nine rows is {max(gaps):.0f}), so "
        "it always prefers the stable law. With k·log n, the least BIC by mle is "
        f"{'; '.join(winners)}.",
        "The paper's estimates fit our residuals less well than its own, chiefly because ours "
        "have another mean: our filter subtracts a constant. The next table does without it.",
    )


def zero_mean(page: Page, prepared: dict) -> None:
    from arch import arch_model

    page.heading("Table 6 after a GARCH filter with no constant")
    rows = []
    for name in ("S&P 500", "DAX"):
        garch = arch_model(prepared[name].returns.to_numpy(), mean="Zero").fit(disp="off")
        x = garch.std_resid[1:]  # as many as the paper has for the S&P 500
        ours = compare(x, LAWS, "cgmm_published").table
        for law in LAWS:
            rows.append((name, law, "paper", *TABLE6.loc[(name, law), ["ks", "ad", "aic"]]))
            readings = {"its estimates, these residuals": their_law(name, law)}
            if law == "stable":
                readings["the same, with mu as the mean"] = their_law(name, law, mu_is_mean=True)
            for label, theirs in readings.items():
                ks, ad, _ = goodness_of_fit(x, theirs).statistic
                aic = 2 * len(theirs.params) - 2 * theirs.logpdf(x).sum()
                rows.append((name, law, label, ks, ad, aic))
            rows.append((name, law, "cgmm_published", *ours.loc[law, ["ks", "ad", "aic"]]))
    table = pd.DataFrame(rows, columns=["series", "law", "by", "KS", "AD", "AIC"])
    page.table(table, {"KS": ".3f", "AD": ".3f", "AIC": ".0f"})
    page.text(
        "On these residuals the paper's estimates come close to its KS and AIC. For the stable "
        "law, its KS agrees with mu as the S0 location, and its AIC with mu as the mean. Its AD "
        "for the NTS, and for the DAX's CTS, is higher than we get at its estimates, for a reason "
        "that we have not found. Our searches reach a lower AIC than the paper's CTS estimates, "
        "and the ranking of CTS and NTS turns on that."
    )


def bootstrap(page: Page, prepared: dict) -> None:
    page.heading("Bootstrap p-values of the fits by mle")
    tables = {n: compare(p.values, LAWS, bootstrap=REFITS).table for n, p in prepared.items()}
    columns = {"ks_p_bootstrap": "KS", "ad_p_bootstrap": "AD", "chi2_p_bootstrap": "χ²"}
    columns |= {"refits": "refits", "failed_refits": "failed"}
    table = pd.concat(tables, names=["series"])[list(columns)].rename(columns=columns)
    page.table(table.reset_index(), ".2f")
    page.text(
        f"The paper gives no p-values. With {REFITS} refits each has a Monte Carlo error of up to "
        "0.05. The law is fitted again in each, and the GARCH filter is not."
    )


def main() -> None:
    folder = data_folder(__doc__, *FILES.values())
    page = Page("massing_real", "Massing (2023): stable, CTS and NTS laws on GARCH residuals")
    prepared = {name: residuals(folder, name) for name in FILES}
    page.heading("Samples")
    rows = [
        (name, len(p.values), TABLE5.n[in_paper(name), "cts"], p.values.mean(), p.values.std())
        for name, p in prepared.items()
    ]
    page.table(pd.DataFrame(rows, columns=["series", "n", "paper's n", "mean", "s.d."]), ".3f")
    page.text(
        "GARCH(1,1) residuals of daily log returns. The indices run from 2012-06-01 to 2022-05-31; "
        "our prices are Yahoo's, and the paper's Refinitiv's. Spanish spot prices for 2014 to "
        "2018, less their weekly profile, stand in for the EEX's of 2018 to 2022. They are "
        "another market in other years, so those rows repeat the procedure and not the figures.",
        *(f"{name}: {warning}" for name, p in prepared.items() for warning in p.warnings),
    )
    results = {
        name: {method: compare(p.values, LAWS, method) for method in METHODS}
        for name, p in prepared.items()
    }
    estimates(page, results)
    goodness(page, results)
    zero_mean(page, prepared)
    bootstrap(page, prepared)
    page.heading("QQ plots of the fits by cgmm_published")
    for name, label in zip(FILES, ("sp500", "dax", "spain"), strict=True):
        page.figure(qq_plot(results[name]["cgmm_published"], name), label, name)
    page.write()


if __name__ == "__main__":
    main()
