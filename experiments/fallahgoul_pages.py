"""The pages of Fallahgoul, Veredas and Fabozzi's tables 1 to 3."""

import pandas as pd
import xarray as xr
from beside import LEGEND, against, fit_counts, ours, printed, tally, verdict
from common import Page

from mcstudy.report import plots
from mcstudy.report.digits import with_error

TITLES = {
    "fallahgoul_cts": "Fallahgoul's table 1: MSQ for the CTS (our CGMY)",
    "fallahgoul_nts": "Fallahgoul's table 2: MSQ for the NTS",
    "fallahgoul_gts": "Fallahgoul's table 3: MSQ for the GTS",
}


def _rows(ds: xr.Dataset, paper: pd.DataFrame, parameter: str) -> pd.DataFrame:
    rows = []
    for scenario in ds["scenario"].values:
        for estimator in ds["estimator"].values:
            cell = ds.sel(scenario=scenario, estimator=estimator, parameter=parameter)
            key = (scenario, estimator, parameter)
            theirs = paper.loc[key] if key in paper.index else dict.fromkeys(paper.columns, "")
            # precision_gain is the MLE's variance over this one's, less 1.
            ratio = 1 / (1 + cell["precision_gain"].item())
            ratio_error = ratio**2 * cell["precision_gain_mcse"].item()
            tame = ds["rmse"].sel(scenario=scenario, parameter=parameter) < 30 * ds["mad"].sel(
                scenario=scenario, parameter=parameter
            )
            rows.append(
                {
                    "scenario": scenario.replace(",", ", "),
                    "truth": cell["truth"].item(),
                    "bound": cell["cramer_rao"].item(),
                    "estimator": estimator,
                    "median": ours(cell, "median"),
                    "paper's median": against(cell, "median", theirs["median"]),
                    "s.d.": ours(cell, "empirical_se"),
                    "paper's s.d.": against(cell, "empirical_se", theirs["sd"]),
                    "variance over the MLE's": "1"
                    if estimator == "mle"
                    else with_error(ratio, ratio_error),
                    "paper's": verdict(ratio, ratio_error, theirs["ratio"], bool(tame.all())),
                }
            )
    table = pd.DataFrame(rows)
    return table.loc[:, (table != "–").any()]


def write(page: Page, ds: xr.Dataset) -> None:
    whole, ds = ds, ds.squeeze("n", drop=True)
    paper = printed("fallahgoul_studies", page.name).set_index(
        ["scenario", "estimator", "parameter"]
    )
    bounds = ds["cramer_rao"].to_series()
    below = [float(sd) < bounds[key[0], key[2]] for key, sd in paper["sd"].items()]
    singular = (ds["cramer_rao_message"] != "").sum().item()
    page.text(
        f"{ds.sizes['replication']} samples of 10,000 for each law, in the paper's convention, "
        f"each fit started from its sample alone. {LEGEND}",
        f"`bound` is the Cramér–Rao bound as a standard deviation, and {sum(below)} of the "
        f"{len(below)} published standard deviations lie below it."
        + (
            f" For {singular} laws the information is singular, and no bound is shown."
            * bool(singular)
        )
        + " These laws are so near the normal that 10,000 values say next to nothing about their "
        "parameters; [one change at a time](fallahgoul_protocol.md) shows what can produce the "
        "published figures. The last table shows what the data do determine: the 1% quantile.",
    )
    page.table(fit_counts(ds, ["estimator"]))
    first = ds["parameter"].values[0]
    page.figure(plots.nested_loop_plot(whole, parameter=first), "grid", f"The RMSE of {first}")
    for parameter in ds["parameter"].values:
        table = _rows(ds, paper, parameter)
        page.heading(parameter)
        if "paper's median" in table:
            medians, spreads = tally(table, "paper's median"), tally(table, "paper's s.d.")
            page.text(f"Published figures that agree: {medians} medians, {spreads} s.d.")
        page.table(table, {"truth": ".4g", "bound": ".3g"})
