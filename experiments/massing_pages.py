"""The pages of Massing's tables 1 to 4."""

import pandas as pd
import xarray as xr
from beside import LEGEND, against, fit_counts, ours, printed, tally
from common import Page

from mcstudy.report import plots

TITLES = {
    "massing_tss": "Massing's tables 1 and 4: TSS(0.5, 1, 1)",
    "massing_cts": "Massing's table 2: CTS(1.5, 1, 1, 1, 1, 0)",
    "massing_nts": "Massing's table 3: NTS(0.5, 0, 1, 1, 0)",
}
_LABELS = {"bias": "bias", "rmse": "RMSE", "mad": "MAD", "coverage": "coverage, %"}
_Z90 = 1.6448536269514722


def _accuracy(ds: xr.Dataset, paper: pd.Series, n: int, measures: list[str]) -> pd.DataFrame:
    rows = []
    for parameter in ds["parameter"].values:
        for estimator in ds["estimator"].values:
            cell = ds.sel(n=n, parameter=parameter, estimator=estimator)
            row = {
                "parameter": parameter,
                "bound": cell["cramer_rao"].item(),
                "estimator": estimator,
            }
            for measure in measures:
                theirs = paper.get(
                    (str(n), estimator.removesuffix("_published"), parameter, measure), ""
                )
                row[_LABELS[measure]] = ours(cell, measure)
                row[f"paper's {_LABELS[measure]}"] = against(cell, measure, theirs)
            rows.append(row)
    return pd.DataFrame(rows)


def _coverage(page: Page, ds: xr.Dataset, paper: pd.Series) -> None:
    """Beside our own intervals, those of the paper's recipe."""
    rows = []
    for n in ds["n"].values.tolist():
        for estimator in ds["estimator"].values:
            for parameter in ds["parameter"].values:
                cell = ds.sel(n=n, estimator=estimator, parameter=parameter)
                key = (str(n), estimator.removesuffix("_published"), parameter, "coverage")
                row = {"n": n, "estimator": estimator, "parameter": parameter}
                row["95% interval"] = ours(cell, "coverage", 100)
                row["paper"] = against(cell, "coverage", paper[key], 100)
                # The MLE's standard error on the same sample stands for the Fisher information.
                error = ds["stderr"].sel(n=n, estimator="mle", parameter=parameter)
                share = (abs(cell["estimate"] - cell["truth"]) <= _Z90 * error).mean().item()
                rows.append(row | {"±1.645 MLE errors": 100 * share})
    page.heading("Coverage, in percent (table 4)")
    page.text(
        "Our intervals use each method's own covariance. The paper builds all of them from the "
        "Fisher information, which is too narrow for every method but the MLE. The last column "
        "does that on our fits, with the factor 1.645 of a 90% interval in place of 1.96."
    )
    page.table(pd.DataFrame(rows), {"±1.645 MLE errors": ".1f"})


def write(page: Page, ds: xr.Dataset) -> None:
    whole, ds = ds, ds.squeeze("scenario", drop=True)
    keys = ["n", "estimator", "parameter", "measure"]
    paper = printed("massing_studies", page.name).set_index(keys)["value"]
    measures = ["bias", "rmse", "mad"] if page.name == "massing_cts" else ["bias", "rmse"]
    page.text(
        f"{ds.sizes['replication']:,} replications, each fit started from its sample alone. "
        f"{LEGEND} "
        "`bound` is the Cramér–Rao bound as a standard deviation. The paper's CGMM and GMM stand "
        "beside both our default and the `_published` settings."
    )
    if page.name == "massing_tss":
        page.text(
            "Our default `cgmm` and `gmm` reach higher frequencies than the paper's, and gain from "
            "it. The paper does not state its GMM grid, so `gmm_published` uses that of the "
            "author's examples. Our `gmc` takes its weights from the fitted law, not the sample. "
            "At n = 100 the paper's MLE is more precise than ours. That would fit a search that "
            "starts near the truth and stops early, which we have tested for CTS and NTS only."
        )
    else:
        page.text(
            "A 95% interval at the bound on α is wider than its range, so the data say next to "
            "nothing about it. [One change at a time](massing_protocol.md) shows where the "
            "differences come from. Some fits end at the normal limit, where δ and λ are infinite "
            "and we stop at large values: their bias and RMSE reflect that stop and little else."
        )
    for n in ds["n"].values.tolist()[::-1]:
        table = _accuracy(ds, paper, n, measures)
        page.heading(f"n = {n:,}")
        counts = [
            f"""{tally(table, f"paper's {_LABELS[m]}")} for the {_LABELS[m]}""" for m in measures
        ]
        page.text(f"Published figures that agree: {', '.join(counts)}.")
        page.table(table, {"bound": ".3g"})
    if page.name == "massing_tss":
        _coverage(page, ds, paper)
    page.heading("Fits")
    counts = fit_counts(ds, ["n", "estimator"])
    counts["paper, s"] = [
        paper.get((str(n), estimator.removesuffix("_published"), "", "runtime"), "–")
        for n, estimator in zip(counts.n, counts.estimator, strict=True)
    ]
    page.table(counts)
    page.figure(plots.box_plot(whole, n=1000), "estimates", "The estimates at n = 1,000")
