"""A fit that has collapsed onto tied values is `unbounded`; a spiked law's honest fit is not."""

import numpy as np
import pytest
from scipy import stats

from mcstudy import fit
from mcstudy.estimators._core.problem import Ties
from mcstudy.laws import CTS, GH, NIG, NTS, TSS, BilateralGamma, Normal, Stable, StudentT

pytestmark = pytest.mark.filterwarnings("ignore:heavy ties")


def stale(share, n=400):
    x = np.random.default_rng(3).standard_t(4, n)
    x[: round(share * n)] = 0
    return x


@pytest.mark.parametrize(
    ("family", "method", "share"),
    [
        (Stable, "mle", 0.3),
        (StudentT, "mle", 0.6),
        (GH, "mle", 0.3),
        (NIG, "mle", 0.6),
        (stats.cauchy, "mle", 0.6),
        (NTS, "pmle", 0.3),
        (CTS, "bayes", 0.3),
        (CTS, "cgmm", 0.6),
    ],
)
def test_a_collapse_is_unbounded_and_names_the_tie(family, method, share):
    result = fit(stale(share), family, method)
    assert result.status == "unbounded"
    assert f"0 occurs {round(400 * share)} times in 400" in result.message


def test_the_tie_may_be_anywhere_in_any_unit():
    result = fit(1e-4 * stale(0.3) + 0.25, Stable)
    assert result.status == "unbounded"
    assert "0.25 occurs 120 times" in result.message


@pytest.mark.parametrize(
    ("x", "family"),
    [(stale(0.99), Normal), (stale(0.1), StudentT), (np.round(stale(0) * 2), NIG)],
)
def test_a_law_that_stays_wide_keeps_its_status(x, family):
    assert fit(x, family).status == "ok"


@pytest.mark.parametrize(
    "law",
    [
        Stable(alpha=0.15, beta=0, sigma=1, mu=1),
        TSS(alpha=0.05, delta=0.05, lam=1),
        BilateralGamma(delta_plus=0.03, delta_minus=0.03, lam_plus=1, lam_minus=1, mu=1),
    ],
)
def test_an_honest_spike_is_no_collapse(law):
    """The last law's draws are tied at its pole, by the rounding of floats."""
    assert not Ties(np.sort(law.rvs(2000, rng=0))).collapse(law)
