import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mcstudy.laws import CTS, GTS, NTS, TSS, Normal, Stable, TARInnovation, VarianceGamma

SUBORDINATOR = TSS(alpha=0.5, delta=1, lam=1)
CLASSICAL = CTS(alpha=1.5, delta_plus=1, delta_minus=1, lam_plus=1, lam_minus=1, mu=0)
INNOVATION = TARInnovation(rho=0.8, alpha=0.7, delta=0.7 / math.gamma(0.3), lam=2)
LAWS = [
    SUBORDINATOR,
    CLASSICAL,
    INNOVATION,
    NTS(alpha=0.5, beta=2, delta=1, lam=1, mu=30),
    Normal(mu=3, sigma=1e-3),
    GTS(
        alpha_plus=0.6,
        alpha_minus=1,
        delta_plus=1,
        delta_minus=0.3,
        lam_plus=5,
        lam_minus=1,
        mu=0,
    ),
]
FOURIER = [("pdf", "fft"), ("pdf", "frft")]
FOURIER += [(function, method) for function in ("cdf", "sf") for method in ("damped", "frft")]
ROUTES = [*FOURIER, ("pdf", "series"), *((f, "branch_cut") for f in ("pdf", "cdf", "sf"))]
ROUTES += [("logpdf", method) for method in ("fft", "frft", "series", "branch_cut")]
SHARES = np.linspace(0.002, 0.998, 41)


@pytest.mark.parametrize("law", LAWS, ids=lambda law: type(law).__name__)
@pytest.mark.parametrize(("function", "method"), FOURIER)
def test_fourier_routes_agree_with_the_default(law, function, method):
    far = law.mean() + law.std() * np.array([-1e6, -40, -8, 8, 40, 1e6])
    x = np.concatenate([law.ppf(SHARES), far])
    expected, values = getattr(law, function)(x), getattr(law, function)(x, method=method)
    np.testing.assert_allclose(values, expected, rtol=0, atol=1e-9 * expected.max())
    assert (values >= 0).all()


@pytest.mark.parametrize(("function", "method"), ROUTES)
def test_every_route_gives_the_inverse_gaussian(function, method):
    exact = stats.invgauss(math.sqrt(math.pi) / (2 * math.pi), scale=2 * math.pi)
    x = np.linspace(0.5, 8, 16)
    values = getattr(SUBORDINATOR, function)(x, method=method)
    np.testing.assert_allclose(values, getattr(exact, function)(x), rtol=1e-7)


@pytest.mark.parametrize(("function", "method"), ROUTES)
def test_shapes_and_odd_points_behave_as_with_the_default(function, method):
    call = getattr(SUBORDINATOR, function)
    odd = np.array([[np.nan, -np.inf, np.inf], [-1, 0, 2]])
    for x in (2, np.nan, -1.0, [], np.empty((0, 3)), odd):
        value, expected = call(x, method=method), call(x)
        assert type(value) is type(expected) and value.shape == expected.shape
        np.testing.assert_allclose(value, expected, rtol=1e-8)


@pytest.mark.parametrize(("rho", "lam", "alpha"), [(0.9, 1, 0.5), (0.8, 2, 0.7), (0.75, 1.5, 0.9)])
@pytest.mark.parametrize("function", ["pdf", "logpdf", "sf"])
def test_the_branch_cut_keeps_relative_accuracy_in_bhootnas_scenarios(rho, lam, alpha, function):
    law = TARInnovation(rho=rho, alpha=alpha, delta=alpha / math.gamma(1 - alpha), lam=lam)
    x, call = np.append(law.ppf(SHARES), [10, 100]), getattr(law, function)
    np.testing.assert_allclose(call(x, method="branch_cut"), call(x), rtol=1e-8, atol=0)


def test_the_branch_cut_reaches_the_tiny_arguments_that_count_at_a_small_index():
    law = TSS(alpha=0.13, delta=4, lam=0.056)
    assert law.sf(7, method="branch_cut") == pytest.approx(law.sf(7), abs=1e-7)


@pytest.mark.parametrize("method", ["series", "branch_cut"])
def test_the_log_density_goes_on_where_the_density_underflows(method):
    assert SUBORDINATOR.logpdf(1e4, method=method) == pytest.approx(SUBORDINATOR.logpdf(1e4))


@pytest.mark.parametrize("method", ["fft", "frft"])
def test_a_power_tail_is_inverted_too(method):
    law, x = Stable(alpha=1.8, beta=0.5, sigma=2, mu=1), np.linspace(-20, 20, 9)
    np.testing.assert_allclose(law.pdf(x, method=method), law.pdf(x), rtol=0, atol=1e-9)


@given(
    st.floats(0.1, 0.95),
    st.floats(-2, 2),
    st.floats(1e-6, 1 - 1e-6),
    st.sampled_from([None, 64, 1024]),
)
def test_a_route_is_within_its_tolerance_or_refuses(alpha, log_delta, share, nodes):
    law = TSS(alpha=alpha, delta=math.exp(log_delta), lam=1)
    x = law.ppf(share)
    for function, method in ROUTES:
        options = {"nodes": nodes or 4096} if method in ("fft", "frft", "damped") else {}
        expected = getattr(law, function)(x)
        try:
            value = getattr(law, function)(x, method=method, **options)
        except ValueError as error:
            assert "method='auto'" in str(error)
        else:
            scale = max(expected, 1 / law.std()) if function == "pdf" else 1
            assert abs(value - expected) < 1e-6 * scale


@pytest.mark.parametrize(
    ("law", "function", "x", "options"),
    [
        (VarianceGamma(delta=0.4, lam_plus=1, lam_minus=1, mu=0), "pdf", 1, {"method": "fft"}),
        (SUBORDINATOR, "pdf", 0.02, {"method": "series"}),
        (SUBORDINATOR, "pdf", 1e-300, {"method": "series"}),
        (SUBORDINATOR, "pdf", 1, {"method": "series", "terms": 5}),
        (INNOVATION, "pdf", 1e-4, {"method": "branch_cut"}),
        (INNOVATION, "cdf", 1e-300, {"method": "branch_cut"}),
        (TSS(alpha=0.9175, delta=9.4953, lam=19.658), "logpdf", 85.979, {"method": "branch_cut"}),
        (CLASSICAL, "logpdf", 40, {"method": "fft"}),
        (CLASSICAL, "pdf", 0, {"method": "fft", "cutoff": 1}),
        (CLASSICAL, "pdf", 0, {"method": "fft", "nodes": 16, "cutoff": 20}),
        (CLASSICAL, "pdf", 0, {"method": "frft", "nodes": 24, "cutoff": 20}),
        (CLASSICAL, "cdf", 0, {"method": "damped", "nodes": 16, "cutoff": 20}),
    ],
)
def test_an_inaccurate_result_is_refused(law, function, x, options):
    with pytest.raises(ValueError, match="Use the default, method='auto'"):
        getattr(law, function)(x, **options)


def test_a_coarse_grid_is_used_when_the_tolerance_allows_it():
    error = abs(CLASSICAL.pdf(0, method="fft", cutoff=2.5, tolerance=1e-2) - CLASSICAL.pdf(0))
    assert 1e-6 < error < 1e-2 / CLASSICAL.std()


@pytest.mark.parametrize(
    ("law", "function", "options", "message"),
    [
        (CLASSICAL, "pdf", {"method": "series"}, "These do: auto, fft, frft$"),
        (CLASSICAL, "cdf", {"method": "fft"}, "These do: auto, damped, frft$"),
        (INNOVATION, "logpdf", {"method": "series"}, "auto, fft, frft, branch_cut$"),
        (TSS(alpha=0, delta=2, lam=1), "pdf", {"method": "series"}, "auto, fft, frft$"),
        (Stable(alpha=1.5, beta=0, sigma=1, mu=0), "sf", {"method": "damped"}, "These do: auto$"),
        (CLASSICAL, "pdf", {"nodes": 64}, "no option 'nodes'"),
        (CLASSICAL, "pdf", {"method": "fft", "terms": 9}, "nodes, cutoff, tolerance"),
        (CLASSICAL, "pdf", {"method": "fft", "nodes": 10**12}, "whole number"),
        (CLASSICAL, "pdf", {"method": "fft", "cutoff": np.nan}, "positive number"),
    ],
)
def test_a_wrong_name_or_option_is_explained(law, function, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(law, function)([], **options)
