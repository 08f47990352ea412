"""The measures against Stata's simsum, and the choice of which fits count."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from mcstudy import StudyError, summarize

STATA = {  # their name -> ours, and their unit
    "bias": ("bias", 1),
    "empse": ("empirical_se", 1),
    "relprec": ("precision_gain", 100),
    "mse": ("mse", 1),
    "modelse": ("model_se", 1),
    "relerror": ("relative_error", 100),
    "cover": ("coverage", 1),
    "power": ("rejection_rate", 1),
}


def expected_error(row, table):
    """Stata's errors of a spread assume a kurtosis of 3, and these estimates have up to 3.6."""
    if row.stat in ("empse", "relerror"):
        kurtosis = stats.kurtosis(table.estimate[table.estimator == row.method], fisher=False)
        return pytest.approx(
            row.mcse * np.sqrt((kurtosis - 1) / 2), rel=0.03 if row.stat == "empse" else 0.08
        )
    return pytest.approx(row.mcse, rel=0.25 if row.stat == "relprec" else 1e-5, abs=1e-6)


@pytest.mark.skipif("MCSTUDY_DATA" not in os.environ, reason="needs MCSTUDY_DATA")
def test_white_and_roystons_study():
    folder = Path(os.environ["MCSTUDY_DATA"]) / "summaries"
    names = {"dataset": "replication", "method": "estimator", "b": "estimate", "se": "stderr"}
    table = pd.read_csv(folder / "MIsim.csv").rename(columns=names)
    ds = table.set_index(["estimator", "replication"]).to_xarray().assign(truth=0.5)
    summary = summarize(ds)
    for row in pd.read_csv(folder / "MIsim_expected_stata.csv").itertuples():
        name, unit = STATA[row.stat]
        found = summary.sel(estimator=row.method)
        assert unit * found[name].item() == pytest.approx(row.est, rel=3e-6, abs=1e-5), row
        error = unit * found[f"{name}_mcse"].item()
        assert error == expected_error(row, table), row


def test_which_fits_count():
    dims = ("estimator", "replication")
    status = [
        ["ok", "boundary", "ok", "not_converged"],
        ["error", "ok", "ok", "ok"],
        ["pending"] * 4,
    ]
    estimate = [[1.0, 2, 4, 9], [np.nan, 1, 2, 6], [0, 0, 0, 0]]
    ds = xr.Dataset({"estimate": (dims, estimate), "status": (dims, status), "truth": 0.0})
    for count, bias, valid in [
        ("finite", [4, 3], [4, 3]),
        ("converged", [7 / 3, 3], [3, 3]),
        ("common", [3, 1.5], [2, 2]),
    ]:
        summary = summarize(ds, count).isel(estimator=[0, 1])
        np.testing.assert_allclose(summary.bias, bias)
        assert summary.valid.values.tolist() == valid
        assert summary.failure_rate.values.tolist() == [0.25, 0.25]
    with pytest.raises(StudyError, match="count"):
        summarize(ds, "all")


def test_monte_carlo_errors_match_the_spread_over_repeated_studies():
    rng, studies, dims = np.random.default_rng(1), 400, ("study", "estimator", "replication")
    shared = rng.normal(size=(studies, 1, 500))
    estimate = 1.8 + shared + rng.normal(size=(studies, 2, 500)) * [[0.7], [0.3]]
    stderr = np.sqrt(rng.chisquare(8, estimate.shape) / 8)
    ds = xr.Dataset({"estimate": (dims, estimate), "stderr": (dims, stderr), "truth": 1.0})
    summary = summarize(ds).isel(estimator=1)
    for name in (
        "mse",
        "bias_eliminated_coverage",
        "rejection_rate",
        "relative_error",
        "precision_gain",
    ):
        ratio = summary[name].std() / summary[f"{name}_mcse"].mean()
        assert abs(np.log(ratio)) < 4 / np.sqrt(2 * studies), name
    assert (summary.bias_eliminated_coverage > summary.coverage).all()
