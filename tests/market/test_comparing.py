import math
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mcstudy.estimators import TiesWarning, fit
from mcstudy.laws import CGMY, Normal
from mcstudy.market import compare, comparing
from mcstudy.report.market_plots import density_plot, qq_plot, series_plot

X = CGMY(alpha=0.6, delta=0.3, lam_plus=0.5, lam_minus=1, mu=0).rvs(1500, rng=1)


@pytest.fixture(scope="module")
def result():
    dated = pd.Series(X, pd.date_range("2020-01-01", periods=X.size))
    return compare(dated, ["Normal", "tss", CGMY, "CTS"])


def test_laws_are_ranked_by_aic(result):
    table = result.table
    assert list(table.index[2:]) == ["normal", "tss"]
    assert list(table["rank"][:3]) == [1, 2, 3]
    assert table.aic[:3].is_monotonic_increasing
    assert result.best is result.fits[table.index[0]]
    loglik = stats.norm(*stats.norm.fit(X)).logpdf(X).sum()
    expected = [loglik, 4 - 2 * loglik, 2 * math.log(X.size) - 2 * loglik]
    assert list(table.loc["normal", ["loglik", "aic", "bic"]]) == pytest.approx(expected)


def test_nested_laws_are_tested(result):
    (test,) = result.likelihood_ratios.itertuples()
    statistic = 2 * (result.table.loglik["cts"] - result.table.loglik["cgmy"])
    assert (test.restricted, test.general, test.df) == ("cgmy", "cts", 1)
    assert test.pvalue == pytest.approx(stats.chi2.sf(statistic, 1))


def test_a_failed_law_is_shown_with_its_reason(result):
    assert result.table.status["tss"] == "error"
    assert "tss" not in result.fits
    assert any(note.startswith("tss") and "outside the support" in note for note in result.notes)


def test_an_unbounded_likelihood_gets_no_rank():
    with pytest.warns(TiesWarning):
        tied = compare(np.r_[X[:140], np.zeros(60)], ["VarianceGamma", "normal"])
    row = tied.table.loc["variance_gamma"]
    assert row.status == "unbounded"
    assert row.aic < tied.table.aic["normal"]
    assert pd.isna(row["rank"])
    assert isinstance(tied.best.law, Normal)
    assert any("unbounded, not ranked" in note for note in tied.notes)


def test_other_methods_have_no_likelihood_ratios():
    other = compare(X, ["cgmy", "cts"], "cgmm")
    assert other.likelihood_ratios.empty
    assert other.table.loglik["cgmy"] == pytest.approx(other.fits["cgmy"].law.logpdf(X).sum())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"laws": "gst"}, "unknown law 'gst'"),
        ({"laws": []}, "at least one"),
        ({"laws": "tss"}, "cannot fit tss"),
        ({"method": "best"}, "unknown method"),
        ({"bootstrap": -1}, "bootstrap"),
        ({"values": [1.0, np.nan, 2.0]}, "NaN"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        compare(**{"values": X} | arguments)


def test_bootstrap_matches_scipys():
    x, count = np.random.default_rng(5).standard_t(12, 200), 400
    row = compare(x, "normal", bootstrap=count).table.loc["normal"]
    for test in ("ks", "ad"):
        p = stats.goodness_of_fit(stats.norm, x, statistic=test, n_mc_samples=4000, rng=1)
        error = math.sqrt(p.pvalue * (1 - p.pvalue) * (1 / count + 1 / 4000))
        assert row[f"{test}_p_bootstrap"] == pytest.approx(p.pvalue, abs=3 * error)
        assert row[f"{test}_p"] > p.pvalue + 3 * error
    assert (row.refits, row.failed_refits) == (count, 0)


def test_failed_refits_are_counted(monkeypatch):
    refused = []

    def moody(sample, *arguments, **options):
        if sample[0] > sample[1] > sample[2]:
            refused.append(sample)
            raise ValueError("not this one")
        return fit(sample, *arguments, **options)

    monkeypatch.setattr(comparing, "fit", moody)
    found = compare(X, "normal", bootstrap=40)
    row = found.table.loc["normal"]
    assert row.failed_refits == len(refused) == 40 - row.refits > 0
    assert row.ad_p_bootstrap == 1 / (1 + row.refits)
    assert f"{len(refused)} of 40 bootstrap refits failed" in found.notes[-1]


def test_plots_show_the_fits_and_keep_text_as_text(result, tmp_path):
    title = r"US$ \nonsense{ in $"  # an error if read as mathtext
    density, qq = density_plot(result, title), qq_plot(result, title)
    normal = stats.norm(*stats.norm.fit(X))
    x, y = density.axes[0].lines[2].get_data()
    assert y == pytest.approx(normal.pdf(x), rel=1e-3)
    x, y = qq.axes[2].lines[1].get_data()
    assert (x[0], y[0]) == pytest.approx((normal.ppf(0.5 / X.size), X.min()), rel=1e-4)
    for figure in (density, qq, series_plot({title: result.values}, title)):
        figure.savefig(tmp_path / "plot.png", dpi=30)
        assert figure.get_suptitle() == title


@pytest.mark.skipif(not os.environ.get("MCSTUDY_DATA"), reason="needs MCSTUDY_DATA")
@pytest.mark.parametrize(
    ("file", "low", "high", "n", "loglik"),
    [
        ("sp500_yahoo.csv", -7.91, 6.80, 3656, -4920.53),
        ("spy_adjusted.csv", -6.74, 6.51, 3655, -4893.21),
    ],
)
def test_gts_reaches_nzokems_likelihood(file, low, high, n, loglik):
    closes = pd.read_csv(Path(os.environ["MCSTUDY_DATA"]) / file, index_col="Date")["Close"]
    returns = 100 * np.log(closes["2010-01-04":"2024-07-22"]).diff()
    best = compare(returns[(returns > low) & (returns < high)], "gts").best
    assert best.n == n
    assert best.loglik == pytest.approx(loglik, abs=0.03)
