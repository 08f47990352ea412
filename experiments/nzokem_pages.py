"""The page on how well the seven parameters of Nzokem and Maposa's laws can be recovered."""

import json

import pandas as pd
import xarray as xr
from beside import fit_counts, ours
from common import Page, published

from mcstudy.report import plots

TITLES = {"nzokem_gts": "Recovering the seven parameters of Nzokem and Maposa's GTS laws"}
_ASSETS = {"bitcoin": "Bitcoin", "ether": "Ether", "sp500": "S&P 500", "spy": "SPY"}


def write(page: Page, ds: xr.Dataset) -> None:
    paper = published("nzokem_estimates").query("law == 'gts'").set_index(["asset", "parameter"])
    sizes = json.loads(ds.attrs["config"])["sizes"]
    page.text(
        f"{ds.sizes['replication']} samples from each of the paper's fitted laws, at its sample "
        "size and in its convention, where mu is the drift. It has no such study. Our figures "
        "carry their Monte Carlo errors in brackets. `bound` is the Cramér–Rao bound as a standard "
        "deviation. A published standard error is marked ✓ if it lies within the central 99% of "
        "the standard errors that our MLE reports for samples of that law, and ✗ if not."
    )
    page.table(fit_counts(ds, ["scenario", "estimator"]))
    for scenario, asset in _ASSETS.items():
        rows = []
        for parameter in ds["parameter"].values:
            both = ds.sel(scenario=scenario, n=sizes[scenario][0], parameter=parameter)
            cell, theirs = both.sel(estimator="mle"), paper["stderr"].get((asset, parameter))
            low, high = cell["stderr"].quantile([0.005, 0.995]).values
            rows.append(
                {
                    "parameter": parameter,
                    "truth": cell["truth"].item(),
                    "bound": cell["cramer_rao"].item(),
                    "paper's error": theirs
                    and f"{theirs:g} {'✓' if low <= theirs <= high else '✗'}",
                    "MLE: median": ours(cell, "median"),
                    "RMSE": ours(cell, "rmse"),
                    "MAD": ours(cell, "mad"),
                    "coverage, %": ours(cell, "coverage", 100),
                    "CGMM: MAD": ours(both.sel(estimator="cgmm"), "mad"),
                }
            )
        page.heading(f"{asset}, n = {sizes[scenario][0]:,}")
        page.table(pd.DataFrame(rows), {"bound": ".3g"})
    figure = plots.box_plot(ds, scenario="sp500", n=sizes["sp500"][0])
    page.figure(figure, "estimates", "The estimates for the S&P 500's law")
