"""Intervals of quantiles and shortfalls in a tail."""

import numpy as np
import pytest
from scipy import optimize, stats

import mcstudy
from mcstudy.estimators.inference.tails import stretched
from mcstudy.laws import NIG, NTS, TSS, Normal, StudentT, VarianceGamma

RISKS = ["quantile_0.01", "expected_shortfall_0.01"]


def unit_figure(name, nu):
    q = stats.t.ppf(0.01, nu)
    return q if name == RISKS[0] else -(nu + q * q) / (nu - 1) * stats.t.pdf(q, nu) / 0.01


@pytest.mark.parametrize("name", RISKS)
def test_the_ends_are_where_scipys_profile_has_fallen_by_the_threshold(name):
    x = StudentT(nu=4, mu=1, sigma=2).rvs(150, rng=3)
    fit = mcstudy.fit(x, StudentT)

    def profile(figure):
        def cost(p):
            nu, mu = 1 + np.exp(p[0]), p[1]
            return -stats.t.logpdf(x, nu, mu, (figure - mu) / unit_figure(name, nu)).sum()

        return -optimize.minimize(cost, [1, 1], method="Nelder-Mead").fun

    threshold = 150 * np.log1p(stats.t.ppf(0.975, 147) ** 2 / 147)
    for end in fit.conf_int(params=name)[name]:
        assert 2 * (fit.loglik - profile(end)) == pytest.approx(threshold, abs=0.1)


@pytest.mark.parametrize("law", [StudentT(nu=3, mu=0, sigma=1), TSS(alpha=0.5, delta=1, lam=1)])
def test_a_small_study_covers_and_misses_on_both_sides(law):
    study = mcstudy.Study(
        scenarios={"law": law}, n=100, estimators=["mle"], replications=200, estimands=RISKS[:1]
    )
    ds = study.run(cluster="serial", progress=False).sel(parameter=RISKS[0])
    assert abs(ds.coverage.item() - 0.95) < 2.5 * np.sqrt(0.95 * 0.05 / 200)
    assert (ds.upper < ds.truth).any()  # Wald's never does, for the t


@pytest.mark.parametrize("seed", [30, 102, 136])
def test_a_fit_on_a_boundary_has_an_interval_about_its_estimate(seed):
    fit = mcstudy.fit(NTS(alpha=0.5, beta=0, delta=1, lam=1, mu=0).rvs(100, rng=seed), NTS)
    for name, (low, high) in fit.conf_int(params=RISKS).items():
        value, error = fit.estimand(name)
        assert -np.inf < low <= value - 1.959 * error
        assert value < high < 0


def test_an_upper_tail_mirrors_the_lower_in_any_unit():
    x = NIG(alpha=1, beta=-0.2, delta=1, mu=0).rvs(200, rng=1)
    lower = mcstudy.fit(x, NIG).conf_int(params=RISKS[0])[RISKS[0]]
    upper = mcstudy.fit(7 - 100 * x, NIG).conf_int(params="quantile_0.99")["quantile_0.99"]
    assert upper == pytest.approx(7 - 100 * np.array(lower[::-1]), rel=0.01)


def test_the_kinds_agree_in_a_large_sample():
    fit = mcstudy.fit(Normal(mu=0, sigma=1).rvs(20_000, rng=1), Normal)
    value, error = fit.estimand(RISKS[0])
    for kind in (None, "wald", "transformed", "profile"):
        found = fit.conf_int(method=kind, params=["mu", RISKS[0]])
        assert found[RISKS[0]] == pytest.approx(value + np.array([-1.96, 1.96]) * error, abs=1e-3)
    with pytest.raises(ValueError, match="only in a tail"):
        fit.conf_int(method="profile", params="variance")
    with pytest.raises(ValueError, match="each of params"):
        fit.conf_int(params="nu")


def test_the_stretched_interval_is_walds_for_the_reciprocal_distance():
    assert stretched(-9, 1, 1) == pytest.approx((1 - 10 / 0.9, 1 - 10 / 1.1), abs=2e-3)


def test_what_cannot_hold_its_level_says_so():
    law = TSS(alpha=0.5, delta=1, lam=1)
    with pytest.warns(RuntimeWarning, match="may be too short"):
        mcstudy.fit(law.rvs(100, rng=1), TSS, "cgmm").conf_int(params=RISKS)
    study = mcstudy.Study(
        scenarios={"law": law}, n=[100, 1000], estimators=["cgmm"], replications=1, estimands=RISKS
    )
    messages = study.run(cluster="serial", progress=False).message.values.ravel()
    assert ["may be too short" in message for message in messages] == [True, False]

    fits = [mcstudy.fit(law.rvs(100, rng=seed), TSS, "gmc5") for seed in range(60)]
    missing = [x for x in fits if abs(x.params["lam"] - 1) > 1.96 * x.stderr["lam"]]
    assert missing and all("far too small" in x.message for x in missing)

    spiked = VarianceGamma(delta=0.3, lam_plus=1, lam_minus=1, mu=0).rvs(250, rng=1)
    assert "intervals are too short" in mcstudy.fit(spiked, VarianceGamma, "pmle").message


@pytest.mark.parametrize("n", [1500, 60])
def test_a_positive_law_has_no_negative_end(n):
    fit = mcstudy.fit(TSS(alpha=0.02, delta=1, lam=1).rvs(n, rng=1), TSS)
    assert all(0 <= low < high for low, high in fit.conf_int(params=RISKS).values())
