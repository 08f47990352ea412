import json

import numpy as np
import pandas as pd
import pytest

from mcstudy.cli import main
from mcstudy.laws import CGMY
from mcstudy.processes import TemperedAR1


@pytest.fixture(scope="module")
def returns():
    return CGMY(alpha=0.6, delta=1, lam_plus=1, lam_minus=1.5, mu=0).rvs(600, rng=1)


@pytest.fixture
def fit(folder, capsys, returns):
    def run(*arguments, values=None):
        if values is None:
            values = 100 * np.exp(np.r_[0, returns].cumsum() / 100)
        dates = pd.bdate_range("2020-01-01", periods=len(values), name="Date")
        pd.Series(values, dates, name="Close").to_csv("prices.csv")
        return main(["fit", "prices.csv", *arguments]), *capsys.readouterr()

    return run


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_no_options_rank_ten_laws(fit):
    code, out, _ = fit()
    rows = [line.split() for line in out.split("\n\n")[1].splitlines()[2:]]
    assert code == 0
    assert {row[0] for row in rows} == {
        *("normal", "stable", "cts", "cgmy", "nts", "gts", "bilateral_gamma", "variance_gamma"),
        *("student_t", "nig"),
    }
    assert [row[1] for row in rows] == [str(rank) for rank in range(1, 11)]
    assert "too high" in out


def test_json_is_strict_and_shows_a_failed_law(fit, returns):
    code, out, _ = fit("--law", "Normal", "TSS", "--json", "--bootstrap", "9")
    document = strict(out)
    normal, failed = document["fits"]
    assert (code, document["n"]) == (0, 600)
    assert document["mean"] == pytest.approx(returns.mean())
    assert (normal["law"], normal["method"], normal["status"]) == ("normal", "mle", "ok")
    assert normal["params"]["sigma"] == pytest.approx(returns.std(), rel=1e-4)
    assert normal["stderr"]["mu"] == pytest.approx(returns.std() / 600**0.5, rel=1e-3)
    assert normal["refits"] == 9
    assert (failed["status"], failed["loglik"], failed["params"]) == ("error", None, {})
    assert "support" in failed["message"]
    assert "1 of 2 laws have no rank" in fit("--law", "normal", "tss")[1]


def test_a_convention_applies_where_it_can(fit):
    arguments = ("--law", "cgmy", "normal", "--convention", "nzokem", "--method", "cgmm")
    fits = {entry["law"]: entry for entry in strict(fit(*arguments, "--json")[1])["fits"]}
    assert list(fits["cgmy"]["params"]) == ["mu", "beta", "alpha", "lambda_plus", "lambda_minus"]
    assert (fits["cgmy"]["convention"], fits["normal"]["convention"]) == ("nzokem", "massing")
    assert "normal is shown in the convention 'massing'" in fit(*arguments)[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--law gst", "Did you mean 'gts'"),
        ("--law tss", "outside the support"),
        ("--law gts tar1", "fit them apart"),
        ("--law tar1", "--kind values"),
        ("--law gts --method gmc3", "too few"),
        ("--method best", "unknown method"),
        ("--convention mine", "unknown convention"),
        ("--law nts --convention nzokem", "does not cover NTS"),
        ("--fixed mu", "NAME=VALUE"),
        ("--fixed mu=0 --fixed mu=1", "mu twice"),
        ("--fixed mu=nan", "--fixed mu"),
        ("--law normal --fixed alpha=1", "no parameter of normal is called 'alpha'"),
        ("--law normal --fixed sigma=-1", "fixed sigma"),
        ("--law normal --fixed sigma=1 --fixed mu=0", "nothing is left to estimate"),
        ("--risk 0.99", "0.01 for a 99% VaR"),
        ("--law tar1 --risk 0.1", "--risk is for laws"),
        ("--bootstrap -1", "bootstrap"),
        ("--plots prices.csv", "cannot write"),
    ],
)
def test_a_mistake_exits_with_2_and_one_message(fit, arguments, message):
    code, out, err = fit(*arguments.split())
    assert (code, out, err.count("mcstudy: error:")) == (2, "", 1)
    assert message in err.splitlines()[-1]


def test_a_warning_is_one_log_line(fit, returns):
    code, _, err = fit("--kind", "values", "--law", "normal", "stable", values=returns.round(1))
    assert (code, err.count("warning: heavy ties")) == (0, 1)
    assert "TiesWarning" not in err


def test_json_carries_every_warning_and_note_of_the_log(fit, returns):
    prices = 100 * np.exp(np.where(np.arange(600) % 3, returns, 0).cumsum() / 100)
    prices[7] = -1
    _, out, err = fit("--law", "normal", "--nonpositive", "drop", "--json", values=prices)
    document = strict(out)
    logged = [line.removeprefix("warning: ") for line in err.splitlines()]
    assert set(logged) <= {*document["warnings"], *document["notes"]}
    assert len(document["warnings"]) == err.count("warning: ")
    assert "heavy ties" in str(document["warnings"]) and "negative" in str(document["warnings"])
    assert "read 'Close'" in str(document["notes"]) and "--zeros drop" in str(document["notes"])


def test_risk_has_its_levels_and_its_unit(fit, returns):
    document = strict(fit("--law", "normal", "--risk", "0.1", "0.001", "--json")[1])
    rows = {(row["law"], row["level"]): row["value_at_risk"] for row in document["risk"]}
    assert rows["empirical", 0.1] == pytest.approx(np.sort(returns)[59])
    assert rows["normal", 0.1] == pytest.approx(returns.mean() - 1.281552 * returns.std(), 1e-4)
    assert rows["empirical", 0.001] is None
    assert "percent" in document["risk_unit"]
    out = " ".join(fit("--law", "normal", "--filter", "garch")[1].split())
    assert "VaR 1% ES 1% VaR 5% ES 5%" in out and "residuals of the garch filter" in out


def test_fixed_takes_our_names_in_any_convention(fit):
    _, out, err = fit("--law", "cgmy", "--fixed", "alpha=0.5", "--convention", "nzokem")
    assert "beta 0.5 (fixed)" in out  # Nzokem's name for our alpha; his alpha is our delta
    assert out.count("(fixed)") == 1 and "our own names" in err


def test_fixed_goes_to_the_autoregressions_that_have_the_name(fit):
    path = TemperedAR1(rho=0.6, alpha=0.5, delta=1, lam=1).rvs(500, rng=1)
    arguments = ("--kind", "values", "--law", "tempered_ar1", "--fixed", "rho=0.55", "--json")
    document = strict(fit(*arguments, values=path)[1])
    assert document["fits"][0]["params"]["rho"] == document["fits"][0]["fixed"]["rho"] == 0.55
    assert "read 'Close'" in str(document["notes"])


def test_plots_are_written(fit, folder):
    assert fit("--law", "normal", "--filter", "garch", "--plots", "out/plots")[0] == 0
    files = {path.name: path.read_bytes()[:4] for path in (folder / "out/plots").iterdir()}
    assert files == dict.fromkeys(["density.png", "qq.png", "series.png"], b"\x89PNG")


def test_autoregressions(fit, folder):
    path = TemperedAR1(rho=0.6, alpha=0.5, delta=1, lam=1).rvs(2000, rng=1)
    arguments = ("--kind", "values", "--law", "tempered_ar1", "TAR1")
    first, second = strict(fit(*arguments, "--json", values=path)[1])["fits"]
    assert (first["method"], second["law"]) == ("cls_moments", "tar1")
    assert first["params"]["rho"] == pytest.approx(np.polyfit(path[:-1], path[1:], 1)[0])
    assert list(first["tests"]) == ["adf", "ks", "mann_whitney"]
    assert "Mann-Whitney" in fit(*arguments, "--plots", ".", values=path)[1]
    assert {file.name for file in folder.glob("*.png")} == {"correlations.png", "series.png"}
