"""Collapsed fits, fixed parameters, risk figures and the laws' colours."""

import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from mcstudy import fit
from mcstudy.estimators import TiesWarning
from mcstudy.laws import CGMY, FAMILIES, NTS, StudentT, VarianceGamma
from mcstudy.market import backtest, compare, comparing
from mcstudy.market.risk import risk_table
from mcstudy.report.market_plots import density_plot, law_style, qq_plot
from mcstudy.report.market_text import backtest_text, comparison_json, comparison_text

X = CGMY(alpha=0.6, delta=1, lam_plus=1, lam_minus=1.5, mu=0).rvs(400, rng=1)
PEAKED = VarianceGamma(delta=0.5, lam_plus=0.25, lam_minus=0.25, mu=0).rvs(150, rng=5)
PEGGED = np.where(np.arange(200) % 10 < 7, 0, X[:200])


@pytest.fixture
def refits(monkeypatch):
    made = []

    def recorded(*arguments, **options):
        made.append(fit(*arguments, **options))
        return made[-1]

    monkeypatch.setattr(comparing, "fit", recorded)
    return made


def test_pmle_stands_in_for_an_unbounded_mle_and_is_marked(refits):
    assert fit(PEAKED, NTS).status == "unbounded"
    result = compare(PEAKED, ["normal", "nts"], bootstrap=1)
    row, law = result.table.loc["nts"], fit(PEAKED, NTS, "pmle").law
    assert (row["rank"], row["method"], result.table["method"]["normal"]) == (1, "pmle", "mle")
    assert row["aic"] == pytest.approx(10 - 2 * law.logpdf(PEAKED).sum())
    assert result.risk["value_at_risk"]["nts", 0.01] == pytest.approx(law.ppf(0.01))
    assert {(type(x.law).__name__, x.method) for x in refits} == {
        ("NTS", "pmle"),
        ("Normal", "mle"),
    }
    assert json.loads(comparison_json(result))["fits"][0]["method"] == "pmle"
    assert comparison_text(result).count("nts (pmle)") == 5  # in every table
    assert density_plot(result).axes[0].lines[0].get_label() == "nts (pmle)"
    assert "unbounded" in result.notes[0] and "--zeros" not in str(result.notes)


def test_a_backtest_counts_the_windows_of_pmle():
    result = backtest(pd.Series(np.r_[PEAKED, X[:150]]), "nts", "mle", filter=None, refit=150)
    assert result.fits["fitted_by"].tolist() == ["pmle", "mle"]
    assert result.table[["fits", "pmle", "collapsed", "failed"]].iloc[0].tolist() == [2, 1, 0, 0]
    forecasts = result.forecasts["nts", "mle"]["value_at_risk"].to_numpy()
    assert forecasts == pytest.approx(fit(PEAKED, NTS, "pmle").law.ppf(0.01))
    assert "1 of 2 fits were unbounded, and the pmle fit" in backtest_text([result])


def test_a_fit_collapsed_onto_zeros_is_not_ranked_and_the_remedy_is_named():
    with pytest.warns(TiesWarning):
        result = compare(PEGGED, ["variance_gamma", "normal"])
    assert result.table["status"]["variance_gamma"] == "unbounded"
    assert result.table["rank"].dropna().to_dict() == {"normal": 1}
    assert list(result.risk.index.unique("law")) == ["empirical", "normal"]
    assert "pmle cannot stand in" in result.notes[0]
    assert any("140 of the 200" in note and "--zeros drop" in note for note in result.notes)


def test_the_text_says_once_what_holds_for_several_laws():
    notes = ("nig (ok): same.", "normal (ok): same.", "nig (ok): other.", "Some (ok): same.")
    text = comparison_text(replace(compare(X, ["normal", "nig"], risk=()), notes=notes))
    assert text.splitlines()[-3:] == ["nig, normal (ok): same.", *notes[2:]]


def test_a_backtest_says_that_it_forecasts_from_a_collapsed_fit():
    with pytest.warns(TiesWarning):
        result = backtest(pd.Series(PEGGED), "variance_gamma", "mle", filter=None, in_sample=True)
    assert result.table[["pmle", "collapsed", "failed"]].iloc[0].tolist() == [0, 1, 1]
    for words in ("collapsed fits made the forecasts", "next VaR and ES come", "--zeros drop"):
        assert words in " ".join(result.warnings)


def test_fixed_parameters_are_not_counted_and_stay_fixed_in_the_bootstrap(refits):
    row = compare(X, "normal", fixed={"mu": 0.25}, bootstrap=3).table.loc["normal"]
    loglik = stats.norm(0.25, math.sqrt(np.mean((X - 0.25) ** 2))).logpdf(X).sum()
    assert (row["parameters"], row["chi2_df"]) == (1, 21 - 1 - 1)
    assert (row["aic"], row["bic"]) == pytest.approx((2 - 2 * loglik, math.log(400) - 2 * loglik))
    assert {refit.params["mu"] for refit in refits} == {0.25}


def test_fixed_goes_to_the_laws_that_have_the_name_and_into_the_ratio_tests():
    result = compare(X, ["variance_gamma", "cgmy", "gts"], fixed={"alpha": 0.9}, risk=())
    assert result.table["parameters"].to_dict() == {"variance_gamma": 4, "cgmy": 4, "gts": 7}
    tests = result.likelihood_ratios.set_index(["restricted", "general"])["df"].to_dict()
    assert tests == {("cgmy", "gts"): 3, ("variance_gamma", "gts"): 3}
    assert "cgmy contains" not in str(result.notes)
    assert result.risk.empty and "VaR" not in comparison_text(result)


@pytest.mark.parametrize("level", [1e-5, 0.01, 0.05])
def test_the_normal_laws_risk_is_the_closed_form(level):
    row = compare(X, "normal", risk=level).risk.loc["normal", level]
    z = stats.norm.ppf(level)
    for name, c in (("value_at_risk", z), ("expected_shortfall", -stats.norm.pdf(z) / level)):
        assert row[name] == pytest.approx(X.mean() + c * X.std(), rel=1e-5)
        error = X.std() * math.sqrt((1 + c**2 / 2) / X.size)
        assert row[f"{name}_se"] == pytest.approx(error, rel=1e-4)


def test_the_empirical_errors_tend_to_the_normal_laws_closed_forms():
    n, p = 100_000, 0.05
    row = risk_table(stats.norm.ppf((np.arange(n) + 0.5) / n), {}, [p])[0].iloc[0]
    z = stats.norm.ppf(p)
    f = stats.norm.pdf(z)
    variance = (z * z + 1) * p + z * f - (z * p + f) ** 2  # of (z − X)⁺
    errors = math.sqrt(p * (1 - p) / n) / f, math.sqrt(variance / n) / p
    assert row.tolist() == pytest.approx([z, errors[0], -f / p, errors[1]], rel=2e-3)


@pytest.mark.parametrize(("law", "count"), [("empirical", 400), ("student_t", 60)])
def test_the_errors_match_the_spread_over_samples(law, count):
    rows = []
    for x in np.random.default_rng(1).standard_t(6, (count, 1000)):
        fits = {} if law == "empirical" else {law: fit(x, StudentT)}
        rows.append(risk_table(x, fits, [0.05])[0].loc[law, 0.05])
    table = pd.DataFrame(rows)
    for name in ("value_at_risk", "expected_shortfall"):
        ratio = table[f"{name}_se"].mean() / table[name].std()
        assert ratio == pytest.approx(1, abs=3 / math.sqrt(2 * count))


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.floats(-1e3, 1e3), min_size=20, max_size=60), st.integers(2, 10))
def test_the_empirical_figures_are_the_kth_least_and_the_mean_of_the_k_least(values, k):
    row, least = risk_table(values, {}, [k / len(values)])[0].iloc[0], sorted(values)[:k]
    assert row["value_at_risk"] == least[-1]
    assert row["expected_shortfall"] == pytest.approx(np.mean(least), abs=1e-9)


def test_a_short_sample_and_an_infinite_shortfall_are_explained():
    result = compare(X[:150], "student_t", fixed={"nu": 0.9})
    assert result.risk.loc["empirical", 0.01].isna().all()
    assert result.risk.loc["empirical", 0.05].notna().all()
    assert result.risk["expected_shortfall"]["student_t", 0.05] == -math.inf
    for words in ("too short for an empirical", "too short to rely", "shortfall is infinite"):
        assert words in " ".join(result.notes)
    assert "-inf" in comparison_text(result)


def test_a_law_keeps_its_style_in_any_company():
    styles = []
    for laws in (["normal", stats.logistic], [stats.logistic, "student_t", "normal", "nig"]):
        result = compare(X, laws, risk=())
        lines = {line.get_label(): line for line in density_plot(result).axes[0].lines}
        for axes in qq_plot(result).axes:
            assert axes.lines[1].get_color() == lines[axes.get_title()].get_color()
        styles.append({k: (line.get_color(), line.get_linestyle()) for k, line in lines.items()})
    assert styles[0].items() < styles[1].items()


def test_every_family_has_a_colour_of_its_own():
    styles = [law_style(name) for name in FAMILIES]
    assert len({style["color"] for style in styles}) == len(FAMILIES)
    chosen = [style for style in styles if isinstance(style["linestyle"], str)]  # not by the hash
    assert len(chosen) >= 18
