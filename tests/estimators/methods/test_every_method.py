"""Every estimator on every model it applies to, at a well-identified point."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from mcstudy import estimators, fit, laws, processes
from mcstudy.estimators import METHODS
from mcstudy.laws import CGMY, CTS, GTS, NTS, TSS, BilateralGamma, CentredTSS, Normal, Stable
from mcstudy.processes import TAR1, TemperedAR1
from tests.laws.cases import defaults_beyond, fits_laws, label, make

PAPER_DELTA = 0.5 / np.sqrt(np.pi)
MODELS = [
    (make(TSS, 0.5, 1, 1), {}),
    (make(CentredTSS, 1.2, 0.5, 1), {}),
    (make(CTS, 0.6, 0.6, 0.8, 1, 1.2, 0.3), {}),
    (make(CGMY, 0.6, 0.7, 1, 1.5, 0), {}),
    (make(GTS, 0.5, 0.7, 0.6, 0.5, 1, 1.2, 0), {"lam_plus": 1, "lam_minus": 1.2}),
    (make(BilateralGamma, 2, 1.5, 1, 1.2, 0), {}),
    (make(laws.VarianceGamma, 1.8, 1, 2, 0), {}),
    (make(NTS, 0.4, 0.3, 0.5, 1, 0), {}),
    (make(laws.TARInnovation, 0.3, 0.5, 1, 1), {"rho": 0.3}),
    (make(Stable, 1.5, 0.3, 1, 0), {}),
    (make(Normal, 1, 2), {}),
    *((make(p, 0.6, 0.5, PAPER_DELTA, lam), {}) for p in (TAR1, TemperedAR1) for lam in (0, 1.5)),
]
_TEMPERED = ["mle", "cgmm", "gmc6"]  # their quantiles are too dear for the suite
NUMERICAL_MODELS = [
    (make(laws.StudentT, 14, 0.1, 2), {}, None),
    (make(laws.SkewT, 14, -0.2, 0.1, 2), {}, ["mle", "gmc4", "msq_foq", "bayes"]),
    (make(laws.NIG, 2, 0.5, 1.5, 0.1), {}, None),
    (make(laws.GH, 1, 2, 0.5, 1, 0.1), {"lam": 1}, ["mle", "gmm", "gmc4", "pmle"]),
    (make(laws.MTS, 0.8, 0.5, 1, 1.5, 0.1), {"alpha": 0.8}, [*_TEMPERED, "pmle"]),
    (make(laws.RDTS, 0.8, 0.5, 0.7, 1, 0.1), {"alpha": 0.8}, _TEMPERED),
    (
        make(laws.KR, 0.8, 1, 1, 1, 0.8, 1, 2, 0.1),
        {"alpha": 0.8, "p_plus": 1, "p_minus": 2},
        _TEMPERED,
    ),
]
# A new family needs no case here.
_COVERED = [case[0] for case in (*MODELS, *NUMERICAL_MODELS)]
NUMERICAL_MODELS += [(law, {}, ["mle"]) for law in defaults_beyond(_COVERED).values()]
MODELS += [(model, {}) for model in defaults_beyond(_COVERED, processes.FAMILIES).values()]
LAW_METHODS = [name for name in METHODS if fits_laws(name)]
# High moments and inner quantiles need more data than the likelihood does.
N, REPLICATIONS = 100_000, 30


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """Large samples wake BLAS's other threads, which then spin and double the processor time."""
    with threadpool_limits(1):
        yield


def applies(name, model, fixed):
    if (name == "tail_index") != (model.params.get("lam") == 0):
        return False
    try:
        estimators.method(name).check(type(model), fixed)
    except ValueError:
        return False
    return True


def test_every_family_and_method_is_covered():
    covered = {type(case[0]) for case in (*MODELS, *NUMERICAL_MODELS)}
    assert covered == {*laws.FAMILIES.values(), *processes.FAMILIES.values()}
    assert set(processes.FAMILIES.values()) >= {TAR1, TemperedAR1}
    assert all(any(applies(name, *case) for case in MODELS) for name in METHODS)


@pytest.mark.parametrize(("model", "fixed"), MODELS, ids=[label(model) for model, _ in MODELS])
def test_consistent_with_honest_errors(model, fixed):
    samples = [model.rvs(N, rng=seed) for seed in range(REPLICATIONS)]
    faults = []
    for method in (name for name in METHODS if name != "bayes" and applies(name, model, fixed)):
        # A series' likelihood costs in proportion to its length, and needs no long one.
        n = 2000 if method == "mle" and isinstance(model, processes.Autoregression) else N
        fits = [fit(x[:n], type(model), method, fixed=fixed) for x in samples]
        assert all(result.status.converged for result in fits), method
        for name, truth in model.params.items():
            if name in fits[0].fixed or (method, name) == ("tail_index", "rho"):
                assert [result.params[name] for result in fits] == pytest.approx(
                    [truth] * len(fits)
                )
                continue
            if (method, name) == ("cls_moments_published", "delta"):
                continue  # tied to alpha, and at its maximum: no first-order spread
            z = np.array([(result.params[name] - truth) / result.stderr[name] for result in fits])
            # Standard errors: 1/√R for the mean of z, and 1/√(2R) for the log of its spread.
            centred = abs(z.mean()) < 4.5 / np.sqrt(REPLICATIONS)
            if not (centred and abs(np.log(z.std(ddof=1))) < 4.5 / np.sqrt(2 * REPLICATIONS)):
                faults.append(f"{method} {name}: z has mean {z.mean():.2f}, sd {z.std():.2f}")
    assert not faults


@pytest.mark.parametrize(
    ("model", "fixed"),
    [pytest.param(*case, id=label(case[0])) for case in MODELS if applies("bayes", *case)],
)
def test_the_posterior_of_a_large_sample_is_the_mle_and_its_error(model, fixed):
    """Bernstein-von Mises. Sample by sample, this is sharper than the test above, and cheaper."""
    for seed in range(3):
        x = model.rvs(N, rng=seed)
        mle, bayes = (fit(x, type(model), name, fixed=fixed) for name in ("mle", "bayes"))
        assert bayes.status.converged
        for name, error in mle.stderr.items():
            if name in mle.fixed:
                assert bayes.params[name] == model.params[name]
            else:
                assert abs(bayes.params[name] - mle.params[name]) < 0.15 * error
                assert 0.75 < bayes.stderr[name] / error < 1.25


INVARIANT = [name for name in LAW_METHODS if "pub" not in name]


@pytest.mark.parametrize(
    ("law", "fixed", "methods"), NUMERICAL_MODELS, ids=[label(case[0]) for case in NUMERICAL_MODELS]
)
def test_a_family_without_an_exponent_is_recovered_within_its_errors(law, fixed, methods):
    x = law.rvs(20_000, rng=0)
    bound = law.cramer_rao(x.size, fixed)
    for method in methods or ["mle", "cgmm", "gmm", "gmc4", "msq_foq"]:
        result = fit(x, type(law), method, fixed=fixed)
        assert result.status == "ok", method
        most = 2 if method == "mle" else 8  # moments can be far from efficient
        for name, truth in law.params.items():
            assert abs(result.params[name] - truth) <= 4.5 * result.stderr[name], (method, name)
            assert 0.5 * bound[name] <= result.stderr[name] <= most * bound[name], (method, name)


@pytest.mark.parametrize("method", INVARIANT)
@pytest.mark.parametrize(
    "law", [case[0] for case in (MODELS[0], MODELS[2], MODELS[7], MODELS[9])], ids=label
)
def test_a_scaled_shifted_or_mirrored_sample_gives_the_same_law(law, method):
    fixed = {}
    if not applies(method, law, fixed):
        pytest.skip("too few conditions, or no moments")
    x = law.rvs(5000, rng=1)
    base, p = fit(x, type(law), method), np.array([0.001, 0.1, 0.5, 0.8])
    changes = [(0.005, 0)] if isinstance(law, TSS) else [(0.005, 0), (1, 300), (-1, 0)]
    for scale, shift in changes:
        moved = fit(scale * x + shift, type(law), method)
        quantiles = moved.law.ppf(p) if scale > 0 else moved.law.isf(p)
        if method == "bayes" and scale < 0:  # its random draws are not mirrored with the sample
            error = 3.5 * 1.25 * np.sqrt(2 / 200)  # of two medians of 200 draws, in posterior s.d.
            spreads = [base.estimand(f"quantile_{level}")[1] for level in p]
            assert (abs(-quantiles - base.law.ppf(p)) < error * np.array(spreads)).all()
            assert abs(moved.params["alpha"] - base.params["alpha"]) < error * base.stderr["alpha"]
            continue
        np.testing.assert_allclose((quantiles - shift) / scale, base.law.ppf(p), atol=2e-4)
        assert moved.status == base.status
        assert moved.params["alpha"] == pytest.approx(base.params["alpha"], abs=1e-3)
        assert moved.stderr["alpha"] == pytest.approx(base.stderr["alpha"], rel=1e-2)


@pytest.mark.parametrize("method", LAW_METHODS)
@pytest.mark.parametrize("names", [["alpha"], ["delta"], ["lam"], ["alpha", "delta"]], ids="+".join)
def test_fixed_parameters_are_held(method, names):
    law = MODELS[0][0]
    fixed = {name: law.params[name] for name in names}
    result = fit(law.rvs(20_000, rng=2), TSS, method, fixed=fixed)
    for name, truth in law.params.items():
        assert abs(result.params[name] - truth) <= 5 * result.stderr[name]
        assert (result.stderr[name] == 0) == (name in names)


@pytest.mark.parametrize("law", [case[0] for case in MODELS[:11]], ids=label)
def test_any_one_parameter_can_be_fixed_at_its_estimate(law):
    x = law.rvs(3000, rng=3)
    full = fit(x, type(law))
    for name, value in full.params.items():
        assert fit(x, type(law), fixed={name: value}).loglik == pytest.approx(full.loglik, abs=1e-3)
