"""The pages of Bhootna and Kumar's tables 1 to 3."""

import json
import math

import numpy as np
import pandas as pd
import xarray as xr
from beside import fit_counts, ours, printed
from common import Page

from mcstudy.laws import TSS, from_convention, to_convention
from mcstudy.processes import TAR1, TemperedAR1
from mcstudy.report import plots

TITLES = {
    "bhootna_tar1": "Bhootna's table 1: the autoregression with TSS marginals",
    "bhootna_ar1": "Bhootna's table 3: the autoregression with TSS innovations",
    "bhootna_tail": "Bhootna's table 2: the tail index without tempering",
}
_LEGEND = (
    "Our figures carry their Monte Carlo errors in brackets. The paper prints the estimate from "
    "one path: ✓ marks one that lies within the central 99% of ours, and ✗ one that does not."
)


def _single(cell: xr.Dataset, theirs: str) -> str:
    if not theirs:
        return "–"
    low, high = np.nanquantile(cell["estimate"], [0.005, 0.995])
    rounding = 0.5 * 10.0 ** -len(theirs.partition(".")[2])
    return f"{theirs} {'✓' if low - rounding <= float(theirs) <= high + rounding else '✗'}"


def _row(cell: xr.Dataset, theirs: str) -> dict[str, str]:
    return {
        "bias": ours(cell, "bias"),
        "s.d.": ours(cell, "empirical_se"),
        "coverage, %": ours(cell, "coverage", 100),
        "paper": _single(cell, theirs),
    }


def _bounds_at_unit_scale(ds: xr.Dataset, scenario: str, family: type) -> dict[str, float]:
    process = family(**json.loads(ds.attrs["config"])["scenarios"][scenario]["params"])
    converted = to_convention(process, "bhootna")
    directions = np.linalg.inv(converted.jacobian)[:, :3]  # of rho, lambda and beta
    information = ds["n"].item() * directions.T @ process.fisher_information() @ directions
    return dict(zip(converted.params, np.sqrt(np.diag(np.linalg.inv(information))), strict=False))


def _against_the_paper(ds: xr.Dataset) -> str:
    ratios = ds["rmse"].sel(estimator="cls_moments_published") / ds["rmse"].sel(estimator="mle")
    spans = []
    for name, symbol in (("rho", "ρ"), ("beta", "β"), ("lambda", "λ")):
        ratio = ratios.sel(parameter=name)
        low, high = (float(f"{end.item():.2g}") for end in (ratio.min(), ratio.max()))
        spans.append(f"{low:g} to {high:g} for {symbol}")
    return (
        f"Over the cases, the RMSE of the paper's estimator divided by that of `mle` is "
        f"{', '.join(spans)}. Only the paper's is told the scale."
    )


def _moments(page: Page, whole: xr.Dataset, paper: pd.Series) -> None:
    ds, rows = whole.squeeze("n"), []
    family = TAR1 if page.name == "bhootna_tar1" else TemperedAR1
    for scenario in ds["scenario"].values:
        known_scale = _bounds_at_unit_scale(ds, scenario, family)
        for parameter in ("rho", "lambda", "beta"):
            for estimator in ds["estimator"].values:
                cell = ds.sel(scenario=scenario, parameter=parameter, estimator=estimator)
                bound = (
                    known_scale[parameter]
                    if estimator == "cls_moments_published"
                    else cell["cramer_rao"].item()
                )
                keys = {"scenario": scenario, "parameter": parameter, "truth": cell["truth"].item()}
                theirs = paper.get((scenario, estimator, parameter), "")
                rows.append(keys | {"estimator": estimator, "bound": bound} | _row(cell, theirs))
    page.text(
        f"{ds.sizes['replication']:,} paths of 10,000 by Ridout's sampler. {_LEGEND}",
        "`cls_moments_published` fixes the scale as the paper does; `cls_moments` and `mle` "
        "estimate it. `bound` is the Cramér–Rao bound for each case. Unlike the likelihood, "
        "moments make no use of the sharp lower edge of the innovations.",
        _against_the_paper(ds),
    )
    page.table(pd.DataFrame(rows), {"bound": ".2g"})
    page.table(fit_counts(ds, ["estimator"]))
    figure = plots.box_plot(whole.sel(parameter=["rho", "lambda", "beta"]), scenario="box_plots")
    page.figure(figure, "estimates", "The estimates at the parameters of the paper's box plots")


def _tail(page: Page, whole: xr.Dataset, paper: pd.Series) -> None:
    ds = whole.squeeze(["n", "scenario"])
    process = from_convention(TAR1, "bhootna", {"rho": 0.5, "lambda": 0, "beta": 0.5})
    settings = json.loads(ds.attrs["config"])["estimators"]
    rows = []
    for estimator in ds["estimator"].values:
        options, cell = (
            settings[estimator]["options"],
            ds.sel(estimator=estimator, parameter="beta"),
        )
        threshold = options["threshold"] or process.innovation.isf(options["tail"])
        row = {"estimator": estimator, "threshold": threshold}
        row["innovations above it, %"] = 100 * process.innovation.sf(threshold)
        row["median"] = ours(cell, "median")
        rows.append(row | _row(cell, paper.get(("base", estimator, "beta"), "")))
    untempered = TSS(alpha=0.5, delta=process.delta * (1 - math.sqrt(0.5)), lam=1e-24)
    bound = untempered.cramer_rao(10_000, fixed=["lam"])["alpha"]
    page.text(
        f"β = ρ = 0.5; {ds.sizes['replication']:,} paths of 10,000 by Ridout's sampler. {_LEGEND}",
        f"With ρ known, the Cramér–Rao bound for β is {bound:.2g}. The paper says that its first "
        "two thresholds leave 30% and 20% of the values above them. Under the model they leave the "
        "shares in the third column, so rows for those two shares follow.",
    )
    page.table(pd.DataFrame(rows), {"threshold": ".3g", "innovations above it, %": ".0f"})
    page.table(fit_counts(ds, ["estimator"]))
    page.figure(plots.box_plot(whole.sel(parameter=["beta"])), "estimates", "The estimates of β")


def write(page: Page, ds: xr.Dataset) -> None:
    keys = ["scenario", "estimator", "parameter"]
    paper = printed("bhootna_studies", page.name).set_index(keys)["estimate"]
    (_tail if page.name == "bhootna_tail" else _moments)(page, ds, paper)
