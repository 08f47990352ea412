"""Bhootna and Kumar's autoregression for Arunachal Pradesh's power consumption, beside ours."""

import warnings

import numpy as np
import pandas as pd
from common import Page, data_folder, published
from scipy import stats

from mcstudy.estimators import TiesWarning
from mcstudy.laws import from_convention, to_convention
from mcstudy.market.autoregressive import AutoregressionFit, fit_autoregression
from mcstudy.market.preparing import prepare
from mcstudy.market.reading import read_series
from mcstudy.processes import TemperedAR1
from mcstudy.report.market_plots import correlation_plot

FILE = "india_power_dataset_tk.csv"
DRAWS = 500
PAPER = published("bhootna_power").set_index("quantity")["value"]


def their_process(prefix: str = "") -> TemperedAR1:
    params = {"rho": PAPER["rho"], **{k: PAPER[prefix + k] for k in ("lambda", "beta")}}
    return from_convention(TemperedAR1, "bhootna", params)


def estimates(page: Page, tied: AutoregressionFit, free: AutoregressionFit) -> None:
    page.heading("Estimates, in the paper's convention")
    ours = to_convention(tied.fit.law, "bhootna", tied.fit.cov)
    rows = [(k, ours.params[k], ours.stderr[k], PAPER[k]) for k in ("rho", "beta", "lambda")]
    columns = ["parameter", "cls_moments_published", "standard error", "paper"]
    page.table(pd.DataFrame(rows, columns=columns), ".3f")
    laws = {"our fit": tied.fit.law.innovation, "the paper's fit": their_process().innovation}
    e = tied.residuals
    rows = [("residuals", e.mean(), e.var(ddof=0), stats.skew(e))]
    rows += [(k, v.mean(), v.var(), v.cumulant(3) / v.var() ** 1.5) for k, v in laws.items()]
    page.table(pd.DataFrame(rows, columns=["innovations", "mean", "variance", "skewness"]))
    page.text(
        f"Our fit has the status `{tied.fit.status}`: it solves the two moment equations, which "
        "the paper minimises numerically in another form, its (3.50). The residuals are skewed to "
        "the left, and a tempered stable subordinator always to the right. So with a free scale, "
        f"which brings in the third cumulant, `cls_moments` ends with `{free.fit.status}`."
    )


def two_sample(page: Page, result: AutoregressionFit) -> None:
    page.heading("Two-sample checks")
    x, rng, rows = result.values.to_numpy(), np.random.default_rng(1), []
    processes = {"ours": result.fit.law, "those the paper simulates": their_process("simulated_")}
    for name, process in processes.items():
        residuals = x[1:] - process.rho * x[:-1]
        for size in (residuals.size, 100, 30):
            draws = process.innovation.rvs((DRAWS, size), rng=rng)
            row = [name, size]
            for test in (stats.ks_2samp, stats.mannwhitneyu):
                pvalues = np.array([test(residuals, draw).pvalue for draw in draws])
                row += [np.median(pvalues), f"{np.mean(pvalues < 0.05):.1%}"]
            rows.append(row)
    columns = ["KS: median p", "rejects", "Mann–Whitney: median p", "rejects"]
    page.table(pd.DataFrame(rows, columns=["parameters", "innovations drawn", *columns]), ".2g")
    page.text(
        f"The paper reports p = {PAPER['ks_p']} (KS) and {PAPER['mann_whitney_p']} (Mann–Whitney) "
        "from one simulated sample, whose size it does not give. Such p-values are random, so each "
        f"row sums up {DRAWS} samples, with the share that rejects at 5%. Drawing as many "
        "innovations as there are residuals rejects the model; p-values like the paper's come "
        "with much smaller samples."
    )


def main() -> None:
    folder = data_folder(__doc__, FILE)
    page = Page("bhootna_power", "Bhootna and Kumar (2021): power consumption")
    reading = read_series(
        folder / FILE, column="Arunachal Pradesh", kind="values", date_order="dmy"
    )
    x = prepare(reading.series, "values", start="2019-04-14", end="2020-04-29").values
    with warnings.catch_warnings(action="ignore", category=TiesWarning):  # the page reports them
        tied = fit_autoregression(x, TemperedAR1, "cls_moments_published")
        free = fit_autoregression(x, TemperedAR1, "cls_moments")

    page.heading("The series")
    steps, adf = x.index.to_series().diff().dt.days.dropna(), tied.tests.loc["adf"]
    outside = tied.correlations.query("abs(pacf) > band").index
    page.text(
        f"Arunachal Pradesh, from 2019-04-14 to 2020-04-29: {len(x)} values, of which only "
        f"{x.nunique()} differ, as no continuous law would give. The file's dates are irregular "
        f"({(steps != 1).sum()} steps are not of one day), so the paper's rows may not be ours.",
        f"ADF gives {adf.statistic:.2f}, with p = {adf.pvalue:.1g}; the paper has p < 0.05. The "
        f"PACF is {tied.correlations.pacf[1]:.2f} at lag 1. It leaves the 95% band at lags "
        f"{', '.join(map(str, outside))}, and in the paper at lag 1.",
    )
    page.figure(correlation_plot(tied), "correlations", "ACF and PACF")
    estimates(page, tied, free)
    two_sample(page, tied)
    page.write()


if __name__ == "__main__":
    main()
