"""The pages on what can be learned of a CTS law, and on what a prior adds."""

import numpy as np
import pandas as pd
import xarray as xr
from beside import fit_counts, ours
from common import Page

from mcstudy.report import plots, verdict
from mcstudy.report.digits import with_error

TITLES = {
    "cts_n1000": "Which estimator for CTS(1.5, 1, 1, 1, 1, 0) at n = 1,000?",
    "cts_learnable": "From which n can the parameters of CTS(1.5, 1, 1, 1, 1, 0) be learned?",
    "cts_random_truths": "What a prior gains over the MLE, across 100 random CTS laws",
    "cts_identified": "What a prior costs where the parameters are identified",
}
_ERRORS = "Monte Carlo errors are in brackets. An efficient estimator's law error tends to 1."


def write(page: Page, ds: xr.Dataset) -> None:
    page.text(" ".join(verdict(ds)), _ERRORS)
    if page.name == "cts_random_truths":
        _pooled(page, ds)
    elif page.name == "cts_learnable":
        _by_size(page, ds)
    else:
        _by_estimator(page, ds)
    page.heading("How the fits ended")
    page.table(fit_counts(ds, ["n", "estimator"]))


def _by_estimator(page: Page, ds: xr.Dataset) -> None:
    shown = ["mu", "quantile_0.01"] if page.name == "cts_n1000" else ds["parameter"].values
    cell, rows = ds.isel(scenario=0, n=0), []
    for name in cell["law_error"].to_series().sort_values().index:
        own = cell.sel(estimator=name)
        row = {"estimator": name, "law error": ours(own, "law_error")}
        row |= {f"RMSE of {p}": ours(own.sel(parameter=p), "rmse") for p in shown}
        coverage = 100 * own["coverage"].sel(parameter=shown).values
        rows.append(row | {"their coverage, %": f"{coverage.min():.0f} to {coverage.max():.0f}"})
    bounds = {f"RMSE of {p}": f"{cell['cramer_rao'].sel(parameter=p).item():.3g}" for p in shown}
    page.table(pd.DataFrame([*rows, {"estimator": "Cramér–Rao bound", **bounds}]))
    if page.name == "cts_n1000":
        page.figure(plots.law_error_plot(ds), "cost", "The law error against the cost of a fit")


def _by_size(page: Page, ds: xr.Dataset) -> None:
    for parameter in ("alpha", "delta_plus", "lam_plus", "quantile_0.01"):
        own, rows = ds.isel(scenario=0).sel(parameter=parameter), []
        for n in ds["n"].values:
            row = {"n": f"{n:,}", "bound": own["cramer_rao"].sel(n=n).item()}
            for name in ds["estimator"].values:
                cell = own.sel(n=n, estimator=name)
                row |= {f"{name}: median": ours(cell, "median"), f"{name}: MAD": ours(cell, "mad")}
                row[f"{name}: coverage, %"] = ours(cell, "coverage", 100)
            rows.append(row)
        page.heading(f"{parameter}, whose true value is {own['truth'].item():.3g}")
        page.table(pd.DataFrame(rows), ".3g")


def _pooled(page: Page, ds: xr.Dataset) -> None:
    page.text(
        "α is uniform on (0.1, 1.9), the excess kurtosis log-uniform on (0.3, 10), and the upper "
        "side's share of the variance uniform on (0.3, 0.7). Each figure is a mean over the laws, "
        "and its error takes the laws as the independent units. Ratios are to the MLE on the same "
        "samples."
    )
    rows, alpha = [], ds.sel(parameter="alpha")
    for n in ds["n"].values:
        law, square = ds["law_error"].sel(n=n), alpha["mse"].sel(n=n)
        for name in ds["estimator"].values:
            coverage = ds["coverage"].sel(n=n, estimator=name).drop_sel(parameter="quantile_0.01")
            worst = coverage.isel(parameter=int(coverage.mean("scenario").values.argmin()))
            mse, error = _mean(square.sel(estimator=name))
            rows.append(
                {
                    "n": n,
                    "estimator": name,
                    "law error": with_error(*_mean(law.sel(estimator=name))),
                    "its ratio": _ratio(law, name, 1),
                    "RMSE of α": with_error(mse**0.5, error / 2 / mse**0.5),
                    "its ratio ": _ratio(square, name, 0.5),
                    "coverage of α, %": with_error(*_mean(100 * coverage.sel(parameter="alpha"))),
                    "least coverage, %": with_error(*_mean(100 * worst)),
                }
            )
    page.table(pd.DataFrame(rows))


def _mean(by_law: xr.DataArray) -> tuple[float, float]:
    return float(by_law.mean()), float(by_law.std(ddof=1) / np.sqrt(by_law.size))


def _ratio(losses: xr.DataArray, name: str, power: float) -> str:
    """Of mean losses, to this power, with its error by the delta method."""
    if name == "mle":
        return "1"
    own, mle = losses.sel(estimator=name), losses.sel(estimator="mle")
    ratio = float(own.mean() / mle.mean())
    error = _mean(own - ratio * mle)[1] / float(mle.mean())
    return with_error(ratio**power, power * ratio ** (power - 1) * error)
