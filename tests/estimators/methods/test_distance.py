import numpy as np
import pytest
from scipy import optimize, stats

from mcstudy import fit
from mcstudy.estimators._core.minimum_distance import weight_root
from mcstudy.laws import CGMY, CTS, TSS, TARInnovation

LAW = TSS(alpha=0.5, delta=1, lam=1)


def test_regularised_inverses_match_their_definitions():
    vectors = np.linalg.qr(np.random.default_rng(1).normal(size=(4, 4)))[0]
    kernel, gamma = vectors @ np.diag([0.9, 0.3, 0.05, 0.001]) @ vectors.T, 0.01

    def weights(name):
        root = weight_root(kernel, name, gamma)
        return root.T @ root

    tikhonov = np.linalg.solve(kernel @ kernel + gamma * np.eye(4), kernel)
    np.testing.assert_allclose(weights("tikhonov"), tikhonov, atol=1e-10)
    np.testing.assert_allclose(weights("cutoff"), np.linalg.pinv(kernel, rcond=0.1), atol=1e-10)
    iterate, step = np.zeros((4, 4)), 0.5 / 0.9**2
    for _ in range(100):
        iterate += step * kernel @ (np.eye(4) - kernel @ iterate)
    np.testing.assert_allclose(weights("landweber"), iterate, atol=1e-10)


def test_three_moments_solve_the_cumulant_equations():
    x = LAW.rvs(3000, rng=2)
    law = fit(x, TSS, "gmc3").law
    found = [law.cumulant(k) for k in (1, 2, 3)]
    np.testing.assert_allclose(found, [x.mean(), x.var(), stats.moment(x, 3)], rtol=1e-5)


def test_published_cgmm_equals_the_papers_n_by_n_form():
    x = LAW.rvs(200, rng=3)
    t = (np.arange(400) + 0.5) / 400
    waves = np.exp(1j * np.outer(x, t))

    def residuals(p):
        return waves - TSS(alpha=p[0], delta=p[1], lam=p[2]).cf(t)

    def minimum(objective):
        options = {"xatol": 1e-7, "fatol": 1e-14}
        bounds = [(0, 0.95), (0.01, 20), (0.01, 20)]
        found = optimize.minimize(
            objective, [0.5, 1, 1], method="Nelder-Mead", bounds=bounds, options=options
        )
        return found.x

    h = residuals(minimum(lambda p: np.mean(np.abs(residuals(p).mean(0)) ** 2)))
    c = h.conj() @ h.T / (t.size * x.size)
    inverse = np.linalg.inv(c @ c + 0.01 * np.eye(x.size))

    def objective(p):
        v = h.conj() @ residuals(p).mean(0) / t.size
        return (v.conj() @ inverse @ v).real

    found = list(fit(x, TSS, "cgmm_published").params.values())
    np.testing.assert_allclose(found, minimum(objective), rtol=2e-3)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("cgmm", {"measure": "normal"}),
        ("cgmm", {"regularization": "cutoff"}),
        ("cgmm", {"regularization": "landweber"}),
        ("gmm", {"regularization": "landweber", "points": 6}),
        ("gmc4", {"regularization": "cutoff", "gamma": 1e-5}),
    ],
)
def test_options_change_the_fit_and_keep_it_consistent(method, options):
    x = LAW.rvs(50_000, rng=4)
    result = fit(x, TSS, method, **options)
    assert result.params != fit(x, TSS, method).params
    for name, truth in LAW.params.items():
        assert abs(result.params[name] - truth) < 4 * result.stderr[name]


def test_the_first_step_passes_over_a_start_without_finite_quantiles():
    law = TARInnovation(rho=0.51, alpha=0.22, delta=0.29, lam=0.29)
    result = fit(law.rvs(1000, rng=1), TARInnovation, "msq_soq")
    assert result.status.converged
    assert abs(result.params["alpha"] - law.alpha) < 4 * result.stderr["alpha"]


def test_too_few_conditions_are_refused():
    with pytest.raises(ValueError, match="gmc3 has 3 conditions, too few for 6"):
        fit(np.arange(50.0), CTS, "gmc3")
    with pytest.raises(ValueError, match="lower gamma"):
        fit(LAW.rvs(100, rng=5), TSS, "cgmm", regularization="cutoff", gamma=0.5)


@pytest.mark.parametrize("seed", [1, 17, 28])
def test_a_wild_first_step_leaves_the_high_moments_their_weight(seed):
    x = CGMY(alpha=0.6, delta=0.7, lam_plus=1, lam_minus=1.5, mu=0).rvs(100_000, rng=seed)
    result = fit(x, CGMY, "gmc5")
    for k in range(1, 6):
        error = np.std(x**k) / np.sqrt(x.size)
        assert result.law.moment(k) == pytest.approx(np.mean(x**k), abs=0.01 * error)
