import math
import re
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcstudy import Estimate
from mcstudy.report import status, table
from mcstudy.report.digits import with_error
from tests.study import toys


class Wide:
    params = {f"parameter_{i}": 1.0 for i in range(6)}  # noqa: RUF012
    domains = {"parameter_0": SimpleNamespace(low=0, high=2)}  # noqa: RUF012

    def rvs(self, size, rng=None):
        return rng.normal(size=size)

    def cramer_rao(self, n):
        return dict.fromkeys(self.params, 2.114)


@pytest.fixture(scope="module")
def ds():
    estimators = {"average": toys.average, "[bold]fussy\x1b[2J": toys.fussy}
    return toys.run(estimators=estimators, replications=40)


def test_the_table_shows_the_measures_and_the_bound(ds):
    printed = table(ds)
    one = ds.sel(estimator="average", parameter="mean").squeeze()
    shown = re.search(r"average +(\S+) +\((\S+)\) +\[(\S+)\]", printed).groups()
    for figure, measure in zip(shown, ("bias", "rmse", "mad"), strict=True):
        assert figure == with_error(one[measure].item(), one[f"{measure}_mcse"].item()).split()[0]
    coverage = with_error(100 * one.coverage.item(), 100 * one.coverage_mcse.item())
    assert re.search(rf"average +{re.escape(coverage)}", printed)
    assert re.search(r"Cramér–Rao bound +\(0.632\) +\(0.447\)", printed)  # 2/√10 and 2/√20
    assert "40 replications" in printed


def test_failures_are_shown_and_users_text_stays_text(ds):
    printed = table(ds, width=200)
    assert f"[bold]fussy\\x1b[2J failed: {(ds.status == 6).sum().item()} error" in printed
    assert re.search(rf"2J +40 +\d+ +{(ds.status == 6).sum().item()} = ", printed)
    assert "[red]trop élevé[/red]" in printed
    assert "\x1b" not in printed + status(ds)


@pytest.mark.parametrize("width", [60, 80, 120])
def test_a_wide_table_is_folded_and_loses_no_number(width):
    huge = {"huge": lambda x: dict.fromkeys(Wide.params, -1.234e8)}
    printed = table(toys.run(scenarios={"wide": Wide()}, estimators=huge), width, ["full"])
    assert max(map(len, printed.splitlines())) <= width
    assert printed.count("-1.23e8 (1.23e8) [1.23e8]") == 6
    assert re.findall(r"(\w+) is weakly identified at n = 10", printed) == ["parameter_0"]


def test_coverage_says_when_it_rests_on_some_of_the_fits():
    def some(x):
        return Estimate({"mean": x.mean()}, {"mean": 1.0} if x[0] > 1 else {})

    assert "* Among the fits that gave an interval" in table(toys.run(estimators={"some": some}))


def test_a_missing_bound_comes_with_its_reason():
    class Singular(toys.Normal):
        def cramer_rao(self, n):
            raise ValueError("the information is singular")

    ds = toys.run(scenarios={"s": Singular()})
    assert ds.cramer_rao.isnull().all()
    assert "There is no Cramér–Rao bound: the information is singular" in table(ds)


def test_a_study_with_nothing_done_or_nothing_valid_has_a_table(ds):
    assert "0 replications" in table(ds.assign(status=ds.status * 0))
    failed = toys.run(scenarios={"e": toys.Exponential()}, estimators={"bad": lambda x: 1 / 0})
    assert "bad failed: 20 error" in table(failed)


def test_status_counts_the_pending_fits(ds):
    printed = status(ds.assign(status=ds.status.where(ds.replication < 10, 0)))
    assert "20 of 80 fits done" in printed
    assert re.search(r"base, 10, average +30 +10", printed)


@pytest.mark.parametrize(
    ("truth", "bound", "low", "high", "weak"),
    [
        (1.5, 2.114, 0, 2, True),
        (0.5, 0.0367, 0, 1, False),
        (1, 5.867, 0, math.inf, True),
        (1, 0.127, 0, math.inf, False),
        (0, 0.06, -math.inf, math.inf, False),
        (1, math.nan, 0, 2, False),
        (1, 9, math.nan, math.nan, False),
    ],
)
def test_weak_identification(truth, bound, low, high, weak):
    class Model(toys.Normal):
        params = {"mean": truth}  # noqa: RUF012
        domains = {} if math.isnan(low) else {"mean": SimpleNamespace(low=low, high=high)}

        def cramer_rao(self, n):
            return {"mean": bound}

    printed = table(toys.run(scenarios={"s": Model()}, replications=3), measures=["full"])
    assert ("mean is weakly identified" in printed) == weak


@given(st.floats(-1e300, 1e300, allow_subnormal=False))
def test_numbers_keep_three_digits(value):
    shown, _ = with_error(value, math.nan).split()
    assert float(shown) == pytest.approx(value, rel=0.005, abs=0)


@pytest.mark.parametrize(("done", "shown"), [(0, "0.0%"), (1, "<0.1%"), (99_999, ">99.9%")])
def test_a_rare_share_is_not_rounded_away(ds, done, shown):
    many = ds.isel(estimator=[0], replication=np.zeros(100_000, int))
    many["replication"] = np.arange(100_000)
    many["status"] = many.status.where(many.replication < done, 0)
    assert f"{done:,} of 100,000 fits done ({shown})" in status(many)
