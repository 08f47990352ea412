import json

import numpy as np
import pytest
from arch.data import sp500

from mcstudy.cli import main


@pytest.fixture
def prices(folder):
    closes = sp500.load()["Close"].iloc[:601]
    closes.to_csv(folder / "prices.csv")
    return closes


def run(capsys, *arguments):
    code = main(["backtest", "prices.csv", *arguments])
    return code, *capsys.readouterr()


def test_no_options_give_both_tables(prices, capsys):
    code, out, _ = run(capsys)
    assert code == 0
    assert "In sample" in out and "every 125 days to the last 300" in out
    assert out.count("nts msq_foq") == 7 and max(map(len, out.splitlines())) <= 100


def test_json_is_strict_and_counts_the_violations(prices, capsys):
    arguments = "--law normal tss --method mle --filter none --level 0.05 --window 200 --json"
    code, out, _ = run(capsys, *arguments.split())
    document = json.loads(out, parse_constant=pytest.fail)
    x = np.diff(np.log(prices))
    normal, positive = document["in_sample"]["models"]
    assert code == 0 and document["filter"] is None
    assert normal["violations"] == (x < x.mean() - 1.644854 * x.std()).sum()
    assert positive["failed"] == 1 and positive["clr_uc"] is None
    assert document["out_of_sample"]["first_day"] == str(prices.index[201].date())


def test_several_levels_may_stand_before_the_file(prices, capsys):
    arguments = "--law student_t --method mle --fixed nu=5 --filter gjr --json --level 0.01 0.05"
    assert main(["backtest", *arguments.split(), "prices.csv"]) == 0
    rolling = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["out_of_sample"]
    assert [row["level"] for row in rolling["models"]] == [0.01, 0.05]
    assert len(rolling["ranking"]) == 6 and "At 5%" in rolling["verdict"]
    assert main(["backtest", "--level", "0.05"]) == 2
    assert "needs a FILE" in capsys.readouterr().err


def test_python_warnings_become_one_line(prices, capsys):
    prices.iloc[::5] = np.nan
    prices.ffill().dropna().to_csv("prices.csv")
    code, _, err = run(capsys, "--law", "normal", "--filter", "none")
    assert code == 0 and err.count("warning: heavy ties") == 1 and "more like it" in err


def test_json_carries_the_log_and_dropping_zeros_is_said_to_change_the_days(prices, capsys):
    prices.iloc[5::5] = np.nan
    prices.ffill().to_csv("prices.csv")
    days, said = {}, {}
    for zeros in ("keep", "drop"):
        arguments = f"--law normal --method mle --filter none --json --zeros {zeros}"
        _, out, err = run(capsys, *arguments.split())
        document = json.loads(out)
        logged = {line.removeprefix("warning: ") for line in err.splitlines()}
        assert logged == {*document["notes"], *document["warnings"]}
        days[zeros] = document["in_sample"]["models"][0]["days"]
        said[zeros] = " ".join(document["warnings"])
    assert days == {"keep": 600, "drop": np.count_nonzero(np.diff(prices.ffill()))}
    assert "heavy ties" in said["keep"] and "days tested" not in said["keep"]
    assert "changes the days tested" in said["drop"]


def test_a_long_run_is_announced(prices, capsys):
    arguments = "--law normal --method mle --filter none --window 190 --refit 1"
    assert "making 411 fits" in run(capsys, *arguments.split())[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--level 0.99", "0.01 for a 99% VaR"),
        ("--level low", "takes numbers"),
        ("--fixed zeta=1", "no parameter"),
        ("--law ntz", "Did you mean 'nts'"),
        ("--method msq", "unknown method"),
        ("--window 5000", "there are 600"),
        ("--trim -5 5", "no --trim"),
        ("--deseasonalize", "the future"),
    ],
)
def test_a_mistake_exits_with_2_and_one_message(prices, capsys, arguments, message):
    code, out, err = run(capsys, *arguments.split())
    assert (code, out, err.count("mcstudy: error:")) == (2, "", 1)
    assert message in err
