"""The page on the tail of a GARCH model's innovation."""

import pandas as pd
import xarray as xr
from beside import fit_counts, ours
from common import Page

import mcstudy
from mcstudy.report.text import listed

TITLES = {"garch_risk": "Which family and method recover the tail behind a GARCH filter?"}
_ESTIMANDS = {"quantile_0.01": "1% quantile", "expected_shortfall_0.01": "1% shortfall"}


def write(page: Page, ds: xr.Dataset) -> None:
    page.text(*(_finding(ds, name) for name in _ESTIMANDS))
    page.text(
        "Returns are GARCH(1,1) with omega = 0.05, arch = 0.1 and garch = 0.85. The innovation is "
        "NTS(0.7, −0.25, 0.3, 0.4, 0), standardised, so the NTS fits have the true family; another "
        "truth may rank them otherwise. Each estimator fits the filter by the normal likelihood, "
        "and then its residuals: by `mle` unless its name says otherwise. `bic` chooses a family, "
        "and `empirical` takes the residuals' own figures. A positive bias understates the loss. "
        "The 95% intervals do not allow for the filter's step. Monte Carlo errors, from "
        f"{ds.sizes['replication']} paths, are in brackets."
    )
    base = ds.isel(scenario=0)
    for name, title in _ESTIMANDS.items():
        own = base.sel(parameter=name)
        page.heading(f"The {title}, whose true value is {own['truth'].item():.3g}")
        page.table(_measures(own, "estimator"))
    page.heading("The filter, which is the same for all")
    page.table(_measures(base.sel(estimator="nig", parameter=["omega", "arch", "garch"])))
    page.heading("How often BIC chooses each family, in %")
    shares = base["extra_mean"].sel(estimator="bic").to_pandas()
    page.table((100 * shares).reset_index(), ".1f")
    page.heading("How the fits ended")
    page.table(fit_counts(ds, ["estimator"]))


def _finding(ds: xr.Dataset, name: str) -> str:
    said = []
    for n in ds["n"].values:
        case = ds.sel(n=[n], parameter=[name])
        ranks, rmse = mcstudy.rank(case, by="rmse"), case["rmse"].squeeze().to_series()
        best, tied = ranks.index[0], list(ranks.index[ranks["standing"] == "tied"])
        level = f", tied with {listed(tied, most=len(tied))}" if tied else ""
        said.append(
            f"From {n:,} days, {best} has the least RMSE, {rmse[best]:.2g}{level}; the residuals' "
            f"own figure has {rmse['empirical']:.2g}."
        )
    last = ds.sel(parameter=name).isel(scenario=0, n=-1)
    bias = (last["bias"] / abs(last["truth"])).where(last["bias"] > 3 * last["bias_mcse"])
    if flattering := [f"{k} ({x:.0%})" for k, x in bias.to_series().items() if x > 0.02]:
        said.append(f"Even then, the loss is understated by {listed(flattering, most=10)}.")
    return " ".join([f"**The {_ESTIMANDS[name]}.**", *said])


def _measures(ds: xr.Dataset, dim: str = "parameter") -> pd.DataFrame:
    rows = []
    for label in ds[dim].values:
        for n in ds["n"].values:
            cell = ds.sel({"n": n, dim: label})
            row = {dim: label, "days": f"{n:,}", "bias": ours(cell, "bias")}
            row |= {"RMSE": ours(cell, "rmse"), "coverage, %": ours(cell, "coverage", 100)}
            rows.append(row)
    return pd.DataFrame(rows)
