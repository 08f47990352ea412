"""Maximum likelihood for the autoregressions."""

import numpy as np
import pytest
from scipy import optimize, stats

from mcstudy import Study, fit
from mcstudy.estimators import likelihood_ratio
from mcstudy.processes import TAR1, TemperedAR1
from tests.laws.cases import make

PROCESS = make(TAR1, 0.6, 0.5, 1, 2)


def loglik(process, x):
    return process.innovation.logpdf(x[1:] - process.rho * x[:-1]).sum()


def test_it_is_scipys_maximum_where_the_innovations_are_inverse_gaussian():
    x = make(TemperedAR1, 0.7, 0.5, 0.5, 1).rvs(500, rng=1)

    def profile(rho):
        residuals = x[1:] - rho * x[:-1]
        return -stats.invgauss.logpdf(residuals, *stats.invgauss.fit(residuals, floc=0)).sum()

    bounds = 0, (x[1:] / x[:-1]).min()
    best = optimize.minimize_scalar(profile, bounds=bounds, options={"xatol": 1e-10})
    result = fit(x, TemperedAR1, fixed={"alpha": 0.5})
    assert (result.status, result.message) == ("ok", "")
    assert result.loglik == pytest.approx(-best.fun, abs=1e-6)
    assert result.params["rho"] == pytest.approx(best.x, abs=1e-3 * result.stderr["rho"])
    for end in result.conf_int(0.95, "profile", params=["rho"])["rho"]:
        assert 2 * (profile(end) - best.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.02)


@pytest.mark.parametrize("family", [TAR1, TemperedAR1])
def test_the_errors_are_those_of_the_likelihoods_curvature(family):
    x = family(**PROCESS.params).rvs(1000, rng=2)
    result = fit(x, family)
    assert result.loglik == pytest.approx(loglik(result.law, x), abs=1e-7)
    centre, root = np.array([*result.params.values()]), np.linalg.cholesky(result.cov)
    for direction in np.random.default_rng(0).normal(size=(10, 4)):
        step = 0.01 * root @ direction / np.linalg.norm(direction)
        drops = [result.loglik - loglik(make(family, *(centre + h)), x) for h in (step, -step)]
        assert sum(drops) == pytest.approx(0.01**2, rel=0.01)


@pytest.mark.parametrize(
    "process",
    [make(TAR1, 0.5, 0.2, 0.5, 1), make(TemperedAR1, 0.5, 0.1, 0.5, 1)],  # Wald's cover 70% of rho
    ids=["sharp edge", "near a pole"],
)
def test_intervals_cover_at_a_small_alpha(process):
    fits = [fit(process.rvs(1000, rng=seed), type(process)) for seed in range(60)]
    assert all(result.status.converged for result in fits)
    for name, truth in process.params.items():
        covered = [low <= truth <= high for low, high in (f.conf_int()[name] for f in fits)]
        assert np.mean(covered) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 60)


@pytest.mark.parametrize(
    ("process", "cause"),
    [(make(TAR1, 0.9, 0.05, 1, 1), "tie"), (make(TemperedAR1, 0.5, 0.05, 0.3, 1), "a pole")],
)
def test_the_least_innovations_are_censored_at_ties_and_poles(process, cause):
    x = process.rvs(1000, rng=0)
    result = fit(x, type(process))
    assert result.status == "ok"
    assert cause in result.message
    for name, truth in process.params.items():
        assert abs(result.params[name] - truth) < 4 * result.stderr[name]
    ratios, law = x[1:] / x[:-1], result.law.innovation
    top = ratios.min() * (1 + 1e-12)
    residuals = (np.maximum(ratios, top) - result.law.rho) * x[:-1]
    terms = np.where(ratios <= top, np.log(law.cdf(residuals)), law.logpdf(residuals))
    assert result.loglik == pytest.approx(terms.sum(), abs=0.01)  # rho has rounded the gap


@pytest.mark.parametrize("names", ["rho", "alpha", "delta", "lam", "rho alpha delta"])
def test_parameters_can_be_held(names):
    x = PROCESS.rvs(500, rng=3)
    full = fit(x, TAR1)
    held = fit(x, TAR1, fixed={name: full.params[name] for name in names.split()})
    assert held.params == pytest.approx(full.params, rel=1e-3)
    assert [name for name, error in held.stderr.items() if error == 0] == names.split()
    assert likelihood_ratio(held, full).statistic == 0
    if "lam" not in names:
        assert held.profile("lam", [held.params["lam"]]).item() == pytest.approx(held.loglik)


def test_without_tempering():
    process = make(TemperedAR1, 0.5, 0.7, 1, 0)
    x = process.rvs(1000, rng=4)
    result = fit(x, TemperedAR1, fixed={"lam": 0})
    assert result.loglik == pytest.approx(loglik(result.law, x), abs=1e-5)
    assert 0 < result.loglik - loglik(process, x) < stats.chi2.isf(1e-3, 3) / 2


def test_the_unit_and_the_start_do_not_matter():
    x = PROCESS.rvs(500, rng=5)
    base = fit(x, TAR1).params
    changes = {"delta": base["delta"] * 1e-9 ** base["alpha"], "lam": base["lam"] / 1e-9}
    assert fit(1e-9 * x, TAR1).params == pytest.approx(base | changes, rel=1e-5)
    start = {"rho": 0.99, "alpha": 0.8, "delta": 5, "lam": 0.1}  # this rho is impossible
    assert fit(x, TAR1, start=start).params == pytest.approx(base, rel=1e-3)


def test_a_study_keeps_the_fits_own_intervals(tmp_path):
    study = Study(
        scenarios={"base": PROCESS}, n=300, estimators=["mle"], replications=2, fixed={"lam": 2}
    )
    cell = study.run(tmp_path / "s.zarr").sel(parameter="rho").isel(replication=1).squeeze()
    result = fit(study.sample(1), TAR1, fixed={"lam": 2})
    assert [cell["lower"].item(), cell["upper"].item()] == pytest.approx(result.conf_int()["rho"])
    assert result.conf_int()["rho"] != pytest.approx(result.conf_int(method="wald")["rho"])


def test_what_cannot_be_fitted_is_named():
    with pytest.raises(ValueError, match="rho must be below the least ratio"):
        fit(PROCESS.rvs(100, rng=6), TAR1, fixed={"rho": 0.9})
    with pytest.raises(ValueError, match="no innovations"):
        fit(0.5 ** np.arange(20), TAR1)
    with pytest.raises(ValueError, match="rescale"):
        fit(1e200 * PROCESS.rvs(100, rng=6), TAR1)
    with pytest.raises(ValueError, match="outside the support"):
        fit(np.arange(20), TAR1)
    with pytest.raises(ValueError, match="processes take mle"):
        fit(PROCESS.rvs(100, rng=6), TAR1, "pmle")


@pytest.mark.parametrize("method", ["cls_moments", "cls_moments_published", "tail_index"])
def test_other_methods_say_when_the_data_are_impossible(method):
    x = make(TAR1, 0.9, 0.5, 0.3, 0 if method == "tail_index" else 1).rvs(1000, rng=2)
    result = fit(x, TAR1, method)
    assert "residuals are not positive" in result.message
    assert result.loglik < -1e9
    assert "not positive" not in fit(x, TAR1, method, fixed={"rho": 0.89}).message
